"""On a lattice, one pattern is solved once and stamped over all the rows that have it whole."""

import copy

import numpy as np

from ..basis.operators import Functionals
from ..spatial.lattice import Occupancy
from ..stencils.engine.tolerances import INCONSISTENT
from ..validation import Array
from .rules import solve_pattern
from .weigher import Stencils, Weigher


class Stamp:
    """A pattern of lattice offsets, with its stencil."""

    def __init__(self, weigher: Weigher, offsets: Array, stencil: Stencils) -> None:
        finder = weigher.finder
        assert finder.pool.lattice is not None
        self.weigher, self.stencil, self.spacing = weigher, stencil, finder.pool.lattice.spacings.min()
        self.offsets, self.radius = offsets, np.linalg.norm(offsets @ finder.pool.lattice.basis, axis=1).max()
        self.occupancy = Occupancy(finder.pool.lattice, finder.pool.points, offsets)
        self.all_exact = bool((self.occupancy.exact | (self.occupancy.cells < 0)).all())

    def apply(self, rows: Array, solves_off_sites: bool) -> tuple[list[Stencils], Array]:
        """The stencils of the rows that have the whole pattern in sight, and the other rows."""
        finder, walls = self.weigher.finder, self.weigher.finder.pool.walls
        whole, sets = self.occupancy.match(finder.owners[rows])
        if walls is not None:
            near, clear = np.flatnonzero(walls.touch(sets)), np.ones(len(sets), bool)
            viewpoints = finder.viewpoints(rows[whole][near], sets[near])
            clear[near] = walls.visible(finder.pool.points, viewpoints, sets[near], sets.shape[1])[:, -1] >= 0
            whole[whole], sets = clear, sets[clear]
        rest, rows = rows[~whole], rows[whole]
        if finder.reach is not None:
            finder.reach[rows] = self.radius
        if self.all_exact and (self.weigher.functionals.constant or self.stencil.status[0] != INCONSISTENT):
            return [self._copy(rows, sets)], rest
        # Ideal weights on nodes that are off their sites by δ would err by δ/h², so those are solved.
        exact = self.occupancy.exact[sets].all(axis=1) & (self.stencil.status[0] != INCONSISTENT)
        finder.spacing[rows] = self.spacing
        found = [self._copy(rows[exact], sets[exact])]
        if not solves_off_sites:
            return found, np.append(rest, rows[~exact])
        if not exact.all():
            found.append(self.weigher.weigh(rows[~exact], sets[~exact], self.weigher.degree))
        return found, rest

    def with_functionals(self, functionals: Functionals) -> "Stamp":
        other = copy.copy(self)
        other.weigher = self.weigher.with_functionals(functionals)
        other.stencil = solve_pattern(other.weigher, self.offsets)[1]
        return other

    def weigh(self, rows: Array, sets: Array, degree: int) -> Stencils:
        """Stamp the rows again. Where the pattern cannot serve each term by itself, it may still serve their sum."""
        if self.stencil.status[0] != INCONSISTENT:
            return self._copy(rows, sets)
        self.weigher.finder.spacing[rows] = self.spacing
        return self.weigher.weigh(rows, sets, degree)

    def _copy(self, rows: Array, sets: Array) -> Stencils:
        functionals, stencil = self.weigher.functionals, self.stencil
        if functionals.constant:
            weights = stencil.weights
        else:
            weights = np.einsum("qtr,tn->qrn", functionals.coefficients[:, :, rows], stencil.weights[:, 0])
        status, instability = (np.broadcast_to(a, len(rows)) for a in (stencil.status, stencil.instability))
        weights = np.broadcast_to(weights, (len(functionals), *sets.shape))
        return Stencils(rows, sets, weights, status, instability, stencil.degree, self)
