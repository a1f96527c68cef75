"""Materials, an axis, periodic sides and a mesh's fields, in problem files."""

import json

import composites
import meshio
import pytest
from click.testing import CliRunner

from rbffd.api.cloud import record_of
from rbffd.cli.main import commands


def run(*arguments, status=0):
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def wall(folder):
    composites.layers("mesh", 0.1, (0, 0.4, 1), names=("steel", "mineral wool")).write("wall.msh")

    def solved(text, status=0):
        (folder / "p.toml").write_text(f'mesh = "wall.msh"\n{text}')
        output = run("solve", "p.toml", "--json", status=status)
        return output if status else json.loads(output)["error"]

    return solved


def test_the_example_of_two_materials(root, folder):
    path = root / "examples" / "two_materials.toml"
    assert json.loads(run("solve", path, "--json", "--plot", "u.png"))["error"] < 3e-4
    assert list(json.loads(run("info", path, "--json", "--plot", "nodes.png"))["regions"]) == ["shell", "core"]
    assert json.loads(run("compare", path, "--scheme", "sparse", "--json"))[0]["error"] < 2e-3


SIDES = "[conditions]\nx0.dirichlet = 0\nx1.flux = 1\ny1.periodic = 'y0'\n"


def test_a_region_takes_from_the_equation_what_it_does_not_set(wall):
    equation = "[equation]\ndiffusion = 0.5\nexact = '0.1 + 2 * (x - 0.4)'\n"
    steel = "[regions.steel]\ndiffusion = [[4, 0], [0, '1 + x']]\nconvection = [8, 0]\nsource = 2\nexact = 'x / 4'\n"
    assert wall(equation + steel + SIDES) < 1e-9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[regions.steal]\ndiffusion = 4\n", "regions.steal: The cloud has no region 'steal'. Did you mean 'steel'"),
        ("[regions.steel]\ndiffusion = 4\n", "missing for region 'mineral wool'"),
        ("[regions.steel]\ndifusion = 4\n", "regions.steel.difusion: there is no such key"),
        ("[equation]\ndiffusion = [[1, 2], [2, 1]]\n", "equation.diffusion: Diffusion's tensor is not positive"),
        ("[equation]\ndiffusion = [1, 2]\n", "2 rows of 2 entries"),
        ("[equation]\ncoordinates = 'polar'\n", "equation.coordinates: 'polar' is unknown"),
    ],
)
def test_a_fault_is_named(text, message, wall):
    assert message in wall(text + SIDES, status=1)


def test_init_lists_the_regions_and_runs(wall, folder):
    run("init", "wall.msh")
    assert '[regions."mineral wool"]' in (folder / "problem.toml").read_text()
    assert json.loads(run("solve", "problem.toml", "--json"))["maximum"] == pytest.approx(0.0737, abs=1e-3)


def test_expressions_name_the_fields_of_a_mesh(folder):
    cloud = composites.cube("mesh", 0.1)
    x, y = cloud.points.T
    data = {"Heat Source": -2 * (1 + y) + 0 * x, "k": 1 + y, "slope": cloud.points * [2, 0], "x": x**2}
    cells = [("triangle", record_of(cloud).cells[0].nodes)]
    meshio.Mesh([[*point, 0] for point in cloud.points], cells, data).write("part.vtu")
    equation = "[equation]\ndiffusion = 'k'\nsource = 'Heat_Source'\nexact = 'x_'\n"
    sides = "[conditions]\nboundary.robin = { a = 1, b = 1, g = 'x_ + slope_x * nx + slope_y * ny' }"
    (folder / "p.toml").write_text(f"mesh = 'part.vtu'\n{equation}{sides}")
    assert json.loads(run("solve", "p.toml", "--json"))["error"] < 1e-7
    run("init", "part.vtu")
    assert "Heat_Source, k, slope_x, slope_y, x_" in (folder / "problem.toml").read_text()
