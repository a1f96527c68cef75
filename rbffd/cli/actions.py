"""What the commands do, but for ``solve``."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import rbffd

from ..api.cloud import record_of
from ..errors import InputError, quietly
from ..io.files import atomic, check_target
from ..io.writing import CLOUD_FORMATS, MATRIX_FORMATS
from ..nodes.survey import survey
from . import notation
from .data import field
from .expressions import number
from .options import check_outputs, scheme_keywords, set_data
from .problems import Reading, is_problem_file, load_problem
from .terminal import report, say, wants_progress


def init(mesh: Path | None, output: Path, reading: Reading, kind: str) -> None:
    from .template import problem_text

    if output.suffix.lower() != ".toml" or check_target(output, [".toml"]).exists():
        raise InputError(f"{output} exists already, or does not end in .toml. Choose another name with --output.")
    text = problem_text(output, mesh, reading, kind)
    with atomic(output) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    say(f"Wrote {output}. Edit it, and run: rbffd solve {output}")


def info(file: Path, plot: Path | None, reading: Reading, as_json: bool) -> None:
    with quietly() as notes:
        problem = load_problem(file, reading)
    check_outputs(problem.inputs, [], [], plot)
    figures = survey(record_of(problem.cloud))
    if plot is not None:
        problem.cloud.plot(plot)
    report(figures | {"odd": notes + figures["odd"]}, as_json)


def nodes(
    file: Path, spacing: str | None, on_grid: bool, seed: int, outputs: Sequence[Path], plot: Path | None, as_json: bool
) -> None:
    from .template import default_spacing

    check_outputs([file], outputs, CLOUD_FORMATS, plot)
    domain = rbffd.geometry.read(file)
    h: Any = default_spacing(domain) if spacing is None else field(spacing, domain.dim)
    cloud = rbffd.grid(domain, h) if on_grid else rbffd.scatter(domain, h, seed)
    for path in outputs:
        cloud.write(path)
    if plot is not None:
        cloud.plot(plot)
    report(survey(record_of(cloud)) | {"written": [str(path) for path in (*outputs, plot) if path]}, as_json)


def matrix(mesh: Path, output: Path, operator: str, reading: Reading, as_json: bool, **scheme: Any) -> None:
    check_outputs([mesh], [output], MATRIX_FORMATS)
    cloud, start = load_problem(mesh, reading).cloud, time.perf_counter()
    result = rbffd.assemble(cloud, notation.operator(operator, cloud.dim), **scheme_keywords(**scheme))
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
    reading: Reading,
    as_json: bool,
) -> None:
    from ..comparison.results import TABLE_FORMATS

    chosen = [notation.scheme(text) for text in schemes]
    problem = load_problem(file, reading)
    check_outputs(problem.inputs, outputs, TABLE_FORMATS, plot)
    set_data(problem, None, None, exact)
    keys = "operator", "source", "conditions", "coordinates"
    own = {key: getattr(problem, key) for key in keys} if is_problem_file(file) else {}
    table = rbffd.compare(
        problem.cloud, chosen or None, problem.exact_on(problem.cloud), progress=wants_progress(), **own
    )
    say(json.dumps([asdict(row) for row in table], indent=2) if as_json else str(table))
    for path in outputs:
        table.write(path)
    if plot is not None:
        table.plot(plot)
