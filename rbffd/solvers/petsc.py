"""The plan across MPI ranks: PETSc's matrices, Krylov methods and multigrid."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError, SolverError
from ..ranks import libraries, offset, together, world
from ..validation import Array
from .multigrid import Map, Multigrid
from .plan import KRYLOV, Correction, Hints, Solver, Stage
from .scaling import row_scale, scale_rows

# GAMG's own smoother, Chebyshev, assumes a real spectrum. The matrix has only strong weights left, and
# a threshold on top of that stalls the coarsening of large 3D problems.
_GAMG = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
    "pc_gamg_threshold": 0,
}

_NAMES = {"bicgstab": "bcgs", "gmres": "gmres"}

_PATIENCE = 5
"""There is no direct solver to fall back on, so each stage may take this many times its iterations."""

_USERS_ITERATIONS = 10_000


def collect_garbage() -> None:
    """petsc4py cannot destroy an object that Python drops, since that takes all ranks. It lists it, for a call as
    this."""
    libraries()[1].garbage_cleanup(world())


def to_petsc(matrix: csr_array, numbers: Array | None = None, columns: int | None = None) -> Any:
    """The matrix whose rows on this rank are these, with the columns' global ``numbers`` unless they have those.

    This rank has as many columns as rows, or else ``columns``.
    """
    PETSc, rows = libraries()[1], matrix.shape[0]
    if offset(rows)[1] > np.iinfo(PETSc.IntType).max:
        raise InputError("There are too many unknowns for 32-bit indices. Build PETSc with --with-64-bit-indices.")
    indices = matrix.indices.astype(PETSc.IntType) if numbers is None else numbers.astype(PETSc.IntType)[matrix.indices]
    sizes = (rows, None), (rows if columns is None else columns, None)
    return PETSc.Mat().createAIJ(sizes, csr=(matrix.indptr.astype(PETSc.IntType), indices, matrix.data), comm=world())


def to_vector(values: Array) -> Any:
    """A PETSc vector with its own copy of this rank's values."""
    return libraries()[1].Vec().createWithArray(np.array(values, dtype=float), (len(values), None), comm=world())


def extender(size: int, numbers: Array) -> Map:
    """The function that appends, to this rank's ``size`` values, those of its other columns."""
    PETSc = libraries()[1]
    vector = PETSc.Vec().createGhost(numbers[size:].astype(PETSc.IntType), (size, None), comm=world())

    def extend(values: Array) -> Array:
        vector.array[:] = values
        vector.ghostUpdate()
        with vector.localForm() as local:
            return np.array(local.array_r)

    return extend


@contextmanager
def _defaults(values: dict[str, Any]) -> Iterator[None]:
    """Options that hold within the block, unless the user has set them."""
    options = libraries()[1].Options()
    added = [name for name in values if not options.hasName(name)]
    for name in added:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


@contextmanager
def _as_solver_error() -> Iterator[None]:
    try:
        yield
    except libraries()[1].Error as error:
        cause = str(error).splitlines()[-1].removeprefix("[0] ")
        raise SolverError(f"PETSc failed: {cause}. Check its options.") from None


class _Shell:
    """A function as a preconditioner of PETSc, for as long as another holds it.

    If this were the last to, its objects would be dropped while PETSc collects its garbage, which then loses them.
    """

    def __init__(self, function: Map) -> None:
        self.function = weakref.proxy(function)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.function(x.array_r)


class PetscSolver(Solver):
    """With the serial preconditioner round GAMG. A user's ``-pc_type`` replaces all of that."""

    name = "petsc"
    advice = "Check the PETSc options, or try a lower degree."

    def __init__(
        self,
        matrix: csr_array,
        numbers: Array,
        parents: Array,
        hints: Hints,
        count: int,
        sign: float,
        extend: Map,
    ) -> None:
        super().__init__(KRYLOV[:1] if _is_users() else KRYLOV, row_scale(matrix, count, sign))
        self._rows, self._layout, self._extend = matrix, (count, parents, hints), extend
        self._matrix = to_petsc(scale_rows(matrix, self.scale), numbers)
        self._x, self._y = self._matrix.createVecs()

    def norm(self, vector: Array) -> float:
        return float(np.hypot.reduce(world().allgather(super().norm(vector))))

    def product(self, x: Array) -> Array:
        self._x.array[:] = x
        self._matrix.mult(self._x, self._y)
        return np.array(self._y.array_r)

    def _cycle(self, sparse: csr_array) -> Map:
        count = sparse.shape[0]
        numbers = self._extend(np.append(offset(count)[0] + np.arange(count), np.zeros(len(self.scale) - count)))
        return _gamg(to_petsc(sparse, numbers), _GAMG)

    def _prepare(self, stage: Stage) -> Correction:
        def multigrid() -> Map:
            scaled = scale_rows(self._rows, self.scale)
            return Multigrid(scaled, *self._layout, stage.thorough, self._cycle, self._extend, together)

        return krylov_method(self._matrix, multigrid, stage)


def _is_users() -> bool:
    """Tell whether the user's options have taken over the solver."""
    return any(libraries()[1].Options().hasName(name) for name in ("ksp_type", "pc_type", "ksp_max_it"))


def _gamg(matrix: Any, options: dict[str, Any]) -> Map:
    pc = libraries()[1].PC().create(world())
    pc.setOperators(matrix)
    pc.setType("gamg")
    with _defaults(options):
        pc.setFromOptions()
        pc.setUp()
    x, y = matrix.createVecs()

    def cycle(residual: Array) -> Array:
        x.array[:] = residual
        pc.apply(x, y)
        return np.array(y.array_r)

    return cycle


def aggregation_cycle(stiffness: Any, motions: Array, dim: int) -> Map:
    """Return GAMG's cycle for the Mat of a solid, given this rank's rows of its orthonormal rigid motions."""
    stiffness.setBlockSize(dim)
    stiffness.setNearNullSpace(libraries()[1].NullSpace().create(vectors=list(map(to_vector, motions.T)), comm=world()))
    return _gamg(stiffness, _GAMG)


def krylov_method(matrix: Any, preconditioner: Callable[[], Map], stage: Stage) -> Correction:
    """Return the method of a stage for a Mat. Unless the user has chosen a ``preconditioner``, this one is made."""
    PETSc, inverse = libraries()[1], None
    ksp, options = PETSc.KSP().create(world()), PETSc.Options()
    with _as_solver_error():
        ksp.setOperators(matrix)
        ksp.setType(_NAMES[stage.method])
        if not options.hasName("pc_type"):
            inverse = preconditioner()
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(_Shell(inverse))
        if not options.hasName("ksp_type"):
            ksp.setPCSide(PETSc.PC.Side.RIGHT)  # so that it watches the true residual
        ksp.setTolerances(max_it=_USERS_ITERATIONS if _is_users() else _PATIENCE * stage.iterations)
        with _defaults({"ksp_gmres_restart": max(stage.iterations, KRYLOV[-1].iterations)}):
            ksp.setFromOptions()
    return partial(_iterate, ksp, inverse, *matrix.createVecs())


def _iterate(ksp: Any, _held: Map | None, x: Any, y: Any, residual: Array, reduction: float) -> tuple[Array, int]:
    with _as_solver_error():
        ksp.setTolerances(rtol=libraries()[1].Options().getReal("ksp_rtol", reduction))
        y.array[:] = residual
        ksp.solve(y, x)
    return np.array(x.array_r), ksp.getIterationNumber()
