"""Finer nodes for a mesh: its cells become simplices, whose edges get middles. The old nodes keep their numbers."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..assembly.unused import InUse
from ..errors import InputError
from ..nodes import cells as kinds
from ..nodes.bisection import Edges
from ..nodes.bodies import plain_groups
from ..nodes.cloud import Cells, Cloud
from ..nodes.graphs import mask
from ..nodes.groups import facets_of_group, is_told_by_nodes
from ..nodes.normals import boundary_sides, end_sides
from ..nodes.regions import CellRegions
from ..nodes.sheets import inner_sheet
from ..nodes.sizes import Sizes
from ..nodes.triangulation import Triangulation, shapes
from ..pde.geometry.simplices import require_cells, triangulated_bodies
from ..pde.geometry.surface import meeting_steps
from ..spatial.precision import EPS
from ..spatial.search import Search
from ..validation import Array
from .bending import carry_along, even_out, keep_upright
from .flipping import flip_edges
from .limits import Exhausted
from .outline import Feet, project

_SHRINKS, _HALVES = 0.9, 0.6
"""A node asks for shorter edges if its ratio is below the first. Below the second, the short ones of flat cells are
halved too."""

_ROUNDS = 4
"""So often the nodes inside make room for those that lag behind the boundary."""

_CANDIDATES = 20
"""A new node is looked for in so many of the given simplices."""

_FINEST = 1e-7
"""The shortest edge, over the size of the mesh."""


@dataclass(frozen=True)
class OuterFacets:
    """The facets of the boundary, of the interfaces from each side, and of inner groups that are curves or surfaces."""

    nodes: Array  # (F, d)
    bodies: Array  # (F,): the body of each facet
    roots: Array  # (F,): the body's facet in the given mesh that this one is a piece of
    groups: dict[str, Array]  # a mask for each group that consists of such facets

    def with_sheet(self, name: str, facets: Array, body: int) -> "OuterFacets":
        count, groups = len(facets), {name: np.zeros(len(self.nodes), bool)} | self.groups
        groups = {key: np.append(own, np.full(count, key == name)) for key, own in groups.items()}
        bodies, roots = np.append(self.bodies, np.full(count, body)), np.append(self.roots, np.arange(count))
        return OuterFacets(np.vstack([self.nodes, facets]), bodies, roots, groups)

    def bisected(self, edges: Edges, marked: Array) -> "OuterFacets":
        nodes, rows = edges.bisect(self.nodes, marked)
        groups = {name: own[rows] for name, own in self.groups.items()}
        return OuterFacets(nodes, self.bodies[rows], self.roots[rows], groups)


@dataclass(frozen=True)
class Subdivision:
    """A ``cloud``, with ``simplices`` in their ``zones``; and the cloud that was ``given``, with its bodies'
    ``outlines``.

    For each node, ``doubts`` says how far those may be from the true boundary, and ``lags`` has the step to them that
    its cells have not allowed so far.
    """

    knows_shape: ClassVar[bool] = False

    cloud: Cloud
    simplices: Array
    zones: Array
    outer: OuterFacets
    given: Cloud
    given_simplices: Array
    outlines: list[Triangulation]
    doubts: Array
    lags: Array

    @classmethod
    def of(cls, cloud: Cloud) -> "Subdivision":
        require_cells(cloud, "An accuracy")
        used = InUse(cloud).cloud
        try:
            meshed = triangulated_bodies(used, np.arange(len(used.regions.members)), np.ones(len(used), bool))
        except InputError as error:
            raise InputError(f"These nodes cannot be refined; give the shape or a mesh instead. {error}") from None
        simplices, zones, parts, groups = [], [], [], {name: list[Array]() for name in cloud.groups}
        for number, (body, mesh) in enumerate(meshed):
            numbers = cloud.used[body.nodes]
            simplices.append(numbers[mesh.simplices])
            zones.append(np.full(len(mesh.simplices), body.zones[0]))
            roots = np.arange(len(mesh.facets.nodes))
            parts.append((numbers[mesh.facets.nodes], np.full(len(roots), number), roots))
            for name, own in groups.items():
                own.append(facets_of_group(body.cloud, mesh, name))
        plain = plain_groups(cloud)
        facets, bodies, roots = map(np.concatenate, zip(*parts, strict=True))
        masks = {name: np.concatenate(own) for name, own in groups.items() if name in plain}
        masks = {name: own for name, own in masks.items() if np.isin(cloud.groups[name], facets[own]).all()}
        outlines = [mesh for _, mesh in meshed]
        outer, cells = OuterFacets(facets, bodies, roots, masks), np.concatenate(simplices)
        for name in [name for name in plain if name not in masks and cloud.dim > 1]:
            if (sheet := inner_sheet(cloud.points, cells, mask(plain[name], len(cloud)))) is not None:
                outer = outer.with_sheet(name, sheet.facets.nodes, len(outlines))
                outlines.append(sheet)
        doubts, lags = np.zeros(len(cloud)), 0 * cloud.points
        return cls(cloud, cells, np.concatenate(zones), outer, cloud, cells, outlines, doubts, lags)

    def _marked(self, edges: Edges, ratios: Array) -> Array:
        cloud = self.cloud
        longest, wanted = np.zeros(len(cloud)), np.ones(len(cloud))
        np.maximum.at(longest, edges.ends, edges.lengths[:, None])
        wanted[cloud.used] = ratios
        asks = wanted <= max(_SHRINKS, ratios.min())
        sizes = Sizes(cloud.points[asks], (longest * np.minimum(wanted, _SHRINKS))[asks], longest.max())
        marked = edges.lengths > sizes(cloud.points[edges.ends].mean(axis=1))
        marked |= (wanted < _HALVES)[edges.ends].all(axis=1)
        least = max(_FINEST * np.ptp(cloud.points, axis=0).max(), 100 * EPS * np.abs(cloud.points).max())
        if (short := marked & (edges.lengths < least)).any():
            raise Exhausted.too_close(cloud.points[edges.ends[short.argmax(), 0]])
        return edges.closed(marked)

    def _to_outline(self, edges: Edges, middles: Array) -> tuple[Array, Array, Array]:
        """Return a mask of the edges in outer facets, each middle's step to the true surface, and its uncertainty."""
        numbers, steps, doubts = edges.of(self.outer.nodes), np.zeros(middles.shape), np.zeros(len(middles))
        on_outline = mask(numbers, len(middles))
        if numbers.size:
            order = np.argsort(np.repeat(self.outer.bodies, numbers.shape[1]), kind="stable")
            facets = order // numbers.shape[1]
            owners = np.searchsorted(np.flatnonzero(on_outline), numbers.ravel()[order])
            starts = np.searchsorted(self.outer.bodies[facets], np.arange(1, len(self.outlines)))
            by_body = np.split(self.outer.roots[facets], starts), np.split(owners, starts)
            pieces, points = list(zip(self.outlines, *by_body, strict=True)), middles[on_outline]
            for _ in range(2):  # the second step settles a point on a sharp edge
                found = [project(outline, roots, points[own]) for outline, roots, own in pieces]
                feet = Feet(*map(np.concatenate, zip(*found, strict=True)))
                points = points + meeting_steps(points, owners, feet.points, feet.normals)
            steps[on_outline] = points - middles[on_outline]
            np.maximum.at(doubts, np.flatnonzero(on_outline)[owners], feet.doubts)
        return on_outline, steps, doubts

    def _groups(self, edges: Edges, marked: Array, outer: OuterFacets) -> dict[str, Array]:
        cloud, groups, plain = self.cloud, {}, plain_groups(self.cloud)
        for name, nodes in cloud.groups.items():
            if name in outer.groups:
                groups[name] = np.unique(outer.nodes[outer.groups[name]])
                continue
            if name not in plain:
                among = mask(edges.of_cells[cloud.regions.zones_of(name)[self.zones]], len(marked))
            else:
                among = edges.inside_group(self.simplices, mask(nodes, len(cloud)))
            groups[name] = np.append(nodes, len(cloud) + np.flatnonzero(among[marked]))
        return groups

    def refined(self, ratios: Array) -> "Subdivision":
        old, edges = self.cloud, Edges(self.cloud.points, self.simplices)
        middles = old.points[edges.ends].mean(axis=1)
        on_outline, steps, doubts = self._to_outline(edges, middles)
        marked, steps = carry_along(old.points, self.simplices, edges, self._marked(edges, ratios), on_outline, steps)
        (simplices, rows), outer = edges.bisect(self.simplices, marked), self.outer.bisected(edges, marked)
        points = np.vstack([old.points, middles[marked]])
        goals = np.vstack([old.points + self.lags, (middles + steps)[marked]])
        points += keep_upright(points, simplices, goals - points)

        zones, groups = self.zones[rows], self._groups(edges, marked, outer)
        inner = [groups[name] for name in plain_groups(old) if name not in outer.groups]
        fixed = mask(np.concatenate([old.unused, outer.nodes.ravel(), *inner]), len(points))
        is_new = np.arange(len(points)) >= len(self.given)
        if old.dim == 2:
            simplices = flip_edges(points, simplices, zones, fixed, len(old))
        noise = 4 * EPS * np.abs(points).max()
        for _ in range(_ROUNDS):
            points = even_out(points, simplices, is_new & ~fixed)
            if abs(lags := (goals - points) * mask(outer.nodes, len(points))[:, None]).max() < noise:
                break
            points += (taken := keep_upright(points, simplices, lags))
            lags -= taken
        doubts = np.append(self.doubts, doubts[marked])
        finer = replace(self, simplices=simplices, zones=zones, outer=outer, doubts=doubts, lags=lags)
        return replace(finer, cloud=finer._cloud_on(points, groups, doubts + np.linalg.norm(lags, axis=1)))

    def _fields(self, points: Array) -> dict[str, Array]:
        """Those of the given cloud, linear in each of its simplices."""
        given, new = self.given, points[len(self.given) :]
        if not given.point_data:
            return {}
        corners = given.points[self.given_simplices]
        near = Search(corners.mean(axis=1)).query(new, _CANDIDATES)[0]
        hats = (shapes(corners).slopes[near] @ (new[:, None] - corners[near, 0])[..., None])[..., 0]
        hats[..., 0] += 1
        best = np.arange(len(new)), hats.min(axis=2).argmax(axis=1)
        nodes, hats = self.given_simplices[near[best]], hats[best]
        return {
            name: np.concatenate([values, np.einsum("nk,nk...->n...", hats, values[nodes])])
            for name, values in given.point_data.items()
        }

    def _cloud_on(self, points: Array, groups: dict[str, Array], doubts: Array) -> Cloud:
        given, cells = self.given, [Cells(kinds.SIMPLEX_KINDS[self.given.dim], self.simplices)]
        facets, regions = kinds.boundary_facets(points, cells), given.regions
        boundary, faces = np.unique(facets), {name: self.outer.nodes[own] for name, own in self.outer.groups.items()}
        return Cloud(
            points,
            boundary,
            groups,
            boundary_sides(points, facets) if given.dim > 1 else end_sides(points, self.simplices, boundary),
            cells,
            unused=given.unused,
            faces={n: own for n, own in faces.items() if not is_told_by_nodes(facets, own, groups[n], len(points))},
            source=given.source,
            regions=CellRegions(regions.names, regions.members, self.zones) if regions.names else regions,
            point_data=self._fields(points),
            doubts=doubts,
        )
