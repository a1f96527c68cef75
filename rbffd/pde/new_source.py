"""A rough source for a matrix that was made for another, as when a hot spot moves in a time loop.

The rows round it are collocated and must stay so. Conservative rows on a patch round it give a particular solution,
and the collocated rows applied to that are their right side. What is left to solve for is smooth there.
"""

import numpy as np
from scipy.sparse import csr_array

from ..assembly.method import Method
from ..basis.operators import Operator
from ..nodes.cloud import Cloud
from ..nodes.graphs import widen
from ..solvers.direct import factorize
from ..solvers.scaling import row_norms, scale_rows
from ..validation import Array, Data
from .boundary import Claims
from .equations import Equations
from .rows.conservative.interpolants import conservative_degree
from .rows.conservative.rows import ConservativeRows
from .rows.conservative.zone import find_limits, reach


def rough_load(
    cloud: Cloud,
    operator: Operator,
    source: Data,
    claims: Claims,
    method: Method,
    rough: Array,
    equations: Equations,
    square: csr_array,
) -> tuple[Array, Array]:
    """The collocated rows beside the nodes in the mask ``rough``, and their right sides."""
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
    local = ConservativeRows(cloud, cover, nodes, operator, claims, conservative_degree(method), pool.rounding, limits)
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
