"""The rows that one rank owns, from the five steps on its nodes and their halo."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..errors import InconsistentStencilError
from ..neighbors.sets import default_size
from ..nodes.graphs import mask
from ..pde.data.equation import BodyEquation, bind_equation
from ..pde.geometry import Geometry
from ..pde.plan import Plan, Settled
from ..pde.plan.marking import find_marks
from ..pde.plan.source import find_rough, with_source
from ..pde.plan.unknowns import number_unknowns
from ..pde.problem import Problem
from ..pde.rows.ghosts import Ghosts, find_ghosts
from ..pde.singular.finding import find_places
from ..pde.solve import LinearSystem, RowFacts, Split
from ..pde.steps import Discretized, discretize
from ..ranks import offset, together, union, world
from ..spatial.search import Search
from ..validation import Array
from .partition import Halo
from .table import NodeTable

_FLUX_REACH = 2.5
"""A conservative row reaches about this many times as far as a collocated one, with the simplices that it needs."""

_NEAR_PLACES = 8
"""The halo of a row is wide enough for so many of the nearest singular places."""

_EMPTY = Split(csr_array((0, 0)), csr_array((0, 0)))


class RankRows(NamedTuple):
    """One rank's rows. Their columns are its own nodes, its own hidden unknowns, and then the unknowns of other ranks.

    ``numbers`` and ``parents`` are as in ``Space``. The records of the ``steps`` are kept only for a whole cloud.
    The parts of a cloud have no patches, and so tell whether they need any. A strong flow counts as that need.
    """

    system: LinearSystem
    numbers: Array
    parents: Array
    halo: int
    steps: Discretized | None
    needs_patches: bool = False


class _Batch(NamedTuple):
    """Some of a rank's rows, which were made on one halo. ``rows`` has their global numbers, and ``columns`` has those
    of each column and of its node."""

    system: LinearSystem
    rows: Array
    columns: Array
    needs_patches: bool = False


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
    body, corners = with_source(body, source, rough := find_rough(body, source))
    places = find_places(
        body, find_marks(local.geometry._replace(bodies=[body]), [equation], [rough], [corners]).treated[0]
    )
    return [np.column_stack([own.functions.origins, own.extents]) for own in places]


def _resolve(node_table: NodeTable, own: Array, halo: Halo, conditioned: bool) -> _Local | None:
    """Settle each own node's condition, ghost and unknowns, so that all ranks then agree on them."""
    own["node"], own["ghost"], local, balls = 0, -1, None, [np.empty((0, node_table.cloud.dim + 1))]
    if conditioned:
        table, where = halo.fetch(own)
        with together():
            if len(own):
                local = _Local(table["id"].copy(), *node_table.unpack(table))
                _settle(local, equations := bind_equation(local.geometry, local.problem), table)
                own[:], balls = table[where], balls + _singular_balls(local, equations[0])
    if len(every := np.concatenate(world().allgather(np.concatenate(balls)))) and len(own):
        nearest = Search(every[:, :-1].copy()).query(own["x"].copy(), min(_NEAR_PLACES, len(every)))[0]
        distances, radii = np.linalg.norm(own["x"][:, None] - every[nearest, :-1], axis=2), every[nearest, -1]
        halo.covers(np.where(distances <= radii, distances + radii, 0.0).max(axis=1))
    free, flux = own["node"][halo.order] == 0, own["ghost"][halo.order] == 0
    nodes, parents = np.append(halo.order[free & ~flux], halo.order[flux]), halo.order[flux]
    numbers = offset(len(nodes) + len(parents))[0] + np.arange(len(nodes) + len(parents))
    own["node"][nodes], own["ghost"][parents] = np.split(numbers, [len(nodes)])
    return local


def _discretize(local: _Local, table: Array, wanted: Array, shortfalls: Shortfalls, marked: Array) -> Discretized:
    """Make the ``wanted`` rows without patches, and note in a mask the nodes that would be ``marked`` for them.

    At the border of the halo, only the nodes' own ranks know their conditions.
    """
    (body,), nodes = local.geometry.bodies, np.flatnonzero(table["ghost"] >= 0)
    boundary = body.boundary._replace(values=np.where(table["node"] < 0, table["value"], np.nan))
    geometry = local.geometry._replace(bodies=[replace(body, boundary=boundary)])
    ghosts = Ghosts(nodes, table["place"][nodes])

    def note(marks: Array) -> Array:
        marked[:] = geometry.spread(marks, 1)
        return np.zeros(len(marks), bool)

    return discretize(local.problem, geometry, Settled(wanted, [ghosts], shortfalls=shortfalls, agree=note))


def _warn_of_wanted(shortfalls: Shortfalls, plan: Plan, wanted: Array, method: Method) -> None:
    """Warn of the rows that fall short, if their nodes are in a mask. The others are made again, or by other ranks."""
    flagged = {}
    for kind, parts in shortfalls.centres.items():
        centres = np.concatenate(parts)
        if (kept := wanted[Search(plan.geometry.cloud.points).closest(centres)[1]]).any():
            flagged[kind] = [centres[kept]]
    replace(shortfalls, centres=flagged).warn(method, max(own.reference.functionals.order for own in plan.bodies))


def _build(local: _Local, table: Array, where: Array, pending: Array, halo: Halo, with_mass: bool) -> list[_Batch]:
    """Make the rows of the ``pending`` nodes, and take those off that mask whose searches stayed within the halo."""
    wanted, reach, failure = np.zeros(len(table), bool), np.zeros(len(table)), None
    wanted[where[pending]], shortfalls = True, Shortfalls(reaches=[])
    try:
        steps = _discretize(local, table, wanted, shortfalls, marked := np.zeros(len(table), bool))
    except InconsistentStencilError as error:
        failure = error
    for nodes, radii in shortfalls.reaches or ():
        reach[nodes] = np.maximum(reach[nodes], radii)
    wanted[where] &= halo.covers(reach[where])
    if failure is not None:
        if wanted.sum() == pending.sum():
            raise failure
        return []  # it may be for want of a wider halo
    pending &= ~wanted[where]
    plan, system = steps.plan, steps.system
    _warn_of_wanted(shortfalls, plan, wanted, local.problem.method)
    system = system._replace(mass=Split.of(steps.assembly.mass(plan), plan) if with_mass else None)
    nodes = plan.unknowns.nodes
    numbers, done = np.append(table["node"], table["ghost"][nodes[len(table) :]]), wanted[nodes[plan.rows.unknowns]]
    columns = np.column_stack([numbers, table["node"][nodes]])[plan.columns]
    batch = _Batch(system if done.all() else _take(system, done), numbers[plan.rows.unknowns[done]], columns)
    leans = any(own.upwinding is not None for own in plan.geometry.bodies)
    return [batch._replace(needs_patches=leans or bool((marked & wanted).any()))]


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


def parents_of(plan: Plan) -> Array:
    """Return for each degree of freedom its own number; or for a ghost, that of its node."""
    parents = np.arange(len(plan.unknowns.nodes))
    ghosts = slice(len(plan.unknowns.has_row), len(parents) - len(plan.patches.owners))
    parents[ghosts] = plan.unknowns.nodes[ghosts]
    return parents


def rows_of_whole(problem: Problem, own: Array, with_mass: bool) -> RankRows:
    """Make the rows of this rank's ``own`` nodes and their hidden unknowns, in a cloud that each rank has whole."""
    with together():
        steps = discretize(problem, None, Settled(mask(own, len(problem.cloud))[problem.cloud.used], agree=union))
        plan = steps.plan
        system = steps.system._replace(mass=Split.of(steps.assembly.mass(plan), plan) if with_mass else None)
    count, numbers = len(plan.rows.unknowns), np.zeros(len(plan.unknowns.nodes), int)
    numbers[plan.rows.unknowns] = rows = (first := offset(count)[0]) + np.arange(count)
    numbers, parents = world().allreduce(numbers), parents_of(plan)
    steps = steps._replace(system=system._replace(matrix=_EMPTY, mass=None))
    batches = [_Batch(system, rows, np.column_stack([numbers, numbers[parents]])[plan.columns])]
    del system
    system, numbers, parents = _join(batches, first, count)
    return RankRows(system, numbers, parents, len(numbers) - count, steps)


def rows_of_part(node_table: NodeTable, own: Array, method: Method, conditioned: bool, with_mass: bool) -> RankRows:
    """Make the rows of this rank's ``own`` nodes. Those that searched past the halo are made again on a wider one."""
    comm, dim, points = world(), node_table.cloud.dim, own["x"].copy()
    size = max(method.rule.size(dim, method.degree), default_size(dim, 4))
    halo = Halo(points, int(size * _FLUX_REACH ** (min(dim, 3) * node_table.has_flux)))
    boxes = np.array(comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))))
    local = _resolve(node_table, own, halo, conditioned)
    pending, batches, widest = own["node"] >= 0, list[_Batch](), 0
    count = int(pending.sum() + (own["ghost"] >= 0).sum())
    while comm.allreduce(int(pending.sum())):
        halo.ignore_beyond(boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0))
        table, where = halo.fetch(own)
        with together():
            if pending.any():
                if local is None or not np.array_equal(local.ids, table["id"]):
                    local = _Local(table["id"].copy(), *node_table.unpack(table))
                batches += _build(local, table, where, pending, halo, with_mass)
        widest = len(table) - len(own)
        del table
    del local
    batches, needs_patches = batches or [_no_rows(dim, with_mass)], any(own.needs_patches for own in batches)
    return RankRows(*_join(batches, offset(count)[0], count), widest, None, any(comm.allgather(needs_patches)))
