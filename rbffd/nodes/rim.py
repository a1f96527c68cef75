"""Nodes on the true boundary of a domain and on its interfaces, with their corners and sharp edges.

Of many candidates, thinning keeps corners before edges, and edges before faces.
"""

from dataclasses import replace

import numpy as np

from ..domains.divided import Divided, Zone
from ..domains.facets import KINK
from ..domains.solid import Solid
from ..errors import InputError
from ..spatial.lattice import Lattice
from ..spatial.search import Search
from ..validation import Array
from .candidates import Candidates, Prospector, join
from .cloud import Cloud
from .regions import Regions, node_regions
from .sides import Sides
from .spacing import Spacing

_APART = 0.8  # spacings between boundary nodes
_CORNERS_APART = 0.35
CLEARANCE = 0.45  # spacings between the boundary and interior nodes

_MEAN_SAG = 1 / 12  # of an arc over its chord, in chords and radians
_ROUND_A_CORNER = 0.5  # radians between the normals of two near nodes


def _sweep(found: Candidates) -> Candidates:
    """In coordinate order, so that thinning advances as a front and packs the nodes closely."""
    return found.take(np.lexsort(found.points.T[::-1]))


def _sites(points: Array, lattice: Lattice | None) -> Array:
    if lattice is None or not len(points):
        return points[:0]
    return lattice.origin + np.unique(lattice.locate(points)[0].T + 0.0, axis=0) @ lattice.basis


class Rim:
    """The boundary nodes of a domain. Where sites of a ``lattice`` lie on the boundary, those are taken.

    ``outline`` searches all the candidates, which are dense enough to measure distances by.
    """

    def __init__(self, domain: Solid, spacing: Spacing, lattice: Lattice | None = None) -> None:
        self._domain, self._spacing, prospector = domain, spacing, Prospector(domain, spacing)
        faces, snapped, corner_points, edge_points = [], [], [], [np.empty((0, domain.dim))]
        for shape in prospector.shapes:
            points, sizes = prospector.trace(shape)
            faces.append(prospector.project(shape, points)[1])
            sites = _sites(faces[-1].points, lattice)
            sites = sites[np.linalg.norm(shape.foot(sites).points - sites, axis=1) < prospector.hair]
            snapped.append(prospector.project(shape, sites)[1])
            found = prospector.features(shape, points, sizes)
            corner_points += found[0]
            edge_points += found[1]
        corners = prospector.probe(np.concatenate(corner_points))
        corners = corners.take(np.argsort(-corners.sides, kind="stable"))
        sharp = join([corners.take(corners.sides >= domain.dim), *map(prospector.kinks, prospector.shapes)])
        sharp = sharp.take(prospector.thin(sharp, _CORNERS_APART))
        along = np.concatenate(edge_points)
        edges = [prospector.probe(points) for points in (_sites(along, lattice), along)]
        edges = [corners.take(corners.sides > 0), *(_sweep(part.take(part.sides > 1)) for part in edges)]
        first, last = join([sharp, *edges, _sweep(join(snapped))]), _sweep(join(faces))
        everything = join([first, last])
        if not len(everything.points):
            raise InputError(f"No boundary of {domain} was found. Check the domain, or use a smaller h.")
        kept = prospector.thin(everything, _APART if domain.dim == 3 else 0.9, len(sharp.points))
        self.nodes, self.names, self.outline = everything.take(kept), prospector.names, Search(everything.points)
        if domain.dim == 2:
            prospector.even_out(self.nodes, np.flatnonzero(kept >= len(first.points)))
        prospector.name_shared_faces(self.nodes)

    def _outline(self, zone: int) -> Sides:
        """The sides of a zone of a divided domain, or of the whole for -1. At junctions they are probed anew."""
        assert isinstance(self._domain, Divided)
        nodes = np.flatnonzero(self.nodes.zones[:, zone])
        own, solid = self.nodes.take(nodes), self._domain.whole if zone < 0 else Zone(self._domain, zone)
        is_higher = ~own.zones[:, zone + 1 : -1].any(axis=1) | (zone < 0)
        normals = own.normals * np.where(is_higher, 1.0, -1.0)[:, None, None]
        if (junctions := own.zones.sum(axis=1) > 2).any():
            normals[junctions] = Prospector(solid, self._spacing).probe(own.points[junctions]).normals
        if zone >= 0:  # a side that is smooth there gets a second, so that its facets end where the others' do
            smooth = junctions & ~normals[:, 1].any(axis=1)
            normals[smooth, 1] = normals[smooth, 0]
        rows, slots = np.nonzero(normals.any(axis=2))
        return Sides(nodes[rows], normals[rows, slots])

    def _divided(self, cloud: Cloud, domain: Divided, numbers: Array) -> Cloud:
        """The cloud with the regions, and without its interfaces in the boundary. These nodes have the ``numbers``."""
        zones = np.flatnonzero(self.nodes.zones[:, :-1].any(axis=0))
        of_zones = np.array([*(name for name, _ in domain.parts), ""], object)[zones]
        names = tuple(dict.fromkeys(name for name, _ in domain.parts))
        for name in set(names) - set(of_zones):
            raise InputError(
                f"The region {name!r} is empty: its shape lies outside the domain, or later regions cover it."
            )
        outer, *outlines = (self._outline(zone).renumbered(numbers) for zone in [-1, *zones])
        of_nodes = np.searchsorted(zones, domain.zones(cloud.points))
        regions = node_regions(Regions(names, of_zones[:, None] == np.array(names, object)), of_nodes, outlines)
        return replace(cloud, boundary=np.unique(outer.nodes), sides=outer, normals=None, regions=regions)

    def _doubts(self) -> Array:
        """How far flat facets, round each node, may lie from the smooth boundary that the nodes suggest."""
        points, normals = self.nodes.points, self.nodes.normals
        widths = np.max([shape.facet_widths(points) for shape in self._domain.shapes()], axis=0)
        doubts, nodes = np.zeros(len(points)), np.flatnonzero((widths > 0) & (self.nodes.sides == 1))
        if nodes.size and points.shape[1] > 1:
            near = Search(points).query(points[nodes], 4 * points.shape[1] - 5)[0]
            gaps = np.linalg.norm(normals[near] - normals[nodes, None, :1], axis=3).min(axis=2)
            turns, h = np.where(gaps < _ROUND_A_CORNER, gaps, 0).max(axis=1), self._spacing(points[nodes])
            doubts[nodes] = _MEAN_SAG * turns * (turns > KINK) * h * np.minimum(widths[nodes] / h, 1) ** 2
        return doubts

    def cloud(self, interior: Array, lattice: Lattice | None = None, partial: bool = False) -> Cloud:
        """The cloud of the interior points, followed by these nodes."""
        if not len(interior) and not partial and self.nodes.zones[:, -1].all():
            raise InputError("The spacing is too large for the domain: no node fits inside. Use a smaller h.")
        numbers = len(interior) + np.arange(len(self.nodes.points))
        rows, slots = np.nonzero(self.nodes.normals.any(axis=2))
        groups = {name: numbers[has] for name, has in zip(self.names, self.nodes.member.T, strict=True) if has.any()}
        sides = Sides(numbers[rows], self.nodes.normals[rows, slots])
        doubts = np.pad(own, (len(interior), 0)) if not partial and (own := self._doubts()).any() else None
        cloud = Cloud(np.vstack([interior, self.nodes.points]), numbers, groups, sides, lattice=lattice, doubts=doubts)
        return self._divided(cloud, self._domain, numbers) if isinstance(self._domain, Divided) else cloud
