"""Images as domains."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skfem.helpers import dot, grad

import rbffd
from rbffd import (
    Contact,
    Depends,
    Diffusion,
    Dirichlet,
    Flux,
    InputError,
    Laplacian,
    Partial,
    RbffdWarning,
    pixels,
    solve,
)
from rbffd.pde import patches

ACROSS = {"left": Dirichlet(1), "right": Dirichlet(0), "boundary": Flux(0)}
closed_pores = pytest.mark.filterwarnings("ignore:No Dirichlet value reaches")


def cloud_of(image, **options):
    return pixels(image, 1 / len(image), name=["left", "right", *[None] * (2 * np.ndim(image) - 2)], **options)


def porous(size, dim, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(size,) * dim), 1.2)
    return field > np.quantile(field, 0.3)


def by_elements(k, element, refined=0):
    """Return the conductivity by scikit-fem. Pixels that touch at a corner share its node, as is usual there."""
    size = len(k)
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, size + 1)] * 2).refined(refined)
    basis = skfem.Basis(mesh, element)
    matrix = skfem.BilinearForm(lambda u, v, w: k[tuple((w.x * size).astype(int))] * dot(grad(u), grad(v))).assemble(
        basis
    )
    u, ends = basis.zeros(), [basis.get_dofs(lambda x, end=end: x[0] == end).all() for end in (0, 1)]
    u[ends[0]] = 1
    u = skfem.solve(*skfem.condense(matrix, x=u, D=np.concatenate(ends)))
    return u @ matrix @ u


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([(7, 5), (1, 6), (3, 4, 3)]))
@pytest.mark.slow
def test_volumes_areas_and_pieces_are_those_of_the_image(seed, shape):
    image = np.random.default_rng(seed).random(shape) < 0.6
    image.flat[0], spacing = True, np.array([0.5, 2, 3])[: len(shape)]
    cloud, padded = pixels(image, spacing), np.pad(image, 1).astype(int)
    area = sum(abs(np.diff(padded, axis=axis)).sum() * spacing.prod() / step for axis, step in enumerate(spacing))
    assert [cloud.integrate(1), cloud.integrate(1, "boundary")] == pytest.approx([image.sum() * spacing.prod(), area])
    field = np.random.default_rng(seed).random(shape)
    assert cloud.integrate(field) == pytest.approx(field[image].sum() * spacing.prod(), rel=1e-9)
    u = solve(cloud, rbffd.Identity() - Laplacian(), pieces := ndimage.label(image)[0] * 1.0, Flux(0))
    assert u((np.argwhere(image) + 0.5) * spacing) == pytest.approx(pieces[image])


def test_a_square_inclusion_has_obnosovs_conductivity():
    image = np.ones((48, 48), int)
    image[12:36, 12:36] = 2
    truth = np.sqrt((1 + 3 * 30) / (3 + 30))
    by_region = solve(cloud_of(image, regions={2: "fibre"}), -Diffusion({"fibre": 30, "rest": 1}), 0, ACROSS)
    by_pixel = solve(cloud_of(image > 0), -Diffusion(np.where(image == 2, 30, 1)), 0, ACROSS)
    assert by_region.flux("left") == pytest.approx(truth, rel=1e-5) and by_pixel.flux("left") == pytest.approx(
        truth, rel=4e-4
    )


@closed_pores
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_a_porous_image_is_more_accurate_than_with_bilinear_elements(seed):
    k = np.where(image := porous(32, 2, seed), 1, 1e-9)
    truth = solve(cloud_of(np.kron(image, np.ones((4, 4)))), -Laplacian(), 0, ACROSS).flux("left")
    errors = (
        np.array([solve(cloud_of(image), -Laplacian(), 0, ACROSS).flux("left"), by_elements(k, skfem.ElementQuad1())])
        / truth
        - 1
    )
    assert abs(errors[0]) < 0.01 * errors[1]


def test_a_field_by_pixel_is_as_right_as_with_biquadratic_elements():
    k = np.exp(np.random.default_rng(0).normal(size=(16, 16)))
    u, truth = solve(cloud_of(k > 0), -Diffusion(k), 0, ACROSS), by_elements(k, skfem.ElementQuad2(), 3)
    assert 0 < u.flux("left") - truth < by_elements(k, skfem.ElementQuad2()) - truth


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_by_pixel_and_by_label(dim):
    labels = np.broadcast_to(np.repeat([1, 2, 1, 3], 2).reshape(-1, *[1] * (dim - 1)), (8,) * dim)
    u = solve(cloud_of(labels > 0), -Diffusion(labels * 1.0), 0, ACROSS)
    assert u.derivative(-labels * Partial(1, *[0] * (dim - 1)), np.full((1, dim), 0.3)) == pytest.approx(24 / 17)
    cloud = cloud_of(labels, regions={1: "a", 2: "b", 3: "b"})
    assert cloud.regions == ("a", "b") and cloud_of(labels).regions == ("region1", "region2", "region3")
    assert solve(cloud, -Diffusion({"a": 1, "b": 2}), 0, ACROSS | {"b": Contact(4)}).flux("left") == pytest.approx(
        2 / 3
    )


def test_closed_pores_are_reported_and_laws_and_time_work():
    image = np.ones((10, 10), bool)
    image[3:7, 3:7], image[4:6, 4:6] = False, True
    with pytest.warns(
        RbffdWarning, match=r"reaches 1 of the domain's separate pieces, with 9 nodes; one is at \(0.[456]"
    ):
        u = solve(cloud := cloud_of(image), -Laplacian(), 0, ACROSS)
    assert u([[0.5, 0.5], [0.5, 0.1]]) == pytest.approx([0, 0.5], abs=1e-4)
    with pytest.warns(RbffdWarning, match="separate pieces"):
        v = solve(cloud, -Diffusion(Depends(lambda u: 1 + 2 * u)), 0, ACROSS)
    assert v.flux("left") == pytest.approx(2 * u.flux("left"), rel=1e-4)
    series = rbffd.evolve(cloud, -Laplacian(), 2.0 * image, Flux(0), 1.0 * image, [1], capacity=4.0 * image)
    assert series.values == pytest.approx(1.5)


@closed_pores
@pytest.mark.parametrize(("size", "dim"), [(24, 2), (8, 3)])
def test_an_image_that_is_too_large_for_patches_gets_linear_elements(size, dim, monkeypatch):
    cloud = cloud_of(porous(size, dim))
    better = solve(cloud, -Laplacian(), 0, ACROSS).flux("left")
    monkeypatch.setitem(vars(patches)["_MOST_CELLS"], dim, 100)
    with pytest.warns(RbffdWarning, match="that of linear elements"):
        u = solve(cloud, -Laplacian(), 0, ACROSS)
    assert 1 < u.flux("left") / better < 1.15 and u.flux("right") == pytest.approx(-u.flux("left"), rel=1e-9)
    with pytest.raises(InputError, match="too many corners for an estimate"):
        u.estimate()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": np.zeros((4, 4))}, "empty"),
        ({"image": np.zeros((0, 4))}, "empty"),
        ({"image": np.ones(4)}, "2D or 3D"),
        ({"image": [[1, 0.5]]}, r"0.5 at the pixel \(0, 1\)"),
        ({"image": np.broadcast_to(True, (10**5, 10**5))}, "limit"),
        ({"spacing": [1, -1]}, "positive"),
        ({"regions": {0: "pore"}}, "outside the domain"),
        ({"regions": {"pore": 1}}, "labels to names"),
        ({"name": ["left", "right"]}, "4 sides"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        pixels(**{"image": np.ones((3, 3))} | arguments)


def test_a_slot_one_pixel_wide_has_values_between_its_walls():
    image = np.zeros((12, 9), bool)
    image[:, 0], image[:, 3:] = True, True
    for own in image, image[:, :1]:
        assert solve(pixels(own), -Laplacian(), 1, Dirichlet(0))([[6.2, 0.5]]) == pytest.approx(0.125, rel=1e-4)


def test_a_checkerboard_by_pixel_warns_and_a_complex_field_does_not():
    k = np.kron([[1, 100], [100, 1]], np.ones((4, 4)))
    with pytest.warns(RbffdWarning, match=r"round \(0.5, 0.5\), where unlike materials meet"):
        solve(cloud_of(k > 0), -Diffusion(k), 0, ACROSS).estimate()
    layers = np.kron([[1], [2 + 1j]], np.ones((4, 8)))
    assert solve(cloud_of(k > 0), -Diffusion(layers), 0, ACROSS).flux("left") == pytest.approx(2 / (1 + 1 / (2 + 1j)))
