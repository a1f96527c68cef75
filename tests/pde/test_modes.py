"""Eigenvalues and modes."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jnp_zeros

import rbffd
from rbffd import (
    Depends,
    Diffusion,
    Dirichlet,
    Identity,
    InputError,
    Laplacian,
    Neumann,
    Partial,
    Periodic,
    RbffdWarning,
    Robin,
    eigenmodes,
)
from rbffd.geometry import Ball, Box, Polygon

SQUARE = Box([0, 0], [np.pi, np.pi], ["left", "right", "bottom", "top"])


@pytest.fixture(scope="module")
def square():
    return rbffd.grid(SQUARE, np.pi / 24)


def test_the_l_has_its_known_eigenvalues_and_orthonormal_modes():
    cloud = rbffd.scatter(Box([-1, -1], [1, 1]) - Box([0, 0], [1, 1]), 0.04)
    modes = eigenmodes(cloud, -Laplacian(), Dirichlet(0), count=3)
    assert len(cloud) < 2000 and modes.values.dtype == modes.eigenvalues.dtype == float
    np.testing.assert_allclose(modes.eigenvalues, [9.6397238440219, 15.1972519265, 2 * np.pi**2], rtol=3e-5)
    np.testing.assert_allclose(
        [[cloud.integrate(a * b) for a in modes.values] for b in modes.values], np.eye(3), atol=5e-4
    )
    assert abs(abs(modes[2]([[-0.5, -0.5]])) - 2 / np.sqrt(3)) < 4e-4
    assert modes[0].flux("boundary") == pytest.approx(-modes.eigenvalues[0] * cloud.integrate(modes[0]), rel=1e-4)


def test_the_drums_of_gordon_webb_and_wolpert_sound_alike():
    """The values are those of T. Driscoll, SIAM Review 39 (1997)."""
    drums = (
        [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
        [(1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1), (1, -3)],
    )
    for drum in drums:
        found = eigenmodes(rbffd.scatter(Polygon(drum), 0.1), -Laplacian(), Dirichlet(0), count=3).eigenvalues
        np.testing.assert_allclose(found, [2.53794399980, 3.65550971352, 5.17555935622], rtol=1e-4)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.slow
def test_a_free_disk_has_its_zero_and_its_pairs(make):
    cloud = make(Ball([0, 0], 1), 0.06)
    modes = eigenmodes(cloud, -Laplacian(), Neumann(0), count=8)
    roots = np.array([0, *[jnp_zeros(n, 1)[0] for n in (1, 1, 2, 2, 0, 3, 3)]])
    np.testing.assert_allclose(modes.eigenvalues, roots**2, rtol=2e-5, atol=1e-10)
    np.testing.assert_allclose(
        [[cloud.integrate(a * b) for a in modes.values] for b in modes.values], np.eye(8), atol=5e-4
    )


def test_no_copy_of_a_repeated_eigenvalue_is_missed(square):
    modes = eigenmodes(square, -Laplacian(), {"right": Periodic("left"), "top": Periodic("bottom")}, count=13)
    np.testing.assert_allclose(modes.eigenvalues, [0, *[4] * 4, *[8] * 4, *[16] * 4], rtol=2e-4, atol=1e-10)
    assert np.linalg.cond(modes.values) < 1.5


def test_near_a_number_and_with_other_signs(square):
    found = eigenmodes(square, -Laplacian(), Dirichlet(0), count=3, near=18).eigenvalues
    np.testing.assert_allclose(found, [17, 17, 18], rtol=2e-4)
    np.testing.assert_allclose(
        eigenmodes(square, Laplacian(), Dirichlet(0), count=3).eigenvalues, [-5, -5, -2], rtol=2e-5
    )
    found = eigenmodes(square, -Laplacian() - 9 * Identity(), Dirichlet(0), count=4, capacity=lambda x: 2 + 0 * x[:, 0])
    np.testing.assert_allclose(found.eigenvalues, [-3.5, -2, -2, -0.5], atol=1e-4)
    rod = rbffd.grid(Box([0], [3], ["left", "right"]), 0.02)
    assert eigenmodes(rod, -Laplacian(), {"left": Robin(-5, 1, 0), "right": Neumann(0)}).eigenvalues[
        0
    ] == pytest.approx(-25, rel=1e-5)


def test_materials_and_an_axis():
    rod = rbffd.grid(Box([0], [2]).with_region("heavy", Box([1], [3])), 0.02)
    modes = eigenmodes(
        rod, -Diffusion({"heavy": 2, "rest": 1}), Dirichlet(0), count=1, capacity={"heavy": 8, "rest": 1}
    )
    root = brentq(lambda w: np.cos(w) * np.sin(2 * w) + 4 * np.sin(w) * np.cos(2 * w), 0.5, 1.2)
    assert modes.eigenvalues[0] == pytest.approx(root**2, rel=1e-7)
    assert rod.integrate({"heavy": 8 * modes.values[0] ** 2, "rest": modes.values[0] ** 2}) == pytest.approx(
        1, rel=1e-5
    )
    ball = rbffd.scatter(Ball([0, 0], 1) & Box([0, -2], [2, 2]), 0.06)
    modes = eigenmodes(ball, -Laplacian(), Dirichlet(0), count=2, coordinates="axisymmetric")
    np.testing.assert_allclose(modes.eigenvalues, [np.pi**2, 4.493409457909**2], rtol=1e-5)
    assert modes[0]([[0, 0]]) == pytest.approx(np.sqrt(np.pi / 2), rel=5e-4)


def test_a_rotating_flow_has_complex_eigenvalues():
    flow = (lambda x: -x[:, 1]) * Partial(1, 0) + (lambda x: x[:, 0]) * Partial(0, 1)
    found = eigenmodes(rbffd.scatter(Ball([0, 0], 1), 0.08), -Laplacian() + flow, Dirichlet(0), count=3).eigenvalues
    np.testing.assert_allclose(found.real + 1j * abs(found.imag), [5.783186, 14.681971 + 1j, 14.681971 + 1j], rtol=2e-5)


def test_modes_are_written_and_drawn(square, tmp_path):
    modes = eigenmodes(square, -Laplacian(), Dirichlet(0), count=3)
    modes.write(tmp_path / "modes.vtu")
    np.testing.assert_array_equal(rbffd.read(tmp_path / "modes.vtu").fields["mode_2"], modes.values[2])
    assert modes.plot(tmp_path / "modes.png").axes[0].get_title() == "λ = 2"


def test_modes_that_the_nodes_miss_get_a_warning():
    with pytest.warns(RbffdWarning, match="too coarse"):
        eigenmodes(rbffd.grid(SQUARE, np.pi / 8), -Laplacian(), Dirichlet(0), count=30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conditions": Dirichlet(1)}, "homogeneous"),
        ({"count": 600}, "only 529 unknowns"),
        ({"count": 0}, "1 or more"),
        ({"near": np.nan}, "finite"),
        ({"capacity": -1}, "positive"),
        ({"operator": -Diffusion(Depends(lambda u: u))}, "depend on u"),
        ({"operator": -Diffusion(1j)}, "complex"),
        ({"solver": "petsc"}, "one process"),
    ],
)
def test_bad_input_is_named(square, changes, message):
    with pytest.raises(InputError, match=message):
        eigenmodes(square, **{"operator": -Laplacian(), "conditions": Dirichlet(0)} | changes)


def test_a_flow_that_makes_eigenvalues_too_sensitive_gets_a_warning():
    rod = rbffd.grid(Box([0], [1]), 0.004)
    assert eigenmodes(rod, -Laplacian() + 20 * Partial(1), Dirichlet(0), count=1).eigenvalues == pytest.approx(
        100 + np.pi**2
    )
    for speed in 80, 100:
        with pytest.warns(RbffdWarning, match="rounding moves the eigenvalues"):
            eigenmodes(rod, -Laplacian() + speed * Partial(1), Dirichlet(0), count=2)
