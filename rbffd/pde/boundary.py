"""Which condition holds at which node, and on which facet of the boundary."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..basis.radial import Radius
from ..errors import InputError, warn
from ..nodes.cloud import Cloud
from ..nodes.graphs import mask
from ..nodes.groups import facets_among, facets_of_faces
from ..nodes.sides import Sides
from ..nodes.triangulation import Triangulation
from ..validation import Array, choices, place, sample
from .conditions import REST, Dirichlet, Named, Periodic, Robin, Transfer, robin_values, takes_normals

NO_KEY = -1

INTERFACE, AXIS = "(interface)", "(axis)"
"""The keys of the parts of a body's boundary that are none of the domain's."""

FacetFinder: TypeAlias = Callable[[Triangulation], Array]

_ALONG_AXIS = -0.99
"""A side lies along the axis if its normal has at most this radial component."""


class Claims(NamedTuple):
    """The ``conditions`` by key, the nodes of each key, and the Dirichlet value of each node, or NaN.

    ``seams`` finds the facets of the keys ``INTERFACE`` and ``AXIS``, on which no other condition holds.
    """

    conditions: Mapping[str, Dirichlet | Robin]
    members: Mapping[str, Array]
    values: Array
    seams: Mapping[str, FacetFinder] = MappingProxyType({})

    @property
    def robins(self) -> dict[str, Robin]:
        return {name: condition for name, condition in self.conditions.items() if isinstance(condition, Robin)}

    def flux_nodes(self) -> Array:
        """A mask of the nodes that have a flux condition and no value."""
        nodes = np.concatenate([np.empty(0, int), *(self.members[name] for name in self.robins)])
        return np.asarray(mask(nodes, len(self.values)) & np.isnan(self.values))


class GhostConditions(NamedTuple):
    """a u + b · grad u = g at the ``nodes``, where b is the outward normal, or the sum of those at a corner."""

    nodes: Array
    a: Array
    b: Array
    g: Array

    def has_same_matrix(self, other: "GhostConditions") -> bool:
        return all(np.array_equal(own, theirs) for own, theirs in zip(self[:3], other[:3], strict=True))


class Boundary(NamedTuple):
    """The conditions in the end: the claims with all Dirichlet values, and the flux conditions that need ghosts."""

    claims: Claims
    ghosts: GhostConditions

    @property
    def fixed(self) -> Array:
        return np.flatnonzero(~np.isnan(self.claims.values))

    @property
    def values(self) -> Array:
        return np.asarray(self.claims.values[self.fixed])


def _members(cloud: Cloud, names: list[str], on_axis: Array) -> dict[str, Array]:
    """The nodes of each key that are not in the mask ``on_axis``, after checking that the keys cover the boundary."""
    members, covered = {}, on_axis.copy()
    for name in names:
        if name != REST:
            if name not in cloud.groups:
                known = dict.fromkeys([*cloud.groups, REST])
                raise InputError(f"The cloud has no group {name!r}. {choices(name, known)}")
            members[name] = cloud.groups[name][~on_axis[cloud.groups[name]]]
            covered[members[name]] = True
    members[REST] = rest = cloud.boundary[~covered[cloud.boundary]]
    if rest.size and REST not in names:
        lacking = [name for name, nodes in cloud.groups.items() if name not in names and np.isin(rest, nodes).any()]
        raise InputError(
            f"{len(rest)} boundary nodes have no condition, the first at {place(cloud.points[rest[0]])}. Give one "
            f"for {', '.join(map(repr, lacking)) + ', or for ' if lacking else ''}the key 'boundary', which covers "
            "all the rest."
        )
    return members


def _require_normals(cloud: Cloud, what: str) -> Sides:
    if cloud.sides is None:
        raise InputError(
            f"{what} needs normals, and this cloud has none. Give them, or "
            "estimate them with cloud.detect_boundary() (--detect-boundary on the command line)."
        )
    return cloud.sides


def _inside_axis(cloud: Cloud, radius: Radius | None) -> Array:
    """A mask of the boundary nodes on the axis, without those where it meets the true boundary."""
    if radius is None or not (on_axis := radius.is_on_axis(cloud.points) & mask(cloud.boundary, len(cloud))).any():
        return np.zeros(len(cloud), bool)
    sides = _require_normals(cloud, "The axis")
    return np.asarray(on_axis & ~mask(sides.nodes[sides.normals[:, 0] > _ALONG_AXIS], len(cloud)))


def assign_nodes(cloud: Cloud, named: Named, radius: Radius | None) -> tuple[Named, dict[str, Array]]:
    """The conditions that count, and the nodes of each key. None holds on an axis, which has no area."""
    named, on_axis = dict(named), _inside_axis(cloud, radius)
    for name, condition in list(named.items()):
        nodes = cloud.groups.get(name, cloud.boundary[:0])
        if radius is not None and on_axis[nodes].any() and radius.is_on_axis(cloud.points[nodes]).all():
            del named[name]
            if isinstance(condition, Periodic):
                raise InputError(f"Group {name!r} lies on the axis, so it cannot be periodic. Shift along the axis.")
            if isinstance(condition, Dirichlet):
                warn(f"Group {name!r} lies on the axis, where no condition can hold. Its own is ignored.")
    members = _members(cloud, list(named), on_axis)
    for name, condition in named.items():
        if not isinstance(condition, Dirichlet) and (nodes := members[name]).size:
            _require_normals(cloud, f"The flux condition on {name!r}")
            if (inner := nodes[~mask(cloud.boundary, len(cloud))[nodes]]).size:
                raise InputError(
                    f"Group {name!r} has a node inside the domain, at {place(cloud.points[inner[0]])}, where there is "
                    "no normal. Only a Dirichlet condition can hold there."
                )
    return named, members


def on_sides(robin: Robin, letter: str, points: Array, sides: Sides, key: str) -> Array:
    """A condition's a, b or g at the nodes of the sides, along their normals."""

    def evaluate(data: Any, name: str) -> Array:
        function = (lambda x: data(x, sides.normals.copy())) if takes_normals(data) else data
        return sample(function, points, f"{name} of the condition on {key!r}", sides.nodes)

    return robin_values(robin, letter, evaluate)


def _fix_where_b_vanishes(robin: Robin, points: Array, sides: Sides, name: str, values: Array) -> None:
    a, b, g = (on_sides(robin, letter, points, sides, name) for letter in "abg")
    if (void := sides.nodes[(a == 0) & (b == 0)]).size:
        raise InputError(
            f"The Robin condition on {name!r} has a = b = 0 at {place(points[void[0]])}, so it says nothing."
        )
    if isinstance(robin, Transfer) and (a < 0).any():
        raise InputError(
            f"h of the condition on {name!r} is {a.min():g} at {place(points[sides.nodes[a.argmin()]])}. It must not "
            "be negative: heat passes from hot to cold."
        )
    fixed = np.abs(b) <= 1e-100 * np.abs(a)
    values[sides.nodes[fixed]] = g[fixed] / a[fixed]


def _dirichlet_values(condition: Dirichlet, points: Array, name: str, nodes: Array) -> Array:
    return sample(condition.g, points, f"The Dirichlet value on {name!r}", nodes)


def claim_nodes(
    cloud: Cloud,
    conditions: Mapping[str, Dirichlet | Robin],
    members: Mapping[str, Array],
    seams: Mapping[str, FacetFinder],
) -> Claims:
    """Dirichlet wins at a shared node, and of two the later."""
    points, values = cloud.points, np.full(len(cloud), np.nan)
    for name, condition in conditions.items():
        if isinstance(condition, Dirichlet):
            values[members[name]] = _dirichlet_values(condition, points, name, members[name])
    for name, condition in conditions.items():
        if isinstance(condition, Robin) and cloud.sides is not None:
            sides = cloud.sides.take(mask(members[name], len(cloud))[cloud.sides.nodes])
            _fix_where_b_vanishes(condition, points, sides.take(np.isnan(values[sides.nodes])), name, values)
    return Claims(conditions, members, values, seams)


def _has_closed_groups(cloud: Cloud) -> bool:
    """Whether a group holds all nodes of its faces, as in a mesh or from a shape. A user's lists of nodes may not."""
    return bool(cloud.cells) or (cloud.sides is not None and bool(cloud.sides.at_corner().any()))


def _require_apart(triangulation: Triangulation, claimed: Mapping[str, Array]) -> None:
    """Flux conditions may meet along a line, but not share all the facets round a node."""
    nodes, count = triangulation.facets.nodes, len(triangulation.points)
    shared = np.add.reduce([np.zeros(len(nodes), int), *claimed.values()]) > 1
    if (inside := np.flatnonzero(mask(nodes[shared], count) & ~mask(nodes[~shared], count))).size:
        facet = np.argmax((nodes == inside[0]).any(axis=1))
        names = " and ".join(repr(name) for name, own in claimed.items() if own[facet])
        raise InputError(
            f"The groups {names} overlap round {place(triangulation.points[inside[0]])}, and each has a flux "
            "condition. Give one to the smaller group, and cover the rest with the key 'boundary'."
        )


def _by_plain_vertices(triangulation: Triangulation, claims: Claims) -> tuple[Array, Array]:
    """For each facet, the flux key that most of its vertices have, and whether all have it. Corners have no say."""
    assert triangulation.sides is not None
    facets, count = triangulation.facets, len(triangulation.points)
    plain = ~triangulation.sides.at_corner()[facets.sides]
    votes = np.zeros((len(claims.conditions), len(plain)))
    for key, name in enumerate(claims.conditions):
        if name in claims.robins and name not in claims.seams:
            votes[key] = (mask(claims.members[name], count)[facets.nodes] & plain).sum(axis=1)
    most = votes.max(axis=0)
    return np.where(most > 0, votes.argmax(axis=0), NO_KEY), (most > 0) & (most == plain.sum(axis=1))


def claim_facets(cloud: Cloud, triangulation: Triangulation, claims: Claims) -> Array:
    """For each facet, the number of the key whose condition holds on it, or NO_KEY."""
    names, facets = list(claims.conditions), triangulation.facets
    claimed = {
        name: facets_of_faces(facets.nodes, cloud.faces[name], len(cloud))
        if name in cloud.faces
        else facets_among(triangulation, claims.members[name])
        for name in names
        if name != REST and name not in claims.seams
    }
    for name, find in claims.seams.items():
        seam = find(triangulation)
        claimed = {other: own & ~seam for other, own in claimed.items()} | {name: seam}
    _require_apart(triangulation, {name: own for name, own in claimed.items() if name in claims.robins})
    keys = np.full(len(facets.nodes), NO_KEY)
    for name in sorted(claimed, key=lambda name: -len(claims.members[name])):  # the smaller group wins
        keys[claimed[name]] = names.index(name)
    unnamed, (voted, unanimous) = keys == NO_KEY, _by_plain_vertices(triangulation, claims)
    if REST in names and _has_closed_groups(cloud):
        keys[unnamed] = names.index(REST)
        return keys
    keys[unnamed] = voted[unnamed]
    if REST in claims.robins:
        beside_rest = mask(claims.members[REST], len(cloud))[facets.nodes].any(axis=1)
        keys[unnamed & ~unanimous & (beside_rest | (voted == NO_KEY))] = names.index(REST)
    return keys


def close_claims(cloud: Cloud, triangulation: Triangulation, claims: Claims, covered: Array) -> Claims:
    """The claims once the facets are known: a Dirichlet value for the rest holds up to the ends of its facets.

    ``covered`` masks the flux nodes whose facets can be relied on.
    """
    facets, keys, names = triangulation.facets, claim_facets(cloud, triangulation, claims), list(claims.conditions)
    values, rest = claims.values.copy(), claims.conditions.get(REST)
    if isinstance(rest, Dirichlet):
        ends = np.flatnonzero(mask(facets.nodes[keys == names.index(REST)], len(cloud)) & covered)
        values[ends] = _dirichlet_values(rest, cloud.points, REST, ends)
    bare = (keys == NO_KEY) & covered[facets.nodes].all(axis=1)
    if REST not in names and bare.any():
        middle = cloud.points[facets.nodes[bare][0]].mean(axis=0)
        raise InputError(
            f"The face of the boundary at {place(middle)} has no condition. Give one for the key 'boundary', which "
            "covers all the rest."
        )
    for name in claims.robins:
        nodes = claims.members[name]
        if name in claims.seams or np.isin(nodes, claims.members.get(INTERFACE, ())).any():
            continue  # its faces may be those of another body
        if name != REST and len(nodes) and covered[nodes].all() and not (keys == names.index(name)).any():
            warn(
                f"Group {name!r} has no face of the boundary, only nodes such as {place(cloud.points[nodes[0]])}, so "
                "nothing flows through it. Put all nodes of its faces in the group."
            )
    return claims._replace(values=values)
