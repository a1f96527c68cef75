"""Choosing the rows of one body by trying: they are weighed for a reference equation, which shows the sound ones."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...assembly.coefficients import CoefficientSampler
from ...assembly.matrices import Attempt, attempt
from ...assembly.shortfalls import Shortfalls
from ...errors import InputError
from ...nodes.graphs import mask, widen
from ...validation import Array
from ..data.equation import BodyEquation, TermSizes
from ..geometry.body import BodyGeometry
from ..geometry.singular_nodes import LAYERS, reach
from ..patches.mesh import Patch
from ..rows.block import Block, BlockSamples, BodyMatrix, BodySamples, NodalCoefficients
from ..rows.collocated import CollocatedRows, unreliable
from ..rows.compact import CompactFormulas, CompactRows
from ..rows.conservative import ConservativeRows
from ..rows.conservative.choosing import Strictness
from ..rows.conservative.support import Support
from ..rows.elements import ElementRows
from ..rows.ghosts import GhostRows, Ghosts
from ..rows.summed import SummedRows
from ..singular.correction import corrected, with_stable_functions
from ..singular.places import Places
from .body import BodyPlan
from .marking import find_thin

_SEARCH_MARGIN = 1.3
"""The rings of a conservative row are chosen among nodes up to so many times as far as those that it takes."""

_ROUND_FAILED = {1: 1, 2: 1, 3: 0}
"""So many layers round a vertex without a sound interpolant are marked too. In 3D its own cells reach far enough."""

_LOWEST = {1: 4, 2: 4, 3: 3}
"""By dimension, an interpolant may fall back to this degree, which is one more than the default elements have."""


def conservative_rows(
    geometry: BodyGeometry, equation: BodyEquation, nodes: Array, owned: Array, columns: int, patch: Patch | None = None
) -> tuple[ConservativeRows, BlockSamples]:
    """Return the rows of the ``owned`` ones of some nodes, on the simplices round all of those, and their samples."""
    free = ~geometry.boundary.is_dirichlet & geometry.boundary.flux_nodes().any()
    rows = ConservativeRows(nodes[owned[nodes]], Support(geometry, nodes, free, patch), columns)
    return rows, BlockSamples(rows.sample_operator(equation.operator), *rows.sample_conditions(equation.boundary))


def _with_islands(links: csr_array, marked: Array) -> Array:
    """Add to a mask the nodes most of whose neighbors are in it. A patch's border round such a node is all corners."""
    return np.asarray(marked | (2 * (links @ marked.astype(int)) > np.diff(links.indptr)))


class Planner:
    """Tries the kinds of rows for the nodes in the mask ``owned``, and keeps them with their samples and weights.

    ``try_rows`` comes first. Once the patches of all bodies are settled, ``finish`` returns the plan.
    """

    def __init__(
        self, geometry: BodyGeometry, equation: BodyEquation, ghosts: Ghosts, owned: Array, shortfalls: Shortfalls
    ) -> None:
        self.geometry, self.equation, self.method, self.shortfalls = geometry, equation, geometry.method, shortfalls
        cloud, pool, free = geometry.cloud, geometry.method.pool(geometry.cloud), ~geometry.boundary.is_dirichlet
        self.ghosts, self.owned = ghosts, (seen := owned & free)
        if geometry.connectivity is not None and not np.array_equal(self.owned, free):
            # A rank tries the rows round its own too, since an unreliable one there widens the margin.
            seen = free & widen(geometry.connectivity.links, self.owned, 2 * LAYERS)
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
        self._tried: tuple[ConservativeRows, BlockSamples, csr_array] | None = None

    def _keep(self, block: Block, matrix: csr_array) -> None:
        if len(block.nodes):
            self.kept.append((block, BlockSamples(block.sample_operator(self.equation.operator, self.nodal)), matrix))

    def _attempt(self, nodes: Array, rings: bool) -> Attempt:
        rows = self.pool.points[nodes], nodes, self.nodal.at(nodes)
        return attempt(self.pool, *rows, self.method, self.shortfalls, rings)

    def _try_compact(self, nodes: Array) -> CompactFormulas | None:
        if not (self.method.compact and self.equation.boundary.conditions):
            return None
        nodes = nodes[~self.geometry.margin[nodes]]
        return CompactFormulas.of(self.pool, nodes, self.nodal.functionals, self.method, self.shortfalls)

    def _collocate(self, nodes: Array, compact: Array) -> Array:
        """Collocate the owned ones of some nodes, but those in the margin, and those with a ``compact`` row.

        The margin first grows over the rows that turn out unreliable. Returns a mask of its nodes that have simplices.
        """
        geometry, method, connectivity = self.geometry, self.method, self.geometry.connectivity
        owned, candidates = self.owned, mask(nodes, len(self.owned))
        if compact[nodes].all() and compact.any() and not self.nodal.jumps.any():
            return np.zeros(len(owned), bool)
        if connectivity is not None:
            more = widen(connectivity.links, self.nodal.jumps, method.degree + 1)
            if method.rule.follows_mesh:  # a compact row pulls towards its neighbors, so it is sound in a thin part too
                more |= find_thin(geometry, max(2, method.degree // 2)) & ~compact
            self.geometry = geometry = geometry.widened(more)
        first = nodes[~(geometry.margin | compact)[nodes]]
        tried = self._attempt(first, rings=connectivity is None)
        if connectivity is not None and method.rule.follows_mesh and first.size:  # sets that a user spelt out stay
            sizes, has_flux = TermSizes.of(self.nodal.at(first)), bool(geometry.boundary.flux_conditions)
            failed = mask(unreliable(tried, first, sizes, method.degree, has_flux), len(owned))
            self.geometry = geometry.widened(widen(connectivity.links, failed, LAYERS), "uneven" in tried.short)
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

    def try_rows(self, marked: Array, kinks: Array) -> Array:
        """Settle the compact and collocated rows, and try the interpolants, whose sets must avoid the ``kinks``.

        Returns a mask of the nodes that need a patch: the ``marked`` ones, and those in thin parts, beside a jump of
        the diffusion, or without a sound interpolant.
        """
        nodes, count = self.nodes[~mask(self.ghosts.nodes, len(marked))[self.nodes]], len(marked)
        formulas = self._try_compact(nodes)
        conserved = self._collocate(nodes, mask(nodes[:0] if formulas is None else formulas.nodes, count))
        if formulas is not None:
            rows = CompactRows(formulas, self.owned & ~conserved)
            self._keep(rows, rows.weights)
            if not self.method.keeps_sets:
                del rows.weights
        self._conserved, self._marked, geometry = nodes[conserved[nodes]], marked, self.geometry
        if geometry.is_linear:
            self._choose(marked, None)
        elif geometry.connectivity is not None and conserved.any():
            links = geometry.connectivity.links
            lowest = geometry.degree if self.method.second_opinion else _LOWEST[geometry.cloud.dim]
            doubtful = find_thin(geometry, 2) | widen(links, self.nodal.jumps, reach(geometry.degree))
            marked = marked | (doubtful & widen(links, conserved, 1))
            failed = self._choose(marked, Strictness(min(lowest, geometry.degree), kinks | self.nodal.jumps, marked))
            self._marked = _with_islands(links, marked | widen(links, failed, _ROUND_FAILED[geometry.cloud.dim]))
        return self._marked

    def _choose(self, marked: Array, strict: Strictness | None) -> Array:
        """Choose the interpolants of the conservative rows that are not ``marked``. Returns a mask of the failed."""
        if not (nodes := self._conserved[~marked[self._conserved]]).size:
            return np.zeros(len(marked), bool)
        rows, samples = conservative_rows(self.geometry, self.equation, nodes, self.owned, len(self.pool.points))
        self._tried = rows, samples, rows.choose(samples, strict)
        return np.asarray((rows.interpolants.degrees == 1) & ~marked)

    def _with_patch(self, patch: Patch, is_wanted: Array) -> tuple[Block, BlockSamples, csr_array]:
        """Return the conservative rows, and those of the patch's hidden points in the mask ``is_wanted``."""
        geometry, equation, columns = self.geometry, self.equation, len(self.pool.points) + len(patch.hidden)
        elements, kernel = ElementRows(geometry, patch, columns), None
        nodes = self._conserved[self.owned[self._conserved]]
        samples = [
            BlockSamples(elements.sample_operator(equation.operator), *elements.sample_conditions(equation.boundary))
        ]
        matrices = [elements.matrix(samples[0])]
        if self._tried is not None and geometry.mesh is not None:
            outside = geometry.mesh.simplices[np.delete(np.arange(len(geometry.mesh.simplices)), patch.cells)]
            if (own := nodes[mask(outside, len(self.owned))[nodes]]).size:
                kernel, sampled = conservative_rows(geometry, equation, own, self.owned, columns, patch)
                matrices.append(
                    kernel.adopt(self._tried[0], self._tried[2], sampled, mask(patch.roots, len(self.owned)))
                )
                samples.append(sampled)
        rows = SummedRows(nodes, patch.hidden[is_wanted], elements, kernel)
        return rows, BlockSamples(*list(zip(*samples, strict=True))[:3]), rows.summed(matrices)

    def _note_reaches(self, rows: Block, matrix: csr_array) -> None:
        if self.shortfalls.reaches is not None and len(rows.nodes):
            points = self.pool.points
            offsets = points[matrix.indices] - np.repeat(points[rows.nodes], np.diff(matrix.indptr), axis=0)
            reaches = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), matrix.indptr[:-1])
            self.shortfalls.reaches.append((rows.nodes, _SEARCH_MARGIN * reaches))

    def _add_ghosts(self, rows: GhostRows) -> None:
        operator, boundary = self.equation.operator, self.equation.boundary
        samples = BlockSamples(rows.sample_operator(operator, self.nodal), *rows.sample_conditions(boundary))
        self.kept.append((rows, samples, rows.choose_sets(self.pool, samples, self.method, self.shortfalls)))

    def finish(
        self, geometry: BodyGeometry, singular: list[Places], rough: Array, patch: Patch | None, is_wanted: Array
    ) -> tuple[BodyPlan, BodyMatrix]:
        """Return the plan, and the matrix that trying its rows has given. ``is_wanted`` is as in ``_with_patch``."""
        self.geometry, ghosts, points = geometry, self.ghosts, self.pool.points
        marked = np.zeros(len(self.owned), bool) if patch is None else patch.marked
        if (self._marked & ~marked)[self._conserved].any():  # where there can be no patch, the degree falls instead
            self._choose(marked, None)
        singular = [own.with_hidden(np.nan * ghosts.points, ghosts.points, ghosts.nodes) for own in singular]
        if patch is not None:
            self.kept.append(self._with_patch(patch, is_wanted))
            places, cells = patch.places(patch.hidden), patch.located(patch.hidden)[0]
            inner, points = (places + patch.vertices[cells].mean(axis=1)) / 2, np.vstack([points, places])
            singular = [own.with_hidden(places, inner, patch.owners[patch.hidden]) for own in singular]
        elif self._tried is not None and len(self._tried[0].nodes):
            self.kept.append(self._tried)
            self._note_reaches(*self._tried[::2])
        if (own_ghosts := np.flatnonzero(self.owned[ghosts.nodes])).size:
            self._add_ghosts(GhostRows(geometry, ghosts, own_ghosts))

        blocks, sampled = [kept[0] for kept in self.kept], [kept[1] for kept in self.kept]
        sampler = self.sampler if self.method.keeps_sets else None
        plan = BodyPlan(
            geometry, points, ghosts, patch, blocks, singular, self.equation.operator, sampler, self.nodal, rough
        )
        at_places, hidden = [found.diffusion for found in singular], plan.hidden_values(self.equation.boundary)
        samples = BodySamples(self.equation, self.nodal, sampled, at_places, hidden, rough)
        matrix, self.kept, self._tried = plan.stacked([kept[2] for kept in self.kept]), [], None
        for number, found in enumerate(singular):
            missed = plan.missed(number, samples, matrix)
            singular[number] = replace(with_stable_functions(found, missed, matrix), memory={} if sampler else None)
            matrix = corrected(singular[number], missed, matrix)
        return plan, BodyMatrix(samples, matrix)
