"""Simplices on a cloud's nodes, with the facets of their boundary."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compilation import compiled, frozen, require_indices
from ..domains.facets import area_normals, group_rows
from ..validation import Array
from .graphs import from_rows, mask
from .sides import Sides, sum_by, unit

_COLLAPSED = 1e-11
"""A simplex whose volume is less than this share of its longest edge times its largest facet has none."""


class Shapes(NamedTuple):
    """Of C simplices: (C,) volumes, and the (C, d + 1, d) gradients of their vertices' hat functions."""

    volumes: Array
    slopes: Array


def cofactors(rows: Array) -> Array:
    """Of (..., d, d) matrices, in up to three dimensions: the determinant times the transposed inverse."""
    if rows.shape[-1] == 3:
        a, result = np.moveaxis(rows, (-2, -1), (0, 1)).copy(), np.empty(rows.shape)
        for i, j in np.ndindex(3, 3):
            result[..., i, j] = a[i - 2, j - 2] * a[i - 1, j - 1] - a[i - 2, j - 1] * a[i - 1, j - 2]
        return result
    return rows[..., ::-1, ::-1] * [[1, -1], [-1, 1]] if rows.shape[-1] == 2 else np.ones(rows.shape)


def shapes(corners: Array) -> Shapes:
    """For (C, d + 1, d) vertices."""
    edges, dim = corners[:, 1:] - corners[:, :1], corners.shape[2]
    across = cofactors(edges)
    determinants = np.einsum("ia,ia->i", edges[:, 0], across[:, 0])
    scale = np.sqrt(np.einsum("ika,ika->i", edges, edges) * np.einsum("ika,ika->i", across, across))
    slopes = across / np.where(np.abs(determinants) > _COLLAPSED * scale, determinants, np.inf)[:, None, None]
    slopes = np.concatenate([-np.einsum("ika->ia", slopes)[:, None], slopes], axis=1)
    return Shapes(np.abs(determinants) / math.factorial(dim), slopes)


class Facets(NamedTuple):
    """F facets that one simplex alone has."""

    nodes: Array  # (F, d): the vertices
    corners: Array  # (F, d): their columns in the simplex
    cells: Array  # (F,): that simplex
    areas: Array  # (F,)
    normals: Array  # (F, d), outward
    sides: Array  # (F, d): at each vertex, the side of the cloud that the facet lies on

    def take(self, which: Array) -> "Facets":
        return Facets(*(part[which] for part in self))


def _closest_sides(sides: Sides, nodes: Array, normals: Array) -> Array:
    """For (F, d) vertices, the side whose normal is nearest to the facet's (F, d) normal."""
    own = sides.of_nodes(nodes)
    cosines = np.einsum("fvsa,fa->fvs", sides.normals[own], normals)
    return np.take_along_axis(own, cosines.argmax(axis=2)[..., None], axis=2)[..., 0]


@compiled
def _sort_by_node(simplices: Array, starts: Array, cells: Array) -> None:
    """``cells[starts[i] : starts[i + 1]]`` become the simplices round node i. ``starts`` has one entry to spare."""
    for cell in range(len(simplices)):
        for corner in range(simplices.shape[1]):
            starts[simplices[cell, corner] + 2] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for cell in range(len(simplices)):
        for corner in range(simplices.shape[1]):
            cells[starts[simplices[cell, corner] + 1]] = cell
            starts[simplices[cell, corner] + 1] += 1


@compiled
def _link(stars: Array, cells: Array, simplices: Array, seen: Array, starts: Array, links: Array) -> None:
    count = 0
    for node in range(len(seen)):
        for entry in range(stars[node], stars[node + 1]):
            for other in simplices[cells[entry]]:
                links[count] = other
                count += seen[other] != node
                seen[other] = node
        starts[node + 1] = count


@dataclass(frozen=True)
class Triangulation:
    """(T, d + 1) ``simplices`` over all or some of the ``points``. ``on_boundary`` masks the cloud's boundary nodes."""

    points: Array
    simplices: Array
    on_boundary: Array
    sides: Sides | None

    @classmethod
    def of_sheet(cls, points: Array, facets: Array, sides: Sides) -> "Triangulation":
        """Return a triangulation that has only these oriented facets, and no simplices."""
        scaled, cells = area_normals(points, facets), np.zeros(len(facets), int)
        areas, normals = np.linalg.norm(scaled, axis=1), unit(scaled)
        own = Facets(facets, 0 * facets, cells, areas, normals, _closest_sides(sides, facets, normals))
        sheet = cls(points, np.empty((0, points.shape[1] + 1), int), mask(facets, len(points)), sides)
        vars(sheet).update(facets=own)
        return sheet

    def as_part(self, links: csr_array, reliable: Array) -> "Triangulation":
        """Return it as one that holds only round the nodes in the mask ``reliable``, and has other ``links`` beyond."""
        part = copy.copy(self)
        vars(part).update(links=links, _completeness=np.where(reliable, -1, 0).astype(np.int8))
        return part

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What others have worked out about this triangulation, such as its curved surface."""
        return {}

    @cached_property
    def links(self) -> csr_array:
        """(N, N): the neighbors of every node, also of one that lies beyond the simplices."""
        return self.graph

    @cached_property
    def _completeness(self) -> Array:
        """For each node, what ``is_complete_at`` has found: 1 or 0, and -1 if it was not asked yet."""
        return np.full(len(self.points), -1, np.int8)

    def is_complete_at(self, nodes: Array) -> Array:
        """Tell whether each node's simplices fill its surroundings, so that its hat function can test an equation."""
        known = self._completeness
        if (unknown := nodes[known[nodes] < 0]).size:
            known[unknown] = self.surrounds(unknown)
        return np.asarray(known[nodes] > 0)

    @cached_property
    def _stars(self) -> tuple[Array, Array]:
        require_indices(self.simplices, count := len(self.points))
        starts, cells = np.zeros(count + 2, np.int64), np.empty(self.simplices.size, np.int32)
        _sort_by_node(frozen(self.simplices, np.int32), starts, cells)
        return starts[:-1], cells

    @cached_property
    def stars(self) -> csr_array:
        """(N, T): the simplices round each node."""
        return from_rows(*self._stars, len(self.simplices))

    @cached_property
    def graph(self) -> csr_array:
        """(N, N): the nodes that share a simplex with each node, itself included."""
        count = len(self.points)
        starts = np.zeros(count + 1, np.int64)
        links = np.empty(self.simplices.size * self.simplices.shape[1] + 1, np.int32)
        _link(*self._stars, frozen(self.simplices, np.int32), np.full(count, -1, np.int32), starts, links)
        return from_rows(starts, links[: starts[-1]].copy(), count)

    @cached_property
    def facets(self) -> Facets:
        dim = self.points.shape[1]
        others = np.array([np.delete(np.arange(dim + 1), opposite) for opposite in range(dim + 1)])
        outer = self.on_boundary[self.simplices]
        near = np.flatnonzero(outer @ np.ones(dim + 1, np.int8) >= dim)
        rows, opposite = np.nonzero(outer[near][:, others].all(axis=2))
        nodes = self.simplices[near[rows, None], others[opposite]]
        order, starts = group_rows(np.sort(nodes, axis=1))
        lone = np.sort(order[starts[np.diff(starts, append=len(order)) == 1]])
        cells, opposite, nodes = near[rows[lone]], opposite[lone], nodes[lone]
        volumes, slopes = shapes(self.points[self.simplices[cells]])
        inward = slopes[np.arange(len(cells)), opposite]
        areas, normals = dim * volumes * np.linalg.norm(inward, axis=1), -unit(inward)
        sides = np.zeros_like(nodes) if self.sides is None else _closest_sides(self.sides, nodes, normals)
        return Facets(nodes, others[opposite], cells, areas, normals, sides)

    @cached_property
    def plain_normals(self) -> Array:
        """(N, d): the normal of each boundary node that is no corner, and 0 elsewhere."""
        normals = np.zeros(self.points.shape)
        if self.sides is not None:
            plain = self.sides.take(~self.sides.at_corner())
            normals[plain.nodes] = plain.normals
        return normals

    @cached_property
    def on_slit(self) -> Array:
        """A mask of the nodes on the faces of slits and narrow notches, with one more entry for the padding."""
        sides, (count, dim) = self.sides, self.points.shape
        if sides is None or len(sides.nodes) < 2 or dim == 1:
            return np.zeros(count + 1, bool)
        return mask(sides.on_slits(self.points), count + 1)

    def volumes(self, cells: Array) -> Array:
        origins, *others = (self.points.take(column, axis=0).T for column in self.simplices[cells].T)
        a, *rest = (vertex - origins for vertex in others)
        if len(rest) == 2:
            b, c = rest
            return np.abs(sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))) / 6
        return np.asarray(np.abs(a[0] * rest[0][1] - a[1] * rest[0][0]) / 2 if rest else np.abs(a[0]))

    def cells_round(self, nodes: Array) -> Array:
        """The simplices that have one of the nodes, in rising order."""
        return np.flatnonzero(mask(self.stars[nodes].indices, len(self.simplices)))

    def surrounds(self, nodes: Array) -> Array:
        """Whether the simplices round each node cover its surroundings once, up to the facets.

        Then the divergence theorem holds for its hat function. It fails at a gap, a fold or the edge of a patch.
        """
        (count, dim), facets = self.points.shape, self.facets
        simplices = self.simplices[self.cells_round(nodes)]
        volumes, slopes = shapes(self.points[simplices])
        inside = (volumes[:, None, None] * slopes).reshape(-1, dim)
        through = np.repeat(facets.areas[:, None] * facets.normals / dim, dim, axis=0)
        missed = sum_by(simplices.ravel(), inside, count) - sum_by(facets.nodes.ravel(), through, count)
        size = np.bincount(simplices.ravel(), np.abs(inside) @ np.ones(dim), count)
        return np.asarray(np.abs(missed[nodes]).sum(axis=1) < 1e-7 * size[nodes])
