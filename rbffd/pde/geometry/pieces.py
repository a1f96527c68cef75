"""The true domain and its boundary, cut into pieces with quadrature points.

The domain is the simplices, plus the slivers between the curved facets and the true boundary. A sliver belongs to the
simplex of its facet. Its hat functions are constant from the facet outwards, and in a hole its volume is negative.
"""

from typing import NamedTuple

import numpy as np

from ...basis import polynomials
from ...basis.quadrature import Rule, simplex_rule
from ...nodes.groups import facets_of_faces
from ...nodes.sides import unit
from ...nodes.triangulation import Facets, cofactors, shapes
from ...validation import Array
from .surface import EDGES, BoundaryQuadrature, Lifted, Surface, edge_pairs

_BLUNT = 0.2
"""Faces that meet at a smaller sine than this have next to no strip, and its width would be ill-determined."""

_STRIP_DEGREE = 2
"""A strip is h² wide, so with a rule of this degree its integrals err by h⁵."""


class Pieces(NamedTuple):
    """Q quadrature points in each of P pieces, which belong to the simplices ``cells``.

    An axis has the length 1 where all pieces, or all points of a piece, have the same.

    Attributes
    ----------
    points, hats, weights
        (P, Q, d), (P, Q, d + 1) and (P, Q): the points, the hat functions of the simplex there, and the weights.
    vectors, factors
        (P, Q, d + 1, d) and (P, Q). Their product multiplies A grad u in the row of each vertex. In a volume it is the
        gradient of the vertex's hat function φ, times the weight; on the boundary it is -φ n, times the area.
    added
        (P, Q, d + 1): what a strong flow adds to the hat functions as test functions. The ``vectors`` include it.
    """

    cells: Array
    points: Array
    hats: Array
    weights: Array
    vectors: Array
    factors: Array = np.ones((1, 1))
    added: Array = np.zeros((1, 1, 1))

    @property
    def tests(self) -> Array:
        return self.hats if self.added.size == 1 else self.hats + self.added

    def take(self, which: Array) -> "Pieces":
        return Pieces(*(part[which] if len(part) == len(self.cells) else part for part in self))

    def tested(self, values: Array | float) -> Array:
        """Integrate (P, Q) values against each test function. The result is (P, d + 1)."""
        weighted, tests = self.weights * values, self.tests
        return np.asarray(weighted @ tests[0] if len(tests) == 1 else (weighted[:, None] @ tests)[:, 0])


def in_simplices(corners: Array, cells: Array, rule: Rule) -> Pieces:
    """Return the simplices with these (C, d + 1, d) vertices as pieces."""
    volumes, slopes = shapes(corners)
    weights = volumes[:, None] * rule.weights
    return Pieces(cells, rule.points @ corners, rule.points[None], weights, slopes[:, None], weights)


def _in_simplex(facets: Facets, hats: Array) -> Array:
    """Turn barycentric points of facets, (Q, d) or (P, Q, d), into the (P, Q, d + 1) ones of their simplices."""
    return np.asarray(hats @ np.eye(hats.shape[-1] + 1)[facets.corners])


def _through_sliver(points: Array, facets: Facets, lifted: Lifted, height: float) -> tuple[Array, Array, Array]:
    """Return, at this share of the way up: the points, the element of volume, and that times the hats' gradients."""
    edges, steps = (points[facets.nodes[:, 1:]] - points[facets.nodes[:, :1]])[:, None], lifted.steps[:, :, None]
    outward = np.sign(np.linalg.det(np.concatenate([edges, facets.normals[:, None, None]], axis=2)))
    jacobians = np.concatenate([edges + height * (lifted.tangents - edges), steps], axis=2)
    across = outward[..., None, None] * cofactors(jacobians)
    slopes = np.concatenate([-across[:, :, :-1].sum(axis=2, keepdims=True), across[:, :, :-1]], axis=2)
    return lifted.points - (1 - height) * lifted.steps, (across[:, :, -1] * lifted.steps).sum(axis=2), slopes


def slivers_over(nodes: Array, facets: Facets, rule: Rule, lifted: Lifted, degree: int) -> Pieces:
    """Return the slivers from some facets, on the (N, d) ``nodes``, to where the points of a rule are ``lifted``."""
    dim = nodes.shape[1]
    upward = simplex_rule(1, degree // 3 if dim == 3 else degree)
    layers = [_through_sliver(nodes, facets, lifted, height) for height in upward.points[:, 1]]
    points, volumes, slopes = (np.concatenate(parts, axis=1) for parts in zip(*layers, strict=True))
    weights = np.kron(upward.weights, rule.weights) / (dim - 1)  # the area of the triangle of reference is 1/2
    vectors = np.eye(dim + 1)[facets.corners].mT[:, None] @ (weights[:, None, None] * slopes)
    hats = _in_simplex(facets, np.tile(rule.points, (len(layers), 1)))
    return Pieces(facets.cells, points, hats, volumes * weights, vectors)


def in_slivers(quadrature: BoundaryQuadrature) -> list[Pieces]:
    """Return the slivers over the curved facets of a quadrature, as a list that is empty if all facets are flat."""
    if not (curved := quadrature.surface.is_curved(quadrature.which)).any():
        return []
    surface, _, facets, rule, lifted, *_ = quadrature.take(curved)
    return [slivers_over(surface.points, facets, rule, lifted, surface.degree)]


def on_open_edges(surface: Surface, among: Array, closed: Array) -> list[Pieces]:
    """Return the walls in which the slivers of some triangles end, as at a sharp edge. Heat leaves through those.

    An edge of one of the cells with the nodes ``closed`` has no wall.
    """
    (which, opposite), rule = surface.open_edges(among), simplex_rule(1, surface.degree + 1)
    ends = surface.facets.nodes[which[:, None], np.array(EDGES)[opposite]]
    if not (is_open := ~facets_of_faces(ends, closed, len(surface.points))).any():
        return []
    facets, opposite = surface.facets.take(which[is_open]), opposite[is_open]
    hats = rule.points @ np.eye(3)[np.array(EDGES)[opposite]]
    points, _, slopes = _through_sliver(surface.points, facets, surface.lift(which[is_open], hats), 0.5)
    # The hat function of the opposite vertex rises straight away from the wall.
    inward, hats = slopes[np.arange(len(opposite)), :, opposite], _in_simplex(facets, hats)
    vectors = (rule.weights[:, None] * hats)[..., None] * inward[:, :, None]
    return [Pieces(facets.cells, points, hats, np.zeros(points.shape[:2]), vectors)]


def on_boundary(quadrature: BoundaryQuadrature) -> Pieces:
    """Return the true boundary as pieces. Their weights are those of the flat facets."""
    (_, which, facets, rule, lifted, *_), weights = quadrature, quadrature.flat_weights
    hats = _in_simplex(facets, quadrature.in_facets(np.arange(len(which)), rule.points))
    vectors = -hats[..., None] * lifted.normals[:, :, None]
    return Pieces(facets.cells, lifted.points, hats, weights, vectors, weights * lifted.stretch)


def with_strips(quadrature: BoundaryQuadrature) -> BoundaryQuadrature:
    """Stretch a quadrature in 3D so that it reaches up to the curved edges between its facets.

    The facets end at the chords of such an edge, so a face lacks a strip there, as a polygon lacks of a disk.
    """
    surface, which, own_facets, rule, lifted, *_ = quadrature
    if surface.points.shape[1] != 3 or not (is_curved := surface.is_curved(which)).any():
        return quadrature
    pairs = edge_pairs(own_facets.nodes)
    sides = np.sort(own_facets.sides[:, EDGES], axis=2).reshape(-1, 2)[pairs]
    if not (pairs := pairs[(sides[:, 0] != sides[:, 1]).any(axis=1) & is_curved[pairs // 3].any(axis=1)]).size:
        return quadrature
    line, (rows, opposite) = simplex_rule(1, 2 * _STRIP_DEGREE + 1), np.divmod(pairs, 3)
    facets, ends = which[rows], np.array(EDGES)[opposite]
    nodes = surface.facets.nodes[facets[..., None], ends]
    hats = line.points @ np.eye(3)[np.take_along_axis(ends, np.argsort(nodes, axis=2), axis=2)]
    chords = np.diff(surface.points[nodes[:, 0]], axis=1)
    faces = [surface.lift(facets[:, side], hats[:, side]) for side in (0, 1)]
    to_points = np.linalg.pinv(polynomials.vandermonde(rule.points[:, 1:], _STRIP_DEGREE))
    stretch = lifted.stretch.copy()
    for side, (own, other) in enumerate([faces, faces[::-1]]):
        outward = unit(np.cross(chords, own.normals))
        from_apex = own.points - surface.corners[facets[:, side], opposite[:, side], None]
        outward *= np.sign(np.einsum("eqa,eqa->eq", outward, from_apex))[..., None]
        sines = np.einsum("eqa,eqa->eq", outward, other.normals)
        gaps = np.einsum("eqa,eqa->eq", other.points - own.points, other.normals)
        areas = np.divide(gaps, sines, out=0 * gaps, where=np.abs(sines) > _BLUNT) * line.weights
        areas *= np.linalg.norm(chords, axis=2) / surface.facets.areas[facets[:, side], None]
        moments = np.einsum("eq,eqm->em", areas, polynomials.vandermonde(hats[:, side, :, 1:], _STRIP_DEGREE))
        np.add.at(stretch, rows[:, side], moments @ to_points / rule.weights)
    return quadrature._replace(lifted=lifted._replace(stretch=stretch))
