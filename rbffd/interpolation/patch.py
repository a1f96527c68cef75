"""The interpolant on one set, by one dense system."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..basis.operators import Functionals
from ..spatial.precision import EPS
from ..stencils.batch import Scheme
from ..stencils.careful import Frame
from ..validation import Array
from .lowering import GAIN, VANISHING, graded_basis, weak_levels


class Patch:
    """The paper's interpolant on one set: Σ c_j K(·, x_j) + Σ v_j p_j, with P_Xᵀ c = 0.

    An orthonormal basis U of the range of P_X stands in for P_X, which makes the saddle system regular.
    Where the set does not determine the polynomial part, that has the lowest degrees that explain the data.
    """

    def __init__(self, points: Array, values: Array, scheme: Scheme) -> None:
        self.scheme, self.frame = scheme, Frame(points, points.mean(axis=0), scheme.degree, scheme.rounding)
        n, rank = len(points), self.frame.rank
        saddle = np.zeros((n + rank, n + rank))
        K = self.frame.gram(scheme.kernel, scheme.smoothing, saddle[:n, :n])
        saddle[:n, n:], saddle[n:, :n], size = self.frame.U, self.frame.U.T, max(K.max(), -K.min())
        *self.factors, _ = lapack.dgetrf(saddle.T, overwrite_a=True)
        self.c, self._along = self._solve(values, np.zeros((rank, values.shape[1])))
        self.v = self.frame.V.T @ (self._along / self.frame.sigma[:, None])
        with np.errstate(all="ignore"):
            self.noisy = not (EPS * size * np.abs(self.c).sum(axis=0) <= 1e-4 * np.abs(values).max(axis=0)).all()

    def _solve(self, top: Array, bottom: Array) -> list[Array]:
        return np.split(lapack.dgetrs(*self.factors, np.vstack([top, bottom]))[0], [len(top)])

    def _sides(self, functionals: Functionals, at: Array) -> tuple[Array, Array]:
        terms = functionals.orders, functionals.coefficients[0], at
        return self.frame.kernels(self.scheme.kernel, *terms), self.frame.monomials(*terms)

    @cached_property
    def _fits(self) -> list[Array]:
        """(m, rank) maps from U's coordinates to v: without the vanishing polynomials, and without the weak."""
        frame, degree = self.frame, self.scheme.degree
        (n, dim), P = frame.Y.shape, frame.sigma[:, None] * frame.V
        levels = np.full(degree + 1, VANISHING), weak_levels(degree)
        bases = [graded_basis(P[None], dim, np.sqrt(n) * level[None])[0] for level in levels]
        return [C @ (P @ C).T for C in bases]

    def _choose(self, b: Array) -> tuple[Array, Array]:
        """For (M, m) monomials b: which rows are consistent, and which have no need to leave out weak polynomials."""
        consistent, (full, safe) = self.frame.consistent(b), (b @ fit for fit in self._fits)
        full[consistent] = b[consistent] @ self.frame.V.T / self.frame.sigma
        # Well spread nodes give about this 2-norm; it counts where leaving out the weak leaves nothing.
        usual = np.linalg.norm(b, axis=1) / np.sqrt(len(self.c))
        stable = np.linalg.norm(full, axis=1) <= GAIN * np.maximum(np.linalg.norm(safe, axis=1), usual)
        return consistent, stable

    def apply(self, functionals: Functionals, at: Array) -> Array:
        """The operator's (M, k) values at (M, d) points."""
        a, b = self._sides(functionals, at)
        (consistent, stable), polynomial = self._choose(b), b @ self.v
        for rows, fit in zip((stable & ~consistent, ~stable), self._fits, strict=True):
            polynomial[rows] = b[rows] @ fit @ self._along
        return np.asarray(a @ self.c + polynomial)

    def determined(self, functionals: Functionals, at: Array) -> Array:
        consistent, stable = self._choose(self.frame.monomials(functionals.orders, functionals.coefficients[0], at))
        return np.asarray(consistent & stable)

    @cached_property
    def _gram(self) -> Array:
        return self.frame.gram(self.scheme.kernel)

    def error(self, functionals: Functionals, at: Array) -> Array:
        (a, b), frame = self._sides(functionals, at), self.frame
        w = self._solve(a.T, frame.V @ b.T / frame.sigma[:, None])[0].T
        errors = frame.error(self.scheme.kernel, functionals.orders, functionals.coefficients[0], self._gram, a, w)
        return np.where(frame.consistent(b), errors, np.inf)

    def condition(self) -> float:
        return self.frame.condition(self.frame.gram(self.scheme.kernel, self.scheme.smoothing))
