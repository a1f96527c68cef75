import contextlib
import io

import exact
import meshing
import meshio
import numpy as np
import pytest
from scipy import io as matrix_market
from scipy import sparse

import rbffd
from rbffd import Dirichlet, InputError, Laplacian, Neumann, geometry
from rbffd.api.cloud import record_of

TABLE = "x,y,group,nx,ny\n0.5,0.25,,,\n0,1.5,left,-1,0\n-2.25,1e-3,côté,0,1\n3,4,,,\n"


def assert_same(cloud, other, normals=0.0):
    assert (cloud.points == other.points).all() and list(cloud.boundary) == list(other.boundary)
    assert {k: list(v) for k, v in cloud.groups.items()} == {k: list(v) for k, v in other.groups.items()}
    np.testing.assert_allclose(cloud.normals, other.normals, atol=normals)


def poisson_error(cloud, condition=None):
    u = rbffd.solve(cloud, -Laplacian(), exact.source, condition or Dirichlet(exact.u))
    return np.nanmax(abs(u.values - exact.u(cloud.points)))


def save(path, mesh, **options):
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, mesh, **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "options", "named"),
    [
        (".msh", {"Binary": 1}, True),
        (".msh", {"MshFileVersion": 2.2}, True),
        (".msh", {"MshFileVersion": 2.2, "Binary": 1}, True),
        (".msh", {"SaveAll": 1}, True),
        (".msh", {"SaveParametric": 1}, True),
        (".inp", {"SaveGroupsOfNodes": 1}, True),
        (".su2", {}, True),
        (".vtk", {}, False),
        (".mesh", {}, False),
        (".bdf", {}, False),
    ],
)
def test_a_mesh_reads_alike_however_gmsh_saves_it(suffix, options, named, capfd):
    plain, cloud = (
        meshing.mesh(meshing.ring, 0.15),
        rbffd.read(meshing.mesh_file(meshing.ring, 0.15, suffix, **options)),
    )
    np.testing.assert_allclose(cloud.points, plain.points, atol=1e-5)
    assert list(cloud.boundary) == list(plain.boundary) and capfd.readouterr() == ("", "")
    assert sorted(map(list, cloud.groups.values())) == sorted(map(list, plain.groups.values()))
    assert not named or set(cloud.groups) == {"outer", "hole"}


@pytest.mark.parametrize(
    ("shape", "h", "options"),
    [
        (meshing.rectangle, 0.15, {"RecombineAll": 1}),
        (meshing.rectangle, 0.25, {"ElementOrder": 2}),
        (meshing.rectangle, 0.3, {"ElementOrder": 3}),
        (meshing.rectangle, 0.25, {"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1}),
        (meshing.cube, 0.3, {"ElementOrder": 2}),
        (meshing.cube, 0.4, {"SubdivisionAlgorithm": 2}),
        (meshing.cube, 0.15, {"RecombineAll": 1}),
        (meshing.prisms, 0.15, {}),
        (meshing.prisms, 0.3, {"ElementOrder": 2}),
        (meshing.prisms, 0.3, {"ElementOrder": 2, "RecombineAll": 1}),
    ],
)
def test_every_kind_of_cell_gives_its_boundary_and_survives_saving(shape, h, options, folder):
    cloud = meshing.mesh(shape, h, **options)
    on_a_side = ((cloud.points < 1e-9) | (cloud.points > cloud.points.max(axis=0) - 1e-9)).any(axis=1)
    assert list(cloud.boundary) == list(np.flatnonzero(on_a_side))
    # Inside a skin of pyramids Gmsh puts no nodes at all, and tetrahedra cut into hexahedra are very uneven.
    hollow, uneven = "pyramid" in dict(record_of(cloud).cells), "SubdivisionAlgorithm" in options
    assert poisson_error(cloud) < (0.1 if hollow else 1.5e-2 if uneven else 2e-3)
    for name in "a.vtu", "a.msh":
        cloud.write(name)
        assert_same(rbffd.read(name), cloud)


def test_polygons_an_interface_and_a_node_that_no_cell_uses(folder):
    points = np.vstack([[[5, 5], [0.52, 0.5]], np.indices((11, 11)).reshape(2, -1).T / 10])
    corner = 2 + np.arange(121).reshape(11, 11)
    hexagons, interface = (
        corner[:-1:2, :-1].reshape(-1, 1) + [0, 11, 22, 23, 12, 1],
        np.column_stack([corner[4, :-1], corner[4, 1:]]),
    )
    mesh = meshio.Mesh(points, [("polygon", hexagons), ("line", interface)], cell_data={"tag": [[0] * 50, [7] * 10]})
    cloud = rbffd.read(save("a.vtu", mesh))
    assert len(cloud.boundary) == 40 and list(cloud.groups["7"]) == list(corner[4]) and 0 not in cloud.interior
    u = rbffd.solve(
        cloud, -Laplacian(), exact.source(points), {"7": Dirichlet(exact.u(points)), "boundary": Neumann(exact.flux)}
    )
    assert np.isnan(u.values[0]) and abs(u.values - exact.u(points))[1:].max() < 1e-3
    np.testing.assert_allclose((rbffd.assemble(cloud, Laplacian()) @ (points**2).sum(axis=1))[2:], 4)


def test_coincident_nodes_are_a_crack_unless_merged():
    path = meshing.mesh_file(meshing.cracked, 0.1)
    with pytest.warns(rbffd.RbffdWarning, match="merge_duplicates"):
        cracked = rbffd.read(path)
    whole = rbffd.read(path, merge_duplicates=True)
    assert (len(cracked) - len(whole), len(whole.boundary), len(cracked.boundary)) == (10, 80, 100)


@pytest.mark.parametrize(
    "data",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", "\t").encode("utf-16-le"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        TABLE.replace("x,y,group,nx,ny", '"X", "Y" ,Group,NX,NY').replace(",", " , ").encode(),
        ("Survey 12, March\n\n" + TABLE.replace("\n", "\n,,,,\n\n")).encode(),
        TABLE.replace("\n", "\r").encode(),
    ],
)
def test_a_table_reads_alike_however_it_is_saved(data, folder):
    (folder / "clean.csv").write_text(TABLE, encoding="utf-8")
    (folder / "saved.csv").write_bytes(data)
    clean = rbffd.read("clean.csv")
    assert clean.points.tolist() == [[0.5, 0.25], [0, 1.5], [-2.25, 1e-3], [3, 4]] and list(clean.boundary) == [1, 2]
    assert_same(rbffd.read("saved.csv"), clean)


def test_groups_that_differ_only_in_case_warn_and_normals_alone_mark_a_boundary(folder):
    (folder / "a.csv").write_text("x,group\n0,left\n1,Left\n")
    with pytest.warns(rbffd.RbffdWarning, match="'left' and 'Left'"):
        rbffd.read("a.csv")
    (folder / "b.csv").write_text("x,nx\n0,-1\n1,\n2,1\n")
    assert list(rbffd.read("b.csv").boundary) == [0, 2]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_numpy_files(dim, folder):
    points = np.random.default_rng(0).random((9, dim))
    np.save("a.npy", points)
    np.savetxt("a.txt", points)
    np.savetxt("b.txt", points, header=" ".join("xyz"[:dim]))
    np.savetxt("c.csv", points, delimiter=",", header="nodes of run 3")
    for name in "a.npy", "a.txt", "b.txt", "c.csv":
        assert (rbffd.read(name).points == points).all()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.csv", b"x,y\n0,0\n1,\n2,2\n", "line 3: y is missing"),
        ("a.csv", b"x,y\n0,0\n1,abc\n", "line 3: y is 'abc'"),
        ("a.csv", b"x,y\n#DIV/0!,0\n1,1\n", "line 2: x is '#DIV/0!'"),
        ("a.csv", b"x,y\n0,0\n1,nan\n", "line 3"),
        ("a.csv", b"x,y\n0,0\n1,1\n\n0,0\n", "lines 2 and 5 .*merge_duplicates"),
        ("a.csv", b"x;y\n1,5;2.5\n", "ambiguous"),
        ("a.csv", b"", "empty"),
        ("a.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "another kind"),
        ("a.msh", b"x,y\n0,0\n", "neither"),
        ("a.vtu", b"<html></html>", "another kind"),
        ("a.docx", b"PK", "no known format"),
        (
            "a.msh",
            b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9000000000\n$EndNodes\n$Elements\n0\n$EndElements\n",
            "claims",
        ),
        ("a.ply", b"ply\nformat ascii 1.0\nelement vertex 9000000000\nproperty float x\nend_header\n", "claims"),
        (
            "a.npy",
            b"\x93NUMPY\x01\x00H\x00{'descr': '<f8', 'fortran_order': False, 'shape': (9000000000, 2), }   \n",
            "not a whole",
        ),
    ],
)
def test_a_bad_file_is_named_with_its_fault(name, data, message, folder):
    (folder / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        rbffd.read(name)


@pytest.mark.parametrize(
    "suffix",
    [".msh", ".su2", ".vtk", ".mesh", ".bdf", ".stl", ".vtu", ".ply", ".off", ".dat", ".avs", ".mdpa", ".vol", ".xml"],
)
def test_a_mesh_that_is_cut_off_is_refused_in_silence(suffix, folder, capfd):
    cloud = meshing.mesh(meshing.ring, 0.15)
    if suffix in (".msh", ".su2", ".vtk", ".mesh", ".bdf", ".stl"):
        data = meshing.mesh_file(meshing.ring, 0.15, suffix).read_bytes()
    else:
        mesh = meshio.Mesh(
            np.pad(cloud.points, [(0, 0), (0, 1)]), {"triangle": record_of(cloud).cells[0].nodes.astype(np.int32)}
        )
        data = save(folder / f"whole{suffix}", mesh).read_bytes()
        assert len(rbffd.read(f"whole{suffix}").boundary) == len(cloud.boundary)
    for share in 0.02, 0.3, 0.6, 0.9:
        (folder / f"cut{suffix}").write_bytes(data[: int(share * len(data))])
        with pytest.raises(InputError, match=f"cut{suffix}"):
            rbffd.read(f"cut{suffix}")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
def test_clouds_and_solutions_read_back_the_same(suffix, plate, folder):
    odd = rbffd.grid(geometry.Box([0, 0, 0], [1, 1, 1], name=["=1+1", "a|b", ' "q" ', "é <&>", "%41", None]), 0.25)
    for number, cloud in enumerate([plate, odd, rbffd.grid(geometry.Box([0], [1]), 0.2)]):
        u = rbffd.solve(cloud, -Laplacian(), 1, Dirichlet(0), degree=2)
        u.write(path := folder / f"{number}{suffix}")
        again = rbffd.read(path)
        assert_same(again, cloud)
        assert (record_of(again).sides.normals == record_of(cloud).sides.normals).all()
        stored = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=cloud.dim) if suffix == ".csv" else None
        assert (
            (meshio.read(path, "gmsh" if suffix == ".msh" else None).point_data["u"] if stored is None else stored)
            == u.values
        ).all()
    assert suffix != ".csv" or ",=" not in (folder / "1.csv").read_text(encoding="utf-8")


def test_files_of_format_one_still_open(root):
    expected = rbffd.grid(geometry.Box([0, 0], [1, 1], name=["left", "a|b", "walls", "walls"]), 0.5)
    for suffix in ".vtu", ".msh", ".csv":
        assert_same(rbffd.read(root / "tests" / "stored" / f"format1{suffix}"), expected)


def test_matrices_are_written_with_all_digits(plate, folder):
    matrix = rbffd.assemble(plate, Laplacian())
    rbffd.write_matrix("L.mtx", matrix)
    rbffd.write_matrix("L.npz", matrix)
    assert (
        (sparse.csr_array(matrix_market.mmread("L.mtx")) != matrix).nnz == (sparse.load_npz("L.npz") != matrix).nnz == 0
    )


def test_nothing_is_lost(plate, folder, monkeypatch):
    plate.write("a.vtu")
    before = (folder / "a.vtu").read_bytes()
    for cloud, name, message in (
        (rbffd.read("a.vtu"), "a.vtu", "input"),
        (plate, "a.stl", "keep"),
        (plate, "no/a.vtu", "folder"),
    ):
        with pytest.raises(InputError, match=message):
            cloud.write(name)

    def fail(path, *_):
        (folder / path).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("rbffd.io.meshes.vtk_xml.write", fail)
    with pytest.raises(InputError, match="No space"):
        plate.write("a.vtu")
    assert [path.name for path in folder.iterdir()] == ["a.vtu"] and (folder / "a.vtu").read_bytes() == before


@pytest.mark.parametrize("suffix", [".stl", ".obj", ".ply"])
def test_a_closed_surface_is_a_domain_and_an_open_one_is_refused(suffix, folder):
    with meshing.model("cube.stl", 2, 0.5) as occ:
        meshing.cube(occ)
        meshing.gmsh.model.removePhysicalGroups()
    with np.errstate(over="ignore"):  # meshio takes the text for a count first
        mesh = meshio.read("cube.stl")
    triangles = mesh.cells[0].data.astype(np.int32)
    closed, opened = (save(f"{n}{suffix}", meshio.Mesh(mesh.points, {"triangle": triangles[n:]})) for n in (0, 1))
    cloud = rbffd.grid(geometry.read(closed, name="skin"), 0.125)
    assert (len(cloud), len(cloud.groups["skin"])) == (9**3, 9**3 - 7**3)
    with pytest.raises(InputError, match=r"not closed: it has a gap .* at \("):
        geometry.read(opened)
    with pytest.raises(InputError, match="rbffd.surface"):
        rbffd.solve(rbffd.read(closed), Laplacian(), 1, Dirichlet(0))


def test_an_outline_is_a_domain_with_its_groups(folder):
    with meshing.model("outline.msh", 1, 0.1) as occ:
        meshing.ring(occ)
    assert len(rbffd.read("outline.msh").interior) == 0
    cloud = rbffd.scatter(geometry.read("outline.msh"), 0.05)
    assert (
        set(cloud.groups) == {"outer", "hole"}
        and poisson_error(cloud, {"outer": Neumann(exact.flux), "hole": Dirichlet(exact.u)}) < 1e-4
    )
