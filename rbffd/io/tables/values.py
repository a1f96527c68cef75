"""The cells of a column as numbers, with any decimal mark."""

import re
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...validation import Array

NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eEdD][-+−]?\d+)?|[-+]?(?i:nan|inf)")
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
MISSING = {"", "NA", "<NA>", "N/A", "#N/A", "NaN", "nan", "None", "NULL", "null", "missing"}
"""How R, pandas, spreadsheets, databases and Julia write a cell without a value."""


def column_values(
    name: str,
    cells: list[str],
    lines: Array,
    marks: dict[str, tuple[int, str]],
    lenient: bool = False,
    unit: str = "line",
) -> Array:
    """A column's numbers; NaN for empty cells, and if ``lenient`` for a spreadsheet's errors. ``marks`` gets a cell
    that has each decimal mark."""
    try:
        values = np.array(cells, dtype=float)
        if "_" not in "".join(cells):
            if (dotted := next((i for i, cell in enumerate(cells) if "." in cell), None)) is not None:
                marks.setdefault(".", (lines[dotted], cells[dotted]))
            return values
    except ValueError:
        pass
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        text = re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", cell.strip().strip("'"))
        if text in MISSING or (lenient and _SHEET_ERROR.fullmatch(text)):
            continue
        mark = max(".,", key=text.rfind)
        if mark in text:
            marks.setdefault(mark, (lines[row], cell))
            text = re.sub(rf"(?<=\d)[{'.,'.replace(mark, '')}](?=\d{{3}}\b)", "", text).replace(mark, ".")
        if not NUMBER.fullmatch(text) or "," in text or text.count(".") > 1:
            raise InputError(f"{unit} {lines[row]}: {name} is {cell.strip()[:40]!r}, which is not a number.")
        values[row] = float(re.sub("[dD]", "e", text.replace("−", "-")))
    return values


def other_columns(columns: dict[str, list[str]], lines: Array, marks: dict[str, tuple[int, str]]) -> dict[str, Array]:
    """Those that hold numbers with the coordinates' decimal mark."""
    found: dict[str, Array] = {}
    for name, cells in columns.items():
        with suppress(InputError):
            values = column_values(name, cells, lines, own_marks := dict(marks), lenient=True)
            if len(own_marks) < 2 and not np.isnan(values).all():
                found[name] = values
    return found


def with_vectors(columns: dict[str, Array]) -> dict[str, Array]:
    """Join the columns ``name:0``, ``name:1``, ... into one vector."""
    found = dict(columns)
    for stem in [name.removesuffix(":0") for name in found if name.endswith(":0")]:
        components: list[Array] = []
        while f"{stem}:{len(components)}" in found:
            components.append(found.pop(f"{stem}:{len(components)}"))
        found[stem] = np.column_stack(components)
    return found
