"""Physical data on engineering parts, beside finite elements."""

import elements
import engineering
import numpy as np
import pytest
from random_parts import make_part

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann, Sparse
from rbffd.cli.problems import load_problem
from rbffd.geometry import Box, Polygon

MARGIN = 2
"""An error may be so many times that of the tables here."""

# The largest error over the range, with the default options.
ERRORS = {
    "bend": 2.6e-6,
    "notch": 1.0e-5,
    "electrode": 4.3e-6,
    "torsion": 2.1e-4,
    "heat-sink": 1.7e-5,
    "heated-patch": 2.6e-5,
    "heater": 1.2e-4,
    "small-hole": 1.5e-3,
    "wire": 6.5e-4,
    "airfoil-charged": 1.2e-3,
    "airfoil-insulated": 1.1e-4,
    "layer-10": 1.3e-5,
    "layer-1000": 2.0e-5,
    "progression": 8.4e-5,
    "step-3d": 2.3e-3,
    "heat-sink-3d": 3.0e-4,
    "thin-plate-3d": 5.9e-5,
    "prisms-3d": 2.1e-3,
    "bracket-3d": 6.8e-3,
    "tube-3d": 6.6e-5,
}

# The same for each of these schemes, on the parts that are quick to solve.
SCHEMES = [{"degree": 2}, {"degree": 6}, {"neighbors": Sparse()}]
SCHEME_ERRORS = {
    "bend": (1.2e-5, 1.2e-7, 9.9e-7),
    "notch": (8.1e-5, 7.7e-6, 9.7e-6),
    "electrode": (1.0e-5, 5.0e-7, 2.9e-6),
    "torsion": (1.2e-3, 1.1e-4, 1.7e-4),
    "heat-sink": (3.7e-4, 2.7e-5, 1.7e-5),
    "heated-patch": (5.2e-4, 6.3e-7, 2.8e-5),
    "heater": (1.3e-3, 2.4e-4, 1.2e-4),
    "small-hole": (6.2e-3, 1.5e-3, 1.0e-3),
    "wire": (1.3e-3, 6.2e-4, 2.3e-4),
    "airfoil-charged": (4.0e-3, 1.3e-3, 1.2e-3),
    "airfoil-insulated": (1.1e-4, 1.1e-4, 1.1e-4),
    "layer-10": (1.7e-4, 1.2e-5, 1.4e-5),
    "layer-1000": (8.8e-5, 1.9e-5, 2.0e-5),
    "progression": (9.9e-4, 9.4e-5, 8.3e-5),
    "thin-plate-3d": (5.9e-5, 5.9e-5, 5.9e-5),
    "bracket-3d": (6.4e-3, 6.7e-3, 6.8e-3),
}


def ratios(rival):
    return np.array([engineering.default_error(name) / float(row[rival]) for name, row in engineering.ELEMENTS.items()])


@pytest.mark.parametrize("name", engineering.ELEMENTS)
def test_each_part_keeps_its_error(name):
    assert engineering.default_error(name) < MARGIN * ERRORS[name]


def test_no_part_is_worse_than_quadratic_elements():
    assert ratios("quadratic").max() <= 1.05 and ratios("linear").max() <= 0.15


def test_the_median_error_is_a_fraction_of_that_of_quadratic_elements():
    assert np.median(ratios("quadratic")) <= 0.09


@pytest.mark.parametrize(
    ("names", "share"),
    [("bend notch electrode torsion heat-sink", 0.1), ("heated-patch heat-sink-3d airfoil-charged step-3d", 1)],
)
def test_parts_with_corners_beat_quadratic_elements(names, share):
    for name in names.split():
        assert engineering.default_error(name) < share * float(engineering.ELEMENTS[name]["quadratic"])


@pytest.mark.slow
@pytest.mark.parametrize("options", SCHEMES, ids=str)
@pytest.mark.parametrize("name", SCHEME_ERRORS)
def test_other_schemes_keep_their_errors_on_the_parts_too(name, options):
    assert engineering.error(name, **options) < MARGIN * SCHEME_ERRORS[name][SCHEMES.index(options)]


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("notch", 1.4e-3),
        ("wire", 0.3),
        ("small-hole", 0.35),
        ("layer-1000", 0.22),
        ("heated-patch", 7e-3),
        ("bracket-3d", 0.6),
    ],
)
def test_a_part_needs_no_cells(name, share):
    mesh = engineering.problem(name).cloud
    assert engineering.ratio(name, rbffd.NodeCloud(mesh.points, mesh.boundary, mesh.groups, mesh.normals)) <= share


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize(
    ("name", "h", "domain", "on_grid", "scattered"),
    [
        (
            "notch",
            0.05,
            Box([0, 0], [2, 1], ["cold", "hot", None, None]) - Polygon([[1, 0.4], [1.2, 1.6], [0.8, 1.6]]),
            1.1e-5,
            2.5e-5,
        ),
        (
            "step-3d",
            0.14,
            Box([0, 0, 0], [2, 2, 1], ["cold", "hot", *[None] * 4]) - Box([1, 1, 0.5], [3, 3, 2]),
            1.2e-2,
            3e-3,
        ),
    ],
)
def test_generated_nodes_are_as_right_as_a_mesh(name, h, domain, on_grid, scattered, make):
    u = rbffd.solve(
        make(domain, h), Laplacian(), 0, {"hot": Dirichlet(1), "cold": Dirichlet(0), "boundary": Neumann(0)}
    )
    mesh = engineering.problem(name).cloud
    error = abs(u(mesh.points[mesh.interior]) - engineering.truth(name)[mesh.interior]).max()
    assert error <= (on_grid if make is rbffd.grid else scattered)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "share"), [(0, 0.33), (1, 2), (3, 0.18), (4, 0.9), (7, 0.55), (10, 0.055), (15, 0.6), (22, 1.2)]
)
def test_a_random_part_is_about_as_right_as_linear_elements(seed, share, tmp_path):
    part = make_part(seed, tmp_path)
    problem, true = load_problem(part.problem), elements.truth(part)
    u = rbffd.solve(problem.cloud, problem.operator, problem.source, problem.conditions)
    assert elements.error(u.values, true) <= share * elements.error(elements.linear(part), true)


@pytest.mark.parametrize("neighbors", [None, Sparse()], ids=repr)
@pytest.mark.parametrize("bare", [False, True])
def test_a_matrix_on_a_graded_mesh_has_sets_that_surround_their_centre(bare, neighbors):
    cloud, true = engineering.problem("small-hole").cloud, engineering.truth("small-hole")
    inside = cloud.interior
    matrix = rbffd.assemble(cloud.points if bare else cloud, -Laplacian(), neighbors=neighbors)[inside][:, inside]
    assert abs(np.linalg.solve(matrix.toarray(), np.ones(len(inside))) - true[inside]).max() < 0.03 * true.max()
    assert np.linalg.eigvals(matrix.toarray()).real.min() > 0
