"""Strong convection."""

import engineering
import numpy as np
import pytest
from scipy.special import k0e

import rbffd
from rbffd import Depends, Diffusion, Dirichlet, Flux, Identity, Partial, RbffdWarning, solve
from rbffd.geometry import Ball, Box

SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
B = np.array([np.cos(0.5), np.sin(0.5)])
FLOW = B[0] * Partial(1, 0) + B[1] * Partial(0, 1)
ROTATION = (lambda x: -x[:, 1]) * Partial(1, 0) + (lambda x: x[:, 0]) * Partial(0, 1)
overshoots = pytest.mark.filterwarnings("ignore:The solution breaks the maximum principle")


def layers(k, flow=B):
    return lambda x: np.prod(-np.expm1(flow * (x - 1) / k), axis=1)


def plume(k):
    """Green's function of a source so far upstream that its width is 0.1."""

    def values(x):
        along, across = x @ B + 0.005 / k, (x - [0, 0.25]) @ [-B[1], B[0]]
        r = np.hypot(along, across)
        return k0e(r / (2 * k)) * np.exp(-(across**2) / (2 * k * (r + along))) / k0e(0.0025 / k**2)

    return values


def error(u, truth):
    return abs(u.values - truth(u.cloud.points))


@pytest.fixture(scope="module", params=[rbffd.scatter, rbffd.grid])
def square(request):
    return request.param(SQUARE, 1 / 44)


@overshoots
@pytest.mark.parametrize("sign", [1, -1])
def test_layers_at_the_outflow_overshoot_little_and_only_nearby(square, sign):
    errors = error(solve(square, sign * (FLOW - Diffusion(1e-6)), 0, Dirichlet(layers(1e-6))), layers(1e-6))
    assert errors.max() < 0.2 and errors[(1 - square.points).min(axis=1) > 4 / 44].max() < 1e-3


@pytest.mark.parametrize(("k", "bound"), [(1e-6, 3e-4), (1e-3, 2e-4), (3e-3, 1e-4), (1e-2, 6e-5)])
def test_a_plume_is_right_at_any_peclet_number(square, k, bound):
    u = solve(square, FLOW - Diffusion(k), 0, Dirichlet(plume(k)))
    assert (true := error(u, plume(k)).max()) < bound and 0.4 < u.estimate().max() / true < 4


@overshoots
@pytest.mark.parametrize(("flow", "bound"), [([1], 0.2), ([0.6, 0.64, 0.48], 0.6)])
def test_layers_in_other_dimensions(flow, bound):
    cloud = rbffd.scatter(Box([0] * len(flow), [1] * len(flow)), 0.1)
    operator = sum(
        (b * slope for b, slope in zip(flow, (Partial(*own) for own in np.eye(len(flow), dtype=int)), strict=True)),
        -Diffusion(1e-6),
    )
    errors = error(solve(cloud, operator, 0, Dirichlet(truth := layers(1e-6, np.array(flow)))), truth)
    assert errors.max() < bound and errors[cloud.points.max(axis=1) < 0.65].max() < 2e-3


def test_sources_and_reactions_keep_the_order():
    def truth(x):
        return np.sin(3 * x[:, 0] + x[:, 1])

    def source(x):
        return (3 * B[0] + B[1]) * np.cos(3 * x[:, 0] + x[:, 1]) + (2 + 1e-4) * truth(x)

    errors = []
    for cloud in rbffd.scatter(Ball([0, 0], 1), 0.1), rbffd.scatter(Ball([0, 0], 1), 0.05):
        system = rbffd.discretize(cloud, FLOW - Diffusion(1e-5) + 2 * Identity(), source, Dirichlet(truth))
        errors.append([error(system.solve(own), truth).max() for own in (source, source(cloud.points))])
    assert (np.divide(*errors) > 12).all() and max(errors[1]) < 1e-5


def test_the_heat_that_enters_a_pipe_is_carried_out():
    pipe = rbffd.scatter(Box([0, 0], [0.5, 2], ["axis", "wall", "inlet", "outlet"]), 0.04)
    operator = -Diffusion(2e-3) + (lambda x: 1 - 4 * x[:, 0] ** 2) * Partial(0, 1)
    u = solve(
        pipe, operator, 1, {"inlet": Dirichlet(0), "wall": Flux(0.1), "outlet": Flux(0)}, coordinates="axisymmetric"
    )
    carried = pipe.integrate((1 - 4 * pipe.points[:, 0] ** 2) * u.values, "outlet", coordinates="axisymmetric")
    assert carried == pytest.approx(0.7 * np.pi + u.flux("inlet"), rel=8e-4)


def test_a_flow_that_turns_gets_rows_of_its_own():
    cloud = rbffd.scatter(SQUARE, 0.04)
    system = rbffd.discretize(cloud, -FLOW - Diffusion(1e-6), 0, Dirichlet(plume(1e-6)))
    assert error(system.solve(operator=FLOW - Diffusion(1e-6)), plume(1e-6)).max() < 2e-3


def test_multigrid_converges():
    u = solve(rbffd.scatter(SQUARE, 0.012), FLOW - Diffusion(1e-6), 0, Dirichlet(plume(1e-6)), solver="amg")
    assert u.iterations < 40 and error(u, plume(1e-6)).max() < 1e-5


def test_a_hill_goes_round_and_a_reaction_may_be_nonlinear():
    def hill(x):
        return np.exp(-((x[:, 0] - 0.5) ** 2 + x[:, 1] ** 2) / 0.04)

    disk = rbffd.scatter(Ball([0, 0], 1), 0.06)
    series = rbffd.evolve(disk, ROTATION - Diffusion(1e-9), 0, Flux(0), hill, [2 * np.pi], tolerance=1e-4)
    assert error(series[0], hill).max() < 0.04
    conditions = {"left": Dirichlet(1), "boundary": Flux(0)}
    u = solve(rbffd.scatter(SQUARE, 0.05), Partial(1, 0) - Diffusion(1e-7), Depends(lambda u: -u * u), conditions)
    assert error(u, lambda x: 1 / (1 + x[:, 0])).max() < 1e-5


@overshoots
@pytest.mark.filterwarnings("ignore:.*thinner than the spacing")
def test_what_is_not_stabilized_gets_a_warning():
    cloud, conditions = rbffd.scatter(SQUARE, 0.1), {"left": Dirichlet(1), "boundary": Flux(0)}
    with pytest.warns(RbffdWarning, match="Péclet.*default sets"):
        solve(cloud, FLOW - Diffusion(1e-3), 1, Dirichlet(0), neighbors=rbffd.Nearest(30))
    with pytest.warns(RbffdWarning, match="Péclet.*depends on u or t"):
        solve(cloud, Depends(lambda u: u) * Partial(1, 0) - Diffusion(3e-3), 1, conditions)
    with pytest.warns(RbffdWarning, match="Péclet.*depends on u or t"):
        rbffd.evolve(cloud, Depends(lambda t: 1 + t) * Partial(1, 0) - Diffusion(3e-3), 1, conditions, 1, [0.1])


def test_the_degree_2_beats_linear_elements_in_a_strong_flow():
    assert engineering.error("smith-hutton", degree=2) < 2e-3
