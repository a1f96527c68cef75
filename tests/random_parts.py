"""Random engineering parts with physical data, each a Gmsh mesh and a problem file, determined by a seed."""

import dataclasses
import itertools
import json
from pathlib import Path

import meshing
import numpy as np
import part_composites as composites
import part_shapes as shapes
from meshing import gmsh
from part_cells import log_uniform, rounded
from part_materials import choose_data
from scipy.spatial.transform import Rotation

FEWEST_NODES = 150
MOST_NODES = {2: 3000, 3: 2000}

# From this seed on, every other part is a composite, every fifth is solid, and none has more nodes than a solid may.
FIRST_MIXED_SEED = 1000

_TWO_PLANE_ONE_SOLID = [
    (shapes.notch, shapes.pinhole, shapes.solid_step),
    (shapes.fins, shapes.layer, shapes.solid_bracket),
    (shapes.ell, shapes.mapped, shapes.tube),
    (shapes.wall, shapes.graded, shapes.wedges),
    (shapes.slot, shapes.curved_layer, shapes.solid_fins),
    (shapes.ligament, shapes.fillet, shapes.plate),
    (shapes.tee, shapes.curved_wall, shapes.hexahedra),
    (shapes.patch, shapes.bracket, shapes.shell),
    (shapes.step, shapes.elbow, shapes.cavity),
]
KINDS = [kind for row in _TWO_PLANE_ONE_SOLID for kind in zip(row, (2, 2, 3), strict=True)]


@dataclasses.dataclass
class Placement:
    """Where a shape, drawn at unit size by the origin, is put."""

    scale: float
    rotation: np.ndarray
    shift: np.ndarray

    def __call__(self, points):
        """(N, 3) points of the shape, put in place."""
        return self.scale * points @ self.rotation.T + self.shift

    def move_mesh(self):
        gmsh.model.mesh.affineTransform(np.column_stack([self.scale * self.rotation, self.shift]).ravel())


@dataclasses.dataclass
class Spot:
    """A ball, in the shape's own coordinates, about which the source is concentrated."""

    centre: np.ndarray
    radius: float


@dataclasses.dataclass
class Part:
    """The files of a part, and what it takes to mesh its exact geometry again.

    ``geometry`` is the shape in OpenCASCADE's BREP format, and ``sides`` and ``regions`` have the fingerprints of
    the entities in each named group.
    """

    dim: int
    mesh: Path
    problem: Path
    geometry: str
    sides: dict
    regions: dict
    placement: Placement
    spot: Spot | None


def kind_of(seed):
    """The shape and the dimension."""
    if seed < FIRST_MIXED_SEED:
        return KINDS[seed % len(KINDS)]
    decade, place = divmod(seed - FIRST_MIXED_SEED, 10)
    dim = 3 if place % 5 == 4 else 2
    choices = [shape for shape, its_dim in KINDS if its_dim == dim] if place % 2 else composites.SHAPES
    turn = decade if dim == 3 else 4 * decade + place // 2 - (place in (6, 8))
    return choices[turn % len(choices)], dim


def name_of(seed):
    shape, dim = kind_of(seed)
    return f"{seed:03}-{shape.__name__.removeprefix('solid_').replace('_', '-')}-{dim}d"


def fingerprint(dim, tag):
    """An entity's centre and measure, by which it is known after its tag has changed."""
    return np.array([*gmsh.model.occ.getCenterOfMass(dim, tag), gmsh.model.occ.getMass(dim, tag)])


def boundary_tags(dim):
    return [tag for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False)]


def make_part(seed, folder):
    """Write NAME.msh and NAME.toml into the folder, and return the part."""
    shape, dim = kind_of(seed)
    most_nodes = MOST_NODES[dim if seed < FIRST_MIXED_SEED else 3]
    mesh = Path(folder) / f"{name_of(seed)}.msh"
    for attempt in range(100):
        rng = np.random.default_rng([seed, attempt])
        with meshing.model(mesh, dim, 1.0, MeshSizeMin=0, MeshSizeFromPoints=0):
            if shape in composites.SHAPES:
                layout = shape(rng, dim)
                gmsh.model.mesh.generate(dim)
                if _mesh_is_usable(dim, most_nodes):
                    return _finish_composite(rng, dim, mesh, layout)
            else:
                favourite = shape(rng)
                gmsh.model.mesh.generate(dim)
                sides = _choose_sides(rng, dim, favourite)
                if sides and _mesh_is_usable(dim, most_nodes):
                    return _finish(rng, dim, mesh, sides)
    raise RuntimeError(f"No usable mesh came of seed {seed}.")


def _finish(rng, dim, mesh, sides):
    """Give the meshed shape its data, its groups and its place."""
    placement = _choose_placement(rng, dim)
    spot = _choose_spot(rng, dim) if rng.random() < 0.2 else None
    source, conditions = _spot_load(rng, dim, placement, spot) if spot else _plain_load(rng, placement.scale)
    equation = {"source": source, **_coefficients(rng, dim, placement)}
    regions = {"solid": [tag for _, tag in gmsh.model.getEntities(dim)]}
    sides = {name: [tag] for name, tag in sides.items()}
    return _write(dim, mesh, {"equation": equation, "conditions": conditions}, sides, regions, placement, spot)


def _finish_composite(rng, dim, mesh, layout):
    placement = _choose_placement(rng, dim)
    regions, conditions = choose_data(rng, layout, placement.scale)
    tables = {f"regions.{name}": table for name, table in regions.items()} | {"conditions": conditions}
    return _write(dim, mesh, {"equation": {}, **tables}, layout.sides, layout.regions, placement, None)


def _write(dim, mesh, tables, sides, regions, placement, spot):
    """Write the problem file, name the regions and the sides that have a condition, and move the mesh into place."""
    problem = mesh.with_suffix(".toml")
    problem.write_text(_problem_text(mesh, tables))
    sides = {name: tags for name, tags in sides.items() if name in tables["conditions"]}
    fingerprints = _add_groups(dim - 1, sides), _add_groups(dim, regions)
    placement.move_mesh()
    return Part(dim, mesh, problem, _geometry_text(mesh.with_suffix(".brep")), *fingerprints, placement, spot)


def _add_groups(dim, groups):
    """Make a physical group of each list of tags, and return their fingerprints."""
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dim, tags, name=name)
    return {name: [fingerprint(dim, tag) for tag in tags] for name, tags in groups.items()}


def _geometry_text(scratch):
    gmsh.write(str(scratch))
    text = scratch.read_text()
    scratch.unlink()
    return text


def _cell_tags(dim):
    return np.concatenate(gmsh.model.mesh.getElements(dim)[1])


def _mesh_is_usable(dim, most_nodes):
    """Whether the mesh has a fit number of nodes, and no cell that is folded or flat."""
    if not FEWEST_NODES <= len(gmsh.model.mesh.getNodes()[0]) <= most_nodes:
        return False
    least, most = (gmsh.model.mesh.getElementQualities(_cell_tags(dim), name) for name in ("minDetJac", "maxDetJac"))
    return bool(np.all(least / most > 0.02))


def _choose_sides(rng, dim, favourite):
    """The tags of a hot side and a cold one, or None if there is no fit pair.

    They do not touch, or the temperature would jump. Nor are they twins, like the ends of a bar, between which the
    solution would be linear.
    """
    tags = boundary_tags(dim)
    prints = {tag: fingerprint(dim - 1, tag) for tag in tags}
    corners = {tag: set(gmsh.model.getBoundary([(dim - 1, tag)], combined=False, recursive=True)) for tag in tags}
    pairs = [
        (hot, cold)
        for hot, cold in itertools.permutations(tags, 2)
        if not corners[hot] & corners[cold] and not np.isclose(prints[hot][3], prints[cold][3])
    ]
    if favourite is not None and rng.random() < 0.7:
        heated = min(tags, key=lambda tag: np.linalg.norm(prints[tag][: len(favourite)] - favourite))
        pairs = [pair for pair in pairs if pair[0] == heated]
    return dict(zip(("hot", "cold"), pairs[rng.integers(len(pairs))], strict=True)) if pairs else None


def _choose_placement(rng, dim):
    turned, scaled, shifted = rng.random(3) < (0.4, 0.3, 0.25)
    scale = log_uniform(rng, 1e-3, 1e3) if scaled else 1.0
    axis = rng.normal(size=3) if dim == 3 else np.array([0, 0, 1])
    rotation = Rotation.from_rotvec(turned * rng.uniform(0, 2 * np.pi) * axis / np.linalg.norm(axis))
    shift = shifted * scale * log_uniform(rng, 1, 100) * rng.normal(size=3) * (np.arange(3) < dim)
    return Placement(scale, rotation.as_matrix(), shift)


def _choose_spot(rng, dim):
    """Anywhere in the part, and from about one cell to four across."""
    cells = _cell_tags(dim)
    volumes = np.abs(gmsh.model.mesh.getElementQualities(cells, "volume"))
    cell = rng.choice(cells, p=volumes / volumes.sum())
    corners = np.array([gmsh.model.mesh.getNode(node)[0] for node in gmsh.model.mesh.getElement(cell)[1]])
    width = gmsh.model.mesh.getElementQualities([cell], "maxEdge")[0]
    return Spot(rng.dirichlet(np.ones(len(corners))) @ corners, min(width * rng.uniform(0.6, 2), 0.2))


def _cooling(rng, scale, ambient=0):
    """Newton's law of cooling, with a Biot number from small to large."""
    coefficient = rounded(log_uniform(rng, 0.03, 300) / scale)
    return {"robin": {"a": coefficient, "b": 1, "g": coefficient * ambient}}


def _plain_load(rng, scale):
    """A constant source, and the conditions."""
    low, high = (20, 100) if rng.random() < 0.25 else (0, 1)
    hot, cold = {"dirichlet": high}, {"dirichlet": low}
    heated, insulated, cooled = {"neumann": rounded(high / scale)}, {"neumann": 0}, _cooling(rng, scale, low)
    loads = [
        (1, {"boundary": {"dirichlet": 0}}),
        (1, {"cold": {"dirichlet": 0}, "boundary": insulated}),
        (1, {"boundary": _cooling(rng, scale)}),
        (0, {"hot": hot, "cold": cold, "boundary": insulated}),
        (0, {"hot": hot, "cold": cold, "boundary": insulated}),
        (0, {"hot": heated, "cold": cold, "boundary": insulated}),
        (0, {"hot": heated, "cold": cooled, "boundary": insulated}),
        (0, {"hot": heated, "boundary": cooled}),
        (0, {"hot": hot, "boundary": cooled}),
    ]
    return loads[rng.integers(len(loads))]


def _offsets(dim, point):
    """The expressions x - x0, y - y0, ..."""
    return [f"({axis} {-value:+.12g})" for axis, value in zip("xyz"[:dim], point, strict=False)]


def _spot_load(rng, dim, placement, spot):
    """A source in a ball or in a narrow peak, and conditions that draw its heat off."""
    radius = placement.scale * spot.radius
    squares = " + ".join(f"{offset}^2" for offset in _offsets(dim, placement(spot.centre)))
    source = f"{squares} < {radius**2:.4g}" if rng.random() < 0.5 else f"exp(-({squares}) / {radius**2 / 2:.4g})"
    sinks = [
        {"boundary": {"dirichlet": 0}},
        {"boundary": _cooling(rng, placement.scale)},
        {"cold": {"dirichlet": 0}, "boundary": {"neumann": 0}},
    ]
    return source, sinks[rng.integers(len(sinks))]


def _coefficients(rng, dim, placement):
    """Now and then a diffusion that varies, a mild convection or a reaction."""
    scale, coefficients = placement.scale, {}
    if rng.random() < 0.15:
        slopes = rng.uniform(-1, 1, dim) / scale
        terms = [
            f"{slope:.3g} * {offset}" for slope, offset in zip(slopes, _offsets(dim, placement.shift), strict=True)
        ]
        coefficients["diffusion"] = f"exp({' + '.join(terms)})"
    if rng.random() < 0.12:
        coefficients["convection"] = [rounded(speed / scale) for speed in rng.uniform(-2, 2, dim)]
    if rng.random() < 0.12:
        coefficients["reaction"] = rounded(log_uniform(rng, 0.5, 30) / scale**2)
    return coefficients


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


def _problem_text(mesh, tables):
    lines = [f"mesh = {_toml(mesh.name)}"]
    for heading, table in tables.items():
        lines += ["", f"[{heading}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"
