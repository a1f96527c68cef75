"""The names in a table's header: which are coordinates, and in which units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from ...validation import choices
from .table import AXES, HOW_TO_NAME, Columns, is_wanted

_METRES = {
    "m": 1.0, "cm": 1e-2, "mm": 1e-3, "dm": 0.1, "km": 1e3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "micron": 1e-6,
    "nm": 1e-9, "in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048,
    "meter": 1.0, "metre": 1.0, "meters": 1.0, "metres": 1.0,
}  # fmt: skip

_BRACKETS = re.compile(r"\s*(?:\(([^()]*)\)|\[([^][]*)\])")
_UNIT_AFTER = re.compile(rf"(?i)(?:\s+in\s+|\s*[_/]\s*|[\s.]+)({'|'.join(_METRES)})\.?$")

_PLACE = (
    r"(?:coord(?:inate)?s?|co-ordinate|koordinate|locations?|loc|pos(?:ition)?s?|points?|nodes?|vertex|centroid|axis)"
)
_SPELLINGS = (
    r"([xyz])",
    rf"([xyz])[-_ .]?{_PLACE}|{_PLACE}[-_ .:]?([xyz])|(?:cpl|comp|mod)\d+\.?([xyz])|(?:spatial|material)\.([xyz])",
    rf"{_PLACE}[-_ .:]?([0-3])",
    r"x_?([0-3])",
    r"(east|north)(?:ing)?|(elev|height|alt)(?:ation|itude)?",
)
"""Those of the axes, the surest first. The first that a header has counts, and the others are then fields."""

_NUMBERS = {"x": 0, "y": 1, "z": 2, "east": 0, "north": 1, "elev": 2, "height": 2, "alt": 2}
_UNNAMED = re.compile(r"(?i)(?:v|var|col(?:umn)?[_ ]?|unnamed: )?\d")
"""What pandas, R, MATLAB and others call columns that have no names."""

_ANGLE = re.compile(r"theta|phi|angle|azimuth|[θφ]")

REPEATED = " again"
"""Marks the name of a coordinate that the table has twice, as Fluent's may."""

_INDEX = re.compile(r"(?i)|unnamed: 0|index")


class Column(NamedTuple):
    """A cell of the header: as it is ``spelt``, and as a ``name`` and a ``unit``."""

    spelt: str
    name: str
    unit: str

    @classmethod
    def of(cls, cell: str) -> "Column":
        name = re.sub(r"(?i)\[([xyz])\]", r" \1", cell)
        units = [(round_ or square).strip() for round_, square in _BRACKETS.findall(name)]
        return cls(cell, _BRACKETS.sub("", name).strip(), units[-1] if units else "")

    def without_unit(self) -> "Column":
        """For names such as ``x_mm``."""
        found = None if self.unit else _UNIT_AFTER.search(self.name)
        return self if found is None else Column(self.spelt, self.name[: found.start()], found[1])


def find_axes(header: list[Column]) -> list[tuple[int, int]]:
    """The place and the axis of each column that names a coordinate."""
    names, found = [column.without_unit().name.lower() for column in header], list[tuple[int, int]]()
    for spelling in _SPELLINGS:
        matches = [(place, re.fullmatch(spelling, name)) for place, name in enumerate(names)]
        marks = {place: match[match.lastindex or 0] for place, match in matches if match}
        first, known = 0 if "0" in marks.values() else 1, {axis for _, axis in found}
        own = [(place, _NUMBERS[mark] if mark in _NUMBERS else int(mark) - first) for place, mark in marks.items()]
        if 0 not in known or set(marks.values()) <= set(AXES):
            found += [(place, axis) for place, axis in own if axis not in known and axis < 3]
    if "r" in names and [axis for _, axis in found] == [2] and not any(map(_ANGLE.fullmatch, names)):  # round an axis
        return [(names.index("r"), 0), (found[0][0], 1)]
    return found if any(axis == 0 for _, axis in found) or set(names) & set(AXES) else []


def _chosen(header: list[Column], columns: Sequence[str | int]) -> list[tuple[int, int]]:
    places = []
    for wanted in columns:
        own = [i for i, column in enumerate(header) if wanted in (column.spelt, column.name)]
        own = own or [i for i, column in enumerate(header) if str(wanted).lower() == column.name.lower()]
        if not own and str(wanted).isdigit() and int(wanted) < len(header):
            own = [int(wanted)]
        if len(own) != 1 or own[0] in places:
            known = [column.spelt or str(place) for place, column in enumerate(header)]
            fault = "has no" if not own else "cannot tell the"
            raise InputError(f"it {fault} column {wanted!r} for a coordinate. {choices(wanted, known)}")
        places += own
    return [(place, axis) for axis, place in enumerate(places)]


def _unnamed(header: list[Column]) -> list[tuple[int, int]]:
    places = list(range(bool(_INDEX.fullmatch(header[0].name)), len(header)))
    if not 0 < len(places) <= 3 or not all(_UNNAMED.fullmatch(header[place].name) for place in places):
        names = ", ".join(repr(column.spelt) for column in header[:12])
        raise InputError(f"it is not clear which of the columns {names} are coordinates. {HOW_TO_NAME}")
    return [(place, axis) for axis, place in enumerate(places)]


def _scales(units: dict[str, str]) -> dict[str, float]:
    """The factors that bring all coordinates to the unit of the first."""
    units = {axis: unit for axis, unit in sorted(units.items()) if unit}
    if len(set(map(str.lower, units.values()))) < 2:
        return {}
    if not all(unit.lower() in _METRES for unit in units.values()):
        listed = ", ".join(f"{axis} in {unit}" for axis, unit in units.items())
        raise InputError(f"its coordinates have different units: {listed}. Convert them to one. {HOW_TO_NAME}")
    first = _METRES[next(iter(units.values())).lower()]
    return {axis: _METRES[unit.lower()] / first for axis, unit in units.items()}


def _standard(name: str) -> str:
    """In lower case, if it is one of ours; those of a saved cloud have a region's name in them."""
    lower = re.sub(r"^n_(?=[xyz]$)", "n", name.lower())
    return lower if (is_wanted(lower) or lower == "group") and not name.startswith("rbffd_") else name


def name_columns(header: list[Column], columns: Columns) -> tuple[list[str], dict[str, float]]:
    """The name of each column, with x, y and z for the coordinates; and the factors for those."""
    axes = dict(_chosen(header, columns) if columns is not None else find_axes(header) or _unnamed(header))
    names = [_standard(column.name) for column in header]
    places = {axis: place for place, axis in reversed(axes.items())}  # of a column that is repeated, the first
    if any(header[place].spelt != header[places[axis]].spelt for place, axis in axes.items()):
        raise InputError(f"the header has the column of one axis twice. {HOW_TO_NAME}")
    names = [f"{name}_" if name in AXES else name for name in names]
    ambiguous = {name for name in names if names.count(name) > 1 and not is_wanted(name)}
    names = [own.spelt if name in ambiguous else name for name, own in zip(names, header, strict=True)]
    for place, axis in axes.items():
        names[place] = AXES[axis] if places[axis] == place else AXES[axis] + REPEATED
    return names, _scales({AXES[axis]: header[place].without_unit().unit for place, axis in axes.items()})
