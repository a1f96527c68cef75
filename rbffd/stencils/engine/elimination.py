"""The engine's elimination of P_X, which finds its rank and whether each operator is consistent.

L replaces P, and U⁻ᵀ b replaces b. Deficient sets need no branch: where a monomial finds no pivot, a
stand-in node takes the place, and its weight is the amount by which the set is inconsistent.
"""

from typing import Any

from ...compilation import step
from .lanes import WIDTH, any_above, fill, if_above, larger, magnitude, subtract_products, subtract_tile, swap_rows
from .loading import COUNT, ERROR, GROWTH, INVERSE, PIVOT, ROUNDING, SLACK, STATE, STATUS
from .tolerances import CONSISTENT, DOUBTFUL, FLOOR, GAP, INCONSISTENT, NOISE


@step
def pivot_on_column(P: Any, B: Any, S: Any, j: int, total: int, columns: int, operators: int) -> int:
    """Bring up the pivot row that STATE names, and divide column j by the pivot. Returns the rows in use.

    A lane that names -1 takes a stand-in: its first empty row.
    """
    others = if_above(S[STATE, PIVOT], -1.0, S[STATE, PIVOT], S[STATE, COUNT])
    S[STATE, COUNT] += if_above(S[STATE, PIVOT], -1.0, 0.0, 1.0)
    if any_above(S[STATE, COUNT], total):
        for k in range(columns):
            P[total, k] = 0.0
        total += 1
    swap_rows(P, j, others, columns)
    inverse = if_above(S[STATE, PIVOT], -1.0, 1.0 / P[j, j], 0.0)
    S[INVERSE, j] = inverse
    for i in range(j + 1, total):
        P[i, j] *= inverse
    for q in range(operators):
        B[q, j] *= if_above(S[STATE, PIVOT], -1.0, inverse, 1.0)
    return total


@step
def find_pivot(P: Any, S: Any, j: int, total: int) -> Any:
    """The largest entry of column j from row j on. STATE gets its row."""
    pivot, where = fill(0.0), fill(-1.0)
    for i in range(j, total):
        size = magnitude(P[i, j])
        where, pivot = if_above(size, pivot, i, where), larger(size, pivot)
    S[STATE, PIVOT] = where
    return pivot


@step
def eliminate_in_order(P: Any, U: Any, B: Any, S: Any, total: int, m: int, dim: int, operators: int) -> int:
    """Crout's LU with row pivoting, Uᵀ in U. Returns the rows in use, or -1 if a pivot may be rounding.

    This is the fast way, but small pivots magnify the rounding in later ones, as on a lattice turned
    by a small angle. ``growth`` follows that.
    """
    noise = larger(FLOOR, NOISE * S[STATE, ERROR])
    safe = larger(300.0 * noise, NOISE * S[STATE, ROUNDING])
    for j in range(m):
        leads = j % 2 == 0 and j + 1 < m  # columns go in pairs, which halves the passes over P
        if leads:
            for i in range(j, total if j else 0, 4):
                subtract_tile(P, i, j, P, U, j)
        else:
            subtract_products(P, j, P, j, total, U, j, j - 1 if j % 2 else 0, j)
        subtract_products(B, j, B, 0, operators, U, j, 0, j)
        pivot, growth = find_pivot(P, S, j, total), fill(1.0)
        for k in range(j):
            growth = larger(growth, magnitude(U[j, k]) * S[GROWTH, k])
        real = if_above(pivot, safe * growth, 1.0, 0.0)
        if any_above((1.0 - real) * larger(pivot - noise, growth - 30.0), 0.0):
            return -1
        S[SLACK, j] = (1.0 - real) * larger(CONSISTENT, growth * larger(NOISE * noise, NOISE * S[STATE, ROUNDING]))
        S[STATE, PIVOT] = if_above(real, 0.0, S[STATE, PIVOT], -1.0)
        total = pivot_on_column(P, B, S, j, total, m + dim + 1, operators)
        S[GROWTH, j] = growth * magnitude(S[INVERSE, j])
        for k in range(j + 1, m):
            U[k, j] = P[j, k]
        subtract_products(U, j, U, j + 1 + leads, m, P, j, 0, j)
    return total


@step
def place_largest_column(P: Any, B: Any, S: Any, j: int, total: int, m: int, operators: int) -> None:
    """Swap into place j the column that has the largest entry left, by the sizes in the row GROWTH of S."""
    largest, where = fill(0.0), fill(j)
    for k in range(j, m):
        where, largest = if_above(S[GROWTH, k], largest, k, where), larger(S[GROWTH, k], largest)
    S[STATE, PIVOT] = where
    for lane in range(WIDTH):
        k = int(S[STATE, PIVOT, lane])
        for i in range(j, total):
            P[i, j, lane], P[i, k, lane] = P[i, k, lane], P[i, j, lane]
        for q in range(operators):
            B[q, j, lane], B[q, k, lane] = B[q, k, lane], B[q, j, lane]


@step
def eliminate_by_size(P: Any, B: Any, S: Any, total: int, m: int, dim: int, operators: int) -> int:
    """LU with complete pivoting, whose pivots show the rank as singular values do. Returns the rows in use."""
    noise, digits = 4.0 * larger(FLOOR, NOISE * S[STATE, ERROR]), 4.0 * NOISE * S[STATE, ROUNDING]
    previous, live = fill(1.0), fill(1.0)
    for k in range(m):
        S[GROWTH, k] = 1.0 if k == 0 else 0.0  # the constant is as large as any monomial
    for j in range(m):
        place_largest_column(P, B, S, j, total, m, operators)
        pivot = find_pivot(P, S, j, total)
        live = if_above(pivot, larger(noise, if_above(digits, GAP * previous, GAP * previous, digits)), live, 0.0)
        # With no node left, no pivot shows how exactly the set is short of polynomials.
        lost = if_above(S[STATE, COUNT], j, pivot, S[STATE, ROUNDING])
        S[SLACK, j], previous = (1.0 - live) * larger(CONSISTENT, NOISE * larger(noise, lost)), pivot
        S[STATE, PIVOT] = if_above(live, 0.0, S[STATE, PIVOT], -1.0)
        total = pivot_on_column(P, B, S, j, total, m + dim + 1, operators)
        for k in range(j + 1, m):
            top, largest = P[j, k], fill(0.0)
            for i in range(j + 1, total):
                value = P[i, k] - P[i, j] * top
                P[i, k], largest = value, larger(largest, magnitude(value))
            S[GROWTH, k] = largest
            for q in range(operators):
                B[q, k] -= B[q, j] * top
    return total


@step
def judge(B: Any, S: Any, m: int, operators: int) -> bool:
    """Mark the lanes where a stand-in has weight. Returns whether any lane is left to solve."""
    status = fill(0.0)
    for q in range(operators):
        size, excess = fill(0.0), fill(0.0)
        for j in range(m):
            size = larger(size, magnitude(B[q, j]))
        for j in range(m):
            slack = if_above(S[SLACK, j], 0.01, 0.01, S[SLACK, j])
            excess = larger(excess, if_above(slack * size, 0.0, magnitude(B[q, j]) / (slack * size), 0.0))
        status = larger(status, if_above(excess, 1e3, INCONSISTENT, if_above(excess, 1.0, DOUBTFUL, 0.0)))
    S[STATE, STATUS] = status
    return bool(any_above(1.0, status))
