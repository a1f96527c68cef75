"""Formulas with the polynomials of the surrounding space, as in the paper."""

import numpy as np

from ..basis import polynomials
from ..basis.operators import Functionals
from ..validation import Array


def ambient_size(dim: int, degree: int) -> int:
    """Twice the polynomials that a quadric tells apart, and more than there are monomials."""
    return max(2 * (degree + 1) ** 2 if dim == 3 else 0, polynomials.count(dim, degree) + 2 * dim)


def tangential_gradient(normals: Array) -> Functionals:
    """(I - ννᵀ) ∇."""
    dim = normals.shape[1]
    return Functionals(np.eye(dim, dtype=np.int64), np.eye(dim)[..., None] - normals.T[:, None] * normals.T)


def laplace_beltrami(normals: Array, curvature: Array) -> Functionals:
    """Δ - ν · Hess ν - κ ν · ∇."""
    dim = normals.shape[1]
    orders, coefficients = polynomials.exponents(dim, 2)[1:], list(-curvature * normals.T)
    for order in orders[dim:]:
        i, j = np.repeat(np.arange(dim), order)
        coefficients.append(1 - normals[:, i] ** 2 if i == j else -2 * normals[:, i] * normals[:, j])
    return Functionals(orders, np.array([coefficients]))
