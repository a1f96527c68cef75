"""A cloud that is cut open along some of its interfaces, so that each side has nodes of its own."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ..domains.facets import components, group_rows
from ..errors import InputError
from ..validation import Array, choices, place
from . import cells as kinds
from .bodies import plain_groups, zone_outlines
from .cloud import Cells, Cloud
from .graphs import incidence, mask
from .groups import facets_of_faces
from .normals import boundary_sides, end_sides
from .regions import CellRegions, NodeRegions
from .zone_cells import with_cells


class Cracked(NamedTuple):
    """A ``cloud`` that starts with the nodes of another, and for each of its nodes the one there that it copies."""

    cloud: Cloud
    origins: Array


def paired(facets: Array) -> Array:
    """Return the (P, 2) pairs among some facets that have the same nodes. The earlier facet comes first."""
    order, starts = group_rows(np.sort(facets, axis=1))
    return np.sort(order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]], axis=1)


def _in_group(cloud: Cloud, name: str, facets: Array) -> Array:
    if name in cloud.faces:
        return facets_of_faces(facets, cloud.faces[name], len(cloud))
    return np.asarray(mask(cloud.groups[name], len(cloud))[facets].all(axis=1))


def _no_interface(cloud: Cloud, name: str, node: int) -> InputError:
    return InputError(
        f"Contact needs a group that lies between two regions, but {name!r} does not, at {place(cloud.points[node])}. "
        "Name the interface in the mesh, or as in with_region('core', Ball(..., name='skin')). On the boundary, use "
        "Exchange."
    )


def _of_group(cloud: Cloud, name: str, facets: Array, twins: Array) -> Array:
    """Mask the facets of a group that have another in their place. All its nodes must be on those, or on the
    boundary."""
    own = _in_group(cloud, name, facets) & mask(twins, len(facets))
    covered = mask(facets[own], len(cloud)) | (mask(cloud.boundary, len(cloud)) & own.any())
    if (stray := cloud.groups[name][~covered[cloud.groups[name]]]).size:
        raise _no_interface(cloud, name, stray[0])
    return own


def _round_region(cloud: Cloud, name: str, zones: Array, twins: Array) -> Array:
    """Mask those of some facets, which belong to these ``zones``, that lie between a region and the others."""
    is_inside = cloud.regions.zones_of(name)[zones[twins]]
    if not (between := is_inside[:, 0] != is_inside[:, 1]).any():
        raise _no_interface(cloud, name, cloud.used[0])
    return mask(twins[between], len(zones))


class _Sectors:
    """The cells round each node on a cut, in sectors: cells are in one if uncut faces at that node lead between them.

    Each sector gets a node of its own. That of the lowest zone keeps the number, and ``origins`` has those of all.
    """

    def __init__(self, cloud: Cloud, zones: Array, cut_facets: Array) -> None:
        self._count, self._zones, self._on_cut = len(cloud), zones, mask(cut_facets, len(cloud))
        self._cells, corners = (
            vstack([incidence(nodes(block), len(cloud)) for block in cloud.cells], "csr").astype(bool).astype(np.int8)
            for nodes in (attrgetter("nodes"), kinds.corners)
        )
        near, at_cut = (
            np.flatnonzero(self._cells @ self._on_cut.astype(int)),
            self._cells @ diags_array(1 * self._on_cut, dtype=int),
        )
        common, on_facets = (corners[near] @ corners[near].T).tocoo(), self._holders(cut_facets)
        first, second = (
            near[own[(common.data >= cloud.dim) & (common.row < common.col)]] for own in (common.row, common.col)
        )
        is_open = (on_facets.T.tocsr()[first] * on_facets.T.tocsr()[second]).sum(axis=1) == 0
        pairs, nodes = (at_cut[first[is_open]] * at_cut[second[is_open]]).nonzero()
        self._slots = np.unique(self._slot(*at_cut.nonzero()))
        ends = (np.searchsorted(self._slots, self._slot(own[is_open][pairs], nodes)) for own in (first, second))
        distinct, sectors = np.unique(components(len(self._slots), *ends), return_inverse=True)
        nodes = self._slots[distinct] % self._count
        is_new = ~mask(np.unique(nodes, return_index=True)[1], len(nodes))
        self._numbers = np.where(is_new, self._count + is_new.cumsum() - 1, nodes)[sectors]
        self.origins = np.append(np.arange(self._count), nodes[is_new])

    def _slot(self, cells: Array, nodes: Array) -> Array:
        """Name the pairs of a cell and a node, so that they sort by their zones."""
        return np.asarray((self._zones[cells].astype(np.int64) * len(self._zones) + cells) * self._count + nodes)

    def _holders(self, facets: Array) -> csr_array:
        """Return the matrix that has the cells of each of some facets."""
        return csr_array(incidence(facets, self._count).astype(np.int8) @ self._cells.T == facets.shape[1]).astype(
            np.int8
        )

    def of_cells(self, nodes: Array, cells: Array) -> Array:
        """Renumber the (C, k) nodes of some cells."""
        (rows, columns), nodes = np.nonzero(self._on_cut[nodes]), nodes.copy()
        nodes[rows, columns] = self._numbers[
            np.searchsorted(self._slots, self._slot(cells[rows], nodes[rows, columns]))
        ]
        return nodes

    def of_facets(self, facets: Array, zones: Array) -> Array:
        """Renumber some facets, each as its cell in its zone is."""
        (rows, holders), cells = self._holders(facets).nonzero(), np.zeros(len(facets), int)
        is_own = self._zones[holders] == zones[rows]
        cells[rows[is_own]] = holders[is_own]
        return self.of_cells(facets, cells)


def cut_open(cloud: Cloud, names: Sequence[str]) -> Cracked:
    """Cut a cloud along the interfaces with some names, which are those of groups, or of the regions that they enclose.

    The group of each name then has the faces of both sides.
    """
    for name in names:
        if name not in (known := [*cloud.groups, *cloud.regions.names]):
            raise InputError(f"The cloud has no group {name!r}. {choices(name, dict.fromkeys(known))}")
        if not isinstance(cloud.regions, CellRegions | NodeRegions) or cloud.sides is None:
            raise _no_interface(cloud, name, cloud.groups.get(name, cloud.used)[0])
    cloud, count = cloud if cloud.cells else with_cells(cloud), len(cloud)
    assert isinstance(regions := cloud.regions, CellRegions)
    outlines = zone_outlines(cloud)
    facets, zones = np.concatenate(outlines), np.repeat(np.arange(len(outlines)), [len(own) for own in outlines])
    is_shared = mask(paired(facets), len(facets))
    places = np.unique(cloud.points[facets.ravel()], axis=0, return_inverse=True)[1].reshape(facets.shape)
    twins = paired(places)  # a mesh may have been cut before
    to_cut = {
        name: _of_group(cloud, name, facets, twins)
        if name in plain_groups(cloud)
        else _round_region(cloud, name, zones, twins)
        for name in names
    }
    if ((cuts := np.sum(list(to_cut.values()), axis=0)) > 1).any():
        both = " and ".join(repr(name) for name, own in to_cut.items() if own[cuts.argmax()])
        raise InputError(
            f"The contacts {both} overlap at {place(cloud.points[facets[cuts.argmax(), 0]])}. Keep one of them."
        )
    is_cut = cuts > 0
    sectors = _Sectors(cloud, regions.of_cells, facets[is_cut])
    in_blocks = np.split(np.arange(len(regions.of_cells)), np.cumsum([len(block.nodes) for block in cloud.cells])[:-1])
    cells = [
        Cells(kind, sectors.of_cells(nodes, own)) for (kind, nodes), own in zip(cloud.cells, in_blocks, strict=True)
    ]
    origins, new, groups, faces = sectors.origins, sectors.of_facets(facets, zones), {}, dict(cloud.faces)
    points = cloud.points[origins]
    for name, nodes in (dict.fromkeys(names, cloud.used) | dict(cloud.groups)).items():
        own = new[to_cut[name] if name in to_cut else _in_group(cloud, name, facets) & ~is_shared]
        # A copy is in a group if a face of that group has it. Where none tells, all copies are.
        untold = mask(nodes, count) & ~mask(origins[own], count) & (name not in to_cut)
        groups[name] = np.flatnonzero(mask(own, len(origins)) | untold[origins])
        faces |= {name: own} if name in to_cut or (name in faces and own.size) else {}
    boundary = np.unique(outer := new[is_cut | ~is_shared])
    sides = end_sides(points, kinds.simplices(cells), boundary) if cloud.dim == 1 else boundary_sides(points, outer)
    data = {name: values[origins] for name, values in cloud.point_data.items()}
    changes: dict[str, Any] = {"cells": cells, "faces": faces, "point_data": data, "normals": None, "lattice": None}
    doubts = None if cloud.doubts is None else cloud.doubts[origins]
    return Cracked(
        replace(cloud, points=points, boundary=boundary, groups=groups, sides=sides, doubts=doubts, **changes), origins
    )
