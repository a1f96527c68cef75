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

FLAT = [name for name in engineering.ELEMENTS if not name.endswith("3d")]


def test_the_parts_are_about_as_right_as_linear_elements_or_better():
    ratios = np.array([engineering.ratio(name) for name in engineering.ELEMENTS])
    assert ratios.max() <= 1.5 and (ratios <= 1).sum() >= 16 and np.median(ratios) <= 0.6


@pytest.mark.parametrize(
    ("names", "share"),
    [("bend notch electrode torsion heat-sink", 0.1), ("heated-patch heat-sink-3d airfoil-charged step-3d", 1)],
)
def test_parts_with_corners_beat_quadratic_elements(names, share):
    for name in names.split():
        assert engineering.error(name) < share * float(engineering.ELEMENTS[name]["quadratic"])


@pytest.mark.parametrize("options", [{"degree": 2}, {"degree": 6}, {"neighbors": Sparse()}], ids=str)
def test_other_schemes_are_safe_on_the_parts_too(options):
    assert max(engineering.ratio(name, **options) for name in [*FLAT, "bracket-3d", "thin-plate-3d"]) <= 3


@pytest.mark.parametrize("name", ["notch", "wire", "small-hole", "layer-1000", "heated-patch", "bracket-3d"])
def test_a_part_needs_no_cells(name):
    mesh = engineering.problem(name).cloud
    assert engineering.ratio(name, rbffd.NodeCloud(mesh.points, mesh.boundary, mesh.groups, mesh.normals)) <= 1.5


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
@pytest.mark.parametrize(
    ("name", "h", "domain"),
    [
        (
            "notch",
            0.05,
            Box([0, 0], [2, 1], ["cold", "hot", None, None]) - Polygon([[1, 0.4], [1.2, 1.6], [0.8, 1.6]]),
        ),
        ("step-3d", 0.14, Box([0, 0, 0], [2, 2, 1], ["cold", "hot", *[None] * 4]) - Box([1, 1, 0.5], [3, 3, 2])),
    ],
)
def test_generated_nodes_are_as_right_as_a_mesh(name, h, domain, make):
    u = rbffd.solve(
        make(domain, h), Laplacian(), 0, {"hot": Dirichlet(1), "cold": Dirichlet(0), "boundary": Neumann(0)}
    )
    mesh = engineering.problem(name).cloud
    error = abs(u(mesh.points[mesh.interior]) - engineering.truth(name)[mesh.interior]).max()
    assert error <= 2 * float(engineering.ELEMENTS[name]["linear"])


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7, 10, 15, 22])
def test_a_random_part_is_about_as_right_as_linear_elements(seed, tmp_path):
    part = make_part(seed, tmp_path)
    problem, true = load_problem(part.problem), elements.truth(part)
    u = rbffd.solve(problem.cloud, problem.operator, problem.source, problem.conditions)
    assert elements.error(u.values, true) <= 2 * elements.error(elements.linear(part), true)


@pytest.mark.parametrize("neighbors", [None, Sparse()], ids=repr)
@pytest.mark.parametrize("bare", [False, True])
def test_a_matrix_on_a_graded_mesh_has_sets_that_surround_their_centre(bare, neighbors):
    cloud, true = engineering.problem("small-hole").cloud, engineering.truth("small-hole")
    inside = cloud.interior
    matrix = rbffd.assemble(cloud.points if bare else cloud, -Laplacian(), neighbors=neighbors)[inside][:, inside]
    assert abs(np.linalg.solve(matrix.toarray(), np.ones(len(inside))) - true[inside]).max() < 0.03 * true.max()
    assert np.linalg.eigvals(matrix.toarray()).real.min() > 0
