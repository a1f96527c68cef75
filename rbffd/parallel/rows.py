"""The rows that one rank owns, from the serial builder on its nodes and their halo."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..errors import InconsistentStencilError
from ..neighbors.sets import default_size
from ..nodes.sides import unit
from ..pde import posedness
from ..pde.character import Character
from ..pde.checks import data_levels
from ..pde.joined import Joined
from ..pde.model import Model
from ..pde.rows.ghosts import place_ghosts
from ..pde.singular.finding import find_places
from ..pde.singular.places import Places
from ..ranks import offset, together, world
from ..spatial.search import Search
from ..validation import Array
from .partition import Everything, Halo
from .table import NodeTable, boundary_of

_FLUX_REACH = 2.5
"""A conservative row reaches about this many times as far as a collocated one, with the simplices that it needs."""

_NEAR_PLACES = 8
"""The halo of a row is wide enough for so many of the nearest singular places."""

_FACTS = np.dtype(
    [
        *((name, "f8") for name in ("rhs", "load", "anchor", "absorption", "sign", "diffusion", "reaction")),
        *((name, "f8") for name in ("anisotropy", "material")),
        ("levels", "f8", (2,)),
        *((name, "?") for name in ("held", "collocated", "elliptic")),
        ("node", "i8"),
    ]
)


class Means(NamedTuple):
    """For the conservative ``rows``, by global numbers: the mean of u over each hat, and the Dirichlet values' part."""

    rows: Array
    matrix: csr_array
    lift: Array


class Rows(NamedTuple):
    """Columns are the own nodes, the own ghosts, then other ranks' unknowns; ``numbers`` has their global numbers.

    ``parents`` has the column of each column's node. Of the ``facts`` of each row, "held" marks those next to a
    Dirichlet node, and "node" has the number in a whole cloud. Only of that are the ``model``, the ``joined``
    rows and the ``singular`` places of its bodies kept.
    """

    matrix: csr_array
    numbers: Array
    parents: Array
    facts: Array
    kind: Character
    means: list[Means]
    joined: Joined | None
    halo: int
    model: Model | None
    singular: list[list[Places]]


class _Batch(NamedTuple):
    """Rows by their global numbers, on columns by theirs, with the ``facts`` of each."""

    rows: Array
    matrix: csr_array
    columns: Array
    facts: Array


class _Local(NamedTuple):
    """The problem on the nodes of a table, which have these ``ids``."""

    ids: Array
    model: Model


def _settle(model: Model, table: Array) -> None:
    """Mark the nodes without an unknown and those with a ghost. A tied node has the value NaN."""
    table["node"][~model.has_row], table["value"], table["ghost"][model.ghosts] = -1, model.values, 0
    if model.joints is None:
        flux, a, b, g = model.parts[0].boundary.ghosts
        table["a"][flux], table["b"][flux], table["value"][flux] = a, b, g
        table["place"][flux] = place_ghosts(model.problem.method.pool(model.cloud), flux, unit(b))


def _resolve(node_table: NodeTable, own: Array, halo: Halo, conditioned: bool) -> _Local | None:
    """Settle each own node's condition, ghost and unknowns, so that all ranks then agree on them."""
    own["node"], own["ghost"], local = 0, -1, None
    if conditioned or not node_table.cloud.is_part:
        table, where = halo.fetch(own)
        with together():
            if len(own) or not node_table.cloud.is_part:
                local = _Local(table["id"].copy(), node_table.unpack(table))
                _settle(local.model, table)
                own[:] = table[where]
    free, flux = own["node"][halo.order] == 0, own["ghost"][halo.order] == 0
    nodes, parents = np.append(halo.order[free & ~flux], halo.order[flux]), halo.order[flux]
    first = offset(len(nodes) + len(parents))[0]
    own["node"][nodes], own["ghost"][parents] = (
        first + np.arange(len(nodes)),
        first + len(nodes) + np.arange(len(parents)),
    )
    return local


def _reach_of_places(found: list[Places], points: Array) -> Array:
    """A row near a singular place, on whichever rank that was found, needs all the nodes round it."""
    own = [np.column_stack([places.functions.origins, places.extents]) for places in found]
    balls = np.concatenate(world().allgather(np.concatenate([np.empty((0, points.shape[1] + 1)), *own])))
    if not len(balls) or not len(points):
        return np.zeros(len(points))
    nearest = Search(balls[:, :-1].copy()).query(points, min(_NEAR_PLACES, len(balls)))[0]
    distances, extents = np.linalg.norm(points[:, None] - balls[nearest, :-1], axis=2), balls[nearest, -1]
    return np.asarray(np.where(distances <= extents, distances + extents, 0.0).max(axis=1))


def _facts(model: Model, joined: Joined) -> Array:
    facts, count, kind = np.zeros(len(joined.unknowns), _FACTS), joined.count, joined.kind
    parts, lift = list(zip(model.parts, joined.parts, strict=True)), joined.matrix[:, model.fixed]
    facts["load"] = joined.loads(model.parts)
    facts["rhs"], facts["held"] = facts["load"] - lift @ model.values[model.fixed], np.diff(lift.indptr) > 0
    facts["anchor"], facts["absorption"] = joined.anchor, joined.least_absorption
    facts["collocated"][: joined.conserved.start] = True
    facts["material"] = np.nan if joined.materials is None else joined.materials
    facts["node"] = np.append(np.arange(len(model.cloud)), model.ghosts)[joined.unknowns]
    facts["levels"][:count] = joined.chosen([data_levels(*both) for both in parts])
    for name in "sign", "diffusion", "reaction", "anisotropy":
        facts[name][:count] = getattr(kind, name)
    return facts


def _means(model: Model, joined: Joined, numbers: Array, wanted: Array, total: int) -> Means:
    nodes, free = joined.nodes[joined.averaged], np.flatnonzero(numbers >= 0)
    mass = joined.mass()[wanted[nodes]]
    matrix = mass[:, free]
    matrix = csr_array((matrix.data, numbers[free][matrix.indices], matrix.indptr), shape=(mass.shape[0], total))
    return Means(numbers[nodes[wanted[nodes]]], matrix, mass[:, model.fixed] @ model.values[model.fixed])


def _build(
    model: Model, table: Array, where: Array, pending: Array, halo: Halo, total: int | None
) -> tuple[list[_Batch], list[Means], Joined | None]:
    """The rows of the pending nodes whose searches stayed within the halo. Takes them off ``pending``.

    Their means are made too if the ``total`` number of unknowns is given.
    """
    cloud, method, places = model.cloud, model.problem.method, None
    if model.joints is None:  # at the rim of a halo, only the nodes' own ranks know their conditions
        (part,) = model.parts
        model = model.with_parts([replace(part, boundary=boundary_of(table, part.boundary.claims))])
        places = table["place"][model.ghosts]
    wanted, reach = np.zeros(len(table), bool), np.zeros(len(table))
    wanted[where[pending]], failure, flux = True, None, model.ghosts
    shortfalls = Shortfalls(reaches=None if isinstance(halo, Everything) else [])
    try:
        joined = model.equations(shortfalls, wanted, places)
    except InconsistentStencilError as error:
        failure = error
    for nodes, radii in shortfalls.reaches or ():
        reach[nodes] = np.maximum(reach[nodes], radii)
    wanted[where] &= halo.covers(reach[where])
    if failure is not None:
        if wanted.sum() == pending.sum():
            raise failure
        return [], [], None  # it may be for want of a wider halo
    pending &= ~wanted[where]
    flagged = {kind: np.concatenate(parts) for kind, parts in shortfalls.centres.items()}
    flagged = {kind: at[wanted[Search(cloud.points).query(at, 1)[0][:, 0]]] for kind, at in flagged.items()}
    replace(shortfalls, centres={kind: [at] for kind, at in flagged.items() if len(at)}).warn(method, joined.order)
    facts, numbers = _facts(model, joined), np.append(table["node"], table["ghost"][flux])
    facts["elliptic"] = model.problem.conditions is None or all(map(posedness.warn_unless_elliptic, joined.parts))
    done, columns = wanted[facts["node"]], np.column_stack([numbers, np.append(table["node"], table["node"][flux])])
    matrix = joined.matrix if done.all() else joined.matrix[done]
    means = [] if total is None else [_means(model, joined, table["node"], wanted, total)]
    joined.forget_matrices()
    matrix.data[(numbers < 0)[matrix.indices]] = 0
    matrix.eliminate_zeros()
    return (
        [_Batch(numbers[joined.unknowns[done]], matrix, columns, facts[done])],
        means,
        joined if isinstance(halo, Everything) else None,
    )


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
    facts = np.concatenate([np.empty(0, _FACTS), *(batch.facts for batch in batches)])[order]
    blocks = [csr_array((0, width))]
    while batches:
        _, old, columns, _ = batches.pop(0)
        blocks.append(csr_array((old.data, local(columns[:, 0])[old.indices], old.indptr), (old.shape[0], width)))
        del old
    matrix = blocks.pop() if len(blocks) <= 2 else vstack(blocks, format="csr")
    del blocks
    return matrix[order], np.append(first + np.arange(size), others), parents, facts


def build_rows(node_table: NodeTable, own: Array, method: Method, conditioned: bool, with_means: bool) -> Rows:
    """Rows whose searches went past the halo are made again, on a wider one."""
    comm, dim, points = world(), node_table.cloud.dim, own["x"].copy()
    size = max(method.rule.size(dim, method.degree), default_size(dim, 4))
    size = int(size * _FLUX_REACH ** min(dim, 3)) if node_table.has_flux else size
    halo = Halo(points, size) if node_table.cloud.is_part else Everything(points)
    lows, highs = zip(
        *comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))), strict=True
    )
    local = _resolve(node_table, own, halo, conditioned)
    with together():
        singular = [] if local is None else [find_places(part, method) for part in local.model.parts]
    whole = None if local is None or node_table.cloud.is_part else local.model
    if whole is None:
        halo.covers(_reach_of_places(sum(singular, []), points))
        singular = []
    pending, batches, means, widest = own["node"] >= 0, list[_Batch](), list[Means](), 0
    count, unknowns = int(pending.sum()), int(pending.sum() + (own["ghost"] >= 0).sum())
    (first, total), joined = offset(unknowns), None
    while comm.allreduce(int(pending.sum())):
        halo.ignore_beyond(np.min(lows, axis=0), np.max(highs, axis=0))
        table, where = halo.fetch(own)
        with together():
            if pending.any():
                if local is None or not np.array_equal(local.ids, table["id"]):
                    local = _Local(table["id"].copy(), node_table.unpack(table))
                made = _build(local.model, table, where, pending, halo, total if with_means else None)
                batches, means, joined = batches + made[0], means + made[1], made[2]
                del made
        widest = len(table) - len(own)
        del table
    del local
    matrix, numbers, parents, facts = _join(batches, first, unknowns)
    sign = float(np.copysign(1, comm.allreduce(facts["sign"].sum())))
    kind = Character(
        sign, facts["diffusion"][:count], np.zeros(count), (sign * facts["sign"] * facts["reaction"])[:count]
    )
    halo_size = widest if node_table.cloud.is_part else len(numbers) - unknowns
    return Rows(matrix, numbers, parents, facts, kind, means, joined, halo_size, whole, singular)
