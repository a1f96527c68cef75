"""The singular functions of some places, and their derivatives."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...basis.operators import Functionals
from ...validation import Array

_UNSEEN = 1e-7
"""An operator that gives this share of what its terms could is zero but for rounding."""

_AT_THE_PLACE = 1e-9
"""A point lies at the place if it is nearer than this share of the spacing."""


class Functions(NamedTuple):
    """At each of S places, K functions Re(C ζ^λ), or Re(C ζ^λ log ζ), of the complex coordinate ζ across the wedge.

    Attributes
    ----------
    origins, axes
        (S, d): ζ = (x - origin) · axis, in spacings. It is real along the middle of the wedge, and the operator's
        second derivatives are the Laplacian in it. So the functions' cut runs through the middle of the void.
    exponents, factors, logarithmic
        (S, K): λ and C, which is 0 in a slot that is not used.
    constants, slopes, curvatures
        (S, K), (S, K, d) and (S, K, d, d): a function is multiplied by constant + slope · y + y · curvature y, with
        y = x - origin. So its strength can vary along an edge.
    cores
        (S,): up to this |ζ| a point counts as the place itself. That is the end of a narrow slit with given values.
    own_angles
        (S,): the argument of ζ at the place itself. Where Dirichlet data jump, it says which value the node there has.
    """

    origins: Array
    axes: Array
    exponents: Array
    factors: Array
    logarithmic: Array
    constants: Array
    slopes: Array
    curvatures: Array
    cores: Array
    own_angles: Array

    def take(self, which: Array) -> "Functions":
        return Functions(*(part[which] for part in self))

    def logarithms(self, places: Array, points: Array, inner: Array) -> Array:
        """Return log ζ for M pairs of a place and a point. Its real part is -inf at the place.

        On a face of a crack, the point ``inner`` beside it in the domain tells which face that is.
        """
        origins, axes = self.origins[places], self.axes[places]
        zeta, beside = (np.einsum("ma,ma->m", x - origins, axes) for x in (points, inner))
        radii, at_place = np.abs(zeta), np.abs(zeta) < self.cores[places] + _AT_THE_PLACE
        angles = np.angle(beside) + np.angle(zeta * beside.conj())
        result = np.empty(len(zeta), complex)
        result.real = np.log(radii, out=np.full(len(zeta), -np.inf), where=~at_place)
        result.imag = np.where(at_place, self.own_angles[places], angles)
        return result

    def _along_zeta(self, places: Array, logarithms: Array, order: int) -> Array:
        """Return the (M, K) derivatives of this order by ζ. At the place itself, 0 stands for infinity too."""
        exponents, at_place = self.exponents[places], np.isinf(logarithms.real)[:, None]
        finite = np.where(at_place, 1j * logarithms.imag[:, None], logarithms[:, None])
        falling, its_slope = np.ones(exponents.shape), np.zeros(exponents.shape)
        for step in range(order):  # ζ^λ log ζ is the derivative of ζ^λ by λ
            falling, its_slope = falling * (exponents - step), its_slope * (exponents - step) + falling
        factors = self.factors[places] * np.where(self.logarithmic[places], falling * finite + its_slope, falling)
        return np.where(at_place & ((exponents > 0) | (order > 0)), 0, factors * np.exp((exponents - order) * finite))

    def derivatives(self, places: Array, points: Array, logarithms: Array, orders: Array) -> Array:
        """Return the (T, M, K) partial derivatives with the (T, d) ``orders``, at M points of one place each."""
        axes, dim = self.axes[places], points.shape[1]
        along = cache(partial(self._along_zeta, places, logarithms))

        def plain(order: Array) -> Array:
            chain = np.prod(axes[:, np.repeat(np.arange(dim), order)], axis=1)
            return np.asarray((chain[:, None] * along(order.sum())).real)

        if self.constants.all():
            return np.array([plain(order) for order in orders])
        offsets, steps, result = points - self.origins[places], np.eye(dim, dtype=int), []
        bends = np.einsum("mkab,mb->mka", self.curvatures[places], offsets)
        halfway = self.slopes[places] + bends
        weights = self.constants[places] + np.einsum("mka,ma->mk", halfway, offsets)
        for order in orders:  # by Leibniz's rule
            total = weights * plain(order)
            for a in np.flatnonzero(order):
                rest = order - steps[a]
                total += order[a] * (halfway + bends)[..., a] * plain(rest)
                for b in np.flatnonzero(rest):
                    total += order[a] * rest[b] * self.curvatures[places, :, a, b] * plain(rest - steps[b])
            result.append(total)
        return np.array(result)

    def are_seen(self, places: Array, functionals: Functionals) -> Array:
        """Tell whether an operator's highest derivatives act on the functions. One along an edge does not."""
        axes, orders = self.axes[places], functionals.orders
        symbols = np.prod(axes ** orders[:, None], axis=2) * (orders.sum(axis=1) == functionals.order)[:, None]
        size = np.abs(functionals.coefficients[0]).sum(axis=0) * np.linalg.norm(axes, axis=1) ** functionals.order
        return np.asarray(np.abs((functionals.coefficients[0] * symbols).sum(axis=0)) > _UNSEEN * size)

    def values(self, places: Array, points: Array, logarithms: Array) -> Array:
        """Return the (M, K) values at M points of one place each."""
        return np.asarray(self.derivatives(places, points, logarithms, np.zeros((1, points.shape[1]), int))[0])
