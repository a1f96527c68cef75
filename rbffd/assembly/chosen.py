"""Influence sets that were chosen for one operator, and are weighed again for another."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .. import threads
from ..basis.operators import Functionals
from ..stencils.engine.tolerances import INCONSISTENT
from ..stencils.packing import pack, to_csr
from ..validation import Array
from .weigher import Stencils, stable

_SLACK = 4.0
"""New weights may be so many times as unstable as the old, or as a stable stencil. A sparse set is chosen for one
operator, and may be nearly degenerate for another. On other sets the instability changes by less than half of this."""


class ChosenSets(NamedTuple):
    """The sets of some rows, as ``stencils`` without their weights, in a matrix with so many ``columns``.

    ``numbers`` has the place in that matrix of each row that the stencils were made for, or -1 if it was dropped.
    """

    stencils: list[Stencils]
    numbers: Array
    columns: int

    def take(self, rows: Array) -> "ChosenSets":
        """Keep the rows in a mask."""
        if not self.stencils:
            return self
        kept = (stencils.take(rows[stencils.rows]) for stencils in self.stencils)
        numbers = np.where(rows, np.cumsum(rows) - 1, -1)
        return ChosenSets([stencils for stencils in kept if len(stencils.rows)], numbers, self.columns)

    def weigh(self, functionals: Functionals) -> list[csr_array] | None:
        """Return one matrix for each functional; or ``None`` if a set is inconsistent or unstable for them."""
        at_rows, shape = functionals.take(self.numbers.clip(0)), (int(self.numbers.max(initial=-1)) + 1, self.columns)
        distinct = {id(old.maker): old.maker for old in self.stencils}
        makers = {key: maker.with_functionals(at_rows) for key, maker in distinct.items() if maker is not None}

        def weigh(old: Stencils) -> list | None:
            new = makers[id(old.maker)].weigh(old.rows, old.sets, old.degree)
            limits = _SLACK * np.maximum(old.instability, stable(old.degree))
            if (new.status == INCONSISTENT).any() or (new.instability > limits).any():
                return None
            return [pack(self.numbers[new.rows], new.sets, weights) for weights in new.weights]

        is_large = sum(old.sets.size for old in self.stencils) > threads.WORTH_A_THREAD
        blocks = threads.run(weigh, self.stencils, None if is_large else 1)
        if any(own is None for own in blocks):
            return None
        return [to_csr([own[i] for own in blocks if own], shape, None) for i in range(len(functionals))]
