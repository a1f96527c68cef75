import warnings

import exact
import meshing
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import rbffd
from rbffd import (
    Diffusion,
    Dirichlet,
    Exchange,
    Identity,
    InputError,
    Laplacian,
    Neumann,
    Partial,
    RbffdWarning,
    Robin,
    SolverError,
    Sparse,
    Within,
    solve,
)
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Box
from rbffd.solvers import multigrid, serial

FIXED, FLUX = Dirichlet(exact.u), Neumann(exact.flux)
SPACINGS = [0.06, 0.03, 0.015]


def poisson(cloud, conditions=FIXED, **options):
    return solve(cloud, -Laplacian(), exact.source, conditions, **options)


def ring(h=0.06):
    return meshing.mesh(meshing.ring, h)


def test_poisson_is_of_fourth_order_on_a_mesh():
    errors = [exact.error(poisson(ring(h))) for h in SPACINGS]
    assert exact.order(SPACINGS, errors) >= 3.5 and errors[-1] < 1e-8


def test_poisson_converges_in_a_cavity():
    for conditions in FIXED, {"outer": FLUX, "hole": FIXED}:
        errors = [exact.error(poisson(meshing.mesh(meshing.cavity, h), conditions)) for h in (0.2, 0.09)]
        assert exact.order([0.2, 0.09], errors) >= 3 and errors[-1] < (1.3e-4 if conditions is FIXED else 2e-4)


@pytest.mark.parametrize(
    ("degree", "held", "mixed"),
    [
        (2, 1.5e-3, 5e-3),
        (3, 7e-5, 3e-4),
        (4, 3e-6, 1e-5),
        (5, 4e-7, 2e-6),
        (6, 3e-9, 1.5e-8),
        (7, 1e-9, 4e-9),
        (8, 1e-9, 1e-9),
    ],
)
def test_each_degree_works_with_defaults(degree, held, mixed):
    assert exact.error(poisson(ring(), degree=degree)) < held
    assert exact.error(poisson(ring(), {"outer": FLUX, "hole": FIXED}, degree=degree, solver="amg")) < mixed


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "spacings"), [(2, [0.08, 0.04, 0.02]), (3, [0.14, 0.07])])
def test_lattice_balls_have_their_order_on_a_curved_domain(dim, spacings):
    clouds = [rbffd.grid(Ball([0] * dim, 1), h) for h in spacings]
    for neighbors, degree, order in (Within(1), 3, 2), (Within(2**0.5), 3, 2), (Within(2), 5, 4), (Sparse(), 5, 4):
        errors = [exact.error(poisson(cloud, neighbors=neighbors, degree=degree)) for cloud in clouds]
        assert exact.order(spacings, errors) >= order - 0.4, neighbors


@pytest.mark.parametrize("neighbors", [None, Sparse()], ids=repr)
def test_a_full_elliptic_problem_converges(neighbors):
    def k(x):
        return 2 + np.sin(x[:, 0] * x[:, 1])

    def source(x):
        slope, du = np.cos(x[:, 0] * x[:, 1])[:, None] * x[:, ::-1], exact.gradient(x)
        return -k(x) * exact.laplacian(x) - (slope * du).sum(axis=1) + 3 * du[:, 0] + x[:, 0] * du[:, 1] + exact.u(x)

    def outer_flux(x):  # with the true normal, not the mesh's
        normals = x / [1.44, 0.64]
        return exact.flux(x, normals / np.linalg.norm(normals, axis=1, keepdims=True))

    operator = -Diffusion(k) + 3 * Partial(1, 0) + (lambda x: x[:, 0]) * Partial(0, 1) + Identity()
    hole = Robin(2, 0.5, lambda x: 2 * exact.u(x) + 0.5 * exact.flux(x, ([0.3, 0.1] - x) / 0.3))
    conditions = {"outer": Neumann(outer_flux), "hole": hole}
    errors = [exact.error(solve(ring(h), operator, source, conditions, neighbors=neighbors)) for h in SPACINGS]
    assert exact.order(SPACINGS, errors) >= 3.2 and errors[-1] < 5e-8


def by_side(cloud):
    def along(axis, sign):
        return Neumann(lambda x: sign * exact.gradient(x)[:, axis])

    return {name: along("xyz".index(name[0]), 2 * int(name[1]) - 1) for name in cloud.groups}


@pytest.mark.parametrize(
    "conditions",
    [by_side, lambda cloud: FLUX, lambda cloud: Neumann(exact.flux(cloud.points, cloud.normals))],
    ids=["four groups", "normals", "array"],
)
def test_a_pure_neumann_problem_with_corners_converges_to_zero_mean(conditions):
    solutions = [poisson(cloud, conditions(cloud)) for cloud in (meshing.mesh(meshing.rectangle, h) for h in SPACINGS)]
    errors = [exact.error(u, centred=True) for u in solutions]
    assert exact.order(SPACINGS, errors) >= 3.2 and errors[-1] < 1.3e-8
    assert all(abs(u.values.mean()) < 1e-12 and u.residual < 1e-9 for u in solutions)


@pytest.mark.parametrize(("shape", "h", "bound"), [(meshing.cube, 0.1, 7e-5), (meshing.beam, 0.06, 1.5e-4)])
def test_flux_sides_meet_along_edges(shape, h, bound):
    cloud = meshing.mesh(shape, h)
    assert exact.error(poisson(cloud, by_side(cloud) | {"x0": FIXED})) < bound


def test_incompatible_neumann_data_warn():
    with pytest.warns(RbffdWarning, match="incompatible.*source less 1"):
        solve(ring(), -Laplacian(), 1, Neumann(0))


def test_separate_bodies_float_separately():
    cloud = rbffd.scatter(Ball([0, 0], 1, name="a") | Ball([2.1, 0], 1, name="b") | Ball([0, 3], 1, name="c"), 0.07)
    with pytest.warns(RbffdWarning, match="No Dirichlet value reaches 2 of"):
        u, x = poisson(cloud, {"c": FIXED, "boundary": FLUX}), cloud.points
    for centre, floats in ([0, 0], True), ([2.1, 0], True), ([0, 3], False):
        own = np.linalg.norm(x - centre, axis=1) < 1.01
        np.testing.assert_allclose(u.values[own], exact.u(x[own]) - floats * exact.u(x[own]).mean(), atol=1.5e-5)


@pytest.mark.parametrize("gap", [0.1, 0.04, 0.02, 0.005])
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_flux_conditions_hold_on_both_walls_of_a_narrow_gap(make, gap):
    cloud = make(Box([-1, -1], [1, 1], name="outer") - Box([0, -gap / 2], [2, gap / 2]), 0.04)
    assert exact.error(poisson(cloud, {"outer": FIXED, "boundary": FLUX})) < (
        1e-5 if (make, gap) == (rbffd.scatter, 0.005) else 9e-7
    )


def test_a_reentrant_corner_on_a_mesh():
    assert exact.error(poisson(meshing.mesh(meshing.ell, 0.05), {"notch": FLUX, "outer": FIXED})) < 2e-6


def sheet(x, below=False):
    """Harmonic, with no flux through the positive x axis, and a jump across it."""
    angle = np.where(below, 2 * np.pi, np.arctan2(x[:, 1], x[:, 0]) % (2 * np.pi))
    return np.hypot(x[:, 0], x[:, 1]) ** 4.5 * np.cos(4.5 * angle)


@pytest.mark.parametrize("neighbors", [None, Sparse(), rbffd.Nearest(40), Within(2)], ids=repr)
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_stencils_do_not_cross_a_slit(make, neighbors):
    cloud = make(Box([-1, -1], [1, 1], name="outer") - Box([0, -1e-6], [2, 1e-6]), 0.025)
    held = 1.6e-6 if isinstance(neighbors, rbffd.Nearest | Within) else 4e-7
    for slit, bound in (Dirichlet(sheet), held), (Neumann(0), 5e-6):
        u = solve(cloud, Laplacian(), 0, {"outer": Dirichlet(sheet), "boundary": slit}, neighbors=neighbors)
        assert abs(u.values - sheet(cloud.points)).max() < bound
    beside = np.array([[0.7, 0.001], [0.7, -0.001]])
    np.testing.assert_allclose(u(beside), sheet(beside), atol=4.5e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
def test_stencils_do_not_cross_a_slit_in_a_mesh(width, folder):
    with meshing.model("slit.msh", 2, 0.03) as occ:
        meshing.slit(occ, width)
    cloud = rbffd.read("slit.msh")
    assert abs(solve(cloud, Laplacian(), 0, Dirichlet(sheet)).values - sheet(cloud.points)).max() < (
        2.5e-6 if width == 1e-3 else 3e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_stencils_do_not_cross_a_slit_in_three_dimensions(make):
    cloud = make(Box([-1, -1, 0], [1, 1, 1]) - Box([0, -1e-5, -1], [2, 1e-5, 2]), 0.08)
    assert abs(solve(cloud, Laplacian(), 0, Dirichlet(sheet)).values - sheet(cloud.points)).max() < 7e-4


def test_stencils_do_not_cross_a_crack():
    with pytest.warns(RbffdWarning, match="crack"):
        cloud = rbffd.read(meshing.mesh_file(meshing.cracked, 0.03))
    x, triangles = cloud.points, record_of(cloud).cells[0].nodes
    lower = np.isin(np.arange(len(cloud)), triangles[x[triangles, 1].mean(axis=1) < 0])
    truth = sheet(np.where(abs(x) < 1e-12, 0, x), lower & (abs(x[:, 1]) < 1e-12) & (x[:, 0] > 0))
    for crack, bound in (Dirichlet(truth), 4e-7), (Neumann(0), 3e-6):
        u = solve(cloud, Laplacian(), 0, {"outer": Dirichlet(truth), "boundary": crack})
        assert abs(u.values - truth).max() < bound


def test_dirichlet_wins_at_a_shared_node_and_robin_may_be_dirichlet(plate):
    u = solve(plate, Laplacian(), 0, {"left": Robin(2, 0, 6), "right": Dirichlet(3), "boundary": Neumann(0)})
    np.testing.assert_allclose(u.values, 3, rtol=1e-9)


def test_a_group_inside_carries_a_value():
    line = rbffd.grid(Box([0], [1]), 0.05)
    cloud = rbffd.NodeCloud(line.points, line.boundary, {"middle": [10]}, line.normals)
    u = solve(cloud, -Laplacian(), 2, {"middle": Dirichlet(0.25), "boundary": Robin(1, 1, -1)})
    np.testing.assert_allclose(u.values, line.points[:, 0] * (1 - line.points[:, 0]), atol=1e-10)
    with pytest.raises(InputError, match="inside the domain"):
        solve(cloud, -Laplacian(), 2, {"middle": Neumann(0), "boundary": Dirichlet(0)})


def test_the_solvers_agree():
    direct, amg = (poisson(ring(0.03), {"outer": FLUX, "hole": FIXED}, solver=name) for name in ("direct", "amg"))
    assert (direct.solver, direct.iterations, amg.solver) == ("direct", 0, "amg") and 0 < amg.iterations < 30
    assert abs(direct.values - amg.values).max() < 1e-9 and max(direct.residual, amg.residual) < 1e-12


def test_auto_falls_back_and_a_forced_solver_raises(monkeypatch):
    monkeypatch.setitem(serial._SMALL, 2, 0)
    monkeypatch.setattr(
        multigrid.Multigrid, "__call__", lambda self, residual: residual * (np.arange(len(residual)) % 2)
    )
    u = poisson(ring())
    assert u.solver == "direct" and exact.error(u) < 3e-6
    with pytest.raises(SolverError, match="did not converge"):
        poisson(ring(), solver="amg")


def test_an_indefinite_helmholtz_problem_solves():
    u = solve(ring(0.03), Laplacian() + 150 * Identity(), lambda x: exact.laplacian(x) + 150 * exact.u(x), FIXED)
    assert exact.error(u) < 3e-7


@pytest.mark.parametrize(
    ("eigenvalue", "options"),
    [
        (2 * np.pi**2, {}),
        (2 * np.pi**2, {"degree": 2}),
        (1600 * (1 - np.cos(np.pi / 20)), {"neighbors": Within(1), "degree": 3}),
    ],
)
def test_a_singular_problem_is_an_error(eigenvalue, options):
    with pytest.raises(SolverError, match="singular"):
        solve(rbffd.grid(Box([0, 0], [1, 1]), 0.05), Laplacian() + eigenvalue * Identity(), 1, Dirichlet(0), **options)


def test_an_equation_that_is_not_elliptic_warns(plate):
    with pytest.warns(RbffdWarning, match="not elliptic"):
        solve(plate, Partial(2, 0) - 2.1 * Partial(0, 2), 1, Dirichlet(0))


def test_values_and_derivatives_anywhere():
    at = rbffd.scatter(rbffd.geometry.Ellipsoid([0, 0], [1.2, 0.8]) - Ball([0.3, 0.1], 0.3), 0.07).points
    errors = []
    for u in (poisson(ring(h)) for h in SPACINGS):
        errors.append(
            [abs(u(at) - exact.u(at)).max(), abs(u.derivative(Partial(0, 1), at) - exact.gradient(at)[:, 1]).max()]
        )
    assert (exact.order(SPACINGS, errors) >= [3.5, 3.2]).all() and (u(u.cloud.points) == pytest.approx(u.values))
    with pytest.warns(RbffdWarning, match="2 of the 3 points lie outside"):
        u([[0, 0.5], [0.3, 0.1], [1.3, 0]])


def test_the_system_serves_other_solvers_and_new_data(monkeypatch):
    system = rbffd.discretize(ring(), -Laplacian(), exact.source, {"outer": FLUX, "hole": FIXED})
    z, u = spsolve(system.matrix.tocsc(), system.rhs), system.solve()
    np.testing.assert_allclose(system.to_nodes(z), u.values, atol=1e-10)
    np.testing.assert_allclose(system.from_nodes(u.values), z, atol=1e-10)
    changed = system.solve(0, {"outer": Robin(1, 1, 5), "hole": Dirichlet(5)})
    monkeypatch.setattr(serial, "factorize", None)
    again = system.solve(0, {"outer": Neumann(0), "hole": Dirichlet(5)})
    np.testing.assert_allclose([changed.values, again.values], 5, rtol=1e-9)
    assert (system.solve().values == u.values).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conditions": {"hoel": FIXED}}, "Did you mean 'hole'.*walls"),
        ({"conditions": {"hole": FIXED}}, r"60 boundary nodes have no condition.*'left'"),
        ({"conditions": 0}, "must be Dirichlet"),
        ({"conditions": Robin(0, 0, 1)}, "a = b = 0"),
        ({"conditions": Dirichlet(lambda x: 1 / x[:, 0])}, r"inf at node \d+, \(0,"),
        ({"source": np.ones(5)}, "267 nodes"),
        ({"source": lambda x: x}, r"shape \(191, 2\)"),
        ({"operator": Laplacian() ** 2}, "order 4"),
        ({"solver": "amgg"}, "Did you mean 'amg'"),
        ({"cloud": np.eye(3)}, "detect_boundary"),
        ({"cloud": rbffd.NodeCloud(np.eye(3))}, "detect_boundary"),
        ({"cloud": rbffd.NodeCloud(np.eye(3), [0]), "conditions": Neumann(0)}, "needs normals"),
        ({"cloud": rbffd.NodeCloud(np.eye(3), [0, 1, 2])}, "nothing to solve"),
    ],
)
def test_a_bad_problem_names_its_fault(change, message, plate):
    with pytest.raises(InputError, match=message):
        solve(**{"cloud": plate, "operator": -Laplacian(), "source": 1, "conditions": FIXED} | change)


@pytest.mark.parametrize("call", ["solve", "discretize", "system.solve", "system.with_data"])
@pytest.mark.parametrize("place", ["source", "Dirichlet", "Exchange"])
def test_masked_data_are_refused(place, call, plate):
    gappy = np.ma.masked_equal(np.where(np.arange(len(plate)) % 2, 1.0, -999.0), -999.0)
    plain = Exchange(1, 0) if place == "Exchange" else Dirichlet(0)
    system = rbffd.discretize(plate, -Laplacian(), 0, plain)
    calls = {
        "solve": lambda *data: solve(plate, -Laplacian(), *data),
        "discretize": lambda *data: rbffd.discretize(plate, -Laplacian(), *data),
        "system.solve": system.solve,
        "system.with_data": system.with_data,
    }
    data = {
        "source": lambda: (gappy, plain),
        "Dirichlet": lambda: (0, Dirichlet(gappy)),
        "Exchange": lambda: (0, Exchange(1, gappy)),
    }
    with warnings.catch_warnings(action="ignore", category=RbffdWarning), pytest.raises(InputError, match="masked"):
        calls[call](*data[place]())


def test_overlapping_flux_groups_are_refused(plate):
    cloud = rbffd.NodeCloud(plate.points, plate.boundary, {"all": plate.boundary, **plate.groups}, plate.normals)
    with pytest.raises(InputError, match="overlap"):
        solve(cloud, Identity() - Laplacian(), 1, {"all": Neumann(0), "hole": Neumann(1)})


def test_without_petsc_the_error_says_how_to_install_it(plate, monkeypatch):
    import sys

    from rbffd import ranks

    monkeypatch.setitem(sys.modules, "petsc4py", None)
    ranks.libraries.cache_clear()
    with pytest.raises(InputError, match=r"rbffd\[mpi\]"):
        poisson(plate, solver="petsc")
