"""High degrees, with the default set and with Compact(): Poisson's equation by multigrid. A cell has the largest error,
the nonzeros a row, the iterations and the seconds."""

from dataclasses import replace
from functools import partial

import exact
import meshing
import numpy as np

import rbffd
from rbffd.api.cloud import face_of, record_of
from rbffd.geometry import Box

from .cases import RING
from .race import PROBLEMS
from .timing import side_by_side


def bent_lattice(cells):
    cube = record_of(rbffd.grid(Box([0] * 3, [1] * 3, ["flux", *["held"] * 5]), 1 / cells))
    x = cube.points
    return face_of(
        replace(cube, points=x + 0.04 * np.sin(np.pi * np.roll(x, 1, axis=1)) * np.sin(np.pi * x), lattice=None)
    )


def row(name, cloud, degree, solution, source, fluxes=None):
    def solve(neighbors):
        record_of(cloud).cache.clear()
        conditions = {**(fluxes or {}), "boundary": rbffd.Dirichlet(solution)}
        return rbffd.solve(
            cloud, -rbffd.Laplacian(), source, conditions, neighbors=neighbors, degree=degree, solver="amg"
        )

    runs = {"default": partial(solve, None), "Compact()": partial(solve, rbffd.Compact())}
    cells = {"nodes": f"{name}, {len(cloud):,}", "degree": degree}
    for (title, run), seconds in zip(runs.items(), side_by_side(*runs.values(), rounds=3, seconds=0), strict=True):
        u = run()
        cells[title] = (
            f"{abs(u.values - solution(cloud.points)).max():.0e}, {u.nonzeros:.0f}, {u.iterations}, {seconds:.2f}"
        )
    return cells


def measure():
    waves = (lambda x: PROBLEMS[1].solution(x.T)), (lambda x: PROBLEMS[1].source(x.T))
    for name, make in (
        ("Mesh", partial(meshing.mesh, meshing.ring)),
        ("`scatter`", partial(rbffd.scatter, RING)),
        ("`grid`", partial(rbffd.grid, RING)),
    ):
        for degree in 4, 6, 8, 10:
            yield row(name, make(0.022), degree, *waves)
    for degree in 4, 6:
        yield row("3D mesh", meshing.mesh(meshing.cavity, 0.09), degree, exact.u, exact.source)
    yield row("Bent 3D lattice", bent_lattice(30), 4, exact.u, exact.source, {"flux": rbffd.Neumann(exact.flux)})
