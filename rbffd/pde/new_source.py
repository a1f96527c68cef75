"""A rough source for a matrix that was made for another, as when a hot spot moves in a time loop.

The rows round it are collocated and must stay so. Conservative rows on a patch round it give a particular solution,
and the collocated rows applied to that are their right side. What is left to solve for is smooth there.
"""

import numpy as np
from scipy.sparse import csr_array

from ..assembly.method import Method
from ..nodes.graphs import widen
from ..solvers.direct import factorize
from ..solvers.scaling import row_norms, scale_rows
from ..validation import Array
from .equations import Equations
from .rows.conservative.interpolants import conservative_degree
from .rows.conservative.roughness import find_rough
from .rows.conservative.rows import ConservativeRows, Recipe
from .rows.conservative.zone import find_limits, reach
from .subproblem import Subproblem


def _rough_load(
    part: Subproblem, method: Method, rough: Array, equations: Equations, square: csr_array
) -> tuple[Array, Array]:
    """The collocated rows beside the nodes in the mask ``rough``, and their right sides."""
    cloud, operator, source, claims = part.cloud, part.operator, part.source, part.boundary.claims
    pool, free = method.pool(cloud), np.isnan(claims.values)
    assert pool.connectivity is not None
    links, collocated = pool.connectivity.links, equations.nodes[: equations.collocated]
    rows = np.flatnonzero(widen(links, rough, reach(method.degree) + 2)[collocated])
    if not rows.size:
        return rows, np.empty(0)
    reached = np.zeros(len(equations.points), bool)
    reached[equations.unknowns[square[rows].indices]] = True
    patch = widen(links, reached[: len(cloud)], 1) & free
    cover, nodes = pool.connectivity.cover(patch), np.flatnonzero(patch)
    nodes, limits = nodes[cover.covers(nodes)], find_limits(cloud, pool.connectivity, claims, rough, method.degree)
    local = ConservativeRows(
        cloud, cover, nodes, operator, claims, Recipe(conservative_degree(method), pool.rounding, limits)
    )
    matrix, load = local.matrix[:, nodes], local.source_load(source, rough, ~free)
    # A weak reaction keeps the patch regular if it fills a floating body; the right side makes up for it.
    scale = 1 / row_norms(matrix)
    reaction = 1e-6 * equations.kind.sign * np.median(1 / scale)
    matrix.setdiag(matrix.diagonal() + reaction)
    particular = np.zeros(len(equations.points))
    particular[nodes] = factorize(scale_rows(matrix, scale))(scale * load)
    reached[:] = True
    reached[nodes] = reached[np.flatnonzero(~free)] = False
    rows = rows[abs(square[rows]) @ reached[equations.unknowns] == 0]
    return rows, square[rows] @ particular[equations.unknowns] + reaction * particular[collocated[rows]]


def load_of(part: Subproblem, method: Method, equations: Equations, square: csr_array) -> Array:
    """The right side of a body's rows, whose matrix is ``square``, for another source than they were laid out for."""
    rough, connectivity = part.layout.rough, part.layout.connectivity
    if connectivity is not None:
        rough = find_rough(part.source, connectivity, ~np.isnan(part.boundary.claims.values), method.degree)
    load = equations.source_load(part.source, part.boundary, rough)
    if rough.any():
        rows, beside_rough = _rough_load(part, method, rough, equations, square)
        load[rows] = beside_rough
    return load
