"""Poisson's equation beside NGSolve: from a loaded Gmsh mesh to an error at its vertices, on two threads.

Each side takes its best order, and the coarsest mesh of one series that reaches the error. NGSolve condenses
statically, and takes the faster of its sparse Cholesky and of BDDC. Its elements are straight, with exact values on
their boundary. It may take one thread too: when the system is slow to give its second one a core, that stalls it.
"""

import itertools
from typing import NamedTuple

import meshing
import numpy as np

import rbffd
from rbffd.api.cloud import record_of

from .timing import side_by_side, timed


class Problem(NamedTuple):
    """The solution is sin(wave · x + 0.3) + exp(growth · x)."""

    name: str
    shape: object
    wave: tuple
    growth: tuple
    goal: float
    orders: range
    degrees: range

    def _terms(self, coordinates, functions):
        phase, exponent = (
            sum(a * x for a, x in zip(own, coordinates, strict=False)) for own in (self.wave, self.growth)
        )
        return functions.sin(phase + 0.3), functions.exp(exponent)

    def solution(self, coordinates, functions=np):
        """With the ``functions`` of NumPy or of NGSolve."""
        sine, exponential = self._terms(coordinates, functions)
        return sine + exponential

    def source(self, coordinates, functions=np):
        sine, exponential = self._terms(coordinates, functions)
        return sum(a * a for a in self.wave) * sine - sum(a * a for a in self.growth) * exponential


PROBLEMS = [
    Problem("2D, gentle, to 1e-8", meshing.ring, (2.0, 1.5), (0.5, -0.7), 1e-8, range(4, 11), range(7, 10)),
    Problem("2D, seven waves, to 1e-6", meshing.ring, (15.0, 10.0), (0.5, -0.7), 1e-6, range(6, 15, 2), range(9, 13)),
    Problem("3D, gentle, to 1e-6", meshing.cavity, (2.0, 1.5, 1.0), (0.5, -0.7, 0.4), 1e-6, range(4, 8), range(6, 9)),
]


def netgen_mesh(cloud):
    import ngsolve
    from netgen import meshing as netgen

    record, dim = record_of(cloud), cloud.dim
    from rbffd.nodes.cells import boundary_facets

    mesh = netgen.Mesh(dim=dim)
    mesh.AddPoints(np.pad(cloud.points, [(0, 0), (0, 3 - dim)]))
    for own_dim, cells in (dim, record.cells[0].nodes), (dim - 1, boundary_facets(record.points, record.cells)):
        mesh.AddElements(dim=own_dim, index=mesh.AddRegion("all", own_dim), data=cells.astype(np.int32), base=0)
    return ngsolve.Mesh(mesh)


def ngsolve_poisson(mesh, order, source, boundary, iterative, tol=1e-9, dirichlet=".*"):
    """The grid function. Call it within a ``TaskManager``."""
    import ngsolve as ng

    space = ng.H1(mesh, order=order, dirichlet=dirichlet)
    (trial, test), u = space.TnT(), ng.GridFunction(space)
    form = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, condense=True, symmetric=not iterative)
    preconditioner = ng.Preconditioner(form, "bddc") if iterative else None
    form.Assemble()
    load = ng.LinearForm(source * test * ng.dx).Assemble().vec
    u.Set(boundary, definedon=mesh.Boundaries(dirichlet))
    if iterative:
        inverse = ng.CGSolver(form.mat, preconditioner.mat, tol=tol, maxiter=500, printrates=False)
    else:
        inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    load.data += form.harmonic_extension_trans * load
    u.vec.data += inverse * (load - form.mat * u.vec).Evaluate()
    u.vec.data += form.harmonic_extension * u.vec
    u.vec.data += form.inner_solve * load
    return u


def theirs(problem, cloud, order, iterative, threads):
    import ngsolve as ng

    mesh, coordinates = netgen_mesh(cloud), (ng.x, ng.y, ng.z)
    exact, source = problem.solution(coordinates, ng), problem.source(coordinates, ng)

    def run():
        ng.SetNumThreads(threads)
        with ng.TaskManager():
            return (
                ngsolve_poisson(mesh, order, source, exact, iterative, problem.goal / 30)
                .vec.FV()
                .NumPy()[: len(cloud)]
                .copy()
            )

    return run


def ours(problem, cloud, degree):
    def run():
        record_of(cloud).cache.clear()
        data = (lambda x: problem.source(x.T)), rbffd.Dirichlet(lambda x: problem.solution(x.T))
        return rbffd.solve(cloud, -rbffd.Laplacian(), *data, neighbors=rbffd.Compact(), degree=degree, workers=2).values

    return run


def fastest(problem, prepare, settings, coarsest):
    """Of all settings, each on the coarsest mesh that serves: the fastest one's call, setting and number of nodes."""
    found = []
    for setting in settings:
        for step in itertools.count(coarsest):
            cloud = meshing.mesh(problem.shape, 0.6 * 0.92**step)
            seconds, values = timed(run := prepare(problem, cloud, *setting))
            if abs(values - problem.solution(cloud.points.T)).max() <= problem.goal:
                found.append((side_by_side(run, rounds=5, seconds=0, burst=5)[0], run, setting, len(cloud)))
                break
            seconds = min([seconds, *(timed(run)[0] for _ in range(3 * (seconds < 0.3)))])  # once warm
            if found and seconds > 3 * min(own[0] for own in found) and step > coarsest + 1:
                break
    return min(found, key=lambda own: own[0])[1:]


def measure():
    for problem, start in zip(PROBLEMS, (14, 31, 15), strict=True):
        solvers = [False] if len(problem.wave) == 2 else [True, False]
        peer, (order, iterative, threads), peer_nodes = fastest(
            problem, theirs, itertools.product(problem.orders[::-1], solvers, (2, 1)), 0
        )
        own, (degree,), nodes = fastest(problem, ours, zip(problem.degrees[::-1]), start)
        peer_time, time = side_by_side(peer, own, rounds=25, burst=5)
        options = ", BDDC" * iterative + ", one thread" * (threads == 1)
        yield {
            "problem": problem.name,
            "NGSolve": f"{1e3 * peer_time:.3g} ms, order {order}{options}, {peer_nodes:,} vertices",
            "rbffd, Compact()": f"{1e3 * time:.3g} ms, degree {degree}, {nodes:,} nodes",
            "our speed": peer_time / time,
        }
