"""Weights for many sets: the engine first, and the careful path for what it doubts."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..basis import kernels, polynomials
from ..basis.kernels import ClosedKernel, Kernel, Polyharmonic, closed_form
from ..basis.operators import Functionals
from ..compilation import frozen, require_indices
from ..validation import Array
from .careful import Frame
from .engine.lanes import scratch
from .engine.loading import SMALL_ROWS, STATE_COLUMNS
from .engine.null_space import solve_sets
from .engine.tolerances import DOUBTFUL, INCONSISTENT, NOISY, SOLVED

_NOT_GIVEN = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Scheme:
    """What a formula is exact for, and the ``rounding`` of the coordinates it is made on.

    A set on which rounding would show in the kernel's weights takes the ``fallback``, if there is one.
    """

    kernel: Kernel
    degree: int
    rounding: float = 0.0
    smoothing: float = 0.0
    fallback: Kernel | None = None


class Formulas(NamedTuple):
    """Weights (operators, rows, n) on padded sets, 1-norms (operators, rows), and each row's status."""

    weights: Array
    norms: Array
    status: Array


def term_table(orders: Array, degree: int) -> Array:
    """For each derivative, the one monomial that it does not annihilate at 0 (or -1), then its orders."""
    match = (orders[:, None] == polynomials.exponents(orders.shape[1], degree)).all(axis=2)
    monomial = match @ np.arange(1, match.shape[1] + 1) - 1
    return frozen(np.column_stack([monomial, orders]), np.int64)


@lru_cache(maxsize=64)
def _tables(kernel: ClosedKernel, degree: int, orders: tuple[tuple[int, ...], ...]) -> tuple[Array, ...]:
    """Scheme and operator as data, so that one compiled engine serves all of them."""
    array = np.array(orders)
    # The kernel's argument is centre - node, the negative of the offsets that the engine holds.
    chain = sorted(
        (k, t, factor * (-1) ** sum(powers), *powers)
        for t, order in enumerate(array)
        for factor, powers, k in kernels.chain_rule(order)
    )
    closed = [closed_form(kernel, k) for k in range(array.sum(axis=1).max() + 1)]
    forms = np.zeros((len(closed), 3 + max(len(form.coefficients) for _, form in closed)))
    for row, (envelope, (p, q, coefficients)) in zip(forms, closed, strict=True):
        row[: 3 + len(coefficients)] = envelope, p, q, *coefficients
    recurrence = polynomials.recurrence(array.shape[1], degree)
    return recurrence, term_table(array, degree), frozen(chain, np.int64), frozen(forms)


def _run_engine(
    points: Array,
    centres: Array,
    sets: Array,
    functionals: Functionals,
    scheme: Scheme,
    out: Formulas,
    given: Array = _NOT_GIVEN,
) -> None:
    kernel = scheme.kernel
    assert isinstance(kernel, ClosedKernel)
    require_indices(sets, len(points), least=-1)
    tables = _tables(kernel, scheme.degree, tuple(map(tuple, functionals.orders.tolist())))
    m, dim, q = len(tables[0]), points.shape[1], len(out.weights)
    rows = sets.shape[1] + m + q
    memory = (
        scratch(rows, m + dim + 1),
        scratch(m, m),
        scratch(q, m + len(functionals.orders)),
        scratch(rows, rows),
        scratch(SMALL_ROWS, max(rows, dim, STATE_COLUMNS)),
    )
    # A Cholesky pivot can far exceed the least eigenvalue, so flat kernels are doubted early.
    power, least = (kernel.s, 1e-13 if scheme.fallback else 1e-15) if isinstance(kernel, Polyharmonic) else (0, 1e-11)
    settings = tuple(map(float, (scheme.rounding, kernel.epsilon, power, scheme.smoothing, least)))
    arrays = frozen(points), frozen(centres), frozen(sets, np.int32), frozen(functionals.coefficients)
    solve_sets(*arrays, frozen(given), tables, settings, memory, *out)


def _is_compiled(kernel: Kernel) -> bool:
    return isinstance(kernel, ClosedKernel) and type(kernel).profile is ClosedKernel.profile


def _blank(operators: int, sets: Array) -> Formulas:
    weights, norms = np.zeros((operators, *sets.shape)), np.zeros((operators, len(sets)))
    return Formulas(weights, norms, np.full(len(sets), DOUBTFUL, np.int8))


def weigh_given(points: Array, centres: Array, sets: Array, given: Array, scheme: Scheme) -> Formulas:
    """Formulas for any functionals, ``given`` as the engine takes them. Only those that are SOLVED are of use."""
    out, dim = _blank(given.shape[1], sets), points.shape[1]
    no_derivatives = Functionals(np.zeros((1, dim), np.int64), np.zeros((0, 1, 1)))
    _run_engine(points, centres, sets, no_derivatives, scheme, out, given)
    out.status[~np.isfinite(out.norms).all(axis=0)] = DOUBTFUL
    return out


def weigh(
    points: Array, centres: Array, sets: Array, functionals: Functionals, scheme: Scheme, hasty: bool = False
) -> Formulas:
    """One formula for each centre, on the nodes in its row of ``sets``, which -1 pads at the end.

    A caller that has other sets to try may be ``hasty``: what the engine doubts then counts as inconsistent.
    """
    out = _blank(len(functionals), sets)
    if _is_compiled(scheme.kernel):
        _run_engine(points, centres, sets, functionals, scheme, out)
        out.status[(out.status == SOLVED) & ~np.isfinite(out.norms).all(axis=0)] = DOUBTFUL
        if scheme.fallback is not None and (rows := np.flatnonzero(out.status == DOUBTFUL)).size:
            rougher = replace(scheme, kernel=scheme.fallback, fallback=None)
            again = weigh(points, centres[rows], sets[rows], functionals.take(rows), rougher, hasty)
            out.weights[:, rows], out.norms[:, rows], out.status[rows] = again
        out.status[hasty & (out.status == DOUBTFUL)] = INCONSISTENT
    out.status[sets[:, 0] < 0] = INCONSISTENT
    for row in np.flatnonzero(out.status == DOUBTFUL):
        nodes = sets[row][sets[row] >= 0]
        frame = Frame(points[nodes], centres[row], scheme.degree, scheme.rounding)
        operators = functionals.orders, functionals.take([row]).coefficients[:, :, 0].T, centres[[row]]
        b = frame.monomials(*operators)
        if frame.consistent(b).all():
            K = frame.gram(scheme.kernel, scheme.smoothing)
            weights = frame.weights(K, frame.kernels(scheme.kernel, *operators), b)
            out.weights[:, row, : len(nodes)], out.norms[:, row] = weights, np.abs(weights).sum(axis=1)
            out.status[row] = NOISY if frame.noisy(scheme.kernel, K) else SOLVED
        else:
            out.status[row] = INCONSISTENT
    out.norms[:, out.status == INCONSISTENT] = math.inf
    return out
