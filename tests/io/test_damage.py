"""Valid files, altered at random. Each must give a cloud or an InputError, without much memory."""

import re
import tracemalloc
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest

import rbffd

STORED = Path(__file__).parents[1] / "stored"
NUMBERS = [b"0", b"-1", b"7", b"99999", b"9999999", b"199999999", b"4000000000", b"1e300", b"nan", b"9" * 30, b""]


def valid_files(folder):
    """The name and the bytes of each small stored file, and of one mesh in the formats that those lack."""
    points = np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    solid, skin = [("tetra", np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))], [("triangle", np.array([[0, 1, 2], [1, 2, 3]]))]
    text, binary = {"binary": False}, {"binary": True}
    forms = {"a.vtk": binary, "a.vtu": {}, "b.vtu": text, "a.stl": text, "b.stl": binary, "a.ply": text, "a.off": {}}
    forms |= {"a.msh": {"file_format": "gmsh"}, "b.msh": {"file_format": "gmsh22"}, "c.msh": {"file_format": "ansys"}}
    forms |= {f"a.{own}": {} for own in ("obj", "dat", "xml", "avs", "mdpa", "post", "meshb", "h5m", "vol", "f3grid")}
    for name, options in forms.items():
        mesh = meshio.Mesh(points, skin if name[2:] in ("stl", "ply", "off", "obj") else solid)
        meshio.write(folder / name, mesh, **options)
    paths = sorted(
        own for own in [*STORED.rglob("*.*"), *folder.iterdir()] if own.suffix not in (".json", ".toml", ".md")
    )
    return [(own.name, own.read_bytes()) for own in paths if own.stat().st_size < 40_000]


def altered(data, rng):
    """With one byte changed, four bytes as a huge count, a number replaced, a piece dropped or doubled, or cut off."""
    at, size, numbers = rng.integers(len(data)), rng.integers(1, 40), list(re.finditer(rb"\d+", data))
    match rng.integers(7):
        case 0:
            return data[:at] + rng.bytes(1) + data[at + 1 :]
        case 1:
            return data[: at - at % 4] + b"\x0f\xff\xff\x0f" + data[at - at % 4 + 4 :]
        case 2 | 3 if numbers:
            found = numbers[int(len(numbers) * rng.random() ** 2)]  # counts come early
            return data[: found.start()] + NUMBERS[rng.integers(len(NUMBERS))] + data[found.end() :]
        case 4:
            return data[:at] + data[at + size :]
        case 5:
            return data[: at + size] + data[at:]
    return data[:at]


def cases(files, seeds):
    for seed in seeds:
        name, data = files[seed % len(files)]
        yield f"{seed}-{name}", altered(data, np.random.default_rng(seed))


@pytest.mark.parametrize("seeds", [range(300), pytest.param(range(300, 2000), marks=pytest.mark.slow)], ids=str)
def test_an_altered_file_is_read_or_refused(seeds, folder):
    refused = 0
    for name, data in cases(valid_files(folder), seeds):
        Path(name).write_bytes(data)
        tracemalloc.start()
        try:
            with warnings.catch_warnings(action="ignore", category=rbffd.RbffdWarning):
                assert np.isfinite(rbffd.read(name).points).all(), name
        except rbffd.InputError as error:
            refused += name in str(error)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < 2e8, name
    assert 0.4 < refused / len(seeds) < 0.9
