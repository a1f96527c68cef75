"""Every result of a solve, for a sample of the ways to combine nodes, regions, conditions, coordinates and sets."""

import json

import combinations
import numpy as np
import pytest
from click.testing import CliRunner
from combinations import CASES
from scipy.sparse.linalg import spsolve

import rbffd
from rbffd.api.solution import added_unknowns
from rbffd.cli.main import commands

MARGIN = 2.5
"""A figure may be so many times that of the table."""


def some(step, first=0):
    """Every so many cases, for the checks that solve again. Solids take too long for that."""
    return [case for case in CASES if case.dim < 3][first::step]


def bound(case, figure):
    """An integral whose errors happen to cancel may be as wrong as a quarter of the error of the values."""
    reached = combinations.reached()[str(case)]
    return MARGIN * max(reached[figure], reached["values"] / 4)


@pytest.fixture(scope="module")
def solved():
    """The solution of a case, worked out once."""
    solutions = {}

    def solution(case):
        if case not in solutions:
            solutions[case] = rbffd.solve(*case.arguments, **case.options)
        return solutions[case]

    return solution


def run(*arguments):
    result = CliRunner().invoke(commands, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0 and not result.stderr, result.output
    return json.loads(result.stdout)


def test_the_table_has_just_these_cases():
    assert list(combinations.reached()) == list(map(str, CASES))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_solution_has_its_values_slopes_estimate_fluxes_and_means(case, solved):
    """In one test, since a cloud keeps the factorization of its latest solution only."""
    u = solved(case)
    found = {name: figure(case, u) for name, figure in combinations.FIGURES.items()}
    assert not {name: (own, bound(case, name)) for name, own in found.items() if not own < bound(case, name)}
    assert found["estimate"] > 0.3 * abs(u.values - case.truth(case.cloud.points)).max()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_domain_and_its_regions_have_their_volumes(case):
    share = {2: 2e-6, 3: 6e-3}.get(case.dim, 1e-12) if case.region == "inner" else 1e-12
    for over in case.volumes:
        assert case.cloud.integrate(1, over, coordinates=case.coordinates) == pytest.approx(case.size(over), rel=share)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_each_group_has_its_area_and_its_mean(case, solved):
    for side in case.sides:
        area, total = (case.cloud.integrate(own, side, coordinates=case.coordinates) for own in (1, solved(case)))
        assert area == pytest.approx(case.size(side), rel=1e-12)
        assert total == pytest.approx(case.total(side), abs=area * bound(case, "values"))


@pytest.mark.parametrize("case", some(3), ids=str)
def test_the_system_has_the_solution_and_takes_new_data(case, solved):
    system, values = rbffd.discretize(*case.arguments, **case.options), solved(case).values
    z = spsolve(system.matrix.tocsc(), system.rhs)
    rounding = 1e-7 if added_unknowns(solved(case)) else 1e-9  # the smallest elements make a matrix ill-conditioned
    np.testing.assert_allclose(system.to_nodes(z), values, rtol=0, atol=rounding)
    np.testing.assert_allclose(system.from_nodes(values), z, rtol=0, atol=rounding)

    other = system.with_data(case.source(-2), case.conditions(-2))
    assert other.matrix is system.matrix
    np.testing.assert_allclose(
        other.to_nodes(spsolve(other.matrix.tocsc(), other.rhs)), -2 * values, rtol=0, atol=rounding
    )
    np.testing.assert_allclose(
        system.solve(case.source(3), case.conditions(3)).values, 3 * values, rtol=0, atol=rounding
    )

    # An implicit step of length 1 from u ends at u / 2 if the source is f / 2 - u / 2, with half the boundary data.
    halves = {name: lambda x, piece=piece: -piece[1](x) / 2 for name, piece in case.pieces.items()}
    cooling = system.with_data(halves["matrix"] if case.region == "plain" else halves, case.conditions(0))
    half = system.with_data(case.source(0.5), case.conditions(0.5))
    after = spsolve((system.mass + system.matrix).tocsc(), system.mass @ z + half.rhs + cooling.rhs)
    assert system.mass.nnz == system.mass.diagonal().sum() <= len(case.cloud) + added_unknowns(solved(case))
    np.testing.assert_allclose(half.to_nodes(after), values / 2, rtol=0, atol=bound(case, "values"))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_written_solution_is_read_back(case, solved, folder):
    name = f"u.{['vtu', 'msh', 'csv'][CASES.index(case) % 3]}"
    solved(case).write(name)
    again = rbffd.read(name)
    np.testing.assert_allclose(again.fields["u"], solved(case).values, rtol=1e-13)
    np.testing.assert_allclose(again.points, case.cloud.points, rtol=0, atol=1e-13)
    assert set(again.regions) == set(case.cloud.regions) and set(again.groups) == set(case.cloud.groups)
    assert all(set(again.groups[side]) == set(nodes) for side, nodes in case.cloud.groups.items())
    if case in some(4, 1):
        u = rbffd.solve(again, *case.arguments[1:], **case.options)
        assert combinations.value_error(case, u) < bound(case, "values")


@pytest.mark.parametrize("case", [CASES[3], CASES[14], CASES[-1]], ids=str)
def test_a_picture_names_the_axes_of_its_coordinates(case, solved, folder):
    axes = solved(case).plot("u.png")
    assert axes.get_xlabel() == ("x" if case.coordinates == "cartesian" else "r")
    assert (folder / "u.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("case", some(2, 1), ids=str)
def test_the_command_solves_the_problem_file(case, folder):
    report = run("solve", case.write_problem(folder), "--no-estimate", "--output", "u.vtu")
    written = rbffd.read("u.vtu")
    error = abs(written.fields["u"] - case.truth(written.points)).max()
    assert report["error"] == pytest.approx(error, abs=1e-9) and error < bound(case, "values")
    assert set(report["groups"]) == set(case.sides)
    for side, figures in report["groups"].items():
        assert figures["area"] == pytest.approx(case.size(side), rel=1e-12)
        assert figures["mean"] == pytest.approx(case.total(side) / case.size(side), abs=bound(case, "values"))
        assert figures["flux"] == pytest.approx(case.flux(side), abs=bound(case, "fluxes"))


@pytest.mark.parametrize("case", some(8), ids=str)
def test_a_comparison_has_the_error_of_the_solution(case, solved, folder):
    cloud, operator, source, conditions = case.arguments
    problem = {"operator": operator, "source": source, "conditions": conditions, "coordinates": case.coordinates}
    (row,) = rbffd.compare(cloud, [{"neighbors": case.influence_set}], case.truth, **problem)
    assert row.error == pytest.approx(abs(solved(case).values - case.truth(cloud.points)).max(), abs=1e-9)
    (printed,) = run("compare", case.write_problem(folder), "--scheme", case.scheme)
    assert printed["error"] < bound(case, "values")
