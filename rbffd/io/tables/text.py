"""Tables as text: where the rows start, what separates their cells, and which line is the header."""

import csv
import re

import numpy as np

from ...columns.names import AXES, Column, find_axes
from ...errors import InputError, warn
from ...validation import Array
from ..files import decode
from .headers import distinct_names, name_columns, without_repeats
from .table import Columns, Table, is_wanted
from .values import NUMBER, column_values, other_columns, with_vectors

_SEPARATORS = (";", "\t", ",", " ", "|")
_COMMENT = re.compile(r"%|//|#(?!(N/A|[A-Z/0]+[!?]|#+)\s*[,;\t])")  # but not a spreadsheet's error, such as #DIV/0!
_SETTING = re.compile(r"[#%/ ]*[A-Za-z][A-Za-z ]*(:\s|\s*=)")
"""A line such as Octave's ``# name: x`` or COMSOL's ``% Nodes: 30``, which is no header."""

_PROSE = re.compile(r"(?i)(^|\s)(of|in|for|from|the|my|by|with|on|points|nodes|coordinates|data|mesh|cloud|grid)(\s|$)")
"""A comment with such a word is a title, though it have a word for each column."""

_SUMMARY = re.compile(r"""(?i)["' ,;\t]*(grand |sub)?(totals?|sum|summe|mean|average)[:"']*[\s,;|]""")
"""The start of a row in which a spreadsheet sums up those above it."""

_SEARCHED = 200
"""The rows must start within so many lines."""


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


def _readings(line: str) -> list[tuple[str, list[Column]]]:
    """The ways to take a line as a header, each with its separator. Between spaces, a unit goes with its name."""
    line = re.sub(r"^(#+|%+|//) *", "", line.lstrip(" "))
    masked = re.sub(r"\s*(\([^()]*\)|\[[^][]*\])", lambda unit: re.sub(r"[\s,;|]", "\0", unit[0]), line)
    ways = [(separator, _cells(masked, separator)) for separator in _SEPARATORS]
    ways.append((" ", re.split(r"\s{2,}|\t", masked.replace("\0\0", "\0").strip())))
    return [(separator, [Column.of(cell.replace("\0", " ")) for cell in cells]) for separator, cells in ways]


def _telling(header: list[Column]) -> int:
    """Count the names in a header that mean something to rbffd. The count is 0 if none is a coordinate."""
    axes = len(find_axes(header))
    others = {column.name.lower() for column in header} - set(AXES)
    return axes and axes + sum(is_wanted(name) or name == "group" for name in others)


def _find_start(lines: list[str]) -> tuple[int, int | None]:
    """The index of the first row of data, and that of a header above it that names coordinates."""
    header, start, best = None, None, 0
    for index, line in enumerate(lines[:_SEARCHED]):
        tokens = [token for token in re.split(r"[\s;|\"']+|,(?!\d)|(?<!\d),", line) if token]
        numeric = [bool(NUMBER.fullmatch(part)) for token in tokens for part in token.split(",")]
        is_comment = _COMMENT.match(line.lstrip())
        may_name = not _SETTING.match(line) and not all(numeric) and (not any(numeric) or is_comment or start is None)
        if may_name and (telling := max(_telling(own) for _, own in _readings(line))) > best:
            header, start, best = index, None, telling
        elif start is None and not is_comment and tokens and not (may_name and telling == best > 0):
            labelled = len(numeric) > 2 and all(numeric[1:])
            start = index if (any(numeric) if best else numeric[0] or labelled) else None
    if start is None:
        raise InputError("it has no rows of numbers. A table needs the columns x, y and z, as many as there are axes.")
    return start, header


def _rows(lines: list[str], start: int, header: int | None) -> Array:
    """The indices of the rows of data. A listing repeats its header on each page, and COMSOL goes on to its cells."""
    rows, repeated = [], None if header is None else lines[header].split()
    for index in range(start, len(lines)):
        if _COMMENT.match(bare := lines[index].strip(' \t,;|"\u00a0')):
            if re.match(r"% (Elements|Data)\b", bare):
                break
            if bare.startswith("# name:"):
                raise InputError(f"line {index + 1}: a second variable begins. Save the points as one matrix, alone.")
        elif bare and not (repeated and bare.startswith(repeated[0]) and bare.split() == repeated):
            rows.append(index)
    return np.array(rows)


def _separator(body: list[str], header: str | None) -> str:
    """The separator under which the first rows have numbers where numbers belong."""

    def score(separator: str) -> tuple[float, int]:
        rows = [_cells(line, separator) for line in body]
        names = [] if header is None else _best_reading(header, separator, max(map(len, rows)))
        wanted = [place for place, _ in find_axes(names)]
        fits = [
            all(i < len(row) and NUMBER.fullmatch(row[i]) and row[i][-1] != "," for i in wanted or range(len(row)))
            and len(row) <= len(names or row)
            for row in rows
        ]
        several = np.median([len(row) for row in rows]) > 1
        return round(sum(fits) / len(rows) + 0.3), bool(several)

    return max(_SEPARATORS, key=score)


def _best_reading(line: str, separator: str, width: int) -> list[Column]:
    """For rows of so many cells. R has no name for its first column, which names the rows."""
    ways = _readings(line)
    own, header = max(ways, key=lambda way: (_telling(way[1]), len(way[1]) == width, way[0] == separator))
    has_row_names = len(header) == width - 1 and line.startswith('"') and own == separator
    return [Column.of("")] * has_row_names + header


def _without_count(lines: list[str], rows: Array) -> Array:
    """Scanners put the number of points in a line above them."""
    first = lines[rows[0]].strip()
    if len(rows) < 2 or not first.isdigit() or len(re.findall(r"[\s;|]|,.*[.,]|\..*,", lines[rows[1]].strip())) == 0:
        return rows
    if int(first) != len(rows) - 1:
        raise InputError(f"line {rows[0] + 1} claims {int(first):,} points, but {len(rows) - 1:,} follow.")
    return rows[1:]


def _without_summaries(lines: list[str], rows: Array) -> Array:
    while len(rows) > 1 and _SUMMARY.match(lines[rows[-1]]):
        warn(f"Line {rows[-1] + 1} sums up the rows above it, and is not taken as a point.")
        rows = rows[:-1]
    return rows


def _header_above(lines: list[str], start: int, separator: str, width: int) -> list[Column] | None:
    """The last line before the rows, if it has a cell for each column. A title has not."""
    line = next((line for line in reversed(lines[:start]) if line.strip()), "")
    if width < 2 or _SETTING.match(line) or (_COMMENT.match(line) and _PROSE.search(line)):
        return None
    fitting = (own for used, own in _readings(line) if used == separator or separator + used in "\t \t")
    header = next((own for own in fitting if len(own) in (width, width - line.startswith('"'))), None)
    return header and [Column.of("")] * (width - len(header)) + header


def _counts(cells: list[str], first: int) -> bool:
    return cells == [str(first + i) for i in range(len(cells))]


def _guess_header(sample: list[list[str]], is_scan: bool, columns: Columns, line: int) -> tuple[list[Column], bool]:
    """For rows with nothing above them: names for their columns, and whether the first row is a header after all."""
    first, *rest = sample
    fractions = bool(rest) and not any(cell.lstrip("-").isdigit() for row in rest for cell in row[not first[0] :])
    if len(first) > 1 and (_counts(first[1:], 0) if not first[0] else _counts(first, 0) and fractions):
        if first[0] and columns is None:
            warn(f"Line {line}, {','.join(first)}, is taken as the header that pandas writes, not as a point.")
        return [Column.of(cell) for cell in first], True
    names = [*"xyz", *(f"column{i}" for i in range(3, len(first)))][: len(first)]
    if columns is not None:
        return [Column.of(f"column{i}") for i in range(len(first))], False
    if len(first) > 3 and not is_scan:
        raise InputError(
            f"line {line}: it is not clear which of the {len(first)} columns are coordinates. Put a header with the "
            "names x, y and z above them; or give their places from 0, as in columns=[1, 2] (--columns 1,2)."
        )
    leading = [row[0] for row in sample if row]
    if len(first) > 1 and len(sample) > 4 and (_counts(leading, 0) or _counts(leading, 1)):
        warn("The first column counts the rows, and is taken as x. If it is none, give columns=[1, 2] (--columns 1,2).")
    return [Column.of(name) for name in names], False


def _with_units(header: list[Column], line: str, separator: str) -> list[Column]:
    """From a row of units under the header."""
    units = [cell.strip("()[]") for cell in _cells(line, separator)] + [""] * len(header)
    return [column._replace(unit=column.unit or unit) for column, unit in zip(header, units, strict=False)]


def _columns(lines: list[str], rows: Array, separator: str, names: list[str]) -> dict[str, list[str]]:
    names = distinct_names(names)
    columns: list[list[str]] = [[] for _ in names]
    for row in rows:
        cells = _split(lines[row], separator)
        if len(cells) != len(names):
            if "".join(cells[len(names) :]).strip():
                raise InputError(
                    f"line {row + 1} has {len(cells)} values, but there are {len(names)} columns. If commas are "
                    "decimal marks, separate the columns with semicolons."
                )
            if separator == " " and "group" in names[:-1] and len(cells) == len(names) - 1:
                cells.insert(names.index("group"), "")  # between spaces an empty cell does not show
            elif separator == " " and names[0] not in ("x", "y", "z", "group") and len(cells) < len(names):
                raise InputError(
                    f"line {row + 1} has {len(cells)} values, but the header has {len(names)} words, so it is not "
                    "clear which is which. Join the words of each name with _, or separate the columns with commas."
                )
            cells = (cells + [""] * len(names))[: len(names)]
        for column, cell in zip(columns, cells, strict=True):
            column.append(cell)
    return without_repeats(dict(zip(names, columns, strict=True)))


def parse(data: bytes, columns: Columns) -> Table:
    text, guessed = decode(data)
    if re.search(r"[\0-\x08]", text[:4096]):
        raise InputError("line 1: it is not text, but a file of another kind. Save the table as CSV.")
    lines = text.split("\n")
    start, named = _find_start(lines)
    rows = _without_count(lines, with_count := _without_summaries(lines, _rows(lines, start, named)))
    sample = [lines[row] for row in rows[:50]]
    separator = _separator(sample, None if named is None else lines[named])
    cells = [_cells(line, separator) for line in sample]
    width, header = max(map(len, cells)), None
    if named is not None:
        header = _best_reading(lines[named], separator, width)
        if named + 1 < start and not _COMMENT.match(lines[named + 1]):
            header = _with_units(header, lines[named + 1], separator)
    elif (header := _header_above(lines, start, separator, width)) is None:
        header, is_first_row = _guess_header(cells, len(rows) < len(with_count), columns, rows[0] + 1)
        rows = rows[int(is_first_row) :]
    names, scales = name_columns(header, columns)
    found, marks = _columns(lines, rows, separator, names), dict[str, tuple[int, str]]()
    values = {name: column_values(name, own, rows + 1, marks) for name, own in found.items() if is_wanted(name)}
    if len(marks) > 1:
        raise InputError(
            "line {} has {!r} and line {} has {!r}, so the decimal mark is ambiguous. Use one mark, and no "
            "thousands separators.".format(*marks["."], *marks[","])
        )
    values |= {axis: values[axis] * scale for axis, scale in scales.items()}
    others = {name: own for name, own in found.items() if name and name not in (*values, "group")}
    fields = with_vectors(other_columns(others, rows + 1, marks))
    return Table(values, found.get("group"), rows + 1, "line", guessed, fields)
