"""Formulas without a kernel, on ``WIDTH`` sets at once: the weights of least Σ (w_j |x_j|³)² that are exact for a
space.

With A the space's values at the nodes, each over |x_j|³, they are Aᵀ (A Aᵀ)⁻¹ b. A function that the set does not tell
from those before it is left out, so a deficient set serves if it is consistent; the residual shows whether it is.
"""

from typing import Any

from ...compilation import compiled, step
from ...validation import Array
from .lanes import (
    WIDTH,
    counting_from,
    fill,
    if_above,
    larger,
    magnitude,
    sheet,
    sqrt,
    subtract_products,
    subtract_tile,
    take,
)

SCALE, WEIGHTS, TARGET, RESIDUAL, SQUARES, CENTRE, SMALL_ROWS = range(7)

_DEPENDENT = 1e-13
"""A function is left out if this share of its square is all that is new."""

_PASSES = 3
"""A Aᵀ squares the condition number, so the weights are corrected by their residual."""


@step
def load_monomials(
    X: Any, S: Any, points: Array, centres: Array, radii: Array, sets: Array, first: int, recurrence: Array
) -> None:
    """Row k of X gets monomial k of each node's offset over the radius, times the node's scale 1 / |x_j|³."""
    dim, total, top = points.shape[1], sets.shape[1], len(recurrence)
    rows = counting_from(first, len(sets) - 1)
    shrink = 1.0 / take(radii, rows, 0)
    for a in range(dim):
        S[CENTRE, a] = take(centres, rows, a)
    for i in range(total):
        nodes, square = take(sets, rows, i), fill(0.0)
        for a in range(dim):
            offset = (take(points, larger(nodes, 0.0), a) - S[CENTRE, a]) * shrink
            X[top + a, i] = offset = if_above(nodes, -1.0, offset, 0.0)
            square += offset * offset
        X[0, i] = S[SCALE, i] = if_above(square, 0.0, 1.0 / (square * sqrt(square)), 0.0)
    for k in range(1, top):
        parent, axis = recurrence[k, 0], top + recurrence[k, 1]
        for i in range(total):
            X[k, i] = X[parent, i] * X[axis, i]


@step
def factor_gram(G: Any, A: Any, S: Any, m: int, total: int) -> None:
    """Cholesky of A Aᵀ, with its diagonal inverted, or 0 for a function that is left out.

    Columns go in pairs, by tiles, which run over into entries that are never read.
    """
    for j in range(m):
        if j % 2 == 0:
            for i in range(j, m):
                G[i, j] = G[i, j + 1] = 0.0
            for i in range(j, m, 4):
                subtract_tile(G, i, j, A, A, total)
            for i in range(j, m):
                G[i, j], G[i, j + 1] = 0.0 - G[i, j], 0.0 - G[i, j + 1]
            S[SQUARES, 0], S[SQUARES, 1] = G[j, j], G[j + 1, j + 1]
            for i in range(j, m, 4):
                subtract_tile(G, i, j, G, G, j)
        else:
            subtract_products(G, j, G, j, m, G, j, j - 1, j)
        G[j, j] = inverse = if_above(G[j, j], _DEPENDENT * S[SQUARES, j % 2], 1.0 / sqrt(G[j, j]), 0.0)
        for i in range(j + 1, m):
            G[i, j] *= inverse


@step
def correct(G: Any, A: Any, S: Any, m: int, total: int) -> None:
    """Add to the weights what makes up for the residual, which is in column m of G, and find the new one."""
    for j in range(m):
        S[RESIDUAL, j] = value = G[j, m] * G[j, j]
        for i in range(j + 1, m):
            G[i, m] -= value * G[i, j]
    for j in range(m - 1, -1, -1):
        S[RESIDUAL, j] = value = S[RESIDUAL, j] * G[j, j]
        for k in range(j):
            S[RESIDUAL, k] -= value * G[j, k]
        G[j, m] = S[TARGET, j]
    for i in range(0, total, 4):
        w0, w1, w2, w3 = S[WEIGHTS, i], S[WEIGHTS, i + 1], S[WEIGHTS, i + 2], S[WEIGHTS, i + 3]
        for j in range(m):
            value = S[RESIDUAL, j]
            w0, w1 = w0 + value * A[j, i], w1 + value * A[j, i + 1]
            w2, w3 = w2 + value * A[j, i + 2], w3 + value * A[j, i + 3]
        S[WEIGHTS, i], S[WEIGHTS, i + 1], S[WEIGHTS, i + 2], S[WEIGHTS, i + 3] = w0, w1, w2, w3
    subtract_products(G, m, A, 0, m, S, WEIGHTS, 0, total)


@compiled
def least_norms(
    points: Array,
    centres: Array,
    radii: Array,
    sets: Array,
    targets: Array,
    tables: tuple[Array, Array, Array],
    memory: tuple[Array, Array, Array, Array],
    weights: Array,
    moments: Array,
    residuals: Array,
) -> None:
    """Fill the ``weights``, their ``moments`` Σ w_j x_j^α, and the largest residual of each row over their 1-norm.

    Function ``places[e, 0]`` has ``factors[e]`` times the monomial ``places[e, 1]``. Without those, the space is that
    of the monomials but the constant. ``targets`` has the (rows, m) exact values, or one row for all.
    """
    recurrence, places, factors = tables
    X, A, G, S = sheet(memory[0]), sheet(memory[1]), sheet(memory[2]), sheet(memory[3])
    m, total = targets.shape[1], sets.shape[1]
    for first in range(0, len(sets), WIDTH):
        load_monomials(X, S, points, centres, radii, sets, first, recurrence)
        for j in range(m):
            for i in range(total):
                A[j, i] = fill(0.0) if len(places) else X[j + 1, i]
            for lane in range(WIDTH):
                S[TARGET, j, lane] = targets[min(first + lane, len(targets) - 1), j]
        for e in range(len(places)):
            j, k, factor = places[e, 0], places[e, 1], factors[e]
            for i in range(total):
                A[j, i] += factor * X[k, i]
        factor_gram(G, A, S, m, total)
        for j in range(m):
            G[j, m] = S[TARGET, j]
        for i in range(total):
            S[WEIGHTS, i] = 0.0
        for _ in range(_PASSES):
            correct(G, A, S, m, total)
        worst, norm = fill(0.0), fill(1e-300)
        for j in range(m):
            worst = larger(magnitude(G[j, m]), worst)
        for k in range(moments.shape[1]):
            X[k, total] = 0.0
        subtract_products(X, total, X, 0, moments.shape[1], S, WEIGHTS, 0, total)
        for i in range(total):
            S[WEIGHTS, i] *= S[SCALE, i]
            norm += magnitude(S[WEIGHTS, i])
        S[RESIDUAL, 0] = worst / larger(norm, 1.0)
        for lane in range(min(WIDTH, len(sets) - first)):
            residuals[first + lane] = S[RESIDUAL, 0, lane]
            for i in range(total):
                weights[first + lane, i] = S[WEIGHTS, i, lane]
            for k in range(moments.shape[1]):
                moments[first + lane, k] = -X[k, total, lane]
