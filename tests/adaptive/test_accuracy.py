"""Solving to an accuracy."""

import pickle
from dataclasses import replace

import composites
import exact
import meshing
import nist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, InputError, Laplacian, Neumann, RbffdWarning
from rbffd.adaptive import limits
from rbffd.adaptive.subdivision import Subdivision
from rbffd.api.cloud import face_of, record_of
from rbffd.geometry import Ball, Box, Polygon
from rbffd.nodes.bisection import Edges
from rbffd.nodes.triangulation import Triangulation, shapes

SMOOTH = -Laplacian(), exact.source, Dirichlet(exact.u)


def squares(x):
    return (x**2).sum(axis=1)


def polygon(count):
    turns = 2 * np.pi * np.arange(count) / count
    return Polygon(np.column_stack([np.cos(turns), np.sin(turns)]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most", "bound"),
    [("peak, mild", 6000, 4e-6), ("front, slope 50", 14_000, 7e-6), ("corner, π + 0.01", 999, 3e-7)],
)
def test_few_nodes_reach_the_accuracy(name, most, bound):
    case = nist.CASES[name]
    u = rbffd.solve(*case[:4], accuracy=1e-5, degree=6)
    assert case.error(u) < bound and len(u.cloud) <= most


def test_the_degree_rises_unless_it_is_set(capsys):
    u = rbffd.solve(Ball([0, 0], 1), *SMOOTH, accuracy=1e-9, progress=True)
    assert exact.error(u) < 1e-9 * np.ptp(u.values) and "degree 8" in capsys.readouterr().err
    rbffd.solve(Ball([0, 0], 1), *SMOOTH, accuracy=1e-6, degree=4, progress=True)
    assert "degree 6" not in capsys.readouterr().err
    rbffd.solve(Box([0], [1]), *SMOOTH, accuracy=1e-6)
    assert capsys.readouterr() == ("", "")


def test_a_fin_and_a_hole_far_below_the_first_spacing_are_seen():
    sink = Polygon(
        [(0, 0), (1, 0), (1, 0.3), (0.51, 0.3), (0.51, 1), (0.5, 1), (0.5, 0.3), (0, 0.3)], ["base", *"a" * 7]
    )
    part = sink - Ball([0.2, 0.15], 0.002, "hole")
    cloud = rbffd.solve(part, -Laplacian(), 0, {"base": Flux(1), "boundary": Exchange(0.1, 0)}, accuracy=0.01).cloud
    assert cloud.integrate(1) == pytest.approx(0.307 - np.pi * 0.002**2, abs=1e-8)
    assert cloud.integrate(1, "hole") == pytest.approx(2 * np.pi * 0.002, rel=5e-4)


def test_a_polygon_of_many_sides_is_not_taken_for_its_circle():
    u = rbffd.solve(polygon(100), -Laplacian(), 4, Dirichlet(0), accuracy=1e-4)
    assert u([[0, 0]])[0] == pytest.approx(1 - 2 / 3 * (np.pi / 100) ** 2, abs=1.4e-5)  # the circle of the same area


def test_a_coarse_mesh_gets_nodes_on_its_circle_and_keeps_its_own():
    disk = meshing.mesh_of(lambda occ: occ.addDisk(0, 0, 0, 1, 1), 2, 0.4)
    u = rbffd.solve(disk, -Laplacian(), lambda x: 25 * squares(x) ** 1.5, Dirichlet(0), accuracy=1e-6)
    points = u.cloud.points
    assert abs(u.values - 1 + squares(points) ** 2.5).max() < 1.2e-7
    np.testing.assert_allclose(squares(points[u.cloud.boundary]), 1, atol=1e-12)
    np.testing.assert_array_equal(points[: len(disk)], disk.points)


@pytest.mark.parametrize("kind", ["mesh", "scatter", "bare"])
def test_regions_and_groups_are_kept(kind, folder):
    cloud, truth = composites.inclusion(kind.replace("bare", "scatter"), 0.2), composites.in_field(80)
    cloud = pickle.loads(pickle.dumps(cloud)) if kind == "bare" else cloud
    u = rbffd.solve(cloud, -Diffusion({"core": 80, "matrix": 1}), 0, Dirichlet(truth), accuracy=1e-4, degree=4)
    assert composites.error(u, truth) < 8e-5 and len(u.cloud) > len(cloud)
    u.write("u.vtu")
    again = rbffd.read("u.vtu")
    assert set(again.regions) == set(cloud.regions) and set(again.groups) == set(cloud.groups)
    assert again.integrate(1, "core") == pytest.approx(cloud.integrate(1, "core"), rel=1.6e-4)


def halved(cloud, times=1):
    mesh = Subdivision.of(record_of(cloud))
    for _ in range(times):
        mesh = mesh.refined(np.full(len(mesh.cloud.used), 0.5))
    return face_of(mesh.cloud)


def test_new_nodes_lie_on_a_cylinder_and_its_rims():
    points = (cloud := halved(meshing.mesh_of(lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 1, 1), 3, 0.4))).points
    gaps = np.abs([squares(points[:, :2]) - 1, points[:, 2], points[:, 2] - 1])[:, cloud.boundary]
    assert gaps.min(axis=0).max() < 3e-9 and cloud.integrate(1) == pytest.approx(np.pi, rel=1.4e-6)


def test_a_boundary_layer_bends_with_its_wall(root):
    cloud = rbffd.read(root / "data" / "parts" / "layer-1000.msh")
    finer = halved(cloud)
    assert record_of(finer).doubts.max() < 1e-9
    assert finer.integrate(1) == pytest.approx(cloud.integrate(1), rel=1.5e-7)
    for name in cloud.groups:
        assert finer.integrate(1, name) == pytest.approx(cloud.integrate(1, name), rel=1e-9)


def test_fields_are_carried_to_the_new_nodes(folder):
    cloud = meshing.mesh(meshing.ring, 0.3)
    cloud.write("in.vtu", cloud.points @ [1, 2])
    finer = halved(rbffd.read("in.vtu"), 2)
    np.testing.assert_allclose(finer.fields["u"], finer.points @ [1, 2], atol=1e-12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 3), st.integers(0, 10_000), st.floats(0.02, 0.9))
def test_bisected_simplices_fill_the_same_space_face_to_face(dim, seed, share):
    rng = np.random.default_rng(seed)
    simplices = Delaunay(points := rng.random((40, dim))).simplices
    edges = Edges(points, simplices)
    marked = edges.closed(rng.random(len(edges.ends)) < share)
    (pieces, rows), more = edges.bisect(simplices, marked), np.vstack([points, points[edges.ends[marked]].mean(axis=1)])
    np.testing.assert_allclose(np.bincount(rows, shapes(more[pieces]).volumes), shapes(points[simplices]).volumes)
    before, after = (Triangulation(more, own, np.ones(len(more), bool), None).facets for own in (simplices, pieces))
    cut = edges.bisect(before.nodes, marked)[0]
    assert set(map(frozenset, cut.tolist())) == set(map(frozenset, after.nodes.tolist()))


@pytest.mark.slow
def test_the_limit_of_nodes_gives_the_best_solution_and_a_warning(monkeypatch):
    monkeypatch.setitem(limits.MOST_NODES, 2, 2500)
    case = nist.peak()
    with pytest.warns(RbffdWarning, match=r"1e-09 was not reached: the error is estimated at .* limit of 2,500 nodes"):
        u = rbffd.solve(*case[:4], accuracy=1e-9, degree=4)
    assert len(u.cloud) <= 2500 and case.error(u) < 1.2e-4


def test_at_the_limit_of_nodes_a_higher_degree_closes_a_small_gap(monkeypatch):
    cloud = rbffd.scatter(Ball([0, 0], 1), 0.1)
    monkeypatch.setitem(limits.MOST_NODES, 2, len(cloud))
    monkeypatch.setattr("rbffd.api.accuracy.MOST_GROWTH", 1)
    plain = rbffd.solve(cloud, *SMOOTH)
    accuracy = 3.5 * plain.estimate().max() / np.ptp(plain.values)  # a first solution needs the factor 5
    u = rbffd.solve(cloud, *SMOOTH, accuracy=accuracy)
    assert len(u.cloud) == len(cloud) and exact.error(u) < exact.error(plain) / 70


def test_rounding_ends_the_search():
    with pytest.warns(RbffdWarning, match="Rounding allows no more"):
        assert exact.error(rbffd.solve(Box([0], [1]), *SMOOTH, accuracy=1e-17)) < 1e-11


def test_an_outline_that_the_mesh_does_not_tell_ends_the_search():
    def blob(occ):
        turns = 2 * np.pi * np.arange(9) / 9
        points = [
            occ.addPoint(r * np.cos(t), r * np.sin(t), 0)
            for t, r in zip(turns, 1 + 0.1 * np.cos(2 * turns), strict=True)
        ]
        occ.addPlaneSurface([occ.addCurveLoop([occ.addSpline([*points, points[0]])])])

    with pytest.warns(RbffdWarning, match="do not tell the curved boundary"):
        rbffd.solve(meshing.mesh_of(blob, 2, 0.3), -Laplacian(), 1, Dirichlet(0), accuracy=1e-8)


def test_a_constant_solution_needs_no_refining():
    for value in 0, 3:
        assert len(rbffd.solve(Ball([0, 0], 1), -Laplacian(), 0, Dirichlet(value), accuracy=1e-8).cloud) < 600


def test_bad_requests_are_named():
    cloud = rbffd.grid(Box([0, 0], [1, 1]), 0.25)
    ones = np.ones(len(cloud))
    for arguments, what in [
        ((-Laplacian(), ones, Dirichlet(0)), "The source"),
        ((-Diffusion(ones), 1, Dirichlet(0)), "A coefficient"),
        ((-Laplacian(), 1, Neumann(ones)), "The condition"),
    ]:
        with pytest.raises(InputError, match=f"{what} .*is an array.*cannot be refined"):
            rbffd.solve(cloud, *arguments, accuracy=1e-3)
    for accuracy in 0, 5, np.nan, "1e-3":
        with pytest.raises(InputError, match="accuracy"):
            rbffd.solve(cloud, *SMOOTH, accuracy=accuracy)
    with pytest.raises(InputError, match="Give an accuracy"):
        rbffd.solve(Ball([0, 0], 1), *SMOOTH)


def test_a_fillet_of_four_nodes_is_a_circle():
    cloud = meshing.mesh_of(lambda occ: occ.addRectangle(0, 0, 0, 2, 1, roundedRadius=0.2), 2, 0.15)
    assert halved(cloud, 2).integrate(1) == pytest.approx(2 - 0.04 * (4 - np.pi), abs=1e-7)
    u = rbffd.solve(cloud, *SMOOTH, accuracy=1e-6)
    assert exact.error(u) < 3.5e-8 * np.ptp(u.values)


def test_a_round_electrode_inside_stays_round():
    def disk(occ):
        occ.fragment([(2, occ.addDisk(0, 0, 0, 1, 1))], [(1, occ.addCircle(0, 0, 0, 0.4))])

    record = record_of(meshing.mesh_of(disk, 2, 0.15))
    cloud = face_of(replace(record, groups={"wire": np.flatnonzero(abs(squares(record.points) - 0.16) < 1e-9)}))
    u = rbffd.solve(cloud, -Laplacian(), 0, {"wire": Dirichlet(1), "boundary": Dirichlet(0)}, accuracy=5e-3)
    assert abs(u.values - np.log(squares(u.cloud.points).clip(0.16)) / np.log(0.16)).max() < 1.2e-3
    np.testing.assert_allclose(squares(u.cloud.points[u.cloud.groups["wire"]]), 0.16, rtol=1e-9)


def test_a_mesh_without_an_unknown_is_refined():
    strip = meshing.mesh_of(lambda occ: occ.addRectangle(0, 0, 0, 1, 0.05), 2, 0.1, RecombineAll=1)
    u = rbffd.solve(strip, -Laplacian(), 8, Dirichlet(0), accuracy=0.05)
    assert not strip.interior.size and u.values.max() == pytest.approx(0.05**2, rel=1e-4)


def test_a_hole_with_few_nodes_does_not_flatter_the_estimate():
    gap = Ball([0, 0], 1, "outer") - Ball([0, 0], 0.4, "hole")
    u = rbffd.solve(gap, -Laplacian(), 0, {"hole": Flux(-2.5), "outer": Dirichlet(0)}, accuracy=1e-4)
    assert abs(u.values - np.log(squares(u.cloud.points)) / 2).max() < 6e-5 * np.ptp(u.values)
