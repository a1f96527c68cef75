"""Kinds of cells, and the boundary that a mesh's cells enclose."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..domains.facets import area_normals, group_rows
from ..errors import InputError
from ..validation import Array
from .cloud import Cells, Cloud
from .graphs import mask


class _Family(NamedTuple):
    """Corners are digits. ``extras`` are the corners that each second-order node lies between."""

    dim: int
    corners: int
    faces: str = ""
    extras: str = ""


_FAMILIES = {
    "vertex": _Family(0, 1),
    "line": _Family(1, 2),
    "triangle": _Family(2, 3),
    "quad": _Family(2, 4),
    "polygon": _Family(2, 0),
    "tetra": _Family(3, 4, "012 013 123 023", "01 12 02 03 13 23"),
    "pyramid": _Family(3, 5, "0123 014 124 234 034", "01 12 23 03 04 14 24 34 0123"),
    "wedge": _Family(3, 6, "012 345 0143 1254 0253", "01 12 02 34 45 35 03 14 25 0134 1245 0235"),
    "hexahedron": _Family(
        3,
        8,
        "0123 4567 0154 1265 2376 0374",
        "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
    ),
}

SIMPLEX_KINDS = {1: "line", 2: "triangle", 3: "tetra"}


@lru_cache
def _stem(kind: str) -> str:
    name = re.sub(r"^vtk_lagrange_|rilateral$|(?<=tetra)hedron$|\d+$", "", kind.lower())
    return {"curve": "line"}.get(name, name)


def family_name(cells: Cells) -> str:
    family = _FAMILIES.get(name := _stem(cells.kind))
    if family is None or (family.dim == 3 and cells.nodes.shape[1] > family.corners + len(family.extras.split())):
        raise InputError(
            f"it has cells of the kind {cells.kind}, which rbffd does not read. Save first- or second-order cells."
        )
    return name


def dimension(cells: Cells) -> int:
    return _FAMILIES[family_name(cells)].dim


def is_hollow(cloud: Cloud) -> bool:
    """Whether the cloud's cells are a curve or a surface, which fills no domain."""
    return bool(cloud.cells) and dimension(cloud.cells[0]) < cloud.dim


def corners(cells: Cells) -> Array:
    return cells.nodes[:, : _FAMILIES[family_name(cells)].corners or None]


def _paths(cells: Cells) -> list[list[int]]:
    """The columns along each edge of a line or a flat cell, from corner to corner."""
    count, width = corners(cells).shape[1], cells.nodes.shape[1]
    if dimension(cells) == 1:
        return [[0, *range(2, width), 1]]
    inner = {(3, 6): 1, (3, 7): 1, (3, 9): 2, (4, 8): 1, (4, 12): 2}.get((count, width))
    if inner is None:
        inner = 0 if width == count else round((2 * width + 0.25) ** 0.5 - 2.5 if count == 3 else width**0.5 - 2)
    return [[i, *range(count + i * inner, count + (i + 1) * inner), (i + 1) % count] for i in range(count)]


def order(cells: Cells) -> int:
    """The number of steps from node to node along an edge."""
    return len(_paths(cells)[0]) - 1 if dimension(cells) < 3 else 1 + bool(extra_nodes(cells))


def _fan(ring: Sequence[int]) -> list[list[int]]:
    return [[ring[0], a, b] for a, b in zip(ring[1:-1], ring[2:], strict=True)]


def _triangles(ring: list[int], middles: list[int], centre: int | None) -> list[list[int]]:
    """Triangles that cover a face through all of its nodes, in the direction of its corners."""
    if not middles:
        return _fan(ring)
    ears = [[middles[i - 1], corner, middles[i]] for i, corner in enumerate(ring)]
    return ears + _fan(middles if centre is None else [centre, *middles, middles[0]])


def face_rings(cells: Cells) -> list[list[int]]:
    """The corner columns round each face of a solid cell."""
    return [[int(digit) for digit in face] for face in _FAMILIES[family_name(cells)].faces.split()]


def extra_nodes(cells: Cells) -> dict[frozenset[int], int]:
    """The column of each second-order node of a solid cell, by the corners that it lies between."""
    family = _FAMILIES[family_name(cells)]
    present = family.extras.split()[: cells.nodes.shape[1] - family.corners]
    return {frozenset(map(int, between)): family.corners + i for i, between in enumerate(present)}


def _faces(cells: Cells) -> list[tuple[list[int], list[list[int]]]]:
    """The corner columns of each face, and the columns of the facets that cover it."""
    family = _FAMILIES[family_name(cells)]
    if family.dim == 1:
        return [([0], [[0]]), ([1], [[1]])]
    if family.dim == 2:
        return [([p[0], p[-1]], [[a, b] for a, b in zip(p, p[1:], strict=False)]) for p in _paths(cells)]
    column, faces = extra_nodes(cells), []
    for ring in face_rings(cells):
        edges = map(frozenset, zip(ring, [*ring[1:], ring[0]], strict=True))
        faces.append((ring, _triangles(ring, [column[e] for e in edges if e in column], column.get(frozenset(ring)))))
    return faces


def simplices(blocks: Sequence[Cells]) -> Array:
    """Segments through all nodes of lines, or triangles that cover flat cells."""
    parts = []
    for cells in blocks:
        paths, count = _paths(cells), corners(cells).shape[1]
        if dimension(cells) == 1:
            pattern = [[a, b] for a, b in zip(paths[0], paths[0][1:], strict=False)]
        else:
            middles = [path[1] for path in paths if len(path) == 3]
            centre = 2 * count if middles and cells.nodes.shape[1] > 2 * count else None
            pattern = _triangles(list(range(count)), middles, centre)
        parts.append(cells.nodes[:, pattern].reshape(-1, len(pattern[0])))
    return np.concatenate(parts)


def distinct(blocks: Sequence[Cells]) -> list[Cells]:
    """One block of each kind, with each cell once: some formats repeat a cell for each of its groups."""
    kinds: dict[tuple[str, int], list[Array]] = {}
    for cells in blocks:
        kinds.setdefault((cells.kind, cells.nodes.shape[1]), []).append(cells.nodes)
    result = []
    for (kind, _), parts in kinds.items():
        nodes = np.concatenate(parts)
        order, starts = group_rows(np.sort(corners(Cells(kind, nodes)), axis=1))
        result.append(Cells(kind, nodes[np.sort(np.minimum.reduceat(order, starts))]))
    return result


def _outward(points: Array, cells: Array, facets: Array) -> Array:
    """Flip the (cells, facets, d) facets that face into their cells."""
    flat = facets.reshape(-1, facets.shape[2])
    if points.shape[1] == 2:  # by the sign of the area, which serves concave cells too
        x, y = np.moveaxis(points[cells] - points[cells[:, :1]], 2, 0)
        sign = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1)
    else:
        outside = points[facets].mean(axis=(1, 2)) - points[cells].mean(axis=1)
        sign = (area_normals(points, flat).reshape(*facets.shape[:2], 3).sum(axis=1) * outside).sum(axis=1)
    return np.where(sign[:, None, None] < 0, facets[..., ::-1], facets).reshape(flat.shape)


def boundary_facets(points: Array, blocks: Sequence[Cells]) -> Array:
    """Facets over the faces that one cell alone has; facing outward if the cells fill a 2D or 3D space."""
    faces = [(cells, ring, cover) for cells in blocks for ring, cover in _faces(cells)]
    width = max(len(ring) for _, ring, _ in faces)
    keys = np.full((sum(len(cells.nodes) for cells, _, _ in faces), width), -1, np.int32)
    stops = np.cumsum([len(cells.nodes) for cells, _, _ in faces])
    for (cells, ring, _), stop in zip(faces, stops, strict=True):
        keys[stop - len(cells.nodes) : stop, : len(ring)] = cells.nodes[:, ring]
    keys.sort(axis=1)
    if width > 1:  # a quadrilateral or hexahedron with a repeated corner has faces with fewer
        keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
        keys.sort(axis=1)
    order, starts = group_rows(keys)
    lone = mask(order[starts[np.diff(starts, append=len(order)) == 1]], len(keys))
    lone &= keys[:, -dimension(blocks[0])] >= 0
    parts = []
    for (cells, _, cover), stop in zip(faces, stops, strict=True):
        which = lone[stop - len(cells.nodes) : stop]
        facets = cells.nodes[which][:, cover]
        filled = dimension(cells) == points.shape[1] > 1
        parts.append(_outward(points, corners(cells)[which], facets) if filled else facets.reshape(-1, len(cover[0])))
    facets = np.concatenate(parts)
    return facets[np.diff(np.sort(facets, axis=1), axis=1).all(axis=1)]
