"""A series in time on disk: the index that ParaView plays, and rows of numbers that need not stay in memory."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..errors import InputError
from ..validation import Array
from .files import AnyPath, atomic, check_target

SERIES_FORMATS = (".pvd",)
ANIMATION_FORMATS = (".gif",)

_INDEX = """\
<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">
  <Collection>
{entries}  </Collection>
</VTKFile>
"""


def series_files(path: AnyPath, count: int, suffix: str, inputs: Sequence[Path | None]) -> tuple[Path, list[Path]]:
    """Return the path of an index and those of its files beside it, once it is known that all may be written."""
    index, digits = check_target(path, SERIES_FORMATS, inputs), max(4, len(str(count - 1)))
    names = (f"{index.stem}-{number:0{digits}}{suffix}" for number in range(count))
    return index, [check_target(index.with_name(name), [suffix], inputs) for name in names]


def write_index(index: Path, times: Sequence[float], files: Sequence[Path]) -> None:
    pairs = zip(times, files, strict=True)
    entries = "".join(f'    <DataSet timestep="{float(t)!r}" file={quoteattr(file.name)}/>\n' for t, file in pairs)
    with atomic(index) as temporary:
        temporary.write_text(_INDEX.format(entries=entries), encoding="utf-8")


class Rows:
    """So many rows of numbers, which are added in turn. Given a ``folder``, they are kept in a nameless file there."""

    def __init__(self, count: int, width: int, folder: Path | None) -> None:
        self._shape, self._added = (count, width), 0
        try:
            self._file = None if folder is None else tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"The folder {folder} cannot be written to: {error.strerror}.") from None
        self._array = np.empty(self._shape if folder is None else 0)

    def add(self, row: Array) -> None:
        if self._file is None:
            self._array[self._added] = row
        else:
            self._file.write(np.asarray(row, float).tobytes())
        self._added += 1

    def array(self) -> Array:
        """Return all rows, once they are complete. Those in a file are read only when they are used."""
        if self._file is None or not self._shape[1]:
            return self._array.reshape(self._shape)
        with self._file:
            self._file.flush()
            return np.memmap(self._file, float, "c", shape=self._shape)
