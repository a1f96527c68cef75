"""The compiled steps of the sparse selection: see ``selection.py``."""

from typing import Any

from ...compilation import compiled, step
from ...validation import Array
from .exchange import DOT, FLOOR, LEFT, NODE, RHO, WEIGHT, exchange, make_tableau
from .lanes import WIDTH, any_above, fill, if_above, larger, sheet, sqrt, subtract_products, swap_rows
from .loading import PIVOT, ROUNDING, STATE, gather, load_operator, scale


@step
def _prepare(
    P: Any, B: Any, C: Any, S: Any, total: int, m: int, dim: int, operators: int, power: int, norms: Array
) -> None:
    """Eliminate the constant with the nearest node; note each candidate's length and weight.

    P has the monomials of one degree more than the m that must be exact, and ``norms`` scales them.
    """
    noise, wide = larger(1e-13, 1e3 * S[STATE, ROUNDING] * S[STATE, ROUNDING]), len(norms)
    for q in range(operators):
        for j in range(m - 1, -1, -1):
            B[q, j] -= B[q, 0] * P[0, j]
    for i in range(total - 1, -1, -1):
        length, square, rho = fill(0.0), fill(0.0), fill(0.15)
        for j in range(wide - 1, -1, -1):
            P[i, j] = (P[i, j] - P[i, 0] * P[0, j]) * norms[j]
        for j in range(m):
            length += P[i, j] * P[i, j]
        for a in range(wide, wide + dim):
            square += P[i, a] * P[i, a]
        distance = sqrt(larger(square, 1e-6))
        for _ in range(power):
            rho *= distance
        C[i, LEFT], C[i, FLOOR], C[i, WEIGHT] = length, noise * length, 1.0 / (rho * rho)
        C[i, RHO], C[i, NODE] = if_above(length, 0.0, rho, 0.0), P[i, wide + dim]


@step
def _orthonormalize(Q: Any, T: Any, k: int, m: int) -> None:
    """Make row k of Q a unit vector orthogonal to those before; T is Q transposed."""
    for _ in range(2):
        for i in range(k):
            Q[i, m] = 0.0
        subtract_products(Q, m, Q, 0, k, Q, k, 0, m)
        for i in range(k):
            T[m, i] = 0.0 - Q[i, m]
        for j in range(m):
            T[j, k] = Q[k, j]
        subtract_products(T, k, T, 0, m, T, m, 0, k)
        length = fill(0.0)
        for j in range(m):
            length += T[j, k] * T[j, k]
        inverse = if_above(length, 0.0, 1.0 / sqrt(length), 0.0)
        for j in range(m):
            Q[k, j] = T[j, k] = T[j, k] * inverse
        if not any_above(1e-8, if_above(length, 0.0, length, 1.0)):  # a second pass only after heavy cancellation
            break


@step
def _unexplained(B: Any, Q: Any, k: int, m: int, wide: int, operators: int, noise: Any) -> Any:
    """Project row k of Q out of each b. Returns 1 in the lanes where some b is not yet in the span.

    B[q, wide] keeps b's squared length, and B[q, 0], free since the constant is gone, the part projected out.
    """
    left = fill(0.0)
    for q in range(operators):
        along, square = fill(0.0), fill(0.0)
        for j in range(1, m):
            along += B[q, j] * Q[k, j]
        for j in range(1, m):
            B[q, j] -= along * Q[k, j]
            square += B[q, j] * B[q, j]
        B[q, 0] = along
        if k == 0:
            B[q, wide] = square + along * along
        left = if_above(square, noise * B[q, wide], 1.0, left)
    return left


@step
def _choose(P: Any, R: Any, C: Any, k: int, total: int, wide: int, wanted: Any) -> Any:
    """Bring the best candidate to row k + 1. Returns 1 in the lanes that want one and have one."""
    best, where = fill(0.0), fill(k + 1)
    for i in range(k + 1, total):
        score = if_above(C[i, LEFT], C[i, FLOOR], C[i, LEFT] * C[i, WEIGHT], 0.0)
        # Of candidates that tie, as on a lattice, the first wins whatever the rounding.
        where, best = if_above(score, best, i, where), if_above(score, best, score * 1.000001, best)
        C[i, DOT] = 0.0
    swap_rows(P, k + 1, where, wide)
    swap_rows(R, k + 1, where, k)
    swap_rows(C, k + 1, where, DOT)
    return if_above(best, 0.0, wanted, 0.0)


@compiled
def select_pivots(
    points: Array,
    centres: Array,
    sets: Array,
    coefficients: Array,
    tables: tuple[Array, Array, Array],
    rounding: float,
    power: int,
    memory: tuple[Array, ...],
    chosen: Array,
) -> None:
    P, B, C, S = sheet(memory[0]), sheet(memory[1]), sheet(memory[2]), sheet(memory[3])
    recurrence, terms, norms = tables
    Q, T, R = sheet(memory[4]), sheet(memory[5]), sheet(memory[6])
    m, wide, dim, operators = chosen.shape[1], len(recurrence), points.shape[1], len(coefficients)
    for first in range(0, len(sets), WIDTH):
        total = gather(P, S, wide, points, centres, sets, first)
        scale(P, S, total, dim, recurrence, rounding)
        for q in range(operators):
            load_operator(B, S, q, wide, terms, coefficients, first)
        _prepare(P, B, C, S, total, m, dim, operators, power, norms)
        wanted, count, noise = fill(1.0), fill(1.0), larger(1e-22, 1e2 * S[STATE, ROUNDING] * S[STATE, ROUNDING])
        for k in range(min(m, total) - 1):
            wanted = _choose(P, R, C, k, total, wide, wanted)
            if not any_above(wanted, 0.0):
                break
            for j in range(m):
                Q[k, j] = P[k + 1, j] * wanted
            _orthonormalize(Q, T, k, m)
            count += wanted
            wanted *= _unexplained(B, Q, k, m, wide, operators, noise)
            subtract_products(C, DOT, P, k + 1, total, Q, k, 0, m)
            for i in range(k + 1, total):
                C[i, LEFT] -= C[i, DOT] * C[i, DOT]
                R[i, k] = 0.0 - C[i, DOT]
            R[total, k] = B[0, 0]
        full = if_above(count, m - 1, 1.0, 0.0)
        if operators == 1 and any_above(full, 0.0):
            make_tableau(R, P, T, C, total, m - 1, wide - 1)
            for _ in range(m // 6 + 1):
                if not exchange(R, T, C, total, m - 1, wide - 1, full):
                    break
        S[STATE, PIVOT] = count
        for lane in range(min(WIDTH, len(sets) - first)):
            for k in range(1, int(S[STATE, PIVOT, lane])):
                chosen[first + lane, k] = int(C[k, NODE, lane]) - 1
