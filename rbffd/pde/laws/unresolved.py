"""Where a solution shows that its plan should have had a patch. The tests are those that a linear equation gets."""

import numpy as np

from ...errors import warn
from ...nodes.graphs import links_from
from ...nodes.jumps import STEEP
from ...validation import Array, place
from ..data.coefficients import Coefficients
from ..plan.body import BodyPlan
from ..plan.convection import peclet_numbers
from ..plan.marking import LAYER
from ..rows.block import Block, BodySamples, Kind
from ..solve.posedness import warn_of_convection
from ..solve.space import Space
from .equations import Equations, Linearization, RowLaws, range_of
from .pointwise import BodyLaws
from .stations import AtNodes, Station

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


def _lower_terms(
    plan: BodyPlan, laws: BodyLaws, samples: BodySamples, values: Array, nodes: Array, t: float | None
) -> tuple[Array, Array]:
    """Return the laws' (M, d) flow and their reaction at some nodes, both divided by the diffusion."""
    rows = AtNodes(plan.geometry, Block(nodes, Kind.COLLOCATED, len(values)))
    at_nodes = RowLaws(laws._replace(terms=laws.lower_terms), rows, samples.equation)
    _, drift, reaction, _ = at_nodes.derivatives(values, t, checked=False)[0]
    diffusion = np.einsum("laa->l", plan.operator.diffusion_at(nodes)) / plan.geometry.cloud.dim
    with np.errstate(all="ignore"):
        return drift[:, 0] / diffusion[:, None], reaction[:, 0] / diffusion


def warn_of_strong_flow(equations: Equations, values: Array) -> bool:
    """Warn if a flow that is a law makes a high Péclet number, and return whether it does. No row leans into that."""
    plan = equations.plan
    for own, laws, samples, u in zip(
        plan.bodies, equations.laws, equations.samples, plan.unknowns.in_bodies(values), strict=True
    ):
        if any(sum(term.order) for term in laws.lower_terms) and own.geometry.connectivity is not None:
            points = own.geometry.cloud.points
            flow = _lower_terms(own, laws, samples, u, np.arange(len(points)), equations.t)[0]
            numbers = peclet_numbers(own.geometry, np.nan_to_num(flow, posinf=1e100, neginf=-1e100) + 0 * points)
            if warn_of_convection(points, numbers, "A flow that depends on u or t is not stabilized"):
                return True
    return False


def _layers(plan: BodyPlan, laws: BodyLaws, samples: BodySamples, values: Array) -> tuple[Array, Array]:
    """Return the Dirichlet nodes at which a reaction or a flow makes a layer, and the spacing over its thickness."""
    geometry, fixed = plan.geometry, plan.geometry.boundary.is_dirichlet
    if geometry.connectivity is None or not fixed.any() or not laws._replace(terms=laws.lower_terms).in_volume:
        return np.empty(0, int), np.empty(0)
    nodes, points = np.flatnonzero(fixed), geometry.cloud.points
    flow, reaction = _lower_terms(plan, laws, samples, values, nodes, None)
    with np.errstate(all="ignore"):
        # A strong flow carries u away from the wall before a reaction can use it up.
        carried = 0.0 if geometry.upwinding is None else np.linalg.norm(geometry.upwinding.flow[nodes], axis=1)
        rates = np.fmax(np.linalg.norm(flow, axis=1), np.minimum(np.sqrt(reaction), reaction / carried))
    places, ends = links_from(geometry.connectivity.links, nodes)
    is_steep = ~fixed[ends] & (np.abs(values[ends] - values[nodes[places]]) > _STEP * range_of(values))
    spacings = np.full(len(nodes), np.inf)
    np.minimum.at(spacings, places[is_steep], np.linalg.norm(points[ends] - points[nodes[places]], axis=1)[is_steep])
    return nodes[spacings < np.inf], rates[spacings < np.inf] * spacings[spacings < np.inf]


def find_unresolved(equations: Equations, values: Array, about: Linearization, space: Space) -> Array:
    """Mask the nodes outside the patches at which the solution makes the diffusion steep, or a thin layer.

    Warn of a layer that is too thin for a patch too.
    """
    plan, found = equations.plan, np.zeros(len(equations.plan.geometry.cloud), bool)
    with space.separately():
        warn_of_strong_flow(equations, values)
        for number, (own, u) in enumerate(zip(plan.bodies, plan.unknowns.in_bodies(values), strict=True)):
            steep = map(_steep, equations.in_rows[number].stations.each, about.derivatives[number])
            walls, ratios = _layers(own, equations.laws[number], equations.samples[number], u)
            if ratios.max(initial=0) > _HOPELESS:
                warn(
                    f"At {place(own.points[walls[ratios.argmax()]])} the solution has a layer that is "
                    f"{ratios.max():.0f} "
                    "times thinner than the spacing, so it may be far off there. Refine the nodes, or give an accuracy."
                )
            for nodes in *steep, walls[ratios > LAYER]:
                found[own.geometry.body.nodes[nodes]] = True
        return space.agree(found & ~plan.patches.marked)
