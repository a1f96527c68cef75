"""The solution of a problem: values at the nodes, and by local formulas anywhere else."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..assembly import build, evaluate_coefficients, find_owners, without_unused
from ..basis.operators import Identity, Operator
from ..errors import InconsistentStencilError, quietly, warn
from ..io.files import AnyPath
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..neighbors.task import Pool
from ..nodes.cloud import NodeCloud
from ..nodes.extent import outside
from ..validation import Array, as_points, place


def _apply(operator: Operator, pool: Pool, values: Array, at: Array, method: Method) -> Array:
    owners, findings = find_owners(pool, at), Findings()
    functionals = evaluate_coefficients([operator], pool, at, owners, method, findings)
    parts = [slice(i, i + 500_000) for i in range(0, len(at), 500_000)]
    results = [build(pool, at[p], owners[p], functionals.take(p), method, findings)[0] @ values for p in parts]
    findings.warn(method, functionals.order)
    return np.concatenate([values[:0], *results])


def on_all_nodes(cloud: NodeCloud, values: Array, method: Method) -> Array:
    """From the nodes that cells use to all: the others get interpolated values in the domain, and NaN outside."""
    if not cloud._unused.size:
        return values
    used, method = without_unused(cloud, [])[0], method.auxiliary()
    result, pool = np.full((len(cloud), *values.shape[1:]), np.nan, values.dtype), method.pool(used)
    inside = cloud._unused[~outside(used, pool.search(), cloud.points[cloud._unused])]
    with quietly(), suppress(InconsistentStencilError):
        result[inside] = _apply(Identity(), pool, values, cloud.points[inside], method)
    result[cloud._used()] = values
    return result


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

    def __repr__(self) -> str:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        return f"<Solution: {len(self.cloud)} nodes, from {low:.6g} to {high:.6g}, residual {self.residual:.1e}>"

    @cached_property
    def _pool(self) -> Pool:
        return self._method.auxiliary().pool(without_unused(self.cloud, [])[0])

    def _error(self, truth: Array) -> float:
        """The largest error at the nodes that cells use; up to a constant if the problem leaves that open."""
        errors = np.delete(self.values, self.cloud._unused) - truth
        return float(np.abs(errors - self._floats * errors.mean()).max())

    def __call__(self, points: ArrayLike) -> Array:
        return self.derivative(Identity(), points)

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        """The operator applied to the solution, at (M, d) points; by default at the nodes."""
        used, (operator,) = without_unused(self.cloud, [operator])
        values, method = np.delete(self.values, self.cloud._unused), self._method.auxiliary()
        if at is None:
            return on_all_nodes(self.cloud, _apply(operator, self._pool, values, used.points, method), method)
        points = as_points(at, "at", used.dim, empty=True)
        if (far := np.flatnonzero(outside(used, self._pool.search(), points))).size:
            warn(
                f"{len(far)} of the {len(points)} points lie outside the domain, the first at {place(points[far[0]])}. "
                "Their values are extrapolated, and mean little."
            )
        with quietly() if far.size else nullcontext():  # formulas out there are bound to fall short
            return _apply(operator, self._pool, values, points, method)

    def write(self, path: AnyPath) -> None:
        """Save the cloud, with the values as the point data ``u``, as ``.vtu``, ``.msh`` or ``.csv``."""
        self.cloud.write(path, self.values)

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        """Draw the solution, in 1D to 3D; save to ``path`` if given. Returns the axes."""
        return self.cloud.plot(path, values=self.values, ax=ax)
