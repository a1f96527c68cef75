"""The command ``rbffd solve``."""

import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import rbffd

from ..api.accuracy import listening, progress_line, refuser
from ..api.cloud import NodeCloud, record_of
from ..api.solution import Solution, added_unknowns, largest_error, singular_places, with_fields
from ..assembly.unused import InUse
from ..basis.data import map_arrays
from ..errors import InputError, RbffdError, warn
from ..io.files import check_target
from ..io.writing import CLOUD_FORMATS
from ..validation import Array, place
from . import readings
from .options import check_outputs, require_one_rank, scheme_keywords, set_data
from .problems import Job, Reading, is_problem_file, load_problem, scheme_options
from .tables import Table
from .terminal import launched, report, say


def _in_step(file: Path, solver: str | None) -> Callable[[], Any]:
    """The guard that makes an error on one rank an error on all, if the problem is for PETSc."""
    if solver is None and is_problem_file(file):
        solver = scheme_options(Table.read(file))["solver"]
    if solver != "petsc":
        require_one_rank()
        return contextlib.nullcontext
    from ..ranks import together

    return together


def _truth(job: Job, cloud: NodeCloud) -> Array | None:
    return None if job.exact is None else InUse(record_of(cloud)).sample(job.exact_on(cloud), "exact")


def _estimate(u: Solution) -> Array | None:
    """A solution is worth having without one."""
    try:
        return u.estimate()
    except RbffdError as error:
        warn(f"The error could not be estimated. {error}")
        return None


def _readings(u: Solution, job: Job, as_json: bool) -> dict[str, Any]:
    """The groups, the points, and the line unless that goes to a file: for people, one to a row."""
    groups, points = readings.group_figures(u, job.conditions, job.coordinates), job.points
    at_points = readings.listed(points, readings.values_on(u, points)) if len(points) else []
    if outside := [own["point"] for own in at_points if own["u"] is None]:
        warn(f"{len(outside)} of the points lie outside the domain, the first at {place(outside[0])}.")
    line = job.line if job.line is not None and (as_json or job.line.file is None) else None
    on_line = [] if line is None else readings.listed(line.points, readings.values_on(u, line.points))
    if as_json:
        return {"groups": groups} | {key: own for key, own in (("points", at_points), ("line", on_line)) if own}
    rows: dict[str, Any] = {
        f"group {name}": ", ".join(f"{key} {value:.7g}" for key, value in own.items() if value is not None)
        for name, own in groups.items()
    }
    for own in at_points + on_line:
        rows[f"u{place(own['point'])}"] = "outside" if own["u"] is None else f"{own['u']:.8g}"
    return rows


def _write(u: Solution, job: Job, together: Callable[[], Any]) -> list[str]:
    """The names of the files."""
    for path in job.outputs:
        with contextlib.nullcontext() if path.suffix.lower() == ".pvtu" else together():
            u.write(path)
    line_file = None if job.line is None else job.line.file
    with together():
        if job.plot is not None:
            u.plot(job.plot)
        if job.line is not None and line_file is not None and launched()[0] == 0:
            readings.write_line(line_file, job.line.points, readings.values_on(u, job.line.points))
    return [str(path) for path in (*job.outputs, job.plot, line_file) if path]


def solve(
    file: Path,
    source: str | None,
    dirichlet: str | None,
    exact: str | None,
    solver: str | None,
    accuracy: float | None,
    estimate: bool,
    gradient: bool,
    outputs: Sequence[Path],
    plot: Path | None,
    reading: Reading,
    as_json: bool,
    **scheme: Any,
) -> None:
    together = _in_step(file, solver)
    formats = CLOUD_FORMATS + (".pvtu",) * (together is not contextlib.nullcontext)
    with together():
        check_outputs([file], outputs, formats, plot)
        job = load_problem(file, reading, has_accuracy=accuracy is not None)
        set_data(job, source, dirichlet, exact)
        job.outputs, job.plot = list(outputs or job.outputs), plot or job.plot
        check_outputs(job.inputs, job.outputs, formats, job.plot)
        if job.line is not None and job.line.file is not None:
            check_target(job.line.file, [".csv"], job.inputs)
            if job.line.file.resolve() in [path.resolve() for path in job.outputs]:
                raise InputError(f"{job.line.file} is named for both the solution and the line. Give each its own.")
        given: dict[str, Any] = {"solver": solver, "accuracy": accuracy}
        options = job.options | scheme_keywords(**scheme) | {key: own for key, own in given.items() if own is not None}
        if options.get("accuracy") is not None:
            map_arrays(job.exact, refuser("exact"))
        _truth(job, job.cloud)  # so that a fault in it shows before the work
    start = time.perf_counter()
    with listening(lambda *step: say(progress_line(*step), err=True)):
        u = rbffd.solve(job.cloud, job.operator, job.source, job.conditions, coordinates=job.coordinates, **options)
    places, truth = singular_places(u), _truth(job, u.cloud)
    figures = {
        "nodes": len(u.cloud),
        "nonzeros": u.nonzeros,
        "singular_places" if as_json else "singular places": places if as_json else len(places),
        "added_unknowns" if as_json else "added unknowns": added_unknowns(u),
        "solver": u.solver,
        "iterations": u.iterations,
        "residual": u.residual,
        "time": time.perf_counter() - start,
        "minimum": float(np.nanmin(u.values)),
        "maximum": float(np.nanmax(u.values)),
        "error": None if truth is None else largest_error(u, truth),
        "estimate": None,
    }
    fields = {}
    if estimate and (errors := _estimate(u)) is not None:
        fields["estimate"] = errors
        figures |= readings.estimate_figures(u, errors, as_json)
    if (gradient or job.gradient) and job.outputs:
        fields["gradient"] = readings.gradient_field(u)
    elif gradient:
        warn("--gradient has no file to go to. Add one, as with --output u.vtu.")
    figures |= _readings(u, job, as_json)
    report(figures | {"written": _write(with_fields(u, fields), job, together) or None}, as_json)
