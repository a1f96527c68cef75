"""What the commands do."""

import contextlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rbffd

from ..api.cloud import record_of
from ..api.solution import largest_error, singular_places
from ..assembly.unused import InUse
from ..errors import InputError, quietly
from ..io.files import atomic, check_target
from ..io.writing import CLOUD_FORMATS, MATRIX_FORMATS, PICTURE_FORMATS
from ..nodes.survey import survey
from ..pde.by_region import at_nodes
from . import notation
from .expressions import field, number
from .problems import Job, is_problem_file, load_problem, scheme_options
from .tables import Table
from .terminal import launched, report, say, wants_progress


def require_one_rank() -> None:
    if (size := launched()[1]) > 1:
        raise InputError(
            f"This was started on {size} ranks, and each would do the same work and write the same files. "
            "Run it without mpiexec, or use `rbffd solve --solver petsc`."
        )


def _check(inputs: Sequence[Path], outputs: Sequence[Path], formats: Sequence[str], plot: Path | None = None) -> None:
    """Refuse a bad output before the work, not after it."""
    for path in outputs:
        check_target(path, formats, inputs)
    if plot is not None:
        check_target(plot, PICTURE_FORMATS, inputs)


def _scheme(degree: int | None, neighbors: str | None, kernel: str | None, workers: int | None) -> dict[str, Any]:
    """The options that were given, as keywords."""
    given = {"degree": degree, "neighbors": neighbors, "kernel": kernel, "workers": workers}
    parse: dict[str, Any] = {"neighbors": notation.neighbors, "kernel": notation.kernel}
    options = {key: parse.get(key, int)(value) for key, value in given.items() if value is not None}
    return options | {"progress": wants_progress()}


def _set_data(problem: Job, source: str | None, dirichlet: str | None, exact: str | None) -> None:
    data = partial(field, dim=problem.cloud.dim, cloud=problem.cloud)
    problem.source = problem.source if source is None else data(source)
    problem.conditions = problem.conditions if dirichlet is None else rbffd.Dirichlet(data(dirichlet))
    problem.exact = problem.exact if exact is None else data(exact)
    if isinstance(problem.exact, dict):
        problem.exact = at_nodes(record_of(problem.cloud), problem.exact, "exact")


def _in_step(file: Path, solver: str | None) -> Callable[[], Any]:
    """The guard that makes an error on one rank an error on all, if the problem is for PETSc."""
    if solver is None and is_problem_file(file):
        solver = scheme_options(Table.read(file))["solver"]
    if solver != "petsc":
        require_one_rank()
        return contextlib.nullcontext
    from ..ranks import together

    return together


def solve(
    file: Path,
    source: str | None,
    dirichlet: str | None,
    exact: str | None,
    solver: str | None,
    outputs: Sequence[Path],
    plot: Path | None,
    merge_duplicates: bool,
    detect_boundary: bool,
    as_json: bool,
    **scheme: Any,
) -> None:
    together = _in_step(file, solver)
    formats = CLOUD_FORMATS + (".pvtu",) * (together is not contextlib.nullcontext)
    with together():
        _check([file], outputs, formats, plot)
        problem = load_problem(file, merge_duplicates, detect_boundary)
        _set_data(problem, source, dirichlet, exact)
        cloud, outputs, plot = problem.cloud, outputs or problem.outputs, plot or problem.plot
        _check(problem.inputs, outputs, formats, plot)
        truth = None if problem.exact is None else InUse(record_of(cloud)).sample(problem.exact, "exact")
        options: dict[str, Any] = problem.options | _scheme(**scheme) | ({} if solver is None else {"solver": solver})
    start = time.perf_counter()
    u = rbffd.solve(
        cloud, problem.operator, problem.source, problem.conditions, coordinates=problem.coordinates, **options
    )
    places = singular_places(u)
    figures = {
        "nodes": len(cloud),
        "nonzeros": u.nonzeros,
        "singular_places" if as_json else "singular places": places if as_json else len(places),
        "solver": u.solver,
        "iterations": u.iterations,
        "residual": u.residual,
        "time": time.perf_counter() - start,
        "minimum": float(np.nanmin(u.values)),
        "maximum": float(np.nanmax(u.values)),
        "error": None if truth is None else largest_error(u, truth),
    }
    for path in outputs:
        with contextlib.nullcontext() if path.suffix.lower() == ".pvtu" else together():
            u.write(path)
    if plot is not None:
        with together():
            u.plot(plot)
    report(figures | {"written": [str(path) for path in (*outputs, plot) if path] or None}, as_json)


def init(mesh: Path | None, output: Path, merge_duplicates: bool) -> None:
    from .template import problem_text

    if output.suffix.lower() != ".toml" or check_target(output, [".toml"]).exists():
        raise InputError(f"{output} exists already, or does not end in .toml. Choose another name with --output.")
    text = problem_text(output, mesh, merge_duplicates)
    with atomic(output) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    say(f"Wrote {output}. Edit it, and run: rbffd solve {output}")


def info(file: Path, plot: Path | None, merge_duplicates: bool, detect_boundary: bool, as_json: bool) -> None:
    with quietly() as notes:
        problem = load_problem(file, merge_duplicates, detect_boundary)
    _check(problem.inputs, [], [], plot)
    figures = survey(record_of(problem.cloud))
    if plot is not None:
        problem.cloud.plot(plot)
    report(figures | {"odd": notes + figures["odd"]}, as_json)


def nodes(
    file: Path, spacing: str | None, on_grid: bool, seed: int, outputs: Sequence[Path], plot: Path | None, as_json: bool
) -> None:
    from .template import default_spacing

    _check([file], outputs, CLOUD_FORMATS, plot)
    domain = rbffd.geometry.read(file)
    h: Any = default_spacing(domain) if spacing is None else field(spacing, domain.dim)
    cloud = rbffd.grid(domain, h) if on_grid else rbffd.scatter(domain, h, seed)
    for path in outputs:
        cloud.write(path)
    if plot is not None:
        cloud.plot(plot)
    report(survey(record_of(cloud)) | {"written": [str(path) for path in (*outputs, plot) if path]}, as_json)


def matrix(mesh: Path, output: Path, operator: str, merge_duplicates: bool, as_json: bool, **scheme: Any) -> None:
    _check([mesh], [output], MATRIX_FORMATS)
    cloud, start = load_problem(mesh, merge_duplicates).cloud, time.perf_counter()
    result = rbffd.assemble(cloud, notation.operator(operator, cloud.dim), **_scheme(**scheme))
    figures = {"nodes": len(cloud), "nonzeros": result.nnz / len(cloud), "time": time.perf_counter() - start}
    rbffd.write_matrix(output, result)
    report(figures | {"written": [str(output)]}, as_json)


def stencil(dim: int, radius: str, degree: int | None, operator: str, kernel: str | None, as_json: bool) -> None:
    points, shape = rbffd.lattice_ball(dim, number(radius)), notation.kernel(kernel or "default")
    formula = rbffd.stencil(points, notation.operator(operator, dim), kernel=shape, degree=degree)
    figures = {"nodes": len(points), "kernel": str(formula.kernel), "degree": formula.degree}
    figures |= {key: getattr(formula, key) for key in ("error", "stability", "condition", "deficiency", "freedom")}
    if as_json:
        return report(figures | {"points": points.astype(int).tolist(), "weights": formula.weights.tolist()}, True)
    if formula.error is None:
        figures["error"] = "does not exist: the kernel's s must exceed twice the operator's order"
    names = {"error": "error E(w)", "stability": "stability (1-norm)"}
    report({names.get(key, key): value for key, value in figures.items()}, False)
    say(f"\n{'node':>{4 * dim}}{'weight':>16}")
    for point, weight in zip(points, formula.weights.round(12) + 0.0, strict=True):
        say("".join(f"{x:4.0f}" for x in point) + f"{weight:16.9f}")


def compare(
    file: Path,
    schemes: Sequence[str],
    exact: str | None,
    outputs: Sequence[Path],
    plot: Path | None,
    merge_duplicates: bool,
    detect_boundary: bool,
    as_json: bool,
) -> None:
    from ..comparison.results import TABLE_FORMATS

    chosen = [notation.scheme(text) for text in schemes]
    problem = load_problem(file, merge_duplicates, detect_boundary)
    _check(problem.inputs, outputs, TABLE_FORMATS, plot)
    _set_data(problem, None, None, exact)
    keys = "operator", "source", "conditions", "coordinates"
    own = {key: getattr(problem, key) for key in keys} if is_problem_file(file) else {}
    table = rbffd.compare(problem.cloud, chosen or None, problem.exact, progress=wants_progress(), **own)
    say(json.dumps([asdict(row) for row in table], indent=2) if as_json else str(table))
    for path in outputs:
        table.write(path)
    if plot is not None:
        table.plot(plot)
