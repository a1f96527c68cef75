import copy

import exact
import meshing
import numpy as np
import pytest
from scipy.spatial import KDTree

import rbffd
from rbffd import InputError, NodeCloud, grid, scatter
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Box, Curve, Ellipsoid, Implicit, Polygon

AXES, CENTRE = np.array([1.2, 0.8, 0.7]), np.array([0.3, 0.1, 0.0])
both = pytest.mark.parametrize("make", [grid, scatter])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def holed(dim, kind="ellipsoid"):
    axes = AXES[:dim]
    outer = {
        "ellipsoid": lambda: Ellipsoid([0] * dim, axes, name="outer"),
        "curve": lambda: Curve(lambda t: axes * np.column_stack([np.cos(t), -np.sin(t)]), name="outer"),
        "implicit": lambda: Implicit(
            lambda x: ((x / axes) ** 2).sum(axis=1) - 1, -1.1 * axes, 1.1 * axes, name="outer"
        ),
    }
    return outer[kind]() - Ball(CENTRE[:dim], 0.3, name="hole")


@both
@pytest.mark.parametrize(
    ("dim", "kind", "h"), [(2, "curve", 0.04), (2, "implicit", 0.03), (3, "ellipsoid", 0.1), (3, "implicit", 0.13)]
)
def test_nodes_are_even_and_on_the_true_boundary(make, dim, kind, h):
    domain, axes = holed(dim, kind), AXES[:dim]
    cloud = make(domain, h)
    x, tree, outer, hole = cloud.points, KDTree(cloud.points), cloud.groups["outer"], cloud.groups["hole"]
    probes = np.random.default_rng(0).uniform(-axes, axes, (50_000, dim))
    assert tree.query(x, 2)[0][:, 1].min() > 0.3 * h and tree.query(probes[domain.contains(probes)])[0].max() < 1.2 * h
    assert domain.contains(x[cloud.interior]).all() and len(outer) + len(hole) == len(cloud.boundary)
    np.testing.assert_allclose(np.linalg.norm(x[outer] / axes, axis=1), 1, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(x[hole] - CENTRE[:dim], axis=1), 0.3, atol=1e-9)
    np.testing.assert_allclose(cloud.normals[outer], unit(x[outer] / axes**2), atol=1e-7)
    np.testing.assert_allclose(cloud.normals[hole], unit(CENTRE[:dim] - x[hole]), atol=1e-7)


@pytest.mark.slow
@both
@pytest.mark.parametrize(("dim", "spacings"), [(2, [0.06, 0.03, 0.015]), (3, [0.1, 0.07, 0.05])])
def test_poisson_converges_on_generated_nodes(make, dim, spacings):
    clouds = [make(holed(dim), h) for h in spacings]
    for outer, least in (rbffd.Dirichlet(exact.u), 3.5), (rbffd.Neumann(exact.flux), 3.2):
        conditions = {"outer": outer, "hole": rbffd.Dirichlet(exact.u)}
        errors = [exact.error(rbffd.solve(cloud, -rbffd.Laplacian(), exact.source, conditions)) for cloud in clouds]
        assert exact.order(spacings, errors) >= least


@both
def test_corners_and_named_sides(make):
    corners = np.array([[0, 0], [2, 0], [2, 1], [1.05, 0.63], [0, 1]])
    cloud = make(Polygon(corners, name=["a", "b", "c", "c", None]) | Ball([0, 0.5], 0.3, name="bump"), 0.05)
    assert KDTree(cloud.points).query([*corners, [0, 0.2], [0, 0.8]])[0].max() < 1e-9
    assert set(cloud.groups) == {"a", "b", "c", "bump"}
    assert (cloud.groups["a"] == np.flatnonzero(abs(cloud.points[:, 1]) < 1e-12)).all()


@both
def test_sharp_edges_get_nodes(make):
    cloud = make(Box([0, 0, 0], [1, 1, 1]) & Ball([0.5, 0.5, 0], 0.9), 0.1)
    tree, t = KDTree(cloud.points), np.linspace(0, 1, 50)[:, None]
    on_edge = cloud.points[np.abs(cloud.points[:, 1:]).max(axis=1) < 1e-9]
    assert KDTree(on_edge).query(t * [1, 0, 0])[0].max() < 0.1 and tree.query([0, 0, (0.81 - 0.5) ** 0.5])[0] < 1e-9


def test_a_grid_in_one_dimension():
    cloud = grid(Ball([0], 1) - Box([-0.25], [0.25]), 0.1)
    assert sorted(zip(cloud.points[cloud.boundary, 0].round(9), cloud.normals[cloud.boundary, 0], strict=True)) == [
        (-1, -1), (-0.25, 1), (0.25, -1), (1, 1),
    ]  # fmt: skip


def test_scatter_follows_its_seed_and_its_spacing():
    def h(x):
        return 0.02 + 0.03 * (x[:, 0] + 1.2)

    first, again, other = (scatter(holed(2), h, seed).points for seed in (1, 1, 2))
    assert (first == again).all() and (first[:100] != other[:100]).any()
    ratio = KDTree(first).query(first, 2)[0][:, 1] / h(first)
    assert 0.5 < ratio.min() and ratio.max() < 1.3  # noqa: SIM300


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: grid(Ball([0, 0, 0], 1), 1e-4), r"4\.\de\+12 nodes"),
        (lambda: scatter(Ball([0, 0], 1), 1e-5), "limit"),
        (lambda: scatter(Ball([0, 0], 1), lambda x: x[:, 0]), "positive"),
        (lambda: grid(Ball([0, 0], 1), 5), "too large"),
        (lambda: grid(Ball([0, 0], 1) - Ball([0, 0], 2), 0.1), "empty"),
        (lambda: grid("disk.stl", 0.1), "geometry.read"),
        (lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), r"crosses .* \(0.5, 0.5\)"),
        (lambda: Curve(lambda t: np.column_stack([t, t])), "not closed"),
        (lambda: Box([0, 0], [1, 0]), "below"),
        (lambda: Ball([0, 0], 1) | Ball([0, 0, 0], 1), "2D"),
        (lambda: NodeCloud([[0, 0], [1, 1]], [2]), "node 2"),
        (lambda: NodeCloud([[0, 0], [1, 1]], [1], normals=np.zeros((2, 2))), "node 1"),
    ],
)
def test_bad_shapes_and_spacings_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_cloud_is_immutable_and_owns_its_arrays():
    points = np.eye(3)
    cloud = copy.deepcopy(NodeCloud(points, [0], {"a": [0]}))
    points[:] = 0
    assert cloud.points.any() and list(cloud.interior) == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        cloud.points[0] = 1
    with pytest.raises(AttributeError):
        cloud.boundary = []


def test_mesh_normals_are_of_fourth_order_on_curves():
    spacings, errors = [0.06, 0.03, 0.015], []
    for cloud in (meshing.mesh(meshing.ring, h) for h in spacings):
        outer = cloud.groups["outer"]
        errors.append(abs(cloud.normals[outer] - unit(cloud.points[outer] / AXES[:2] ** 2)).max())
    assert exact.order(spacings, errors) >= 3.5


def test_mesh_normals_on_surfaces():
    spacings, errors = [0.2, 0.12], []
    for cloud in (meshing.mesh(meshing.cavity, h) for h in spacings):
        errors.append(abs(cloud.normals - cloud.points)[cloud.groups["outer"]].max())
    assert exact.order(spacings, errors) >= 3.5


@pytest.mark.parametrize(("shape", "h"), [(meshing.rectangle, 0.1), (meshing.rectangle, 0.5), (meshing.cube, 0.15)])
def test_mesh_normals_are_exact_on_flat_sides_and_each_corner_keeps_all_of_them(shape, h):
    cloud = meshing.mesh(shape, h)
    expected = {(node, name) for name, nodes in cloud.groups.items() for node in nodes}
    names = [f"{'xyz'[abs(n).argmax()]}{int(n.sum() > 0)}" for n in record_of(cloud).sides.normals]
    assert set(zip(record_of(cloud).sides.nodes, names, strict=True)) == expected
    np.testing.assert_allclose(abs(record_of(cloud).sides.normals).sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize(
    "known",
    [
        lambda: meshing.mesh(meshing.ring, 0.06),
        lambda: meshing.mesh(meshing.graded, 0.15),
        lambda: meshing.mesh(meshing.ell, 0.1),
        lambda: scatter(holed(2), 0.05),
        lambda: grid(holed(2), 0.05),
        lambda: grid(Box([-1, -1], [1, 1]) - Box([0, 0], [2, 2]), 0.1),
        lambda: scatter(holed(3), 0.1),
    ],
    ids=["ring", "graded", "ell", "scatter", "grid", "lattice ell", "3D"],
)
def test_the_boundary_of_bare_points_is_found_with_holes_and_inner_corners(known):
    cloud = known()
    found = NodeCloud(cloud.points).detect_boundary()
    assert len(np.setxor1d(found.boundary, cloud.boundary)) == 0
    assert np.percentile((found.normals * cloud.normals).sum(axis=1)[cloud.boundary], 10) > 0.99


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_a_tool_whose_face_lies_on_the_boundary_does_not_rename_it(make):
    half_disk = Ball([0, 0], 0.5, "hole") & Box([0, -1], [1, 1], "hole")
    cloud = make(Box([-1, -1], [1, 1], ["hot", "cold", None, None]) - half_disk, 0.05)
    x, y = cloud.points.T
    assert set(cloud.groups["cold"]) == set(np.flatnonzero(x > 1 - 1e-9))
    assert not np.isin(np.flatnonzero((x > 1 - 1e-9) & (abs(y) < 0.99)), cloud.groups["hole"]).any()
