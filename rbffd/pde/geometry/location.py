"""Which simplex a point is in, and which body, up to the true interface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import threads
from ...nodes.bodies import Body
from ...nodes.graphs import links_from, mask, widen
from ...nodes.triangulation import Triangulation, shapes
from ...spatial.search import Search
from ...validation import Array
from .simplices import connectivity_of
from .surface import surface_of

NEAR = {1: 2, 2: 8, 3: 12}
"""A point's simplex is looked for round so many of the nearest nodes."""

_TIE = 1e-9
"""A point within this share of the cloud's size of an interface goes to the first body, whatever rounding says."""


class InSimplices(NamedTuple):
    """For M points: the simplex that each is deepest in, its hat functions there, and how deep it is."""

    cells: Array
    hats: Array
    depths: Array


def find_simplices(mesh: Triangulation, search: Search, points: Array) -> InSimplices:
    """Look for each point in the simplices round its nearest nodes. A point with none has the depth -inf."""
    (count, dim), near = points.shape, search.query(points, NEAR[points.shape[1]])[0]
    found = InSimplices(np.zeros(count, int), np.zeros((count, dim + 1)), np.full(count, -np.inf))
    for part in threads.chunks(np.arange(count), 1000):
        places, cells = links_from(mesh.stars, near[part].ravel())
        owners, corners = part[places // near.shape[1]], mesh.points[mesh.simplices[cells]]
        slopes = shapes(corners).slopes
        hats = np.einsum("cka,ca->ck", slopes, points[owners] - corners[:, 0]) + np.eye(dim + 1)[0]
        heights = (hats / np.linalg.norm(slopes, axis=2).clip(1e-300)).min(axis=1)
        depths = np.where(slopes.any(axis=(1, 2)), heights, -np.inf)
        rising = np.argsort(depths, kind="stable")  # so that the deepest is written last
        for array, values in zip(found, (cells, hats, depths), strict=True):
            array[owners[rising]] = values[rising]
    return found


def _under_curves(mesh: Triangulation, shared: Array, points: Array, degree: int) -> tuple[Array, Array]:
    """Mask the points that are as near to a ``shared`` facet as its true surface may be, and return their depths."""
    import igl

    facets = mesh.facets.take(shared)
    _, which, feet = igl.point_mesh_squared_distance(points, mesh.points, facets.nodes.astype(np.int64))
    corners, dim = mesh.points[mesh.simplices[facets.cells[which]]], points.shape[1]
    hats = np.einsum("cka,ca->ck", shapes(corners).slopes, feet - corners[:, 0]) + np.eye(dim + 1)[0]
    hats = np.stack([np.take_along_axis(hats, facets.corners[which], 1), np.full((len(which), dim), 1 / dim)], axis=1)
    lifted = surface_of(mesh, degree).lift(shared[which], hats)
    near = np.linalg.norm(points - feet, axis=1) < 2 * np.linalg.norm(lifted.steps[:, 1], axis=1)
    return near, np.einsum("ia,ia->i", lifted.points[:, 0] - points, lifted.normals[:, 0])[near]


def _depths(body: Body, points: Array, degree: int) -> Array:
    """Return for points near an interface a distance that is positive in the body, and negative outside it."""
    connectivity = connectivity_of(body)
    assert body.interface is not None
    mesh = connectivity.triangulate(widen(connectivity.links, mask(body.interface.nodes, len(body.cloud)), 2))
    depths = find_simplices(mesh, connectivity.search, points).depths
    # In a mesh, any facet may be the side of a contact.
    if points.shape[1] > 1 and (shared := np.flatnonzero(body.interface.facets(mesh) | bool(body.cloud.cells))).size:
        near, under = _under_curves(mesh, shared, points, degree)
        depths[near] = under
    return depths


def locate(bodies: Sequence[Body], search: Search, points: Array, degree: int) -> Array:
    """Return the number of the body of each of (M, d) points. ``search`` is on the nodes of the whole."""
    if len(bodies) == 1 or not len(points):
        return np.zeros(len(points), int)
    near = search.query(points, NEAR[points.shape[1]])[0]
    found, candidates = np.zeros(len(points), int), []
    for number, body in reversed(list(enumerate(bodies))):
        has = mask(body.nodes, len(search.points))[near]
        found[has[:, 0]] = number
        candidates.append(np.flatnonzero(has.any(axis=1)))
    is_shared = np.bincount(np.concatenate(candidates), minlength=len(points)) > 1
    best, tie = np.full(len(points), -np.inf), _TIE * np.ptp(search.points, axis=0).max()
    for number, (body, rows) in enumerate(zip(bodies, reversed(candidates), strict=True)):
        if (rows := rows[is_shared[rows]]).size:
            depths = _depths(body, points[rows], degree)
            deeper = depths > best[rows] + tie
            found[rows[deeper]], best[rows[deeper]] = number, depths[deeper]
    return found


def homes(bodies: Sequence[Body], count: int) -> Array:
    """Return the number of the first body that has each of ``count`` nodes."""
    found = np.zeros(count, int)
    for number, body in reversed(list(enumerate(bodies))):
        found[body.nodes] = number
    return found
