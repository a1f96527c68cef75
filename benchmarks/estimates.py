"""The largest estimate over the true error, and its time over that of the solve: smooth problems, then the parts."""

import engineering
import exact
import meshing
import numpy as np

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball

from .timing import timed


def row(name, cloud, operator, source, conditions, truth, coordinates="cartesian"):
    times = []
    for _ in range(3):
        record_of(cloud).cache.clear()
        solving, u = timed(lambda: rbffd.solve(cloud, operator, source, conditions, coordinates=coordinates))
        estimating, errors = timed(u.estimate)
        times.append(estimating / solving)
    error = np.nanmax(abs(u.values - truth))
    figures = {"error": error / np.ptp(truth), "estimate / error": np.nanmax(errors) / error}
    return {"case": name, "nodes": len(cloud), **figures, "time / solve": float(np.median(times))}


def measure():
    for dim, shape, h in (2, meshing.ring, 0.015), (3, meshing.cavity, 0.07):
        domain = Ball([0] * dim, 1, "outer") - Ball([0.2] * dim, 0.35, "hole")
        for kind, cloud in ("mesh", meshing.mesh(shape, h)), ("scatter", rbffd.scatter(domain, h)):
            for outer in Dirichlet(exact.u), Neumann(exact.flux):
                name, conditions = (
                    f"{dim}D {kind}, {type(outer).__name__}",
                    {"hole": Dirichlet(exact.u), "outer": outer},
                )
                yield row(name, cloud, -Laplacian(), exact.source, conditions, exact.u(cloud.points))
    for name in engineering.BOTH:
        part = engineering.problem(name)
        arguments = part.cloud, part.operator, part.source, part.conditions
        yield row(name, *arguments, engineering.truth(name), part.coordinates)
