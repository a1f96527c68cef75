"""Images as domains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.operators import Operator, with_coefficients
from ..errors import InputError
from ..nodes.pixels import pixel_cloud
from ..pde.conditions import by_group, with_arrays
from ..pde.point_sources import with_other_source
from ..validation import MAX_NODES, Array, as_floats
from .cloud import NodeCloud, face_of, record_of
from .domains import Box

MAX_LABELS = 10_000


def _as_labels(image: ArrayLike) -> Array:
    try:
        labels = np.asarray(image)
    except ValueError:
        labels = np.asarray(None)
    if labels.ndim not in (2, 3) or labels.dtype.kind not in "biuf":
        raise InputError(
            f"The image must be a 2D or 3D array of whole numbers or a mask, not {labels.dtype} with shape "
            f"{labels.shape}."
        )
    if labels.size > MAX_NODES:
        raise InputError(f"The image has {labels.size:,} pixels, and the limit is {MAX_NODES:,}. Crop or coarsen it.")
    if labels.dtype.kind == "f" and (wrong := ~np.isfinite(labels) | (labels != np.round(labels))).any():
        raise InputError(
            f"The image has the value {labels[wrong][0]:g} at the pixel "
            f"{tuple(np.argwhere(wrong)[0].tolist())}, but labels "
            "are whole numbers. Make a mask of it, as in image > 0.5."
        )
    if not labels.any():
        raise InputError("The image is empty: 0 is outside the domain, and no pixel has another value.")
    return labels.astype(np.int64)


def _as_regions(regions: Any, labels: Array) -> dict[int, str] | None:
    if regions is None:
        if (count := len(np.unique(labels))) > MAX_LABELS:
            raise InputError(
                f"The image has {count:,} different labels, and the limit is {MAX_LABELS:,}. For a property "
                "that varies, pass a mask, and give the property by pixel as a coefficient."
            )
        return None
    if not isinstance(regions, Mapping) or not all(
        isinstance(label, int | np.integer) and isinstance(name, str) and name for label, name in regions.items()
    ):
        raise InputError("regions must be a dict from labels to names, such as {1: 'matrix', 2: 'fibre'}.")
    if 0 in regions:
        raise InputError(
            f"The label 0 is outside the domain, so it cannot be the region {regions[0]!r}. Add 1 to the image."
        )
    return {int(label): name for label, name in regions.items()}


def pixels(
    image: ArrayLike,
    spacing: float | Sequence[float] = 1,
    *,
    regions: Mapping[int, str] | None = None,
    name: str | Sequence[str | None] | None = None,
) -> NodeCloud:
    """A cloud from a 2D or 3D mask or labelled image, with a cell for each pixel and nodes at their corners.

    On this cloud, an array with the shape of the image stands for a field that is constant in each pixel.

    Parameters
    ----------
    image
        Axis 0 is x, and the first pixel has its corner at the origin. The label 0 is outside the domain.
    spacing
        The size of a pixel: one number, or one for each axis.
    regions
        Names for labels. By default, several labels give the regions ``region1``, ``region2`` and so on.
    name
        One name for the sides of the image, or one for each side as in ``Box``. The walls inside have none.

    Examples
    --------
    >>> pixels([[1, 1], [1, 0]], name=["left", "right", None, None])
    <NodeCloud: 8 nodes in 2D, 8 on the boundary, groups ['left', 'right']>
    """
    labels, steps = _as_labels(image), as_floats(spacing, "spacing")
    if steps.shape not in ((), (labels.ndim,)) or not ((steps > 0) & np.isfinite(steps)).all():
        raise InputError(f"spacing must be one positive number, or {labels.ndim} of them, not {spacing!r}.")
    Box(np.zeros(labels.ndim), labels.shape, name)  # which checks the names
    sides = [name] * 2 * labels.ndim if name is None or isinstance(name, str) else list(name)
    return face_of(pixel_cloud(labels, steps * np.ones(labels.ndim), _as_regions(regions, labels), sides))


def by_pixel(cloud: Any, data: Any) -> Any:
    """Return data with each field by pixel turned into a function, if the cloud is that of an image."""
    if not isinstance(cloud, NodeCloud) or (grid := record_of(cloud).pixels) is None:
        return data
    if isinstance(data, Operator):
        return with_coefficients(data, cloud.dim, lambda own, _: grid.functions(own))
    return with_other_source(data, grid.functions)


def equation_by_pixel(cloud: Any, operator: Any, source: Any, conditions: Any) -> tuple[Any, Any, Any]:
    """Do the same for the three parts of an equation. Any of them may be ``None``."""
    if isinstance(cloud, NodeCloud) and (grid := record_of(cloud).pixels) is not None and conditions is not None:
        conditions = with_arrays(by_group(conditions), grid.functions)
    return by_pixel(cloud, operator), by_pixel(cloud, source), conditions
