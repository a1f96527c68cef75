"""Regions and point data, in other programs' files and in our own."""

import dataclasses

import composites
import meshio
import numpy as np
import pytest
from composites import error, in_field, inclusion
from meshing import gmsh, mesh_of, model

import rbffd
from rbffd import Diffusion, Dirichlet
from rbffd.api.cloud import face_of, record_of

ODD = ['=A1+"x"', "Stahl, geglüht (50%)", "x", "group", "a<b&c"]


def dielectric(cloud, core="core", matrix="matrix"):
    return rbffd.solve(cloud, -Diffusion({core: 80, matrix: 1}), 0, Dirichlet(in_field(80)))


def in_core(cloud):
    """A mask of the triangles."""
    return np.linalg.norm(cloud.points[record_of(cloud).cells[0].nodes].mean(axis=1), axis=1) < composites.RADIUS


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_a_result_keeps_regions_groups_and_fields_whatever_their_names(kind, suffix, folder):
    record = record_of(inclusion(kind, 0.08))
    fields = {name: record.points[:, 0] + number for number, name in enumerate(ODD)}
    fields |= {"u": np.zeros(len(record)), "Speed": record.points[:, ::-1].copy()}
    regions = dataclasses.replace(record.regions, names=tuple(ODD[name == "core"] for name in record.regions.names))
    cloud = face_of(dataclasses.replace(record, point_data=fields, regions=regions))
    u = dielectric(cloud, ODD[1], ODD[0])
    u.write(f"u{suffix}")
    again = rbffd.read(f"u{suffix}")
    assert again.regions == cloud.regions and set(again.groups) == set(cloud.groups)
    np.testing.assert_equal(dict(again.fields), fields | {"u": u.values, "u_1": fields["u"]})
    lost_cells = kind == "mesh" and suffix == ".csv"
    np.testing.assert_allclose(dielectric(again, ODD[1], ODD[0]).values, u.values, atol=1e-4 if lost_cells else 1e-10)
    assert not again.fields["u"].flags.writeable


def test_paraview_can_select_by_region_and_group(folder):
    cloud = inclusion("mesh", 0.08)
    dielectric(cloud).write("u.vtu")
    saved = meshio.read("u.vtu")
    np.testing.assert_array_equal(saved.cell_data["rbffd_region_core"][0], in_core(cloud))
    np.testing.assert_array_equal(saved.point_data["rbffd_group_x1"], cloud.points[:, 0] == 1)


def two_squares(occ):
    occ.fragment([composites.box(occ, [0, 0], [1, 1])], [composites.box(occ, [1, 0], [2, 1])])
    composites.name_model(2, lambda low, _: "steel" if low[0] < 0.5 else "foam")


@pytest.mark.parametrize(
    ("suffix", "options", "named"),
    [
        (".msh", {"MshFileVersion": 2.2, "Binary": 1}, True),
        (".msh", {"SaveAll": 1}, True),
        (".inp", {}, True),
        (".inp", {"SaveGroupsOfNodes": 1}, True),
        (".vtk", {}, False),
        (".mesh", {"SaveElementTagType": 2}, False),
        (".bdf", {"SaveElementTagType": 2}, False),
    ],
)
def test_regions_as_gmsh_saves_them(suffix, options, named):
    cloud = mesh_of(two_squares, 2, 0.25, suffix, **options)
    assert set(cloud.regions) == {"steel", "foam"} if named else len(cloud.regions) == 2
    left, right = ("steel", "foam") if named else sorted(cloud.regions)

    def truth(x):
        return np.interp(x[:, 0], [0, 1, 2], [0, 1, 5])

    assert error(rbffd.solve(cloud, -Diffusion({left: 4, right: 1}), 0, Dirichlet(truth)), truth) < 1e-5


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".med", ".exo"])
def test_regions_as_meshio_saves_them(suffix, folder):
    cloud = inclusion("mesh", 0.08)
    triangles, core, names = record_of(cloud).cells[0].nodes, in_core(cloud), ("region1", "region0")
    data = {"quality": [np.linspace(0, 1, len(core))], "BlockId": [0 * core + 7], "MaterialIds": [1.0 * core]}
    mesh = meshio.Mesh(np.pad(cloud.points, [(0, 0), (0, 1)]), [("triangle", triangles)], cell_data=data)
    if suffix == ".med":
        mesh.cell_data, mesh.cell_tags = {"cell_tags": [-1 - core]}, {-1: ["matrix", "all"], -2: ["core", "all"]}
        names = "core", "matrix"
    if suffix == ".exo":
        mesh = meshio.Mesh(mesh.points, [("triangle", triangles[~core]), ("triangle", triangles[core])])
    mesh.write(f"part{suffix}")
    assert error(dielectric(rbffd.read(f"part{suffix}"), *names), in_field(80)) < 1e-4


@pytest.mark.parametrize("binary", [0, 1])
def test_gmshs_node_data_become_fields(binary, folder):
    with model("part.msh", 2, 0.25, Binary=binary) as occ:
        two_squares(occ)
        gmsh.model.mesh.generate(2)
        tags, points, _ = gmsh.model.mesh.getNodes()
        points, view = points.reshape(-1, 3), gmsh.view.add("heat source")
        gmsh.view.addModelData(view, 0, "", "NodeData", tags[::-1][:-1], points[::-1][:-1, :1])
        gmsh.option.setNumber("PostProcessing.Binary", binary)
        gmsh.view.write(view, "with_data.msh")
    cloud = rbffd.read("with_data.msh")
    np.testing.assert_allclose(cloud.fields["heat source"], [np.nan, *cloud.points[1:, 0]], atol=1e-12)


def test_a_tables_other_columns_become_fields(folder):
    (folder / "t.csv").write_text("X;Y;Temp (K);note\n0;0;1,5;a\n1;0;;b\n0;1,5;3;c\n")
    np.testing.assert_equal(dict(rbffd.read("t.csv").fields), {"Temp": [1.5, np.nan, 3]})


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
def test_files_of_format_two_still_open(suffix, root):
    cloud = rbffd.read(root / "tests" / "stored" / f"format2{suffix}")
    sides = {"x0": Dirichlet(0), "x1": rbffd.Flux(1), "boundary": rbffd.Flux(0)}
    u, truth = rbffd.solve(cloud, -Diffusion({"steel": 4, "foam": 1}), 0, sides), [0, 0.125, 0.625]
    np.testing.assert_allclose(
        [u.values, cloud.fields["u"]], [np.interp(cloud.points[:, 0], [0, 0.5, 1], truth)] * 2, atol=1e-12
    )
