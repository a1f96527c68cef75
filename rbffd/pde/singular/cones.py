"""The singular functions R^λ Φ at a vertex of a solid, where edges meet.

Φ is an eigenfunction of the Laplacian on the piece of sphere that the solid fills round the vertex, and λ (λ + 1) its
eigenvalue. It has no closed form, so it comes from linear elements on the vertex's own tetrahedra, subdivided.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...basis.operators import Functionals
from ...basis.quadrature import simplex_rule
from ...nodes.sides import tangent_frames, unit
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..data.coefficients import Coefficients
from ..data.elements import assembled, element_matrices, integrands
from ..geometry.pieces import in_simplices
from .exponents import WHOLE

_STEPS = 16
"""Each side of a triangle on the sphere is cut into so many. Then Φ errs by less than the rows do on edges."""

_SLOTS, _GREATEST = 3, 1.3
"""The most functions of a vertex, and their greatest exponent."""

_ON_FACE, _OUTSIDE = 1e-6, 1e-3
"""Barycentric coordinates: up to the first a point is on a face, and below minus the second it is outside the cone."""


@cache
def _subdivision() -> tuple[Array, Array, Array]:
    """Subdivide a triangle. Returns (P, 3) barycentric points, their numbers by steps, and the small triangles."""
    i, j = np.indices((_STEPS + 1, _STEPS + 1))
    inside, numbers = i + j <= _STEPS, np.zeros((_STEPS + 2, _STEPS + 2), int)
    numbers[:-1, :-1][inside] = np.arange(inside.sum())
    upright = np.stack([numbers[i, j], numbers[i + 1, j], numbers[i, j + 1]], axis=2)[i + j < _STEPS]
    inverted = np.stack([numbers[i + 1, j], numbers[i + 1, j + 1], numbers[i, j + 1]], axis=2)[i + j < _STEPS - 1]
    return np.stack([i, j, _STEPS - i - j], axis=2)[inside] / _STEPS, numbers, np.vstack([upright, inverted])


def _modes(points: Array, triangles: Array, fixed: Array) -> tuple[Array, Array]:
    """Return the least exponents λ, and their Φ at the ``points`` of a mesh on the sphere."""
    from scipy.sparse.linalg import eigsh

    corners, free = points[triangles], np.flatnonzero(~fixed)
    edges = corners[:, 1:] - corners[:, :1]
    planes = tangent_frames(unit(np.cross(edges[:, 0], edges[:, 1])))[:, :2]
    pieces, one = in_simplices(corners @ planes.mT, np.arange(len(corners)), simplex_rule(2, 2)), np.ones((1, 1))
    forms = integrands(pieces, Coefficients(one[None, None])), integrands(pieces, Coefficients(reaction=one))
    elements = (element_matrices(pieces, own, pieces.vectors[:, 0]) for own in forms)
    stiffness, mass = (assembled(own, triangles, len(points))[free][:, free] for own in elements)
    start = np.random.default_rng(0).random(len(free))
    values, vectors = eigsh(stiffness, _SLOTS + 2, mass, sigma=-0.1, v0=start, tol=1e-9)
    modes = np.zeros((len(points), len(values)))
    modes[free] = vectors
    return np.sqrt(0.25 + values) - 0.5, modes


class Cone(NamedTuple):
    """The T tetrahedra round a vertex.

    Attributes
    ----------
    to_rays
        (T, 3, 3): from an offset to its coordinates along each one's edges.
    has_flux
        (T, 3): whether the face on which a coordinate is 0 has a flux condition.
    exponents, modes
        (K,) and (T, P, K): λ, and Φ at the points of the subdivision; 0 in a slot that is not used.
    """

    to_rays: Array
    has_flux: Array
    exponents: Array
    modes: Array

    @classmethod
    def at(cls, vertex: int, mesh: Triangulation, fixed_facets: Array) -> "Cone":
        cells = mesh.cells_round(np.array([vertex]))
        ends = mesh.simplices[cells][mesh.simplices[cells] != vertex].reshape(-1, 3)
        rays = unit(mesh.points[ends] - mesh.points[vertex])
        solid = np.abs(np.linalg.det(rays)) > _ON_FACE
        cells, ends, rays, (hats, _, triangles) = cells[solid], ends[solid], rays[solid], _subdivision()
        has_flux, fixed = np.zeros((2, len(cells), 3), bool)
        for facet in np.flatnonzero((mesh.facets.nodes == vertex).any(axis=1)):
            opposite = (cells == mesh.facets.cells[facet])[:, None] & ~np.isin(ends, mesh.facets.nodes[facet])
            (fixed if fixed_facets[facet] else has_flux)[opposite] = True

        # A point is named by its steps along the ends that it lies between, so the faces of a crack stay apart.
        steps = (_STEPS * hats).round().astype(np.int64)
        names = np.sort((steps > 0) * (ends[:, None].astype(np.int64) * (_STEPS + 1) + steps), axis=2).reshape(-1, 3)
        _, first, numbers = np.unique(names, axis=0, return_index=True, return_inverse=True)
        numbers, is_fixed = numbers.reshape(len(cells), -1), np.zeros(len(first), bool)
        is_fixed[numbers[(fixed[:, None] & (steps == 0)).any(axis=2)]] = True
        on_sphere = unit(hats @ rays).reshape(-1, 3)[first]
        exponents, modes = _modes(on_sphere, numbers[:, triangles].reshape(-1, 3), is_fixed)
        usable = (exponents < _GREATEST) & (np.abs(exponents - exponents.round()) > WHOLE)
        slots = np.argsort(~usable, kind="stable")[:_SLOTS]
        return cls(np.linalg.inv(rays), has_flux, exponents[slots], (modes * usable)[:, slots][numbers])

    def locate(self, offsets: Array) -> tuple[Array, Array]:
        """Return the tetrahedron in whose direction each of (M, 3) offsets lies, and its (M, 3) coordinates there."""
        coordinates = offsets @ self.to_rays
        cells = np.minimum(np.minimum(coordinates[..., 0], coordinates[..., 1]), coordinates[..., 2]).argmax(axis=0)
        return cells, coordinates[cells, np.arange(len(offsets))]

    def evaluate(self, offsets: Array) -> Array:
        """Return the functions and their gradients, as (4, M, K). At the vertex, 0 stands for infinity too."""
        (cells, coordinates), numbers = self.locate(offsets), _subdivision()[1]
        sums, maps = coordinates.clip(0).sum(axis=1, keepdims=True).clip(1e-300), self.to_rays[cells]
        hats = coordinates.clip(0) / sums
        whole, (f, g) = np.divmod((1 - 1e-12) * _STEPS * hats[:, :2].T, 1)
        (i, j), inverted = whole.astype(int), 1 * (f + g > 1)
        corners = (inverted, inverted), (1 - inverted, inverted), (inverted, 1 - inverted)
        base, across_f, across_g = (self.modes[cells, numbers[i + a, j + b]] for a, b in corners)
        rises = (1 - 2 * inverted)[:, None, None] * (np.stack([across_f, across_g], axis=1) - base[:, None])
        modes = base + np.einsum("mb,mbk->mk", np.column_stack([f, g]) - inverted[:, None], rises)

        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        powers, inverse = radii ** self.exponents.clip(WHOLE), np.divide(1, radii, out=0 * radii, where=radii > 0)
        hat_slopes = (maps[..., :2] - maps.sum(axis=2, keepdims=True) * hats[:, None, :2]) * (radii / sums)[..., None]
        radial = (offsets * inverse)[..., None] * (self.exponents * modes)[:, None]
        slopes = (radial + _STEPS * hat_slopes @ rises) * (powers * inverse)[:, None]
        # Linear elements meet a flux condition only on average.
        normals = unit(np.einsum("mab,mb->ma", maps, self.has_flux[cells] & (hats < _ON_FACE)))
        slopes -= normals[..., None] * (normals[:, None] @ slopes)
        return np.concatenate([(powers * modes)[None], slopes.swapaxes(0, 1)])


@dataclass(frozen=True)
class ConeFunctions:
    """The singular functions of S vertices, with the members of ``Functions``. Offsets count in ``spacings``."""

    origins: Array
    spacings: Array
    cones: list[Cone]

    @property
    def exponents(self) -> Array:
        return np.array([cone.exponents for cone in self.cones])

    def _by_cone(self, places: Array, points: Array) -> Iterator[tuple[int, Array, Array]]:
        for place in np.unique(places):
            own = np.flatnonzero(places == place)
            yield place, own, (points[own] - self.origins[place]) / self.spacings[place]

    def logarithms(self, places: Array, points: Array, inner: Array) -> Array:
        """Return log R for M points, with the imaginary part NaN outside the cone, where there are no functions."""
        result = np.zeros(len(places), complex)
        for place, own, offsets in self._by_cone(places, points):
            radii = np.linalg.norm(offsets, axis=1)
            outside = self.cones[place].locate(offsets)[1].min(axis=1) < -_OUTSIDE * radii
            result.real[own] = np.log(radii, out=np.full(len(own), -np.inf), where=radii > _ON_FACE)
            result.imag[own[outside]] = np.nan
        return result

    def derivatives(self, places: Array, points: Array, logarithms: Array, orders: Array) -> Array:
        """Return the (T, M, K) derivatives. Second ones count as 0, which is right if they make up the Laplacian."""
        result, totals = np.zeros((len(orders), len(places), _SLOTS)), orders.sum(axis=1)
        for place, own, offsets in self._by_cone(places, points):
            evaluated = self.cones[place].evaluate(offsets)
            for term in np.flatnonzero(totals < 2):
                result[term, own] = evaluated[orders[term] @ [1, 2, 3]] / self.spacings[place] ** totals[term]
        return result

    def are_seen(self, places: Array, functionals: Functionals) -> Array:
        return np.ones(len(places), bool)

    def values(self, places: Array, points: Array, logarithms: Array) -> Array:
        return np.asarray(self.derivatives(places, points, logarithms, np.zeros((1, 3), int))[0])
