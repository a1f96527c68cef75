"""Formulas for integrals over the simplices round a node, on that node's set.

An integral is a sum over quadrature points, of weights times the value and the gradient of u. Its values on the
monomials and the kernels are all that the engine needs of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..basis import polynomials
from ..basis.kernels import Polyharmonic
from ..compilation import frozen, require_indices
from ..validation import Array
from .batch import Scheme, weigh_given
from .engine.integration import CHANNELS, integrate_stars
from .engine.lanes import WIDTH, scratch
from .engine.tolerances import SOLVED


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
    def of(cls, nodes: Array, points: Array, values: Array | None, slopes: Array, linear: Array) -> "Integrals":
        """Pack C simplices with (C, Q, d) points, and the weights of (C, k, Q) values and (C, k, d, Q) slopes."""
        (count, size, dim), tests = points.shape, nodes.shape[1]
        blocks = -(-size // WIDTH)
        places, weights = np.zeros((count, blocks, 3, WIDTH)), np.zeros((count, blocks, tests, CHANNELS, WIDTH))
        for block in range(blocks):
            own, used = slice(block * WIDTH, (block + 1) * WIDTH), min(WIDTH, size - block * WIDTH)
            places[:, block, :dim, :used] = points[:, own].mT
            places[:, block, :dim, used:] = points[:, 0, :, None]
            weights[:, block, :, 1 : dim + 1, :used] = slopes[..., own]
            if values is not None:
                weights[:, block, :, 0, :used] = values[..., own]
        first = np.zeros((count, blocks, tests, tests))
        first[:, 0] = linear
        return cls(np.repeat(nodes, blocks, axis=0), *(a.reshape(-1, *a.shape[2:]) for a in (places, weights, first)))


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
    integrate_stars(
        (frozen(sets, np.int32), offsets / radius, frames),
        (frozen(stars.indptr, np.int32), frozen(stars.indices, np.int32)),
        (frozen(integrals.nodes, np.int32), frozen(integrals.points), frozen(by_channel), frozen(integrals.linear)),
        recurrence,
        int(kernel.s),
        (scratch(width, CHANNELS), scratch(1, 3), scratch(4, CHANNELS + 1), scratch(slots, width)),
        given,
        linear,
    )
    own = np.where(sets >= 0, np.arange(sets.size).reshape(sets.shape), -1)
    formulas = weigh_given(mapped.reshape(-1, dim), mapped[:, 0], own, given, scheme)
    return formulas.weights, linear, formulas.status == SOLVED
