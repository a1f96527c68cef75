"""The integrands of the weak form on some pieces, and the matrices of linear and quadratic finite elements."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...validation import Array
from ..geometry.pieces import Pieces
from .coefficients import Coefficients

Part = tuple[Pieces, Coefficients]
"""Some pieces of the domain or of its boundary, with the coefficients at their points."""


class Integrands(NamedTuple):
    """What multiplies u and grad u at Q points of P pieces, for each of B test functions.

    ``values`` is (P, B, Q), or ``None`` if u itself does not occur. ``slopes`` is (P, B, d, Q).
    """

    values: Array | None
    slopes: Array


def hierarchical_basis(hats: Array) -> tuple[Array, Array]:
    """Return the hat functions and then the bubbles 4 λ_a λ_b of the edges, at (..., k) barycentric points λ.

    The results are the (..., B) values, and the (..., B, k) derivatives by the hat functions.
    """
    unit = np.eye(hats.shape[-1])
    first, second = np.array(list(combinations(range(len(unit)), 2)), int).reshape(-1, 2).T
    values = np.concatenate([hats, 4 * hats[..., first] * hats[..., second]], axis=-1)
    of_bubbles = 4 * (hats[..., first, None] * unit[second] + hats[..., second, None] * unit[first])
    return values, np.concatenate([np.broadcast_to(unit, (*hats.shape, len(unit))), of_bubbles], axis=-2)


def integrands(pieces: Pieces, coefficients: Coefficients, quadratic: bool = False) -> Integrands:
    """Return grad φ · A grad u + φ (b · grad u + c u) times the weights, for hat functions φ or ``quadratic`` ones."""
    (diffusion, drift, reaction), tests, vectors = coefficients, pieces.hats, pieces.vectors
    if quadratic:
        tests, by_hats = hierarchical_basis(pieces.hats)
        vectors = by_hats @ vectors
    # With the points along the last axis, NumPy's inner loops are long, and the engine's lanes are a plain copy away.
    factors = np.broadcast_to(pieces.factors, pieces.weights.shape)
    if coefficients.is_isotropic:
        slopes = np.moveaxis(vectors, 1, 3) * (factors * diffusion[..., 0, 0])[:, None, None]
    else:
        slopes = np.moveaxis(vectors @ diffusion, 1, 3) * factors[:, None, None]
    if not (drift.any() or reaction.any()):
        return Integrands(None, slopes)
    tested = tests.mT * pieces.weights[:, None]
    if drift.any():
        slopes += tested[:, :, None] * drift.mT[:, None]
    return Integrands(tested * reaction[:, None] if reaction.any() else None, slopes)


def element_matrices(pieces: Pieces, found: Integrands, gradients: Array, quadratic: bool = False) -> Array:
    """Apply integrands to the hat functions, whose (P, d + 1, d) ``gradients`` are given, or to ``quadratic`` ones.

    The result is (P, test functions, trial functions).
    """
    if quadratic:
        trials, by_hats = hierarchical_basis(pieces.hats)
        slopes = np.moveaxis(by_hats @ gradients[:, None], 1, 3).reshape(len(gradients), trials.shape[-1], -1)
        matrices = found.slopes.reshape(*found.slopes.shape[:2], -1) @ slopes.mT
    else:
        trials, matrices = pieces.hats, (found.slopes @ np.ones(found.slopes.shape[3])) @ gradients.mT
    return np.asarray(matrices if found.values is None else matrices + found.values @ trials)


def assembled(matrices: Array, numbers: Array, size: int) -> csr_array:
    """Add up (P, B, B) element matrices, whose basis functions have the (P, B) ``numbers``, into a square matrix."""
    places = np.repeat(numbers, numbers.shape[1], axis=1).ravel(), np.tile(numbers, numbers.shape[1]).ravel()
    return csr_array((matrices.ravel(), places), shape=(size, size))
