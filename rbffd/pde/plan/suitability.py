"""Whether a plan suits another equation than the one that it was made for. If not, ``Unsuited`` says why.

Beyond these tests, a block that weighs its rows again may find that a set cannot carry the new coefficients.
"""

from collections.abc import Sequence

import numpy as np

from ...basis.operators import order_of
from ...nodes.graphs import widen
from ...validation import Array
from ..by_region import label_zones
from ..conditions import Floating, is_conormal, keys_with, periodic_pairs
from ..data.equation import BodyEquation, TermSizes
from ..geometry.boundary import Boundary, interface_keys
from ..geometry.singular_nodes import LAYERS
from ..problem import NewData, Problem, Unsuited
from ..rows.block import BodySamples
from ..singular.finding import data_jumps
from . import Plan
from .body import BodyPlan
from .conductors import find_conductors
from .convection import leans_alike
from .marking import beside_wells

_RESHAPED = 0.5
"""The shape of the diffusion tensor may change by this share of its least eigenvalue, as from isotropy to the ratio 2.
Rows are chosen differently from the ratio 5 on."""

_RESHAPED_AT_PLACES = 1e-3
"""The same limit at a singular place, whose functions depend on that shape. Their exponents are then off by a
thousandth, and so is what they leave of the error. It lets the steps of a finite difference pass."""

_OVERTAKEN = 3.0
"""The body that follows at an interface may conduct so many times better than its leader. The other order is
unstable only at a high contrast."""


def require_same_structure(plan: Plan, old: Problem, new: NewData) -> None:
    """Require that new data have the same order, the same periodic sides, and one material in each body."""
    geometry, dim = plan.geometry, plan.geometry.cloud.dim
    if new.conditions is not None and periodic_pairs(new.conditions) != geometry.periodic:
        raise Unsuited("Other sides are periodic.")
    if new.conditions is not None and keys_with(Floating, new.conditions) != keys_with(Floating, old.conditions):
        raise Unsuited("Other groups are floating.")
    if new.conditions is not None and interface_keys(geometry.cloud, new.conditions) != interface_keys(
        geometry.cloud, old.conditions
    ):
        raise Unsuited("Other interfaces have a condition.")
    if new.operator is not None:
        if order_of(new.operator, dim) != order_of(old.operator, dim):
            raise Unsuited("The operator has another order.")
        labels = label_zones(geometry.cloud.regions, new.operator, dim, by_value=False)
        if any(np.ptp(labels[own.body.zones]) for own in geometry.bodies):
            raise Unsuited("The operator tells regions apart that are one body.")


def require_same_kinds(plan: BodyPlan, boundary: Boundary) -> None:
    """Require that new conditions have the same Dirichlet nodes, and the same kind of condition on each facet."""
    geometry, old = plan.geometry, plan.geometry.boundary
    if not np.array_equal(boundary.is_dirichlet, old.is_dirichlet):
        raise Unsuited("Other nodes have Dirichlet values.")
    if geometry.mesh is not None and old.flux_nodes().any():
        vertices, keys = geometry.mesh.facets.nodes, [geometry.facet_keys(own) for own in (old, boundary)]
        differs = old.has_flux(keys[0], vertices) != boundary.has_flux(keys[1], vertices)
        differs |= old.holds(is_conormal, keys[0]) != boundary.holds(is_conormal, keys[1])
        if (differs & ~old.is_dirichlet[vertices].all(axis=1)).any():
            raise Unsuited("A facet has another kind of condition.")


def require_patch_at_wells(plan: BodyPlan, equation: BodyEquation) -> None:
    """Require that each point source lies as deep in a patch as a new plan would put it, or nearly so."""
    if (nodes := beside_wells(plan.geometry, equation)).any():
        assert plan.geometry.connectivity is not None
        if plan.patch is None or (widen(plan.geometry.connectivity.links, nodes, LAYERS) & ~plan.patch.marked).any():
            raise Unsuited("A point source has no patch.")


def _is_reshaped(old: Array, new: Array, limit: float) -> bool:
    """Tell whether some (M, d, d) tensors are no multiples of the old ones, by a share of the least eigenvalue."""
    old, new = (own / np.where(traces := np.einsum("ijj->i", own), traces, 1.0)[:, None, None] for own in (old, new))
    if not (changes := np.linalg.norm(new - old, axis=(1, 2))).any():
        return False
    return bool((changes > limit * np.linalg.eigvalsh(old.real)[:, 0].clip(0) + 1e-14).any())


def require_similar_operator(plan: Plan, samples: Sequence[BodySamples]) -> None:
    """Require that a new diffusion has about the same directions, the same jumps, and the same better conductors.

    A strong flow must be about the same too.
    """
    for own, new in zip(plan.bodies, samples, strict=True):
        if not np.array_equal(new.nodal.jumps, own.reference.jumps):
            raise Unsuited("The diffusion jumps in other places.")
        if not leans_alike(own.geometry, new.equation.operator):
            raise Unsuited("The flow is strong in other places, or has turned.")
        before, after = (TermSizes.of(nodal.functionals).tensor for nodal in (own.reference, new.nodal))
        if _is_reshaped(before, after, _RESHAPED):
            raise Unsuited("The diffusion has another anisotropy.")
        for found, diffusion in zip(own.singular, new.at_places, strict=True):
            if _is_reshaped(found.diffusion, diffusion, _RESHAPED_AT_PLACES):
                raise Unsuited("The diffusion has other singular functions.")
    conductors = find_conductors(plan.geometry, [own.equation for own in samples], plan.unknowns)
    if [own.balance for own in conductors] != [own.balance for own in plan.conductors]:
        raise Unsuited("Other regions are floating conductors.")
    for leader, follower in plan.unknowns.joints.leaders if plan.unknowns.joints else ():
        if samples[follower].equation.conductivity() > _OVERTAKEN * samples[leader].equation.conductivity():
            raise Unsuited("The other side of an interface has become the better conductor.")


def has_new_jumps(plan: Plan, samples: Sequence[BodySamples]) -> bool:
    """Tell whether the data of the conditions jump where the plan has no singular functions for them.

    The plan can serve such data, but near the jump only as well as linear elements do.
    """
    for own, new in zip(plan.geometry.bodies, samples, strict=True):
        is_new = own.method.rule.follows_mesh and new.equation.boundary is not own.boundary
        is_new &= not np.iscomplexobj(new.equation.boundary.values)
        if is_new and (jumps := data_jumps(own, new.equation.boundary)) and jumps != data_jumps(own, own.boundary):
            return True
    return False
