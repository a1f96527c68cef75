"""A mask or a labelled image becomes a mesh, with a cell for each pixel and a node at each of their corners."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from ..basis.by_pixel import PixelGrid
from ..domains.facets import components
from ..validation import Array
from .cloud import Cells, Cloud
from .graphs import mask
from .regions import NO_REGIONS, CellRegions, Regions
from .sides import Sides

_CORNERS = {
    2: np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    3: np.array([[*own, z] for z in (0, 1) for own in ([0, 0], [1, 0], [1, 1], [0, 1])]),
}
"""The corners of a pixel in the order of a quadrilateral or a hexahedron."""


def _groupings(dim: int) -> Array:
    """Return for each pattern of the pixels round a corner the group of each: those that faces join share one."""
    size, patterns = 2**dim, np.arange(2**2**dim)[:, None]
    is_inside = (patterns >> np.arange(size)) & 1 == 1
    first, second = np.nonzero(np.abs(_CORNERS[dim][:, None] - _CORNERS[dim]).sum(axis=2) == 1)
    rows, links = np.nonzero(is_inside[:, first] & is_inside[:, second])
    firsts = (
        components(is_inside.size, rows * size + first[links], rows * size + second[links]).reshape(-1, size) % size
    )
    ranks = (is_inside & (firsts == np.arange(size))).cumsum(axis=1) - 1
    return np.where(is_inside, np.take_along_axis(ranks, firsts, axis=1), -1)


def _nodes(inside: Array) -> tuple[Array, Array]:
    """Return the (N, d) whole coordinates of the nodes, and the nodes of each pixel in a mask.

    Pixels that touch only at a corner or along an edge pass no heat, so each gets a node of its own there.
    """
    corners, groups = _CORNERS[inside.ndim], _groupings(inside.ndim)
    patterns, windows = (
        np.zeros(np.add(inside.shape, 1), np.uint8),
        [tuple(map(slice, own, own + inside.shape)) for own in corners],
    )
    for bit, window in enumerate(windows):
        patterns[window] |= inside.astype(np.uint8) << bit
    counts = (groups.max(axis=1) + 1)[patterns]
    firsts = counts.cumsum().reshape(counts.shape) - counts
    nodes = [firsts[window][inside] + groups[patterns[window][inside], bit] for bit, window in enumerate(windows)]
    return np.repeat(np.argwhere(counts), counts[counts > 0], axis=0), np.column_stack(nodes)


def _open_faces(inside: Array, cells: Array) -> Iterator[tuple[Array, Array]]:
    """Yield for each direction, in the order of a box's sides, the nodes of the faces that have no pixel beyond them.

    A mask tells which of them are on the side of the image.
    """
    padded, places = np.pad(inside, 1), np.nonzero(inside)
    for axis, end in product(range(inside.ndim), (0, 1)):
        is_open = ~np.roll(padded, 1 - 2 * end, axis)[(slice(1, -1),) * inside.ndim][inside]
        on_side = places[axis][is_open] == end * (inside.shape[axis] - 1)
        yield cells[is_open][:, _CORNERS[inside.ndim][:, axis] == end], on_side


def _regions(labels: Array, names: Mapping[int, str] | None) -> Regions:
    """Return the regions of the cells with some labels. Several labels may have one name."""
    present, of_cells = np.unique(labels, return_inverse=True)
    if names is None:
        names = {label: f"region{label}" for label in present.tolist()} if len(present) > 1 else {}
    if not (named := [names.get(label) for label in present.tolist()]) or not any(named):
        return NO_REGIONS
    zones = list(dict.fromkeys(named))
    members = np.eye(len(zones), dtype=bool)[:, [own is not None for own in zones]]
    return CellRegions(tuple(filter(None, zones)), members, np.array(list(map(zones.index, named)), np.int32)[of_cells])


def pixel_cloud(labels: Array, spacing: Array, regions: Mapping[int, str] | None, sides: Sequence[str | None]) -> Cloud:
    """Return the mesh of the pixels whose ``labels`` are not 0. The image's ``sides`` may have names."""
    inside, dim = labels != 0, labels.ndim
    places, cells = _nodes(inside)
    on_sides, faces = np.zeros((len(places), 2 * dim), bool), dict[str, Array]()
    for side, (nodes, on_side) in enumerate(_open_faces(inside, cells)):
        on_sides[nodes, side] = True
        if (name := sides[side]) is not None and on_side.any():
            faces[name] = np.vstack([faces.get(name, nodes[:0]), nodes[on_side]])
    nodes, directions = np.nonzero(on_sides)
    normals = np.kron(np.eye(dim), [[-1], [1]])[directions] + 0.0
    groups = {name: np.flatnonzero(mask(own, len(places))) for name, own in faces.items()}
    return Cloud(
        places * spacing,
        np.unique(nodes),
        groups,
        Sides(nodes, normals),
        [Cells("quad" if dim == 2 else "hexahedron", cells)],
        faces=faces,
        regions=_regions(labels[inside], regions),
        pixels=PixelGrid(inside, spacing),
    )
