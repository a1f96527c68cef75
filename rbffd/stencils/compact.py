"""Compact formulas for Δu = f: Σ w_j u(x_j) = Σ m_k f(x_k), exact for polynomials u up to a degree p.

The w need only annihilate the harmonic polynomials, and give 2d on |x|². What they then give on any other is a
functional of f: that on a particular solution. The m are its formula. Both are made without the centre, which then
makes the w sum to 0 and the m to 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..basis import harmonic, polynomials
from ..compilation import frozen, require_indices
from ..validation import Array
from .engine.lanes import scratch
from .engine.least_norm import SMALL_ROWS, least_norms

_EXACT = 2e-14
"""The largest residual of a formula, over its 1-norm, on a set of about radius 1."""


class Solved(NamedTuple):
    """(R, n) ``weights`` with the centre's first; whether each row ``is_exact``; and the (R, k) ``moments``."""

    weights: Array
    is_exact: Array
    moments: Array


def source_degree(degree: int) -> int:
    """One more than exactness needs. The source's error would otherwise rule."""
    return degree - 1


def _solve(
    points: Array, sets: Array, radii: Array, targets: Array, tables: tuple[Array, Array, Array], moments: int
) -> Solved:
    require_indices(sets, len(points), least=-1)
    (count, size), m, dim = sets.shape, targets.shape[1], points.shape[1]
    memory = scratch(len(tables[0]) + dim, size), scratch(m, size), scratch(m, m + 1), scratch(SMALL_ROWS, max(size, m))
    out = np.empty((count, size - 1)), np.empty((count, moments)), np.empty(count)
    nodes = frozen(points), frozen(points[sets[:, 0]]), frozen(radii[:, None]), frozen(sets[:, 1:], np.int32)
    least_norms(*nodes, frozen(targets), tables, memory, *out)
    return Solved(np.column_stack([-out[0].sum(axis=1), out[0]]), out[2] < _EXACT, out[1])


@cache
def _harmonic_tables(dim: int, degree: int) -> tuple[Array, tuple[Array, Array, Array]]:
    """The targets, and the space as the engine takes it: first |x|², then the harmonic polynomials."""
    powers = polynomials.exponents(dim, degree)
    space = np.vstack([(powers.sum(axis=1) == 2) & (powers.max(axis=1) == 2), harmonic.harmonics(dim, degree)])
    places = np.argwhere(np.abs(space) > 1e-12)
    recurrence = polynomials.recurrence(dim, source_degree(degree) + 2)
    return 2.0 * dim * np.eye(1, len(space)), (recurrence, frozen(places, np.int64), frozen(space[tuple(places.T)]))


def conditions(dim: int, degree: int) -> int:
    """How many the weights on u meet."""
    return 2 + len(harmonic.harmonics(dim, degree))


def solution_weights(points: Array, sets: Array, radii: Array, degree: int) -> Solved:
    """The w, for (R, n) sets that start with their centres, in units of the ``radii``."""
    targets, tables = _harmonic_tables(points.shape[1], degree)
    return _solve(points, sets, radii, targets, tables, len(tables[0]))


def source_weights(points: Array, sets: Array, radii: Array, targets: Array, degree: int) -> Solved:
    """Return the m of this degree, for the first ``targets`` that ``source_targets`` gave in the same ``radii``."""
    tables = polynomials.recurrence(points.shape[1], degree), frozen(np.empty((0, 2)), np.int64), frozen(np.empty(0))
    found = _solve(points, sets, radii, targets[:, : len(tables[0]) - 1], tables, 0)
    found.weights[:, 0] += 1
    return found


def source_targets(moments: Array, dim: int, degree: int) -> Array:
    """What the m must give on each monomial but the constant, from the ``moments`` of the w."""
    return np.asarray(_particular(dim, degree) @ moments.T).T


@cache
def _particular(dim: int, degree: int) -> csr_array:
    table = harmonic.particular(dim, source_degree(degree))[1:]
    return csr_array(table * (np.abs(table) > 1e-13))
