"""Problems in time."""

import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

import rbffd
from rbffd import (
    Depends,
    Diffusion,
    Dirichlet,
    Exchange,
    Flux,
    InputError,
    Laplacian,
    Neumann,
    Radiation,
    RbffdWarning,
    SolverError,
    evolve,
)  # fmt: skip
from rbffd.geometry import Ball, Box
from rbffd.pde.transient import stepping

SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
QUENCH = {"left": Dirichlet(1), "boundary": Neumann(0)}


@pytest.fixture(scope="module")
def rod():
    return rbffd.grid(Box([0], [1], ["left", "right"]), 0.02)


@pytest.fixture(scope="module")
def square():
    return rbffd.scatter(SQUARE, 0.05)


def test_the_method_has_order_four_and_is_l_stable():
    a = np.zeros((6, 6))
    for row, weights in enumerate(stepping.STAGES, 1):
        a[row, : row + 1] = *weights, stepping.DIAGONAL
    c = a.sum(axis=1)
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    exact = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    np.testing.assert_allclose(trees @ a[-1], exact, rtol=1e-14)
    np.testing.assert_allclose(trees[:4] @ stepping.EMBEDDED, exact[:4], rtol=1e-14)
    growth = [np.linalg.solve(np.eye(6) - z * a, np.ones(6))[-1] for z in [*1j * np.geomspace(1e-2, 1e4, 200), -1e9]]
    assert np.abs(growth).max() <= 1 + 1e-14 and abs(growth[-1]) < 2e-8


def test_nafems_t3():
    bar = rbffd.grid(Box([0], [0.1], ["cold", "hot"]), 0.0025)
    conditions = {"cold": Dirichlet(0), "hot": Dirichlet(Depends(lambda t: 100 * np.sin(np.pi * t / 40)))}
    assert evolve(bar, -Diffusion(35), 0, conditions, 0, [32], capacity=7200 * 440.5)[0]([[0.08]]).round(2) == 36.60


@pytest.mark.parametrize(("length", "k", "capacity", "cold", "span"), [(1, 1, 1, 0, 1), (1e-6, 150, 1.6e6, 300, 0.01)])
def test_a_quench_matches_erfc_in_any_units(length, k, capacity, cold, span):
    cloud, shares = (
        rbffd.scatter(Box([0, 0], [length] * 2, ["left", "a", "b", "c"]), length / 20),
        np.linspace(0, 0.02, 5),
    )
    conditions, times = QUENCH | {"left": Dirichlet(cold + span)}, shares * length**2 * capacity / k
    series = evolve(cloud, -Diffusion(k), 0, conditions, cold, times, capacity=capacity)
    truth = cold + span * erfc(cloud.points[:, 0] / length / np.sqrt(4 * shares[1:, None]))
    assert np.all(abs(series.values[1:] - truth).max(axis=1) < span * np.array([8e-4, 2e-4, 1e-4, 5e-5]))
    assert np.all(series.values[0] == cold) and series.steps < 40 and np.array_equal(series.times, times)
    assert series[-1].flux("left") == pytest.approx(k * span / np.sqrt(0.02 * np.pi), rel=5e-4)


def wave(x, t):
    return np.sin(x[:, 0] + 3 * t) * np.cos(x[:, 1])


WAVE = Depends(lambda x, t: 2 * wave(x, t) + 3 * np.cos(x[:, 0] + 3 * t) * np.cos(x[:, 1])), Dirichlet(Depends(wave))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, pytest.param(1e-7, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_error_between_the_steps_too_is_within_the_tolerance(tolerance):
    cloud, times = rbffd.scatter(Ball([0, 0], 1), 0.1), np.linspace(0, 2, 81)
    series = evolve(cloud, -Laplacian(), *WAVE, lambda x: wave(x, 0), times, tolerance=tolerance, degree=6)
    largest = abs(series.values - [wave(cloud.points, t) for t in times]).max() / 2
    assert tolerance / 50 < largest < tolerance / 5


@pytest.mark.slow
def test_the_heat_stored_is_the_heat_put_in():
    cloud = rbffd.scatter(SQUARE.with_region("core", Ball([0.5, 0.5], 0.25)), 0.04)
    capacity, source = {"core": 5, "rest": 2}, {"core": Depends(lambda t: 8 * (0.2 < t < 0.21))}
    conditions = {"left": Flux(Depends(lambda t: 3.0 * (t < 0.5))), "boundary": Flux(0)}
    series = evolve(
        cloud, -Diffusion({"core": 10, "rest": 1}), source, conditions, {"core": 1}, [0.1, 0.5, 1], capacity=capacity
    )
    stored = [5 * cloud.integrate(u, "core") + 2 * cloud.integrate(u, "rest") for u in series]
    put_in = np.pi / 16 * np.array([5, 5.08, 5.08]) + [0.3, 1.5, 1.5]
    np.testing.assert_allclose(stored, put_in, rtol=4e-6)


def test_a_rough_start_keeps_its_heat(square):
    series = evolve(square, -Laplacian(), 0, Neumann(0), lambda x: 1.0 * (x[:, 0] < 0.33), [0.005, 5])
    x = square.points[:, 0]
    assert abs(series.values[0] - (erf((0.33 - x) / 0.02**0.5) + erf((0.33 + x) / 0.02**0.5)) / 2).max() < 2e-3
    np.testing.assert_allclose(series.values[1], 0.33, rtol=2e-5)


def test_a_dirichlet_value_and_an_h_may_jump(rod):
    series = evolve(
        rod, -Laplacian(), 0, QUENCH | {"left": Dirichlet(Depends(lambda t: float(t >= 7)))}, 0, [6, 7, 7.01]
    )
    assert not series.values[0].any() and abs(series.values[2] - erfc(rod.points[:, 0] / 0.2)).max() < 1e-5
    series = evolve(rod, -Diffusion(1e7), 0, Exchange(Depends(lambda t: 2.0 * (t > 1)), 0), 1, [1, 1.5])
    np.testing.assert_allclose(series.values[:, 0], [1, np.exp(-2)], rtol=5e-5)


def test_a_thin_plate_cools_by_radiation(rod):
    series = evolve(rod, -Diffusion(1e9), 0, Radiation(0.5, 0), 1000, times := np.array([1e2, 1e4, 1e6]), capacity=1e4)
    np.testing.assert_allclose(series.values[:, 0], (1e-9 + 3 * 5.670374419e-12 * times) ** (-1 / 3), atol=0.03)


@pytest.mark.slow
def test_a_capacity_and_a_diffusion_that_depend_on_u(square):
    """With both equal to exp(2u), Kirchhoff's transform gives the linear quench."""
    law = Depends(lambda u: np.exp(2 * u))
    series = evolve(square, -Diffusion(law), 0, QUENCH, 0, [0.02], capacity=law)
    truth = np.log1p((np.e**2 - 1) * erfc(square.points[:, 0] / 0.08**0.5)) / 2
    assert abs(series.values[0] - truth).max() < 3e-4
    assert series[0].flux("left") == pytest.approx((np.e**2 - 1) / 2 / np.sqrt(0.02 * np.pi), rel=5e-4)


@pytest.mark.slow
def test_a_latent_heat_melts_as_in_stefans_solution():
    bar = rbffd.grid(Box([0], [1], ["left", "right"]), 0.01)
    capacity = Depends(lambda u: 1 + np.exp(-((u / 0.02) ** 2)) / (0.02 * np.sqrt(np.pi)))
    u = evolve(bar, -Laplacian(), 0, QUENCH, -0.5, [0.03], capacity=capacity, tolerance=1e-3)[0]
    speed = brentq(lambda s: np.exp(-s * s) * (1 / erf(s) - 0.5 / erfc(s)) - s * np.sqrt(np.pi), 0.01, 2)
    assert brentq(lambda x: u([[x]])[0], 0, 1) == pytest.approx(2 * speed * np.sqrt(0.03), rel=5e-3)


def test_a_ball_cools_and_a_steady_start_stays(square):
    ball = rbffd.grid(Box([0], [1]), 0.02)
    series = evolve(ball, -Laplacian(), 0, Dirichlet(0), 1, [2.1], coordinates="spherical", start_time=2)
    assert series.values[0].max() == pytest.approx(
        2 * sum((-1) ** n * np.exp(-0.1 * ((n + 1) * np.pi) ** 2) for n in range(9)), abs=1e-5
    )
    steady = rbffd.solve(square, -Laplacian(), 1, QUENCH)
    assert abs(evolve(square, -Laplacian(), 1, QUENCH, steady, [0, 1]).values - steady.values).max() < 1e-9


def test_multigrid_gives_the_same(square):
    direct, iterated = (evolve(square, -Laplacian(), 0, QUENCH, 0, [0.1], solver=name) for name in ("direct", "amg"))
    assert iterated[0].solver == "amg" and abs(direct.values - iterated.values).max() < 1e-6


@pytest.mark.slow
def test_a_blow_up_is_an_error_and_what_came_before_is_kept(rod, tmp_path):
    with pytest.raises(SolverError, match=r"beyond t = (0\.9999|1\.0000).*blow up"):
        evolve(rod, -Laplacian(), Depends(lambda u: u**2), Neumann(0), 1, [0, 0.5, 2], output=tmp_path / "u.pvd")
    assert len(ElementTree.parse(tmp_path / "u.pvd").findall(".//DataSet")) == 2
    np.testing.assert_allclose(rbffd.read(tmp_path / "u-0001.vtu").fields["u"], 2, rtol=1e-4)


def test_a_layer_that_the_nodes_miss_gets_a_warning(square):
    with pytest.warns(RbffdWarning, match="maximum principle at t = 1e-05"):
        evolve(square, -Laplacian(), 0, QUENCH, 0, [1e-5, 1])


def test_a_series_is_written_drawn_and_animated(square, tmp_path):
    from PIL import Image

    series = evolve(square, -Laplacian(), 0, QUENCH, 0, [0, 0.1, 0.3])
    series.write(tmp_path / "a & b.pvd")
    entries = ElementTree.parse(tmp_path / "a & b.pvd").findall(".//DataSet")
    assert [float(own.get("timestep")) for own in entries] == [0, 0.1, 0.3]
    np.testing.assert_array_equal(
        [rbffd.read(tmp_path / own.get("file")).fields["u"] for own in entries], series.values
    )
    series.animate(tmp_path / "u.gif")
    with Image.open(tmp_path / "u.gif") as animation:
        assert animation.n_frames == 3
    assert [ax.get_title() for ax in series.plot(tmp_path / "u.png").axes[:3]] == ["t = 0", "t = 0.1", "t = 0.3"]
    with pytest.raises(InputError, match="is an input"):
        evolve(
            rbffd.read(tmp_path / "a & b-0001.vtu"), -Laplacian(), 0, QUENCH, 0, [0, 1], output=tmp_path / "a & b.pvd"
        )


def test_with_an_output_the_memory_does_not_grow_with_the_times(tmp_path):
    rod, peaks = rbffd.grid(Box([0], [1], ["left", "right"]), 0.001), []
    for count in 150, 3, 150:  # the first run may compile
        tracemalloc.start()
        series = evolve(rod, -Laplacian(), 0, QUENCH, 0, np.linspace(0, 1, count), output=tmp_path / "u.pvd")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] and series.values.shape == (150, 1001)
    assert series[-1].flux("left") == pytest.approx(2 * np.exp(-(np.pi**2) / 4), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"operator": Laplacian()}, "cold to hot"),
        ({"times": [0, 2, 1]}, "1 follows 2"),
        ({"times": [-1, 1]}, "start_time"),
        ({"times": []}, "list of finite numbers"),
        ({"capacity": 0}, "must be positive"),
        ({"capacity": Depends(lambda t: t)}, "only on x and u"),
        ({"start": np.zeros(3)}, "start has shape"),
        ({"start": 1j}, "no complex data"),
        ({"tolerance": 1}, "share of the range"),
        ({"output": "u.vtu"}, r"\.pvd"),
    ],
)
def test_bad_input_is_named(rod, changes, message):
    arguments = {"operator": -Laplacian(), "source": 0, "conditions": QUENCH, "start": 0, "times": [1]}
    with pytest.raises(InputError, match=message):
        evolve(rod, **arguments | changes)


def test_a_state_has_no_estimate(rod):
    with pytest.raises(InputError, match="from evolve or eigenmodes has none"):
        evolve(rod, -Laplacian(), 0, QUENCH, 0, [1])[0].estimate()


@pytest.mark.parametrize(
    ("load", "heat"),
    [
        (lambda t: np.exp(-(((t - 7.3) / 0.2) ** 2)), 0.2 * np.sqrt(np.pi)),
        (lambda t: np.interp(t, [5, 6], [0, 1]), 4.5),
        (lambda t: (1 + np.tanh(8 * (t - 6))) / 2, 4.0),
    ],
)
def test_a_load_may_begin_gently_on_a_solution_that_is_zero(rod, load, heat):
    series = evolve(rod, -Laplacian(), Depends(load), Flux(0), 0, [10])
    assert series.values[0] == pytest.approx(heat, rel=5e-6) and series.steps < 200
    assert evolve(rod, -Laplacian(), 0, Dirichlet(Depends(load)), 0, [10]).values[0] == pytest.approx(
        load(10), abs=1e-6
    )


@pytest.mark.slow
def test_the_edge_of_a_source_or_of_a_dirichlet_value_may_move(rod):
    spot = Depends(lambda x, t: 20.0 * (abs(x[:, 0] - 0.2 - 0.6 * t) < 0.025))
    series = evolve(rod, -Diffusion(0.1), spot, Flux(0), 0, [0.3], tolerance=1e-4)
    assert rod.integrate(series[0]) == pytest.approx(0.3, rel=1e-5) and series.steps < 200
    swept = Dirichlet(Depends(lambda x, t: 1.0 * (x[:, 0] < 2 * t - 0.03)))
    assert evolve(rbffd.grid(SQUARE, 0.125), -Laplacian(), 0, swept, 0, [2], tolerance=1e-3).values == pytest.approx(
        1, abs=1e-4
    )


def test_rounding_does_not_ignite_the_zeros_ahead_of_a_front():
    line = rbffd.grid(Box([0], [200]), 0.5)
    series = evolve(
        line,
        -Laplacian(),
        Depends(lambda u: u * (1 - u)),
        Neumann(0),
        lambda x: np.exp(-(x[:, 0] ** 2) / 25),
        [45],
        tolerance=1e-4,
    )
    assert line.integrate(series[0]) == pytest.approx(91.5, abs=1) and abs(series.values[0, -1]) < 1e-12


def test_the_porous_medium_equation_has_barenblatts_solution():
    def barenblatt(x, t=1):
        return np.maximum(0.25 - x[:, 0] ** 2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    line = rbffd.grid(Box([0], [3]), 0.05)
    series = evolve(
        line, -Diffusion(Depends(lambda u: 2 * u)), 0, Neumann(0), barenblatt, [2], start_time=1, tolerance=1e-4
    )
    assert abs(series.values[0] - barenblatt(line.points, 2)).max() < 6e-4
