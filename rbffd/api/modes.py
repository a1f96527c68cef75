"""Eigenvalue problems."""

from typing import Any

import numpy as np

from .. import threads
from ..assembly.method import DEFAULT_DEGREE, Method
from ..basis.data import RegionData, in_all_regions, map_arrays, own_copy
from ..basis.depends import Depends
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError
from ..io.files import AnyPath
from ..neighbors.sets import InfluenceSet
from ..pde.conditions import Conditions
from ..pde.laws.split import require_no_laws
from ..pde.mechanics.materials import Continuum
from ..pde.mechanics.planning import VectorProblem
from ..pde.mechanics.system import VectorSystem
from ..pde.mechanics.vibrations import find_vibrations
from ..pde.modes import find_modes
from ..pde.transient.snapshot import Snapshot
from ..pde.transient.stepping import Frame
from ..pde.transient.storage import plain_capacity
from ..solvers.plan import check_solver
from ..validation import Array, as_floats, as_integer
from .backends import Backend
from .cloud import NodeCloud, record_of
from .contacts import Cut
from .mechanics import VectorSolution, padded, vector_problem, vector_solution, with_cells
from .solution import Solution, axis_names
from .states import States

MAX_MODES = 1000


class Modes(States):
    """What ``eigenmodes`` returns. ``modes[i]`` is the ``Solution`` that has the eigenvalue ``eigenvalues[i]``.

    Attributes
    ----------
    eigenvalues, values
        The K eigenvalues in ascending order, and the (K, N) values of their modes at the nodes.
    """

    eigenvalues: Array

    def __repr__(self) -> str:
        return f"<Modes: {len(self)} with eigenvalues from {self.eigenvalues[0]:.6g} to {self.eigenvalues[-1]:.6g}>"

    def write(self, path: AnyPath) -> None:
        """Save the cloud, with the modes as the point data ``mode_0``, ``mode_1`` and so on."""
        from ..io.writing import write_cloud

        write_cloud(path, self._record, {f"mode_{number}": own for number, own in enumerate(self._all)})

    def _titles(self) -> list[str]:
        shown = self.eigenvalues * (np.abs(self.eigenvalues) > 1e-9 * np.abs(self.eigenvalues).max())
        return [f"λ = {own + 0:.6g}" for own in shown]

    def plot(self, path: AnyPath | None = None) -> Any:
        """Draw up to the first twelve modes side by side, each scaled to a peak of 1. Returns the figure."""
        from ..plotting.panels import MOST_PANELS, plot_panels
        from ..plotting.values import Colours

        rows = [own.real / np.nanmax(np.abs(own)) for own in self._all[:MOST_PANELS]]
        titles, names = self._titles()[:MOST_PANELS], axis_names(self._coordinates)
        return plot_panels(self._record, rows, titles, path, names, Colours(-1, 1, "RdBu_r"))


class Vibrations(Modes):
    """What ``eigenmodes`` returns for a vector problem. Its ``values`` are (K, N, d), and an eigenvalue is ω²."""

    def __init__(self, cloud: NodeCloud, problem: VectorProblem, count: int, near: float | None, solver: str) -> None:
        factor, system = -vars(problem.operator)["_factor"], VectorSystem(problem)
        if factor < 0:
            raise InputError(f"With {problem.operator}, all eigenvalues would be negative. Write it with a minus sign.")
        eigenvalues, modes, outcome = find_vibrations(system, count, near and near / factor, solver)
        inertias = (
            value * (system.mass @ own[: system.mass.shape[0]]) for value, own in zip(eigenvalues, modes, strict=True)
        )
        self._modes = [
            vector_solution(cloud, system, own, outcome, loads) for own, loads in zip(modes, inertias, strict=True)
        ]
        self.cloud, self.eigenvalues, self._coordinates = cloud, factor * eigenvalues, problem.coordinates
        self.values = np.array([own.values for own in self._modes])

    def __getitem__(self, index: int) -> VectorSolution:
        return self._modes[index]

    def write(self, path: AnyPath) -> None:
        """Save the cloud, with the modes as the vectors ``mode_0``, ``mode_1`` and so on."""
        from ..io.writing import write_cloud

        write_cloud(
            path, record_of(self.cloud), {f"mode_{number}": padded(own) for number, own in enumerate(self.values)}
        )

    def plot(self, path: AnyPath | None = None) -> Any:
        """Draw the shapes of up to the first twelve modes, coloured by their amplitude. Returns the figure."""
        from ..plotting.panels import MOST_PANELS, plot_panels
        from ..plotting.values import Colours
        from ..plotting.vectors import deformed, magnification

        cloud, modes = with_cells(self.cloud), self.values[:MOST_PANELS]
        shapes, lengths = (
            [deformed(cloud, magnification(cloud, own) * own) for own in modes],
            np.linalg.norm(modes, axis=2),
        )
        rows = list(lengths / np.nanmax(lengths, axis=1, keepdims=True))
        return plot_panels(
            cloud, rows, self._titles()[:MOST_PANELS], path, axis_names(self._coordinates), Colours(0, 1), shapes
        )


def eigenmodes(
    cloud: NodeCloud,
    operator: Operator | Continuum,
    conditions: Conditions,
    *,
    count: int = 6,
    near: float | None = None,
    capacity: RegionData = 1,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = DEFAULT_DEGREE,
    solver: str = "auto",
    workers: int | None = None,
    progress: bool = False,
) -> Modes:
    """Solve operator(u) = λ capacity u, with conditions whose data are 0.

    Without convection, the eigenvalues and the modes are real, and ∫ capacity u v is 1 for a mode with itself and 0 for
    two different ones. The other arguments are those of ``solve``.

    Parameters
    ----------
    count, near
        So many modes are found: the lowest, or those whose eigenvalues are nearest to a number.
    capacity
        It is positive, and may go by region. With ``Elasticity`` it is the density, and an eigenvalue is ω².

    Examples
    --------
    >>> import rbffd
    >>> string = rbffd.grid(rbffd.geometry.Box([0], [np.pi]), 0.05)
    >>> eigenmodes(string, -rbffd.Laplacian(), rbffd.Dirichlet(0), count=3).eigenvalues.round(3)
    array([1., 4., 9.])
    """
    check_solver(solver, 1e-12)
    if solver == "petsc":
        raise InputError(
            "eigenmodes works in one process. For SLEPc, take the matrices of rbffd.distributed.discretize."
        )
    if as_integer(count, "count", 1) > MAX_MODES:
        raise InputError(f"count is at most {MAX_MODES:,}, not {count:,}. For higher modes, give near.")
    if near is not None and ((given := as_floats(near, "near")).ndim or not np.isfinite(given)):
        raise InputError(f"near must be one finite number, not {near!r}.")
    capacity = plain_capacity(capacity)
    if any(isinstance(own, Depends) for own in in_all_regions(capacity)):
        raise InputError(
            "eigenmodes takes no capacity that depends on u. Give a number, an array or a function of the points."
        )
    method = Method(neighbors, kernel, degree, workers, progress)
    with threads.limit(workers):
        if isinstance(operator, Continuum):
            return Vibrations(
                cloud,
                vector_problem(cloud, operator, 0.0, conditions, method, 1e-12, coordinates, capacity),
                count,
                near,
                solver,
            )
        cut = Cut.of(cloud, conditions, solver)
        problem, _, create, *_ = Backend.of(
            solver, cut.cloud, (*cut.equation(operator, 0.0, conditions), method, 1e-12, coordinates)
        )
        require_no_laws(problem, "eigenmodes")
        system, equations, storage, eigenvalues, values, outcome = find_modes(
            problem, map_arrays(cut.data(capacity), own_copy), count, near, create
        )

        def snapshot(number: int) -> Snapshot:  # a mode decays at the rate of its eigenvalue
            return Snapshot(
                system, equations, storage, Frame(0.0, values[number], -eigenvalues[number] * values[number])
            )

        nodal = system.space.as_given(values[:, : len(equations.plan.geometry.cloud)].T).T
        modes = Modes(cut, nodal, snapshot, (outcome.residual, outcome.iterations, outcome.solver), Solution)
    modes.eigenvalues = eigenvalues
    return modes
