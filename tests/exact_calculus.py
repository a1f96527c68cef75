"""Polynomials in several variables, and Gauss rules on boxes and balls, for exact solutions and their integrals."""

import functools
import itertools

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.signal import convolve


class Polynomial:
    """A polynomial in d variables: ``coefficients[i, j, ...]`` is that of x^i y^j ..."""

    def __init__(self, coefficients):
        self.coefficients = np.asarray(coefficients, float)

    @classmethod
    def along(cls, axis, dim, coefficients):
        return cls(np.reshape(coefficients, [-1 if own == axis else 1 for own in range(dim)]))

    def _like(self, other):
        return other.coefficients if isinstance(other, Polynomial) else np.full([1] * self.coefficients.ndim, other)

    def __add__(self, other):
        both = self.coefficients, self._like(other)
        shape = np.maximum(*(own.shape for own in both))
        return Polynomial(sum(np.pad(own, [(0, more) for more in shape - own.shape]) for own in both))

    def __mul__(self, other):
        return Polynomial(convolve(self.coefficients, self._like(other), method="direct"))

    __radd__, __rmul__ = __add__, __mul__

    def slope(self, axis):
        return Polynomial(polynomial.polyder(self.coefficients, axis=axis))

    def __call__(self, points):
        return [polynomial.polyval, polynomial.polyval2d, polynomial.polyval3d][points.shape[1] - 1](
            *points.T, self.coefficients
        )

    def __str__(self):
        def nested(coefficients, names):
            if not names:
                return f"{coefficients:.13g}"
            terms = (f"{nested(own, names[1:])}*{names[0]}^{n}" for n, own in enumerate(coefficients) if own.any())
            return f"({'+'.join(terms) or 0})"

        return nested(self.coefficients, "xyz"[: self.coefficients.ndim])


def _gauss(*edges):
    """Points and weights on the intervals between the edges. A single edge is a point of weight 1."""
    if len(edges) == 1:
        return np.array(edges, float), np.ones(1)
    (nodes, weights), halves = legendre.leggauss(16), np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def box_rule(edges):
    points, weights = zip(*(_gauss(*own) for own in edges), strict=True)
    return np.array(list(itertools.product(*points))), functools.reduce(np.multiply.outer, weights).ravel()


def ball_rule(dim):
    """On the unit ball, slice by slice."""
    if dim == 0:
        return np.empty((1, 0)), np.ones(1)
    (angles, steps), (points, weights) = _gauss(-np.pi / 2, 0, np.pi / 2), ball_rule(dim - 1)
    slices = [np.column_stack([np.full(len(points), np.sin(own)), np.cos(own) * points]) for own in angles]
    return np.vstack(slices), np.outer(steps * np.cos(angles) ** dim, weights).ravel()
