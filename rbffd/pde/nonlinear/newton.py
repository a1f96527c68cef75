"""Newton's method, with a line search, and with pseudo-transient continuation where that fails.

Progress is judged by the size of the next correction, not by that of the residual. That does not depend on how the rows
are scaled, which a law can change by orders of magnitude. See P. Deuflhard, Newton Methods for Nonlinear Problems.

Continuation adds a shift times each row's norm to the diagonal. A step is then one of the implicit Euler method towards
the steady state, and it is safe if the shift is large enough. The shift falls as steps succeed, and is 0 in the end.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...errors import SolverError, Undefined
from ...solvers.plan import Outcome, Solver
from ...solvers.scaling import row_norms
from ...validation import Array, place
from ..laws.equations import Equations, Linearization, range_of
from ..solve import RowFacts
from ..solve.space import Space
from .poles import require_no_pole

Report = Callable[[int, float, float, bool], None]
"""Takes a step's number, its change over the range, the share of it that was taken, and whether it had a shift."""

_MOST_STEPS = 100
"""Hard problems with a solution have taken up to 60 steps."""

_TRIALS, _LEAST_CUT, _TIMID = 20, 0.02, 1 / 32
"""The line search makes so many trials. Each cuts the step by as much as it overshot, but to no less than the second
share of itself. If less than the third share of the whole is left, continuation sets in."""

_SHIFT_GROWTH, _GREATEST_SHIFT = 6.0, 1e4
"""The shift changes by this factor. Beyond the second number, no step is short enough."""

_NEAR = 3e-3
"""A Jacobian serves to the end if the solution is within this share of its range from where it was made. The result
then depends on the way to it by no more than that share of the discretization error."""

_MIXED, _FALL = 4, 0.8
"""So many earlier iterates are mixed into the next. A Jacobian serves on while each correction falls to this share of
the one before, since a correction costs a tenth of a new Jacobian."""

_SOLVER_TOL = 1e-4
"""A correction is solved for to this relative residual, since the next one mends what it lacks."""

_LEAST_TOL, _ROUNDING = 1e-11, 1e-7
"""No change below the first share of the range is asked for. Below the second, one that stops falling is rounding."""


class Converged(NamedTuple):
    """The ``values`` of all degrees of freedom; the last linearization, its solver, and the number of ``steps``.

    The ``outcome`` has the residual of the nonlinear rows, and the iterations of all linear solves.
    """

    values: Array
    about: Linearization
    solver: Solver
    outcome: Outcome
    steps: int


@dataclass
class _Step:
    """Corrections with one Jacobian, which was made at the values ``anchor`` and has these ``shifts`` on its
    diagonal."""

    equations: Equations
    space: Space
    about: Linearization
    anchor: Array
    shifts: Array
    solver: Solver
    iterations: int = 0
    name: str = ""
    refusal: Undefined | None = None

    def correction(self, values: Array) -> Array:
        with self.space.separately():
            require_no_pole(self.equations, self.anchor, values)
            residual = self.equations.residual(values, self.about)
        shifted = residual + self.shifts * (values - self.anchor)[self.equations.plan.rows.unknowns]
        outcome = self.solver.solve(-shifted, _SOLVER_TOL)
        self.iterations, self.name = self.iterations + outcome.iterations, outcome.solver
        return self.space.spread(outcome.x)

    def search(self, first: Array) -> tuple[float, Array]:
        """Return the share of the first correction that brings progress, and the correction that follows it."""
        share = 1.0
        for _ in range(_TRIALS):
            try:
                following = self.correction(self.anchor + share * first)
            except (Undefined, SolverError) as error:
                self.refusal, share = (
                    error if isinstance(error, Undefined) else self.refusal,
                    share * max(share / 2, _LEAST_CUT),
                )
                continue
            with np.errstate(all="ignore"):
                growth = np.linalg.norm(following) / np.linalg.norm(first)
            if growth <= 1 - share / 4 or np.abs(following).max() < _ROUNDING * range_of(self.anchor):
                return share, following
            share *= np.fmin(np.fmax(1 / growth, _LEAST_CUT), 0.5)
        raise SolverError("No step along Newton's direction comes closer to a solution.")

    def go_on(self, values: Array, correction: Array, tol: float) -> tuple[Array, float]:
        """Correct further while the corrections fall fast, and are worth it. Returns the values and the last change.

        By Anderson's acceleration, each iterate is the mix of the latest ones whose corrections best cancel.
        """
        earlier = deque[tuple[Array, Array]](maxlen=_MIXED)
        with suppress(Undefined, SolverError):
            while True:
                is_near = np.abs(values - self.anchor).max() <= _NEAR * range_of(values) and not self.shifts.any()
                if np.abs(correction).max() <= (tol if is_near else _NEAR / 3) * range_of(values):
                    break
                mixed = values + correction
                if earlier:
                    moves, changes = (
                        np.array(own) for own in zip(*((values - v, correction - c) for v, c in earlier), strict=True)
                    )
                    mixed -= np.linalg.lstsq(changes.T, correction, 1e-10)[0] @ (moves + changes)
                if np.linalg.norm(following := self.correction(mixed)) > _FALL * np.linalg.norm(correction):
                    break
                earlier.append((values, correction))
                values, correction = mixed, following
        return values, float(np.abs(correction).max() / range_of(values))


@dataclass
class Newton:
    """Solves some ``equations``, whose reference rows have these ``facts``.

    In each piece of the domain whose level nothing fixes, the mask ``pins`` has a row that resists all corrections.
    """

    equations: Equations
    space: Space
    facts: RowFacts
    report: Report
    pins: Array | None = None

    def _step(self, values: Array, about: Linearization, shift: float) -> _Step:
        facts, rows = self.facts, np.arange(len(self.facts.norms))
        norms = (row_norms(about.matrix) + facts.norms) * (rows < facts.count) * self.space.sign(facts)
        added = norms * (shift if self.pins is None else shift + self.pins)
        diagonal = csr_array((added, (rows, self.equations.plan.rows.unknowns)), about.matrix.shape)
        solver = self.space.solver_for(about.matrix + diagonal if added.any() else about.matrix, facts, is_reused=False)
        return _Step(self.equations, self.space, about, values, shift * norms, solver)

    def _failure(self, first: Array, values: Array, steps: int, cause: Exception | None) -> SolverError:
        points = self.equations.plan.geometry.cloud.points
        node = np.abs(values - first)[: len(points)].argmax()
        return SolverError(
            f"Newton's method found no solution in {steps} steps, with continuation too. u has moved most at "
            f"{place(points[node])}, from {first[node]:.6g} to {values[node]:.6g}. {f'{cause} ' if cause else ''}The "
            "problem may have no solution, as in a thermal runaway. If it has one, give a start near it, or "
            "finer nodes."
        )

    def _converged(self, step: _Step, values: Array, iterations: int, steps: int) -> Converged:
        with self.space.separately():
            load = self.equations.load(values, step.about)
        left, given = (
            step.about.matrix @ values - load,
            step.about.matrix @ self.equations.constrained(0 * values) - load,
        )
        sizes = [step.solver.norm(step.solver.scale * own) for own in (left, given)]
        outcome = Outcome(values[:0], sizes[0] / (sizes[1] or 1.0), iterations, step.name)
        return Converged(values, step.about, step.solver, outcome, steps)

    def run(self, first: Array, tol: float, before: int) -> Converged:
        """Iterate until the change is below ``tol`` times the range. The steps are counted on from those ``before``."""
        # This shift is about the least eigenvalue of a diffusion, over the norm of its rows.
        least_shift = len(self.equations.plan.geometry.cloud) ** (-2 / self.equations.plan.geometry.cloud.dim)
        values, about, shift, tol, iterations, cause = first, None, 0.0, max(tol, _LEAST_TOL), 0, None
        for number in range(before + 1, before + _MOST_STEPS + 1):
            with self.space.separately():
                about = about or self.equations.linearized(values)
            step, share, change = self._step(values, about, shift), 0.0, np.inf
            with suppress(Undefined, SolverError):
                correction = step.correction(values)
                change = np.abs(correction).max() / range_of(values + correction)
                share, following = step.search(correction)
                values, about = values + share * correction, None
            cause = step.refusal or (None if share == 1 and not shift else cause)
            self.report(number, change, share, shift > 0)
            if share == 1:
                values, left = step.go_on(values, following, tol)
                is_near = np.abs(values - step.anchor).max() <= _NEAR * range_of(values)
                if not shift and is_near and (left <= tol or max(left, change) <= _ROUNDING):
                    return self._converged(step, values, iterations + step.iterations, number)
                shift = shift / _SHIFT_GROWTH * (shift > least_shift / _SHIFT_GROWTH**2)
            elif share < _TIMID:
                shift = max(shift * _SHIFT_GROWTH, least_shift)
            iterations += step.iterations
            if shift > _GREATEST_SHIFT:
                break
        raise self._failure(first, values, number, cause)
