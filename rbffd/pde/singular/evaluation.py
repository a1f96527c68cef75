"""The singular part of a solution: in its values and derivatives at any points, and as a list for the user."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...basis.operators import Functionals
from ...errors import warn
from ...neighbors.pool import Pool
from ...nodes.graphs import links_from, padded
from ...validation import Array, place
from .cones import ConeFunctions
from .places import Places

_PRESENT, _CLEARLY_PRESENT = 3e-3, 0.05
"""A function is in a solution if, over one spacing, it makes up this share of the range of the values round it.

In a smooth solution its strength is an error of the method, and less. That error is larger at a convex corner, whose
nodes lie on one side, and below degree 4.
"""

_BESIDE_VERTEX = 2.0
"""Up to so many spacings from a vertex, points get its functions. Farther out, those of the edges are more exact."""


def _is_present(found: Places, values: Array) -> Array:
    """Tell for each of the (S, K) functions whether it is a real part of the solution with these values."""
    functions, nodes = found.strengths.nonzero()
    highest, lowest = np.full((2, found.strengths.shape[0]), [[-np.inf], [np.inf]])
    np.maximum.at(highest, functions, values[nodes])
    np.minimum.at(lowest, functions, values[nodes])
    spread = highest - lowest
    shares = np.where((found.angles < np.pi) | (found.degree < 4), _CLEARLY_PRESENT, _PRESENT)
    least = np.maximum(np.repeat(shares, len(spread) // len(shares)) * spread, 1e-9 * np.abs(values).max())
    return np.asarray(np.abs(found.strengths @ values) > least).reshape(found.functions.exponents.shape)


def _pairs(found: Places, nearest: Array, at: Array) -> tuple[Array, Array]:
    """Return the points that get the functions of a place, and those places."""
    rows, places = links_from(found.near.T.tocsr(), nearest)
    if not isinstance(cones := found.functions, ConeFunctions):
        return rows, places
    close = np.linalg.norm(at[rows] - cones.origins[places], axis=1) < _BESIDE_VERTEX * cones.spacings[places]
    return rows[close], places[close]


def _nearest_in_sets(formulas: csr_array, points: Array, at: Array) -> Array:
    """Return the nearest node in each point's own set. The nearest of all may lie on the other face of a slit."""
    sets = padded(formulas)
    distances = np.where(sets >= 0, np.linalg.norm(points[sets] - at[:, None], axis=2), np.inf)
    return np.asarray(sets[np.arange(len(sets)), distances.argmin(axis=1)])


def singular_part(
    singular: list[Places],
    pool: Pool,
    values: Array,
    at: Array,
    owners: Array,
    functionals: Functionals,
    formulas: csr_array,
) -> Array:
    """Return what an operator's ``formulas`` at (M, d) points miss of the singular functions in nodal ``values``."""
    nearest, order = pool.search().query(at, 1)[0][:, 0], functionals.order
    result, infinite = np.zeros(len(at), formulas.dtype), np.zeros(len(at), bool)
    for found in singular:
        (rows, places), functions = _pairs(found, nearest, at), found.functions
        inner = np.where(owners[rows, None] >= 0, found.inner[owners[rows]], at[rows])
        beside = _nearest_in_sets(formulas[rows], found.points, at[rows]) if found.branches.keys.size else nearest[rows]
        logarithms = found.logarithms(places, at[rows], inner, beside)
        if order and np.isinf(logarithms.real).any():
            unbounded = _is_present(found, values) & (functions.exponents <= order)
            seen = unbounded[places].any(axis=1) & functions.are_seen(places, functionals.take(rows))
            infinite[rows[seen & np.isinf(logarithms.real)]] = True
        is_vertex = isinstance(functions, ConeFunctions)
        if rows.size and not (is_vertex and order > 1):
            derivatives = functions.derivatives(places, at[rows], logarithms, functionals.orders)
            exact = (functionals.take(rows).coefficients[0, :, :, None] * derivatives).sum(axis=0)
            strengths = (found.strengths @ values).reshape(functions.exponents.shape)[places]
            missed = (found.missed(places, formulas[rows], logarithms, exact) * strengths).sum(axis=1)
            result[rows[missed != 0]] *= not is_vertex  # its functions have the edges in them
            np.add.at(result, rows, missed)
    if infinite.any():
        warn(
            f"The solution is singular at {infinite.sum()} of the points, the first at {place(at[infinite][0])}. Its "
            f"derivatives of order {order} are infinite there, so they are inf. Use points beside them."
        )
    return np.where(infinite, np.inf, result)


def _listed(found: Places, values: Array) -> Iterator[dict[str, Any]]:
    origins, present = found.functions.origins, _is_present(found, values)
    treated = found.is_kept.reshape(present.shape)
    order = np.argsort(found.edges, kind="stable")
    for pieces in np.split(order, np.flatnonzero(np.diff(found.edges[order])) + 1):
        if not (pieces := pieces[treated[pieces].any(axis=1)]).size:
            continue
        middle = pieces[np.linalg.norm(origins[pieces] - origins[pieces].mean(axis=0), axis=1).argmin()]
        exponents, angle = np.unique(found.functions.exponents[middle, treated[middle]].round(6)), found.angles[middle]
        is_mild = exponents[0] >= 1 and angle != np.pi
        is_steep_only = exponents[0] == 0 and not present[middle, 0]
        if not is_mild and not is_steep_only:
            degrees = None if np.isnan(angle) else round(float(np.degrees(angle)), 4)
            yield {"point": origins[middle].tolist(), "angle": degrees, "exponents": (exponents + 0.0).tolist()}


def describe(singular: list[Places], values: Array) -> list[dict[str, Any]]:
    """List a point, the angle in degrees and the exponents of each corner, edge and vertex. A vertex has no angle.

    Convex corners are left out: they get functions too, but most solutions are smooth there.
    """
    return sorted((entry for found in singular for entry in _listed(found, values)), key=lambda entry: entry["point"])
