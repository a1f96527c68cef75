"""Cells for a whole cloud with regions, where its bodies cannot each make their own.

That is so where two parts of a region touch along an edge, or leave a gap much narrower than the spacing. One
triangulation of all nodes has no such trouble, since every simplex goes to some zone. But it costs more, and its facets
follow the interfaces less surely.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..spatial.search import Search
from ..validation import Array, place
from .cells import SIMPLEX_KINDS
from .cloud import Cells, Cloud
from .connectivity import flawed_nodes
from .delaunay import in_domain, simplices_through
from .graphs import mask
from .regions import CellRegions, NodeRegions
from .triangulation import Triangulation

_ASTRAY = 0.5
"""A simplex is outside its zone if its vertices see its middle above their sides by this sine, on average."""


class BareNodes(InputError):
    """Some nodes have got no cells. Other nodes may have more luck."""


def _depths(points: Array, simplices: Array, regions: NodeRegions, zone: int) -> Array:
    """How surely each simplex is in the zone: the mean sine by which its vertices see its middle behind their sides.

    A vertex inside the zone counts as 1, and one outside it as -1.
    """
    sides = regions.outline(zone)
    inside = np.where(regions.of_nodes[simplices] == zone, 1.0, -1.0)
    on_outline = mask(sides.nodes, len(points))[simplices]
    return np.asarray(np.where(on_outline, sides.depths(points, simplices), inside).mean(axis=1))


def _zones_of(points: Array, simplices: Array, regions: NodeRegions, shared: Array) -> tuple[Array, Array]:
    """The zone of each simplex, and a mask of those that lie partly in another."""
    zones = regions.of_nodes[simplices]
    found, astray = zones[:, 0].copy(), np.zeros(len(simplices), bool)
    near = np.flatnonzero(shared[simplices].any(axis=1) | (np.ptp(zones, axis=1) > 0))
    best = np.full(len(near), -np.inf)
    for zone in range(len(regions.members)):
        member = mask(regions.nodes_of(zone), len(points))[simplices[near]]
        rows = np.flatnonzero(member.any(axis=1))
        depths, whole = _depths(points, simplices[near[rows]], regions, zone), member[rows].all(axis=1)
        scores = depths + 2 * whole  # a zone that has all the vertices comes first
        better = scores > best[rows]
        found[near[rows[better]]], best[rows[better]] = zone, scores[better]
        astray[near[rows[better]]] = (~whole | (depths < -_ASTRAY))[better]
    return found, astray


def with_cells(cloud: Cloud) -> Cloud:
    """The cloud as a mesh of simplices, with the same zones."""
    regions, points, on_boundary = cloud.regions, cloud.points, mask(cloud.boundary, len(cloud))
    assert isinstance(regions, NodeRegions)
    shared = mask(regions.sides.nodes[regions.of_sides != regions.of_nodes[regions.sides.nodes]], len(cloud))
    simplices = in_domain(points, simplices_through(Search(points), cloud.sides, shared), on_boundary, cloud.sides)
    zones, astray = _zones_of(points, simplices, regions, shared)
    mesh = Triangulation(points, simplices, on_boundary, cloud.sides)
    bare = flawed_nodes(mesh) | ~mesh.surrounds(np.arange(len(cloud)))
    for zone in np.flatnonzero(np.bincount(zones, minlength=len(regions.members)) == 0).tolist():
        bare[regions.nodes_of(zone)] = True
    if bare.any():
        raise BareNodes(
            f"No cells could be made round {bare.sum()} nodes, the first at {place(points[bare.argmax()])}. A region "
            "or a wall may be too small or too thin there for the spacing. Use finer nodes, or a mesh."
        )
    if astray.any():
        warn(
            f"{astray.sum()} cells do not follow the interface between two regions, the first near "
            f"{place(points[simplices[astray.argmax()]].mean(axis=0))}. Expect larger errors there. Use finer nodes, "
            "or a mesh."
        )
    cells = [Cells(SIMPLEX_KINDS[cloud.dim], simplices)]
    return replace(cloud, cells=cells, regions=CellRegions(regions.names, regions.members, zones))
