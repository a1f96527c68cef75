"""The influence sets that a user chooses between."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from ..basis import polynomials
from ..errors import InputError
from ..spatial.lattice import TOLERANCE, ball_volume, lattice_ball
from ..stencils.extension import extend
from ..stencils.single import MAX_SET
from ..stencils.tolerances import SOLVED
from ..validation import Array, as_integer, as_positive
from .growth import (
    Rung,
    climb,
    default_ladder,
    grow,
    merge,
    pivots,
    ring_ladder,
    stable,
    stable_beside_boundary,
)
from .task import Piece, Task, default_size
from .twins import compact


def _shells(dim: int, count: int) -> Array:
    """The smallest Z(d, r) with ``count`` points or more."""
    square = max(1, int(0.5 * (count / ball_volume(dim)) ** (2 / dim)) - dim)
    while len(ball := lattice_ball(dim, math.sqrt(square))) < count:
        square = max(square + 1, int(square * 1.05))
    return ball


class InfluenceSet:
    """The default: the nearest nodes, and more where their formula is inconsistent or unstable."""

    _follows_mesh = True
    """Whether rows take rings where the nearest nodes do not surround them."""

    def _size(self, dim: int, degree: int) -> int:
        """About how many nodes a row looks at."""
        return default_size(dim, degree)

    def _check(self, task: Task) -> None:
        """Refuse a task that this set cannot serve."""

    def _formulas(self, task: Task, rows: Array) -> list[Piece]:
        """Formulas for any rows."""
        return grow(task, rows)

    def _on_rings(self, task: Task, rows: Array) -> list[Piece]:
        """Formulas for rows on uneven nodes, from a task whose nearest nodes are rings."""
        return climb(task, rows, chain(ring_ladder(task), default_ladder(task)))

    def _pattern(self, task: Task) -> tuple[Array, Piece] | None:
        """Lattice offsets and the formula on them, for all rows that have those nodes round them."""
        ball = _shells(task.dim, math.ceil(0.8 * self._size(task.dim, max(task.degree, 2))))
        return _solve_pattern(task, ball)

    def _off_pattern(self, task: Task, rows: Array) -> list[Piece]:
        """Formulas for the rows of a lattice where the boundary cuts the pattern."""
        return self._formulas(task, rows)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{v:.6g}' for v in vars(self).values() if v is not None)})"


_ROW = np.zeros(1, int)


def _solve_pattern(task: Task, offsets: Array) -> tuple[Array, Piece]:
    """The formula on the offsets, solved again without the nodes whose weights vanish by symmetry."""
    ideal = task.on_lattice(offsets)
    piece = ideal.weigh(_ROW, np.arange(len(offsets))[None], task.degree)
    assert task.pool.lattice is not None
    spacings, size = task.pool.lattice.spacings, np.abs(piece.weights)
    noise = 1e-10 * (spacings.min() / spacings.max()) ** task.functionals.order
    needed = np.flatnonzero((size > noise * size.max(axis=2, keepdims=True)).any(axis=(0, 1)))
    if 0 < len(needed) < len(offsets) and (pruned := ideal.weigh(_ROW, needed[None], task.degree)).status == SOLVED:
        piece.weights[:], piece.weights[:, :, needed] = 0.0, pruned.weights
    return offsets, piece


def _chosen_pattern(rule: InfluenceSet, task: Task, ball: Array) -> tuple[Array, Piece] | None:
    """The pattern that the rule itself chooses in a ball of the ideal lattice."""
    (piece,) = rule._formulas(task.on_lattice(ball), _ROW)
    return _solve_pattern(task, ball[piece.sets[piece.sets >= 0]]) if piece.degree == task.degree else None


@dataclass(frozen=True, repr=False)
class Nearest(InfluenceSet):
    """Exactly the ``n`` nearest nodes, the centre included."""

    n: int
    _follows_mesh = False

    def __post_init__(self) -> None:
        as_integer(self.n, "Nearest's n", 1)

    def _size(self, dim: int, degree: int) -> int:
        return min(self.n, MAX_SET)

    def _check(self, task: Task) -> None:
        if self.n > task.available:
            raise InputError(
                f"{self} asks for more nodes than there are or than a stencil "
                f"may have ({MAX_SET}). Use Nearest({task.available}) or fewer, or leave out `neighbors`."
            )

    def _formulas(self, task: Task, rows: Array) -> list[Piece]:
        return [task.weigh(rows, task.nearest(rows, self.n), task.degree)]

    def _pattern(self, task: Task) -> tuple[Array, Piece] | None:
        assert task.pool.lattice is not None
        spacings = task.pool.lattice.spacings
        stretch = (spacings.max() / spacings.min()) ** (task.dim - 1)
        if self.n * stretch > 20_000:
            return None
        ball = _shells(task.dim, math.ceil(2 * self.n * stretch))
        squares = (((ball * spacings / spacings.min()) ** 2).sum(axis=1)).round(8)
        return _solve_pattern(task, ball[np.argsort(squares, kind="stable")[: self.n]])


@dataclass(frozen=True, repr=False)
class Within(InfluenceSet):
    """The paper's Z(d, r): the nodes within ``r`` grid spacings, or local spacings off a grid.

    A row takes the default set where the boundary cuts the ball or, off a grid, where the ball's
    formula is not consistent and stable.
    """

    r: float
    _follows_mesh = False

    def __post_init__(self) -> None:
        as_positive(self.r, "Within's r")

    def _size(self, dim: int, degree: int) -> int:
        return max(default_size(dim, degree), math.ceil(ball_volume(dim) * min(self.r, MAX_SET) ** dim))

    def _check(self, task: Task) -> None:
        if self._size(task.dim, 0) > MAX_SET:
            raise InputError(
                f"{self} holds more than {MAX_SET} nodes, the limit for a stencil. r counts spacings: try Within(2)."
            )

    def _formulas(self, task: Task, rows: Array) -> list[Piece]:
        sets = task.nearest(rows, min(2 * len(lattice_ball(task.dim, self.r)) + 4, task.available))
        distances = np.linalg.norm(task.pool.points[sets] - task.centres[rows, None], axis=2)
        distances[sets < 0] = np.nan
        spacing = distances[:, min(2, sets.shape[1] - 1), None]  # the second node beside the centre
        inside = distances <= self.r * spacing * (1 + TOLERANCE)
        piece = task.weigh(rows, compact(np.where(inside, sets, -1)), task.degree)
        # A set with hardly more nodes than monomials is stable only by symmetry, so ask for more.
        good = piece.instability <= stable(task.degree) / 4
        return [piece.take(good), *grow(task, rows[~good])]

    def _pattern(self, task: Task) -> tuple[Array, Piece]:
        return _solve_pattern(task, lattice_ball(task.dim, self.r))

    def _off_pattern(self, task: Task, rows: Array) -> list[Piece]:
        return grow(task, rows)


@dataclass(frozen=True, repr=False)
class Sparse(InfluenceSet):
    """A few of the near nodes that are consistent and stable for the operator.

    With a ``size``, the node that lowers E(w) most is then added until the set has that many.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        if self.size is not None and as_integer(self.size, "Sparse's size", 1) > MAX_SET:
            raise InputError(f"Sparse's size is at most {MAX_SET}, not {self.size}.")

    def _size(self, dim: int, degree: int) -> int:
        return max(self._candidates(dim, degree), self.size or 0)

    @staticmethod
    def _candidates(dim: int, degree: int) -> int:
        return math.ceil(2.2 * polynomials.count(dim, degree))

    def _check(self, task: Task) -> None:
        if task.degree < max(1, task.functionals.order):
            raise InputError(
                f"Sparse selects nodes by the polynomials, so it needs degree={max(1, task.functionals.order)} "
                "or more here."
            )

    def _ladder(self, task: Task) -> Iterator[Rung]:
        degree, count = task.degree, self._candidates(task.dim, task.degree)
        for factor, limit in (1, stable(degree) / 2), (3, stable(degree)):
            limits = limit, min(limit, stable_beside_boundary(task, degree)) / 2, 10 * limit
            yield Rung(degree, partial(pivots, task, degree, factor * count, 0, first=factor == 1), limits, False)

    def _formulas(self, task: Task, rows: Array) -> list[Piece]:
        return self._climb(task, rows, self._ladder(task))

    def _on_rings(self, task: Task, rows: Array) -> list[Piece]:
        return self._climb(task, rows, ring_ladder(task))

    def _climb(self, task: Task, rows: Array, ladder: Iterator[Rung]) -> list[Piece]:
        pieces = climb(task, rows, chain(ladder, default_ladder(task)))
        return [self._extended(task, piece, self.size) for piece in pieces] if self.size else pieces

    def _extended(self, task: Task, piece: Piece, size: int) -> Piece:
        """The candidates do not depend on ``size``, so the sets are nested and E(w) cannot rise."""
        count = min(3 * polynomials.count(task.dim, piece.degree), task.available)
        base = compact(np.where(np.isfinite(piece.instability)[:, None], piece.sets, -1))
        sets = merge(base, task.nearest(piece.rows, count))
        bases, scheme = (base >= 0).sum(axis=1), task.scheme(piece.degree)
        batch = max(1, 200_000 // sets.shape[1] ** 2)
        for part in (slice(i, i + batch) for i in range(0, len(sets), batch)):
            points, centres, own, functionals = task.setting(piece.rows[part], sets[part])
            sets[part][~extend(points, centres, own, bases[part], size, functionals, scheme)] = -1
        sets = compact(sets)
        if size > count:
            sets = merge(sets, task.nearest(piece.rows, size))
            sets[np.arange(sets.shape[1]) >= np.maximum(size, bases)[:, None]] = -1
        return task.weigh(piece.rows, compact(sets), piece.degree)

    def _pattern(self, task: Task) -> tuple[Array, Piece] | None:
        return _chosen_pattern(self, task, _shells(task.dim, 3 * self._size(task.dim, task.degree)))
