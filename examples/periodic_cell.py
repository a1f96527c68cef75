"""The effective conductivity of a square array of fibres, from one cell, beside Rayleigh's series.

The cell is periodic across the heat's way, and the fibre lies off its middle, over those sides.
"""

import numpy as np

import rbffd
from rbffd import Diffusion, Dirichlet, Partial, Periodic
from rbffd.geometry import Ball, Box

radius, contrast = 0.3, 50
cell = Box([0, 0], [1, 1], name=["hot", "cold", "bottom", "top"])
cell = cell.with_region("fibre", Ball([0.5, 0.15], radius) | Ball([0.5, 1.15], radius))

conditions = {"hot": Dirichlet(1), "cold": Dirichlet(0), "top": Periodic("bottom")}
u = rbffd.solve(rbffd.scatter(cell, 0.015), -Diffusion({"fibre": contrast, "rest": 1}), 0, conditions)

# The mean of a periodic function is that of evenly spaced values.
across = np.column_stack([np.full(40, 0.1), np.arange(40) / 40])
effective = -u.derivative(Partial(1, 0), across).mean()

# The series as in Perrins, McKenzie and McPhedran (1979).
share, t = np.pi * radius**2, (1 + contrast) / (1 - contrast)
series = 1 - 2 * share / (t + share - 0.305827 * share**4 * t / (t**2 - 1.402958 * share**8) - 0.013362 * share**8 / t)
error = abs(effective / series - 1)
print(f"effective conductivity {effective:.6f}, by the series {series:.6f}")
u.plot("periodic_cell.png")
