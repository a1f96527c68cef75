"""The kernel interpolants of the vertices, and the rows that the integrals over them add up to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .... import threads
from ....basis import polynomials
from ....nodes.graphs import mask
from ....spatial.search import spatial_order
from ....stencils.batch import Scheme
from ....stencils.integrals import weigh_integrals
from ....validation import Array
from ...problem import Unsuited
from .form import WeakForm


def _sum_rows(numbers: Array, matrix: csr_array, count: int) -> csr_array:
    """Return the matrix whose row i is the sum of those rows of ``matrix`` that have the number i."""
    order, starts = np.argsort(numbers, kind="stable"), np.append(0, np.cumsum(np.bincount(numbers, minlength=count)))
    adding = np.ones(len(numbers)), order.astype(np.int32), starts.astype(np.int32)
    return csr_array(adding, (count, len(numbers))) @ matrix


class Chunk:
    """Weighs a form's integrals round some ``vertices``, and collects what their interpolants add to the rows."""

    def __init__(self, form: WeakForm, vertices: Array) -> None:
        self._mesh, self._vertices, self._integrals = form.mesh, vertices, form.integrals(vertices)
        place_of = np.full(len(form.mesh.points), -1, np.int32)
        place_of[vertices] = np.arange(len(vertices))
        self._places = place_of[self._integrals.nodes]
        blocks, corners = np.nonzero(self._places >= 0)
        entries = np.ones(len(blocks), bool), (self._places[blocks, corners], blocks)
        self._stars, self._added = csr_array(entries, (len(vertices), len(self._places))), list[tuple[Array, ...]]()

    def weigh(self, which: Array, sets: Array, maps: Array, scheme: Scheme) -> tuple[Array, Array, Array]:
        """Return what ``weigh_integrals`` does, for the interpolants of some of the vertices on these sets."""
        starts, vertices = self._mesh.links.indptr, self._vertices[which]
        slots = min(int((starts[vertices + 1] - starts[vertices]).max()), sets.shape[1])
        return weigh_integrals(self._mesh.points, sets, maps, self._stars[which], self._integrals, slots, scheme)

    def add(self, sets: Array, weights: Array, kept: Array) -> None:
        """Add the (slots, V, n) weights on the sets in a mask. Slot k belongs to the row of a set's k-th node."""
        self._added.append((sets, weights, kept))

    def add_linear(self, is_linear: Array) -> None:
        """Add the linear interpolant for each of the vertices in a mask."""
        if is_linear.any():
            counts = np.append(is_linear, False)[self._places].sum(axis=1)
            self.add(self._integrals.nodes, (counts[:, None, None] * self._integrals.linear).swapaxes(0, 1), counts > 0)

    def rows(self, row_of: Array) -> tuple[Array, csr_array]:
        """Return the rows that something was added to, and their sums. ``row_of`` has each node's row, or -1."""
        parts = []
        for sets, weights, kept in self._added:
            rows, columns = row_of[sets[:, : len(weights)].T], np.where(sets >= 0, sets, sets[:, :1]).astype(np.int32)
            slots, which = np.nonzero((rows >= 0) & kept)
            lengths = np.full(len(which), sets.shape[1], np.int32)
            parts.append((rows[slots, which], lengths, weights[slots, which].ravel(), columns[which].ravel()))
        rows, lengths, weights, columns = map(np.concatenate, zip(*parts, strict=True))
        starts = np.pad(lengths, (1, 0)).cumsum(dtype=np.int32)
        matrix = csr_array((weights, columns, starts), (len(rows), len(row_of) - 1))
        rows, places = np.unique(rows, return_inverse=True)
        return rows, _sum_rows(places, matrix, len(rows))


def add_up(form: WeakForm, cells: Array, nodes: Array, degree: int, weigh: Callable[[Array], Chunk]) -> csr_array:
    """Return the rows of a form at some nodes. ``weigh`` takes the vertices of some ``cells``, a chunk at a time."""
    (count, dim), row_of = form.mesh.points.shape, np.full(len(form.mesh.points) + 1, -1, np.int32)
    row_of[nodes] = np.arange(len(nodes))  # its last entry serves the padding
    vertices = np.flatnonzero(mask(form.mesh.simplices[cells], count))
    size = threads.chunk_size(2 * polynomials.count(dim, degree)) // dim + 8
    chunks = threads.chunks(vertices[spatial_order(form.mesh.points[vertices])], size)
    rows, parts = zip(*threads.run(lambda own: weigh(own).rows(row_of), chunks), strict=True)
    is_whole = len(parts) == 1 and len(rows[0]) == len(nodes)
    matrix = parts[0] if is_whole else _sum_rows(np.concatenate(rows), vstack(parts, format="csr"), len(nodes))
    matrix.sort_indices()
    matrix.data /= dim + 1  # in a simplex, u is the mean of the interpolants of its vertices
    return matrix


class Group(NamedTuple):
    """The interpolants of one scheme on some (V, n) sets, which start with their vertex, and their kernels' maps."""

    sets: Array
    maps: Array
    scheme: Scheme


@dataclass(frozen=True)
class Interpolants:
    """The interpolants of some vertices, of at most some ``degree``. A vertex that is in no group is linear."""

    groups: list[Group]
    choices: Array  # the number of each node's choice on the ladder, or -1 if the node is no vertex
    degree: int

    @cached_property
    def _places(self) -> Array:
        """(2, N): the group of each node, or -1, and its row in that."""
        places = np.full((2, len(self.choices)), -1)
        for number, group in enumerate(self.groups):
            places[0, group.sets[:, 0]], places[1, group.sets[:, 0]] = number, np.arange(len(group.sets))
        return places

    @property
    def degrees(self) -> Array:
        """The degree of each node's interpolant, or 0 if the node is no vertex."""
        of_groups = np.array([*(own.scheme.degree for own in self.groups), 1])
        return np.asarray(of_groups[self._places[0]] * (self.choices >= 0))

    def of(self, vertices: Array) -> Iterator[tuple[Array, Array, Array, Scheme]]:
        """Yield those of some vertices by groups: their places among the vertices, their sets, maps and scheme."""
        numbers, rows = self._places[:, vertices]
        for number in np.unique(numbers[numbers >= 0]):
            which, (sets, maps, scheme) = np.flatnonzero(numbers == number), self.groups[number]
            yield which, sets[rows[which]], maps[rows[which]], scheme

    def weigh(self, form: WeakForm, nodes: Array) -> csr_array:
        """Return the rows of a form at some nodes. This decides nothing."""
        if form.is_complex:
            return self.weigh(form.part(np.real).trimmed(), nodes) + 1j * self.weigh(
                form.part(np.imag).trimmed(), nodes
            )

        def weigh(vertices: Array) -> Chunk:
            chunk = Chunk(form, vertices)
            for which, sets, maps, scheme in self.of(vertices):
                weights, is_consistent, _ = chunk.weigh(which, sets, maps, scheme)
                if not is_consistent.all():
                    raise Unsuited("The set of an interpolant is inconsistent for the new integrals.")
                chunk.add(sets, weights, is_consistent)
            chunk.add_linear(self._places[0, vertices] < 0)
            return chunk

        if not (cells := np.intersect1d(form.cells, form.mesh.cells_round(nodes), True)).size:
            return csr_array((len(nodes), len(form.mesh.points)))
        return add_up(form, cells, nodes, self.degree, weigh)
