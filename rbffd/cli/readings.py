"""What ``rbffd solve`` reads off a solution: its estimate, its groups' figures, and values at points and on lines."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.cloud import record_of
from ..api.solution import Solution, estimate_of, is_outside
from ..basis.operators import gradient
from ..basis.radial import radius_of
from ..errors import RbffdError, quietly, warn
from ..io.fields import real_fields
from ..io.files import as_path, atomic
from ..io.tables.table import AXES
from ..nodes.bodies import plain_groups
from ..pde.conditions import REST, Conditions, by_group
from ..pde.results.estimate import WILD
from ..pde.results.integrals import NoFaces, integrate
from ..validation import Array, as_points, as_vector, place
from .shapes import numbers
from .tables import Table

_WARNED = 0.05
"""The share of the range above which an estimate gets a warning."""

MAX_POINTS = 100_000
"""On a line."""


class Line(NamedTuple):
    points: Array
    file: Path | None


def read_points(output: Table, dim: int) -> Array:
    return output.get("points", list, default=[], convert=lambda own: as_points(numbers(own), "it", dim, empty=True))  # type: ignore[no-any-return]


def read_line(output: Table, dim: int, folder: Path) -> Line | None:
    if "line" not in output.content:
        return None
    table = output.table("line").allow(["from", "to", "count", "file"])
    ends = [table.get(key, list, convert=lambda own: as_vector(numbers(own), "it", dim)) for key in ("from", "to")]
    if not 2 <= (count := table.get("count", int, default=21)) <= MAX_POINTS:
        raise table.fault("count", f"it must be from 2 to {MAX_POINTS:,}.")
    file = table.get("file", str, default=None, convert=lambda name: folder / as_path(name))
    return Line(np.linspace(ends[0], ends[1], count), file)


def estimate_figures(u: Solution, errors: Array, as_json: bool) -> dict[str, Any]:
    largest, at = float(np.nanmax(errors)), u.cloud.points[np.nanargmax(errors)]
    if _WARNED < (share := largest / estimate_of(u).span) <= WILD:  # beyond, u has warned
        warn(
            f"The error is estimated at {share:.0%} of the solution's range, at {place(at)}. Use finer nodes there, or "
            "ask for an accuracy, as with --accuracy 1e-3."
        )
    if as_json:
        return {"estimate": largest, "estimate_at": at.tolist()}
    return {"estimate": f"{largest:.2g} at {place(at)}, which is {share:.1e} of the range"}


def _if_known(figure: Callable[[], float], reasons: list[str]) -> float | None:
    """A group of points has no area, which needs no word. Other ``reasons`` are listed."""
    try:
        with quietly():
            return figure()
    except NoFaces:
        pass
    except RbffdError as error:
        reasons.append(str(error))
    return None


def group_figures(u: Solution, conditions: Conditions, coordinates: str) -> dict[str, dict[str, float | None]]:
    """The area, the mean of u, and the heat that flows in: for each group, and for the rest if that has a condition."""
    cloud, keys, found = record_of(u.cloud), by_group(conditions), {}
    radius, reasons = radius_of(coordinates, cloud.points), list[str]()
    groups = plain_groups(cloud)
    names = [name for name, own in groups.items() if radius is None or not radius.is_on_axis(cloud.points[own]).all()]
    for name in dict.fromkeys(names + [REST] * (REST in keys)):
        others = [] if name in cloud.groups else [key for key in keys if key != REST]
        area = _if_known(partial(integrate, cloud, 1.0, name, coordinates, others), reasons)
        total = _if_known(partial(integrate, cloud, u.values, name, coordinates, others), reasons)
        flux = _if_known(partial(u.flux, name), reasons)
        if area or (flux is not None and name in cloud.groups):
            found[name] = {"area": area, "mean": total / area if area and total is not None else None, "flux": flux}
    if reasons and cloud.sides is not None:
        warn(f"Some figures of the groups are left out. {reasons[0]}")
    return found


def gradient_field(u: Solution) -> Array:
    """With three components, as viewers want. They leave out NaN, but would scale their colours to inf."""
    slopes = np.column_stack([u.derivative(own) for own in gradient(u.cloud.dim)])
    return np.pad(np.where(np.isinf(slopes), np.nan, slopes), [(0, 0), (0, 3 - u.cloud.dim)])


def values_on(u: Solution, points: Array) -> Array:
    """NaN outside the domain, as where a line crosses a hole."""
    values, inside = np.full(len(points), np.nan, u.values.dtype), ~is_outside(u, points)
    values[inside] = u(points[inside])
    return values


def listed(points: Array, values: Array) -> list[dict[str, Any]]:
    pairs = zip(points.tolist(), values.tolist(), strict=True)
    return [{"point": x, "u": None if np.isnan(value) else value} for x, value in pairs]


def write_line(path: Path, points: Array, values: Array) -> None:
    columns = real_fields({"u": values})
    table = np.column_stack([np.linalg.norm(points - points[0], axis=1), points, *columns.values()])
    with atomic(path) as temporary:
        header = ",".join(["distance", *AXES[: points.shape[1]], *columns])
        np.savetxt(temporary, table, "%.15g", ",", header=header, comments="")
