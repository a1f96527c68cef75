"""The polynomials of finite elements."""

import numpy as np
import pytest

from rbffd.basis import elements


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_trial_functions_reproduce_a_polynomial_and_its_slopes(dim, degree):
    rng = np.random.default_rng([dim, degree])
    direction, hats = rng.normal(size=dim), rng.dirichlet(np.ones(dim + 1), 7)
    at_points = (1 + elements.lattice(dim, degree)[:, 1:] / degree @ direction) ** degree
    (values, slopes), base = elements.trials_at(hats, degree), 1 + hats[:, 1:] @ direction
    np.testing.assert_allclose(values @ at_points, base**degree, atol=1e-11)
    np.testing.assert_allclose(slopes @ at_points, degree * base[:, None] ** (degree - 1) * direction, atol=1e-10)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_test_functions_are_positive_and_add_up_to_one(dim):
    values, slopes = elements.tests_at(np.random.default_rng(dim).dirichlet(np.ones(dim + 1), 7), 3)
    assert values.min() > 0 and abs(values.sum(axis=1) - 1).max() < 1e-14 and abs(slopes.sum(axis=2)).max() < 1e-14
