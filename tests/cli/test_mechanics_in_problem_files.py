"""Problem files for elasticity and for Stokes flow."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

import rbffd
from rbffd.cli.main import commands

BLOCK = """
[geometry]
spacing = 0.2
parts = [
    { shape = "box", lower = [0, 0], upper = [2, 1], name = ["left", "right", "walls", "walls"] },
    { shape = "box", lower = [-1, -1], upper = [1, 2], region = "stiff" },
]
"""
SOLID = BLOCK + "[equation]\nyoung = 1\npoisson = 0\n"


@pytest.fixture
def run(tmp_path):
    def invoke(text, *more):
        (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
        return CliRunner().invoke(commands, ["solve", str(tmp_path / "problem.toml"), *more], catch_exceptions=False)

    return invoke


def figures(result):
    assert result.exit_code == 0 and not re.sub("Compiling.*\n", "", result.stderr), result.output
    return json.loads(result.stdout)


def test_nafems_le1(root, run):
    found = figures(run((root / "examples" / "nafems_le1.toml").read_text(encoding="utf-8"), "--json"))
    assert found["points"][0]["stress"][1][1] == pytest.approx(92.7, rel=1e-3)


def test_two_materials_with_a_file_and_an_estimate(run, tmp_path):
    text = (
        SOLID
        + '[regions.stiff]\nyoung = 4\n[conditions]\nleft = { dirichlet = [0, "free"] }\nwalls = { slip = true }\n'
    )
    text += 'right = { traction = ["2 * nx", 0] }\n[output]\nfile = "u.vtu"\npoints = [[1, 0.5]]'
    found = figures(run(text, "--json", "--estimate"))
    assert found["maximum"] == pytest.approx(2.5) and found["groups"]["left"]["force"] == pytest.approx(
        [-2, 0], abs=1e-9
    )
    assert (
        rbffd.read(tmp_path / "u.vtu").fields["von_mises"] == pytest.approx(2) and "force on left" in run(text).stdout
    )


def test_a_flow_and_modes(run):
    text = BLOCK + '[equation]\nviscosity = 1\nsource = [8, 0]\n[conditions]\nleft = { periodic = "right" }'
    assert figures(run(text + "\nwalls = { dirichlet = 0 }\n[output]\npoints = [[1, 0.5]]", "--json"))["points"][0][
        "u"
    ] == pytest.approx([1, 0], abs=1e-8)
    found = figures(run(SOLID + "capacity = 2\n[conditions]\nboundary = { slip = true }\n[modes]\ncount = 1", "--json"))
    assert found["eigenvalues"] == pytest.approx([np.pi**2 / 8], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("viscosity = 1\n[conditions]\nboundary = { slip = true }", "or viscosity alone"),
        ("diffusion = 1\n[conditions]\nboundary = { slip = true }", "diffusion: there is no such key"),
        ("[conditions]\nboundary = { flux = 0 }", "flux: there is no such key"),
        ("[conditions]\nboundary = { traction = [1, 2, 3] }", "needs 2 components"),
        ("[conditions]\nboundary = { traction = [1, 0] }", "free to move along"),
        ('[conditions]\nboundary = { pressure = "u" }', "linear and steady"),
    ],
)
def test_bad_input_is_named(run, text, message):
    assert (result := run(SOLID + text)).exit_code and message in result.stderr


@pytest.mark.parametrize("kind", ["elasticity", "stokes"])
def test_init_writes_a_file_that_runs(run, tmp_path, kind):
    CliRunner().invoke(commands, ["init", "--kind", kind, "-o", str(tmp_path / "new.toml")], catch_exceptions=False)
    text = (tmp_path / "new.toml").read_text(encoding="utf-8").replace("spacing = 0.03", "spacing = 0.08")
    total = sum(own["force"][0] for own in figures(run(text, "--json"))["groups"].values())
    assert total == pytest.approx(np.pi / 16 - 2, rel=1e-5)
