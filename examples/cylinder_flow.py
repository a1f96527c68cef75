"""Potential flow round a cylinder. The pressure on it is 1 - 4 sin²θ."""

import numpy as np

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann, Partial
from rbffd.geometry import Ball, Box


def potential(x):
    return x[:, 0] * (1 + 1 / (x**2).sum(axis=1))


domain = Box([-4, -3], [4, 3], name="far") - Ball([0, 0], 1, name="cylinder")
cloud = rbffd.scatter(domain, lambda x: 0.05 * np.linalg.norm(x, axis=1))
u = rbffd.solve(cloud, Laplacian(), 0, {"far": Dirichlet(potential), "cylinder": Neumann(0)})

pressure = 1 - u.derivative(Partial(1, 0)) ** 2 - u.derivative(Partial(0, 1)) ** 2
wall = cloud.groups["cylinder"]
error = abs(pressure[wall] - (1 - 4 * cloud.points[wall, 1] ** 2)).max()
print(f"{len(cloud)} nodes; the pressure coefficient on the cylinder errs by {error:.1e}.")
cloud.plot("cylinder_flow.png", values=pressure)
