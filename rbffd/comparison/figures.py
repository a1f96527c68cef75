"""What a comparison keeps of each scheme."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..pde.plan.body import BodyPlan
from ..spatial.precision import spread_sample
from ..spatial.search import Search
from ..validation import Array

PANELS = ("sparsity", "stencil", "stability", "error")


@dataclass(frozen=True)
class Row:
    """One scheme's figures; ``None`` where there is none, and then ``note`` says why.

    ``memory`` is in bytes and times are in seconds. ``deficient`` is the share of rows whose nodes do not
    determine the polynomials, ``worst_error`` the largest E(w), and ``error`` the largest at a node.
    """

    scheme: str
    nonzeros: float | None = None
    memory: int | None = None
    deficient: float | None = None
    worst_error: float | None = None
    worst_norm: float | None = None
    assembly_time: float | None = None
    solve_time: float | None = None
    iterations: int | None = None
    error: float | None = None
    note: str = ""


class Sketch(NamedTuple):
    """What the pictures need of one scheme, which is far less than its matrix."""

    pattern: Array
    centres: Array
    norms: Array
    stencil: tuple[Array, Array, Array, Array]

    @classmethod
    def of(cls, plan: BodyPlan, matrix: csr_array, norms: Array, boundary: Array) -> "Sketch":
        points, centres = plan.points, plan.points[plan.nodes[: len(norms)]]
        if len(boundary):
            row = int(np.argmax(Search(boundary).closest(centres)[0]))
        else:
            row = int(np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1)))
        rows = np.sort(np.argsort(np.linalg.norm(centres - centres[row], axis=1), kind="stable")[:150])
        rows = rows[np.lexsort(centres[rows].T.round(12))]
        distances, own = np.linalg.norm(points - centres[row], axis=1), matrix[[row]]
        around = np.union1d(np.argsort(distances)[: 20 * 2 ** points.shape[1]], own.indices)
        stencil = points[around], centres[row], np.searchsorted(around, own.indices), own.data
        shown = spread_sample(np.arange(len(centres)), 30_000)
        return cls(matrix[rows][:, plan.nodes[rows]].toarray() != 0, centres[shown], norms[shown], stencil)
