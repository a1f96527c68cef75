"""Compact rows, wherever a sound one can be had. The others are left empty, for the default set.

A row's stencil here has two sets of weights: those on u, and those on the source.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..basis import polynomials
from ..basis.operators import Functionals
from ..spatial.lattice import ball_volume, lattice_ball
from ..stencils import compact
from ..stencils.compact import Solved
from ..stencils.engine.tolerances import SOLVED
from ..validation import Array
from .rules import Pattern, Rule
from .weigher import Stencils, Weigher

SIZE, FIT, SHARE, MEAN = eval(os.environ.get("CP", "1.35,1.4,.3,3"))

_GROWTH = 1, 1.3, 1.7
"""Each set is tried with so many times its first size."""

_MOST_SHELLS = 400
"""A lattice's pattern is looked for among about so many of its sites."""


def constant_diffusion(functionals: Functionals) -> Array | None:
    """The (d, d) tensor K, if the operator is Σ K_ij ∂_i ∂_j with a constant and definite one."""
    orders = functionals.orders
    if not functionals.constant or (orders.sum(axis=1) != 2).any():
        return None
    tensor = np.zeros((orders.shape[1],) * 2)
    for order, value in zip(orders, functionals.coefficients[0, :, 0], strict=True):
        i, j = np.repeat(np.arange(len(order)), order)
        tensor[i, j] = tensor[j, i] = value if i == j else value / 2
    spectrum = np.linalg.eigvalsh(tensor)
    return tensor if spectrum[0] * spectrum[-1] > 0 else None


def _is_centred(found: Solved) -> Array:
    return np.asarray(found.is_exact & (-found.weights[:, 0] > SHARE * np.abs(found.weights).sum(axis=1)))


def _is_a_mean(found: Solved) -> Array:
    return np.asarray(found.is_exact & (np.abs(found.weights).sum(axis=1) < MEAN))


@dataclass
class CompactRule(Rule):
    """For the diffusion with this ``tensor`` at the ``points``. It is the Laplacian after a linear map."""

    tensor: Array
    points: Array
    degree: int
    _lattice_size: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        spectrum, axes = np.linalg.eigh(self.tensor)
        dim, self._factor = len(spectrum), spectrum[np.abs(spectrum).argmin()]
        self._map = axes * np.sqrt(self._factor / spectrum) @ axes.T
        self._mapped = self.points if np.allclose(self._map, np.eye(dim), 0, 1e-15) else self.points @ self._map
        self._for_u = math.ceil(SIZE * compact.conditions(dim, self.degree))
        self._for_source = math.ceil(FIT * polynomials.count(dim, compact.source_degree(self.degree)))

    def size(self, dim: int, degree: int) -> int:
        return max(self._for_u, self._for_source)

    def _stencils(self, rows: Array, sets: Array, on_u: Array, on_source: Array, radii: Array) -> Stencils:
        weights = np.zeros((2, *sets.shape))
        weights[0, :, : on_u.shape[1]] = on_u * (self._factor / radii**2)[:, None]
        weights[1, :, : on_source.shape[1]] = on_source
        return Stencils(rows, sets, weights, np.full(len(rows), SOLVED, np.int8), np.ones(len(rows)), self.degree)

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        finder, found = weigher.finder, []
        first = finder.nearest(rows, min(self.size(finder.dim, self.degree), finder.available))
        radii = finder.spacing[rows] * (self._for_u / ball_volume(finder.dim)) ** (1 / finder.dim)

        def nearest(own: Array, size: int) -> Array:
            return (
                first[own, :size] if size <= first.shape[1] else finder.nearest(rows[own], min(size, finder.available))
            )

        sizes = [self._lattice_size] * (self._lattice_size > 0) + [math.ceil(f * self._for_u) for f in _GROWTH]
        widths, left = np.zeros(len(rows), int), np.arange(len(rows))
        on_u, moments = (
            np.zeros((len(rows), max(sizes))),
            np.empty((len(rows), compact.moment_count(finder.dim, self.degree))),
        )
        for size in sizes:
            if left.size:
                tried = compact.solution_weights(self._mapped, nearest(left, size), radii[left], self.degree)
                won, left = left[good := _is_centred(tried)], left[~good]
                on_u[won, : tried.weights.shape[1]], moments[won] = tried.weights[good], tried.moments[good]
                widths[won] = tried.weights.shape[1]
        left = np.flatnonzero(widths)
        for size in (math.ceil(factor * self._for_source) for factor in _GROWTH):
            if left.size:
                sets = nearest(left, max(size, widths[left].max()))
                tried = compact.source_weights(self._mapped, sets[:, :size], radii[left], moments[left], self.degree)
                won, left = left[good := _is_a_mean(tried)], left[~good]
                own = on_u[won, : sets.shape[1]]
                found.append(self._stencils(rows[won], sets[good], own, tried.weights[good], radii[won]))
        return found

    def pattern(self, weigher: Weigher) -> Pattern | None:
        """The fewest whole shells that serve: nine sites up to degree 7 on a square lattice."""
        lattice, dim = weigher.finder.pool.lattice, weigher.finder.dim
        assert lattice is not None
        offsets = lattice_ball(dim, (max(_MOST_SHELLS, 3 * self._for_source) / ball_volume(dim)) ** (1 / dim))
        points, stops = offsets @ lattice.basis @ self._map, np.flatnonzero(np.diff((offsets**2).sum(axis=1)))[1:] + 1
        radii = np.linalg.norm(points[stops[0] : stops[0] + 1], axis=1) * 2

        def smallest(solve: Callable[[Array], Solved], is_good: Callable[[Solved], Array]) -> Solved | None:
            return next((own for stop in stops if is_good(own := solve(np.arange(stop)[None]))[0]), None)

        if (
            on_u := smallest(lambda sets: compact.solution_weights(points, sets, radii, self.degree), _is_centred)
        ) is None:
            return None
        moments, self._lattice_size = on_u.moments, on_u.weights.shape[1]
        on_source = smallest(lambda sets: compact.source_weights(points, sets, radii, moments, self.degree), _is_a_mean)
        if on_source is None:
            return None
        sets = np.arange(max(self._lattice_size, on_source.weights.shape[1]))[None]
        return offsets[sets[0]], self._stencils(np.zeros(1, int), sets, on_u.weights, on_source.weights, radii)
