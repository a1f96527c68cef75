"""Floating conductors: regions that conduct so much better than all round them that rounding would hide their level.

Their own rows only say that u is constant in them. Which constant follows from the heat that their neighbors pass to
them, and that is lost in the rounding of those rows. So one row of each is replaced by the sum of all its rows, in
which its own conduction is left out, since that cancels. The solution is the same, and the contrast plays no part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...domains.facets import components
from ...nodes.graphs import mask
from ...spatial.precision import spread_sample
from ...validation import Array, sample
from ..conditions import Contact, data_of, is_conormal, keys_with
from ..data.equation import BodyEquation
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from .unknowns import Unknowns

_CONTRAST = 1e6
"""From this contrast on, rounding would cost more than 1e-8 of the solution, and an iterative solver far more."""


class Conductor(NamedTuple):
    """The ``nodes`` of a floating conductor, the one whose row is its ``balance``, a mask of its own ``bodies``, and
    the conductivity with which heat ``leak``s from it."""

    nodes: Array
    balance: int
    bodies: Array
    leak: float


def _leak(geometry: BodyGeometry, equation: BodyEquation) -> float:
    """Return the conductivity that would move as much heat as the body's absorption, contacts, flow and reaction do."""
    nodes, size = spread_sample(np.arange(len(geometry.cloud)), 100), np.ptp(geometry.cloud.points, axis=0).max()
    flow, reaction = equation.operator.lower_terms_at(nodes)
    absorption = equation.boundary.absorption.max()
    if not all(is_conormal(own) for own in equation.boundary.flux_conditions.values()):
        absorption *= max(equation.conductivity(), 1.0)
    for name in keys_with(Contact, equation.boundary.conditions):
        h = sample(
            data_of(equation.boundary.conditions[name])[0], geometry.cloud.points, "h", equation.boundary.members[name]
        )
        absorption = max(absorption, np.abs(h).max(initial=0))
    return float(size * max(absorption, np.abs(flow).max(), size * np.abs(reaction).max()))


def find_conductors(geometry: Geometry, equations: Sequence[BodyEquation], unknowns: Unknowns) -> list[Conductor]:
    """Find the connected parts that have no Dirichlet value, and lose far less heat than they conduct."""
    bodies, count, found = geometry.bodies, len(geometry.cloud), list[Conductor]()
    levels = np.array([own.conductivity() for own in equations]) if len(bodies) > 1 else np.ones(1)
    if unknowns.joints is None or (geometry.twins is None and not levels.max() >= _CONTRAST * levels.min()):
        return found
    leaks = list(map(_leak, bodies, equations))
    for level in np.unique(levels)[int(geometry.twins is None) :]:
        links, best, leak = [[np.arange(count), unknowns.joints.classes]], np.zeros(count), np.zeros(count)
        for own, conductivity, own_leak in zip(bodies, levels, leaks, strict=True):
            nodes = own.body.nodes
            leak[nodes] = np.maximum(leak[nodes], own_leak if conductivity >= level else conductivity)
            best[nodes] = np.maximum(best[nodes], conductivity)
            if conductivity >= level and own.connectivity is not None:
                links.append([nodes[ends] for ends in own.connectivity.links.nonzero()])
        labels, (bests, greatest) = components(count, *np.hstack(links)), np.zeros((2, count))
        np.maximum.at(bests, labels, best)
        np.maximum.at(greatest, labels, leak)
        floats = (
            (bests >= _CONTRAST * greatest)
            & (greatest > 0)
            & ~mask(labels[unknowns.dirichlet[unknowns.dirichlet < count]], count)
        )
        candidates = np.flatnonzero(floats[labels] & (best == level) & unknowns.has_row)
        for node in candidates[np.unique(labels[candidates], return_index=True)[1]]:
            found.append(
                Conductor(np.flatnonzero(labels == labels[node]), node, levels >= level, greatest[labels[node]])
            )
    return found
