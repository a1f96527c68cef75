"""Two meshes of simplices for a random part: its own cells split up, and a fine curved mesh of its exact geometry."""

import dataclasses
import tempfile
from pathlib import Path

import meshing
import meshio
import numpy as np
from meshing import gmsh
from part_cells import add_field
from random_parts import boundary_tags, fingerprint

_FACES = {
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}

# Of the fine mesh, by dimension: its cells, how many times smaller they are at a singularity than in the bulk, how
# fast they grow from there, and how many go to a radian of a curved side or to the radius of a source.
_CELLS = {2: 10_000, 3: 30_000}
_SINGULAR_REFINEMENT = {2: 1000, 3: 8}
_GROWTH = {2: 0.3, 3: 0.6}
_CELLS_PER_RADIUS = {2: 8, 3: 3}

_OPTIONS = {
    "MeshSizeMin": 0,
    "MeshSizeFromPoints": 0,
    "MeshSizeExtendFromBoundary": 0,
    "LcIntegrationPrecision": 1e-4,  # at the default, spacing the nodes of curves takes most of the time
    "Binary": 1,
}


@dataclasses.dataclass
class Simplices:
    """Points (N, d), cells whose first d + 1 nodes are their corners, and the corners of each named side's facets."""

    points: np.ndarray
    cells: np.ndarray
    sides: dict


def own_mesh(part):
    """The part's mesh in straight simplices, with its nodes in the file's order."""
    return _read(part.mesh, part)


def fine_mesh(part, fineness=1.0):
    """Quadratic simplices on the exact geometry, graded towards whatever makes the solution rough."""
    with tempfile.TemporaryDirectory() as folder:
        geometry, path = Path(folder) / "part.brep", Path(folder) / "part.msh"
        geometry.write_text(part.geometry)
        with meshing.model(path, part.dim, 1.0, **_OPTIONS) as occ:
            occ.importShapes(str(geometry))
            occ.synchronize()
            named = _name_sides(part)
            _grade(part, named)
            _generate(part.dim, _CELLS[part.dim] * fineness**part.dim)
            _curve(part.dim)
            part.placement.move_mesh()
        return _read(path, part)


def _read(path, part):
    mesh = meshio.read(path, "gmsh")
    cells = np.vstack([_split(block.type, block.data) for block in mesh.cells if block.dim == part.dim])
    sides = {}
    for name in part.sides:
        blocks = [block for block, members in zip(mesh.cells, mesh.cell_sets[name], strict=True) if len(members)]
        sides[name] = np.vstack([_split(block.type, block.data)[:, : part.dim] for block in blocks])
    return Simplices(mesh.points[:, : part.dim], cells, sides)


def _split(kind, cells):
    """Simplices that fan out from each cell's lowest node, so that neighbours split the face between them alike."""
    if kind == "quad":
        turned = np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
        return np.vstack([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])
    if kind not in _FACES:
        return cells
    apexes, tetrahedra = cells.min(axis=1, keepdims=True), []
    for face in _FACES[kind]:
        opposite = (cells[:, face] != apexes).all(axis=1)
        bases = _split("quad" if len(face) == 4 else "triangle", cells[opposite][:, face])
        tetrahedra.append(np.hstack([np.tile(apexes[opposite], (len(face) - 2, 1)), bases]))
    return np.vstack(tetrahedra)


def _name_sides(part):
    """Make the part's groups again, and return the tags of its named sides."""
    dim, tags = part.dim, boundary_tags(part.dim)
    prints = np.array([fingerprint(dim - 1, tag) for tag in tags])
    named = {name: tags[np.linalg.norm(prints - known, axis=1).argmin()] for name, known in part.sides.items()}
    for name, tag in named.items():
        gmsh.model.addPhysicalGroup(dim - 1, [tag], name=name)
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="solid")
    return set(named.values())


def _middle(dim, tag):
    return np.mean(gmsh.model.getParametrizationBounds(dim, tag), axis=0) if dim else []


def _interior_angle(dim, corner):
    """In degrees, at a point in 2D or at the middle of an edge in 3D: from how much of a small circle is inside."""
    middle = _middle(dim - 2, corner)
    axis = gmsh.model.getDerivative(1, corner, middle) if dim == 3 else [0, 0, 1]
    across = np.linalg.svd([axis])[2][1:]
    turns = np.radians(np.arange(1, 360, 15))
    circle = gmsh.model.getValue(dim - 2, corner, middle) + 1e-4 * np.c_[np.cos(turns), np.sin(turns)] @ across
    bodies = gmsh.model.getEntities(dim)
    return 360 * np.mean([any(gmsh.model.isInside(*body, point) for body in bodies) for point in circle])


def _singular_corners(dim, named):
    """The points in 2D, or edges in 3D, that are re-entrant or where the condition changes."""
    boundary = set(boundary_tags(dim))
    for _, corner in gmsh.model.getEntities(dim - 2):
        sides = boundary.intersection(gmsh.model.getAdjacencies(dim - 2, corner)[0])
        if len(sides) == 2 and (sides & named or _interior_angle(dim, corner) > 200):
            yield corner


def _grade(part, named):
    """Ask for small cells at singular corners, on curved sides and round a concentrated source."""
    dim = part.dim
    volume = sum(gmsh.model.occ.getMass(*body) for body in gmsh.model.getEntities(dim))
    bulk = {2: 2, 3: 2.5}[dim] * (volume / _CELLS[dim]) ** (1 / dim)
    gmsh.option.setNumber("Mesh.MeshSizeMax", bulk)
    limits = []

    def limit(distance, size, within=0):
        if size < bulk:
            reach = {"DistMin": within, "DistMax": within + (bulk - size) / _GROWTH[dim]}
            limits.append(add_field("Threshold", InField=distance, SizeMin=size, SizeMax=bulk, **reach))

    entities = "PointsList", "CurvesList", "SurfacesList"
    if corners := list(_singular_corners(dim, named)):
        limit(add_field("Distance", Sampling=200, **{entities[dim - 2]: corners}), bulk / _SINGULAR_REFINEMENT[dim])
    for side in boundary_tags(dim):
        if curvature := abs(gmsh.model.getCurvature(dim - 1, side, _middle(dim - 1, side))[0]):
            distance = add_field("Distance", Sampling={2: 100, 3: 25}[dim], **{entities[dim - 1]: [side]})
            limit(distance, 1 / (curvature * _CELLS_PER_RADIUS[dim]))
    if spot := part.spot:
        distance = add_field("MathEval")
        squares = [f"({axis} - ({value:.9f}))^2" for axis, value in zip("xyz", spot.centre, strict=True)]
        gmsh.model.mesh.field.setString(distance, "F", f"sqrt({' + '.join(squares)})")
        limit(distance, spot.radius / _CELLS_PER_RADIUS[dim], within=1.2 * spot.radius)
    if limits:
        gmsh.model.mesh.field.setAsBackgroundMesh(add_field("Min", FieldsList=limits))


def _generate(dim, wanted):
    """Mesh coarsely, then scale all sizes until there are about as many cells as wanted."""
    factor = 2.0
    for _ in range(4):
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(dim)
        excess = len(gmsh.model.mesh.getElements(dim)[1][0]) / wanted
        if 0.7 < excess < 1.25:
            return
        factor *= excess ** (1 / dim)


def _curve(dim):
    """Put a node on each edge, on the geometry; untangle the cells if that folds any."""
    gmsh.model.mesh.setOrder(2)
    if gmsh.model.mesh.getElementQualities(gmsh.model.mesh.getElements(dim)[1][0], "minSJ").min() <= 0:
        gmsh.model.mesh.optimize("HighOrder")
