"""Compact formulas: their size and order, the kinds of source that they take, and the rows that they stand beside."""

import json

import composites
import engineering
import exact
import meshing
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import eigs, spsolve
from scipy.special import jn_zeros

import rbffd
from rbffd import Compact, Diffusion, Dirichlet, Identity, Laplacian, Neumann
from rbffd.basis import polynomials
from rbffd.cli.main import commands
from rbffd.geometry import Ball, Box, Ellipsoid
from rbffd.stencils import compact

FIXED = Dirichlet(exact.u)
ELLIPSE = Ellipsoid([0, 0], [1.2, 0.8])


def poisson(cloud, source=exact.source, conditions=FIXED, neighbors=Compact(), **options):  # noqa: B008
    return rbffd.solve(cloud, -Laplacian(), source, conditions, neighbors=neighbors, **options)


@settings(max_examples=15)
@given(st.integers(2, 3), st.integers(2, 7), st.integers(0, 1000))
def test_a_formula_is_exact_for_each_monomial_of_its_degree(dim, degree, seed):
    powers = polynomials.exponents(dim, degree)
    x = np.vstack([np.zeros(dim), np.random.default_rng(seed).uniform(-1, 1, (3 * len(powers), dim))])
    sets, radii = np.arange(len(x))[None], np.ones(1)
    on_u = compact.solution_weights(x, sets, radii, degree)
    on_f = compact.source_weights(x, sets, radii, compact.source_targets(on_u.moments, dim, degree), degree - 1)

    def monomials(powers):
        return (x[:, None] ** powers.clip(0)).prod(axis=2)

    laplacians = sum(
        powers[:, a] * (powers[:, a] - 1) * monomials(powers - 2 * np.eye(dim, dtype=int)[a]) for a in range(dim)
    )
    np.testing.assert_allclose(on_u.weights @ monomials(powers), on_f.weights @ laplacians, atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "h", "degree", "most", "bound"),
    [(meshing.ring, 0.08, 8, 26, 1e-9), (meshing.ring, 0.06, 8, 26, 1e-9), (meshing.cavity, 0.12, 6, None, 3e-7)],
)
def test_it_has_the_error_of_the_default_set_with_far_fewer_nonzeros(shape, h, degree, most, bound):
    short, default = (poisson(meshing.mesh(shape, h), neighbors=own, degree=degree) for own in (Compact(), None))
    assert short.nonzeros <= (most or default.nonzeros / 2)
    assert exact.error(short) < min(bound, 2 * exact.error(default))


def test_on_a_grid_it_is_the_nine_point_formula_of_sixth_order():
    spacings = 0.12, 0.08, 0.06, 0.04
    solutions = [poisson(rbffd.grid(ELLIPSE, h), degree=7) for h in spacings]
    assert exact.order(spacings, [exact.error(u) for u in solutions]) > 5.5
    system = rbffd.discretize(
        solutions[-1].cloud, -Laplacian(), 1, FIXED, neighbors=Compact(), degree=7, diagonal_mass=False
    )
    rows, middle = system.matrix, system.from_nodes(lambda x: np.linalg.norm(x, axis=1)).argmin()
    assert np.median(np.diff(rows.indptr)) == 9
    np.testing.assert_allclose(np.sort(rows[[middle]].data) * 6 * 0.04**2, [-4] * 4 + [-1] * 4 + [20], rtol=1e-9)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize("on_boundary", [exact.source, exact.u, lambda x: 0, lambda x: np.nan])
def test_nodal_values_of_the_source_may_be_anything_at_dirichlet_nodes(make, on_boundary):
    cloud = make(ELLIPSE, 0.06)
    source = exact.source(cloud.points)
    source[cloud.boundary] = on_boundary(cloud.points[cloud.boundary])
    assert exact.error(poisson(cloud, source, degree=6)) < 1.5e-8


def test_a_function_need_not_be_defined_outside_or_on_the_boundary():
    def source(x):
        if (np.linalg.norm(x, axis=1) > 1 - 1e-9).any():
            raise ValueError("outside")
        return exact.source(x)

    assert exact.error(poisson(rbffd.scatter(Ball([0, 0], 1), 0.06), source, degree=6)) < 1e-9


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_a_constant_tensor_gets_compact_rows(make, dim):
    tensor = np.array([[2, 0.6, 0.1], [0.6, 1, -0.2], [0.1, -0.2, 1.5]])[:dim, :dim]
    wave, cloud = exact.WAVE[:dim], make(Box([0] * dim, [1] * dim), 0.08)
    problem = (
        -Diffusion(tensor),
        lambda x: wave @ tensor @ wave * np.sin(x @ wave),
        Dirichlet(lambda x: np.sin(x @ wave)),
    )
    u = rbffd.solve(cloud, *problem, neighbors=Compact(), degree=6)
    assert abs(u.values - np.sin(cloud.points @ wave)).max() < {1: 7e-9, 2: 5e-8, 3: 8e-8}[dim]
    assert u.nonzeros < polynomials.count(dim, 6)


@pytest.mark.parametrize("kind", composites.KINDS)
def test_each_region_gets_compact_rows(kind):
    cloud, potential = composites.inclusion(kind, 0.04), composites.in_field(80)
    problem = cloud, -Diffusion({"core": 80, "matrix": 1}), 0, Dirichlet(potential)
    short, default = rbffd.solve(*problem, neighbors=Compact()), rbffd.solve(*problem)
    assert abs(short.values - potential(cloud.points)).max() < 2 * abs(default.values - potential(cloud.points)).max()
    assert short.nonzeros < 0.75 * default.nonzeros


@pytest.mark.parametrize("operator", [-Diffusion(lambda x: 2 + x[:, 0]), Identity() - Laplacian()])
def test_other_operators_take_the_default_set(plate, operator):
    short, default = (rbffd.solve(plate, operator, 1, Dirichlet(0), neighbors=own) for own in (Compact(), None))
    assert np.array_equal(short.values, default.values)


def test_it_keeps_its_order_beside_a_flux_boundary():
    spacings, conditions = (0.08, 0.056, 0.04), {"hole": FIXED, "outer": Neumann(exact.flux)}
    errors = [exact.error(poisson(meshing.mesh(meshing.ring, h), conditions=conditions, degree=6)) for h in spacings]
    assert exact.order(spacings, errors) > 5


@pytest.mark.parametrize("name", ["bend", "notch", "electrode", "torsion", "heater", "small-hole", "wire", "layer-10"])
def test_it_is_as_safe_on_parts_as_the_default_set(name):
    assert engineering.error(name, neighbors=Compact()) < 1.5 * engineering.default_error(name)


@pytest.mark.parametrize("cells", [2, 3, 5])
def test_a_thin_strip_with_a_unit_source(cells):
    u = poisson(rbffd.scatter(Box([0, 0], [3, 0.2]), 0.2 / cells), 1, Dirichlet(0))
    (x, y), n = u.cloud.points.T, np.pi * np.arange(1, 100, 2)[:, None]
    ends = np.exp(-5 * n * x) + np.exp(-5 * n * (3 - x))
    series = y * (0.2 - y) / 2 - (0.16 / n**3 * np.sin(5 * n * y) * ends).sum(axis=0)
    assert abs(u.values - series).max() < 0.03 / cells**2 * series.max()


def test_the_system_has_the_solution_new_data_and_the_eigenvalues():
    cloud = rbffd.scatter(Ball([0, 0], 1), 0.07)
    system = rbffd.discretize(cloud, -Laplacian(), 1, Dirichlet(0), neighbors=Compact(), degree=6)
    other = system.with_data(exact.source, FIXED)
    assert abs(other.to_nodes(spsolve(other.matrix, other.rhs)) - exact.u(cloud.points)).max() < 5e-9
    assert exact.error(system.solve(exact.source, FIXED)) < 5e-9
    lowest = np.sort(eigs(system.matrix, 3, system.mass, sigma=0, v0=np.ones(len(system.rhs)))[0].real)
    np.testing.assert_allclose(lowest, np.array([*jn_zeros(0, 1), *jn_zeros(1, 1), *jn_zeros(1, 1)]) ** 2, rtol=1e-6)


@pytest.mark.parametrize("degree", [4, 6])
def test_the_estimate_and_the_fluxes_hold(degree):
    u = poisson(meshing.mesh(meshing.ring, 0.06), degree=degree)
    assert 0.5 < u.estimate().max() / exact.error(u) < 3
    assert u.flux("hole") == pytest.approx(u.cloud.integrate(exact.flux, "hole"), abs=2.5e-6)


def test_assemble_says_why_it_has_no_compact_matrix(plate):
    with pytest.raises(rbffd.InputError, match="discretize"):
        rbffd.assemble(plate, Laplacian(), neighbors=Compact())


def test_compare_and_problem_files_know_it(root, folder):
    cloud = meshing.mesh(meshing.ring, 0.08)
    rows = {row.scheme: row for row in rbffd.compare(cloud, exact=exact.u, source=exact.source, operator=-Laplacian())}
    (row,) = (row for name, row in rows.items() if "Compact" in name)
    assert row.nonzeros < 22 and row.error == min(own.error for own in rows.values())
    text = 'geometry.spacing = 0.1\n[[geometry.parts]]\nshape = "ball"\ncenter = [0, 0]\nradius = 1\n'
    text += '[conditions]\nboundary.dirichlet = 0\n[equation]\nsource = 4\n[scheme]\nneighbors = "compact"\n'
    (folder / "p.toml").write_text(text)
    report = json.loads(CliRunner().invoke(commands, ["solve", "p.toml", "--json"], catch_exceptions=False).stdout)
    assert report["nonzeros"] < 16


@pytest.mark.parametrize("degree", [6, 8, 10])
@pytest.mark.parametrize("kind", ["mesh", "scatter", "grid"])
def test_no_mode_of_a_time_loop_grows(kind, degree):
    square = rbffd.geometry.Box([0, 0], [1, 1])
    cloud = meshing.mesh(meshing.ring, 0.09) if kind == "mesh" else getattr(rbffd, kind)(square, 0.06)
    system = rbffd.discretize(cloud, -Laplacian(), 0, Dirichlet(0), neighbors=Compact(), degree=degree)
    timed = system.mass.diagonal() > 0
    inverse = np.linalg.inv(system.matrix.toarray())[timed][:, timed]
    assert np.linalg.eigvals(inverse).real.min() > 0


@pytest.mark.parametrize("ratio", [5, 1000])
def test_anisotropy_costs_no_accuracy(ratio):
    def wave(x):
        return np.sin(3 * x[:, 0] + 1) * np.cos(4 * x[:, 1])

    operator = -rbffd.Diffusion([[1, 0], [0, ratio]])
    problem = meshing.mesh(meshing.ring, 0.06), operator, lambda x: (9 + 16 * ratio) * wave(x), Dirichlet(wave)
    default, compact = (rbffd.solve(*problem, neighbors=own) for own in (None, Compact()))
    truth = wave(default.cloud.points)
    assert abs(compact.values - truth).max() < 2 * abs(default.values - truth).max()
