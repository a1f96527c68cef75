"""The heat equation in an insulated disk, in a time loop of your own. A Bessel mode decays at a known rate."""

import numpy as np
from scipy.sparse.linalg import splu
from scipy.special import j1, jnp_zeros

import rbffd

K, STEP, STEPS = jnp_zeros(1, 1)[0], 0.002, 150

cloud = rbffd.scatter(rbffd.geometry.Ball([0, 0], 1), 0.05)
x, y = cloud.points.T
start = j1(K * np.hypot(x, y)) * np.cos(np.arctan2(y, x))

system = rbffd.discretize(cloud, -rbffd.Laplacian(), 0, rbffd.Neumann(0))
A, M, b = system.matrix, system.mass, system.rhs  # M dz/dt + A z = b

# One step of backward Euler starts the second-order backward differences.
old = system.from_nodes(start)
z = splu((M + STEP * A).tocsc()).solve(M @ old + STEP * b)
solve = splu((1.5 * M + STEP * A).tocsc()).solve
for _ in range(STEPS - 1):
    old, z = z, solve(M @ (2 * z - 0.5 * old) + STEP * b)

u = system.to_nodes(z)
error = abs(u - start * np.exp(-(K**2) * STEP * STEPS)).max()
print(f"At t = {STEP * STEPS:g} the error is {error:.1e}.")
cloud.plot("own_time_loop.png", values=u)
