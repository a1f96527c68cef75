"""Gmsh's formats 2.2, 4.0 and 4.1, text and binary.

meshio cannot read files saved with "all elements" or with parametric coordinates, so this format has its own reader.
"""

import io
import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ...errors import InputError, warn
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from ..fields import FORMAT
from ..files import decode
from .common import CutOff, positions, unread_cells
from .common import numbers as text_numbers

TYPES = {
    15: ("vertex", 1), 1: ("line", 2), 2: ("triangle", 3), 3: ("quad", 4), 4: ("tetra", 4),
    5: ("hexahedron", 8), 6: ("wedge", 6), 7: ("pyramid", 5), 8: ("line3", 3), 9: ("triangle6", 6),
    10: ("quad9", 9), 11: ("tetra10", 10), 12: ("hexahedron27", 27), 13: ("wedge18", 18),
    14: ("pyramid14", 14), 16: ("quad8", 8), 17: ("hexahedron20", 20), 18: ("wedge15", 15),
    19: ("pyramid13", 13), 20: ("triangle9", 9), 21: ("triangle10", 10), 23: ("triangle15", 15),
    25: ("triangle21", 21), 26: ("line4", 4), 27: ("line5", 5), 28: ("line6", 6), 36: ("quad16", 16),
    37: ("quad25", 25), 38: ("quad36", 36), 39: ("quad12", 12),
}  # fmt: skip

# Where meshio's nodes of a second-order cell stand in Gmsh's order.
_ORDERS = {
    "tetra": [*range(8), 9, 8],
    "pyramid": [*range(6), 8, 10, 6, 7, 9, 11, 12, 13],
    "wedge": [*range(7), 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
    "hexahedron": [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
}

PLANAR = "2"
"""As the second real tag of node data, after the time, this says that the third component is padding."""

Tagged = tuple[Cells, Array]


def node_order(kind: str, width: int) -> list[int]:
    return _ORDERS.get(kind.rstrip("0123456789"), list(range(width)))[:width]


class _Numbers:
    """A section's numbers in turn. No count in the file can ask for more than the file holds."""

    def __init__(self, name: str, body: bytes, binary: dict[str, str] | None) -> None:
        self.name, self.body, self.binary, self.at = name, body, binary, 0
        if binary is None:
            self.values = text_numbers(body, f"its ${name} section")

    def take(self, kind: str, count: int) -> Array:
        """``count`` numbers of the kind "int", "size" or "real"."""
        size = np.dtype(self.binary[kind]).itemsize if self.binary else 1
        if not 0 <= count * size <= len(self.body if self.binary else self.values) - self.at:
            raise InputError(f"its ${self.name} section claims {count:,} more numbers than it holds. It is damaged.")
        self.at += count * size
        if self.binary:
            values = np.frombuffer(self.body, self.binary[kind], count, self.at - count * size)
        else:
            values = self.values[self.at - count : self.at]
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str = "size") -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> Array:
        return self.take("int", self.one())

    def records(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a tag and ``width`` reals."""
        if self.binary is None:
            table = self.take("real", count * (width + 1)).reshape(count, width + 1)
            return table[:, 0].astype(np.int64), table[:, 1:]
        layout = np.dtype([("tag", self.binary["int"]), ("values", self.binary["real"], (width,))])
        self.take("int", count * layout.itemsize // 4)
        table = np.frombuffer(self.body, layout, count, self.at - count * layout.itemsize)
        return table["tag"].astype(np.int64), table["values"].astype(float)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position, heading = 0, re.compile(rb"\$(\w+)[ \t\r]*\n")
    while match := heading.search(data, position):
        end = data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise CutOff(f"in its ${match[1].decode()} section")
        yield match[1].decode(), data[match.end() : end]
        position = end + 4


def _cells(code: int, tags: Array) -> Cells:
    kind, width = TYPES[code]
    return Cells(kind, tags[:, node_order(kind, width)])


def _width(code: int) -> int:
    if code not in TYPES:
        raise unread_cells(f"that Gmsh numbers {code}")
    return TYPES[code][1]


def _elements_2(numbers: _Numbers, count: int) -> Iterator[Tagged]:
    values = numbers.take("int", len(numbers.body) // 4 if numbers.binary else len(numbers.values))
    at, lead = 0, 1 if numbers.binary else 3
    while count > 0:
        if numbers.binary:
            (code, run, labels), at = values[at : at + 3].tolist(), at + 3
        else:
            code, labels = values[at + 1 : at + 3].tolist()
        width = lead + labels + _width(code)
        if numbers.binary and run == 1:  # Gmsh gives each element a header of its own
            at, lead, width = at - 3, 4, width + 3
        if lead > 1:  # as many rows as have the same type and number of labels
            rows = values[at : at + min(count, 4096, (len(values) - at) // width) * width].reshape(-1, width)
            marks = rows[:, :3] if numbers.binary else rows[:, 1:3]
            run = int(np.argmin(np.append((marks == marks[0]).all(axis=1), False)))
        if run < 1 or labels < 0:
            raise ValueError("a block of elements has a wrong header")
        rows = values[at : at + run * width].reshape(run, width)
        yield _cells(code, rows[:, lead + labels :]), rows[:, lead] if labels else np.zeros(run, int)
        at, count, lead = at + run * width, count - run, 1 if numbers.binary else 3


def _entities(numbers: _Numbers, is_old: bool) -> dict[tuple[int, int], Array]:
    """The physical tags of each (dimension, entity). In the old format, 4.0, a point has a box too."""
    physical, partitioned = {}, numbers.name != "Entities"
    if partitioned:
        numbers.take("int", 2 * int(numbers.take("size", 2)[1]))
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag, parent = numbers.one("int"), dim
            if partitioned:
                parent = numbers.take("int", 2)[0]
                numbers.counted()
            numbers.take("real", 6 if dim or is_old else 3)
            physical[dim, tag] = np.abs(numbers.counted()) * (parent == dim)
            if dim:
                numbers.counted()
    return physical


def _block_header(numbers: _Numbers, is_old: bool) -> tuple[int, int, int, int]:
    """Read a block's dimension, entity, type and length. Format 4.0 has the entity first."""
    first, second, code = numbers.take("int", 3).tolist()
    dim, entity = (second, first) if is_old else (first, second)
    return dim, entity, code, numbers.one()


def _nodes_4(numbers: _Numbers, is_old: bool) -> tuple[Array, Array]:
    blocks, claimed = numbers.take("size", 2 if is_old else 4)[:2]
    tags, points = [np.empty(0, int)], [np.empty((0, 3))]
    for _ in range(blocks):
        dim, _, parametric, count = _block_header(numbers, is_old)
        width = 3 + dim * parametric
        if is_old:
            own, values = numbers.records(count, width)
        else:  # all the tags come before the coordinates
            own, values = numbers.take("size", count), numbers.take("real", count * width).reshape(count, width)
        tags.append(own)
        points.append(values[:, :3])
    if not is_old and sum(map(len, tags)) != claimed:
        raise InputError(f"its header claims {claimed:,} nodes, but it holds {sum(map(len, tags)):,}. It is damaged.")
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, physical: dict[tuple[int, int], Array], is_old: bool) -> Iterator[Tagged]:
    for _ in range(numbers.take("size", 2 if is_old else 4)[0]):
        dim, entity, code, count = _block_header(numbers, is_old)
        width = 1 + _width(code)
        cells = _cells(code, numbers.take("int" if is_old else "size", count * width).reshape(count, width)[:, 1:])
        for tag in physical.get((dim, entity), np.empty(0)).tolist() or [0]:
            yield cells, np.full(count, tag)


def _parametric_nodes(numbers: _Numbers, count: int) -> tuple[Array, Array]:
    """In format 2, each is followed by its entity; and by its parameters, if that is a curve or a surface."""
    tags, points = [], []
    for _ in range(count):
        tags.append(numbers.one("int"))
        points.append(numbers.take("real", 3))
        numbers.take("real", int(numbers.take("int", 2)[0]) % 3)
    return np.array(tags), np.reshape(points, (-1, 3))


def _version_2(bodies: dict[str, bytes], binary: dict[str, str] | None) -> tuple[Array, Array, list[Tagged]]:
    name = "Nodes" if "Nodes" in bodies else "ParametricNodes"
    count, body = bodies[name].lstrip().split(b"\n", 1)
    numbers = _Numbers(name, body, binary)
    tags, points = numbers.records(int(count), 3) if name == "Nodes" else _parametric_nodes(numbers, int(count))
    count, body = bodies["Elements"].lstrip().split(b"\n", 1)
    return tags, points, list(_elements_2(_Numbers("Elements", body, binary), int(count))) if int(count) else []


def _version_4(
    bodies: dict[str, bytes], binary: dict[str, str] | None, is_old: bool
) -> tuple[Array, Array, list[Tagged]]:
    physical: dict[tuple[int, int], Array] = {}
    for name in {"Entities", "PartitionedEntities"} & set(bodies):
        physical |= _entities(_Numbers(name, bodies[name], binary), is_old)
    tags, points = _nodes_4(_Numbers("Nodes", bodies["Nodes"], binary), is_old)
    return tags, points, list(_elements_4(_Numbers("Elements", bodies["Elements"], binary), physical, is_old))


def parse(data: bytes) -> Mesh:
    head = re.search(rb"\$MeshFormat\s+([\d.]+)", data[:10_000])
    if not 2 <= (version := float(head[1]) if head else 1) < 3 and version not in (4, 4.1):
        raise InputError(f"it is in Gmsh's format {version:g}, which rbffd does not read. Save it as 4.1 or 2.2.")
    sections = list(_sections(data))
    bodies = dict(sections)
    _, is_binary, size = bodies["MeshFormat"].split()[:3]
    end = ">" if b"\0\0\0\1" in bodies["MeshFormat"] else "<"
    binary = {"int": f"{end}i4", "size": f"{end}i{int(size)}", "real": f"{end}f8"} if int(is_binary) else None
    for name in ("Nodes", "Elements"):
        if name not in bodies and f"Parametric{name}" not in bodies:
            raise InputError(f"it has no ${name} section: it was saved before meshing, or is not whole.")
    tags, points, blocks = _version_2(bodies, binary) if version < 3 else _version_4(bodies, binary, version == 4)
    position = positions(tags)
    blocks = [(Cells(cells.kind, position(cells.nodes)), own) for cells, own in blocks if len(own)]
    mesh = Mesh(points, [cells for cells, _ in blocks])
    text = decode(bodies.get("PhysicalNames", b""))[0]
    names = {(int(d), int(t)): name for d, t, name in re.findall(r'(\d+)\s+(\d+)\s+"(.+)"', text)}
    mesh.add_tagged(blocks, names)
    for body in (body for name, body in sections if name == "NodeData"):
        try:
            name, where, values = _node_data(body, binary)
            if not len(where):
                continue
            field = mesh.fields.setdefault(name, np.full((len(tags), values.shape[1]), np.nan))
            field[position(where)] = values  # of several time steps, the last stays
        except (InputError, ValueError, IndexError):
            if b'"rbffd_' in body[:100]:
                raise
            warn(f"The node data {decode(body[:100])[0].splitlines()[1:2]} cannot be read, and are left out.")
    for name in [own.removesuffix(":0") for own in mesh.fields if own.endswith(":0") and FORMAT in mesh.fields]:
        parts = takewhile(mesh.fields.__contains__, (f"{name}:{number}" for number in range(len(mesh.fields))))
        mesh.fields[name] = np.hstack([mesh.fields.pop(own) for own in parts])
    return mesh


def _node_data(body: bytes, binary: dict[str, str] | None) -> tuple[str, Array, Array]:
    """A field's name, node tags and (M, k) values. Three lists of tags come first, each after its length."""
    stream = io.BytesIO(body)
    strings, reals, integers = ([stream.readline() for _ in range(min(int(stream.readline()), 100))] for _ in range(3))
    tags, values = _Numbers("NodeData", stream.read(), binary).records(int(integers[2]), int(integers[1]))
    is_padded = [own.strip().decode() for own in reals[1:]] == [PLANAR] and not values[:, 2:].any()
    return decode(strings[0])[0].strip().strip('"'), tags, values[:, :2] if is_padded else values
