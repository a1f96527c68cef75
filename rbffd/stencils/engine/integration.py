"""The compiled sums over quadrature points: see ``integrals.py``. Here the lanes hold points, not stencils."""

from typing import Any

from ...compilation import compiled, step
from ...validation import Array
from .lanes import WIDTH, fill, sheet, sqrt

CHANNELS = 4
"""The value and three derivatives: fewer dimensions are padded with zeros."""


@step
def _evaluate(F: Any, X: Any, offsets: Array, count: int, recurrence: Array, power: int) -> None:
    """Row j of F gets the value and the gradient, at the points X[0], of each monomial and then of each kernel."""
    m = len(recurrence)
    F[0, 0], F[0, 1], F[0, 2], F[0, 3] = 1.0, 0.0, 0.0, 0.0
    for j in range(1, m):
        parent, axis = recurrence[j, 0], recurrence[j, 1]
        x = X[0, axis]
        F[j, 0], F[j, 1], F[j, 2], F[j, 3] = F[parent, 0] * x, F[parent, 1] * x, F[parent, 2] * x, F[parent, 3] * x
        F[j, axis + 1] += F[parent, 0]
    sign = 1.0 if power % 4 == 3 else -1.0
    px, py, pz = X[0, 0], X[0, 1], X[0, 2]
    for i in range(count):
        x, y, z = px - offsets[i, 0], py - offsets[i, 1], pz - offsets[i, 2]
        square = x * x + y * y + z * z
        lower = sign * sqrt(square) * (fill(1.0) if power == 3 else square if power == 5 else square * square)
        slope = power * lower
        F[m + i, 0], F[m + i, 1], F[m + i, 2], F[m + i, 3] = lower * square, slope * x, slope * y, slope * z


@step
def _add_pair(sums: Any, F: Any, W: Any, k: int, width: int) -> None:
    """Add F, with the weights W[k] and W[k + 1], to the rows of ``sums`` that they name. Two share each load."""
    first, second = int(W[k, CHANNELS, 0]), int(W[k + 1, CHANNELS, 0])
    a, ax, ay, az = W[k, 0], W[k, 1], W[k, 2], W[k, 3]
    b, bx, by, bz = W[k + 1, 0], W[k + 1, 1], W[k + 1, 2], W[k + 1, 3]
    for j in range(width):
        f, fx, fy, fz = F[j, 0], F[j, 1], F[j, 2], F[j, 3]
        sums[first, j] = sums[first, j] + a * f + ax * fx + ay * fy + az * fz
        sums[second, j] = sums[second, j] + b * f + bx * fx + by * fy + bz * fz


@compiled
def integrate_stars(
    supports: tuple[Array, Array, Array],
    stars: tuple[Array, Array],
    integrals: tuple[Array, Array, Array, Array],
    recurrence: Array,
    power: int,
    memory: tuple[Array, Array, Array, Array],
    given: Array,
    linear: Array,
) -> None:
    """Sum the blocks round each centre. A vertex's integral goes to the place that the vertex has in the set."""
    (sets, offsets, frames), (starts, blocks), (nodes, places, factors, plain) = supports, stars, integrals
    points, weights, tests = sheet(places), sheet(factors), nodes.shape[1]
    F, X, W, sums = sheet(memory[0]), sheet(memory[1]), sheet(memory[2]), sheet(memory[3])
    for row in range(len(sets)):
        count, slots = 0, 0
        for i in range(sets.shape[1]):
            count += sets[row, i] >= 0
        width = len(recurrence) + count
        for entry in range(starts[row], starts[row + 1]):
            block = blocks[entry]
            for a in range(3):
                total = fill(0.0)
                for b in range(3):
                    total += (points[block, b] - frames[row, 3, b]) * frames[row, b, a]
                X[0, a] = total
            _evaluate(F, X, offsets[row], count, recurrence, power)
            for k in range(tests):
                slot = 0
                while slot < given.shape[1] - 1 and sets[row, slot] != nodes[block, k]:
                    slot += 1
                W[k, CHANNELS, 0], W[k, 0] = slot, weights[block, CHANNELS * k]
                while slots <= slot:
                    for j in range(width):
                        sums[slots, j] = 0.0
                    slots += 1
                for a in range(3):
                    total = fill(0.0)
                    for b in range(3):
                        total += weights[block, CHANNELS * k + 1 + b] * frames[row, b, a]
                    W[k, 1 + a] = total
            for k in range(0, tests, 2):  # in 2D the last weights of W stay 0
                _add_pair(sums, F, W, k, width)
            for k in range(tests):
                for i in range(tests):
                    linear[int(W[k, CHANNELS, 0]), row, int(W[i, CHANNELS, 0])] += plain[block, k, i]
        for slot in range(slots):
            for j in range(width):
                whole = 0.0
                for lane in range(WIDTH):
                    whole += sums[slot, j, lane]
                given[row, slot, j] = whole
