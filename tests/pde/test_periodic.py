"""Periodic sides, with nodes that match and nodes that do not."""

import exact
import numpy as np
import pytest
from composites import KINDS, SIDES, cube, error, layers
from scipy.sparse.linalg import eigs

import rbffd
from rbffd import Diffusion, Dirichlet, Flux, Identity, Laplacian, Neumann, Partial, Periodic, solve
from rbffd.geometry import Ball, Box, Implicit, Polygon

TURN = 2 * np.pi


def graded(h, dim=2):
    """Opposite sides have other spacings, and each is the finer one somewhere."""

    def spacing(x):
        return h * (0.7 + 0.7 * x[:, 0] * x[:, 1] + 0.6 * (1 - x[:, 0]) * (1 - x[:, 1]) ** 2)

    return rbffd.scatter(Box([0] * dim, [1] * dim, SIDES[: 2 * dim]), spacing)


def nodes(kind, h, dim=2):
    return graded(h, dim) if kind == "graded" else cube(kind, h, dim)


def pairs(count):
    return {SIDES[2 * axis + 1]: Periodic(SIDES[2 * axis]) for axis in range(count)}


def wave(count):
    return lambda x: np.sin(TURN * x[:, :count].sum(axis=1) + 0.4) * np.exp(x[:, count:].sum(axis=1))


@pytest.mark.parametrize("kind", [*KINDS, "graded"])
def test_a_channel_keeps_the_order(kind):
    truth, spacings = wave(1), [0.06, 0.015]
    problem = -Laplacian(), lambda x: (TURN**2 - 1) * truth(x), pairs(1) | {"y0": Dirichlet(truth), "y1": Flux(truth)}
    errors = [error(solve(nodes(kind, h), *problem), truth) for h in spacings]
    assert (
        exact.order(spacings, errors) > 3.5
        and errors[-1] < {"mesh": 4e-7, "grid": 1.5e-6, "scatter": 7e-7, "graded": 1e-6}[kind]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dim", "h", "bound"),
    [
        ("grid", 1, 0.02, 2.5e-6),
        ("grid", 2, 0.03, 5e-5),
        ("graded", 2, 0.03, 1.3e-4),
        ("mesh", 3, 0.1, 5e-3),
        ("graded", 3, 0.07, 1e-2),
    ],
)
def test_periodic_all_round_has_mean_zero(kind, dim, h, bound):
    truth = wave(dim)
    u = solve(nodes(kind, h, dim), -Laplacian(), lambda x: dim * TURN**2 * truth(x), pairs(dim))
    assert abs(u.values.mean()) < 1e-12 and error(u, lambda x: truth(x) - truth(x).mean()) < bound


@pytest.mark.parametrize("kind", ["grid", "graded"])
def test_a_hot_spot_is_the_same_across_the_sides_as_in_the_middle(kind):
    def heated(centre):
        def source(x):
            return 100.0 * (np.linalg.norm((x - centre + 0.5) % 1 - 0.5, axis=1) < 0.08)

        return solve(nodes(kind, 0.025), -Laplacian() + Partial(1, 0) + 4 * Identity(), source, pairs(2))

    at, centre = np.random.default_rng(0).random((300, 2)), np.array([0.03, 0.98])
    middle = heated(np.full(2, 0.5))(at)
    np.testing.assert_allclose(heated(centre)((at + centre - 0.5) % 1), middle, atol=0.01 * np.ptp(middle))


@pytest.mark.parametrize("kind", ["mesh", "graded"])
def test_the_eigenvalues_of_a_torus(kind):
    system = rbffd.discretize(nodes(kind, 0.05), -Laplacian() + Identity(), 0, pairs(2))
    values, modes = eigs(system.matrix, 5, system.mass, sigma=0, v0=np.random.default_rng(0).random(len(system.rhs)))
    np.testing.assert_allclose(np.sort(values.real), [1, *[1 + TURN**2] * 4], rtol=7e-5)
    constant = system.to_nodes(modes)[:, values.real.argmin()]
    np.testing.assert_allclose(constant, constant[0], rtol=1e-8)


def test_a_hexagon_has_three_pairs():
    angles = np.arange(6) * np.pi / 3
    hexagon = Polygon(np.column_stack([np.cos(angles), np.sin(angles)]), list("abcdef"))
    vector = TURN / 1.5 * np.array([1, 0])

    def truth(x):
        return np.sin(x @ vector + 0.3)

    sides = {"a": Periodic("d"), "b": Periodic("e"), "f": Periodic("c"), "c": Periodic("f")}
    u = solve(rbffd.grid(hexagon, 0.04), Identity() - Laplacian(), lambda x: (1 + vector @ vector) * truth(x), sides)
    assert error(u, truth) < 2e-5


def test_curved_sides_with_other_nodes():
    def beyond(offset, name):
        return Implicit(lambda x: x[:, 0] - offset - 0.1 * np.sin(4 * x[:, 1]), [-1, -1], [2, 2], name)

    domain, truth = (Box([-1, 0], [2, 1], "walls") & beyond(1, "x1")) - beyond(0, "x0"), wave(1)
    cloud = rbffd.scatter(domain, lambda x: 0.02 + 0.01 * x[:, 0])
    u = solve(cloud, -Laplacian(), lambda x: (TURN**2 - 1) * truth(x), pairs(1) | {"walls": Dirichlet(truth)})
    assert error(u, truth) < 6e-6


@pytest.mark.slow
def test_a_round_pipe_whose_ends_have_other_nodes():
    rod = Implicit(lambda x: np.hypot(x[:, 1], x[:, 2]) - 0.4, [-1] * 3, [2] * 3, "wall")
    cloud = rbffd.scatter(rod & Box([0, -2, -2], [1, 2, 2], SIDES), lambda x: 0.06 + 0.02 * x[:, 0])
    truth = wave(1)
    u = solve(cloud, -Laplacian(), lambda x: (TURN**2 - 2) * truth(x), pairs(1) | {"wall": Dirichlet(truth)})
    assert error(u, truth) < 3e-4


@pytest.mark.parametrize("kind", KINDS)
def test_layers_meet_across_the_sides_and_along_them(kind):
    cloud, k = layers(kind, 0.08, (0, 0.3, 1)), {"a": 1, "b": 100}
    across = solve(cloud, -Diffusion(k), {"a": 7, "b": -3}, pairs(2))
    x = cloud.points[:, 0]
    truth = np.where(x < 0.3, 3.5 * x * (0.3 - x), 0.015 * (x - 0.3) * (x - 1))
    np.testing.assert_allclose(across.values, truth - truth.mean(), atol=1e-9)


def test_a_cell_with_an_inclusion_on_its_sides_conducts_as_one_with_it_inside():
    def rise(*centres):
        domain = Box([0, 0], [1, 1], SIDES[:4])
        for centre in centres:
            domain = domain.with_region("fibre", Ball(centre, 0.3))
        cloud, sides = rbffd.scatter(domain, lambda x: 0.02 + 0.01 * x[:, 0]), {"y0": Dirichlet(0), "y1": Flux(1)}
        u = solve(cloud, -Diffusion({"fibre": 50, "rest": 1}), 0, pairs(1) | sides)
        return u([[centres[0][0], 1]])[0]

    assert rise([0.1, 0.5], [1.1, 0.5]) == pytest.approx(rise([0.5, 0.5]), rel=1e-5)


TRAPEZOID = Polygon([[0, 0], [1, 0], [1, 1.25], [0, 1]], ["y0", "x1", "y1", "x0"])
STEP = Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], [None, "x1", None, "x0", None, None])


@pytest.mark.parametrize(
    ("domain", "sides", "message"),
    [
        (TRAPEZOID, pairs(1), r"no shift of each other. Shifted by \(-?1, .*differ by 0.125"),
        (TRAPEZOID, {"x1": Periodic("y0")}, "no shift"),
        (STEP, pairs(1), "face the same way"),
        (TRAPEZOID, {"x1": Periodic("x0"), "x0": Dirichlet(0)}, "has another condition"),
        (TRAPEZOID, {"x1": Periodic("x1")}, "two different"),
        (TRAPEZOID, {"x1": Periodic("x2")}, "no group 'x2'"),
    ],
)
def test_sides_that_cannot_be_periodic_are_refused(domain, sides, message):
    with pytest.raises(rbffd.InputError, match=message):
        solve(rbffd.grid(domain, 0.1), -Laplacian(), 0, {"boundary": Neumann(0)} | sides)


def test_a_source_that_nothing_carries_off_warns():
    with pytest.warns(rbffd.RbffdWarning, match="incompatible"):
        solve(cube("grid", 0.1), -Laplacian(), 1, pairs(2))
