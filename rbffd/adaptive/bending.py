"""Where new nodes go. They step from a chord to the true boundary, flat cells along it bend with them, and those inside
even out."""

import itertools

import numpy as np

from ..nodes.bisection import Edges
from ..nodes.graphs import mask
from ..nodes.sides import sum_by
from ..nodes.triangulation import cofactors, shapes
from ..validation import Array

_YIELDS = 0.25
"""A cell takes up a step of this share of its height, and hands the rest on."""

_PARALLEL = 0.9
"""To those of its edges that have this cosine, or more, with the edge that moved."""

_LEAST_VOLUME = 0.2
"""The share of its volume that a piece must keep."""

_HALVINGS = 8

_SWEEPS = {1: 0, 2: 3, 3: 10}
"""By dimension. The middles in a tetrahedron form a skew lattice, on which a seventh of the formulas are unsound."""

_FLAT = 5.0
"""A cell whose longest edge is so many times its shortest was made flat on purpose, and its nodes stay."""


def carry_along(
    points: Array, simplices: Array, edges: Edges, marked: Array, pinned: Array, steps: Array
) -> tuple[Array, Array]:
    """The ``marked`` edges and the ``steps`` of their middles, with those of the layers behind the ``pinned`` edges."""
    directions, steps = edges.chords / edges.lengths[:, None], steps.copy()
    heights = 1 / np.linalg.norm(shapes(points[simplices]).slopes, axis=2).max(axis=1).clip(1e-300)
    while True:
        sizes = np.linalg.norm(steps, axis=1) * marked
        leads = np.take_along_axis(edges.of_cells, sizes[edges.of_cells].argmax(axis=1)[:, None], axis=1)[:, 0]
        cells = np.flatnonzero(sizes[leads] > _YIELDS * heights)
        own, leads = edges.of_cells[cells], leads[cells, None]
        along = np.abs((directions[own] * directions[leads]).sum(axis=2)) > _PARALLEL
        # A triangle hands on half a layer: from its foot to its diagonal, or from that to the next foot.
        shorter = np.minimum(edges.lengths[own] / edges.lengths[leads], 1)
        rest = (sizes[leads] - _YIELDS / 2 * heights[cells, None]) * shorter**2
        lagging = along & (~pinned[own] | ~marked[own]) & (sizes[own] < 0.99 * rest)
        if not lagging.any():
            return marked, steps
        free = lagging & ~pinned[own]
        order = np.argsort(rest[free])  # so that the greatest is written last
        steps[own[free][order]] = (steps[leads] * (rest / sizes[leads])[..., None])[free][order]
        marked = edges.closed(marked | np.isin(np.arange(len(marked)), own[lagging]))


def _signed_volumes(corners: Array) -> Array:
    sides = corners[:, 1:] - corners[:, :1]
    return np.asarray((sides[:, 0] * cofactors(sides)[:, 0]).sum(axis=1))


def keep_upright(points: Array, simplices: Array, steps: Array, least: Array | None = None) -> Array:
    """The steps, shortened where a simplex would turn over, or fall below its ``least`` signed volume."""
    least = _LEAST_VOLUME * _signed_volumes(points[simplices]) if least is None else least
    steps, moving = steps.copy(), np.any(steps, axis=1)
    for count in itertools.count():
        rows = np.flatnonzero(np.any(moving[simplices], axis=1))
        crushed = rows[_signed_volumes((points + steps)[simplices[rows]]) * np.sign(least[rows]) < np.abs(least[rows])]
        if not crushed.size:
            break
        moving = mask(simplices[crushed], len(points)) & np.any(steps, axis=1)
        steps[moving] *= 0.5 * (count < _HALVINGS)
    return steps


def even_out(points: Array, simplices: Array, free: Array) -> Array:
    """The points, with those in the mask ``free`` moved towards the middle of their neighbors."""
    edges = Edges(points, simplices)
    lengths = edges.lengths[edges.of_cells]
    free = free & ~mask(simplices[lengths.max(axis=1) > _FLAT * lengths.min(axis=1)], len(points))
    starts, ends = edges.ends.ravel(), edges.ends[:, ::-1].ravel()
    shares = (free / np.bincount(starts, minlength=len(points)).clip(1))[:, None]
    least = _LEAST_VOLUME * _signed_volumes(points[simplices])
    for _ in range(_SWEEPS[points.shape[1]]):
        steps = shares * sum_by(starts, points[ends] - points[starts], len(points))
        points = points + keep_upright(points, simplices, steps, least)
    return points
