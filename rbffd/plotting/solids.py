"""A solid is drawn as triangles: its surface, and two plane cuts that take away the quarter that faces the viewer.

A simplex here is the rows of its corners, each with three coordinates and then values that are linear in it.
"""

from itertools import product
from typing import Any

import numpy as np

from ..domains.facets import CREASE, adjacency
from ..nodes import cells as kinds
from ..nodes.cloud import Cloud
from ..nodes.connectivity import Connectivity
from ..nodes.sides import unit
from ..nodes.triangulation import Triangulation
from ..validation import Array

_OFF_CENTRE = 0.5013
"""Where the cuts are, in each extent: beside the middle, in which a face or a layer of nodes often lies."""

_SMOOTH = 20_000
"""A triangle has one colour, so triangles are divided until there are about so many."""

_LIGHT = unit(np.array([0.3, -0.5, 0.8]))


def solid_of(cloud: Cloud) -> Triangulation | None:
    """Tetrahedra that fill a 3D cloud, if it has a boundary with normals."""
    if cloud.dim != 3 or cloud.sides is None or not cloud.boundary.size or kinds.is_hollow(cloud):
        return None
    solid = Connectivity(cloud).triangulate()
    return solid if len(solid.facets.nodes) else None


def _sorted(simplices: Array, axis: int, level: float, sign: float) -> tuple[Array, Array]:
    """The simplices with their corners in rising order of the height sign · (x - level), and those heights."""
    heights = sign * (simplices[..., axis] - level)
    order = np.argsort(heights, axis=1)
    return np.take_along_axis(simplices, order[..., None], axis=1), np.take_along_axis(heights, order, axis=1)


def _crossings(simplices: Array, heights: Array, below: int) -> list[Array]:
    """Find where the edges cross the plane, in the simplices that have so many corners ``below`` it."""
    own = np.flatnonzero((heights < 0).sum(axis=1) == below)
    crossings = []
    for low, high in product(range(below), range(below, heights.shape[1])):
        t = (heights[own, low] / (heights[own, low] - heights[own, high]))[:, None]
        crossings.append((1 - t) * simplices[own, low] + t * simplices[own, high])
    return crossings


def _section(simplices: Array, axis: int, level: float) -> Array:
    """Where a plane cuts them: triangles of tetrahedra, segments of triangles."""
    simplices, heights = _sorted(simplices, axis, level, 1)
    size = simplices.shape[1] - 1
    rings = [_crossings(simplices, heights, below) for below in range(1, size + 1)]
    return np.concatenate([np.stack(own[i : i + size], axis=1) for own in rings for i in range(len(own) - size + 1)])


def _below(simplices: Array, axis: int, level: float, sign: float) -> Array:
    """The parts of segments or triangles where sign · (x - level) is negative."""
    simplices, heights = _sorted(simplices, axis, level, sign)
    size, counts = simplices.shape[1], (heights < 0).sum(axis=1)
    tips = np.stack([simplices[counts == 1, 0], *_crossings(simplices, heights, 1)], axis=1)
    parts = [simplices[counts == size], tips]
    if size == 3:
        (first, second), (a, b) = np.moveaxis(simplices[counts == 2, :2], 1, 0), _crossings(simplices, heights, 2)
        parts += [np.stack([first, second, a], axis=1), np.stack([second, a, b], axis=1)]
    return np.concatenate(parts)


def sharp_edges(solid: Triangulation) -> Array:
    """Return the (E, 2, 3) ends of the edges at which the surface has a crease."""
    assert solid.sides is not None
    pairs, ridges, _ = adjacency(solid.facets.nodes)
    corners = solid.sides.nodes[solid.sides.at_corner()]
    is_sharp = solid.facets.normals[pairs].prod(axis=1).sum(axis=1) < CREASE
    return np.asarray(solid.points[ridges[is_sharp & np.isin(ridges, corners).all(axis=1)]])


def cut_open(solid: Triangulation, inside: Array, on_surface: Array) -> tuple[Array, Array]:
    """Return the triangles and the outline's segments of what is left, from values at the (T, 4) and (F, 3) corners."""
    surface = np.concatenate([corners := solid.points[solid.facets.nodes], on_surface], axis=2)
    _, y, z = corners.min(axis=(0, 1)) + _OFF_CENTRE * np.ptp(corners, axis=(0, 1))

    def left(simplices: Array) -> list[Array]:
        return [_below(simplices, 1, y, -1), _below(_below(simplices, 1, y, 1), 2, z, 1)]

    def crossed(axis: int, level: float) -> Array:
        own = np.ptp(1 * (solid.points[:, axis] < level)[solid.simplices], axis=1) > 0
        return np.concatenate([solid.points[solid.simplices[own]], inside[own]], axis=2)

    wall, floor = _section(crossed(1, y), 1, y), _section(crossed(2, z), 2, z)
    triangles = [*left(surface), _below(wall, 2, z, -1), _below(floor, 1, y, 1)]
    edges = _below(_section(surface, 1, y), 2, z, -1), _below(_section(surface, 2, z), 1, y, 1), _section(wall, 2, z)
    return np.concatenate(triangles), np.concatenate([*left(sharp_edges(solid)), *(own[..., :3] for own in edges)])


def subdivided(triangles: Array) -> Array:
    while 0 < len(triangles) < _SMOOTH / 2:
        middles = (triangles + np.roll(triangles, 1, axis=1)) / 2
        tips = [np.stack([triangles[:, k], middles[:, k], middles[:, k - 2]], axis=1) for k in range(3)]
        triangles = np.concatenate([*tips, middles])
    return triangles


def draw_surface(ax: Any, corners: Array, colours: Array, lines: Array, mesh_lines: bool = False) -> None:
    """Matplotlib draws from back to front, by the middles. So lines go among the triangles, to be hidden by them."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    faces = colours * (0.62 + 0.38 * np.abs(normals @ _LIGHT))[:, None]
    rise, turn = np.radians([ax.elev, ax.azim])
    towards = np.array([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])
    size = np.percentile(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1), 90)
    shares = np.linspace(0, 1, 5)[:, None, None]
    steps = (1 - shares) * lines[:, 0] + shares * lines[:, 1] + 0.6 * size * towards
    pieces = np.stack([steps[:-1], steps[1:], steps[1:]], axis=2).reshape(-1, 3, 3)
    ink = np.full((len(pieces), 3), 0.1)
    style = {"facecolors": np.vstack([faces, ink]), "edgecolors": np.vstack([faces * (0.8 if mesh_lines else 1), ink])}
    ax.add_collection3d(Poly3DCollection(np.concatenate([corners, pieces]), linewidths=0.6, rasterized=True, **style))
