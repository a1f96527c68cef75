"""Cells of any kind become simplices on the same nodes, which meet face to face."""

from collections.abc import Sequence

import numpy as np

from ..validation import Array
from . import cells as kinds
from .cloud import Cells

SKEW = np.sqrt([[1.0, 0.67, 0.47], [0.67, 1.13, 0.37], [0.47, 0.37, 0.89]])
"""A quadratic form that no lattice is aligned with. It breaks ties the same way in every cell."""


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _clip_ears(points: Array, rings: Array) -> Array:
    """Triangles for (C, k) polygons, concave ones too: cut off the ear with the shortest base, until none is left."""
    triangles, cells = [], np.arange(len(rings))
    while (count := rings.shape[1]) > 3:
        tip = points[rings] - points[rings[:, :1]]
        before, after = np.roll(tip, 1, axis=1), np.roll(tip, -1, axis=1)
        turn = np.sign(_cross(tip, after).sum(axis=1))[:, None]
        area = turn * _cross(tip - before, after - tip)
        slack = 1e-9 * np.abs(area).max(axis=1, keepdims=True)
        is_ear = area > slack
        for shift in range(2, count - 1):
            other = np.roll(tip, shift, axis=1)
            sides = [turn * _cross(b - a, other - a) for a, b in ((before, tip), (tip, after), (after, before))]
            is_ear &= np.minimum.reduce(sides) < -slack
        base = after - before
        lengths = ((base @ (np.eye(2) + 1e-6 * SKEW[:2, :2])) * base).sum(axis=2)
        ear = np.where(is_ear, lengths, np.inf).argmin(axis=1)[:, None]
        rings = rings[cells[:, None], (ear + 1 + np.arange(count)) % count]  # the ear's tip comes last
        triangles.append(rings[:, [-2, -1, 0]])
        rings = rings[:, :-1]
    return np.concatenate([*triangles, rings])


def _cones(nodes: Array, rank: Array, apexes: list[int], faces: list[list[int]]) -> list[Array]:
    """Tetrahedra from one node of each cell to the faces that it is not on. Nodes are columns of ``nodes``.

    The apex of a cell, and the centre of each face's fan, is its node of the lowest ``rank``. So two cells split
    the face between them alike.
    """
    cells, tetrahedra = np.arange(len(nodes)), []
    apex = nodes[:, apexes][cells, rank[nodes[:, apexes]].argmin(axis=1)]
    for face in faces:
        apart = (nodes[:, face] != apex[:, None]).all(axis=1)
        ring = nodes[apart][:, face]
        if len(face) == 5:  # four middles of edges round the middle of the face
            fan = [ring[:, [4, i, (i + 1) % 4]] for i in range(4)]
        else:
            turned = (rank[ring].argmin(axis=1)[:, None] + np.arange(len(face))) % len(face)
            ring = np.take_along_axis(ring, turned, axis=1)
            fan = [ring[:, [0, i, i + 1]] for i in range(1, len(face) - 1)]
        tetrahedra += [np.column_stack([apex[apart], triangle]) for triangle in fan]
    return tetrahedra


def _split_solids(cells: Cells, rank: Array) -> list[Array]:
    """A second-order cell first loses its corners, each with the middles of its edges."""
    rings, between = kinds.face_rings(cells), kinds.extra_nodes(cells)
    corners = list(range(kinds.corners(cells).shape[1]))
    if not between:
        return _cones(cells.nodes, rank, corners, rings)
    faces, tetrahedra = [], []
    for ring in rings:
        middles = [between[frozenset(edge)] for edge in zip(ring, [*ring[1:], ring[0]], strict=True)]
        faces.append(middles + [between[centre] for centre in [frozenset(ring)] if centre in between])
    for corner in corners:
        faces.append([column for ends, column in between.items() if len(ends) == 2 and corner in ends])
        tetrahedra += _cones(cells.nodes, rank, [corner], faces[-1:])
    innermost = max(map(len, between))
    apexes = [column for ends, column in between.items() if len(ends) == innermost]
    return tetrahedra + _cones(cells.nodes, rank, apexes, faces)


def split(points: Array, blocks: Sequence[Cells]) -> Array | None:
    """(T, d + 1) simplices for cells that fill their space; ``None`` if they would leave out a node of a cell."""
    dim, parts = points.shape[1], []
    rank = points @ SKEW[0] if dim == 3 else points[:, 0]
    for cells in blocks:
        width, corners = cells.nodes.shape[1], kinds.corners(cells).shape[1]
        if width == dim + 1:
            parts.append(cells.nodes)
        elif dim == 3:
            parts += _split_solids(cells, rank)
        elif dim == 2 and width == corners:
            parts.append(_clip_ears(points, cells.nodes))
        elif dim == 2 and (width, corners) == (8, 4):
            parts.append(_clip_ears(points, cells.nodes[:, [0, 4, 1, 5, 2, 6, 3, 7]]))
        elif dim == 1 or width in (2 * corners, 2 * corners + 1):
            parts.append(kinds.simplices([cells]))
        else:
            return None
    simplices = np.concatenate(parts, dtype=np.int32)
    distinct = np.ones(len(simplices), bool)  # a collapsed cell repeats a node
    for shift in range(1, dim + 1):
        for column in range(shift, dim + 1):
            distinct &= simplices[:, column] != simplices[:, column - shift]
    return simplices if distinct.all() else simplices[distinct]
