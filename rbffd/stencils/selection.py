"""Sparse selection, compiled: few nodes that are consistent, then the nodes that lower E(w) most.

The first step follows O. Davydov, "Selection of sparse sets of influence for meshless finite
difference methods", arXiv:1908.01567: a pivoted QR of the candidates' monomials that favours near nodes.
"""

from typing import Any

import numpy as np

from ..basis import kernels, polynomials
from ..basis.operators import Functionals
from ..compilation import compiled, compiled_with_siblings, frozen, step
from ..validation import Array
from .batch import Scheme, term_table
from .loading import RADIUS, ROUNDING, SMALL_ROWS, STATE, STATE_COLUMNS, gather, load_operator, scale
from .lanes import WIDTH, fill, if_above, larger, plain, scratch, sheet, sqrt, subtract_products

_LEFT, _FLOOR, _WEIGHT, _DOT = range(4)  # columns of the candidates' sheet


@step
def _prepare(P: Any, B: Any, C: Any, S: Any, total: int, m: int, dim: int, operators: int, power: int) -> None:
    """Eliminate the constant with the nearest node; note each candidate's length and weight."""
    noise = larger(1e-13, 1e3 * S[STATE, ROUNDING] * S[STATE, ROUNDING])
    for q in range(operators):
        for j in range(m - 1, -1, -1):
            B[q, j] -= B[q, 0] * P[0, j]
    for i in range(total - 1, -1, -1):
        length, square, weight = fill(0.0), fill(0.0), fill(1.0)
        for j in range(m - 1, -1, -1):
            P[i, j] -= P[i, 0] * P[0, j]
            length += P[i, j] * P[i, j]
        for a in range(m, m + dim):
            square += P[i, a] * P[i, a]
        inverse = 1.0 / larger(square, 1e-6)
        for _ in range(power):
            weight *= inverse
        C[i, _LEFT], C[i, _FLOOR], C[i, _WEIGHT] = length, noise * length, weight


@step
def _orthonormalize(Q: Any, T: Any, k: int, m: int) -> None:
    """Make row k of Q a unit vector orthogonal to those before; T is Q transposed."""
    zero = plain(0)
    for _ in range(2):
        for i in range(k):
            Q[i, m] = 0.0
        subtract_products(Q, m, Q, zero, k, Q, k, zero, m)
        for i in range(k):
            T[m, i] = 0.0 - Q[i, m]
        for j in range(m):
            T[j, k] = Q[k, j]
        subtract_products(T, k, T, zero, m, T, m, zero, k)
        length = fill(0.0)
        for j in range(m):
            length += T[j, k] * T[j, k]
        inverse = if_above(length, 0.0, 1.0 / sqrt(length), 0.0)
        for j in range(m):
            Q[k, j] = T[j, k] = T[j, k] * inverse
        settled = True  # a second pass is needed only after heavy cancellation
        for lane in range(WIDTH):
            T[m, m] = if_above(length, 0.0, length, 1.0)
            settled &= T[m, m, lane] > 1e-8
        if settled:
            break


@step
def _unexplained(B: Any, Q: Any, k: int, m: int, operators: int, noise: Any) -> Any:
    """Project row k of Q out of each b. Returns 1 in the lanes where some b is not yet in the span."""
    left = fill(0.0)
    for q in range(operators):
        along, square = fill(0.0), fill(0.0)
        for j in range(m):
            along += B[q, j] * Q[k, j]
        for j in range(m):
            B[q, j] -= along * Q[k, j]
            square += B[q, j] * B[q, j]
        B[q, m] = larger(B[q, m], square + along * along) if k else square + along * along
        left = if_above(square, noise * B[q, m], 1.0, left)
    return left


@compiled_with_siblings
def _pivot(
    points: Array,
    centres: Array,
    sets: Array,
    coefficients: Array,
    tables: tuple[Array, Array],
    rounding: float,
    power: int,
    memory: tuple[Array, ...],
    chosen: Array,
) -> None:
    P, B, C, S = sheet(memory[0]), sheet(memory[1]), sheet(memory[2]), sheet(memory[3])
    Q, T = sheet(memory[4]), sheet(memory[5])
    m, dim, operators, zero = len(tables[0]), points.shape[1], len(coefficients), plain(0)
    for first in range(0, len(sets), WIDTH):
        total = gather(P, S, m, points, centres, sets, first)
        scale(P, S, total, dim, tables[0], rounding)
        for q in range(operators):
            load_operator(B, S, q, m, tables[1], coefficients, first)
        _prepare(P, B, C, S, total, m, dim, operators, power)
        wanted = fill(1.0)
        for k in range(m - 1):
            best, where = fill(0.0), fill(0.0)
            for i in range(1, total):
                score = if_above(C[i, _LEFT], C[i, _FLOOR], C[i, _LEFT] * C[i, _WEIGHT], 0.0)
                # Of candidates that tie, as on a lattice, the first wins whatever the rounding.
                where, best = if_above(score, best, i, where), if_above(score, best, score * 1.000001, best)
                C[i, _DOT] = 0.0
            S[STATE, RADIUS] = where * wanted
            going = False
            for lane in range(WIDTH):
                i = int(S[STATE, RADIUS, lane])
                for j in range(m):
                    Q[k, j, lane] = P[i, j, lane]
                C[i, _WEIGHT, lane] = 0.0
                if i and first + lane < len(sets):
                    chosen[first + lane, k + 1] = sets[first + lane, i]
                    going = True
            if not going:
                break
            _orthonormalize(Q, T, k, m)
            wanted = _unexplained(B, Q, k, m, operators, larger(1e-22, 1e2 * S[STATE, ROUNDING] * S[STATE, ROUNDING]))
            subtract_products(C, plain(_DOT), P, zero, total, Q, k, zero, m)
            for i in range(total):
                C[i, _LEFT] -= C[i, _DOT] * C[i, _DOT]


def select(points: Array, centres: Array, candidates: Array, functionals: Functionals, scheme: Scheme) -> Array:
    """The nearest candidate and the QR's pivots, until they span each operator; padded with -1."""
    dim, q, count = points.shape[1], len(functionals), candidates.shape[1]
    tables = polynomials.recurrence(dim, scheme.degree), term_table(functionals.orders, scheme.degree)
    m = len(tables[0])
    chosen = np.full((len(centres), m), -1, np.int32)
    chosen[:, 0] = candidates[:, 0]
    memory = (
        scratch(count, m + dim + 1),
        scratch(q, m + len(functionals.orders)),
        scratch(count, 4),
        scratch(SMALL_ROWS, max(dim, STATE_COLUMNS)),
        scratch(m, m + 1),
        scratch(m + 1, m + 1),
    )
    arrays = frozen(points), frozen(centres), frozen(candidates, np.int32), frozen(functionals.coefficients)
    _pivot(*arrays, tables, float(scheme.rounding), scheme.degree + 1, memory, chosen)
    return chosen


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
    A[:, :n, :n] = scheme.kernel._scaled(np.sqrt(squares), 0, radius[..., None])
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
