"""What readers share: numbers from text, node numbers, and cells whose nodes are in a known order."""

import importlib
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...spatial.precision import spread_sample
from ...validation import Array
from ..files import decode, load

_SOLIDS = {"tetra": (4, 10), "pyramid": (5, 13, 14), "wedge": (6, 15, 18), "hexahedron": (8, 20, 27)}
_WIDTHS = {"vertex": (1,), "line": (2, 3, 4), "triangle": (3, 6, 7), "quad": (4, 8, 9)} | _SOLIDS

_CLEARLY = 2.0
"""Another order of the nodes is taken if it fits the cells this many times better."""

MOST_PACKING = 1100
"""An array is at most so many times as large as its file. Deflate, which HDF5 packs with, reaches 1,032."""

_MOST_INCLUDES = 1000

_ONE_AT_A_TIME = threading.RLock()


class CutOff(InputError):
    def __init__(self, where: str) -> None:
        super().__init__(f"it is cut off {where}. Save or copy it again.")


def unread_cells(name: object) -> InputError:
    return InputError(
        f"it has cells of the kind {name}, which rbffd does not read. Save the mesh with first- or second-order lines, "
        "triangles, quadrilaterals, tetrahedra, pyramids, wedges or hexahedra."
    )


def missing_package(name: str, package: str | None) -> InputError:
    return InputError(f"the {name} format needs the package {package}. Install it with: pip install 'rbffd[formats]'")


@contextmanager
def optional(package: str, name: str) -> Iterator[Any]:
    """The package for a format. HDF5 and netCDF must not be used by two threads at once."""
    try:
        module = importlib.import_module(package)
    except ImportError as error:
        raise missing_package(name, error.name or package) from None
    with _ONE_AT_A_TIME:
        yield module


def require_room(name: str, claimed: float, path: Path | str) -> None:
    """Refuse an array of so many bytes that its file cannot hold it. HDF5 would fill it up with zeros."""
    if claimed > MOST_PACKING * (size := Path(path).stat().st_size):
        raise InputError(f"its array {name} claims {claimed:,.0f} bytes, but the file has {size:,}. It is damaged.")


@contextmanager
def hdf5_file(path: Path, name: str) -> Iterator[Any]:
    """Open an HDF5 file that belongs to the format with this name."""
    with optional("h5py", name) as h5py:
        try:
            with h5py.File(path, "r") as file:
                yield file
        except FileNotFoundError:
            raise InputError(f"it needs the file {path.name} beside it, which is missing.") from None
        except (OSError, RuntimeError) as error:
            if "truncated" in str(error):
                raise CutOff("before the end that its HDF5 header states") from None
            raise InputError(f"HDF5 cannot read it ({error}). It is damaged, or no {name} file.") from None


def hdf5_array(dataset: Any) -> Array:
    require_room(dataset.name, np.prod(dataset.shape, dtype=float) * dataset.dtype.itemsize, dataset.file.filename)
    return np.asarray(dataset[()])


def xml_tree(data: bytes) -> Any:
    try:
        return ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # the last two are for its encoding
        raise InputError(f"its XML is damaged: {error}.") from None


def with_included(text: str, folder: Path, line: re.Pattern[str], name_in: Callable[[re.Match[str]], str]) -> str:
    """Put in the place of each ``line`` of a pattern the text of the file that it names."""
    count = 0

    def expanded(text: str, within: tuple[str, ...]) -> str:
        def included(match: re.Match[str]) -> str:
            nonlocal count
            name, count = re.sub(r"\s*\n\s*", "", name_in(match)).replace("\\", "/"), count + 1
            if name in within or count > _MOST_INCLUDES:
                raise InputError(
                    f"it includes more than {_MOST_INCLUDES} files, the limit. Does {name} include itself?"
                )
            return expanded(decode(load(folder / name))[0], (*within, name)) + "\n"

        return line.sub(included, text)

    return expanded(text, ())


def numbers(text: bytes, where: str) -> Array:
    """Read the numbers between white space. NumPy alone would stop at the first other word, with a mere warning."""
    letters = text.translate(None, b"0123456789+-.eE \t\r\n")
    try:
        if not letters:
            return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)  # type: ignore[call-overload, no-any-return]
        return np.array(text.upper().replace(b"D", b"E").split(), dtype=float)
    except ValueError:
        raise InputError(f"{where} holds text that is not a number.") from None


def positions(tags: Array, what: str = "node") -> Callable[[Array], Array]:
    """The function from the numbers of nodes or elements to their places in the file."""
    order = np.argsort(tags, kind="stable")
    ranked = tags[order]
    if not np.diff(ranked).all():
        raise InputError(f"two of its {what}s have the number {ranked[np.diff(ranked).argmin()]}.")

    def position(wanted: Array) -> Array:
        if not len(tags):
            places, missing = wanted, wanted.ravel()
        else:
            dense = ranked[-1] - ranked[0] == len(tags) - 1
            places = (wanted - ranked[0] if dense else np.searchsorted(ranked, wanted)).clip(0, len(tags) - 1)
            missing = wanted[ranked[places] != wanted]
        if missing.size:
            raise InputError(f"it uses {what} {missing[0]}, which it does not have.")
        return order[places]

    return position


def kind_of(family: str, width: int) -> str | None:
    """Such as ``tetra10``; ``None`` if rbffd does not read it."""
    if width not in (widths := _WIDTHS.get(family, ())):
        return None
    return family if width == widths[0] else f"{family}{width}"


def _between(cells: Cells) -> list[list[int]]:
    """For each node after the corners, the corners that it lies amid; none unless the cell is of second order."""
    count, width = kinds.corners(cells).shape[1], cells.nodes.shape[1]
    if kinds.dimension(cells) == 3:
        return [sorted(corners) for corners in kinds.extra_nodes(cells)]
    if kinds.dimension(cells) == 2 and width in (2 * count, 2 * count + 1):
        return [*([i, (i + 1) % count] for i in range(count)), list(range(count))][: width - count]
    return []


def checked_cells(kind: str, nodes: Array, points: Array) -> Cells:
    """With the nodes after the corners in the order of VTK, whichever order the file has.

    Formats differ in that order, and so do programs that write one format. The places of the nodes tell it.
    """
    if (missing := nodes[(nodes < 0) | (nodes >= len(points))]).size:
        raise InputError(f"a cell uses node {missing[0]}, counted from 0, but there are only {len(points):,}.")
    cells = Cells(kind, nodes.astype(np.int64, copy=False))
    if not len(nodes) or not (between := _between(cells)):
        return cells
    places, first = points[spread_sample(cells.nodes, 200)], nodes.shape[1] - len(between)
    middles = np.stack([places[:, corners].mean(axis=1) for corners in between], axis=1)
    misfits = ((middles[:, :, None] - places[:, None, first:]) ** 2).sum(axis=(0, 3))
    if not np.isfinite(misfits).all() or (misfits.argmin(axis=1) == np.arange(len(between))).all():
        return cells
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(misfits)
    if _CLEARLY * misfits[rows, columns].sum() >= np.trace(misfits):
        return cells
    return Cells(kind, cells.nodes[:, [*range(first), *(first + columns)]])


def face_of(cells: Cells, corners: Sequence[int]) -> Cells:
    """The faces or edges with these corner columns, and all their nodes."""
    first = kinds.corners(cells).shape[1]
    extra = [first + i for i, between in enumerate(_between(cells)) if set(between) <= set(corners)]
    family = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}[len(corners)]
    return Cells(kind_of(family, len(corners) + len(extra)) or family, cells.nodes[:, [*corners, *extra]])


def faces_by_number(**families: str) -> dict[str, list[list[int]]]:
    """From the corners of each face in turn, as digits that count from 1 as the manuals do."""
    return {name: [[int(digit) - 1 for digit in face] for face in own.split()] for name, own in families.items()}
