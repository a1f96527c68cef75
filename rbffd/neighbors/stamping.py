"""On a lattice, one pattern is solved once and stamped over all the rows that have it whole."""

import numpy as np

from ..spatial.lattice import Occupancy
from ..stencils.tolerances import INCONSISTENT
from ..validation import Array
from .task import Piece, Task


class Stamp:
    """A pattern of lattice offsets, with its formula."""

    def __init__(self, task: Task, offsets: Array, formula: Piece) -> None:
        assert task.pool.lattice is not None
        self.task, self.formula, self.spacing = task, formula, task.pool.lattice.spacings.min()
        self.radius = np.linalg.norm(offsets @ task.pool.lattice.basis, axis=1).max()
        self.occupancy = Occupancy(task.pool.lattice, task.pool.points, offsets)
        self.all_exact = bool((self.occupancy.exact | (self.occupancy.cells < 0)).all())

    def apply(self, rows: Array) -> tuple[list[Piece], Array]:
        """The pieces of the rows that have the whole pattern in sight, and the other rows."""
        task, walls = self.task, self.task.pool.walls
        whole, sets = self.occupancy.match(task.owners[rows])
        if walls is not None:
            near, clear = np.flatnonzero(walls.touch(sets)), np.ones(len(sets), bool)
            clear[near] = (
                walls.visible(task.pool.points, task.eyes(rows[whole][near]), sets[near], sets.shape[1])[:, -1] >= 0
            )
            whole[whole], sets = clear, sets[clear]
        rest, rows = rows[~whole], rows[whole]
        if task.reach is not None:
            task.reach[rows] = self.radius
        if self.all_exact and (task.functionals.constant or self.formula.status[0] != INCONSISTENT):
            return [self._copy(rows, sets)], rest
        # Ideal weights on nodes that are off their sites by δ would err by δ/h², so those are solved.
        exact = self.occupancy.exact[sets].all(axis=1) & (self.formula.status[0] != INCONSISTENT)
        task.spacing[rows] = self.spacing
        pieces = [self._copy(rows[exact], sets[exact])]
        if not exact.all():
            pieces.append(task.weigh(rows[~exact], sets[~exact], task.degree))
        return pieces, rest

    def _copy(self, rows: Array, sets: Array) -> Piece:
        functionals, formula = self.task.functionals, self.formula
        if functionals.constant:
            weights = formula.weights
        else:
            weights = np.einsum("qtr,tn->qrn", functionals.coefficients[:, :, rows], formula.weights[:, 0])
        status, instability = (np.broadcast_to(a, len(rows)) for a in (formula.status, formula.instability))
        weights = np.broadcast_to(weights, (len(functionals), *sets.shape))
        return Piece(rows, sets, weights, status, instability, formula.degree)
