"""Formulas for integrals over the simplices round a node, on that node's set.

An integral is a sum over quadrature points, of weights times the value and the gradient of u. Its values on the
monomials and the kernels are all that the engine needs of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..basis import polynomials
from ..basis.kernels import Polyharmonic, derivative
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


class _Mapped(NamedTuple):
    """R sets after their (R, d, d) ``maps``: the ``offsets`` from each first node, in units of the set's radius."""

    sets: Array
    points: Array
    offsets: Array
    maps: Array

    @classmethod
    def of(cls, points: Array, sets: Array, maps: Array) -> "_Mapped":
        mapped = points[np.where(sets >= 0, sets, sets[:, :1])] @ maps
        offsets = mapped - mapped[:, :1]
        radius = np.sqrt(np.einsum("ika,ika->ik", offsets, offsets).max(axis=1))[:, None, None]
        return cls(sets, mapped, offsets / radius, maps / radius)

    def weigh(self, given: Array, scheme: Scheme) -> tuple[Array, Array]:
        """Return the weights for functionals with ``given`` values on the basis, and which sets are consistent."""
        own = np.where(self.sets >= 0, np.arange(self.sets.size).reshape(self.sets.shape), -1)
        formulas = weigh_given(self.points.reshape(self.sets.size, -1), self.points[:, 0], own, given, scheme)
        return formulas.weights, formulas.status == SOLVED


def weigh_integrals(
    points: Array, sets: Array, maps: Array, stars: csr_array, integrals: Integrals, slots: int, scheme: Scheme
) -> tuple[Array, Array, Array]:
    """Make formulas for the integrals round the first nodes of R sets, with a kernel radial in ``offset @ maps``.

    Row i of ``stars`` has the blocks of set i, whose vertices are among its first ``slots`` nodes. Returns the
    (slots, R, n) weights, which sets are consistent, and the (slots, R, slots) weights of linear elements.
    """
    (count, size), dim, kernel = sets.shape, points.shape[1], scheme.kernel
    assert isinstance(kernel, Polyharmonic) and kernel.s in (3, 5, 7)
    require_indices(stars.indices, len(integrals.nodes))
    mapped, offsets, frames = _Mapped.of(points, sets, maps), np.zeros((count, size, 3)), np.zeros((count, 4, 3))
    offsets[..., :dim], frames[:, :dim, :dim], frames[:, 3, :dim] = mapped.offsets, mapped.maps, points[sets[:, 0]]
    recurrence = polynomials.recurrence(dim, scheme.degree)
    width = len(recurrence) + size
    given, linear = np.zeros((count, slots, width)), np.zeros((slots, count, slots))
    by_channel = integrals.weights.reshape(len(integrals.nodes), -1, WIDTH)
    integrate_stars(
        (frozen(sets, np.int32), offsets, frames),
        (frozen(stars.indptr, np.int32), frozen(stars.indices, np.int32)),
        (frozen(integrals.nodes, np.int32), frozen(integrals.points), frozen(by_channel), frozen(integrals.linear)),
        recurrence,
        int(kernel.s),
        (scratch(width, CHANNELS), scratch(1, 3), scratch(4, CHANNELS + 1), scratch(slots, width)),
        given,
        linear,
    )
    return *mapped.weigh(given, scheme), linear


def weigh_points(
    points: Array, sets: Array, maps: Array, at: Array, scheme: Scheme, slopes: bool = True
) -> tuple[Array, Array]:
    """Make formulas for the value and the gradient of the same interpolants, at the (R, Q, d) points ``at``.

    Returns the (R, d + 1, Q, n) weights, or (R, 1, Q, n) ones without ``slopes``; and which sets are consistent.
    """
    (count, size, dim), mapped = at.shape, _Mapped.of(points, sets, maps)
    places = (at - points[sets[:, :1]]) @ mapped.maps
    steps, orders = places[:, :, None] - mapped.offsets[:, None], np.eye(1 + dim * slopes, dim, -1, int)
    monomials = np.stack([polynomials.derivative(places, scheme.degree, order) for order in orders], axis=1)
    given = np.concatenate([monomials, np.stack([derivative(scheme.kernel, steps, o, 1.0) for o in orders], 1)], axis=3)
    if slopes:
        given[:, 1:] = (mapped.maps @ given[:, 1:].reshape(count, dim, -1)).reshape(count, dim, size, -1)
    weights, is_consistent = mapped.weigh(given.reshape(count, len(orders) * size, -1), scheme)
    return weights.swapaxes(0, 1).reshape(count, len(orders), size, -1), is_consistent
