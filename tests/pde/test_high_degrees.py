"""High degrees, and lattices that are gently bent: the rows at the boundary, and multigrid."""

import exact
import meshing
import numpy as np
import pytest

import rbffd
from rbffd import Compact, Dirichlet, Laplacian, Neumann
from rbffd.geometry import Ball, Box, Ellipsoid

WAVE = np.array([7.0, 5.0])
RING = Ellipsoid([0, 0], [1.2, 0.8]) - Ball([0.3, 0.1], 0.3)


def waves(x):
    return np.sin(x @ WAVE + 0.3)


@pytest.mark.parametrize("neighbors", [None, Compact()])
@pytest.mark.parametrize("kind", ["mesh", "scatter", "grid"])
def test_each_two_degrees_pay_and_multigrid_keeps_up(kind, neighbors):
    cloud = meshing.mesh(meshing.ring, 0.045) if kind == "mesh" else getattr(rbffd, kind)(RING, 0.045)
    problem, errors = (cloud, -Laplacian(), lambda x: WAVE @ WAVE * waves(x), Dirichlet(waves)), []
    for degree in 6, 8, 10:
        u = rbffd.solve(*problem, neighbors=neighbors, degree=degree, solver="amg", tol=1e-12)
        errors.append(abs(u.values - waves(cloud.points)).max())
        assert u.iterations < 40
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]


@pytest.mark.parametrize("bend", [0.005, 0.04])
def test_a_bent_lattice_is_as_good_as_a_straight_one(bend):
    straight = rbffd.grid(Box([0] * 3, [1] * 3, ["flux", *["held"] * 5]), 1 / 14)
    x = straight.points
    moved = x + bend * np.sin(np.pi * np.roll(x, 1, axis=1)) * np.sin(np.pi * x)
    bent = rbffd.NodeCloud(moved, boundary=straight.boundary, groups=straight.groups, normals=straight.normals)
    conditions = {"flux": Neumann(exact.flux), "held": Dirichlet(exact.u)}
    before, after = (rbffd.solve(own, -Laplacian(), exact.source, conditions, solver="amg") for own in (straight, bent))
    assert exact.error(after) < 1.5 * exact.error(before)
    assert after.iterations < 2 * before.iterations


@pytest.mark.parametrize("rows", [61, 81, 101])
def test_bare_points_of_a_stretched_lattice_keep_their_order(rows):
    points = np.stack(np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1, rows)), axis=-1).reshape(-1, 2)
    cloud = rbffd.NodeCloud(points, np.flatnonzero((points % 1 == 0).any(axis=1)))
    errors = [exact.error(rbffd.solve(cloud, -Laplacian(), exact.source, Dirichlet(exact.u), degree=p)) for p in (4, 6)]
    assert errors[0] < 1.5e-6 and errors[1] < errors[0] / 40


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_a_hole_that_a_wide_set_spans_is_not_taken_for_grading(make):
    cloud = make(RING, 0.025)
    u = rbffd.solve(
        cloud, -Laplacian(), lambda x: WAVE @ WAVE * waves(x), Dirichlet(waves), neighbors=Compact(), degree=8
    )
    errors, to_hole = abs(u.values - waves(cloud.points)), np.linalg.norm(cloud.points - [0.3, 0.1], axis=1) - 0.3
    assert errors[to_hole < 0.1].max() < errors[to_hole > 0.1].max() < 1e-9
