"""A solve for a new k and h on the same discretization, and all fluxes, as shares of the time of a fresh solve."""

import itertools

import numpy as np

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange
from rbffd.geometry import Ball, Box

from . import ROOT
from .timing import side_by_side, timed

ROUNDS = 7


def clouds():
    plate = Box([0, 0], [2, 1]) - Ball([0.6, 0.5], 0.2, "hole")
    yield "plate.msh", rbffd.read(ROOT / "data" / "plate.msh")
    for h in 0.069, 0.0207:
        yield "plate with a hole", rbffd.scatter(plate, h)
    yield "L", rbffd.scatter(Box([0, 0], [2, 2], ["hole", None, None, None]) - Box([1, 1], [3, 3]), 0.09)
    yield "cube with a cavity", rbffd.scatter(Box([0, 0, 0], [1, 1, 1]) - Ball([0.5, 0.5, 0.5], 0.25, "hole"), 0.061)


def shares(cloud, fixed):
    """The groups in ``fixed`` have Dirichlet values. No two solves in a row have the same k or h."""
    numbers = itertools.cycle([1.0, 1.3, 2.0, 0.7, 1.1])

    def data():
        a = next(numbers)
        conditions = {"boundary": Exchange(a, 1), **dict.fromkeys(fixed, Dirichlet(0))}
        return {"operator": -Diffusion(lambda x: 1 + a * x[:, 0] ** 2), "source": 1, "conditions": conditions}

    def sweep():
        system = rbffd.discretize(cloud, **data())
        system.solve()
        return system

    def first_and_fluxes():
        fresh, u = timed(lambda: rbffd.solve(cloud, **data()))
        fluxes, system = timed(lambda: [u.flux(name) for name in ("hole", "boundary")])[0], sweep()
        return timed(lambda: system.solve(**data()))[0] / fresh, fluxes / fresh

    system = sweep()
    fresh, later = side_by_side(lambda: rbffd.solve(cloud, **data()), lambda: system.solve(**data()), rounds=ROUNDS)
    first, fluxes = np.median([first_and_fluxes() for _ in range(ROUNDS)], axis=0).tolist()
    return {"fresh, seconds": fresh, "first new k and h": first, "later ones": later / fresh, "fluxes": fluxes}


def measure():
    for name, cloud in clouds():
        for conditions, fixed in ("Exchange", []), ("Exchange and Dirichlet", ["hole"]):
            yield {"domain": name, "nodes": len(cloud), "conditions": conditions, **shares(cloud, fixed)}
