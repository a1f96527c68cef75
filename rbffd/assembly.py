"""Differentiation matrices: chunks of rows -> influence sets -> stencils -> CSR."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from . import threads
from .basis.kernels import Kernel, choose_kernel
from .basis.operators import Functionals, Identity, Operator, Slope, gradient, resolve, restrict
from .errors import InputError, warn
from .neighbors.findings import Findings, refuse, shortfalls
from .neighbors.method import Method
from .neighbors.ring_task import RingTask
from .neighbors.sets import InfluenceSet, Nearest, Within
from .neighbors.stamping import Stamp
from .neighbors.task import Piece, Pool, Task
from .nodes.cloud import NodeCloud, as_cloud
from .nodes.graphs import mask, widen
from .spatial.search import BandSearch, Search, spatial_order
from .stencils.packing import Block, pack, to_csr
from .stencils.tolerances import INCONSISTENT
from .validation import Array, as_points, place, sample

MAX_ENTRIES = 2_000_000_000
"""The most weights in one assembly."""

_WEAK_SHARE = 0.12
"""Beside uneven nodes, a row takes rings too if its centre has less than this share of its 1-norm."""


def _order_rows(task: Task, rows: Array, size: int) -> Array:
    """Give the task its search, and put the rows in an order that keeps the cache warm."""
    pool = task.pool
    if len(rows) == len(pool.points) and task.centres is pool.points:
        task.search = search = pool.search(task.metric)
        return search.order
    few = 6 * len(rows) < len(pool.points) and len(pool.points) > 50_000 and not pool.searches
    if few and pool.lattice is not None and task.metric is None and task.dim <= 3:
        reach = pool.lattice.spacings.max() * 3 * size ** (1 / task.dim)
        cells = (np.ptp(task.centres[rows], axis=0) / reach + 1).prod()
        if cells < len(pool.points) and (task.owners[rows] >= 0).all():
            task.search = BandSearch(pool.points, task.centres[rows], reach)
    task.search = task.search or pool.search(task.metric)
    owners = task.owners[rows]
    if isinstance(task.search, Search) and 4 * len(rows) > len(pool.points) and owners.min() >= 0:
        row_of = np.full(len(pool.points), -1, np.int32)
        row_of[owners] = rows
        ordered = row_of[task.search.order]
        if np.count_nonzero(ordered >= 0) == len(rows):
            return ordered[ordered >= 0]
    return rows[spatial_order(task.centres[rows])]


class Attempt(NamedTuple):
    """One matrix for each functional, and by kind the rows that fell short. An inconsistent row is empty."""

    task: Task
    matrices: list[csr_array]
    shortfalls: dict[str, Array]

    def report(self, method: Method, findings: Findings, kept: Array | None = None) -> None:
        """Note the shortfalls of the rows in the mask ``kept``, or of all. An inconsistent one is an error."""
        findings.rows += len(self.task.centres) if kept is None else int(kept.sum())
        for kind, rows in self.shortfalls.items():
            if not (rows := rows if kept is None else rows[kept[rows]]).size:
                continue
            if kind == "inconsistent":
                raise refuse(self.task, method.rule, rows)
            findings.centres.setdefault(kind, []).append(self.task.centres[rows])


def _new_task(pool: Pool, centres: Array, owners: Array, functionals: Functionals, method: Method) -> Task:
    rule, dim = method.rule, centres.shape[1]
    choose_kernel(method.kernel, method.degree, functionals.order, dim)
    task = Task(pool, centres, owners, functionals, method.kernel, method.degree)
    task.smoothest = method.smoothest and method.neighbors is None
    task.metric = pool.metric(isinstance(rule, Nearest))
    rule._check(task)
    size = rule._size(dim, method.degree)
    if len(centres) * min(size, task.available) * len(functionals) > MAX_ENTRIES:
        raise InputError(
            f"{len(centres):,} rows of about {size} nodes exceed the limit of {MAX_ENTRIES:,} weights. "
            "Use fewer nodes, a lower degree, or several MPI ranks."
        )
    return task


def attempt(
    pool: Pool,
    centres: Array,
    owners: Array,
    functionals: Functionals,
    method: Method,
    findings: Findings,
    rings: bool = True,
) -> Attempt:
    """Rows for the centres, with a column for each node of the pool: stamped, on the nearest nodes, or on rings.

    Without ``rings`` the rows that need them are left empty, as the shortfall "uneven".
    """
    task, rule = _new_task(pool, centres, owners, functionals, method), method.rule
    task.reach = None if findings.reaches is None else np.zeros(len(centres))
    size = rule._size(task.dim, method.degree)
    blocks: list[list[Block]] = [[] for _ in range(len(functionals))]
    short: dict[str, list[Array]] = {}
    doubtful: list[Piece] = []

    def finish(pieces: list[Piece]) -> None:
        for piece in (piece for piece in pieces if len(piece.rows)):
            for kind, rows in shortfalls(piece, method.degree).items():
                short.setdefault(kind, []).append(rows)
            for finished, weights in zip(blocks, piece.weights, strict=True):
                finished.append(pack(piece.rows, piece.sets, weights, len(centres) * piece.sets.shape[1] > 6e6))

    def on_nearest(chunk: Array) -> Array:
        """Finish the rows that their nearest nodes surround. Returns the others."""
        even = task.is_even(chunk, min(size, task.available)) if rule._follows_mesh else np.ones(len(chunk), bool)
        pieces = formulas(task, chunk[even]) if even.any() else []
        for piece in pieces if rings and rule._follows_mesh and pool.connectivity is not None else ():
            if (weak := task.centre_shares(piece) < _WEAK_SHARE).any():
                pieces = [own if own is not piece else piece.take(~weak) for own in pieces]
                doubtful.append(piece.take(weak))
        finish(pieces)
        return chunk[~even]

    def on_rings(uneven: Array) -> None:
        """The uneven rows, and the weak ones beside them. Where the rings are too few, the nearest nodes must do."""
        assert pool.connectivity is not None
        marks = widen(pool.connectivity.cover().graph, mask(owners[uneven].clip(0), len(pool.connectivity.points)), 3)
        rows = np.sort(np.concatenate([uneven, *(piece.rows[marks[owners[piece.rows]]] for piece in doubtful)]))
        doubtful[:] = [piece.take(~marks[owners[piece.rows]]) for piece in doubtful]
        ring_task = RingTask.of(task, rows)

        def fill(chunk: Array) -> None:
            for piece in rule._on_rings(ring_task, chunk):
                failed = piece.status == INCONSISTENT
                finish([piece.take(~failed), *(formulas(task, piece.rows[failed]) if failed.any() else ())])

        threads.run(fill, threads.chunks(rows, threads.chunk_size(size) // 8 + 8), method.workers)

    rows, formulas = np.arange(len(centres), dtype=np.int32), rule._formulas
    pattern = rule._pattern(task) if method.stamp and pool.lattice is not None and (owners >= 0).any() else None
    if pattern is not None and (isinstance(rule, Within) or pattern[1].status[0] != INCONSISTENT):
        rows, formulas = _stamp(Stamp(task, *pattern), rows, finish, method.workers), rule._off_pattern
    if len(rows):
        chunks = threads.chunks(_order_rows(task, rows, size), threads.chunk_size(size))
        rows = np.concatenate(threads.run(on_nearest, chunks, method.workers, "Assembling" if method.progress else ""))
    if len(rows) and rings:
        on_rings(rows)
    elif len(rows):
        short["uneven"] = [rows]
    finish(doubtful)

    if findings.reaches is not None and task.reach is not None:
        stretch = 1.0 if task.metric is None else np.linalg.norm(np.linalg.inv(task.metric), 2)
        findings.reaches.append((owners, task.reach * stretch))
    matrices = [to_csr(finished, (len(centres), len(pool.points)), method.workers) for finished in blocks]
    return Attempt(task, matrices, {kind: np.sort(np.concatenate(parts)) for kind, parts in short.items()})


def build(
    pool: Pool, centres: Array, owners: Array, functionals: Functionals, method: Method, findings: Findings
) -> list[csr_array]:
    """The matrices of an ``attempt`` whose rows are all kept."""
    result = attempt(pool, centres, owners, functionals, method, findings)
    result.report(method, findings)
    return result.matrices


def _stamp(stamp: Stamp, rows: Array, finish: Callable[[list[Piece]], None], workers: int | None) -> Array:
    """Finish the rows that have the whole pattern. Returns the others."""

    def apply(chunk: Array) -> Array:
        pieces, rest = stamp.apply(chunk)
        finish(pieces)
        return rest

    return np.concatenate(threads.run(apply, threads.chunks(rows, 200_000 // len(stamp.occupancy.steps) + 1), workers))


def evaluate_coefficients(
    operators: Sequence[Operator], pool: Pool, centres: Array, owners: Array, method: Method, findings: Findings
) -> Functionals:
    """The operators' coefficients at the centres. Arrays have one value for each node of the pool.

    The gradient that ``Diffusion`` needs comes from k's values at the nodes, so k is never
    evaluated outside the domain.
    """
    dim, on_nodes = centres.shape[1], bool((owners >= 0).all())

    @cache
    def transfer(order: int) -> list[csr_array]:
        functionals = resolve(gradient(dim) if order else [Identity()], dim, np.asarray)
        return build(pool, centres, owners, functionals, method.auxiliary(), replace(findings, centres={}))

    def values(factor: Any) -> Array:
        name = "The coefficient"
        if isinstance(factor, Slope):
            k = sample(factor.data, pool.points, "Diffusion's k")
            if factor.axis == 0 and on_nodes and len(centres) > dim + 1:
                slopes = np.column_stack([matrix @ k for matrix in transfer(1)])
                findings.jumps.append(owners[_find_jumps(centres, k[owners], slopes)])
            return transfer(1)[factor.axis] @ k
        one_a_row = not callable(factor) and np.shape(factor) == (len(centres),) != (len(pool.points),)
        if on_nodes and not one_a_row:
            return sample(factor, pool.points, name, owners)
        if one_a_row or callable(factor):
            return sample(factor, centres, name)
        return transfer(0)[0] @ sample(factor, pool.points, name)

    return resolve(operators, dim, values)


def _find_jumps(points: Array, k: Array, slopes: Array) -> Array:
    """Where k jumps, with a warning. Between near nodes, the trapezoidal rule on the slopes gives a smooth change."""
    jumps = np.zeros(len(points), bool)
    for near in Search(points).query(None, points.shape[1] + 2)[0].T[1:]:
        change = k[near] - k
        missed = np.abs(change - np.einsum("id,id->i", slopes + slopes[near], points[near] - points) / 2)
        jumps |= missed > 0.02 * (np.abs(k) + np.abs(k[near])) + 0.15 * np.abs(change) + 1e-4 * np.abs(k).max()
    if jumps.any():
        warn(
            f"Diffusion's k jumps near {place(points[np.argmax(jumps)])}, but the method needs a smooth k: "
            "expect large errors. Spread the jump over several spacings, or refine the nodes there."
        )
    return jumps


def without_unused(cloud: NodeCloud, operators: Sequence[Operator]) -> tuple[NodeCloud, Sequence[Operator]]:
    """A mesh's nodes that no cell uses take no part in any formula."""
    if not cloud._unused.size:
        return cloud, operators
    if "used" not in cloud._cache:
        cloud._cache["used"] = cloud._subset(cloud._used())
    return cloud._cache["used"], [restrict(operator, len(cloud), cloud._used()) for operator in operators]


def spread(cloud: NodeCloud, matrix: csr_array, rows: bool) -> csr_array:
    """From the used nodes to all: with empty columns, and ``rows``, for those that no cell uses."""
    if not cloud._unused.size:
        return matrix
    used = cloud._used().astype(np.int32)
    pick = csr_array((np.ones(len(used)), used, np.arange(len(used) + 1, dtype=np.int32)), (len(used), len(cloud)))
    return ((pick.T @ matrix if rows else matrix) @ pick).tocsr().sorted_indices()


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
        Default: the smoothest of r^3, r^5 and r^7 that the degree allows. With the default
        ``neighbors`` too, it is r^(2 degree + 1) up to r^17, wherever rounding permits.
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
    findings.warn(method, functionals.order)
    matrices = [spread(whole, matrix, at is None) for matrix in matrices]
    return matrices if several else matrices[0]
