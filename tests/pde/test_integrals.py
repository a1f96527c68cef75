"""Integrals over curved domains and their boundaries, and the heat through groups."""

import composites
import exact
import meshing
import numpy as np
import pytest
from scipy.special import ellipe

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, InputError, Laplacian, NodeCloud, Periodic
from rbffd.geometry import Ball, Box, Ellipsoid


def ellipse(kind, h):
    if kind == "mesh":
        return meshing.mesh_of(lambda occ: occ.addDisk(0, 0, 0, 1, 0.6), 2, h)
    return getattr(rbffd, kind)(Ellipsoid([0, 0], [1, 0.6]), h)


@pytest.mark.parametrize("kind", ["mesh", "grid", "scatter"])
def test_areas_and_lengths_converge(kind):
    spacings = [0.16, 0.08, 0.04]
    found = np.array([(own.integrate(1), own.integrate(1, "boundary")) for own in (ellipse(kind, h) for h in spacings)])
    for errors in abs(found - [0.6 * np.pi, 4 * ellipe(1 - 0.36)]).T:
        assert exact.order(spacings, errors) > 3.5


def test_volumes_and_surfaces_converge():
    spacings = [0.3, 0.15]
    clouds = [meshing.mesh_of(lambda occ: occ.addSphere(0, 0, 0, 1), 3, h) for h in spacings]
    found = np.array(
        [(own.integrate(1), own.integrate(lambda x, n: (x * n).sum(axis=1), "boundary")) for own in clouds]
    )
    for errors in abs(found - [4 * np.pi / 3, 4 * np.pi]).T:
        assert exact.order(spacings, errors) > 3.5


@pytest.mark.parametrize("kind", ["grid", "scatter"])
def test_the_flux_between_two_dirichlet_circles_converges(kind):
    def u(x):
        return np.log(np.linalg.norm(x - [0.2, 0.1], axis=1)) + exact.u(x)

    gap, spacings = Ball([0, 0], 1, "outer") - Ball([0.2, 0.1], 0.4, "hole"), [0.035, 0.025, 0.0175]
    turns = 2 * np.pi * np.arange(64) / 64
    rim = np.column_stack([np.cos(turns), np.sin(turns)])
    truth = 2 * np.pi * (1 + exact.flux(rim, rim).mean())
    solutions = (rbffd.solve(getattr(rbffd, kind)(gap, h), -Laplacian(), exact.source, Dirichlet(u)) for h in spacings)
    assert exact.order(spacings, [abs(own.flux("outer") - truth) for own in solutions]) > 3.5


def test_arrays_solutions_and_regions():
    cloud = composites.layers("mesh", 0.1, (0, 0.4, 1), names="ab")
    conditions = {"x0": Dirichlet(0), "x1": Exchange(2, 3), "y1": Periodic("y0")}
    u, heat = rbffd.solve(cloud, -Diffusion({"a": 4, "b": 0.5}), 0, conditions), 3 / (0.1 + 1.2 + 0.5)
    assert [u.flux(key) for key in ("x0", "x1", "y0")] == pytest.approx([-heat, heat, 0], abs=1e-9)
    assert cloud.integrate(u, "a") == pytest.approx(0.02 * heat, rel=1e-9) == cloud.integrate(u.values, "a")
    assert cloud.integrate({"a": 1, "b": lambda x: x[:, 0]}) == pytest.approx(0.4 + 0.42, rel=1e-9)
    assert cloud.integrate(lambda x: x[:, 0] + x[:, 1] < 0.55) == pytest.approx(0.55**2 / 2, rel=7e-7)


def test_round_an_axis_the_figures_are_those_of_the_body():
    cloud = rbffd.scatter(Ball([0, 0], 1, "skin") & Box([0, -2], [2, 2]), 0.08)
    u = rbffd.solve(cloud, -Laplacian(), 3, {"skin": Dirichlet(0)}, coordinates="axisymmetric")
    assert cloud.integrate(3, coordinates="axisymmetric") == pytest.approx(4 * np.pi, rel=1.2e-8)
    assert u.flux("skin") == pytest.approx(-4 * np.pi, rel=1.2e-8)


def test_the_rest_of_the_boundary_is_what_no_other_key_covers():
    cloud = rbffd.grid(Box([0, 0], [2, 1], ["left", None, None, None]), 0.1)
    u = rbffd.solve(cloud, -Laplacian(), 0, {"left": Dirichlet(0), "boundary": Flux(1)})
    assert (u.flux("boundary"), u.flux("left")) == pytest.approx((5, -5), rel=1e-9)
    u = rbffd.solve(cloud, -Laplacian(), 0, dict.fromkeys(["left", "boundary"], Dirichlet(lambda x: x[:, 0])))
    assert (u.flux("boundary"), u.flux("left")) == pytest.approx((1, -1), rel=1e-9)


def test_bad_requests_are_named():
    cloud = rbffd.grid(Box([0, 0], [1, 1], "walls"), 0.2)
    with pytest.raises(InputError, match="Did you mean 'walls'"):
        cloud.integrate(1, "wall")
    with pytest.raises(InputError, match="Did you mean 'walls'"):
        rbffd.solve(cloud, -Laplacian(), 1, Dirichlet(0)).flux("wall")
    with pytest.raises(InputError, match="detect_boundary"):
        NodeCloud(cloud.points).integrate(1)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_the_skin_of_a_cored_rod_has_its_length(make):
    rod = Ball([0, 0], 1, "skin").with_region("core", Ball([0, 0], 0.5))
    assert make(rod, 0.08).integrate(1, "skin") == pytest.approx(2 * np.pi, abs=1e-6)


def test_a_coarse_mesh_of_spheres_has_their_true_volume_and_area():
    cloud = meshing.mesh(meshing.cavity, 0.14)
    assert cloud.integrate(1) == pytest.approx(4 * np.pi / 3 * (1 - 0.35**3), rel=3e-7)
    assert cloud.integrate(1, "hole") == pytest.approx(4 * np.pi * 0.35**2, rel=2e-6)


def test_a_cavity_that_cuts_deep_into_a_flat_cell_takes_its_share_of_the_source():
    """Gmsh leaves such a cell at this spacing. With the source of all of it, the error would be 1e-3."""
    cloud = meshing.mesh(meshing.cavity, 0.14)
    cooled = Exchange(2, lambda x, n: exact.u(x) + exact.flux(x, n) / 2)
    truth = exact.u(cloud.points)
    assert abs(rbffd.solve(cloud, -Laplacian(), exact.source, cooled).values - truth).max() < 8e-5 * np.ptp(truth)


def test_the_flux_round_a_bend_is_its_known_conductance():
    """Three unit squares in an L have the resistance 2.5585, by conformal mapping."""
    cloud = rbffd.scatter(Box([0, 0], [2, 2], [None, "hot", None, "cold"]) - Box([1, 1], [3, 3]), 0.08)
    u = rbffd.solve(cloud, -Laplacian(), 0, {"hot": Dirichlet(1), "cold": Dirichlet(0), "boundary": Flux(0)})
    assert 1 / u.flux("hot") == pytest.approx(2.558523, rel=3e-5) and u.flux("cold") == pytest.approx(-u.flux("hot"))


@pytest.mark.parametrize("h", [1e2, 1e4, 1e8])
@pytest.mark.parametrize("kind", ["grid", "scatter"])
def test_a_large_h_does_not_magnify_the_error_at_the_ends_of_its_side(kind, h):
    cloud = getattr(rbffd, kind)(Box([0, 0], [1, 1], ["left", "right", "bottom", "top"]), 0.05)
    cooled = Exchange(h, lambda x, n: exact.u(x) + exact.flux(x, n) / h)
    conditions = {"right": cooled, "top": cooled, "boundary": Dirichlet(exact.u)}
    u = rbffd.solve(cloud, -Laplacian(), exact.source, conditions)
    for side in "left", "right", "bottom", "top":
        assert u.flux(side) == pytest.approx(cloud.integrate(exact.flux, side), abs=1e-5)
