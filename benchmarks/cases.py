"""Nodes and problems that several benchmarks share."""

import exact
import numpy as np
from scipy.stats import qmc

import rbffd
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Ellipsoid

FORMULAS = [(2, 2, 13), (2, 4, 30), (3, 2, 20), (3, 4, 70)]
"""Dimension, degree and stencil size."""

RING = Ellipsoid([0, 0], [1.2, 0.8], name="outer") - Ball([0.3, 0.1], 0.3, name="hole")
CAVITY = Ball([0, 0, 0], 1, name="outer") - Ball([0.2, 0.1, 0], 0.35, name="hole")
MIXED = {"hole": rbffd.Dirichlet(exact.u), "outer": rbffd.Neumann(exact.flux)}


def halton(count, dim):
    """In the sequence's own order, in which successive points are far apart."""
    return qmc.Halton(dim, seed=0).random(count)


def laplacian(points, degree, size, **options):
    kernel, neighbors = rbffd.Polyharmonic(3), rbffd.Nearest(size)
    return rbffd.assemble(points, rbffd.Laplacian(), neighbors=neighbors, kernel=kernel, degree=degree, **options)


def peer_laplacian(at, points, degree, size, kernel="phs3"):
    from rbf.pde.fd import weight_matrix

    return weight_matrix(at, points, size, 2 * np.eye(points.shape[1], dtype=int), phi=kernel, order=degree)


def poisson(cloud, conditions=None, **options):
    """As if the cloud had just been read: what an earlier solve learnt of it is forgotten."""
    record_of(cloud).cache.clear()
    return rbffd.solve(cloud, -rbffd.Laplacian(), exact.source, conditions or rbffd.Dirichlet(exact.u), **options)
