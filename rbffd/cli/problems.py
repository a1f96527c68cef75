"""A problem, from a problem file or from a bare mesh."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..api.cloud import NodeCloud
from ..api.nodes import grid, read, scatter
from ..basis.operators import Diffusion, Identity, Laplacian, Operator, gradient
from ..errors import InputError
from ..io.files import as_path
from ..pde.conditions import Condition, Dirichlet, Neumann, Robin
from ..solvers.plan import SOLVERS
from . import notation
from .expressions import field, number
from .tables import Table

_SECTIONS = "mesh", "merge_duplicates", "detect_boundary", "geometry", "equation", "conditions", "scheme", "output"
_DATA = int, float, str


@dataclasses.dataclass
class Job:
    """``options`` are the keywords of ``solve``, and ``inputs`` the files that were read."""

    cloud: NodeCloud
    inputs: list[Path]
    operator: Operator = dataclasses.field(default_factory=lambda: -Laplacian())
    source: Any = 1.0
    conditions: Any = Dirichlet(0.0)
    exact: Any = None
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    outputs: list[Path] = dataclasses.field(default_factory=list)
    plot: Path | None = None


def is_problem_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def load_cloud(path: Path, merge_duplicates: bool, detect_boundary: bool) -> NodeCloud:
    cloud = read(path, merge_duplicates=merge_duplicates)
    return cloud.detect_boundary() if detect_boundary else cloud


def scheme_options(root: Table) -> dict[str, Any]:
    table = root.table("scheme").allow(["degree", "neighbors", "kernel", "solver", "tol"])
    return {
        "degree": table.get("degree", int, default=4),
        "neighbors": table.get("neighbors", str, default=None, convert=notation.neighbors),
        "kernel": table.get("kernel", str, default=None, convert=notation.kernel),
        "solver": table.choice("solver", SOLVERS, "auto"),
        "tol": table.get("tol", *_DATA, default=1e-12, convert=lambda value: number(str(value))),
    }


def _data(dim: int, normals: bool = False) -> Callable[[Any], Any]:
    return lambda value: field(str(value), dim, normals)


def _generate(table: Table, folder: Path, inputs: list[Path]) -> NodeCloud:
    from .shapes import read_domain

    domain = read_domain(table.allow(["spacing", "nodes", "seed", "parts"]), folder, inputs)
    h, seed = table.get("spacing", *_DATA, convert=_data(domain.dim)), table.get("seed", int, default=0)
    kind = table.choice("nodes", ["grid", "scatter"], "scatter" if callable(h) else "grid")
    with table.at("spacing"):
        return grid(domain, h) if kind == "grid" else scatter(domain, h, seed)


def _operator(table: Table, dim: int) -> Operator:
    """-div(k grad u) + b · grad u + c u."""
    k = table.get("diffusion", *_DATA, default=1, convert=_data(dim))
    b = table.get("convection", list, default=[0] * dim, convert=lambda values: list(map(_data(dim), values)))
    c = table.get("reaction", *_DATA, default=0, convert=_data(dim))
    if len(b) != dim:
        raise table.fault("convection", f"it needs {dim} components, one for each axis, not {len(b)}.")
    return sum((speed * slope for speed, slope in zip(b, gradient(dim), strict=True)), -Diffusion(k) + c * Identity())


def _condition(conditions: Table, group: str, dim: int) -> Condition:
    table = conditions.table(group).allow(["dirichlet", "neumann", "robin"])
    if len(table.content) != 1:
        raise conditions.fault(group, "give one of dirichlet, neumann and robin, such as { dirichlet = 0 }.")
    if "robin" in table.content:
        robin = table.table("robin").allow(["a", "b", "g"])
        return Robin(*(robin.get(key, *_DATA, convert=_data(dim, True)) for key in "abg"))
    if "neumann" in table.content:
        return Neumann(table.get("neumann", *_DATA, convert=_data(dim, True)))
    return Dirichlet(table.get("dirichlet", *_DATA, convert=_data(dim)))


def _paths(value: Any) -> list[Path]:
    return [as_path(item) for item in (value if isinstance(value, list) else [value])]


def load_problem(path: Path, merge_duplicates: bool = False, detect_boundary: bool = False) -> Job:
    """The problem in a file; for a mesh, -Δu = 1 with u = 0 on the boundary."""
    if not is_problem_file(path):
        return Job(load_cloud(path, merge_duplicates, detect_boundary), [path])
    root, folder, inputs = Table.read(path).allow(_SECTIONS), path.parent, [path]
    equation = root.table("equation").allow(["diffusion", "convection", "reaction", "source", "exact"])
    options, conditions = scheme_options(root), root.table("conditions")
    output = root.table("output").allow(["file", "plot"])
    if ("mesh" in root.content) == ("geometry" in root.content):
        raise InputError(f'{path}: give either mesh = "file" above all headings, or a [geometry] with a spacing.')
    if not conditions.content:
        raise root.fault("conditions", "there are none. Add a line such as boundary = { dirichlet = 0 } there.")
    if "mesh" in root.content:
        inputs.append(folder / root.get("mesh", str, convert=as_path))
        merge, detect = (root.get(key, bool, default=False) for key in ("merge_duplicates", "detect_boundary"))
        with root.at("mesh"):
            cloud = load_cloud(inputs[-1], merge or merge_duplicates, detect or detect_boundary)
    else:
        cloud = _generate(root.table("geometry"), folder, inputs)
    return Job(
        cloud,
        inputs,
        _operator(equation, cloud.dim),
        equation.get("source", *_DATA, default=0, convert=_data(cloud.dim)),
        {group: _condition(conditions, group, cloud.dim) for group in conditions.content},
        equation.get("exact", *_DATA, default=None, convert=_data(cloud.dim)),
        options,
        [folder / file for file in output.get("file", str, list, default=[], convert=_paths)],
        output.get("plot", str, default=None, convert=lambda name: folder / as_path(name)),
    )
