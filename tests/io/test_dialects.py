"""What Cubit, libMesh, CalculiX, FEniCS and others write, and what Gmsh and VTK make of our files."""

import json
import struct
from pathlib import Path

import h5py
import meshing
import meshio
import netCDF4
import numpy as np
import pytest
import pyvista
from vtkmodules.vtkCommonCore import vtkBitArray
from vtkmodules.vtkIOLegacy import vtkDataSetWriter

import rbffd
from rbffd import InputError

KINDS = Path(__file__).parents[1] / "stored" / "kinds"
EXPECTED = json.loads((KINDS / "expected.json").read_text())
SQUARE = np.array([[x, y, 0.0] for y in range(4) for x in range(4)])
QUADS = np.array([[0, 1, 5, 4]]) + np.array([x + 4 * y for y in range(3) for x in range(3)])[:, None]
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [2, 3, 0]]])


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_each_kind(name):
    if (right := EXPECTED[name]).get("damaged"):
        with pytest.raises(InputError, match="damaged"):
            rbffd.read(KINDS / name)
        return
    cloud = rbffd.read(KINDS / name)
    assert len(cloud.boundary) == right["boundary"]
    for group, (count, mean) in [(None, (right["nodes"], right["mean"])), *right.get("groups", {}).items()]:
        points = cloud.points if group is None else cloud.points[cloud.groups[group]]
        assert len(points) == count and points.mean(axis=0) == pytest.approx(mean)
    for region, size in right.get("sizes", {}).items():
        assert cloud.integrate({region: 1} if region else 1) == pytest.approx(size)


def exodus(elements, sides, title=""):
    """Read triangles with three coordinates, and a side set of them."""
    with netCDF4.Dataset("a.exo", "w") as file:
        file.title = title
        for name, size in {"num_nodes": 16, "num_dim": 3, "cells": 18, "corners": 3, "sides": len(sides)}.items():
            file.createDimension(name, size)
        file.createVariable("coord", "f8", ("num_dim", "num_nodes"))[:] = SQUARE.T
        file.createVariable("connect1", "i4", ("cells", "corners"))[:] = TRIANGLES + 1
        file["connect1"].elem_type = "TRI3"
        file.createVariable("elem_ss1", "i4", ("sides",))[:] = elements
        file.createVariable("side_ss1", "i4", ("sides",))[:] = sides
    cloud = rbffd.read("a.exo")
    return cloud.groups["1"].tolist() if "1" in cloud.groups else cloud.integrate(1, "1")


@pytest.mark.parametrize(
    ("elements", "sides", "title", "found"),
    [
        ([1, 2, 3], [1, 1, 1], "", [0, 1, 2, 3]),  # libMesh
        ([4, 5, 6], [1, 1, 1], "", [4, 5, 6, 7]),  # the same, inside a block
        ([1, 5, 9], [3, 3, 3], "", [0, 5, 10, 15]),  # Cubit's would be three scattered edges
        ([1, 2, 3], [3, 3, 3], "", [0, 1, 2, 3]),  # Cubit
        ([3, 6, 9], [4, 4, 4], "", [3, 7, 11, 15]),
        ([4, 5, 6], [3, 3, 3], "cubit(a.exo): 01/02/2026", [4, 5, 6, 7]),
    ],
)
def test_the_sides_of_triangles_with_three_coordinates_are_told_apart(elements, sides, title, found, folder):
    assert exodus(elements, sides, title) == found


def test_sides_that_could_be_either_are_refused(folder):
    with pytest.raises(InputError, match="cannot tell .* Cubit .* libMesh"):
        exodus([5], [3])


def deck(element, rest):
    nodes = "".join(f"{number},{x},{y},{z}\n" for number, (x, y, z) in enumerate(SQUARE, 1))
    cells = "".join(f"{number},{a},{b},\n{c},{d}\n" for number, (a, b, c, d) in enumerate(QUADS + 1, 1))
    Path("a.inp").write_text(f"*NODE\n{nodes}*ELEMENT,TYPE={element}\n{cells}{rest}")
    return rbffd.read("a.inp")


@pytest.mark.parametrize(
    ("element", "face", "nodes"),
    [
        ("CPS4", "S3", [4, 5]),
        ("S4R", "S3", [0, 1]),
        ("M3D4", "S6", [0, 4]),
        ("S4", "E3", [4, 5]),
        ("S4", "S2", [0, 1, 4, 5]),
    ],
)
def test_the_faces_of_shells_come_before_their_edges(element, face, nodes, folder):
    assert deck(element, f"*SURFACE,NAME=A\n1,{face}\n").groups["A"].tolist() == nodes


def test_sets_with_absent_numbers_and_sets_that_double(folder):
    doubling = "*NSET,NSET=A\nA,A,A\n" * 60
    assert deck("CPS4", f"*NSET,NSET=A,GENERATE\n2,2000000000,7\n{doubling}").groups["A"].tolist() == [1, 8, 15]
    with pytest.warns(rbffd.RbffdWarning, match="number 29, which the file does not define"):
        assert deck("CPS4", "*NSET,NSET=A\n1,29\n").groups["A"].tolist() == [0]


def test_a_region_keeps_its_name_beside_a_node_set(folder):
    cloud = deck("CPS4", "*ELSET,ELSET=A\n1,2\n*NSET,NSET=A\n6\n")
    assert cloud.groups["A"].tolist() == [5] and cloud.integrate(1, "A") == pytest.approx(2)


def test_nastrans_numbers_continuations_and_includes(folder):
    Path("nodes.dat").write_text(
        "GRID\t1\t\t0.\t0.\t0.\ngrid,2,,10.-1,,0. $ a comment\nGRID*,3,,0.,.1D+1\n*,0.\n"
        f"GRID*   {4:16}{'':16}{0.0:16}{0.0:16}*G4\n*G4     {'1.00000000000+0':>16}\n"
    )
    Path("a.bdf").write_text("SOL 101\nCEND\nBEGIN BULK\nINCLUDE 'nodes.dat'\nCTETRA*,1,7,1,3\n*,2,4\nENDDATA\n")
    cloud = rbffd.read("a.bdf")
    assert cloud.points == pytest.approx(np.eye(4, 3, -1)) and cloud.integrate(1, "region7") == pytest.approx(1 / 6)


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_mixed_faces_and_their_properties(form, folder):
    faces = [*QUADS[:4].tolist(), *TRIANGLES[[4, 13]].tolist(), *QUADS[5:].tolist()]
    rows = [("fffB", [*point, 7]) for point in SQUARE]
    rows += [(f"hB{len(own)}iB2f", [1 + (i > 2), len(own), *own, 2, 0.5, 0.5]) for i, own in enumerate(faces)]
    header = (
        f"ply\nformat {form} 1.0\nelement vertex 16\nproperty float x\nproperty float y\nproperty float32 z\n"
        "property uchar red\nelement face 10\nproperty short material\nproperty list uchar int vertex_indices\n"
        "property list uint8 float texcoord\nend_header\n"
    )
    text = "".join(" ".join(map(str, own)) + "\n" for _, own in rows).encode()
    packed = b"".join(struct.pack("<>"["big" in form] + codes, *own) for codes, own in rows)
    Path("a.ply").write_bytes(header.encode() + (text if form == "ascii" else packed))
    cloud = rbffd.read("a.ply")
    assert [cloud.integrate(1, own) for own in ("region1", "region2")] == pytest.approx([3, 6])
    assert (cloud.fields["red"] == 7).all()


@pytest.mark.parametrize(
    ("card", "regions"),
    [("CTRIA3,2,,2,4,3", ()), ("CTRIA3,2,,2,4,3\nPSHELL,2,1", ("region2",)), ("CTRIA3,2,skin,2,4,3", ("skin",))]
    + [("=,*1,=,*1,*2,=", "repeats cards"), ("CTAXI,2,1,2,4,3", "CTAXI")],
)
def test_nastrans_properties_and_cards_that_would_leave_a_hole(card, regions, folder):
    nodes = "".join(f"GRID,{number + 1},,{number % 2}.,{number // 2}.\n" for number in range(4))
    Path("a.dat").write_text(f"{nodes}CTRIA3,1,,1,2,3\n{card}\nCONM2,9,1,0,1,2\nENDDATA\n")
    if isinstance(regions, str):
        with pytest.raises(InputError, match=regions):
            rbffd.read("a.dat")
    else:
        assert tuple(rbffd.read("a.dat").regions) == regions


def test_a_vector_in_exodus_from_meshio(folder):
    meshio.write("a.exo", meshio.Mesh(SQUARE, [("quad", QUADS)], {"velocity": SQUARE}))
    assert (rbffd.read("a.exo").fields["velocity"] == SQUARE).all()


def item(name, array):
    with h5py.File("a.h5", "a") as file:
        file[name] = array
    return f'<DataItem Dimensions="{" ".join(map(str, np.shape(array)))}" Format="HDF">a.h5:/{name}</DataItem>'


def test_xdmf_as_fenicsx_writes_it(folder):
    """A mesh, tags on some of its facets and on its cells, and two functions in time."""
    shared = """<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[1]/*[self::Topology or self::Geometry])"/>"""
    geometry = """<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>"""
    grids = [
        f'<Grid Name="mesh"><Topology TopologyType="Triangle">{item("cells", TRIANGLES)}</Topology>'
        f'<Geometry GeometryType="XY">{item("x", SQUARE[:, :2])}</Geometry></Grid>'
    ]
    for kind, cells, tags in ("PolyLine", [[0, 1], [1, 2]], [5, 5]), ("Triangle", TRIANGLES[::-1], [1] * 6 + [2] * 12):
        grids.append(
            f'<Grid>{geometry}<Topology TopologyType="{kind}">{item(kind, cells)}</Topology>'
            f'<Attribute Name="tags" Center="Cell">{item(kind + "s", np.c_[tags])}</Attribute></Grid>'
        )
    for name in "uv":
        steps = (
            f'<Grid>{shared}<Time Value="{t}"/><Attribute Name="{name}">'
            f"{item(f'{name}{t}', t * SQUARE[:, :1])}</Attribute></Grid>"
            for t in (1, 2)
        )
        grids.append(f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(steps)}</Grid>')
    Path("a.xdmf").write_text(f'<Xdmf xmlns:xi="urn:include"><Domain>{"".join(grids)}</Domain></Xdmf>')
    cloud = rbffd.read("a.xdmf")
    assert cloud.groups["5"].tolist() == [0, 1, 2] and cloud.integrate(1, "region2") == pytest.approx(6)
    assert set(cloud.regions) == {"region1", "region2"}
    assert cloud.fields["u"].tolist() == cloud.fields["v"].tolist() == (2 * SQUARE[:, 0]).tolist()
    Path("a.h5").unlink()
    with pytest.raises(InputError, match="needs the file a.h5"):
        rbffd.read("a.xdmf")


@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_xdmf_as_meshio_writes_it(form, folder):
    cells = [("quad", QUADS[:8]), ("triangle", TRIANGLES[[8, 17]])]
    mesh = meshio.Mesh(SQUARE, cells, {"v": SQUARE}, {"material": [[1] * 8, [2, 2]]})
    meshio.xdmf.write("a.xdmf", mesh, data_format=form)
    with meshio.xdmf.TimeSeriesWriter("b.xdmf", data_format=form) as series:
        series.write_points_cells(SQUARE, cells)
        for t in 1, 2:
            series.write_data(t, {"v": t * SQUARE / 2}, mesh.cell_data)
    for cloud in map(rbffd.read, ["a.xdmf", "b.xdmf"]):
        assert cloud.integrate(1, "region2") == pytest.approx(1) and (cloud.fields["v"] == SQUARE).all()


@pytest.mark.parametrize("kind", [1, 2], ids=["text", "binary"])
def test_legacy_vtk_with_bits_and_names_like_numbers(kind, folder):
    grid, bits, writer = pyvista.ImageData(dimensions=(3, 4, 1)), vtkBitArray(), vtkDataSetWriter()
    bits.SetName("flag")
    for number in range(12):
        bits.InsertNextValue(number % 3 == 0)
    grid.GetPointData().AddArray(bits)
    for name in (names := ["a", "2e", "300", "-1-", "inf rate"]):
        grid.point_data[name] = np.arange(12.0)
    writer.SetInputData(grid), writer.SetFileName("a.vtk"), writer.SetFileType(kind), writer.Write()
    fields = rbffd.read("a.vtk").fields
    assert fields["flag"].tolist() == [1, 0, 0] * 4 and all(fields[name].tolist() == [*range(12)] for name in names)


def test_gmsh_gives_each_region_its_own_cells(folder):
    rbffd.read(KINDS / "abaqus-part-in-no-region.inp").write("a.msh")
    sizes = meshing.sizes_in_gmsh("a.msh")
    assert sizes["INSERT"].tolist() == pytest.approx([1]) and sizes[None].sum() == pytest.approx(4)
    rbffd.read(KINDS / "abaqus-nset-and-elset.inp").write("a.msh")
    sizes = meshing.sizes_in_gmsh("a.msh")
    assert [sizes[name].sum() for name in (None, "PLATE", "STEEL", "COPPER")] == pytest.approx([4, 4, 2, 2])


def test_fields_of_any_width_are_valid_in_gmsh_and_come_back(folder):
    fields = {f"f:{width}": np.random.default_rng(width).normal(size=(16, width)) for width in (2, 3, 6, 9, 11)}
    rbffd.read(meshio.Mesh(SQUARE, [("quad", QUADS)], fields)).write("a.msh")
    assert meshing.sizes_in_gmsh("a.msh")["views"] == Path("a.msh").read_text().count("$NodeData")
    assert {own[0].size for own in meshio.read("a.msh").point_data.values()} == {1, 3, 9}
    found = rbffd.read("a.msh").fields
    assert set(found) == set(fields) and all((found[name] == own).all() for name, own in fields.items())


@pytest.mark.parametrize("name", ["med-tetra.med", "wedge.inp", None])
def test_volumes_are_positive_and_older_vtk_gets_its_wedges_mirrored(name, folder, monkeypatch):
    cloud = rbffd.read(KINDS / name) if name else rbffd.scatter(rbffd.geometry.Box([0, 0, 0], [1, 1, 1]), 0.3)
    assert cloud.to_pyvista().compute_cell_sizes()["Volume"].min() > 0
    if name == "wedge.inp":
        monkeypatch.setattr(pyvista, "vtk_version_info", type(pyvista.vtk_version_info)(9, 3, 1))
        assert cloud.to_pyvista().cell_connectivity.tolist() == [0, 2, 1, 3, 5, 4]
