"""Solutions of elasticity and of Stokes flow."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import threads
from ..assembly.method import Method
from ..assembly.unused import InUse
from ..basis.data import map_regions
from ..basis.operators import Operator
from ..errors import InputError
from ..io.files import AnyPath
from ..nodes.cloud import Cells, Cloud
from ..pde.mechanics.estimate import estimate
from ..pde.mechanics.forces import find_forces
from ..pde.mechanics.materials import Continuum, Stokes
from ..pde.mechanics.motions import find_freedom
from ..pde.mechanics.planning import VectorProblem
from ..pde.mechanics.solving import solve_system
from ..pde.mechanics.stresses import VectorField, von_mises
from ..pde.mechanics.system import VectorSystem
from ..pde.mechanics.vectors import own_data, quiet, scalar_data
from ..pde.point_sources import PointSource
from ..pde.results.integrals import NoFaces
from ..pde.solve.posedness import require_domain
from ..solvers.plan import Outcome
from ..validation import Array, choices
from .cloud import NodeCloud, as_cloud, record_of
from .images import by_pixel
from .solution import Solution, axis_names


def padded(vectors: Array) -> Array:
    """Give some vectors three components, as viewers want."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def with_cells(cloud: NodeCloud) -> Cloud:
    """Return the record of a cloud with cells, which keep a picture's holes when its nodes move."""
    record = record_of(cloud)
    return record if record.cells else replace(record, cells=[Cells(*own) for own in cloud.cells.items()])


@dataclass(frozen=True, eq=False, repr=False)
class VectorSolution(Solution):
    """What ``solve`` returns for ``Elasticity`` and ``Stokes``. Its ``values`` are (N, d), and a call gives (M, d)."""

    _vectors: Any = None
    _forces: Any = None
    _is_flow: bool = False
    _estimate: Callable[[], Any] | None = None

    def __repr__(self) -> str:
        largest = np.nanmax(np.linalg.norm(self.values, axis=1))
        return f"<Solution: {len(self.cloud)} nodes, |u| up to {largest:.6g}, residual {self.residual:.1e}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_estimate": None}

    def _at_nodes(self, values: Array) -> Array:
        """Spread values at the nodes in use over all nodes."""
        flat = InUse(record_of(self.cloud)).spread_values(values.reshape(len(values), -1), self._field.method)
        return flat.reshape(-1, *values.shape[1:])

    def _evaluated(self, function: Callable[[Array | None], Array], at: ArrayLike | None) -> Array:
        with threads.limit(self._field.method.workers):
            return self._at_nodes(function(None)) if at is None else self._at_points(function, at)

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        """The (M, d) values of a scalar operator on each component, at (M, d) points; by default at the nodes."""
        operator = InUse(record_of(self.cloud)).operator(by_pixel(self.cloud, operator))
        return self._evaluated(partial(self._vectors.apply, operator), at)

    def stress(self, points: ArrayLike | None = None) -> Array:
        """The (M, 3, 3) stress at (M, d) points; by default at the nodes. On an interface it is that of one side.

        In 2D the third axis is normal to the plane, and round an axis it is the hoop direction.
        """
        if points is not None:
            return self._evaluated(self._vectors.stress, points)
        if "stress" not in self._found:
            self._found["stress"] = self._evaluated(self._vectors.stress, None)
        return np.array(self._found["stress"])

    def von_mises(self, points: ArrayLike | None = None) -> Array:
        """The (M,) equivalent stress of von Mises, at (M, d) points; by default at the nodes."""
        return von_mises(self.stress(points))

    @property
    def pressure(self) -> Array:
        """The (N,) pressure at the nodes: minus the mean of the three normal stresses."""
        return np.asarray(-np.einsum("iaa->i", self.stress()) / 3)

    def _worked_out(self, what: str) -> Any:
        if what not in self._found:
            if self._estimate is None:
                raise InputError(
                    "This solution has no estimate: it is a mode, or was pickled. Ask before you pickle it."
                )
            with threads.limit(self._field.method.workers):
                self._found[what] = self._estimate()
        return self._found[what]

    def flux(self, key: str) -> Array:  # type: ignore[override]
        """The force that acts on the body through a group, or through ``"boundary"`` as in the conditions: ∮ σ n.

        All forces balance the body force. Round an axis it is that on the whole body, whose radial part is 0.
        """
        if not isinstance(key, str) or key not in [*self.cloud.groups, "boundary"]:
            raise InputError(f"The cloud has no group {key!r}. {choices(key, [*self.cloud.groups, 'boundary'])}")
        if key not in self._forces:
            raise NoFaces(
                f"Group {key!r} is periodic, or has neither a face of the boundary nor a restraint, so it has no force."
            )
        return np.array(self._forces[key])

    def _fields(self) -> dict[str, Array]:
        """Return the vector ``u``, the tensor ``stress``, the ``pressure``, and a solid's ``von_mises``."""
        found = {"u": padded(self.values), "stress": self.stress().reshape(-1, 9), "pressure": self.pressure}
        return found if self._is_flow else found | {"von_mises": self.von_mises()}

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        """Draw the deformed body coloured by its stress, or a flow's speed and streamlines. Returns the axes."""
        from ..plotting.vectors import plot_deformed, plot_flow

        cloud, names = with_cells(self.cloud), axis_names(self._field.coordinates)
        if self._is_flow:
            return plot_flow(cloud, self.values, path, ax, names)
        return plot_deformed(cloud, self.values, self.von_mises(), path, ax, names)


def vector_problem(
    cloud: NodeCloud,
    operator: Continuum,
    source: Any,
    conditions: Any,
    method: Method,
    tol: float,
    coordinates: str,
    density: Any = 1.0,
) -> VectorProblem:
    """Check a user's problem. A solution among its properties becomes an array or a function."""
    if record_of(cloud).is_part:
        raise InputError(f"{type(operator).__name__} takes no Part of a cloud. Pass each rank the whole cloud.")
    require_domain(record_of(cloud))
    if isinstance(source, PointSource):
        raise InputError(
            f"{type(operator).__name__} takes no PointSource. Spread the force over a small face, as a Traction."
        )

    def plain(data: Any) -> Any:
        if isinstance(data, Solution):
            return data.values if data.cloud is cloud else quiet(data)
        return by_pixel(cloud, data)

    own = copy.copy(operator)
    vars(own).update(
        _properties={name: map_regions(data, plain) for name, data in vars(operator)["_properties"].items()}
    )
    density = map_regions(by_pixel(cloud, density), scalar_data("The capacity"))
    return VectorProblem(
        as_cloud(cloud), own, own_data(source), own_data(conditions), method, tol, coordinates, density
    )


def vector_solution(
    cloud: NodeCloud,
    system: VectorSystem,
    values: Array,
    outcome: Outcome,
    loads: Array | float = 0.0,
    kind: type[VectorSolution] = VectorSolution,
) -> VectorSolution:
    """Return the solution with some displacements and pressures. Further ``loads`` may act, such as a mode's
    inertia."""
    field, in_use = VectorField.of(system, values), InUse(record_of(cloud))
    nonzeros = float(system.team.total(np.diff(system.matrix.indptr)).mean())
    figures = outcome.residual, outcome.iterations, outcome.solver, nonzeros
    return kind(
        cloud,
        in_use.spread_values(field.values, system.problem.method),
        *figures,
        False,
        field.components[0],
        None,  # type: ignore[arg-type]
        _vectors=field,
        _forces=find_forces(system, values, loads),
        _is_flow=isinstance(system.problem.operator, Stokes),
    )


def solve_vectors(
    cloud: NodeCloud, problem: VectorProblem, solver: str, kind: type[VectorSolution] = VectorSolution
) -> VectorSolution:
    with problem.team.at_work(problem.method.workers):
        system = VectorSystem(problem)
        outcome = solve_system(system, find_freedom(system), solver)
        u = vector_solution(cloud, system, system.given + system.to_all @ outcome.x, outcome, kind=kind)
    return replace(u, _estimate=partial(estimate, problem, vars(u)["_vectors"].values, solver, len(outcome.x)))
