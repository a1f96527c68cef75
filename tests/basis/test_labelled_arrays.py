"""A pandas Series or an xarray DataArray gives exactly what its array gives."""

import copy

import composites
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import rbffd
from rbffd import Depends, Diffusion, Dirichlet, Exchange, Flux, Identity, InputError, Laplacian, Partial, Robin
from rbffd.geometry import Box


def shuffled(values):
    return np.random.default_rng(1).permutation(len(values))


@pytest.fixture(params=["shuffled", "strings", "xarray"])
def wrap(request):
    return {
        "shuffled": lambda values: pd.Series(values, shuffled(values)),
        "strings": lambda values: pd.Series(values, [f"n{i}" for i in shuffled(values)]),
        "xarray": lambda values: xr.DataArray(values, {"node": shuffled(values)}, "node"),
    }[request.param]


@pytest.fixture(scope="module")
def square():
    return rbffd.grid(Box([0, 0], [1, 1], name=["left", "right", "bottom", "top"]), 0.1)


def steady(cloud, a):
    x, y = cloud.points.T
    operator = -Diffusion(a(1 + x)) + a(2 + y) * Identity() + a(x * y) * Partial(1, 0)
    sides = {"left": Dirichlet(a(y)), "right": Flux(a(y**2)), "top": Exchange(a(1 + x), a(x))}
    u = rbffd.solve(cloud, operator, a(x + y), sides | {"bottom": Robin(a(1 + x), a(2 + x), a(x))})
    return [*u.values, u.flux("right"), *u.estimate(), *u.derivative(a(y) * Identity())]


def nonlinear(cloud, a):
    x, y = cloud.points.T
    operator = -Diffusion(Depends(lambda u: a(1 + u**2))) + a(x) * (Depends(lambda u: a(u)) * Identity())
    return rbffd.solve(cloud, operator, lambda x: a(x[:, 0]), Dirichlet(a(x * y)), start=a(x * y)).values


def in_time(cloud, a):
    x, y = cloud.points.T
    series = rbffd.evolve(cloud, -Laplacian(), a(y), Dirichlet(a(x)), a(x), a([0.01, 0.02]), capacity=a(1 + y))
    return series[-1].values


def modes(cloud, a):
    return rbffd.eigenmodes(cloud, -Laplacian(), Dirichlet(0), count=2, capacity=a(1 + cloud.points[:, 0]))[0].values


def system(cloud, a):
    x, y = cloud.points.T
    first = rbffd.discretize(cloud, -Laplacian(), a(x), Dirichlet(a(y)))
    second = first.with_data(source=a(y + 1j), conditions=Dirichlet(a(x)))
    return [*first.from_nodes(a(x)), *first.to_nodes(a(first.rhs)), *second.solve().values]


def by_region(_, a):
    cloud = composites.inclusion("scatter", 0.2)
    x, y = cloud.points.T
    return rbffd.solve(cloud, -Diffusion({"core": a(3 + x), "rest": 1}), {"core": a(y), "rest": 0}, Dirichlet(0)).values


def with_wells(cloud, a):
    x, y = cloud.points.T
    source = a(x) + rbffd.PointSource([[0.33, 0.44], [0.72, 0.55]], a([1, -2])) + a(y[::-1])[::-1]
    return rbffd.solve(cloud, -Laplacian(), source, Dirichlet(0)).values


def values(cloud, a):
    x, y = cloud.points.T
    cloud.write("values.csv", a(x * y))
    cloud.plot(values=a(x))
    line = rbffd.interpolate(a([0, 1, 2, 4]), a([0, 1, 4, 16]))
    marked = rbffd.NodeCloud(cloud.points, a(x < 0.05), {"few": a([5, 3])}).with_group("low", a(y < 0.05))
    return [
        *rbffd.read("values.csv").fields["u"],
        *rbffd.interpolate(cloud, a(x * y))(a([0.3, 0.8])),
        *line(a([3, 0.5])),
        *rbffd.assemble(cloud, a(x) * Laplacian()).data,
        *marked.boundary,
        *marked.groups["few"],
        *marked.groups["low"],
        cloud.integrate(a(x * y)),
        cloud.integrate(a(y), "left"),
    ]


@pytest.mark.parametrize("task", [steady, nonlinear, in_time, modes, system, by_region, with_wells, values])
def test_a_labelled_array_is_taken_by_position(task, wrap, square, folder):
    assert_array_equal(task(square, wrap), task(square, np.asarray))


def test_a_data_array_serves_as_points_and_as_a_number(square):
    assert_array_equal(rbffd.NodeCloud(xr.DataArray(square.points)).points, square.points)
    two = xr.DataArray([1.0, 3.0]).mean()
    assert repr(two * Identity()) == "2 * Identity()"
    u = rbffd.solve(square, -Diffusion(two), 0 * two, Dirichlet(two))
    assert u.values == pytest.approx(2)


def test_a_labelled_array_times_a_depends_is_refused_as_an_array_is(wrap):
    law = Depends(lambda u: u)
    for product in lambda: wrap([1.0, 2.0]) * law, lambda: law * wrap([1.0, 2.0]):
        with pytest.raises(InputError, match="An array multiplies an operator, not a Depends"):
            product()
    with pytest.raises(InputError, match="Only operators add"):
        wrap([1.0, 2.0]) + Identity()


def test_an_operator_is_of_its_own_class_outside_xarray():
    assert Identity().__class__ is Identity and type(copy.deepcopy(Laplacian())) is Laplacian
    assert not isinstance(Identity(), xr.core.groupby.GroupBy)
