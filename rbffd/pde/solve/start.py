"""The hidden unknowns that go with given values at the nodes, as at the start of a time loop.

A ghost meets its condition. In a patch, the rate of change is taken to be linear between the nodes, and with it the
residual of the rows. So a steady solution gets its own hidden values back, and a smooth start stays smooth.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ...nodes.graphs import mask
from ...solvers.direct import factorize
from ...solvers.scaling import row_norms, scale_rows
from ...validation import Array
from ..plan import Plan
from . import LinearSystem
from .space import Space

Completion = Callable[[Array, Array], None]
"""Takes a rank's unknowns and its right side, and changes the hidden ones among those unknowns."""


def for_ghosts(system: LinearSystem, space: Space) -> Completion:
    count, size = system.facts.count, len(system.load)
    rows, scale = system.matrix.on_unknowns[count:], 1 / system.facts.norms[count:]
    factors = factorize(scale_rows(rows[:, count:size], scale)) if count < size else np.asarray

    def complete(unknowns: Array, rhs: Array) -> None:
        unknowns[count:] += factors(scale * (rhs[count:] - rows @ space.extend(unknowns)))

    return complete


def for_patches(system: LinearSystem, space: Space, plan: Plan) -> Completion:
    """Each rank gathers the rows of all patches, and solves for all their hidden points."""
    own, hats, count = system.facts.unknowns, plan.patches.weights, len(plan.unknowns.nodes)
    first = count - hats.shape[0]
    rows = np.flatnonzero((own >= first) | mask(hats.indices, count)[own])
    matrix = system.matrix.on_unknowns[rows]
    unknowns, numbers = (np.concatenate(space.gather(a[rows])) for a in (own, space.numbers))
    numbered = csr_array((matrix.data, space.numbers[matrix.indices], matrix.indptr), (len(rows), count))
    hidden, is_own = np.flatnonzero(unknowns >= first), np.isin(unknowns[unknowns >= first], own)
    between = hats[unknowns[hidden] - first]
    between.resize(len(hidden), count)
    differences = eye_array(len(unknowns), format="csr")[hidden] - between[:, unknowns]
    square = differences @ vstack(space.gather(numbered), format="csr")[:, numbers[hidden]]
    factors = factorize(scale_rows(square, scale := 1 / row_norms(square)))

    def complete(values: Array, rhs: Array) -> None:
        residuals = np.concatenate(space.gather(rhs[rows] - matrix @ space.extend(values)))
        values[own >= first] += factors(scale * (differences @ residuals))[is_own]

    return complete
