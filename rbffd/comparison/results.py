"""The result of a comparison, as a table and as files."""

import csv
import html
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..io.files import AnyPath, atomic, check_target
from ..validation import printable
from .figures import PANELS, Row, Sketch

TABLE_FORMATS = (".csv", ".json")

_COLUMNS = {
    "nonzeros": ("nonzeros", 1, ".1f"),
    "memory": ("MB", 1e-6, ".2f"),
    "deficient": ("deficient", 1, ".0%"),
    "worst_error": ("E(w)", 1, ".1e"),
    "worst_norm": ("1-norm", 1, ".1e"),
    "assembly_time": ("assembly s", 1, ".3f"),
    "solve_time": ("solve s", 1, ".3f"),
    "iterations": ("iterations", 1, "d"),
    "error": ("error", 1, ".1e"),
}


class Comparison:
    """What ``compare`` returns: a sequence of rows, which prints as a table."""

    def __init__(self, rows: Sequence[Row], sketches: Sequence[Sketch | None], source: Path | None) -> None:
        self._rows, self._sketches, self._source = rows, sketches, source

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Row:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def _cells(self) -> list[list[str]]:
        shown = {key: spec for key, spec in _COLUMNS.items() if any(getattr(row, key) is not None for row in self)}
        table = [["scheme", *(title for title, _, _ in shown.values())]]
        for row in self:
            values = ((getattr(row, key), unit, style) for key, (_, unit, style) in shown.items())
            cells = ["-" if value is None else format(value * unit, style) for value, unit, style in values]
            table.append([printable(row.scheme), *cells])
        return table

    def _notes(self) -> list[str]:
        return [printable(f"{row.scheme}: {row.note}") for row in self if row.note]

    def __repr__(self) -> str:
        table = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table]
        return "\n\n".join(["\n".join(lines), *self._notes()])

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        head, *body = self._cells()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        rows = "".join(line(cells, "td") for cells in body)
        return f"<table><thead>{line(head, 'th')}</thead><tbody>{rows}</tbody></table>{notes}"

    def write(self, path: AnyPath) -> None:
        """Save the rows as ``.csv`` or ``.json``."""
        target, records = check_target(path, TABLE_FORMATS, [self._source]), [asdict(row) for row in self]
        with atomic(target) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            if temporary.suffix == ".json":
                json.dump(records, file, indent=2)
            else:
                writer = csv.writer(file)
                writer.writerow(field.name for field in fields(Row))
                writer.writerows([_inert(value) for value in record.values()] for record in records)

    def plot(self, path: AnyPath | None = None, *, panels: Sequence[str] = PANELS) -> Any:
        """Draw each scheme's sparsity, stencil and stability, and error against nonzeros. Returns the figure."""
        from .picture import draw

        return draw(self._rows, self._sketches, panels, path, self._source)


def _inert(value: Any) -> Any:
    """Text that no spreadsheet takes for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
