"""Meshes as other programs save them."""

import json
import sys
import zipfile
from pathlib import Path

import meshing
import netCDF4
import numpy as np
import pytest
import pyvista
from meshing import gmsh
from vtkmodules.vtkIOExodus import vtkExodusIIWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import rbffd
from rbffd import InputError, RbffdWarning
from rbffd.api.cloud import record_of

STORED = Path(__file__).parents[1] / "stored" / "others"
EXPECTED = json.loads((STORED / "expected.json").read_text())


@pytest.mark.filterwarnings("ignore:Line 1, 0,1, is taken as the header")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_file_reads_right(name):
    cloud, right = rbffd.read(STORED / name), EXPECTED[name]
    assert len(cloud.boundary) == right.get("boundary", 0)
    for group, (count, mean) in [(None, (right["nodes"], right["mean"])), *right.get("groups", {}).items()]:
        points = cloud.points if group is None else cloud.points[cloud.groups[group]]
        assert len(points) == count and points.mean(axis=0) == pytest.approx(mean, abs=1e-5)


def layered(occ):
    occ.extrude([(2, occ.addRectangle(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True)


def box(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)


def square(occ):
    occ.addRectangle(0, 0, 0, 1, 1)


MODELS = {
    "triangle": (square, 2, {}),
    "quad": (square, 2, {"RecombineAll": 1}),
    "tetra": (box, 3, {}),
    "wedge": (layered, 3, {}),
    "hexahedron": (layered, 3, {"RecombineAll": 1}),
    "pyramid": (box, 3, {"RecombineAll": 1}),
}
ORDERS = {"first": {}, "incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1}, "full": {"ElementOrder": 2}}


def facts(cloud):
    """What does not depend on the numbering: each cell's nodes in order, but for a mirroring; and the boundary."""
    weights = np.sqrt([2, 3, 5])[: cloud.dim]
    cells = {kind: np.sort((cloud.points[nodes] @ weights).mean(axis=1)) for kind, nodes in record_of(cloud).cells}
    return cells, np.sort(cloud.points[cloud.boundary] @ weights)


def assert_same(cloud, model, what):
    (cells, boundary), (right_cells, right_boundary) = facts(cloud), facts(model)
    assert set(cells) == set(right_cells) and len(cloud) == len(model), what
    for found, right in [(boundary, right_boundary), *((cells[kind], right_cells[kind]) for kind in cells)]:
        np.testing.assert_allclose(found, right, atol=1e-4, err_msg=what)
    assert cloud.integrate(1, "boundary") == pytest.approx(2 * cloud.dim, rel=1e-3), what


def assert_upright(cloud, what):
    """Written again, each solid cell has a positive volume in VTK and in Gmsh, and they fill the unit cube."""
    if cloud.dim == 3:
        cloud.write("again.vtu"), cloud.write("again.msh")
        grids = pyvista.read("again.vtu"), cloud.to_pyvista()
        for volumes in *(own.compute_cell_sizes()["Volume"] for own in grids), meshing.sizes_in_gmsh("again.msh")[None]:
            assert volumes.min() > 0 and volumes.sum() == pytest.approx(1, rel=1e-3), what


def written_by_gmsh(family, order):
    """Each file, and whether its format has names. Gmsh leaves out the cells that it cannot write in a format."""
    (build, dim, options), is_full = MODELS[family], order == "full" and family not in ("triangle", "tetra")
    suffixes = {".vtk": False}
    suffixes |= {".su2": True} if order == "first" else {}
    suffixes |= (
        {".mesh": False}
        if family in ("triangle", "tetra") or (order == "first" and family in ("quad", "hexahedron"))
        else {}
    )
    suffixes |= {".bdf": False} if not is_full and (family, order) != ("pyramid", "incomplete") else {}
    suffixes |= {".med": True} if not is_full or family in ("quad", "hexahedron") else {}
    suffixes |= {".inp": True} if not is_full and (family != "pyramid" or order == "first") else {}
    with meshing.model("model.msh", dim, 0.5, **options, **ORDERS[order]) as occ:
        build(occ)
        occ.synchronize()
        left = gmsh.model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dim - 1)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in left], name="hot")
        gmsh.model.addPhysicalGroup(dim, [1], name="body")
        gmsh.model.mesh.generate(dim)
        gmsh.option.setNumber("Mesh.BdfFieldFormat", 0)
        for suffix in suffixes:
            gmsh.write(f"model{suffix}")
        for form in (1, 2) * (".bdf" in suffixes):
            gmsh.option.setNumber("Mesh.BdfFieldFormat", form)
            suffixes[f"-{form}.bdf"] = False
            gmsh.write(f"model-{form}.bdf")
        for version, binary, parametric in (2.2, 0, 1), (2.2, 1, 1), (4.0, 0, 0), (4.0, 0, 1), (4.1, 1, 1):
            for key, value in {"MshFileVersion": version, "Binary": binary, "SaveParametric": parametric}.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            suffixes[f"-{version}-{binary}{parametric}.msh"] = True
            gmsh.write(f"model{list(suffixes)[-1]}")
    return {f"model{suffix}": has_names for suffix, has_names in suffixes.items()}


def save(writer, grid, name, *settings):
    writer.SetInputData(grid)
    writer.SetFileName(name)
    for setting, *values in settings:
        getattr(writer, setting)(*values)
    writer.Write()
    return name


def written_by_vtk(grid, with_exodus):
    xml = vtkXMLUnstructuredGridWriter
    yield save(xml(), grid, "raw.vtu", ["EncodeAppendedDataOff"], ["SetHeaderTypeToUInt64"])
    yield save(xml(), grid, "plain.vtu", ["SetCompressorTypeToNone"], ["SetByteOrderToBigEndian"])
    yield save(xml(), grid, "inline.vtu", ["SetDataModeToBinary"], ["SetCompressorTypeToLZMA"])
    yield save(xml(), grid, "text.vtu", ["SetDataModeToAscii"])
    for version in 42, 51:
        yield save(vtkDataSetWriter(), grid, "text.vtk", ["SetFileVersion", version])
        yield save(vtkDataSetWriter(), grid, "binary.vtk", ["SetFileVersion", version], ["SetFileTypeToBinary"])
    if with_exodus:
        yield save(vtkExodusIIWriter(), grid, "grid.exo", ["SetStoreDoubles", 1])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", MODELS)
def test_one_model_reads_alike_in_every_format(family, order, folder, capfd):
    files = written_by_gmsh(family, order)
    model = rbffd.read("model.msh")
    assert any(kind.startswith(family) for kind, _ in record_of(model).cells)
    for name, has_names in files.items():
        if (name, family, order) != ("model.vtk", "pyramid", "full"):  # VTK has no pyramid of 14 nodes
            assert_same(cloud := rbffd.read(name), model, name)
            assert not has_names or cloud.integrate(1, "hot") == pytest.approx(1), name
            assert_upright(cloud, name)
    for name in "own.vtu", "own.msh":
        model.write(name)
        assert_same(rbffd.read(name), model, name)
    assert capfd.readouterr() == ("", "")
    grid = pyvista.read("own.vtu")
    for data in grid.point_data, grid.cell_data:
        for key in [key for key in data if key != "rbffd_base_centre"]:
            del data[key]
    grid.point_data["height"] = grid.points[:, 1]
    for name in written_by_vtk(grid, order != "full" or family in ("triangle", "tetra", "quad", "hexahedron")):
        assert_same(cloud := rbffd.read(name), model, name)
        np.testing.assert_allclose(cloud.fields["height"], cloud.points[:, 1], atol=1e-5)


@pytest.mark.parametrize("kind", ["image", "rectilinear", "structured", "surface"])
def test_the_other_data_sets_of_vtk(kind, folder):
    grid = pyvista.ImageData(dimensions=(4, 3, 1 if kind == "surface" else 2), spacing=(1, 2, 3), origin=(5, 0, 0))
    grid.field_data["note"] = ["some text"]
    casts = {
        "image": grid.copy,
        "rectilinear": grid.cast_to_rectilinear_grid,
        "structured": grid.cast_to_structured_grid,
    }
    grid = (
        casts[kind]()
        if kind in casts
        else pyvista.PolyData.from_regular_faces(
            grid.points, grid.cast_to_unstructured_grid().cells.reshape(-1, 5)[:, [1, 2, 4, 3]]
        )
        .triangulate()
        .strip()
    )
    for name, binary in [("a.vtk", True), ("a.vtk", False), *[("a.vtp", True)] * (kind == "surface")]:
        grid.save(name, binary=binary)
        assert rbffd.read(name).integrate(lambda x: x[:, 0]) == pytest.approx(6.5 * (12 if kind == "surface" else 36))


def test_pieces_in_several_files_are_joined(folder):
    for number in 0, 1:
        pyvista.ImageData(dimensions=(3, 3, 1), origin=(2 * number, 0, 0)).cast_to_unstructured_grid().save(
            f"{number}.vtu"
        )
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    (folder / "a.pvtu").write_text(
        f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>'
    )
    assert (len(cloud := rbffd.read("a.pvtu")), len(cloud.boundary)) == (15, 12)


BRICK = "".join(f"{1 + i}, {x}, {y}, {z}\n" for i, (z, y, x) in enumerate(np.ndindex(2, 2, 3)))
ASSEMBLY = """\
*Heading
** a comment, *Node
*Part, name=Brick
*Include, input=nodes.inp
*Element, type=dc3d8
1, 1, 2, 5, 4,
7, 8, 11, 10
2, 2, 3, 6, 5, 8, 9, 12, 11
*Elset, elset=Set-1, generate
1, 2
*Nset, nset=tip
3
*Solid Section, elset=Set-1, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name="Brick 1", part=Brick
*End Instance
*Instance, name=Turned, part=brick
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Nset, nset=Set-1, instance=Turned
1, 4, 7, 10
*Elset, elset=Set-1, instance=Turned
1
*Elset, elset=_top_S2, internal,
 instance="Brick 1"
1, 2
*Surface, type=ELEMENT, name=top
_top_S2, S2
Turned.2, S4
*Surface, name=skin
Turned.Set-1,
*End Assembly
"""


def test_an_abaqus_assembly_with_turns_sets_and_surfaces(folder):
    (folder / "nodes.inp").write_text("*NODE\n" + BRICK)
    (folder / "a.inp").write_text(ASSEMBLY, newline="\r\n")
    cloud = rbffd.read("a.inp")
    np.testing.assert_allclose(cloud.points[cloud.groups["tip"]], [[2, 0, 0], [5, 2, 0]], atol=1e-12)
    assert cloud.points[cloud.groups["Set-1"]].mean(axis=0) == pytest.approx([4.5, 0, 0.5])
    assert {"Set-1", "Steel", "Turned", "Brick 1.Set-1"} <= set(cloud.regions)
    assert [cloud.integrate(1, name) for name in ("top", "skin", "Steel", "Turned")] == pytest.approx([3, 10, 4, 2])
    assert cloud.integrate(lambda x: x[:, 1], "top") == pytest.approx(1 + 2)


@pytest.mark.parametrize("name", ["CAX4R", "DCAX4", "CPE4RHT", "CGAX4", "DCC2D4D", "S4R5", "M3D4", "CPEG4I"])
def test_abaqus_elements_are_known_by_their_shape(name, folder):
    (folder / "a.inp").write_text((STORED / "heat-elements.inp").read_text().replace("DC2D4", name))
    assert len(rbffd.read("a.inp").boundary) == 16


def test_exodus_side_sets_and_unnamed_node_sets(folder):
    with netCDF4.Dataset("a.e", "w", format="NETCDF3_CLASSIC") as file:

        def add(name, values):
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}{axis}", size) for axis, size in enumerate(values.shape)]
            file.createVariable(name, "f8" if name == "coord" else "i4", axes)[:] = values

        file.createDimension("num_nodes", 12), file.createDimension("num_dim", 3)
        add("coord", np.indices((2, 2, 3)).reshape(3, -1)[::-1])
        add("connect1", [[1, 2, 5, 4, 7, 8, 11, 10], [2, 3, 6, 5, 8, 9, 12, 11]])
        file["connect1"].elem_type = "HEX8"
        sets = {"ss_prop1": [7], "elem_ss1": [1, 2, 2], "side_ss1": [6, 6, 2], "ns_prop1": [7, 8]}
        for name, values in (sets | {"node_ns1": [1], "node_ns2": [1, 4, 7, 10]}).items():
            add(name, values)
    cloud = rbffd.read("a.e")
    assert cloud.integrate(lambda x: x[:, 0], "7") == pytest.approx(2 + 2) and cloud.integrate(1, "8") == pytest.approx(
        1
    )
    assert list(cloud.groups["nodeset7"]) == [0]


def test_a_name_that_is_another_groups_number_and_one_in_two_dimensions(folder):
    with meshing.model("a.msh", 2, 0.5) as occ:
        square(occ)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1], 1, "2")
        gmsh.model.addPhysicalGroup(1, [3], 2)
        gmsh.model.addPhysicalGroup(2, [1], 3, "all")
    cloud = rbffd.read("a.msh")
    assert [cloud.points[cloud.groups[name], 1].tolist() for name in ("2", "unnamed2")] == [[0] * 3, [1] * 3]
    cloud = rbffd.read(STORED / "one-name-in-two-dimensions.msh")
    conditions = {"hot": rbffd.Flux(2), "boundary": rbffd.Exchange(1, 0)}
    assert rbffd.solve(cloud, -rbffd.Diffusion({"hot": 3}), 0, conditions).flux("hot") == pytest.approx(2)
    with pytest.warns(RbffdWarning, match="both a region and a group"):
        cloud.integrate(1, "hot")


def test_su2_with_mixed_line_ends_and_a_packed_mesh(folder):
    data, right = (STORED / "windows.su2").read_bytes(), rbffd.read(STORED / "windows.su2")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("folder/mixed.su2", b"% a comment\n" + data.replace(b"\r\n", b"\n", 900))
    assert (rbffd.read("a.zip").points == right.points).all()


VTK = "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n0 0 0 1 0 0 0 1 0 1 1 0\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.vtk", VTK + "CELLS 2 8\n3 0 1 2\n3 1 3 2\nCELL_TYPES 2\n5 41\n", "convex set, which rbffd does not read"),
        ("a.vtk", VTK + "CELLS 1 4\n3 0 1 7\nCELL_TYPES 1\n5\n", "uses node 7"),
        ("a.inp", "*Node\n1,0,0\n*Element, type=U7\n1,1\n", "U7, which rbffd does not read"),
        ("a.inp", "*Node\n1,0,0\n*Ngen\n1,5\n", "NGEN, which rbffd does not read"),
        ("a.inp", "*Include, input=a.inp\n", "include itself"),
        ("a.inp", "*Node\n1,0,0\n*Element, type=CPS3\n7,1,1\n8,1,1,1\n", "element 7, of type CPS3, does not have 3"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM's format"),
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3, which rbffd does not read"),
        ("a.step", "ISO-10303-21;", "a CAD model"),
        ("a.med", "no HDF5", "no MED file"),
        ("a.bdf", "GRID,1,,0.,0.,0.\nCHEXA20F,1,1,1,1,1,1\nENDDATA\n", "CHEXA20F, which rbffd does not read"),
    ],
)
def test_what_is_not_read_is_named_and_not_called_cut_off(name, text, message, folder):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        rbffd.read(name)
    assert "cut off" not in str(caught.value)


@pytest.mark.parametrize(
    "name", ["hex20.exo", "names.med", "two-pieces.vtu", "windows.su2", "no-end-line.mesh", "zipped.csv.gz"]
)
def test_a_file_that_is_cut_off_is_called_so(name, folder):
    (folder / name).write_bytes((data := (STORED / name).read_bytes())[: len(data) * 3 // 5])
    with pytest.raises(InputError, match="cut off"):
        rbffd.read(name)


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"rbffd\[formats\]"):
        rbffd.read(STORED / "names.med")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nf -4/1 -3/1 -2/1\nf 1/1/1 3//1 4\n"),
        ("a.off", "OFF\n# a square\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3 255 0 0\n"),
    ],
)
def test_polygons(name, text, folder):
    (folder / name).write_text(text)
    assert rbffd.read(name).integrate(1) == pytest.approx(1)
