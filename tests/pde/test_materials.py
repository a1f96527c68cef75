"""Several materials, against exact solutions and linear elements."""

import pickle

import composites
import exact
import numpy as np
import pytest
import skfem
from composites import KINDS, RADIUS, error, in_field, inclusion, layers
from hypothesis import given, settings
from hypothesis import strategies as st
from meshing import gmsh, mesh_of
from scipy.optimize import brentq
from scipy.sparse.linalg import eigs, splu, spsolve
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, Identity, Laplacian, Neumann, Partial, Robin, solve
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Box, Polygon

THROUGH = {"x0": Dirichlet(0), "x1": Flux(1), "boundary": Flux(0)}
SMOOTH = Robin(1, 1, lambda x, n: exact.u(x) + exact.flux(x, n))


def dielectric(cloud, contrast, **options):
    return solve(cloud, -Diffusion({"core": contrast, "matrix": 1}), 0, Dirichlet(in_field(contrast)), **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("contrast", [1e-3, 80, 1e4])
def test_a_circular_inclusion_keeps_the_order(kind, contrast):
    errors = [error(dielectric(inclusion(kind, h), contrast), in_field(contrast)) for h in (0.08, 0.02)]
    assert exact.order([4, 1], errors) > 3.5 and errors[-1] < 1e-6


@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_multigrid_does_not_mind_the_contrast(contrast):
    u, plain = (dielectric(inclusion("scatter", 0.02), own, solver="amg") for own in (contrast, 1))
    assert error(u, in_field(contrast)) < 7e-7 and u.iterations <= 2 * plain.iterations


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_a_spherical_inclusion_converges(kind):
    errors = [error(dielectric(inclusion(kind, h, 3), 80), in_field(80)) for h in (0.2, 0.11)]
    assert exact.order([0.2, 0.11], errors) > 2.5 and errors[-1] < 6e-4


@pytest.mark.parametrize("options", [{"RecombineAll": 1}, {"ElementOrder": 2}, {"ElementOrder": 3}])
def test_regions_of_other_cells(options):
    cloud = inclusion("mesh", 0.05 * options.get("ElementOrder", 1), **options)
    assert error(dielectric(cloud, 80), in_field(80)) < 2.3e-5


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_gradients_come_from_the_right_side_up_to_the_true_interface(kind):
    u, angles = dielectric(inclusion(kind, 0.04), 80), np.linspace(0, 2 * np.pi, 300)
    normals, k = np.column_stack([np.cos(angles), np.sin(angles)]), {"core": 80, "matrix": 1}
    for radius in RADIUS - 2e-6, RADIUS + 2e-6:  # the chords are up to 4e-4 inside
        np.testing.assert_allclose(u(radius * normals), in_field(80)(radius * normals), atol=4e-6)
        heat = sum(normals[:, a] * u.derivative(k * Partial(1 - a, a), radius * normals) for a in (0, 1))
        np.testing.assert_allclose(heat, 160 / 81 * normals[:, 0], atol=5e-3)
    slopes, inside = u.derivative(Partial(1, 0)), np.linalg.norm(u.cloud.points, axis=1) < RADIUS - 1e-6
    np.testing.assert_allclose(slopes[inside], 2 / 81, atol=(1.2e-6 if kind == "mesh" else 9e-6))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(u)).derivative(Partial(1, 0)), slopes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dim", "thickness", "names", "options"),
    [
        *((kind, 2, thickness, names, {}) for kind in KINDS for thickness, names in ((0.1, "abc"), (0.003, "aba"))),
        ("grid", 1, 0.01, "aba", {}),
        ("mesh", 2, 0.05, "abc", {"RecombineAll": 1}),
        ("mesh", 3, 0.02, "aba", {}),
        ("scatter", 3, 0.01, "abc", {}),
    ],
)
def test_a_wall_with_a_layer_one_cell_thick_is_exact(kind, dim, thickness, names, options):
    edges, k = (0, 0.4, 0.4 + thickness, 1), {name: {"a": 1, "b": 1e-3, "c": 50}[name] for name in names}
    resistances = np.append(0, np.cumsum(np.diff(edges) / [k[name] for name in names]))
    u = solve(layers(kind, 0.1 if dim < 3 else 0.15, edges, dim, names, **options), -Diffusion(k), 0, THROUGH)
    at = np.random.default_rng(0).random((200, dim))
    at[:50, 0] = 0.4 + thickness * at[:50, 0]
    assert error(u, lambda x: np.interp(x[:, 0], edges, resistances)) < 1e-9
    np.testing.assert_allclose(u(at), np.interp(at[:, 0], edges, resistances), rtol=0, atol=1e-9 * resistances[-1])
    np.testing.assert_allclose(u.derivative(k * Partial(1, *[0] * (dim - 1))), 1, rtol=1e-9)


def linear_elements(cloud, conductivity, values):
    record = record_of(cloud)
    cells = record.cells[0].nodes if record.cells else Delaunay(cloud.points).simplices
    basis = skfem.Basis(skfem.MeshTri(cloud.points.T.copy(), cells.T.copy()), skfem.ElementTriP1())
    matrix = skfem.BilinearForm(lambda u, v, w: conductivity(*w.x) * dot(grad(u), grad(v))).assemble(basis)
    return skfem.solve(*skfem.condense(matrix, 0 * values, x=values.copy(), D=cloud.boundary))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("contrast", [3, 100])
def test_a_checkerboard_is_no_worse_than_linear_elements(kind, contrast):
    cloud, truth = composites.checkerboard(kind, 0.1), composites.kellogg(contrast)
    u, values = solve(cloud, -Diffusion({"a": contrast, "b": 1}), 0, Dirichlet(truth)), truth(cloud.points)
    rival = linear_elements(cloud, lambda x, y: np.where(x * y > 0, contrast, 1), values)
    assert np.abs(u.values - values).max() < np.abs(rival - values).max()


SQUARE, CUBE = Box([0, 0], [1, 1]), Box([0, 0, 0], [1, 1, 1])
SHAPES = {
    "through the boundary": (SQUARE.with_region("a", Ball([0.85, 0.5], 0.33)), 6e-7),
    "pinched": (SQUARE.with_region("a", Box([0, 0], [0.5, 0.5]) | Box([0.5, 0.5], [1, 1])), 2e-7),
    "three at a point": (SQUARE.with_region("a", Ball([0.4, 0.5], 0.23)).with_region("b", Ball([0.6, 0.5], 0.2)), 2e-6),
    "fins": (
        (Box([0, 0], [1, 0.3]) | Box([0.2, 0.3], [0.35, 0.9]) | Box([0.38, 0.3], [0.5, 0.9])).with_region(
            "a", Box([-1, -1], [2, 0.3])
        ),
        5e-7,
    ),
    "cut after dividing": (SQUARE.with_region("a", Polygon([[0, 0], [1, 0], [1, 1]])) - Ball([0.5, 0.5], 0.2), 2e-4),
    "a ball in a face": (CUBE.with_region("a", Ball([0.85, 0.5, 0.5], 0.33)), 8e-4),
    "a narrow gap": (CUBE.with_region("a", Ball([0.28, 0.5, 0.5], 0.21) | Ball([0.71, 0.5, 0.5], 0.21)), 4e-3),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_smooth_solution_does_not_notice_an_interface(name):
    domain, bound = SHAPES[name]
    cloud = rbffd.scatter(domain, 0.03 if domain.dim == 2 else 0.11)
    assert error(solve(cloud, -Laplacian(), {"a": exact.source, "rest": exact.source}, SMOOTH), exact.u) < bound


@settings(max_examples=8)
@given(st.floats(0.2, 0.8), st.floats(0.15, 0.4), st.floats(-6, 6), st.sampled_from([rbffd.grid, rbffd.scatter]))
def test_any_inclusion_keeps_the_maximum_principle_and_the_bounds_on_the_conductance(x, radius, power, make):
    domain = Box([-0.3, 0], [1.3, 1], composites.SIDES[:4]).with_region("a", Ball([x, 0.5], radius))
    u = solve(make(domain, 0.05), -Diffusion({"a": 10**power, "rest": 1}), 0, THROUGH)
    rise, share = u.values[u.cloud.groups["x1"]].mean(), np.pi * radius**2 / 1.6
    assert u.values.min() > -1e-9 and np.isin(u.values.argmax(), u.cloud.groups["x1"])
    assert 1.6 / (1 - share + share * 10**power) - 1e-3 < rise < 1.6 * (1 - share + share / 10**power) + 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_a_heated_core_with_arrays_tensors_and_a_reaction_by_region(kind):
    cloud = inclusion(kind, 0.05)
    radii = np.linalg.norm(cloud.points, axis=1)
    outside = -np.log(radii.clip(RADIUS)) * RADIUS**2 / 2
    truth = outside + (RADIUS**2 - radii**2).clip(0) / 40
    operator = -Diffusion({"core": 10 * np.eye(2), "matrix": np.ones(len(cloud))}) + {"matrix": 3} * Identity()
    u = solve(cloud, operator, {"core": 1, "matrix": 3 * outside}, Dirichlet(truth))
    np.testing.assert_allclose(u.values, truth, atol=1e-6 if kind == "mesh" else 3e-6)


@pytest.mark.parametrize("kind", ["mesh", "grid"])
def test_eigenvalues_with_a_heat_capacity_by_region(kind):
    """A factor outside Diffusion is no part of the conductivity."""
    operator = -({"a": 1.0, "b": 1 / 4} * Diffusion({"a": 1, "b": 9}))
    sides = {"x0": Dirichlet(0), "x1": Dirichlet(0), "boundary": Neumann(0)}
    system = rbffd.discretize(layers(kind, 0.05, (0, 0.4, 1)), operator, 0, sides)
    lowest = brentq(lambda w: 1 / np.tan(0.4 * w) + 6 / np.tan(0.4 * w), 3, 5) ** 2
    assert eigs(system.matrix, 1, system.mass, sigma=0)[0].real == pytest.approx(
        [lowest], rel=3.5e-6 if kind == "mesh" else 1e-5
    )


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_short_time_steps_on_a_part_of_micrometres_are_the_same_in_kelvin_and_celsius(make):
    size, step, rise = 1e-5, 1e-11, 0.1
    cell = Box([0, 0], [size, size], ["cold", "hot", None, None]).with_region("fibre", Ball([size / 2] * 2, 0.3 * size))
    cloud, operator = make(cell, size / 20), -Diffusion({"fibre": 1e-5, "rest": 1e-7})

    def warming(start):
        sides = {"cold": Dirichlet(start), "hot": Dirichlet(start + rise), "boundary": Flux(0)}
        system = rbffd.discretize(cloud, operator, 0, sides)
        factors, z = splu((system.mass + step * system.matrix).tocsc()), system.from_nodes(start)
        for _ in range(100):
            z = factors.solve(system.mass @ z + step * system.rhs)
        return system.to_nodes(z) - start

    np.testing.assert_allclose(warming(293.15), warming(0), rtol=0, atol=1e-3 * rise)


def test_a_system_takes_new_data_by_region():
    cloud, operator = inclusion("mesh", 0.08), -Diffusion({"core": 30, "matrix": 1})
    system = rbffd.discretize(cloud, operator, 0, Exchange(2, 0))
    spot = {"core": 2.0, "matrix": lambda x: 40.0 * (np.hypot(x[:, 0] - 0.7, x[:, 1] - 0.7) < 0.05)}
    for source, conditions, slack in ({"core": 1}, Exchange(2, lambda x: x[:, 0]), 1e-9), (spot, Exchange(2, 0), 5e-3):
        other, afresh = system.with_data(source, conditions), solve(cloud, operator, source, conditions)
        assert other.matrix is system.matrix
        z = spsolve(other.matrix, other.rhs)
        np.testing.assert_allclose(other.to_nodes(z), afresh.values, atol=slack)
        np.testing.assert_allclose(other.from_nodes(other.to_nodes(z)), z, atol=1e-9)


def test_a_new_source_may_tell_regions_apart_but_then_has_no_right_side():
    cloud = inclusion("mesh", 0.08)
    system, afresh = (
        rbffd.discretize(cloud, -Laplacian(), 0, Dirichlet(0)),
        solve(cloud, -Laplacian(), {"core": 2}, Dirichlet(0)),
    )
    np.testing.assert_allclose(2 * system.solve({"core": 1}).values, afresh.values, atol=1e-12)
    np.testing.assert_allclose(system.solve({"core": 2}).values, afresh.values, atol=1e-12)
    with pytest.raises(rbffd.InputError, match="same regions"):
        system.with_data({"core": 1}).rhs  # noqa: B018


def test_an_insulated_composite_has_mean_zero():
    sides = {"x0": Flux(-1), "x1": Flux(1), "boundary": Flux(0)}
    u = solve(layers("scatter", 0.1, (0, 0.5, 1)), Diffusion({"a": 1, "b": 1e4}), 0, sides)
    rise = np.interp(u.cloud.points[:, 0], [0, 0.5, 1], [0, 0.5, 0.5 + 0.5e-4])
    np.testing.assert_allclose(u.values, rise - rise.mean(), rtol=0, atol=1e-9)


def overlapping(occ):
    """Three strips, with the regions all, left = 1 + 2, right = 2 + 3 and middle; and a point that no cell uses."""
    occ.fragment([composites.box(occ, [0, 0], [1, 1])], [composites.box(occ, [x, 0], [x + 1, 1]) for x in (1, 2)])
    spare = occ.addPoint(1.55, 0.45, 0)
    composites.name_model(2, lambda *_: "all")
    for name, tags in ("left", [1, 2]), ("right", [2, 3]), ("middle", [2]):
        gmsh.model.addPhysicalGroup(2, tags, name=name)
    gmsh.model.addPhysicalGroup(0, [spare], name="spare")


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_region_within_another_wins(version):
    cloud = mesh_of(overlapping, 2, 0.2, MshFileVersion=version)
    assert set(cloud.regions) == {"all", "left", "right", "middle"}
    for k in {"all": 1, "middle": 4}, {"middle": 4, "rest": 1}, {"middle": 4, "left": 1, "all": 1}:
        u = solve(cloud, -Diffusion(k), 0, THROUGH)
        assert error(u, lambda x: np.interp(x[:, 0], [0, 1, 2, 3], [0, 1, 1.25, 2.25])) < 1e-10
    plain = solve(cloud, -Laplacian(), 0, THROUGH)
    slopes = plain.derivative({"left": 2, "middle": 3} * Partial(1, 0), [[0.99, 0.5], [1.01, 0.5], [2.01, 0.5]])
    np.testing.assert_allclose(slopes, [2, 3, 0], rtol=0, atol=1e-9)
    with pytest.raises(rbffd.InputError, match="'left' and 'right' overlap"):
        solve(cloud, -Diffusion({"left": 1, "right": 2}), 0, THROUGH)


def test_later_regions_win_unless_they_would_swallow_an_earlier_one():
    left, rod = Box([0], [0.6]), Box([0], [1], ["x0", "x1"])
    for domain, edge in (
        (rod.with_region("a", left).with_region("b", Box([0.3], [1])), 0.3),
        (rod.with_region("a", left).with_region("b", rod), 0.6),
        (
            Box([0], [0.6], ["x0", None]).with_region("a", rod) | Box([0.6], [1], [None, "x1"]).with_region("b", rod),
            0.6,
        ),
    ):
        u = solve(rbffd.grid(domain, 0.07), -Diffusion({"a": 1, "b": 2}), 0, THROUGH)
        assert u.cloud.regions == ("a", "b") and u([1])[0] == pytest.approx(edge + (1 - edge) / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("k", "source", "message"),
    [
        ({"cor": 1, "matrix": 1}, 0, "no region 'cor'. Did you mean 'core'. Known: .*matrix"),
        ({"core": 1}, 0, "missing for region 'matrix'.* Known: .*core"),
        (1, {"heater": 1}, "no region 'heater'"),
        ({"core": 0, "matrix": 1}, 0, "is 0 in region 'core'"),
        ({"core": [[1, 2], [2, 1]], "matrix": 1}, 0, "In region 'core'.* positive definite"),
        (1, {"core": np.nan}, "source is nan"),
    ],
)
def test_bad_data_by_region_are_named(k, source, message):
    with pytest.raises(rbffd.InputError, match=message):
        solve(inclusion("grid", 0.08), -Diffusion(k), source, Dirichlet(0))


def test_what_regions_cannot_do_is_refused(plate):
    with pytest.raises(rbffd.InputError, match="none at all"):
        solve(rbffd.grid(SQUARE, 0.1), -Diffusion({"a": 1}), 0, Dirichlet(0))
    with pytest.raises(rbffd.InputError, match="only solve and discretize"):
        rbffd.assemble(inclusion("grid", 0.08), Diffusion({"core": 1, "matrix": 2}))
    with pytest.raises(rbffd.InputError, match="lies outside"):
        SQUARE.with_region("a", Ball([3, 3], 1))
    with pytest.raises(rbffd.InputError, match="region 'a' is empty"):
        rbffd.grid(Ball([0, 0], 1).with_region("a", Ball([1, 1], 0.2)), 0.1)
    with pytest.warns(rbffd.RbffdWarning, match="k jumps.* dict by region"):
        solve(plate, -Diffusion(lambda x: np.where(x[:, 0] < 1.3, 1.0, 10.0)), 1, Dirichlet(0))


@pytest.mark.slow
def test_points_just_under_a_sphere_are_inside_it():
    u, directions = dielectric(inclusion("mesh", 0.11, 3), 80), np.random.default_rng(0).normal(size=(2000, 3))
    at = 0.4998 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    np.testing.assert_allclose(u.derivative(Partial(1, 0, 0), at), 3 / 82, atol=3.5e-3)


def test_values_in_a_very_thin_layer_of_prisms():
    def build(occ):
        top = 2, occ.addRectangle(0, 0, 0, 1, 1)
        for thickness, count in (0.5, 3), (0.002, 1), (0.5, 3):
            top = occ.extrude([top], 0, 0, thickness, [count], recombine=True)[0]
        composites.name_model(3, lambda low, high: "film" if high[2] - low[2] < 0.1 else "rest")

    sides = {"z0": Dirichlet(0), "z1": Flux(1), "boundary": Flux(0)}
    u = solve(mesh_of(build, 3, 0.14), -Diffusion({"film": 1e-3, "rest": 1}), 0, sides)
    assert u([0.3, 0.4, 0.501]) == pytest.approx([1.5], rel=1e-9)
