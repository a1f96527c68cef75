"""A part of a boundary or an interface, and the formulas that carry values and heat along it.

These formulas are the one way to get from the nodes of a surface to other places on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...basis import polynomials
from ...basis.fitting import rounding_maps
from ...basis.ladder import descend
from ...nodes.graphs import incidence, padded, rings_round
from ...nodes.sides import tangent_frames
from ...validation import Array
from .surface import BoundaryQuadrature

_SET_SIZE = 2.5
"""A formula has so many vertices for each monomial."""

_STABLE = 4.0
"""A formula lowers its degree until its 1-norm is at most this times 2^degree. Extrapolation by one step along a row of
vertices has half of that."""

_FOCUS = 100.0
"""Near vertices count far more than those at the set's radius, so that like meshes get nearly the identity."""

_RANK = 1e-11
"""Monomials that a set of radius 1 tells apart by less than this are taken to be dependent on it."""

_NUDGE = 0.05
"""A vertex is looked for this share of the way into one of its facets, which settles on which side of an edge it is."""


class PointSums(NamedTuple):
    """(..., T) sums over (..., T, S, d) ``points`` with (..., T, S) ``weights``. One point gives the value there."""

    points: Array
    weights: Array

    @classmethod
    def values_at(cls, points: Array) -> "PointSums":
        return cls(points[..., None, :], np.ones((*points.shape[:-1], 1)))


def _least_norm(given: Array, wanted: Array, emphasis: Array, dim: int, degree: int) -> Array:
    """Return the (M, T, k) weights that turn the (M, k, monomials) ``given`` into the (M, T, monomials) ``wanted``.

    They have the least norm once they are divided by the (M, k) ``emphasis``, and the highest degree that is stable.
    """
    weights, filled = np.zeros((*wanted.shape[:2], emphasis.shape[1])), np.flatnonzero(emphasis.any(axis=1))

    def attempt(lowered: int, pending: Array) -> Array:
        sets, count = filled[pending], polynomials.count(dim, lowered) if dim else 1
        rows, right = given[sets, :, :count] * emphasis[sets, :, None], wanted[sets, :, :count]
        ridge = np.broadcast_to(_RANK * np.eye(count), (len(sets), count, count))
        orthogonal, triangle = np.linalg.qr(np.concatenate([rows, ridge], axis=1))
        solution = (orthogonal[:, :-count] @ np.linalg.solve(triangle.mT, right.mT)).mT
        weights[sets] = solution * emphasis[sets, None]
        is_exact = np.abs(solution @ rows - right).max(axis=(1, 2)) < 1e-9
        return np.asarray(is_exact & (np.abs(weights[sets]).sum(axis=2).max(axis=1) <= _STABLE * 2**degree))

    descend(range(degree, -1, -1), len(filled), attempt)
    return weights


@dataclass(frozen=True)
class SurfaceMesh:
    """F facets on V vertices. A node has one vertex for each body and smooth side, so that no formula spans a kink.

    Attributes
    ----------
    points, nodes, copies
        Each vertex's place, its node in the whole cloud, and its number among the nodes of all bodies in turn.
    sides
        The side of its body's boundary that each vertex is.
    facets, normals
        (F, d): the vertices of each facet, and its outward normal.
    places, weights, hats
        Quadrature on the true boundary: (F, Q, d) points, (F, Q) weights, and the (Q, d) hat functions there.
    """

    points: Array
    nodes: Array
    copies: Array
    sides: Array
    facets: Array
    normals: Array
    places: Array
    weights: Array
    hats: Array

    @classmethod
    def of(cls, quadrature: BoundaryQuadrature, labels: Array | int = 0) -> "SurfaceMesh":
        """Take the facets of a quadrature, in their body's numbering. Those with different labels share no vertex."""
        surface, facets, count = quadrature.surface, quadrature.facets, len(quadrature.surface.sides.nodes)
        names, vertices = np.unique(facets.sides + count * np.reshape(labels, (-1, 1)), return_inverse=True)
        nodes, weights = surface.sides.nodes[names % count], quadrature.flat_weights * quadrature.lifted.stretch
        shape = vertices.reshape(facets.sides.shape), facets.normals, quadrature.lifted.points, weights
        return cls(surface.points[nodes], nodes, nodes, names % count, *shape, quadrature.rule.points)

    @classmethod
    def joined(cls, parts: Sequence["SurfaceMesh"]) -> "SurfaceMesh":
        firsts = np.cumsum([0, *(len(part.points) for part in parts)])
        parts = [replace(part, facets=part.facets + first) for part, first in zip(parts, firsts, strict=False)]
        names = "points", "nodes", "copies", "sides", "facets", "normals", "places", "weights"
        return cls(hats=parts[0].hats, **{n: np.concatenate([getattr(part, n) for part in parts]) for n in names})

    def shifted(self, shift: Array) -> "SurfaceMesh":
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
    def stars(self) -> Array:
        """(V, k): the facets round each vertex; -1 pads."""
        return padded(incidence(self.facets, len(self.points)).T.tocsr())

    def closest(self, points: Array) -> tuple[Array, Array]:
        """Return the distance from each of (M, d) points to the facets, and the nearest facet."""
        if points.shape[1] == 1:
            distances = np.abs(points - self.points[self.facets[:, 0], 0])
            return distances.min(axis=1), distances.argmin(axis=1)
        import igl

        arrays = np.ascontiguousarray(points), np.ascontiguousarray(self.points), self.facets.astype(np.int64)
        squares, facets, _ = igl.point_mesh_squared_distance(*arrays)
        return np.sqrt(squares), facets

    def _sums(self, vertices: Array, tested: bool) -> PointSums:
        """Return the values at an array of vertices; or if ``tested``, the integrals against their hat functions."""
        if not tested:
            return PointSums.values_at(self.points[vertices])
        stars = self.stars[vertices]
        hats = ((self.facets[stars] == vertices[..., None, None]) & (stars >= 0)[..., None]) @ self.hats.T
        weights = (self.weights[stars] * hats).reshape(*vertices.shape, -1)
        return PointSums(self.places[stars].reshape(*weights.shape, -1), weights)

    def _sets(self, facets: Array, centres: Array, usable: Array, degree: int) -> Array:
        """Return the nearest ``usable`` vertices to each centre, among the rings round its facet; -1 pads."""
        near, dim = rings_round(self.facets[facets], self.facets, len(self.points), degree + 1), centres.shape[1] - 1
        offsets = self.points[near] - centres[:, None]
        distances = np.where((near >= 0) & usable[near], np.einsum("ika,ika->ik", offsets, offsets), np.inf)
        ranked = np.argsort(distances, axis=1, kind="stable")[:, : int(_SET_SIZE * polynomials.count(dim, degree))]
        return np.where(np.take_along_axis(distances, ranked, 1) < np.inf, np.take_along_axis(near, ranked, 1), -1)

    def formulas(
        self, usable: Array, facets: Array, centres: Array, wanted: PointSums, degree: int, tested: bool = False
    ) -> tuple[Array, Array]:
        """Make formulas for (M, T) ``wanted`` functionals, which lie round M ``centres`` on or beside some ``facets``.

        They take the values at the vertices in the mask ``usable``; or if ``tested``, the integrals against their hat
        functions. Returns the (M, k) sets, which -1 pads, and the (M, T, k) weights.
        """
        sets, planes = self._sets(facets, centres, usable, degree), tangent_frames(self.normals[facets])[:, :-1]

        def weigh(part: Array) -> Array:
            own, origins = sets[part], centres[part, None]
            offsets = (self.points[own] - origins) @ planes[part].mT * (own >= 0)[..., None]
            maps = rounding_maps(offsets)
            squares = ((offsets @ maps) ** 2).sum(axis=2)
            radii = np.maximum(np.sqrt(squares.max(axis=1)), 1e-9 * self.sizes[facets[part]])
            maps = planes[part].mT @ maps / radii[:, None, None]
            means, sizes = [], []
            for points, weights in self._sums(own.clip(0), tested), (wanted.points[part], wanted.weights[part]):
                mapped = (points.reshape(len(part), -1, points.shape[-1]) - origins) @ maps
                monomials = polynomials.vandermonde(mapped, degree).reshape(*weights.shape, -1)
                sizes.append(weights.sum(axis=2))
                means.append(np.einsum("mks,mksp->mkp", weights, monomials) / sizes[-1][..., None])
            emphasis = (own >= 0) / (1 + _FOCUS * squares / radii[:, None] ** 2) ** 1.5
            found = _least_norm(means[0], means[1], emphasis, planes.shape[1], degree)
            return np.asarray(found * sizes[1][..., None] / sizes[0][:, None])

        return sets, np.concatenate(threads.run(weigh, threads.chunks(np.arange(len(sets)), 200)))

    def transfer(self, usable: Array, target: "SurfaceMesh", vertices: Array, degree: int, tested: bool) -> csr_array:
        """Return the matrix from values at the ``usable`` vertices to those at some ``vertices`` of a target mesh.

        If ``tested``, both are integrals against hat functions. A row that has no usable vertex nearby is empty.
        """
        centres, facets = target.points[vertices], target.stars[vertices, 0]
        if target is not self:
            facets = self.closest(centres + _NUDGE * (target.points[target.facets[facets]].mean(axis=1) - centres))[1]
        wanted = target._sums(vertices[:, None], tested)
        sets, weights = self.formulas(usable, facets, centres, wanted, degree, tested)
        rows, slots = np.nonzero(sets >= 0)
        return csr_array((weights[rows, 0, slots], (rows, sets[rows, slots])), (len(sets), len(self.points)))
