"""A cube with a Gaussian hot spot, solved to 1e-4 of the range. The exact solution is an error function."""

import numpy as np
from scipy.special import erf

import rbffd
from rbffd.geometry import Box

centre, width = np.array([0.45, 0.5, 0.6]), 0.3


def source(x):
    return np.exp(-(((x - centre) / width) ** 2).sum(axis=1)) / (np.sqrt(np.pi) * width) ** 3


def exact(x):
    r = np.linalg.norm(x - centre, axis=1)
    return erf(r / width) / (4 * np.pi * r)


u = rbffd.solve(Box([0, 0, 0], [1, 1, 1]), -rbffd.Laplacian(), source, rbffd.Dirichlet(exact), accuracy=1e-4)
error = abs(u.values - exact(u.cloud.points)).max() / np.ptp(u.values)
print(f"{len(u.cloud)} nodes: the estimate is {u.estimate().max() / np.ptp(u.values):.1e}, and the error {error:.1e}")
