"""Many small polynomial fits at once, by least squares."""

from typing import NamedTuple

import numpy as np

from ..validation import Array
from . import polynomials

_RIDGE, _RIDGE_GROWTH = 1e-14, 10.0
"""A penalty on each coefficient that grows with its degree, so that a fit on few points takes a lower degree."""

_FLAT = 1e-12
"""A set is not stretched along a direction in which its second moment is less than this share of the whole."""


def rounding_maps(offsets: Array, round_enough: float = 1.0) -> Array:
    """For (M, k, d) offsets, (M, d, d) maps W such that ``offsets @ W`` has equal second moments in all directions.

    W stretches no direction by more than 1, so it does not magnify the rounding of the coordinates. It is the
    identity for a set that is at most ``round_enough`` times as long as wide.
    """
    moments = offsets.mT @ offsets
    spread, axes = np.linalg.eigh(moments)
    widest = spread[:, -1:]
    spread = np.where((spread > _FLAT * widest) & (widest > round_enough**2 * spread[:, :1]), spread, widest + 1e-300)
    return np.asarray(axes * np.sqrt(spread.min(axis=1, keepdims=True) / spread)[:, None] @ axes.mT)


class Fits(NamedTuple):
    """M polynomials, each in the coordinates ``offset @ maps[i]``, with (M, monomials) ``coefficients``."""

    maps: Array
    coefficients: Array
    degree: int

    def take(self, which: Array) -> "Fits":
        return Fits(self.maps[which], self.coefficients[which], self.degree)

    def values(self, offsets: Array) -> Array:
        """(M, Q) values at (M, Q, d) offsets."""
        return np.einsum("iqm,im->iq", polynomials.vandermonde(offsets @ self.maps, self.degree), self.coefficients)

    def with_slopes(self, offsets: Array) -> tuple[Array, Array]:
        """Those values, and the (M, Q, d) gradients."""
        derivatives = polynomials.differentiation(self.maps.shape[1], self.degree)
        derived = np.zeros((*self.coefficients.shape, len(derivatives)))
        derived[:, : derivatives.shape[1]] = (derivatives @ self.coefficients.T).T @ self.maps.mT
        monomials = polynomials.vandermonde(offsets @ self.maps, self.degree)
        both = monomials @ np.concatenate([self.coefficients[..., None], derived], axis=2)
        return both[..., 0], both[..., 1:]


def fit(offsets: Array, weights: Array, values: Array, degree: int, slopes: Array | None = None) -> Fits:
    """Fit (M, k) values, and (M, k, d) slopes if given, at (M, k, d) offsets. A weight of 0 marks padding."""
    count, _, dim = offsets.shape
    offsets = offsets * (weights > 0)[..., None]
    maps = rounding_maps(offsets)
    radius = np.linalg.norm(offsets @ maps, axis=2).max(axis=1)
    maps /= np.where(radius > 0, radius, 1.0)[:, None, None]
    rows = np.ascontiguousarray(polynomials.vandermonde(offsets @ maps, degree)) * weights[..., None]
    gram, moments = rows.mT @ rows, rows.mT @ (values * weights)[..., None]
    if slopes is not None:
        # A slope counts as the change over half the radius, which is about one spacing.
        derivatives = polynomials.differentiation(dim, degree) / 2
        lower = derivatives.shape[1]
        sums = rows[..., :lower].mT @ (slopes @ np.linalg.inv(maps).mT * weights[..., None] / 2)
        moments = moments + np.einsum("alm,ila->im", derivatives, sums)[..., None]
        gram = gram + sum(along.T @ gram[:, :lower, :lower] @ along for along in derivatives)
    gram += np.diag(_RIDGE * _RIDGE_GROWTH ** polynomials.exponents(dim, degree).sum(axis=1))
    return Fits(maps, np.linalg.solve(gram, moments).reshape(count, -1), degree)
