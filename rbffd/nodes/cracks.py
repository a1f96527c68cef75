"""A cloud that is cut open along some of its interfaces, so that each side has nodes of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..domains.facets import components, group_rows
from ..errors import InputError
from ..validation import Array, choices, place
from . import cells as kinds
from .bodies import zone_outlines
from .cloud import Cells, Cloud
from .graphs import mask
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


def _facets_to_cut(cloud: Cloud, name: str, facets: Array, has_twin: Array) -> Array:
    """Mask the facets of a group that have another in their place. All its nodes must be on those, or on the boundary."""
    own = _in_group(cloud, name, facets) & has_twin
    covered = mask(facets[own], len(cloud)) | (mask(cloud.boundary, len(cloud)) & own.any())
    if (stray := cloud.groups[name][~covered[cloud.groups[name]]]).size:
        raise _no_interface(cloud, name, stray[0])
    return own


def _copies(count: int, slots: Array, joined: Array) -> tuple[Array, Array]:
    """Number the ``slots``, each of which is a zone times ``count`` plus a node. Pairs that are ``joined`` stay one.

    The lowest zone at a node keeps its number. Returns the numbers, and the origin of each.
    """
    firsts = components(len(slots), *np.searchsorted(slots, joined.T))
    nodes, distinct = slots % count, np.unique(firsts)
    is_new = ~mask(np.unique(nodes[distinct], return_index=True)[1], len(distinct))
    numbers = np.where(is_new, count + is_new.cumsum() - 1, nodes[distinct])
    return numbers[np.searchsorted(distinct, firsts)], np.append(np.arange(count), nodes[distinct][is_new])


def cut_open(cloud: Cloud, names: Sequence[str]) -> Cracked:
    """Cut a cloud along the interfaces with some names. Each of those groups then has the faces of both its sides."""
    for name in names:
        if name not in cloud.groups:
            raise InputError(f"The cloud has no group {name!r}. {choices(name, cloud.groups)}")
        if not isinstance(cloud.regions, CellRegions | NodeRegions) or cloud.sides is None:
            raise _no_interface(cloud, name, cloud.groups[name][0])
    cloud, count = cloud if cloud.cells else with_cells(cloud), len(cloud)
    assert isinstance(regions := cloud.regions, CellRegions)
    outlines = zone_outlines(cloud)
    facets, zones = np.concatenate(outlines), np.repeat(np.arange(len(outlines)), [len(own) for own in outlines])
    is_shared = mask(pairs := paired(facets), len(facets))
    places = np.unique(cloud.points[facets.ravel()], axis=0, return_inverse=True)[1].reshape(facets.shape)
    has_twin = mask(paired(places), len(facets))  # a mesh may have been cut before
    to_cut = {name: _facets_to_cut(cloud, name, facets, has_twin) for name in names}
    is_cut = np.any(list(to_cut.values()), axis=0)
    on_cut = mask(facets[is_cut], count)

    glued = (zones[:, None] * count + np.sort(facets, axis=1))[pairs[~is_cut[pairs[:, 0]]]].mT.reshape(-1, 2)
    slots = np.unique((zones[:, None] * count + facets)[on_cut[facets]])
    numbers, origins = _copies(count, slots, glued[on_cut[glued[:, 0] % count]])

    def renumbered(nodes: Array, of_zones: Array) -> Array:
        places = np.searchsorted(slots, wanted := of_zones[:, None].astype(np.int64) * count + nodes).clip(
            max=len(slots) - 1
        )
        return np.where(slots[places] == wanted, numbers[places], nodes)

    in_blocks = np.split(regions.of_cells, np.cumsum([len(block.nodes) for block in cloud.cells])[:-1])
    cells = [Cells(kind, renumbered(nodes, own)) for (kind, nodes), own in zip(cloud.cells, in_blocks, strict=True)]
    points, new, groups, faces = cloud.points[origins], renumbered(facets, zones), {}, dict(cloud.faces)
    for name, nodes in cloud.groups.items():
        own = new[to_cut[name] if name in to_cut else _in_group(cloud, name, facets) & ~is_shared]
        # A copy is in a group if a face of that group has it. Where none tells, all copies are.
        untold = mask(nodes, count) & ~mask(origins[own], count) & (name not in to_cut)
        groups[name] = np.flatnonzero(mask(own, len(origins)) | untold[origins])
        faces |= {name: own} if name in to_cut or (name in faces and own.size) else {}
    boundary = np.unique(outer := new[is_cut | ~is_shared])
    sides = end_sides(points, kinds.simplices(cells), boundary) if cloud.dim == 1 else boundary_sides(points, outer)
    data = {name: values[origins] for name, values in cloud.point_data.items()}
    changes = {"cells": cells, "faces": faces, "point_data": data, "normals": None, "lattice": None}
    doubts = None if cloud.doubts is None else cloud.doubts[origins]
    return Cracked(
        replace(cloud, points=points, boundary=boundary, groups=groups, sides=sides, doubts=doubts, **changes), origins
    )
