"""From a shape with an inner corner to an accuracy, beside NGSolve: -Δu = 1, with u = 0 on an L and on an L-shaped bar.

Meshing and refinement count on both sides. The error is the largest at a thousand points, over the solution's range.
"Adaptive" is what a user runs who does not know the answer: ``accuracy=`` here, and there a loop that marks by the
recovered flux. That loop is spared the choice of when to stop, as it is told the number of steps. "Tuned" is the
fastest single solve that hindsight finds: on even nodes here, and there on a mesh graded towards the corners.
"""

import itertools
from functools import partial

import numpy as np

import rbffd
from rbffd.geometry import Box

from .race import ngsolve_poisson
from .timing import side_by_side, timed

GOALS = {2: 1e-5, 3: 1e-3}


def netgen_mesh(dim, size, levels=0):
    import ngsolve as ng
    from netgen import occ

    if dim == 2:
        shape = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - occ.Rectangle(1, 1).Face()
        shape.vertices.hpref = 1
    else:
        shape = occ.Box((-1, -1, 0), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
        shape.edges.Nearest((0, 0, 0.5)).hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=size))
    if levels:
        mesh.RefineHP(levels, factor=0.2)
    return mesh


def _solved(mesh, order):
    import ngsolve as ng

    return ngsolve_poisson(mesh, order, ng.CF(1), ng.CF(0), iterative=False)


def _as_function(u):
    return lambda points: u(u.space.mesh(*points.T)).ravel()


def ngsolve_tuned(dim, order, size, levels):
    import ngsolve as ng

    with ng.TaskManager():
        return _as_function(_solved(netgen_mesh(dim, size, levels), order))


def ngsolve_adaptive(dim, order, steps):
    import ngsolve as ng

    with ng.TaskManager():
        u = _solved(mesh := netgen_mesh(dim, 0.5), order)
        for _ in range(steps):
            flux = ng.GridFunction(ng.HDiv(mesh, order=order - 1))
            flux.Set(ng.grad(u))
            errors = ng.Integrate((ng.grad(u) - flux) ** 2, mesh, element_wise=True).NumPy()
            mesh.SetRefinementFlags((errors > 0.25 * errors.max()).tolist())
            mesh.Refine()
            u = _solved(mesh, order)
        return _as_function(u)


def shape(dim):
    return Box([-1, -1, 0][:dim], [1] * dim) - Box([0, 0, -1][:dim], [2] * dim)


def rbffd_adaptive(dim):
    return rbffd.solve(shape(dim), -rbffd.Laplacian(), 1, rbffd.Dirichlet(0), accuracy=GOALS[dim])


def rbffd_tuned(dim, degree, spacing):
    nodes = rbffd.grid(shape(dim), spacing)
    return rbffd.solve(nodes, -rbffd.Laplacian(), 1, rbffd.Dirichlet(0), neighbors=rbffd.Compact(), degree=degree)


def fastest(ladders, is_accurate):
    """Of some ladders of ever more accurate calls, the fastest call that is accurate enough."""
    least, best = np.inf, None
    for ladder in ladders:
        for call in ladder:
            seconds, u = timed(call)
            if is_accurate(u):
                least, best = min((least, best), (min(seconds, timed(call)[0]), call), key=lambda pair: pair[0])
                break
            if seconds > max(3 * least, 1):
                break
    return best


def race(dim):
    points = np.random.default_rng(0).uniform([-1, -1, 0][:dim], 1, (1333, dim))
    points[::4, :2] *= 0.05  # a quarter of them lie near the corner
    points = points[points[:, :2].min(axis=1) < 0]
    truth = ngsolve_tuned(dim, *((10, 0.25, 10) if dim == 2 else (6, 0.25, 4)))(points)

    def error(u):
        return float(abs(u(points) - truth).max() / truth.max())

    def best(ladders):
        return fastest(ladders, lambda u: error(u) <= GOALS[dim])

    orders, degrees = ((10, 9, 7, 5, 4), (6, 4)) if dim == 2 else ((5, 4, 3), (4,))
    spacings = [1 / n for n in (12, 16, 20, 24, 28, 32, 48, 64, 96, 128, 144, 160, 192)]
    grading = itertools.product(orders, (1, 0.5, 0.3))
    calls = {
        "adaptive": (
            best([partial(ngsolve_adaptive, dim, order, steps) for steps in range(25)] for order in orders),
            partial(rbffd_adaptive, dim),
        ),
        "tuned": (
            best([partial(ngsolve_tuned, dim, *own, levels) for levels in range(1, 9)] for own in grading),
            best([partial(rbffd_tuned, dim, degree, h) for h in spacings] for degree in degrees),
        ),
    }
    for name, pair in calls.items():
        times = side_by_side(*pair, rounds=3, burst=2 if dim == 2 else 1)
        figures = [f"{seconds:.3g} s, error {error(call()):.0e}" for seconds, call in zip(times, pair, strict=True)]
        row = {"problem": f"{dim}D, to {GOALS[dim]:.0e}, {name}", "NGSolve": figures[0], "rbffd": figures[1]}
        yield row | {"our speed": times[0] / times[1]}


def measure():
    import ngsolve

    ngsolve.SetNumThreads(2)
    for dim in GOALS:
        yield from race(dim)
