"""Elasticity in 3D: a block that is clamped at one end and sheared at the other, by multigrid and beside NGSolve.

Both are timed from the shape to the displacements, and an error is the greatest at rbffd's nodes, over the largest
displacement. NGSolve has its fastest choice of the order, the mesh size and the levels of grading towards the clamped
edges that is as accurate, with its direct solver. The truth is NGSolve's too, at order 4 with four levels.
"""

from itertools import product

import numpy as np

import rbffd
from rbffd import Dirichlet, Traction

from .timing import in_new_process, megabytes, timed

SPACINGS, POISSON = (0.078, 0.0348), 0.3
CHOICES = list(product((2, 3, 4), (0.5, 0.3, 0.2), (0, 1, 2)))


def by_rbffd(spacing):
    cloud = rbffd.scatter(rbffd.geometry.Box([0, 0, 0], [2, 1, 1], ["held", "loaded", *[None] * 4]), spacing)
    conditions = {"held": Dirichlet(0), "loaded": Traction([0, 0, -1]), "boundary": Traction(0)}
    return rbffd.solve(cloud, -rbffd.Elasticity(1, POISSON), 0, conditions, solver="amg")


def warm_run(spacing):
    by_rbffd(0.25)
    seconds, u = timed(lambda: by_rbffd(spacing))
    return seconds, megabytes() / 1000, u.iterations, u.cloud.points, u.values


def by_ngsolve(order, size, levels):
    """The displacement as a function of (M, 3) points."""
    import ngsolve as ng
    from netgen import occ

    block = occ.Box((0, 0, 0), (2, 1, 1))
    block.faces.Min(occ.X).name, block.faces.Max(occ.X).name = "held", "loaded"
    block.faces.Min(occ.X).edges.hpref = block.faces.Min(occ.X).vertices.hpref = 1
    with ng.TaskManager():
        mesh = ng.Mesh(occ.OCCGeometry(block).GenerateMesh(maxh=size))
        if levels:
            mesh.RefineHP(levels, 0.2)
        space = ng.VectorH1(mesh, order=order, dirichlet="held")
        (trial, test), u = space.TnT(), ng.GridFunction(space)
        strain, other = ng.Sym(ng.Grad(trial)), ng.Sym(ng.Grad(test))
        energy = ng.InnerProduct(strain, other) + POISSON / (1 - 2 * POISSON) * ng.Trace(strain) * ng.Trace(other)
        form = ng.BilinearForm((energy / (1 + POISSON)).Compile() * ng.dx, symmetric=True).Assemble()
        load = ng.LinearForm(-test[2] * ng.ds("loaded")).Assemble()
        u.vec.data = form.mat.Inverse(space.FreeDofs(), "sparsecholesky") * load.vec
    return lambda points: u(mesh(*points.clip(1e-9, [2 - 1e-9, 1 - 1e-9, 1 - 1e-9]).T))


def measure():
    runs = [in_new_process(warm_run, spacing) for spacing in SPACINGS]
    truth = by_ngsolve(4, 0.2, 4)
    peers = sorted(((*timed(lambda own=own: by_ngsolve(*own)), own) for own in CHOICES), key=lambda peer: peer[0])
    for seconds, memory, iterations, points, values in runs:
        true = truth(points)

        def error(found, true=true):
            return float(np.linalg.norm(found - true, axis=1).max() / np.linalg.norm(true, axis=1).max())

        theirs, u, choice = next((peer for peer in peers if error(peer[1](points)) <= error(values)), peers[-1])
        yield {
            "nodes": len(points),
            "iterations": iterations,
            "GB": memory,
            "seconds": seconds,
            "error": error(values),
            "NGSolve's order, size, levels": str(choice),
            "its error": error(u(points)),
            "our speed": theirs / seconds,
        }
