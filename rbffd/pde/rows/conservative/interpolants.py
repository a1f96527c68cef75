"""The kernel interpolant of each vertex: how it is chosen, and the rows that integrals over it add up to.

Linear elements are always stable. So a vertex takes the first of its choices whose weights stay near theirs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .... import threads
from ....basis import polynomials
from ....basis.kernels import Polyharmonic
from ....basis.ladder import descend
from ....neighbors.rings import Rings
from ....nodes.graphs import from_rows, links_from, mask
from ....spatial.search import spatial_order
from ....stencils.batch import Scheme
from ....stencils.integrals import Integrals, weigh_integrals
from ....validation import Array
from ...geometry.body import BodyGeometry
from ...problem import Unsuited
from .form import WeakForm

# These limits say how far a vertex's weights may be from those of linear elements, in units of the latter's 1-norm.
# Inside an even mesh they are 0.4 away in 2D and 1 in 3D, and on a flat side about twice as far.
LINEAR = 0.0
CLOSE = 1.3
"""The limit in thin parts, where a high degree is determined by chance, if at all."""
USUAL = 3.0
FREE = 20.0
"""The limit for the largest set of the full degree in a thick part. Its corners need that, or the order would be lost."""

_PER_DEGREE = 1.6
"""Beyond degree 6, one-sided weights grow so much with each degree. A larger set would tame them, but lose a digit."""

_GRADED = {1: CLOSE, 2: CLOSE, 3: 4.0}
"""The limit on graded nodes. Many a mesh of tetrahedra counts as graded for its poor cells alone."""

_LAST_CLOSE = {1: CLOSE, 2: CLOSE, 3: 2.0}
"""What ``CLOSE`` is for the quadratic interpolant. Poor tetrahedra would otherwise lose it, and with it all order."""

_STRETCHED = 0.3
"""Rings are stretched if their map shrinks volumes to less than this."""

_LEAST_STIFFNESS = {1: 0.55, 2: 0.55, 3: 0.4}
"""The share of the linear elements' diagonal that an interpolant must keep. It usually keeps 0.9, and 0.7 in 3D.

In a thin, curved layer it may take the gradient from far away, and so no longer couple its own nodes. In 3D this is
asked of stretched rings alone, since linear elements on poor tetrahedra are far too stiff.
"""

_LAST_STIFFNESS = {1: 0.55, 2: 0.45, 3: 0.2}
"""The same share for the quadratic interpolant. One linear vertex can cost a smooth solution three digits."""

_LEAST_CENTRE, _LEAST_ANISOTROPIC_CENTRE = 0.02, 0.05
"""The least share of the centre in its own weights. Where one direction diffuses more, its neighbors help less."""

_SLIVERS = 8.0
"""A sliver makes the linear weights of its vertices huge. So the weights are held to so many typical ones too."""

_SETTLED = 10.0
"""A second form keeps the choices made for the first, unless its weights are beyond their limit; or, in a thick and
even part, this many times beyond."""


class Choice(NamedTuple):
    """An interpolant of some degree on so many nodes, with the ``deepen`` of their rings and its widest limit."""

    degree: int
    size: int
    deepen: float
    limit: float


def ladder(dim: int, degree: int) -> list[Choice]:
    """List the choices from the best to the safest. After the last comes the linear interpolant on each simplex."""

    def size(degree: int, factor: float) -> int:
        return math.ceil(factor * polynomials.count(dim, degree) * (1.25 if degree == 2 else 1))

    usual = min(USUAL * _PER_DEGREE ** max(degree - 6, 0), FREE)
    full = (2, 1.0, usual), (3, 0.7, usual), (4.5, 0.5, FREE)
    lower = [Choice(own, size(own, 2.5), 1.0, USUAL) for own in range(degree - 1, 1, -1)]
    return [Choice(degree, size(degree, factor), deepen, limit) for factor, deepen, limit in full] + lower


def _distance(weights: Array, linear: Array) -> Array:
    """Return how far each vertex's (slots, V, n) weights are from the (slots, V, slots) ones of linear elements."""
    slots, sizes = len(linear), np.einsum("kvi->vk", np.abs(linear))
    whole = np.einsum("kvi->v", np.abs(weights))
    change = whole + np.einsum("kvi->v", np.abs(weights[..., :slots] - linear) - np.abs(weights[..., :slots]))
    used = np.count_nonzero(sizes, axis=1).clip(1)
    median = np.sort(sizes, axis=1)[np.arange(len(used)), slots - 1 - used // 2]
    return np.asarray(np.maximum(change / sizes.sum(axis=1).clip(1e-300), whole / (_SLIVERS * used * median + 1e-300)))


def _is_stiff(weights: Array, linear: Array, stiffness: Array, isotropic: bool) -> Array:
    """Tell whether each vertex's weights keep the share ``stiffness`` of the linear diagonal, and a strong centre."""
    own, plain = np.einsum("kvk->v", weights[..., : len(linear)]), np.einsum("kvk->v", linear)
    sign, least = np.sign(plain), _LEAST_CENTRE if isotropic else _LEAST_ANISOTROPIC_CENTRE
    centred = sign * weights[0, :, 0] > least * np.abs(weights[0]).sum(axis=1)
    return np.asarray(centred & ((stiffness == 0) | (sign * own > stiffness * np.abs(plain))))


def _added_up(rows: Array, matrix: csr_array, count: int) -> csr_array:
    """Return the matrix whose row i is the sum of those rows of ``matrix`` that have the number i."""
    order, starts = np.argsort(rows, kind="stable"), np.append(0, np.cumsum(np.bincount(rows, minlength=count)))
    return csr_array((np.ones(len(rows)), order.astype(np.int32), starts.astype(np.int32)), (count, len(rows))) @ matrix


class _Chunk:
    """Weighs a form's integrals round some ``vertices``, and collects what they add to the rows.

    ``row_of`` has the row of each node, or -1, and one more entry for the padding.
    """

    def __init__(self, form: WeakForm, vertices: Array, row_of: Array, rounding: float) -> None:
        self._mesh, self._vertices, self._row_of, self._rounding = form.mesh, vertices, row_of, rounding
        self._integrals: Integrals = form.integrals(vertices)
        place_of = np.full(len(row_of), -1, np.int32)
        place_of[vertices] = np.arange(len(vertices))
        self._places = place_of[self._integrals.nodes]
        blocks, corners = np.nonzero(self._places >= 0)
        entries = np.ones(len(blocks), bool), (self._places[blocks, corners], blocks)
        self._stars, self._added = csr_array(entries, (len(vertices), len(self._places))), list[tuple[Array, ...]]()

    def weigh(self, which: Array, sets: Array, maps: Array, degree: int) -> tuple[Array, Array, Array]:
        """Return what ``weigh_integrals`` does, for the interpolants of some of the vertices on these sets."""
        starts, vertices = self._mesh.links.indptr, self._vertices[which]
        slots, scheme = (
            int((starts[vertices + 1] - starts[vertices]).max()),
            Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, self._rounding),
        )
        stars = self._stars if len(which) == len(self._vertices) else self._stars[which]
        return weigh_integrals(self._mesh.points, sets, maps, stars, self._integrals, min(slots, sets.shape[1]), scheme)

    def add(self, sets: Array, weights: Array, kept: Array) -> None:
        """Add the (slots, V, n) weights on the sets in a mask. Slot k belongs to the row of a set's k-th node."""
        rows = self._row_of[sets[:, : len(weights)].T]
        slots, which = np.nonzero((rows >= 0) & kept)
        self._added.append((rows[slots, which], np.where(sets >= 0, sets, sets[:, :1])[which], weights[slots, which]))

    def add_linear(self, is_linear: Array) -> None:
        """Add the linear interpolant for each of the vertices in a mask."""
        if is_linear.any():
            counts, nodes = np.append(is_linear, False)[self._places].sum(axis=1), self._integrals.nodes
            self.add(nodes, (counts[:, None, None] * self._integrals.linear).swapaxes(0, 1), counts > 0)

    def rows(self) -> tuple[Array, csr_array]:
        """Return the numbers of the rows that something was added to, and their sums."""
        rows, places = np.unique(np.concatenate([own[0] for own in self._added]), return_inverse=True)
        lengths = np.repeat([own[1].shape[1] for own in self._added], [len(own[0]) for own in self._added])
        columns, weights = (np.concatenate([own[part].ravel() for own in self._added]) for part in (1, 2))
        entries = weights, columns.astype(np.int32, copy=False), np.append(0, np.cumsum(lengths)).astype(np.int32)
        return rows, _added_up(places, csr_array(entries, (len(lengths), len(self._row_of) - 1)), len(rows))


class _Chosen(NamedTuple):
    """For V vertices: the number of each one's choice, its set in the order of the rings, and its kernel's map."""

    choices: Array
    sets: csr_array
    maps: Array

    @classmethod
    def joined(cls, parts: Sequence["_Chosen"]) -> "_Chosen":
        choices, sets, maps = zip(*parts, strict=True)
        return parts[0] if len(parts) == 1 else cls(np.concatenate(choices), vstack(sets, "csr"), np.concatenate(maps))

    def take(self, which: Array) -> "_Chosen":
        return _Chosen(self.choices[which], self.sets[which], self.maps[which])


@dataclass(frozen=True)
class Interpolants:
    """The interpolants of some ``vertices``, which are in an order that keeps neighbors together.

    ``limits`` has each node's limit, as above. ``rounding`` is that of the coordinates.
    """

    vertices: Array
    limits: Array
    degree: int
    rounding: float
    choices: list[Choice]
    chosen: _Chosen | None = None

    @property
    def degrees(self) -> Array:
        """The degree of each node's interpolant, or 0 if it has none."""
        assert self.chosen is not None
        degrees = np.zeros(len(self.limits), int)
        degrees[self.vertices] = np.array([*(choice.degree for choice in self.choices), 1])[self.chosen.choices]
        return degrees

    def take(self, nodes: Array) -> "Interpolants":
        """Keep the vertices in a mask of the nodes."""
        assert self.chosen is not None
        which = np.flatnonzero(nodes[self.vertices])
        return replace(self, vertices=self.vertices[which], chosen=self.chosen.take(which))

    @classmethod
    def joined(cls, parts: Sequence["Interpolants"]) -> "Interpolants":
        """Join those of several ranks. A vertex that several have takes the interpolant of the first."""
        if len(parts) == 1:
            return parts[0]
        vertices = np.concatenate([part.vertices for part in parts])
        first = np.sort(np.unique(vertices, return_index=True)[1])
        chosen = _Chosen.joined([part.chosen for part in parts if part.chosen is not None]).take(first)
        return replace(parts[0], vertices=vertices[first], chosen=chosen)

    def _rows(self, form: WeakForm, nodes: Array, fill: Callable[[Array, Array], _Chunk], vertices: Array) -> csr_array:
        """Return the rows of some nodes. ``fill`` takes a chunk of places among the ``vertices``, and ``row_of``."""
        dim, row_of = form.mesh.points.shape[1], np.full(len(self.limits) + 1, -1, np.int32)
        row_of[nodes] = np.arange(len(nodes))
        chunks = threads.chunks(np.arange(len(vertices)), threads.chunk_size(self.choices[0].size) // dim + 8)
        rows, parts = zip(*threads.run(lambda part: fill(part, row_of).rows(), chunks), strict=True)
        is_whole = len(parts) == 1 and len(rows[0]) == len(nodes)
        matrix = parts[0] if is_whole else _added_up(np.concatenate(rows), vstack(parts, format="csr"), len(nodes))
        matrix.sort_indices()
        matrix.data /= dim + 1  # in a simplex, u is the mean of the interpolants of its vertices
        return matrix

    def weigh(self, form: WeakForm, nodes: Array) -> csr_array:
        """Return the rows of a form at some nodes. This decides nothing. A vertex that has no interpolant is linear."""
        chosen, count = self.chosen, len(self.limits)
        assert chosen is not None
        needed = mask(form.mesh.simplices[form.cells], count)
        known = np.flatnonzero(needed[self.vertices])
        needed[self.vertices] = False
        vertices = np.append(self.vertices[known], np.flatnonzero(needed))
        numbers = np.append(chosen.choices[known], np.full(len(vertices) - len(known), len(self.choices)))

        def fill(part: Array, row_of: Array) -> _Chunk:
            chunk = _Chunk(form, vertices[part], row_of, self.rounding)
            for number, choice in enumerate(self.choices):
                if (which := np.flatnonzero(numbers[part] == number)).size:
                    own = known[part[which]]
                    lengths = chosen.sets.indptr[own + 1] - chosen.sets.indptr[own]
                    sets = np.full((len(own), lengths.max()), -1, np.int32)
                    sets[np.arange(sets.shape[1]) < lengths[:, None]] = links_from(chosen.sets, own)[1]
                    weights, _, is_consistent = chunk.weigh(which, sets, chosen.maps[own], choice.degree)
                    if not is_consistent.all():
                        raise Unsuited("The set of an interpolant is inconsistent for the new integrals.")
                    chunk.add(sets, weights, is_consistent)
            chunk.add_linear(numbers[part] == len(self.choices))
            return chunk

        return self._rows(form, nodes, fill, vertices)

    def _try(
        self, form: WeakForm, rings: Rings, vertices: Array, row_of: Array, settled: Array | None
    ) -> tuple[_Chunk, _Chosen]:
        """Take some vertices down the ladder, from its top or from the choices ``settled`` for another form."""
        chunk, frames, limits = (
            _Chunk(form, vertices, row_of, self.rounding),
            rings.frames(vertices),
            self.limits[vertices],
        )
        dim, last, found = frames.maps.shape[1], len(self.choices) - 1, list[tuple[Array, Array]]()
        first = np.where(limits == LINEAR, last + 1, 0) if settled is None else settled
        is_stretched, isotropic = (
            np.linalg.det(frames.maps) < _STRETCHED,
            form.inside is None or form.inside.is_isotropic,
        )

        def attempt(number: int, pending: Array) -> Array:
            (degree, size, deepen, widest), accepted = self.choices[number], first[pending] <= number
            if number and degree == self.degree:  # in a thin part a larger set is only longer
                accepted &= limits[pending] > CLOSE
            if not (which := pending[accepted]).size:
                return accepted
            sets, graded = rings.sets(vertices[which], frames.take(which), size, deepen)
            wary = np.minimum(limits[which], np.where(graded, _GRADED[dim], FREE))
            limit = np.minimum(wary, widest)
            if number == last:
                limit[limit == CLOSE] = _LAST_CLOSE[dim]
            weights, linear, good = chunk.weigh(which, sets, frames.maps[which], degree)
            weights[:, ~good] = 0.0
            good &= ~rings.straddle(sets)
            if settled is None:
                strictly = (wary < FREE) & ((dim < 3) | is_stretched[which])
                stiffness = strictly * (_LAST_STIFFNESS if number == last else _LEAST_STIFFNESS)[dim]
                good &= _is_stiff(weights, linear, stiffness, isotropic)
            good &= _distance(weights, linear) <= np.where((wary < FREE) | (settled is None), 1, _SETTLED) * limit
            chunk.add(sets, weights, good)
            found.append((which[good], sets[good]))
            accepted[accepted] = good
            return accepted

        choices = descend(range(last + 1), len(vertices), attempt) % (last + 2)
        chunk.add_linear(choices > last)
        table = np.full((len(vertices), max((sets.shape[1] for _, sets in found), default=1)), -1, np.int32)
        for which, sets in found:
            table[which, : sets.shape[1]] = sets
        starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
        return chunk, _Chosen(choices, from_rows(starts, table[table >= 0], len(self.limits)), frames.maps)

    def choose(self, form: WeakForm, nodes: Array) -> tuple["Interpolants", csr_array]:
        """Choose the interpolants for a form, and return them with its rows at some nodes.

        Stability is a matter of the diffusion. If the form has other terms too, a vertex lowers its degree only as far
        as it would without them. Interpolants that were chosen before are kept, unless they fail this form badly.
        """
        rings, found = Rings(form.mesh), dict[int, _Chosen]()
        degrees = np.array([*(choice.degree for choice in self.choices), 1])
        diffusion = None if self.chosen is not None else form.diffusion_alone()

        def fill(part: Array, row_of: Array) -> _Chunk:
            vertices, settled = self.vertices[part], None if self.chosen is None else self.chosen.choices[part]
            chunk, chosen = self._try(form, rings, vertices, row_of, settled)
            if diffusion is not None and (lowered := degrees[chosen.choices] < self.degree).any():
                settled, alone = chosen.choices.copy(), self._try(diffusion, rings, vertices[lowered], row_of, None)[1]
                settled[lowered] = np.minimum(settled[lowered], alone.choices)
                if not np.array_equal(settled, chosen.choices):
                    chunk, chosen = self._try(form, rings, vertices, row_of, settled)
            found[part[0]] = chosen
            return chunk

        matrix = self._rows(form, nodes, fill, self.vertices)
        return replace(self, chosen=_Chosen.joined([found[first] for first in sorted(found)])), matrix


def choose_interpolants(
    form: WeakForm, nodes: Array, limits: Array, degree: int, rounding: float
) -> tuple[Interpolants, csr_array]:
    """Choose an interpolant for each vertex of a form's simplices, and return them with its rows at some nodes."""
    points = form.mesh.points
    vertices = np.flatnonzero(mask(form.mesh.simplices[form.cells], len(points)))
    vertices = vertices[spatial_order(points[vertices])]
    return Interpolants(vertices, limits, degree, rounding, ladder(points.shape[1], degree)).choose(form, nodes)


def no_interpolants(geometry: BodyGeometry) -> Interpolants:
    """Return the interpolants of a body that has chosen none. All its vertices are linear."""
    (count, dim), none = geometry.cloud.points.shape, np.empty(0, int)
    chosen = _Chosen(none, csr_array((0, count), dtype=bool), np.empty((0, dim, dim)))
    rounding = geometry.method.pool(geometry.cloud).rounding
    return Interpolants(none, np.zeros(count), geometry.degree, rounding, ladder(dim, geometry.degree), chosen)
