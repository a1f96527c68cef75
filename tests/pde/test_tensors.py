"""Diffusion that depends on the direction, and the conditions on its flux."""

import exact
import numpy as np
import pytest
from composites import KINDS, SIDES, cube, error, layers

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, Identity, Laplacian, Neumann, Partial, solve
from rbffd.geometry import Box


def rotated(angles, ratio):
    along = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.eye(2) + (ratio - 1) * along[..., None] * along[..., None, :]


def fibres(x):
    return rotated(x[:, 0] + x[:, 1] / 2, 4)


def heat(tensor):
    return lambda x: np.einsum("...ab,...b->...a", tensor(x) if callable(tensor) else tensor, exact.gradient(x))


def source(tensor):
    """By complex steps, which are exact."""
    return lambda x: -sum(heat(tensor)(x + 1e-30j * e)[:, a].imag / 1e-30 for a, e in enumerate(np.eye(x.shape[1])))


def inflow(tensor):
    return lambda x, n: (heat(tensor)(x) * n).sum(axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rotated_tensor_of_ratio_100_keeps_the_order(kind):
    tensor = rotated(0.5, 100)
    sides = {"x1": Flux(inflow(tensor)), "boundary": Dirichlet(exact.u)}
    errors = [error(solve(cube(kind, h), -Diffusion(tensor), source(tensor), sides), exact.u) for h in (0.08, 0.02)]
    assert exact.order([4, 1], errors) > 3.5 and errors[-1] < {"mesh": 1e-8, "grid": 1e-7, "scatter": 2e-7}[kind]


@pytest.mark.parametrize("as_array", [False, True])
def test_a_tensor_that_varies(as_array):
    cloud = cube("mesh", 0.04)
    operator = -Diffusion(fibres(cloud.points) if as_array else fibres)
    cooled = Exchange(lambda x: 2 + x[:, 0], lambda x, n: exact.u(x) + inflow(fibres)(x, n) / (2 + x[:, 0]))
    sides = {"x0": Neumann(exact.flux), "x1": Flux(inflow(fibres)), "boundary": cooled}
    assert error(solve(cloud, operator, source(fibres), sides), exact.u) < 8e-7
    applied = rbffd.assemble(cloud, operator) @ exact.u(cloud.points)
    np.testing.assert_allclose(applied[cloud.interior], source(fibres)(cloud.points[cloud.interior]), atol=4e-4)


def test_a_tensor_in_three_dimensions_and_by_ghosts_in_four():
    for dim, h, bound in (3, 0.125, 5e-5), (4, 0.2, 1e-9):
        tensor, direction = np.eye(dim) + 0.5, np.arange(1.0, dim + 1)
        cloud = rbffd.grid(Box([0] * dim, [1] * dim, ["open", *[None] * (2 * dim - 1)]), h)
        truth, load, flux = exact.u, source(tensor), inflow(tensor)
        if dim == 4:
            truth, load, flux = (lambda x, d=direction: x @ d), 0, -(tensor @ direction)[0]
        u = solve(
            cloud, -Diffusion(tensor), load, {"open": Flux(flux), "boundary": Dirichlet(truth)}, degree=6 - dim + 1
        )
        assert error(u, truth) < bound


def test_a_laminate_of_tensors_refracts_the_gradient():
    first, second = rotated(0.7, 30), rotated(-0.3, 8) / 50
    before = np.array([1.0, 2.0])
    after = np.array([((first @ before)[0] - second[0, 1] * before[1]) / second[0, 0], before[1]])

    def truth(x):
        return np.where(x[:, 0] < 0.4, (x - [0.4, 0]) @ before, (x - [0.4, 0]) @ after)

    u = solve(layers("mesh", 0.1, (0, 0.4, 1)), -Diffusion({"a": first, "b": second}), 0, Dirichlet(truth))
    assert error(u, truth) < 1e-10


@pytest.mark.parametrize(
    "operator",
    [
        -Diffusion(5),
        Diffusion(5),
        -0.01 * Diffusion(5),
        (lambda x: 1 + x[:, 1]) * Diffusion(5),
        -5 * Laplacian(),
        5 * Partial(2, 0) + 2 * Partial(0, 2),
    ],
)
def test_flux_is_heat_that_flows_in_by_the_operators_own_conductivity(operator):
    u = solve(cube("scatter", 0.1), operator, 0, {"x0": Exchange(4, 20), "x1": Flux(10), "boundary": Flux(0)})
    assert error(u, lambda x: 22.5 + 2 * x[:, 0]) < 1e-9


def test_an_insulated_inner_corner_has_the_exponent_of_the_tensor():
    tensor = rotated(0.4, 4)
    values, vectors = np.linalg.eigh(tensor)
    to_round = vectors / np.sqrt(values) @ vectors.T

    def turned(x):
        z, first = (x @ to_round) @ [1, 1j], to_round[0] @ [1, 1j]
        return np.abs(z), (np.angle(z / first) + 1e-9) % (2 * np.pi)

    power = np.pi / turned(np.array([[0.0, -1.0]]))[1][0]

    def truth(x):
        radii, angles = turned(x)
        return radii**power * np.cos(power * angles)

    ell = Box([-1, -1], [1, 1]) - Box([0, -2], [2, 0], "notch")
    u = solve(rbffd.scatter(ell, 0.05), -Diffusion(tensor), 0, {"notch": Flux(0), "boundary": Dirichlet(truth)})
    assert error(u, truth) < 2e-5


@pytest.mark.parametrize(
    ("k", "message"),
    [
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive definite"),
        (np.eye(3), "points have dimension 2"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        (lambda x: rotated(x[:, 0], 2) - 1.5 * np.eye(2) * (x[:, 1] > 0.95)[:, None, None], r"definite at \(0, 1\)"),
        (lambda x: fibres(x).T, "along the first axis"),
    ],
)
def test_a_bad_tensor_is_named_with_its_place(k, message):
    with pytest.raises(rbffd.InputError, match=message):
        solve(rbffd.grid(Box([0, 0], [1, 1], SIDES[:4]), 0.1), Identity() - Diffusion(k), 0, Dirichlet(0))


@pytest.mark.parametrize(
    ("condition", "message"), [(Exchange(-5, 0), "must not be negative"), (Flux({"body": 1}), "by region")]
)
def test_a_bad_condition_on_the_heat_is_named(condition, message):
    with pytest.raises(rbffd.InputError, match=message):
        solve(cube("grid", 0.1), -Laplacian(), 1, condition)
