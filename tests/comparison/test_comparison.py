import csv
import json

import exact
import matplotlib
import meshing
import numpy as np
import pytest
from matplotlib import pyplot

import rbffd
from rbffd import Dirichlet, InputError, Laplacian, Nearest, Sparse, Within
from rbffd.api.cloud import as_cloud
from rbffd.geometry import Ball, Box
from rbffd.plotting.values import triangles


def test_the_figures_are_those_of_the_formula_and_of_the_solution():
    square = rbffd.grid(Box([0, 0], [1, 1]), 0.1)
    row, failed, full = rbffd.compare(
        square, [{"neighbors": Within(2**0.5), "degree": 3}, Within(1), Nearest(40)], exact.u
    )
    formula = rbffd.stencil(0.1 * rbffd.lattice_ball(2, 2**0.5), Laplacian(), degree=3)
    u = rbffd.solve(square, -Laplacian(), exact.source, Dirichlet(exact.u), neighbors=Within(2**0.5), degree=3)
    assert (row.nonzeros, row.deficient, full.deficient, row.iterations) == (9, 1, 0, 0)
    assert (row.worst_error, row.worst_norm, row.error) == pytest.approx(
        (formula.error, formula.stability, exact.error(u))
    )
    assert failed.nonzeros is None and "inconsistent" in failed.note and row.memory > 9 * 81 * 8


@pytest.mark.slow
def test_default_schemes_run_on_meshes_grids_and_bare_points(plate):
    for cloud, count in (plate, 6), (rbffd.grid(Ball([0, 0], 1), 0.1), 9), (plate.points, 6):
        table = rbffd.compare(cloud)
        assert len(table) == count and all(row.nonzeros > 4 and not row.note for row in table)


def test_names_stay_text_in_every_output(plate, folder):
    name = "=cmd() <b>$\\frac$"
    table = rbffd.compare(plate, {name: Sparse()}, exact.u)
    for path in "t.csv", "t.json":
        table.write(path)
    table.plot("t.svg")
    assert name in str(table) and "<b>" not in table._repr_html_() and "&lt;b&gt;" in table._repr_html_()
    assert json.loads((folder / "t.json").read_text())[0]["scheme"] == name
    assert next(csv.DictReader((folder / "t.csv").read_text().splitlines()))["scheme"] == "'" + name
    with pytest.raises(InputError, match="Did you mean 'degree'"):
        rbffd.compare(plate, [{"degre": 3}])


@pytest.mark.slow
def test_pictures_in_each_dimension_leave_matplotlib_alone(plate, folder):
    settings = dict(matplotlib.rcParams)
    pyplot.close("all")  # those of tests that drew without a file
    for cloud in (
        rbffd.grid(Box([0], [1]), 0.1),
        plate,
        meshing.mesh(meshing.cube, 0.15),
        rbffd.grid(Ball([0] * 3, 1), 0.25),
    ):
        rbffd.solve(cloud, -Laplacian(), 1, Dirichlet(0)).plot("u.png")
        cloud.plot("cloud.png")
        rbffd.plot_stencil(cloud, rbffd.assemble(cloud, Laplacian(), degree=2), 3, "row.png")
        rbffd.compare(cloud, [{"degree": 2}]).plot("table.png")
        assert all(pyplot.imread(path)[..., :3].std() > 0.03 for path in folder.iterdir())
    assert not pyplot.get_fignums() and dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("bare", [False, True])
def test_holes_stay_empty_without_cells(bare):
    cloud = rbffd.scatter(Box([0, 0], [2, 1]) - Ball([0.7, 0.5], 0.25) - Box([1.5, 0.5], [3, 3]), 0.04)
    sides = np.diff(cloud.points[triangles(as_cloud(cloud.points if bare else cloud))], axis=1)
    assert abs(np.linalg.det(sides)).sum() / 2 == pytest.approx(1.75 - np.pi / 16, rel=0.02 if bare else 0.002)
