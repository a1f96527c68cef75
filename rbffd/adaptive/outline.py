"""The curved boundary and interfaces of a mesh, as its own nodes tell them; and how well they tell them.

Most parts are made of circles, cylinders, cones and spheres. Where the nodes round a facet lie on one quadric, that is
taken as exact. Elsewhere two polynomial fits are compared.
"""

from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..nodes.sides import sum_by, unit
from ..nodes.triangulation import Triangulation
from ..pde.geometry.surface import Surface, sides_round, surface_of
from ..spatial.precision import rounding
from ..validation import Array

_DEGREE = {1: 4, 2: 6, 3: 5}
"""Of the fit that is taken. The second opinion has one less, and goes by the normals too."""

_NEWTON = 4

_BENT = 1e-9

_TANGENT = 1e-5
"""The sine within which a short arc must run into the side beyond its end, to be taken for a fillet."""

_UNIQUE = 1e-4
"""Nodes tell a quadric if no second one fits them this well. Two rings of a cylinder lie on a pair of planes too."""

_AGREES = 0.3
"""A quadric may lie off the polynomial fit by this share of the facet's sag."""

_CREASE = 0.03
"""Two facets count as one surface if the square of the sine between their normals is about this or less."""


class Feet(NamedTuple):
    """Points on the true surface, its unit normals there, and how far off it may be."""

    points: Array
    normals: Array
    doubts: Array


def _project(surface: Surface, which: Array, points: Array) -> Feet:
    """Onto the surface over each point's facet, by Newton's method on the barycentric coordinates."""
    origins, dim = surface.corners[which, 0], points.shape[1]
    feet, tangents, own = origins, surface.edges[which], np.zeros((len(which), dim - 1))
    for _ in range(_NEWTON):
        own += np.linalg.solve(tangents @ tangents.mT, tangents @ (points - feet)[..., None])[..., 0]
        lifted = surface.lift(which, np.column_stack([1 - own.sum(axis=1), own])[:, None])
        feet, tangents = lifted.points[:, 0], lifted.tangents[:, 0]
    return Feet(feet, lifted.normals[:, 0], np.zeros(len(which)))


class _Quadrics:
    """For each curved facet, the level function of the quadric through the nodes round it, if there ``is_one``."""

    def __init__(self, mesh: Triangulation, surface: Surface) -> None:
        dim, which = mesh.points.shape[1], np.flatnonzero(surface.sags > _BENT * surface.spacings)
        self._middles, self._scales = surface.corners.mean(axis=1), 3 * surface.spacings
        self._levels = np.zeros((len(self._middles), polynomials.count(dim, 2)))
        powers = polynomials.exponents(dim, 2)
        spheres = np.column_stack([np.eye(len(powers))[:, powers.sum(axis=1) < 2], powers.max(axis=1) == 2])
        noise = 1e-10 + 30 * rounding(mesh.points) / self._scales
        for family, rings in (spheres, 1), (spheres, 2), (np.eye(len(powers)), 2 + (dim == 2)):
            if which.size:
                near = sides_round(mesh.facets.sides[which], mesh.facets.sides, len(surface.sides.nodes), rings)
                self._fit(which, mesh.points[surface.sides.nodes[near]], near >= 0, family, noise[which])
                which = which[~self.is_one[which]]
        if dim == 2 and which.size:
            self._fit_fillets(which, mesh, spheres, noise[which])

    def _fit_fillets(self, which: Array, mesh: Triangulation, circles: Array, noise: Array) -> None:
        """Any three nodes lie on a circle. It is the true one if it is tangent to the next side."""
        sides = mesh.sides
        assert sides is not None
        near = sides_round(mesh.facets.sides[which], mesh.facets.sides, len(sides.nodes), 2)
        near = np.pad(near, [(0, 0), (0, 2)], constant_values=-1)
        self._fit(which, mesh.points[sides.nodes[near]], near >= 0, circles, noise, spare=-1)
        rows, slots = np.nonzero((near >= 0) & self.is_one[which, None])
        own = near[rows, slots]
        others, normals = sides.of_nodes(sides.nodes[own]), self.project(which[rows], mesh.points[sides.nodes[own]])[1]
        sines = np.abs((sides.normals[others] * normals[:, None, ::-1] * [1, -1]).sum(axis=2))
        is_tangent = ((sines < _TANGENT) & (others != own[:, None])).any(axis=1)
        self._levels[np.setdiff1d(which, which[rows[is_tangent]])] = 0.0

    @property
    def is_one(self) -> Array:
        return np.asarray(self._levels.any(axis=1))

    def _fit(self, which: Array, points: Array, present: Array, family: Array, noise: Array, spare: int = 1) -> None:
        """It takes two nodes more than the family needs, or 1 + ``spare``: symmetry alone puts one more on it."""
        if points.shape[1] > family.shape[1]:
            offsets = (points - self._middles[which, None]) / self._scales[which, None, None]
            values = polynomials.vandermonde(offsets, 2) @ family * present[..., None]
            _, misfits, levels = np.linalg.svd(values, full_matrices=False)
            good = (
                (misfits[:, -1] < noise) & (misfits[:, -2] > _UNIQUE) & (present.sum(axis=1) >= family.shape[1] + spare)
            )
            self._levels[which[good]] = levels[good, -1] @ family.T

    def project(self, which: Array, points: Array) -> Feet:
        dim, levels, scales = points.shape[1], self._levels[which], self._scales[which, None]
        offsets = (points - self._middles[which]) / scales
        for _ in range(_NEWTON):
            monomials = polynomials.vandermonde(offsets, 2)
            slopes = np.column_stack(
                [(monomials[:, : len(own)] @ own * levels).sum(axis=1) for own in polynomials.differentiation(dim, 2)]
            )
            offsets -= slopes * ((monomials * levels).sum(axis=1) / (slopes**2).sum(axis=1).clip(1e-300))[:, None]
        return Feet(self._middles[which] + scales * offsets, unit(slopes), np.zeros(len(which)))


class Outline:
    """Over the facets of one body."""

    def __init__(self, mesh: Triangulation) -> None:
        degree = _DEGREE[mesh.points.shape[1]]
        self._first, self._second = surface_of(mesh, degree, False), surface_of(mesh, degree - 1)
        self._quadrics = _Quadrics(mesh, self._second)

    def project(self, which: Array, points: Array) -> Feet:
        """Each point onto the surface over its facet. A first fit that was not plausible gives way to the second."""
        first, second = (_project(surface, which, points) for surface in (self._first, self._second))
        doubts = np.abs(((first.points - second.points) * second.normals).sum(axis=1))
        is_first = (self._first.is_curved(which) & self._second.is_curved(which))[:, None]
        feet, normals = (np.where(is_first, one, other) for one, other in zip(first[:2], second[:2], strict=True))
        rows = np.flatnonzero(self._quadrics.is_one[which])
        exact = self._quadrics.project(which[rows], feet[rows])
        reach = np.where(self._second.is_curved(which[rows]), _AGREES, 1 + _AGREES)  # a fit may have been given up
        good = np.linalg.norm(exact.points - second.points[rows], axis=1) < reach * self._second.sags[which[rows]]
        feet[rows[good]], normals[rows[good]], doubts[rows[good]] = (part[good] for part in exact)
        return Feet(feet, normals, doubts)


def meeting_steps(points: Array, owners: Array, feet: Feet) -> Array:
    """For each point, the shortest step to all the tangent planes at the feet that it ``owns``: to an edge, if two."""
    count, dim = points.shape
    gaps = ((feet.points - points[owners]) * feet.normals).sum(axis=1, keepdims=True)
    products = sum_by(owners, (feet.normals[:, :, None] * feet.normals[:, None]).reshape(-1, dim * dim), count)
    inverses = np.linalg.pinv(products.reshape(-1, dim, dim), _CREASE / 4, hermitian=True)
    return np.asarray((inverses @ sum_by(owners, gaps * feet.normals, count)[..., None])[..., 0])
