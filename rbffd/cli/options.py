"""What several commands do with their options."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import rbffd

from ..errors import InputError
from ..io.files import check_target
from ..io.writing import PICTURE_FORMATS
from . import notation
from .data import field
from .problems import Job
from .terminal import launched, wants_progress


def require_one_rank() -> None:
    if (size := launched()[1]) > 1:
        raise InputError(
            f"This was started on {size} ranks, and each would do the same work and write the same files. "
            "Run it without mpiexec, or use `rbffd solve --solver petsc`."
        )


def check_outputs(
    inputs: Sequence[Path],
    outputs: Sequence[Path],
    formats: Sequence[str],
    plot: Path | None = None,
    animations: tuple[str, ...] = (),
) -> None:
    """Refuse a bad output before the work, not after it."""
    for path in outputs:
        check_target(path, formats, inputs)
    if plot is not None:
        check_target(plot, PICTURE_FORMATS + animations, inputs)


def scheme_keywords(
    degree: int | None, neighbors: str | None, kernel: str | None, workers: int | None
) -> dict[str, Any]:
    """The options that were given, as keywords."""
    given = {"degree": degree, "neighbors": neighbors, "kernel": kernel, "workers": workers}
    parse: dict[str, Any] = {"neighbors": notation.neighbors, "kernel": notation.kernel}
    options = {key: parse.get(key, int)(value) for key, value in given.items() if value is not None}
    return options | {"progress": wants_progress()}


def set_data(problem: Job, source: str | None, dirichlet: str | None, exact: str | None) -> None:
    data = partial(field, dim=problem.cloud.dim, cloud=problem.cloud)
    problem.source = problem.source if source is None else data(source)
    problem.conditions = problem.conditions if dirichlet is None else rbffd.Dirichlet(data(dirichlet))
    problem.exact = problem.exact if exact is None else data(exact)
