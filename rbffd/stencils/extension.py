"""Adding to a sparse set, one at a time, the nodes that lower E(w) most."""

import numpy as np

from ..basis import kernels, polynomials
from ..basis.kernels import scaled_profile
from ..basis.operators import Functionals
from ..compilation import compiled
from ..validation import Array
from .batch import Scheme


@compiled
def _greedy(A: Array, R: Array, bases: Array, counts: Array, size: int, t: Array, chosen: Array) -> None:
    """Add nodes one at a time, keeping each node's functional and the operators' errors reduced.

    A is their Gram matrix, with the operators last, and R their values on the monomials. A node
    that still has values there removes one monomial. Any other lowers E² by A[q, i]² / A[i, i].
    """
    n, total = chosen.shape[1], A.shape[1]
    for row in range(len(A)):
        for turn in range(min(max(size, bases[row]), counts[row])):
            best, gain, column = -1, -1.0, -1
            for i in range(bases[row] if turn >= bases[row] else turn, counts[row] if turn >= bases[row] else turn + 1):
                if chosen[row, i]:
                    continue
                peak, where, drop = 1e-7, -1, 0.0
                for j in range(R.shape[2]):
                    if abs(R[row, i, j]) > peak:
                        peak, where = abs(R[row, i, j]), j
                if where < 0 and A[row, i, i] > 0:
                    for q in range(n, total):
                        drop += A[row, q, i] ** 2 / A[row, i, i]
                if drop > gain * 1.000001 + 1e-14:
                    best, gain, column = i, drop, where
            chosen[row, best] = True
            diagonal = A[row, best, best]
            if column < 0 and diagonal <= 0:
                continue
            for i in range(total):
                t[0, i] = A[row, best, i] / diagonal if column < 0 else R[row, i, column] / R[row, best, column]
                t[1, i] = A[row, best, i] - 0.5 * diagonal * t[0, i]
            for i in range(total):
                if i >= n or not chosen[row, i]:
                    for j in range(total):
                        A[row, i, j] -= t[0, i] * t[1, j] + t[1, i] * t[0, j]
                    for j in range(R.shape[2] if column >= 0 else 0):
                        R[row, i, j] -= t[0, i] * R[row, best, j]


def extend(
    points: Array, centres: Array, sets: Array, bases: Array, size: int, functionals: Functionals, scheme: Scheme
) -> Array:
    """Which nodes of each set to keep: its first ``bases``, and the best others up to ``size``."""
    (rows, n), dim, q = sets.shape, points.shape[1], len(functionals)
    offsets = np.where(sets[..., None] >= 0, points[sets] - centres[:, None], 0.0)
    radius = np.linalg.norm(offsets, axis=2).max(axis=1, keepdims=True) + 1e-300
    y = offsets / radius[..., None]
    A, R = np.zeros((rows, n + q, n + q)), np.zeros((rows, n + q, polynomials.count(dim, scheme.degree)))
    squares = sum((y[:, :, None, a] - y[:, None, :, a]) ** 2 for a in range(dim))
    A[:, :n, :n] = scaled_profile(scheme.kernel, np.sqrt(squares), 0, radius[..., None])
    R[:, :n] = polynomials.vandermonde(y, scheme.degree)
    for order, coefficient in zip(functionals.orders, functionals.coefficients.transpose(1, 2, 0), strict=True):
        scaled = (coefficient / radius ** order.sum())[..., None]
        A[:, n:, :n] += scaled * kernels.derivative(scheme.kernel, -y, order, radius)[:, None]
        R[:, n:] += scaled * polynomials.derivative(np.zeros(dim), scheme.degree, order)
    norm = np.abs(R[:, n:]).max(axis=2, keepdims=True, initial=1e-300)
    A[:, n:], R[:, n:] = A[:, n:] / norm, R[:, n:] / norm
    A[:, :n, n:] = A[:, n:, :n].transpose(0, 2, 1)
    chosen = np.zeros((rows, n), bool)
    _greedy(A, R, bases, (sets >= 0).sum(axis=1), size, np.empty((2, n + q)), chosen)
    return chosen
