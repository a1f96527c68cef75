"""The first modes of the L-shaped membrane. The lowest is singular at the corner, which needs no more nodes."""

import numpy as np

import rbffd
from rbffd.geometry import Box

cloud = rbffd.scatter(Box([-1, -1], [1, 1]) - Box([0, -2], [2, 0]), 0.04)
modes = rbffd.eigenmodes(cloud, -rbffd.Laplacian(), rbffd.Dirichlet(0), count=6)
error = abs(modes.eigenvalues[:3] / [9.6397238, 15.1972519, 2 * np.pi**2] - 1).max()
print(modes.eigenvalues.round(5), f"relative error {error:.1e}")
modes.plot("eigenvalues.png")
