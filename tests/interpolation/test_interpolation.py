import subprocess
import sys

import exact
import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from sklearn.utils.estimator_checks import check_estimator

import rbffd
from rbffd import Identity, InputError, Partial, Polyharmonic, interpolate
from rbffd.estimator import RBFRegressor

POINTS, TARGETS = np.random.default_rng(0).random((2, 300, 2))
local_or_global = pytest.mark.parametrize("neighbors", [None, 25])


def circle(n, shift=0.0):
    t = 2 * np.pi * (np.arange(n) + shift) / n
    return np.column_stack([np.cos(t), np.sin(t)])


def plane(n, shift=0.0):
    return (
        (np.indices((n // 4, n // 4)).reshape(2, -1).T + shift) / (n // 4 - 1 + 2 * shift) @ [[0.6, 0, 0.8], [0, 1, 0]]
    )


def masked_grid(n, shift=0.0):
    """Two rows and two columns of a grid: a quartic vanishes on them."""
    along = (np.arange(n + 1) + shift) / (n + 2 * shift)
    rows = np.vstack([np.column_stack([along, np.full(n + 1, y)]) for y in (0.25, 0.75)])
    return np.unique(np.vstack([rows, rows[:, ::-1]]), axis=0)


@local_or_global
@pytest.mark.parametrize(
    ("kernel", "name", "epsilon", "smoothing"),
    [
        (Polyharmonic(5), "quintic", 1, 0),
        (Polyharmonic(2), "thin_plate_spline", 1, 0),
        (Polyharmonic(3), "cubic", 1, 1e-3),
        (Polyharmonic(2), "thin_plate_spline", 1, 1e-2),
        (rbffd.Gaussian(14), "gaussian", 14, 0),
        (rbffd.Multiquadric(9), "multiquadric", 9, 1e-3),
    ],
)
def test_values_agree_with_scipy_on_determining_sets(kernel, name, epsilon, smoothing, neighbors):
    values, shared = exact.gradient(POINTS), {"degree": 2, "neighbors": neighbors, "smoothing": smoothing}
    theirs = RBFInterpolator(POINTS, values, kernel=name, epsilon=epsilon, **shared)(TARGETS)
    np.testing.assert_allclose(interpolate(POINTS, values, kernel=kernel, **shared)(TARGETS), theirs, atol=1e-7)


@local_or_global
@pytest.mark.parametrize("shape", [circle, plane, masked_grid])
def test_values_converge_on_deficient_sets(shape, neighbors):
    errors, degree = [], 4 if shape is masked_grid else 2
    for n in 32, 64, 128:
        points, at = shape(n), shape(n, 0.4)
        errors.append(
            abs(interpolate(points, exact.u(points), degree=degree, neighbors=neighbors)(at) - exact.u(at)).max()
        )
    assert errors[-1] < 1e-5 and exact.order([4, 2, 1], errors) > 2.5


@local_or_global
def test_only_the_curve_and_its_tangent_are_determined(neighbors):
    f, top = interpolate(circle(60), exact.u(circle(60)), neighbors=neighbors), [[0, 1], [0, 0.9]]
    assert f.determined(Identity(), top).tolist() == [True, False]
    assert f.determined(Partial(1, 0), top[:1])[0] and not f.determined(Partial(0, 1), top[:1])[0]
    assert f.derivative(Partial(1, 0), top)[0] == pytest.approx(exact.gradient(np.array(top))[0, 0], abs=1e-5)
    assert np.isfinite(f(top)).all() and f.error(Identity(), top)[1] == np.inf and f.condition > 1
    nodes = circle(60)[np.argsort(np.linalg.norm(circle(60) - top[0], axis=1))[:neighbors]]
    expected = rbffd.stencil(nodes, Partial(1, 0), at=top[0], degree=2).error
    assert f.error(Partial(1, 0), top)[0] == pytest.approx(expected, rel=1e-4)


def pixels(dim, jitter=0.0):
    """A random 40% of the pixels of an image, moved by ``jitter`` pixels, and the other pixels."""
    random, side = np.random.default_rng(0), 30 if dim == 2 else 10
    grid = np.indices((side,) * dim).reshape(dim, -1).T
    known = random.random(len(grid)) < 0.4
    return (grid[known] + jitter * random.normal(size=grid[known].shape)) / 30, grid[~known] / 30


def linear(x):
    return 1 + x @ [1, 2, -1][: x.shape[1]]


@pytest.mark.parametrize("options", [{}, {"smoothing": 1e-6}, {"kernel": rbffd.Gaussian(20)}], ids=str)
@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize(("dim", "neighbors"), [(2, 6), (3, 10)])
def test_missing_pixels_take_a_lower_degree(dim, neighbors, jitter, options):
    points, at = pixels(dim, jitter)
    f = interpolate(points, np.column_stack([linear(points), exact.u(points)]), neighbors=neighbors, **options)
    values, slopes = f(at), f.derivative(Partial(1, *[0] * (dim - 1)), at)
    np.testing.assert_allclose(values[:, 0], linear(at), atol=1e-7)
    np.testing.assert_allclose(slopes[:, 0], 1, atol=1e-6)
    np.testing.assert_allclose(values[:, 1], exact.u(at), atol=0.02)
    np.testing.assert_allclose(slopes[:, 1], exact.gradient(at)[:, 0], atol=0.5)


@pytest.mark.parametrize("jitter", [0, 1e-5])
def test_determined_means_the_full_degree_and_a_finite_error(jitter):
    points, at = pixels(2, jitter)
    f = interpolate(points, (points**2).sum(axis=1) + points.prod(axis=1), neighbors=6)
    determined = f.determined(Identity(), at)
    assert 0.8 < determined.mean() < 0.99 and (np.isfinite(f.error(Identity(), at)) == determined).all()
    np.testing.assert_allclose(f(at)[determined], ((at**2).sum(axis=1) + at.prod(axis=1))[determined], atol=1e-7)


@pytest.mark.parametrize("neighbors", [None, 6])
@pytest.mark.parametrize("jitter", [0, 1e-7, 1e-4])
def test_beside_a_line_the_value_is_that_on_the_line(neighbors, jitter):
    line = np.linspace(0, 1, 40)[:, None] * [0.6, 0.6]
    points, at = line + jitter * np.random.default_rng(0).normal(size=line.shape), line + [-0.02, 0.02]
    f = interpolate(points, exact.u(points), neighbors=neighbors)
    np.testing.assert_allclose(f(at), exact.u(line), atol=0.01)
    np.testing.assert_allclose(f(points), exact.u(points), atol=1e-9)
    assert not f.determined(Identity(), at).any()


@local_or_global
def test_off_a_curve_linear_data_are_reproduced_and_values_do_not_jump(neighbors):
    points, on = circle(60) + [3, 1], circle(60, 0.4)
    f = interpolate(points, np.column_stack([linear(points), exact.u(points)]), neighbors=neighbors)
    np.testing.assert_allclose(f(0.9 * on + [3, 1])[:, 0], linear(0.9 * on + [3, 1]), atol=1e-9)
    np.testing.assert_allclose(f((1 + 1e-7) * on + [3, 1]), f(on + [3, 1]), atol=1e-5)


def test_the_estimator_lowers_the_degree_and_still_extrapolates():
    points, at = pixels(2)
    at = np.vstack([at, [[30, -20]]])
    model = RBFRegressor(degree=2, neighbors=6).fit(points, linear(points))
    np.testing.assert_allclose(model.predict(at), linear(at), atol=1e-6)


@pytest.mark.parametrize("gap", [1e-7, 1e-6])
def test_twins_do_not_magnify_noise_in_silence(gap):
    random = np.random.default_rng(1)
    points = np.vstack([POINTS, POINTS[::5] + gap * random.normal(size=(60, 2))])
    noisy = exact.u(points) + 1e-3 * random.normal(size=len(points))
    f = interpolate(points, noisy, neighbors=20)
    np.testing.assert_allclose(f(TARGETS), exact.u(TARGETS), atol=0.1)
    np.testing.assert_allclose(f(points), noisy, atol=5e-3)
    assert f.determined(Identity(), TARGETS).all()
    np.testing.assert_allclose(interpolate(points, exact.u(points))(TARGETS), exact.u(TARGETS), atol=1e-3)
    with pytest.warns(rbffd.RbffdWarning, match="nearly coincide"):
        interpolate(points, noisy)


@pytest.mark.parametrize("size", [2, 8])
def test_a_set_that_is_one_tight_cluster_gives_its_mean(size):
    noise = np.random.default_rng(0).normal(size=(size, 3))
    f = interpolate(1e-7 * noise[:, :2], 1 + 1e-3 * noise[:, 2], neighbors=size)
    np.testing.assert_allclose(f(TARGETS), 1, atol=2e-3)


@pytest.mark.parametrize("neighbors", [None, 6])
def test_a_feature_of_small_scale_is_no_missing_direction(neighbors):
    f = interpolate(POINTS * [1, 1e-4], linear(POINTS), neighbors=neighbors)
    np.testing.assert_allclose(f(TARGETS * [1, 1e-4]), linear(TARGETS), atol=1e-4)


@local_or_global
def test_a_flat_kernel_warns(neighbors):
    with pytest.warns(rbffd.RbffdWarning, match="flat"):
        interpolate(POINTS, TARGETS[:, 0], kernel=rbffd.Gaussian(0.1), neighbors=neighbors)(TARGETS)


@pytest.mark.parametrize(
    ("points", "values", "options", "message"),
    [
        (np.arange(1e6)[:, None], np.zeros(10**6), {}, "8,000.0 GB.*neighbors="),
        (POINTS, np.zeros(5), {}, "300 points"),
        (POINTS, np.where(np.arange(300) == 7, np.nan, 0), {}, "row 7"),
        (POINTS[[0, 1, 0]], [1, 2, 3], {}, "rows 0 and 2"),
        (POINTS, POINTS, {"neighbors": 301}, "300 or fewer"),
        (POINTS, POINTS, {"smoothing": -1}, "smoothing"),
    ],
)
def test_bad_input_names_the_cause(points, values, options, message):
    with pytest.raises(InputError, match=message):
        interpolate(points, values, **options)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("options", [{}, {"neighbors": 10, "smoothing": 1e-3}])
def test_the_estimator_passes_the_checks_of_scikit_learn(options):
    assert sum(result["status"] == "passed" for result in check_estimator(RBFRegressor(**options))) > 40


@local_or_global
def test_collinear_constant_and_one_hot_features_fit(neighbors):
    def features(x):
        return np.column_stack([x[:, 0], 2 * x[:, 0] + 1, np.ones(len(x)), np.eye(3)[(3 * x[:, 1]).astype(int)]])

    def truth(x):
        return np.sin(3 * x[:, 0]) + (3 * x[:, 1]).astype(int)

    model = RBFRegressor(neighbors=neighbors).fit(features(POINTS), truth(POINTS))
    assert abs(model.predict(features(TARGETS)) - truth(TARGETS)).max() < 1e-2


def test_repeated_points_fit_if_they_agree_or_with_smoothing():
    X = [[0.0], [1], [2], [1]]
    assert RBFRegressor().fit(X, [0, 5, 2, 5]).predict([[1]]) == pytest.approx(5)
    assert RBFRegressor(smoothing=1e-8).fit(X, [0, 4, 2, 6]).predict([[1]]) == pytest.approx(5, abs=1e-5)
    with pytest.raises(InputError, match="Rows 1 and 3"):
        RBFRegressor().fit(X, [0, 4, 2, 6])


def test_importing_the_package_imports_nothing_heavy():
    script = (
        "import sys, rbffd; early = 'numba' in sys.modules; from rbffd import *;"
        "print(early, {'sklearn', 'matplotlib', 'meshio'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False set()\n"


@pytest.mark.parametrize("neighbors", [None, 80])
def test_the_smoothing_is_chosen_from_the_data_in_any_unit(neighbors):
    rng = np.random.default_rng(1)
    points, at = rng.random((600, 2)), 0.1 + 0.8 * rng.random((200, 2))
    values = np.sin(4 * points[:, 0]) * points[:, 1] + 0.01 * rng.normal(size=600)

    def error(unit, smoothing):
        f = rbffd.interpolate(unit * points, values, smoothing=smoothing, neighbors=neighbors)
        slopes = unit * f.derivative(rbffd.Partial(1, 0), unit * at)
        return np.std(slopes - 4 * np.cos(4 * at[:, 0]) * at[:, 1]), f.smoothing

    (chosen, smoothing), (in_microns, scaled) = error(1, "auto"), error(1e6, "auto")
    assert (in_microns, scaled) == pytest.approx((chosen, 1e30 * smoothing), rel=1e-4)
    twice = np.r_[:600, :300]
    assert neighbors or rbffd.interpolate(points[twice], values[twice], smoothing="auto").smoothing == smoothing
    assert chosen < 1.6 * min(error(1, own)[0] for own in np.logspace(-7, 0, 8)) and chosen < error(1, 0)[0] / 20


def test_exact_data_get_next_to_no_smoothing():
    points = np.random.default_rng(2).random((200, 2))
    values = np.column_stack([np.exp(points[:, 0] + 1j * points[:, 1]), 0 * points[:, 0]])
    assert abs(rbffd.interpolate(points, values, smoothing="auto")(points) - values).max() < 1e-7
    assert rbffd.interpolate(points[:3], [1, 2, 3], smoothing="auto")(points[:3]) == pytest.approx([1, 2, 3])
    with pytest.raises(rbffd.InputError, match="'auto'"):
        rbffd.interpolate(points, values, smoothing="gcv")
