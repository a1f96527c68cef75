"""Growing a set until its formula is consistent and stable.

Consistent is not enough: a barely consistent set can have weights a million times too large. Each
row climbs a ladder of ever larger sets, then of lower degrees, and keeps its best formula. It stops
once that is stable, or once more nodes do not help, as at a corner or in a stretched mesh.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..stencils.selection import select
from ..validation import Array
from .task import Piece, Task, default_size
from .twins import compact


def stable(degree: int) -> float:
    """The instability below which a formula is taken without trying a larger set."""
    return 12 * 1.6 ** max(degree - 2, 0)


def stable_beside_boundary(task: Task, degree: int) -> float:
    """Random nodes have large weights everywhere, which more nodes do not mend.

    Where a lattice meets a boundary the cause is another: the near nodes lie in a few layers. Picking
    the missing ones from afar does mend that, so it is tried early.
    """
    return stable(degree) if task.pool.lattice is None else max(stable(degree) / 6, 3.5)


def tolerable(degree: int) -> float:
    """The instability above which a lower degree is tried. One-sided formulas stay below it."""
    return 600 * 3.0 ** max(degree - 2, 0)


class Rung(NamedTuple):
    """A way to propose sets for rows, which stop here at an instability below their limit.

    ``limits`` are for rows inside, rows whose sets reach the boundary, and rows on it. With
    ``plateau``, a row also stops if it did not improve.
    """

    degree: int
    propose: Callable[[Array], Array]
    limits: tuple[float, float, float]
    plateau: bool = True


def merge(first: Array, second: Array) -> Array:
    """Each row of ``first``, then the nodes of ``second`` that it lacks; padded with -1."""
    new = np.where((second[:, :, None] == first[:, None, :]).any(axis=2), -1, second)
    return compact(np.hstack([first, new]))


def pivots(task: Task, degree: int, candidates: int, extra: int, rows: Array, first: bool = False) -> Array:
    """A sparse selection among the nearest ``candidates``, with the nearest ``extra`` nodes added."""
    near = (task.nearest if first else task.distinct)(rows, min(candidates, task.available))
    places = select(*task.setting(rows, near), task.scheme(degree))
    chosen = np.where(places >= 0, np.take_along_axis(near, places.clip(0), axis=1), -1)
    return merge(chosen, near[:, :extra]) if extra else chosen


def default_ladder(task: Task) -> Iterator[Rung]:
    floor = max(task.functionals.order, task.kernel.min_degree if task.kernel else 0)
    for degree in range(task.degree, min(floor, task.degree) - 1, -1):
        base = default_size(task.dim, degree if degree >= task.functionals.order else 4)
        limits = stable(degree), stable_beside_boundary(task, degree), stable(degree)
        extra = base - polynomials.count(task.dim, degree) // 2
        for factor, picked in (1, False), (1.4, False), (4, True), (2, False), (24, True):
            size = math.ceil(factor * base)
            if not picked and (factor == 1 or size < 1.4 * task.available):
                plateau = factor == 2 or task.pool.lattice is None
                # Twins are rare, so the first try does not look for them.
                propose = task.nearest if factor == 1 and degree == task.degree else task.distinct
                yield Rung(degree, partial(propose, k=min(size, task.available)), limits, plateau)
            elif picked and degree > 0 and size < 6 * task.available and 1.4 * base < task.available:
                yield Rung(degree, partial(pivots, task, degree, size, extra), limits)


def ring_ladder(task: Task) -> Iterator[Rung]:
    """On uneven nodes a formula needs more freedom than on even ones, or its centre loses its weight.

    A sparse selection among many nodes keeps it best, as it takes no more far nodes than the polynomials need.
    """
    base, limits = default_size(task.dim, max(task.degree, 2)), (stable(task.degree),) * 3
    if task.degree >= max(1, task.functionals.order) and task.kernel is None:
        yield Rung(task.degree, partial(pivots, task, task.degree, 3 * base, 0), limits, False)
    for factor in 1.6, 2.4:
        yield Rung(task.degree, partial(task.distinct, k=min(math.ceil(factor * base), task.available)), limits, False)


def climb(task: Task, rows: Array, ladder: Iterator[Rung]) -> list[Piece]:
    """The best formula of each row. A row that no rung can serve stays in the first piece, inconsistent."""
    best, winner = np.full(len(rows), np.inf), np.zeros(len(rows), int)
    degrees, active = np.full(len(rows), task.degree), np.arange(len(rows))
    trials: list[tuple[Array, Piece]] = []
    for rung in ladder:
        if trials and rung.degree < trials[-1][1].degree:
            active = active[best[active] > tolerable(rung.degree + 1)]
        if not active.size:
            break
        piece = task.weigh(rows[active], rung.propose(rows[active]), rung.degree)
        better = piece.instability < best[active] / np.where(degrees[active] > rung.degree, 20, 1.5)
        won = active[better]
        best[won], winner[won], degrees[won] = piece.instability[better], len(trials), rung.degree
        trials.append((active, piece))
        stalled = ~better & (best[active] <= tolerable(rung.degree)) & rung.plateau
        going = np.flatnonzero((best[active] > min(rung.limits)) & ~stalled)
        limits = np.array(rung.limits)[task.places(piece.rows[going], piece.sets[going])]
        active = active[going[best[active[going]] > limits]]
    pieces = [piece.take(winner[tried] == number) for number, (tried, piece) in enumerate(trials)]
    return [piece for piece in pieces if len(piece.rows)]


def grow(task: Task, rows: Array) -> list[Piece]:
    """The default influence set."""
    return climb(task, rows, default_ladder(task))
