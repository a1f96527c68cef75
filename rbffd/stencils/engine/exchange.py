"""Improving a sparse set of m nodes by exchanging them, one at a time, for other candidates.

The pivots of a QR make a well-conditioned set, but know nothing of the operator. An exchange lowers
the formula's error on the monomials of the next degree, plus a small multiple of Σ w² r^(2 degree + 2)
for all higher ones. On 3D meshes that about halves the error of a solution.

The tableau R has a row for each free candidate, then one for the operator. Its first ``size`` columns
write that row in terms of the chosen nodes, each times its ρ; the others hold the error in doing so.
C[i, RHO] is node i's ρ, and C[i, NODE] its place among the candidates. Chosen node k is node k + 1.
"""

from typing import Any

from ...compilation import step
from .lanes import WIDTH, any_above, fill, if_above, magnitude, subtract_products

LEFT, FLOOR, WEIGHT, RHO, NODE, DOT, FACTOR, COLUMNS = range(8)  # of the candidates' sheet C


@step
def make_tableau(R: Any, P: Any, U: Any, C: Any, total: int, size: int, width: int) -> None:
    """From the QR's triangular factor in R, and the monomials in P."""
    first = size + 1
    for k in range(size):
        for j in range(width):
            U[j, k] = R[k + 1, j] if j < size else P[k + 1, j + 1]
    for k in range(size - 1, -1, -1):
        subtract_products(R, k, R, first, total + 1, U, k, k + 1, size)
        inverse = if_above(magnitude(U[k, k]), 0.0, 1.0 / U[k, k], 0.0)
        for i in range(first, total + 1):
            R[i, k] *= inverse
    for j in range(size, width):
        for i in range(first, total + 1):
            R[i, j] = P[i, j + 1] if i < total else fill(0.0)
        subtract_products(R, j, R, first, total + 1, U, j, 0, size)
    for i in range(first, total + 1):
        for k in range(size):
            R[i, k] *= C[k + 1, RHO]


@step
def exchange(R: Any, U: Any, C: Any, total: int, size: int, width: int, allowed: Any) -> bool:
    """Make the best exchange in each ``allowed`` lane. Returns whether any was worth making."""
    best, entering, leaving = fill(0.0), fill(0.0), fill(0.0)
    for j in range(width):
        best += 0.02 * R[total, j] * R[total, j]
    for i in range(size + 1, total):
        along, square = fill(0.0), C[i, RHO] * C[i, RHO]
        for j in range(width):
            along += R[i, j] * R[total, j]
            square += R[i, j] * R[i, j]
        own, where = fill(0.0), fill(0.0)
        for k in range(size):
            t = R[total, k] / R[i, k]  # the weight of node i that makes node k's vanish
            gain = if_above(magnitude(R[i, k]), 1e-3 * C[k + 1, RHO], t * (2.0 * along - t * square), 0.0)
            where, own = if_above(gain, own, k, where), if_above(gain, own, gain * 1.000001, own)
        own *= if_above(C[i, RHO], 0.0, allowed, 0.0)
        entering, leaving = if_above(own, best, i, entering), if_above(own, best, where, leaving)
        best = if_above(own, best, own * 1.000001, best)
    if not any_above(entering, 0.0):
        return False
    U[1, 0], U[1, 1] = entering, leaving
    for i in range(size + 1, total + 1):
        C[i, FACTOR] = 0.0
    for lane in range(WIDTH):
        row, k = int(U[1, 0, lane]), int(U[1, 1, lane])
        if row:
            inverse = 1.0 / R[row, k, lane]
            for j in range(width):
                U[0, j, lane], R[row, j, lane] = R[row, j, lane], 0.0
            R[row, k, lane] = C[k + 1, RHO, lane]
            U[0, k, lane] -= C[row, RHO, lane]
            for i in range(size + 1, total + 1):
                C[i, FACTOR, lane] = R[i, k, lane] * inverse
            for j in range(RHO, NODE + 1):
                C[row, j, lane], C[k + 1, j, lane] = C[k + 1, j, lane], C[row, j, lane]
    for i in range(size + 1, total + 1):
        factor = C[i, FACTOR]
        for j in range(width):
            R[i, j] -= factor * U[0, j]
    return True
