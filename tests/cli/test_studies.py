"""Problem files that are nonlinear, in time, for modes, or complex."""

import json
import shutil

import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import jn_zeros

import rbffd
from rbffd.cli.main import commands

ROD = """
[geometry]
spacing = 0.02
parts = [{ shape = "box", lower = [0], upper = [1], name = ["left", "right"] }]
"""


def run(path, *more):
    return CliRunner().invoke(commands, ["solve", str(path), *map(str, more)], catch_exceptions=False)


def figures(path, *more):
    result = run(path, *more, "--json")
    assert result.exit_code == 0 and not result.stderr, result.output
    assert run(path).exit_code == 0
    return json.loads(result.stdout)


@pytest.fixture
def problem(tmp_path):
    def write(text, nodes=ROD):
        (tmp_path / "problem.toml").write_text(nodes + text, encoding="utf-8")
        return tmp_path / "problem.toml"

    return write


@pytest.fixture
def example(root, tmp_path):
    return lambda name: shutil.copy(root / "examples" / f"{name}.toml", tmp_path)


def test_nafems_t2(example):
    found = figures(example("nafems_t2"))
    assert found["points"][0]["u"] == pytest.approx(927.004, abs=1e-3) and found["newton_steps"] <= 3


def test_nafems_t3_has_a_history_a_series_and_an_animation(example, tmp_path):
    found = figures(
        example("nafems_t3"), "-o", tmp_path / "u.pvd", "-o", tmp_path / "last.csv", "--plot", tmp_path / "u.gif"
    )
    assert [own["t"] for own in found["history"]] == [0, 8, 16, 24, 32] and len(found["written"]) == 3
    assert found["history"][-1]["u"] == [found["points"][0]["u"]] == [pytest.approx(36.60, abs=0.005)]
    last, played = (rbffd.read(tmp_path / name).fields["u"] for name in ("last.csv", "u-0004.vtu"))
    assert np.array_equal(last, played) and (tmp_path / "u.gif").read_bytes()[:3] == b"GIF"


def test_the_modes_of_a_drum(example, tmp_path):
    found = figures(example("drum"), "-o", tmp_path / "modes.vtu", "--plot", tmp_path / "modes.png")
    np.testing.assert_allclose(found["eigenvalues"][:3], [jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1)], rtol=1e-5)
    assert "mode_5" in rbffd.read(tmp_path / "modes.vtu").fields


def test_a_complex_wave_in_a_duct(example, tmp_path):
    found = figures(example("duct"), "-o", tmp_path / "u.vtu", "--gradient", "--plot", tmp_path / "u.png")
    assert found["error"] < 3 * found["estimate"] < 1e-3
    assert complex(**found["points"][0]["u"]) == pytest.approx(np.exp(5j), abs=1e-4)
    assert complex(**found["groups"]["inlet"]["flux"]) == pytest.approx(-3j, abs=1e-3)
    fields = rbffd.read(tmp_path / "u.vtu").fields
    np.testing.assert_allclose(fields["gradient"][:, 0], 10j * fields["u"], atol=2e-2)


@pytest.mark.parametrize("k", ['"1 + u"', "{ table = [[0, 1], [2, 3]] }", '[["1 + u"]]', '"(1 + u) * (u_x > -9)"'])
def test_a_diffusion_depends_on_u(problem, k):
    text = (
        f'[equation]\ndiffusion = {k}\nexact = "sqrt(1 + 3*x) - 1"\n[conditions]\nleft.dirichlet = 0\nright.flux = 1.5'
    )
    assert figures(problem(text))["error"] < 1e-6


def test_conditions_in_one_table_add_and_a_table_may_be_of_t(problem):
    text = """
        [equation]
        diffusion = 1e6
        capacity = 2
        start = 1
        exact = "t - 1 + 2 * exp(-t)"
        [conditions]
        boundary = { exchange = { h = 1, outside = 0 }, flux = { table = [[0, 0], [9, 9]], of = "t" } }
        [time]
        times = [1, 2]
    """
    assert figures(problem(text))["error"] < 1e-5


def test_a_field_that_is_called_u_or_t_keeps_its_meaning(problem, tmp_path):
    x = np.linspace(0, 1, 41)
    lines = np.column_stack([np.arange(40), np.arange(1, 41)])
    meshio.write_points_cells(
        tmp_path / "rod.vtu", np.outer(x, [1, 0, 0]), [("line", lines)], {"u": 6 * x, "t": -(x**3)}
    )
    text = '[equation]\nsource = "u{}"\nexact = "t"\n[conditions]\nboundary.dirichlet = "t"'
    assert (
        "newton_steps" not in (found := figures(problem(text.format(""), 'mesh = "rod.vtu"\n')))
        and found["error"] < 1e-12
    )
    found = figures(problem(text.format(" - solution^3 - x^9"), 'mesh = "rod.vtu"\n'))
    assert found["newton_steps"] and found["error"] < 1e-9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[equation]\nsource = "t"', "depend on t"),
        ('[equation]\nsource = "5 * exp(u)"', "no solution"),
        ("[equation]\ndiffusion = { table = [[1, 1], [0, 2]] }", "equation.diffusion: table: u must rise"),
        ('[equation]\nsource = "max(i, x)"', "only real"),
        ("[time]\ncount = 3", "time.to: this key is missing"),
        ("[time]\nto = 1\n[modes]", "either in time or for modes"),
        ("[time]\nto = 1\n[scheme]\naccuracy = 1e-3", "only a steady problem"),
        ("[equation]\nsource = 1\n[modes]", "no source"),
        ('[output]\nfile = "u.pvd"', "not written"),
    ],
)
def test_a_fault_is_named(problem, text, message):
    result = run(problem(f"[conditions]\nboundary.dirichlet = 0\n{text}"))
    assert result.exit_code == 1 and message in result.stderr
