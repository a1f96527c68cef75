"""Data frames as points. A frame is recognized by its attributes, so pandas is never imported."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .names import AXES, Column, find_axes, unit_factors, unnamed_axes

_WAY_OUT = "Call the coordinates x, y and z, or pass them in order as an array, as in frame[['a', 'b']].to_numpy()."


def is_frame(value: Any) -> bool:
    """Tell whether a value is a data frame, such as that of pandas."""
    return hasattr(type(value), "columns") and hasattr(type(value), "dtypes")


def columns_of(frame: Any) -> tuple[list[Column], list[NDArray[Any]]]:
    """Return the header of a frame and its columns as arrays. Each named level of its index counts as a column."""
    labels = list(frame.columns)
    stored = [frame.iloc[:, i] if hasattr(frame, "iloc") else frame[label] for i, label in enumerate(labels)]
    for level, label in enumerate(getattr(getattr(frame, "index", None), "names", ())):
        if isinstance(label, str) and label not in labels:
            labels.append(label)
            stored.append(frame.index.get_level_values(level))
    return [Column.of(_spelling(label)) for label in labels], [np.asarray(own) for own in stored]


def _spelling(label: Any) -> str:
    """Return a column's label as text. Of a header with several rows, the later ones are taken as units."""
    first, *rest = label if isinstance(label, tuple) and label else [label]
    return " ".join([str(first).strip(), *(f"[{str(part).strip('()[]')}]" for part in rest if part != "")])


def has_names(frame: Any) -> bool:
    """Tell whether a frame's columns have names, and not just the numbers that pandas gives them by default."""
    return not all(isinstance(label, numbers.Integral) for label in frame.columns)


def _coordinate_places(header: list[Column], width: int, name: str) -> list[int]:
    """Return the place in the header of each axis in turn. Only the first ``width`` names are not of the index."""
    found = find_axes(header, most=100) or unnamed_axes(header[:width], most=width)
    if not found:
        listed = ", ".join(repr(column.spelt) for column in header[:12])
        raise InputError(f"{name}: it is not clear which of the frame's columns {listed} are coordinates. {_WAY_OUT}")
    places = []
    for axis in range(max(axis for _, axis in found) + 1):
        own, word = [place for place, its in found if its == axis], AXES[axis] if axis < 3 else f"axis {axis + 1}"
        if len(own) != 1:
            listed = " and ".join(repr(header[place].spelt) for place in own or [place for place, _ in found])
            fault = f"the columns {listed} for {word}" if own else f"a coordinate in {listed}, but no column for {word}"
            raise InputError(f"{name}: the frame has {fault}. {_WAY_OUT}")
        places += own
    return places


def frame_points(frame: Any, name: str, dim: int | None, as_floats: Callable[[Any, str], NDArray[Any]]) -> NDArray[Any]:
    """Return the (N, d) coordinates of a frame with named columns, in the unit of x.

    If ``dim`` is 2, a constant z is dropped, as it is when a table is read. ``as_floats`` checks each column.
    """
    header, stored = columns_of(frame)
    places = _coordinate_places(header, len(frame.columns), name)
    values = [as_floats(stored[place], f"{name}: the column {header[place].spelt!r}") for place in places]
    if dim == 2 and len(values) == 3 and (values[2] == (values[2][0] if len(values[2]) > 1 else 0)).all():
        places, values = places[:2], values[:2]
    if dim not in (None, len(places)):
        listed = ", ".join(repr(header[place].spelt) for place in places)
        raise InputError(
            f"{name}: the frame has the coordinates {listed}, but the points must have {dim}. Select the right "
            "columns, or pass them in order as an array, as in frame[['a', 'b']].to_numpy()."
        )
    try:
        factors = unit_factors({header[place].spelt: header[place].without_unit().unit for place in places})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return np.column_stack([own * factors.get(header[p].spelt, 1.0) for p, own in zip(places, values, strict=True)])


def frame_normals(frame: Any, dim: int) -> list[NDArray[Any]]:
    """Return the components of the normals in a frame with named columns: nx, ny and nz, or else x, y and z alone."""
    header, stored = columns_of(frame)
    names = [column.name.lower().replace("n_", "n") for column in header]
    wanted = [f"n{axis}" for axis in AXES[:dim]]
    for spelling in (wanted, AXES[:dim]) if len(frame.columns) == dim else (wanted,):
        if dim <= 3 and all(names.count(own) == 1 for own in spelling):
            return [stored[names.index(own)] for own in spelling]
    raise InputError(
        f"normals: the frame must have each of the columns {', '.join(wanted)} once. Rename its columns, or pass them "
        "in order as an array, as in frame[['a', 'b']].to_numpy()."
    )
