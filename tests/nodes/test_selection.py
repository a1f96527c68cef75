"""Groups that are named by a test on the points, and the cells of any cloud."""

import composites
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rbffd
from rbffd import Dirichlet, Floating, Flux, InputError, Laplacian, NodeCloud
from rbffd.geometry import Ball, Box


def box(kind, dim=2):
    """The unit square or cube, without groups."""
    shape, h = Box([0] * dim, [1] * dim), 0.125 if dim < 3 else 0.2
    cloud = rbffd.scatter(shape, h) if kind in ("scatter", "mesh") else rbffd.grid(shape, h)
    if kind == "mesh":
        return rbffd.read(meshio.Mesh(cloud.points, dict(cloud.cells)))
    return NodeCloud(cloud.points).detect_boundary() if kind == "bare" else cloud


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["mesh", "scatter", "grid", "bare"])
def test_named_sides_take_values_and_fluxes(kind, dim):
    plain = box(kind, dim)
    cloud = plain.with_group("left", lambda x: x[:, 0] < 1e-9).with_group("right", plain.points[:, 0] > 1 - 1e-9)
    u = rbffd.solve(cloud, -Laplacian(), 0, {"left": Dirichlet(1), "right": Flux(2), "boundary": Flux(0)})
    assert_allclose(u.values, 1 + 2 * cloud.points[:, 0], atol=1e-9)
    assert (u.flux("left"), u.flux("right")) == pytest.approx((-2, 2), abs=1e-9)
    assert "left" not in plain.groups


@pytest.mark.parametrize("kind", ["mesh", "grid", "no normals"])
def test_a_test_that_covers_a_face_names_boundary_nodes_alone(kind):
    cloud = box(kind.replace("no normals", "grid"))
    cloud = NodeCloud(cloud.points, cloud.boundary) if kind == "no normals" else cloud
    passed = cloud.points[:, 0] < 0.3
    for where in passed, passed.astype(int), lambda x: x[:, 0] < 0.3:
        assert_array_equal(cloud.with_group("end", where).groups["end"], cloud.boundary[passed[cloud.boundary]])
    assert_array_equal(cloud.with_group("end", np.flatnonzero(passed)).groups["end"], np.flatnonzero(passed))


def test_a_line_across_the_domain_and_a_patch_inside_keep_all_nodes():
    cloud = box("grid").with_group("wall", lambda x: abs(x[:, 0] - 0.5) < 1e-9)
    cloud = cloud.with_group("spot", lambda x: np.linalg.norm(x - [0.25, 0.5], axis=1) < 0.13)
    assert (len(cloud.groups["wall"]), len(cloud.groups["spot"])) == (9, 5)
    u = rbffd.solve(cloud, -Laplacian(), 0, {"wall": Dirichlet(3), "spot": Floating(), "boundary": Flux(0)})
    assert_allclose(u.values, 3, atol=1e-9)


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
def test_a_group_keeps_all_else_and_survives_a_file(suffix, folder):
    composites.inclusion("mesh", 0.2).write("first.vtu")
    rbffd.read("first.vtu").write("second.vtu", rbffd.read("first.vtu").points[:, 0])
    plain = rbffd.read("second.vtu")
    cloud = plain.with_group("lid", lambda x: x[:, 1] > 1 - 1e-9)
    assert cloud.regions == plain.regions and list(cloud.groups) == [*plain.groups, "lid"]
    assert_array_equal(cloud.cells["triangle"], plain.cells["triangle"])
    cloud.write(f"cloud{suffix}")
    again = rbffd.read(f"cloud{suffix}")
    assert_array_equal(again.fields["u"], plain.points[:, 0])
    assert_array_equal(again.groups["lid"], cloud.groups["lid"])
    assert again.integrate(1, "lid") == pytest.approx(2)
    with pytest.raises(InputError):
        cloud.write("second.vtu")


def test_a_group_is_replaced_and_has_no_unused_node():
    square = box("grid")
    cloud = rbffd.read(meshio.Mesh(np.vstack([square.points, [-1, 0]]), dict(square.cells)))
    cloud = cloud.with_group("side", lambda x: x[:, 1] > 0.99).with_group("side", lambda x: x[:, 0] < 1e-9)
    assert len(cloud.groups["side"]) == 9 and (cloud.points[cloud.groups["side"], 0] == 0).all()


@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_a_group_survives_refinement(kind):
    cloud = box(kind).with_group("left", lambda x: x[:, 0] < 1e-9)

    def exact(x):
        return np.exp(4 * x[:, 0]) * np.sin(4 * x[:, 1])

    conditions = {"left": Flux(lambda x: -4 * exact(x)), "boundary": Dirichlet(exact)}
    u = rbffd.solve(cloud, -Laplacian(), 0, conditions, accuracy=1e-5, degree=4)
    assert len(u.cloud) > len(cloud) and abs(u.values - exact(u.cloud.points)).max() < 2e-5 * np.ptp(u.values)
    assert_array_equal(u.cloud.groups["left"], np.flatnonzero(u.cloud.points[:, 0] < 1e-9))


@pytest.mark.parametrize(
    ("name", "where", "words"),
    [
        ("far", lambda x: x[:, 0] > 5, r"'far' would have no node.*between \(-1, -1\) and \(1, 1\)"),
        ("none", [], "would have no node"),
        ("level", lambda x: x[:, 0], "to M truth values, but gave float64"),
        ("both", lambda x: x < 0, r"bool of shape \(\d+, 2\)"),
        ("short", [True, False], "a mask with"),
        ("beyond", [10**6], "has node 1000000"),
        ("boundary", [0], "rest of the boundary"),
        ("core", [0], "that of a region"),
        (3, [0], "must be a string"),
    ],
)
def test_a_faulty_group_is_refused(name, where, words):
    with pytest.raises(InputError, match=words):
        composites.inclusion("scatter", 0.2).with_group(name, where)


def volumes(cloud):
    ((kind, simplices),) = cloud.cells.items()
    assert kind == ["line", "triangle", "tetra"][cloud.dim - 1] and len(np.unique(simplices)) == len(cloud)
    return np.linalg.det(np.diff(cloud.points[simplices], axis=1)) / [1, 2, 6][cloud.dim - 1]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_generated_nodes_have_upright_cells_that_fill_the_domain(make, dim):
    found = volumes(make(Box([0] * dim, [1] * dim) - Box([0.5] * dim, [2] * dim), 0.125))
    assert found.min() > 0 and found.sum() == pytest.approx(1 - 0.5**dim)


def test_generated_cells_follow_an_interface():
    cloud = rbffd.scatter(Box([-1, -1], [1, 1]).with_region("core", Ball([0, 0], 0.5)), 0.15)
    radii = np.linalg.norm(cloud.points[cloud.cells["triangle"]], axis=2)
    assert ((radii.max(axis=1) < 0.5 + 1e-9) | (radii.min(axis=1) > 0.5 - 1e-9)).all()
    assert volumes(cloud).sum() == pytest.approx(4)


def test_a_mesh_gives_its_own_cells_locked_and_bare_points_give_none(plate, root):
    assert_array_equal(plate.cells["triangle"], meshio.read(root / "data" / "plate.msh").cells_dict["triangle"])
    with pytest.raises(ValueError, match="read-only"):
        plate.cells["triangle"][0] = 0
    with pytest.raises(TypeError):
        plate.cells["quad"] = None
    assert not NodeCloud(plate.points).cells and not rbffd.grid(Box([0] * 4, [1] * 4), 0.5).cells
