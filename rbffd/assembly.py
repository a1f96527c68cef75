"""Differentiation matrices: chunks of rows -> influence sets -> stencils -> CSR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from . import threads
from .basis import polynomials
from .basis.kernels import Kernel, Polyharmonic, choose_kernel
from .basis.operators import Functionals, Identity, Operator, Slope, gradient, resolve, restrict
from .errors import InconsistentStencilError, InputError, warn
from .neighbors.growth import tolerable
from .neighbors.sets import InfluenceSet, Nearest, Within
from .neighbors.stamping import Stamp
from .neighbors.task import Piece, Pool, Task, default_size
from .nodes.cloud import NodeCloud, as_cloud
from .spatial.search import BandSearch, spatial_order
from .stencils.packing import Block, pack, to_csr
from .stencils.single import FLAT_ADVICE, FLAT_KERNEL
from .stencils.tolerances import INCONSISTENT, NOISY, SOLVED
from .validation import Array, as_integer, as_points, place, sample

MAX_ENTRIES = 2_000_000_000
"""The most weights in one assembly."""


@dataclass(frozen=True)
class Method:
    """How formulas are made: the keywords that ``assemble`` and ``solve`` share."""

    neighbors: InfluenceSet | None = None
    kernel: Kernel | None = None
    degree: int = 4
    workers: int | None = None
    progress: bool = False
    stamp: bool = True

    def __post_init__(self) -> None:
        as_integer(self.degree, "degree", -1)
        threads.count_workers(self.workers)
        if not isinstance(self.neighbors, InfluenceSet | None):
            raise InputError(f"neighbors must be Nearest(n), Within(r) or Sparse(), not {self.neighbors!r}.")

    @property
    def rule(self) -> InfluenceSet:
        return self.neighbors or InfluenceSet()

    def pool(self, cloud: NodeCloud) -> Pool:
        polynomials.exponents(cloud.dim, self.degree)
        return Pool.of(cloud, self.rule._size(cloud.dim, self.degree), isinstance(self.neighbors, Within))

    def auxiliary(self) -> "Method":
        """For interpolation and gradients, which a set chosen for another operator may not carry."""
        return Method(degree=max(self.degree, 2), workers=self.workers)


@dataclass
class Findings:
    """The rows that fell short, over one or more assemblies, and the farthest reach of each row."""

    rows: int = 0
    centres: dict[str, list[Array]] = field(default_factory=dict)
    reaches: list[tuple[Array, Array]] | None = None

    def first(self, kind: str) -> tuple[int, str]:
        points = np.concatenate(self.centres[kind])
        return len(points), f"{len(points)} of {self.rows} rows (the first at {place(points[0])})"

    def warn(self, method: Method) -> None:
        if "lowered" in self.centres:
            warn(
                f"The degree was lowered from {method.degree} in {self.first('lowered')[1]}: too few nodes lie "
                "across the domain there to carry it. Refine the nodes, or ask for a lower degree."
            )
        if "noisy" in self.centres:
            warn(f"{method.kernel} {FLAT_KERNEL} in {self.first('noisy')[1]}. {FLAT_ADVICE}")
        elif "unstable" in self.centres:
            warn(
                f"The weights are huge, and so unstable, in {self.first('unstable')[1]}. Look for nodes that "
                "nearly coincide or line up there, or use more neighbors or a lower degree."
            )


def _shortfalls(piece: Piece, degree: int) -> dict[str, Array]:
    limit = 1e3 * tolerable(degree)
    if not len(piece.rows) or (piece.degree == degree and piece.status.max() == SOLVED and piece.instability.max() <= limit):
        return {}
    masks = {
        "inconsistent": piece.status == INCONSISTENT,
        "noisy": piece.status == NOISY,
        "unstable": piece.instability > limit,
        "lowered": np.full(len(piece.rows), piece.degree < degree),
    }
    return {kind: piece.rows[mask] for kind, mask in masks.items() if mask.any()}


def _refuse(task: Task, rule: InfluenceSet, rows: Array) -> InconsistentStencilError:
    node = task.owners[rows[0]]
    where = f"{f'node {node} ' if node >= 0 else ''}at {place(task.centres[rows[0]])}"
    if isinstance(rule, Nearest | Within):
        cause = f"{rule} is inconsistent for the operator at degree {task.degree}"
        larger = "a larger r" if isinstance(rule, Within) else f"Nearest({max(default_size(task.dim, task.degree), 2 * rule.n)})"
        advice = f"Try {larger}, a lower degree, or leave out `neighbors` so that the sets grow as needed."
    else:
        cause = "No set of near nodes is consistent for the operator, even at the lowest degree"
        advice = (
            "The nodes are too few, or lie on a line, plane or surface that the operator differentiates "
            "across. Add nodes, drop the constant coordinate, or use rbffd.surface."
        )
    return InconsistentStencilError(f"{cause}, in {len(rows)} of {len(task.centres)} rows; the first is {where}. {advice}")


def _chunks(rows: Array, size: int) -> list[Array]:
    """Even chunks, in even number. They do not depend on the threads, so neither does the result."""
    count = -(-len(rows) // size)
    return np.array_split(rows, count + count % 2 * (count > 1)) if len(rows) else []


def _order_rows(task: Task, rows: Array, size: int) -> Array:
    """Give the task its search, and put the rows in an order that keeps the cache warm."""
    pool = task.pool
    if len(rows) == len(pool.points) and task.centres is pool.points:
        task.search = search = pool.search(task.metric)
        return search.order
    few = 6 * len(rows) < len(pool.points) and len(pool.points) > 50_000 and not pool.searches
    if few and pool.lattice is not None and task.metric is None and task.dim <= 3:
        reach = pool.lattice.spacings.max() * 2 * size ** (1 / task.dim)
        cells = (np.ptp(task.centres[rows], axis=0) / reach + 1).prod()
        if cells < len(pool.points) and (task.owners[rows] >= 0).all():
            task.search = BandSearch(pool.points, task.centres[rows], reach)
    task.search = task.search or pool.search(task.metric)
    return rows[spatial_order(task.centres[rows])]


def build(
    pool: Pool, centres: Array, owners: Array, functionals: Functionals, method: Method, findings: Findings
) -> list[csr_array]:
    """One matrix for each functional: a row for each centre, and a column for each node of the pool."""
    rule, dim = method.rule, centres.shape[1]
    choose_kernel(method.kernel, method.degree, functionals.order, dim)
    task = Task(pool, centres, owners, functionals, method.kernel, method.degree, pool.metric(isinstance(rule, Nearest)))
    rule._check(task)
    size = rule._size(dim, method.degree)
    if len(centres) * min(size, task.available) * len(functionals) > MAX_ENTRIES:
        raise InputError(
            f"{len(centres):,} rows of about {size} nodes exceed the limit of {MAX_ENTRIES:,} weights. "
            "Use fewer nodes, a lower degree, or several MPI ranks."
        )
    blocks: list[list[Block]] = [[] for _ in range(len(functionals))]
    short: dict[str, list[Array]] = {}

    def finish(pieces: list[Piece]) -> None:
        for piece in pieces:
            for kind, rows in _shortfalls(piece, method.degree).items():
                short.setdefault(kind, []).append(rows)
            for finished, weights in zip(blocks, piece.weights, strict=True):
                finished.append(pack(piece.rows, piece.sets, weights))

    rows, formulas = np.arange(len(centres), dtype=np.int32), rule._formulas
    pattern = rule._pattern(task) if method.stamp and pool.lattice is not None and (owners >= 0).any() else None
    if pattern is not None and (isinstance(rule, Within) or pattern[1].status[0] != INCONSISTENT):
        rows, formulas = _stamp(Stamp(task, *pattern), rows, finish, method.workers), rule._off_pattern
    if len(rows):
        cost = size * (size + 20) * (size + 100)  # of one row, so that a chunk takes some milliseconds
        chunks = _chunks(_order_rows(task, rows, size), max(8, min(8192, 1_000_000_000 // cost)))
        title = "Assembling" if method.progress else ""
        threads.run(lambda chunk: finish(formulas(task, chunk)), chunks, method.workers, title)

    findings.rows += len(centres)
    if findings.reaches is not None:
        stretch = 1.0 if task.metric is None else np.linalg.norm(np.linalg.inv(task.metric), 2)
        findings.reaches.append((centres, task.reach * stretch))
    failed = {kind: np.sort(np.concatenate(parts)) for kind, parts in short.items()}
    if "inconsistent" in failed:
        raise _refuse(task, rule, failed["inconsistent"])
    for kind, rows in failed.items():
        findings.centres.setdefault(kind, []).append(centres[rows])
    task.spacing = task.reach = np.empty(0)  # room for the matrix
    return [to_csr(finished, (len(centres), len(pool.points)), method.workers) for finished in blocks]


def _stamp(stamp: Stamp, rows: Array, finish: Callable[[list[Piece]], None], workers: int | None) -> Array:
    """Finish the rows that have the whole pattern. Returns the others."""

    def apply(chunk: Array) -> Array:
        pieces, rest = stamp.apply(chunk)
        finish(pieces)
        return rest

    return np.concatenate(threads.run(apply, _chunks(rows, 200_000 // len(stamp.occupancy.steps) + 1), workers))


def evaluate_coefficients(
    operators: Sequence[Operator], pool: Pool, centres: Array, owners: Array, method: Method, findings: Findings
) -> Functionals:
    """The operators' coefficients at the centres. Arrays have one value for each node of the pool.

    The gradient that ``Diffusion`` needs comes from k's values at the nodes, so k is never
    evaluated outside the domain.
    """
    dim, matrices = centres.shape[1], {}

    def transfer(operators: list[Operator]) -> list[csr_array]:
        if len(operators) not in matrices or dim == 1:
            quiet = replace(findings, centres={})
            functionals = resolve(operators, dim, np.asarray)
            matrices[len(operators)] = build(pool, centres, owners, functionals, method.auxiliary(), quiet)
        return matrices[len(operators)]

    def values(factor: Any) -> Array:
        if isinstance(factor, Slope):
            k = sample(factor.data, pool.points, "Diffusion's k")
            if factor.axis == 0:
                _warn_of_jumps(pool, k, transfer(gradient(dim))[0])
            return transfer(gradient(dim))[factor.axis] @ k
        on_nodes = bool((owners >= 0).all())
        if callable(factor) or (np.shape(factor) == (len(centres),) and len(centres) != len(pool.points)):
            return sample(factor, *((pool.points, "The coefficient", owners) if on_nodes and callable(factor) else (centres, "The coefficient")))
        if on_nodes:
            return sample(factor, pool.points, "The coefficient", owners)
        return transfer([Identity()])[0] @ sample(factor, pool.points, "The coefficient")

    return resolve(operators, dim, values)


def _warn_of_jumps(pool: Pool, k: Array, matrix: csr_array) -> None:
    """A smooth k varies about as much between near nodes as their distance suggests; a jump, more."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    nodes = matrix.indices[matrix.indptr[rows]]
    near = pool.search().query(pool.points[nodes], 2 * pool.points.shape[1] + 1)[0]
    step = np.ptp(k[near], axis=1)
    jumps = (step > 0.75 * np.ptp(k)) & (step > 0.05 * np.abs(k[near]).max(axis=1)) & (len(k) > 6 ** pool.points.shape[1])
    jumps |= (step > 2 * np.abs(k[near]).min(axis=1)) & (step > 10 * np.median(step)) & (np.median(step) == 0)
    if jumps.any():
        warn(
            f"Diffusion's k jumps near {place(pool.points[nodes[np.argmax(jumps)]])}. The method needs a smooth "
            "k: expect large errors there. Spread the jump over several spacings."
        )


def without_unused(cloud: NodeCloud, operators: Sequence[Operator]) -> tuple[NodeCloud, Sequence[Operator]]:
    """A mesh's nodes that no cell uses take no part in any formula."""
    if not cloud._unused.size:
        return cloud, operators
    if "used" not in cloud._cache:
        cloud._cache["used"] = cloud._subset(cloud._used())
    return cloud._cache["used"], [restrict(operator, len(cloud), cloud._used()) for operator in operators]


def find_owners(pool: Pool, centres: Array) -> Array:
    """The node at each centre, or -1."""
    if not len(centres):
        return np.empty(0, np.int32)
    nearest, distance = pool.search().query(centres, 1)
    return np.where(distance == 0, nearest[:, 0], -1)


@overload
def assemble(nodes: NodeCloud | ArrayLike, operator: Operator, **options: Any) -> csr_array: ...
@overload
def assemble(nodes: NodeCloud | ArrayLike, operator: Sequence[Operator], **options: Any) -> list[csr_array]: ...
def assemble(  # type: ignore[misc]
    nodes: NodeCloud | ArrayLike,
    operator: Operator | Sequence[Operator],
    *,
    at: ArrayLike | None = None,
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
    progress: bool = False,
) -> csr_array | list[csr_array]:
    """The sparse matrix that takes values at the nodes to the operator's values at ``at``.

    Parameters
    ----------
    nodes
        A cloud, or (N, d) distinct points.
    operator
        An operator; or a list, which gives a list of matrices from one factorization.
    at
        (M, d) points, one for each row. Default: the nodes.
    neighbors
        ``Nearest(n)``, ``Within(r)`` or ``Sparse()``. Default: the nearest nodes, about twice as
        many as there are monomials, and more where their formula is inconsistent or unstable.
    kernel
        Default: the smoothest of r^3, r^5 and r^7 that the degree allows.
    degree
        The total degree of the polynomials that each row is exact for.
    workers
        Threads; default: one for each core. The result does not depend on it.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    An (M, N) CSR array with sorted columns and no stored zeros.

    Examples
    --------
    >>> import rbffd
    >>> cloud = rbffd.grid(rbffd.geometry.Ball([0, 0], 1), 0.1)
    >>> L = assemble(cloud, rbffd.Laplacian())
    >>> np.allclose(L @ (cloud.points**2).sum(axis=1), 4)
    True
    """
    method, whole = Method(neighbors, kernel, degree, workers, progress), as_cloud(nodes)
    several = isinstance(operator, list | tuple)
    cloud, operators = without_unused(whole, operator if several else [operator])  # type: ignore[arg-type,list-item]
    if not operators:
        return []
    pool, findings = method.pool(cloud), Findings()
    if at is None:
        centres, owners = pool.points, np.arange(len(cloud), dtype=np.int32)
    else:
        centres = as_points(at, "at", cloud.dim, empty=True)
        owners = find_owners(pool, centres)
    functionals = evaluate_coefficients(operators, pool, centres, owners, method, findings)
    matrices = build(pool, centres, owners, functionals, method, findings)
    findings.warn(method)
    warn_of_low_degree(method, functionals.order)
    if cloud is not whole:
        spread = csr_array((np.ones(len(cloud)), whole._used(), np.arange(len(cloud) + 1)), (len(cloud), len(whole)))
        matrices = [((spread.T @ m if at is None else m) @ spread).tocsr().sorted_indices() for m in matrices]
    return matrices if several else matrices[0]


def warn_of_low_degree(method: Method, order: int) -> None:
    if isinstance(method.kernel, Polyharmonic) and method.degree < order:
        warn(f"With degree={method.degree}, formulas of order {order} do not converge: use degree={order} or more.")
