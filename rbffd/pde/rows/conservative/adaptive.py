"""Integrals of rough functions against hat functions, by bisecting simplices."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....basis import polynomials
from ....basis.quadrature import Rule
from ....validation import Array

_SMOOTH = 2e-3
"""A piece is done if a quadratic fits its values to this share of the largest."""

_NEGLIGIBLE = {1: 1e-8, 2: 1e-6, 3: 1e-5}
"""So it is if its misfit, times its size, is this share of the whole integral. By dimension, since a jump cuts ever
more pieces in more dimensions. Their errors mostly cancel, and add up to about ten times this share."""

_MOST_PIECES = 200_000
_MOST_LEVELS = 45

_FEW_NODES = {1: 100, 2: 1000, 3: 10_000}
"""With more nodes than these, the share that is negligible shrinks in proportion, as the scheme's own error does."""


class Effort(NamedTuple):
    """Factors on the most pieces, and on the share that is negligible."""

    pieces: float = 1.0
    negligible: float = 1.0

    @classmethod
    def of(cls, nodes: int, dim: int, hasty: bool) -> "Effort":
        haste = 4.0 if hasty else 1.0
        return cls(1 / haste, haste**2 * min(1.0, _FEW_NODES[dim] / nodes))


_USUAL = Effort()


@cache
def _bisections(vertices: int) -> Array:
    return np.array(list(combinations(range(vertices), 2)))


def _bisect(pieces: Array) -> Array:
    """Cut each of (P, k, k) pieces through its longest edge. The halves of piece i are 2i and 2i + 1."""
    edges, rows = _bisections(pieces.shape[1]), np.arange(len(pieces))
    steps = pieces[:, edges[:, 0]] - pieces[:, edges[:, 1]]
    first, second = edges[np.einsum("pek,pek->pe", steps, steps).argmax(axis=1)].T
    halves = np.repeat(pieces, 2, axis=0)
    halves[2 * rows, first] = halves[2 * rows + 1, second] = (pieces[rows, first] + pieces[rows, second]) / 2
    return halves


def _misfits(values: Array, points: Array) -> Array:
    """How far a quadratic misses (P, Q) values at (Q, k) barycentric points; a lower degree, if those are few."""
    degree = 2 if len(points) > polynomials.count(points.shape[1] - 1, 2) else 1
    monomials = polynomials.vandermonde(points[:, 1:], degree)
    return np.asarray(np.abs(values - values @ (monomials @ np.linalg.pinv(monomials))).max(axis=1))


def is_rough(values: Array, points: Array) -> Array:
    return np.asarray(_misfits(values, points) > _SMOOTH * np.abs(values).max(initial=0))


def hat_integrals(
    function: Callable[[Array, Array], Array], sizes: Array, rule: Rule, first_levels: int, effort: Effort = _USUAL
) -> Array:
    """(C, k): the integrals of a function times each hat function, over C simplices of these sizes.

    ``function`` takes (P,) simplices and (P, Q, k) barycentric points. Each simplex is first bisected so many
    times whatever its values, so that no small feature slips between the points.
    """
    count, vertices = len(sizes), rule.points.shape[1]
    if vertices == 1 or not count:
        hats = np.broadcast_to(rule.points, (count, *rule.points.shape))
        return np.asarray(sizes[:, None] * (function(np.arange(count), hats) * rule.weights) @ rule.points)
    # Points beside the vertices see a jump that clips a corner. None is on a side, where a jump often lies.
    points = np.vstack([rule.points, 0.99 * np.eye(vertices) + 0.01 / vertices])
    weights = np.pad(rule.weights, (0, vertices))
    pieces, owners, share = np.tile(np.eye(vertices), (count, 1, 1)), np.arange(count), 1.0
    totals, magnitude = np.zeros((count, vertices)), 0.0
    for level in range(_MOST_LEVELS):
        finer = np.ones(len(pieces), bool)
        if level >= first_levels:
            hats, size = points @ pieces, share * sizes[owners]
            values = function(owners, hats)
            missed, absolute = _misfits(values, points), size * (np.abs(values) @ weights)
            finer = missed > _SMOOTH * np.abs(values).max(axis=1)
            finer &= missed * size > effort.negligible * _NEGLIGIBLE[vertices - 1] * (magnitude + absolute.sum())
            finer &= 2 * finer.sum() <= effort.pieces * _MOST_PIECES and level + 1 < _MOST_LEVELS
            done = ~finer
            np.add.at(totals, owners[done], ((values * weights * size[:, None])[done, None] @ hats[done])[:, 0])
            magnitude += absolute[done].sum()
        if not finer.any():
            break
        pieces, owners, share = _bisect(pieces[finer]), np.repeat(owners[finer], 2), share / 2
    return totals


def affordable_levels(count: int, budget: int, most: int) -> int:
    """How often ``count`` simplices can be bisected within a budget of pieces."""
    return int(np.clip(np.log2(budget / max(count, 1)), 0, most))
