"""Quadrature on simplices of any dimension."""

from functools import cache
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


@cache
def simplex_rule(dim: int, degree: int) -> Rule:
    """Stroud's conical product, which is exact up to this degree."""
    points: Array = np.ones((1, 1))
    weights: Array = np.ones(1)
    for power in range(dim):  # each step is the cone over the simplex so far
        heights, shares = _gauss_jacobi(degree // 2 + 1, power)
        base = np.kron((1 - heights)[:, None], points)
        points, weights = np.column_stack([base, np.repeat(heights, len(points))]), np.kron(shares, weights)
    points.flags.writeable = weights.flags.writeable = False
    return Rule(points, weights)
