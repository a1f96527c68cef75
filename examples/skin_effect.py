"""An alternating current crowds to the skin of a copper wire, and its resistance rises."""

import numpy as np
from scipy.special import jv

import rbffd
from rbffd.geometry import Ball

RADIUS, DEPTH = 1e-3, 0.2e-3  # the skin depth at about 110 kHz

cloud = rbffd.scatter(Ball([0, 0], RADIUS), RADIUS / 25)
current = rbffd.solve(cloud, -rbffd.Laplacian() + 2j / DEPTH**2 * rbffd.Identity(), 0, rbffd.Dirichlet(1))
impedance = np.pi * RADIUS**2 / cloud.integrate(current)
print(f"The resistance is {impedance.real:.4f} times that for a direct current.")
cloud.plot("skin_effect.png", values=abs(current.values))

z = (1 - 1j) * RADIUS / DEPTH
error = abs(impedance / (z * jv(0, z) / (2 * jv(1, z))) - 1)
