"""Deficient sets: their cost over that of determining sets of the same size, on about 50,000 nodes."""

from functools import partial

import numpy as np
import surfaces
from scipy.spatial.transform import Rotation

import rbffd
from rbffd.api.cloud import as_cloud
from rbffd.assembly.matrices import build
from rbffd.assembly.method import Method
from rbffd.assembly.shortfalls import Shortfalls
from rbffd.basis.operators import resolve
from rbffd.surface.ambient import laplace_beltrami

from .cases import halton
from .timing import side_by_side


def rows_at(points, nodes, functionals, size, degree):
    """Assembly with the reuse of lattice patterns turned off."""
    method = Method(rbffd.Nearest(size), rbffd.Polyharmonic(5), degree, stamp=False)
    return build(method.pool(as_cloud(points)), points[nodes], nodes, functionals, method, Shortfalls())


def measure():
    index = np.indices((40, 40, 40)).reshape(3, -1).T
    inner, flat = np.flatnonzero((abs(index - 19.5) < 18).all(axis=1)), resolve([rbffd.Laplacian()], 3, None)
    turned = index @ Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
    cases = [("lattice", index / 40, inner, flat, 27, 3), ("lattice", index / 40, inner, flat, 57, 5)]
    cases.append(("turned lattice", turned / 40, inner, flat, 57, 5))
    for shape in surfaces.sphere, surfaces.bumpy:
        points, normals, curvature = shape(50_000)
        cases.append((shape.__name__, points, np.arange(len(points)), laplace_beltrami(normals, curvature), 50, 4))
    for name, points, nodes, functionals, size, degree in cases:
        ours, full = side_by_side(
            partial(rows_at, points, nodes, functionals, size, degree),
            partial(rows_at, halton(len(points), 3), nodes, flat, size, degree),
            rounds=3,
        )
        yield {"nodes": name, "degree": degree, "n": size, "µs a row": 1e6 * ours / len(nodes), "ratio": ours / full}
