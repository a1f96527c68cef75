"""Which interpolant each vertex takes, and the rows that their integrals add up to.

Linear elements are always stable. So a vertex takes the first of its choices whose weights stay near theirs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .... import threads
from ....assembly.method import Method
from ....basis import polynomials
from ....basis.kernels import Polyharmonic
from ....neighbors.rings import Rings
from ....nodes.connectivity import Cover
from ....stencils.batch import Scheme
from ....stencils.integrals import Integrals, weigh_integrals
from ....validation import Array

# How far the weights may be from those of linear elements, in units of their 1-norm. Inside an even mesh they are 0.4
# away in 2D and 1 in 3D, and on a flat side about twice as far.
LINEAR = 0.0
CLOSE = 1.3
"""In thin parts, where a high degree is determined by chance, if at all."""
USUAL = 3.0
FREE = 20.0
"""For the largest set of the full degree in a thick part. Its corners need that, or the order would be lost."""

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

In a thin, curved layer it may take the gradient from far away, and so lose all hold on its own nodes. In 3D this is
asked of stretched rings alone, since linear elements on poor tetrahedra are far too stiff.
"""

_LAST_STIFFNESS = {1: 0.55, 2: 0.45, 3: 0.2}
"""The same for the quadratic interpolant, whose set is small. One linear vertex can cost a smooth solution 3 digits."""

_LEAST_CENTRE, _LEAST_ANISOTROPIC_CENTRE = 0.02, 0.05
"""The least share of the centre in its own weights. Where one direction diffuses more, its neighbors help less."""

_SLIVERS = 8.0
"""A sliver makes the linear weights of its vertices huge. So the weights are held to so many typical ones too."""

_SETTLED = 10.0
"""A second integral takes the choices of the first, unless its weights are beyond their limit; or, in a thick and
even part, this many times beyond."""


Integrator = Callable[[Array], Integrals]
"""Gives the integrals in some simplices."""


class Choice(NamedTuple):
    """An interpolant of this degree on so many nodes, with the ``deepen`` of their rings and the widest limit."""

    degree: int
    size: int
    deepen: float
    limit: float


def conservative_degree(method: Method) -> int:
    """A kernel with few polynomials or none is accurate by itself. Conservative rows need the polynomials."""
    return method.degree if method.degree >= 2 else 4


def choices(dim: int, degree: int) -> list[Choice]:
    """From the best to the safest. After the last comes the linear interpolant on each simplex."""

    def size(degree: int, factor: float) -> int:
        return math.ceil(factor * polynomials.count(dim, degree) * (1.25 if degree == 2 else 1))

    usual = min(USUAL * _PER_DEGREE ** max(degree - 6, 0), FREE)
    full = (2, 1.0, usual), (3, 0.7, usual), (4.5, 0.5, FREE)
    lower = [Choice(own, size(own, 2.5), 1.0, USUAL) for own in range(degree - 1, 1, -1)]
    return [Choice(degree, size(degree, factor), deepen, limit) for factor, deepen, limit in full] + lower


def _distance(weights: Array, linear: Array) -> Array:
    """Of (slots, V, n) weights from the (slots, V, slots) linear ones, for each vertex."""
    slots, sizes = len(linear), np.einsum("kvi->vk", np.abs(linear))
    whole = np.einsum("kvi->v", np.abs(weights))
    change = whole + np.einsum("kvi->v", np.abs(weights[..., :slots] - linear) - np.abs(weights[..., :slots]))
    used = np.count_nonzero(sizes, axis=1).clip(1)
    median = np.sort(sizes, axis=1)[np.arange(len(used)), slots - 1 - used // 2]
    return np.asarray(np.maximum(change / sizes.sum(axis=1).clip(1e-300), whole / (_SLIVERS * used * median + 1e-300)))


def _holds_its_nodes(weights: Array, linear: Array, stiffness: Array, isotropic: bool) -> Array:
    own, plain = np.einsum("kvk->v", weights[..., : len(linear)]), np.einsum("kvk->v", linear)
    sign = np.sign(plain)
    least = _LEAST_CENTRE if isotropic else _LEAST_ANISOTROPIC_CENTRE
    centred = sign * weights[0, :, 0] > least * np.abs(weights[0]).sum(axis=1)
    return np.asarray(centred & ((stiffness == 0) | (sign * own > stiffness * np.abs(plain))))


def _added_up(rows: Array, matrix: csr_array, count: int) -> csr_array:
    """Row i of the result is the sum of the matrix's rows that have the number i."""
    places = rows.astype(np.int32), np.arange(len(rows), dtype=np.int32)
    return csr_array((np.ones(len(rows)), places), shape=(count, len(rows))) @ matrix


@dataclass
class Interpolants:
    """Those of the ``vertices`` of all simplices round the ``nodes``, each within its limit in ``limits``.

    ``chosen`` has the number of each one's choice, once that is settled.
    """

    cover: Cover
    nodes: Array
    vertices: Array
    limits: Array
    degree: int
    rounding: float
    isotropic: bool
    chosen: Array | None = None

    def __post_init__(self) -> None:
        self._points = self.cover.triangulation.points
        self._rings, self._choices = Rings(self.cover), choices(self._points.shape[1], self.degree)
        self._row_of = np.full(len(self._points) + 1, -1, np.int32)  # the last entry serves the padding
        self._row_of[self.nodes] = np.arange(len(self.nodes))

    @property
    def degrees(self) -> Array:
        """That of each choice, the linear one last."""
        return np.array([*(choice.degree for choice in self._choices), 1])

    def _stars(self, vertices: Array, integrals: Integrals) -> csr_array:
        """(V, E): the blocks of quadrature points round each vertex."""
        place_of = np.full(len(self._points), -1, np.int32)
        place_of[vertices] = np.arange(len(vertices))
        places = place_of[integrals.nodes]
        blocks, corners = np.nonzero(places >= 0)
        entries = np.ones(len(blocks), bool), (places[blocks, corners], blocks)
        return csr_array(entries, shape=(len(vertices), len(integrals.nodes)))

    def _entries(self, sets: Array, weights: Array, kept: Array) -> tuple[Array, csr_array]:
        """From (slots, V, n) weights to one sparse row for each slot that holds a wanted node, and its row number."""
        rows = self._row_of[sets[:, : len(weights)].T]
        slots, vertices = np.nonzero((rows >= 0) & kept)
        columns = np.where(sets >= 0, sets, sets[:, :1])[vertices, : weights.shape[2]]
        starts = columns.shape[1] * np.arange(len(slots) + 1, dtype=np.int32)
        entries = weights[slots, vertices].ravel(), columns.ravel(), starts
        return rows[slots, vertices], csr_array(entries, shape=(len(slots), len(self._points)))

    def _weigh(self, part: Array, integrator: Integrator, settled: Array | None) -> tuple[Array, csr_array, Array]:
        """The numbers of some rows, what the vertices at the places ``part`` add to them, and their choices."""
        vertices, dim, found, last = self.vertices[part], self._points.shape[1], [], len(self._choices) - 1
        integrals = integrator(self.cover.triangulation.cells_round(vertices))
        stars, frames = self._stars(vertices, integrals), self._rings.frames(vertices)
        limits = self.limits[part]
        stretched = np.linalg.det(frames.maps) < _STRETCHED
        chosen = np.where(limits == LINEAR, last + 1, 0) if settled is None else settled.copy()
        valences = self.cover.graph.indptr[vertices + 1] - self.cover.graph.indptr[vertices]
        for number, (degree, size, deepen, widest) in enumerate(self._choices):
            if number and degree == self.degree:  # in a thin part a larger set is only longer
                chosen[(chosen == number) & (limits <= CLOSE)] += 1
            if not (trying := np.flatnonzero(chosen >= last if number == last else chosen == number)).size:
                continue
            own, slots = frames.take(trying), int(valences[trying].max())
            sets, graded = self._rings.sets(vertices[trying], own, size, deepen)
            wary = np.minimum(limits[trying], np.where(graded, _GRADED[dim], FREE))
            limit = np.minimum(wary, widest)
            if number == last:
                limit[limit == CLOSE] = _LAST_CLOSE[dim]
            scheme = Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, self.rounding)
            weights, linear, good = weigh_integrals(
                self._points, sets, own.maps, stars[trying], integrals, slots, scheme
            )
            weights[:, ~good] = 0.0
            distance = _distance(weights, linear)
            good &= ~self._rings.straddle(sets)
            if settled is None:
                strictly = (wary < FREE) & ((dim < 3) | stretched[trying])
                stiffness = strictly * (_LAST_STIFFNESS if number == last else _LEAST_STIFFNESS)[dim]
                good &= (distance <= limit) & _holds_its_nodes(weights, linear, stiffness, self.isotropic)
            good &= (distance <= np.where(wary < FREE, 1, _SETTLED) * limit) & (chosen[trying] == number)
            chosen[trying[~good]] = number + 1
            found.append(self._entries(sets, weights, good))
            if number == last:
                found.append(self._entries(sets, linear, ~good))
        rows, places = np.unique(np.concatenate([rows for rows, _ in found]), return_inverse=True)
        return rows, _added_up(places, vstack([matrix for _, matrix in found], format="csr"), len(rows)), chosen

    def assemble(self, integrator: Integrator, diffusion: Integrator | None = None) -> tuple[csr_array, Array]:
        """A row for each node, and the choices made.

        Stability is a matter of the ``diffusion``. If there are other terms too, a vertex lowers its degree only as far
        as it would without them.
        """
        degrees = self.degrees

        def weigh(part: Array) -> tuple[Array, csr_array, Array]:
            result = self._weigh(part, integrator, None if self.chosen is None else self.chosen[part])
            chosen, lowered = result[2].copy(), degrees[result[2]] < self.degree
            if diffusion is not None and lowered.any():
                chosen[lowered] = np.minimum(chosen[lowered], self._weigh(part[lowered], diffusion, None)[2])
            return result if np.array_equal(chosen, result[2]) else self._weigh(part, integrator, chosen)

        size = threads.chunk_size(self._choices[0].size) // self._points.shape[1] + 8
        rows, matrices, chosen = zip(
            *threads.run(weigh, threads.chunks(np.arange(len(self.vertices)), size)), strict=True
        )
        return _added_up(np.concatenate(rows), vstack(matrices, format="csr"), len(self.nodes)), np.concatenate(chosen)
