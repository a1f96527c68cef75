"""A rod of water across a uniform electric field. Inside it the field is uniform too, and much weaker."""

import numpy as np

import rbffd
from rbffd import Diffusion, Dirichlet, Partial
from rbffd.geometry import Ball, Box

radius, permittivity = 0.4, 80


def potential(x):
    squares = (x**2).sum(axis=1).clip(radius**2)
    return -x[:, 0] * (1 - (permittivity - 1) / (permittivity + 1) * radius**2 / squares)


cloud = rbffd.scatter(Box([-1.5, -1], [1.5, 1]).with_region("water", Ball([0, 0], radius)), 0.03)
u = rbffd.solve(cloud, -Diffusion({"water": permittivity, "rest": 1}), 0, Dirichlet(potential))

error = abs(u.values - potential(cloud.points)).max()
inside, outside = -u.derivative(Partial(1, 0), [[radius - 1e-6, 0], [radius + 1e-6, 0]])
print(
    f"error {error:.1e}; the field is {inside:.5f} inside and {outside:.4f} just outside: {outside / inside:.1f} times"
)
ax = u.plot()
ax.tricontour(*cloud.points.T, u.values, np.linspace(-1.4, 1.4, 20), colors="white", linewidths=0.5, linestyles="solid")
ax.figure.savefig("dielectric.png", dpi=120)
