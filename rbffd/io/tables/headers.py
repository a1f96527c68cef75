"""The names in a table's header, as the readers of tables use them."""

import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ...columns.names import AXES, Column, find_axes, unit_factors, unnamed_axes
from ...errors import InputError
from ...validation import Array, choices
from .table import HOW_TO_NAME, Columns, is_wanted

Entries = TypeVar("Entries", list[str], Array)

_REPEATED = " again"
"""Marks the name of a coordinate that the table has twice, as Fluent's may."""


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
    if not (found := unnamed_axes(header)):
        names = ", ".join(repr(column.spelt) for column in header[:12])
        raise InputError(f"it is not clear which of the columns {names} are coordinates. {HOW_TO_NAME}")
    return found


def _scales(units: dict[str, str]) -> dict[str, float]:
    """Return the factors that bring all coordinates to the unit of x."""
    try:
        return unit_factors(dict(sorted(units.items())))
    except InputError as error:
        raise InputError(f"{error} {HOW_TO_NAME}") from None


def _standard(name: str) -> str:
    """In lower case, if it is one of ours; those of a saved cloud have a region's name in them."""
    lower = re.sub(r"^n_(?=[xyz]$)", "n", name.lower())
    return lower if (is_wanted(lower) or lower == "group") and not name.startswith("rbffd_") else name


def name_columns(
    header: list[Column], columns: Columns, width: int | None = None
) -> tuple[list[str], dict[str, float]]:
    """Return the name of each column, with x, y and z for the coordinates, and the factors for those.

    The columns after the first ``width`` are the index of a data frame, and are coordinates only by their names.
    """
    axes = dict(_chosen(header, columns) if columns is not None else find_axes(header) or _unnamed(header[:width]))
    names = [_standard(column.name) for column in header]
    places = {axis: place for place, axis in reversed(axes.items())}  # of a column that is repeated, the first
    if any(header[place].spelt != header[places[axis]].spelt for place, axis in axes.items()):
        raise InputError(f"the header has the column of one axis twice. {HOW_TO_NAME}")
    names = [f"{name}_" if name in AXES else name for name in names]
    ambiguous = {name for name in names if names.count(name) > 1 and not is_wanted(name)}
    names = [own.spelt if name in ambiguous else name for name, own in zip(names, header, strict=True)]
    for place, axis in axes.items():
        names[place] = AXES[axis] if places[axis] == place else AXES[axis] + _REPEATED
    return names, _scales({AXES[axis]: header[place].without_unit().unit for place, axis in axes.items()})


def distinct_names(names: list[str]) -> list[str]:
    """Number the names of fields that are repeated, and refuse a repeated column that rbffd itself reads."""
    for name in names:
        if (is_wanted(name) or name == "group") and names.count(name) > 1:
            raise InputError(f"the header has the column {name} twice. Remove or rename one.")
    return [name and name + f"_{names[:i].count(name)}" * (name in names[:i]) for i, name in enumerate(names)]


def without_repeats(columns: dict[str, Entries]) -> dict[str, Entries]:
    """Drop the second column of a coordinate that a table has twice. It must agree with the first."""
    for axis in AXES:
        if axis + _REPEATED in columns and not np.array_equal(columns[axis + _REPEATED], columns[axis]):
            raise InputError(f"the header has the column {axis} twice, with other values. Remove or rename one.")
    return {name: own for name, own in columns.items() if name not in [axis + _REPEATED for axis in AXES]}
