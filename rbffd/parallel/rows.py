"""The rows that one rank owns, from the serial builder on its nodes and their halo."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..basis.operators import Operator
from ..errors import InconsistentStencilError
from ..neighbors.sets import default_size
from ..nodes.cloud import Cloud
from ..nodes.sides import unit
from ..pde import posedness
from ..pde.boundary import Boundary, Claims, claim_nodes
from ..pde.character import Character
from ..pde.checks import data_levels
from ..pde.equations import Equations, build_equations
from ..pde.layout import Layout, lay_out
from ..pde.rows.ghosts import place_ghosts
from ..pde.singular.finding import find_places
from ..pde.singular.places import Places
from ..ranks import offset, together, world
from ..spatial.search import Search
from ..validation import Array, Data, sample
from .partition import Everything, Halo
from .table import NodeTable, boundary_of

_FLUX_REACH = 2.5
"""A conservative row reaches about this many times as far as a collocated one, with the simplices that it needs."""

_NEAR_PLACES = 8
"""The halo of a row is wide enough for so many of the nearest singular places."""

_FACTS = np.dtype(
    [
        *((name, "f8") for name in ("rhs", "load", "anchor", "absorption", "sign", "diffusion", "reaction")),
        ("anisotropy", "f8"),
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
    Dirichlet node, and "node" has the number in a whole cloud. Only of that are the ``singular`` places known.
    """

    matrix: csr_array
    numbers: Array
    parents: Array
    facts: Array
    kind: Character
    means: list[Means]
    halo: int
    singular: list[Places]


class _Batch(NamedTuple):
    """Rows by their global numbers, on columns by theirs, with the ``facts`` of each."""

    rows: Array
    matrix: csr_array
    columns: Array
    facts: Array


@dataclass
class _Local:
    """The problem on the nodes of a table."""

    ids: Array
    cloud: Cloud
    operator: Operator
    source: Data
    claims: Claims
    layout: Layout

    @classmethod
    def of(cls, node_table: NodeTable, table: Array, method: Method, conditioned: bool) -> "_Local":
        cloud, operator, source, conditions = node_table.unpack(table)
        claims = claim_nodes(cloud, conditions) if conditioned else Claims({}, {}, np.full(len(cloud), np.nan))
        sample(source, cloud.points, "The source", np.flatnonzero(np.isnan(claims.values)))
        layout = lay_out(cloud, method.pool(cloud), operator, source, claims, method.degree)
        return cls(table["id"].copy(), cloud, operator, source, claims, layout)


def _resolve(node_table: NodeTable, own: Array, halo: Halo, method: Method, conditioned: bool) -> _Local | None:
    """Settle each own node's condition, ghost and unknowns, so that all ranks then agree on them."""
    own["node"], own["ghost"], local = 0, -1, None
    if conditioned:
        table, where = halo.fetch(own)
        with together():
            if len(own):
                local = _Local.of(node_table, table, method, conditioned)
                boundary = local.layout.boundary(local.cloud, local.claims)
                flux, a, b, g = boundary.ghosts
                table["node"][boundary.fixed], table["value"][boundary.fixed] = -1, boundary.values
                table["ghost"][flux], table["a"][flux], table["b"][flux], table["value"][flux] = 0, a, b, g
                table["place"][flux] = place_ghosts(method.pool(local.cloud), flux, unit(b))
                own[:] = table[where]
    free, flux = own["node"][halo.order] == 0, own["ghost"][halo.order] == 0
    nodes, parents = np.append(halo.order[free & ~flux], halo.order[flux]), halo.order[flux]
    first = offset(len(nodes) + len(parents))[0]
    own["node"][nodes], own["ghost"][parents] = (
        first + np.arange(len(nodes)),
        first + len(nodes) + np.arange(len(parents)),
    )
    return local


def _singular_places(local: _Local | None, method: Method) -> list[Places]:
    if local is None:
        return []
    claims = local.layout.boundary(local.cloud, local.claims).claims
    return find_places(local.cloud, local.operator, local.layout, claims, method)


def _reach_of_places(found: list[Places], points: Array) -> Array:
    """A row near a singular place, on whichever rank that was found, needs all the nodes round it."""
    own = [np.column_stack([places.functions.origins, places.extents]) for places in found]
    balls = np.concatenate(world().allgather(np.concatenate([np.empty((0, points.shape[1] + 1)), *own])))
    if not len(balls) or not len(points):
        return np.zeros(len(points))
    nearest = Search(balls[:, :-1].copy()).query(points, min(_NEAR_PLACES, len(balls)))[0]
    distances, extents = np.linalg.norm(points[:, None] - balls[nearest, :-1], axis=2), balls[nearest, -1]
    return np.asarray(np.where(distances <= extents, distances + extents, 0.0).max(axis=1))


def _facts(local: _Local, equations: Equations, boundary: Boundary) -> Array:
    facts, count, kind = np.zeros(len(equations.unknowns), _FACTS), len(equations.nodes), equations.kind
    lift, facts["load"] = equations.matrix[:, boundary.fixed], equations.flux_load(boundary)
    facts["load"] += equations.source_load(local.source, boundary, local.layout.rough)
    facts["rhs"], facts["held"] = facts["load"] - lift @ boundary.values, np.diff(lift.indptr) > 0
    facts["anchor"], facts["absorption"] = equations.anchor, equations.least_absorption
    facts["collocated"][: equations.collocated] = True
    facts["node"] = np.concatenate([block.nodes for block in equations.blocks])
    facts["levels"][:count] = data_levels(local.cloud, local.source, boundary.claims, equations)
    for name in "sign", "diffusion", "reaction", "anisotropy":
        facts[name][:count] = getattr(kind, name)
    return facts


def _means(equations: Equations, boundary: Boundary, numbers: Array, wanted: Array, total: int) -> list[Means]:
    if (rows := equations.conservative) is None:
        return []
    mass, free = rows.mass[wanted[rows.nodes]], np.flatnonzero(numbers >= 0)
    matrix = mass[:, free]
    matrix = csr_array((matrix.data, numbers[free][matrix.indices], matrix.indptr), shape=(mass.shape[0], total))
    return [Means(numbers[rows.nodes[wanted[rows.nodes]]], matrix, mass[:, boundary.fixed] @ boundary.values)]


def _build(
    local: _Local, table: Array, where: Array, pending: Array, halo: Halo, method: Method, total: int | None
) -> tuple[list[_Batch], list[Means]]:
    """The rows of the pending nodes whose searches stayed within the halo. Takes them off ``pending``.

    Their means are made too if the ``total`` number of unknowns is given.
    """
    cloud, boundary = local.cloud, boundary_of(table, local.claims)
    wanted, reach, shortfalls = np.zeros(len(table), bool), np.zeros(len(table)), Shortfalls(reaches=[])
    wanted[where[pending]], failure, flux = True, None, boundary.ghosts.nodes
    try:
        problem = cloud, local.operator, local.layout, boundary
        equations = build_equations(*problem, method, shortfalls, wanted, table["place"][flux])
    except InconsistentStencilError as error:
        failure = error
    for nodes, radii in shortfalls.reaches or ():
        reach[nodes] = np.maximum(reach[nodes], radii)
    wanted[where] &= halo.covers(reach[where])
    if failure is not None:
        if wanted.sum() == pending.sum():
            raise failure
        return [], []  # it may be for want of a wider halo
    pending &= ~wanted[where]
    flagged = {kind: np.concatenate(parts) for kind, parts in shortfalls.centres.items()}
    flagged = {kind: at[wanted[Search(cloud.points).query(at, 1)[0][:, 0]]] for kind, at in flagged.items()}
    replace(shortfalls, centres={kind: [at] for kind, at in flagged.items() if len(at)}).warn(
        method, equations.functionals.order
    )
    facts, numbers = _facts(local, equations, boundary), np.append(table["node"], table["ghost"][flux])
    facts["elliptic"] = not local.claims.conditions or posedness.warn_unless_elliptic(equations)
    done, columns = wanted[facts["node"]], np.column_stack([numbers, np.append(table["node"], table["node"][flux])])
    matrix = equations.matrix if done.all() else equations.matrix[done]
    matrix.data[(numbers < 0)[matrix.indices]] = 0
    matrix.eliminate_zeros()
    means = [] if total is None else _means(equations, boundary, table["node"], wanted, total)
    return [_Batch(numbers[equations.unknowns[done]], matrix, columns, facts[done])], means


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
    local = _resolve(node_table, own, halo, method, conditioned)
    with together():
        singular = _singular_places(local, method)
    if node_table.cloud.is_part:
        halo.covers(_reach_of_places(singular, points))
        singular = []
    elif len(set(knows := comm.allgather(bool(singular)))) > 1:  # a rank without nodes has not looked
        singular = comm.bcast(singular, root=knows.index(True))
    pending, batches, means, widest = own["node"] >= 0, list[_Batch](), list[Means](), 0
    count, unknowns = int(pending.sum()), int(pending.sum() + (own["ghost"] >= 0).sum())
    first, total = offset(unknowns)
    while comm.allreduce(int(pending.sum())):
        halo.ignore_beyond(np.min(lows, axis=0), np.max(highs, axis=0))
        table, where = halo.fetch(own)
        with together():
            if pending.any():
                if local is None or not np.array_equal(local.ids, table["id"]):
                    local = _Local.of(node_table, table, method, conditioned)
                made = _build(local, table, where, pending, halo, method, total if with_means else None)
                batches, means = batches + made[0], means + made[1]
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
    return Rows(matrix, numbers, parents, facts, kind, means, halo_size, singular)
