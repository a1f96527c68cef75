"""The command ``rbffd solve``."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..io.files import check_target
from ..io.series import ANIMATION_FORMATS, SERIES_FORMATS
from ..io.writing import CLOUD_FORMATS
from ..pde.mechanics.materials import Continuum
from . import studies
from .options import check_outputs, require_one_rank, scheme_keywords, set_data
from .problems import Reading, is_problem_file, load_problem, scheme_options
from .tables import Table
from .terminal import report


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
        check_outputs([file], outputs, formats + SERIES_FORMATS, plot, ANIMATION_FORMATS)
        job = load_problem(file, reading, has_accuracy=accuracy is not None)
        set_data(job, source, dirichlet, exact)
        job.outputs, job.plot, job.gradient = list(outputs or job.outputs), plot or job.plot, gradient or job.gradient
        is_in_time = job.time is not None
        check_outputs(
            job.inputs, job.outputs, formats + SERIES_FORMATS * is_in_time, job.plot, ANIMATION_FORMATS * is_in_time
        )
        if job.line is not None and job.line.file is not None:
            check_target(job.line.file, [".csv"], job.inputs)
            if job.line.file.resolve() in [path.resolve() for path in job.outputs]:
                raise InputError(f"{job.line.file} is named for both the solution and the line. Give each its own.")
        if gradient and not job.outputs:
            warn("--gradient has no file to go to. Add one, as with --output u.vtu.")
        given: dict[str, Any] = {"solver": solver, "accuracy": accuracy}
        options = job.options | scheme_keywords(**scheme) | {key: own for key, own in given.items() if own is not None}
    steady = studies.for_vectors if isinstance(job.operator, Continuum) else studies.steady
    study = studies.in_time if is_in_time else steady if job.modes is None else studies.for_modes
    report(study(studies.Request(job, options, estimate, as_json, together)), as_json)
