"""Which interpolant each vertex takes.

Linear elements are always stable. So a vertex takes the first of its choices whose weights stay near theirs. If there
is none, the plan puts a patch round it; and where there can be no patch, it takes the linear interpolant.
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

_USUAL, _WIDEST = 3.0, 20.0
"""How far a vertex's weights may be from those of linear elements, in units of the latter's 1-norm.

Inside an even mesh they are 0.4 away in 2D and 1 in 3D, and on a flat side about twice as far. The second limit is for
the largest set, which the corners of a part need.
"""

_PER_DEGREE = 1.6
"""Beyond degree 6, one-sided weights grow so much with each degree. A larger set would tame them, but lose a digit."""

_LEAST_CENTRE, _LEAST_ANISOTROPIC_CENTRE = 0.02, 0.05
"""The least share of the centre in its own weights. Where one direction diffuses more, its neighbors help less."""

_TYPICAL = 8.0
"""A flat simplex makes the linear weights of its vertices huge, so weights may not pass so many typical ones."""

_SETTLED = 10.0
"""A second form keeps the choices made for the first, unless its weights are this many times beyond their limit."""


class Choice(NamedTuple):
    """An interpolant of some ``scheme`` on so many nodes, with the ``deepen`` of their rings and its limit."""

    scheme: Scheme
    size: int
    deepen: float
    limit: float


def ladder(geometry: BodyGeometry, full: int, lowest: int) -> list[Choice]:
    """List the choices from the best to the safest: three sets for the full degree, and one for each lower degree."""
    if geometry.is_linear:
        return []
    rounding = geometry.method.pool(geometry.cloud).rounding

    def choice(degree: int, factor: float, deepen: float, limit: float) -> Choice:
        size = math.ceil(factor * polynomials.count(geometry.cloud.dim, degree) * (1.25 if degree == 2 else 1))
        return Choice(Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, rounding), size, deepen, limit)

    usual = min(_USUAL * _PER_DEGREE ** max(full - 6, 0), _WIDEST)
    choices = [choice(full, 2, 1.0, usual), choice(full, 3, 0.7, usual)]
    if not (geometry.prefers_elements and lowest == full):  # so wide a set may reach a singular place
        choices.append(choice(full, 4.5, 0.5, _WIDEST))
    return choices + [choice(degree, 2.5, 1.0, _USUAL) for degree in range(full - 1, lowest - 1, -1)]


def _distance(weights: Array, linear: Array, typical: float) -> Array:
    """Return how far each vertex's (slots, V, n) weights are from the (slots, V, slots) ones of linear elements."""
    slots, sizes = len(linear), np.einsum("kvi->vk", np.abs(linear))
    whole = np.einsum("kvi->v", np.abs(weights))
    change = whole + np.einsum("kvi->v", np.abs(weights[..., :slots] - linear) - np.abs(weights[..., :slots]))
    used = np.count_nonzero(sizes, axis=1).clip(1)
    median = np.sort(sizes, axis=1)[np.arange(len(used)), slots - 1 - used // 2]
    return np.asarray(np.maximum(change / sizes.sum(axis=1).clip(1e-300), whole / (typical * (used * median + 1e-300))))


def _is_centred(weights: Array, linear: Array, isotropic: bool) -> Array:
    """Tell whether each vertex has a good share of the weights in its own row, with the sign of linear elements."""
    sign, least = np.sign(np.einsum("kvk->v", linear)), _LEAST_CENTRE if isotropic else _LEAST_ANISOTROPIC_CENTRE
    return np.asarray(sign * weights[0, :, 0] > least * np.abs(weights[0]).sum(axis=1))


class Strictness(NamedTuple):
    """What interpolants must meet where a patch can stand in for them.

    Their degree is at least ``lowest``, and their sets are not graded and have no node in the mask ``kinks``. The nodes
    in the mask ``marked`` need none.
    """

    lowest: int
    kinks: Array
    marked: Array


class Chooser:
    """Chooses the interpolants in one body. Unless it is ``strict``, their degree may fall all the way."""

    def __init__(self, geometry: BodyGeometry, strict: Strictness | None) -> None:
        assert geometry.mesh is not None
        self._rings, self._degree, self._is_strict = Rings(geometry.mesh), geometry.degree, strict is not None
        nowhere = np.zeros(len(geometry.cloud), bool)
        lowest, kinks, self._marked = strict or Strictness(2, nowhere, nowhere)
        self._choices, self._kinks = ladder(geometry, geometry.degree, lowest), np.append(kinks, False)
        self._degrees = np.array([*(own.scheme.degree for own in self._choices), 1])

    def _try(self, form: WeakForm, vertices: Array, settled: Array | None) -> tuple[Chunk, list[Group], Array]:
        """Take some vertices down the ladder, from its top or from the choices ``settled`` for another form.

        Returns their weights, their interpolants, and the number of each one's choice.
        """
        chunk, last, groups = Chunk(form, vertices), len(self._choices), list[Group]()
        if not last:
            chunk.add_linear(np.ones(len(vertices), bool))
            return chunk, groups, 0 * vertices
        frames = self._rings.frames(vertices)
        first = self._marked[vertices] * last if settled is None else settled

        def attempt(number: int, pending: Array) -> Array:
            (scheme, size, deepen, limit), accepted = self._choices[number], first[pending] <= number
            if not (which := pending[accepted]).size:
                return accepted
            sets, is_graded = self._rings.sets(vertices[which], frames.take(which), size, deepen)
            usable = ~(self._rings.straddle(sets) | self._kinks[sets].any(axis=1) | (is_graded & self._is_strict))
            accepted[np.flatnonzero(accepted)], which, sets = usable, which[usable], sets[usable]
            if not which.size:
                return accepted
            weights, good, linear = chunk.weigh(which, sets, frames.maps[which], scheme)
            weights[:, ~good] = 0.0
            if settled is None:
                good &= _is_centred(weights, linear, form.inside is None or form.inside.is_isotropic)
            # A large h makes a few rows huge as a flat simplex does, but harmlessly. So only a first choice asks.
            good &= _distance(weights, linear, _TYPICAL if settled is None else np.inf) <= limit * (
                1 if settled is None else _SETTLED
            )
            chunk.add(sets, weights, good)
            groups.append(Group(sets[good], frames.maps[which[good]], scheme))
            accepted[accepted] = good
            return accepted

        choices = descend(range(last), len(vertices), attempt) % (last + 1)
        chunk.add_linear(choices == last)
        return chunk, groups, choices

    def choose(
        self, form: WeakForm, nodes: Array, before: Interpolants | None = None
    ) -> tuple[Interpolants, csr_array]:
        """Choose an interpolant for each vertex of a form's simplices, and return them with its rows at some nodes.

        Stability is a matter of the diffusion. If the form has other terms too, a vertex lowers its degree only as far
        as it would without them. Interpolants that were chosen ``before`` are kept, unless they fail this form badly.
        """
        diffusion, groups = None if before or not self._choices else form.diffusion_alone(), list[Group]()
        numbers = np.full(len(self._marked), -1)

        def weigh(vertices: Array) -> Chunk:
            chunk, found, choices = self._try(form, vertices, None if before is None else before.choices[vertices])
            if (
                diffusion is not None
                and (lowered := (self._degrees[choices] < self._degree) & ~self._marked[vertices]).any()
            ):
                settled = choices.copy()
                settled[lowered] = np.minimum(choices[lowered], self._try(diffusion, vertices[lowered], None)[2])
                if not np.array_equal(settled, choices):
                    chunk, found, choices = self._try(form, vertices, settled)
            groups.extend(found)
            numbers[vertices] = choices
            return chunk

        matrix = add_up(form, form.cells, nodes, self._degree if self._choices else 1, weigh)
        return Interpolants(groups, numbers, self._degree), matrix
