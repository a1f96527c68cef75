"""A shape and an accuracy go in, and no spacing: a thin wire, off the centre of its shield, and its capacitance."""

import numpy as np

import rbffd
from rbffd import Dirichlet, Laplacian
from rbffd.geometry import Ball

radius, offset = 0.02, 0.6
gap = Ball([0, 0], 1, name="shield") - Ball([offset, 0], radius, name="wire")
u = rbffd.solve(gap, -Laplacian(), 0, {"wire": Dirichlet(1), "shield": Dirichlet(0)}, accuracy=1e-5)

capacitance = u.flux("wire")
error = abs(capacitance * np.arccosh((1 + radius**2 - offset**2) / (2 * radius)) / (2 * np.pi) - 1)
print(f"{len(u.cloud)} nodes, estimate {u.estimate().max():.1e}; capacitance {capacitance:.6f} ε, off by {error:.1e}")
u.cloud.plot("to_accuracy.png")
