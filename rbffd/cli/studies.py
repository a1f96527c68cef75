"""What ``rbffd solve`` does with each kind of problem: a steady one, one in time, and one for modes."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import rbffd

from ..api.accuracy import listening, progress_line, refuser
from ..api.cloud import NodeCloud, record_of
from ..api.solution import Solution, added_unknowns, largest_error, on_both_sides, singular_places, with_fields
from ..assembly.unused import InUse
from ..basis.data import in_all_regions, is_number, map_arrays, map_regions
from ..basis.depends import Depends, fixed
from ..errors import InputError, RbffdError, warn
from ..pde.by_region import at_nodes
from ..validation import Array, place
from . import mechanics, readings
from .problems import Job
from .terminal import launched, say


class Request(NamedTuple):
    """A ``job`` with the ``options`` for its call. ``together`` makes an error on one rank an error on all."""

    job: Job
    options: dict[str, Any]
    estimate: bool
    as_json: bool
    together: Callable[[], Any]


def truth(job: Job, cloud: NodeCloud, t: float | None = None) -> Array | None:
    """Return the exact solution at the nodes in use, if the job has one."""
    if (exact := map_regions(job.exact, lambda own: fixed(own, t))) is None:
        return None
    if any(isinstance(own, Depends) for own in in_all_regions(exact)):
        raise InputError("exact cannot depend on u, nor on t unless the problem has a [time] section.")
    record = record_of(cloud)
    return InUse(record).sample(at_nodes(record, exact, "exact") if isinstance(exact, dict) else exact, "exact")


def _estimate(u: Solution) -> Array | None:
    """A solution is worth having without one."""
    try:
        return u.estimate()
    except RbffdError as error:
        warn(f"The error could not be estimated. {error}")
        return None


def _readings(u: Solution, job: Job, as_json: bool) -> dict[str, Any]:
    """The groups, the points, and the line unless that goes to a file: for people, one to a row."""
    groups, points = readings.group_figures(on_both_sides(u), job.conditions, job.coordinates), job.points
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


def _figures(u: Solution, as_json: bool, seconds: float) -> dict[str, Any]:
    """The figures of the discretization and of its solver."""
    places = singular_places(u)
    return {
        "nodes": len(u.cloud),
        "nonzeros": u.nonzeros,
        "singular_places" if as_json else "singular places": places if as_json else len(places),
        "added_unknowns" if as_json else "added unknowns": added_unknowns(u),
        "solver": u.solver,
        "iterations": u.iterations,
        "residual": u.residual,
        "time": seconds,
    }


def _extremes(u: Solution, exact: Array | None) -> dict[str, Any]:
    """Of a complex solution, the extremes are those of its modulus."""
    values = np.abs(u.values) if np.iscomplexobj(u.values) else u.values
    error = None if exact is None else largest_error(u, exact)
    return {"minimum": float(np.nanmin(values)), "maximum": float(np.nanmax(values)), "error": error, "estimate": None}


def _write(request: Request, whole: Any, u: Solution, fields: dict[str, Array]) -> dict[str, Any]:
    """Write the files. ``whole`` is the solution, the series or the modes; a file for one state gets ``u``."""
    job, together, u = request.job, request.together, on_both_sides(u)
    if job.gradient and job.outputs:
        fields = fields | {"gradient": readings.gradient_field(u)}
    for path in job.outputs:
        with nullcontext() if path.suffix.lower() == ".pvtu" else together():
            (whole if job.modes is not None or path.suffix.lower() == ".pvd" else with_fields(u, fields)).write(path)
    line_file = None if job.line is None else job.line.file
    with together():
        if job.plot is not None:
            whole.plot(job.plot)
        if job.line is not None and line_file is not None and launched()[0] == 0:
            readings.write_line(line_file, job.line.points, readings.values_on(u, job.line.points))
    return {"written": [str(path) for path in (*job.outputs, job.plot, line_file) if path] or None}


def _without(options: dict[str, Any], section: str) -> dict[str, Any]:
    """Return the options that ``evolve`` and ``eigenmodes`` take."""
    if options.get("accuracy") is not None:
        raise InputError(
            f"An accuracy serves only a steady problem, and this one has a [{section}] section. Give finer nodes."
        )
    return {key: own for key, own in options.items() if key not in ("accuracy", "tol") and own is not None}


def steady(request: Request) -> dict[str, Any]:
    job, options, estimate, as_json, together = request
    with together():
        if options.get("accuracy") is not None:
            map_arrays(job.exact, refuser("exact"))
        truth(job, job.cloud)  # so that a fault in it shows before the work
    began, equation = time.perf_counter(), (job.cloud, job.operator, job.source, job.conditions)
    with listening(lambda *step: say(progress_line(*step), err=True)):
        u = rbffd.solve(*equation, start=job.start, coordinates=job.coordinates, **options)
    figures, fields = _figures(u, as_json, time.perf_counter() - began), {}
    figures |= ({"newton_steps": u.newton_steps} if u.newton_steps else {}) | _extremes(u, truth(job, u.cloud))
    if estimate and (errors := _estimate(on_both_sides(u))) is not None:
        fields["estimate"] = errors
        figures |= readings.estimate_figures(on_both_sides(u), errors, as_json)
    return figures | _readings(u, job, as_json) | _write(request, u, u, fields)


def for_vectors(request: Request) -> dict[str, Any]:
    """The figures of elasticity or of Stokes flow."""
    job, options, estimate, as_json, _ = request
    if job.line is not None or job.gradient or job.exact is not None:
        raise InputError("Elasticity and Stokes flow take no line, gradient or exact solution. Give points instead.")
    began, equation = time.perf_counter(), (job.cloud, job.operator, job.source, job.conditions)
    with listening(lambda *step: say(progress_line(*step), err=True)):
        u: Any = rbffd.solve(*equation, coordinates=job.coordinates, **options)
    figures, fields = _figures(u, as_json, time.perf_counter() - began) | mechanics.extremes(u), {}
    if estimate and (errors := _estimate(u)) is not None:
        fields["estimate"] = errors
        figures |= readings.estimate_figures(u, errors, as_json)
    groups, points = mechanics.forces(u), mechanics.at_points(u, job.points) if len(job.points) else []
    if as_json:
        figures |= {"groups": groups} | ({"points": points} if points else {})
    else:
        figures |= {f"force on {name}": place(own["force"]) for name, own in groups.items()}
        figures |= {f"u{place(own['point'])}": f"{place(own['u'])}, von Mises {own['von_mises']:.7g}" for own in points}
    return figures | _write(request, u, u, fields)


def in_time(request: Request) -> dict[str, Any]:
    """The figures are those of the last time, and the points have a history too."""
    job, options, _, as_json, together = request
    assert job.time is not None
    with together():
        exact, options = truth(job, job.cloud, np.max(job.time["times"], initial=-np.inf)), _without(options, "time")
    played = next((path for path in job.outputs if path.suffix.lower() == ".pvd"), None)
    began, equation = time.perf_counter(), (job.cloud, job.operator, job.source, job.conditions, job.start)
    keywords: dict[str, Any] = (
        job.time | options | {"capacity": job.capacity, "output": played, "coordinates": job.coordinates}
    )
    series = rbffd.evolve(*equation, keywords.pop("times"), **keywords)
    figures = _figures(u := series[-1], as_json, time.perf_counter() - began)
    figures |= (
        {"time_steps": series.steps, "t": float(series.times[-1])} | _extremes(u, exact) | _readings(u, job, as_json)
    )
    if len(job.points):
        rows = [
            [own["u"] for own in readings.listed(job.points, readings.values_on(state, job.points))] for state in series
        ]
        history = list(zip(series.times.tolist(), rows, strict=True))
        as_text = {
            f"points at t = {t:.8g}": ", ".join("outside" if v is None else f"{v:.8g}" for v in row)
            for t, row in history
        }
        figures |= {"history": [{"t": t, "u": row} for t, row in history]} if as_json else as_text
    rest = request._replace(job=replace(job, outputs=[path for path in job.outputs if path is not played]))
    written = [str(played)] * (played is not None) + (_write(rest, series, u, {})["written"] or [])
    return figures | {"written": written or None}


def for_modes(request: Request) -> dict[str, Any]:
    job, options, _, as_json, _ = request
    assert job.modes is not None
    if not all(is_number(own) and own == 0 for own in in_all_regions(job.source)):
        raise InputError("A problem for modes has no source. Remove it, or set it to 0.")
    if job.gradient or job.line is not None or len(job.points) or job.exact is not None:
        raise InputError("A problem for modes takes no exact, gradient, points or line. Write the modes to a file.")
    began, keywords = time.perf_counter(), job.modes | _without(options, "modes")
    modes = rbffd.eigenmodes(
        job.cloud, job.operator, job.conditions, capacity=job.capacity, coordinates=job.coordinates, **keywords
    )
    figures, eigenvalues = _figures(modes[0], as_json, time.perf_counter() - began), modes.eigenvalues.tolist()
    figures |= (
        {"eigenvalues": eigenvalues}
        if as_json
        else {f"eigenvalue {i}": f"{own:.8g}" for i, own in enumerate(eigenvalues)}
    )
    return figures | _write(request, modes, modes[0], {})
