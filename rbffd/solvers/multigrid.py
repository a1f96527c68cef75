"""An algebraic multigrid preconditioner for RBF-FD matrices.

Multigrid on the matrix itself is slow, as its rows are long, and fails at high degrees and near ghosts.
So three steps come first. Each ghost is expressed by the nodes, through its own condition. Of the rows
that result only the strong negative weights are kept, which gives a sparse M-matrix for PyAMG. And the
few rows that no such matrix resembles, those with a weak diagonal, are solved for directly.

In a strong flow, each cycle is followed by a step with the incomplete factors of the matrix itself.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ..compilation import compiled, frozen
from ..validation import Array
from .direct import factorize
from .incomplete import incomplete_inverse
from .plan import Hints
from .scaling import scale_rows

Map: TypeAlias = Callable[[Array], Array]

_STRONG = 0.25
"""A negative weight is strong if it is this share of its row's strongest."""

_NO_LOAD, _ATTEMPTS = 1e-10, 4
"""A row whose sum is below this holds nothing in place. The stand-in is made at most so many times."""

_LEANED_ON, _SLIGHT = 0.025, 3e-3
"""The patch takes the unknowns that have so much weight in its weak rows, and drops those weights that have less than
the second share of their row's largest."""

_WEAK = 0.11
"""A diagonal below this share of its row's 1-norm is weak. Central differences have 0.5."""


@compiled
def _keep_strong(
    matrix: tuple[Array, Array, Array], materials: Array, strong: Array, out: tuple[Array, Array, Array], shares: Array
) -> None:
    """Each row's strong negative weights, then a diagonal that keeps its sum. ``shares`` gets diagonal / 1-norm.

    Weights on poorer ``materials`` compete only with each other: they alone hold a good conductor in place.
    """
    (starts, columns, values), (new_starts, new_columns, new_values) = matrix, out
    count, mixed = 0, len(materials) > 0
    for row in range(len(shares)):
        strongest = strongest_foreign = total = norm = diagonal = kept = 0.0
        for e in range(starts[row], starts[row + 1]):
            total, norm = total + values[e], norm + abs(values[e])
            if columns[e] == row:
                diagonal = values[e]
            elif mixed and materials[columns[e]] < materials[row]:
                strongest_foreign = max(strongest_foreign, -values[e])
            else:
                strongest = max(strongest, -values[e])
        for e in range(starts[row], starts[row + 1]):
            rival = strongest_foreign if mixed and materials[columns[e]] < materials[row] else strongest
            if columns[e] != row and -values[e] > strong[row] * rival:
                new_columns[count], new_values[count] = columns[e], values[e]
                count, kept = count + 1, kept - values[e]
        diagonal_kept = kept + max(total, 1e-12 * norm)
        new_columns[count], new_values[count] = row, diagonal_kept if kept + max(total, 0.0) > 0 else norm
        count += 1
        new_starts[row + 1], shares[row] = count, diagonal / norm


def _cut_off(matrix: csr_array) -> Array:
    """A mask of the rows in sets that lean only on each other and have no load, as two close nodes may."""
    from scipy.sparse.csgraph import connected_components

    count, width = matrix.shape
    starts = np.pad(matrix.indptr, (0, width - count), "edge")
    sets, labels = connected_components(
        csr_array((matrix.data, matrix.indices, starts), (width, width)), True, "strong"
    )
    held, own = np.zeros(sets, bool), np.repeat(labels[:count], np.diff(matrix.indptr))
    held[own[own != labels[matrix.indices]]] = held[labels[:count][matrix @ np.ones(width) > _NO_LOAD]] = True
    return np.asarray(~held[labels[:count]])


def m_matrix(matrix: csr_array, materials: Array | None = None) -> tuple[csr_array, Array]:
    """The sparse stand-in, with 32-bit indices as PyAMG wants, and which rows have a weak diagonal.

    Rows that it would cut off from the others, which makes it singular, keep weaker weights too.
    """
    count, room = matrix.shape[0], matrix.nnz + matrix.shape[0]  # the untouched part takes no memory
    starts, columns, values = np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    given = frozen(matrix.indptr, np.int64), frozen(matrix.indices, np.int32), frozen(matrix.data)
    materials, strong = frozen(np.empty(0) if materials is None else materials), np.full(count, _STRONG)
    shares = np.empty(count)
    for _ in range(_ATTEMPTS):
        _keep_strong(given, materials, strong, (starts, columns, values), shares)
        sparse = csr_array((values[: starts[-1]].copy(), columns[: starts[-1]].copy(), starts.copy()), matrix.shape)
        if not (cut_off := _cut_off(sparse)).any():
            break
        strong[cut_off] *= _STRONG
    return sparse, ~(shares >= _WEAK)


def classical_cycle(matrix: csr_array, second_pass: bool = False) -> Map:
    """Return PyAMG's V-cycle. The ``second_pass`` of Ruge and Stüben's coarsening is needed by elements in the plane,
    which take twenty times the iterations without it. In 3D it would make the coarse levels too dense."""
    import pyamg

    matrix.resize(matrix.shape[0], matrix.shape[0])
    hierarchy = pyamg.ruge_stuben_solver(
        matrix,
        # Were positive weights of coarse levels strong too, the interpolation could divide by zero, and print so.
        strength=("classical", {"theta": _STRONG, "norm": "min"}),
        CF=("RS", {"second_pass": second_pass}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=400,
        coarse_solver="splu",
    )
    return hierarchy.aspreconditioner().matvec


class Multigrid:
    """Approximately inverts a matrix with rows of 1-norm 1 and a mostly positive diagonal.

    The first ``count`` unknowns are nodes and the others ghosts. ``parents`` has, for each column, the
    column of its node. A ``thorough`` one solves directly for the whole layer along the flux boundary.
    Where the conductivity jumps, the cycle gets the rows as heat, not scaled alike.
    Across ranks there are more columns than rows, and ``extend`` fetches their values. What fails
    ``in_step`` fails on all ranks, so that all go on to the same next method.
    """

    def __init__(
        self,
        matrix: csr_array,
        count: int,
        parents: Array,
        hints: Hints,
        thorough: bool,
        make_cycle: Callable[[csr_array], Map] = classical_cycle,
        extend: Map = np.asarray,
        in_step: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        (rows, columns), self.count, self.extend = matrix.shape, count, extend
        self.ghosts = np.flatnonzero(parents != np.arange(columns))
        conditions, starts = matrix[count:], np.arange(columns + 1, dtype=np.int32)
        diagonal, norms = conditions.diagonal(count), abs(conditions[:, self.ghosts]).sum(axis=1)
        self.pivots = np.maximum(diagonal, _WEAK * norms + 1e-300)
        # A ghost is its parent plus a difference, which its condition gives if the others' are neglected.
        copy = csr_array((np.ones(columns), parents.astype(np.int32), starts), shape=(columns, columns))
        self.extension = copy[count:rows] - (diags_array(1 / self.pivots) @ conditions @ copy if rows > count else 0)
        self.coupling = matrix[:, self.ghosts][:count].tocsc()
        reduced = matrix
        if self.ghosts.size:
            reduced = matrix @ vstack([copy[:count], self.extension, copy[rows:]], format="csr")
            reduced.resize(count, columns)
        materials = hints.materials
        sparse, weak = m_matrix(reduced, None if materials is None else extend(materials))
        weak &= not hints.has_strong_flow
        weak[hints.strips] = True
        self.matrix, self.smoother = matrix, incomplete_inverse(matrix) if hints.has_strong_flow else None
        del reduced
        if materials is None:
            self.cycle = make_cycle(sparse)
        else:
            cycle = make_cycle(scale_rows(sparse, materials[:count]))
            self.cycle = lambda residual: cycle(materials[:count] * residual)
        with in_step():
            self._prepare_patch(
                matrix, np.append(weak, thorough | (diagonal < 2 * _WEAK * norms)), parents[count:rows], hints.balances
            )

    def _prepare_patch(self, matrix: csr_array, weak: Array, parents: Array, left_out: Array) -> None:
        """Factorize the weak rows together with the unknowns that they lean on, but for some rows."""
        inside = weak | (abs(matrix[weak]).sum(axis=0)[: len(weak)] > _LEANED_ON)
        inside[parents] = inside[self.count :] = inside[parents] | inside[self.count :]
        inside[left_out] = False
        self.patch = np.flatnonzero(inside)
        if self.patch.size:
            self.rows, self.columns = matrix[self.patch], matrix[:, self.patch].tocsc()
            block = self.rows[:, self.patch]
            largest = (sizes := abs(block)).max(axis=1).toarray().ravel().clip(1e-300)
            self.on_patch = factorize(block.multiply(scale_rows(sizes, 1 / largest) > _SLIGHT))

    def _through_nodes(self, residual: Array) -> Array:
        result = np.zeros(len(residual))
        result[self.count :] = residual[self.count :] / self.pivots
        result[: self.count] = self.cycle(residual[: self.count] - self.coupling @ self.extend(result)[self.ghosts])
        result[self.count :] += self.extension @ self.extend(result)
        return result

    def __call__(self, residual: Array) -> Array:
        local = self.on_patch(residual[self.patch]) if self.patch.size else self.patch
        result = self._through_nodes(residual - self.columns @ local if self.patch.size else residual)
        result[self.patch] += local
        extended = self.extend(result)  # on all ranks, with a patch or without
        if self.patch.size:
            result[self.patch] += self.on_patch(residual[self.patch] - self.rows @ extended)
        if self.smoother is not None:
            result += self.smoother(residual - self.matrix @ self.extend(result))
        return result
