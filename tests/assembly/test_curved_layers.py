"""Values and gradients in boundary-layer meshes whose layers sag by far more than their thickness."""

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import rbffd
from rbffd import Identity, Laplacian, Partial, RbffdWarning

FIRST, WIDTH = 1e-5, 3e-4
HEIGHTS = np.append(0, np.cumsum(FIRST * 1.2 ** np.arange(42)))


def ellipse(b=1.0, side=1):
    """A wall is a function from its parameters to its points and normals."""

    def wall(t):
        normals = np.column_stack([b * np.cos(t), np.sin(t)])
        return np.column_stack([np.cos(t), b * np.sin(t)]), side * normals / np.linalg.norm(normals, axis=1)[:, None]

    return wall


def airfoil(t):
    """Joukowski's, which has a cusp at t = 0."""
    z = 1.1 * np.exp(1j * t) - 0.1
    points, normals = (z + 1 / z) / 4, np.where(t == 0, 1, (1 - z**-2) * (z + 0.1))
    return points.view(float).reshape(-1, 2), (normals / abs(normals)).view(float).reshape(-1, 2)


def sphere(u):
    return (u / np.linalg.norm(u, axis=1)[:, None],) * 2


def layered(folder, wall, parameters=120, heights=HEIGHTS, triangles=False, arc=1.0):
    """The cloud of the layers on a wall, with so many columns round a curve, and the height of each node."""
    if np.isscalar(parameters):
        faces = np.column_stack([np.arange(parameters), np.roll(np.arange(parameters), -1)])[: parameters - (arc < 1)]
        parameters = np.arange(parameters) * 2 * np.pi * arc / parameters
    else:
        faces = ConvexHull(parameters).simplices
    feet, normals = wall(parameters)
    points = np.concatenate([feet + height * normals for height in heights])
    lower = np.concatenate([faces + len(feet) * layer for layer in range(len(heights) - 1)])
    upper = lower + len(feet)
    kind, cells = (
        ("quad", np.hstack([lower, upper[:, ::-1]])) if faces.shape[1] == 2 else ("wedge", np.hstack([lower, upper]))
    )
    if triangles:  # with diagonals at random
        cells = np.where(np.random.default_rng(0).random((len(cells), 1)) < 0.5, cells, np.roll(cells, 1, axis=1))
        kind, cells = "triangle", np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    meshio.write(
        folder / "layers.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(kind, cells)])
    )
    return rbffd.read(folder / "layers.vtu"), np.repeat(heights, len(feet))


def errors(cloud, heights, wall, parameters, levels, degree=4):
    """The largest errors of a profile's values and of its gradient, each relative, at so many levels over the wall."""
    feet, normals = wall(parameters)
    at, axes = feet + levels[:, None] * normals, np.eye(feet.shape[1], dtype=int)
    operators = [Identity(), *(Partial(*axis) for axis in axes.tolist())]
    u = np.tanh(heights / WIDTH) * (2 + cloud.points[:, 1])
    values, *slopes = (matrix @ u for matrix in rbffd.assemble(cloud, operators, at=at, degree=degree))
    profile, factor = np.tanh(levels / WIDTH)[:, None], 2 + at[:, 1:2]
    gradient = (1 - profile**2) / WIDTH * factor * normals + profile * axes[1]
    return abs(values - (profile * factor)[:, 0]).max() / 3, abs(np.transpose(slopes) - gradient).max() / abs(
        gradient
    ).max()


def assert_below(found, bounds):
    assert (np.array(found) < bounds).all(), found


RANDOM = np.random.default_rng(0).random((2, 100))
ANGLES, LEVELS = 0.4 + 5.5 * RANDOM[0], np.interp(40 * RANDOM[1], np.arange(len(HEIGHTS)), HEIGHTS)


def test_the_gradient_at_the_nodes_round_a_cylinder(tmp_path):
    cloud, heights = layered(tmp_path, ellipse())
    (x, y), r, profile = cloud.points.T, 1 + heights, np.tanh(heights / WIDTH)
    true = x * y / r**2 * ((1 - profile**2) / WIDTH - profile / r)
    dx = rbffd.assemble(cloud, Partial(1, 0))
    assert_below([abs(dx @ (profile * y / r) - true).max() / abs(true).max()], [2e-3])
    assert_below([abs(dx @ (x + y / 2) ** 4 - 4 * (x + y / 2) ** 3).max()], [3e-7])


@pytest.mark.parametrize(
    ("wall", "mesh", "degree", "bounds"),
    [
        (ellipse(), {}, 2, (1e-3, 2e-2)),
        (ellipse(), {}, 6, (5e-4, 2e-3)),
        (ellipse(side=-1), {}, 4, (3e-4, 2e-3)),
        (ellipse(0.5), {"triangles": True}, 4, (3e-4, 2e-3)),
        (airfoil, {"parameters": 200}, 4, (3e-4, 2e-3)),
    ],
)
def test_points_between_the_nodes(tmp_path, wall, mesh, degree, bounds):
    assert_below(errors(*layered(tmp_path, wall, **mesh), wall, ANGLES, LEVELS, degree), bounds)


def test_layers_of_equal_thickness(tmp_path):
    mesh = layered(tmp_path, ellipse(), heights=FIRST * np.arange(20))
    assert_below(errors(*mesh, ellipse(), np.arange(20) * np.pi / 60, FIRST * np.arange(20))[1:], [1.5e-4])


def test_the_ends_of_the_layers(tmp_path):
    mesh = layered(tmp_path, ellipse(), 30, arc=0.25)
    assert_below(errors(*mesh, ellipse(), np.zeros(40), HEIGHTS[:40])[1:], [3e-3])


def test_sets_keep_to_one_face_of_a_trailing_edge(tmp_path):
    mesh = layered(tmp_path, airfoil, 200)
    assert_below(errors(*mesh, airfoil, np.arange(9, 15) * np.pi / 100, np.zeros(6))[1:], [1e-3])


def test_prisms_on_a_sphere(tmp_path):
    z, turns = np.linspace(-1, 1, 1201)[1::2], np.pi * (3 - 5**0.5) * np.arange(600)
    columns = np.column_stack([np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z])
    mesh = layered(tmp_path, sphere, columns, np.append(0, np.cumsum(FIRST * 1.4 ** np.arange(23))))
    assert_below(errors(*mesh, sphere, np.random.default_rng(0).normal(size=(40, 3)), LEVELS[:40] / 50), (5e-3, 1e-2))


def test_each_operator_of_a_list_gets_its_own_kind_of_row(tmp_path):
    cloud, _ = layered(tmp_path, ellipse())
    at = cloud.points[:1200:50]
    dx, laplacian = rbffd.assemble(cloud, [Partial(1, 0), Laplacian()], at=at)
    assert (dx != rbffd.assemble(cloud, Partial(1, 0), at=at)).nnz == 0
    assert_below([abs(laplacian @ (cloud.points**2).sum(axis=1) - 4).max()], [5e-5])


def test_a_point_far_behind_the_curved_wall_is_warned_of(tmp_path):
    cloud, _ = layered(tmp_path, ellipse(), 40)
    with pytest.warns(RbffdWarning) as caught:
        rbffd.assemble(cloud, Identity(), at=[cloud.points[:2].mean(axis=0)])
    assert any("Thin layers of cells curve" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", ["random", "graded lattice"])
def test_rows_without_curved_layers_are_not_unbent(monkeypatch, kind):
    lines = np.append(0, np.cumsum(1e-3 * 1.15 ** np.arange(30)))
    lattice = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2)
    points = np.random.default_rng(0).random((1500, 2)) ** 3 if kind == "random" else lattice
    found = rbffd.assemble(points, Partial(1, 0))
    monkeypatch.setattr("rbffd.assembly.unbending.may_be_thin", lambda *_: False)
    assert (found != rbffd.assemble(points, Partial(1, 0))).nnz == 0
