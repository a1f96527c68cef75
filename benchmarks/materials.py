"""Multigrid on a million nodes in 2D: one material, and then a disk in it that conducts 1e4 times better or worse."""

import composites

import rbffd

from .timing import in_new_process, with_memory


def solve(cloud, contrast):
    operator = -rbffd.Diffusion({"core": contrast, "matrix": 1})  # equal materials are not cut apart
    return rbffd.solve(cloud, operator, 0, rbffd.Dirichlet(composites.in_field(contrast)), solver="amg")


def one_case(kind, h, contrast):
    solve(composites.inclusion(kind, 0.05), contrast)
    cloud = composites.inclusion(kind, h)
    seconds, peak, u = with_memory(lambda: solve(cloud, contrast))
    figures = {"nodes": len(cloud), "iterations": u.iterations, "seconds": seconds, "MB": round(peak)}
    return {
        "made by": kind,
        "contrast": contrast,
        **figures,
        "error": composites.error(u, composites.in_field(contrast)),
    }


def measure():
    for kind, h in ("scatter", 0.00187), ("grid", 0.002):
        for contrast in 1.0, 1e4, 1e-4:
            yield in_new_process(one_case, kind, h, contrast)
