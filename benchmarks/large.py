"""Large mixed problems by multigrid: variable diffusion, a Dirichlet hole and a Neumann outer boundary."""

import exact

import rbffd

from .cases import CAVITY, MIXED, RING
from .timing import in_new_process, with_memory


def solve(cloud):
    def source(x):
        return -(2 + x[:, 0]) * exact.laplacian(x) - exact.gradient(x)[:, 0]

    return rbffd.solve(cloud, -rbffd.Diffusion(lambda x: 2 + x[:, 0]), source, MIXED, solver="amg")


def one_case(kind, dim, h):
    make, domain = getattr(rbffd, kind), RING if dim == 2 else CAVITY
    solve(make(domain, 0.15))
    cloud = make(domain, h)
    seconds, peak, u = with_memory(lambda: solve(cloud))
    figures = {"nodes": len(cloud), "iterations": u.iterations, "seconds": seconds, "MB": round(peak)}
    return {"d": dim, "made by": kind, **figures, "error": float(exact.error(u))}


def measure():
    for case in ("scatter", 2, 0.00156), ("grid", 2, 0.00165), ("scatter", 3, 0.0268), ("grid", 3, 0.0277):
        yield in_new_process(one_case, *case)
