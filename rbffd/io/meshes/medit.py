"""The text format of Medit, as FreeFEM, MMG and Gmsh write it. The closing ``End`` is often left out."""

import re

import numpy as np

from ...errors import InputError
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import decode
from .common import CutOff, checked_cells, kind_of, numbers, unread_cells
from .labels import add_labels

_CELLS = {
    "edges": ("line", 2), "edgesp2": ("line", 3), "triangles": ("triangle", 3), "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4), "quadrangles": ("quad", 4), "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4), "tetrahedrap2": ("tetra", 10), "pyramids": ("pyramid", 5),
    "pyramidsp2": ("pyramid", 14), "prisms": ("wedge", 6), "pentahedra": ("wedge", 6), "prismsp2": ("wedge", 18),
    "hexahedra": ("hexahedron", 8), "hexaedra": ("hexahedron", 8), "hexahedraq2": ("hexahedron", 27),
}  # fmt: skip

_OTHER_CELLS = re.compile(rf"({'|'.join(_CELLS)})[pq]\d|polygons|polyhedra")
_KEYWORD = re.compile(rb"(?<!\S)([A-Za-z][A-Za-z]\w*)")


def _rows(key: str, body: bytes, width: int, is_last: bool) -> Array:
    """Rows of so many numbers and a label."""
    values = numbers(body, f"its section {key}")
    if not len(values) or len(values) != 1 + values[0] * (width + 1):
        if is_last and (not len(values) or len(values) < 1 + values[0] * (width + 1)):
            raise CutOff(f"in its section {key}")
        raise InputError(f"its section {key} does not hold the rows of {width + 1} numbers that it claims.")
    return values[1:].reshape(-1, width + 1)


def parse(data: bytes) -> Mesh:
    if data.lstrip().startswith(b"MFEM"):
        raise InputError("it is in MFEM's format, which rbffd does not read. Save it as .vtk or .msh.")
    _, *parts = _KEYWORD.split(re.sub(rb'#.*|"[^"\n]*"', b"", decode(data)[0].encode()))
    sections = {key.decode(): body for key, body in zip(parts[::2], parts[1::2], strict=True)}
    spelt, last = {key.lower(): key for key in sections}, list(sections)[-1:]
    if "meshversionformatted" not in spelt and "dimension" not in spelt:
        raise InputError("it is no Medit mesh. Check the file and its ending.")
    if "vertices" not in spelt:
        raise CutOff("before its vertices")
    dim = int(sections[spelt["dimension"]].split()[0])
    points = _rows("Vertices", sections[spelt["vertices"]], dim, last == [spelt["vertices"]])[:, :dim]
    blocks, labels = [], []
    for name, key in spelt.items():
        if name in _CELLS:
            family, width = _CELLS[name]
            rows = _rows(key, sections[key], width, last == [key]).astype(np.int64)
            blocks.append(checked_cells(str(kind_of(family, width)), rows[:, :-1] - 1, points))
            labels.append(rows[:, -1])
        elif _OTHER_CELLS.fullmatch(name):
            raise unread_cells(key)
    mesh = Mesh(points, [cells for cells in blocks if len(cells.nodes)])
    if mesh.cells:
        add_labels(mesh, blocks, {"medit:ref": labels}, {})
    elif "end" not in spelt:
        raise CutOff("after its vertices")
    return mesh
