"""The geometry of a problem file."""

import operator
from pathlib import Path
from typing import Any

import numpy as np

from .. import geometry
from ..io.files import as_path
from ..validation import Array
from .data import field
from .expressions import Expression, number
from .tables import Table

_KEYS = {
    "box": ("lower", "upper"),
    "ball": ("center", "radius"),
    "ellipsoid": ("center", "half_axes"),
    "polygon": ("vertices",),
    "curve": ("x", "y"),
    "implicit": ("function", "lower", "upper"),
    "file": ("path",),
}
_COMMON = "shape", "name", "operation", "region"
_OPERATIONS = {"add": operator.or_, "subtract": operator.sub, "intersect": operator.and_}


def numbers(value: Any) -> Any:
    """Numbers or constant expressions, in lists of any shape."""
    return [numbers(item) for item in value] if isinstance(value, list) else number(str(value))


def _shape(part: Table, folder: Path, inputs: list[Path]) -> geometry.Domain:
    kind = part.allow([*_COMMON, *dict.fromkeys(sum(_KEYS.values(), ()))]).choice("shape", list(_KEYS))
    name = part.allow([*_COMMON, *_KEYS[kind]]).get("name", str, *[list] * (kind in ("box", "polygon")), default=None)
    if kind == "file":
        inputs.append(folder / part.get("path", str, convert=as_path))
        return geometry.read(inputs[-1], name)
    if kind == "curve":
        both = [part.get(axis, str, convert=lambda text: Expression(text, ["t"])) for axis in "xy"]

        def curve(t: Array) -> Array:
            return np.column_stack([expression.evaluate({"t": t}, t[:, None]) for expression in both])

        arguments: list[Any] = [curve]
    else:
        arguments = [part.get(key, list, int, float, str, convert=numbers) for key in _KEYS[kind] if key != "function"]
    if kind == "implicit":
        dim = len(part.get("lower", list))
        arguments.insert(0, part.get("function", str, convert=lambda text: field(text, dim)))
    with part.at("shape"):
        return getattr(geometry, kind.title())(*arguments, name=name)


def read_domain(table: Table, folder: Path, inputs: list[Path]) -> geometry.Domain:
    """The first part, with each of the others added, subtracted or intersected in turn.

    A part with a ``region`` then marks that much of the domain, and needs no operation.
    """
    parts = table.tables("parts")
    parts[0].choice("operation", ["add"], "add")
    shapes = [_shape(part, folder, inputs) for part in parts]
    domain = shapes[0]
    for part, shape in zip(parts[1:], shapes[1:], strict=True):
        if "operation" in part.content or "region" not in part.content:
            combine = _OPERATIONS[part.choice("operation", list(_OPERATIONS))]
            with part.at("operation"):
                domain = combine(domain, shape)
    for part, shape in zip(parts, shapes, strict=True):
        if (name := part.get("region", str, default=None)) is not None:
            with part.at("region"):
                domain = domain.with_region(name, shape)
    return domain
