"""The error of a vector solution, by solving the problem again with formulas and elements of a higher degree."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, quietly
from ...validation import Array, place
from ..results.estimate import SATURATION, WILD, Estimate
from .motions import find_freedom
from .planning import VectorProblem
from .solving import solve_system
from .system import VectorSystem

_TOL = 1e-9
"""The relative residual of the second solution."""

_MOST_UNKNOWNS = {2: 400_000, 3: 100_000}
"""By dimension, the second solution is refused beyond so many unknowns, since it takes several times the memory of the
first."""

_AT_REST = 1e-3
"""A displacement counts as 0 if it is below this share of what its pressure would cause over one spacing."""


def estimate(problem: VectorProblem, values: Array, solver: str, unknowns: int) -> Estimate:
    """Estimate the length of the error at each node in use, given the (N, d) values there, of so many ``unknowns``."""
    if unknowns > (most := _MOST_UNKNOWNS[problem.cloud.dim]):
        raise InputError(f"An estimate for {unknowns:,} unknowns would not fit into memory; the limit is {most:,}.")
    method = replace(
        problem.method, degree=problem.method.degree + (2 if problem.cloud.dim == 2 else 1), second_opinion=True
    )
    with quietly(), problem.team.at_work(method.workers):
        system = VectorSystem(problem._replace(method=method, tol=max(problem.tol, _TOL)))
        z = solve_system(system, find_freedom(system), solver).x
    better = system.given + system.to_all @ z
    changes, geometry = system.split(better)[0][: len(values)] - values, system.plan.plan.geometry
    errors, causes = np.linalg.norm(changes, axis=1) / (1 - SATURATION), np.zeros(len(values))
    for own in geometry.bodies:  # an error is caused where it strains the body, and elsewhere it only moves it
        assert own.connectivity is not None
        links, nodes = own.connectivity.links.tocoo(), own.body.nodes
        steps = own.cloud.points[links.col] - own.cloud.points[links.row]
        stretches = np.einsum("la,la->l", changes[nodes[links.col]] - changes[nodes[links.row]], steps)
        np.maximum.at(causes, nodes[links.row], np.abs(stretches) / np.linalg.norm(steps, axis=1).clip(1e-300))
    # Where a pressure bears all the load, u is 0. The pressure over a spacing then gives its scale.
    span = max(float(np.linalg.norm(values, axis=1).max()), _AT_REST * np.abs(z[system.count :]).max(initial=0), 1e-300)
    worst, notes = errors.argmax(), []
    if errors[worst] > WILD * span:
        notes.append(
            f"The estimate is {errors[worst] / span:.0%} of the largest value at "
            f"{place(geometry.cloud.points[worst])}, so the "
            "nodes do not resolve the solution, and the estimate itself is rough. Refine them."
        )
    return Estimate(errors, causes, 0 * errors, 1.0, notes, span, np.zeros(len(values), bool))
