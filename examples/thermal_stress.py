"""A long pipe is hot inside and cold outside. Its temperature is found first, and then the stress that it causes."""

import numpy as np

import rbffd
from rbffd import Dirichlet
from rbffd.geometry import Ball

YOUNG, POISSON, ALPHA, RISE = 200e3, 0.3, 1.2e-5, 100

cloud = rbffd.scatter(Ball([0, 0], 2, name="outside") - Ball([0, 0], 1, name="inside"), 0.08)
heat = rbffd.solve(cloud, -rbffd.Laplacian(), 0, {"inside": Dirichlet(RISE), "outside": Dirichlet(0)})
u = rbffd.solve(cloud, -rbffd.Elasticity(YOUNG, POISSON, expansion=ALPHA * heat.values), 0, rbffd.Traction(0))
u.plot("thermal_stress.png")

hoop = u.stress([[1, 0]])[0, 1, 1]
print(f"The hoop stress at the bore is {hoop:.1f} MPa.")
error = abs(hoop / (YOUNG * ALPHA * RISE / (2 - 2 * POISSON) * (1 / np.log(2) - 8 / 3)) - 1)
