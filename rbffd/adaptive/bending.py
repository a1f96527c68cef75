"""New nodes step from a chord to the true boundary. Flat cells along it, as in a boundary layer, must bend with
them."""

import itertools

import numpy as np

from ..nodes.triangulation import cofactors, shapes
from ..validation import Array
from .bisection import Edges

_YIELDS = 0.25
"""A cell takes up a step of this share of its height, and hands the rest on."""

_PARALLEL = 0.9
"""To those of its edges that have this cosine, or more, with the edge that moved."""

_LEAST_VOLUME = 0.2
"""The share of its volume that a piece must keep."""

_HALVINGS = 8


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
        rest = (sizes[leads] - _YIELDS / 2 * heights[cells, None]) * np.minimum(
            edges.lengths[own] / edges.lengths[leads], 1
        ) ** 2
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


def keep_upright(points: Array, simplices: Array, steps: Array) -> Array:
    """The steps, shortened where a simplex would collapse or turn over."""
    steps, simplices = steps.copy(), simplices[steps[simplices].any(axis=(1, 2))]
    before = _signed_volumes(points[simplices])
    for count in itertools.count():
        crushed = _signed_volumes((points + steps)[simplices]) * np.sign(before) < _LEAST_VOLUME * np.abs(before)
        if not crushed.any():
            break
        steps[simplices[crushed]] *= 0.5 * (count < _HALVINGS)
    return steps
