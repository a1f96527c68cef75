"""The plan in one process: SuperLU, or SciPy's Krylov methods with PyAMG."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..basis.complex import by_parts
from ..errors import SolverError
from ..validation import Array
from .direct import factorize
from .plan import BORROWED, DIRECT, KRYLOV, Correction, Hints, Solver, Stage
from .scaling import row_scale, scale_rows

# By dimension, 3 standing for more: the unknowns up to which a direct solver is faster, is so for dozens of
# right sides, and is feasible.
_SMALL = {1: np.inf, 2: 12_000, 3: 2_500}
_REUSED = {1: np.inf, 2: 300_000, 3: 15_000}
_FEASIBLE = {1: np.inf, 2: 1_500_000, 3: 120_000}

_ELEMENT = {1: 0.1, 2: 0.1, 3: 0.3}
"""An unknown of finite elements counts as this share of one for that, since its row is short and fills in little."""

_TINY = 800
"""Up to so many unknowns, new factors cost less than iterating with old ones."""


class SerialSolver(Solver):
    """Solves with a matrix whose first ``count`` unknowns are nodes. ``parents`` has the node of each unknown.

    The list ``factors`` has the latest direct solver among the matrices on the same unknowns. Once their rows are
    scaled alike, those for other coefficients differ little, and that makes a good preconditioner.
    """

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
        factors: list[Callable[[Array], Array]],
    ) -> None:
        size, self.count, self.parents, self.hints, self._factors = matrix.shape[0], count, parents, hints, factors
        small = (
            size - (1 - _ELEMENT[min(dim, 3)]) * hints.elements <= (_REUSED if hints.is_reused else _SMALL)[min(dim, 3)]
        )
        self._is_planar, feasible = dim == 2, size <= _FEASIBLE[min(dim, 3)]
        if choice == "direct" or (choice == "auto" and (small or (indefinite and feasible))):
            plan = [BORROWED, DIRECT] if factors and choice == "auto" and not indefinite and size > _TINY else [DIRECT]
        else:
            plan = [*KRYLOV, *[DIRECT] * (choice == "auto" and feasible)]
        super().__init__(plan, row_scale(matrix, self.count, sign))
        self.matrix = scale_rows(matrix, self.scale)

    def product(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def _prepare(self, stage: Stage) -> Correction:
        if stage == BORROWED:
            return _with_borrowed_factors(self.matrix, self._factors[0])
        if stage == DIRECT:
            self._factors[:] = [factors := factorize(self.matrix)]
            return lambda residual, _: (factors(residual), 0)
        from .multigrid import Multigrid, classical_cycle

        real, phase = _real_stand_in(self.matrix)
        cycle = partial(classical_cycle, second_pass=self._is_planar and 2 * self.hints.elements > self.count)
        multigrid = Multigrid(real, self.count, self.parents, self.hints, stage.thorough, cycle)
        return partial(iterate, self.matrix, lambda residual: by_parts(multigrid, phase * residual), stage)


def _real_stand_in(matrix: csr_array) -> tuple[csr_array, Array | float]:
    """Return a real matrix to precondition with, and the phase by which each row of a residual is turned for it.

    The phase makes a row's diffusion real. K + M then stands in for K ± iM, which bounds the condition number by √2.
    """
    if not np.iscomplexobj(matrix):
        return matrix, 1.0
    phases = np.exp(
        -1j * np.angle(matrix.diagonal() - (sums := matrix.sum(axis=1)) * (abs(sums) < abs(matrix.diagonal()) * 0.99))
    )
    turned = scale_rows(matrix, phases)
    signs = np.sign((phases * sums).imag)
    return csr_array(turned.real + scale_rows(csr_array(turned.imag), signs)), phases


def _with_borrowed_factors(matrix: csr_array, factors: Callable[[Array], Array]) -> Correction:
    stage = BORROWED

    def correct(residual: Array, reduction: float) -> tuple[Array, int]:
        nonlocal stage
        if stage.iterations <= 0:
            raise SolverError("The factors of another matrix have cost as much as new ones.")
        correction, steps = iterate(matrix, factors, stage, residual, reduction)
        stage = stage._replace(iterations=stage.iterations - steps)
        return correction, steps

    return correct


def iterate(
    matrix: csr_array, inverse: Callable[[Array], Array], stage: Stage, residual: Array, reduction: float
) -> tuple[Array, int]:
    """Run the Krylov method of a stage, with a preconditioner. Returns a correction, and the number of iterations."""
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    steps, dtype = list[None](), np.result_type(matrix.dtype, residual)
    options = {"rtol": reduction, "callback": lambda _: steps.append(None)}
    if stage.method == "bicgstab":
        preconditioner = LinearOperator(matrix.shape, inverse, dtype=dtype)
        return bicgstab(matrix, residual, M=preconditioner, maxiter=stage.iterations, **options)[0], len(steps)
    both = LinearOperator(matrix.shape, lambda y: matrix @ inverse(y), dtype=dtype)
    y = gmres(both, residual, restart=stage.iterations, maxiter=1, callback_type="pr_norm", **options)[0]
    return inverse(y), len(steps)
