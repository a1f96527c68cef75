"""Flux conditions in four dimensions, where there are no cells and each is collocated at a ghost node."""

import exact
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Neumann, Robin
from rbffd.geometry import Box

WAVE = np.array([1.0, 0.8, -0.6, 0.5])
BOX = Box([0] * 4, [1] * 4, ["held", "x1", "y0", "y1", *["held"] * 4])


def k(x):
    return 2 + x[:, 0] * x[:, 1]


def truth(x, phase=0.3):
    return np.sin(x @ WAVE + phase)


def data(phase=0.3):
    """The source and the conditions for the wave of this phase. Sides of different kinds meet along edges."""

    def u(x):
        return truth(x, phase)

    def slope(x, normals):
        return np.cos(x @ WAVE + phase) * (normals @ WAVE)

    def source(x):
        return WAVE @ WAVE * k(x) * u(x) - np.cos(x @ WAVE + phase) * (WAVE[0] * x[:, 1] + WAVE[1] * x[:, 0])

    return source, {
        "held": Dirichlet(u),
        "x1": Neumann(slope),
        "y0": Robin(2, 0.5, lambda x, n: 2 * u(x) + 0.5 * slope(x, n)),
        "y1": Exchange(3, lambda x, n: u(x) + k(x) * slope(x, n) / 3),
    }


def error(u, phase=0.3):
    return abs(u.values - truth(u.cloud.points, phase)).max()


@pytest.fixture(scope="module")
def system():
    return rbffd.discretize(rbffd.grid(BOX, 0.25), -Diffusion(k), *data(), degree=3)


@pytest.mark.parametrize(
    ("side", "bound"), [("x1", 5.5e-4), ("y0", 4.5e-4), ("y1", 5e-4)], ids=["Neumann", "Robin", "Exchange"]
)
def test_each_flux_condition_converges_with_a_variable_conductivity(side, bound):
    (source, conditions), spacings = data(), [1 / 4, 1 / 8]
    conditions = dict.fromkeys(conditions, Dirichlet(truth)) | {side: conditions[side]}
    errors = [error(rbffd.solve(rbffd.grid(BOX, h), -Diffusion(k), source, conditions, degree=2)) for h in spacings]
    assert exact.order(spacings, errors) > 1.4 and errors[-1] < bound


def test_each_node_with_a_flux_condition_has_one_hidden_unknown_without_mass(system):
    cloud, mass = system.cloud, system.mass.diagonal()
    flux_nodes = np.setdiff1d(cloud.boundary, cloud.groups["held"])
    assert (mass == 0).sum() == len(flux_nodes) > 0 and (mass == 1).sum() == len(cloud.interior) + len(flux_nodes)


def test_ghosts_follow_from_the_values_at_the_nodes(system):
    z, u = spsolve(system.matrix.tocsc(), system.rhs), system.solve()
    assert error(u) < 3.5e-4
    np.testing.assert_allclose(system.to_nodes(z), u.values, rtol=0, atol=1e-10)
    np.testing.assert_allclose(system.from_nodes(u.values), z, rtol=0, atol=1e-10)


def test_new_data_reach_the_ghosts_on_the_same_matrix(system):
    assert system.with_data(*data(1.4)).matrix is system.matrix
    u, afresh = system.solve(*data(1.4)), rbffd.solve(system.cloud, -Diffusion(k), *data(1.4), degree=3)
    assert error(u, 1.4) < 3.5e-4
    np.testing.assert_allclose(u.values, afresh.values, rtol=0, atol=1e-10)


def test_a_new_coefficient_of_a_condition_gets_a_new_matrix(system):
    source, conditions = data()
    conditions["y0"] = Robin(9, 1, lambda x, n: 9 * truth(x) + np.cos(x @ WAVE + 0.3) * (n @ WAVE))
    other = system.with_data(source, conditions)
    assert other.matrix is not system.matrix and error(other.solve()) < 3.5e-4


def test_dirichlet_values_on_the_rest_of_the_boundary_win_at_shared_nodes():
    cloud, (source, conditions) = rbffd.grid(Box([0] * 4, [1] * 4, [None, "x1", *[None] * 6]), 0.25), data()
    u = rbffd.solve(cloud, -Diffusion(k), source, {"x1": conditions["x1"], "boundary": Dirichlet(truth)}, degree=2)
    assert error(u) < 2e-3
