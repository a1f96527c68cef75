"""Floating groups, each of which has one unknown value.

A group's rows are made as if it were insulated. The row of one of its nodes, the leader, then becomes the sum of them
all, which is the heat that flows in. The rows of its other degrees of freedom only say that they equal the leader.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...validation import Array, place
from ..conditions import Floating, keys_with
from ..geometry import Geometry
from ..patches import Patches
from .unknowns import Unknowns


class FloatingGroup(NamedTuple):
    """The ``members`` of the group with some ``key``, which are degrees of freedom. The first is the leader."""

    key: str
    members: Array


def find_floating_groups(geometry: Geometry, unknowns: Unknowns) -> list[FloatingGroup]:
    """Return the groups with their nodes that have rows, once it is known that each is free to float."""
    found, points, holders = [], geometry.cloud.points, np.full(len(geometry.cloud), "", object)
    holders[unknowns.dirichlet] = "a Dirichlet condition"
    for key in keys_with(Floating, geometry.bodies[0].boundary.conditions):
        nodes = np.unique(np.concatenate([own.body.nodes[own.boundary.members[key]] for own in geometry.bodies]))
        if (held := nodes[holders[nodes] != ""]).size:
            raise InputError(
                f"The floating group {key!r} touches {holders[held[0]]} at {place(points[held[0]])}, so it cannot have "
                "a value of its own. Leave a gap between them, or give both one condition."
            )
        if any(own.mesh is None and len(own.boundary.members[key]) for own in geometry.bodies):
            raise InputError(
                f"The floating group {key!r} needs an equation of second order, in up to three dimensions."
            )
        holders[nodes] = f"the floating group {key!r}"
        if unknowns.joints is not None:  # across periodic sides
            nodes = np.unique(unknowns.joints.classes[nodes])
        found += [FloatingGroup(key, own)] if (own := nodes[unknowns.has_row[nodes]]).size else []
    return found


def with_hidden_members(groups: Sequence[FloatingGroup], patches: Patches, first: int) -> list[FloatingGroup]:
    """Add the hidden points of some patches, whose degrees of freedom start at ``first``."""
    return [
        FloatingGroup(key, np.append(nodes, first + patches.in_groups.get(key, nodes[:0]))) for key, nodes in groups
    ]
