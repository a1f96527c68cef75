"""Formulas for integrals over the simplices round a node, on that node's set.

An integral is a sum over quadrature points, of weights times the value and the gradient of u. Its values on the
monomials and the kernels are all that the engine needs of it. Here the SIMD lanes hold quadrature points.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..basis import polynomials
from ..basis.kernels import Polyharmonic
from ..compilation import compiled_with_siblings, frozen, require_indices, step
from ..validation import Array
from .batch import Scheme, weigh_given
from .lanes import WIDTH, fill, scratch, sheet, sqrt
from .tolerances import SOLVED

_CHANNELS = 4  # the value and three derivatives: fewer dimensions are padded with zeros


class Integrals(NamedTuple):
    """E blocks of ``WIDTH`` quadrature points. Each serves one integral for each of the k vertices of its simplex.

    Attributes
    ----------
    nodes
        (E, k): those vertices.
    points
        (E, 3, WIDTH).
    weights
        (E, k, 4, WIDTH): of the value and the derivatives.
    linear
        (E, k, k): each integral of the linear function through the values at the vertices.
    """

    nodes: Array
    points: Array
    weights: Array
    linear: Array

    @classmethod
    def of(cls, nodes: Array, points: Array, values: Array, slopes: Array, linear: Array) -> "Integrals":
        """From C simplices with (C, Q, d) points, and weights of (C, k, Q) values and (C, k, Q, d) slopes."""
        (count, size, dim), tests = points.shape, nodes.shape[1]
        blocks = -(-size // WIDTH)
        places, weights = np.zeros((count, blocks, 3, WIDTH)), np.zeros((count, blocks, tests, _CHANNELS, WIDTH))
        for block in range(blocks):
            own, used = slice(block * WIDTH, (block + 1) * WIDTH), min(WIDTH, size - block * WIDTH)
            places[:, block, :dim, :used] = points[:, own].mT
            places[:, block, :dim, used:] = points[:, 0, :, None]
            weights[:, block, :, 0, :used] = values[:, :, own]
            weights[:, block, :, 1 : dim + 1, :used] = slopes[:, :, own].mT
        first = np.zeros((count, blocks, tests, tests))
        first[:, 0] = linear
        return cls(np.repeat(nodes, blocks, axis=0), *(a.reshape(-1, *a.shape[2:]) for a in (places, weights, first)))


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
    first, second = int(W[k, _CHANNELS, 0]), int(W[k + 1, _CHANNELS, 0])
    a, ax, ay, az, b, bx, by, bz = (
        W[k, 0],
        W[k, 1],
        W[k, 2],
        W[k, 3],
        W[k + 1, 0],
        W[k + 1, 1],
        W[k + 1, 2],
        W[k + 1, 3],
    )
    for j in range(width):
        f, fx, fy, fz = F[j, 0], F[j, 1], F[j, 2], F[j, 3]
        sums[first, j] = sums[first, j] + a * f + ax * fx + ay * fy + az * fz
        sums[second, j] = sums[second, j] + b * f + bx * fx + by * fy + bz * fz


@compiled_with_siblings
def _integrate(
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
                W[k, _CHANNELS, 0], W[k, 0] = slot, weights[block, _CHANNELS * k]
                while slots <= slot:
                    for j in range(width):
                        sums[slots, j] = 0.0
                    slots += 1
                for a in range(3):
                    total = fill(0.0)
                    for b in range(3):
                        total += weights[block, _CHANNELS * k + 1 + b] * frames[row, b, a]
                    W[k, 1 + a] = total
            for k in range(0, tests, 2):  # in 2D the last weights of W stay 0
                _add_pair(sums, F, W, k, width)
            for k in range(tests):
                for i in range(tests):
                    linear[int(W[k, _CHANNELS, 0]), row, int(W[i, _CHANNELS, 0])] += plain[block, k, i]
        for slot in range(slots):
            for j in range(width):
                whole = 0.0
                for lane in range(WIDTH):
                    whole += sums[slot, j, lane]
                given[row, slot, j] = whole


def weigh_integrals(
    points: Array, sets: Array, maps: Array, stars: csr_array, integrals: Integrals, slots: int, scheme: Scheme
) -> tuple[Array, Array, Array]:
    """Formulas for the integrals round the first node of each of R sets, with a kernel radial in ``offset @ maps``.

    Row i of ``stars`` has the blocks of set i, whose vertices are among its first ``slots`` nodes. Returns the
    (slots, R, n) weights, the (slots, R, slots) weights of linear elements, and which sets are consistent.
    """
    (count, size), dim, kernel = sets.shape, points.shape[1], scheme.kernel
    assert isinstance(kernel, Polyharmonic) and kernel.s in (3, 5, 7)
    require_indices(stars.indices, len(integrals.nodes))
    mapped = points[np.where(sets >= 0, sets, sets[:, :1])] @ maps
    offsets, frames = np.zeros((count, size, 3)), np.zeros((count, 4, 3))
    offsets[..., :dim] = mapped - mapped[:, :1]
    radius = np.sqrt(np.einsum("ika,ika->ik", offsets, offsets).max(axis=1))[:, None, None]
    frames[:, :dim, :dim], frames[:, 3, :dim] = maps / radius, points[sets[:, 0]]
    recurrence = polynomials.recurrence(dim, scheme.degree)
    width = len(recurrence) + size
    given, linear = np.zeros((count, slots, width)), np.zeros((slots, count, slots))
    by_channel = integrals.weights.reshape(len(integrals.nodes), -1, WIDTH)
    _integrate(
        (frozen(sets, np.int32), offsets / radius, frames),
        (frozen(stars.indptr, np.int32), frozen(stars.indices, np.int32)),
        (frozen(integrals.nodes, np.int32), frozen(integrals.points), frozen(by_channel), frozen(integrals.linear)),
        recurrence,
        int(kernel.s),
        (scratch(width, _CHANNELS), scratch(1, 3), scratch(4, _CHANNELS + 1), scratch(slots, width)),
        given,
        linear,
    )
    own = np.where(sets >= 0, np.arange(sets.size).reshape(sets.shape), -1)
    formulas = weigh_given(mapped.reshape(-1, dim), mapped[:, 0], own, given, scheme)
    return formulas.weights, linear, formulas.status == SOLVED
