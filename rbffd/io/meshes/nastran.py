"""Nastran's bulk data, in small, large and free fields. The properties of its elements become groups and regions."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ...nodes.meshes import Mesh
from ..files import decode
from .common import checked_cells, kind_of, positions, unread_cells, with_included

_ELEMENTS = {
    ("line", 2, 2): "CBAR CBEAM CROD CTUBE",
    ("triangle", 3, 3): "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
    ("triangle", 3, 6): "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6",
    ("quad", 4, 4): "CQUAD4 CQUADR CQUADX4 CSHEAR CPLSTN4 CPLSTS4",
    ("quad", 4, 8): "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8",
    ("quad", 4, 9): "CQUAD CQUAD9 CQUADX",
    ("tetra", 4, 10): "CTETRA",
    ("pyramid", 5, 13): "CPYRAM CPYRA",
    ("wedge", 6, 15): "CPENTA",
    ("hexahedron", 8, 20): "CHEXA",
}
"""By the family, the number of corners, and the most nodes. The nodes after the corners may be left blank."""

_SHAPES = {name: shape for shape, names in _ELEMENTS.items() for name in names.split()}
_NO_CELLS = re.compile(
    r"C(ORD|ON|ELAS|DAMP|BUSH|MASS|GAP|VISC|WELD|FAST|SEAM|HBDY|AERO|BEND|BEAM|BAR|LOAD|REEP|MS|SET|SUPER|Y|OUP|AABSF)\w*"
)
"""Cards that begin as those of elements do, but take no room. Any other with three nodes would leave a hole."""

_ORDERS = {
    "CTRIAX6": [0, 2, 4, 1, 3, 5],
    "CPENTA": [*range(9), 12, 13, 14, 9, 10, 11],
    "CHEXA": [*range(12), *range(16, 20), *range(12, 16)],
}
"""Where the nodes of a cell stand on its card, if not in turn."""

_FIRST_LABEL = 10**16
"""Labels get numbers from this on, which no field is wide enough for."""

_INCLUDE = re.compile(r"""(?im)^[ \t]*include[ \t]+(?:'([^']*)'|"([^"]*)"|(\S+)).*$""")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+])")


def _fields(line: str) -> tuple[str, list[str]]:
    """Return the first field of a line, and its eight fields of data; or four, if they are large."""
    if "," in line[:10]:
        head, *data = (own.strip() for own in line.split(","))
        head, data = ("", [head, *data]) if head.isdigit() else (head, data)  # a continuation without its mark
        count = 4 if "*" in head else 8
        if len(data) > count + 1 or data[count:] and data[count].isdigit():  # some put a whole card on one line
            return head, [own for own in data if not re.match(r"[+*](?![\d.])", own)]
        return head, [*data, *[""] * count][:count]
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[start : start + width].strip() for start in range(8, 72, width)]


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the fields of each card. A line continues a card unless it starts with a letter."""
    name, fields = "", list[str]()
    for line in text.split("\n"):
        if (line := line.partition("$")[0].rstrip()) and line[0] != "#":
            if line.lstrip()[0] == "=":
                raise InputError(
                    "it repeats cards with =, which rbffd does not read. Export it with each card in full."
                )
            head, data = _fields(line)
            if head[:1].isalpha():
                yield name, fields
                name, fields = head.upper().rstrip("* "), []
            fields += data
    yield name, fields


def _real(field: str) -> float:
    """Read a number whose exponent may have a D, or no letter at all, as in 1.5-3."""
    return float(_BARE_EXPONENT.sub("E", field.upper().replace("D", "E").replace(" ", "")) or 0)


def _bulk(data: bytes, folder: Path) -> str:
    text = with_included(decode(data)[0], folder, _INCLUDE, lambda line: "".join(filter(None, line.groups())))
    if not re.search(r"(?im)^[ \t]*GRID\b", text):
        raise InputError("it is no nastran file, but one of another kind. Check the file and its ending.")
    if not (end := re.search(r"(?im)^[ \t]*ENDDATA", text)):
        raise InputError("it does not end with ENDDATA. If it is whole, add that line.")
    if re.search(r"(?im)^[ \t]*BEGIN[ \t]+(BULK[ \t]+)?SUPER", text):
        raise InputError("it has superelements, which rbffd does not read. Export one of them alone.")
    return re.split(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*$", text[: end.start()], maxsplit=1)[-1]


def _element(name: str, fields: list[str]) -> tuple[str, list[int]]:
    """Return the kind of an element, and its nodes."""
    family, corners, most = _SHAPES[name]
    given = [int(own or 0) for own in [*fields[2:], *[""] * most][:most]]
    given = [given[place] for place in _ORDERS.get(name, range(most))]
    width = next((own for own in (most, 8 if most == 9 else corners) if all(given[:own])), corners)
    return str(kind_of(family, width)), given[:width]


class _Deck:
    """Takes the cards in turn. An element's property is a number or, in OptiStruct, a label."""

    def __init__(self) -> None:
        self.nodes, self.names, self.is_local = dict[int, list[float]](), set[str](), False
        self.elements, self.properties = defaultdict[str, list[tuple[list[str], list[int]]]](list), set[str]()

    def take(self, name: str, fields: list[str]) -> None:
        if name == "GRID":
            point = [_real(own) for own in [*fields, ""][2:5]]
            if self.nodes.setdefault(int(fields[0]), point) != point:
                raise InputError(f"two of its nodes have the number {fields[0]}.")
        elif name in _SHAPES:
            kind, nodes = _element(name, fields)
            self.elements[kind].append((fields[:2], nodes))
        elif name[:1] == "C" and not _NO_CELLS.fullmatch(name) and sum(map(str.isdigit, fields[2:])) > 2:
            raise unread_cells(name)
        elif name[:1] == "P" and name[:4] not in ("PLOA", "PLOT", "PARA"):
            self.properties.add(fields[0])
        self.is_local |= name in ("GRID", "GRDSET") and bool(int(fields[1] or 0))
        self.names.add(name[:5])

    def mesh(self) -> Mesh:
        """A blank property is the element's own number, if the file has such a property."""
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        position, labels, blocks = positions(np.array(list(self.nodes), int)), dict[str, int](), []
        for kind, rows in self.elements.items():
            given = [own or (number if number in self.properties else "0") for (number, own), _ in rows]
            tags = [int(own) if own.isdigit() else labels.setdefault(own, _FIRST_LABEL + len(labels)) for own in given]
            blocks.append((checked_cells(kind, position(np.array([own for _, own in rows])), points), np.array(tags)))
        mesh = Mesh(points, [cells for cells, _ in blocks])
        mesh.add_tagged(blocks, {(dim, tag): label for label, tag in labels.items() for dim in (1, 2, 3)})
        return mesh


def parse(data: bytes, path: Path) -> Mesh:
    deck = _Deck()
    for name, fields in _cards(_bulk(data, path.parent)):
        try:
            deck.take(name, fields)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"its card {name} {fields[0]} has a field that is no number. Check its columns.") from None
    if deck.is_local and deck.names & {"CORD1", "CORD2"}:
        raise InputError("its nodes are in local coordinates, which rbffd does not read. Export them in basic ones.")
    if deck.is_local:
        warn("Some nodes name a system of coordinates that the file does not define. They are taken as basic ones.")
    return deck.mesh()
