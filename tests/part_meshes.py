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

_OPTIONS = {
    "MeshSizeMin": 0,
    "MeshSizeFromPoints": 0,
    "MeshSizeExtendFromBoundary": 0,
    "LcIntegrationPrecision": 1e-4,  # at the default, spacing the nodes of curves takes most of the time
    "Binary": 1,
}


@dataclasses.dataclass(frozen=True)
class Grade:
    """How fine a mesh of the exact geometry is, and the degree of the elements on it."""

    cells: int  # would fill the part at the size of the bulk
    singular_refinement: float  # how many times smaller they are at a singularity
    growth: float  # of their size, with the distance from there
    cells_per_radius: float  # to a radian of a curved side, or to the radius of a source
    degree: int = 2
    corner_refinement: float = 1  # how many times smaller they are at any other corner
    keeps_count: bool = True  # whether all sizes are scaled until the graded mesh has that many cells too


@dataclasses.dataclass
class Simplices:
    """Points (N, d), cells whose first d + 1 nodes are their corners, and the corners of each named side's facets.

    ``regions`` has the name of each cell's region.
    """

    points: np.ndarray
    cells: np.ndarray
    sides: dict
    regions: np.ndarray


def own_mesh(part):
    """The part's mesh in straight simplices, with its nodes in the file's order."""
    return _read(part.mesh, part)


def fine_mesh(part, grade):
    """Quadratic simplices on the exact geometry, graded towards whatever makes the solution rough."""
    with tempfile.TemporaryDirectory() as folder:
        geometry, path = Path(folder) / "part.brep", Path(folder) / "part.msh"
        geometry.write_text(part.geometry)
        with meshing.model(path, part.dim, 1.0, **_OPTIONS) as occ:
            occ.importShapes(str(geometry))
            occ.synchronize()
            named = _name_groups(part.dim - 1, part.sides)
            _name_groups(part.dim, part.regions)
            _grade(part, named, grade)
            if grade.keeps_count:
                _generate(part.dim, grade.cells)
                _curve(part.dim)
            else:
                _generate_unfolded(part.dim)
            part.placement.move_mesh()
        return _read(path, part)


def _read(path, part):
    mesh = meshio.read(path, "gmsh")

    def simplices(name):
        blocks = [block for block, members in zip(mesh.cells, mesh.cell_sets[name], strict=True) if len(members)]
        return np.vstack([_split(block.type, block.data) for block in blocks])

    cells = [simplices(name) for name in part.regions]
    regions = np.repeat(list(part.regions), [len(block) for block in cells])
    sides = {name: simplices(name)[:, : part.dim] for name in part.sides}
    return Simplices(mesh.points[:, : part.dim], np.vstack(cells), sides, regions)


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


def _name_groups(dim, groups):
    """Make groups again from their fingerprints, and return the tags of all their entities."""
    tags = [tag for _, tag in gmsh.model.getEntities(dim)]
    prints, named = np.array([fingerprint(dim, tag) for tag in tags]), set()
    for name, members in groups.items():
        found = [tags[np.linalg.norm(prints - known, axis=1).argmin()] for known in members]
        gmsh.model.addPhysicalGroup(dim, found, name=name)
        named.update(found)
    return named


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


def _singular_corners(dim, named, materials):
    """The points in 2D, or edges in 3D, that are re-entrant, or where a condition or an interface ends or turns."""
    boundary = set(boundary_tags(dim))
    for _, corner in gmsh.model.getEntities(dim - 2):
        sides = set(gmsh.model.getAdjacencies(dim - 2, corner)[0])
        inner, outer = sides - boundary, sides & boundary
        on_interface = materials > 1 and inner and len(sides) > 1
        if on_interface or inner & named or len(outer) == 2 and (outer & named or _interior_angle(dim, corner) > 200):
            yield corner


def _grade(part, named, grade):
    """Ask for small cells at singular corners, on curved sides and round a concentrated source."""
    dim = part.dim
    volume = sum(gmsh.model.occ.getMass(*body) for body in gmsh.model.getEntities(dim))
    bulk = {2: 2, 3: 2.5}[dim] * (volume / grade.cells) ** (1 / dim)
    gmsh.option.setNumber("Mesh.MeshSizeMax", bulk)
    limits = []

    def limit(distance, size, within=0):
        if size < bulk:
            reach = {"DistMin": within, "DistMax": within + (bulk - size) / grade.growth}
            limits.append(add_field("Threshold", InField=distance, SizeMin=size, SizeMax=bulk, **reach))

    entities = "PointsList", "CurvesList", "SurfacesList"
    singular = list(_singular_corners(dim, named, len(part.regions)))
    every = [tag for _, tag in gmsh.model.getEntities(dim - 2)]
    for corners, refinement in (singular, grade.singular_refinement), (every, grade.corner_refinement):
        if corners:
            limit(add_field("Distance", Sampling=200, **{entities[dim - 2]: corners}), bulk / refinement)
    for side in [tag for _, tag in gmsh.model.getEntities(dim - 1)] if len(part.regions) > 1 else boundary_tags(dim):
        if curvature := abs(gmsh.model.getCurvature(dim - 1, side, _middle(dim - 1, side))[0]):
            distance = add_field("Distance", Sampling={2: 100, 3: 25}[dim], **{entities[dim - 1]: [side]})
            limit(distance, 1 / (curvature * grade.cells_per_radius))
    if spot := part.spot:
        distance = add_field("MathEval")
        squares = [f"({axis} - ({value:.9f}))^2" for axis, value in zip("xyz", spot.centre, strict=True)]
        gmsh.model.mesh.field.setString(distance, "F", f"sqrt({' + '.join(squares)})")
        limit(distance, spot.radius / grade.cells_per_radius, within=1.2 * spot.radius)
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


def _generate_unfolded(dim):
    """Mesh with curved cells, and again with smaller ones while any is folded. Untangling can abort the process."""
    for factor in 1, 0.8, 0.6, 0.4, 0.25:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(2)
        if not _is_folded(dim):
            return
        gmsh.option.setNumber("Mesh.Algorithm", 1)  # MeshAdapt is slower, but copes better with steep grading
    raise RuntimeError("Every fine mesh has a folded cell.")


def _is_folded(dim):
    return gmsh.model.mesh.getElementQualities(gmsh.model.mesh.getElements(dim)[1][0], "minSJ").min() <= 0


def _curve(dim):
    """Put a node on each edge, on the geometry; untangle the cells if that folds any."""
    gmsh.model.mesh.setOrder(2)
    if _is_folded(dim):
        gmsh.model.mesh.optimize("HighOrder")
