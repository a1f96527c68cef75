"""Which body a point is in, up to the true interface."""

from collections.abc import Sequence

import numpy as np

from .. import threads
from ..assembly.method import Method
from ..nodes.bodies import Body
from ..nodes.graphs import links_from, mask, widen
from ..nodes.triangulation import shapes
from ..spatial.search import Search
from ..validation import Array
from .rows.conservative.surface import Surface

_NEAR = {1: 2, 2: 8, 3: 12}
"""A point's simplex is looked for round so many of the nearest nodes."""

_TIE = 1e-9
"""A point within this share of the cloud's size of an interface goes to the first body, whatever rounding says."""


def _depths(body: Body, points: Array, method: Method) -> Array:
    """For points near an interface: how far each is from leaving its simplex, or the body; negative outside."""
    connectivity, dim = method.pool(body.cloud).connectivity, points.shape[1]
    assert connectivity is not None and body.interface is not None
    mesh = connectivity.cover(widen(connectivity.links, mask(body.interface.nodes, len(body.cloud)), 2)).triangulation
    facets = mesh.facets.take(np.flatnonzero(body.interface.facets(mesh)))
    surface, facet_of = Surface(mesh, facets, method.degree), np.full(mesh.simplices.shape, -1, np.int32)
    facet_of[facets.cells, dim * (dim + 1) // 2 - facets.corners.sum(axis=1)] = np.arange(len(facets.cells))
    depths, near = np.full(len(points), -np.inf), connectivity.search.query(points, dim + 2)[0]
    for part in threads.chunks(np.arange(len(points)), 2000):
        places, cells = links_from(mesh.stars, near[part].ravel())
        owners, corners = part[places // near.shape[1]], mesh.points[mesh.simplices[cells]]
        slopes = shapes(corners).slopes
        hats = np.einsum("cka,ca->ck", slopes, points[owners] - corners[:, 0]) + np.eye(dim + 1)[0]
        heights = hats / np.linalg.norm(slopes, axis=2).clip(1e-300)
        rows, opposite = np.nonzero(facet_of[cells] >= 0)
        which = facet_of[cells[rows], opposite]
        below = hats[rows] + heights[rows, opposite, None] * (slopes[rows] @ facets.normals[which, :, None])[..., 0]
        feet = np.take_along_axis(below, facets.corners[which], axis=1).clip(1e-12)
        steps = surface.lift(which, (feet / feet.sum(axis=1, keepdims=True))[:, None]).steps[:, 0]
        heights[rows, opposite] += np.einsum("fa,fa->f", steps, facets.normals[which])
        np.maximum.at(depths, owners, np.where(slopes.any(axis=(1, 2)), heights.min(axis=1), -np.inf))
    return depths


def locate(bodies: Sequence[Body], search: Search, points: Array, method: Method) -> Array:
    """The number of the body of each of (M, d) points. ``search`` is on the nodes of the whole."""
    if len(bodies) == 1 or not len(points):
        return np.zeros(len(points), int)
    near = search.query(points, _NEAR[points.shape[1]])[0]
    found, candidates = np.zeros(len(points), int), []
    for number, body in reversed(list(enumerate(bodies))):
        has = mask(body.nodes, len(search.points))[near]
        found[has[:, 0]] = number
        candidates.append(np.flatnonzero(has.any(axis=1)))
    doubtful = np.bincount(np.concatenate(candidates), minlength=len(points)) > 1
    best, tie = np.full(len(points), -np.inf), _TIE * np.ptp(search.points, axis=0).max()
    for number, (body, rows) in enumerate(zip(bodies, reversed(candidates), strict=True)):
        if (rows := rows[doubtful[rows]]).size:
            depths = _depths(body, points[rows], method)
            deeper = depths > best[rows] + tie
            found[rows[deeper]], best[rows[deeper]] = number, depths[deeper]
    return found


def homes(bodies: Sequence[Body], count: int) -> Array:
    """The same for the ``count`` nodes: the first body that has each."""
    found = np.zeros(count, int)
    for number, body in reversed(list(enumerate(bodies))):
        found[body.nodes] = number
    return found
