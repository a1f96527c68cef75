"""The modes of vibration of an elastic body."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import AnyPath
from ..pde.mechanics.planning import VectorProblem
from ..pde.mechanics.system import VectorSystem
from ..pde.mechanics.vibrations import find_vibrations
from .cloud import NodeCloud, record_of
from .mechanics import VectorSolution, padded, vector_solution, with_cells
from .modes import Modes
from .solution import axis_names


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
