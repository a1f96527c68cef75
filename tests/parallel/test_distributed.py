import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import exact
import meshing
import meshio
import numpy as np
import pytest

import rbffd

pytestmark = pytest.mark.mpi


def mpiexec(ranks, *arguments, **environment):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    environment["PYTHONPATH"] = str(Path(__file__).parent.parent)  # for the helpers of the tests
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=400)


def check(root, ranks, name, *more):
    result = mpiexec(
        ranks,
        "-m",
        "mpi4py",
        root / "tests" / "parallel" / "on_ranks.py",
        name,
        meshing.mesh_file(meshing.ring, 0.025),
        *more,
    )
    assert (result.returncode, result.stdout) == (0, "passed\n"), result.stderr


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_the_solution_is_the_serial_one(ranks, root):
    check(root, ranks, "meshes_and_grids", meshing.mesh_file(meshing.cavity, 0.12))


@pytest.mark.parametrize(
    "name",
    [
        "every_kind_of_problem",
        "the_matrix_by_itself",
        "compact_rows",
        "conservative_rows",
        "patches_and_floating_conductors",
        "regions_an_axis_and_periodic_sides",
        "estimates_fluxes_and_an_accuracy",
        "a_loop_of_solves_frees_its_objects",
        "a_patch_that_fails_on_one_rank_changes_the_plan_on_all",
        "laws_and_time",
        "wells_conductors_and_flow",
        "solids_and_flows",
        "errors_reach_all_ranks",
    ],
)
@pytest.mark.parametrize("ranks", [2, 4])
def test_on_ranks(name, ranks, root):
    check(root, ranks, name)


def test_each_rank_brings_its_own_nodes_and_writes_its_own_piece(root, folder):
    check(root, 3, "own_parts")
    pieces = [meshio.read(piece.get("Source")) for piece in ElementTree.parse("u.pvtu").iter("Piece")]
    assert len(pieces) == 2 and sum(len(piece.points) for piece in pieces) == len(meshing.mesh(meshing.ring, 0.025))
    assert all(abs(piece.point_data["u"] - exact.u(piece.points[:, :2])).max() < 1e-6 for piece in pieces)


def test_the_example(root, folder):
    result = mpiexec(2, root / "examples" / "across_ranks.py")
    assert float(re.fullmatch(r"\d+ iterations, error (\S+)\n", result.stdout)[1]) < 2e-3


def solve(root, *arguments, **environment):
    return mpiexec(2, "-m", "rbffd", "solve", root / "data" / "plate.msh", *arguments, **environment)


def test_the_command_prints_and_writes_once(root, folder, plate):
    result = solve(root, "--solver", "petsc", "--output", "u.vtu", "-o", "v.pvtu", "--plot", "u.png", "--json")
    assert json.loads(result.stdout)["solver"] == "petsc"
    assert sorted(os.listdir(folder)) == ["u.png", "u.vtu", "v-0.vtu", "v-1.vtu", "v.pvtu"]
    serial = rbffd.solve(plate, -rbffd.Laplacian(), 1, rbffd.Dirichlet(0))
    np.testing.assert_allclose(meshio.read("u.vtu").point_data["u"], serial.values, atol=1e-9)


def test_the_users_options_are_honoured(root):
    result = solve(root, "--solver", "petsc", PETSC_OPTIONS="-ksp_type lgmres -pc_type asm -ksp_view")
    assert result.returncode == 0 and "type: lgmres" in result.stdout and "type: asm" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("--solver petsc --source sqrt(1.5-x)", "", "is NaN"),
        ("--solver petsc --neighbors nearest(9)", "", "inconsistent"),
        ("--solver petsc --plot no/u.png", "", "does not exist"),
        ("--solver petsc", "-ksp_max_it 2 -pc_type jacobi", "did not converge"),
        ("--solver petsc", "-pc_type nonsense", "nonsense"),
        ("", "", "--solver petsc"),
    ],
)
def test_an_error_is_one_message_and_leaves_no_file(arguments, options, message, root, folder):
    result = solve(root, "-o", "u.vtu", *arguments.split(), PETSC_OPTIONS=options)
    assert result.returncode and result.stderr.count("Error: ") == 1 and message in result.stderr, result.stderr
    assert "Traceback" not in result.stderr and not os.listdir(folder)
