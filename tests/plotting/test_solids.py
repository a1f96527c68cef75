"""Pictures of solids, and grids for PyVista."""

import composites
import numpy as np
import pytest

import rbffd
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Box
from rbffd.plotting.solids import cut_open, solid_of


def test_the_cuts_are_plane_and_close_the_body():
    solid = solid_of(record_of(rbffd.scatter(Box([0, 0, 0], [3, 1, 1]), 0.3)))
    heights = solid.points @ [1, 2, 3]
    triangles, lines = cut_open(solid, heights[solid.simplices, None], heights[solid.facets.nodes, None])
    normals = np.cross(*np.diff(triangles[..., :3], axis=1).swapaxes(0, 1))
    assert np.abs(normals).sum(axis=0) / 2 == pytest.approx([1.5, 6, 6], rel=1e-4)
    np.testing.assert_allclose(triangles[..., 3], triangles[..., :3] @ [1, 2, 3], atol=1e-12)
    assert np.linalg.norm(np.diff(lines, axis=1), axis=2).sum() == pytest.approx(6 * 3 + 2 * 4)


def test_a_solid_is_drawn_with_its_groups_and_a_solution_with_a_label(folder):
    cloud = rbffd.scatter(Box([0, 0, 0], [1, 1, 1], "wall") - Ball([0.5] * 3, 0.25, "hole"), 0.15)
    ax = cloud.plot("nodes.png")
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == ["wall", "hole"]
    ax = rbffd.solve(cloud, -rbffd.Laplacian(), 1, rbffd.Dirichlet(0), degree=2).plot("u.png")
    assert ax.figure.axes[1].get_ylabel() == "u"


def test_a_body_of_revolution_has_the_axes_r_and_z(folder):
    cloud = rbffd.grid(Box([1, 0], [2, 1]), 0.1)
    ax = rbffd.solve(cloud, -rbffd.Laplacian(), 1, rbffd.Dirichlet(0), coordinates="axisymmetric").plot("u.png")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("r", "z")


@pytest.mark.parametrize("kind", ["mesh", "scatter"])
def test_pyvista_gets_cells_regions_and_values(kind):
    u = rbffd.solve(composites.inclusion(kind, 0.2), -rbffd.Laplacian(), 1, rbffd.Dirichlet(0))
    grid = u.to_pyvista()
    assert grid.area == pytest.approx(4) and (grid.active_scalars == u.values).all()
    assert 0 < grid.point_data["region_core"].sum() < len(u.cloud) == u.cloud.to_pyvista().n_points
