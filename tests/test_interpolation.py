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
