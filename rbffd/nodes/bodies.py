"""A cloud cut along its interfaces into bodies, each a cloud of its own. An interface's nodes are in several."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..domains.facets import CREASE, group_rows
from ..validation import Array
from . import cells as kinds
from .cloud import Cells, Cloud
from .graphs import colour, incidence, mask
from .interfaces import Interface, MeshInterface, NodeInterface
from .normals import boundary_sides, end_sides
from .regions import NO_REGIONS, CellRegions, NodeRegions, Regions, node_regions
from .sides import Sides
from .splitting import split
from .zone_cells import with_cells


@dataclass(frozen=True)
class Body:
    """A ``cloud`` on the ``nodes`` of the whole, in rising order, that fills some of its ``zones``, or parts of them.

    ``kinks`` masks its nodes where an interface has a corner or ends. The whole cloud has no ``interface``.
    """

    cloud: Cloud
    nodes: Array
    zones: Array
    interface: Interface | None = None
    kinks: Array | None = None

    def local(self, nodes: Array) -> Array:
        """The body's numbers of those of the whole's ``nodes`` that it has."""
        if self.interface is None:
            return nodes
        places = np.searchsorted(self.nodes, nodes).clip(max=len(self.nodes) - 1)
        return np.asarray(places[self.nodes[places] == nodes])


class _Piece(NamedTuple):
    """A body in the numbers of the whole."""

    nodes: Array
    zones: Array
    sides: Sides
    cells: list[Cells]
    faces: Array | None


def _by_block(cloud: Cloud, of_cells: Array) -> list[Array]:
    return np.split(of_cells, np.cumsum([len(block.nodes) for block in cloud.cells])[:-1])


def _take(cloud: Cloud, chosen: Array) -> list[Cells]:
    """The cells in a mask."""
    masks = _by_block(cloud, chosen)
    return [Cells(kind, nodes[own]) for (kind, nodes), own in zip(cloud.cells, masks, strict=True) if own.any()]


def _by_label(labels: Array) -> csr_array:
    """(labels, items)."""
    return incidence(labels[:, None], labels.max() + 1).T.tocsr()


def _connected(stars: csr_array, labels: Array, shared: Array, dim: int) -> Array:
    """A number for each cell, which it shares with those of its label that it reaches through faces."""
    from scipy.sparse.csgraph import connected_components

    own = np.flatnonzero(~shared & (np.diff(stars.indptr) > 0))
    round_own = stars[own]
    first, second = np.repeat(round_own.indices[round_own.indptr[:-1]], np.diff(round_own.indptr)), round_own.indices
    round_shared = stars[np.flatnonzero(shared)].astype(np.int8)
    common = (round_shared.T @ round_shared).tocoo()
    joined = (common.data >= dim) & (labels[common.row] == labels[common.col])
    links = np.append(first, common.row[joined]), np.append(second, common.col[joined])
    graph = csr_array((np.ones(len(links[0]), bool), links), shape=(len(labels),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _kept_apart(cells: csr_array, labels: Array, shared: Array, dim: int) -> Array:
    """The number of each cell's body. Parts of one label that touch, or are one cell apart, get different ones.

    The squares of a checkerboard touch at corners, where no set may pass from one to the next. Parts that are farther
    apart share a body, so that a thousand grains cost no more than their nodes.
    """
    parts = _connected(cells.T.tocsr(), labels, shared, dim)
    touched = (_by_label(parts) @ cells)[:, shared] @ cells[:, shared].T
    conflicts, label_of = (touched @ touched.T).tocoo(), np.empty(parts.max() + 1, int)
    label_of[parts] = labels
    alike = label_of[conflicts.row] == label_of[conflicts.col]
    colours = colour(csr_array((conflicts.data[alike], (conflicts.row[alike], conflicts.col[alike])), conflicts.shape))
    return np.asarray(np.unique(label_of * (colours.max() + 1) + colours, return_inverse=True)[1][parts])


def _outline(cloud: Cloud, cells: list[Cells], outer: Array) -> Array:
    """The outward facets of the cells round the nodes in the mask ``outer``, as their simplices will have them."""
    near = [Cells(kind, nodes[outer[nodes].any(axis=1)]) for kind, nodes in cells]
    if cloud.dim == 3 and (tetrahedra := split(cloud.points, near)) is not None:
        near = [Cells("tetra", tetrahedra)]
    facets = kinds.boundary_facets(cloud.points, near)
    return np.asarray(facets[outer[facets].all(axis=1)])


def _neighbors(outlines: list[Array]) -> list[Array]:
    """For each facet of each body, the body on its other side, or -1."""
    counts = [len(facets) for facets in outlines]
    owners = np.repeat(np.arange(len(outlines)), counts)
    order, starts = group_rows(np.sort(np.concatenate(outlines), axis=1))
    pairs, others = order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]], np.full(len(owners), -1)
    others[pairs] = owners[pairs[:, ::-1]]
    return np.split(others, np.cumsum(counts)[:-1])


def _mesh_pieces(cloud: Cloud, regions: CellRegions, labels: Array, keep_apart: bool = True) -> list[_Piece]:
    of_cells, cells = labels[regions.of_cells], vstack([incidence(b.nodes, len(cloud)) for b in cloud.cells], "csr")
    shared = (_by_label(of_cells) @ cells).sum(axis=0) > 1
    of_cells = _kept_apart(cells, of_cells, shared, cloud.dim) if keep_apart else of_cells
    chosen = [of_cells == number for number in range(of_cells.max() + 1)]
    blocks, outer = [_take(cloud, own) for own in chosen], shared | mask(cloud.boundary, len(cloud))
    outlines, pieces = [_outline(cloud, own, outer) for own in blocks], []
    for own, block, facets, others in zip(chosen, blocks, outlines, _neighbors(outlines), strict=True):
        nodes = np.flatnonzero(mask(np.concatenate([nodes.ravel() for _, nodes in block]), len(cloud)))
        if cloud.dim == 1:
            sides = end_sides(cloud.points, kinds.simplices(block), np.unique(facets))
        else:
            sides = boundary_sides(cloud.points, facets, others)
        zones = np.flatnonzero(np.bincount(regions.of_cells[own]))
        pieces.append(_Piece(nodes, zones, sides, block, facets[others >= 0]))
    return pieces


def zone_outlines(cloud: Cloud) -> list[Array]:
    """Return the outward facets of each zone of a mesh."""
    assert isinstance(regions := cloud.regions, CellRegions)
    blocks = [_take(cloud, regions.of_cells == zone) for zone in range(len(regions.members))]
    counts = sum(mask(np.concatenate([nodes.ravel() for _, nodes in own]), len(cloud)).astype(int) for own in blocks)
    return [_outline(cloud, own, (np.asarray(counts) > 1) | mask(cloud.boundary, len(cloud))) for own in blocks]


def _node_pieces(regions: NodeRegions) -> list[_Piece]:
    zones = range(len(regions.members))
    return [_Piece(regions.nodes_of(zone), np.array([zone]), regions.outline(zone), [], None) for zone in zones]


def _body(cloud: Cloud, piece: _Piece, others: Sides, shared: Array, kinks: Array) -> Body:
    numbers = np.full(len(cloud) + 1, -1)  # the last entry serves the padding
    numbers[piece.nodes] = np.arange(len(piece.nodes))
    sides, on_interface = piece.sides.renumbered(numbers), np.flatnonzero(shared[piece.nodes])
    groups = {name: numbers[nodes][numbers[nodes] >= 0] for name, nodes in cloud.groups.items()}
    faces = {name: numbers[own[((numbers[own] >= 0) | (own < 0)).all(axis=1)]] for name, own in cloud.faces.items()}
    cells = [Cells(kind, numbers[nodes]) for kind, nodes in piece.cells]
    points, boundary = cloud.points[piece.nodes], np.unique(sides.nodes)
    own = Cloud(points, boundary, groups, sides, cells, cloud.lattice, faces=faces if cells else {})
    if piece.faces is not None:
        interface: Interface = MeshInterface(on_interface, numbers[piece.faces])
    else:
        outer = sides.take(np.empty(0, int)) if cloud.sides is None else cloud.sides.renumbered(numbers)
        interface = NodeInterface(on_interface, others.renumbered(numbers), outer)
    return Body(own, piece.nodes, piece.zones, interface, kinks[piece.nodes])


def _cut(cloud: Cloud, labels: Array) -> list[Body]:
    regions = cloud.regions
    assert isinstance(regions, CellRegions | NodeRegions)
    pieces = _mesh_pieces(cloud, regions, labels) if isinstance(regions, CellRegions) else _node_pieces(regions)
    sides = Sides(*map(np.concatenate, zip(*(piece.sides for piece in pieces), strict=True)))
    owners = np.repeat(np.arange(len(pieces)), [len(piece.sides.nodes) for piece in pieces])
    shared = np.bincount(np.concatenate([piece.nodes for piece in pieces]), minlength=len(cloud)) > 1
    kinks = shared & (np.bincount(sides.nodes, minlength=len(cloud)) > 2)
    return [_body(cloud, piece, sides.take(owners != i), shared, kinks) for i, piece in enumerate(pieces)]


def cut(cloud: Cloud, labels: Array) -> list[Body]:
    """The bodies of a cloud without unused nodes, whose zones have these labels, from 0 on.

    A mesh is not cut between zones of one label. A cloud without cells is, if it is cut at all.
    """
    if not labels.any():
        return [Body(cloud, np.arange(len(cloud)), np.arange(len(labels)))]
    labels = np.arange(len(labels)) if isinstance(cloud.regions, NodeRegions) else labels.astype(int)
    return cloud.remembered(("bodies", labels.tobytes()), lambda: _cut(cloud, labels))


def region_nodes(cloud: Cloud) -> dict[str, Array]:
    """A mask of the nodes of each region, those on its interfaces too."""
    regions = cloud.regions
    if isinstance(regions, CellRegions):
        members = (_take(cloud, regions.zones_of(name)[regions.of_cells]) for name in regions.names)
        nodes = [np.concatenate([cells.nodes.ravel() for cells in blocks]) for blocks in members]
    elif isinstance(regions, NodeRegions):
        zones, of_nodes, of_sides = map(regions.zones_of, regions.names), regions.of_nodes, regions.of_sides
        nodes = [np.append(np.flatnonzero(own[of_nodes]), regions.sides.nodes[own[of_sides]]) for own in zones]
    else:
        nodes = [cloud.used] * len(regions.names)
    return {name: mask(own, len(cloud)) for name, own in zip(regions.names, nodes, strict=True)}


def plain_groups(cloud: Cloud) -> dict[str, Array]:
    """The groups that are not just the nodes of a region. A name may stand for a region and for faces too."""
    regions = region_nodes(cloud) if set(cloud.groups) & set(cloud.regions.names) else {}
    alike = [n for n, own in regions.items() if np.array_equal(np.flatnonzero(own), cloud.groups.get(n, ()))]
    return {name: nodes for name, nodes in cloud.groups.items() if name not in alike}


def region_cells(cloud: Cloud) -> dict[str, list[Array]]:
    """For each region of a mesh, a mask of the cells of each block."""
    if not isinstance(regions := cloud.regions, CellRegions):
        return {}
    return {name: _by_block(cloud, regions.zones_of(name)[regions.of_cells]) for name in regions.names}


def _true_normals(body: Body, regions: NodeRegions) -> Body:
    """With the zone's own normals for those that were fitted to the body's facets, where the two agree roughly."""
    sides, known = body.cloud.sides, regions.outline(body.zones[0])
    assert sides is not None
    nodes = body.nodes[sides.nodes]
    own = known.of_nodes(nodes)
    cosines = np.einsum("ika,ia->ik", known.normals[own], sides.normals) * (known.nodes[own] == nodes[:, None])
    closest = known.normals[own[np.arange(len(own)), cosines.argmax(axis=1)]]
    normals = np.where(cosines.max(axis=1, keepdims=True) > CREASE, closest, sides.normals)
    return replace(body, cloud=replace(body.cloud, sides=Sides(sides.nodes, normals), normals=None))


def cut_through_cells(cloud: Cloud) -> list[Body]:
    """The bodies of a cloud without cells, from one triangulation of it. See ``zone_cells.py``."""
    assert isinstance(cloud.regions, NodeRegions)
    bodies = _cut(with_cells(cloud), np.arange(len(cloud.regions.members)))
    return [_true_normals(body, cloud.regions) for body in bodies]


def without_cells(cloud: Cloud) -> Regions:
    """A cloud's regions in the form that needs no cells. Those of a surface have none."""
    regions, of_nodes = cloud.regions, np.zeros(len(cloud), int)
    if not isinstance(regions, CellRegions):
        return regions
    if len(regions.members) == 1:
        return Regions(regions.names, regions.members)
    if cloud.sides is None:
        return NO_REGIONS
    pieces = _mesh_pieces(cloud, regions, np.arange(len(regions.members)), keep_apart=False)
    for zone, piece in enumerate(pieces):
        of_nodes[piece.nodes] = zone
    return node_regions(regions, of_nodes, [piece.sides for piece in pieces])
