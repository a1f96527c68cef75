"""The singular part of a solution: in its values and derivatives at any points, and as a list for the user."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...basis.operators import Functionals
from ...errors import warn
from ...neighbors.pool import Pool
from ...nodes.graphs import links_from
from ...validation import Array, place
from .correction import applied
from .places import Places

_PRESENT = 3e-3
"""A function is in a solution if, over one spacing, it makes up this share of the range of the values round it.

In a smooth solution its strength is an error of the method, and less.
"""


def _is_present(found: Places, values: Array) -> Array:
    """(S, K)."""
    around = values[found.strengths.indices].reshape(found.strengths.shape[0], -1)
    used = found.strengths.data.reshape(around.shape) != 0
    spread = around.max(axis=1, where=used, initial=-np.inf) - around.min(axis=1, where=used, initial=np.inf)
    least = np.maximum(_PRESENT * spread, 1e-9 * np.abs(values).max())
    return np.asarray(np.abs(found.strengths @ values) > least).reshape(found.functions.exponents.shape)


def singular_part(
    found: Places, pool: Pool, values: Array, at: Array, owners: Array, functionals: Functionals, formulas: csr_array
) -> Array:
    """What the ``formulas`` of an operator at (M, d) points miss of the singular functions in nodal ``values``."""
    rows, places = links_from(found.near.T.tocsr(), pool.search().query(at, 1)[0][:, 0])
    result, functions = np.zeros(len(at)), found.functions
    if not rows.size:
        return result
    points, owners = at[rows], owners[rows]
    logarithms = functions.logarithms(places, points, np.where(owners[:, None] >= 0, found.inner[owners], points))
    exact = applied(found, places, points, logarithms, functionals.take(rows))
    np.add.at(result, rows, found.missed(places, formulas[rows], logarithms, exact) @ (found.strengths @ values))

    unbounded = _is_present(found, values) & (functions.exponents <= functionals.order) & (functionals.order > 0)
    if (infinite := np.unique(rows[np.isinf(logarithms.real) & unbounded[places].any(axis=1)])).size:
        warn(
            f"The solution is singular at {len(infinite)} of the points, the first at {place(at[infinite[0]])}. Its "
            f"derivatives of order {functionals.order} are infinite there, so they are inf. Use points beside them."
        )
        result[infinite] = np.inf
    return result


def describe(found: Places | None, values: Array) -> list[dict[str, Any]]:
    """A point, the angle in degrees and the exponents of each corner, and of each edge.

    Outer corners are left out: they get functions too, but most solutions are smooth there.
    """
    if found is None:
        return []
    functions, present, listed = found.functions, _is_present(found, values), []
    treated = abs(found.strengths).sum(axis=1).reshape(present.shape) > 0
    order = np.argsort(found.edges, kind="stable")
    for pieces in np.split(order, np.flatnonzero(np.diff(found.edges[order])) + 1):
        origins = functions.origins[pieces]
        middle = pieces[np.linalg.norm(origins - origins.mean(axis=0), axis=1).argmin()]
        if not treated[pieces].any():
            continue
        exponents = (
            np.unique(
                functions.exponents[middle, treated[pieces].any(axis=0) & (functions.factors[middle] != 0)].round(6)
            )
            + 0.0
        )
        if (
            exponents.size
            and (exponents[0] < 1 or found.angles[middle] == np.pi)
            and (exponents[0] > 0 or present[middle, 0])
        ):
            point, angle = functions.origins[middle].tolist(), round(float(np.degrees(found.angles[middle])), 4)
            listed.append({"point": point, "angle": angle, "exponents": exponents.tolist()})
    return sorted(listed, key=lambda entry: entry["point"])
