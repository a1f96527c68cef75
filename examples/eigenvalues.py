"""The first eigenvalues of the disk and of the L-shaped membrane."""

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import eigs
from scipy.special import jn_zeros

import rbffd
from rbffd.geometry import Ball, Box

ell = Box([-1, -1], [1, 1]) - Box([0, -2], [2, 0])
cases = {
    "disk": (rbffd.grid(Ball([0, 0], 1), 0.04), [jn_zeros(m, 1)[0] ** 2 for m in (0, 1, 1)]),
    # The first mode is singular at the corner, which needs no more nodes. The third eigenvalue is 2π².
    "L": (rbffd.scatter(ell, 0.05), [9.6397238, 15.1972519, 19.7392088]),
}

errors, figure = {}, Figure(figsize=(12, 6.5), layout="constrained")
for (name, (cloud, known)), row in zip(cases.items(), figure.subplots(2, 3), strict=True):
    system = rbffd.discretize(cloud, -rbffd.Laplacian(), 0, rbffd.Dirichlet(0))
    values, vectors = eigs(system.matrix, 3, system.mass, sigma=0)
    order = np.argsort(values.real)
    errors[name] = abs(values[order] / known - 1).max()
    print(name, values[order].real.round(5), f"relative error {errors[name]:.1e}")
    for ax, mode, value in zip(row, system.to_nodes(vectors.real).T[order], values[order].real, strict=True):
        cloud.plot(values=mode, ax=ax).set_title(f"λ = {value:.4f}")
figure.savefig("eigenvalues.png")
