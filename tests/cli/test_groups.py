"""The table [groups] of a problem file."""

import meshio
import numpy as np
import pytest

import rbffd
from rbffd.cli.problems import load_problem

CONDITIONS = "[conditions]\ninlet.dirichlet = 1\nends.flux = 2\nboundary.flux = 0\n"


@pytest.fixture
def load(folder):
    square = rbffd.grid(rbffd.geometry.Box([0, 0], [1, 1]), 0.125)
    points = np.pad(square.points, [(0, 0), (0, 1)])
    meshio.write_points_cells("square.vtu", points, dict(square.cells), {"depth": 1 - points[:, 0]})

    def loaded(groups):
        (folder / "p.toml").write_text(f'mesh = "square.vtu"\n[groups]\n{groups}\n{CONDITIONS}')
        return load_problem(folder / "p.toml")

    return loaded


def test_groups_of_an_untagged_mesh_take_conditions(load):
    job = load('inlet = "x < 1e-9"\nends = "depth < 1e-9"')
    u = rbffd.solve(job.cloud, job.operator, job.source, job.conditions)
    np.testing.assert_allclose(u.values, 1 + 2 * job.cloud.points[:, 0], atol=1e-10)


def test_tests_are_joined_and_may_keep_interior_nodes(load):
    lines = 'inlet = "(x < 0.2) * (y < 0.2)"\nends = "(x < 1e-9) + (y < 1e-9)"\n'
    groups = load(lines + 'block = { where = "(x < 0.2) * (y < 0.2)", interior = true }').cloud.groups
    assert {name: len(nodes) for name, nodes in groups.items()} == {"inlet": 3, "ends": 17, "block": 4}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('inlet = "x < -1"', "groups.inlet: Group 'inlet' would have no node"),
        ('inlet = "x - 0.3"', "groups.inlet: .* is no test"),
        ('inlet = "u < 1"', "groups.inlet: .* unknown name 'u'"),
        ('inlet = "x == 0"', "groups.inlet: .*abs"),
        ('inlet = "x < 1 and y < 1"', 'groups.inlet: .* for "and"'),
        ("inlet = 3", "groups.inlet: it must be text"),
        ('inlet = { were = "x < 1" }', "groups.inlet.were: .* Did you mean 'where'"),
    ],
)
def test_a_faulty_group_is_named(load, line, words):
    with pytest.raises(rbffd.InputError, match=words):
        load(line)
