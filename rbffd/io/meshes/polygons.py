"""OBJ and OFF, which list points and polygons."""

import re
from collections import defaultdict

import numpy as np

from ...errors import InputError
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import decode
from .common import CutOff, checked_cells
from .labels import add_labels


def _mesh(coordinates: list[list[str]], faces: list[list[int]], labels: list[int]) -> Mesh:
    points, by_width = np.array(coordinates, float).reshape(len(coordinates), -1), defaultdict(list)
    for face, label in zip(faces, labels, strict=True):
        by_width[len(face)].append([*face, label])
    tables: dict[int, Array] = {width: np.array(rows) for width, rows in by_width.items()}
    kinds = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
    blocks = [checked_cells(kinds.get(width, "polygon"), own[:, :-1], points) for width, own in tables.items()]
    mesh = Mesh(points, blocks)
    if faces:
        add_labels(mesh, mesh.cells, {"obj:group_ids": [own[:, -1] for own in tables.values()]}, {})
    return mesh


def _obj(rows: list[list[str]]) -> Mesh:
    """A corner is its node's number, from 1 or back from the latest; those of a texture and a normal may follow."""
    points, faces, labels, group = list[list[str]](), list[list[int]](), list[int](), -1
    for key, *words in rows:
        group += key == "g"
        if key == "v":
            points.append(words[:3])
        elif key in ("f", "l"):
            nodes = [n - 1 if (n := int(word.partition("/")[0])) > 0 else len(points) + n for word in words]
            faces += [nodes] if key == "f" else [nodes[i : i + 2] for i in range(len(nodes) - 1)]
            labels += [group] * (len(faces) - len(labels))
    if not points:
        raise InputError("it has no vertices, so it is no OBJ file. Check the file and its ending.")
    return _mesh(points, faces, labels)


def _off(rows: list[list[str]]) -> Mesh:
    counts, *rows = [rows[0][1:], *rows[1:]] if len(rows[0]) > 1 else [*rows[1:]] or [[]]
    if len(counts) < 2 or len(rows) < (total := int(counts[0]) + int(counts[1])):
        raise CutOff("before all that its header claims")
    faces = [[int(word) for word in row[1 : 1 + int(row[0])]] for row in rows[int(counts[0]) : total]]
    if faces and len(faces[-1]) < int(rows[total - 1][0]):
        raise CutOff("in its last face")
    return _mesh([row[:3] for row in rows[: int(counts[0])]], faces, [-1] * len(faces))


def parse(data: bytes) -> Mesh:
    lines = re.sub(r"#.*|\\\n", " ", decode(data)[0]).split("\n")
    rows = [words for line in lines if (words := line.split())]
    return _off(rows) if rows and re.fullmatch(r"(ST)?C?N?OFF", rows[0][0]) else _obj(rows)
