"""Sparse selection: few nodes that are consistent for the operator.

It follows O. Davydov, "Selection of sparse sets of influence for meshless finite
difference methods", arXiv:1908.01567: a pivoted QR of the candidates' monomials that favours near nodes.
"""

import math

import numpy as np

from ..basis import polynomials
from ..basis.operators import Functionals
from ..compilation import frozen, require_indices
from ..validation import Array
from .batch import Scheme, term_table
from .engine.exchange import COLUMNS
from .engine.lanes import scratch
from .engine.loading import SMALL_ROWS, STATE_COLUMNS
from .engine.pivoting import select_pivots


def select(points: Array, centres: Array, candidates: Array, functionals: Functionals, scheme: Scheme) -> Array:
    """The places of the first candidate and of the QR's pivots, until they span each operator; padded with -1."""
    dim, q, count, power = points.shape[1], len(functionals), candidates.shape[1], scheme.degree + 1
    m, exponents = polynomials.count(dim, scheme.degree), polynomials.exponents(dim, power)
    # With these factors the error's length does not depend on the direction of the axes.
    norms = [1.0] * m + [(math.factorial(power) / math.prod(map(math.factorial, row))) ** 0.5 for row in exponents[m:]]
    wide = len(norms)
    tables = polynomials.recurrence(dim, power), term_table(functionals.orders, power), frozen(norms)
    require_indices(candidates, len(points), least=-1)
    chosen = np.full((len(centres), m), -1, np.int32)
    chosen[:, 0] = 0
    memory = (
        scratch(count, wide + dim + 1),
        scratch(q, wide + len(functionals.orders)),
        scratch(count + 1, COLUMNS),
        scratch(SMALL_ROWS, max(dim, STATE_COLUMNS)),
        scratch(m, m + 1),
        scratch(wide + 1, wide + 1),
        scratch(count + 1, wide),
    )
    arrays = frozen(points), frozen(centres), frozen(candidates, np.int32), frozen(functionals.coefficients)
    select_pivots(*arrays, tables, float(scheme.rounding), power, memory, chosen)
    return chosen
