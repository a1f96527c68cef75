"""Sources at points."""

import numpy as np
import pytest
from scipy.special import ellipk, exp1, hankel1

import rbffd
from rbffd import Depends, Diffusion, Dirichlet, Identity, InputError, Laplacian, Neumann, PointSource, solve
from rbffd.geometry import Ball, Box

SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
WELL = np.array([0.31, 0.22])


def distance(x, point):
    return np.linalg.norm(x - point, axis=1).clip(1e-30)


def image_solution(x, well=WELL):
    """For a unit source in the unit disk or ball, with u = 0 on its boundary."""
    direct, mirrored = distance(x, well), np.linalg.norm(well) * distance(x, well / (well @ well))
    return np.log(mirrored / direct) / (2 * np.pi) if len(well) == 2 else (1 / direct - 1 / mirrored) / (4 * np.pi)


def far_error(u, truth, point, radius):
    far = distance(u.cloud.points, point) > radius
    return abs(u.values - truth(u.cloud.points))[far].max() / abs(truth(u.cloud.points)[far]).max()


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize("well", [WELL, np.array([0.3, 0.2])])
def test_a_well_in_a_disk_has_its_image_solution(make, well):
    u = solve(make(Ball([0, 0], 1), 0.05), -Laplacian(), PointSource(well, 1), Dirichlet(0))
    assert far_error(u, lambda x: image_solution(x, well), well, 0.15) < 5e-5
    assert u.flux("boundary") == pytest.approx(-1, abs=1e-13)
    assert u.values.max() < 0.7 and u.estimate().max() < 1.5e-5


@pytest.mark.slow
def test_a_source_in_a_ball():
    well = np.append(WELL, 0.1)
    u = solve(rbffd.grid(Ball([0, 0, 0], 1), 0.1), -Laplacian(), PointSource([well], [1]), Dirichlet(0))
    assert far_error(u, lambda x: image_solution(x, well), well, 0.3) < 1e-3
    assert u.flux("boundary") == pytest.approx(-1, abs=1e-13)


@pytest.mark.slow
def test_an_accuracy_leaves_the_source_itself_alone():
    u = solve(Ball([0, 0], 1), -Laplacian(), PointSource(WELL, 1), Dirichlet(0), accuracy=1e-6)
    assert far_error(u, image_solution, WELL, 0.25) < 1e-6 and len(u.cloud) < 1500


def test_in_a_rod_on_a_side_and_on_an_interface():
    u = solve(rbffd.grid(Box([0], [1]), 0.05), -Laplacian(), PointSource([0.32], 2) + 2, Dirichlet(0))
    assert far_error(u, lambda x: 2 * np.minimum(0.68 * x, 0.32 * (1 - x))[:, 0] + (x - x * x)[:, 0], 0.32, 0) < 1e-12
    for k, point in (1, [0.43, 0]), ({"upper": 3, "rest": 1}, [0.43, 0.5]):

        def truth(x, k=k, point=point):
            return -np.log(distance(x, point)) / (np.pi if k == 1 else 4 * np.pi)

        cloud = rbffd.scatter(SQUARE.with_region("upper", Box([-1, 0.5], [2, 2])), 0.04)
        u = solve(
            cloud,
            -Diffusion(k),
            PointSource(point, 1),
            {"boundary": Dirichlet(truth)} | ({"bottom": Neumann(0)} if k == 1 else {}),
        )
        assert far_error(u, truth, point, 0.12) < 2e-4


def test_round_an_axis_a_point_is_a_ring():
    def ring(x):
        squares = (x[:, 0] + 0.4) ** 2 + (x[:, 1] - 0.5) ** 2
        return ellipk(np.minimum(1.6 * x[:, 0] / squares, 1 - 1e-15)) / (2 * np.pi**2 * np.sqrt(squares))

    u = solve(
        rbffd.scatter(SQUARE, 0.04),
        -Laplacian(),
        PointSource([0.4, 0.5], 1),
        Dirichlet(ring),
        coordinates="axisymmetric",
    )
    assert far_error(u, ring, [0.4, 0.5], 0.12) < 2e-4 and u.flux("boundary") == pytest.approx(-1)


@pytest.mark.slow
def test_with_complex_nonlinear_and_transient_equations():
    cloud, source = rbffd.scatter(Ball([0, 0], 1), 0.06), PointSource(WELL, 1)

    def wave(x):
        return -0.25 * hankel1(0, 2 * distance(x, WELL))

    u = solve(cloud, -Laplacian() - 4 * Identity(), PointSource(WELL, 1j), Dirichlet(wave))
    assert far_error(u, wave, WELL, 0.18) < 8e-4
    u = solve(cloud, -Diffusion(Depends(lambda u: np.exp(u))), source, Dirichlet(0))
    assert far_error(u, lambda x: np.log1p(image_solution(x)), WELL, 0.18) < 2e-4 and u.flux(
        "boundary"
    ) == pytest.approx(-1)

    def theis(x, t):
        return exp1(distance(x, WELL) ** 2 / (4 * max(t - 1, 1e-9))) / (4 * np.pi)

    series = rbffd.evolve(
        cloud, -Laplacian(), PointSource(WELL, Depends(lambda t: t > 1)), Dirichlet(Depends(theis)), 0, [1.1]
    )
    assert far_error(series[0], lambda x: theis(x, 1.1), WELL, 0.18) < 5e-4


def test_new_strengths_keep_the_matrix_and_new_points_get_their_patch():
    cloud = rbffd.scatter(Ball([0, 0], 1), 0.06)
    system = rbffd.discretize(cloud, -Laplacian(), PointSource(WELL, 1), Dirichlet(0))
    assert system.with_data(PointSource(WELL, 2) + cloud.points[:, 0]).matrix is system.matrix
    assert far_error(system.solve(PointSource(-WELL, 1)), lambda x: image_solution(x, -WELL), -WELL, 0.18) < 2e-4
    assert not system.solve(0).values.any()


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_one_value_in_an_array_puts_in_the_heat_that_it_has(make):
    cloud = make(SQUARE, 0.05)
    system = rbffd.discretize(cloud, -Laplacian(), 0, rbffd.Exchange(1, 0))
    for node in *cloud.interior[::97], cloud.boundary[7]:
        spike = 1.0 * (np.arange(len(cloud)) == node)
        for u in solve(cloud, -Laplacian(), spike, rbffd.Exchange(1, 0)), system.solve(spike):
            assert cloud.integrate(u, "boundary") == pytest.approx(cloud.integrate(spike), rel=3e-3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: PointSource([2, 0], 1), r"at \(2, 0\) lies outside"),
        (lambda: PointSource([1.01, 0.5], 1), "outside the domain"),
        (lambda: PointSource([[0.5, 0.5, 0.5]], 1), r"shape \(N, 2\)"),
        (lambda: PointSource([0.5, 0.5], [1, 2]), "one for each point"),
        (lambda: PointSource([0.5, 0.5], Depends(lambda u: u)), "t alone"),
        (lambda: {"rest": PointSource([0.5, 0.5], 1)}, "does not go by region"),
    ],
)
def test_bad_input_is_named(source, message):
    with pytest.raises(InputError, match=message):
        solve(rbffd.grid(SQUARE, 0.1), -Laplacian(), source(), Dirichlet(0))
