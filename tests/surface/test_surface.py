import exact
import meshing
import numpy as np
import pytest
import surfaces
from scipy.sparse import eye_array
from scipy.sparse.linalg import eigs, spsolve

import rbffd
from rbffd import InputError, surface


def error(geometry, *given):
    x = geometry[0]
    matrix = eye_array(len(x), format="csr") - surface.laplacian(x, *given)
    return abs(spsolve(matrix, exact.u(x) - surfaces.laplacian(*geometry)) - exact.u(x)).max()


@pytest.mark.slow
@pytest.mark.parametrize("given", [0, 1, 2], ids=["points", "normals", "curvature"])
@pytest.mark.parametrize(
    ("shape", "count"), [(surfaces.sphere, 1000), (surfaces.torus, 1200), (surfaces.bumpy, 1000), (surfaces.wavy, 50)]
)
def test_the_screened_poisson_equation_converges(shape, count, given):
    coarse, fine = (error(geometry, *geometry[1 : 1 + given]) for geometry in (shape(count), shape(4 * count)))
    assert fine < min(1e-4, coarse / (4 if shape is surfaces.wavy else 2) ** 3)


@pytest.mark.parametrize("digits", [3, 5, 7, 10])
def test_geometry_with_few_digits_does_no_harm(digits):
    geometry = surfaces.bumpy(3000)
    assert error(geometry, geometry[1].round(digits), geometry[2].round(digits)) < 1e-4


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("shape", "count"), [(surfaces.bumpy, 4000), (surfaces.wavy, 200)])
def test_the_gradient_is_tangential(shape, count, given):
    x, normals, _ = shape(count)
    found = np.column_stack([matrix @ exact.u(x) for matrix in surface.gradient(x, normals if given else None)])
    np.testing.assert_allclose(found, exact.gradient(x) - normals * exact.flux(x, normals)[:, None], atol=1e-4)


@pytest.mark.parametrize("given", [0, 2])
def test_the_eigenvalues_of_the_sphere(given):
    values = eigs(-surface.laplacian(*surfaces.sphere(1500)[: 1 + given]), 16, sigma=-1)[0]
    np.testing.assert_allclose(np.sort(values.real), np.repeat([0, 2, 6, 12], [1, 3, 5, 7]), atol=1e-4)


def test_derivatives_in_the_angles_of_a_torus_grid():
    (x, normals, _), (t, p) = surfaces.torus_grid(48, 48)
    along_t = np.column_stack([-x[:, 1], x[:, 0], 0 * t])
    along_p = np.column_stack([-np.sin(p) * np.cos(t), -np.sin(p) * np.sin(t), np.cos(p)])
    matrices = surface.gradient(x)
    for a, b, tangent in (t, p, along_t), (p, t, along_p):
        found = np.column_stack([matrix @ (np.sin(a) * np.cos(2 * b)) for matrix in matrices])
        np.testing.assert_allclose((found * tangent).sum(axis=1), np.cos(a) * np.cos(2 * b), atol=3e-3)


@pytest.mark.parametrize(
    ("geometry", "given", "degree"),
    [
        (surfaces.torus_grid(24, 48)[0], 0, 2),
        (surfaces.torus_grid(72, 18)[0], 2, 4),
        (surfaces.ellipsoid(surfaces.globe(16, 40, poles=True), [1, 0.8, 1.2]), 1, 3),
        (surfaces.ellipsoid(surfaces.globe(20, 32, poles=False), [1, 1, 1]), 0, 6),
    ],
    ids=["long cells", "wide cells", "poles", "no poles"],
)
def test_stretched_grids_give_an_accurate_and_stable_laplacian(geometry, given, degree):
    x, normals, curvature = geometry[0] / 3, geometry[1], 3 * geometry[2]
    matrix = eye_array(len(x)) - surface.laplacian(x, *(normals, curvature)[:given], degree=degree)
    smooth, rough = exact.u(x) - surfaces.laplacian(x, normals, curvature), np.random.default_rng(0).random(len(x))
    solutions = spsolve(matrix.tocsc(), np.column_stack([smooth, rough]))
    np.testing.assert_allclose(solutions[:, 0], exact.u(x), atol=2e-2)
    assert 0 < solutions[:, 1].min() < solutions[:, 1].max() < 1  # the maximum principle


def test_a_degree_that_the_lines_of_a_grid_barely_carry_is_lowered():
    x, normals, _ = surfaces.torus_grid(64, 16)[0]
    found = np.column_stack([matrix @ exact.u(x / 2) for matrix in surface.gradient(x, degree=5)])
    np.testing.assert_allclose(
        2 * found, exact.gradient(x / 2) - normals * exact.flux(x / 2, normals)[:, None], atol=0.02
    )


def test_sets_that_cannot_surround_their_centre_do_not_pass_in_silence():
    t = np.append(np.linspace(0, 1, 300, endpoint=False), np.linspace(1, 2 * np.pi, 60, endpoint=False))
    for points in np.column_stack([np.cos(t), np.sin(t)]), surfaces.sphere(600)[0][:300]:
        with pytest.warns(rbffd.RbffdWarning, match="do not surround"):
            surface.laplacian(points)
        surface.gradient(points)  # one-sided differences serve here
    with pytest.warns(rbffd.RbffdWarning, match="do not resolve"):
        surface.gradient(surfaces.torus_grid(24, 32)[0][0], neighbors=rbffd.Nearest(40))


def test_a_surface_mesh_is_a_cloud(folder):
    with meshing.model("sphere.msh", 2, 0.1) as occ:
        occ.addSphere(0, 0, 0, 1)
    cloud = rbffd.read("sphere.msh")
    np.testing.assert_allclose(surface.laplacian(cloud) @ cloud.points, -2 * cloud.points, atol=1e-3)


def test_corners_and_coarse_bends_do_not_pass_in_silence():
    cloud = meshing.mesh(meshing.rectangle, 0.05)
    with pytest.warns(rbffd.RbffdWarning, match="do not resolve"):
        surface.laplacian(cloud.points[cloud.boundary])
    with pytest.raises(rbffd.InconsistentStencilError, match="no smooth surface"):
        surface.laplacian(surfaces.torus_grid(8, 48)[0][0], degree=2)
    with pytest.warns(rbffd.RbffdWarning, match="do not resolve"):
        surface.laplacian(surfaces.sphere(400)[0] * [1, 1, 0.3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda x: (x, x, 1), "given as 1, but the points suggest 2"),
        (lambda x: (x, -x, 2), "suggest -2"),
        (lambda x: (x, np.roll(x, 1, axis=1), 2), "normals do not stand"),
        (lambda x: (x, x[:5]), "shape"),
        (lambda x: (x, 0 * x), "row 0"),
        (lambda x: (np.random.default_rng(0).random(x.shape),), "fill a region"),
        (lambda x: (np.random.default_rng(0).random((500, 2)),), "fill a region"),
    ],
)
def test_geometry_that_cannot_be_right_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        surface.laplacian(*arguments(surfaces.sphere(1000)[0]))
