"""A heated core sits loosely in its cladding, so the temperature jumps across the gap between them."""

import numpy as np

import rbffd
from rbffd.geometry import Ball

CORE, OUTER, POWER, GAP = 4e-3, 5e-3, 3e8, 6000
K = {"fuel": 3, "rest": 16}

rod = Ball([0, 0], OUTER, name="water").with_region("fuel", Ball([0, 0], CORE, name="gap"))
conditions = {"gap": rbffd.Contact(GAP), "water": rbffd.Dirichlet(580)}
u = rbffd.solve(rbffd.scatter(rod, 2e-4), -rbffd.Diffusion(K), {"fuel": POWER}, conditions)
u.plot("contact.png")

inside, outside = u([[0.9999 * CORE, 0], [1.0001 * CORE, 0]])
print(f"The jump is {inside - outside:.1f} K, and {-u.flux('gap'):.0f} W a metre pass the gap.")

rise = POWER * CORE**2 * (1 / (4 * K["fuel"]) + 1 / (2 * GAP * CORE) + np.log(OUTER / CORE) / (2 * K["rest"]))
error = abs(u([[0, 0]])[0] - 580 - rise) / rise
