"""Problems at the ends of the range: tiny holes, huge contrasts, rough coefficients and awkward meshes."""

import engineering
import numpy as np
import pytest
import skfem
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter
from skfem.helpers import dot, grad

import rbffd
from rbffd import Diffusion, Dirichlet, Flux, Laplacian, solve
from rbffd.geometry import Ball, Box

SQUARE = Box([0, 0], [1, 1], name=["cold", "hot", "wall", "wall"])
ACROSS = {"cold": Dirichlet(0), "hot": Dirichlet(1), "wall": Flux(0)}
FAULTS = engineering.DATA / "faults"


@pytest.mark.parametrize(("fill", "most"), [(rbffd.grid, 6e-3), (rbffd.scatter, 5e-4)])
@pytest.mark.parametrize("radius", [0.005, 1e-5])
def test_a_wire_far_thinner_than_the_spacing_is_resolved(fill, most, radius):
    cloud = fill(Ball([0, 0], 1, "rim") - Ball([0, 0], radius, "wire"), 0.05)
    for condition, value in (Dirichlet(1), np.log(0.5) / np.log(radius)), (Flux(1 / radius), np.log(2)):
        u = solve(cloud, -Laplacian(), 0, {"wire": condition, "rim": Dirichlet(0)})
        assert u([[0.5, 0]])[0] == pytest.approx(value, rel=most)


@pytest.mark.parametrize(("fill", "most"), [(rbffd.grid, 4e-3), (rbffd.scatter, 3e-4)])
def test_a_region_far_smaller_than_the_spacing_gives_its_heat(fill, most):
    cloud = fill(Ball([0, 0], 1).with_region("core", Ball([0, 0], 0.004)), 0.05)
    u = solve(cloud, -Laplacian(), {"core": 2 / 0.004**2}, Dirichlet(0))
    assert u([[0.5, 0]])[0] == pytest.approx(np.log(2), rel=most)


@pytest.mark.slow
@pytest.mark.parametrize("fill", [rbffd.grid, rbffd.scatter])
def test_a_tiny_ball_has_its_capacitance(fill):
    cloud = fill(Ball([0, 0, 0], 1, "rim") - Ball([0, 0, 0], 0.01, "bead"), 0.15)
    u = solve(cloud, -Laplacian(), 0, {"bead": Dirichlet(1), "rim": Dirichlet(0)})
    assert u.flux("bead") == pytest.approx(4 * np.pi / 99, rel=0.02)


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("k", [1e8, 1e16, 1e30])
def test_a_floating_metal_takes_its_level_at_any_contrast(k, solver, capfd):
    """By symmetry it is at 0.5. The conductance of the square is Rayleigh's, for a lattice of disks."""
    cloud = rbffd.scatter(SQUARE.with_region("metal", Ball([0.5, 0.5], 0.2)), 0.04)
    u, share = solve(cloud, -Diffusion({"metal": k, "rest": 1}), 0, ACROSS, solver=solver), np.pi * 0.04
    assert abs(u([[0.5, 0.5]])[0] - 0.5) < 3e-6 and not capfd.readouterr().out
    assert u.flux("hot") == pytest.approx(1 + 2 * share / (1 - share - 0.305827 * share**4), rel=1e-4)


def test_a_heated_metal_within_a_better_one_passes_all_its_heat_on():
    shape = Ball([0, 0], 1).with_region("shell", Ball([0, 0], 0.5)).with_region("core", Ball([0, 0], 0.25))
    u = solve(
        rbffd.scatter(shape, 0.06), -Diffusion({"core": 1e20, "shell": 1e9, "rest": 1}), {"core": 32}, Dirichlet(0)
    )
    assert u([[0, 0]])[0] == pytest.approx(np.log(2), rel=1e-4)


def test_a_region_may_become_a_floating_metal_in_a_sweep():
    cloud = rbffd.scatter(SQUARE.with_region("metal", Ball([0.5, 0.5], 0.2)), 0.04)
    system = rbffd.discretize(cloud, -Diffusion({"metal": 2, "rest": 1}), 0, ACROSS)
    assert abs(system.solve(operator=-Diffusion({"metal": 1e16, "rest": 1}))([[0.5, 0.5]])[0] - 0.5) < 3e-6


def test_a_rough_conductivity_at_the_nodes_keeps_the_solution_in_its_range():
    steps, noise = np.linspace(0, 1, 41), gaussian_filter(np.random.default_rng(1).normal(size=(41, 41)), 1.5)
    logarithm = RectBivariateSpline(steps, steps, 3 * noise / noise.std()).ev
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 161)] * 2)
    form = skfem.BilinearForm(lambda u, v, w: np.exp(logarithm(*w.x)) * dot(grad(u), grad(v)))
    matrix, x = form.assemble(skfem.Basis(mesh, skfem.ElementQuad1())), mesh.p[0]
    true = skfem.solve(*skfem.condense(matrix, x=x.copy(), D=np.flatnonzero(x % 1 == 0)))
    cloud = rbffd.grid(SQUARE, 1 / 40)
    with pytest.warns(rbffd.RbffdWarning, match="k jumps"):
        u = solve(cloud, -Diffusion(np.exp(logarithm(*cloud.points.T))), 0, ACROSS)
    assert np.ptp(u.values) < 1.01 and u.flux("hot") == pytest.approx(true @ matrix @ true, rel=0.06)


@pytest.mark.parametrize("degree", [2, 4, 6])
def test_a_boundary_with_a_corner_at_each_node(degree):
    """The peak is that of refined quadratic elements."""
    u = solve(rbffd.read(FAULTS / "sawtooth.obj.gz"), -Laplacian(), 1, Dirichlet(0), degree=degree).values
    assert u.min() == 0 and u.max() == pytest.approx(0.0743, rel=2e-3)


def test_a_thin_plate_of_second_order_cells():
    u = solve(rbffd.read(FAULTS / "thin-plate-hex20.msh.gz"), -Laplacian(), 1, Dirichlet(0))
    assert u.values.max() == pytest.approx(0.006**2 / 8, rel=0.05)


@pytest.mark.slow
def test_prisms_at_degree_6():
    conditions, true = {"hot": Flux(1), "cold": Dirichlet(0), "boundary": Flux(0)}, np.loadtxt(FAULTS / "prisms.txt.gz")
    u = solve(rbffd.read(FAULTS / "prisms.msh.gz"), -Laplacian(), 0, conditions, degree=6)
    assert abs(u.values - true).max() < 7e-3 * np.ptp(true)
