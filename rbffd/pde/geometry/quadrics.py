"""The quadrics that the nodes round a facet lie on. Most parts are made of circles, cylinders, cones and spheres."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...basis import polynomials
from ...nodes.graphs import rings_round
from ...nodes.sides import Sides, unit
from ...spatial.precision import rounding
from ...validation import Array

NEWTON_STEPS = 4
"""From within a facet's sag of a surface, so many steps reach it to rounding."""

_UNIQUE = 1e-4
"""Nodes tell a quadric if no second one fits them this well. Two rings of a cylinder lie on a pair of planes too."""

_TANGENT = 1e-5
"""A short arc is taken for a fillet if it runs into the side beyond its end within this sine."""


class Quadrics(NamedTuple):
    """For F facets, the zeros of quadratics in (x - middle) / scale. The ``levels`` are their coefficients, or 0."""

    middles: Array
    scales: Array
    levels: Array

    def take(self, which: Array) -> "Quadrics":
        return Quadrics(*(part[which] for part in self))

    def reach(self, points: Array, directions: Array | None = None) -> tuple[Array, Array]:
        """Move (F, Q, d) points onto the quadrics, along these directions or else straight. Also returns normals."""
        offsets, levels = (points - self.middles[:, None]) / self.scales[:, None, None], self.levels[..., None]
        of_slopes = np.concatenate([own @ levels for own in polynomials.differentiation(points.shape[2], 2)], axis=2)
        for _ in range(NEWTON_STEPS):
            monomials = polynomials.vandermonde(offsets, 2)
            slopes = monomials[..., : of_slopes.shape[1]] @ of_slopes
            way = slopes if directions is None else directions
            rates = (way * slopes).sum(axis=2, keepdims=True)
            offsets = offsets - way * np.divide(monomials @ levels, rates, out=0 * rates, where=np.abs(rates) > 1e-12)
        return self.middles[:, None] + self.scales[:, None, None] * offsets, unit(slopes)


@cache
def _spheres(dim: int) -> Array:
    """Return the coefficients of 1, of each coordinate and of |x|², as columns."""
    powers = polynomials.exponents(dim, 2)
    return np.column_stack([np.eye(len(powers))[:, powers.sum(axis=1) < 2], powers.max(axis=1) == 2])


def fit_quadrics(found: Quadrics, points: Array, sides: Sides, facets: Array, which: Array) -> Quadrics:
    """Fill in the levels for some of the (F, d) ``facets``, whose vertices are sides. A sphere is tried first."""
    dim, spheres = points.shape[1], _spheres(points.shape[1])
    noise = 1e-10 + 30 * rounding(points) / found.scales

    def fit(rows: Array, near: Array, family: Array, least: int) -> None:
        near = np.pad(near, [(0, 0), (0, max(family.shape[1] - near.shape[1], 0))], constant_values=-1)
        offsets = (points[sides.nodes[near]] - found.middles[rows, None]) / found.scales[rows, None, None]
        values = polynomials.vandermonde(offsets, 2) @ family * (near >= 0)[..., None]
        _, misfits, levels = np.linalg.svd(values, full_matrices=False)
        good = (misfits[:, -1] < noise[rows]) & (misfits[:, -2] > _UNIQUE) & ((near >= 0).sum(axis=1) >= least)
        found.levels[rows[good]] = levels[good, -1] @ family.T

    rows = np.arange(len(which))
    for family, rings in (spheres, 1), (spheres, 2), (np.eye(len(spheres)), 2 + (dim == 2)):
        # This takes two nodes more than determine one of the family, since symmetry alone puts one more on it.
        fit(rows, rings_round(facets[which[rows]], facets, len(sides.nodes), rings), family, family.shape[1] + 1)
        if not (rows := rows[~found.levels[rows].any(axis=1)]).size:
            return found
    if dim == 2:  # any three nodes lie on a circle, which is the true one if it is tangent to the next side
        fit(rows, near := rings_round(facets[which[rows]], facets, len(sides.nodes), 2), spheres, 3)
        normals = found.take(rows).reach(points[sides.nodes[near]])[1]
        others = sides.of_nodes(sides.nodes[near.ravel()]).reshape(*near.shape, -1)
        sines = np.abs((sides.normals[others] * normals[:, :, None, ::-1] * [1, -1]).sum(axis=3))
        is_tangent = (sines < _TANGENT) & (others != near[..., None]) & (near >= 0)[..., None]
        found.levels[rows[~is_tangent.any(axis=(1, 2))]] = 0.0
    return found
