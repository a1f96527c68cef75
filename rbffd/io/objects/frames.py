"""Data frames as tables, read as their CSV files would be."""

from typing import Any

import numpy as np

from ...columns.frames import columns_of
from ...errors import InputError
from ...validation import MAX_NODES, Array
from ..tables.headers import distinct_names, name_columns, without_repeats
from ..tables.table import Columns, Table, is_wanted
from ..tables.values import column_values, other_columns, with_vectors


def _text(value: Any) -> str:
    """Return an entry as a cell of a file. pandas holds whole numbers as floats if some are missing."""
    if isinstance(value, float):
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None or str(value) == "<NA>" else str(value)


def _cells(column: Array) -> list[str]:
    return [_text(value) for value in column.tolist()]


def _numbers(name: str, column: Array, rows: Array, marks: dict[str, tuple[int, str]]) -> Array:
    """Return a column that must hold numbers, though they may be stored as text."""
    if column.dtype.kind in "biuf":
        return column.astype(float)
    if column.dtype.kind not in "OUT":
        raise InputError(f"its column {name} holds {column.dtype}. Convert it to real numbers.")
    return column_values(name, _cells(column), rows, marks, unit="row")


def _fields(columns: dict[str, Array], rows: Array) -> dict[str, Array]:
    """Return copies of those columns that hold numbers, with the components of a vector joined."""
    found: dict[str, Array] = {}
    for name, own in columns.items():
        if own.dtype.kind in "OUT":
            found |= other_columns({name: _cells(own)}, rows, {})
        elif own.dtype.kind in "biufc" and not np.isnan(own).all():
            found[name] = own.astype(complex if own.dtype.kind == "c" else float)
    return with_vectors(found)


def convert(frame: Any, columns: Columns) -> Table:
    """Return the table of a frame, whose rows are counted from 0 whatever its index."""
    header, stored = columns_of(frame)
    if not header or not 0 < len(frame) <= MAX_NODES:
        raise InputError(f"it has {len(frame):,} rows and {len(header)} columns. Give it a row for each node.")
    names, scales = name_columns(header, columns, len(frame.columns))
    found = without_repeats(dict(zip(distinct_names(names), stored, strict=True)))
    rows, marks = np.arange(len(frame)), dict[str, tuple[int, str]]()
    groups = _cells(found.pop("group")) if "group" in found else None
    values = {
        name: _numbers(name, own, rows, marks) * scales.get(name, 1.0) for name, own in found.items() if is_wanted(name)
    }
    others = {name: own for name, own in found.items() if name and name not in values}
    return Table(values, groups, rows, "row", others=_fields(others, rows))
