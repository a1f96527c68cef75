"""The defect of a solution: what its rows miss of the true one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ....assembly.method import Method
from ....assembly.shortfalls import Shortfalls
from ....nodes.graphs import mask, widen
from ....nodes.jumps import roughness
from ....solvers.plan import Hints
from ....solvers.serial import SerialSolver
from ....validation import Array
from ...assemble import assemble
from ...geometry.body import BodyGeometry
from ...geometry.singular_nodes import reach
from ...plan import Plan, Settled, make_plan
from ...rows.block import BodySamples
from ...sample import take_samples
from ...steps import Discretized
from .between import missed_values

_TOL = 1e-5
"""The relative residual to which the hidden points of the better elements are solved for."""

_PROBED = 200_000
"""Up to so many nodes, the source is probed along more lines than the solve took the time for."""

_SAME_ON_LATTICE = 7
"""Up to this degree, a lattice may have the same compact formula as for the degrees before, which would see nothing."""


def _second_opinion(first: BodyGeometry, has_lattice: bool) -> Method:
    """Return the better method. Two degrees more tell the error of a resolved solution within a few percent.

    In 3D that would cost three times as much as one degree more, which tells it within a third.
    """
    degree = first.degree + (2 if first.cloud.dim < 3 else 1)
    compact = first.method.compact and (degree > _SAME_ON_LATTICE or not has_lattice)
    return Method(
        degree=degree, workers=first.method.workers, second_opinion=True, compact=compact, corner_logarithms=True
    )


def _looked_at_closely(geometry: BodyGeometry, samples: BodySamples) -> tuple[BodyGeometry, Array]:
    """Probe the source again, and widen the margin round any rough part that the solve has missed.

    Returns that geometry, and a mask of the nodes beside which the source is rough.
    """
    geometry, source = replace(geometry, boundary=samples.equation.boundary), samples.equation.source.data
    if (connectivity := geometry.connectivity) is None:
        return geometry, samples.rough
    found = roughness(source, connectivity, geometry.boundary.is_dirichlet, geometry.method.degree, _PROBED) > 0
    if not (found & ~geometry.margin).any():
        return geometry, samples.rough
    return geometry.widened(widen(connectivity.links, found, reach(geometry.method.degree))), samples.rough | found


def _volumes(plan: Plan) -> tuple[Array, Array]:
    """Return for each node the integral of the test function of its row, or 0; and that of its hat function."""
    count, volumes = len(plan.geometry.cloud), np.zeros((2, len(plan.unknowns.nodes)))
    for own, numbers in zip(plan.bodies, plan.unknowns.of_bodies, strict=True):
        for block in own.blocks:
            volumes[:, numbers[block.unknowns]] += block.volumes
        if (rows := own.elements) is not None:
            volumes[1, own.geometry.body.nodes] += (
                rows.volumes * (rows.unknowns >= len(own.geometry.cloud))
            ) @ rows.patch.weights
    tested, of_hats = volumes[:, :count] if plan.unknowns.ties is None else volumes[:, :count] @ plan.unknowns.ties
    return tested, of_hats


def _with_better_elements(better: Plan, given: Array, matrix: csr_array, load: Array, values: Array) -> Array:
    """Return values for all of a second opinion's degrees of freedom, from those of the nodes and the ghosts.

    Its elements have one degree more. Their hidden points take the ``given`` Dirichlet values, or solve their rows.
    """
    count, dim = len(values), better.geometry.cloud.dim
    values = np.append(values, values[better.patches.owners])
    values[better.unknowns.dirichlet] = given
    if (rows := np.flatnonzero(better.rows.unknowns >= count)).size:
        hidden, hints = better.rows.unknowns[rows], Hints(None, rows[:0], len(rows))
        solver = SerialSolver(
            matrix[rows][:, hidden],
            np.arange(len(rows)),
            len(rows),
            np.sign(matrix[rows, hidden].sum().real),
            dim,
            "auto",
            False,
            hints,
            [],
        )
        values[hidden] += solver.solve(load[rows] - matrix[rows] @ values, _TOL).x
    return values


Restatement = Callable[[Discretized], tuple[csr_array, Array, Array]]
"""Takes the steps of a reference problem. Returns the true problem's matrix, load and Dirichlet values on that plan."""


def _as_planned(steps: Discretized) -> tuple[csr_array, Array, Array]:
    return steps.assembly.matrix(steps.plan), steps.assembly.load, steps.plan.unknowns.given_values(steps.samples)


def find_defects(
    steps: Discretized, values: Array, agree: Callable[[Array], Array], restated: Restatement | None = None
) -> tuple[Array, Array]:
    """Return the defects of the plan's rows, given the values of all degrees of freedom, and by those.

    The first is by the account of a higher degree. The second comes of Dirichlet data between the nodes. If the steps
    are only those of a reference problem, the true one is ``restated`` on the second plan.
    """
    plan, problem, count = steps.plan, steps.problem, len(steps.plan.geometry.cloud)
    bodies, rough = zip(*map(_looked_at_closely, plan.geometry.bodies, steps.samples), strict=True)
    method = _second_opinion(bodies[0], problem.method.pool(plan.geometry.cloud).lattice is not None)
    problem = problem._replace(method=(method := replace(method, keeps_sets=restated is not None)))
    geometry = plan.geometry._replace(bodies=list(bodies)).with_method(method)
    ghosts, owned = [own.ghosts for own in plan.bodies], mask(plan.rows.unknowns, len(values))[:count]
    better, trials = make_plan(
        geometry, problem, Settled(owned, ghosts, rough, Shortfalls(), plan.patches.marked, agree)
    )
    samples, kept = (
        take_samples(better, [trial.samples for trial in trials]),
        count + sum(len(own.nodes) for own in ghosts),
    )
    reference = Discretized(problem, better, samples, assemble(better, samples, trials), steps.system)
    matrix, load, given = (restated or _as_planned)(reference)
    refined = _with_better_elements(better, given, matrix, load, values[:kept])
    missed, defects = np.zeros(len(refined)), np.zeros((2, len(values)), values.dtype)
    for own, sampled in zip(plan.bodies, steps.samples, strict=True):
        missed[own.geometry.body.nodes] += missed_values(own, sampled.equation.boundary)
    rows = better.rows.unknowns < kept
    defects[:, better.rows.unknowns[rows]] = (load - matrix @ refined)[rows], -(matrix @ missed)[rows]
    if better.patches.marked.any():  # the heat that a row misses is a mean over other test functions there
        (first, _), (second, of_hats) = _volumes(plan), _volumes(better)
        defects[:, :count] *= np.divide(
            second, np.where(first != 0, first, of_hats), out=np.ones(count), where=second != 0
        )
    return defects[0], defects[1]
