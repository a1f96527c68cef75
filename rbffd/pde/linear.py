"""Solving the linear system: the choice of solver, its fallbacks, and the check of the true residual."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..errors import SolverError
from ..spatial.precision import EPS
from ..validation import Array
from .direct import SINGULAR, factorize

SOLVERS = ("auto", "direct", "amg", "petsc")

# By dimension, 3 standing for more: the unknowns up to which a direct solver is faster, and is feasible.
_SMALL = {1: np.inf, 2: 12_000, 3: 2_500}
_FEASIBLE = {1: np.inf, 2: 1_500_000, 3: 120_000}


class Outcome(NamedTuple):
    """``residual`` is |b - A x| / |b|, with each row divided by its 1-norm."""

    x: Array
    residual: float
    iterations: int
    solver: str


def is_converged(residual: float, tol: float, growth: float) -> bool:
    """Whether a residual meets ``tol``, or is all rounding, for a solution ``growth`` times the size of b."""
    return bool(residual <= max(tol, min(8 * EPS * growth, 1e-6)))


def row_norms(matrix: csr_array) -> Array:
    """The rows' 1-norms, with 1 for an empty row."""
    norms = csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ np.ones(matrix.shape[1])
    return np.where(norms > 0, norms, 1.0)


def scale_rows(matrix: csr_array, factors: Array) -> csr_array:
    data = np.repeat(factors, np.diff(matrix.indptr))
    data *= matrix.data
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class LinearSolver:
    """Solves with one matrix many times, keeping the factorization or preconditioner that worked.

    The last unknowns are the ghosts of ``parents``.
    """

    def __init__(self, matrix: csr_array, parents: Array, dim: int, choice: str, indefinite: bool) -> None:
        count, nodes = matrix.shape[0], matrix.shape[0] - len(parents)
        self.scale = 1 / row_norms(matrix)
        self.scale[:nodes] *= np.copysign(1, np.sign(matrix.diagonal()[:nodes]).sum())
        self.matrix, self.parents = scale_rows(matrix, self.scale), parents
        feasible = count <= _FEASIBLE[min(dim, 3)]
        if choice == "direct" or (choice == "auto" and (count <= _SMALL[min(dim, 3)] or (indefinite and feasible))):
            self.plan = ["direct"]
        else:
            self.plan = ["bicgstab", "gmres"] + ["direct"] * (choice == "auto" and feasible)
        self._inverse: Callable[[Array], Array] | None = None

    def _prepare(self) -> Callable[[Array], Array]:
        if self.plan[0] == "direct":
            return factorize(self.matrix)
        from .multigrid import Multigrid

        return Multigrid(self.matrix, self.parents, thorough=self.plan[0] == "gmres")

    def _correct(self, residual: Array, reduction: float) -> tuple[Array, int]:
        """An approximate solution, and the iterations that it took."""
        self._inverse = self._inverse or self._prepare()
        if self.plan[0] == "direct":
            return self._inverse(residual), 0
        from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

        size, steps = np.linalg.norm(residual), []
        inverse = LinearOperator(self.matrix.shape, self._inverse, dtype=float)
        options = {"rtol": reduction, "callback": lambda _: steps.append(None)}
        if self.plan[0] == "bicgstab":
            x = bicgstab(self.matrix, residual / size, M=inverse, maxiter=60, **options)[0]
        else:  # preconditioned from the right, so that it minimizes the true residual
            product = LinearOperator(self.matrix.shape, lambda y: self.matrix @ (inverse @ y), dtype=float)
            x = inverse @ gmres(product, residual / size, restart=150, maxiter=1, callback_type="pr_norm", **options)[0]
        return size * x, len(steps)

    def _refine(self, b: Array, tol: float) -> Outcome:
        """Correct by the true residual for as long as that helps."""
        x, left, residual, iterations = np.zeros(len(b)), b, 1.0, 0
        for _ in range(8):
            with np.errstate(all="ignore"):
                correction, steps = self._correct(left, min(0.5 * tol / residual, 0.1))
                x, iterations = x + correction, iterations + steps
                left = b - self.matrix @ x
                previous, residual, growth = residual, float(np.linalg.norm(left)), float(np.linalg.norm(x))
            if is_converged(residual, tol, growth):
                return Outcome(x, residual, iterations, "direct" if self.plan[0] == "direct" else "amg")
            if not residual < 0.1 * previous:
                break
        if self.plan[0] == "direct":
            raise SolverError(f"{SINGULAR} The residual stays at {residual:.1e}.")
        raise SolverError(
            f"Multigrid did not converge: the residual is {residual:.1e} after {iterations} iterations. The problem may "
            "be singular, indefinite or ruled by convection. Try solver='direct', or a lower degree."
        )

    def solve(self, rhs: Array, tol: float) -> Outcome:
        b = self.scale * rhs
        peak = np.abs(b).max() or 1.0
        size = peak * (np.linalg.norm(b / peak) or 1.0)
        while True:
            try:
                outcome = self._refine(b / size, tol) if b.any() else Outcome(b, 0.0, 0, "direct")
                return outcome._replace(x=size * outcome.x)
            except SolverError:
                if len(self.plan) == 1:
                    raise
                self.plan, self._inverse = self.plan[1:], None
