"""The rows that one rank owns, from the five steps on its nodes and their halo."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..errors import InconsistentStencilError
from ..neighbors.sets import default_size
from ..pde.data.equation import BodyEquation, bind_equation
from ..pde.geometry import Geometry
from ..pde.plan import Plan, Settled
from ..pde.plan.body import find_rough, with_source
from ..pde.plan.unknowns import number_unknowns
from ..pde.problem import Problem
from ..pde.rows.ghosts import Ghosts, find_ghosts
from ..pde.singular.finding import find_places
from ..pde.solve import LinearSystem, RowFacts, Split
from ..pde.steps import Discretized, discretize
from ..ranks import offset, together, world
from ..spatial.search import Search
from ..validation import Array
from .partition import Everything, Halo
from .table import NodeTable

_FLUX_REACH = 2.5
"""A conservative row reaches about this many times as far as a collocated one, with the simplices that it needs."""

_NEAR_PLACES = 8
"""The halo of a row is wide enough for so many of the nearest singular places."""

_EMPTY = Split(csr_array((0, 0)), csr_array((0, 0)))


class RankRows(NamedTuple):
    """One rank's rows. Their columns are its own nodes, its own hidden unknowns, and then the unknowns of other ranks.

    ``numbers`` and ``parents`` are as in ``Space``. The records of the ``steps`` are kept only for a whole cloud.
    """

    system: LinearSystem
    numbers: Array
    parents: Array
    halo: int
    steps: Discretized | None


class _Batch(NamedTuple):
    """Some of a rank's rows, which were made on one halo. ``rows`` has their global numbers, and ``columns`` has those
    of each column and of its node."""

    system: LinearSystem
    rows: Array
    columns: Array


class _Local(NamedTuple):
    """The problem on the nodes of a table, which have these ``ids``."""

    ids: Array
    problem: Problem
    geometry: Geometry


def _settle(local: _Local, equations: list[BodyEquation], table: Array) -> None:
    """Mark in a table the nodes without an unknown, and those with a ghost. A tied node has the value NaN."""
    bodies = local.geometry.bodies
    ghosts = [find_ghosts(own, equation.operator) for own, equation in zip(bodies, equations, strict=True)]
    unknowns = number_unknowns(local.geometry, equations, ghosts)
    table["node"][~unknowns.has_row], table["value"] = -1, unknowns.dirichlet_values([own.boundary for own in bodies])
    hidden = unknowns.nodes[len(table) :]
    table["ghost"][hidden], table["place"][hidden] = 0, np.concatenate([own.points for own in ghosts])


def _singular_balls(local: _Local, equation: BodyEquation) -> list[Array]:
    """Return the centre and the radius of each ball that the rows of a singular place need all nodes of."""
    (body,), source = local.geometry.bodies, equation.source.data
    body, corners = with_source(body, source, find_rough(body, source))
    places = find_places(body, equation.operator, corners)
    return [np.column_stack([own.functions.origins, own.extents]) for own in places]


def _resolve(node_table: NodeTable, own: Array, halo: Halo, conditioned: bool) -> _Local | None:
    """Settle each own node's condition, ghost and unknowns, so that all ranks then agree on them."""
    own["node"], own["ghost"], local, is_part = 0, -1, None, node_table.cloud.is_part
    balls = [np.empty((0, node_table.cloud.dim + 1))]
    if conditioned or not is_part:
        table, where = halo.fetch(own)
        with together():
            if len(own) or not is_part:
                local = _Local(table["id"].copy(), *node_table.unpack(table))
                _settle(local, equations := bind_equation(local.geometry, local.problem), table)
                own[:], balls = table[where], balls + (_singular_balls(local, equations[0]) if is_part else [])
    if len(every := np.concatenate(world().allgather(np.concatenate(balls)))) and len(own):
        nearest = Search(every[:, :-1].copy()).query(own["x"].copy(), min(_NEAR_PLACES, len(every)))[0]
        distances, radii = np.linalg.norm(own["x"][:, None] - every[nearest, :-1], axis=2), every[nearest, -1]
        halo.covers(np.where(distances <= radii, distances + radii, 0.0).max(axis=1))
    free, flux = own["node"][halo.order] == 0, own["ghost"][halo.order] == 0
    nodes, parents = np.append(halo.order[free & ~flux], halo.order[flux]), halo.order[flux]
    numbers = offset(len(nodes) + len(parents))[0] + np.arange(len(nodes) + len(parents))
    own["node"][nodes], own["ghost"][parents] = np.split(numbers, [len(nodes)])
    return local


def _discretize(local: _Local, table: Array, wanted: Array, shortfalls: Shortfalls) -> Discretized:
    """Make the ``wanted`` rows. At the border of a part's halo, only the nodes' own ranks know their conditions."""
    geometry, ghosts = local.geometry, None
    if shortfalls.reaches is not None:
        (body,), nodes = geometry.bodies, np.flatnonzero(table["ghost"] >= 0)
        boundary = body.boundary._replace(values=np.where(table["node"] < 0, table["value"], np.nan))
        geometry = geometry._replace(bodies=[replace(body, boundary=boundary)])
        ghosts = [Ghosts(nodes, table["place"][nodes])]
    return discretize(local.problem, geometry, Settled(wanted, ghosts, None, shortfalls))


def _warn_of_wanted(shortfalls: Shortfalls, plan: Plan, wanted: Array, method: Method) -> None:
    """Warn of the rows that fall short, if their nodes are in a mask. The others are made again, or by other ranks."""
    flagged = {}
    for kind, parts in shortfalls.centres.items():
        centres = np.concatenate(parts)
        if (kept := wanted[Search(plan.geometry.cloud.points).closest(centres)[1]]).any():
            flagged[kind] = [centres[kept]]
    replace(shortfalls, centres=flagged).warn(method, max(own.reference.functionals.order for own in plan.bodies))


def _build(
    local: _Local, table: Array, where: Array, pending: Array, halo: Halo, with_mass: bool
) -> tuple[list[_Batch], Discretized | None]:
    """Make the rows of the ``pending`` nodes, and take those off that mask whose searches stayed within the halo."""
    wanted, reach, failure = np.zeros(len(table), bool), np.zeros(len(table)), None
    wanted[where[pending]], shortfalls = True, Shortfalls(reaches=None if isinstance(halo, Everything) else [])
    try:
        steps = _discretize(local, table, wanted, shortfalls)
    except InconsistentStencilError as error:
        failure = error
    for nodes, radii in shortfalls.reaches or ():
        reach[nodes] = np.maximum(reach[nodes], radii)
    wanted[where] &= halo.covers(reach[where])
    if failure is not None:
        if wanted.sum() == pending.sum():
            raise failure
        return [], None  # it may be for want of a wider halo
    pending &= ~wanted[where]
    plan, system = steps.plan, steps.system
    _warn_of_wanted(shortfalls, plan, wanted, local.problem.method)
    system = system._replace(mass=Split.of(steps.assembly.mass(plan), plan) if with_mass else None)
    nodes = plan.unknowns.nodes
    numbers, done = np.append(table["node"], table["ghost"][nodes[len(table) :]]), wanted[nodes[plan.rows.unknowns]]
    columns = np.column_stack([numbers, table["node"][nodes]])[plan.columns]
    batch = _Batch(system if done.all() else _take(system, done), numbers[plan.rows.unknowns[done]], columns)
    return [batch], steps._replace(system=system._replace(matrix=_EMPTY, mass=None))


def _take(system: LinearSystem, rows: Array) -> LinearSystem:
    """Keep some rows of a system, or put them in another order."""
    matrix, mass = (
        own and Split(own.on_unknowns[rows], own.on_dirichlet[rows]) for own in (system.matrix, system.mass)
    )
    facts = RowFacts(*(own[rows] for own in system.facts))
    return LinearSystem(matrix, facts, system.load[rows], system.dirichlet, system.levels[rows], mass)  # type: ignore[arg-type]


def _no_rows(dim: int, with_mass: bool) -> _Batch:
    none, values = np.empty(0, int), np.empty(0)
    facts = RowFacts._make([none, none, np.empty((0, dim)), *[values] * 9, np.empty(0, bool)])
    system = LinearSystem(_EMPTY, facts, values, values, np.empty((0, 2)), _EMPTY if with_mass else None)
    return _Batch(system, none, none.reshape(0, 2))


def _join(batches: list[_Batch], first: int, size: int) -> tuple[LinearSystem, Array, Array]:
    """Join batches into the rows from ``first`` on, and empty their list. Also returns ``numbers`` and ``parents``."""
    used = [
        batch.columns[np.bincount(split.on_unknowns.indices, minlength=len(batch.columns)) > 0]
        for batch in batches
        for split in (batch.system.matrix, batch.system.mass)
        if split is not None
    ]
    pairs = np.concatenate(used)
    others = np.unique(pairs[(pairs < first) | (pairs >= first + size)])

    def local(numbers: Array) -> Array:
        own = (numbers >= first) & (numbers < first + size)
        return np.where(own, numbers - first, size + np.searchsorted(others, numbers)).astype(np.int32)

    def joined(splits: list[Split]) -> Split:
        parts = [
            csr_array((own.data, local(batch.columns[:, 0])[own.indices], own.indptr), (own.shape[0], len(parents)))
            for batch, (own, _) in zip(batches, splits, strict=True)
        ]
        on_dirichlet = csr_array(block_diag([own.on_dirichlet for own in splits], format="csr"))
        return Split(parts[0] if len(parts) == 1 else vstack(parts, format="csr"), on_dirichlet)

    parents = np.arange(size + len(others))
    parents[local(pairs[:, 0])] = local(pairs[:, 1])
    matrices, facts, loads, dirichlet, levels, masses = zip(*(batch.system for batch in batches), strict=True)
    mass = None if masses[0] is None else joined(list(masses))
    order = np.argsort(np.concatenate([b.rows for b in batches]))
    all_facts = RowFacts(*map(np.concatenate, zip(*facts, strict=True)))
    load, values, all_levels = map(np.concatenate, (loads, dirichlet, levels))
    system = LinearSystem(joined(list(matrices)), all_facts, load, values, all_levels, mass)
    del matrices, masses, batches[:]
    return _take(system, order), np.append(first + np.arange(size), others), parents


def build_rows(node_table: NodeTable, own: Array, method: Method, conditioned: bool, with_mass: bool) -> RankRows:
    """Make the rows of this rank's ``own`` nodes. Those that searched past the halo are made again on a wider one."""
    comm, dim, points, is_part = world(), node_table.cloud.dim, own["x"].copy(), node_table.cloud.is_part
    size = max(method.rule.size(dim, method.degree), default_size(dim, 4))
    size = int(size * _FLUX_REACH ** (min(dim, 3) * node_table.has_flux))
    halo = Halo(points, size) if is_part else Everything(points)
    boxes = np.array(comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))))
    local = _resolve(node_table, own, halo, conditioned)
    pending, batches, steps, widest = own["node"] >= 0, list[_Batch](), None, 0
    count = int(pending.sum() + (own["ghost"] >= 0).sum())
    while comm.allreduce(int(pending.sum())):
        halo.ignore_beyond(boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0))
        table, where = halo.fetch(own)
        with together():
            if pending.any() or not is_part:  # with a whole cloud, even a rank without rows needs a plan
                if local is None or not np.array_equal(local.ids, table["id"]):
                    local = _Local(table["id"].copy(), *node_table.unpack(table))
                made, steps = _build(local, table, where, pending, halo, with_mass)
                batches, steps = batches + made, None if is_part else steps
                del made
        widest = len(table) - len(own)
        del table
    del local
    batches = batches or [_no_rows(dim, with_mass)]
    system, numbers, parents = _join(batches, offset(count)[0], count)
    return RankRows(system, numbers, parents, widest if is_part else len(numbers) - count, steps)
