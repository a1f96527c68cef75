"""Corners, cracks, junctions, jumps and edges, against known solutions."""

import json

import exact
import meshing
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.sparse.linalg import eigs
from scipy.special import iv

import rbffd
from rbffd import Dirichlet, Identity, Laplacian, Neumann, Partial, RbffdWarning, solve
from rbffd.api.solution import singular_places
from rbffd.cli.main import commands
from rbffd.geometry import Ball, Box

ELL = Box([-1, -1], [1, 1], "outer") - Box([0, -2], [2, 0], "notch")
ELLS = {
    "mesh": lambda: meshing.mesh(meshing.ell, 0.05),
    "grid": lambda: rbffd.grid(ELL, 0.05),
    "scatter": lambda: rbffd.scatter(ELL, 0.05),
}
BESIDE_THE_ORIGIN = np.array([[-3e-3, 1e-3], [0.02, 1e-3], [-1e-6, 1e-6], [-0.1, 0.1]])

# The Motz problem's coefficients, from Li, Mathon and Sermer (1987).
MOTZ = [401.1624537452, 87.6559201951, 17.2379150794, -8.0712152597, 1.4402727170, 0.3310548859, 0.2754373445]


def power(x, exponent):
    """z^exponent, with the angle from 0 to 2π."""
    x = np.where(np.abs(x) < 1e-12, 0.0, x)
    radii = np.hypot(x[:, 0], x[:, 1]).clip(1e-60)
    return radii**exponent * np.exp(1j * exponent * (np.arctan2(x[:, 1], x[:, 0]) % (2 * np.pi)))


def round_the_bend(x):
    return power(x, 2 / 3).real


def error(u, truth):
    return np.abs(u.values - truth(u.cloud.points)).max()


@pytest.mark.parametrize("nodes", ELLS)
def test_the_first_eigenvalue_of_the_l_needs_no_crowded_nodes(nodes):
    system = rbffd.discretize(ELLS[nodes](), -Laplacian(), 0, Dirichlet(0))
    assert eigs(system.matrix, 1, system.mass, sigma=0)[0][0] == pytest.approx(9.6397238440, rel=3e-5)


@pytest.mark.parametrize("nodes", ELLS)
def test_values_and_gradients_are_right_up_to_the_corner_and_infinite_at_it(nodes):
    u = solve(ELLS[nodes](), -Laplacian(), 0, {"outer": Dirichlet(round_the_bend), "notch": Neumann(0)})
    at = BESIDE_THE_ORIGIN
    assert error(u, round_the_bend) < 6e-6 and abs(u([[0, 0]])[0]) < 2.5e-6
    np.testing.assert_allclose(u(at), round_the_bend(at), atol=3e-6)
    np.testing.assert_allclose(u.derivative(Partial(1, 0), at), 2 / 3 * power(at, -1 / 3).real, rtol=1e-5)
    with pytest.warns(RbffdWarning, match=r"singular at 1 of the points, the first at \(0, 0\)"):
        assert np.isinf(u.derivative(Partial(0, 1))).sum() == 1


def test_a_smooth_solution_stays_as_right_and_has_a_gradient_at_the_corner():
    u = solve(ELLS["mesh"](), -Laplacian(), exact.source, {"outer": Dirichlet(exact.u), "notch": Neumann(exact.flux)})
    assert error(u, exact.u) < 2e-6
    np.testing.assert_allclose(u.derivative(Partial(1, 0)), exact.gradient(u.cloud.points)[:, 0], atol=9e-5)


def test_anisotropy_changes_the_angle():
    """A shear makes the angle 225°, and the operator the Laplacian."""

    def truth(x):
        return power(x @ [[1, 0], [1, 1]], 0.8).imag

    u = solve(ELLS["mesh"](), -2 * Partial(2, 0) + 2 * Partial(1, 1) - Partial(0, 2), 0, Dirichlet(truth))
    assert error(u, truth) < 1.5e-5 and singular_places(u)[0]["exponents"][0] == pytest.approx(0.8)


def test_variable_diffusion_convection_and_reaction():
    def source(x):  # the slope of the diffusion takes 1 off the speed
        return 5 * round_the_bend(x) + 2 * 2 / 3 * power(x, -1 / 3).real

    operator = -rbffd.Diffusion(lambda x: 2 + x[:, 0]) + 3 * Partial(1, 0) + 5 * Identity()
    u = solve(ELLS["scatter"](), operator, source, {"outer": Dirichlet(round_the_bend), "notch": Neumann(0)})
    assert error(u, round_the_bend) < 5e-5


def test_the_motz_problem():
    nodes = rbffd.grid(Box([-1, 0], [1, 1]), 0.05)
    x, y = nodes.points.T
    cloud = rbffd.NodeCloud(nodes.points, nodes.boundary, {"cold": (y == 0) & (x < 1e-9), "hot": x == 1}, nodes.normals)
    u = solve(cloud, -Laplacian(), 0, {"cold": Dirichlet(0), "hot": Dirichlet(500), "boundary": Neumann(0)})
    at = BESIDE_THE_ORIGIN
    np.testing.assert_allclose(u(at), sum(c * power(at, k + 0.5).real for k, c in enumerate(MOTZ)), rtol=3e-5)
    slopes = -sum(c * (k + 0.5) * power(at, k - 0.5).imag for k, c in enumerate(MOTZ))
    np.testing.assert_allclose(u.derivative(Partial(0, 1), at), slopes, rtol=1e-4)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_a_slit_disk(make):
    def truth(x):
        return (power(x, 0.5) + power(x, 1.5)).imag

    cloud = make(Ball([0, 0], 1, "rim") - Box([0, -5e-7], [2, 5e-7], "slit"), 0.05)
    u, at = solve(cloud, -Laplacian(), 0, {"rim": Dirichlet(truth), "slit": Dirichlet(0)}), BESIDE_THE_ORIGIN[[0, 1, 3]]
    np.testing.assert_allclose(u(at), truth(at), atol=2.2e-6)
    slopes = (0.5 * power(at, -0.5) + 1.5 * power(at, 0.5)).real
    np.testing.assert_allclose(u.derivative(Partial(0, 1), at), slopes, rtol=2e-5)


def test_an_insulated_crack_in_a_mesh():
    with pytest.warns(RbffdWarning, match="crack"):
        cloud = rbffd.read(meshing.mesh_file(meshing.cracked, 0.06))
    u = solve(cloud, -Laplacian(), 0, {"outer": Dirichlet(lambda x: power(x, 0.5).imag ** 2), "crack": Neumann(0)})
    assert [place["exponents"][0] for place in singular_places(u)] == [0.5]
    u = solve(cloud, -Laplacian(), 0, Dirichlet(lambda x: power(x, 0.5).imag))
    assert error(u, lambda x: power(x, 0.5).imag) < 3e-5
    at = np.array([[0.01, 1e-4], [0.01, -1e-4], [-0.01, 0]])
    np.testing.assert_allclose(u.derivative(Partial(0, 1), at), 0.5 * power(at, -0.5).real, atol=3e-5)


@pytest.mark.parametrize("start", [0, 0.5, 0.513])
def test_a_dirichlet_value_that_jumps_at_a_corner_at_a_node_or_between_two(start):
    def truth(x):
        return np.arctan2(np.abs(x[:, 1]), x[:, 0] - start)

    assert error(solve(rbffd.scatter(Box([0, 0], [1, 1]), 0.05), -Laplacian(), 0, Dirichlet(truth)), truth) < 2e-4


def test_a_flux_that_jumps():
    def truth(x):
        z = x[:, 0] - 0.5 + 1j * np.abs(x[:, 1])
        return (z * np.log(z + 1e-300)).real

    cloud = rbffd.grid(Box([0, 0], [1, 1], [None, None, "base", None]), 0.05)
    conditions = {"base": Neumann(lambda x: np.pi * (x[:, 0] < 0.5)), "boundary": Dirichlet(truth)}
    assert error(solve(cloud, -Laplacian(), 0, conditions), truth) < 2e-5


def test_an_edge_whose_strength_varies():
    def truth(x):
        return round_the_bend(x) * (1 + 2 * x[:, 2])

    cloud = rbffd.scatter(Box([-1, -1, 0], [1, 1, 1], "outer") - Box([0, -2, -1], [2, 0, 2], "notch"), 0.125)
    u = solve(cloud, -Laplacian(), 0, {"outer": Dirichlet(truth), "notch": Neumann(0)})
    assert error(u, truth) < 3e-4 and len(singular_places(u)) == 1
    at = np.column_stack([BESIDE_THE_ORIGIN, [0.5, 0.3, 0.41, 0.6]])
    slopes = 2 / 3 * power(at, -1 / 3).real * (1 + 2 * at[:, 2])
    np.testing.assert_allclose(u.derivative(Partial(1, 0, 0), at), slopes, rtol=2e-5)


def test_an_edge_with_a_wave_along_it_and_the_derivative_that_way():
    def truth(x):
        return (
            iv(2 / 3, np.pi * np.hypot(x[:, 0], x[:, 1])) * np.sin(np.angle(power(x, 2 / 3))) * np.sin(np.pi * x[:, 2])
        )

    cloud = rbffd.grid(Box([-0.6, -0.6, 0], [0.6, 0.6, 1]) - Box([0, -2, -1], [2, 0, 2]), 0.1)
    u, at = solve(cloud, -Laplacian(), 0, Dirichlet(truth)), np.array([[-0.01, 0.01, 0.5], [-0.01, 0.01, 0.33]])
    np.testing.assert_allclose(u(at), truth(at), rtol=0.02)
    assert abs(u.derivative(Partial(0, 0, 1), [[0, 0, 0.3]])[0]) < 0.02


@pytest.mark.slow
def test_the_exponents_of_a_cube_less_an_octant():
    """Fichera's corner has 0.454 with Dirichlet faces, and 0.840 twice with insulated ones."""
    cloud = rbffd.grid(Box([-1] * 3, [1] * 3, "outer") - Box([0] * 3, [2] * 3, "notch"), 0.2)
    for condition, exponent in (Dirichlet(0), 0.454), (Neumann(0), 0.840):
        u = solve(cloud, -Laplacian(), lambda x: 1 + x[:, 0], {"outer": Dirichlet(0), "notch": condition})
        (vertex,) = (place for place in singular_places(u) if place["angle"] is None)
        assert vertex["exponents"][0] == pytest.approx(exponent, abs=0.004)
        with pytest.warns(RbffdWarning, match="singular"):
            assert np.isinf(u.derivative(Partial(1, 0, 0), [[0, 0, 0], [-0.05, -0.04, -0.03]])).tolist() == [
                True,
                False,
            ]


@pytest.mark.parametrize("mixed", [-0.5, 0.1, 1.2])
def test_oblique_flux_conditions_on_both_faces_let_no_point_source_in(mixed):
    cloud = rbffd.scatter(Box([-1, -1], [1, 1], ["x0", None, None, None]) - Box([0, -2], [2, 0]), 0.08)
    u = solve(
        cloud,
        -Laplacian() - mixed * Partial(1, 1),
        2,
        {"x0": Dirichlet(-1), "boundary": Neumann(lambda x, n: -2 * x[:, 0] * n[:, 0])},
    )
    assert error(u, lambda x: -(x[:, 0] ** 2)) < 1e-9
    system = rbffd.discretize(
        cloud, -Laplacian() - mixed * Partial(1, 1), 0, {"x0": Dirichlet(0), "boundary": Neumann(0)}
    )
    assert eigs(system.matrix, 1, system.mass, sigma=0)[0][0].real > 0.4


def test_new_data_that_jump_are_solved_as_afresh_but_keep_the_matrix():
    cloud = rbffd.scatter(Box([0, 0], [1, 1]), 0.05)
    system = rbffd.discretize(cloud, -Laplacian(), 0, Dirichlet(0))
    for start, height in (0.5, 1), (0.5, 2), (0.51, 2):
        step = Dirichlet(lambda x, a=start, b=height: b * (x[:, 0] > a))
        np.testing.assert_allclose(
            system.solve(None, step).values, solve(cloud, -Laplacian(), 0, step).values, atol=1e-9
        )
        assert system.with_data(None, step).matrix is system.matrix


def test_a_coarse_polygon_that_stands_for_a_circle_has_no_corners():
    u = solve(meshing.mesh(meshing.ring, 0.2), -Laplacian(), 1, {"outer": Dirichlet(0), "hole": Neumann(0)})
    assert singular_places(u) == []


def test_the_command_lists_the_places_and_meets_nafems_t4(root, folder):
    def run(*arguments):
        return CliRunner().invoke(commands, ["solve", *map(str, arguments)], catch_exceptions=False).stdout

    (place,) = json.loads(run(root / "data" / "parts" / "electrode.toml", "--json"))["singular_places"]
    assert place == {"point": pytest.approx([0.5, 0]), "angle": 180, "exponents": [0.5, 1.5, 2.5]}
    assert "singular places 1" in " ".join(run(root / "data" / "parts" / "bend.toml").split())
    assert json.loads(run(root / "examples" / "nafems_t4.toml", "--json", "--output", "t4.csv"))["nodes"] <= 2000
    table = np.genfromtxt("t4.csv", delimiter=",", names=True)
    assert round(table["u"][np.hypot(table["x"] - 0.6, table["y"] - 0.2).argmin()], 2) == 18.25


def test_a_patch_is_graded_to_both_corners_of_a_narrow_slit():
    def truth(x):
        return power(x, 0.5).imag

    cloud = rbffd.grid(Ball([0, 0], 1, "rim") - Box([0, -5e-7], [2, 5e-7], "slit"), 0.05)
    conditions = {"rim": Dirichlet(truth), "slit": Dirichlet(0)}
    u = solve(cloud, -Laplacian(), 0, conditions, neighbors=rbffd.Nearest(30))
    assert abs(u.values - truth(cloud.points))[cloud.interior].max() < 2e-4
