"""Rows whose formulas fall short, and what the user is told of them."""

from dataclasses import dataclass, field

import numpy as np

from ..basis.kernels import Polyharmonic
from ..errors import InconsistentStencilError, warn
from ..neighbors.finder import Finder
from ..neighbors.sets import Nearest, Within, default_size
from ..stencils.engine.tolerances import INCONSISTENT, NOISY, SOLVED
from ..stencils.single import FLAT_ADVICE, FLAT_KERNEL
from ..validation import Array, place
from .method import Method
from .weigher import Stencils, tolerable


@dataclass
class Shortfalls:
    """What one or more assemblies found out."""

    rows: int = 0  # how many were made
    centres: dict[str, list[Array]] = field(default_factory=dict)  # by kind, the (M, d) centres of rows that fell short
    reaches: list[tuple[Array, Array]] | None = None  # if asked for: nodes, and how far their rows' searches went

    def _count(self, kind: str) -> str:
        points = np.concatenate(self.centres[kind])
        return f"{len(points)} of {self.rows} rows (the first at {place(points[0])})"

    def warn(self, method: Method, order: int) -> None:
        if isinstance(method.kernel, Polyharmonic) and method.degree < order:
            warn(f"With degree={method.degree}, formulas of order {order} do not converge: use degree={order} or more.")
        if "lowered" in self.centres:
            warn(
                f"The degree was lowered from {method.degree} in {self._count('lowered')}: too few nodes lie "
                "across the domain there to carry it. Refine the nodes, or ask for a lower degree."
            )
        if "bent" in self.centres:
            warn(
                f"Thin layers of cells curve by far more than their thickness in {self._count('bent')}, and the "
                "formulas could not follow them, so they may be far off. Refine the mesh along the wall there, and "
                "keep the points inside the curved wall."
            )
        if "noisy" in self.centres:
            warn(f"{method.kernel} {FLAT_KERNEL} in {self._count('noisy')}. {FLAT_ADVICE}")
        elif "unstable" in self.centres:
            warn(
                f"The weights are huge, and so unstable, in {self._count('unstable')}. Look for nodes that "
                "nearly coincide or line up there, or use more neighbors or a lower degree."
            )


def falling_short(stencils: Stencils, degree: int) -> dict[str, Array]:
    """By kind, the rows that are inconsistent, noisy, of a lower degree, or a thousand times less stable than usual."""
    limit = 1e3 * tolerable(degree)
    if stencils.degree == degree and stencils.status.max() == SOLVED and stencils.instability.max() <= limit:
        return {}
    masks = {
        "inconsistent": stencils.status == INCONSISTENT,
        "noisy": stencils.status == NOISY,
        "unstable": stencils.instability > limit,
        "lowered": np.full(len(stencils.rows), stencils.degree < degree),
    }
    return {kind: stencils.rows[mask] for kind, mask in masks.items() if mask.any()}


def refuse(finder: Finder, method: Method, rows: Array) -> InconsistentStencilError:
    rule, node = method.neighbors, finder.owners[rows[0]]
    where = f"{f'node {node} ' if node >= 0 else ''}at {place(finder.centres[rows[0]])}"
    if isinstance(rule, Nearest | Within):
        cause = f"{rule} is inconsistent for the operator at degree {method.degree}"
        size = default_size(finder.dim, method.degree)
        larger = "a larger r" if isinstance(rule, Within) else f"Nearest({max(size, 2 * rule.n)})"
        advice = f"Try {larger}, a lower degree, or leave out `neighbors` so that the sets grow as needed."
    else:
        cause = "No set of near nodes is consistent for the operator, even at the lowest degree"
        advice = (
            "The nodes are too few, or lie on a line, plane or surface that the operator differentiates "
            "across. Add nodes, drop the constant coordinate, or use rbffd.surface."
        )
    return InconsistentStencilError(
        f"{cause}, in {len(rows)} of {len(finder.centres)} rows; the first is {where}. {advice}"
    )
