"""The estimate of the error, against true errors."""

import pickle

import engineering
import exact
import meshing
import nist
import numpy as np
import pytest

import rbffd
from rbffd import Dirichlet, InputError, Laplacian, Neumann, RbffdWarning, Robin
from rbffd.geometry import Ball, Box, Polygon


def shell(dim):
    return Ball([0] * dim, 1, "outer") - Ball([0.2] * dim, 0.35, "hole")


CLOUDS = {
    "mesh": lambda: meshing.mesh(meshing.ring, 0.06),
    "graded": lambda: meshing.mesh(meshing.graded, 0.07),
    "grid": lambda: rbffd.grid(shell(2), 0.04),
    "scatter": lambda: rbffd.scatter(shell(2), 0.04),
}


@pytest.mark.parametrize("kind", CLOUDS)
@pytest.mark.parametrize("outer", [Dirichlet(exact.u), Neumann(exact.flux)])
def test_a_resolved_solution_has_its_error_within_a_factor_two(kind, outer):
    u = rbffd.solve(CLOUDS[kind](), -Laplacian(), exact.source, {"hole": Dirichlet(exact.u), "outer": outer})
    assert 0.5 < u.estimate().max() / exact.error(u) < 2


def test_a_hole_in_a_solid_is_no_corner():
    u = rbffd.solve(rbffd.scatter(shell(3), 0.09), -Laplacian(), exact.source, Dirichlet(exact.u))
    assert 0.5 < u.estimate().max() / exact.error(u) < 2


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("torsion", 3),
        ("heater", 5),
        ("wire", 10),
        ("layer-10", 2),
        ("progression", 11),
        ("bracket-3d", 2),
        ("tube-3d", 2),
    ],
)
def test_a_part_is_not_flattered_and_its_heat_balances(name, most):
    part = engineering.problem(name)
    u = rbffd.solve(part.cloud, part.operator, part.source, part.conditions)
    assert 0.2 < u.estimate().max() / abs(u.values - engineering.truth(name)).max() < most
    heat = [*map(u.flux, part.conditions), part.cloud.integrate(part.source)]
    assert abs(sum(heat)) < 1e-9 * max(map(abs, heat))


@pytest.mark.parametrize("case", [nist.inner_line(1.5, 0.6), nist.boundary_line(), nist.peak(1000, (0.52, 0.47))])
@pytest.mark.slow
def test_data_that_the_nodes_do_not_resolve_are_seen(case):
    u = rbffd.solve(rbffd.scatter(case.domain, 0.04 * case.domain.upper[0]), *case[1:4])
    assert 0.3 < u.estimate().max() / np.ptp(u.values) / case.error(u) < 6


def test_a_coarse_outline_is_seen():
    def disk(occ):
        occ.addDisk(0, 0, 0, 1, 1)
        meshing.gmsh.model.mesh.setSizeCallback(lambda dim, *_: 0.5 if dim == 1 else 0.1)

    cloud = meshing.mesh_of(disk, 2, 0.5, MeshSizeMin=0, MeshSizeExtendFromBoundary=0)
    u = rbffd.solve(cloud, -Laplacian(), 4, Robin(1, 1, 0))
    assert 0.5 < u.estimate().max() / abs(u.values - 3 + (cloud.points**2).sum(axis=1)).max() < 3


def test_the_blunt_corners_of_a_polygon_keep_the_order():
    turns = np.pi * np.arange(6) / 3
    hexagon = Polygon(np.column_stack([np.cos(turns), np.sin(turns)]))
    u = rbffd.solve(rbffd.scatter(hexagon, 0.05), -Laplacian(), 2, Dirichlet(0))
    assert 2 * u.cloud.integrate(u) == pytest.approx(1.035459, abs=8e-6)  # the torsion constant of the tables


def test_an_estimate_that_cannot_be_trusted_says_so():
    case = nist.intersecting_interfaces()
    with pytest.warns(RbffdWarning, match=r"too small round \(0, 0\)"):
        rbffd.solve(rbffd.grid(case.domain, 0.1), *case[1:4]).estimate()


def test_an_older_solution_still_knows_its_problem_unless_that_has_changed():
    cloud, scale = rbffd.scatter(Box([0, 0], [1, 1]), 0.08), [1.0]
    first, second, third = (rbffd.solve(cloud, -Laplacian(), lambda x: scale[0] + x[:, 0], Dirichlet(0)) for _ in "123")
    np.testing.assert_allclose(first.estimate(), third.estimate(), atol=1e-12)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).estimate(), first.estimate())
    scale[0] = 2.0
    with pytest.raises(InputError, match="other values than when it was solved"):
        second.estimate()
    with pytest.raises(InputError, match="before you pickle"):
        pickle.loads(pickle.dumps(second)).flux("boundary")


def heated_square(points):
    """-Δu = 1 on the unit square with u = 0 round it, as a series."""
    x, y = np.sort(np.minimum(points, 1 - points), axis=1).T
    n = np.pi * np.arange(1, 3000, 2)[:, None]
    terms = 4 / n**3 * np.sin(n * x) * (np.exp(-n * y) + np.exp(-n * (1 - y))) / (1 + np.exp(-n))
    return x * (1 - x) / 2 - terms.sum(axis=0)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize("options", [{}, {"degree": 6}, {"degree": 8}, {"neighbors": rbffd.Compact()}], ids=str)
def test_the_estimate_sees_held_corners_beside_a_source(make, options):
    u = rbffd.solve(make(Box([0, 0], [1, 1]), 0.1), -Laplacian(), 1, Dirichlet(0), **options)
    assert 0.5 < u.estimate().max() / abs(u.values - heated_square(u.cloud.points)).max() < 3


def test_the_estimate_sees_the_blunt_end_of_a_narrow_slit():
    slit = Box([0, 0], [1, 1]) - Box([0.497, 0.4], [0.503, 2])
    graded = rbffd.scatter(slit, lambda x: np.minimum(0.001 + 0.2 * np.linalg.norm(x - [0.5, 0.4], axis=1), 0.03))
    coarse, fine = (rbffd.solve(own, -Laplacian(), 1, Dirichlet(0)) for own in (rbffd.scatter(slit, 0.03), graded))
    assert 0.4 < coarse.estimate().max() / abs(coarse.values - fine(coarse.cloud.points)).max() < 3
