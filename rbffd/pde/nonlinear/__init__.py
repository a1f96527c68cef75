"""Steady problems with laws, by Newton's method on the plan of a linear reference problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, Undefined, quietly, warn
from ...validation import Array
from ..geometry.singular_nodes import LAYERS
from ..laws.equations import Equations
from ..laws.split import in_weak_form, mean_of, reference_problem, typical_value
from ..laws.start import values_in_bodies, values_of_all
from ..laws.unresolved import find_unresolved
from ..problem import Problem
from ..results.field import Field
from ..solve.space import Space
from ..stand_in import require_real
from ..system import Result, System
from .newton import Newton, Report
from .steady import Steady

Guesses = Callable[[System, Equations], list[Array]]


def _guesses(system: System, level: float) -> list[Array]:
    """Return two first guesses: the reference solution, and a typical value bent to the Dirichlet values."""
    rows, space, inverse = system.rows, system.space, system.shared.inverse
    if inverse.is_adrift:
        return [space.spread(np.full(len(rows.load), level), rows.dirichlet)]
    with quietly():
        loads = rows.rhs, -rows.matrix.on_dirichlet @ (rows.dirichlet - level)
        solution, bending = (inverse.solve(own, 1e-6).x for own in loads)
    return [space.spread(own, rows.dirichlet) for own in (level + bending, solution)]


def _best(guesses: list[Array], system: System, equations: Equations) -> Array:
    """Return the guess with the least residual. If the laws refuse all of them, say so."""
    sizes, failures = [], []
    for guess in guesses:
        try:
            with system.space.separately():
                residual = equations.residual(guess, equations.unlinearized)
            sizes.append(system.space.sum((residual / system.rows.facts.norms) ** 2))
        except Undefined as failure:
            sizes.append(np.inf)
            failures.append(failure)
    if len(failures) == len(guesses):
        raise InputError(
            f"{failures[0]} This is at the first guess. If the solution avoids it, give a better one as start."
        )
    return guesses[int(np.argmin(sizes))]


def _solve_on(system: System, problem: Problem, guesses: Guesses, report: Report, before: int = 0) -> Steady:
    """Solve on the plan of a system, once Newton's method has taken so many steps ``before``."""
    space, steps = system.space, system.steps
    assert steps is not None
    with space.collectively():
        with space.separately():
            equations = Equations(problem, steps)
        is_open = bool(system.shared.inverse.floating) and not any(
            own.lower_terms or own.source or own.conditions for own in equations.laws
        )
        if is_open and system.shared.inverse.is_adrift:
            raise InputError(
                "Nothing fixes the level of u, and with a nonlinear equation its shape depends on that level. Add a "
                "Dirichlet value, if only on one node, or an Exchange condition."
            )
        values = _best([equations.constrained(own) for own in guesses(system, equations)], system, equations)
        if is_open:
            system.shared.inverse.warn_of_pieces("keeps about the level of the first guess")
        pins = system.shared.inverse.floating.pins if is_open else None
        converged = Newton(equations, space, system.rows.facts, report, pins).run(values, problem.tol, before)
    return Steady(problem, system, equations, converged, Field.of(problem, steps.plan, space, converged.values))


def solve_nonlinear(problem: Problem, start: Any, create: Callable[[Problem], System], report: Report) -> Result:
    """Solve a problem from a ``start``, or else from a guess. ``create`` discretizes a linear problem.

    The solution may show places that need a patch. It is then solved for once more, on a plan that has those.
    """
    require_real(problem, "A nonlinear problem", start)
    level = typical_value(problem) if start is None else mean_of(start, problem.cloud.points, problem.cloud.used)
    level = float(np.nan_to_num(level))
    problem = problem._replace(operator=in_weak_form(problem.operator, problem.cloud.points, None, level))
    reference = reference_problem(problem, None, level)

    def guesses(system: System, equations: Equations) -> list[Array]:
        if start is None:
            return _guesses(system, level)
        with system.space.separately():
            return [values_of_all(equations.plan, values_in_bodies(equations.plan, start))]

    with quietly() as notes:
        steady = _solve_on(system := create(reference), problem, guesses, report)
    if (marked := find_unresolved(steady.equations, *steady.converged[:2], system.space)).any():
        coarse, marked = steady, steady.equations.plan.geometry.spread(marked, LAYERS)
        with quietly() as notes:
            system = create(reference._replace(demands=reference.demands._replace(marked=marked)))
            steady = _solve_on(
                system, problem, lambda _, own: [coarse.on_plan(own.plan)], report, coarse.converged.steps
            )
    for note in notes:
        warn(note)
    (values, about, _, outcome, steps), space, plan = steady.converged, system.space, steady.equations.plan
    if type(space) is Space:
        steady = replace(steady, again=lambda: solve_nonlinear(problem, start, create, lambda *_: None).system)
    nonzeros = space.sum(np.diff(about.matrix.indptr)) / space.sum(np.ones(about.matrix.shape[0]))
    figures = outcome.residual, outcome.iterations, outcome.solver, nonzeros, False
    field = Field.of(system.problem, plan, space, values) if system.problem.cloud.is_part else steady.field
    return Result(space.as_given(values[: len(plan.geometry.cloud)]), *figures, field, steady, steps)
