"""Systems with ``diagonal_mass=False``, which have a sparse mass matrix and no hidden means."""

import numpy as np
import pytest
from scipy.linalg import eigvals
from scipy.sparse.linalg import eigs, splu, spsolve
from scipy.special import jn_zeros

import rbffd
from rbffd import Compact, Dirichlet, Exchange, Identity, InputError, Laplacian, Neumann, Periodic, discretize
from rbffd.geometry import Box

SQUARE = Box([0, 0], [1, 1], name=["left", "right", "bottom", "top"])
NOTCHED = Box([-1, -1], [1, 1]) - Box([0, 0], [2, 2])
TORUS = {"right": Periodic("left"), "top": Periodic("bottom")}
COMPACT = {"neighbors": Compact()}
PI2 = np.pi**2


@pytest.fixture(scope="module")
def square():
    return rbffd.scatter(SQUARE, 0.06, seed=0)


def general(cloud, conditions, source=0, **options):
    return discretize(cloud, -Laplacian(), source, conditions, diagonal_mass=False, **options)


def lowest(system, count):
    start = np.random.default_rng(0).normal(size=system.matrix.shape[0])
    return np.sort(eigs(system.matrix, count, system.mass, sigma=-1, v0=start)[0].real)


def test_a_compact_laplacian_on_a_grid_has_nine_nonzeros_a_row():
    system = general(rbffd.grid(SQUARE, 1 / 16), Dirichlet(0), **COMPACT)
    assert system.matrix.shape == system.mass.shape == (15**2, 15**2)
    counts = np.diff(system.matrix.indptr)
    assert counts.max() == 9
    assert (counts == 9).sum() == 13**2  # the other rows have Dirichlet nodes among their nine
    assert system.mass.nnz > 15**2


@pytest.mark.parametrize(
    ("nodes", "domain", "spacing", "conditions", "options", "truth", "bound"),
    [
        (rbffd.grid, SQUARE, 1 / 16, Dirichlet(0), COMPACT, PI2 * np.array([2, 5, 5, 8]), 2e-4),
        (rbffd.scatter, SQUARE, 0.06, Dirichlet(0), COMPACT, PI2 * np.array([2, 5, 5, 8]), 1.5e-3),
        (rbffd.scatter, SQUARE, 0.06, Neumann(0), {}, PI2 * np.array([0, 1, 1, 2]), 1e-5),
        (rbffd.grid, SQUARE, 1 / 16, TORUS, {}, PI2 * np.array([0, 4, 4]), 3.5e-4),
        (rbffd.scatter, NOTCHED, 0.1, Dirichlet(0), {}, [9.6397238, 15.197252, 2 * PI2], 3.5e-4),
        (rbffd.grid, SQUARE, 1 / 16, Dirichlet(0), {"coordinates": "axisymmetric"}, jn_zeros(0, 2) ** 2 + PI2, 2e-5),
        (rbffd.grid, Box([0], [1]), 0.02, Dirichlet(0), {"coordinates": "spherical"}, [PI2, 4 * PI2], 5e-7),
        (rbffd.grid, Box([0] * 3, [1] * 3), 1 / 8, Dirichlet(0), COMPACT, [3 * PI2, 6 * PI2], 7e-4),
    ],
    ids=["compact grid", "compact scattered", "insulated", "periodic", "notched", "axisymmetric", "spherical", "3D"],
)
def test_the_generalized_eigenvalues_are_right(nodes, domain, spacing, conditions, options, truth, bound):
    found = lowest(general(nodes(domain, spacing), conditions, **options), len(truth))
    assert np.max(np.abs(found - truth) / np.maximum(truth, 1)) < bound


def test_the_diagonal_mass_has_the_same_eigenvalues_with_more_unknowns(square):
    small = general(square, Exchange(1, 0), **COMPACT)
    large = discretize(square, -Laplacian(), 0, Exchange(1, 0), **COMPACT)
    assert small.matrix.shape[0] == len(square) < large.matrix.shape[0]
    assert np.abs(lowest(small, 4) / lowest(large, 4) - 1).max() < 1e-14


@pytest.mark.parametrize("options", [{}, COMPACT], ids=["default", "compact"])
def test_no_mode_grows_in_time(square, options):
    system = general(square, Exchange(1, 0), **options)
    assert eigvals(system.matrix.toarray(), system.mass.toarray()).real.min() > 3.4  # the least is 3.414


@pytest.mark.parametrize("conditions", [Dirichlet(0), Exchange(1, 0)], ids=["collocated", "conservative"])
def test_a_larger_reaction_adds_a_multiple_of_the_mass(square, conditions):
    system = discretize(square, -Laplacian() + Identity(), 0, conditions, diagonal_mass=False)
    for c in 3, 300:
        new = system.with_data(operator=-Laplacian() + (1 + c) * Identity())
        assert abs(new.matrix - system.matrix - c * system.mass).max() / abs(system.matrix).max() < 4e-12
        assert (new.mass != system.mass).nnz == 0


def test_a_new_plan_keeps_the_general_mass(square):
    new = general(square, Dirichlet(0), **COMPACT).with_data(conditions=Neumann(0))
    assert new.mass.shape[0] == len(square) < new.mass.nnz


def test_the_matrix_and_the_right_side_give_the_solution(square):
    system = general(square, {"left": Dirichlet(1), "boundary": Exchange(2, 0)}, lambda x: x[:, 1], **COMPACT)
    z, u = spsolve(system.matrix.tocsc(), system.rhs), system.solve()
    assert np.abs(system.to_nodes(z) - u.values).max() < 1e-14
    assert np.abs(system.from_nodes(u.values) - z).max() < 1e-14


def test_a_mode_of_the_heat_equation_decays_at_its_rate(square):
    system, dt = general(square, Neumann(0), **COMPACT), 1e-3
    mode = np.cos(np.pi * square.points).prod(axis=1)
    z, factors = system.from_nodes(mode), splu((system.mass + dt / 2 * system.matrix).tocsc())
    for _ in range(50):
        z = factors.solve((system.mass - dt / 2 * system.matrix) @ z)
    assert np.abs(system.to_nodes(z) - np.exp(-2 * PI2 * 50 * dt) * mode).max() < 7e-5


def test_diagonal_mass_must_be_a_flag(square):
    with pytest.raises(InputError, match="True or False"):
        discretize(square, -Laplacian(), 0, Dirichlet(0), diagonal_mass="no")
