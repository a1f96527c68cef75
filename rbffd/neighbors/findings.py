"""Rows whose formulas fall short, and what the user is told of them."""

from dataclasses import dataclass, field

import numpy as np

from ..basis.kernels import Polyharmonic
from ..errors import InconsistentStencilError, warn
from ..stencils.single import FLAT_ADVICE, FLAT_KERNEL
from ..stencils.tolerances import INCONSISTENT, NOISY, SOLVED
from ..validation import Array, place
from .growth import tolerable
from .method import Method
from .sets import InfluenceSet, Nearest, Within
from .task import Piece, Task, default_size


@dataclass
class Findings:
    """The rows that fell short, over one or more assemblies, and if asked how far each node's searches went."""

    rows: int = 0
    centres: dict[str, list[Array]] = field(default_factory=dict)
    reaches: list[tuple[Array, Array]] | None = None
    jumps: list[Array] = field(default_factory=list)

    def first(self, kind: str) -> tuple[int, str]:
        points = np.concatenate(self.centres[kind])
        return len(points), f"{len(points)} of {self.rows} rows (the first at {place(points[0])})"

    def warn(self, method: Method, order: int) -> None:
        if isinstance(method.kernel, Polyharmonic) and method.degree < order:
            warn(f"With degree={method.degree}, formulas of order {order} do not converge: use degree={order} or more.")
        if "lowered" in self.centres:
            warn(
                f"The degree was lowered from {method.degree} in {self.first('lowered')[1]}: too few nodes lie "
                "across the domain there to carry it. Refine the nodes, or ask for a lower degree."
            )
        if "noisy" in self.centres:
            warn(f"{method.kernel} {FLAT_KERNEL} in {self.first('noisy')[1]}. {FLAT_ADVICE}")
        elif "unstable" in self.centres:
            warn(
                f"The weights are huge, and so unstable, in {self.first('unstable')[1]}. Look for nodes that "
                "nearly coincide or line up there, or use more neighbors or a lower degree."
            )


def shortfalls(piece: Piece, degree: int) -> dict[str, Array]:
    limit = 1e3 * tolerable(degree)
    if not len(piece.rows) or (
        piece.degree == degree and piece.status.max() == SOLVED and piece.instability.max() <= limit
    ):
        return {}
    masks = {
        "inconsistent": piece.status == INCONSISTENT,
        "noisy": piece.status == NOISY,
        "unstable": piece.instability > limit,
        "lowered": np.full(len(piece.rows), piece.degree < degree),
    }
    return {kind: piece.rows[mask] for kind, mask in masks.items() if mask.any()}


def refuse(task: Task, rule: InfluenceSet, rows: Array) -> InconsistentStencilError:
    node = task.owners[rows[0]]
    where = f"{f'node {node} ' if node >= 0 else ''}at {place(task.centres[rows[0]])}"
    if isinstance(rule, Nearest | Within):
        cause = f"{rule} is inconsistent for the operator at degree {task.degree}"
        larger = (
            "a larger r"
            if isinstance(rule, Within)
            else f"Nearest({max(default_size(task.dim, task.degree), 2 * rule.n)})"
        )
        advice = f"Try {larger}, a lower degree, or leave out `neighbors` so that the sets grow as needed."
    else:
        cause = "No set of near nodes is consistent for the operator, even at the lowest degree"
        advice = (
            "The nodes are too few, or lie on a line, plane or surface that the operator differentiates "
            "across. Add nodes, drop the constant coordinate, or use rbffd.surface."
        )
    return InconsistentStencilError(
        f"{cause}, in {len(rows)} of {len(task.centres)} rows; the first is {where}. {advice}"
    )
