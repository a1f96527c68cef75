"""New coefficients on the discretization of a system, against exact solutions and fresh solves."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rbffd
from rbffd import (
    Compact,
    Diffusion,
    Dirichlet,
    Exchange,
    Flux,
    Identity,
    InputError,
    Laplacian,
    Neumann,
    Partial,
    Periodic,
    RbffdWarning,
    Robin,
    SolverError,
    Sparse,
    discretize,
    solve,
)
from rbffd.geometry import Ball, Box
from rbffd.pde import steps

SQUARE = Box([0, 0], [1, 1], name=["left", "right", "bottom", "top"])
COOLED = {"left": Dirichlet(1), "boundary": Exchange(2, 0)}
ROUNDING = 1e-13


@pytest.fixture
def plans(monkeypatch):
    """A list that grows by one with each plan that is made."""
    made, make_plan = [], steps.make_plan

    def counted(*arguments):
        made.append(None)
        return make_plan(*arguments)

    monkeypatch.setattr(steps, "make_plan", counted)
    return made


@pytest.fixture(scope="module")
def square():
    return rbffd.scatter(SQUARE, 0.06, seed=0)


@pytest.fixture(scope="module")
def fine():
    """Enough unknowns for the factors of one matrix to precondition the next."""
    return rbffd.scatter(SQUARE, 0.032, seed=0)


@pytest.fixture(scope="module")
def layers():
    return rbffd.scatter(SQUARE.with_region("outer", Box([0.5, -1], [2, 2])), 0.07, seed=0)


def gap(u, truth):
    """The largest difference at a node, over the range of the true values."""
    truth = getattr(truth, "values", truth)
    return np.abs(u.values - truth).max() / np.ptp(truth)


def sloped(slope):
    return -Diffusion(lambda x: 1 + slope * x[:, 0])


def harmonic(x):
    return np.exp(x[:, 0]) * np.cos(x[:, 1])


def normal_derivative(x, n):
    return np.exp(x[:, 0]) * (np.cos(x[:, 1]) * n[:, 0] - np.sin(x[:, 1]) * n[:, 1])


def robin(a, b):
    return Robin(a, b, lambda x, n: a * harmonic(x) + b * normal_derivative(x, n))


def test_a_sweep_of_k_over_twelve_decades_keeps_the_plan(square, plans):
    system = discretize(square, -Laplacian(), 0, Dirichlet(0))
    bump = np.sin(np.pi * square.points).prod(axis=1)
    for k in 1e-6, 1e6, 0.5, 1e3:
        assert gap(system.solve(2 * np.pi**2 * k * bump, operator=-Diffusion(k)), bump) < 5e-5
    assert len(plans) == 1


def test_a_sweep_of_h_from_zero_and_back_keeps_the_plan(square, plans):
    def conditions(h):
        return {"left": Dirichlet(0), "right": Exchange(h, 0), "boundary": Flux(0)}

    system, x = discretize(square, -Laplacian(), lambda x: np.sin(3 * x[:, 0]), conditions(0)), square.points[:, 0]
    for h in 1e-6, 1, 1e3, 1e6, 0:
        truth = np.sin(3 * x) / 9 - x * (np.cos(3) / 3 + h * np.sin(3) / 9) / (1 + h)
        assert gap(system.solve(conditions=conditions(h)), truth) < 3e-5
    assert len(plans) == 1


def test_new_robin_coefficients_keep_the_plan(square, plans):
    system = discretize(square, -Laplacian(), 0, robin(1, 1))
    for a, b in (5, 1), (0.1, 3), (-1, -1), (100, 1):
        assert gap(system.solve(conditions=robin(a, b)), harmonic(square.points)) < 5e-6
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("operator", "factor"),
    [
        (-Laplacian() + 100 * Identity(), 100),
        (-Laplacian() + 10 * Partial(1, 0), 10),
        (-Laplacian() - 2 * Identity(), -2),
        (Laplacian() - Identity(), -1),
        (-Diffusion(lambda x: np.exp(x[:, 0])), lambda x: -np.exp(x[:, 0])),
    ],
    ids=["reaction", "advection", "helmholtz", "other sign", "variable k"],
)
def test_new_terms_keep_the_plan(square, plans, operator, factor):
    system = discretize(square, -Laplacian(), 0, {"left": Dirichlet(harmonic), "boundary": robin(3, 1)})
    u = system.solve(lambda x: (factor(x) if callable(factor) else factor) * harmonic(x), operator=operator)
    assert gap(u, harmonic(square.points)) < 4e-7
    assert len(plans) == 1


def test_conductivities_by_region_keep_the_plan_and_give_the_right_flux(layers, plans):
    conditions = {"left": Dirichlet(0), "right": Exchange(2, 1), "boundary": Flux(0)}
    system, x = discretize(layers, -Diffusion({"outer": 2, "rest": 1}), 0, conditions), layers.points[:, 0]
    for k in 3, 1e3, 1e-3, 1:
        u, heat = system.solve(operator=-Diffusion({"outer": k, "rest": 1})), 1 / (1 + 0.5 / k)
        assert gap(u, heat * (np.minimum(x, 0.5) + np.maximum(x - 0.5, 0) / k)) < 2e-12
        assert abs(u.flux("right") / heat - 1) < 2e-12
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("domain", "spacing", "options", "bound"),
    [
        (Box([0], [1]), 0.02, {"coordinates": "spherical"}, ROUNDING),
        (SQUARE, 1 / 16, {"coordinates": "axisymmetric"}, ROUNDING),
        (SQUARE, 1 / 16, {"neighbors": Sparse()}, ROUNDING),
        (SQUARE - Box([0.5, 0.5], [2, 2]), 1 / 20, {}, ROUNDING),
        (Box([0] * 3, [1] * 3), 1 / 6, {"degree": 2}, ROUNDING),
        (Box([0] * 4, [1] * 4), 1 / 3, {"degree": 2}, 0.05),
    ],
    ids=["spherical", "axisymmetric", "sparse", "re-entrant corner", "3D", "4D"],
)
def test_new_k_and_h_agree_with_a_fresh_solve(plans, domain, spacing, options, bound):
    cloud = rbffd.grid(domain, spacing)
    system = discretize(cloud, -Laplacian(), 1, Exchange(1, 0), **options)
    u = system.solve(conditions=Exchange(3, 0), operator=sloped(1))
    assert len(plans) == 1
    assert gap(u, solve(cloud, sloped(1), 1, Exchange(3, 0), **options)) < bound


@pytest.mark.parametrize("sides", [Flux(0), Periodic("left")], ids=["insulated", "periodic"])
def test_a_problem_stops_and_starts_floating_on_one_plan(square, plans, sides):
    wave = np.cos(2 * np.pi * square.points[:, 0])
    system = discretize(square, -Laplacian(), 0, {"right": sides, "boundary": Flux(0)})
    for c in 5, 0:
        u = system.solve(
            lambda x, c=c: (8 * np.pi**2 + c) * np.cos(2 * np.pi * x[:, 0]), operator=-Diffusion(2) + c * Identity()
        )
        assert gap(u, wave - (c == 0) * wave.mean()) < 1e-3
    assert len(plans) == 1


def test_compact_rows_keep_the_plan_for_a_multiple_of_k(square, plans):
    system = discretize(square, -Laplacian(), 1, Dirichlet(0), neighbors=Compact())
    assert gap(system.solve(operator=-Diffusion(4)), system.solve().values / 4) < ROUNDING
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("new", "options"),
    [
        ({"operator": -Diffusion([[1, 0], [0, 10]])}, {}),
        ({"operator": sloped(1)}, {"neighbors": Compact()}),
        ({"conditions": {"right": Dirichlet(1), "boundary": Exchange(2, 0)}}, {}),
        ({"conditions": {"left": Dirichlet(1), "boundary": Neumann(0)}}, {}),
        ({"conditions": COOLED | {"top": Periodic("bottom")}}, {}),
    ],
    ids=["anisotropy", "variable k in compact rows", "Dirichlet nodes", "kind of condition", "periodic sides"],
)
def test_unsuited_data_get_one_new_plan(square, plans, new, options):
    system = discretize(square, -Laplacian(), 1, COOLED, **options)
    first, again = system.solve(**new), system.solve(**new)
    assert len(plans) == 2
    fresh = solve(square, **{"operator": -Laplacian(), "source": 1, "conditions": COOLED} | new, **options)
    assert max(gap(first, fresh), gap(again, fresh)) < ROUNDING


def test_regions_that_were_one_material_get_a_new_plan(layers, plans):
    operator = -Diffusion({"outer": 10, "rest": 1})
    u = discretize(layers, -Laplacian(), 1, COOLED).solve(operator=operator)
    assert len(plans) == 2
    assert gap(u, solve(layers, operator, 1, COOLED)) < ROUNDING


def test_a_jump_of_k_in_another_place_gets_a_new_plan_and_its_warning(square, plans):
    def jumping(at):
        return -Diffusion(lambda x: 1 + 9 * (x[:, 0] > at))

    with pytest.warns(RbffdWarning, match="jump"):
        system = discretize(square, jumping(0.3), 1, COOLED)
    with pytest.warns(RbffdWarning, match="jump"):
        u = system.solve(operator=jumping(0.7))
    assert len(plans) == 2
    with pytest.warns(RbffdWarning, match="jump"):
        assert gap(u, solve(square, jumping(0.7), 1, COOLED)) < ROUNDING


def test_a_slight_anisotropy_needs_a_new_plan_only_at_a_singular_corner(plans):
    operator = -Diffusion([[1, 0], [0, 1.2]])
    for domain, count in (Ball([0, 0], 0.5), 1), (SQUARE - Box([0.5, 0.5], [2, 2]), 2):
        cloud = rbffd.scatter(domain, 0.06, seed=0)
        fresh = solve(cloud, operator, 1, Dirichlet(0))
        plans.clear()
        assert gap(discretize(cloud, -Laplacian(), 1, Dirichlet(0)).solve(operator=operator), fresh) < ROUNDING
        assert len(plans) == count


def test_an_interface_with_unmatched_facets_gets_a_new_plan_when_the_other_side_conducts_better(plans):
    cloud = rbffd.scatter(Box([0] * 3, [1] * 3).with_region("outer", Box([0.5, -1, -1], [2] * 3)), 0.17, seed=0)
    system = discretize(cloud, -Diffusion({"outer": 1e3, "rest": 1}), 1, Dirichlet(0), degree=2)
    system.solve(operator=-Diffusion({"outer": 10, "rest": 1}))
    assert len(plans) == 1
    operator = -Diffusion({"outer": 1e-3, "rest": 1})
    u = system.solve(operator=operator)
    assert len(plans) == 2
    assert gap(u, solve(cloud, operator, 1, Dirichlet(0), degree=2)) < ROUNDING


def test_an_operator_of_another_order_gets_a_new_plan(square, plans):
    u = discretize(square, Identity(), 1, Dirichlet(0)).solve(operator=-Laplacian())
    assert len(plans) == 2
    assert gap(u, solve(square, -Laplacian(), 1, Dirichlet(0))) < ROUNDING


def test_first_and_later_solves_of_the_same_data_agree(fine, plans):
    system = discretize(fine, -Laplacian(), 1, COOLED)
    first = system.solve(operator=sloped(2))
    for other in sloped(3), -Diffusion(1e4), -Laplacian() + 1e3 * Identity(), sloped(1):
        system.solve(operator=other)
        later = system.solve(operator=sloped(2))
        assert gap(later, first) < 1e-12
    assert first.iterations == 0 < later.iterations
    assert len(plans) == 1


def test_the_direct_solver_never_iterates(fine):
    system = discretize(fine, -Laplacian(), 1, COOLED, solver="direct")
    assert [system.solve(operator=sloped(slope)).iterations for slope in (1, 2)] == [0, 0]


def test_two_threads_get_the_solutions_of_one(fine):
    system, operators = discretize(fine, -Laplacian(), 1, COOLED), [sloped(slope) for slope in range(1, 7)]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda operator: system.solve(operator=operator), operators))
    for u, operator in zip(found, operators, strict=True):
        assert gap(u, system.solve(operator=operator)) < 1e-11  # the order of the solves varies


def test_later_solves_leave_the_system_and_an_old_solution_alone(square):
    system = discretize(square, -Laplacian(), 1, COOLED)
    own, old = system.solve(), system.solve(operator=sloped(2))
    for slope in 5, 9:
        system.solve(3, {"left": Dirichlet(0), "boundary": Exchange(slope, 1)}, operator=sloped(slope))
    fresh = solve(square, sloped(2), 1, COOLED)
    assert gap(system.solve(), own) < ROUNDING
    assert abs(old.flux("left") / fresh.flux("left") - 1) < ROUNDING
    assert abs(old.estimate().max() / fresh.estimate().max() - 1) < ROUNDING


def test_arrays_of_coefficients_may_be_changed_afterwards(square):
    k, h = 1 + square.points[:, 0], np.full(len(square), 2.0)
    system = discretize(square, -Laplacian(), 1, COOLED)
    new = system.with_data(conditions={"left": Dirichlet(1), "boundary": Exchange(h, 0)}, operator=-Diffusion(k))
    k *= 5
    h *= 7
    u, fresh = new.solve(source=2), solve(square, sloped(1), 2, COOLED)
    assert gap(u, fresh) < 1.2e-10
    assert abs(u.flux("right") / fresh.flux("right") - 1) < 6e-12


def test_a_new_operator_is_checked_for_resonance(square):
    system = discretize(square, -Laplacian(), 1, Dirichlet(0))
    with pytest.raises(SolverError, match="singular"):
        system.solve(operator=-Laplacian() - 2 * np.pi**2 * Identity())


def test_bad_coefficients_are_refused_and_do_no_harm(square):
    system = discretize(square, -Laplacian(), 1, COOLED)
    before = system.solve(operator=sloped(1))
    for operator, message in [
        (2, "must be one such as"),
        (-Diffusion(np.ones(5)), "shape"),
        (-Diffusion(lambda x: np.nan * x[:, 0]), "finite"),
        (-Diffusion({"steel": 1}), "no region"),
        (Partial(4, 0), "order 4"),
    ]:
        with pytest.raises(InputError, match=message):
            system.solve(operator=operator)
    with pytest.raises(InputError, match="negative"):
        system.solve(conditions={"left": Dirichlet(1), "boundary": Exchange(-1, 0)})
    assert gap(system.solve(operator=sloped(1)), before) < ROUNDING


@pytest.mark.parametrize("first", [1.0, 1e6])
def test_a_sweep_down_from_a_huge_h_keeps_the_order(first):
    cloud = rbffd.grid(Box([0, 0], [1, 1], ["left", "right", "bottom", "top"]), 1 / 32)
    x = cloud.points[:, 0]
    truth = np.sin(3 * x) / 9 - x * (np.cos(3) / 3 + np.sin(3) / 9) / 2

    def cooled(h):
        return {"left": rbffd.Dirichlet(0), "right": rbffd.Exchange(h, 0), "boundary": rbffd.Flux(0)}

    system = rbffd.discretize(cloud, -rbffd.Laplacian(), lambda x: np.sin(3 * x[:, 0]), cooled(first))
    assert abs(system.solve(conditions=cooled(1.0)).values - truth).max() < 1.5e-6 * np.ptp(truth)


def test_an_operator_in_the_place_of_the_source_is_named():
    system = rbffd.discretize(rbffd.grid(Box([0], [1]), 0.1), -rbffd.Laplacian(), 1, rbffd.Dirichlet(0))
    with pytest.raises(rbffd.InputError, match="operator="):
        system.solve(-rbffd.Laplacian())
