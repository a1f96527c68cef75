"""Meshes and tables that other libraries hold in memory."""

import copy
import subprocess
import sys

import composites
import meshio
import numpy as np
import pandas as pd
import pytest
import pyvista
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rbffd
from rbffd import Diffusion, Dirichlet, Flux, InputError, RbffdWarning
from rbffd.geometry import Ball, Box


def assert_same(cloud, other):
    for name in "points", "boundary", "interior", "normals":
        assert_array_equal(getattr(cloud, name), getattr(other, name), name)
    assert cloud.regions == other.regions
    for name in "groups", "fields", "cells":
        ours, theirs = getattr(cloud, name), getattr(other, name)
        assert set(ours) == set(theirs), name
        for key in ours:
            assert_array_equal(ours[key], theirs[key], key)
    for region in cloud.regions:
        assert cloud.integrate(1, region) == pytest.approx(other.integrate(1, region), rel=1e-13)


def strip():
    """Two unit squares side by side, as a meshio.Mesh."""
    points = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], float)
    cells = [("triangle", np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])), ("line", np.array([[0, 3]]))]
    sets = {"steel": [np.array([0, 1]), None], "inlet": [None, np.array([0])]}
    return meshio.Mesh(points, cells, {"heat": np.arange(6.0)}, cell_sets=sets, point_sets={"tip": np.array([2, 5])})


@pytest.mark.parametrize("name", ["plate.msh", "pipe.msh", "parts/layer-10.msh", "parts/bracket-3d.msh"])
def test_a_meshio_mesh_reads_as_its_file(name, root):
    assert_same(rbffd.read(meshio.read(root / "data" / name)), rbffd.read(root / "data" / name))


def test_the_sets_of_a_meshio_mesh_become_groups_and_regions_and_it_stays_free():
    mesh = strip()
    cloud, before = rbffd.read(mesh), copy.deepcopy(mesh)
    assert cloud.groups["inlet"].tolist() == [0, 3] and cloud.groups["tip"].tolist() == [2, 5]
    assert cloud.regions == ("steel",) and cloud.fields["heat"].tolist() == [0, 1, 2, 3, 4, 5]
    for array in mesh.points, mesh.cells[0].data, mesh.point_data["heat"], mesh.point_sets["tip"]:
        array[:] = 0
    assert_same(cloud, rbffd.read(before))


def test_the_families_of_a_med_mesh_become_groups(folder):
    mesh = meshio.Mesh(strip().points, strip().cells, {"point_tags": np.array([0, 0, 1, 0, 0, 1])})
    mesh.cell_data["cell_tags"] = [np.array([-1, -1, -2, -2]), np.array([-3])]
    mesh.cell_tags, mesh.point_tags = {-1: ["steel"], -2: ["wood"], -3: ["inlet"]}, {1: ["tip"]}
    mesh.write("strip.med")
    cloud, saved = rbffd.read(mesh), rbffd.read("strip.med")
    assert cloud.regions == ("steel", "wood") == tuple(sorted(saved.regions))
    assert {key: own.tolist() for key, own in cloud.groups.items()} == {k: n.tolist() for k, n in saved.groups.items()}


def data_set(kind):
    image = pyvista.ImageData(dimensions=(5, 4, 1 if kind in ("flat", "polygons") else 3), spacing=(0.1, 2, 3))
    grid = {
        "rectilinear": image.cast_to_rectilinear_grid,
        "structured": image.cast_to_structured_grid,
        "unstructured": image.triangulate,
        "polygons": lambda: pyvista.Plane(i_resolution=4, j_resolution=3),
        "sphere": lambda: pyvista.Sphere(theta_resolution=8, phi_resolution=8),
    }.get(kind, image.copy)()
    grid.clear_data()
    grid.point_data["heat"], grid.point_data["flow"] = np.arange(grid.n_points) / 4, 2.0 * np.array(grid.points)
    if kind != "sphere":
        centres = grid.cell_centers().points[:, 0]
        grid.cell_data["material"] = 1 + (centres > centres.mean()).astype(np.int32)
    return grid


@pytest.mark.parametrize("kind", ["image", "flat", "rectilinear", "structured", "unstructured", "polygons", "sphere"])
def test_a_pyvista_data_set_reads_as_its_file_and_stays_free(kind, folder):
    grid = data_set(kind)
    grid.save("grid.vtk")
    before, cloud = grid.copy(), rbffd.read(grid)
    assert grid == before and cloud.dim == (2 if kind in ("flat", "polygons") else 3)
    assert cloud.regions == (() if kind == "sphere" else ("region1", "region2"))
    grid.point_data["heat"][:] = 0
    if kind in ("structured", "unstructured", "polygons"):
        grid.points[:] = 0
    assert_same(cloud, rbffd.read("grid.vtk"))


def test_a_turned_image_keeps_its_place_and_a_blanked_cell_is_a_hole():
    image = pyvista.ImageData(dimensions=(4, 4, 4), direction_matrix=[[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    assert rbffd.read(image).points.min(axis=0).tolist() == [-3, 0, 0]
    hollow = image.cast_to_structured_grid().hide_cells([13])
    assert len(rbffd.read(hollow).cells["hexahedron"]) == 26


def test_bare_points_and_polygons_of_pyvista_are_read():
    points = np.random.default_rng(0).random((20, 3))
    for kind in pyvista.PolyData, pyvista.PointSet:
        assert_array_equal(rbffd.read(kind(points)).points, points)
    assert points.flags.writeable
    assert rbffd.read(pyvista.Polygon(n_sides=7)).cells["polygon"].shape == (1, 7)


def clouds(kind, root):
    if kind in ("mesh", "scatter", "grid"):
        return composites.inclusion(kind, 0.2)
    if kind == "fields":
        mesh = strip()
        mesh.point_data |= {"50%25 a": np.ones((6, 2)), "group_tip": np.arange(6.0), "wave": 1j * np.arange(6)}
        return rbffd.read(mesh).with_group("a b/%41", [0, 1])
    return {
        "plate": lambda: rbffd.read(root / "data" / "plate.msh"),
        "ball": lambda: rbffd.scatter(Ball([0, 0, 0], 1, name="skin"), 0.4),
        "rod": lambda: rbffd.grid(Box([0], [1], name=["left", "right"]), 0.1),
        "bare": lambda: rbffd.NodeCloud(np.random.default_rng(0).random((30, 2)), groups={"few": [1, 2]}),
    }[kind]()


@pytest.mark.parametrize("kind", ["mesh", "scatter", "grid", "plate", "ball", "rod", "bare", "fields"])
def test_a_cloud_comes_back_from_pyvista(kind, root):
    cloud = clouds(kind, root)
    again = rbffd.read(cloud.to_pyvista())
    if kind == "fields":  # a complex field comes with its parts, as from a file
        assert again.fields.keys() - cloud.fields.keys() == {"wave_real", "wave_imag"}
        assert all((again.fields[name] == own).all() for name, own in cloud.fields.items())
        assert {k: own.tolist() for k, own in again.groups.items()} == {k: n.tolist() for k, n in cloud.groups.items()}
    else:
        assert_same(again, cloud)


@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_a_cloud_from_pyvista_solves_alike_and_the_grid_may_be_saved(kind, folder):
    cloud = composites.inclusion(kind, 0.2).with_group("top", lambda x: x[:, 1] > 1 - 1e-9)
    problem = -Diffusion({"core": 5, "rest": 1}), 1, {"top": Flux(1), "boundary": Dirichlet(0)}
    grid = (u := rbffd.solve(cloud, *problem)).to_pyvista()
    grid.save("view.vtu")
    for again in rbffd.read(grid), rbffd.read("view.vtu"):
        assert list(again.fields) == ["u"]
        assert_allclose(rbffd.solve(again, *problem).values, u.values, atol=1e-11)


@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_a_changed_view_keeps_its_groups_and_regions_and_gets_new_normals(kind):
    cloud = composites.inclusion(kind, 0.2).with_group("top", lambda x: x[:, 1] > 1 - 1e-9)
    turned = rbffd.read(cloud.to_pyvista().rotate_z(90, inplace=False))
    assert_array_equal(turned.groups["top"], cloud.groups["top"])
    assert_allclose(np.median(turned.normals[turned.groups["top"]], axis=0), [-1, 0], atol=1e-9)
    assert not turned.fields and turned.integrate(1, "core") == pytest.approx(cloud.integrate(1, "core"), rel=1e-3)
    core = rbffd.read(cloud.to_pyvista().threshold(0.5, scalars="region_core", preference="cell"))
    assert "top" not in core.groups and np.ptp(np.linalg.norm(core.points[core.boundary], axis=1)) < 1e-9


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
def test_a_saved_cloud_may_pass_through_another_library(suffix, folder):
    composites.inclusion("mesh", 0.2).with_group("é top", lambda x: x[:, 1] > 0.999).write(name := f"cloud{suffix}")
    readers = {".vtu": [meshio.read, pyvista.read], ".msh": [meshio.read]}
    for reader in readers.get(suffix, [lambda name: pd.read_csv(name, float_precision="round_trip")]):
        assert_same(rbffd.read(reader(name)), rbffd.read(name))


def table():
    columns = {"T": [5.0, 6, 7, np.nan], "Y [mm]": [0, 0, 1000, 400], "note": list("abcd"), "X [m]": [0, 1, 0, 0.3]}
    columns |= {"Group": ["a", "a|b", "b", None], "nx": [-1, 1, 0, None], "ny": [-1, 0, 1, None]}
    return pd.DataFrame(columns | {"v:0": [1, 2, 3, 4], "v:1": ["4", "3", "2", "1"]}, index=[7, 2, 9, 0])


@pytest.mark.parametrize("nullable", [False, True])
def test_a_frame_reads_as_its_csv(nullable, folder):
    frame = table().convert_dtypes() if nullable else table()
    frame.to_csv("table.csv", index=False)
    before, cloud = frame.copy(), rbffd.read(frame)
    assert_same(cloud, rbffd.read("table.csv"))
    assert cloud.points[2].tolist() == [0, 1] and cloud.groups["b"].tolist() == [1, 2]
    assert cloud.fields.keys() == {"T", "v"} and frame.equals(before)


def test_a_frame_has_its_coordinates_by_name_place_or_index():
    points = np.random.default_rng(0).random((6, 2))
    assert_array_equal(rbffd.read(pd.DataFrame(points).rename_axis("node")).points, points)
    assert_array_equal(rbffd.read(pd.DataFrame(points, columns=["b", "a"]), columns=["a", "b"]).points, points[:, ::-1])
    heat = xr.Dataset({"heat": (("y", "x"), [[1, 2], [3, 4]])}, {"y": [0, 5], "x": [0, 1]})
    cloud = rbffd.read(heat.to_dataframe())
    assert cloud.points.tolist() == [[0, 0], [1, 0], [0, 5], [1, 5]] and cloud.fields["heat"].tolist() == [1, 2, 3, 4]
    assert len(rbffd.read(pd.DataFrame({"x": [0, 1, 0]}), merge_duplicates=True)) == 2


def test_coincident_nodes_of_an_object_are_a_crack_unless_merged():
    squares = [pyvista.ImageData(dimensions=(3, 3, 1), origin=(x, 0, 0)) for x in (0, 2)]
    apart = pyvista.MultiBlock(squares).combine(merge_points=False)
    with pytest.warns(RbffdWarning, match="The PyVista UnstructuredGrid: 3 nodes coincide"):
        assert len(rbffd.read(apart)) == 18
    assert len(rbffd.read(apart, merge_duplicates=True)) == 15


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pyvista.MultiBlock([pyvista.Sphere()]), "not MultiBlock. Pass one of its blocks"),
        (pyvista.UnstructuredGrid, "UnstructuredGrid: it has 0 nodes"),
        (lambda: np.zeros((3, 2)), r"NodeCloud\(points\)"),
        (xr.Dataset, "to_dataframe"),
        (lambda: meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 3]]}), "meshio.Mesh: a cell uses node 3"),
        (
            lambda: meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 2]]}, point_sets={"a": [-1]}),
            "set 'a' has the number -1",
        ),
        (lambda: meshio.Mesh([[0, np.nan]], []), "row 0 .* finite"),
        (lambda: pd.DataFrame({"a": [1], "b": [2]}), "not clear which of the columns 'a', 'b' .* columns="),
        (lambda: pd.DataFrame({"x": [1, 2], "y": [2, None]}), "frame: row 1: y is missing"),
        (lambda: pd.DataFrame({"x": ["1", "far"]}), "row 1: x is 'far'"),
        (lambda: pd.DataFrame([[1, 2, 3]], columns=["x", "y", "x"]), "column x twice"),
        (lambda: pd.DataFrame({"x": [1, 2, 1]}), "rows 0 and 2 repeat"),
        (lambda: pd.DataFrame({"x": []}), "0 rows"),
    ],
)
def test_a_faulty_object_is_refused_by_name(make, words):
    with pytest.raises(InputError, match=words):
        rbffd.read(make())


@pytest.mark.slow
def test_no_other_library_is_imported(root):
    code = (
        "import sys, rbffd; cloud = rbffd.read('data/plate.msh'); cloud.cells; cloud.points[:, 0] * rbffd.Identity()\n"
        "try: rbffd.read(3)\nexcept rbffd.InputError: pass\n"
        "assert not {'pandas', 'xarray', 'pyvista', 'meshio', 'vtkmodules'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=root, check=True)
