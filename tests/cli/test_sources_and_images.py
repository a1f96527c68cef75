"""Problem files with point sources, contacts, floating groups, strong flow and images."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import rbffd
from rbffd.cli.main import commands

ROD = """
[geometry]
spacing = 0.05
parts = [
    { shape = "box", lower = [0], upper = [2], name = ["left", "right"] },
    { shape = "box", lower = [-1], upper = [1], name = "joint", region = "core" },
]
"""
ACROSS = """
name = ["left", "right", "bottom", "top"]
[conditions]
left = { dirichlet = 1 }
right = { dirichlet = 0 }
boundary = { flux = 0 }
"""
LAYERS = np.repeat([[0], [0], [200], [200], [200], [90]], 4, axis=1).astype(np.uint8)
"""As a picture has them, from the top down."""


@pytest.fixture
def run(tmp_path):
    def invoke(text, *more):
        (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
        return CliRunner().invoke(
            commands, ["solve", str(tmp_path / "problem.toml"), "--json", *more], catch_exceptions=False
        )

    return invoke


def figures(result):
    assert result.exit_code == 0 and not re.sub("Compiling.*\n", "", result.stderr), result.output
    return json.loads(result.stdout)


def test_a_contact_with_its_jump_in_the_file(run, tmp_path):
    text = '[conditions]\nleft = { dirichlet = 1 }\nright = { dirichlet = 0 }\njoint = { contact = "2 * x" }\n'
    found = figures(run(ROD + text + '[output]\nfile = "u.vtu"\ngradient = true\npoints = [[1.001]]', "--estimate"))
    assert found["groups"]["joint"]["flux"] == pytest.approx(-0.4) and found["points"][0]["u"] == pytest.approx(0.3996)
    saved = rbffd.read(tmp_path / "u.vtu")
    assert sorted(saved.fields["u"][np.isclose(saved.points[:, 0], 1)]) == pytest.approx([0.4, 0.6])


def test_sources_at_points_and_on_an_interface_and_a_floating_end_in_time(run):
    wells = '[[point_sources]]\nat = [0.52]\nstrength = "2 * (t > 1)"\n[[point_sources]]\nat = [1.5]\nstrength = 1\n'
    text = "[conditions]\nleft = { dirichlet = 0 }\nright = { floating = 4 }\njoint = { flux = 8 }\n[time]\nto = 40\n"
    found = figures(run(ROD + wells + text))
    assert found["groups"]["left"]["flux"] == pytest.approx(-15, rel=1e-5)
    assert found["maximum"] == pytest.approx(1.04 + 1.5 + 8 + 8, rel=1e-5)


def test_the_example_of_wells(root, run):
    found = figures(run((root / "examples" / "wells.toml").read_text(encoding="utf-8")))
    assert found["groups"]["river"]["flux"] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("suffix", "mode"), [("png", "L"), ("png", "RGBA"), ("tif", "I;16"), ("bmp", "RGB"), ("npy", "")]
)
def test_an_image_stands_upright_and_has_regions(run, tmp_path, suffix, mode):
    path = tmp_path / f"layers.{suffix}"
    np.save(path, LAYERS[::-1].T) if suffix == "npy" else Image.fromarray(LAYERS).convert(mode).save(path)
    text = f'[image]\nfile = "{path.name}"\nspacing = 0.5\nregions = {{ 90 = "base", 200 = "wall" }}' + ACROSS
    groups = figures(run(text + "[regions.base]\ndiffusion = 5\n[regions.wall]\ndiffusion = 1"))["groups"]
    assert groups["left"]["flux"] == pytest.approx(2) and "bottom" in groups and "top" not in groups


def test_thresholds_pages_and_fields_by_pixel(run, tmp_path):
    Image.fromarray(np.dstack([LAYERS, LAYERS, 0 * LAYERS])).save(tmp_path / "yellow.png")
    assert "colours" in run('[image]\nfile = "yellow.png"' + ACROSS).stderr
    assert figures(run('[image]\nfile = "yellow.png"\nabove = 100' + ACROSS))["groups"]["left"][
        "flux"
    ] == pytest.approx(0.75)
    Image.fromarray(LAYERS).save(tmp_path / "stack.tif", save_all=True, append_images=[Image.fromarray(LAYERS)])
    text = '[image]\nfile = "stack.tif"\nabove = 0' + ACROSS.replace('"top"', '"top", "front", "back"')
    found = figures(run(text + '[equation]\ndiffusion = { image = "stack.tif" }'))
    assert found["groups"]["left"]["flux"] == pytest.approx(345)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[image]\nfile = "none.png"' + ACROSS, "none.png"),
        ('[image]\nfile = "problem.toml"' + ACROSS, "nor a picture"),
        ('[image]\nfile = "cut.png"' + ACROSS, "nor a picture"),
        ('[image]\nfile = "a.png"\nabove = 250' + ACROSS, "empty"),
        ('[image]\nfile = "a.png"\nregions = { a = "b" }' + ACROSS, "keys are labels"),
        (ROD + '[conditions]\nboundary = { dirichlet = { image = "a.png" } }', "needs an [image]"),
        (ROD + "[conditions]\nboundary = { dirichlet = 0 }\n[[point_sources]]\nat = [3]\nstrength = 1", "outside"),
        (ROD + '[conditions]\nboundary = { dirichlet = 0 }\nleft = { floating = "x" }', "conditions.left.floating"),
    ],
)
def test_bad_input_is_named(run, tmp_path, text, message):
    Image.fromarray(LAYERS).save(tmp_path / "a.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "a.png").read_bytes()[:45])
    result = run(text)
    assert result.exit_code and message in result.stderr
