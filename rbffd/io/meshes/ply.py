"""PLY, as text or binary. The properties of its vertices become fields, and those of its faces may be labels."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import decode
from .common import CutOff, numbers
from .vtk_cells import POLYGON, Piece, join_pieces

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
"""The other names of types, such as int32, are NumPy's too."""


class _Property(NamedTuple):
    """A list has the type of its length as its ``counter``."""

    name: str
    kind: str
    counter: str | None


class _Body:
    """The data after the header. Text is taken as if it were binary, with 8 bytes for each number."""

    def __init__(self, data: bytes, form: str) -> None:
        self._is_text, self._order, self._at = form == "ascii", ">" if "big" in form else "<", 0
        self._data = data
        if self._is_text:  # Microsoft's compiler prints -nan(ind)
            self._data = numbers(data.replace(b"(ind)", b""), "its data").astype("<f8").tobytes()

    def has_more(self) -> bool:
        """Tell whether anything but a line's end is left."""
        return bool(self._data[self._at :].strip())

    def _dtype(self, kind: str) -> Any:
        return np.dtype(self._order + np.dtype("f8" if self._is_text else _TYPES.get(kind, kind)).str[1:])

    def _layout(self, properties: list[_Property], element: str) -> Any:
        """Return the record type of the next row. The length of a list is the field before it."""
        fields, at = list[tuple[str, Any, tuple[int, ...]]](), self._at
        for name, kind, counter in properties:
            length = 1
            if counter is not None:
                fields.append((f" {name}", dtype := self._dtype(counter), ()))
                if (at := at + dtype.itemsize) <= len(self._data):
                    length = int(np.frombuffer(self._data, dtype, 1, at - dtype.itemsize)[0])
            if not self._at <= (at := at + length * self._dtype(kind).itemsize) <= len(self._data):
                raise CutOff(f"in its element {element}")
            fields.append((name, self._dtype(kind), () if counter is None else (length,)))
        return np.dtype(fields)

    def runs(self, element: str, count: int, properties: list[_Property]) -> list[Array]:
        """Read so many rows, as runs of records whose lists have the same lengths."""
        if count * len(properties) > len(self._data):
            raise InputError(
                f"its header claims {count:,} items of {element}, which it has no room for. It is damaged."
            )
        runs, most = [], count
        while count > 0 and properties:
            layout = self._layout(properties, element)
            room = (len(self._data) - self._at) // layout.itemsize
            rows = np.frombuffer(self._data, layout, min(count, most, room), self._at)
            is_alike = np.ones(len(rows), bool)
            for name in (own for own in layout.names if own[0] == " "):
                is_alike &= rows[name] == rows[name][0]
            runs.append(rows := rows[: max(1, np.append(is_alike, False).argmin())])
            count, most, self._at = count - len(rows), 2 * len(rows), self._at + rows.nbytes
        return runs


def _column(runs: list[Array], own: _Property) -> Array:
    values = np.concatenate([run[own.name].ravel() for run in runs])
    return values.astype(float if np.dtype(_TYPES.get(own.kind, own.kind)).kind == "f" else np.int64)


def _header(text: str) -> tuple[str, dict[str, tuple[int, list[_Property]]]]:
    form, elements, properties = "ascii", dict[str, tuple[int, list[_Property]]](), list[_Property]()
    for line in text.split("\n"):
        match line.split():
            case ["format", form, *_]:
                pass
            case ["element", name, count]:
                elements[name] = int(count), (properties := [])
            case ["property", "list", counter, kind, name]:
                properties.append(_Property(name, kind, counter))
            case ["property", kind, name]:
                properties.append(_Property(name, kind, None))
    return form, elements


def parse(data: bytes) -> Mesh:
    if not decode(data[:20])[0].lstrip().lower().startswith("ply"):
        raise InputError("it is no PLY file, but one of another kind. Check the file and its ending.")
    if not (end := re.search(rb"end_header[ \t]*(\r\n|\n|\r)", data)):
        raise CutOff("in its header")
    form, elements = _header(decode(data[: end.start()])[0])
    if elements.get("tristrips", (0,))[0]:
        raise InputError("it has strips of triangles, which rbffd does not read in PLY. Save it with faces.")
    body, piece = _Body(data[end.end() :], form), Piece(np.empty((0, 3)))
    for element, (count, properties) in elements.items():
        if not (runs := body.runs(element, count, properties)):
            continue
        scalars = {own.name: _column(runs, own) for own in properties if own.counter is None}
        if element == "vertex":
            piece.points = np.column_stack([scalars.pop(axis) for axis in "xyz" if axis in scalars]).astype(float)
            piece.point_data = scalars
        elif element == "face" and (lists := [own for own in properties if own.counter is not None]):
            corners = next((own for own in lists if own.name.startswith("vertex_ind")), lists[0])
            ends = np.cumsum(np.concatenate([run[f" {corners.name}"] for run in runs]), dtype=np.int64)
            piece.add_cells(_column(runs, corners), ends, POLYGON)
            piece.cell_data = scalars
    if body.has_more():
        warn("The file has more data than its header counts. The rest is left out.")
    return join_pieces([piece], {})
