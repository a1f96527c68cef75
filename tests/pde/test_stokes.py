"""Stokes flow."""

import meshing
import numpy as np
import pytest

import rbffd
from rbffd import Dirichlet, InputError, Periodic, Slip, Stokes, solve
from rbffd.geometry import Ball, Box

CHANNEL = Box([0, 0], [2, 1], ["inlet", "outlet", "walls", "walls"])


def eddies(x):
    return np.column_stack([np.sin(2 * x[:, 0]) * np.cos(2 * x[:, 1]), -np.cos(2 * x[:, 0]) * np.sin(2 * x[:, 1])])


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.slow
def test_a_smooth_enclosed_flow_has_order_4_and_the_mean_pressure_0(solver):
    errors = []
    for cloud in rbffd.scatter(Ball([0, 0], 1), 0.1), rbffd.scatter(Ball([0, 0], 1), 0.05):
        u = solve(
            cloud,
            -Stokes(1),
            lambda x: 8 * eddies(x) + np.cos(x @ [[1], [2]]) * [1, 2],
            Dirichlet(eddies),
            solver=solver,
        )
        errors.append(
            [abs(u.values - eddies(cloud.points)).max(), abs(u.pressure - np.sin(cloud.points @ [1, 2])).max()]
        )
    assert (np.divide(*errors) > [16, 8]).all() and (np.array(errors[1]) < [1e-6, 1.5e-4]).all()


def test_the_driven_cavity(tmp_path):
    cloud = rbffd.scatter(Box([0, 0], [1, 1], [None, None, None, "lid"]), 1 / 46)
    u = solve(cloud, -Stokes(1), 0, {"lid": Dirichlet([1, 0]), "boundary": Dirichlet(0)})
    assert len(cloud) < 2000 and u([[0.5, 0.5]])[0] == pytest.approx([-0.2052, 0], abs=3e-5)
    assert len(u.plot(tmp_path / "u.png").collections) == 2


def test_a_periodic_channel_with_two_fluids_in_micrometres():
    cloud = rbffd.scatter(
        Box([0, 0], [2e-6, 1e-6], ["inlet", "outlet", "floor", "surface"]).with_region(
            "oil", Box([-1e-6, 5e-7], [3e-6, 2e-6])
        ),
        1e-7,
    )
    conditions = {"inlet": Periodic("outlet"), "floor": Dirichlet(0), "surface": Slip()}
    u, y = solve(cloud, -Stokes({"oil": 2e-3, "rest": 1e-3}), [1e9, 0], conditions), cloud.points[:, 1] * 1e6
    assert u.values[:, 0] == pytest.approx(np.where(y < 0.5, y - y * y / 2, (0.375 + y - y * y / 2) / 2), abs=1e-7)
    assert abs(u.pressure).max() < 1e-2 and u.flux("floor")[0] == pytest.approx(-2e-3)


def test_the_drag_of_a_sphere_in_a_concentric_one():
    gap = (Ball([0, 0], 3) - Ball([0, 0], 1, "sphere")) & Box([0, -9], [9, 9])
    u = solve(
        rbffd.scatter(gap, 0.12),
        -Stokes(1),
        0,
        {"sphere": Dirichlet([0, 1]), "boundary": Dirichlet(0)},
        coordinates="axisymmetric",
    )
    wall = (1 - 3**-5) / (1 - 9 / 12 + 5 / 54 - 9 / 4 / 3**5 + 3**-6)
    assert u.flux("sphere") == pytest.approx([0, 6 * np.pi * wall], rel=3e-4)


def test_an_outlet_lets_out_what_comes_in_and_a_closed_one_is_refused():
    cloud, inflow = rbffd.scatter(CHANNEL, 0.1), Dirichlet([lambda x: 6 * x[:, 1] * (1 - x[:, 1]), 0])
    u = solve(cloud, -Stokes(1), 0, {"inlet": inflow, "walls": Dirichlet(0), "outlet": Dirichlet([None, 0])})
    assert u.pressure == pytest.approx(12 * (2 - cloud.points[:, 0]), abs=1e-5)
    with pytest.raises(InputError, match="let 1 more flow in than out"):
        solve(cloud, -Stokes(1), 0, {"inlet": inflow, "boundary": Dirichlet(0)})


def test_the_drag_on_a_bubble_in_a_sphere_round_an_axis():
    shell = (Ball([0, 0], 4, "outer") - Ball([0, 0], 1, "bubble")) & Box([0, -5], [5, 5])
    conditions = {"bubble": rbffd.Slip(), "outer": Dirichlet([0, 1])}
    u = solve(rbffd.grid(shell, 0.2), -Stokes(1), 0, conditions, coordinates="axisymmetric")
    ratio = 1 / 4  # Haberman and Sayre's wall factor
    drag = 4 * np.pi * (1 + 1.5 * ratio**5) / (1 - 1.5 * ratio + 1.5 * ratio**5 - ratio**6)
    assert u.flux("bubble") == pytest.approx([0, -drag], rel=1e-5)


def test_a_pipes_wall_and_its_inlet_share_the_force_on_their_edge():
    pipe = meshing.mesh_of(lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 2, 1), 3, 0.35)
    pipe = pipe.with_group("inlet", lambda x: x[:, 2] < 1e-9).with_group("outlet", lambda x: x[:, 2] > 2 - 1e-9)
    inflow = Dirichlet([0, 0, lambda x: 1 - x[:, 0] ** 2 - x[:, 1] ** 2])
    u = solve(pipe, -Stokes(1), 0, {"inlet": inflow, "outlet": Dirichlet([0, 0, None]), "boundary": Dirichlet(0)})
    assert u.flux("boundary")[2] == pytest.approx(-8 * np.pi, rel=5e-3)
