"""The polynomial part where a set does not determine it: the lowest degrees that explain the data.

Polynomials are taken degree by degree, and each only if the nodes tell it from those before. So the
degree falls only in the directions that the set lacks: on a line, it stays along the line.
"""

import numpy as np

from ..basis import polynomials
from ..validation import Array

GAIN = 10.0
"""A formula gives way to one without the weak polynomials if it magnifies errors in the data this many times more.
Near the nodes, or on their curve, it does not, and so keeps its accuracy."""

VANISHING = 1e-8
"""A polynomial with a smaller root mean square on nodes in [-1, 1]^d is zero there but for rounding."""

_WEAK_LINEAR = 0.005
"""A linear polynomial with a smaller one is weak. This is low, since without it even the slope is lost."""

_WEAK_SHARE = 0.08
"""A polynomial of degree q > 1 is weak below this share of 2^-q, which is about what well spread nodes give."""


def weak_levels(degree: int) -> Array:
    """For degrees 0 to ``degree``, the root mean square below which a polynomial is weak."""
    degrees = np.arange(degree + 1)
    return np.where(degrees == 1, _WEAK_LINEAR, _WEAK_SHARE / 2.0**degrees)


def graded_basis(P: Array, dim: int, floors: Array) -> Array:
    """Coefficients C (M, m, k) of polynomials in rising degree, such that the columns of P C are orthonormal or zero.

    ``P`` (M, n, m) has the monomials at the nodes. A polynomial of degree q is left out if what the lower
    ones leave of it has a 2-norm below ``floors[:, q]``; ``floors`` is (M, degree + 1).
    """
    count, _, m = P.shape
    C, start = np.zeros((count, m, 0)), 0
    for degree in range(floors.shape[1]):
        stop = polynomials.count(dim, degree)
        block, lower = np.eye(m)[:, start:stop], P @ C
        for _ in range(2):  # one pass leaves too much of the lower degrees after heavy cancellation
            block = block - C @ (lower.mT @ (P @ block))
        _, sigma, V = np.linalg.svd(P @ block, full_matrices=False)
        scales = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > floors[:, degree, None])
        C, start = np.concatenate([C, block @ V.mT * scales[:, None]], axis=2), stop
    return C
