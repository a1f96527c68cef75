"""Differentiation matrices on bare points, with built-in kernels and with one's own."""

import numpy as np
from scipy.special import poch

import rbffd
from rbffd import Laplacian, Partial


class InverseQuadratic(rbffd.Kernel):
    """1 / (1 + 25 r²). A kernel gives (1/r d/dr)^k of itself."""

    def profile(self, r, k):
        return (-50.0) ** k * poch(1, k) * (1 + 25 * r**2) ** (-1.0 - k)


points = np.random.default_rng(0).random((1500, 2))
x, y = points.T
u = np.sin(3 * x) * np.exp(y)

dx, dxy = rbffd.assemble(points, [Partial(1, 0), Partial(1, 1)])  # one factorization serves both
errors = {"d/dx": abs(dx @ u - 3 * np.cos(3 * x) * np.exp(y)).max()}
for kernel in None, rbffd.Matern(5), InverseQuadratic():
    matrix = rbffd.assemble(points, Laplacian(), kernel=kernel, neighbors=rbffd.Nearest(25))
    errors[f"Laplacian, {type(kernel).__name__ if kernel else 'r^7'}"] = np.median(abs(matrix @ u + 8 * u))
for name, error in errors.items():
    print(f"{name:28} error {error:.1e}")

rbffd.plot_stencil(points, dxy, 0, "differentiation.png")
