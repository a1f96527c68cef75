"""Harmonic polynomials, and particular solutions of Poisson's equation, as coefficients of the monomials."""

import math
from functools import cache

import numpy as np

from ..validation import Array
from . import polynomials


def _norms(powers: Array) -> Array:
    """Those of the monomials in Bombieri's inner product, which no rotation changes."""
    return np.sqrt([math.prod(map(math.factorial, row)) / math.factorial(sum(row)) for row in powers.tolist()])


@cache
def _laplacian(dim: int, degree: int) -> Array:
    steps = zip(polynomials.differentiation(dim, degree - 1), polynomials.differentiation(dim, degree), strict=True)
    return np.sum([second @ first for second, first in steps], axis=0)


@cache
def harmonics(dim: int, degree: int) -> Array:
    """An orthonormal basis of those without a constant term, one to a row: 2p in 2D, and p (p + 2) in 3D.

    The Laplacian keeps degrees and parities apart, and so do these. That makes the rows sparse.
    """
    powers, rows = polynomials.exponents(dim, degree), []
    kinds = np.unique(np.column_stack([powers.sum(axis=1), powers % 2]), axis=0, return_inverse=True)[1].ravel()
    for kind in range(1, kinds.max() + 1):
        norms = _norms(powers[own := kinds == kind])
        _, sizes, vectors = np.linalg.svd(_laplacian(dim, degree)[:, own] / norms)
        rows += [np.bincount(np.flatnonzero(own), v / norms, len(powers)) for v in vectors[(sizes > 1e-9).sum() :]]
    return np.array(rows)


@cache
def particular(dim: int, degree: int) -> Array:
    """For each monomial up to the degree, the polynomial that has it as its Laplacian and has no harmonic part."""
    norms = _norms(polynomials.exponents(dim, degree + 2))
    return np.asarray(np.linalg.pinv(_laplacian(dim, degree + 2) / norms).T / norms)
