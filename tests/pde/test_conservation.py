"""Conservative rows: rough data, faces, every kind of operator, stability, and the checks."""

import engineering
import exact
import meshing
import meshio
import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import splu, spsolve

import rbffd
from rbffd import (
    Diffusion,
    Dirichlet,
    Identity,
    Laplacian,
    Nearest,
    Neumann,
    Partial,
    RbffdWarning,
    Robin,
    discretize,
    solve,
)
from rbffd.geometry import Ball, Box

SIDES = ["x0", "x1", "y0", "y1"]
SQUARE = Box([0, 0], [1, 1], SIDES)
SPOT = np.array([0.013, 0.021])


def square(occ):
    occ.addRectangle(0, 0, 0, 1, 1)


def disk(occ):
    occ.addDisk(*SPOT, 0, 1, 1)


DISKS = {
    "mesh": lambda: meshing.mesh(disk, 0.08),
    "grid": lambda: rbffd.grid(Ball(SPOT, 1), 0.08),
    "scatter": lambda: rbffd.scatter(Ball(SPOT, 1), 0.08),
}


def radius(x):
    return np.linalg.norm(x - SPOT, axis=1)


UNIT_HEATS = {
    "a small disk": lambda x: (radius(x) < 0.03) / (np.pi * 0.03**2),
    "a wide disk": lambda x: (radius(x) < 0.27) / (np.pi * 0.27**2),
    "a narrow peak": lambda x: np.exp(-((radius(x) / 0.015) ** 2)) / (np.pi * 0.015**2),
}


@pytest.mark.parametrize("source", UNIT_HEATS)
@pytest.mark.parametrize("nodes", DISKS)
def test_a_rough_source_puts_in_its_heat_also_on_a_matrix_made_for_another(nodes, source):
    cloud = DISKS[nodes]()
    r, smooth = radius(cloud.points), discretize(cloud, -Laplacian(), 1, Dirichlet(0))
    share = 2.5e-3 if source == "a wide disk" else 5e-3
    for u in solve(cloud, -Laplacian(), UNIT_HEATS[source], Dirichlet(0)), smooth.solve(UNIT_HEATS[source]):
        np.testing.assert_allclose(u.values[r > 0.4], -np.log(r[r > 0.4]) / (2 * np.pi), rtol=share, atol=1e-12)
    assert smooth.with_data(UNIT_HEATS[source]).matrix is smooth.matrix


def test_a_source_that_jumps_on_a_line_of_nodes_is_the_same_with_or_without_them():
    cloud, conditions = rbffd.grid(SQUARE, 1 / 16), {"x0": Dirichlet(0), "boundary": Neumann(0)}
    below, up_to = (
        solve(cloud, -Laplacian(), lambda x, c=c: c(x[:, 0], 0.5), conditions) for c in (np.less, np.less_equal)
    )
    x = np.minimum(cloud.points[:, 0], 0.5)
    np.testing.assert_array_equal(below.values, up_to.values)
    np.testing.assert_allclose(below.values, x * (1 - x) / 2, atol=2e-4)


def test_a_flux_on_a_patch_between_the_nodes_puts_in_its_heat():
    cloud = rbffd.scatter(Box([0, 0], [4, 1], SIDES), 0.1)
    patch = Neumann(lambda x: abs(x[:, 1] - 0.437) < 0.02)
    u = solve(cloud, Laplacian(), 0, {"x0": Dirichlet(0), "x1": patch, "boundary": Neumann(0)})
    assert u([[1, 0.5]]) == pytest.approx(0.04, rel=1e-3)


def test_a_weakly_cooled_body_loses_no_heat():
    u = solve(meshing.mesh(disk, 0.15), -Laplacian(), 1, Robin(1e-4, 1, 0))
    np.testing.assert_allclose(u.values, 5000 + (1 - radius(u.cloud.points) ** 2) / 4, rtol=2e-7)


def test_a_group_is_its_faces_also_once_saved(folder):
    """The ends of a strip one cell thick have only nodes of its flanks."""
    x = np.linspace(0, 1, 11)
    low, high = np.arange(11), np.arange(11, 22)
    points = np.column_stack([np.tile(x, 2), np.repeat([0, 0.1], 11)])
    cells = [("quad", np.column_stack([low[:-1], low[1:], high[1:], high[:-1]]))]
    cells.append(("line", np.vstack([np.column_stack([side[:-1], side[1:]]) for side in (low, high)])))
    meshio.write("strip.vtu", meshio.Mesh(points, cells, cell_data={"tag": [[0] * 10, [1] * 20]}))
    cloud = rbffd.read("strip.vtu")
    cloud.write("a.msh"), cloud.write("a.vtu")
    for strip in cloud, rbffd.read("a.msh"), rbffd.read("a.vtu"):
        u = solve(strip, Identity() - Laplacian(), 0, {"1": Neumann(0), "boundary": Neumann(1)})
        np.testing.assert_allclose(u.values, np.cosh(points[:, 0] - 0.5) / np.sinh(0.5), rtol=2e-3)
    with pytest.raises(rbffd.InputError, match=r"face of the boundary at \(.*0.05\) has no condition"):
        solve(cloud, Identity() - Laplacian(), 0, {"1": Neumann(0)})


def test_the_dirichlet_rest_holds_up_to_the_corners():
    cloud = rbffd.grid(SQUARE, 0.1)
    u = solve(cloud, -Laplacian(), 1, {"x1": Neumann(1), "boundary": Dirichlet(0)})
    assert not u.values[np.union1d(cloud.groups["y0"], cloud.groups["y1"])].any()


def test_any_operator_with_arrays_for_data_keeps_the_order():
    def error(h):
        cloud = meshing.mesh(meshing.ring, h)
        x = cloud.points
        k, a, du = 2 + np.sin(x[:, 0]), 1 + x[:, 1] ** 2, exact.gradient(x)
        wave, growth = exact.WAVE[:2], exact.GROWTH[:2]
        mixed = growth.prod() * np.exp(x @ growth) - wave.prod() * np.sin(x @ wave + 0.3)
        operator = Diffusion(k) + a * Laplacian() + x[:, 0] * Partial(1, 1) - a * Identity()
        source = (k + a) * exact.laplacian(x) + np.cos(x[:, 0]) * du[:, 0] + x[:, 0] * mixed - a * exact.u(x)
        outer = Robin(a, 1, a * exact.u(x) + exact.flux(x, cloud.normals))
        return exact.error(solve(cloud, operator, source, {"outer": outer, "hole": Dirichlet(exact.u)}))

    errors = [error(0.06), error(0.03)]
    assert exact.order([0.06, 0.03], errors) >= 3.5 and errors[-1] < 1.2e-6


def test_data_need_no_values_outside_the_domain_or_at_dirichlet_nodes():
    cloud = meshing.mesh(meshing.ring, 0.1)
    conditions = {"outer": Dirichlet(exact.u), "hole": Neumann(exact.flux)}
    inside = np.where(np.isin(np.arange(len(cloud)), cloud.groups["outer"]), 0, exact.source(cloud.points))

    def undefined_in_the_hole(x):
        return np.where(np.linalg.norm(x - [0.3, 0.1], axis=1) > 0.3 - 1e-9, exact.source(x), np.nan)

    for source in inside, undefined_in_the_hole:
        assert exact.error(solve(cloud, -Laplacian(), source, conditions)) < 3e-5


def test_flux_conditions_in_four_dimensions_take_ghosts():
    cloud = rbffd.grid(Box([0] * 4, [1] * 4, ["x0", "x1", *[None] * 6]), 0.25)
    u = solve(cloud, Laplacian(), 2, {"x0": Dirichlet(0), "x1": Neumann(2), "boundary": Neumann(0)}, degree=2)
    np.testing.assert_allclose(u.values, cloud.points[:, 0] ** 2, rtol=0, atol=1e-9)


def on_nodes(system):
    """Return the inverse mass times the matrix, once the hidden points of any patch are eliminated."""
    nodes = np.flatnonzero(abs(system.to_nodes(np.eye(len(system.rhs), dtype=np.float32))).sum(axis=0))
    hidden, A = np.delete(np.arange(len(system.rhs)), nodes), system.matrix.tocsc()
    extension = np.zeros((len(system.rhs), len(nodes)))
    extension[nodes] = np.eye(len(nodes))
    if hidden.size:
        extension[hidden] = -splu(A[hidden][:, hidden].tocsc()).solve(A[hidden][:, nodes].toarray())
    return np.linalg.solve((system.mass @ extension)[nodes], (A @ extension)[nodes])


@pytest.mark.slow
@pytest.mark.parametrize("degree", range(2, 9))
@pytest.mark.parametrize("name", ["square", "wire", "tiles"])
def test_the_laplacian_has_no_eigenvalue_of_the_wrong_sign(name, degree):
    shapes = {"square": (square, 0.06), "tiles": (meshing.tiles, 0.05)}
    cloud = meshing.mesh(*shapes[name]) if name in shapes else engineering.problem(name).cloud
    for condition in Dirichlet(0), Neumann(0):
        system = discretize(cloud, -Laplacian(), 0, condition, degree=degree, diagonal_mass=False)
        assert linalg.eigvals(on_nodes(system)).real.min() > -1e-5


def test_the_hidden_unknowns_give_the_same_solution(plate):
    system = discretize(
        plate, -Laplacian(), exact.source, {"hole": Dirichlet(exact.u), "boundary": Neumann(exact.flux)}
    )
    z, u = spsolve(system.matrix.tocsc(), system.rhs), system.solve()
    assert len(z) > len(plate) and system.mass.nnz == system.mass.diagonal().sum()
    np.testing.assert_allclose(system.to_nodes(z), u.values, atol=1e-10)
    np.testing.assert_allclose(system.from_nodes(u.values), z, atol=1e-10)


def test_a_solution_that_breaks_the_maximum_principle_gets_a_warning():
    with pytest.warns(RbffdWarning, match=r"maximum principle: it is -\S+ at \(.*nothing below 0.*at least \d+%"):
        assert engineering.error("wire", neighbors=Nearest(30)) > 0.05


def test_lost_heat_gets_a_warning():
    """The nearest nodes lie on one side where the mesh is steeply graded, so collocation fails round the wire."""
    cloud = engineering.problem("wire").cloud
    problem = cloud, -Laplacian(), 1, {"body": Dirichlet(0), "boundary": Neumann(0)}
    with pytest.warns(RbffdWarning, match=r"do not balance: [3-6]\d% of the heat .* near \(-?0\.0\d+, -?0\.0\d+\)"):
        leaky = solve(*problem, neighbors=Nearest(12), degree=2)
    assert leaky.values.max() < 0.9 * solve(*problem, degree=2).values.max()
