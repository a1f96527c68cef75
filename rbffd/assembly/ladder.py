"""Growing a set until its stencil is consistent and stable.

Consistent is not enough: a barely consistent set can have weights a million times too large. Each row climbs a
ladder of trials, with ever larger sets and then lower degrees, and keeps its best stencil. It stops once that is
stable, or once more nodes do not help, as at a corner.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..basis.ladder import descend
from ..neighbors.padding import merge
from ..neighbors.sets import default_size
from ..nodes.graphs import mask
from ..validation import Array
from .weigher import Stencils, Weigher, stable, tolerable

_GAIN, _GAIN_FOR_A_DEGREE = 1.5, 20.0
"""A stencil replaces a row's best if it is so many times as stable; or so many, if it has a lower degree."""

_GROWTH = (1, False), (1.4, False), (4, True), (2, False), (24, True)
"""The default ladder at each degree: so many times the default size, and whether a selection is made among those."""

_RING_GROWTH = 1.6, 2.4


class Trial(NamedTuple):
    """A way to propose sets for rows, which stop here at an instability below their limit.

    ``limits`` has one for each of ``Finder.places``. With ``plateau``, a row also stops if it did not improve.
    """

    degree: int
    propose: Callable[[Array], Array]
    limits: tuple[float, float, float]
    plateau: bool = True


def stable_beside_boundary(degree: int) -> float:
    """Random nodes have large weights everywhere, which more nodes do not mend.

    Where a lattice meets a boundary the cause is another, even if it is bent: the near nodes lie in a few layers.
    Picking the missing ones from afar does mend that, so it is tried early.
    """
    return max(stable(degree) / 6, 3.5)


def selection(weigher: Weigher, degree: int, candidates: int, extra: int, rows: Array, first: bool = False) -> Array:
    """A sparse selection among the nearest ``candidates``, with the nearest ``extra`` nodes added.

    Twins are rare, so a ``first`` trial does not look for them.
    """
    finder = weigher.finder
    near = (finder.nearest if first else finder.distinct)(rows, min(candidates, finder.available))
    chosen = weigher.select(rows, near, degree)
    return merge(chosen, near[:, :extra]) if extra else chosen


def _at_degree(weigher: Weigher, degree: int) -> Iterator[Trial]:
    finder, available = weigher.finder, weigher.finder.available
    base = default_size(finder.dim, degree if degree >= weigher.functionals.order else 4)
    limits = stable(degree), stable_beside_boundary(degree), stable(degree)
    extra = base - polynomials.count(finder.dim, degree) // 2
    may_be_layered = finder.pool.lattice is not None or finder.pool.boundary is not None
    for factor, selected in _GROWTH:
        size = math.ceil(factor * base)
        if selected:
            if degree > 0 and size < 6 * available and 1.4 * base < available:  # else there is little to select from
                yield Trial(degree, partial(selection, weigher, degree, size, extra), limits)
        elif factor == 1 or size < 1.4 * available:  # else the trial before had nearly all nodes
            propose = finder.nearest if factor == 1 and degree == weigher.degree else finder.distinct
            plateau = factor == 2 or not may_be_layered  # for layers, the selection is still to come
            yield Trial(degree, partial(propose, k=min(size, available)), limits, plateau)


def default_ladder(weigher: Weigher) -> Iterator[Trial]:
    lowest = max(weigher.functionals.order, weigher.kernel.min_degree if weigher.kernel else 0)
    for degree in range(weigher.degree, min(lowest, weigher.degree) - 1, -1):
        yield from _at_degree(weigher, degree)


def ring_ladder(weigher: Weigher) -> Iterator[Trial]:
    """On uneven nodes a stencil needs more freedom than on even ones, or its centre loses its weight.

    A sparse selection among many nodes keeps it best, as it takes no more far nodes than the polynomials need.
    """
    finder, degree = weigher.finder, weigher.degree
    base, limits = default_size(finder.dim, max(degree, 2)), (stable(degree),) * 3
    if degree >= max(1, weigher.functionals.order) and weigher.kernel is None:
        yield Trial(degree, partial(selection, weigher, degree, 3 * base, 0), limits, False)
    for factor in _RING_GROWTH:
        yield Trial(degree, partial(finder.distinct, k=min(math.ceil(factor * base), finder.available)), limits, False)


def climb(weigher: Weigher, rows: Array, ladder: Iterator[Trial]) -> list[Stencils]:
    """The best stencil of each row. A row that no trial can serve keeps its first, which is inconsistent."""
    best, winner = np.full(len(rows), np.inf), np.zeros(len(rows), int)
    degrees, made = np.full(len(rows), weigher.degree), list[tuple[Array, Stencils]]()

    def attempt(trial: Trial, pending: Array) -> Array:
        accepted = np.zeros(len(pending), bool)
        if made and trial.degree < made[-1][1].degree:
            accepted = best[pending] <= tolerable(trial.degree + 1)
        if not (active := pending[~accepted]).size:
            return accepted
        stencils = weigher.weigh(rows[active], trial.propose(rows[active]), trial.degree)
        gain = np.where(degrees[active] > trial.degree, _GAIN_FOR_A_DEGREE, _GAIN)
        better = stencils.instability < best[active] / gain
        won = active[better]
        best[won], winner[won], degrees[won] = stencils.instability[better], len(made), trial.degree
        made.append((active, stencils))
        stalled = ~better & (best[active] <= tolerable(trial.degree)) & trial.plateau
        going = np.flatnonzero((best[active] > min(trial.limits)) & ~stalled)
        limits = np.array(trial.limits)[weigher.finder.places(stencils.rows[going], stencils.sets[going])]
        accepted[~accepted] = ~mask(going[best[active[going]] > limits], len(active))
        return accepted

    descend(ladder, len(rows), attempt)
    kept = [stencils.take(winner[tried] == number) for number, (tried, stencils) in enumerate(made)]
    return [stencils for stencils in kept if len(stencils.rows)]
