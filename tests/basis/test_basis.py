import mpmath as mp
import numpy as np
import pytest
import saddle

import rbffd
from rbffd import Diffusion, Identity, InputError, Laplacian, Partial, Polyharmonic

POINTS = np.random.default_rng(0).uniform(-1, 1, (400, 2))
X, Y = POINTS.T
LAPLACIAN = {(2, 0): 1, (0, 2): 1}


class Cauchy(rbffd.Kernel):
    def profile(self, r, k):
        return (-2.0) ** k * float(mp.factorial(k)) * (1 + r**2) ** (-1.0 - k)


@pytest.mark.parametrize(
    ("kernel", "phi"),
    [
        (rbffd.Gaussian(0.8), lambda r: mp.exp(-((0.8 * r) ** 2))),
        (rbffd.Multiquadric(0.8), lambda r: -mp.sqrt(1 + (0.8 * r) ** 2)),
        (rbffd.InverseMultiquadric(0.8), lambda r: 1 / mp.sqrt(1 + (0.8 * r) ** 2)),
        (rbffd.Matern(0.75, 2.5), lambda r: (1 + 0.75 * r + (0.75 * r) ** 2 / 3) * mp.exp(-0.75 * r)),
        (rbffd.Wendland(0.5, 2), lambda r: max(1 - r / 2, 0) ** 6 * (3 + 18 * r / 2 + 35 * (r / 2) ** 2)),
        (Cauchy(), lambda r: 1 / (1 + r**2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_kernel_gives_the_saddle_weights_on_a_deficient_set(kernel, phi):
    points, options = rbffd.lattice_ball(2, 2**0.5), {"kernel": kernel, "degree": 3}
    operator = Laplacian() + 2 * Partial(1, 0)
    with pytest.raises(rbffd.InconsistentStencilError):  # the 3 x 3 block cannot tell x from x³
        rbffd.stencil(points, operator, **options)
    expected = saddle.weights(points, LAPLACIAN, phi, 3)
    formula = rbffd.stencil(points, Laplacian(), **options)
    row = rbffd.assemble(points, Laplacian(), at=[[0, 0]], neighbors=rbffd.Nearest(9), **options)
    assert formula.deficiency == 2 and formula.error > 0
    np.testing.assert_allclose([formula.weights, row.toarray()[0]], [expected] * 2, atol=1e-9)


def test_worst_case_error_is_attained_by_the_error_functionals_own_kernel_function():
    kernel, points = rbffd.Gaussian(1.0), POINTS[:8]
    w = rbffd.stencil(points, Identity(), kernel=kernel, degree=0)
    nodes, c = np.vstack([points, [0, 0]]), np.append(-w.weights, 1)
    assert w.error == pytest.approx((c @ np.exp(-((nodes[:, None] - nodes) ** 2).sum(axis=2)) @ c) ** 0.5)


def test_a_flat_kernel_warns():
    with pytest.warns(rbffd.RbffdWarning, match="flat"):
        rbffd.assemble(POINTS, Laplacian(), kernel=rbffd.Gaussian(0.01), degree=2)
    with pytest.warns(rbffd.RbffdWarning, match="flat"):
        rbffd.stencil(POINTS[:20], Laplacian(), kernel=rbffd.Gaussian(0.01), degree=2)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [
        (Identity(), X**3 * Y),
        (Partial(1, 1), 3 * X**2),
        (2 * Laplacian() - Partial(0, 1) / 2, 12 * X * Y - X**3 / 2),
        (Y * Partial(1, 0) + (lambda x: x[:, 0]) * Identity(), 3 * X**2 * Y**2 + X**4 * Y),
        (Diffusion(lambda x: 2 + x[:, 0] ** 2), 12 * X * Y + 12 * X**3 * Y),
        (-Diffusion(2 + X**2), -12 * X * Y - 12 * X**3 * Y),
    ],
    ids=repr,
)
def test_operators_are_exact_on_polynomials(operator, expected):
    np.testing.assert_allclose(rbffd.assemble(POINTS, operator) @ (X**3 * Y), expected, atol=1e-8)


def test_the_biharmonic_on_a_lattice_is_the_thirteen_point_formula():
    weights = rbffd.stencil(rbffd.lattice_ball(2, 2), Laplacian() ** 2, degree=5).weights
    np.testing.assert_allclose(weights, [20, *[-8] * 4, *[2] * 4, *[1] * 4], atol=1e-9)


def test_a_jump_in_the_diffusion_warns():
    with pytest.warns(rbffd.RbffdWarning, match="k jumps"):
        rbffd.assemble(POINTS, Diffusion(1.0 + (X > 0)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rbffd.assemble(POINTS, Laplacian(), kernel=Polyharmonic(7), degree=2), "degree=3"),
        (lambda: rbffd.assemble(POINTS, Laplacian(), kernel=Polyharmonic(2), degree=2), r"Polyharmonic\(3\)"),
        (lambda: rbffd.assemble(POINTS, Laplacian(), degree=1), "degree=2"),
        (lambda: rbffd.assemble(POINTS, Laplacian(), degree=10**6), "limit"),
        (lambda: rbffd.assemble(POINTS, Partial(1, 0, 0)), "dimension 2"),
        (lambda: rbffd.assemble(POINTS, X[:5] * Laplacian()), "400 nodes"),
        (lambda: rbffd.assemble(POINTS, "laplacian"), "such as Laplacian"),
        (lambda: Laplacian() + 1, "Identity"),
        (lambda: Polyharmonic(0), "positive"),
        (lambda: rbffd.Gaussian(np.nan), "positive"),
    ],
)
def test_what_cannot_work_is_refused_with_what_would(call, message):
    with pytest.raises(InputError, match=message):
        call()
