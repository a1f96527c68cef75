"""Data frames as points."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rbffd
from rbffd import InputError, NodeCloud
from rbffd.geometry import Box

POINTS = np.random.default_rng(0).random((40, 2)) * [2, 1]
X, Y = POINTS.T


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"y": Y, "T": X + Y, "label": "a", "x": X}, index=np.arange(40)[::-1]),
        pd.DataFrame({"Points:1": Y, "Points:0": X}),
        pd.DataFrame({"Northing": Y, "Easting": X}),
        pd.DataFrame({"z": Y, "r": X}),
        pd.DataFrame({"y_mm": 1000 * Y, "X [m]": X, "height": X}),
        pd.DataFrame({("y", "mm"): 1000 * Y, ("x", "m"): X}),
        pd.DataFrame({"y": Y, "x": X, "T": X}).set_index(["y", "x"]),
        pd.DataFrame({"y": Y, "x": X}).convert_dtypes(),
        pd.DataFrame(POINTS),
        pd.DataFrame(POINTS, columns=["V1", "V2"]),
    ],
)
def test_coordinates_are_found_by_name_and_numbered_columns_by_place(frame):
    assert_allclose(NodeCloud(frame).points, POINTS, rtol=1e-15)


def test_numbered_coordinates_may_be_more_than_three():
    points = np.random.default_rng(0).random((9, 5))
    frame = pd.DataFrame(points, columns=[f"x{i}" for i in range(1, 6)])
    assert_array_equal(NodeCloud(frame.iloc[:, ::-1]).points, points)
    assert_array_equal(NodeCloud(pd.DataFrame(points)).points, points)


def test_solutions_matrices_interpolants_and_shapes_take_named_points():
    box, frame = Box([0, 0], [2, 1]), pd.DataFrame({"T": X, "z": 3.0, "y": Y, "x": X})
    cloud = rbffd.grid(box, 0.125)
    u = rbffd.solve(cloud, -rbffd.Laplacian(), 0, rbffd.Dirichlet(lambda x: x[:, 0] + 3 * x[:, 1]))
    assert_allclose(u(frame), X + 3 * Y, atol=1e-11)
    assert_allclose(rbffd.assemble(cloud, rbffd.Identity(), at=frame) @ u.values, X + 3 * Y, atol=1e-11)
    assert_allclose(rbffd.interpolate(cloud, u.values)(frame), X + 3 * Y, atol=1e-10)
    assert box.contains(frame).all() and u(frame[:0]).shape == (0,)
    with pytest.raises(InputError, match="at: the frame has the coordinates 'x', 'y', 'z', but the points must have 2"):
        u(frame.assign(z=X))


def test_interpolate_and_point_sources_take_named_points():
    frame = pd.DataFrame({"points": X + 3 * Y, "y": Y, "x": X})
    assert_allclose(rbffd.interpolate(frame, frame["points"])([[1, 0.5]]), 2.5, atol=1e-10)
    with pytest.raises(InputError, match="not clear which"):
        rbffd.interpolate(pd.DataFrame(POINTS, columns=["a", "b"]), X)
    cloud, wells = rbffd.grid(Box([0, 0], [2, 1]), 0.125), pd.DataFrame({"rate": [2.0], "y": [0.3], "x": [1.4]})
    named, plain = (
        rbffd.solve(cloud, -rbffd.Laplacian(), rbffd.PointSource(points, wells["rate"]), rbffd.Dirichlet(0))
        for points in (wells, [[1.4, 0.3]])
    )
    assert_array_equal(named.values, plain.values)


def test_normals_are_found_by_name():
    frame = pd.DataFrame({"ny": [1, 0], "y": [5, 0], "x": [0, 2], "nx": [0, 1]})
    assert NodeCloud(frame, [0, 1], normals=frame).normals.tolist() == [[0, 1], [1, 0]]
    with pytest.raises(InputError, match="columns nx, ny once"):
        NodeCloud(frame, [0, 1], normals=frame.drop(columns="nx"))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (["a", "b"], "not clear which of the frame's columns 'a', 'b' are coordinates.*to_numpy"),
        (["x", "z"], "no column for y"),
        (["y", "T"], "no column for x"),
        (["x", "X"], "the columns 'x' and 'X' for x"),
        (["x [m]", "y [s]"], "different units"),
    ],
)
def test_an_ambiguous_frame_is_refused(columns, words):
    with pytest.raises(InputError, match=words):
        NodeCloud(pd.DataFrame(POINTS, columns=columns))
