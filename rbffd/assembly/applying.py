"""An operator applied to nodal values at any points, without a matrix that is kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from .. import threads
from ..basis.operators import Functionals, Operator
from ..neighbors.pool import Pool
from ..validation import Array
from .coefficients import CoefficientSampler
from .matrices import attempt, build
from .method import DEFAULT_DEGREE, Method
from .shortfalls import Shortfalls

Supplement = Callable[[Array, Array, Functionals, csr_array], Array]
"""From points, the nodes at them, an operator's coefficients there and its formulas, to what those formulas miss."""

_POINTS = 500_000
"""Points are taken so many at a time."""

_STRAINED = 3.0
"""A formula is strained if its 1-norm is so many times that of the default degree, as in a part few nodes wide."""

_ASTRAY = 0.05
"""A strained formula is astray if it differs from the default one by this share of the sum of that one's terms."""


def _with_steady_rows(formulas: csr_array, steady: csr_array, values: Array) -> csr_array:
    """The ``formulas`` of a high degree; but the ``steady`` ones where those magnify the errors of the (N,) values."""
    norms, steady_norms = abs(formulas).sum(axis=1), abs(steady).sum(axis=1)
    if not (rows := np.flatnonzero((norms > _STRAINED * steady_norms) & (steady_norms > 0))).size:
        return formulas
    sizes = abs(steady[rows]).tocoo()
    means = sizes @ values / steady_norms[rows]
    terms = np.bincount(sizes.row, sizes.data * np.abs(values[sizes.col] - means[sizes.row]), len(rows))
    astray = rows[np.abs(formulas[rows] @ values - steady[rows] @ values) > _ASTRAY * terms]
    chosen = np.arange(len(norms))
    chosen[astray] += len(norms)
    return csr_array(vstack([formulas, steady], format="csr")[chosen])


def apply_at(
    operator: Operator,
    pool: Pool,
    values: Array,
    at: Array,
    method: Method,
    supplement: Supplement | None = None,
    inexact: bool = False,
    rows: Array | None = None,
) -> Array:
    """The operator, applied to (N, ...) values at the pool's nodes, at (M, d) points or at some ``rows`` of those.

    Values that are ``inexact``, as a solution's are, get the default degree where a higher one goes astray.
    """
    owners, shortfalls, results = pool.nodes_at(at), Shortfalls(), []
    functionals = CoefficientSampler(pool, at, owners, method, shortfalls).sample([operator])[0]
    for part in threads.chunks(np.arange(len(at)) if rows is None else rows, _POINTS):
        centres = at[part], owners[part], functionals.take(part)
        (formulas,) = build(pool, *centres, method, shortfalls)
        if inexact and method.degree > DEFAULT_DEGREE > functionals.order and not np.iscomplexobj(formulas):
            (steady,) = attempt(pool, *centres, replace(method, degree=DEFAULT_DEGREE), Shortfalls()).matrices
            formulas = _with_steady_rows(formulas, steady, values)
        results.append(formulas @ values + (0.0 if supplement is None else supplement(*centres, formulas)))
    shortfalls.warn(method, functionals.order)
    return np.concatenate([values[:0], *results])
