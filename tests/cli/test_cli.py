import contextlib
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time

import meshing
import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io

import rbffd
from rbffd import InputError
from rbffd.cli.data import field
from rbffd.cli.expressions import number
from rbffd.cli.main import commands
from rbffd.cli.problems import load_problem

COMMAND = [sys.executable, "-m", "rbffd"]
POINTS = np.array([[0.5, 2.0], [-1.0, 0.25]])


@pytest.fixture(autouse=True)
def mesh_at_hand(root, folder):
    shutil.copy(root / "data" / "plate.msh", folder)


def run(*arguments, fails=False, **environment):
    result = CliRunner().invoke(commands, list(map(str, arguments)), env=environment, catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.output
    return result.stderr if fails else json.loads(result.stdout) if "--json" in arguments else result.stdout


def test_solve_prints_writes_and_draws(plate, folder):
    text = run(
        "solve", "plate.msh", "--source", "-4", "--dirichlet", "r^2", "--degree", 3, "-o", "u.vtu", "--plot", "u.png"
    )
    assert (
        all(word in text for word in ("267", "nonzeros a row", "residual", "time"))
        and (folder / "u.png").stat().st_size
    )
    np.testing.assert_allclose(meshio.read("u.vtu").point_data["u"], (plate.points**2).sum(axis=1), atol=1e-10)


def test_a_problem_file_finds_its_mesh_from_any_folder(root):
    assert run("solve", root / "examples" / "plate.toml", "--json")["error"] < 1e-4
    second, *higher = (row["error"] for row in run("compare", root / "examples" / "plate.toml", "--json"))
    assert len(higher) == 5 and 10 * max(higher) < second < 1e-2


def test_the_error_of_a_pure_neumann_problem_ignores_the_constant(folder):
    text = 'mesh = "plate.msh"\nequation = {source = -2, exact = "x^2 + 7"}\nconditions.boundary.neumann = "2*x*nx"'
    (folder / "p.toml").write_text(text, encoding="utf-16")
    assert run("solve", "p.toml", "--json")["error"] < 1e-9


@pytest.mark.slow
def test_init_writes_a_file_that_runs_as_it_is(root, folder):
    (folder / "sub").mkdir()
    with meshing.model("outline.msh", 1, 0.1) as occ:
        meshing.ring(occ)
    np.savetxt("bare.txt", rbffd.read("plate.msh").points)
    rbffd.grid(rbffd.geometry.Box([0, 0], [1, 1], name=['a "b"', "é.c", None, None]), 0.1).write("odd.vtu")
    for number_, mesh in enumerate([[], ["plate.msh"], ["outline.msh"], ["bare.txt"], ["odd.vtu"]]):
        run("init", *mesh, "-o", f"sub/p{number_}.toml")
        assert (
            run("solve", f"sub/p{number_}.toml", "--json")["maximum"] > 0
            and (folder / f"sub/p{number_}-u.png").exists()
        )
    assert "hole = { dirichlet = 0 }" in (folder / "sub/p1.toml").read_text()
    assert "exists already" in run("init", "-o", "sub/p1.toml", fails=True)


def test_every_shape_has_a_notation(root, folder):
    parts = [
        'shape = "curve", x = "2*cos(t)", y = "sin(t)", name = "rim"',
        'operation = "add", shape = "polygon", vertices = [[0, 0], [3, 0], [0, 0.8]], name = ["a", "b", "c"]',
        'operation = "subtract", shape = "ellipsoid", center = [-1, 0], half_axes = ["1/3", 0.2], name = "hole"',
        'operation = "intersect", shape = "implicit", function = "-y - 0.8", name = "cut", '
        "lower = [-4, -4], upper = [4, 4]",
    ]
    listed = ", ".join(f"{{{part}}}" for part in parts)
    (folder / "p.toml").write_text(
        f'geometry = {{spacing = "0.08 + 0.01*x", parts = [{listed}]}}\nconditions.boundary.dirichlet = 0'
    )
    assert set(run("info", "p.toml", "--json")["groups"]) == {"rim", "a", "b", "hole", "cut"}


def test_info_nodes_matrix_stencil_and_compare(plate, folder):
    info = run("info", "plate.msh", "--json")
    assert (info["dimension"], info["nodes"], info["boundary"], info["groups"]["hole"], info["odd"]) == (
        2,
        267,
        76,
        16,
        [],
    )
    assert "crack" in run("info", meshing.mesh_file(meshing.cracked, 0.1))
    made = run("nodes", "plate.msh", "--spacing", "0.05", "--grid", "-o", "n.csv", "--plot", "n.png", "--json")
    assert len(rbffd.read("n.csv")) == made["nodes"] > 700 and made["lattice"]
    run(
        "matrix",
        "plate.msh",
        "-o",
        "L.mtx",
        "--operator",
        "dxy",
        "--neighbors",
        "Nearest(25)",
        "--kernel",
        "polyharmonic(5)",
    )
    np.testing.assert_allclose(io.mmread("L.mtx") @ plate.points.prod(axis=1), 1)
    assert run("stencil", "-r", "sqrt(2)", "--degree", 3, "--json")["weights"][0] == pytest.approx(-5.3806, abs=1e-4)
    assert "does not exist" in run("stencil", "--kernel", "polyharmonic(3)")
    table = run(
        "compare", "plate.msh", "--scheme", "sparse:3", "--scheme", "nearest(5)", "--plot", "c.png", "-o", "c.csv"
    )
    assert "Sparse(), degree 3" in table and "inconsistent" in table and (folder / "c.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve none.msh", "none.msh cannot be read"),
        ("solve plate.msh -o plate.msh", "never overwritten"),
        ("solve plate.msh -o u.stl", ".vtu"),
        ("solve plate.msh --source sqrt(x-1)", "'sqrt(x-1)' is NaN at the point (0."),
        ("solve plate.msh --source z", "unknown name 'z'"),
        ("solve plate.msh --degree 1", "degree=2"),
        ("solve plate.msh --neighbors nearest", "nearest(n)"),
        ("solve plate.msh --neighbors sprase", "Did you mean 'sparse'"),
        ("nodes plate.msh --spacing 1e-7", "limit"),
        ("stencil -r 1 --degree 4", "inconsistent"),
        ("stencil -d 9 -r 1000", "limit"),
        ("matrix plate.msh -o L.txt", ".mtx"),
    ],
)
def test_bad_input_is_one_message_and_leaves_no_file(arguments, message, folder):
    assert message in run(*arguments.split(), fails=True) and os.listdir(folder) == ["plate.msh"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[equation]\nsorce = 1", "equation.sorce: there is no such key. Did you mean 'source'"),
        ("[sheme]", "Did you mean 'scheme'"),
        ("[scheme]\ndegree = 'high'", "scheme.degree: it must be a whole number"),
        ("[conditions]\nhole = {dirichelt = 0}", "Did you mean 'dirichlet'"),
        ("[conditions]\nhoel = {dirichlet = 0}", "Did you mean 'hole'"),
        ("[conditions]\nhole = {dirichlet = 'x+'}", "conditions.hole.dirichlet: The expression 'x+' ends"),
        ("[equation]\nsource = sin(x)", "line 3"),
        ("[conditions]\nboundary.dirichlet = 0\n[output]\nfile = 'plate.msh'", "never overwritten"),
    ],
)
def test_a_fault_in_a_problem_file_is_named_by_its_key(text, message, folder):
    (folder / "p.toml").write_text(f'mesh = "plate.msh"\n{text}')
    assert message in run("solve", "p.toml", fails=True)


def test_several_ranks_do_not_each_solve(folder):
    assert "--solver petsc" in run("solve", "plate.msh", "-o", "u.vtu", fails=True, PMI_RANK="0", PMI_SIZE="2")
    assert (
        run("solve", "plate.msh", "-o", "u.vtu", PMI_RANK="1", PMI_SIZE="2") == "" and not (folder / "u.vtu").exists()
    )


@pytest.mark.slow
def test_a_terminal_gets_progress_and_ctrl_c_leaves_no_file(folder):
    run("init")
    text = (folder / "problem.toml").read_text()
    (folder / "problem.toml").write_text(
        text.replace("spacing = 0.03", "spacing = 0.003").replace('"auto"', '"direct"')
    )
    reader, terminal = pty.openpty()
    process, seen = (
        subprocess.Popen([*COMMAND, "solve", "problem.toml"], stderr=terminal, env=os.environ | {"TERM": "xterm"}),
        b"",
    )
    os.close(terminal)
    while b"Solving" not in seen:
        seen += os.read(reader, 1000)
    time.sleep(0.5)  # into the factorization
    process.send_signal(signal.SIGINT)
    with contextlib.suppress(OSError):
        while chunk := os.read(reader, 1000):
            seen += chunk
    assert process.wait() == 130 and b"Interrupted" in seen and b"Traceback" not in seen
    assert sorted(os.listdir(folder)) == ["plate.msh", "problem.toml"]


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_a_pipe_gets_nothing_else(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    first, second = (
        subprocess.run([*COMMAND, "info", "plate.msh"], env=environment, capture_output=True) for _ in range(2)
    )
    assert first.stderr.startswith(b"Compiling") and second.stderr == b"" and first.stdout == second.stdout


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sin(pi*x)*y^2", lambda x, y: np.sin(np.pi * x) * y**2),
        ("-x^2 + 2^-y - 2**3**2", lambda x, y: -(x**2) + 2**-y - 512),
        ("1 - x/y/2 - .5e1", lambda x, y: 1 - x / y / 2 - 5),
        (
            "(x > 0) * max(x, y) + atan2(y, x) - r",
            lambda x, y: (x > 0) * np.maximum(x, y) + np.arctan2(y, x) - np.hypot(x, y),
        ),
    ],
)
def test_expressions_mean_what_they_do_in_mathematics(text, expected):
    np.testing.assert_allclose(field(text, 2)(POINTS), expected(*POINTS.T))


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "__import__('os')",
        "x.real",
        "2x",
        "1,5",
        "sin",
        "0<1<2",
        "",
        "(" * 500 + "1" + ")" * 500,
        "-" * 999 + "1",
        "1+" * 9999,
    ],
)
def test_what_is_not_a_small_formula_is_refused(text):
    with pytest.raises(InputError, match="The expression"):
        number(text)


_PIECES = st.sampled_from([*"xyzr()+-*/^,.<>= 019e²", "**", "sin", "max(", "sqrt(", "pi", "1e308", "nx"])


@settings(max_examples=1000)
@given(st.text(max_size=20) | st.lists(_PIECES, max_size=14).map("".join))
@pytest.mark.slow
def test_any_expression_is_finite_or_an_input_error(text):
    with contextlib.suppress(InputError):
        value = field(text, 2)
        assert np.isfinite(value(POINTS) if callable(value) else value).all()


_LINES = """\
geometry.spacing = 0.3
geometry.nodes = 'grid'
geometry.seed = 1
equation.diffusion = 1
equation.convection = [0, 1]
equation.exact = 'x'
conditions.a.robin = {a = 1, b = 1, g = 0}
conditions.b = {neumann = 0}
scheme.neighbors = 'sparse'
scheme.kernel = 'matern(1)'
scheme.tol = 1e-9
output.file = 'u.vtu'
output.plot = 'u.png'
[[geometry.parts]]
shape = 'box'
lower = [0, 0]
upper = [1, 1]
name = 'a'
[[geometry.parts]]
operation = 'add'
shape = 'ball'
center = [1, 1]
radius = 0.5
""".splitlines()
_ATOMS = f"""0 -1 2 1e-300 1e300 nan inf true 1979-05-27 '' 'x' '1/0' 'polygon' 'file' "\\u0000" {"9" * 400}"""
_VALUES = st.recursive(
    st.sampled_from(_ATOMS.split()),
    lambda inner: st.lists(inner, max_size=3).map(", ".join).map("[{}]".format) | inner.map("{{a = {}}}".format),
    max_leaves=4,
)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.dictionaries(st.integers(0, len(_LINES) - 1), _VALUES | st.none(), max_size=2),
    st.sampled_from([b""] * 9 + [b"\xff\0["]),
)
def test_any_problem_file_loads_or_is_an_input_error(folder, changes, noise):
    lines = [
        line if i not in changes else f"{line.split('=')[0]}= {changes[i]}" * bool(changes[i])
        for i, line in enumerate(_LINES)
    ]
    (folder / "p.toml").write_bytes("\n".join(lines).encode() + noise)
    with contextlib.suppress(*[InputError] * bool(changes or noise)):
        assert len(load_problem(folder / "p.toml").cloud) > 0
