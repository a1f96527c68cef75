"""Gmsh meshes that tests and benchmarks make for themselves."""

import contextlib
import functools
import tempfile
from pathlib import Path

import numpy as np
import pytest

import rbffd

try:
    import gmsh
except OSError:  # its wheel links against OpenGL and X11, which a bare server lacks
    gmsh = None

_FOLDER = tempfile.TemporaryDirectory()


@contextlib.contextmanager
def model(path, dim, h, **options):
    """Build a geometry in the block; it is meshed and saved to ``path`` at the end."""
    if gmsh is None:
        pytest.skip("Gmsh needs system libraries; .ci/run lists and installs them")
    gmsh.initialize(interruptible=False)
    try:
        settings = {"MeshSizeMin": h, "MeshSizeMax": h, **options}
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in settings.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model.occ
        gmsh.model.occ.synchronize()
        if not len(gmsh.model.mesh.getNodes()[0]):
            gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def name_boundary(dim, name_of):
    """Name each piece of the boundary by a function of its bounding box (low, high)."""
    gmsh.model.occ.synchronize()
    groups = {}
    for _, tag in gmsh.model.getEntities(dim - 1):
        box = gmsh.model.getBoundingBox(dim - 1, tag)
        groups.setdefault(name_of(box[:3], box[3:]), []).append(tag)
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dim - 1, tags, name=name)
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="body")


def _side(low, high):
    flat = [axis for axis in range(3) if high[axis] - low[axis] < 1e-5]
    return f"{'xyz'[flat[0]]}{int(low[flat[0]] > 1e-5)}"


def ring(occ):
    """An ellipse with an off-centre hole: groups outer and hole."""
    occ.cut([(2, occ.addDisk(0, 0, 0, 1.2, 0.8))], [(2, occ.addDisk(0.3, 0.1, 0, 0.3, 0.3))])
    name_boundary(2, lambda low, high: "outer" if low[0] < -1 else "hole")


def graded(occ):
    """The ring, with a spacing that grows eightfold away from the hole."""
    ring(occ)
    h = gmsh.option.getNumber("Mesh.MeshSizeMax")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, lc: h * (abs(complex(x - 0.3, y - 0.1)) - 0.17))


def rectangle(occ):
    """[0, 2] x [0, 1]: groups x0, x1, y0, y1."""
    occ.addRectangle(0, 0, 0, 2, 1)
    name_boundary(2, _side)


def tiles(occ):
    """The rectangle in a structured mesh, with unequal spacings."""
    rectangle(occ)
    for _, tag in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(tag, 21)
    gmsh.model.mesh.setTransfiniteSurface(1)


def cracked(occ):
    """[-1, 1]², cut from the origin to (1, 0) by a crack whose faces have nodes of their own."""
    occ.fragment(
        [(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(1, occ.addLine(occ.addPoint(0, 0, 0), occ.addPoint(1, 0, 0)))]
    )
    name_boundary(2, lambda low, high: "crack" if abs(low[1]) + abs(high[1]) < 1e-5 else "outer")
    tags = {gmsh.model.getPhysicalName(*group): group[1] for group in gmsh.model.getPhysicalGroups(1)}
    mouth = gmsh.model.addPhysicalGroup(
        0, [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(0.9, -0.1, -1, 2, 0.1, 1, 0)]
    )
    gmsh.model.mesh.generate(2)
    for name, value in {"Dimension": 1, "PhysicalGroup": tags["crack"], "OpenBoundaryPhysicalGroup": mouth}.items():
        gmsh.plugin.setNumber("Crack", name, value)
    gmsh.plugin.run("Crack")


def slit(occ, width):
    """[-1, 1]², less a slit along the positive x axis."""
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, -width / 2, 0, 2, width))])


def ell(occ):
    """[-1, 1]² less its lower right quarter: groups outer and notch."""
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, -1, 0, 1, 1))])
    name_boundary(2, lambda low, high: "notch" if low[0] > -0.1 and high[1] < 0.1 else "outer")


def cavity(occ):
    """The unit ball with an off-centre cavity: groups outer and hole."""
    occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addSphere(0.2, 0.1, 0, 0.35))])
    name_boundary(3, lambda low, high: "outer" if low[0] < -0.9 else "hole")


def cube(occ):
    """The unit cube: groups x0 to z1."""
    occ.addBox(0, 0, 0, 1, 1, 1)
    name_boundary(3, _side)


def prisms(occ):
    """The unit cube, extruded in layers."""
    layers = round(1 / gmsh.option.getNumber("Mesh.MeshSizeMax"))
    occ.extrude([(2, occ.addRectangle(0, 0, 0, 1, 1))], 0, 0, 1, [layers], recombine=True)
    name_boundary(3, _side)


def beam(occ):
    """[0, 3] x [0, 0.3] x [0, 0.2]: groups x0 to z1."""
    occ.addBox(0, 0, 0, 3, 0.3, 0.2)
    name_boundary(3, _side)


@functools.cache
def mesh_file(shape, h, suffix=".msh", **options):
    path = Path(tempfile.mkdtemp(dir=_FOLDER.name)) / f"{shape.__name__}{suffix}"
    with model(path, 3 if shape in (cavity, cube, prisms, beam) else 2, h, **options) as occ:
        shape(occ)
    return path


@functools.cache
def mesh(shape, h, **options):
    return rbffd.read(mesh_file(shape, h, **options))


def mesh_of(build, dim, h, suffix=".msh", **options):
    """The cloud of the geometry that a function builds."""
    path = Path(tempfile.mkdtemp(dir=_FOLDER.name)) / f"model{suffix}"
    with model(path, dim, h, **options) as occ:
        build(occ)
    return rbffd.read(path)


def sizes_in_gmsh(path):
    """The signed sizes of the cells that Gmsh reads from a file: all under None, and those of each physical name."""
    if gmsh is None:
        pytest.skip("Gmsh needs system libraries; .ci/run lists and installs them")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
        entities = {None: [-1]} | {
            gmsh.model.getPhysicalName(*group): gmsh.model.getEntitiesForPhysicalGroup(*group)
            for group in gmsh.model.getPhysicalGroups(dim)
        }
        cells = {
            name: [own for tag in tags for own in mesh.getElements(dim, tag)[1]] for name, tags in entities.items()
        }
        sizes = {name: mesh.getElementQualities(np.concatenate(own), "volume") for name, own in cells.items()}
        signs = {name: mesh.getElementQualities(np.concatenate(own), "minDetJac") for name, own in cells.items()}
        return {name: abs(own) * np.sign(signs[name]) for name, own in sizes.items()} | {
            "views": len(gmsh.view.getTags())
        }
    finally:
        gmsh.finalize()
