"""Quadrature on simplices, against the exact means of products of barycentric coordinates."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from rbffd.basis.quadrature import simplex_rule


@pytest.mark.parametrize(("dim", "degree"), list(product([1, 2, 3], range(1, 8))))
def test_a_rule_is_exact_up_to_its_degree(dim, degree):
    points, weights = simplex_rule(dim, degree)
    assert points.min() > 0 and weights.min() > 0
    for powers in (own for own in product(range(degree + 1), repeat=dim + 1) if sum(own) <= degree):
        mean = factorial(dim) * prod(map(factorial, powers)) / factorial(dim + sum(powers))
        assert weights @ np.prod(points**powers, axis=1) == pytest.approx(mean, rel=1e-12)
