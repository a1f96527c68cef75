"""A piece of a boundary or an interface, and formulas that carry values and heat along it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .. import threads
from ..basis import polynomials
from ..basis.fitting import rounding_maps
from ..basis.quadrature import Rule
from ..nodes.graphs import incidence, padded
from ..nodes.sides import Sides, tangent_frames
from ..nodes.triangulation import Facets
from ..validation import Array
from .rows.conservative.surface import Lifted

_SET_SIZE = 2.5
"""A formula has so many vertices for each monomial."""

_STABLE = 4.0
"""A formula lowers its degree until its 1-norm is at most this times 2^degree: one step past the last vertex of a row,
a polynomial has half of that."""

_FOCUS = 100.0
"""Near vertices count far more than those at the set's radius, so that like sheets get nearly the identity."""

_NUDGE = 0.05
"""A vertex is looked for this share of the way into one of its facets, which settles on whose side of a rim it is."""


@dataclass(frozen=True)
class Sheet:
    """F facets on V vertices. A node has a vertex for each body and smooth side, so no formula spans a kink.

    Attributes
    ----------
    points, nodes, copies
        Each vertex's place, its node in the whole cloud, and its number among the nodes of all bodies in turn.
    facets, normals
        (F, d): the vertices, and the outward normal.
    places, weights, hats
        Quadrature on the true boundary: (F, Q, d), (F, Q), and the (Q, d) hat functions there.
    """

    points: Array
    nodes: Array
    copies: Array
    facets: Array
    normals: Array
    places: Array
    weights: Array
    hats: Array

    @classmethod
    def of(cls, facets: Facets, sides: Sides, points: Array, lifted: Lifted, rule: Rule) -> "Sheet":
        """Some facets of a body on the (N, d) points, with the body's own numbers."""
        own, vertices = np.unique(facets.sides, return_inverse=True)
        quadrature = lifted.points, facets.areas[:, None] * lifted.stretch * rule.weights, rule.points
        nodes, vertices = sides.nodes[own], vertices.reshape(facets.sides.shape)
        return cls(points[nodes], nodes, nodes, vertices, facets.normals, *quadrature)

    @classmethod
    def joined(cls, sheets: Sequence["Sheet"]) -> "Sheet":
        firsts = np.cumsum([0, *(len(sheet.points) for sheet in sheets)])
        sheets = [replace(sheet, facets=sheet.facets + first) for sheet, first in zip(sheets, firsts, strict=False)]
        names = "points", "nodes", "copies", "facets", "normals", "places", "weights"
        return cls(hats=sheets[0].hats, **{n: np.concatenate([getattr(sheet, n) for sheet in sheets]) for n in names})

    def shifted(self, shift: Array) -> "Sheet":
        return replace(self, points=self.points + shift, places=self.places + shift)

    @property
    def centroid(self) -> Array:
        return np.asarray(np.einsum("fq,fqa->a", self.weights, self.places) / self.weights.sum())

    @cached_property
    def sizes(self) -> Array:
        """The longest edge of each facet."""
        corners = self.points[self.facets]
        return np.asarray(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1))

    @cached_property
    def _stars(self) -> Array:
        """(V, k): the facets round each vertex; -1 pads."""
        return padded(incidence(self.facets, len(self.points)).T.tocsr())

    def beside(self, vertices: Array) -> Array:
        middles = self.points[self.facets[self._stars[vertices, 0]]].mean(axis=1)
        return np.asarray(self.points[vertices] + _NUDGE * (middles - self.points[vertices]))

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The distance from each of (M, d) points to the facets, and the nearest one."""
        if points.shape[1] == 1:
            distances = np.abs(points - self.points[self.facets[:, 0], 0])
            return distances.min(axis=1), distances.argmin(axis=1)
        import igl

        arrays = np.ascontiguousarray(points), np.ascontiguousarray(self.points), self.facets.astype(np.int64)
        squares, facets, _ = igl.point_mesh_squared_distance(*arrays)
        return np.sqrt(squares), facets

    def under_hats(self, vertices: Array) -> tuple[Array, Array]:
        """(..., S, d) points and (..., S) weights, for the integrals against the hat functions of some vertices."""
        stars = self._stars[vertices]
        hats = ((self.facets[stars] == vertices[..., None, None]) & (stars >= 0)[..., None]) @ self.hats.T
        weights = (self.weights[stars] * hats).reshape(*vertices.shape, -1)
        return self.places[stars].reshape(*weights.shape, -1), weights

    def at_vertices(self, vertices: Array) -> tuple[Array, Array]:
        """The same for their values."""
        return self.points[vertices, None], np.ones((*vertices.shape, 1))

    def sets(self, facets: Array, centres: Array, usable: Array, degree: int) -> Array:
        """The nearest ``usable`` vertices to each centre, among the rings round its facet; -1 pads."""
        around = incidence(self.facets, len(self.points))
        reached, step = around[facets], (around.T @ around).tocsr()
        for _ in range(degree + 1):
            reached = reached @ step
        near = padded(reached.sorted_indices())
        distances = np.linalg.norm(self.points[near] - centres[:, None], axis=2)
        distances[(near < 0) | ~usable[near]] = np.inf
        size = int(_SET_SIZE * polynomials.count(self.points.shape[1] - 1, degree))
        ranked = np.argsort(distances, axis=1, kind="stable")[:, :size]
        return np.where(np.take_along_axis(distances, ranked, 1) < np.inf, np.take_along_axis(near, ranked, 1), -1)


def _least_norm(given: Array, wanted: Array, emphasis: Array, dim: int, degree: int) -> Array:
    """(M, k) weights that turn the (M, k, monomials) ``given`` into the ``wanted``, least over the ``emphasis``."""
    weights, pending = np.zeros(emphasis.shape), np.flatnonzero(emphasis.any(axis=1))
    for count in (polynomials.count(dim, own) for own in range(degree, -1, -1)):
        rows, right = given[pending, :, :count] * emphasis[pending, :, None], wanted[pending, None, :count]
        solution = right @ np.linalg.pinv(rows, 1e-11)
        weights[pending] = solution[:, 0] * emphasis[pending]
        consistent = np.abs(solution @ rows - right).max(axis=(1, 2), initial=0) < 1e-9
        pending = pending[~consistent | (np.abs(weights[pending]).sum(axis=1) > _STABLE * 2**degree)]
    return weights


def formulas(source: Sheet, usable: Array, target: Sheet, vertices: Array, degree: int, tested: bool) -> csr_array:
    """(M, V): from values at the ``usable`` vertices of the source, to those at some vertices of the target.

    With ``tested``, both are integrals against the vertices' hat functions. A row without a usable vertex is empty.
    """
    centres, facets = target.points[vertices], source.closest(target.beside(vertices))[1]
    sets, measure = source.sets(facets, centres, usable, degree), Sheet.under_hats if tested else Sheet.at_vertices
    planes, found = tangent_frames(source.normals[facets])[:, :-1], []
    for part in threads.chunks(np.arange(len(vertices)), 200):
        own, origins = sets[part], centres[part, None]
        offsets = (source.points[own] - origins) @ planes[part].mT * (own >= 0)[..., None]
        maps = rounding_maps(offsets)
        squares = ((offsets @ maps) ** 2).sum(axis=2)
        radii = np.maximum(np.sqrt(squares.max(axis=1)), 1e-9 * source.sizes[facets[part]])
        maps = planes[part].mT @ maps / radii[:, None, None]

        means, sizes = [], []
        for points, weights in measure(source, own.clip(0)), measure(target, vertices[part, None]):
            monomials = polynomials.vandermonde((points - origins[:, None]) @ maps[:, None], degree)
            sizes.append(weights.sum(axis=2))
            means.append(np.einsum("mks,mksp->mkp", weights, monomials) / sizes[-1][..., None])
        emphasis = (own >= 0) / (1 + _FOCUS * squares / radii[:, None] ** 2) ** 1.5
        found.append(_least_norm(means[0], means[1][:, 0], emphasis, planes.shape[1], degree) * sizes[1] / sizes[0])
    rows, slots = np.nonzero(sets >= 0)
    return csr_array((np.concatenate(found)[rows, slots], (rows, sets[rows, slots])), (len(sets), len(source.points)))
