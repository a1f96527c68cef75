"""Where the data of a condition, given as a function, jump along a boundary in 2D."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...validation import Array
from ..conditions import takes_normals
from ..rows.conservative.nodal import probe

_LEAST = 0.02
"""A jump counts from this share of the largest value on."""

_HALVINGS = 40

_AT_NODE = 1e-6
"""A jump is at a node if it is within this share of a link."""


def locate_jumps(g: Callable[..., Any], nodes: Array, links: Array, normals: Array) -> Array:
    """Round each of (R, 2) nodes, with (R, 2, 2) links and normals of its two facets, where g jumps; or NaN.

    A place is from -1/2 to 1/2: that share of the first link if it is negative, and of the second if not.
    """

    def values(which: Array, places: Array) -> Array:
        facets = which, (places > 0).astype(int)
        return probe(g, nodes[which] + np.abs(places)[:, None] * links[facets], *[normals[facets]] * takes_normals(g))

    found, which = np.full(len(nodes), np.nan), np.arange(len(nodes))
    low, high = np.full(len(nodes), -0.5), np.full(len(nodes), 0.5 + _AT_NODE)  # so that no middle is the node itself
    at_low, at_high = values(which, low), values(which, high)
    least = _LEAST * np.abs(np.nan_to_num(at_low)).max(initial=0)
    for _ in range(_HALVINGS):
        steep = np.abs(at_high - at_low) > least
        which, low, high, at_low, at_high = (a[steep] for a in (which, low, high, at_low, at_high))
        if not which.size:
            break
        at_middle = values(which, middle := (low + high) / 2)
        before = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(before, (low, at_low), (middle, at_middle))
        high, at_high = np.where(before, (middle, at_middle), (high, at_high))
    found[which] = np.where(np.abs(low) < _AT_NODE, 0.0, low)
    return found
