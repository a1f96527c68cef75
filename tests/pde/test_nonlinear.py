"""Equations whose coefficients, sources or conditions depend on the solution."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import rbffd
from rbffd import (
    Depends,
    Diffusion,
    Dirichlet,
    Exchange,
    Flux,
    Identity,
    InputError,
    Laplacian,
    Neumann,
    Partial,
    Periodic,
    Radiation,
    Robin,
    SolverError,
    solve,
)  # fmt: skip
from rbffd.cli.problems import load_problem
from rbffd.geometry import Ball, Box

PARTS = Path(__file__).parents[2] / "data" / "parts"
SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
HOT_AND_COLD = {"left": Dirichlet(0), "right": Dirichlet(1), "boundary": Neumann(0)}
EXPONENTIAL = -Diffusion(Depends(lambda u: np.exp(2 * u)))
SIGMA = 5.670374419e-8


def kirchhoff(w):
    """The solution for k = exp(2u) between 0 and 1, from that for k = 1."""
    return np.log1p((np.e**2 - 1) * w) / 2


def error(u, truth):
    return abs(u.values - truth(u.cloud.points)).max()


def order(problem, truth, spacings, shape=SQUARE):
    errors = [error(solve(rbffd.scatter(shape, h), *problem), truth) for h in spacings]
    return np.log(errors[0] / errors[1]) / np.log(spacings[0] / spacings[1]), errors[1]


@pytest.fixture(scope="module")
def square():
    return rbffd.scatter(SQUARE, 0.05)


@pytest.mark.parametrize(
    ("name", "bound"),
    [("bend", 8e-6), ("notch", 3e-5), ("electrode", 2.5e-5), pytest.param("step-3d", 5e-3, marks=pytest.mark.slow)],
)
def test_hot_and_cold_parts_obey_kirchhoffs_transform(name, bound):
    part = load_problem(PARTS / f"{name}.toml")
    heat = solve(part.cloud, part.operator, 0, part.conditions).flux("hot") * (np.e**2 - 1) / 2
    u = solve(part.cloud, EXPONENTIAL, 0, part.conditions)
    largest = abs(u.values - kirchhoff(np.loadtxt(PARTS / f"{name}.txt"))).max()
    assert largest < bound and u.newton_steps <= 3 and u.residual < 1e-10
    assert 0.4 < u.estimate().max() / largest < 3
    assert u.flux("hot") == pytest.approx(heat, rel=bound) == -u.flux("cold")


def test_scherks_minimal_surface_has_order_four():
    def scherk(x):
        return np.log(np.cos(x[:, 1]) / np.cos(x[:, 0]))

    problem = -Diffusion(Depends(lambda grad: (1 + (grad**2).sum(axis=1)) ** -0.5)), 0, Dirichlet(scherk)
    rate, finest = order(problem, scherk, (0.12, 0.04), Box([-1, -1], [1, 1]))
    assert rate > 3.8 and finest < 1e-6


def smooth(x):
    return 1 + np.sin(x[:, 0] + 0.3) * np.exp(x[:, 1] / 2) / 2


def slopes(x):
    return np.column_stack([np.cos(x[:, 0] + 0.3), np.sin(x[:, 0] + 0.3) / 2]) * np.exp(x[:, 1:] / 2) / 2


def bends(x):
    return -0.75 * (smooth(x) - 1)


def across(x, n):
    return (slopes(x) * n).sum(axis=1)


def by_one_plus_square(x):
    return -(1 + smooth(x) ** 2) * bends(x) - 2 * smooth(x) * (slopes(x) ** 2).sum(axis=1)


def tensor(u):
    return np.eye(2) + u[:, None, None] * np.array([[1, 0.5], [0.5, 1]])


def by_tensor(x):
    (ux, uy), u, mixed = slopes(x).T, smooth(x), np.cos(x[:, 0] + 0.3) * np.exp(x[:, 1] / 2) / 4
    return -((1 + u) * bends(x) + u * mixed + ux**2 + ux * uy + uy**2)


K = Depends(lambda u: 1 + u**2)
SMOOTH = {
    "diffusion and Neumann": (
        -Diffusion(K),
        by_one_plus_square,
        {"left": Dirichlet(smooth), "boundary": Neumann(across)},
    ),
    "diffusion and Robin": (-Diffusion(K), by_one_plus_square, Robin(2, 1, lambda x, n: 2 * smooth(x) + across(x, n))),
    "a tensor": (-Diffusion(Depends(tensor)), by_tensor, {"left": Dirichlet(smooth), "boundary": Neumann(across)}),
    "a factor of the Laplacian": (-K * Laplacian(), lambda x: -(1 + smooth(x) ** 2) * bends(x), Dirichlet(smooth)),
    "convection": (
        -Laplacian() + Depends(lambda u: 3 * u) * Partial(1, 0),
        lambda x: 3 * smooth(x) * slopes(x)[:, 0] - bends(x),
        Dirichlet(smooth),
    ),
    "reaction": (
        -Laplacian() + Depends(lambda u: u**2) * Identity(),
        lambda x: smooth(x) ** 3 - bends(x),
        Neumann(across),
    ),
    "a source of the gradient": (
        -Laplacian(),
        Depends(lambda x, grad: (grad**2 - slopes(x) ** 2).sum(axis=1) - bends(x)),
        Dirichlet(smooth),
    ),
    "a flux": (-Laplacian(), lambda x: -bends(x), Flux(Depends(lambda x, n, u: across(x, n) + smooth(x) ** 3 - u**3))),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_each_kind_of_law_has_order_four_on_a_curved_domain(name):
    rate, finest = order(SMOOTH[name], smooth, (0.1, 0.04), SQUARE - Ball([1, 1], 0.5))
    assert rate > 3.8 and finest < (2.5e-7 if name == "a tensor" else 5e-8)


def test_bratus_problem_is_solved_up_to_its_turning_point():
    cloud = rbffd.grid(SQUARE, 0.04)

    def bratu(strength, **options):
        return solve(cloud, -Laplacian(), Depends(lambda u: strength * np.exp(u)), Dirichlet(0), **options)

    assert bratu(6)([[0.5, 0.5]]) == pytest.approx(0.79711, abs=2e-5)
    u = bratu(6.8)
    assert u.flux("boundary") == pytest.approx(-cloud.integrate(6.8 * np.exp(u.values)), rel=1e-5)
    upper_branch = bratu(6, start=2.2 / u.values.max() * u.values)
    assert upper_branch([[0.5, 0.5]]) == pytest.approx(2.24, abs=0.005)
    with pytest.raises(SolverError, match=r"no solution.*moved most at \(0\.[45]"):
        bratu(7)


def test_nafems_t2(capsys):
    rod, conditions = (
        rbffd.grid(Box([0], [0.1], ["hot", "end"]), 0.01),
        {"hot": Dirichlet(1000), "end": Radiation(0.98, 300)},
    )
    u = solve(rod, -Diffusion(55.6), 0, conditions, progress=True)
    end = brentq(lambda t: 556 * (1000 - t) - 0.98 * SIGMA * (t**4 - 300**4), 300, 1000)
    assert u([[0.1]]) == pytest.approx(end, abs=1e-6) and round(end) == 927
    assert u.flux("end") == pytest.approx(-556 * (1000 - end)) == -u.flux("hot")
    assert capsys.readouterr().err.count("Newton step") == u.newton_steps > 0


def test_a_radiator_in_space_needs_no_guess_and_conditions_add():
    ball = rbffd.grid(Box([0], [0.1]), 0.01)
    for condition, h in (Radiation(0.9, 0), 0), (Exchange(8, 0) + Radiation(0.4, 0) + Radiation(0.5, 0) + Flux(0), 8):
        u = solve(ball, -Diffusion(2), 3e4, condition, coordinates="spherical")
        surface = brentq(lambda t, h=h: 0.9 * SIGMA * t**4 + h * t - 1e3, 0, 1000)
        assert error(u, lambda x, surface=surface: surface + 2500 * (0.01 - x[:, 0] ** 2)) < 1e-7
        assert u.flux("boundary") == pytest.approx(-4e4 * np.pi * 1e-3)


def test_linear_conditions_add_too(square):
    summed = solve(square, -Laplacian(), 1, Exchange(1, 2) + Exchange(3, 6) + Flux(lambda x: 4 * x[:, 0]))
    assert not summed.newton_steps
    np.testing.assert_allclose(summed.values, solve(square, -Laplacian(), 1, Exchange(4, lambda x: 5 + x[:, 0])).values)


def gouy_chapman(kappa, wall):
    def truth(x):
        return 4 * np.arctanh(np.tanh(wall / 4) * np.exp(-kappa * x[:, 0]))

    conditions = {"left": Dirichlet(wall), "right": Dirichlet(truth), "boundary": Neumann(0)}
    return (-Laplacian(), Depends(lambda u: -(kappa**2) * np.sinh(u)), conditions), truth


def test_a_poisson_boltzmann_layer():
    rate, finest = order(*gouy_chapman(4, 2), (0.04, 0.016))
    assert rate > 3.4 and finest < 2e-5
    problem, truth = gouy_chapman(20, 4)
    u = solve(rbffd.scatter(SQUARE, 0.03), *problem)
    assert error(u, truth) < u.estimate().max() < 0.03
    with pytest.warns(rbffd.RbffdWarning, match=r"At \(0, .* times thinner than the spacing"):
        solve(rbffd.scatter(SQUARE, 0.1), *gouy_chapman(30, 6)[0])


@pytest.mark.parametrize(("shape", "bound"), [(Box([0], [1], ["left", "right"]), 8e-4), (SQUARE, 2e-2)])
def test_a_diffusion_that_varies_a_thousandfold(shape, bound):
    u = solve(rbffd.scatter(shape, 0.03), -Diffusion(Depends(lambda u: 1000.0**u)), 0, HOT_AND_COLD)
    assert error(u, lambda x: np.log1p(999 * x[:, 0]) / np.log(1000)) < bound
    assert u.flux("right") == pytest.approx(999 / np.log(1000), rel=2e-4)


@pytest.mark.parametrize("p", [1.5, 3, 5])
def test_the_p_laplacian_needs_no_guess(p):
    operator = -Diffusion(Depends(lambda grad: (1e-14 + (grad**2).sum(axis=1)) ** (p / 2 - 1)))
    u, q = solve(rbffd.scatter(Ball([0, 0], 1), 0.08), operator, 2, Dirichlet(0)), p / (p - 1)
    assert error(u, lambda x: (1 - np.linalg.norm(x, axis=1) ** q) / q) < {1.5: 5e-6, 3: 3e-4, 5: 2e-3}[p]


def test_laws_go_by_region_and_with_periodic_sides():
    cloud = rbffd.scatter(SQUARE.with_region("hot", Box([0.5, -1], [2, 2])), 0.05)
    k = {"hot": Depends(lambda u: 1 + u), "rest": 4.0}
    u = solve(cloud, -Diffusion(k), 0, {"left": Dirichlet(0), "right": Dirichlet(1), "top": Periodic("bottom")})
    middle = brentq(lambda m: 4 * m - (1 - m) - (1 - m * m) / 2, 0, 1)

    def truth(x):
        return np.where(x[:, 0] < 0.5, 2 * middle * x[:, 0], np.sqrt(np.abs(4 - 16 * middle * (1 - x[:, 0]))) - 1)

    assert error(u, truth) < u.estimate().max() * 3 < 1e-5 and u.flux("right") == pytest.approx(8 * middle, rel=1e-6)


@pytest.mark.slow
def test_an_accuracy_is_reached_round_an_axis():
    conditions = {"left": Dirichlet(0), "right": Dirichlet(1), "boundary": Flux(0)}
    u = solve(
        Box([1, 0], [2, 1], ["left", "right", "bottom", "top"]),
        EXPONENTIAL,
        0,
        conditions,
        coordinates="axisymmetric",
        accuracy=1e-5,
    )
    assert error(u, lambda x: kirchhoff(np.log2(x[:, 0]))) < 1e-5 and len(u.cloud) < 4000


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(-6, 3), st.floats(-3, 3), st.floats(0, 1e3))
def test_the_units_do_not_matter(length, span, offset):
    size, span = 10**length, 10**span
    rod = rbffd.grid(Box([0], [size], ["left", "right"]), size / 60)
    k = Depends(lambda u: size * np.exp(2 * (u - offset) / span))
    u = solve(rod, -Diffusion(k), 0, {"left": Dirichlet(offset), "right": Dirichlet(offset + span)})
    assert error(u, lambda x: offset + span * kirchhoff(x[:, 0] / size)) < 2e-5 * span


def test_a_start_at_the_solution_takes_one_step_and_an_old_solution_keeps_its_flux(square):
    u = solve(square, EXPONENTIAL, 0, HOT_AND_COLD)
    again = solve(square, EXPONENTIAL, 0, HOT_AND_COLD, start=u)
    assert again.newton_steps == 1 and abs(again.values - u.values).max() < 1e-7
    assert u.flux("right") == pytest.approx((np.e**2 - 1) / 2, rel=1e-5)
    assert pickle.loads(pickle.dumps(u))([[0.5, 0.5]]) == u([[0.5, 0.5]])


def test_a_depends_on_the_points_alone_is_a_plain_function(square):
    k, plain = Depends(lambda x: 1 + x[:, 0]), -Diffusion(lambda x: 1 + x[:, 0])
    u = solve(square, -Diffusion(k), k, Robin(1, 1, Depends(lambda n: n[:, 0])))
    np.testing.assert_array_equal(u.values, solve(square, plain, k.f, Robin(1, 1, lambda x, n: n[:, 0])).values)


@pytest.mark.parametrize(
    ("operator", "source", "conditions", "message"),
    [
        (
            -Diffusion(Depends(lambda u: 0.5 - u)),
            0,
            HOT_AND_COLD,
            r"diffusion is -0\.\d+ at \(0\.\d+, .*where u = 0\.[5-9].*not be negative",
        ),
        (-Diffusion(Depends(lambda u: 1 - u)), 20, Dirichlet(0), r"no solution.*diffusion is -.* at \("),
        (-Laplacian(), Depends(lambda u: np.log(u - 2)), HOT_AND_COLD, r"source is nan at \(.*where u ="),
        (-Laplacian(), Depends(lambda u: 1 if u > 0 else 0), HOT_AND_COLD, "raises ValueError.*arrays"),
        (-Laplacian(), Depends(lambda u: u[:3]), HOT_AND_COLD, "one value for each point"),
        (-Laplacian(), 0, Radiation(0.9, -20), "kelvin"),
        (-Laplacian(), 0, {"left": Dirichlet(-10), "right": Dirichlet(40), "boundary": Radiation(1, 20)}, "kelvin"),
        (-Laplacian(), -1e4, Radiation(1, 300), "kelvin"),
        (-Laplacian(), 0, Radiation(9, 300), "from 0 to 1"),
        (-Laplacian(), 0, Dirichlet(Depends(lambda u: u)), "only on x and t"),
        (-Laplacian(), Depends(lambda t: t), Dirichlet(0), "Use evolve"),
        (-Laplacian(), lambda x, u: u, Dirichlet(0), "write Depends"),
        (EXPONENTIAL, 0, Flux(0), "Nothing fixes the level"),
        (EXPONENTIAL, 1j, Dirichlet(0), "no complex data"),
        (-K * Diffusion(2), 0, Dirichlet(0), "varying factor"),
    ],
)
def test_a_fault_is_named_with_its_place(operator, source, conditions, message):
    with pytest.raises((InputError, SolverError), match=message):
        solve(rbffd.grid(SQUARE, 0.1), operator, source, conditions)


def test_what_takes_no_law_says_so(square):
    for call, message in (
        (lambda: Depends(lambda T: T), "named from x, u"),
        (lambda: Depends(np.exp), "Depends"),
        (lambda: Diffusion(lambda x, u: u), "write Depends"),
        (lambda: Neumann(1) + Radiation(1, 300), "do not add up"),
        (lambda: rbffd.assemble(square, EXPONENTIAL), "only solve and evolve"),
        (lambda: rbffd.discretize(square, EXPONENTIAL, 0, Dirichlet(0)), "Use solve"),
        (lambda: rbffd.discretize(square, -Laplacian(), 0, Dirichlet(0)).solve(K), "Use solve"),
        (lambda: solve(rbffd.grid(Box([0] * 4, [1] * 4), 0.25), EXPONENTIAL, 1, Dirichlet(0)), "no cells"),
    ):
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(("rate", "half"), [(20, 0.1), (20, 0.01), (500, 0.01)])
def test_a_step_does_not_pass_over_the_pole_of_a_law(rate, half):
    problem = rbffd.grid(Box([0], [1]), 0.002), -Laplacian(), Depends(lambda u: -rate * u / (half + u)), Dirichlet(1)
    u = solve(*problem)
    assert u.values.min() > -1e-9 and abs(u.values - solve(*problem, start=0).values).max() < 1e-8
