"""Patches of finite elements, against exact solutions."""

import pickle

import composites
import meshing
import numpy as np
import pytest
from scipy.sparse.linalg import eigs, spsolve

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, Identity, Laplacian, Partial, Periodic, solve
from rbffd.api.solution import added_unknowns
from rbffd.geometry import Ball, Box

SQUARE = Box([0, 0], [1, 1], name=["cold", "hot", "wall", "wall"])
ACROSS = {"cold": Dirichlet(0), "hot": Dirichlet(1), "wall": Flux(0)}
FILLS = [rbffd.grid, rbffd.scatter]


def with_block(dim):
    whole = Box([0] * dim, [1] * dim, ["cold", "hot", *["wall"] * (2 * dim - 2)])
    return whole.with_region("block", Box([0.3] * dim, [0.65] * dim))


def test_a_smooth_problem_on_even_nodes_gets_no_patch():
    cloud = rbffd.scatter(Box([0, 0], [2, 1], "edge") - Ball([0.6, 0.5], 0.25, "hole"), 0.04)
    assert added_unknowns(solve(cloud, -Laplacian(), 1, {"edge": Exchange(1, 0), "hole": Dirichlet(1)})) == 0


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(("dim", "h"), [(2, 0.06), (3, 0.16)])
def test_a_quadratic_passes_through_patches_unchanged(fill, dim, h):
    """The two materials differ only in name, and the block's corners get graded patches all the same."""

    def truth(x):
        return x[:, 0] * (1 + x[:, 1]) + x[:, -1] ** 2

    def inflow(x, n):
        return n[:, 0] * (1 + x[:, 1]) + n[:, 1] * x[:, 0] + 2 * n[:, -1] * x[:, -1]

    cloud, drift = fill(with_block(dim), h), Partial(1, *[0] * (dim - 1))
    operator = -Diffusion({"block": 1.0, "rest": lambda x: np.ones(len(x))}) + drift + Identity()
    conditions = {"cold": Dirichlet(truth(cloud.points)), "hot": Dirichlet(truth), "wall": Flux(inflow)}
    u = solve(cloud, operator, lambda x: truth(x) + x[:, 1] - 1, conditions)
    at = np.random.default_rng(0).uniform(0.28, 0.32, (20, dim))
    assert added_unknowns(u) > len(cloud) and abs(u.values - truth(cloud.points)).max() < 1e-9
    assert abs(u(at) - truth(at)).max() < 1e-9 and abs(u.derivative(drift, at) - 1 - at[:, 1]).max() < 1e-7


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("contrast", [30, 1e-3])
def test_a_square_inclusion_has_the_conductivity_of_obnosov(fill, contrast):
    cloud = fill(SQUARE.with_region("block", Box([0.25, 0.25], [0.75, 0.75])), 0.05)
    u = solve(cloud, -Diffusion({"block": contrast, "rest": 1}), 0, ACROSS)
    assert u.flux("hot") == pytest.approx(np.sqrt((1 + 3 * contrast) / (3 + contrast)), rel=2e-5)
    assert u.flux("cold") == pytest.approx(-u.flux("hot"), rel=1e-10)


def test_a_strip_of_no_thickness_has_its_field_up_to_its_edge():
    def truth(x):
        z = x[:, 0] + 1j * x[:, 1]
        return np.log(abs(z + np.sqrt(z - 0.4) * np.sqrt(z + 0.4)) / 0.4)

    grid = rbffd.grid(Box([-1, -1], [1, 1]), 0.1)
    strip = np.flatnonzero((abs(grid.points[:, 1]) < 1e-9) & (abs(grid.points[:, 0]) < 0.41))
    cloud = rbffd.NodeCloud(grid.points, grid.boundary, {"strip": strip}, grid.normals)
    u = solve(cloud, -Laplacian(), 0, {"strip": Dirichlet(0), "boundary": Dirichlet(truth)})
    at = np.array([[0.41, 0.0], [0.39, 0.01], [0.05, -0.02]])
    assert abs(u.values - truth(cloud.points)).max() < 5e-4 and abs(u(at) - truth(at)).max() < 1e-3
    assert u.flux("strip") == pytest.approx(-2 * np.pi, rel=2e-4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(u))(at), u(at))


def coated_disk(h, thickness):
    def build(occ):
        disks = [(2, occ.addDisk(0, 0, 0, r, r)) for r in (1, 0.5, 0.5 + thickness)]
        occ.fragment(disks[:1], disks[1:])
        composites.name_model(2, lambda _, high: "coat" if 0.5 + thickness / 2 < high[0] < 0.9 else "rest")

    return meshing.mesh_of(build, 2, h)


def through_coating(points, thickness, k):
    """The solution for the source 1 that vanishes at the radius 1."""
    squares, outer = (points**2).sum(axis=1), (0.5 + thickness) ** 2
    return (1 - squares + (1 / k - 1) * (outer - squares.clip(0.25, outer))) / 4


@pytest.mark.parametrize("thickness", [0.02, 0.002])
def test_a_curved_coating_one_cell_thick_keeps_its_resistance(thickness):
    """The thinner one's chords sag by more than half its thickness."""
    cloud = coated_disk(0.07, thickness)
    u = solve(cloud, -Diffusion({"coat": 1e-3, "rest": 1}), 1, Dirichlet(0))
    truth = through_coating(cloud.points, thickness, 1e-3)
    assert abs(u.values - truth).max() < 1e-6 * truth.max()


@pytest.mark.parametrize("diagonal_mass", [True, False])
def test_patches_have_a_mass_and_take_a_start(diagonal_mass):
    cloud = rbffd.scatter(with_block(2), 0.06)
    system = rbffd.discretize(
        cloud, -Diffusion({"block": 1.0, "rest": 1 + 1e-12}), 0, Dirichlet(0), diagonal_mass=diagonal_mass
    )
    assert eigs(system.matrix, 1, system.mass, sigma=0)[0].real == pytest.approx(2 * np.pi**2, rel=2e-6)
    mode = np.sin(np.pi * cloud.points).prod(axis=1)
    after = spsolve((system.mass + 1e-3 * system.matrix).tocsc(), system.mass @ system.from_nodes(mode))
    assert abs(system.to_nodes(after) - mode / (1 + 2e-3 * np.pi**2)).max() < 1e-4


def test_new_coefficients_keep_the_patches():
    cloud = rbffd.scatter(with_block(2), 0.08)
    system = rbffd.discretize(cloud, -Diffusion({"block": 5, "rest": 1}), 0, ACROSS)
    operator = -Diffusion({"block": 50, "rest": 2})
    assert system.with_data(operator=operator).matrix.shape == system.matrix.shape
    assert abs(system.solve(operator=operator).values - solve(cloud, operator, 0, ACROSS).values).max() < 1e-11


@pytest.mark.parametrize(("dim", "h", "most"), [(2, 0.015, 110), pytest.param(3, 0.08, 120, marks=pytest.mark.slow)])
def test_multigrid_takes_graded_patches(dim, h, most):
    """Near the floor of rounding, the count depends on the order of the sums: in 2D it has been 54 and 84."""
    problem = rbffd.scatter(with_block(dim), h), -Diffusion({"block": 1e3, "rest": 1}), 0, ACROSS
    u = solve(*problem, solver="amg")
    assert u.iterations < most and abs(u.values - solve(*problem, solver="direct").values).max() < 1e-7


def test_an_older_solution_finds_its_hidden_values_again():
    cloud = rbffd.scatter(with_block(2), 0.08)
    first, second = (solve(cloud, -Diffusion({"block": 9, "rest": 1}), 1, ACROSS) for _ in range(2))
    assert first.flux("cold") == pytest.approx(second.flux("cold"), rel=1e-10)


def test_a_patch_may_reach_periodic_sides():
    cell = Box([0, 0], [1, 1], ["cold", "hot", "low", "high"]).with_region("block", Box([0.25, 0.25], [0.75, 0.75]))
    conditions = {"cold": Dirichlet(0), "hot": Dirichlet(1), "high": Periodic("low")}
    u = solve(rbffd.scatter(cell, 0.08), -Diffusion({"block": 30, "rest": 1}), 0, conditions)
    assert u.flux("hot") == pytest.approx(np.sqrt(91 / 33), rel=1e-4)


def test_the_tip_of_a_cone_on_the_axis_keeps_the_order():
    """The domain is the half disk less a cone of 45°, whose potential is r^ν P_ν(cos θ)."""
    from scipy.optimize import brentq
    from scipy.special import lpmv

    order = brentq(lambda own: lpmv(0, own, -np.sqrt(0.5)), 0.1, 0.9)

    def truth(x):
        radii = np.linalg.norm(x, axis=1).clip(1e-300)
        return radii**order * lpmv(0, order, (x[:, 1] / radii).clip(-np.sqrt(0.5), 1)) * (radii > 1e-9)

    shape = rbffd.geometry.Polygon([[0, 0], [1, -1], [1, 1], [0, 1]])
    u = solve(rbffd.scatter(shape, 0.08), -Laplacian(), 0, Dirichlet(truth), coordinates="axisymmetric")
    assert abs(u.values - truth(u.cloud.points)).max() < 1e-4


def test_a_layer_of_reaction_that_the_nodes_miss_gets_a_patch():
    cloud = rbffd.scatter(SQUARE, 0.05)
    u = solve(cloud, -Laplacian() + 1600 * Identity(), 0, ACROSS)
    assert abs(u.values - np.exp(40 * (cloud.points[:, 0] - 1))).max() < 9e-3
    assert u.flux("hot") == pytest.approx(40, rel=6e-4)


def test_a_dirichlet_side_may_end_just_where_an_interface_does():
    """With one conductivity, the interface changes nothing but the cells."""

    def truth(x):
        return np.sqrt(x[:, 0] + 1j * x[:, 1].clip(0)).real

    halves = Box([-1, 0], [0, 1], [None, None, "held", None]) | Box([0, 0], [1, 1], [None, None, "free", None])
    cloud = rbffd.scatter(halves.with_region("left", Box([-2, -1], [0, 2])), 0.08)
    conditions = {"held": Dirichlet(0), "free": Flux(0), "boundary": Dirichlet(truth)}
    u = solve(cloud, -Diffusion({"left": 1, "rest": 1 + 1e-12}), 0, conditions)
    assert abs(u.values - truth(cloud.points)).max() < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("fill", FILLS)
def test_a_coated_ring_between_flux_sides_converges_with_the_full_order(fill):
    def error(h):
        ring = (Ball([0, 0], 1, "outer") - Ball([0, 0], 0.4, "inner")).with_region("pipe", Ball([0, 0], 0.7))
        cloud = fill(ring, h)
        (x, _), squares = cloud.points.T, (cloud.points**2).sum(axis=1)
        truth = x * np.where(squares < 0.49, 1, 5.5 - 4.5 * 0.49 / squares)
        conditions = {"inner": Flux(lambda x, n: 10 * n[:, 0]), "outer": Exchange(1, lambda x: 11 * x[:, 0])}
        return abs(solve(cloud, -Diffusion({"pipe": 10, "rest": 1}), 0, conditions).values - truth).max()

    errors = np.array([error(h) for h in (0.06, 0.03, 0.015)])
    assert np.log2(errors[:-1] / errors[1:]).min() > 3
