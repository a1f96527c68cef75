"""The pieces of the domain and of its boundary as quadrature points, and the rows' integrands there.

The domain is the simplices, plus the slivers between curved facets and the true boundary. A sliver belongs to the
simplex of its facet. Its hat functions are constant from the facet outwards, and its volume is negative in a hole.
"""

from typing import NamedTuple

import numpy as np

from ....basis.quadrature import Rule, simplex_rule
from ....nodes.triangulation import Triangulation, cofactors, shapes
from ....stencils.integrals import Integrals
from ....validation import Array
from .form import Coefficients
from .surface import Lifted, Surface

_DEEPEST = 0.5
"""A sliver that cuts deeper than this share of its simplex's height has no mass, lest a node's be negative."""


class Pieces(NamedTuple):
    """Q quadrature points in each of P pieces, which belong to the simplices ``cells``.

    Attributes
    ----------
    points
        (P, Q, d).
    hats
        (P, Q, d + 1): the hat functions of the simplex's vertices. Where all pieces have the same, P is 1.
    weights
        (P, Q).
    vectors
        (P, Q, d + 1, d): what A grad u is multiplied by, weight included. In a volume, the hat functions' gradients.
    """

    cells: Array
    points: Array
    hats: Array
    weights: Array
    vectors: Array

    def take(self, which: Array) -> "Pieces":
        return Pieces(*(part if len(part) != len(self.cells) else part[which] for part in self))

    def tested(self, values: Array | float) -> Array:
        """(P, d + 1): the integrals of (P, Q) values against the hat functions."""
        return np.asarray(((self.weights * values)[:, None] @ self.hats)[:, 0])


def in_simplices(mesh: Triangulation, cells: Array, rule: Rule) -> Pieces:
    corners = mesh.points[mesh.simplices[cells]]
    volumes, slopes = shapes(corners)
    weights = volumes[:, None] * rule.weights
    return Pieces(cells, rule.points @ corners, rule.points[None], weights, weights[..., None, None] * slopes[:, None])


def _in_simplex(surface: Surface, which: Array, hats: Array) -> Array:
    """From (Q, d) or (P, Q, d) barycentric points of facets to (P, Q, d + 1) of their simplices."""
    return np.asarray(hats @ np.eye(hats.shape[-1] + 1)[surface.facets.corners[which]])


def _through_sliver(surface: Surface, which: Array, lifted: Lifted, height: float) -> tuple[Array, Array, Array]:
    """At this share of the way up: the points, the volume element, and that times the facet's hats' gradients."""
    edges, steps = surface.edges[which, None], lifted.steps[:, :, None]
    outward = np.sign(np.linalg.det(np.concatenate([edges, surface.facets.normals[which, None, None]], axis=2)))
    across = outward[..., None, None] * cofactors(
        np.concatenate([edges + height * (lifted.tangents - edges), steps], 2)
    )
    slopes = np.concatenate([-across[:, :, :-1].sum(axis=2, keepdims=True), across[:, :, :-1]], axis=2)
    return lifted.points - (1 - height) * lifted.steps, (across[:, :, -1] * lifted.steps).sum(axis=2), slopes


def in_slivers(
    mesh: Triangulation, surface: Surface, lifted: Lifted, rule: Rule, degree: int, deepest: float = _DEEPEST
) -> Pieces:
    """From the ``lifted`` points of the rule on all facets."""
    which, dim = np.flatnonzero(surface.curved), surface.points.shape[1]
    facets, lifted, upward = (
        surface.facets.take(which),
        lifted.take(which),
        simplex_rule(1, degree // 3 if dim == 3 else degree),
    )
    layers = [_through_sliver(surface, which, lifted, height) for height in upward.points[:, 1]]
    points, volumes, slopes = (np.concatenate(parts, axis=1) for parts in zip(*layers, strict=True))
    weights = np.kron(upward.weights, rule.weights) / (dim - 1)  # the area of the triangle of reference is 1/2
    depths = -np.einsum("pqa,pa->pq", lifted.steps, facets.normals).min(axis=1, initial=0)
    shallow = depths <= deepest * dim * mesh.volumes(facets.cells) / facets.areas
    vectors = np.eye(dim + 1)[facets.corners].mT[:, None] @ (weights[:, None, None] * slopes)
    hats = _in_simplex(surface, which, np.tile(rule.points, (len(layers), 1)))
    return Pieces(facets.cells, points, hats, shallow[:, None] * volumes * weights, vectors)


def on_rims(surface: Surface, degree: int) -> Pieces:
    """Where the slivers end, as at a sharp edge, heat leaves them sideways: -φ n · A grad u."""
    (which, opposite), rule = surface.rims(), simplex_rule(1, degree + 1)
    hats = rule.points @ np.eye(3)[(opposite[:, None] + [1, 2]) % 3]
    points, _, slopes = _through_sliver(surface, which, surface.lift(which, hats), 0.5)
    # The hat function of the opposite vertex rises straight away from the rim.
    inward, hats = slopes[np.arange(len(which)), :, opposite], _in_simplex(surface, which, hats)
    vectors = (rule.weights[:, None] * hats)[..., None] * inward[:, :, None]
    return Pieces(surface.facets.cells[which], points, hats, np.zeros(points.shape[:2]), vectors)


def on_boundary(surface: Surface, lifted: Lifted, rule: Rule) -> Pieces:
    """On the true boundary. The weights are those of the facets, and the vectors are -φ n."""
    hats, weights = (
        _in_simplex(surface, np.arange(len(lifted.points)), rule.points),
        surface.facets.areas[:, None] * rule.weights,
    )
    vectors = -((weights * lifted.stretch)[..., None] * hats)[..., None] * lifted.normals[:, :, None]
    return Pieces(surface.facets.cells, lifted.points, hats, weights, vectors)


def integrals(mesh: Triangulation, pieces: Pieces, coefficients: Coefficients) -> Integrals:
    """Σ vectors · A grad u + weights φ (b · grad u + c u). Each vertex's interpolant takes an equal share."""
    nodes, (diffusion, drift, reaction) = mesh.simplices[pieces.cells], coefficients
    tested, share = pieces.weights[..., None] * pieces.hats, 1 / nodes.shape[1]
    if diffusion.shape[:2] == (1, 1):  # one product of matrices is much faster than many
        slopes = (pieces.vectors.reshape(-1, nodes.shape[1] - 1) @ (share * diffusion[0, 0])).reshape(
            pieces.vectors.shape
        )
    else:
        slopes = pieces.vectors @ (share * diffusion)
    if drift.any():
        slopes += share * tested[..., None] * drift[:, :, None]
    values = (share * reaction[..., None] * tested).mT
    linear = values @ pieces.hats + np.einsum("pqka->pka", slopes) @ shapes(mesh.points[nodes]).slopes.mT
    return Integrals.of(nodes, pieces.points, values, slopes.swapaxes(1, 2), linear)
