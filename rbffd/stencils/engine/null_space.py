"""The compiled null-space method, on ``WIDTH`` stencils at once. ``careful.py`` is its specification.

Elimination with row pivoting splits the nodes into m pivots and the free rest, P_X = [L1; L2] U.
Then M = [-Tᵀ; I] with T = L2 L1⁻¹ spans the null space of P_Xᵀ. An operator is carried along as one
more free row, with b for its monomials and a for its kernel values, so the steps that reduce the
matrix also give w0 and the reduced right-hand side. Lanes with fewer nodes are padded with zeros.
"""

from typing import Any

from ...basis.kernels import Envelope
from ...compilation import compiled, inlined, step
from ...validation import Array
from .elimination import eliminate_by_size, eliminate_in_order, judge
from .lanes import WIDTH, exp, fill, if_above, larger, log, magnitude, sheet, sqrt, subtract_products, subtract_tile
from .loading import (
    PROFILES,
    RADIUS,
    SHAPE,
    STATE,
    STATUS,
    TERMS,
    gather,
    load_given_kernels,
    load_given_moments,
    load_operator,
    scale,
)
from .tolerances import DOUBTFUL

_ODD, _LOG, _GAUSS, _QUADRIC, _DECAY, _SUPPORT = map(int, Envelope)


@inlined
def odd_power(square: Any, factor: float, squarings: int) -> Any:
    """factor r^(2 squarings + 1) from r², or 0 at a pole."""
    value = factor * sqrt(square)
    for _ in range(squarings):
        value *= square
    for _ in range(-squarings):
        value = if_above(square, 0.0, value / square, 0.0)
    return value


@step
def apply_profile(K: Any, i: int, start: int, stop: int, forms: Array, k: int, shape: Any) -> None:
    """Squared distances in K[i, start:stop] become the kernel's k-th profile, for the scaled set."""
    envelope, p, q = forms[k, 0], forms[k, 1], forms[k, 2]
    if envelope == _ODD:
        factor, squarings = forms[k, 3], int(p - 1) // 2
        for j in range(start, stop):
            K[i, j] = odd_power(K[i, j], factor, squarings)
        return
    for j in range(start, stop):
        t = shape * sqrt(K[i, j])
        logarithm = log(if_above(t, 0.0, t, 1.0)) if p != 0 or envelope == _LOG else fill(0.0)
        variable, value = logarithm if envelope == _LOG else t, fill(0.0)
        for c in range(forms.shape[1] - 1, 2, -1):
            value = value * variable + forms[k, c]
        exponent = p * logarithm
        if envelope == _GAUSS:
            exponent -= t * t
        elif envelope == _DECAY:
            exponent -= t
        elif envelope >= _QUADRIC:
            base = 1.0 + t * t if envelope == _QUADRIC else 1.0 - t
            exponent += if_above(base, 0.0, q * log(larger(base, 1e-300)), -1e3)
        for _ in range(k):
            value *= shape * shape
        K[i, j] = value * exp(exponent) * if_above(t, 0.0, 1.0, 1.0 if p == 0 else 0.0)


@step
def kernel_matrix(K: Any, P: Any, S: Any, total: int, m: int, dim: int, forms: Array, ridge: Any) -> Any:
    """The lower triangle of K_X. Returns the size of its entries."""
    size, is_odd, factor, squarings = fill(0.0), forms[0, 0] == _ODD, forms[0, 3], int(forms[0, 1] - 1) // 2
    for i in range(total):
        for j in range(i):
            square = fill(0.0)
            for a in range(m, m + dim):
                difference = P[i, a] - P[j, a]
                square += difference * difference
            K[i, j] = odd_power(square, factor, squarings) if is_odd else square  # the slow root overlaps the rest
        K[i, i] = 0.0
        if not is_odd:
            apply_profile(K, i, 0, i + 1, forms, 0, S[STATE, SHAPE])
        K[i, i] += ridge
        size = larger(size, larger(magnitude(K[i, 0]), magnitude(K[i, i])))
    return size


@step
def kernel_vectors(
    K: Any, P: Any, B: Any, S: Any, total: int, m: int, operators: int, forms: Array, chain: Array
) -> None:
    """Row total + q of K gets a, operator q's values on the kernels; ``chain`` is sorted by profile."""
    dim, held = chain.shape[1] - 3, -1
    for q in range(operators):
        for i in range(total):
            K[total + q, i] = 0.0
    for e in range(len(chain)):
        if chain[e, 0] != held:
            held = chain[e, 0]
            for i in range(total):
                square = fill(0.0)
                for a in range(m, m + dim):
                    square += P[i, a] * P[i, a]
                S[PROFILES, i] = square
            apply_profile(S, PROFILES, 0, total, forms, held, S[STATE, SHAPE])
        product = PROFILES  # the row of S with the profile times the powers so far
        for a in range(dim):
            for _ in range(chain[e, 3 + a]):
                for i in range(total):
                    S[TERMS, i] = S[product, i] * P[i, m + a]
                product = TERMS
        for q in range(operators):
            coefficient = chain[e, 2] * B[q, m + chain[e, 1]]
            for i in range(total):
                K[total + q, i] += coefficient * S[product, i]


@step
def reduce(K: Any, P: Any, U: Any, B: Any, total: int, m: int, operators: int) -> None:
    """T replaces L2, and G = K21 - T K11 / 2 replaces K21, so that MᵀKM = K22 - T Gᵀ - G Tᵀ."""
    end = total + operators
    for j in range(m):
        for q in range(operators):
            P[total + q, j] = B[q, j]
        for k in range(j + 1):
            U[k, j] = P[j, k]
            K[k, j] = K[j, k] = 0.5 * K[j, k]
    for i in range(m, end, 4):  # the last tiles run over, into entries that are never read
        for j in range(m - 2, -1, -1):
            subtract_products(P, j, P, i, i + 4, U, j, j + 1, m)
        for j in range(0, m - 1, 2):
            subtract_tile(K, i, j, P, K, m)
        if m % 2:
            subtract_products(K, m - 1, P, i, i + 4, K, m - 1, 0, m)
        for j in range(m, min(i + 4, total), 2):
            subtract_tile(K, i, j, P, K, m)
            subtract_tile(K, i, j, K, P, m)


@step
def factor(K: Any, P: Any, S: Any, total: int, m: int, dim: int, operators: int, least: Any) -> None:
    """Cholesky of MᵀKM, its diagonal inverted; the operators' rows get the forward substitution."""
    end, doubt = total + operators, fill(0.0)
    for j in range(m, total):
        subtract_products(K, j, K, j, end, K, j, m, j)
        live = if_above(P[j, m + dim], 0.0, 1.0, 0.0)
        doubt += if_above(K[j, j], least, 0.0, live)
        inverse = live / sqrt(larger(K[j, j], least + 1e-300))
        K[j, j] = inverse
        for i in range(j + 1, end):
            K[i, j] *= inverse
    S[STATE, STATUS] = larger(S[STATE, STATUS], if_above(doubt, 0.0, DOUBTFUL, 0.0))


@step
def substitute(K: Any, P: Any, row: int, total: int, m: int) -> Any:
    """The weights w = w0 + M u, into K[row]. Returns their 1-norm."""
    norm = fill(0.0)
    for k in range(m):
        K[row, k] = P[row, k]
    for j in range(total - 1, m - 1, -1):
        u = K[row, j] * K[j, j]
        K[row, j] = u
        for k in range(m, j):
            K[row, k] -= u * K[j, k]
        for k in range(m):
            K[row, k] -= u * P[j, k]
    for j in range(total):
        norm += magnitude(K[row, j])
    return norm


@compiled
def solve_sets(
    points: Array,
    centres: Array,
    sets: Array,
    coefficients: Array,
    given: Array,
    tables: tuple[Array, Array, Array, Array],
    settings: tuple[float, ...],
    memory: tuple[Array, Array, Array, Array, Array],
    weights: Array,
    norms: Array,
    status: Array,
) -> None:
    """Fill ``weights`` (operators, rows, n), their 1-norms, and each row's status.

    The functionals are derivatives at the centre, with ``coefficients``. Or they are any others, ``given`` as
    (rows, operators, m + n) values on the monomials and the kernels of the set scaled to radius 1.
    """
    recurrence, terms, chain, forms = tables
    rounding, epsilon, power, smoothing, least = settings
    P, U, B, K, S = sheet(memory[0]), sheet(memory[1]), sheet(memory[2]), sheet(memory[3]), sheet(memory[4])
    m, dim, operators = len(recurrence), points.shape[1], len(weights)
    for first in range(0, len(sets), WIDTH):
        lanes = min(WIDTH, len(sets) - first)
        total = -1
        for attempt in range(2):
            if total < 0:
                total = gather(P, S, m, points, centres, sets, first)
                scale(P, S, total, dim, recurrence, rounding)
                if len(given):
                    load_given_moments(B, S, recurrence, given, first)
                for q in range(len(coefficients)):
                    load_operator(B, S, q, m, terms, coefficients, first)
                if attempt == 0:
                    total = eliminate_in_order(P, U, B, S, total, m, dim, operators)
                else:
                    total = eliminate_by_size(P, B, S, total, m, dim, operators)
        if judge(B, S, m, operators):
            S[STATE, SHAPE] = epsilon * S[STATE, RADIUS] if power == 0 else fill(1.0)
            ridge = smoothing * exp(-power * log(S[STATE, RADIUS])) if smoothing > 0 else fill(0.0)
            size = kernel_matrix(K, P, S, total, m, dim, forms, ridge)
            if len(given):
                load_given_kernels(K, P, total, m, dim, given, first)
            else:
                kernel_vectors(K, P, B, S, total, m, operators, forms, chain)
            reduce(K, P, U, B, total, m, operators)
            factor(K, P, S, total, m, dim, operators, least * size)
            for q in range(operators):
                S[TERMS, 0] = substitute(K, P, total + q, total, m)
                for lane in range(lanes):
                    norms[q, first + lane] = S[TERMS, 0, lane]
                    for i in range(total):
                        place = int(P[i, m + dim, lane]) - 1
                        if place >= 0:
                            weights[q, first + lane, place] = K[total + q, i, lane]
        for lane in range(lanes):
            status[first + lane] = int(S[STATE, STATUS, lane])
