"""SU2's text format, with its markers as groups."""

import re

import numpy as np

from ...errors import InputError
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import decode
from .common import CutOff, checked_cells, numbers
from .vtk_cells import FIXED, unread_type

_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z_]*)[ \t]*=[ \t]*(.*?)[ \t]*$", re.MULTILINE)


def _lines(key: str, value: str, body: str, is_last: bool) -> list[str]:
    count, lines = int(value.split()[0]), [line for line in body.split("\n") if line.strip()]
    if len(lines) < count and is_last:
        raise CutOff(f"after {len(lines):,} of the {count:,} lines of {key}")
    if len(lines) != count:
        raise InputError(f"its {key} claims {count:,} lines, but has {len(lines):,}. It is damaged.")
    return lines


def _columns(lines: list[str], width: int, key: str) -> Array:
    """The first numbers of each line. Its own number may follow them."""
    values, first = numbers("\n".join(lines).encode(), f"its {key}"), len(lines[0].split())
    if len(values) == first * len(lines) and first >= width:
        return values.reshape(-1, first)[:, :width]
    rows = [line.split()[:width] for line in lines]
    if short := [row for row in rows if len(row) < width]:
        raise InputError(f"its {key} has the line {' '.join(short[0])!r}, which needs {width} numbers.")
    return np.array(rows, dtype=float)


def _cells(lines: list[str], key: str, points: Array) -> list[Cells]:
    by_type: dict[str, list[str]] = {}
    for line in lines:
        by_type.setdefault(line.split(None, 1)[0], []).append(line)
    blocks = []
    for code, own in by_type.items():
        if int(code) not in FIXED:
            raise unread_type(int(code))
        kind, width = FIXED[int(code)]
        blocks.append(checked_cells(kind, _columns(own, width + 1, key)[:, 1:].astype(np.int64), points))
    return blocks


def parse(data: bytes) -> Mesh:
    _, *parts = _KEYWORD.split(re.sub(r"%.*", "", decode(data)[0]))
    sections = list(zip(parts[::3], parts[1::3], parts[2::3], strict=True))
    keys, values = [key for key, _, _ in sections], {key: value for key, value, _ in sections}
    if "NDIME" not in keys:
        raise InputError("it has no line NDIME=, so it is no SU2 mesh. Check the file and its ending.")
    if keys.count("NPOIN") > 1:
        raise InputError("it has several zones, which rbffd does not read. Save each as a file of its own.")
    lines = {
        place: _lines(*section, place == len(keys) - 1)
        for place, section in enumerate(sections)
        if section[0] in ("NPOIN", "NELEM", "MARKER_ELEMS")
    }
    if "NPOIN" not in keys or "NELEM" not in keys or keys.count("MARKER_ELEMS") < int(values.get("NMARK", 0)):
        raise CutOff("before its last section")
    points = _columns(lines[keys.index("NPOIN")], int(values["NDIME"]), "NPOIN")
    mesh = Mesh(points, _cells(lines[keys.index("NELEM")], "NELEM", points))
    for place, (key, name, _) in enumerate(sections):
        if key == "MARKER_TAG" and (faces := _cells(lines[place + 1], f"marker {name}", points)):
            mesh.add_cells(name, faces)
    return mesh
