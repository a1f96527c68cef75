"""The conductivity of random porous images, beside multilinear elements from scikit-fem with PyAMG.

Each run has a process of its own, and is timed from the image to the conductivity, after a small one has warmed it up.
The error is against rbffd on the image with each pixel cut into 4 by 4, or 2 by 2 by 2, where that fits into memory.
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import ndimage

import rbffd

CASES = (128, 2), (1000, 2), (24, 3), (100, 3)


def porous(size, dim):
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(size,) * dim), 2)
    return field > np.quantile(field, 0.3)


def by_rbffd(image):
    cloud = rbffd.pixels(image, 1 / len(image), name=["hot", "cold", *[None] * (2 * image.ndim - 2)])
    conditions = {"hot": rbffd.Dirichlet(1), "cold": rbffd.Dirichlet(0), "boundary": rbffd.Flux(0)}
    with warnings.catch_warnings(action="ignore"):
        return rbffd.solve(cloud, -rbffd.Laplacian(), 0, conditions, tol=1e-9).flux("hot")


def by_elements(image):
    """All pixels have one element matrix, so that is made once. The closed pieces are left out."""
    import pyamg
    import skfem
    from scipy.sparse import coo_array
    from skfem.models import laplace

    labels, dim = ndimage.label(image)[0], image.ndim
    cells = np.argwhere(np.isin(labels, np.setdiff1d(labels[[0, -1]], 0)))
    mesh, element = (skfem.MeshQuad(), skfem.ElementQuad1()) if dim == 2 else (skfem.MeshHex(), skfem.ElementHex1())
    local = laplace.assemble(skfem.Basis(mesh, element)).toarray() / len(image) ** (dim - 2)
    corners = np.ravel_multi_index((cells[:, None] + mesh.p.T.astype(int)).T, np.add(image.shape, 1)).T
    used, nodes = np.unique(corners, return_inverse=True)
    nodes, x = nodes.reshape(corners.shape).astype(np.int32), np.unravel_index(used, np.add(image.shape, 1))[0]
    places = np.repeat(nodes, 2**dim, axis=1).ravel(), np.tile(nodes, 2**dim).ravel()
    matrix = coo_array((np.tile(local.ravel(), len(nodes)), places)).tocsr()
    u, free = 1.0 * (x == 0), (x > 0) & (x < len(image))
    u[free] = pyamg.smoothed_aggregation_solver(matrix[free][:, free]).solve(
        -(matrix @ u)[free], tol=1e-9, accel="cg", maxiter=1000
    )
    return u @ matrix @ u


def timed(method, image):
    method(porous(12, image.ndim))
    began = time.perf_counter()
    return method(image), time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def alone(*arguments):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(timed, *arguments).result()


def measure():
    for size, dim in CASES:
        image = porous(size, dim)
        (ours, seconds, memory), (theirs, their_seconds, their_memory) = (
            alone(own, image) for own in (by_rbffd, by_elements)
        )
        truth = (
            alone(by_rbffd, np.kron(image, np.ones((8 - 2 * dim,) * dim, bool)))[0] if image.size < 20_000 else np.nan
        )
        yield {
            "image": " x ".join([str(size)] * dim),
            "conductivity": f"{ours:.5f}",
            "theirs": f"{theirs:.5f}",
            "error": "" if np.isnan(truth) else ours / truth - 1,
            "their error": "" if np.isnan(truth) else theirs / truth - 1,
            "seconds": seconds,
            "their seconds": their_seconds,
            "GB": memory,
            "their GB": their_memory,
        }
