"""The heat that passes through contacts, as terms of the rows on their two sides."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from ...nodes.graphs import incidence
from ...solvers.scaling import scale_rows
from ...validation import Array
from ..conditions import data_of
from ..data.on_boundary import FacetData
from ..plan import Plan
from ..plan.body import BodyPlan
from ..plan.contacts import ContactSides
from ..rows.block import BodySamples

_PERFECT = 1e7
"""h counts for at most this Biot number of a cell. The jump is then negligible, and more would only cost digits."""


def _conductivity(plan: BodyPlan, samples: BodySamples) -> float:
    """Return a body's typical conductivity. One that is a law is 0 in the samples, so that of the plan stands in."""
    return samples.equation.conductivity() or samples.equation._replace(operator=plan.operator).conductivity()


def conductances(plan: Plan, samples: Sequence[BodySamples], contact: ContactSides) -> Array:
    """Return h times the area that each point of a contact stands for."""
    key, quadrature, first, second = contact
    own, equation = plan.bodies[first.body].geometry, samples[first.body].equation
    among = np.flatnonzero(own.facet_keys() == list(own.boundary.conditions).index(key))
    at = np.arange(len(quadrature.which)), quadrature.rule.points, quadrature.lifted
    h = FacetData(quadrature, among, True).values(data_of(equation.boundary.conditions[key])[0], f"h of {key!r}", *at)
    poorer = min(_conductivity(plan.bodies[side.body], samples[side.body]) for side in (first, second))
    limit = _PERFECT * poorer / quadrature.surface.spacings[quadrature.which, None]
    areas = quadrature.flat_weights * quadrature.lifted.stretch * equation.operator.weight(quadrature.lifted.points)
    return np.asarray(np.where(np.abs(h) > limit, limit, h) * areas).ravel()


def to_heat(plan: Plan, contact: ContactSides, conductance: Array) -> csr_array:
    """Return the matrix from all degrees of freedom to the heat that enters the first side at each point."""
    width, ties = len(plan.unknowns.nodes), plan.rows.columns
    first, second = (
        side.values @ (ties[side.body] if ties else incidence(plan.unknowns.of_bodies[side.body][:, None], width))
        for side in (contact.first, contact.second)
    )
    return scale_rows(second - first, conductance)


def coupling(plan: Plan, samples: Sequence[BodySamples], all_conductances: Sequence[Array]) -> csr_array:
    """Return what the contacts add to the rows of all bodies in turn, with a column for each degree of freedom."""
    rows = [csr_array((len(own.nodes), len(plan.unknowns.nodes))) for own in plan.bodies]
    for contact, conductance in zip(plan.contacts, all_conductances, strict=True):
        heat = to_heat(plan, contact, conductance)
        for side, sign in (contact.first, -1), (contact.second, 1):
            multipliers = samples[side.body].equation.operator.multiplier_at(plan.bodies[side.body].nodes)
            rows[side.body] = rows[side.body] + scale_rows(side.tests @ heat, sign * multipliers)
    return vstack(rows, "csr")
