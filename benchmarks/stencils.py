"""Influence sets at degree 4 on Gmsh meshes: Poisson's equation with Dirichlet and with mixed conditions."""

from functools import partial

import exact
import meshing

import rbffd

from .cases import MIXED, poisson
from .timing import side_by_side


def measure():
    for shape, h, size in (meshing.ring, 0.014, 30), (meshing.graded, 0.05, 30), (meshing.cavity, 0.06, 70):
        cloud = meshing.mesh(shape, h)
        sets = None, rbffd.Nearest(size), rbffd.Sparse(), rbffd.Sparse(round(0.7 * size))
        runs = [partial(poisson, cloud, neighbors=neighbors) for neighbors in sets]
        for neighbors, run, seconds in zip(sets, runs, side_by_side(*runs, rounds=3), strict=True):
            yield {
                "mesh": f"{shape.__name__}, {len(cloud):,}",
                "set": str(neighbors or "default"),
                "nonzeros": rbffd.assemble(cloud, rbffd.Laplacian(), neighbors=neighbors).nnz / len(cloud),
                "error": float(exact.error(run())),
                "error, mixed": float(exact.error(run(MIXED))),
                "seconds": seconds,
            }
