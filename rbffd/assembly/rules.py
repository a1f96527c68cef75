"""How each influence set is carried out: on any nodes, on rings, and as a pattern of a lattice."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np

from ..basis import polynomials
from ..errors import InputError
from ..neighbors.padding import compact, merge
from ..neighbors.sets import InfluenceSet, Nearest, Sparse, Within, default_size
from ..spatial.lattice import TOLERANCE, ball_volume, lattice_ball
from ..stencils.engine.tolerances import SOLVED
from ..stencils.extension import extend
from ..stencils.single import MAX_SET
from ..validation import Array
from .ladder import Trial, climb, default_ladder, ring_ladder, selection, stable_beside_boundary
from .weigher import Stencils, Weigher, stable

Pattern: TypeAlias = tuple[Array, Stencils]
"""(n, d) whole offsets on a lattice, and the stencil on them."""

_ONE_ROW = np.zeros(1, int)

_LARGEST_PATTERN = 20_000
"""On a much stretched lattice, the n nearest sites are not looked for in a ball of more."""


def _shells(dim: int, count: int) -> Array:
    """The smallest Z(d, r) with ``count`` points or more."""
    square = max(1, int(0.5 * (count / ball_volume(dim)) ** (2 / dim)) - dim)
    while len(ball := lattice_ball(dim, math.sqrt(square))) < count:
        square = max(square + 1, int(square * 1.05))
    return ball


def _spacings(weigher: Weigher) -> Array:
    assert weigher.finder.pool.lattice is not None
    return weigher.finder.pool.lattice.spacings


def solve_pattern(weigher: Weigher, offsets: Array) -> Pattern:
    """The stencil on the offsets, solved again without the nodes whose weights vanish by symmetry."""
    ideal, spacings = weigher.on_lattice(offsets), _spacings(weigher)
    stencil = ideal.weigh(_ONE_ROW, np.arange(len(offsets))[None], weigher.degree)
    size, noise = np.abs(stencil.weights), 1e-10 * (spacings.min() / spacings.max()) ** weigher.functionals.order
    needed = np.flatnonzero((size > noise * size.max(axis=2, keepdims=True)).any(axis=(0, 1)))
    if 0 < len(needed) < len(offsets):
        pruned = ideal.weigh(_ONE_ROW, needed[None], weigher.degree)
        if pruned.status == SOLVED:
            stencil.weights[:], stencil.weights[:, :, needed] = 0.0, pruned.weights
    return offsets, stencil


class SetRule:
    """The default: the nearest nodes, and more where their stencil is inconsistent or unstable."""

    follows_mesh = True
    """Whether rows take rings where the nearest nodes do not surround them."""

    solves_off_sites = True
    """Whether a pattern on nodes that lie a little off their sites is weighed by the kernel."""

    def size(self, dim: int, degree: int) -> int:
        """About how many nodes a row looks at."""
        return default_size(dim, degree)

    def check(self, weigher: Weigher) -> None:
        """Refuse what this set cannot serve."""

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        return climb(weigher, rows, default_ladder(weigher))

    def on_rings(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        """For rows on uneven nodes, from a weigher whose nearest nodes are rings."""
        return climb(weigher, rows, chain(ring_ladder(weigher), default_ladder(weigher)))

    def pattern(self, weigher: Weigher) -> Pattern | None:
        """For all rows of a lattice that have those nodes round them. Whole shells do with a fifth fewer nodes."""
        dim = weigher.finder.dim
        return solve_pattern(weigher, _shells(dim, math.ceil(0.8 * self.size(dim, max(weigher.degree, 2)))))

    def off_pattern(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        """For the rows of a lattice where the boundary cuts the pattern."""
        return self.stencils(weigher, rows)


class NearestRule(SetRule):
    follows_mesh = False

    def __init__(self, choice: Nearest) -> None:
        self.choice = choice

    def size(self, dim: int, degree: int) -> int:
        return min(self.choice.n, MAX_SET)

    def check(self, weigher: Weigher) -> None:
        if self.choice.n > (available := weigher.finder.available):
            raise InputError(
                f"{self.choice} asks for more nodes than there are or than a stencil "
                f"may have ({MAX_SET}). Use Nearest({available}) or fewer, or leave out `neighbors`."
            )

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        return [weigher.weigh(rows, weigher.finder.nearest(rows, self.choice.n), weigher.degree)]

    def pattern(self, weigher: Weigher) -> Pattern | None:
        spacings, dim, n = _spacings(weigher), weigher.finder.dim, self.choice.n
        stretch = (spacings.max() / spacings.min()) ** (dim - 1)
        if n * stretch > _LARGEST_PATTERN:
            return None
        ball = _shells(dim, math.ceil(2 * n * stretch))
        squares = (((ball * spacings / spacings.min()) ** 2).sum(axis=1)).round(8)
        return solve_pattern(weigher, ball[np.argsort(squares, kind="stable")[:n]])


class WithinRule(SetRule):
    follows_mesh = False

    def __init__(self, choice: Within) -> None:
        self.choice = choice

    def size(self, dim: int, degree: int) -> int:
        return max(default_size(dim, degree), math.ceil(ball_volume(dim) * min(self.choice.r, MAX_SET) ** dim))

    def check(self, weigher: Weigher) -> None:
        if self.size(weigher.finder.dim, 0) > MAX_SET:
            raise InputError(
                f"{self.choice} holds more than {MAX_SET} nodes, the limit for a stencil. r counts spacings: try "
                "Within(2)."
            )

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        finder, r = weigher.finder, self.choice.r
        sets = finder.nearest(rows, min(2 * len(lattice_ball(finder.dim, r)) + 4, finder.available))
        distances = np.linalg.norm(finder.pool.points[sets] - finder.centres[rows, None], axis=2)
        distances[sets < 0] = np.nan
        spacing = distances[:, min(2, sets.shape[1] - 1), None]  # the second node beside the centre
        inside = distances <= r * spacing * (1 + TOLERANCE)
        stencils = weigher.weigh(rows, compact(np.where(inside, sets, -1)), weigher.degree)
        # A set with hardly more nodes than monomials is stable only by symmetry, so ask for more.
        good = stencils.instability <= stable(weigher.degree) / 4
        return [stencils.take(good), *self.off_pattern(weigher, rows[~good])]

    def pattern(self, weigher: Weigher) -> Pattern:
        return solve_pattern(weigher, lattice_ball(weigher.finder.dim, self.choice.r))

    def off_pattern(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        return super().stencils(weigher, rows)


class SparseRule(SetRule):
    def __init__(self, choice: Sparse) -> None:
        self.choice = choice

    @staticmethod
    def _candidates(dim: int, degree: int) -> int:
        return math.ceil(2.2 * polynomials.count(dim, degree))

    def size(self, dim: int, degree: int) -> int:
        return max(self._candidates(dim, degree), self.choice.size or 0)

    def check(self, weigher: Weigher) -> None:
        if weigher.degree < (least := max(1, weigher.functionals.order)):
            raise InputError(f"Sparse selects nodes by the polynomials, so it needs degree={least} or more here.")

    def _ladder(self, weigher: Weigher) -> Iterator[Trial]:
        """Among few candidates, and then among three times as many. A row on the boundary is one-sided anyway."""
        degree, count = weigher.degree, self._candidates(weigher.finder.dim, weigher.degree)
        for factor, limit in (1, stable(degree) / 2), (3, stable(degree)):
            limits = limit, min(limit, stable_beside_boundary(degree)) / 2, 10 * limit
            propose = partial(selection, weigher, degree, factor * count, 0, first=factor == 1)
            yield Trial(degree, propose, limits, False)

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        return self._climb(weigher, rows, self._ladder(weigher))

    def on_rings(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        return self._climb(weigher, rows, ring_ladder(weigher))

    def _climb(self, weigher: Weigher, rows: Array, ladder: Iterator[Trial]) -> list[Stencils]:
        found, size = climb(weigher, rows, chain(ladder, default_ladder(weigher))), self.choice.size
        return [self._extended(weigher, stencils, size) for stencils in found] if size else found

    @staticmethod
    def _extended(weigher: Weigher, stencils: Stencils, size: int) -> Stencils:
        """The candidates do not depend on ``size``, so the sets are nested and E(w) cannot rise."""
        finder, rows, scheme = weigher.finder, stencils.rows, weigher.scheme(stencils.degree)
        count = min(3 * polynomials.count(finder.dim, stencils.degree), finder.available)
        base = compact(np.where(np.isfinite(stencils.instability)[:, None], stencils.sets, -1))
        sets, bases = merge(base, finder.nearest(rows, count)), (base >= 0).sum(axis=1)
        batch = max(1, 200_000 // sets.shape[1] ** 2)
        for part in (slice(i, i + batch) for i in range(0, len(sets), batch)):
            points, centres, own, functionals = weigher.setting(rows[part], sets[part])
            sets[part][~extend(points, centres, own, bases[part], size, functionals, scheme)] = -1
        sets = compact(sets)
        if size > count:
            sets = merge(sets, finder.nearest(rows, size))
            sets[np.arange(sets.shape[1]) >= np.maximum(size, bases)[:, None]] = -1
        return weigher.weigh(rows, compact(sets), stencils.degree)

    def pattern(self, weigher: Weigher) -> Pattern | None:
        """The pattern that this rule itself chooses in a ball of the ideal lattice."""
        ball = _shells(weigher.finder.dim, 3 * self.size(weigher.finder.dim, weigher.degree))
        (stencil,) = self.stencils(weigher.on_lattice(ball), _ONE_ROW)
        offsets = ball[stencil.sets[stencil.sets >= 0]]
        return solve_pattern(weigher, offsets) if stencil.degree == weigher.degree else None


def rule_for(neighbors: InfluenceSet | None) -> SetRule:
    match neighbors:
        case None:
            return SetRule()
        case Nearest():
            return NearestRule(neighbors)
        case Within():
            return WithinRule(neighbors)
        case Sparse():
            return SparseRule(neighbors)
    raise InputError(f"neighbors must be Nearest(n), Within(r), Sparse() or Compact(), not {neighbors!r}.")
