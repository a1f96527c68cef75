"""The rows of a boundary value problem: one for each free node, and one for the condition at each ghost."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..assembly import Attempt, attempt, build, evaluate_coefficients
from ..basis.operators import Functionals, Operator, along
from ..errors import InputError, warn
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..neighbors.sets import Nearest
from ..neighbors.task import Pool
from ..nodes.cloud import NodeCloud
from ..nodes.connectivity import Cover
from ..nodes.graphs import mask, widen
from ..nodes.sides import unit
from ..validation import Array, Data, place, sample
from .boundary import Claims
from .character import Character, character
from .conservative.interpolants import LINEAR
from .conservative.rows import ConservativeRows
from .conservative.zone import find_limits, find_thin
from .ghosts import GhostConditions, place_ghosts, with_ghosts
from .layout import Boundary, Layout
from .linear import row_norms

_WEAK_CENTRE = {1: (0.1, 0.1), 2: (0.1, 0.1), 3: (0.04, -0.1)}
"""A collocated row is in doubt if its centre has less than this share of its 1-norm: up to degree 4, and beyond.

In 3D a third of the sound rows of degree 6 have next to none.
"""

_SEARCH_MARGIN = 1.3
"""The rings of a conservative row are chosen among nodes up to so many times as far as those it takes."""

_DOUBT_LAYERS = 2
"""So many layers round a row in doubt go with it, so that all rows round a lowered interpolant are conservative."""


class Equations(NamedTuple):
    """``matrix`` has a column for each of ``points``: the cloud's nodes, then the ghosts.

    Row i belongs to the point ``unknowns[i]``. The first rows are the equation at the ``nodes``, with the coefficients
    ``functionals``: ``collocated`` rows, then the ``conservative`` ones, then those of nodes with a ghost. The others
    are the flux conditions of those nodes. ``anchor`` is what each row gives for u = 1, and ``absorption`` the least
    a / b of a flux condition, or 0.
    """

    matrix: csr_array
    points: Array
    unknowns: Array
    nodes: Array
    functionals: Functionals
    kind: Character
    anchor: Array
    absorption: float
    collocated: int
    conservative: ConservativeRows | None

    @property
    def conserved(self) -> slice:
        return slice(
            self.collocated, self.collocated + (0 if self.conservative is None else len(self.conservative.nodes))
        )

    def source_load(self, source: Data, boundary: Boundary, rough: Array) -> Array:
        """The right side of the equation's rows."""
        load = sample(source, self.points[: len(rough)], "The source", self.nodes).copy()
        if self.conservative is not None:
            load[self.conserved] = self.conservative.source_load(source, rough, ~np.isnan(boundary.claims.values))
        return load

    def flux_load(self, boundary: Boundary) -> Array:
        """What the flux conditions add to the right side of all rows."""
        count, ghosts = len(self.nodes), self.unknowns[len(self.nodes) :] - len(boundary.claims.values)
        load = np.append(np.zeros(count), boundary.ghosts.g[ghosts])
        if self.conservative is not None:
            load[self.conserved] = self.conservative.flux_load(boundary.claims)
        return load


def _with_condition(equation: Functionals, a: Array, b: Array) -> Functionals:
    """The equation and a u + b · grad u as two operators, which then share their sets."""
    dim, own = b.shape[1], [tuple(order) for order in equation.orders.tolist()]
    first = [(0,) * dim, *(along(axis, 1, dim) for axis in range(dim))]
    orders = sorted({*own, *first})
    coefficients = np.zeros((2, len(orders), len(a)))
    coefficients[0, [orders.index(order) for order in own]] = equation.coefficients[0]
    coefficients[1, [orders.index(order) for order in first]] = np.vstack([a, b.T])
    return Functionals(np.array(orders), coefficients)


def _in_doubt(tried: Attempt, nodes: Array, kind: Character) -> Array:
    """The collocated rows that fell short, or whose centre does not pull towards its neighbors."""
    (matrix,), rows = tried.matrices, np.arange(len(nodes))
    centre = kind.sign * matrix[rows, nodes] - np.minimum(kind.reaction, 0) if len(nodes) else rows
    weak = _WEAK_CENTRE[tried.task.dim][tried.task.degree > 4]
    doubtful = (centre < weak * row_norms(matrix)) & (kind.diffusion > 0)
    for name in "inconsistent", "lowered", "unstable", "uneven":
        doubtful[tried.shortfalls.get(name, rows[:0])] = True
    return np.asarray(nodes[doubtful])


def conservative_degree(method: Method) -> int:
    """A kernel with few polynomials or none is accurate by itself. Conservative rows need the polynomials."""
    return method.degree if method.degree >= 2 else 4


@dataclass
class _Builder:
    cloud: NodeCloud
    operator: Operator
    layout: Layout
    claims: Claims
    method: Method
    findings: Findings
    pool: Pool

    def set_coefficients(self, nodes: Array) -> None:
        points = self.cloud.points[nodes]
        self._functionals = evaluate_coefficients([self.operator], self.pool, points, nodes, self.method, self.findings)
        self._row_of = np.zeros(len(self.cloud), int)
        self._row_of[nodes] = np.arange(len(nodes))
        if self._functionals.order > 2 and self.claims.conditions:
            raise InputError(
                f"solve takes equations of second order, which need one condition a node, but {self.operator} has "
                f"order {self._functionals.order}. Split it into second-order equations, or use assemble()."
            )

    def functionals(self, nodes: Array) -> Functionals:
        return self._functionals.take(self._row_of[nodes])

    def collocate(self, nodes: Array, rings: bool) -> Attempt:
        rows = self.cloud.points[nodes], nodes, self.functionals(nodes)
        return attempt(self.pool, *rows, self.method, self.findings, rings)

    def with_conditions(self, ghosts: GhostConditions) -> list[csr_array]:
        """The equation and the flux condition at the nodes with a ghost."""
        if (bare := ghosts.nodes[self.layout.singular[ghosts.nodes]]).size:
            warn(
                f"No cells could be made round {len(bare)} nodes of an inner corner or a slit, the first at "
                f"{place(self.cloud.points[bare[0]])}. Heat may be lost there, and the solution be far off. Use "
                "finer nodes, or a mesh."
            )
        both = _with_condition(self.functionals(ghosts.nodes), ghosts.a, ghosts.b)
        # With ghosts in 3D, the smoothest kernel gains little and can cost multigrid several times the iterations.
        neighbors = self.method.neighbors if isinstance(self.method.neighbors, Nearest) else None
        full = replace(self.method, neighbors=neighbors, stamp=False, smoothest=self.cloud.dim < 3)
        return build(self.pool, self.cloud.points[ghosts.nodes], ghosts.nodes, both, full, self.findings)

    def kinks(self, layers: int) -> Array:
        """A mask of the nodes within so many links of a jump in the diffusion."""
        jumps = mask(np.concatenate([np.empty(0, int), *self.findings.jumps]), len(self.cloud))
        return jumps if self.layout.connectivity is None else widen(self.layout.connectivity.links, jumps, layers)

    def widened_zone(self, tried: Attempt, nodes: Array) -> tuple[Array, Cover | None]:
        """The zone with the places where collocation has failed. Sets that a user spelt out are left as they are."""
        connectivity, cover, zone = self.layout.connectivity, self.layout.cover, self.layout.zone
        if connectivity is None:
            return zone, cover
        more = self.kinks(self.method.degree + 1)
        if self.method.rule._follows_mesh:
            doubtful = _in_doubt(tried, nodes, character(self.functionals(nodes)))
            more |= widen(connectivity.links, mask(doubtful, len(zone)), _DOUBT_LAYERS)
            more |= find_thin(self.cloud, connectivity, max(2, self.method.degree // 2))
        if not (more & ~zone).any():
            return zone, cover
        uneven = tried.shortfalls.get("uneven", nodes[:0]).size > 0
        return zone | more, connectivity.cover(None if uneven else zone | more)

    def conserve(self, cover: Cover, nodes: Array, owned: Array) -> ConservativeRows:
        """The rows of the ``owned`` ones among the nodes."""
        cloud, connectivity, degree = self.cloud, self.layout.connectivity, conservative_degree(self.method)
        assert connectivity is not None
        limits = find_limits(cloud, connectivity, self.claims, self.layout.rough, degree)
        limits[self.kinks(degree // 2 + 1)] = LINEAR
        rows = ConservativeRows(cloud, cover, nodes, self.operator, self.claims, degree, self.pool.rounding, limits)
        if not owned[nodes].all():
            rows.keep(owned[nodes])
        if self.findings.reaches is not None:
            centres = np.repeat(cloud.points[rows.nodes], np.diff(rows.matrix.indptr), axis=0)
            distances = np.linalg.norm(cloud.points[rows.matrix.indices] - centres, axis=1)
            reach = np.maximum.reduceat(distances, rows.matrix.indptr[:-1])
            self.findings.reaches.append((rows.nodes, _SEARCH_MARGIN * reach))
        return rows


def build_equations(
    cloud: NodeCloud,
    operator: Operator,
    layout: Layout,
    boundary: Boundary,
    method: Method,
    findings: Findings,
    owned: Array | None = None,
    places: Array | None = None,
) -> Equations:
    """The rows of all free nodes, or of those in the mask ``owned``. The ghosts' ``places`` may be known already."""
    pool, ghosts, free = method.pool(cloud), boundary.ghosts, np.isnan(boundary.claims.values)
    owned = seen = free if owned is None else free & owned
    if layout.connectivity is not None and seen is not free:  # rows in doubt beside one's own widen the zone too
        seen = free & widen(layout.connectivity.links, owned, 4)
    # Solvers run severalfold faster with near nodes numbered together, as those of a grid are already.
    order: Array = np.arange(len(cloud)) if cloud._lattice is not None else pool.search().order
    builder = _Builder(cloud, operator, layout, boundary.claims, method, findings, pool)
    builder.set_coefficients(order[seen[order]])
    places = place_ghosts(pool, ghosts.nodes, unit(ghosts.b)) if places is None else places
    builder.pool, plain = with_ghosts(pool, ghosts.nodes, places), ~mask(ghosts.nodes, len(cloud))

    first = order[(seen & plain & ~layout.zone)[order]]
    tried = builder.collocate(first, rings=layout.connectivity is None)
    zone, cover = builder.widened_zone(tried, first)
    tested = order[(seen & plain & zone)[order]]
    tested = tested if cover is None else tested[cover.covers(tested)]
    conserved = tested[owned[tested]]
    collocated = owned & plain & ~mask(conserved, len(cloud))
    kept = collocated[first]
    kept[tried.shortfalls.get("uneven", [])] = False
    rest = order[(collocated & ~mask(first[kept], len(cloud)))[order]]
    tried.report(method, findings, kept)
    blocks = [tried.matrices[0] if kept.all() else tried.matrices[0][kept]]
    del tried
    if rest.size:
        (again := builder.collocate(rest, rings=True)).report(method, findings)
        blocks += again.matrices
    rows = builder.conserve(cover, tested, owned) if cover is not None and conserved.size else None
    if rows is not None:
        parts = rows.matrix.data, rows.matrix.indices, rows.matrix.indptr
        blocks.append(csr_array(parts, shape=(len(conserved), len(builder.pool.points))))
    own_ghosts = np.flatnonzero(owned[ghosts.nodes])
    ghosts = GhostConditions(*(part[own_ghosts] for part in ghosts))
    blocks += builder.with_conditions(ghosts) if own_ghosts.size else []

    nodes, count = np.concatenate([first[kept], rest, conserved, ghosts.nodes]), int(collocated.sum())
    functionals = builder.functionals(nodes)
    kind = character(functionals)
    anchor = np.append(np.broadcast_to(kind.sign * kind.reaction, len(nodes)), ghosts.a)
    if rows is not None:
        anchor[count : count + len(conserved)] = rows.anchor
    matrix, unknowns = (
        blocks[0] if len(blocks) == 1 else vstack(blocks, format="csr"),
        np.append(nodes, len(cloud) + own_ghosts),
    )
    absorption = min(ghosts.a.min(initial=0), 0.0 if rows is None else rows.least_absorption)
    return Equations(matrix, builder.pool.points, unknowns, nodes, functionals, kind, anchor, absorption, count, rows)
