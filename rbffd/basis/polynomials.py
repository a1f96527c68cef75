"""Monomials in any dimension, ordered by total degree."""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ..errors import InputError
from ..validation import Array

MAX_MONOMIALS = 1000


def count(dim: int, degree: int) -> int:
    """The dimension of the polynomials of at most this total degree; none for degree -1."""
    return math.comb(dim + degree, dim)


@cache
def exponents(dim: int, degree: int) -> Array:
    """The (m, dim) exponents: 1, x, y, x², xy, y², ..."""
    if count(dim, degree) > MAX_MONOMIALS:
        raise InputError(
            f"Degree {degree} in {dim} dimensions has more than {MAX_MONOMIALS} monomials, which is "
            "the limit. Lower the degree."
        )
    rows = [
        np.bincount(np.array(axes, dtype=int), minlength=dim)
        for total in range(degree + 1)
        for axes in combinations_with_replacement(range(dim), total)
    ]
    table = np.array(rows, dtype=np.int64).reshape(-1, dim)
    table.flags.writeable = False
    return table


@cache
def recurrence(dim: int, degree: int) -> Array:
    """Rows (parent, axis): each monomial but the first is its parent times one coordinate."""
    powers = exponents(dim, degree)
    position = {tuple(row): j for j, row in enumerate(powers)}
    table = np.zeros((len(powers), 2), dtype=np.int64)
    for j in range(1, len(powers)):
        axis = np.flatnonzero(powers[j])[-1]
        table[j] = position[tuple(powers[j] - (np.arange(dim) == axis))], axis
    table.flags.writeable = False
    return table


def vandermonde(points: Array, degree: int) -> Array:
    """The monomials at (..., d) points: the paper's P_X."""
    steps = recurrence(points.shape[-1], degree)
    values = np.ones((len(steps), *points.shape[:-1]))
    for j in range(1, len(steps)):
        np.multiply(values[steps[j, 0]], points[..., steps[j, 1]], out=values[j, ...])
    return np.moveaxis(values, 0, -1)


def derivative(points: Array, degree: int, order: Array) -> Array:
    """The partial derivative ``order`` of the monomials at (..., d) points."""
    if not order.any():
        return vandermonde(points, degree)
    powers = exponents(points.shape[-1], degree)
    factors = [math.prod(map(math.perm, row, order)) for row in powers]
    return np.array(factors, dtype=float) * (points[..., None, :] ** np.maximum(powers - order, 0)).prod(-1)


@cache
def differentiation(dim: int, degree: int) -> Array:
    """(dim, lower, m): for each axis, the matrix from a polynomial's coefficients to those of its derivative."""
    powers, lower = exponents(dim, degree), exponents(dim, degree - 1)
    steps = np.eye(dim, dtype=np.int64)
    table = np.array([(lower[:, None] + step == powers).all(axis=2) * (powers @ step) for step in steps], dtype=float)
    table.flags.writeable = False
    return table
