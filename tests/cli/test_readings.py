"""What ``rbffd solve`` says of its solution."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import rbffd
from rbffd.cli.main import commands

RING = """
[[geometry.parts]]
shape = "ball"
center = [0, 0]
radius = 1
[[geometry.parts]]
operation = "subtract"
shape = "ball"
center = [0, 0]
radius = 0.3
name = "hole"
[equation]
diffusion = 2
exact = "log(r) / log(0.3)"
[conditions]
hole.dirichlet = 1
boundary.dirichlet = 0
"""


@pytest.fixture
def run(folder):
    def solved(text, *options, status=0):
        (folder / "p.toml").write_text(text)
        result = CliRunner().invoke(commands, ["solve", "p.toml", *options], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return solved


@pytest.mark.slow
def test_an_accuracy_needs_no_spacing_and_all_is_reported(run):
    output = "[output]\nfile = 'u.vtu'\ngradient = true\npoints = [[0.6, 0]]\n"
    line = "line = { from = [-1, 0], to = [1, 0], count = 5, file = 'line.csv' }\n"
    result = run(RING + "[scheme]\naccuracy = 1e-5\n" + output + line, "--json")
    figures, heat = json.loads(result.stdout), -4 * np.pi / np.log(0.3)
    assert figures["error"] < 1e-5 and figures["estimate"] < 1e-5 and result.stderr.count("nodes, degree") > 1
    assert figures["groups"]["hole"] == pytest.approx({"area": 0.6 * np.pi, "mean": 1, "flux": heat}, rel=1e-4)
    assert figures["groups"]["boundary"] == pytest.approx({"area": 2 * np.pi, "mean": 0, "flux": -heat}, rel=1e-4)
    assert figures["points"][0]["u"] == pytest.approx(np.log(0.6) / np.log(0.3), abs=1e-5)
    half = np.log(0.5) / np.log(0.3)
    table = np.genfromtxt("line.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["u"], [0, half, np.nan, half, 0], atol=1e-5)
    assert figures["line"][2]["u"] is None
    cloud = rbffd.read("u.vtu")
    assert cloud.fields["estimate"].max() == figures["estimate"]
    slopes = cloud.points / (cloud.points**2).sum(axis=1, keepdims=True) / np.log(0.3)
    np.testing.assert_allclose(cloud.fields["gradient"][:, :2], slopes, atol=5e-3)


def test_the_estimate_is_shown_warned_of_and_skipped(run):
    ripples = "[geometry]\nspacing = 0.2\n" + RING.replace("diffusion = 2", "source = '1e4 * sin(24 * x)'")
    result = run(ripples)
    assert "Warning: The error is estimated at" in result.stderr and "group hole" in result.stdout
    result = run(ripples, "--no-estimate", "--json", "-o", "u.csv")
    assert json.loads(result.stdout)["estimate"] is None and "estimate" not in rbffd.read("u.csv").fields


def test_the_option_overrides_the_file(run):
    assert json.loads(run(RING, "--accuracy", "1e-2", "--json").stdout)["nodes"] < 1000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "geometry.spacing: this key is missing. Add it, or give an accuracy"),
        ("[scheme]\naccuracy = 3", "scheme.accuracy: accuracy is a share"),
        ("[scheme]\naccuracy = 0.1\n[output]\npoints = [[1, 2, 3]]", "output.points"),
        ("[scheme]\naccuracy = 0.1\n[output.line]\nfrom = [0, 0]\nto = [1, 1]\ncount = 1", "output.line.count"),
    ],
)
def test_a_fault_is_named(text, message, run):
    assert message in run(RING + text, status=1).stderr
