"""Nonlinear and transient problems on the hot and cold parts: in times of a linear solve, and beside NGSolve.

The nonlinear one has k = exp(2u). The transient one starts from 0, and is wanted at 100 times. NGSolve has the same
mesh, and the lowest order that is as accurate at the nodes, up to 5; in time also the fewest steps of BDF2 that are.
Its error is given where it is not as accurate. The truth in time is rbffd's at degree 6 and a far smaller tolerance.
"""

import numpy as np

import rbffd
from rbffd.cli.problems import load_problem

from . import ROOT
from .race import netgen_mesh
from .timing import side_by_side

PARTS, TIMES, ORDERS = ROOT / "data" / "parts", np.linspace(0, 0.3, 101), range(1, 6)
EXPONENTIAL = -rbffd.Diffusion(rbffd.Depends(lambda u: np.exp(2 * u)))


def _space(mesh, part, order):
    """The space, and the function that is 1 on the hot side, 0 on the cold one, and 0 at all other nodes."""
    import ngsolve as ng

    space, groups = ng.H1(mesh, order=order), part.cloud.groups
    u, free = ng.GridFunction(space), space.FreeDofs()
    for element in space.Elements(ng.BND):
        vertices = [vertex.nr for vertex in element.vertices]
        if any(np.isin(vertices, groups[name]).all() for name in ("hot", "cold")):
            for number in element.dofs:
                free[number] = False
    u.vec.FV().NumPy()[groups["hot"]] = 1
    return space, free, u.vec.FV().NumPy().copy()


def _newton(space, free, lift):
    import ngsolve as ng

    (trial, test), u = space.TnT(), ng.GridFunction(space)
    u.vec.FV().NumPy()[:] = lift
    laplace = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx).Assemble().mat
    u.vec.data -= laplace.Inverse(free, "sparsecholesky") * (laplace * u.vec).Evaluate()
    form = ng.BilinearForm((ng.exp(2 * trial) * ng.grad(trial) * ng.grad(test)).Compile() * ng.dx)
    ng.solvers.Newton(form, u, freedofs=free, maxerr=1e-7, printing=False)
    return u.vec.FV().NumPy().copy()


def _bdf2(space, free, lift, steps):
    """The values at the last time."""
    import ngsolve as ng

    (trial, test), step = space.TnT(), TIMES[-1] / steps
    mass = ng.BilinearForm(trial * test * ng.dx).Assemble().mat
    u, old, load = (ng.GridFunction(space).vec for _ in range(3))
    for first, count in (1.0, 1), (1.5, steps - 1):
        matrix = ng.BilinearForm((first * trial * test + step * ng.grad(trial) * ng.grad(test)) * ng.dx).Assemble().mat
        inverse = matrix.Inverse(free, "sparsecholesky")
        for _ in range(count):
            load.data = mass * (u if first == 1 else (2 * u - 0.5 * old).Evaluate())
            old.data, u.FV().NumPy()[:] = u, lift
            u.data += inverse * (load - matrix * u).Evaluate()
    return u.FV().NumPy().copy()


def _rival(candidates, truth, error):
    """The first of some runs that is as accurate, or else the last; and its error."""
    for run in candidates:
        if (own := abs(run()[: len(truth)] - truth).max()) <= error:
            break
    return run, float(own)


def _rows(name):
    import ngsolve as ng

    def fresh():
        return load_problem(PARTS / f"{name}.toml")

    def linear():
        return rbffd.solve((part := fresh()).cloud, part.operator, 0, part.conditions)

    def nonlinear():
        return rbffd.solve((part := fresh()).cloud, EXPONENTIAL, 0, part.conditions).values

    def transient(**options):
        return rbffd.evolve((part := fresh()).cloud, part.operator, 0, part.conditions, 0, TIMES, **options).values[-1]

    part = fresh()
    spaces = [_space(netgen_mesh(part.cloud), part, order) for order in ORDERS[: 5 if part.cloud.dim == 2 else 3]]
    kirchhoff = np.log1p((np.e**2 - 1) * np.loadtxt(PARTS / f"{name}.txt")) / 2
    cases = [("nonlinear", nonlinear, kirchhoff, [lambda own=own: _newton(*own) for own in spaces])]
    if part.cloud.dim == 2:
        runs = [lambda own=own, steps=steps: _bdf2(*own, steps) for own in spaces for steps in (100, 400)]
        cases.append(("transient", transient, transient(degree=6, tolerance=1e-7), runs))
    for kind, ours, truth, candidates in cases:
        with ng.TaskManager():
            theirs, their_error = _rival(candidates, truth, error := float(abs(ours() - truth).max()))
            rival = side_by_side(theirs, rounds=2, seconds=0)[0]
        reading, one, own = side_by_side(fresh, linear, ours, rounds=3, seconds=0)
        yield {"part": name, "problem": kind, "error": error, "linear solves": (own - reading) / (one - reading),
               "NGSolve's error": their_error, "our speed": rival / (own - reading)}  # fmt: skip


def measure():
    for name in "bend", "notch", "electrode", "step-3d":
        yield from _rows(name)
