"""The integrands of the weak form on some pieces, and the matrices of linear finite elements."""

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


def integrands(pieces: Pieces, coefficients: Coefficients) -> Integrands:
    """Return grad φ · (A grad u + β u) + φ (b · grad u + c u) times the weights, for the pieces' test functions φ."""
    (diffusion, drift, reaction, carried), tests, vectors = coefficients, pieces.tests, pieces.vectors
    # With the points along the last axis, NumPy's inner loops are long, and the engine's lanes are a plain copy away.
    factors = np.broadcast_to(pieces.factors, pieces.weights.shape)
    if coefficients.is_isotropic:
        slopes = np.moveaxis(vectors, 1, 3) * (factors * diffusion[..., 0, 0])[:, None, None]
    else:
        slopes = np.moveaxis(vectors @ diffusion, 1, 3) * factors[:, None, None]
    values = ((vectors @ carried[..., None])[..., 0] * factors[..., None]).mT if carried.any() else None
    if not (drift.any() or reaction.any()):
        return Integrands(values, slopes)
    tested = tests.mT * pieces.weights[:, None]
    if drift.any():
        slopes = slopes + tested[:, :, None] * drift.mT[:, None]
    if reaction.any():
        values = tested * reaction[:, None] + (0.0 if values is None else values)
    return Integrands(values, slopes)


def element_matrices(pieces: Pieces, found: Integrands, gradients: Array) -> Array:
    """Apply integrands to the hat functions with these (P, d + 1, d) ``gradients``. The result is (P, B, d + 1)."""
    matrices = (found.slopes @ np.ones(found.slopes.shape[3])) @ gradients.mT
    return np.asarray(matrices if found.values is None else matrices + found.values @ pieces.hats)


def assembled(matrices: Array, tests: Array, size: int, trials: Array | None = None) -> csr_array:
    """Add up (P, B, B) element matrices into a square matrix, given the (P, B) numbers of their functions."""
    rows, columns = tests.astype(np.int32), (tests if trials is None else trials).astype(np.int32)
    places = np.repeat(rows, columns.shape[1], axis=1).ravel(), np.tile(columns, rows.shape[1]).ravel()
    return csr_array((matrices.ravel(), places), shape=(size, size))
