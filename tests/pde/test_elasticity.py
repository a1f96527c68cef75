"""Linear elasticity."""

import pickle

import elastic
import meshing
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbffd
from rbffd import (
    Depends,
    Dirichlet,
    Elasticity,
    InputError,
    Laplacian,
    Partial,
    Periodic,
    Pressure,
    Slip,
    Traction,
    solve,
)
from rbffd.geometry import Ball, Box, Ellipsoid

SQUARE = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
FREE = {"boundary": Traction(0)}


@pytest.mark.parametrize("poisson", [0.3, 0.4999])
def test_kirschs_plate(poisson):
    cloud = rbffd.scatter(Box([0, 0], [4, 4], ["left", "far", "bottom", "far"]) - Ball([0, 0], 1), 0.073)
    truth, stress = elastic.kirsch(poisson)
    pull = Traction(lambda x, n: (stress(x) @ n[..., None])[..., 0])
    u = solve(cloud, -Elasticity(1, poisson), 0, FREE | {"left": Slip(), "bottom": Dirichlet([None, 0]), "far": pull})
    assert len(cloud) < 2700 and abs(u.values - truth(cloud.points)).max() < 2e-5 * abs(u.values).max()
    assert u.stress([[0, 1]])[0, 0, 0] == pytest.approx(3, rel=3e-4)
    assert abs(u.stress()[:, :2, :2] - stress(cloud.points)).max() < 3e-3
    assert u.flux("left") == pytest.approx([-3.8671875, 0], abs=1e-6)


@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_lames_cylinder_and_sphere_have_order_4(dim, poisson):
    """The cylinder is free to move, and the sphere, which lies round an axis, is free along that."""
    ring, errors = Ball([0, 0], 2) - Ball([0, 0], 1, "inside"), []
    for spacing in 0.14, 0.07:
        cloud = rbffd.scatter(ring if dim == 2 else ring & Box([0, -9], [9, 9]), spacing)
        r, coordinates = np.linalg.norm(cloud.points, axis=1), "cartesian" if dim == 2 else "axisymmetric"
        u = solve(cloud, -Elasticity(1, poisson), 0, FREE | {"inside": Pressure(1)}, coordinates=coordinates)
        strain = (
            (1 + poisson) * (1 - 2 * poisson + 4 / r**2) / 3
            if dim == 2
            else (1 - 2 * poisson + 4 * (1 + poisson) / r**3) / 7
        )
        pressure = -2 * (1 + poisson) / 9 if dim == 2 else -1 / 7
        errors.append([abs(u.values - strain[:, None] * cloud.points).max(), abs(u.pressure - pressure).max()])
    assert (np.divide(*errors) > [11, 3]).all() and (np.array(errors[1]) < [2e-4, 5e-3]).all()


@pytest.mark.slow
def test_a_sphere_in_3d_between_planes_of_symmetry():
    cloud = rbffd.scatter(
        (Ball([0, 0, 0], 2) - Ball([0, 0, 0], 1, "inside")) & Box([0, 0, 0], [9, 9, 9], "planes"), 0.16
    )
    u = solve(cloud, -Elasticity(1, 0.3), 0, FREE | {"inside": Pressure(1), "planes": Slip()}, solver="amg")
    truth = cloud.points * (0.4 + 5.2 / np.linalg.norm(cloud.points, axis=1)[:, None] ** 3) / 7
    assert abs(u.values - truth).max() < 1e-2 and u.flux("inside") == pytest.approx([np.pi / 4] * 3, rel=1e-6)


def test_a_curved_wall_may_slip():
    cloud = rbffd.scatter(Ball([0, 0], 2, "wall") - Ball([0, 0], 1, "inside"), 0.1)
    turn = cloud.points[:, ::-1] * [-0.1, 0.1]
    u = solve(cloud, -Elasticity(1, 0.3), 0, {"inside": Dirichlet(0.75 * cloud.points + turn), "wall": Slip()})
    assert abs(u.values - turn - cloud.points * (1 / (cloud.points**2).sum(axis=1)[:, None] - 0.25)).max() < 2e-4


@pytest.mark.parametrize("poisson", [0.3, 0.5])
def test_a_heated_bimetal_strip_has_timoshenkos_curvature(poisson):
    cloud = rbffd.scatter(
        Box([0, 0], [10, 1], ["middle", None, None, None]).with_region("brass", Box([-1, -1], [11, 0.5])), 0.125
    )
    heat = solve(cloud, -Laplacian(), 0, Dirichlet(2e-3))
    material = Elasticity({"brass": 1, "rest": 2}, poisson, plane="stress", expansion={"brass": heat, "rest": 1e-3})
    u = solve(cloud, -material, 0, FREE | {"middle": Slip()})
    slopes = u.derivative(Partial(1, 0), [[1, 0.3], [3, 0.3]])[:, 1]
    assert (slopes[1] - slopes[0]) / 2 == pytest.approx(24e-3 / (12 + 2.5 * 1.8), rel=1e-5)
    below, above = u.stress([[2, 0.5 - 1e-6], [2, 0.5 + 1e-6]])[:, 0, 0]
    assert above / 2 - below == pytest.approx(1e-3, rel=1e-4)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.sampled_from([2, 3]), st.sampled_from([-0.5, 0.0, 0.3, 0.49, 0.5]), st.sampled_from([1e-6, 1.0]))
@pytest.mark.slow
def test_a_column_under_its_weight_and_heat_is_exact_in_any_units(dim, poisson, size):
    cloud = rbffd.scatter(
        Box([0] * dim, [size] * dim, [*["walls"] * (2 * dim - 2), "floor", "top"]), size / (11 - 2.4 * dim)
    )
    material = -Elasticity(2e11, np.full(len(cloud), poisson), expansion=lambda x: 1e-9 * size + 0 * x[:, 0])
    u = solve(cloud, material, [*[0] * (dim - 1), -8e4], {"walls": Slip(), "floor": Slip(), "top": Traction(0)})
    assert u.stress()[:, dim - 1, dim - 1] == pytest.approx(8e4 * (cloud.points[:, -1] - size), abs=1e-2 * size)
    assert u.flux("floor")[-1] == pytest.approx(8e4 * size**dim)


def test_nafems_le1():
    membrane = (Ellipsoid([0, 0], [3.25, 2.75], "outer") - Ellipsoid([0, 0], [2, 1])) & Box([0, 0], [9, 9], "cuts")
    u = solve(
        rbffd.scatter(membrane, 0.042),
        -Elasticity(210e3, 0.3, plane="stress"),
        0,
        FREE | {"cuts": Slip(), "outer": Pressure(-10)},
    )
    assert len(u.cloud) < 3100 and u.stress([[2, 0]])[0, 1, 1] == pytest.approx(92.7, rel=1e-3)
    assert u.flux("cuts") == pytest.approx([-27.5, -32.5], rel=1e-5) and not u.stress()[:, 2].any()


@pytest.mark.parametrize("poisson", [0.3, 0.4999])
@pytest.mark.parametrize("name", ["cook", "cantilever", "ell", "dam"])
def test_parts_are_more_accurate_than_with_quadratic_elements(name, poisson):
    ours, theirs = elastic.errors(name, poisson, finer=2)
    assert ours < 0.1 * theirs


def test_periodic_layers_in_shear():
    cloud = rbffd.scatter(SQUARE.with_region("soft", Box([-1, 0.4], [2, 2])), 0.1)
    conditions = {"left": Periodic("right"), "bottom": Dirichlet(0), "top": Traction([1, 0])}
    u, y = (
        solve(cloud, -Elasticity({"soft": 3, "rest": 2.6}, {"soft": 0.5, "rest": 0.3}), 0, conditions),
        cloud.points[:, 1],
    )
    assert u.values == pytest.approx(np.column_stack([y, 0 * y]), abs=1e-7) and u.flux("bottom") == pytest.approx(
        [-1, 0], abs=1e-7
    )


@pytest.mark.slow
def test_the_estimate_and_an_accuracy():
    shape, _, traction = elastic.PARTS["ell"]
    u, fine = (
        elastic.loaded(rbffd.scatter(shape, 0.15), traction, 0.3),
        elastic.loaded(rbffd.scatter(shape, 0.04), traction, 0.3),
    )
    ratio = u.estimate().max() / np.linalg.norm(u.values - fine(u.cloud.points), axis=1).max()
    truth = elastic.kirsch(0.3)[0]
    v = solve(
        Ball([0, 0], 3) - Ball([0, 0], 1, "hole"),
        -Elasticity(1, 0.3),
        0,
        {"hole": Traction(0), "boundary": Dirichlet(truth)},
        accuracy=1e-4,
    )
    assert 0.3 < ratio < 3 and abs(v.values - truth(v.cloud.points)).max() < 1e-4 * abs(v.values).max()


@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_body_has_its_rigid_modes_and_no_negative_eigenvalue(dim, poisson):
    cloud, rigid = rbffd.scatter(Ball([0] * dim, 1), 0.12 * dim - 0.1), 3 * dim - 3
    modes = rbffd.eigenmodes(cloud, -Elasticity(2 + 2 * poisson, poisson), Traction(0), count=15, capacity=2)
    twisting = (5.135622 if dim == 2 else 2.501133) ** 2 / 2  # the roots of J2, and of Lamb's equation
    assert abs(modes.eigenvalues[:rigid]).max() < 1e-3 and modes.eigenvalues[rigid] > 2
    assert abs(modes.eigenvalues / twisting - 1).min() < 3e-3
    assert cloud.integrate(2 * (modes.values[-1] ** 2).sum(axis=1)) == pytest.approx(1, rel=0.03)


def test_files_pictures_and_pickles(tmp_path):
    cloud = rbffd.scatter(SQUARE, 0.2)
    u = solve(cloud, -Elasticity(1, 0.25), 0, FREE | {"left": Slip(), "right": Traction([2, 0])})
    for name in "u.vtu", "u.msh":
        u.write(tmp_path / name)
        fields = rbffd.read(tmp_path / name).fields
        assert fields["u"][:, :2] == pytest.approx(u.values) and fields["von_mises"] == pytest.approx(np.sqrt(3.25))
        assert fields["stress"][0] == pytest.approx([2, 0, 0, 0, 0, 0, 0, 0, 0.5], abs=1e-8)
    assert u.plot(tmp_path / "u.png").get_title().startswith("displacements times")
    assert pickle.loads(pickle.dumps(u)).von_mises([[0.3, 0.3]]) == pytest.approx(np.sqrt(3.25))
    modes = rbffd.eigenmodes(cloud, -Elasticity(1, 0.25), FREE | {"left": Dirichlet(0)}, count=2)
    modes.write(tmp_path / "modes.vtu")
    assert len(modes.plot(tmp_path / "modes.png").axes) == 3 and rbffd.read(tmp_path / "modes.vtu").fields[
        "mode_1"
    ].shape == (len(cloud), 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"conditions": FREE | {"left": Slip(), "right": Traction([0, 1])}}, r"free to move along \(0, 1\)"),
        (lambda: {"conditions": FREE | {"left": Traction([0, 1]), "right": Traction([0, -1])}}, "free to turn about"),
        (lambda: {"conditions": rbffd.Flux(0)}, "must be Dirichlet, Traction"),
        (lambda: {"conditions": Dirichlet([0, 0, 0])}, "Give 2 components"),
        (lambda: {"conditions": Traction(lambda x: x[:, 0])}, "column_stack"),
        (lambda: {"conditions": Traction(0) + Pressure(1)}, "does not add"),
        (lambda: {"conditions": Slip}, "Call it"),
        (lambda: {"operator": -Elasticity(1, 0.5, expansion=0.1)}, "its expansion"),
        (lambda: {"operator": -Elasticity(lambda x, y: x, 0.3)}, "young"),
        (lambda: {"conditions": Traction([None, 1])}, "Only Dirichlet"),
        (lambda: {"conditions": {"left": Dirichlet(0)}}, "no condition"),
        (lambda: {"operator": -Elasticity(Depends(lambda u: u), 0.3)}, "linear and steady"),
        (lambda: {"operator": -Elasticity(1, 0.6)}, "at most 0.5"),
        (lambda: {"operator": -Elasticity(lambda x: x[:, 0] - 0.5, 0.3)}, "young is -0.5 at"),
        (lambda: {"operator": rbffd.Identity() - Elasticity(1, 0.3)}, "add"),
        (lambda: {"operator": -Laplacian(), "conditions": Slip()}, "needs Elasticity or Stokes"),
        (lambda: {"source": rbffd.PointSource([0.5, 0.5], 1)}, "no PointSource"),
        (lambda: {"source": np.zeros((36, 2)), "accuracy": 1e-3}, "cannot be refined"),
    ],
)
def test_bad_input_is_named(changes, message):
    problem = {
        "cloud": rbffd.grid(SQUARE, 0.2),
        "operator": -Elasticity(1, 0.3),
        "source": 0,
        "conditions": Dirichlet(0),
    }
    with pytest.raises(InputError, match=message):
        solve(**problem | changes())


def test_other_calls_refuse_it_by_name():
    cloud = rbffd.grid(SQUARE, 0.2)
    for call in rbffd.discretize, lambda *problem: rbffd.evolve(*problem, 0, [1]):
        with pytest.raises(InputError, match="only solve and eigenmodes"):
            call(cloud, -Elasticity(1, 0.3), 0, Dirichlet(0))


@pytest.mark.slow
def test_nafems_le10(tmp_path):
    """The plate's outer face is held in its plane, and only its middle line is held up."""
    with meshing.model(tmp_path / "plate.msh", 3, 0.13, MeshSizeMin=0, MeshSizeFromCurvature=40):
        occ = meshing.gmsh.model.occ
        ring = occ.cut([(2, occ.addDisk(0, 0, 0, 3.25, 2.75))], [(2, occ.addDisk(0, 0, 0, 2, 1))])[0]
        quarter = occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 4, 4))])[0]
        occ.extrude(quarter, 0, 0, 0.3), occ.extrude(quarter, 0, 0, -0.3)
        occ.removeAllDuplicates()
        occ.synchronize()
        meshing.gmsh.model.mesh.generate(3)
    cloud = rbffd.read(tmp_path / "plate.msh")
    x, y, z = cloud.points.T
    outer = abs(np.hypot(x / 3.25, y / 2.75) - 1) < 1e-6
    groups = {"top": z > 0.3 - 1e-9, "x": x < 1e-9, "y": y < 1e-9, "outer": outer, "line": outer & (abs(z) < 1e-9)}
    for name, members in groups.items():
        cloud = cloud.with_group(name, np.flatnonzero(members))
    held = {"x": Slip(), "y": Slip(), "outer": Dirichlet([0, 0, None]), "line": Dirichlet([None, None, 0])}
    u = solve(cloud, -Elasticity(210e3, 0.3), 0, FREE | held | {"top": Pressure(1)})
    assert u.stress([[2, 0, 0.3]])[0] == pytest.approx(np.diag([0, -5.38, -1]), abs=0.08)
    assert u.flux("line") == pytest.approx([0, 0, np.pi / 4 * (3.25 * 2.75 - 2)], abs=2e-5) and u.iterations < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "poisson"), [("bracket", 0.3), ("bracket", 0.4999), ("plate", 0.3), ("plate", 0.4999)]
)
def test_solid_parts_are_more_accurate_than_with_quadratic_elements(name, poisson):
    ours, theirs = elastic.errors(name, poisson, finer=1.6)
    assert ours < (0.4 if poisson == 0.3 else 0.15) * theirs


def test_a_beam_has_the_frequencies_that_ngsolve_finds():
    """Those are of order 6 with eight levels of grading towards the corners."""
    beam = rbffd.scatter(elastic.PARTS["cantilever"][0], 0.25)
    modes = rbffd.eigenmodes(beam, -Elasticity(1, 0.3, plane="stress"), FREE | {"held": Dirichlet(0)}, count=4)
    assert np.sqrt(modes.eigenvalues) == pytest.approx([0.01008164, 0.06047911, 0.15725793, 0.15930195], rel=1e-4)


@pytest.mark.parametrize("generate", [rbffd.scatter, rbffd.grid])
def test_a_corner_between_curved_edges_has_its_cell_and_its_tractions(generate):
    cloud = generate(Box([0, 0, 0], [1.6, 1.6, 1.6], "walls") - Ball([0, 0, 0], 1, "cavity"), 0.3)
    u = solve(cloud, -Elasticity(1, 0.3), 0, {"walls": Slip(), "cavity": Pressure(1)})
    normals = cloud.points[cloud.groups["cavity"]]
    assert (u.stress(normals) @ normals[..., None])[..., 0] == pytest.approx(-normals, abs=1e-6)
    assert u.flux("walls") == pytest.approx(-u.flux("cavity"), abs=1e-12)


def test_a_very_slender_beam_bends_as_timoshenkos_does():
    beam = rbffd.grid(Box([0, 0], [300, 1], ["held", "loaded", None, None]), 0.5)
    with pytest.warns(rbffd.RbffdWarning, match="so slender"):
        u = solve(beam, -Elasticity(1, 0), 0, FREE | {"held": Dirichlet(0), "loaded": Traction([0, 1])})
    assert u([[300, 0.5]])[0, 1] == pytest.approx(4 * 300**3 + 2.4 * 300, rel=3e-4)


def cylinder(occ):
    occ.addCylinder(0, 0, 0, 0, 0, 2, 1)


def test_a_meshed_cylinder_slips_in_its_sleeve():
    """It is free to turn, and its solution is linear."""
    cloud = meshing.mesh_of(cylinder, 3, 0.35)
    cloud = cloud.with_group("top", lambda x: x[:, 2] > 2 - 1e-9)
    u = solve(cloud, -Elasticity(1, 0.3), 0, {"top": Pressure(1), "boundary": Slip()})
    assert abs(u.values - cloud.points * [0, 0, -26 / 35]).max() < 1e-6
    assert abs(u.stress() - np.diag([-3 / 7, -3 / 7, -1])).max() < 1e-4


def test_what_is_doubtful_gets_a_warning():
    with pytest.warns(rbffd.RbffdWarning, match="give it by region"):
        solve(rbffd.grid(SQUARE, 0.2), -Elasticity(lambda x: 1 + 9.0 * (x[:, 0] > 0.5), 0.3), [0, 1], Dirichlet(0))
    with pytest.warns(rbffd.RbffdWarning, match="lack of roundness .* turn about"):
        solve(rbffd.scatter(Ellipsoid([0, 0], [1, 1.01]), 0.2), -Elasticity(1, 0.3), [0, 1], Slip())
