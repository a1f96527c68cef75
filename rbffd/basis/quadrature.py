"""Quadrature on simplices of any dimension."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..validation import Array


class Rule(NamedTuple):
    """(Q, d + 1) barycentric ``points``, all inside the simplex, and (Q,) positive ``weights`` that sum to 1."""

    points: Array
    weights: Array


def _gauss_jacobi(count: int, power: int) -> tuple[Array, Array]:
    """Gauss's points and weights on [0, 1] for the weight (1 - t)^power, by the method of Golub and Welsch."""
    k = np.arange(1, count)
    s = 2 * k + power
    diagonal = np.append(-power / (power + 2), -(power**2) / (s * (s + 2)))
    beside = 2 * k * (k + power) / (s * np.sqrt(s**2 - 1.0))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (roots + 1) / 2, vectors[0] ** 2


def _symmetric_rule(dim: int) -> Rule:
    """Return Radon's 7 points on a triangle, or Stroud's 15 on a tetrahedron. Both are exact up to degree 5."""
    roots, corners = np.sqrt(15) * np.array([-1, 1]), np.eye(dim + 1)
    offsets = (6 + roots) / 21 if dim == 2 else (7 + roots) / 34
    orbits = [np.full((1, dim + 1), 1 / (dim + 1)), *(own + (1 - (dim + 1) * own) * corners for own in offsets)]
    weights = [9 / 40, *(155 + roots) / 1200] if dim == 2 else [16 / 135, *(2665 - 14 * roots) / 37800, 10 / 189]
    if dim == 3:
        near = (5 + roots[0]) / 20
        orbits.append(near + (0.5 - 2 * near) * np.array(list(map(sum, combinations(corners, 2)))))
    return Rule(np.vstack(orbits), np.repeat(weights, list(map(len, orbits))))


@cache
def simplex_rule(dim: int, degree: int) -> Rule:
    """Return a rule that is exact up to this degree: Stroud's conical product, unless a smaller one is known."""
    if dim in (2, 3) and degree in (4, 5):  # which the default degree needs, and which then fill fewer SIMD blocks
        return _symmetric_rule(dim)
    points: Array = np.ones((1, 1))
    weights: Array = np.ones(1)
    for power in range(dim):  # each step is the cone over the simplex so far
        heights, shares = _gauss_jacobi(degree // 2 + 1, power)
        base = np.kron((1 - heights)[:, None], points)
        points, weights = np.column_stack([base, np.repeat(heights, len(points))]), np.kron(shares, weights)
    points.flags.writeable = weights.flags.writeable = False
    return Rule(points, weights)
