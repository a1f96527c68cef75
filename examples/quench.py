"""A steel bar at 1,100 K is dropped into oil. Its section cools as the product of two slabs does."""

import numpy as np
from scipy.optimize import brentq

import rbffd
from rbffd.geometry import Box

K, CAPACITY, H, HALF = 30, 7800 * 600, 1500, 0.02

cloud = rbffd.scatter(Box([-HALF, -HALF], [HALF, HALF]), HALF / 12)
series = rbffd.evolve(
    cloud, -rbffd.Diffusion(K), 0, rbffd.Exchange(H, 320), 1100, np.linspace(0, 50, 11), capacity=CAPACITY
)
series.write("quench.pvd")
series.plot("quench.png")
print(f"After 50 s and {series.steps} steps, the core is at {series[-1]([[0, 0]])[0]:.1f} K.")

roots = np.array([brentq(lambda w: w * np.tan(w) - H * HALF / K, n * np.pi, (n + 0.499) * np.pi) for n in range(9)])
slab = (4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))) @ np.exp(-(roots**2) * K / CAPACITY * 50 / HALF**2)
error = abs(series[-1]([[0, 0]])[0] - (320 + 780 * slab**2)) / 780
