"""Which columns of a table are its coordinates."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import rbffd
from rbffd import InputError, RbffdWarning
from rbffd.cli.main import commands

POINTS, HEAT = np.array([[0.5, 1.25], [2.5, 0.75], [1.5, 3.5], [4.25, 2.5], [3.5, 0.25]]), 300.5 + np.arange(5)


@pytest.fixture
def read(folder):
    def table(header, row, name="a.txt", after="", **options):
        rows = (
            row.format(i=i + 1, x=x, y=y, T=T, mm=1000 * y)
            for i, ((x, y), T) in enumerate(zip(POINTS, HEAT, strict=True))
        )
        (folder / name).write_text("\n".join([header, *rows, after]).lstrip("\n"), encoding="utf-8")
        return rbffd.read(name, **options)

    return table


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,T,Y Coordinate,X Coordinate", "{i},{T},{y},{x}"),
        ("nodenumber,     x-coordinate,     y-coordinate, T", "{i}, {x}, {y}, {T}"),
        ("[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], T [ K ]", "{x}, {y}, {T}"),
        ('"T (K)","Position[X] (m)","Position[Y] (m)"', "{T},{x},{y}"),
        ('"T","Points:0","Points:1","Points:2"', "{T},{x},{y},0"),
        ("% Model: a.mph\n% Length unit: m\n% r      z      T (K)", "{x}   {y}   {T}"),
        ("% x   y   T (K)", "{x}   {y}   {T}"),
        ("Node Number   X Location (m)   Y Location (m)   T (K)", "{i}  {x}  {y}  {T}"),
        ("LIST ALL SELECTED NODES.   DSYS=      0\n\n NODE   X   Y   T", "{i} {x} {y} {T}"),
        ('"","x","y","T"', '"{i}",{x},{y},{T}'),
        ('"T" "x" "y"', '"p{i}" {T} {x} {y}'),
        ("T;pos_x;pos_y", "{T};{x};{y}"),
        ("T,x0,x1", "{T},{x},{y}"),
        ("Easting,Northing,T", "{x},{y},{T}"),
        ("x/m\ty/mm\tT", "{x}\t{mm}\t{T}"),
        ("x,y,T\nm,mm,K", "{x},{mm},{T}"),
        ("x,y,x1,T", "{x},{y},7,{T}"),
    ],
)
def test_the_usual_spellings(header, row, read):
    cloud = read(header, row)
    np.testing.assert_allclose(cloud.points, POINTS)
    np.testing.assert_allclose(cloud.fields["T"], HEAT)


@pytest.mark.parametrize("header", ["T,a,b", "# T,a,b", "T a b", "T\ta\tb"])
def test_other_names_are_refused_until_they_are_given(header, read):
    row = header.lstrip("# ").replace("T", "{T}").replace("a", "{x}").replace("b", "{y}")
    with pytest.raises(InputError, match="'T', 'a', 'b' are coordinates.*columns=.*--columns"):
        read(header, row)
    for columns in ["a", "b"], [1, 2], "a,b":
        cloud = read(header, row, columns=columns)
        assert (cloud.points == POINTS).all() and list(cloud.fields) == ["T"]
    with pytest.raises(InputError, match="no column 'c'"):
        read(header, row, columns=["a", "c"])
    result = CliRunner().invoke(commands, ["info", "a.txt", "--columns", "a,b", "--json"])
    assert json.loads(result.stdout)["dimension"] == 2


def test_without_a_header(read):
    assert (read("", "{i} {T} {x} {y}", columns=[2, 3]).points == POINTS).all()
    assert (read("5", "{x} {y} 0 {T} 1 2 3", "a.pts").points == POINTS).all()
    assert (read('"V1","V2"', "{x},{y}").points == POINTS).all()
    assert (read("% x y\n% Coordinates", "{x} {y}", after="% Elements (triangles)\n1 2 3").points == POINTS).all()
    with pytest.warns(RbffdWarning, match="counts the rows"):
        read("", "{i} {x} {y}")


@pytest.mark.parametrize(
    ("header", "row", "after", "message"),
    [
        ("x (m),y (deg)", "{x},{y}", "", "different units"),
        ("Node Number X Y T", "{i} {x} {y} {T}", "", "not clear which is which"),
        ("# name: a\n# columns: 1", "{x}", "# name: b\n1", "second variable"),
        ("7", "{x} {y} 0", "", "claims 7 points"),
    ],
)
def test_what_is_ambiguous_is_refused(header, row, after, message, read):
    with pytest.raises(InputError, match=message):
        read(header, row, after=after)


def test_titles_twins_and_angles(read):
    for title in "# my points", "# Nodes plate":
        assert (read(title, "{x} {y}").points == POINTS).all()
    assert list(read("x,y,T (K),T (degC)", "{x},{y},{T},1").fields) == ["T (K)", "T (degC)"]
    assert read("x,y,z_pos,x", "{x},{y},{T},{x}").dim == 3
    for header in "r,theta,z", "x,y,x":
        with pytest.raises(InputError, match="no column x|twice"):
            read(header, "{x},{y},{T}")


@pytest.mark.parametrize("after", ["Total,12.25,8.25", "Sum,12.25,8.25\nAverage:,2.45,1.65"])
def test_a_row_of_totals_is_no_point(read, after):
    with pytest.warns(RbffdWarning, match="sums up"):
        assert np.array_equal(read("id,x,y", "{i},{x},{y}", after=after).points, POINTS)
