"""The rows that one rank owns, from the serial builder on its nodes and their halo."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..errors import InconsistentStencilError
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..neighbors.task import default_size
from ..nodes.sides import unit
from ..pde import posedness
from ..pde.boundary import resolve_conditions
from ..pde.equations import build_equations
from ..pde.ghosts import place_ghosts
from ..spatial.search import Search
from ..validation import Array, sample
from .cargo import Cargo, boundary_of
from .partition import Halo
from .ranks import offset, together, world


class Rows(NamedTuple):
    """Columns are the own nodes, the own ghosts, then other ranks' unknowns; ``numbers`` has their global numbers.

    ``parents`` has the column of each column's node, and ``held`` marks the rows next to a Dirichlet node.
    """

    matrix: csr_array
    rhs: Array
    numbers: Array
    parents: Array
    kind: posedness.Character
    robin: Array
    held: Array
    halo: int


class _Batch(NamedTuple):
    """Rows by their global numbers, on columns by theirs, with a row of ``facts`` for each."""

    rows: Array
    matrix: csr_array
    columns: Array
    facts: Array


def _resolve(cargo: Cargo, own: Array, halo: Halo, method: Method, conditioned: bool) -> None:
    """Settle each own node's condition, ghost and unknowns, so that all ranks then agree on them."""
    own["node"], own["ghost"] = 0, -1
    if conditioned:
        table, where = halo.fetch(own)
        with together():
            if len(own):
                cloud, _, _, conditions = cargo.unpack(table)
                fixed, values, flux, a, b, g = resolve_conditions(cloud, conditions)
                table["node"][fixed], table["value"][fixed] = -1, values
                table["ghost"][flux], table["a"][flux], table["b"][flux], table["value"][flux] = 0, a, b, g
                table["place"][flux] = place_ghosts(method.pool(cloud), flux, unit(b)) if len(flux) else b
                own[:] = table[where]
    free, flux = own["node"][halo.order] == 0, own["ghost"][halo.order] == 0
    nodes, parents = np.append(halo.order[free & ~flux], halo.order[flux]), halo.order[flux]
    first = offset(len(nodes) + len(parents))[0]
    own["node"][nodes], own["ghost"][parents] = (
        first + np.arange(len(nodes)),
        first + len(nodes) + np.arange(len(parents)),
    )


def _build(
    cargo: Cargo, table: Array, where: Array, pending: Array, halo: Halo, method: Method, solving: bool
) -> list[_Batch]:
    """The rows of the pending nodes whose searches stayed within the halo. Takes them off ``pending``."""
    (cloud, operator, source, _), boundary = cargo.unpack(table), boundary_of(table)
    wanted, reach, findings = np.zeros(len(table), bool), np.zeros(len(table)), Findings(reaches=[])
    wanted[where[pending]], failure = True, None
    try:
        equations = build_equations(cloud, operator, boundary, method, findings, wanted, table["place"][boundary.flux])
    except InconsistentStencilError as error:
        failure = error
    for nodes, radii in findings.reaches or ():
        reach[nodes] = np.maximum(reach[nodes], radii)
    wanted[where] &= halo.covers(reach[where])
    if failure is not None:
        if wanted.sum() == pending.sum():
            raise failure
        return []  # it may be for want of a wider halo
    pending &= ~wanted[where]
    flagged = {kind: np.concatenate(parts) for kind, parts in findings.centres.items()}
    flagged = {kind: at[wanted[Search(cloud.points).query(at, 1)[0][:, 0]]] for kind, at in flagged.items()}
    replace(findings, centres={kind: [at] for kind, at in flagged.items() if len(at)}).warn(
        method, equations.functionals.order
    )
    kind, count, lift = (
        posedness.character(equations.functionals),
        len(equations.nodes),
        equations.matrix[:, boundary.fixed],
    )
    if solving:
        posedness.warn_unless_elliptic(equations, kind, method.degree)
    parents = boundary.flux[equations.unknowns[count:] - len(table)]
    facts = np.zeros((len(equations.unknowns), 5))
    facts[:, 0] = (
        np.append(sample(source, cloud.points, "The source", equations.nodes), table["value"][parents])
        - lift @ boundary.values
    )
    facts[:, 1] = np.diff(lift.indptr)
    facts[:count, 2], facts[:count, 3], facts[:count, 4] = kind.sign, kind.diffusion, kind.reaction
    numbers, done = np.append(table["node"], table["ghost"][boundary.flux]), wanted[np.append(equations.nodes, parents)]
    columns = np.column_stack([numbers, np.append(table["node"], table["node"][boundary.flux])])
    matrix = equations.matrix if done.all() else equations.matrix[done]
    matrix.data[(numbers < 0)[matrix.indices]] = 0
    matrix.eliminate_zeros()
    return [_Batch(numbers[equations.unknowns[done]], matrix, columns, facts[done])]


def _join(batches: list[_Batch], first: int, size: int) -> tuple[csr_array, Array, Array, Array]:
    """The matrix, its columns' global numbers and parents, and the rows' facts. Empties the list."""
    used = [batch.columns[np.bincount(batch.matrix.indices, minlength=len(batch.columns)) > 0] for batch in batches]
    pairs = np.concatenate([np.empty((0, 2), int), *used])
    others = np.unique(pairs[(pairs < first) | (pairs >= first + size)])

    def local(numbers: Array) -> Array:
        own = (numbers >= first) & (numbers < first + size)
        return np.where(own, numbers - first, size + np.searchsorted(others, numbers)).astype(np.int32)

    parents, width = np.arange(size + len(others)), size + len(others)
    parents[local(pairs[:, 0])] = local(pairs[:, 1])
    order = np.argsort(np.concatenate([np.empty(0, int), *(batch.rows for batch in batches)]))
    facts = np.concatenate([np.empty((0, 5)), *(batch.facts for batch in batches)])[order]
    blocks = [csr_array((0, width))]
    while batches:
        _, old, columns, _ = batches.pop(0)
        blocks.append(csr_array((old.data, local(columns[:, 0])[old.indices], old.indptr), (old.shape[0], width)))
        del old
    matrix = blocks.pop() if len(blocks) <= 2 else vstack(blocks, format="csr")
    del blocks
    return matrix[order], np.append(first + np.arange(size), others), parents, facts


def build_rows(cargo: Cargo, own: Array, method: Method, conditioned: bool) -> Rows:
    """Rows whose searches went past the halo are made again, on a wider one."""
    comm, dim, points = world(), cargo.cloud.dim, own["x"].copy()
    halo = Halo(points, max(method.rule._size(dim, method.degree), default_size(dim, 4)))
    lows, highs = zip(
        *comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))), strict=True
    )
    _resolve(cargo, own, halo, method, conditioned)
    pending, batches, widest = own["node"] >= 0, [], 0
    while comm.allreduce(int(pending.sum())):
        halo.ignore_beyond(np.min(lows, axis=0), np.max(highs, axis=0))
        table, where = halo.fetch(own)
        with together():
            batches += _build(cargo, table, where, pending, halo, method, conditioned) if pending.any() else []
        widest = len(table) - len(own)
        del table
    count, flux = int(np.count_nonzero(own["node"] >= 0)), own[own["ghost"] >= 0]
    matrix, numbers, parents, facts = _join(batches, offset(count + len(flux))[0], count + len(flux))
    sign = float(np.copysign(1, comm.allreduce(facts[:, 2].sum())))
    kind = posedness.Character(sign, facts[:count, 3], np.zeros(count), sign * facts[:count, 2] * facts[:count, 4])
    return Rows(
        matrix, facts[:, 0], numbers, parents, kind, flux["a"][np.argsort(flux["ghost"])], facts[:, 1] > 0, widest
    )
