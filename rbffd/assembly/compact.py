"""Compact rows, wherever a sound one can be had. The others are left empty, for the default set.

A stamped row has two sets of weights: those on u, and those on the source. Those of the others on the source depend on
what that is, so they are made when it is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..basis.ladder import descend
from ..basis.operators import Functionals
from ..spatial.lattice import ball_volume, lattice_ball
from ..stencils import compact
from ..stencils.compact import Solved
from ..stencils.engine.tolerances import SOLVED
from ..validation import Array
from .rules import Pattern, SetRule
from .weigher import Stencils, Weigher

_FOR_U, _FOR_SOURCE = 1.32, 1.4
"""The nodes for each condition that the weights meet. More gain little."""

_CENTRED = 0.25
"""The least share of the centre in the 1-norm of the weights on u. Central differences have 0.5."""

_NODAL_NORM, _SAMPLED_NORM = 4.0, 300.0
"""The greatest 1-norm of the weights on a source's nodal values, and on a smooth function."""

MASS_CENTRED = 0.3
"""The least share of the centre in the 1-norm of a row of the mass matrix. At 0.2, some meshes get an eigenvalue of the
wrong sign, with which a time loop grows."""

_GROWTH = 1, 1.3, 1.7
"""Each set is tried with so many times its first size."""

_ANISOTROPIC = 8.0
"""Where the diffusions differ more, round sets are long and thin after the map, and the default set is more
accurate."""

_MOST_SHELLS = 400
"""A lattice's pattern is looked for among about so many of its sites."""


def constant_diffusion(functionals: Functionals) -> Array | None:
    """Return the (d, d) K of an operator Σ K_ij ∂_i ∂_j, if it is constant, definite and not too anisotropic."""
    orders = functionals.orders
    if not functionals.constant or (orders.sum(axis=1) != 2).any():
        return None
    tensor = np.zeros((orders.shape[1],) * 2)
    for order, value in zip(orders, functionals.coefficients[0, :, 0], strict=True):
        i, j = np.repeat(np.arange(len(order)), order)
        tensor[i, j] = tensor[j, i] = value if i == j else value / 2
    spectrum = np.linalg.eigvalsh(tensor)
    is_mild = np.abs(spectrum).max() <= _ANISOTROPIC * np.abs(spectrum).min()
    return tensor if spectrum[0] * spectrum[-1] > 0 and is_mild else None


def _is_centred(found: Solved) -> Array:
    return np.asarray(found.is_exact & (-found.weights[:, 0] > _CENTRED * np.abs(found.weights).sum(axis=1)))


def _is_a_mean(found: Solved, norm: float = _NODAL_NORM) -> Array:
    return np.asarray(found.is_exact & (np.abs(found.weights).sum(axis=1) < norm))


class Sources(NamedTuple):
    """What the weights on the source of some ``rows`` are made from: see ``stencils/compact.py``."""

    rows: Array
    sets: Array
    radii: Array
    targets: Array


@dataclass
class CompactRule(SetRule):
    """For the diffusion with this ``tensor`` at the ``points``. It is the Laplacian after a linear map."""

    solves_off_sites = False

    tensor: Array
    points: Array
    degree: int
    sources: list[Sources] = field(default_factory=list, init=False)
    _lattice_size: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        spectrum, axes = np.linalg.eigh(self.tensor)
        dim, self._factor = len(spectrum), spectrum[np.abs(spectrum).argmin()]
        self._map = axes * np.sqrt(self._factor / spectrum) @ axes.T
        self._mapped = self.points if (self.tensor == self._factor * np.eye(dim)).all() else self.points @ self._map
        self._for_u = math.ceil(_FOR_U * compact.conditions(dim, self.degree))
        self._for_source = math.ceil(_FOR_SOURCE * polynomials.count(dim, compact.source_degree(self.degree)))

    def size(self, dim: int, degree: int) -> int:
        return max(self._for_u, self._for_source)

    def _stencils(self, rows: Array, sets: Array, on_u: Array, radii: Array, layers: int) -> Stencils:
        weights = np.zeros((layers, *sets.shape))
        weights[0, :, : on_u.shape[1]] = on_u * (self._factor / radii**2)[:, None]
        return Stencils(rows, sets, weights, np.full(len(rows), SOLVED, np.int8), np.ones(len(rows)), self.degree)

    def stencils(self, weigher: Weigher, rows: Array) -> list[Stencils]:
        finder, found, sources = weigher.finder, [], []
        layers = len(weigher.functionals)
        near = finder.nearest(rows, min(self.size(finder.dim, self.degree), finder.available))
        radii = finder.spacing[rows] * (self._for_u / ball_volume(finder.dim)) ** (1 / finder.dim)
        for size in [self._lattice_size] * (self._lattice_size > 0) + [math.ceil(f * self._for_u) for f in _GROWTH]:
            if not rows.size:
                break
            sets = near[:, :size] if size <= near.shape[1] else finder.nearest(rows, min(size, finder.available))
            good = _is_centred(tried := compact.solution_weights(self._mapped, sets, radii, self.degree))
            found.append(self._stencils(rows[good], sets[good], tried.weights[good], radii[good], layers))
            sources.append((rows[good], near[good, : self._for_source], radii[good], tried.moments[good]))
            rows, near, radii = rows[~good], near[~good], radii[~good]
        rows, near, radii, moments = map(np.concatenate, zip(*sources, strict=True))
        self.sources.append(Sources(rows, near, radii, compact.source_targets(moments, finder.dim, self.degree)))
        return found

    def on_source(self, sources: Sources, at: Array | None = None, centred: float = -1.0) -> Array:
        """The weights on the nodes of the sets, or on (R, n, d) other points ``at``, of which the first is the centre.

        A row lowers its degree until they are a mean, whose centre has the share ``centred`` of their 1-norm.
        """
        points, sets, norm = self._mapped, sources.sets, _NODAL_NORM
        if at is not None:
            points, norm = at.reshape(-1, at.shape[2]), _SAMPLED_NORM
            points = points if self._mapped is self.points else points @ self._map
            sets = np.arange(len(points), dtype=np.int32).reshape(sets.shape)
        weights = np.zeros(sets.shape)
        weights[:, 0] = 1.0

        def attempt(degree: int, rows: Array) -> Array:
            tried = compact.source_weights(points, sets[rows], sources.radii[rows], sources.targets[rows], degree)
            good = _is_a_mean(tried, norm) & (tried.weights[:, 0] > centred * np.abs(tried.weights).sum(axis=1))
            weights[rows[good]] = tried.weights[good]
            return np.asarray(good)

        descend(range(compact.source_degree(self.degree), 0, -1), len(sets), attempt)
        return weights

    def pattern(self, weigher: Weigher) -> Pattern | None:
        """The fewest whole shells that serve: nine sites up to degree 7 on a square lattice."""
        lattice, dim = weigher.finder.pool.lattice, weigher.finder.dim
        assert lattice is not None
        offsets = lattice_ball(dim, (max(_MOST_SHELLS, 3 * self._for_source) / ball_volume(dim)) ** (1 / dim))
        points, stops = offsets @ lattice.basis @ self._map, np.flatnonzero(np.diff((offsets**2).sum(axis=1)))[1:] + 1
        radii = np.linalg.norm(points[stops[0] : stops[0] + 1], axis=1) * 2

        def smallest(solve: Callable[[Array], Solved], is_good: Callable[[Solved], Array]) -> Solved | None:
            return next((own for stop in stops if is_good(own := solve(np.arange(stop)[None]))[0]), None)

        on_u = smallest(lambda sets: compact.solution_weights(points, sets, radii, self.degree), _is_centred)
        if on_u is None:
            return None
        targets, self._lattice_size = compact.source_targets(on_u.moments, dim, self.degree), on_u.weights.shape[1]
        degree = compact.source_degree(self.degree)
        on_source = smallest(lambda sets: compact.source_weights(points, sets, radii, targets, degree), _is_a_mean)
        if on_source is None:
            return None
        sets = np.arange(max(self._lattice_size, on_source.weights.shape[1]))[None]
        stencil = self._stencils(np.zeros(1, int), sets, on_u.weights, radii, 2)
        stencil.weights[1, :, : on_source.weights.shape[1]] = on_source.weights
        return offsets[sets[0]], stencil
