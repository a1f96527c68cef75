"""The plan of one body: which kind of row each node has, and on which set at which degree.

Those choices are made by trying: the rows are weighed for a reference equation, and their weights show which are sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ...assembly.coefficients import CoefficientSampler
from ...assembly.matrices import Attempt, attempt
from ...assembly.shortfalls import Shortfalls
from ...basis.data import probe
from ...errors import InputError
from ...nodes.graphs import mask, widen
from ...nodes.jumps import roughness
from ...spatial.precision import spread_sample
from ...validation import Array, Data
from ..data.equation import BodyEquation, TermSizes
from ..geometry.body import BodyGeometry
from ..geometry.singular_nodes import margin_round
from ..rows.block import Block, BlockSamples, BodyMatrix, BodySamples, NodalCoefficients
from ..rows.collocated import CollocatedRows, unreliable
from ..rows.compact import CompactFormulas, CompactRows
from ..rows.conservative import ConservativeRows
from ..rows.conservative.support import Support
from ..rows.ghosts import GhostRows, Ghosts
from ..singular.correction import corrected, find_missed, with_stable_functions
from ..singular.finding import find_places
from ..singular.places import Places
from .limits import find_limits, find_thin

_SEARCH_MARGIN = 1.3
"""The rings of a conservative row are chosen among nodes up to so many times as far as those that it takes."""

_UNRELIABLE_LAYERS = 2
"""So many layers round an unreliable row join the margin, so that all rows round a lowered interpolant conserve."""

_SEEN_LAYERS = 4
"""A rank tries the rows so many layers round its own too, since an unreliable one there widens the margin."""

_CORNER_LAYERS = 2
"""So many layers round a corner with the function r² log r join the margin."""


@dataclass(frozen=True)
class BodyPlan:
    """The rows of one body, with its seams insulated.

    Attributes
    ----------
    geometry
        With the margin as it was in the end. Its nodes have conservative rows wherever simplices surround them.
    points, ghosts
        The place of each of the body's degrees of freedom: its nodes, and then the hidden ones, which are its ghosts.
    blocks, singular
        The rows by kind, and the singular places with the functions that were kept.
    sampler, reference
        What samples an operator at the nodes, and what it gave for the operator that the plan was made for. The
        sampler is kept only if other operators may follow.
    rough
        A mask of the nodes beside which that equation's source was rough.
    """

    geometry: BodyGeometry
    points: Array
    ghosts: Ghosts
    blocks: list[Block]
    singular: list[Places]
    sampler: CoefficientSampler | None
    reference: NodalCoefficients
    rough: Array

    def joined(self, parts: Sequence[Array], dtype: type = float) -> Array:
        """Join an array for each block into one for all rows."""
        return np.concatenate([np.empty(0, dtype), *parts])

    @cached_property
    def nodes(self) -> Array:
        return self.joined([block.nodes for block in self.blocks], int)

    @cached_property
    def kinds(self) -> Array:
        return self.joined([block.kinds for block in self.blocks], np.int8)

    def stacked(self, matrices: Sequence[csr_array]) -> csr_array:
        """Join a matrix for each block into one."""
        return matrices[0] if len(matrices) == 1 else vstack([csr_array((0, len(self.points))), *matrices], "csr")

    def missed(self, number: int, samples: BodySamples, matrix: csr_array) -> csr_array:
        """Return what the rows of a matrix miss of the functions of the singular places with this number."""
        found, diffusion = self.singular[number], samples.at_places[number]
        starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])

        def exact(places: Array, rows: Array) -> Array:
            values = np.empty((len(rows), found.functions.exponents.shape[1]))
            for block, start, own in zip(self.blocks, starts, samples.blocks, strict=False):
                if (has := (rows >= start) & (rows < start + len(block.nodes))).any():
                    values[has] = block.on_functions(found, diffusion, places[has], rows[has] - start, own)
            return values

        return find_missed(found, matrix, self.nodes, exact)


def find_rough(geometry: BodyGeometry, source: Data) -> Array:
    """Mask the nodes beside which a source is too rough to be sampled at points."""
    if geometry.connectivity is None:
        return np.zeros(len(geometry.cloud), bool)
    return roughness(source, geometry.connectivity, geometry.boundary.is_dirichlet, geometry.method.degree) > 0


def _corners_with_logarithm(geometry: BodyGeometry, source: Data) -> Array:
    """Mask the corners in 2D that have constant Dirichlet values beside a source. There u behaves like r² log r.

    That is mild, but a higher degree gains little on it. A plain solve goes without this function, since its matrix
    must serve other sources too.
    """
    cloud, method, nowhere = geometry.cloud, geometry.method, np.zeros(len(geometry.cloud), bool)
    if not method.corner_logarithms or cloud.dim != 2 or cloud.sides is None or geometry.connectivity is None:
        return nowhere
    nodes = cloud.sides.nodes[cloud.sides.at_corner()]
    nodes = nodes[geometry.boundary.constant_dirichlet_nodes()[nodes]]
    if callable(source) and nodes.size:
        at_corners, anywhere = (probe(source, at) for at in (cloud.points[nodes], spread_sample(cloud.points, 200)))
        return mask(nodes[~(np.abs(at_corners) <= 1e-6 * np.fmax(np.abs(anywhere), 0).max())], len(cloud))
    return nowhere if callable(source) else mask(nodes[np.broadcast_to(source, len(cloud))[nodes] != 0], len(cloud))


def plan_conservative(
    geometry: BodyGeometry, equation: BodyEquation, nodes: Array, owned: Array, limits: Array, columns: int
) -> tuple[ConservativeRows, BlockSamples, csr_array]:
    """Choose the interpolants round some nodes. Returns the rows of those in the mask ``owned``, with their samples
    and their matrix. The interpolants do not depend on that mask."""
    free = ~geometry.boundary.is_dirichlet & geometry.boundary.flux_nodes().any()
    rows = ConservativeRows(nodes[owned[nodes]], Support(geometry, nodes, free), columns)
    samples = BlockSamples(rows.sample_operator(equation.operator), *rows.sample_conditions(equation.boundary))
    return rows, samples, rows.choose(samples, limits)


class _Planner:
    """Tries the kinds of rows in turn, and collects those that it keeps with their samples and their weights."""

    def __init__(
        self, geometry: BodyGeometry, equation: BodyEquation, ghosts: Ghosts, shortfalls: Shortfalls, seen: Array
    ) -> None:
        self.geometry, self.equation, self.method, self.shortfalls = geometry, equation, geometry.method, shortfalls
        cloud, pool = geometry.cloud, geometry.method.pool(geometry.cloud)
        # Solvers run severalfold faster with near nodes numbered together, as those of a grid are already.
        order: Array = np.arange(len(cloud)) if cloud.lattice is not None else pool.search().order
        self.nodes, places = order[seen[order]], np.zeros(len(cloud), int)
        places[self.nodes] = np.arange(len(self.nodes))
        self.sampler = CoefficientSampler(pool, cloud.points[self.nodes], self.nodes, self.method, shortfalls)
        functionals, jumps = self.sampler.sample([equation.operator])
        if functionals.order > 2 and equation.boundary.conditions:
            raise InputError(
                f"solve takes equations of second order, which need one condition a node, but {equation.operator} has "
                f"order {functionals.order}. Split it into second-order equations, or use assemble()."
            )
        self.nodal, self.pool = NodalCoefficients(functionals, places, jumps), ghosts.added_to(pool)
        self.kept: list[tuple[Block, BlockSamples, csr_array]] = []

    def _keep(self, block: Block, matrix: csr_array) -> None:
        if len(block.nodes):
            self.kept.append((block, BlockSamples(block.sample_operator(self.equation.operator, self.nodal)), matrix))

    def _attempt(self, nodes: Array, rings: bool) -> Attempt:
        rows = self.pool.points[nodes], nodes, self.nodal.at(nodes)
        return attempt(self.pool, *rows, self.method, self.shortfalls, rings)

    def try_compact(self, nodes: Array) -> CompactFormulas | None:
        if not (self.method.compact and self.equation.boundary.conditions):
            return None
        nodes = nodes[~self.geometry.margin[nodes]]
        return CompactFormulas.of(self.pool, nodes, self.nodal.functionals, self.method, self.shortfalls)

    def keep_compact(self, formulas: CompactFormulas, wanted: Array) -> None:
        rows = CompactRows(formulas, wanted)
        self._keep(rows, rows.weights)
        if not self.method.keeps_sets:
            del rows.weights

    def collocate(self, nodes: Array, compact: Array, owned: Array) -> Array:
        """Collocate the ``owned`` ones of some nodes, but those in the margin, and those with a ``compact`` row.

        The margin first grows over the rows that turn out unreliable. Returns a mask of its nodes that have simplices.
        """
        geometry, method, connectivity = self.geometry, self.method, self.geometry.connectivity
        candidates = mask(nodes, len(owned))
        if compact[nodes].all() and compact.any() and not self.nodal.jumps.any():
            return np.zeros(len(owned), bool)
        first, may_grow = nodes[~(geometry.margin | compact)[nodes]], not method.second_opinion
        tried = self._attempt(first, rings=connectivity is None or not may_grow)
        if connectivity is not None and may_grow:
            more = widen(connectivity.links, self.nodal.jumps, method.degree + 1)
            if method.rule.follows_mesh and first.size:  # sets that a user spelt out are left as they are
                sizes, has_flux = TermSizes.of(self.nodal.at(first)), bool(geometry.boundary.flux_conditions)
                failed = mask(unreliable(tried, first, sizes, method.degree, has_flux), len(owned))
                more |= widen(connectivity.links, failed, _UNRELIABLE_LAYERS)
                # A compact row pulls towards its neighbors, so it is sound in a thin part too.
                more |= find_thin(geometry, max(2, method.degree // 2)) & ~compact
            self.geometry = geometry.widened(more, mesh_all="uneven" in tried.short)
        conserved = self.geometry.is_meshed(self.geometry.margin & candidates)
        collocated = owned & candidates & ~compact & ~conserved
        kept = collocated[first]
        kept[tried.short.get("uneven", [])] = False
        tried.report(method, self.shortfalls, kept)
        matrix = tried.matrices[0] if kept.all() else tried.matrices[0][kept]
        self._keep(CollocatedRows(first[kept], tried.sets.take(kept)), matrix)
        del tried
        if (rest := nodes[(collocated & ~mask(first[kept], len(owned)))[nodes]]).size:
            (again := self._attempt(rest, rings=True)).report(method, self.shortfalls)
            self._keep(CollocatedRows(rest, again.sets), again.matrices[0])
        return conserved

    def conserve(self, nodes: Array, owned: Array, rough: Array) -> None:
        limits, points = find_limits(self.geometry, rough, self.nodal.jumps), self.pool.points
        self.kept.append(plan_conservative(self.geometry, self.equation, nodes, owned, limits, len(points)))
        if self.shortfalls.reaches is not None:
            rows, _, matrix = self.kept[-1]
            offsets = points[matrix.indices] - np.repeat(points[rows.nodes], np.diff(matrix.indptr), axis=0)
            reach = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), matrix.indptr[:-1])
            self.shortfalls.reaches.append((rows.nodes, _SEARCH_MARGIN * reach))

    def add_ghosts(self, rows: GhostRows) -> None:
        operator, boundary = self.equation.operator, self.equation.boundary
        samples = BlockSamples(rows.sample_operator(operator, self.nodal), *rows.sample_conditions(boundary))
        self.kept.append((rows, samples, rows.choose_sets(self.pool, samples, self.method, self.shortfalls)))


def with_source(geometry: BodyGeometry, source: Data, rough: Array) -> tuple[BodyGeometry, Array]:
    """Widen the margin round what a source makes singular. Also returns the corners with a logarithm, as a mask."""
    corners = _corners_with_logarithm(geometry, source)
    if (connectivity := geometry.connectivity) is None:
        return geometry, corners
    more = widen(connectivity.links, corners, _CORNER_LAYERS)
    if not geometry.method.second_opinion:  # which has the margin of the first, and whatever that has missed
        more |= margin_round(rough, connectivity, geometry.boundary, geometry.method.degree)
    return geometry.widened(more), corners


def plan_body(
    geometry: BodyGeometry, equation: BodyEquation, ghosts: Ghosts, rough: Array, owned: Array, shortfalls: Shortfalls
) -> tuple[BodyPlan, BodyMatrix]:
    """Plan the rows of the nodes in the mask ``owned``. Also returns the matrix that trying them has given."""
    geometry, corners = with_source(geometry, equation.source.data, rough)
    singular, free = find_places(geometry, equation.operator, corners), ~geometry.boundary.is_dirichlet
    owned = seen = owned & free
    if geometry.connectivity is not None and not np.array_equal(owned, free):
        seen = free & widen(geometry.connectivity.links, owned, _SEEN_LAYERS)

    planner = _Planner(geometry, equation, ghosts, shortfalls, seen)
    nodes = planner.nodes[~mask(ghosts.nodes, len(free))[planner.nodes]]
    formulas = planner.try_compact(nodes)
    conserved = planner.collocate(nodes, mask(nodes[:0] if formulas is None else formulas.nodes, len(free)), owned)
    if formulas is not None:
        planner.keep_compact(formulas, owned & ~conserved)
    if (owned & conserved).any():
        planner.conserve(nodes[conserved[nodes]], owned, rough)
    if (own_ghosts := np.flatnonzero(owned[ghosts.nodes])).size:
        planner.add_ghosts(GhostRows(geometry, ghosts, own_ghosts))

    blocks, sampled = [kept[0] for kept in planner.kept], [kept[1] for kept in planner.kept]
    sampler = planner.sampler if geometry.method.keeps_sets else None
    plan = BodyPlan(planner.geometry, planner.pool.points, ghosts, blocks, singular, sampler, planner.nodal, rough)
    samples = BodySamples(equation, planner.nodal, sampled, [found.diffusion for found in singular], rough)
    matrix = plan.stacked([kept[2] for kept in planner.kept])
    del planner, formulas
    for number, found in enumerate(singular):
        missed = plan.missed(number, samples, matrix)
        singular[number] = replace(with_stable_functions(found, missed, matrix), memory={} if sampler else None)
        matrix = corrected(singular[number], missed, matrix)
    return plan, BodyMatrix(samples, matrix)
