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


def test_a_surface_mesh_is_a_cloud(folder):
    with meshing.model("sphere.msh", 2, 0.1) as occ:
        occ.addSphere(0, 0, 0, 1)
    cloud = rbffd.read("sphere.msh")
    np.testing.assert_allclose(surface.laplacian(cloud) @ cloud.points, -2 * cloud.points, atol=1e-3)


def test_corners_and_coarse_bends_do_not_pass_in_silence():
    cloud = meshing.mesh(meshing.rectangle, 0.05)
    with pytest.raises(rbffd.InconsistentStencilError, match="no smooth surface"):
        surface.laplacian(cloud.points[cloud.boundary])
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
