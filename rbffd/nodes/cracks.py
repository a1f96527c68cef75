"""A cloud that is cut open along some of its interfaces, so that each side has nodes of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..domains.facets import components, group_rows
from ..errors import InputError
from ..validation import Array, choices, place
from . import cells as kinds
from .bodies import plain_groups, zone_outlines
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
    is_shared = mask(pairs := paired(facets), len(facets))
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
