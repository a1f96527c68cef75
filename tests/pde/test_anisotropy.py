"""Operators other than the Laplacian beside flux conditions: no loss of order, of stability, or of trust."""

import meshing
import numpy as np
import pytest
from scipy.sparse.linalg import splu

import rbffd
from rbffd import Dirichlet, Identity, Laplacian, Neumann, Partial, Robin, discretize, solve
from rbffd.geometry import Box

HELD_ON_ONE_SIDE = {"x0": Dirichlet(0), "boundary": Neumann(0)}
WAVE = np.array([1.0, 0.7, -0.5])
CLOUDS = {
    "triangles": lambda: meshing.mesh(meshing.rectangle, 0.08),
    "quadrilaterals": lambda: meshing.mesh(meshing.rectangle, 0.08, RecombineAll=1),
    "eight nodes": lambda: meshing.mesh(
        meshing.rectangle, 0.12, RecombineAll=1, ElementOrder=2, SecondOrderIncomplete=1
    ),
    "ten nodes": lambda: meshing.mesh(meshing.cube, 0.3, ElementOrder=2),
    "scattered": lambda: rbffd.scatter(Box([0] * 3, [1] * 3, ["x0", *["rest"] * 5]), 0.12),
}

BOUNDS = {  # without and with a mixed derivative
    "triangles": (4e-7, 2e-5),
    "quadrilaterals": (5e-7, 2e-5),
    "eight nodes": (4e-7, 1e-5),
    "ten nodes": (1e-5, 6e-6),
    "scattered": (1e-5, 1e-5),
}


def partial(dim, *axes):
    return Partial(*np.bincount(axes, minlength=dim).tolist())


def wave(x):
    return np.sin(x @ WAVE[: x.shape[1]] + 0.3)


def slope(x):
    return np.cos(x @ WAVE[: x.shape[1]] + 0.3)[:, None] * WAVE[: x.shape[1]]


@pytest.mark.parametrize(("mixed", "speed"), [(0, 0), (1.6, 0), (0, 30)])
@pytest.mark.parametrize("nodes", CLOUDS)
def test_other_terms_cost_no_interpolant_its_degree(nodes, mixed, speed):
    """One linear interpolant at a corner would give an error of 1e-4 or more."""
    cloud = CLOUDS[nodes]()
    operator = -Laplacian() - mixed * partial(cloud.dim, 0, 1) + speed * partial(cloud.dim, 0)
    factor = (WAVE[: cloud.dim] ** 2).sum() + mixed * WAVE[0] * WAVE[1]
    conditions = {"x0": Dirichlet(wave), "boundary": Neumann(lambda x, n: (slope(x) * n).sum(axis=1))}
    u = solve(cloud, operator, lambda x: factor * wave(x) + speed * slope(x)[:, 0], conditions)
    assert abs(u.values - wave(cloud.points)).max() < BOUNDS[nodes][bool(mixed)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "degree"), [("quadrilaterals", 2), ("eight nodes", 4), ("ten nodes", 4), ("scattered", 4)]
)
@pytest.mark.parametrize(("strength", "axes"), [(1.6, (0, 1)), (29, (1, 1)), (99, (1, 1))])
def test_a_time_loop_with_anisotropy_reaches_the_steady_state(nodes, degree, strength, axes):
    cloud = CLOUDS[nodes]()
    operator = -Laplacian() - strength * partial(cloud.dim, *axes)
    system, step, x = discretize(cloud, operator, 1, HELD_ON_ONE_SIDE, degree=degree), 0.005, cloud.points[:, 0]
    factors, z = splu((system.mass + step * system.matrix).tocsc()), np.zeros(len(system.rhs))
    for _ in range(int(500 * x.max() ** 2)):
        z = factors.solve(system.mass @ z + step * system.rhs)
    np.testing.assert_allclose(system.to_nodes(z), x * (x.max() - x / 2), atol=0.003 * x.max() ** 2)


def test_exact_solutions_get_no_warning():
    cloud = CLOUDS["triangles"]()
    x = cloud.points[:, 0]
    u = solve(cloud, -Laplacian() - 99 * Partial(0, 2), 1, HELD_ON_ONE_SIDE)
    np.testing.assert_allclose(u.values, x * (x.max() - x / 2), rtol=0, atol=1e-9)
    coarse = rbffd.grid(Box([0, 0], [1, 1]), 0.1)
    for reaction, a in (1e4, 0), (0, 1e4):
        condition = Robin(a, 1, lambda p, n, a=a: a * (1 + p[:, 0]) + n[:, 0])
        u = solve(coarse, -Laplacian() + reaction * Identity(), lambda p, c=reaction: c * (1 + p[:, 0]), condition)
        np.testing.assert_allclose(u.values, 1 + coarse.points[:, 0], rtol=0, atol=1e-9)
