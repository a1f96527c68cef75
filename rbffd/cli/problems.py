"""A problem, from a problem file or from a bare mesh."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.accuracy import as_accuracy, first_cloud
from ..api.cloud import NodeCloud, record_of
from ..api.nodes import grid, read, scatter
from ..basis.operators import Laplacian, Operator
from ..basis.radial import COORDINATES
from ..errors import InputError
from ..io.files import as_path
from ..pde.by_region import at_nodes
from ..pde.conditions import Dirichlet
from ..solvers.plan import SOLVERS
from ..validation import Array
from . import notation
from .data import field
from .equations import EquationReader
from .expressions import number
from .groups import with_groups
from .images import image_cloud
from .mechanics import VectorReader, is_mechanical
from .readings import Line, read_line, read_points
from .shapes import read_domain
from .tables import DATA, Table

_MESH_KEYS = "mesh", "merge_duplicates", "detect_boundary", "columns"
_SECTIONS: tuple[str, ...] = (
    *_MESH_KEYS,
    "geometry",
    "image",
    "groups",
    "equation",
    "regions",
    "point_sources",
    "conditions",
)
_SECTIONS += "time", "modes", "scheme", "output"

MAX_TIMES = 100_000


@dataclasses.dataclass
class Job:
    """``options`` are the keywords of ``solve``, and ``inputs`` the files that were read.

    A problem in ``time``, or one for ``modes``, has the further keywords of ``evolve`` or of ``eigenmodes``.
    """

    cloud: NodeCloud
    inputs: list[Path]
    operator: Operator = dataclasses.field(default_factory=lambda: -Laplacian())
    source: Any = 1.0
    conditions: Any = Dirichlet(0.0)
    coordinates: str = "cartesian"
    exact: Any = None
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    outputs: list[Path] = dataclasses.field(default_factory=list)
    plot: Path | None = None
    gradient: bool = False
    points: Array = dataclasses.field(default_factory=lambda: np.empty(0))
    line: Line | None = None
    start: Any = None
    capacity: Any = 1.0
    time: dict[str, Any] | None = None
    modes: dict[str, Any] | None = None

    def exact_on(self, cloud: NodeCloud) -> Any:
        return at_nodes(record_of(cloud), self.exact, "exact") if isinstance(self.exact, dict) else self.exact


def is_problem_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


class Reading(NamedTuple):
    """How a mesh or a table is read."""

    merge_duplicates: bool = False
    detect_boundary: bool = False
    columns: Any = None

    def cloud(self, path: Path) -> NodeCloud:
        cloud = read(path, merge_duplicates=self.merge_duplicates, columns=self.columns)
        return cloud.detect_boundary() if self.detect_boundary else cloud


_PLAINLY = Reading()


def scheme_options(root: Table) -> dict[str, Any]:
    table = root.table("scheme").allow(["degree", "neighbors", "kernel", "solver", "tol", "accuracy"])
    return {
        "degree": table.get("degree", int, default=None),
        "neighbors": table.get("neighbors", str, default=None, convert=notation.neighbors),
        "kernel": table.get("kernel", str, default=None, convert=notation.kernel),
        "solver": table.choice("solver", SOLVERS, "auto"),
        "tol": table.get("tol", *DATA, default=1e-12, convert=lambda value: number(str(value))),
        "accuracy": table.get("accuracy", *DATA, default=None, convert=lambda value: as_accuracy(number(str(value)))),
    }


def _generate(table: Table, folder: Path, inputs: list[Path], has_accuracy: bool) -> NodeCloud:
    domain = read_domain(table.allow(["spacing", "nodes", "seed", "parts"]), folder, inputs)
    if "spacing" not in table.content:
        if not has_accuracy:
            raise table.fault("spacing", "this key is missing. Add it, or give an accuracy under [scheme].")
        return first_cloud(domain)
    h = table.get("spacing", *DATA, convert=lambda value: field(str(value), domain.dim))
    seed = table.get("seed", int, default=0)
    kind = table.choice("nodes", ["grid", "scatter"], "scatter" if callable(h) else "grid")
    with table.at("spacing"):
        return grid(domain, h) if kind == "grid" else scatter(domain, h, seed)


def _scalar(table: Table, key: str, **default: Any) -> Any:
    return table.get(key, *DATA, convert=lambda value: number(str(value)), **default)


def _time(root: Table) -> dict[str, Any] | None:
    if "time" not in root.content:
        return None
    table = root.table("time").allow(["from", "to", "count", "times", "tolerance"])
    first = _scalar(table, "from", default=0)
    if "times" in table.content:
        if {"to", "count"} & table.content.keys():
            raise table.fault("times", "give either this list, or to and count.")
        times = table.get("times", list, convert=lambda own: [number(str(value)) for value in own])
    elif not 2 <= (count := table.get("count", int, default=11)) <= MAX_TIMES:
        raise table.fault("count", f"it must be from 2 to {MAX_TIMES:,}.")
    else:
        times = np.linspace(first, _scalar(table, "to"), count)
    return {"times": times, "start_time": first, "tolerance": _scalar(table, "tolerance", default=1e-5)}


def _modes(root: Table) -> dict[str, Any] | None:
    if "modes" not in root.content:
        return None
    if "time" in root.content:
        raise root.fault("modes", "a problem is either in time or for modes. Remove one of the two sections.")
    table = root.table("modes").allow(["count", "near"])
    return {"count": table.get("count", int, default=6), "near": _scalar(table, "near", default=None)}


def _paths(value: Any) -> list[Path]:
    return [as_path(item) for item in (value if isinstance(value, list) else [value])]


def load_problem(path: Path, reading: Reading = _PLAINLY, has_accuracy: bool = False) -> Job:
    """The problem in a file; for a mesh, -Δu = 1 with u = 0 on the boundary."""
    if not is_problem_file(path):
        return Job(reading.cloud(path), [path])
    root, folder, inputs = Table.read(path).allow(_SECTIONS), path.parent, [path]
    reader = VectorReader if is_mechanical(root) else EquationReader
    reader.tables(root)  # so that a misspelt key is named before a large mesh is read
    options, conditions = scheme_options(root), root.table("conditions")
    time, modes = _time(root), _modes(root)
    output = root.table("output").allow(["file", "plot", "gradient", "points", "line"])
    if len(root.content.keys() & {"mesh", "geometry", "image"}) != 1:
        raise InputError(
            f'{path}: give either mesh = "file" above all headings, or a [geometry] with a spacing, or an [image].'
        )
    if not conditions.content:
        raise root.fault("conditions", "there are none. Add a line such as boundary = { dirichlet = 0 } there.")
    if "mesh" in root.content:
        inputs.append(folder / root.get("mesh", str, convert=as_path))
        merge, detect = (root.get(key, bool, default=False) for key in ("merge_duplicates", "detect_boundary"))
        columns = reading.columns or root.get("columns", list, default=None)
        with root.at("mesh"):
            reading = Reading(merge or reading.merge_duplicates, detect or reading.detect_boundary, columns)
            cloud = reading.cloud(inputs[-1])
    elif "image" in root.content:
        cloud = image_cloud(root, inputs)
    else:
        cloud = _generate(root.table("geometry"), folder, inputs, has_accuracy or options["accuracy"] is not None)
    cloud = with_groups(root.table("groups"), cloud)
    equation = reader(root, cloud, inputs)
    return Job(
        cloud,
        inputs,
        equation.operator(),
        equation.source(),
        {group: equation.condition(conditions, group) for group in conditions.content},
        equation.table.choice("coordinates", list(COORDINATES), "cartesian"),
        equation.exact(),
        options,
        [folder / file for file in output.get("file", str, list, default=[], convert=_paths)],
        output.get("plot", str, default=None, convert=lambda name: folder / as_path(name)),
        output.get("gradient", bool, default=False),
        read_points(output, cloud.dim),
        read_line(output, cloud.dim, folder),
        equation.start(None if time is None else 0),
        equation.capacity(),
        time,
        modes,
    )
