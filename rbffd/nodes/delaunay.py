"""Simplices for a cloud that has no cells: Delaunay's, less those outside the domain."""

from itertools import combinations, product

import numpy as np

from ..domains.facets import group_rows
from ..spatial.search import Search
from ..validation import Array
from .sides import Sides, unit
from .sight import Sight
from .splitting import SKEW
from .triangulation import shapes

_SHEAR = 1e-5
"""The corners of a lattice's cell lie on one sphere. So little shear splits all such cells alike, and none flat."""

_SLIVER = 0.25
"""A simplex on one smooth side is a sliver of its surface, if the sine of its depth seen from its vertices is less."""

_ALIKE = 0.5
"""Normals belong to one smooth side if the cosine between them is more than this."""

_VOID = 5.0
"""Without a known boundary, a simplex spans a hole if it is this many times the typical one at each of its vertices."""

_FRAME, _LAYER_FRAME = 2.0, 20.0
"""How far out the frame round the nodes is, in their sizes. It must stay out of the simplices' spheres, which are huge
in a thin layer; but far away it costs digits."""


def _delaunay(points: Array, radii: Array | float = 0.0, reach: float = _FRAME) -> Array:
    """The (T, d + 1) simplices of (N, d) points, without the flattest ones along their hull.

    They are the underside of the hull of the points lifted onto a paraboloid. A point with a radius is lifted less,
    and so keeps other simplices out of its ball.
    """
    from scipy.spatial import ConvexHull, QhullError

    count, dim = points.shape
    if dim == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    middle, size = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0).max()
    corners = np.array(list(product((-1.0, 1.0), repeat=dim)))
    frame = reach * corners * (1 + 0.05 * np.sqrt(np.arange(len(corners))))[:, None]  # no flat side is on the hull
    scaled = np.vstack([(points - middle) / size, frame]) @ (np.eye(dim) + _SHEAR * SKEW[:dim, :dim])
    heights = np.einsum("ia,ia->i", scaled, scaled)
    heights[:count] -= (radii / size) ** 2
    try:
        simplices = ConvexHull(np.column_stack([scaled, heights])).simplices
    except QhullError:
        return np.empty((0, dim + 1), np.int32)
    return np.asarray(simplices[simplices.max(axis=1) < count])


def _edge_radii(search: Search, sides: Sides | None) -> Array:
    """Balls round the nodes of sharp edges, which keep simplices from cutting across. None holds another node."""
    radii = np.zeros(len(search.points))
    if sides is not None and search.points.shape[1] == 3:
        nodes = sides.nodes[sides.at_corner()]
        radii[nodes] = 0.95 * search.query(search.points[nodes], 2)[1]
    return radii


def mend_across_slits(search: Search, simplices: Array, sides: Sides, sight: Sight, suspect: Array) -> Array:
    """Round a simplex that crosses a slit, each node takes its simplices among the nodes that it sees.

    Only simplices with a vertex in the mask ``suspect`` are looked at.
    """
    points, crossing = search.points, np.asarray(suspect[simplices].any(axis=1))
    crossing[crossing] = sight.is_cut(simplices[crossing])
    nodes, dim = np.unique(simplices[crossing]), points.shape[1]
    if not nodes.size:
        return simplices
    stars, radii = [], _edge_radii(search, sides)
    for node, seen in zip(nodes, sight.visible(nodes, search.query(points[nodes], 12 * dim**2)[0]), strict=True):
        if len(seen := np.union1d(seen[seen >= 0], node)) > dim:
            local = seen[_delaunay(points[seen], radii[seen])]
            stars.append(local[(local == node).any(axis=1)])
    found = np.concatenate([simplices[:0], *stars])
    simplices = np.sort(np.vstack([simplices[~crossing], found[~sight.is_cut(found)]]), axis=1)
    order, starts = group_rows(simplices)
    return np.asarray(simplices[order[starts]])


def _share_a_side(simplices: Array, sides: Sides) -> Array:
    """Tell for some simplices of boundary nodes whether each vertex has a side that is like one of the first's."""
    normals = sides.normals[sides.of_nodes(simplices)]
    cosines = np.einsum("tsa,tvra->tsvr", normals[:, 0], normals)
    return np.asarray((cosines.max(axis=3) > _ALIKE).all(axis=2).any(axis=1))


def _is_inside(points: Array, simplices: Array, sides: Sides) -> Array:
    """For simplices with boundary nodes alone: whether the vertices see the centroid behind their sides.

    A corner that sees it behind one side and before another has no say. If none has, the nearest plain node does.
    """
    depth, on_one_side = sides.depths(points, simplices).mean(axis=1), _share_a_side(simplices, sides)
    on_one_side &= points.shape[1] == 3
    plain, silent = sides.take(~sides.at_corner()), np.flatnonzero((np.abs(depth) < 1e-9) & ~on_one_side)
    if len(plain.nodes) and silent.size:
        centroids = points[simplices[silent]].mean(axis=1)
        nearest = plain.take(Search(points[plain.nodes]).closest(centroids)[1])
        depth[silent] = np.einsum("ta,ta->t", unit(points[nearest.nodes] - centroids), nearest.normals)
    normals = sides.mean_normals(len(points))[simplices]
    pairs = combinations(range(simplices.shape[1]), 2)
    on_one_side &= np.all([(normals[:, a] * normals[:, b]).sum(axis=1) > _ALIKE for a, b in pairs], axis=0)
    depth[~shapes(points[simplices]).slopes.any(axis=(1, 2))] = 0.0  # flat, and so in a face
    return np.asarray(depth > np.where(on_one_side, _SLIVER, 1e-9))


def _spans_void(points: Array, simplices: Array) -> Array:
    logs = np.log(shapes(points[simplices]).volumes + 1e-300)
    counts = np.bincount(simplices.ravel(), minlength=len(points)).clip(1)
    typical = np.bincount(simplices.ravel(), np.repeat(logs, simplices.shape[1]), len(points)) / counts
    return np.asarray(logs > np.log(_VOID) + typical[simplices].max(axis=1))


def simplices_round(search: Search, sides: Sides | None, patch: Array, core: Array) -> Array:
    """Those round the nodes in the mask ``core``, made on the nodes ``patch``, which surround those."""
    is_layer = sides is not None and len(np.unique(sides.nodes)) == len(search.points)
    radii, reach = _edge_radii(search, sides)[patch], _LAYER_FRAME if is_layer else _FRAME
    simplices = patch[_delaunay(search.points[patch], radii, reach)]
    return np.asarray(simplices[core[simplices].any(axis=1)])


def simplices_through(search: Search, sides: Sides | None, on_interface: Array) -> Array:
    """Those of all nodes. Balls round the nodes in a mask keep them from cutting across an interface."""
    radii, nodes = _edge_radii(search, sides), np.flatnonzero(on_interface)
    radii[nodes] = 0.95 * search.query(search.points[nodes], 2)[1]
    return _delaunay(search.points, radii)


def in_domain(points: Array, simplices: Array, on_boundary: Array, sides: Sides | None) -> Array:
    if not on_boundary.any():
        outside = _spans_void(points, simplices)
    else:
        outside = np.asarray(on_boundary[simplices].all(axis=1))
        if sides is not None:
            outside[outside] = ~_is_inside(points, simplices[outside], sides)
    # Quadrature points depend on the order of the vertices, and that must not depend on the numbering.
    simplices = simplices[~outside]
    heights = points @ SKEW[0, : points.shape[1]]
    return np.take_along_axis(simplices, np.argsort(heights[simplices], axis=1), axis=1).astype(np.int32)
