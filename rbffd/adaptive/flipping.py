"""Bisection leaves blunt triangles. Flipping the edge between two of them gives those of an even mesh again."""

import numpy as np

from ..domains.facets import group_rows
from ..nodes.sides import unit
from ..validation import Array

_EXCESS = 0.05
"""An edge is flipped if the cosines of the two angles opposite it sum to less than minus this: Delaunay's rule."""

_SWEEPS = 10


def flip_edges(points: Array, triangles: Array, zones: Array, fixed: Array, first_new: int) -> Array:
    """Return the flipped triangles, each in its old zone. An edge stays if both of its ends are ``fixed``, or if its
    triangles have no new node."""
    triangles = triangles.copy()
    for _ in range(_SWEEPS):
        ends = np.sort(triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
        order, starts = group_rows(ends)
        pairs = order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]]
        cells, corners = np.divmod(pairs, 3)
        ends, tips = ends[pairs[:, 0]], triangles[cells, corners]
        legs = unit(points[ends][:, None] - points[tips][:, :, None])
        wanted = (legs[:, :, 0] * legs[:, :, 1]).sum(axis=(1, 2)) < -_EXCESS
        wanted &= (zones[cells[:, 0]] == zones[cells[:, 1]]) & ~fixed[ends].all(axis=1)
        rows = np.flatnonzero(wanted & (triangles[cells].max(axis=(1, 2)) >= first_new))
        if not rows.size:
            break
        first = np.full(len(triangles), len(pairs))  # a triangle takes part in one flip at a time
        np.minimum.at(first, cells[rows], rows[:, None])
        rows = rows[(first[cells[rows]] == rows[:, None]).all(axis=1)]
        for side in 0, 1:
            own = triangles[cells[rows, side]]
            triangles[cells[rows, side]] = np.where(own == ends[rows, side, None], tips[rows, 1 - side, None], own)
    return triangles
