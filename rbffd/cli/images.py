"""Images in a problem file: as its domain, and as fields by pixel."""

from pathlib import Path
from typing import Any

import numpy as np

from ..api.cloud import NodeCloud, record_of
from ..api.images import pixels
from ..errors import InputError
from ..io.files import as_path
from ..io.images import read_image
from ..validation import Array
from .shapes import numbers
from .tables import DATA, Table


def _read(table: Table, key: str, inputs: list[Path], as_grey: bool = False) -> Array:
    """Read the file that a key names, beside the first of the ``inputs``, and add it to those."""
    inputs.append(inputs[0].parent / table.get(key, str, convert=as_path))
    with table.at(key):
        return read_image(inputs[-1], as_grey)


def _labels(names: dict[str, Any]) -> dict[int, Any]:
    if not all(label.removeprefix("-").isdecimal() for label in names):
        raise InputError('its keys are labels, as in { 1 = "matrix", 2 = "fibre" }.')
    return {int(label): name for label, name in names.items()}


def image_cloud(root: Table, inputs: list[Path]) -> NodeCloud:
    """Return the cloud of the section [image]."""
    table = root.table("image").allow(["file", "spacing", "regions", "name", "above", "below"])
    above, below = (table.get(key, int, float, default=None) for key in ("above", "below"))
    image = _read(table, "file", inputs, as_grey=(has_threshold := above is not None or below is not None))
    if has_threshold and image.dtype.kind in "biuf":
        image = (image > (-np.inf if above is None else above)) & (image < (np.inf if below is None else below))
    spacing, name = (
        table.get("spacing", *DATA, list, default=1, convert=numbers),
        table.get("name", str, list, default=None),
    )
    regions = table.get("regions", dict, default=None, convert=_labels)
    with root.at("image"):
        return pixels(image, spacing, regions=regions, name=name)


def field_by_pixel(content: dict[str, Any], cloud: NodeCloud, inputs: list[Path]) -> Any:
    """Return the field that ``{ image = "k.npy" }`` stands for."""
    if (grid := record_of(cloud).pixels) is None:
        raise InputError("a field by pixel needs an [image] as the domain.")
    if (values := _read(Table(content, "").allow(["image"]), "image", inputs)).shape != grid.inside.shape:
        raise InputError(f"the field has the shape {values.shape}, but the domain's image has {grid.inside.shape}.")
    return grid.functions(values)
