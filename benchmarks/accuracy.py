"""Time to accuracy: Poisson's equation from a loaded Gmsh mesh, by each method on ever finer meshes.

The error is the largest at the mesh's vertices. Elements are straight, and take exact values on their boundary.
"""

from functools import partial

import exact
import meshing
import numpy as np
import pyamg
import skfem
from scipy.sparse.linalg import spsolve
from skfem.models.poisson import laplace

from rbffd.api.cloud import record_of

from .cases import peer_laplacian, poisson
from .timing import side_by_side


def elements(element, cloud):
    kind = skfem.MeshTri if cloud.dim == 2 else skfem.MeshTet
    basis = skfem.Basis(
        kind(*map(np.ascontiguousarray, (cloud.points.T, record_of(cloud).cells[0].nodes.T))), element()
    )
    load = skfem.LinearForm(
        lambda v, w: v * exact.source(np.asarray(w.x).reshape(cloud.dim, -1).T).reshape(w.x[0].shape)
    )
    fixed, u = basis.get_dofs().all(), np.zeros(basis.N)
    u[fixed] = exact.u(basis.doflocs[:, fixed].T)
    matrix, rhs, u, free = skfem.condense(laplace.assemble(basis), load.assemble(basis), x=u, D=fixed)
    if cloud.dim == 3 and len(free) > 3000:
        u[free] = pyamg.smoothed_aggregation_solver(matrix).solve(rhs, tol=1e-10, accel="cg")
    else:
        u[free] = spsolve(matrix, rhs, "MMD_AT_PLUS_A")
    return u[basis.nodal_dofs[0]]


def peer(degree, size, cloud):
    inner, u = cloud.interior, exact.u(cloud.points)
    matrix = peer_laplacian(cloud.points[inner], cloud.points, degree, size, "phs7").tocsc()
    rhs = exact.laplacian(cloud.points[inner]) - matrix[:, cloud.boundary] @ u[cloud.boundary]
    u[inner] = spsolve(matrix[:, inner], rhs, "MMD_AT_PLUS_A")
    return u


def ours(degree, cloud):
    return poisson(cloud, degree=degree).values


METHODS = {
    2: {
        "rbffd, degree 4": partial(ours, 4),
        "rbffd, degree 6": partial(ours, 6),
        "rbffd, degree 8": partial(ours, 8),
        "scikit-fem P3": partial(elements, skfem.ElementTriP3),
        "scikit-fem P4": partial(elements, skfem.ElementTriP4),
        "treverhines-rbf, degree 8": partial(peer, 8, 90),
    },
    3: {
        "rbffd, degree 4": partial(ours, 4),
        "rbffd, degree 6": partial(ours, 6),
        "scikit-fem P2": partial(elements, skfem.ElementTetP2),
        "treverhines-rbf, degree 6": partial(peer, 6, 168),
    },
}
MESHES = {2: (meshing.ring, 0.16 * 0.92 ** np.arange(32), 1e-8), 3: (meshing.cavity, 0.16 * 0.8 ** np.arange(6), 1e-6)}


def measure():
    """A method stops at the goal, or once it takes over five seconds."""
    for dim, (shape, spacings, goal) in MESHES.items():
        going, arrived = dict(METHODS[dim]), {}
        for h in spacings:
            if not going:
                break
            cloud = meshing.mesh(shape, float(h))
            for name, method in list(going.items()):
                error = float(np.abs(method(cloud) - exact.u(cloud.points)).max())
                (seconds,) = side_by_side(partial(method, cloud), rounds=1, seconds=0.3)
                if error <= goal:
                    arrived[name] = partial(method, cloud), len(cloud), error
                else:
                    yield {
                        "d": dim,
                        "method": name,
                        "nodes": len(cloud),
                        "error": error,
                        "seconds": seconds,
                        "goal": "",
                    }
                if error <= goal or seconds > 5:
                    del going[name]
        times = side_by_side(*(run for run, _, _ in arrived.values()), rounds=15 if dim == 2 else 1)
        for (name, (_, nodes, error)), seconds in zip(arrived.items(), times, strict=True):
            yield {"d": dim, "method": name, "nodes": nodes, "error": error, "seconds": seconds, "goal": "reached"}
