"""Complex coefficients, sources and data."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from scipy.special import h1vp, hankel1, jv

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Identity, InputError, Laplacian, Neumann, Partial, Robin, solve
from rbffd.basis.complex import part_of
from rbffd.basis.data import map_regions
from rbffd.cli.problems import load_problem
from rbffd.geometry import Ball, Box
from rbffd.pde.conditions import with_data

pytestmark = pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")

SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
DIRECTION = np.array([0.6, 0.8])
HELMHOLTZ = -Laplacian() - 100 * Identity()


def error(u, truth):
    return abs(u.values - truth(u.cloud.points)).max()


def plane(x):
    return np.exp(10j * x @ DIRECTION)


@pytest.fixture(scope="module")
def wave():
    return solve(
        rbffd.scatter(SQUARE, 0.02), HELMHOLTZ, 0, Robin(-10j, 1, lambda x, n: 10j * (n @ DIRECTION - 1) * plane(x))
    )


def test_a_plane_wave_leaves_through_absorbing_sides(wave):
    at = np.array([[0.3, 0.3]])
    assert error(wave, plane) < wave.estimate().max() < 1.5e-4
    assert abs(wave(at) - plane(at)) < 3e-5 and abs(wave.derivative(1j * Partial(1, 0), at) + 6 * plane(at)) < 2e-4
    assert abs(wave.flux("left") + 0.75 * (np.exp(8j) - 1)) < 2e-5
    assert abs(wave.cloud.integrate(wave) + (np.exp(6j) - 1) * (np.exp(8j) - 1) / 48) < 2e-5


def test_scattering_from_a_disk_matches_its_series():
    orders = np.arange(-16, 17)[:, None]

    def series(x, radial=hankel1):
        terms = -(1j**orders) * jv(orders, 5) / hankel1(orders, 5) * radial(orders, 10 * np.linalg.norm(x, axis=1))
        return (terms * np.exp(1j * orders * np.arctan2(x[:, 1], x[:, 0]))).sum(axis=0)

    cloud = rbffd.scatter(Ball([0, 0], 1, "far") - Ball([0, 0], 0.5, "disk"), 0.025)
    far, g = cloud.points[cloud.groups["far"]], np.zeros(len(cloud), complex)
    g[cloud.groups["far"]] = 10 * series(far, h1vp) - 10j * series(far)  # what a first-order condition would reflect
    conditions = {"disk": Dirichlet(lambda x: -np.exp(10j * x[:, 0])), "far": Robin(-10j, 1, g)}
    u = solve(cloud, HELMHOLTZ, 0, conditions)
    assert error(u, series) < 1.5e-3


def test_an_absorbing_layer_takes_a_wave_in():
    def stretch(x):
        return 1 + 30j * np.maximum(x[:, 0] - 1, 0) ** 3

    def tensor(x):
        return np.stack([1 / stretch(x), stretch(x)], axis=1)[:, :, None] * np.eye(2)

    guide = rbffd.scatter(Box([0, 0], [1.7, 0.3], ["in", "out", "walls", "walls"]), 0.015)
    operator = -Diffusion(tensor) + (lambda x: -100 * stretch(x)) * Identity()
    u, inside = (
        solve(guide, operator, 0, {"in": Dirichlet(1), "out": Dirichlet(0), "walls": rbffd.Flux(0)}),
        guide.points[:, 0] < 1,
    )
    assert abs(u.values - np.exp(10j * guide.points[:, 0]))[inside].max() < 6e-5


WAVENUMBER = np.sqrt(-200j)


def skin(x):
    return jv(0, WAVENUMBER * np.linalg.norm(x, axis=1)) / jv(0, WAVENUMBER)


@pytest.mark.parametrize(
    "options", [{}, {"solver": "amg"}, {"neighbors": rbffd.Sparse()}, {"neighbors": rbffd.Compact()}]
)
def test_the_skin_effect_in_a_wire_is_a_bessel_function(options):
    u = solve(rbffd.scatter(Ball([0, 0], 1), 0.03), -Laplacian() + 200j * Identity(), 0, Dirichlet(1), **options)
    assert error(u, skin) < 1.2e-3 and u.iterations < 40
    assert u.flux("boundary") == pytest.approx(
        -2 * np.pi * WAVENUMBER * jv(1, WAVENUMBER) / jv(0, WAVENUMBER), rel=1e-3
    )


def test_an_accuracy_is_reached():
    u = solve(
        Box([0], [1]), -Laplacian() + 200j * Identity(), 0, Dirichlet(1), coordinates="cylindrical", accuracy=1e-7
    )
    assert error(u, skin) < 1e-7


@pytest.mark.parametrize("name", ["parts/notch", "parts/heater", "parts/bracket-3d", "practice/nozzle"])
def test_a_phase_changes_nothing_else(name):
    """These have singular functions, a rough source, patches, materials and an axis."""
    part = load_problem(Path(__file__).parents[2] / "data" / f"{name}.toml")
    real, group = (
        solve(part.cloud, part.operator, part.source, part.conditions, coordinates=part.coordinates),
        next(iter(part.conditions)),
    )
    times = partial(part_of, part=lambda values: (0.3 + 2j) * values)
    conditions = {
        key: with_data(own, lambda data, field: times(data) if field in ("g", "outside") else data)
        for key, own in part.conditions.items()
    }
    u = solve(
        part.cloud,
        (0.3 + 2j) * part.operator,
        map_regions(part.source, lambda own: times(times(own))),
        conditions,
        coordinates=part.coordinates,
    )
    np.testing.assert_allclose(u.values / (0.3 + 2j), real.values, atol=1e-10 * np.ptp(real.values))
    assert u.flux(group) == pytest.approx((0.3 + 2j) * real.flux(group))
    assert u.estimate().max() == pytest.approx(abs(0.3 + 2j) * real.estimate().max(), rel=1e-3)


def test_a_lossy_layer_divides_the_voltage():
    cloud = rbffd.grid(SQUARE.with_region("lossy", Box([0.5, -1], [2, 2])), 0.1)
    u = solve(
        cloud,
        -Diffusion({"lossy": 2 - 5j, "rest": 1}),
        0,
        {"left": Dirichlet(0), "right": Dirichlet(1), "boundary": Neumann(0)},
    )
    assert u([[0.5, 0.3]]) == pytest.approx((2 - 5j) / (3 - 5j)) and u.flux("right") == pytest.approx(
        (4 - 10j) / (3 - 5j)
    )


@pytest.mark.parametrize(
    "new",
    [
        {"source": 1j},
        {"conditions": Exchange(1j, 2 + 1j)},
        {"operator": -Diffusion(lambda x: 1 + 1j * x[:, 0] ** 2) + 1j * Partial(1, 0)},
        {"operator": -Diffusion(1 + 1j), "source": 0, "conditions": Neumann(lambda x, n: 1j * n[:, 0])},
    ],
)
def test_a_real_system_takes_complex_data(new):
    cloud, old = rbffd.scatter(SQUARE, 0.1), {"operator": -Diffusion(1.0), "source": 1, "conditions": Exchange(1, 0)}
    system, fresh = rbffd.discretize(cloud, **old).with_data(**new), solve(cloud, **old | new)
    np.testing.assert_allclose(system.solve().values, fresh.values, atol=1e-11)
    assert abs(system.matrix @ system.from_nodes(fresh.values) - system.rhs).max() < 1e-10
    if new.get("source") != 0:
        np.testing.assert_allclose(system.to_nodes(spsolve(system.matrix, system.rhs)), fresh.values, atol=1e-11)


@pytest.mark.slow
def test_ghosts_take_complex_conditions():
    cloud = rbffd.grid(Box([0] * 4, [1] * 4), 0.25)
    u = solve(
        cloud, -Laplacian() + 1j * Identity(), lambda x: 1j * x[:, 0], Robin(1j, 1, lambda x, n: 1j * x[:, 0] + n[:, 0])
    )
    assert error(u, lambda x: x[:, 0]) < 1e-11


def test_matrices_and_interpolants(wave):
    cloud, at, k = wave.cloud, np.array([[0.3, 0.3]]), 1j * wave.cloud.points[:, 0]
    matrix = rbffd.assemble(cloud, Diffusion(1 + k) + k * Identity())
    np.testing.assert_allclose(matrix @ cloud.points[:, 0] ** 2, 2 + 4 * k + k * cloud.points[:, 0] ** 2, atol=1e-8)
    values = np.column_stack([plane(cloud.points), k])
    for interpolant in (
        rbffd.interpolate(cloud.points, values, neighbors=30),
        rbffd.interpolate(cloud.points[::3], values[::3]),
    ):
        np.testing.assert_allclose(interpolant.derivative(1j * Partial(1, 0), at), [[-6 * plane(at)[0], -1]], rtol=4e-4)
    with pytest.raises(InputError, match="only a real operator"):
        rbffd.stencil(cloud.points[:30], 1j * Laplacian())


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".csv"])
def test_files_have_both_parts_and_read_them_back(wave, tmp_path, suffix):
    wave.write(tmp_path / f"u{suffix}")
    rbffd.read(tmp_path / f"u{suffix}").write(tmp_path / f"again{suffix}")
    fields = rbffd.read(tmp_path / f"again{suffix}").fields
    assert set(fields) == {"u", "u_real", "u_imag"} and np.array_equal(fields["u"], wave.values)


def test_a_metal_has_a_negative_permittivity():
    rod = rbffd.grid(Box([0], [2]).with_region("metal", Box([1], [3])), 0.1)
    u = solve(rod, -Diffusion({"metal": -2 + 0.1j, "rest": 1}), 0, Dirichlet(lambda x: x[:, 0] / 2))
    assert u([[1]]) == pytest.approx((-2 + 0.1j) / (-1 + 0.1j))


def test_a_wave_that_the_nodes_miss_gets_a_warning():
    with pytest.warns(rbffd.RbffdWarning, match="five nodes"):
        solve(rbffd.grid(SQUARE, 0.05), -Laplacian() - 1000 * Identity(), 1, Robin(-30j, 1, 0))
