"""The solution of a problem: values at the nodes, and by local formulas anywhere else."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import threads
from ..assembly.unused import InUse
from ..basis.operators import Identity, Operator
from ..errors import quietly, warn
from ..io.files import AnyPath
from ..nodes.extent import outside
from ..pde.results.estimate import Estimate
from ..pde.results.field import Field
from ..pde.system import Result, distance
from ..validation import Array, as_points, place
from .cloud import NodeCloud, record_of
from .images import by_pixel
from .origin import Origin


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
        Those of the Krylov method. A direct solver has none, unless it reused the factors of an earlier matrix.
    solver
        The one that gave the result: ``"direct"``, ``"amg"`` or ``"petsc"``.
    nonzeros
        The mean number in a row of the system's matrix.
    newton_steps
        How many Jacobians a nonlinear equation took, or 0 for a linear one.
    """

    cloud: NodeCloud
    values: Array
    residual: float
    iterations: int
    solver: str
    nonzeros: float
    _floats: bool
    _field: Field
    _origin: Origin
    newton_steps: int = 0
    _found: dict[str, Any] = field(default_factory=dict)
    _beside: Mapping[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        name, shown = ("|u| ", np.abs(self.values)) if np.iscomplexobj(self.values) else ("", self.values)
        low, high = np.nanmin(shown), np.nanmax(shown)
        return f"<Solution: {len(self.cloud)} nodes, {name}from {low:.6g} to {high:.6g}, residual {self.residual:.1e}>"

    def __call__(self, points: ArrayLike) -> Array:
        return self.derivative(Identity(), points)

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        """The operator applied to the solution, at (M, d) points; by default at the nodes.

        Its coefficients may go by region, as for a heat flux. On an interface, a derivative is that of one side. At a
        corner where the solution is singular it is ``inf``, with a warning.
        """
        in_use, own = InUse(record_of(self.cloud)), self._field
        operator, values = in_use.operator(by_pixel(self.cloud, operator)), self.values[in_use.whole.used]
        if at is None:
            return in_use.spread_values(own.apply(operator, values, None), own.method)
        return self._at_points(lambda points: own.apply(operator, values, points), at)

    def _at_points(self, function: Callable[[Array], Array], at: ArrayLike) -> Array:
        """Call a function on a user's points, with a warning for those that lie outside."""
        points = as_points(at, "at", self.cloud.dim, empty=True)
        if (far := np.flatnonzero(is_outside(self, points))).size:
            warn(
                f"{len(far)} of the {len(points)} points lie outside the domain, the first at {place(points[far[0]])}. "
                "Their values are extrapolated, and mean little."
            )
        with quietly() if far.size else nullcontext():  # formulas out there are bound to fall short
            return function(points)

    def _worked_out(self, what: str) -> Any:
        if what not in self._found:
            with threads.limit(self._field.method.workers):
                self._found[what] = getattr(self._origin.system(what), what)(self.values[record_of(self.cloud).used])
        return self._found[what]

    def estimate(self) -> Array:
        """The estimated absolute error at each node. The first call warns where it cannot be trusted itself.

        On a resolved problem the largest is within a factor 2 of the true one. It costs about as much as the solve.
        """
        found, record = estimate_of(self), record_of(self.cloud)
        for note in self._found.get("notes", found.notes):
            warn(note)
        self._found["notes"] = []
        errors = np.where(
            is_missing := np.isnan(self.values.reshape(len(record), -1)[:, 0]), np.nan, found.errors.max()
        )  # an unused node is interpolated
        errors[record.used] = found.errors
        if record.unused.size:
            inside = record.unused[~is_missing[record.unused]]
            errors[inside] = found.errors[
                self._field.pool.search().query(record.points[inside], 2 * record.dim)[0]
            ].max(axis=1)
        return errors

    def flux(self, key: str) -> float:
        """The heat that flows in through a group, or through ``"boundary"`` as in the conditions: ∮ n · k grad u.

        All fluxes balance the source. Round an axis it is that of the whole body, with the weight 2πr.
        """
        return self._worked_out("fluxes").through(key)  # type: ignore[no-any-return]

    def _fields(self) -> dict[str, Array]:
        """Return what files and viewers get at the nodes."""
        return {"u": self.values}

    def write(self, path: AnyPath) -> None:
        """Save the cloud, with the values as the point data ``u``, as ``.vtu``, ``.msh`` or ``.csv``.

        Complex values are saved as ``u_real`` and ``u_imag``.
        """
        from ..io.writing import write_cloud

        write_cloud(path, record_of(self.cloud), self._fields() | dict(self._beside))

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        """Draw the solution, or its real part, in 1D to 3D; save to ``path`` if given. Returns the axes."""
        from ..plotting.values import plot_values

        return plot_values(record_of(self.cloud), self.values, path, ax, "u", axis_names(self._field.coordinates))

    def to_pyvista(self) -> Any:
        """The cloud's ``to_pyvista``, with the values as ``u``."""
        from ..plotting.viewer import to_pyvista

        return to_pyvista(record_of(self.cloud), self._fields())


def axis_names(coordinates: str) -> str:
    return "xyz" if coordinates == "cartesian" else "rz"


def solution_of(cloud: NodeCloud, result: Result, kind: type[Solution] = Solution) -> Solution:
    return kind(cloud, *result[:-2], Origin(result.system, cloud), result.newton_steps)


def on_both_sides(u: Solution) -> Solution:
    """Return a solution on the cloud that it was solved on, in which each side of a contact has its own nodes."""
    return getattr(u, "_both_sides", u)


def with_fields(u: Solution, fields: Mapping[str, Array]) -> Solution:
    """The same, which writes these values at the nodes beside its own."""
    return replace(u, _beside=fields)


def is_outside(u: Solution, points: Array) -> Array:
    return outside(InUse(record_of(on_both_sides(u).cloud)).cloud, u._field.pool.search(), points)


def estimate_of(u: Solution) -> Estimate:
    return u._worked_out("estimate")  # type: ignore[no-any-return]


def floats(u: Solution) -> bool:
    """Whether the problem leaves a constant open."""
    return u._floats


def largest_error(u: Solution, truth: Array) -> float:
    """Against values at the nodes in use; up to a constant if the problem leaves that open."""
    return distance(u.values[record_of(u.cloud).used], truth, u._floats)


def singular_places(u: Solution) -> list[dict[str, Any]]:
    u = on_both_sides(u)
    return u._field.singular_places(u.values[record_of(u.cloud).used]) if u.values.ndim == 1 else []


def added_unknowns(u: Solution) -> int:
    """Return how many unknowns the patches of elements have added to those at the nodes."""
    return u._field.added
