"""Problems in time."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import threads
from ..assembly.method import DEFAULT_DEGREE, Method
from ..basis.data import RegionData, map_arrays, own_copy
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError
from ..io.files import AnyPath, as_path
from ..io.series import Rows, series_files, write_index
from ..neighbors.sets import InfluenceSet
from ..pde import transient
from ..pde.conditions import Conditions
from ..pde.point_sources import PointSource
from ..pde.transient.snapshot import Snapshot
from ..pde.transient.stepping import Frame
from ..pde.transient.storage import plain_capacity
from ..solvers.plan import check_solver
from ..validation import Array, as_floats, as_positive
from .backends import Backend, plain_start
from .cloud import NodeCloud, record_of
from .contacts import Cut
from .solution import Solution, axis_names
from .states import States

MAX_VALUES = 1_000_000_000
"""The most values, times by nodes, that a series holds in memory."""

_TOLERANCES = 1e-12, 0.1
"""Below the first, rounding would rule the steps."""


class Series(States):
    """What ``evolve`` returns. ``series[i]`` is the ``Solution`` at ``times[i]``.

    Attributes
    ----------
    times, values
        The T times that were asked for, and the (T, N) values at the nodes.
    steps
        How many steps the integrator took. They are independent of the times.
    """

    times: Array
    steps: int

    def __repr__(self) -> str:
        return f"<Series: {len(self)} times from {self.times[0]:g} to {self.times[-1]:g}, {len(self.cloud)} nodes>"

    def write(self, path: AnyPath) -> None:
        """Save a ``.pvd`` file that ParaView plays, with one ``.vtu`` for each time beside it; or a ``.gif``."""
        if as_path(path).suffix.lower() == ".gif":
            return self.animate(path)
        index, files = _files(path, self.cloud, len(self))
        for u, file in zip(self, files, strict=True):
            u.write(file)
        if self._speaks:
            write_index(index, self.times.tolist(), files)

    def _colours(self) -> Any:
        from ..plotting.values import Colours

        if self._record.is_part:
            raise InputError("No rank holds this whole series, so none can draw it. Write it as .pvd, for ParaView.")
        return Colours(min(map(np.nanmin, self._all)), max(map(np.nanmax, self._all)))

    def animate(self, path: AnyPath) -> None:
        """Save an animation as a ``.gif``, with one scale of colours. It shows up to 120 of the times."""
        from ..plotting.panels import animate

        if self._speaks:
            animate(self._record, self._all, self.times, path, axis_names(self._coordinates), self._colours())

    def plot(self, path: AnyPath | None = None) -> Any:
        """Draw up to six of the times side by side, and return the figure. A ``.gif`` gets the animation instead."""
        from ..plotting.panels import evenly, plot_panels

        if path is not None and as_path(path).suffix.lower() == ".gif":
            return self.animate(path)
        shown, names = evenly(len(self), 6), axis_names(self._coordinates)
        rows, titles = [self._all[number] for number in shown], [f"t = {t:.4g}" for t in self.times[shown]]
        return plot_panels(self._record, rows, titles, path, names, self._colours()) if self._speaks else None


def _files(path: AnyPath, cloud: NodeCloud, count: int) -> tuple[Path, list[Path]]:
    record = record_of(cloud)
    return series_files(path, count, ".pvtu" if record.is_part else ".vtu", [record.source])


def _as_times(times: ArrayLike, start_time: float) -> tuple[Array, float]:
    given, start = np.atleast_1d(as_floats(times, "times")).copy(), as_floats(start_time, "start_time")
    if given.ndim != 1 or not given.size or not np.isfinite(given).all() or start.ndim or not np.isfinite(start):
        raise InputError(
            f"times must be a list of finite numbers, and start_time one; but times has shape {given.shape}."
        )
    if (falling := np.flatnonzero(np.diff(given) <= 0)).size:
        raise InputError(f"times must rise, but {given[falling[0] + 1]:g} follows {given[falling[0]]:g}.")
    if given[0] < start:
        raise InputError(f"The time {given[0]:g} is before the start, which is at {start:g}. Give another start_time.")
    return given, float(start)


def _reporter(shows: bool) -> Callable[[int, float, float], None]:
    def report(number: int, t: float, length: float) -> None:
        if shows:
            print(f"Step {number:>4}: t = {t:<12.6g} after a step of {length:.2g}", file=sys.stderr, flush=True)

    return report


def evolve(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData | PointSource,
    conditions: Conditions,
    start: RegionData | Solution,
    times: ArrayLike,
    *,
    capacity: RegionData = 1,
    tolerance: float = 1e-5,
    start_time: float = 0.0,
    output: AnyPath | None = None,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = DEFAULT_DEGREE,
    solver: str = "auto",
    workers: int | None = None,
    progress: bool = False,
) -> Series:
    """Solve capacity u_t + operator(u) = source, from a start.

    The source, the boundary data and the coefficients may be ``Depends`` on t, and on u as in ``solve``. The other
    arguments are those of ``solve``.

    Parameters
    ----------
    start
        u at the ``start_time``, as data or as a solution. It need not meet the conditions.
    times
        The rising times at which u is wanted. The integrator chooses its own steps.
    capacity
        It is positive, and may go by region, or be a ``Depends`` on u.
    tolerance
        The error that a step may have, as a share of the range that u has had so far.
    output
        A ``.pvd`` file, to which each time is written as soon as it is reached. The values are then kept on disk
        instead of in memory.

    Examples
    --------
    >>> import rbffd
    >>> rod = rbffd.grid(rbffd.geometry.Box([0], [np.pi]), 0.1)
    >>> series = evolve(rod, -rbffd.Laplacian(), 0, rbffd.Dirichlet(0), lambda x: np.sin(x[:, 0]), [0, 1, 2])
    >>> series[1]([[np.pi / 2]]).round(4)
    array([0.3679])
    """
    check_solver(solver, 1e-12)
    if not _TOLERANCES[0] <= as_positive(tolerance, "tolerance") <= _TOLERANCES[1]:
        raise InputError(
            f"tolerance is a share of the range, from {_TOLERANCES[0]:g} to {_TOLERANCES[1]:g}, not {tolerance!r}."
        )
    (times, first), method = _as_times(times, start_time), Method(neighbors, kernel, degree, workers)
    cut = Cut.of(cloud, conditions, solver)
    cloud, equation = cut.cloud, cut.equation(operator, source, conditions)
    data = plain_start(cut.data(start), cloud), map_arrays(cut.data(plain_capacity(capacity)), own_copy)
    with threads.limit(workers):
        backend = Backend.of(solver, cloud, (*equation, method, 1e-12, coordinates), *data)
        if output is None and len(times) * len(cloud) > MAX_VALUES:
            raise InputError(
                f"{len(times):,} times on {len(cloud):,} nodes are more than the {MAX_VALUES:,} values that a "
                "series holds in memory. Ask for fewer times, or give an output."
            )
        files = None if output is None else _files(output, cloud, len(times))
        report = _reporter(progress and backend.speaks)
        (start, capacity), all_times = backend.data, np.union1d(first, times)
        evolution = transient.evolve(backend.problem, start, capacity, all_times, tolerance, backend.create, report)
        return _collect(cut, backend, evolution, times, files)


def _collect(
    cut: Cut,
    backend: Backend,
    evolution: transient.Evolution,
    times: Array,
    files: tuple[Path, list[Path]] | None,
) -> Series:
    """Run through the frames, and keep those at some times. With ``files``, each is written at once."""
    system, equations, storage, stepper, frames = evolution
    count, size = len(equations.plan.geometry.cloud), len(equations.plan.unknowns.nodes)
    stores = [Rows(len(times), width, files and files[0].parent) for width in (len(cut.cloud), size, size)]

    def states(nodal: Array, frame: Callable[[int], Frame]) -> Series:
        figures = stepper.latest.residual, stepper.iterations, stepper.latest.solver
        return Series(
            cut, nodal, lambda number: Snapshot(system, equations, storage, frame(number)), figures, backend.kind
        )

    written = 0
    try:
        with system.space.collectively():
            for frame in (own for own in frames if own.t >= times[0]):
                nodal = system.space.as_given(frame.values[:count])
                for store, row in zip(stores, (nodal, frame.values, frame.rates), strict=True):
                    store.add(row)
                if files is not None:
                    states(nodal[None], lambda _: frame)[0].write(files[1][written])  # noqa: B023
                    written += 1
    finally:  # what was written before a failure can still be played
        if files is not None and written and backend.speaks:
            write_index(files[0], times[:written].tolist(), files[1][:written])
    nodal, values, rates = (store.array() for store in stores)
    series = states(nodal, lambda number: Frame(float(times[number]), values[number], rates[number]))
    series.times, series.steps = times, stepper.steps
    stepper.release()
    return series
