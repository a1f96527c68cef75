"""Tables of points, as spreadsheets, scripts and people save them."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..errors import InputError
from ..validation import MAX_NODES, Array, as_floats
from .files import decode

AXES = ("x", "y", "z")
_SEPARATORS = (";", "\t", ",", " ", "|")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eEdD][-+−]?\d+)?|[-+]?(?i:nan|inf)")
_COMMENT = re.compile(r"%|#(?!(N/A|[A-Z/0]+[!?]|#+)\s*[,;\t])")  # but not a spreadsheet's error, such as #DIV/0!
_ALIASES = {f"points:{i}": axis for i, axis in enumerate(AXES)} | {f"n_{axis}": f"n{axis}" for axis in AXES}


@dataclass
class Table:
    """Numeric columns by name, each row's group text, and each row's line in the file.

    ``others`` has the numeric columns that mean nothing to rbffd, by their names as they are spelt.
    """

    columns: dict[str, Array]
    groups: list[str] | None
    lines: Array
    unit: str = "line"
    guessed_encoding: bool = False
    others: dict[str, Array] = field(default_factory=dict)


def _is_wanted(name: str) -> bool:
    return name.removeprefix("n") in AXES or name.startswith("rbffd_")


def _standard(cell: str) -> str:
    """A column's name in lower case, if it is one of ours; those of a saved cloud have a region's name in them."""
    name = _ALIASES.get(cell.lower(), cell.lower())
    return name if (_is_wanted(name) or name == "group") and not cell.startswith("rbffd_") else cell


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    line = line.strip().replace("\t", " ") if separator == " " else line
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip().strip("'") for cell in _split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(line: str) -> list[str] | None:
    """The column names without units, if the line names a coordinate."""
    line = re.sub(r"\s*(\([^()]*\)|\[[^][]*\])", "", line.lstrip("#% "))
    options = [[_standard(cell) for cell in _cells(line, separator)] for separator in _SEPARATORS]
    best = max(options, key=lambda names: sum(name in (*AXES, "group") for name in names))
    return best if set(best) & set(AXES) else None


def _separator(lines: list[str], names: list[str] | None) -> str:
    """The separator under which the first rows have numbers where numbers belong."""

    def score(separator: str) -> tuple[float, int]:
        rows = [_cells(line, separator) for line in lines]
        wanted = [i for i, name in enumerate(names) if name in AXES] if names else None
        fits = [
            all(i < len(row) and _NUMBER.fullmatch(row[i]) and row[i][-1] != "," for i in wanted or range(len(row)))
            and len(row) <= len(names or row)
            for row in rows
        ]
        several = np.median([len(row) for row in rows]) > 1
        return round(sum(fits) / len(rows) + 0.3), bool(several)

    return max(_SEPARATORS, key=score)


def _numbers(name: str, cells: list[str], lines: Array, marks: dict[str, tuple[int, str]]) -> Array:
    """A column's numbers; NaN for empty cells. ``marks`` gets a cell that has each decimal mark."""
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
        if not text:
            continue
        mark = max(".,", key=text.rfind)
        if mark in text:
            marks.setdefault(mark, (lines[row], cell))
            text = re.sub(rf"(?<=\d)[{'.,'.replace(mark, '')}](?=\d{{3}}\b)", "", text).replace(mark, ".")
        if not _NUMBER.fullmatch(text) or "," in text or text.count(".") > 1:
            raise InputError(f"line {lines[row]}: {name} is {cell.strip()[:40]!r}, which is not a number.")
        values[row] = float(re.sub("[dD]", "e", text.replace("−", "-")))
    return values


def _other_columns(columns: dict[str, list[str]], lines: Array, marks: dict[str, tuple[int, str]]) -> dict[str, Array]:
    """Those that hold numbers with the coordinates' decimal mark. ``name:0``, ``name:1``, ... are one vector."""
    found: dict[str, Array] = {}
    for name, cells in columns.items():
        with suppress(InputError):
            values = _numbers(name, cells, lines, own_marks := dict(marks))
            if len(own_marks) < 2 and not np.isnan(values).all():
                found[name] = values
    for stem in [name.removesuffix(":0") for name in found if name.endswith(":0")]:
        components: list[Array] = []
        while f"{stem}:{len(components)}" in found:
            components.append(found.pop(f"{stem}:{len(components)}"))
        found[stem] = np.column_stack(components)
    return found


def _find_start(lines: list[str]) -> tuple[int, list[str] | None]:
    """The index of the first row of data, and the names in the header above it, if any."""
    names, start = None, None
    for index, line in enumerate(lines[:200]):
        tokens = [token for token in re.split(r"[\s;|\"']+|,(?!\d)|(?<!\d),", line) if token]
        if header := None if names and any(map(_NUMBER.fullmatch, tokens)) and line[:1] != "#" else _header(line):
            if not names or sum(map(_is_wanted, header)) >= sum(map(_is_wanted, names)):
                names, start = header, None
        elif start is None and not _COMMENT.match(line.lstrip()) and tokens:
            numeric = [bool(_NUMBER.fullmatch(part)) for token in tokens for part in token.split(",")]
            if any(numeric) if names else numeric[0]:
                start = index
    if start is None:
        raise InputError("it has no rows of numbers. A table needs the columns x, y and z, as many as there are axes.")
    return start, names


def parse_text(data: bytes) -> Table:
    text, guessed = decode(data)
    if re.search(r"[\0-\x08]", text[:4096]):
        raise InputError("line 1: it is not text, but a file of another kind. Save the table as CSV.")
    lines = text.split("\n")
    start, names = _find_start(lines)
    numbers = np.array(
        [
            i + 1
            for i in range(start, len(lines))
            if (bare := lines[i].strip(' \t,;|"\u00a0')) and not _COMMENT.match(bare)
        ]
    )
    body = [lines[number - 1] for number in numbers]
    separator = _separator(body[:50], names)
    if names is None:
        width = len(_cells(body[0], separator))
        above = next((line for line in reversed(lines[:start]) if line.strip()), "#")
        if width > 3 or (
            width > 1 and separator != " " and above[0] not in "#%" and len(_cells(above, separator)) == width
        ):
            raise InputError(
                f"line {start + 1}: it is not clear which of the {width} columns are coordinates. "
                "Put a header with the names x, y and z above them."
            )
        names = list(AXES[:width])
    for name in names:
        if (_is_wanted(name) or name == "group") and names.count(name) > 1:
            raise InputError(f"the header has the column {name} twice. Remove or rename one.")
    columns: list[list[str]] = [[] for _ in names]
    for number, line in zip(numbers, body, strict=True):
        cells = _split(line, separator)
        if len(cells) != len(names):
            if "".join(cells[len(names) :]).strip():
                raise InputError(
                    f"line {number} has {len(cells)} values, but there are {len(names)} columns. If commas are "
                    "decimal marks, separate the columns with semicolons."
                )
            if separator == " " and "group" in names[:-1] and len(cells) == len(names) - 1:
                cells.insert(names.index("group"), "")  # between spaces an empty cell does not show
            cells = (cells + [""] * len(names))[: len(names)]
        for column, cell in zip(columns, cells, strict=True):
            column.append(cell)
    marks: dict[str, tuple[int, str]] = {}
    found = dict(zip(names, columns, strict=True))
    values = {name: _numbers(name, cells, numbers, marks) for name, cells in found.items() if _is_wanted(name)}
    if len(marks) > 1:
        raise InputError(
            "line {} has {!r} and line {} has {!r}, so the decimal mark is ambiguous. Use one mark, and no "
            "thousands separators.".format(*marks["."], *marks[","])
        )
    others = {name: cells for name, cells in found.items() if name and name not in (*values, "group")}
    return Table(values, found.get("group"), numbers, "line", guessed, _other_columns(others, numbers, marks))


def parse_npy(path: Path) -> Table:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)  # mapping checks the header against the size
        names = {name.lower(): name for name in array.dtype.names or ()}
    except (ValueError, OSError, EOFError, AttributeError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"it is not a whole NumPy array of numbers ({str(error)[:80]}).") from None
    if array.ndim not in ((1,) if names else (1, 2)) or not 0 < len(array) <= MAX_NODES:
        raise InputError(f"its array has shape {array.shape}; points need (N, d), with N from 1 to {MAX_NODES:,}.")
    rows = np.arange(len(array))
    if names:
        groups = array[names["group"]].astype(str).tolist() if "group" in names else None
        values = {name: np.array(as_floats(array[key], name)) for name, key in names.items() if _is_wanted(name)}
        numeric = (key for name, key in names.items() if name not in values and array[key].dtype.kind in "biuf")
        return Table(values, groups, rows, "row", others={key: np.array(array[key], dtype=float) for key in numeric})
    points = np.array(as_floats(array, "its array")).reshape(len(array), -1)
    if points.shape[1] > 3:
        raise InputError(f"its array has shape {array.shape}, but a table has the columns x, y and z at most.")
    return Table(dict(zip(AXES, points.T, strict=False)), None, rows, "row")
