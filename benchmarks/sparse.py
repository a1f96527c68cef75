"""The cost of sparse selection beside Nearest with twice the monomials, and of a stamped grid beside kron."""

from functools import partial

import meshing
import numpy as np
from scipy import sparse

import rbffd

from .timing import side_by_side


def by_kron(side):
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side - 1) ** 2
    return (sparse.kron(second, sparse.eye_array(side)) + sparse.kron(sparse.eye_array(side), second)).tocsr()


def laplacian(nodes, neighbors, degree=4):
    getattr(nodes, "_cache", {}).clear()
    return rbffd.assemble(nodes, rbffd.Laplacian(), neighbors=neighbors, degree=degree)


def measure():
    for shape, h, size in (meshing.ring, 0.008, 30), (meshing.cavity, 0.05, 70):
        cloud = meshing.mesh(shape, h)
        ours, other = side_by_side(
            partial(laplacian, cloud, rbffd.Sparse()), partial(laplacian, cloud, rbffd.Nearest(size))
        )
        yield {
            "case": f"Sparse(), mesh of {len(cloud):,} nodes",
            "seconds": ours,
            "beside": f"Nearest({size})",
            "ratio": ours / other,
        }
    square = rbffd.grid(rbffd.geometry.Box([0, 0], [1, 1]), 1 / 999)
    difference = (laplacian(square, rbffd.Within(1), 3) - by_kron(1000))[square.interior]
    if abs(difference).max() > 1e-9 * 999**2:
        raise AssertionError("The interior rows differ from those of kron.")
    for name, nodes in ("grid", square), ("bare array", np.array(square.points)):
        ours, other = side_by_side(partial(laplacian, nodes, rbffd.Within(1), 3), partial(by_kron, 1000))
        yield {"case": f"Within(1), 1000 x 1000 {name}", "seconds": ours, "beside": "kron", "ratio": ours / other}
