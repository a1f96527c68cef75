"""Abaqus and CalculiX input files: parts and their instances, sets and surfaces.

The model is a list of *bodies*, each with its own numbers: the file's own nodes, and then each instance.
"""

import copy
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...domains.facets import group_rows
from ...errors import InputError, warn
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from .abaqus_cards import Card, cards
from .abaqus_cells import FACES, faces_of, shape_of
from .common import CutOff, checked_cells, face_of, positions

_UNREAD = "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"
_OF_GMSH = re.compile(r"(Line|Surface|Volume)\d+")
"""Gmsh makes a set for each entity. They count only if there are no others."""


class _Members(NamedTuple):
    """Nodes or elements by their ``numbers`` in an ``instance``, or in the set's own body; and a ``face`` of each.

    Numbers in rows of three are ranges: a first, a last and a step. Those stand for as many as the file has.
    """

    instance: str
    numbers: Array
    face: str = ""


@dataclass
class _Set:
    name: str
    members: list[_Members] = field(default_factory=list)
    is_internal: bool = False

    def add(self, members: list[_Members]) -> None:
        """Keep each list of numbers once, or sets that name one another could double again and again."""
        self.members = list({(own.instance, id(own.numbers), own.face): own for own in self.members + members}.values())


@dataclass
class _Body:
    """``sets`` is by the keyword and the name in upper case. Elements go by their type's name."""

    name: str = ""
    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)
    sets: dict[tuple[str, str], _Set] = field(default_factory=dict)

    def set(self, keyword: str, name: str) -> _Set:
        return self.sets.setdefault((keyword, name.upper()), _Set(name))


def _read_nodes(card: Card) -> Array:
    rows = card.table(4)
    if (system := card.options.get("SYSTEM", "R").upper()) != "R":
        radius, turn, rise = rows[:, 1].copy(), np.radians(rows[:, 2]), np.radians(rows[:, 3])
        if system == "S":
            radius, rows[:, 3] = radius * np.cos(rise), radius * np.sin(rise)
        rows[:, 1], rows[:, 2] = radius * np.cos(turn), radius * np.sin(turn)
    return rows


def _by_lines(card: Card, width: int, is_last: bool) -> Array:
    """Read elements of so many entries. As in CalculiX, what is left of an element's last line counts for nothing."""
    name, rows, entries, goes_on = card.option("TYPE").upper(), [], list[str](), False
    for line in filter(str.strip, card.body.split("\n")):
        own = line.replace(",", " ").split()
        if entries and not goes_on and len(entries) + len(own) > width:
            break  # that line is the next element's
        entries, goes_on = entries + own, line.rstrip().endswith(",")
        if len(entries) >= width:
            rows.append(entries[:width])
            entries = []
    else:
        if entries and is_last:
            raise CutOff(f"in its elements of type {name}")
    if entries:
        raise InputError(f"its element {entries[0]}, of type {name}, does not have {width - 1} nodes.")
    return np.array(rows, float).astype(np.int64).reshape(-1, width)


def _read_elements(card: Card, is_last: bool) -> tuple[str, Array]:
    """Return the type, and rows of an element's number and its nodes. A row may span several lines."""
    if (shape := shape_of(name := card.option("TYPE").upper())) is None:
        return name, np.array([int(row[0]) for row in card.rows() if row[0].isdigit()], np.int64)[:, None]
    values, width = card.numbers().astype(np.int64), len(shape[1]) + 1
    lines = np.cumsum([len(line.split()) for line in card.body.replace(",", " ").split("\n")])
    is_regular = not len(values) % width and np.isin(np.arange(width, len(values), width), lines).all()
    rows = values.reshape(-1, width) if is_regular else _by_lines(card, width, is_last)
    return name, rows[:, [0, *(column + 1 for column in shape[1])]]


def _placed(nodes: Array, card: Card) -> Array:
    """An instance is shifted, and then turned about the axis through two points."""
    from scipy.spatial.transform import Rotation

    points = nodes[:, 1:]
    for row, given in zip(card.table(7), card.rows(), strict=True):
        if len(given) <= 3:
            points = points + row[:3]
        elif row[6]:
            axis = (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3])
            points = row[:3] + (points - row[:3]) @ Rotation.from_rotvec(row[6] * axis, degrees=True).as_matrix().T
    return np.column_stack([nodes[:, 0], points])


class _Model:
    """Takes the cards in turn."""

    def __init__(self) -> None:
        self.body = self.root = _Body()
        self.parts: dict[str, _Body] = {}
        self.instances: dict[str, _Body] = {}
        self._placement: Card | None = None

    def _named(self, keyword: str, entry: str, instance: str) -> list[_Members]:
        """Find the members that ``entry`` names. It is a set's name or a number, with or without ``Instance.``."""
        if (key := (keyword, entry.upper())) in self.body.sets and not instance:
            return list(self.body.sets[key].members)
        if not instance and (dotted := entry.upper().rpartition("."))[0] in self.instances:
            instance, _, entry = dotted
        if entry.isdigit():
            return [_Members(instance, np.array([int(entry)]))]
        if not instance or (key := (keyword, entry.upper())) not in self.instances[instance].sets:
            raise InputError(f"it uses the {keyword} {entry!r} before that is defined.")
        return [own._replace(instance=instance) for own in self.instances[instance].sets[key].members]

    def _read_set(self, card: Card) -> None:
        keyword, instance = card.keyword, card.options.get("INSTANCE", "").upper()
        if instance and instance not in self.instances:
            raise InputError(f"the set {card.option(keyword)!r} is on the instance {instance}, which it does not have.")
        if "GENERATE" in card.options:
            members = [_Members(instance, card.table(3).astype(np.int64))]
        elif keyword == "NSET" and "ELSET" in card.options:
            members = [own._replace(face="NODES") for own in self._named("ELSET", card.option("ELSET"), instance)]
        elif re.search(r"[^\d,\s]", card.body):
            members = [own for row in card.rows() for entry in row for own in self._named(keyword, entry, instance)]
        else:
            members = [_Members(instance, card.numbers().astype(np.int64))]
        target = self.body.set(keyword, card.option(keyword))
        target.add(members)
        target.is_internal = "INTERNAL" in card.options

    def _read_surface(self, card: Card) -> None:
        kind, members = card.options.get("TYPE", "ELEMENT").upper(), []
        if card.options.get("COMBINE", "").upper() == "UNION":
            united = [own for row in card.rows() for entry in row for own in self._named("SURFACE", entry, "")]
            return self.body.set("SURFACE", card.option("NAME")).add(united)
        if "COMBINE" in card.options or kind not in ("ELEMENT", "NODE"):
            return warn(f"The surface {card.option('NAME')!r} is not made of elements or nodes, and is left out.")
        for entry, *rest in card.rows():
            found = self._named("NSET" if kind == "NODE" else "ELSET", entry, "")
            members += found if kind == "NODE" else [own._replace(face=[*rest, "FREE"][0].upper()) for own in found]
        self.body.set("SURFACE", card.option("NAME")).add(members)

    def _begin_instance(self, card: Card) -> None:
        if (part := self.parts.get(card.option("PART").upper())) is None:
            raise InputError(f"the instance {card.option('NAME')!r} is of a part that the file does not have.")
        self.body = _Body(card.option("NAME"), list(part.nodes), list(part.elements), copy.deepcopy(part.sets))
        self.instances[self.body.name.upper()], self._placement = self.body, card

    def take(self, card: Card, is_last: bool) -> None:
        body = self.body
        match card.keyword:
            case "NODE":
                body.nodes.append(rows := _read_nodes(card))
                if "NSET" in card.options:
                    body.set("NSET", card.option("NSET")).members.append(_Members("", rows[:, 0].astype(np.int64)))
            case "ELEMENT":
                body.elements.append(block := _read_elements(card, is_last))
                if "ELSET" in card.options:
                    body.set("ELSET", card.option("ELSET")).members.append(_Members("", block[1][:, 0]))
            case "NSET" | "ELSET":
                self._read_set(card)
            case "SURFACE":
                self._read_surface(card)
            case "SOLIDSECTION" if "MATERIAL" in card.options and ("ELSET", card.option("ELSET").upper()) in body.sets:
                body.set("MATERIAL", card.option("MATERIAL")).add(body.set("ELSET", card.option("ELSET")).members)
            case "PART":
                self.body = self.parts[card.option("NAME").upper()] = _Body(card.option("NAME"))
            case "INSTANCE":
                self._begin_instance(card)
            case "ENDINSTANCE" | "ENDPART":
                if self._placement is not None:
                    body.nodes = [_placed(nodes, self._placement) for nodes in body.nodes]
                self.body, self._placement = self.root, None
            case "TIE":
                warn("The file ties surfaces together with *TIE. rbffd does not: they are boundaries, unless merged.")
            case keyword if keyword in _UNREAD or (keyword == "SYSTEM" and card.numbers().any()):
                raise InputError(f"it uses *{keyword}, which rbffd does not read. Export the mesh with plain nodes.")


class _Numbering:
    """A body's nodes and cells in the whole mesh, where its nodes start at ``first``."""

    def __init__(self, body: _Body, first: int, points: Array) -> None:
        nodes = _stacked(body)[:, 0].astype(np.int64)
        elements = np.concatenate([np.empty(0, int), *(own[:, 0] for _, own in body.elements)])
        self._first, self._node, self._element = first, positions(nodes), positions(elements, "element")
        self._of_nodes, self._of_elements = np.sort(nodes), np.sort(elements)
        self._starts, self._names = (
            np.cumsum([0, *(len(rows) for _, rows in body.elements)]),
            [own[0] for own in body.elements],
        )
        self.blocks = {
            place: checked_cells(shape[0], first + self._node(rows[:, 1:]), points)
            for place, (name, rows) in enumerate(body.elements)
            if (shape := shape_of(name)) and len(rows)
        }

    def nodes(self, numbers: Array) -> Array:
        return self._first + self._node(_listed(numbers, self._of_nodes))

    def typed_cells(self, numbers: Array) -> list[tuple[str, Cells]]:
        """Return the cells of some elements, by blocks, each with the name of its type."""
        places = self._element(_listed(numbers, self._of_elements))
        blocks = np.searchsorted(self._starts, places, "right") - 1
        rows = {int(own): places[blocks == own] - self._starts[own] for own in np.unique(blocks) if own in self.blocks}
        return [(self._names[b], Cells(self.blocks[b].kind, self.blocks[b].nodes[own])) for b, own in rows.items()]

    def cells(self, numbers: Array) -> list[Cells]:
        return [cells for _, cells in self.typed_cells(numbers)]


def _listed(numbers: Array, present: Array) -> Array:
    """Return those of the sorted ``present`` numbers that are among some others, or that lie in some ranges."""
    if numbers.ndim == 1:
        is_present = present.searchsorted(numbers, "right") > present.searchsorted(numbers)
        if not is_present.all():
            warn(f"A set has the number {numbers[~is_present][0]}, which the file does not define. It is left out.")
        return np.asarray(numbers[is_present])
    is_member = np.zeros(len(present), bool)
    for first, last, step in numbers:
        within = slice(present.searchsorted(first), present.searchsorted(last, "right"))
        is_member[within] |= (present[within] - first) % max(step, 1) == 0
    return np.asarray(present[is_member])


def _stacked(body: _Body) -> Array:
    return np.concatenate([np.empty((0, 4)), *body.nodes])


def _free_faces(mesh: Mesh, cells: Cells) -> list[Cells]:
    """Those that no other cell of the mesh has."""
    faces = [face_of(cells, corners) for corners in FACES.get(kinds.family_name(cells), [])]
    everywhere = [kinds.corners(face_of(own, c)) for own in mesh.body() for c in FACES.get(kinds.family_name(own), [])]
    for number, (kind, nodes) in enumerate(faces):
        own = kinds.corners(faces[number])
        order, starts = group_rows(np.sort(np.vstack([own, *(f for f in everywhere if f.shape[1] == own.shape[1])]), 1))
        counts = np.diff(starts, append=len(order))
        faces[number] = Cells(kind, nodes[np.isin(np.arange(len(nodes)), order[np.repeat(counts <= 2, counts)])])
    return faces


def _faces(mesh: Mesh, element: str, cells: Cells, face: str) -> list[Cells]:
    if face == "FREE" and kinds.dimension(cells) == mesh.top:
        return _free_faces(mesh, cells)
    if not (numbered := re.fullmatch(r"[SE](\d)", face)):  # a side of a shell or a line
        return [cells]
    table = faces_of(element if face[0] == "S" else "", kinds.family_name(cells))
    if not 1 <= int(numbered[1]) <= len(table):
        raise InputError(f"a surface has the face {face} of a {cells.kind}, which has {len(table)} faces.")
    return [cells if (corners := table[int(numbered[1]) - 1]) is None else face_of(cells, corners)]


def _add_set(mesh: Mesh, keyword: str, name: str, members: list[tuple[_Numbering, _Members]]) -> None:
    nodes, cells = [], []
    for numbering, own in members:
        if own.face == "NODES":
            nodes += [block.nodes.ravel() for block in numbering.cells(own.numbers)]
        elif own.face:
            cells += [faces for block in numbering.typed_cells(own.numbers) for faces in _faces(mesh, *block, own.face)]
        elif keyword in ("NSET", "SURFACE"):
            nodes.append(numbering.nodes(own.numbers))
        else:
            cells += numbering.cells(own.numbers)
    if cells := [block for block in cells if len(block.nodes)]:
        (mesh.add_region if keyword == "MATERIAL" else mesh.add_cells)(name, cells)
    if nodes:
        mesh.add_node_set(name, np.concatenate(nodes))


def _add_sets(mesh: Mesh, bodies: dict[str, _Body], numberings: dict[str, _Numbering]) -> None:
    """A part's set keeps its name unless the assembly uses that, and is Instance.Name too if the name is ambiguous."""
    spellings = {key: own.name for body in bodies.values() for (_, key), own in body.sets.items()}
    owners = Counter(key for body in bodies.values() for key in {key for _, key in body.sets})
    of_assembly, has_others = {key for _, key in bodies[""].sets}, not all(map(_OF_GMSH.fullmatch, spellings.values()))
    for keyword in "ELSET", "NSET", "SURFACE", "MATERIAL":
        for instance, body in bodies.items():
            for key, own in ((key, own) for (kind, key), own in body.sets.items() if kind == keyword):
                if keyword == "ELSET" and (own.is_internal or (has_others and _OF_GMSH.fullmatch(own.name))):
                    continue
                members = [(numberings[part.instance or instance], part) for part in own.members]
                names = [spellings[key]] * (not instance or key not in of_assembly)
                names += [f"{body.name}.{own.name}"] * (bool(instance) and owners[key] > 1 and keyword != "MATERIAL")
                for name in names:
                    is_taken = keyword == "SURFACE" and ("NSET", key) in body.sets  # Abaqus keeps their names apart
                    _add_set(mesh, keyword, name + ".surface" * is_taken, members)


def parse(data: bytes, path: Path) -> Mesh:
    model, deck = _Model(), list(cards(data, path.parent))
    if not deck:
        raise InputError("it has no keyword such as *NODE, so it is no Abaqus file. Check the file and its ending.")
    for card in deck:
        model.take(card, card is deck[-1])
    keywords = Counter(card.keyword for card in deck)
    if unclosed := [word for word in ("PART", "INSTANCE", "ASSEMBLY") if keywords[word] > keywords[f"END{word}"]]:
        raise CutOff(f"before its *END {unclosed[0]}")
    bodies = (model.instances or model.parts) | {"": model.root}
    nodes = [_stacked(body)[:, 1:] for body in bodies.values()]
    points, firsts = np.concatenate(nodes), np.cumsum([0, *map(len, nodes)])
    numberings = {key: _Numbering(body, at, points) for (key, body), at in zip(bodies.items(), firsts, strict=False)}
    mesh = Mesh(points, [cells for own in numberings.values() for cells in own.blocks.values()])
    if not mesh.cells and any(name == "D" for body in bodies.values() for name, _ in body.elements):
        raise InputError(
            "it is a network of pipes, whose elements have no shape. rbffd reads those only beside a mesh."
        )
    if mesh.cells:
        _add_sets(mesh, bodies, numberings)
    for key, body in bodies.items() if len(bodies) > 2 and mesh.cells else ():
        if key and body.name not in mesh.regions:
            mesh.add_region(body.name, list(numberings[key].blocks.values()))
    return mesh
