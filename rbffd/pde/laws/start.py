"""From the values that a user starts with to those of all degrees of freedom."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...basis.data import is_number
from ...errors import InputError
from ...validation import Array, sample
from ..by_region import source_in
from ..data.equation import data_in_body
from ..data.interpolation import Interpolator
from ..plan import Plan


def values_in_bodies(plan: Plan, start: Any) -> list[Array]:
    """Return the values of each body's degrees of freedom. A start by region may jump on the interfaces."""
    found = []
    for own in plan.bodies:
        if (data := data_in_body(plan.geometry, own.geometry, start)) is None:
            raise InputError("The start tells regions apart that the equation does not. Give one function or array.")
        if callable(data) or is_number(data):
            values = sample(data, own.geometry.cloud.points, "The start")
        else:
            values = plan.geometry.in_use.sample(
                source_in(plan.geometry.cloud.regions, own.geometry.body.zones, start),
                "The start",
                own.geometry.body.nodes,
            )
        hidden = values[:0]
        if (patch := own.patch) is not None and own.geometry.mesh is not None:
            (cells, hats), places = patch.located(patch.hidden), patch.places(patch.hidden)
            interpolator = Interpolator(own.geometry.mesh, own.geometry.degree)
            hidden = (
                np.full(len(cells), data)
                if is_number(data)
                else interpolator.in_cells(data, patch.cells[cells], hats[:, None], places[:, None])[:, 0]
            )
        found.append(np.concatenate([values, values[own.ghosts.nodes], hidden]))
    return found


def values_of_all(plan: Plan, in_bodies: Sequence[Array]) -> Array:
    """Join the values of all bodies. Where several meet, take their mean."""
    numbers, count = np.concatenate(plan.unknowns.of_bodies), len(plan.unknowns.nodes)
    return np.asarray(
        np.bincount(numbers, np.concatenate(in_bodies), count) / np.bincount(numbers, None, count).clip(1)
    )
