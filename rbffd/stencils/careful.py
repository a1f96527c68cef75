"""The paper's null-space method for one stencil, in its symbols: the specification of the engine.

K_X w + P_X v = a,   P_Xᵀ w = b
"""

from functools import cached_property

import numpy as np

from ..basis import kernels, polynomials
from ..basis.kernels import Kernel, Polyharmonic, kernel_unit
from ..spatial.precision import EPS
from ..validation import Array
from .engine.tolerances import COARSEST, CONSISTENT, FLAT, FLOOR, GAP, NOISE


class Frame:
    """Nodes shifted to a centre and scaled, and the polynomials that they can tell apart.

    The kernel sees ``Y``, the offsets over the radius. Monomials see each axis scaled to unit
    extent, which keeps a stretched set from passing for a flat one. P_X = U diag(sigma) V, cut to
    its numerical rank.
    """

    def __init__(self, points: Array, centre: Array, degree: int, rounding: float) -> None:
        offsets = points - centre
        self.centre, self.degree = centre, degree
        self.radius = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
        self.Y = offsets / self.radius
        error = EPS * (np.abs(centre).max() + self.radius)
        digits = 0.0 if rounding > COARSEST * self.radius else rounding
        extent = np.abs(offsets).max(axis=0)
        self.axes = np.where(extent > FLAT * max(error, digits), extent, self.radius)
        U, sigma, V = np.linalg.svd(polynomials.vandermonde(offsets / self.axes, degree), full_matrices=False)

        relative = sigma / sigma[:1]
        noise = max(FLOOR, NOISE * error / self.axes.min())
        cut = np.minimum(NOISE * digits / self.axes.min(), GAP * np.append(1, relative[:-1]))
        self.rank = int(np.argmin(np.append(relative > np.maximum(noise, cut), False)))
        self.U, self.sigma, self.V = U[:, : self.rank], sigma[: self.rank], V[: self.rank]
        # A small set may be short of polynomials with no singular value to show how exactly.
        lost = relative[self.rank] if self.rank < len(sigma) else digits / self.axes.min()
        self.slack = min(0.01, max(CONSISTENT, NOISE * max(noise, lost)))

    def monomials(self, orders: Array, coefficients: Array, at: Array) -> Array:
        """b (M, m): the operator with (terms, M) coefficients on the monomials, at (M, d) points."""
        y = (at - self.centre) / self.axes
        return np.add.reduce(
            [
                (c / np.prod(self.axes**order))[:, None] * polynomials.derivative(y, self.degree, order)
                for order, c in zip(orders, coefficients, strict=True)
            ]
        )

    def kernels(self, kernel: Kernel, orders: Array, coefficients: Array, at: Array) -> Array:
        """a (M, n): the same operator on the nodes' kernels."""
        x = ((at - self.centre) / self.radius)[:, None] - self.Y
        return np.add.reduce(
            [
                (c / self.radius ** order.sum())[:, None] * kernels.derivative(kernel, x, order, self.radius)
                for order, c in zip(orders, coefficients, strict=True)
            ]
        )

    def gram(self, kernel: Kernel, smoothing: float = 0.0, out: Array | None = None) -> Array:
        """K_X, built by blocks of rows so that it takes little more memory than its own."""
        n, dim = self.Y.shape
        K, block = np.empty((n, n)) if out is None else out, max(1, 200_000 // (n * dim))
        for i in range(0, n, block):
            x = self.Y[i : i + block, None] - self.Y
            K[i : i + block] = kernels.derivative(kernel, x, np.zeros(dim, dtype=int), self.radius)
        if smoothing:
            K[np.diag_indices(n)] += smoothing / kernel_unit(kernel, self.radius)
        return K

    def consistent(self, b: Array) -> Array:
        """Whether each row of b lies in the range of P_Xᵀ."""
        along = b @ self.V.T
        missed = np.abs(b - along @ self.V).max(axis=1, initial=0)
        size = np.abs(b).max(axis=1, initial=0)
        weight = np.maximum(size, np.linalg.norm(along / self.sigma, axis=1))
        return missed <= np.minimum(self.slack * weight, 0.01 * size)

    @cached_property
    def M(self) -> Array:
        """An orthonormal basis of the null space of P_Xᵀ."""
        return np.linalg.qr(self.U, mode="complete")[0][:, self.rank :]

    def weights(self, K: Array, a: Array, b: Array) -> Array:
        """w for each row of a and b. LU solves the reduced system, since rounding can break Cholesky."""
        w0 = (b @ self.V.T / self.sigma) @ self.U.T
        A, rhs = self.M.T @ K @ self.M, (a - w0 @ K) @ self.M
        try:
            u = np.linalg.solve(A, rhs.T)
        except np.linalg.LinAlgError:  # a kernel flat to the last bit, which ``noisy`` reports
            u = np.linalg.lstsq(A, rhs.T)[0]
        return w0 + (self.M @ u).T

    def noisy(self, kernel: Kernel, K: Array) -> bool:
        """Whether the kernel is so flat here that rounding reaches the weights' second digit."""
        if isinstance(kernel, Polyharmonic) or not self.M.size:
            return False
        return not np.abs(np.linalg.eigvalsh(self.M.T @ K @ self.M)).min() > 100 * EPS * np.abs(K).max()

    def condition(self, K: Array) -> float:
        """The condition number of the paper's stacked matrix [MᵀK_X; P_Xᵀ]."""
        return float(np.linalg.cond(np.vstack([self.M.T @ K, polynomials.vandermonde(self.Y, self.degree).T])))

    def error(self, kernel: Kernel, orders: Array, coefficients: Array, K: Array, a: Array, w: Array) -> Array:
        """E(w) for each row of a and w: the worst error on the unit ball of the native space."""
        origin, scaled = np.zeros(self.Y.shape[1]), coefficients / self.radius ** orders.sum(axis=1)[:, None]
        square = ((w @ K - 2 * a) * w).sum(axis=1)
        for alpha, c in zip(orders, scaled, strict=True):
            for beta, e in zip(orders, scaled, strict=True):
                square += c * e * (-1) ** beta.sum() * kernels.derivative(kernel, origin, alpha + beta, self.radius)
        return np.sqrt(np.maximum(square, 0) * kernel_unit(kernel, self.radius))
