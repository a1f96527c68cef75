"""A rough source on a plan that was made for another, as when a hot spot moves in a time loop.

The rows round it are collocated and must stay so. Conservative rows on a patch round it give a particular solution,
and the collocated rows applied to that are their right side. What is left to solve for is smooth there.
"""

from functools import partial

import numpy as np

from ...nodes.graphs import mask, widen
from ...solvers.direct import factorize
from ...solvers.scaling import row_norms, scale_rows
from ...validation import Array
from ..geometry.singular_nodes import reach
from ..plan.body import BodyPlan
from ..plan.planner import conservative_rows
from ..rows.block import BodyMatrix, Kind

_REGULARIZED = 1e-6
"""A reaction of this share of the rows' norms keeps the patch regular if it fills a floating body. The right side makes
up for it."""


def beside_rough_source(plan: BodyPlan, weighed: BodyMatrix) -> tuple[Array, Array]:
    """Return the collocated rows beside the rough parts of a source, and their right sides."""
    geometry, (equation, *_, rough), count = plan.geometry, weighed.samples, len(plan.geometry.cloud)
    if geometry.connectivity is None or not (rough & ~plan.rough).any():
        return np.empty(0, int), np.empty(0)
    links, free = geometry.connectivity.links, ~geometry.boundary.is_dirichlet
    near = widen(links, rough, reach(geometry.method.degree) + 2)
    if not (rows := np.flatnonzero(near[plan.nodes] & (plan.kinds < Kind.CONSERVATIVE))).size:
        return rows, np.empty(0)
    collocated = weighed.matrix[rows]
    patch = widen(links, mask(collocated.indices, len(plan.points))[:count] & free, 1) & free
    geometry = geometry.widened(patch)
    local, samples = conservative_rows(
        geometry, equation, nodes := np.flatnonzero(geometry.is_meshed(patch)), free, count
    )
    matrix = local.weighed_for(samples, plan.operator if np.iscomplexobj(collocated) else None)[:, nodes]
    scale = 1 / row_norms(matrix)
    reaction = _REGULARIZED * np.median(1 / scale) * np.sign(matrix.diagonal().sum())
    matrix.setdiag(matrix.diagonal() + reaction)
    source = equation.source_by_parts(partial(local.sample_source, rough=rough))
    particular = np.zeros(len(plan.points), np.result_type(source, matrix.dtype))
    particular[nodes] = factorize(scale_rows(matrix, scale))(scale * source)
    is_unknown = np.append(free, np.ones(len(plan.points) - count, bool))
    is_unknown[nodes] = False
    served = abs(collocated) @ is_unknown == 0
    return rows[served], (collocated @ particular + reaction * particular[plan.nodes[rows]])[served]
