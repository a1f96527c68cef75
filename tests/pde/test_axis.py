"""Axisymmetric and radial problems."""

import exact
import numpy as np
import pytest
from composites import KINDS, SIDES, cube, error, half_disk
from scipy.sparse.linalg import eigs
from scipy.special import jn_zeros

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, Identity, Laplacian, Neumann, Partial, Periodic, solve
from rbffd.geometry import Ball, Box

AROUND = {"coordinates": "axisymmetric"}


def truth(x):
    return np.cos(2 * x[:, 0] ** 2) * np.exp(x[:, 1])


def slope(x, normals):
    return -4 * x[:, 0] * np.sin(2 * x[:, 0] ** 2) * np.exp(x[:, 1]) * normals[:, 0] + truth(x) * normals[:, 1]


def source(x):
    return 8 * np.sin(2 * x[:, 0] ** 2) * np.exp(x[:, 1]) + (16 * x[:, 0] ** 2 - 1) * truth(x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("condition", [Dirichlet(truth), Exchange(3, lambda x, n: truth(x) + slope(x, n) / 3)])
def test_a_sphere_as_a_half_disk_keeps_the_order(kind, condition):
    errors = [error(solve(half_disk(kind, h), -Laplacian(), source, condition, **AROUND), truth) for h in (0.06, 0.015)]
    assert exact.order([4, 1], errors) > 3.5 and errors[-1] < {"mesh": 6e-8, "grid": 4e-7, "scatter": 9e-8}[kind]


@pytest.mark.parametrize("kind", KINDS)
def test_a_heated_rod_by_the_keyword_and_by_hand(kind):
    cloud, radius = cube(kind, 0.1), lambda x: x[:, 0]
    sides = {"x1": Dirichlet(0), "boundary": Neumann(0)}
    by_hand = -(Partial(2, 0) + Partial(0, 2)) - (lambda x: 1 / np.where(x[:, 0] > 1e-9, x[:, 0], np.inf)) * Partial(
        1, 0
    )
    for u in (
        solve(cloud, -Diffusion(2), 1, sides, **AROUND),
        solve(cloud, -Diffusion(2), 1, sides | {"x0": Flux(0), "y1": Periodic("y0")}, **AROUND),
        solve(cloud, -Diffusion(lambda x: 2 * x[:, 0]), radius, sides),
        solve(cloud, -Diffusion(2 * cloud.points[:, 0]), cloud.points[:, 0], sides),
        solve(cloud, 2 * by_hand, 1, sides, **AROUND),
    ):
        assert error(u, lambda x: (1 - x[:, 0] ** 2) / 8) < 1e-9


def test_the_laplacian_of_a_solution_is_that_in_space_on_the_axis_too():
    u = solve(half_disk("mesh", 0.1), -Laplacian(), 6, Dirichlet(0), **AROUND)
    np.testing.assert_allclose(u.derivative(Laplacian()), -6, rtol=1e-9)


@pytest.mark.parametrize(("coordinates", "power"), [("cylindrical", 1), ("spherical", 2)])
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_radial_problems_keep_the_order_and_their_eigenvalues(coordinates, power, make):
    def load(x):  # which has no value on the axis
        return 9 * np.cos(3 * x[:, 0]) + 3 * power * np.sin(3 * x[:, 0]) / x[:, 0]

    clouds = [make(Box([0], [1]), h) for h in (0.05, 0.0125)]
    systems = [
        rbffd.discretize(own, -Laplacian(), load, Dirichlet(np.cos(3)), coordinates=coordinates) for own in clouds
    ]
    assert exact.order([4, 1], [error(system.solve(), lambda x: np.cos(3 * x[:, 0])) for system in systems]) > 3.5
    lowest = eigs(systems[1].matrix, 1, systems[1].mass, sigma=0)[0].real
    assert lowest == pytest.approx([jn_zeros(0, 1)[0] ** 2 if power == 1 else np.pi**2], rel=5e-9)


def test_a_coated_sphere_in_a_field():
    contrast, domain = 20, Box([0, -1], [1, 1]).with_region("ball", Ball([0, 0], 0.5))

    def potential(x):
        return x[:, 1] * (1 - (contrast - 1) / (contrast + 2) * (0.5 / np.linalg.norm(x, axis=1).clip(0.5)) ** 3)

    operator = -Diffusion({"ball": contrast, "rest": 1})
    assert error(solve(rbffd.scatter(domain, 0.025), operator, 0, Dirichlet(potential), **AROUND), potential) < 1e-5


def test_a_disk_electrode_keeps_its_singular_function():
    def potential(x):
        distances = np.hypot(x[:, 0] - 0.5, x[:, 1]) + np.hypot(x[:, 0] + 0.5, x[:, 1])
        return 2 / np.pi * np.arcsin((1 / distances).clip(max=1))

    domain = rbffd.geometry.Polygon([[0, 0], [0.5, 0], [1, 0], [1, 1], [0, 1]], [None, "bare", None, None, None])
    u = solve(rbffd.grid(domain, 0.025), -Laplacian(), 0, {"bare": Flux(0), "boundary": Dirichlet(potential)}, **AROUND)
    assert error(u, potential) < 2e-4


def test_bad_coordinates_are_named():
    square = rbffd.grid(Box([-0.2, 0], [1, 1], SIDES[:4]), 0.1)
    for coordinates, message in (
        ("axisymmetric", r"negative one, the first at \(-0.2, 0\)"),
        ("spherical", "in 1D"),
        ("polar", "Known"),
    ):
        with pytest.raises(rbffd.InputError, match=message):
            solve(square, -Laplacian(), 1, Dirichlet(0), coordinates=coordinates)
    for lower in 0, 1:
        ring, sides = (
            rbffd.grid(Box([lower, 0], [2, 1], SIDES[:4]), 0.1),
            {"x1": Periodic("x0"), "boundary": Dirichlet(0)},
        )
        with pytest.raises(rbffd.InputError, match="Shift along the axis"):
            solve(ring, -Laplacian(), 1, sides, **AROUND)
    with pytest.warns(rbffd.RbffdWarning, match="'x0' lies on the axis"):
        solve(cube("grid", 0.1), Identity() - Laplacian(), 1, {"x0": Dirichlet(0), "boundary": Flux(0)}, **AROUND)
