"""The shapes of Abaqus's elements, from their names."""

import re

from .common import faces_by_number, kind_of, unread_cells

_SOLID = re.compile(r"(?:(?:D?C|DCC|AC|EMC|EC|FC?|Q|QEC|COH|GK)3D|SC|CSS)(\d+)[A-Z]*\d?")
_FLAT = re.compile(
    r"(?:CP[SE]G?|CPEG|CG?AX|DCC?AX|ACAX|COHAX|(?:DC|DCC|AC|COH|EMC)2D|D?S|(?:SF)?M3D|R3D|GKP[SE]|GKAX)(\d)[A-Z]*\d?"
)
_LINE = re.compile(r"(?:T[23]D|(?:DC|DCC|AC)1D|RB?[23]D|RAX|DCCAX)([23])[A-Z]*")
_BEAM = re.compile(r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|(?:SF)?MG?AX)([123])[A-Z]*")
_NO_SHAPE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING\w+|DASHPOT\w+|CONN\w+|DCOUP\w+|GAP\w+|DGAP|JOINT\w+|D")
_SHELL = re.compile(r"D?S\d\w*|STRI\w+|(SF)?M3D\w+")

_SOLID_FAMILIES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}

FACES = faces_by_number(
    triangle="12 23 31",
    quad="12 23 34 41",
    tetra="123 142 243 341",
    pyramid="1234 152 253 354 451",
    wedge="123 465 1452 2563 3641",
    hexahedron="1234 5876 1562 2673 3784 4851",
)
"""S1, S2 and so on; of a shell, the edges E1, E2 and so on."""


def faces_of(element: str, family: str) -> list[list[int] | None]:
    """Return the corners of the faces S1, S2 and so on of an element. ``None`` stands for the element itself.

    Those names of a shell or a beam are CalculiX's: S1 and S2 are a shell's faces, and its edges follow. All faces of a
    beam run along it.
    """
    if family == "line":
        return [None] * 6
    return [*[None] * 2 * bool(_SHELL.fullmatch(element)), *FACES.get(family, [])]


def shape_of(name: str) -> tuple[str, list[int]] | None:
    """The kind of cell, and the columns of its nodes; ``None`` for an element that takes no room, such as a spring."""
    if _NO_SHAPE.fullmatch(name):
        return None
    family, width = "", 0
    if line := _LINE.fullmatch(name):
        family, width = "line", int(line[1])
    elif beam := _BEAM.fullmatch(name):
        family, width = "line", 3 if beam[1] == "2" else 2
    elif solid := _SOLID.fullmatch(name):
        family = _SOLID_FAMILIES.get(width := int(solid[1]), "hexahedron")
    elif flat := _FLAT.fullmatch(name) or re.fullmatch(r"STRI([36])5?", name):
        family = "triangle" if (width := int(flat[1])) in (3, 6) else "quad"
    if (kind := kind_of(family, width)) is None:
        raise unread_cells(name)
    return kind, [0, 2, 1] if kind == "line3" else list(range(width))
