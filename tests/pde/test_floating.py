"""Groups with one unknown value."""

import numpy as np
import pytest

import rbffd
from rbffd import (
    Depends,
    Diffusion,
    Dirichlet,
    Exchange,
    Floating,
    Flux,
    InputError,
    Laplacian,
    NodeCloud,
    Periodic,
    solve,
)
from rbffd.geometry import Ball, Box

SIDES = ["left", "right", "walls", "walls"]
RING = Ball([0, 0], 1, "outer") - Ball([0, 0], 0.3, "core")


def radius(x):
    return np.linalg.norm(x, axis=1)


def error(u, truth):
    return abs(u.values - truth(u.cloud.points)).max()


def charged_in_a_field(x):
    return 2 + x[:, 0] * (1 - 0.09 / radius(x) ** 2) - np.log(radius(x)) / (2 * np.pi * 1.5)


def test_a_cylinder_in_a_field_has_order_four():
    conditions = {"outer": Dirichlet(charged_in_a_field), "core": Floating(1)}
    coarse, fine = (solve(rbffd.scatter(RING, h), -Diffusion(1.5), 0, conditions) for h in (0.04, 0.015))
    assert error(coarse, charged_in_a_field) / 40 > error(fine, charged_in_a_field) < 1.2e-6
    assert np.ptp(fine.values[fine.cloud.groups["core"]]) < 1e-12
    assert 0.5 < fine.estimate().max() / error(fine, charged_in_a_field) < 3
    assert fine.flux("core") == pytest.approx(1) == -fine.flux("outer")


@pytest.mark.parametrize("sign", [1, -2])
def test_a_ball_round_an_axis_and_in_space(sign):
    def truth(x):
        return (1 / radius(x) - 1) / (4 * np.pi)

    conditions, half = {"outer": Dirichlet(0), "core": Floating(1)}, RING & Box([0, -2], [2, 2])
    u = solve(rbffd.scatter(half, 0.04), sign * Diffusion(1), 0, conditions, coordinates="axisymmetric")
    assert error(u, truth) < 1e-4 and u.flux("outer") == pytest.approx(-1)
    if sign == 1:
        shell = rbffd.scatter(Ball([0, 0, 0], 1, "outer") - Ball([0, 0, 0], 0.5, "core"), 0.12)
        assert error(solve(shell, -Laplacian(), 0, conditions, solver="amg"), truth) < 2e-4


def with_plate(cloud, test):
    return NodeCloud(cloud.points, cloud.boundary, {**cloud.groups, "plate": test(cloud.points)}, cloud.normals)


@pytest.mark.parametrize("kind", ["hole", "plate"])
def test_it_is_the_dirichlet_group_that_takes_in_its_total(kind):
    """Superposition of two Dirichlet problems gives the same, also with corners and with the edges of a plate."""
    box = Box([0, 0], [2, 1], SIDES)
    if kind == "hole":
        cloud = rbffd.scatter(box - Box([0.5, 0.3], [0.9, 0.6], "plate"), 0.04)
    else:
        cloud = with_plate(rbffd.grid(box, 0.05), lambda x: np.isclose(x[:, 1], 0.4) & (abs(x[:, 0] - 0.7) < 0.31))
    fixed = {"left": Dirichlet(0), "right": Dirichlet(1), "walls": Flux(0)}
    u = solve(cloud, -Laplacian(), 1, fixed | {"plate": Floating(0.5)})
    held = solve(cloud, -Laplacian(), 1, fixed | {"plate": Dirichlet(u.values[cloud.groups["plate"][0]])})
    assert abs(u.values - held.values).max() < 8e-5 and held.flux("plate") == pytest.approx(0.5, abs=2e-5)
    assert u.flux("plate") == pytest.approx(0.5) and u.flux("right") == pytest.approx(held.flux("right"), abs=2e-5)


def test_new_totals_keep_the_matrix_and_the_capacitances_are_symmetric():
    cloud = rbffd.scatter(Box([0, 0], [2, 1]) - Ball([0.5, 0.5], 0.2, "a") - Ball([1.3, 0.4], 0.25, "b"), 0.04)

    def charges(a, b):
        return {"a": Floating(a), "b": Floating(b), "boundary": Dirichlet(0)}

    system = rbffd.discretize(cloud, -Laplacian(), 0, charges(1, 0))
    other = system.with_data(conditions=charges(0, 1j))
    assert other.matrix is system.matrix
    assert 1j * system.solve().values[cloud.groups["b"][0]] == pytest.approx(
        other.solve().values[cloud.groups["a"][0]], rel=1e-4
    )
    assert np.ptp(system.solve(conditions=charges(1, 0) | {"b": Flux(0)}).values[cloud.groups["b"]]) > 1e-3


def test_with_materials_periodic_sides_a_law_and_time():
    shape = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"]).with_region("far", Box([0.5, -1], [2, 2]))
    cloud, conditions = (
        rbffd.scatter(shape, 0.06),
        {"left": Dirichlet(0), "right": Floating(2), "top": Periodic("bottom")},
    )
    u = solve(cloud, -Diffusion({"far": 4, "rest": 1}), 0, conditions)
    assert error(u, lambda x: np.minimum(2 * x[:, 0], 0.75 + x[:, 0] / 2)) < 1e-10
    u = solve(cloud, -Diffusion(Depends(lambda u: 2 + 2 * u)), 0, conditions)
    assert error(u, lambda x: np.sqrt(1 + 2 * x[:, 0]) - 1) < 1e-6
    conditions = {"right": Floating(Depends(lambda t: 2 * t)), "boundary": Flux(0)}
    assert cloud.integrate(rbffd.evolve(cloud, -Laplacian(), 0, conditions, 0, [1])[0]) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (lambda: {"left": Floating(), "boundary": Dirichlet(0)}, r"'left' touches a Dirichlet condition at \(0, "),
        (
            lambda: {"left": Floating(), "walls": Floating(), "right": Exchange(1, 0)},
            "touches the floating group 'left'",
        ),
        (lambda: Floating([1, 2]), "one finite number"),
        (lambda: Floating() + Flux(1), "does not add"),
    ],
)
def test_bad_input_is_named(conditions, message):
    with pytest.raises(InputError, match=message):
        solve(rbffd.grid(Box([0, 0], [1, 1], SIDES), 0.1), -Laplacian(), 1, conditions())
