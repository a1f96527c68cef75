"""The polynomials of finite elements of any degree, on a simplex of any dimension.

Points are barycentric. Derivatives are by the coordinates along the edges from the first vertex.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

from ..validation import Array
from . import polynomials


class Tabulated(NamedTuple):
    """The (..., B) ``values`` and the (..., d, B) ``slopes`` of B polynomials."""

    values: Array
    slopes: Array


@cache
def lattice(dim: int, degree: int) -> Array:
    """Return the (B, d + 1) Lagrange points of an element, as barycentric coordinates times the degree."""
    steps = polynomials.exponents(dim, degree) if dim else np.zeros((1, 0), int)
    return np.column_stack([degree - steps.sum(axis=1), steps])


def bernstein(hats: Array, degree: int) -> Array:
    """Return Bernstein's polynomials at (..., d + 1) points. They are positive inside, and add up to 1."""
    counts, powers = lattice(hats.shape[-1] - 1, degree), hats[..., None] ** np.arange(degree + 1)
    values = np.tile(factorial(degree) / factorial(counts).prod(axis=1), (*hats.shape[:-1], 1))
    for vertex, own in enumerate(counts.T):
        values *= powers[..., vertex, own]
    return values


@cache
def _differentiation(dim: int, degree: int) -> Array:
    """Return the (d, b, B) coefficients of the derivatives of Bernstein's polynomials in those of one degree less."""
    raised = lattice(dim, degree - 1)[:, None] + np.eye(dim + 1, dtype=int)[:, None, None]
    by_hats = degree * (raised == lattice(dim, degree)).all(axis=3)
    return np.asarray(by_hats[1:] - by_hats[0], float)


@cache
def to_bernstein(dim: int, degree: int) -> Array:
    """Return the matrix from the values of a polynomial at the Lagrange points to its coefficients."""
    return np.linalg.inv(bernstein(lattice(dim, degree) / degree, degree))


def tests_at(hats: Array, degree: int) -> Tabulated:
    """Tabulate Bernstein's polynomials. A row that is tested with one of them is a mean of the equation."""
    slopes = np.tensordot(bernstein(hats, degree - 1), _differentiation(hats.shape[-1] - 1, degree), (-1, 1))
    return Tabulated(bernstein(hats, degree), slopes)


def trials_at(hats: Array, degree: int) -> Tabulated:
    """Tabulate Lagrange's polynomials, whose coefficients are values. They span the same space as the tests."""
    change = to_bernstein(hats.shape[-1] - 1, degree)
    return Tabulated(*(np.tensordot(own, change, 1) for own in tests_at(hats, degree)))
