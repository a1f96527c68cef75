"""The solution of a vector system: directly, or by GMRES with multigrid."""

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array, diags_array

from ...errors import warn
from ...solvers.direct import factorize
from ...solvers.plan import DIRECT, Correction, Outcome, Solver, Stage
from ...solvers.scaling import scale_rows
from ...validation import Array
from .motions import Freedom
from .multigrid import preconditioner
from .system import VectorSystem
from .team import Map

_SMALL, _FEASIBLE = {2: 200_000, 3: 12_000}, {2: 1_500_000, 3: 250_000}
"""By dimension, the unknowns up to which the direct solver is the faster, and up to which it is the last resort."""

_KRYLOV = Stage("gmres", 200)


class VectorSolver(Solver):
    """Solves with a ``matrix`` on the unknowns of a system. It ``is_reused`` if it will serve dozens of right sides."""

    advice = "A very slender part slows multigrid. Try solver='direct'."
    singular = "The body is a mechanism, as if two pieces touched at one node; or it is too slender for the rounding."
    most_rounding = 1e-4
    """The tip of a slender beam moves so far that rounding leaves this much at 600 times its thickness."""

    def __init__(self, system: VectorSystem, matrix: csr_array, choice: str, is_reused: bool = False) -> None:
        size, dim, self.name = matrix.shape[0], system.dim, "petsc" if choice == "petsc" else "amg"
        if choice == "direct" or (choice == "auto" and size <= _SMALL[dim] * (5 if is_reused else 1)):
            plan = [DIRECT]
        else:
            plan = [_KRYLOV, *[DIRECT] * (choice == "auto" and size <= _FEASIBLE[dim])]
        super().__init__(plan, 1 / system.norms_of(matrix))
        self._system, self._matrix, self._scaled = system, matrix, scale_rows(matrix, self.scale)

    def product(self, x: Array) -> Array:
        return self._system.team.total(self._scaled @ x)

    def _preconditioner(self) -> Map:
        inverse, scale = preconditioner(self._system, self._matrix), self.scale
        return lambda residual: inverse(residual / scale)

    def _prepare(self, stage: Stage) -> Correction:
        if stage == DIRECT:
            factors = factorize(self._scaled)
            return lambda residual, _: (factors(residual), 0)
        return self._system.team.krylov(self._scaled, self._system.owners, self._preconditioner, stage)


def _with_pins(system: VectorSystem, freedom: Freedom, choice: str) -> Outcome:
    """Solve. What is left open is pinned, and reliefs take the load off the pins. The result has none of it."""
    matrix, (vectors, reliefs), tol = system.matrix, freedom, system.problem.tol
    if not vectors.size:
        return VectorSolver(system, matrix, choice).solve(system.rhs, tol)
    norms = system.norms_of(matrix)
    weighted = (vectors / np.abs(vectors).max(axis=0)).T * (norms >= np.median(norms) / 10)
    pins = linalg.qr(weighted, mode="r", pivoting=True)[1][: vectors.shape[1]]
    springs = np.bincount(pins, (norms * np.sign(matrix.diagonal()))[pins], len(norms))
    solver = VectorSolver(system, csr_array(matrix + diags_array(springs)), choice)
    outcome = solver.solve(system.rhs, tol)
    relieved = np.column_stack([solver.solve(own, max(tol, 1e-6)).x for own in reliefs.T])
    x = outcome.x - relieved @ np.linalg.solve(relieved[pins], outcome.x[pins])
    return outcome._replace(x=x - vectors @ np.linalg.solve(reliefs.T @ vectors, reliefs.T @ x))


def solve_system(system: VectorSystem, freedom: Freedom, choice: str) -> Outcome:
    """Solve, with a warning if rounding has cost more than five digits or so."""
    outcome = _with_pins(system, freedom, choice)
    if outcome.residual > max(system.problem.tol, Solver.most_rounding):
        warn(
            "The body is so slender, or its moduli differ so much, that rounding leaves a residual of "
            f"{outcome.residual:.0e}. The relative error may be twenty times that."
        )
    return outcome
