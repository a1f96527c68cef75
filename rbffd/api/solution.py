"""The solution of a problem: values at the nodes, and by local formulas anywhere else."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..assembly.coefficients import apply_at
from ..assembly.method import Method
from ..assembly.unused import InUse
from ..basis.operators import Identity, Operator
from ..errors import quietly, warn
from ..io.files import AnyPath
from ..neighbors.pool import Pool
from ..nodes.extent import outside
from ..pde.problem import distance
from ..pde.singular.evaluation import describe, singular_part
from ..pde.singular.places import Places
from ..validation import Array, as_points, place
from .cloud import NodeCloud, record_of


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What ``solve`` returns. Call it with (M, d) points for the values there.

    Attributes
    ----------
    values
        One for each node, in the cloud's order. NaN at a node outside the domain that no cell uses.
    residual
        The true relative residual of the linear system, with each row divided by its 1-norm.
    iterations
        Of the Krylov method; 0 for a direct solver.
    solver
        The one that gave the result: ``"direct"``, ``"amg"`` or ``"petsc"``.
    nonzeros
        The mean number in a row of the system's matrix.
    """

    cloud: NodeCloud
    values: Array
    residual: float
    iterations: int
    solver: str
    nonzeros: float
    _method: Method
    _floats: bool
    _singular: list[Places]

    def __repr__(self) -> str:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        return f"<Solution: {len(self.cloud)} nodes, from {low:.6g} to {high:.6g}, residual {self.residual:.1e}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pool"}

    @cached_property
    def _pool(self) -> Pool:
        return self._method.auxiliary().pool(InUse(record_of(self.cloud)).cloud)

    def __call__(self, points: ArrayLike) -> Array:
        return self.derivative(Identity(), points)

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        """The operator applied to the solution, at (M, d) points; by default at the nodes.

        At a corner where the solution is singular, a derivative is ``inf``, with a warning.
        """
        in_use, method = InUse(record_of(self.cloud)), self._method.auxiliary()
        used, operator, values = in_use.cloud, in_use.operator(operator), self.values[in_use.whole.used]
        singular = partial(singular_part, self._singular, self._pool, values) if self._singular else None
        if at is None:
            return in_use.spread_values(apply_at(operator, self._pool, values, used.points, method, singular), method)
        points = as_points(at, "at", used.dim, empty=True)
        if (far := np.flatnonzero(outside(used, self._pool.search(), points))).size:
            warn(
                f"{len(far)} of the {len(points)} points lie outside the domain, the first at {place(points[far[0]])}. "
                "Their values are extrapolated, and mean little."
            )
        with quietly() if far.size else nullcontext():  # formulas out there are bound to fall short
            return apply_at(operator, self._pool, values, points, method, singular)

    def write(self, path: AnyPath) -> None:
        """Save the cloud, with the values as the point data ``u``, as ``.vtu``, ``.msh`` or ``.csv``."""
        self.cloud.write(path, self.values)

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        """Draw the solution, in 1D to 3D; save to ``path`` if given. Returns the axes."""
        return self.cloud.plot(path, values=self.values, ax=ax)


def largest_error(u: Solution, truth: Array) -> float:
    """Against values at the nodes in use; up to a constant if the problem leaves that open."""
    return distance(u.values[record_of(u.cloud).used], truth, u._floats)


def singular_places(u: Solution) -> list[dict[str, Any]]:
    return describe(u._singular, u.values[record_of(u.cloud).used])
