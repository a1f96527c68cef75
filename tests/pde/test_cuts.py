"""Corners whose functions run on into the next fin of a comb, or along a slot; and high degrees in narrow parts."""

import engineering
import numpy as np
import pytest

import rbffd
from rbffd import Dirichlet, Laplacian
from rbffd.geometry import Ball, Box

PLATE, CORNER = Box([0, 0], [2, 1]), np.array([0.6, 0.3])


def at_the_corner(x):
    """Harmonic and 0 on both sides of the corner. Its own cut runs up through the gap."""
    z = (x - CORNER) @ [1, 1j]
    angle = np.mod(np.angle(z / 1j) + 0.01, 2 * np.pi) - 0.01
    return abs(z) ** (2 / 3) * np.sin(2 / 3 * angle)


@pytest.mark.parametrize(
    ("make", "width", "bound"),
    [(rbffd.grid, 0.1, 6e-5), (rbffd.scatter, 0.1, 3e-5), (rbffd.grid, 0.15, 3e-5), (rbffd.scatter, 0.15, 9e-6)],
)
def test_a_corner_is_treated_though_the_next_fin_is_near(make, width, bound):
    comb = PLATE - Box(CORNER, [CORNER[0] + width, 2])
    u = rbffd.solve(make(comb, 0.05), Laplacian(), 0, Dirichlet(at_the_corner))
    between = rbffd.scatter(comb, 0.017).points
    assert abs(u.values - at_the_corner(u.cloud.points)).max() < bound
    assert abs(u(between) - at_the_corner(between)).max() < (4e-4 if width == 0.1 else 3.3 * bound)


@pytest.mark.parametrize("walls", [Dirichlet(0), rbffd.Neumann(0)], ids=["held", "insulated"])
def test_the_corners_of_a_narrow_slot_are_treated_on_coarse_nodes(walls):
    slotted = PLATE - Box([0.95, 0.3], [1.05, 0.7], "slot")
    conditions = {"slot": walls, "boundary": Dirichlet(lambda x: x[:, 0])}
    coarse, fine = (rbffd.solve(rbffd.grid(slotted, h), -Laplacian(), 1, conditions) for h in (0.05, 0.0125))
    assert abs(coarse.values - fine(coarse.cloud.points)).max() < (5e-4 if isinstance(walls, Dirichlet) else 2e-4)


@pytest.mark.parametrize(("degree", "share"), [(6, 0.008), (8, 0.25)])
def test_the_long_sets_of_high_degrees_lose_no_heat_in_fins(degree, share):
    assert engineering.ratio("heat-sink", degree=degree) < share


@pytest.mark.filterwarnings("ignore:The degree was lowered")
def test_a_high_degree_does_not_overshoot_between_the_nodes_of_a_narrow_part():
    arms = PLATE - Box([0.3, 0.4], [3, 0.5])
    u = rbffd.solve(rbffd.grid(arms, 0.05), -Laplacian(), 1, Dirichlet(0), degree=10)
    across = np.column_stack([np.full(40, 1.9625), np.linspace(0, 0.4, 40)])
    assert abs(u(across)).max() < 0.4 * u.values.max()


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize("width", [0.02, 0.04])
def test_a_point_beside_a_curved_slot_has_the_value_of_its_own_side(make, width):
    arc = (Ball([0, 0], 0.5 + width / 2) - Ball([0, 0], 0.5 - width / 2)) & Box([0, -1], [1, 1])
    plate = Box([-1, -1], [1, 1], ["hot", "cold", None, None]) - arc
    conditions = {"hot": Dirichlet(1), "cold": Dirichlet(0), "boundary": rbffd.Neumann(0)}
    u, angles = rbffd.solve(make(plate, 0.05), Laplacian(), 0, conditions), np.linspace(-1.2, 1.2, 101)
    for side in -1, 1:
        on, off = (u((0.5 + side * (width / 2 + gap)) * np.c_[np.cos(angles), np.sin(angles)]) for gap in (1e-6, 0.01))
        assert abs(on - off).max() < 1e-3
