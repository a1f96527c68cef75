"""Coefficients and sources that are given by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..assembly.unused import InUse
from ..basis.operators import Operator, Term, coefficients_of, raw_terms, require_operator, with_coefficients
from ..errors import InputError
from ..nodes.bodies import cut
from ..nodes.cloud import Cloud
from ..nodes.regions import Regions
from ..validation import Array


def _picks(regions: Regions, data: Mapping[str, Any], by_value: bool) -> Array:
    """Number the zones alike where one key covers them; or ``by_value``, where their data are equal."""
    picks, values = regions.pick(list(data)), list(data.values())
    if not by_value:
        return picks
    names = [value if isinstance(value, float) else str(id(value)) for value in values]
    return np.array([*map(names.index, names), -1])[picks]


def label_zones(regions: Regions, operator: Operator, dim: int, source: Any = 0.0, by_value: bool = True) -> Array:
    """Label the zones from 0 on, so that those with one label have the same data, and can be one body.

    Coefficients are compared ``by_value``, or else by their keys. A source always goes by its keys, since its values
    may change while the matrix stays.
    """
    coefficients = (c for term in raw_terms(require_operator(operator), dim) for c in coefficients_of(term))
    picks = [_picks(regions, data, by_value) for data in coefficients if isinstance(data, Mapping)]
    picks += [_picks(regions, source, False)] if isinstance(source, Mapping) else []
    if not picks:
        return np.zeros(len(regions.members), int)
    _, first, labels = np.unique(np.column_stack(picks), axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels.ravel()]


def source_in(regions: Regions, zones: Array, source: Any) -> Any:
    """Return the source in some zones, or ``None`` if it differs between them."""
    if not isinstance(source, Mapping):
        return source
    picks = regions.pick(list(source))[zones]
    return None if np.ptp(picks) else [*source.values(), 0.0][picks[0]]


def operator_in(regions: Regions, zone: int, operator: Operator, dim: int) -> Operator:
    """Return the operator in one zone. A coefficient that leaves the zone out is 0 there; a diffusion must not."""

    def chosen(data: Any, term: Term) -> Any:
        if not isinstance(data, Mapping):
            return data
        pick, diffuses = regions.pick(list(data))[zone], term.divergence is not None or sum(term.order) >= 2
        if pick < 0 and diffuses:
            raise InputError(
                f"The diffusion is missing for {regions.describe(zone)}. Give one for each region. Known: "
                f"{', '.join(regions.names) or 'none'}."
            )
        value = [*data.values(), 0.0][pick]
        if term.divergence is not None and data is term.divergence.k and isinstance(value, float) and value <= 0:
            raise InputError(
                f"The diffusion is {value:g} in {regions.describe(zone)}, but it must be positive. For a perfect "
                "insulator, cut that part out of the domain."
            )
        return value

    return with_coefficients(operator, dim, chosen)


def at_nodes(cloud: Cloud, data: Mapping[str, Any], name: str) -> Array:
    """Sample continuous data, which are given for every region, at the nodes. An unused node gets NaN."""
    values, in_use, picks = np.full(len(cloud), np.nan), InUse(cloud), cloud.regions.pick(list(data))
    if picks.min() < 0:
        raise InputError(f"{name} is missing for {cloud.regions.describe(int(picks.argmin()))}.")
    for body in cut(in_use.cloud, np.unique(picks, return_inverse=True)[1]):
        own = in_use.sample(list(data.values())[picks[body.zones[0]]], name, body.nodes)
        (values := values.astype(np.result_type(values, own), copy=False))[cloud.used[body.nodes]] = own
    return values
