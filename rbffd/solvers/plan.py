"""The plan for solving a linear system: which methods are tried in turn, and the check of the true residual.

``serial.py`` carries it out with SciPy, and ``petsc.py`` with PETSc.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from ..errors import InputError, SolverError
from ..spatial.precision import EPS
from ..validation import Array, as_positive, choices
from .direct import SINGULAR

SOLVERS = ("auto", "direct", "amg", "petsc")

_ROUNDS = 8
"""The most corrections by the true residual. Each must gain a digit."""

_ROUNDING = 8 * EPS
"""A residual is all rounding below this many times the solution's size."""


class Stage(NamedTuple):
    """A method and its most iterations. With a ``thorough`` one, multigrid solves directly for all rows near ghosts."""

    method: str
    iterations: int = 0
    thorough: bool = False


DIRECT = Stage("direct")

BORROWED = Stage("gmres", 30)
"""GMRES with the factors of a similar matrix. So many iterations in all cost about as much as new factors."""
KRYLOV = Stage("bicgstab", 60), Stage("gmres", 150, thorough=True)
"""BiCGSTAB is the faster where multigrid works well. GMRES, preconditioned from the right, cannot break down."""

Correction: TypeAlias = Callable[[Array, float], tuple[Array, int]]
"""From a residual and the share of it that may be left, to an approximate solution and the iterations that it took."""


class Hints(NamedTuple):
    """What multigrid cannot read from the matrix.

    Attributes
    ----------
    materials
        The conductivity of each row, if that jumps.
    strips
        The numbers of the rows that lie in narrow strips, and that are better solved for directly.
    elements
        How many of the unknowns are those of finite elements.
    balances
        The rows that fix the level of a floating conductor. They are long, and need not have a diagonal.
    is_reused
        Whether the matrix will serve dozens of right sides, as in a time loop.
    has_strong_flow
        Whether some rows lean into a flow. No matrix without positive weights is close to those.
    """

    materials: Array | None
    strips: Array
    elements: int = 0
    balances: Array = np.empty(0, int)
    is_reused: bool = False
    has_strong_flow: bool = False


class Outcome(NamedTuple):
    """``residual`` is |b - A x| / |b|, with each row divided by its 1-norm."""

    x: Array
    residual: float
    iterations: int
    solver: str


def check_solver(solver: str, tol: float) -> None:
    if solver not in SOLVERS:
        raise InputError(f"There is no solver {solver!r}. {choices(solver, SOLVERS)}")
    if as_positive(tol, "tol") >= 1:
        raise InputError(f"tol is a relative residual, so it must be below 1, not {tol}.")


class Solver(ABC):
    """Solves with one matrix many times. It tries the stages of its ``plan`` in turn, and keeps the one that works.

    ``scale`` has a factor for each row, which gives it the 1-norm 1.
    """

    name: str
    advice: str
    singular = SINGULAR
    most_rounding = 1e-6
    """A larger residual is never put down to rounding: the system then counts as ``singular``."""

    def __init__(self, plan: Sequence[Stage], scale: Array) -> None:
        self.plan, self.scale = list(plan), scale
        self._correction: Correction | None = None

    @abstractmethod
    def _prepare(self, stage: Stage) -> Correction: ...

    @abstractmethod
    def product(self, x: Array) -> Array:
        """With the matrix whose rows are multiplied by ``scale``."""

    def norm(self, vector: Array) -> float:
        return float(linalg.norm(vector, check_finite=False)) if len(vector) else 0.0

    def _outcome(self, x: Array, residual: float, iterations: int) -> Outcome:
        return Outcome(x, residual, iterations, "direct" if self.plan[0] in (DIRECT, BORROWED) else self.name)

    def _refine(self, b: Array, tol: float) -> Outcome:
        """For b of norm 1: correct by the true residual for as long as that helps."""
        x, left, residual, iterations = np.zeros(len(b)), b, 1.0, 0
        for _ in range(_ROUNDS):
            with np.errstate(all="ignore"):
                self._correction = self._correction or self._prepare(self.plan[0])
                correction, steps = self._correction(left / residual, min(0.5 * tol / residual, 0.1))
                x, iterations = x + residual * correction, iterations + steps
                left = b - self.product(x)
                previous, residual, size = residual, self.norm(left), self.norm(x)
            if residual <= max(tol, min(_ROUNDING * size, self.most_rounding)):
                return self._outcome(x, residual, iterations)
            if not residual < 0.1 * previous:
                break
        if self.plan[0] == DIRECT:
            raise SolverError(f"{self.singular} The residual stays at {residual:.1e}.")
        raise SolverError(
            f"The Krylov method did not converge: the residual is {residual:.1e} after {iterations} iterations. "
            f"The problem may be singular, indefinite or ruled by convection. {self.advice}"
        )

    def solve(self, rhs: Array, tol: float) -> Outcome:
        size = self.norm(self.scale * rhs)
        if not size:
            return self._outcome(np.zeros_like(rhs), 0.0, 0)
        while True:
            try:
                outcome = self._refine(self.scale * rhs / size, tol)
                return outcome._replace(x=size * outcome.x)
            except SolverError:
                if len(self.plan) == 1:
                    raise
                self.plan, self._correction = self.plan[1:], None
