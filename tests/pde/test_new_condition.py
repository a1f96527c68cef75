"""A condition on the flux that is one class, as the manual tells a contributor to write it."""

from dataclasses import dataclass

import numpy as np
import pytest

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Flux, InputError, Laplacian, Robin
from rbffd.geometry import Box
from rbffd.pde.conditions import FluxCondition


@pytest.fixture(scope="module")
def sunlit():
    @dataclass(frozen=True, eq=False)
    class Sunlit(FluxCondition):
        h: object
        outside: object
        absorbed: object

        def _robin_form(self):
            return self.h, 1.0, self.h * self.outside + self.absorbed

        def _faults(self):
            yield "absorbed", self.absorbed < 0, "It must not be negative."

    return Sunlit


@pytest.fixture(scope="module")
def square():
    return rbffd.grid(Box([0, 0], [1, 1], ["left", "right", "bottom", "top"]), 0.05)


def step(x):
    return 1.0 * (x[:, 0] < 0.5)


def spot(x):
    return 100.0 * ((abs(x[:, 0] - 0.513) < 0.008) & (x[:, 1] < 0.01))


@pytest.mark.parametrize("rough", [step, spot])
def test_any_field_that_enters_only_the_right_side_may_be_rough(rough, sunlit, square):
    known, *others = (
        rbffd.solve(square, -Diffusion(2.0), 0, own)
        for own in (Exchange(1, rough), sunlit(1, rough, 0), sunlit(1, 0, rough))
    )
    for u in others:
        np.testing.assert_allclose(u.values, known.values, rtol=0, atol=1e-11)
        assert u.flux("top") == pytest.approx(known.flux("top"), rel=1e-9)


def test_its_limits_are_checked(sunlit, square):
    with pytest.raises(InputError, match=r"absorbed of the condition on 'boundary' is -1 at .* not be negative"):
        rbffd.solve(square, -Laplacian(), 0, sunlit(1, 0, -1))


def test_with_b_of_zero_it_has_the_singular_functions_and_the_fluxes_of_a_dirichlet_condition():
    cloud = rbffd.scatter(Box([0, 0], [2, 2], ["hot", None, None, None]) - Box([1, 1], [3, 3], "cold"), 0.08)
    fixed, robin = (
        rbffd.solve(cloud, -Laplacian(), 0, {"hot": kind(1), "cold": kind(0), "boundary": Flux(0)})
        for kind in (Dirichlet, lambda g: Robin(2, 0, 2 * g))
    )
    np.testing.assert_allclose(robin.values, fixed.values, rtol=0, atol=1e-9)
    assert robin.flux("cold") == pytest.approx(fixed.flux("cold"), rel=1e-9)
