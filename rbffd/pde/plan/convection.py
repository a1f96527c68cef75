"""Where a flow is so strong that the rows must lean into it."""

from dataclasses import replace

import numpy as np

from ...basis.binding import BoundOperator
from ...nodes.graphs import widen
from ...validation import Array
from ..geometry.body import BodyGeometry
from ..geometry.upwinding import CRITICAL, Upwinding

_ENDLESS = 1e12
"""Where the diffusion vanishes, the Péclet number of the whole domain counts as this."""

_TURNED = 0.3
"""A plan suits another flow if no test function would lean otherwise by more than this share of the most it can."""


def _flow_over_diffusion(geometry: BodyGeometry, operator: BoundOperator) -> Upwinding:
    points, nodes = geometry.cloud.points, np.arange(len(geometry.cloud))
    (flow, reaction), tensors = operator.lower_terms_at(nodes), operator.diffusion_at(nodes)
    speeds = np.linalg.norm(flow := flow.real, axis=1)
    diffusion = np.einsum("la,lab,lb->l", flow, tensors.real, flow) / (speeds**2).clip(1e-300)
    least = speeds * np.ptp(points, axis=0).max() / _ENDLESS
    inverses = np.divide(1, np.fmax(np.abs(diffusion), least), out=0 * speeds, where=speeds > 0)
    return Upwinding(np.copysign(1, diffusion.sum()) * inverses[:, None] * flow, np.abs(reaction) * inverses)


def peclet_numbers(geometry: BodyGeometry, flow: Array) -> Array:
    """Return |b| h / 2k at each node, for the ``flow`` b / k. The spacing h is how far its links reach along b."""
    assert geometry.connectivity is not None
    links, points = geometry.connectivity.links, geometry.cloud.points
    starts = np.repeat(np.arange(len(points)), np.diff(links.indptr))
    along = sum((own[links.indices] - own[starts]) * part[starts] for own, part in zip(points.T, flow.T, strict=True))
    return np.asarray(np.maximum.reduceat(np.append(np.abs(along), 0), links.indptr[:-1]) / 2)


def _find(geometry: BodyGeometry, operator: BoundOperator) -> tuple[Upwinding | None, Array]:
    """Return the upwinding that an operator needs, if any, and a mask of the nodes that need it."""
    if geometry.connectivity is None or not geometry.method.rule.follows_mesh or not operator.has_flow:
        return None, np.zeros(len(geometry.cloud), bool)
    found = _flow_over_diffusion(geometry, operator)
    strong = peclet_numbers(geometry, found.flow) > CRITICAL
    return found if strong.any() else None, strong


def with_upwinding(geometry: BodyGeometry, operator: BoundOperator) -> BodyGeometry:
    """Give a body its upwinding. Only conservative rows can lean, so the margin grows over the strong flow."""
    found, strong = _find(geometry, operator)
    if found is None or geometry.connectivity is None:
        return geometry
    return replace(geometry, upwinding=found).widened(widen(geometry.connectivity.links, strong, 1))


def leans_alike(geometry: BodyGeometry, operator: BoundOperator) -> bool:
    """Tell whether the test functions of a body lean about as another operator would make them."""

    def directions(found: Upwinding | None) -> Array:
        if found is None:
            return np.zeros((1, 1))
        shares = 1 - CRITICAL / peclet_numbers(geometry, found.flow).clip(CRITICAL)
        return np.asarray(found.flow * (shares / np.linalg.norm(found.flow, axis=1).clip(1e-300))[:, None])

    changes = directions(_find(geometry, operator)[0]) - directions(geometry.upwinding)
    return bool(np.linalg.norm(changes, axis=1).max() <= _TURNED)
