"""The engine's first steps: nodes, their monomials and the operators go into sheets.

P has a row for each node: its m monomials, its offset from the centre, and 1 + its place in the set.
B has a row for each operator: its values on the monomials, then its coefficients. S holds small things.
"""

from typing import Any

from ...compilation import step
from ...spatial.precision import EPS
from ...spatial.strides import prefetch
from ...validation import Array
from .lanes import WIDTH, any_above, counting_from, fill, if_above, larger, magnitude, sqrt, take
from .tolerances import COARSEST, FLAT

# Rows of S. STATE has one column for each name on the second line.
STATE, AXES, INVERSE, GROWTH, SLACK, PROFILES, TERMS, SMALL_ROWS = range(8)
RADIUS, COUNT, ERROR, ROUNDING, SHAPE, STATUS, PIVOT, STATE_COLUMNS = range(8)


@step
def gather(P: Any, S: Any, m: int, points: Array, centres: Array, sets: Array, first: int) -> int:
    """Row i of P gets node i's offset from the centre, after the monomials, then 1 + its place in the set."""
    dim, total = points.shape[1], 0
    rows, count, far = counting_from(first, len(sets) - 1), fill(0.0), fill(0.0)
    for a in range(dim):
        S[AXES, a] = take(centres, rows, a)
        far = larger(far, magnitude(S[AXES, a]))
    for i in range(sets.shape[1]):
        nodes = take(sets, rows, i)
        for a in range(dim):
            P[i, m + a] = if_above(nodes, -1.0, take(points, larger(nodes, 0.0), a) - S[AXES, a], 0.0)
        P[i, m + dim] = if_above(nodes, -1.0, i + 1, 0.0)
        count += if_above(nodes, -1.0, 1.0, 0.0)
        total += any_above(nodes, -1.0)
    S[STATE, COUNT], S[STATE, ERROR] = count, far
    for row in range(first + WIDTH, min(first + 2 * WIDTH, len(sets))):  # the next lanes' nodes may lie anywhere
        for i in range(sets.shape[1]):
            prefetch(points, sets[row, i] * dim)
    return total


@step
def scale(P: Any, S: Any, total: int, dim: int, recurrence: Array, rounding: float) -> None:
    """Monomials of the offsets, each axis scaled to unit extent; then offsets over the radius."""
    m, radius = len(recurrence), fill(0.0)
    for i in range(total):
        square = fill(0.0)
        for a in range(dim):
            square += P[i, m + a] * P[i, m + a]
        radius = larger(radius, square)
    radius = if_above(radius, 0.0, sqrt(radius), 1.0)
    error = EPS * (S[STATE, ERROR] + radius)
    digits = if_above(rounding, COARSEST * radius, 0.0, rounding)
    stretch = fill(0.0)
    for a in range(dim):
        extent = fill(0.0)
        for i in range(total):
            extent = larger(extent, magnitude(P[i, m + a]))
        S[AXES, a] = 1.0 / if_above(extent, FLAT * larger(error, digits), extent, radius)
        stretch = larger(stretch, S[AXES, a])
    S[STATE, RADIUS], S[STATE, ERROR], S[STATE, ROUNDING] = radius, error * stretch, digits * stretch
    for i in range(total if m else 0):
        P[i, 0] = if_above(P[i, m + dim], 0.0, 1.0, 0.0)
    for j in range(1, m):
        parent, axis = recurrence[j, 0], recurrence[j, 1]
        to_unit = S[AXES, axis]
        for i in range(total):
            P[i, j] = P[i, parent] * (P[i, m + axis] * to_unit)
    shrink = 1.0 / radius
    for a in range(dim):
        for i in range(total):
            P[i, m + a] *= shrink


@step
def load_operator(B: Any, S: Any, q: int, m: int, terms: Array, coefficients: Array, first: int) -> None:
    """Row q of B gets b, the operator's values on the monomials; then its terms for the scaled set."""
    for j in range(m):
        B[q, j] = 0.0
    for t in range(len(terms)):
        for lane in range(WIDTH):
            B[q, m + t, lane] = coefficients[q, t, min(first + lane, coefficients.shape[2] - 1)]
        b = B[q, m + t]
        for a in range(terms.shape[1] - 1):
            for k in range(terms[t, a + 1]):
                b *= (k + 1) * S[AXES, a]
                B[q, m + t] = B[q, m + t] / S[STATE, RADIUS]
        if terms[t, 0] >= 0:
            B[q, terms[t, 0]] = b


@step
def load_given_moments(B: Any, S: Any, recurrence: Array, given: Array, first: int) -> None:
    """Each row of B gets a given b, for monomials whose axes are scaled as in P."""
    for j in range(len(recurrence)):
        S[TERMS, j] = S[TERMS, recurrence[j, 0]] * S[AXES, recurrence[j, 1]] * S[STATE, RADIUS] if j else fill(1.0)
        for q in range(given.shape[1]):
            for lane in range(WIDTH):
                B[q, j, lane] = given[min(first + lane, len(given) - 1), q, j] * S[TERMS, j, lane]


@step
def load_given_kernels(K: Any, P: Any, total: int, m: int, dim: int, given: Array, first: int) -> None:
    """Row total + q of K gets a given a, in the order in which the elimination has left the nodes."""
    for lane in range(WIDTH):
        row = min(first + lane, len(given) - 1)
        for i in range(total):
            place = int(P[i, m + dim, lane]) - 1
            for q in range(given.shape[1]):
                K[total + q, i, lane] = given[row, q, m + place] if place >= 0 else 0.0
