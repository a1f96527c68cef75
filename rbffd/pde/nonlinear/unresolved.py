"""Where a solution shows that its plan should have had a patch. The tests are those that a linear equation gets."""

import numpy as np

from ...errors import warn
from ...nodes.graphs import links_from
from ...nodes.jumps import STEEP
from ...validation import Array, place
from ..data.coefficients import Coefficients
from ..laws.equations import Equations, RowLaws, range_of
from ..laws.pointwise import BodyLaws
from ..laws.stations import AtNodes, Station
from ..plan.body import BodyPlan
from ..plan.marking import LAYER
from ..rows.block import Block, BodySamples, Kind
from ..solve.space import Space
from .newton import Converged

_STEP = 0.1
"""There is a layer only if u changes by this share of its range from a Dirichlet node to the next."""

_HOPELESS = 10.0
"""A layer that is so many times thinner than the spacing is a few percent off even in a patch."""


def _steep(station: Station, derivatives: Coefficients) -> Array:
    """Return the vertices of those of a station's kernel cells in which the diffusion varies severalfold."""
    if station.quadrature is not None or station.pieces is not station.tested:
        return np.empty(0, int)
    sizes = np.abs(np.einsum("pqaa->pq", derivatives.diffusion))
    return np.asarray(station.tests[np.flatnonzero(sizes.max(axis=1) > STEEP * sizes.min(axis=1))].ravel())


def _layers(plan: BodyPlan, laws: BodyLaws, samples: BodySamples, values: Array) -> tuple[Array, Array]:
    """Return the Dirichlet nodes at which a reaction or a flow makes a layer, and the spacing over its thickness."""
    geometry, fixed = plan.geometry, plan.geometry.boundary.is_dirichlet
    if (
        geometry.connectivity is None
        or not fixed.any()
        or not (laws := laws._replace(terms=laws.lower_terms)).in_volume
    ):
        return np.empty(0, int), np.empty(0)
    nodes, points = np.flatnonzero(fixed), geometry.cloud.points
    at_nodes = RowLaws(laws, AtNodes(geometry, Block(nodes, Kind.COLLOCATED, len(values))), samples.equation)
    _, drift, reaction, _ = at_nodes.derivatives(values, None, checked=False)[0]
    diffusion = np.einsum("laa->l", plan.operator.diffusion_at(nodes)) / geometry.cloud.dim
    with np.errstate(all="ignore"):
        rates = np.fmax(np.linalg.norm(drift[:, 0], axis=1) / np.abs(diffusion), np.sqrt(reaction[:, 0] / diffusion))
    places, ends = links_from(geometry.connectivity.links, nodes)
    is_steep = ~fixed[ends] & (np.abs(values[ends] - values[nodes[places]]) > _STEP * range_of(values))
    spacings = np.full(len(nodes), np.inf)
    np.minimum.at(spacings, places[is_steep], np.linalg.norm(points[ends] - points[nodes[places]], axis=1)[is_steep])
    return nodes[spacings < np.inf], rates[spacings < np.inf] * spacings[spacings < np.inf]


def find_unresolved(equations: Equations, converged: Converged, space: Space) -> Array:
    """Mask the nodes outside the patches at which the solution makes the diffusion steep, or a thin layer.

    Warn of a layer that is too thin for a patch too.
    """
    plan, found = equations.plan, np.zeros(len(equations.plan.geometry.cloud), bool)
    with space.separately():
        for number, (own, values) in enumerate(
            zip(plan.bodies, plan.unknowns.in_bodies(converged.values), strict=True)
        ):
            steep = map(_steep, equations.in_rows[number].stations.each, converged.about.derivatives[number])
            walls, ratios = _layers(own, equations.laws[number], equations.samples[number], values)
            if ratios.max(initial=0) > _HOPELESS:
                warn(
                    f"At {place(own.points[walls[ratios.argmax()]])} the solution has a layer that is "
                    f"{ratios.max():.0f} "
                    "times thinner than the spacing, so it may be far off there. Refine the nodes, or give an accuracy."
                )
            for nodes in *steep, walls[ratios > LAYER]:
                found[own.geometry.body.nodes[nodes]] = True
        return space.agree(found & ~plan.patches.marked)
