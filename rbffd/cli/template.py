"""The commented problem file that ``rbffd init`` writes."""

import json
import os
import re
from pathlib import Path

import numpy as np

from ..api.cloud import NodeCloud, record_of
from ..api.domains import Domain, read, solid_of
from ..nodes.bodies import plain_groups
from ..nodes.cells import is_hollow
from .data import field_variables
from .problems import Reading

_PLATE = """\
# For a mesh file, replace all of the geometry by one line here, above the headings: mesh = "part.msh"

[geometry]
spacing = 0.03  # with "scatter" it may vary: "0.02 + 0.02*x"
nodes = "grid"  # or "scatter"

[[geometry.parts]]
shape = "box"  # or ball, ellipsoid, polygon, curve, implicit, file
lower = [0, 0]
upper = [2, 1]
name = ["left", "right", "walls", "walls"]

[[geometry.parts]]
operation = "subtract"  # or add, intersect
shape = "ball"
center = [0.7, 0.5]
radius = 0.25
name = "hole"
"""

_OUTLINE = """\
[geometry]
spacing = {spacing:.3g}
nodes = "scatter"  # or "grid"

[[geometry.parts]]
shape = "file"
path = {path}
"""

_FILE = """\
# Run it with: rbffd solve {name}
# Paths are relative to this file. Data are numbers, or expressions in quotes such as "sin(pi*x)^2".
# They may use the solution u, the time t and the imaginary unit i, or be a table against u:
# {{ table = [[300, 52], [600, 41]] }}

{nodes}
# -div(diffusion grad u) + convection . grad u + reaction u = source
[equation]
diffusion = 1  # or a tensor, as a list of rows
convection = {zeros}
reaction = 0
source = 1
# exact = "x^2"  # if the solution is known, its error is printed
# coordinates = "axisymmetric"  # x is then the radius, and y the axis
{fields}
{regions}
# Further groups may be named by tests on the nodes. Join them in brackets, with * for "and" or + for "or".
# [groups]
# inlet = "(x < 1e-9) * (y > 0.5)"

# One line for each group. "boundary" covers the boundary nodes that no other line does.
#   {{ dirichlet = g }}                      u = g
#   {{ neumann = g }}                        du/dn = g, where g may use the normal nx, ny, nz
#   {{ robin = {{ a = 1, b = 1, g = 0 }} }}    a u + b du/dn = g
#   {{ flux = g }}                           diffusion du/dn = g: the heat that flows in
#   {{ exchange = {{ h = 1, outside = 0 }} }}  diffusion du/dn = h (outside - u)
#   {{ radiation = {{ emissivity = 0.9, outside = 293 }} }}  in kelvin; it adds to a flux or an exchange in its table
#   {{ periodic = "other" }}                 the group "other", shifted; remove that one's own line
#   {{ floating = q }}                       one unknown value, and the heat q flows in
#   {{ contact = h }}                        on an interface: h times the jump of u flows across
[conditions]
{conditions}

# [[point_sources]]
# at = {zeros}
# strength = 1

# For capacity du/dt + ... = source, or for eigenvalues, take one of these sections. [equation] or a region may then
# set a capacity, and in time a start.
# [time]
# to = 1
# count = 11  # times from 0 on; write them to a .pvd file, and plot them as a .gif
# [modes]
# count = 6  # the source and the data of the conditions must be 0

[scheme]
# accuracy = 1e-6  # refine until the error is below this share of the range; a geometry then needs no spacing
# degree = 4  # the default, which an accuracy may raise
neighbors = "default"  # or "compact", "sparse", "nearest(30)", "within(2)"
kernel = "default"  # or "polyharmonic(5)", "gaussian(3)", ...
solver = "auto"  # or "direct", "amg", "petsc"

[output]
file = {output}  # or .msh, .csv
plot = {plot}
# gradient = true  # write it beside u
# points = [{zeros}]  # print u there
# line = {{ from = {zeros}, to = {ones}, count = 21, file = "line.csv" }}
"""

_MATERIALS = {
    "elasticity": """\
young = 1
poisson = 0.3
# plane = "stress"  # for a thin plate in 2D; the default is plane strain
# expansion = 1e-3  # the thermal strain
# capacity = 1  # the density, for a section [modes]""",
    "stokes": "viscosity = 1",
}

_VECTOR_FILE = """\
# Run it with: rbffd solve {name}
# Paths are relative to this file. Data are numbers, or expressions in quotes such as "sin(pi*x)^2".

{nodes}
# -div stress = source
[equation]
{material}
source = {pull}  # the force on each unit of volume
# coordinates = "axisymmetric"  # x is then the radius, and y the axis
{fields}
{regions}
# One line for each group. "boundary" covers the faces that no other line does. One value stands for all components.
#   {{ dirichlet = {zeros} }}  u is given; a component may be "free"
#   {{ traction = {zeros} }}   the force on each unit of area; 0 is a free side
#   {{ pressure = p }}
#   {{ slip = true }}  a roller, a plane of symmetry, or a wall without friction
#   {{ periodic = "other" }}
[conditions]
{conditions}

[scheme]
# accuracy = 1e-4  # refine until the error is below this share of the largest value
solver = "auto"  # or "direct", "amg"

[output]
file = {output}
plot = {plot}
# points = [{zeros}]  # print u and the stress there
"""


def default_spacing(domain: Domain) -> float:
    """For some thousands of nodes."""
    return float((domain.upper - domain.lower).prod() ** (1 / domain.dim) / (50 if domain.dim == 2 else 20))


def _quoted(text: str) -> str:
    """JSON's strings are TOML's, but for the one control character that JSON leaves as it is."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _line(group: str, on_boundary: bool) -> str:
    line = f"{_key(group)} = {{ dirichlet = 0 }}"
    return line if on_boundary else f"# {line}  # inside the domain"


def _regions(cloud: NodeCloud | None, key: str) -> str:
    """A table for each region, whose lines are comments, since regions may overlap."""
    if cloud is None or not cloud.regions:
        return '# For several materials, give a part of the geometry a region = "steel", and add [regions.steel].\n'
    tables = "".join(f"[regions.{_key(name)}]\n# {key} = 1\n# source = 0\n\n" for name in cloud.regions)
    return f"# What a region does not set, it takes from [equation].\n{tables[:-1]}"


def _fields(cloud: NodeCloud | None) -> str:
    names = [] if cloud is None else list(field_variables(cloud.fields))
    return f"# Expressions may name the mesh's fields: {', '.join(names)}\n" * bool(names)


def _describe(mesh: Path, folder: Path, reading: Reading) -> tuple[str, int, dict[str, bool], NodeCloud | None]:
    """The lines for the nodes, the dimension, whether each group is on the boundary, and the cloud of a mesh."""
    cloud = reading.cloud(mesh)
    path = _quoted(Path(os.path.relpath(mesh.parent.resolve() / mesh.name, folder.resolve())).as_posix())
    if is_hollow(record_of(cloud)):
        domain = read(mesh)
        groups = {name: True for shape in solid_of(domain).shapes() for face in shape.names for name in face}
        return _OUTLINE.format(spacing=default_spacing(domain), path=path), cloud.dim, groups, None
    flags = "merge_duplicates = true\n" * reading.merge_duplicates
    flags += "detect_boundary = true\n" * (cloud.normals is None)
    if reading.columns:
        flags += f"columns = [{', '.join(_quoted(name.strip()) for name in reading.columns.split(','))}]\n"
    groups = {name: bool(np.isin(own, cloud.boundary).all()) for name, own in plain_groups(record_of(cloud)).items()}
    return f"mesh = {path}\n{flags}", cloud.dim, groups, cloud


def problem_text(target: Path, mesh: Path | None, reading: Reading, kind: str = "scalar") -> str:
    example = _PLATE, 2, dict.fromkeys(["left", "right", "walls", "hole"], True), None
    nodes, dim, groups, cloud = example if mesh is None else _describe(mesh, target.parent, reading)
    return (_FILE if kind == "scalar" else _VECTOR_FILE).format(
        material=_MATERIALS.get(kind),
        pull=json.dumps([1, "x" if kind == "stokes" else 0, 0][:dim]),  # a constant force would not stir a closed box
        name=_quoted(target.name),
        nodes=nodes,
        zeros=[0] * dim,
        ones=[1] * dim,
        conditions="\n".join(_line(*group) for group in (groups | {"boundary": True}).items()),
        regions=_regions(cloud, {"scalar": "diffusion", "elasticity": "young", "stokes": "viscosity"}[kind]),
        fields=_fields(cloud),
        output=_quoted(f"{target.stem}-u.vtu"),
        plot=_quoted(f"{target.stem}-u.png"),
    )
