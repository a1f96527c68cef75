"""The plan in one process: SuperLU, or SciPy's Krylov methods with PyAMG."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..validation import Array
from .direct import factorize
from .plan import DIRECT, KRYLOV, Correction, Hints, Solver, Stage
from .scaling import row_scale, scale_rows

# By dimension, 3 standing for more: the unknowns up to which a direct solver is faster, and is feasible.
_SMALL = {1: np.inf, 2: 12_000, 3: 2_500}
_FEASIBLE = {1: np.inf, 2: 1_500_000, 3: 120_000}


class SerialSolver(Solver):
    """Solves with a matrix whose first ``count`` unknowns are nodes. ``parents`` has the node of each unknown."""

    name = "amg"
    advice = "Try solver='direct', or a lower degree."

    def __init__(
        self,
        matrix: csr_array,
        parents: Array,
        count: int,
        sign: float,
        dim: int,
        choice: str,
        indefinite: bool,
        hints: Hints,
    ) -> None:
        size, self.count, self.parents, self.hints = matrix.shape[0], count, parents, hints
        small, feasible = size <= _SMALL[min(dim, 3)], size <= _FEASIBLE[min(dim, 3)]
        if choice == "direct" or (choice == "auto" and (small or (indefinite and feasible))):
            plan = [DIRECT]
        else:
            plan = [*KRYLOV, *[DIRECT] * (choice == "auto" and feasible)]
        super().__init__(plan, row_scale(matrix, self.count, sign))
        self.matrix = scale_rows(matrix, self.scale)

    def product(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def _prepare(self, stage: Stage) -> Correction:
        if stage == DIRECT:
            factors = factorize(self.matrix)
            return lambda residual, _: (factors(residual), 0)
        from .multigrid import Multigrid

        multigrid = Multigrid(self.matrix, self.count, self.parents, self.hints, stage.thorough)
        return partial(_iterate, self.matrix, multigrid, stage)


def _iterate(
    matrix: csr_array, inverse: Callable[[Array], Array], stage: Stage, residual: Array, reduction: float
) -> tuple[Array, int]:
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    steps: list[None] = []
    options = {"rtol": reduction, "callback": lambda _: steps.append(None)}
    if stage.method == "bicgstab":
        preconditioner = LinearOperator(matrix.shape, inverse, dtype=float)
        return bicgstab(matrix, residual, M=preconditioner, maxiter=stage.iterations, **options)[0], len(steps)
    both = LinearOperator(matrix.shape, lambda y: matrix @ inverse(y), dtype=float)
    y = gmres(both, residual, restart=stage.iterations, maxiter=1, callback_type="pr_norm", **options)[0]
    return inverse(y), len(steps)
