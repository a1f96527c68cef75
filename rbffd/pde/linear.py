"""Solving the linear system: the choice of solver, its fallbacks, and the check of the true residual."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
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


class Solver(ABC):
    """Solves with one matrix many times. It tries the methods of its ``plan`` in turn, and keeps the one that works."""

    plan: list[str]
    scale: Array
    name = "amg"
    advice = "Try solver='direct', or a lower degree."

    @abstractmethod
    def _correct(self, residual: Array, reduction: float) -> tuple[Array, int]:
        """An approximate solution by the first method of the plan, and the iterations that it took."""

    @abstractmethod
    def product(self, x: Array) -> Array:
        """With the matrix whose rows are multiplied by ``scale``."""

    def norm(self, vector: Array) -> float:
        return float(linalg.norm(vector, check_finite=False)) if len(vector) else 0.0

    def _refine(self, b: Array, tol: float) -> Outcome:
        """Correct by the true residual for as long as that helps."""
        x, left, residual, iterations = np.zeros(len(b)), b, 1.0, 0
        for _ in range(8):
            with np.errstate(all="ignore"):
                correction, steps = self._correct(left / residual, min(0.5 * tol / residual, 0.1))
                x, iterations = x + residual * correction, iterations + steps
                left = b - self.product(x)
                previous, residual, growth = residual, self.norm(left), self.norm(x)
            if is_converged(residual, tol, growth):
                return Outcome(x, residual, iterations, "direct" if self.plan[0] == "direct" else self.name)
            if not residual < 0.1 * previous:
                break
        if self.plan[0] == "direct":
            raise SolverError(f"{SINGULAR} The residual stays at {residual:.1e}.")
        raise SolverError(
            f"The Krylov method did not converge: the residual is {residual:.1e} after {iterations} iterations. "
            f"The problem may be singular, indefinite or ruled by convection. {self.advice}"
        )

    def solve(self, rhs: Array, tol: float) -> Outcome:
        size = self.norm(self.scale * rhs)
        if not size:
            return Outcome(np.zeros(len(rhs)), 0.0, 0, "direct" if self.plan[0] == "direct" else self.name)
        while True:
            try:
                outcome = self._refine(self.scale * rhs / size, tol)
                return outcome._replace(x=size * outcome.x)
            except SolverError:
                if len(self.plan) == 1:
                    raise
                self.plan = self.plan[1:]


def row_scale(matrix: csr_array, count: int, sign: float) -> Array:
    """Factors that give each row the 1-norm 1, and the first ``count`` rows the operator's ``sign``."""
    return np.where(np.arange(matrix.shape[0]) < count, sign, 1.0) / row_norms(matrix)


class SerialSolver(Solver):
    """For a matrix whose last ``ghosts`` unknowns belong to the same number of nodes before them."""

    def __init__(self, matrix: csr_array, ghosts: int, sign: float, dim: int, choice: str, indefinite: bool) -> None:
        size, self.count = matrix.shape[0], matrix.shape[0] - ghosts
        self.scale = row_scale(matrix, self.count, sign)
        self.matrix, feasible = scale_rows(matrix, self.scale), size <= _FEASIBLE[min(dim, 3)]
        if choice == "direct" or (choice == "auto" and (size <= _SMALL[min(dim, 3)] or (indefinite and feasible))):
            self.plan = ["direct"]
        else:
            self.plan = ["bicgstab", "gmres"] + ["direct"] * (choice == "auto" and feasible)
        self._inverse: dict[str, Callable[[Array], Array]] = {}

    def product(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def _prepare(self) -> Callable[[Array], Array]:
        if self.plan[0] == "direct":
            return factorize(self.matrix)
        from .multigrid import Multigrid

        parents = np.arange(self.matrix.shape[0])
        parents[self.count :] -= len(parents) - self.count
        return Multigrid(self.matrix, self.count, parents, thorough=self.plan[0] == "gmres")

    def _correct(self, residual: Array, reduction: float) -> tuple[Array, int]:
        if (method := self.plan[0]) not in self._inverse:
            self._inverse.clear()
            self._inverse[method] = self._prepare()
        inverse, shape = self._inverse[method], self.matrix.shape
        steps: list[None] = []
        if method == "direct":
            return inverse(residual), 0
        from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

        options = {"rtol": reduction, "callback": lambda _: steps.append(None)}
        if method == "bicgstab":
            x = bicgstab(self.matrix, residual, M=LinearOperator(shape, inverse, dtype=float), maxiter=60, **options)[0]
        else:  # preconditioned from the right, so that it minimizes the true residual
            both = LinearOperator(shape, lambda y: self.matrix @ inverse(y), dtype=float)
            x = inverse(gmres(both, residual, restart=150, maxiter=1, callback_type="pr_norm", **options)[0])
        return x, len(steps)
