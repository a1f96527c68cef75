"""The rows of a boundary value problem: one for each free node, and one for the condition at each ghost."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..assembly.coefficients import evaluate_coefficients
from ..assembly.compact import CompactRule, constant_diffusion
from ..assembly.matrices import Attempt, attempt, build
from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..basis.binding import BoundOperator
from ..basis.operators import Functionals
from ..errors import InputError, warn
from ..neighbors.pool import Pool
from ..neighbors.sets import Nearest
from ..nodes.cloud import Cloud
from ..nodes.connectivity import Cover
from ..nodes.graphs import mask, widen
from ..nodes.sides import unit
from ..validation import Array, Data, place
from .boundary import Boundary, Claims, GhostConditions
from .character import Character, character
from .layout import Layout
from .rows.block import Block
from .rows.collocated import CollocatedRows, in_doubt
from .rows.compact import CompactRows
from .rows.conservative.interpolants import LINEAR, conservative_degree
from .rows.conservative.rows import ConservativeRows, Recipe
from .rows.conservative.zone import find_limits, find_thin
from .rows.ghosts import GhostRows, place_ghosts, with_condition, with_ghosts
from .singular.correction import correct_rows
from .singular.finding import find_places
from .singular.places import Places
from .subproblem import Subproblem

_SEARCH_MARGIN = 1.3
"""The rings of a conservative row are chosen among nodes up to so many times as far as those it takes."""

_DOUBT_LAYERS = 2
"""So many layers round a row in doubt go with it, so that all rows round a lowered interpolant are conservative."""


_SEEN_LAYERS = 4
"""A rank tries the rows so many layers round its own too, since one in doubt there widens the zone."""


class Equations(NamedTuple):
    """``matrix`` has a column for each of ``points``: the cloud's nodes, then the ghosts.

    Its rows are those of the ``blocks`` in turn, and row i belongs to the point ``unknowns[i]``. The first are the
    equation at the ``nodes``, with the coefficients ``functionals``: so many ``collocated`` rows, of which the last
    may be ``compact``, then the ``conservative`` ones, then those of nodes with a ghost. The others are the flux
    conditions of those nodes. ``layout`` has the zone as it was in the end.
    """

    matrix: csr_array
    points: Array
    unknowns: Array
    nodes: Array
    functionals: Functionals
    kind: Character
    blocks: list[Block]
    collocated: int
    compact: CompactRows | None
    conservative: ConservativeRows | None
    singular: list[Places]
    layout: Layout

    @property
    def conserved(self) -> slice:
        count = 0 if self.conservative is None else len(self.conservative.nodes)
        return slice(self.collocated, self.collocated + count)

    @property
    def averaged(self) -> slice:
        """The rows whose right side is a mean of the source."""
        return slice(self.collocated - (0 if self.compact is None else len(self.compact.nodes)), self.conserved.stop)

    @property
    def anchor(self) -> Array:
        return np.concatenate([block.anchor for block in self.blocks])

    @property
    def least_absorption(self) -> float:
        return min(block.least_absorption for block in self.blocks)

    def source_load(self, source: Data, boundary: Boundary, rough: Array) -> Array:
        fixed = ~np.isnan(boundary.claims.values)
        loads = [block.source_load(source, rough, fixed) for block in self.blocks if len(block.nodes)]
        return np.concatenate([np.empty(0), *loads])

    def flux_load(self, boundary: Boundary) -> Array:
        return np.concatenate([block.flux_load(boundary) for block in self.blocks])


@dataclass
class _Builder:
    cloud: Cloud
    operator: BoundOperator
    layout: Layout
    claims: Claims
    method: Method
    shortfalls: Shortfalls
    pool: Pool

    def set_coefficients(self, nodes: Array) -> None:
        points = self.cloud.points[nodes]
        self._functionals = evaluate_coefficients(
            [self.operator], self.pool, points, nodes, self.method, self.shortfalls
        )
        self._row_of = np.zeros(len(self.cloud), int)
        self._row_of[nodes] = np.arange(len(nodes))
        if self._functionals.order > 2 and self.claims.conditions:
            raise InputError(
                f"solve takes equations of second order, which need one condition a node, but {self.operator} has "
                f"order {self._functionals.order}. Split it into second-order equations, or use assemble()."
            )

    def functionals(self, nodes: Array) -> Functionals:
        return self._functionals.take(self._row_of[nodes])

    def _collocate(self, nodes: Array, rings: bool) -> Attempt:
        rows = self.cloud.points[nodes], nodes, self.functionals(nodes)
        return attempt(self.pool, *rows, self.method, self.shortfalls, rings)

    def with_conditions(self, ghosts: GhostConditions) -> list[csr_array]:
        """The equation and the flux condition at the nodes with a ghost."""
        if (bare := ghosts.nodes[self.layout.singular[ghosts.nodes]]).size:
            warn(
                f"No cells could be made round {len(bare)} nodes of an inner corner or a slit, the first at "
                f"{place(self.cloud.points[bare[0]])}. Heat may be lost there, and the solution be far off. Use "
                "finer nodes, or a mesh."
            )
        both = with_condition(self.functionals(ghosts.nodes), ghosts.a, ghosts.b)
        # With ghosts in 3D, the smoothest kernel gains little and can cost multigrid several times the iterations.
        neighbors = self.method.neighbors if isinstance(self.method.neighbors, Nearest) else None
        full = replace(self.method, neighbors=neighbors, stamp=False, smoothest=self.cloud.dim < 3)
        return build(self.pool, self.cloud.points[ghosts.nodes], ghosts.nodes, both, full, self.shortfalls)

    def kinks(self, layers: int) -> Array:
        """A mask of the nodes within so many links of a jump in the diffusion."""
        jumps = mask(np.concatenate([np.empty(0, int), *self.shortfalls.jumps]), len(self.cloud))
        return jumps if self.layout.connectivity is None else widen(self.layout.connectivity.links, jumps, layers)

    def _widened_zone(self, tried: Attempt, nodes: Array, made: Array) -> tuple[Array, Cover | None]:
        """The zone with the places where collocation has failed. Sets that a user spelt out are left as they are.

        A compact row that could be ``made`` pulls towards its neighbors, so it is sound in a thin part too.
        """
        connectivity, cover, zone = self.layout.connectivity, self.layout.cover, self.layout.zone
        if connectivity is None or self.layout.is_final:
            return zone, cover
        more = self.kinks(self.method.degree + 1)
        if self.method.rule.follows_mesh and nodes.size:
            kind = character(self.functionals(nodes))
            doubtful = in_doubt(tried, nodes, kind, self.method.degree, bool(self.claims.robins))
            more |= widen(connectivity.links, mask(doubtful, len(zone)), _DOUBT_LAYERS)
            more |= find_thin(self.cloud, connectivity, max(2, self.method.degree // 2)) & ~made
        if not (more & ~zone).any():
            return zone, cover
        uneven = tried.short.get("uneven", nodes[:0]).size > 0
        return zone | more, connectivity.cover(None if uneven else zone | more)

    def compact_rows(self, nodes: Array) -> CompactRows | None:
        """For those of the nodes that can have one."""
        functionals, method = self._functionals, self.method
        is_plain = method.degree >= 2 and bool(self.claims.conditions) and not self.pool.ghosts
        if not (method.compact and is_plain and nodes.size) or (tensor := constant_diffusion(functionals)) is None:
            return None
        if self.pool.lattice is not None:  # a pattern has weights on the source too
            functionals = Functionals(functionals.orders, np.tile(functionals.coefficients, (2, 1, 1)))
        rows, rule = (
            (self.cloud.points[nodes], nodes, functionals),
            CompactRule(tensor, self.pool.points, method.degree),
        )
        return CompactRows(rule, nodes, *attempt(self.pool, *rows, method, self.shortfalls, False, rule).matrices)

    def collocate(self, nodes: Array, made: Array, owned: Array) -> tuple[Array, list[csr_array], Array, Cover | None]:
        """Of these nodes: the ``owned`` ones that are collocated, with their rows; and the others, with their cover.

        Those in the mask ``made`` have compact rows already, which stand unless the zone grows over them.
        """
        first = nodes[~(self.layout.zone | made)[nodes]]
        if made[nodes].all() and made.any() and not self.shortfalls.jumps:
            return first, [], first, self.layout.cover
        tried = self._collocate(first, rings=self.layout.connectivity is None or self.layout.is_final)
        zone, cover = self._widened_zone(tried, first, made)
        tested = nodes[:0] if cover is None else nodes[zone[nodes]][cover.covers(nodes[zone[nodes]])]
        collocated = owned & ~made & ~mask(tested, len(owned))
        kept = collocated[first]
        kept[tried.short.get("uneven", [])] = False
        tried.report(self.method, self.shortfalls, kept)
        matrices = [tried.matrices[0] if kept.all() else tried.matrices[0][kept]]
        del tried
        if (rest := nodes[(collocated & ~mask(first[kept], len(owned)))[nodes]]).size:
            (again := self._collocate(rest, rings=True)).report(self.method, self.shortfalls)
            matrices += again.matrices
        return np.append(first[kept], rest), matrices, tested, cover

    def conserve(self, cover: Cover, nodes: Array, owned: Array) -> ConservativeRows:
        """The rows of the ``owned`` ones among the nodes."""
        cloud, connectivity, degree = self.cloud, self.layout.connectivity, conservative_degree(self.method)
        assert connectivity is not None
        limits = find_limits(cloud, connectivity, self.claims, self.layout.rough, degree)
        limits[self.kinks(degree // 2 + 1)] = LINEAR
        second = self.method.second_opinion
        recipe = Recipe(degree, self.pool.rounding, limits, by_normals=not (second and cloud.cells), hasty=second)
        rows = ConservativeRows(cloud, cover, nodes, self.operator, self.claims, recipe)
        if not owned[nodes].all():
            rows.keep(owned[nodes])
        if self.shortfalls.reaches is not None:
            centres = np.repeat(cloud.points[rows.nodes], np.diff(rows.matrix.indptr), axis=0)
            distances = np.linalg.norm(cloud.points[rows.matrix.indices] - centres, axis=1)
            reach = np.maximum.reduceat(distances, rows.matrix.indptr[:-1])
            self.shortfalls.reaches.append((rows.nodes, _SEARCH_MARGIN * reach))
        return rows


def build_equations(
    part: Subproblem, method: Method, shortfalls: Shortfalls, owned: Array | None = None, places: Array | None = None
) -> Equations:
    """The rows of all free nodes, or of those in the mask ``owned``. The ghosts' ``places`` may be known already."""
    cloud, operator, layout, boundary = part.cloud, part.operator, part.layout, part.boundary
    pool, ghosts, free = method.pool(cloud), boundary.ghosts, np.isnan(boundary.claims.values)
    owned = seen = free if owned is None else free & owned
    if layout.connectivity is not None and seen is not free:
        seen = free & widen(layout.connectivity.links, owned, _SEEN_LAYERS)
    # Solvers run severalfold faster with near nodes numbered together, as those of a grid are already.
    order: Array = np.arange(len(cloud)) if cloud.lattice is not None else pool.search().order
    builder = _Builder(cloud, operator, layout, boundary.claims, method, shortfalls, pool)
    builder.set_coefficients(order[seen[order]])
    places = place_ghosts(pool, ghosts.nodes, unit(ghosts.b)) if places is None else places
    builder.pool, plain = with_ghosts(pool, ghosts.nodes, places), seen & ~mask(ghosts.nodes, len(cloud))
    points = builder.pool.points

    candidates = order[plain[order]]
    compact = builder.compact_rows(candidates[~layout.zone[candidates]])
    made = mask(candidates[:0] if compact is None else compact.nodes, len(cloud))
    pointwise, matrices, tested, cover = builder.collocate(candidates, made, owned)
    collocated = pointwise
    if compact is not None:
        on_u = compact.keep(owned & ~mask(tested, len(cloud)))
        collocated, matrices = np.append(pointwise, compact.nodes), [*matrices, on_u] if pointwise.size else [on_u]
    conserved, conservative = tested[owned[tested]], None
    if cover is not None and conserved.size:
        conservative = builder.conserve(cover, tested, owned)
        parts = conservative.matrix.data, conservative.matrix.indices, conservative.matrix.indptr
        matrices.append(csr_array(parts, shape=(len(conserved), len(points))))
    own_ghosts = np.flatnonzero(owned[ghosts.nodes])
    ghosts = GhostConditions(*(part[own_ghosts] for part in ghosts))
    matrices += builder.with_conditions(ghosts) if own_ghosts.size else []

    nodes = np.concatenate([collocated, conserved, ghosts.nodes])
    functionals = builder.functionals(nodes)
    kind = character(functionals)
    if kind.convection.any():
        kind = kind._replace(convection=operator.convection_at(nodes))
    reaction = np.broadcast_to(kind.sign * kind.reaction, len(nodes))
    blocks: list[Block] = [CollocatedRows(cloud.points, pointwise, reaction[: len(pointwise)])]
    averaged: list[Block | None] = [compact, conservative]
    blocks += filter(None, averaged)
    blocks += [
        CollocatedRows(cloud.points, ghosts.nodes, reaction[len(nodes) - len(own_ghosts) :]),
        GhostRows(ghosts.nodes, own_ghosts, ghosts.a, ghosts.a.min(initial=0)),
    ]
    matrix = matrices[0] if len(matrices) == 1 else vstack(matrices, format="csr")
    singular = find_places(part, method)
    for number, found in enumerate(singular):
        matrix, singular[number] = correct_rows(found, matrix, collocated, functionals, conservative)
    unknowns = np.append(nodes, len(cloud) + own_ghosts)
    final = layout._replace(cover=cover, zone=layout.zone | mask(tested, len(cloud)), is_final=True)
    return Equations(
        matrix,
        points,
        unknowns,
        nodes,
        functionals,
        kind,
        blocks,
        len(collocated),
        compact,
        conservative,
        singular,
        final,
    )
