"""Which interpolant each vertex takes.

Linear elements are always stable. So a vertex takes the first of its choices whose weights stay near theirs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....basis import polynomials
from ....basis.kernels import Polyharmonic
from ....basis.ladder import descend
from ....neighbors.rings import Rings
from ....stencils.batch import Scheme
from ....validation import Array
from ...geometry.body import BodyGeometry
from .form import WeakForm
from .interpolants import Chunk, Group, Interpolants, add_up

# These limits say how far a vertex's weights may be from those of linear elements, in units of the latter's 1-norm.
# Inside an even mesh they are 0.4 away in 2D and 1 in 3D, and on a flat side about twice as far.
LINEAR = 0.0
CLOSE = 1.3
"""The limit in thin parts, where a high degree is determined by chance, if at all."""
USUAL = 3.0
FREE = 20.0
"""The limit for the largest set of the full degree in a thick part. Its corners need that to keep the order."""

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

In a thin, curved layer it may take the gradient from far away, and so fail to couple its own nodes. In 3D this is
asked of stretched rings alone, since linear elements on poor tetrahedra are far too stiff.
"""

_LAST_STIFFNESS = {1: 0.55, 2: 0.45, 3: 0.2}
"""The same share for the quadratic interpolant. One linear vertex can cost a smooth solution three digits."""

_LEAST_CENTRE, _LEAST_ANISOTROPIC_CENTRE = 0.02, 0.05
"""The least share of the centre in its own weights. Where one direction diffuses more, its neighbors help less."""

_TYPICAL = 8.0
"""A flat simplex makes the linear weights of its vertices huge, so weights may not pass so many typical ones."""

_SETTLED = 10.0
"""A second form keeps the choices made for the first, unless its weights are beyond their limit; or, in a thick and
even part, this many times beyond."""


class _Choice(NamedTuple):
    """An interpolant of some degree on so many nodes, with the ``deepen`` of their rings and its widest limit."""

    degree: int
    size: int
    deepen: float
    limit: float


def _ladder(dim: int, degree: int) -> list[_Choice]:
    """List the choices from the best to the safest. After the last comes the linear interpolant on each simplex."""

    def size(degree: int, factor: float) -> int:
        return math.ceil(factor * polynomials.count(dim, degree) * (1.25 if degree == 2 else 1))

    usual = min(USUAL * _PER_DEGREE ** max(degree - 6, 0), FREE)
    full = (2, 1.0, usual), (3, 0.7, usual), (4.5, 0.5, FREE)
    lower = [_Choice(own, size(own, 2.5), 1.0, USUAL) for own in range(degree - 1, 1, -1)]
    return [_Choice(degree, size(degree, factor), deepen, limit) for factor, deepen, limit in full] + lower


def _distance(weights: Array, linear: Array, typical: float) -> Array:
    """Return how far each vertex's (slots, V, n) weights are from the (slots, V, slots) ones of linear elements."""
    slots, sizes = len(linear), np.einsum("kvi->vk", np.abs(linear))
    whole = np.einsum("kvi->v", np.abs(weights))
    change = whole + np.einsum("kvi->v", np.abs(weights[..., :slots] - linear) - np.abs(weights[..., :slots]))
    used = np.count_nonzero(sizes, axis=1).clip(1)
    median = np.sort(sizes, axis=1)[np.arange(len(used)), slots - 1 - used // 2]
    return np.asarray(np.maximum(change / sizes.sum(axis=1).clip(1e-300), whole / (typical * (used * median + 1e-300))))


def _is_stiff(weights: Array, linear: Array, stiffness: Array, isotropic: bool) -> Array:
    """Tell whether each vertex's weights keep the share ``stiffness`` of the linear diagonal, and a strong centre."""
    own, plain = np.einsum("kvk->v", weights[..., : len(linear)]), np.einsum("kvk->v", linear)
    sign, least = np.sign(plain), _LEAST_CENTRE if isotropic else _LEAST_ANISOTROPIC_CENTRE
    centred = sign * weights[0, :, 0] > least * np.abs(weights[0]).sum(axis=1)
    return np.asarray(centred & ((stiffness == 0) | (sign * own > stiffness * np.abs(plain))))


class Chooser:
    """Chooses interpolants in one body. ``limits`` has each node's limit, as above."""

    def __init__(self, geometry: BodyGeometry, limits: Array) -> None:
        assert geometry.mesh is not None
        self._rings, self._limits = Rings(geometry.mesh), limits
        self._choices = _ladder(geometry.cloud.dim, geometry.degree)
        self._degree, self._rounding = geometry.degree, geometry.method.pool(geometry.cloud).rounding
        self._degrees = np.array([*(choice.degree for choice in self._choices), 1])

    def _try(self, form: WeakForm, vertices: Array, settled: Array | None) -> tuple[Chunk, list[Group], Array]:
        """Take some vertices down the ladder, from its top or from the choices ``settled`` for another form.

        Returns their weights, their interpolants, and the number of each one's choice.
        """
        chunk, frames, limits = Chunk(form, vertices), self._rings.frames(vertices), self._limits[vertices]
        dim, last, groups = frames.maps.shape[1], len(self._choices) - 1, []
        first = np.where(limits == LINEAR, last + 1, 0) if settled is None else settled
        is_stretched = np.linalg.det(frames.maps) < _STRETCHED

        def attempt(number: int, pending: Array) -> Array:
            (degree, size, deepen, widest), accepted = self._choices[number], first[pending] <= number
            if number and degree == self._degree:  # in a thin part a larger set is only longer
                accepted &= limits[pending] > CLOSE
            if not (which := pending[accepted]).size:
                return accepted
            sets, graded = self._rings.sets(vertices[which], frames.take(which), size, deepen)
            wary = np.minimum(limits[which], np.where(graded, _GRADED[dim], FREE))
            limit = np.minimum(wary, widest)
            if number == last:
                limit[limit == CLOSE] = _LAST_CLOSE[dim]
            scheme = Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, self._rounding)
            weights, good, linear = chunk.weigh(which, sets, frames.maps[which], scheme)
            weights[:, ~good] = 0.0
            good &= ~self._rings.straddle(sets)
            if settled is None:
                strictly = (wary < FREE) & ((dim < 3) | is_stretched[which])
                stiffness = strictly * (_LAST_STIFFNESS if number == last else _LEAST_STIFFNESS)[dim]
                good &= _is_stiff(weights, linear, stiffness, form.inside is None or form.inside.is_isotropic)
            # A large h makes a few rows huge as a flat simplex does, but harmlessly. So only a first choice asks.
            distances = _distance(weights, linear, _TYPICAL if settled is None else np.inf)
            good &= distances <= np.where((wary < FREE) | (settled is None), 1, _SETTLED) * limit
            chunk.add(sets, weights, good)
            groups.append(Group(sets[good], frames.maps[which[good]], scheme))
            accepted[accepted] = good
            return accepted

        choices = descend(range(last + 1), len(vertices), attempt) % (last + 2)
        chunk.add_linear(choices > last)
        return chunk, groups, choices

    def choose(
        self, form: WeakForm, nodes: Array, before: Interpolants | None = None
    ) -> tuple[Interpolants, csr_array]:
        """Choose an interpolant for each vertex of a form's simplices, and return them with its rows at some nodes.

        Stability is a matter of the diffusion. If the form has other terms too, a vertex lowers its degree only as far
        as it would without them. Interpolants that were chosen ``before`` are kept, unless they fail this form badly.
        """
        diffusion, groups = None if before else form.diffusion_alone(), list[Group]()
        numbers = np.full(len(self._limits), -1)

        def weigh(vertices: Array) -> Chunk:
            chunk, found, choices = self._try(form, vertices, None if before is None else before.choices[vertices])
            if diffusion is not None and (lowered := self._degrees[choices] < self._degree).any():
                settled = choices.copy()
                settled[lowered] = np.minimum(choices[lowered], self._try(diffusion, vertices[lowered], None)[2])
                if not np.array_equal(settled, choices):
                    chunk, found, choices = self._try(form, vertices, settled)
            groups.extend(found)
            numbers[vertices] = choices
            return chunk

        matrix = add_up(form, nodes, self._degree, weigh)
        return Interpolants(groups, numbers, self._degree), matrix
