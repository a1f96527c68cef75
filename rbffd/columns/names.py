"""The names of columns: which are coordinates, and in which units."""

import re
from typing import NamedTuple

from ..errors import InputError

AXES = ("x", "y", "z")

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
    rf"{_PLACE}[-_ .:]?(\d)",
    r"x_?([1-9]?\d)",
    r"(east|north)(?:ing)?|(elev|height|alt)(?:ation|itude)?",
)
"""Those of the axes, the surest first. The first that a header has counts, and the others are then fields."""

_NUMBERS = {"x": 0, "y": 1, "z": 2, "east": 0, "north": 1, "elev": 2, "height": 2, "alt": 2}
_UNNAMED = re.compile(r"(?i)(?:v|var|col(?:umn)?[_ ]?|unnamed: )?\d")
"""What pandas, R, MATLAB and others call columns that have no names."""

_ANGLE = re.compile(r"theta|phi|angle|azimuth|[θφ]")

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


def find_axes(header: list[Column], most: int = 3) -> list[tuple[int, int]]:
    """Return the place and the axis of each column that names one of the first ``most`` coordinates."""
    names, found = [column.without_unit().name.lower() for column in header], list[tuple[int, int]]()
    for spelling in _SPELLINGS:
        matches = [(place, re.fullmatch(spelling, name)) for place, name in enumerate(names)]
        marks = {place: match[match.lastindex or 0] for place, match in matches if match}
        first, known = 0 if "0" in marks.values() else 1, {axis for _, axis in found}
        own = [(place, _NUMBERS[mark] if mark in _NUMBERS else int(mark) - first) for place, mark in marks.items()]
        if 0 not in known or set(marks.values()) <= set(AXES):
            found += [(place, axis) for place, axis in own if axis not in known and axis < most]
    if "r" in names and [axis for _, axis in found] == [2] and not any(map(_ANGLE.fullmatch, names)):  # round an axis
        return [(names.index("r"), 0), (found[0][0], 1)]
    return found if any(axis == 0 for _, axis in found) or set(names) & set(AXES) else []


def unnamed_axes(header: list[Column], most: int = 3) -> list[tuple[int, int]]:
    """Return the place and the axis of each column but an index, if there are ``most`` or fewer and none has a name."""
    places = list(range(bool(_INDEX.fullmatch(header[0].name)), len(header)))
    if len(places) > most or not all(_UNNAMED.fullmatch(header[place].name) for place in places):
        return []
    return [(place, axis) for axis, place in enumerate(places)]


def unit_factors(units: dict[str, str]) -> dict[str, float]:
    """Return the factors that bring some coordinates, given with their units, to the unit of the first."""
    units = {axis: unit for axis, unit in units.items() if unit}
    if len(set(map(str.lower, units.values()))) < 2:
        return {}
    if not all(unit.lower() in _METRES for unit in units.values()):
        listed = ", ".join(f"{axis} in {unit}" for axis, unit in units.items())
        raise InputError(f"its coordinates have different units: {listed}. Convert them to one.")
    first = _METRES[next(iter(units.values())).lower()]
    return {axis: _METRES[unit.lower()] / first for axis, unit in units.items()}
