"""Which condition holds at which node of a body, and on which facet of its boundary."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...basis.complex import is_complex
from ...basis.data import is_number, takes_normals
from ...basis.radial import Radius
from ...errors import InputError, warn
from ...nodes.bodies import Body
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.groups import facets_among, facets_of_faces
from ...nodes.sides import Sides
from ...nodes.triangulation import Triangulation
from ...spatial.search import Search
from ...validation import Array, choices, place, sample
from ..conditions import (
    INSULATED_SEAM,
    REST,
    Condition,
    Conditions,
    Contact,
    Dirichlet,
    Floating,
    Flux,
    FluxCondition,
    Named,
    Periodic,
    Restraint,
    RobinForm,
    data_of,
    keys_with,
    restrict_conditions,
    robin_form,
)

NO_KEY = -1
"""The key of a facet that no condition names. Dirichlet conditions hold at nodes, and need not name their facets."""

INTERFACE, AXIS = "(interface)", "(axis)"
"""The keys of the parts of a body's boundary that are no part of the domain's."""

FacetFinder: TypeAlias = Callable[[Triangulation], Array]

_SAME_SIDE = 0.9
"""Two boundary nodes near each other are on one side if the cosine between their normals is above this."""

NUDGE = 1e-10
"""A point on a contact is moved into its body by this share of the body's size, which is well above rounding."""

_ALONG_AXIS = -0.99
"""A side lies along the axis if its normal has at most this radial component."""


class Boundary(NamedTuple):
    """The conditions on one body.

    Attributes
    ----------
    conditions, members
        By key, the condition and its nodes. A periodic side, an interface and the axis have ``INSULATED_SEAM``.
    values, without_b
        The Dirichlet value of each node, or NaN; and a mask of those that come from a flux condition with b = 0.
    ambient, absorption
        The value g / a towards which a flux condition pulls each node, or NaN, which bounds the solution. And the
        greatest a / b at each node.
    seams
        For the keys ``INTERFACE`` and ``AXIS``, the function that masks their facets.
    inner_keys
        The keys whose ``Flux`` is a source on an interface.
    """

    conditions: Mapping[str, Dirichlet | FluxCondition]
    members: Mapping[str, Array]
    values: Array
    without_b: Array
    ambient: Array
    absorption: Array
    seams: Mapping[str, FacetFinder]
    inner_keys: Sequence[str] = ()

    @property
    def flux_conditions(self) -> dict[str, FluxCondition]:
        return {name: own for name, own in self.conditions.items() if isinstance(own, FluxCondition)}

    @property
    def is_dirichlet(self) -> Array:
        """A mask of the nodes."""
        return np.asarray(~np.isnan(self.values))

    def flux_nodes(self) -> Array:
        """Mask the nodes that have a flux condition and no Dirichlet value."""
        nodes = np.concatenate([np.empty(0, int), *(self.members[name] for name in self.flux_conditions)])
        return np.asarray(mask(nodes, len(self.values)) & np.isnan(self.values))

    def constant_dirichlet_nodes(self) -> Array:
        """Mask the nodes of the Dirichlet conditions whose value is one number, and of the floating groups."""
        pairs = self.conditions.items()
        constant = (
            name
            for name, own in pairs
            if isinstance(own, Floating) or (isinstance(own, Dirichlet) and is_number(own.g))
        )
        return mask(np.concatenate([np.empty(0, int), *(self.members[name] for name in constant)]), len(self.values))

    def holds(self, test: Callable[[Condition], bool], keys: Array) -> Array:
        """Tell for each of an array of keys, by their numbers, whether its condition passes a test."""
        return np.asarray(np.array([*map(test, self.conditions.values()), False])[keys])

    def has_flux(self, keys: Array, vertices: Array) -> Array:
        """Tell for some facets, with these keys and (F, d) vertices, whether they have a flux condition with b ≠ 0."""
        is_fixed = self.is_dirichlet[vertices].all(axis=1) & self.without_b[vertices].any(axis=1)
        return np.asarray(self.holds(lambda condition: isinstance(condition, FluxCondition), keys) & ~is_fixed)


def _members(cloud: Cloud, names: list[str], on_axis: Array) -> dict[str, Array]:
    """Return the nodes of each key, but those in the mask ``on_axis``. The keys must cover the whole boundary."""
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
    """Mask the boundary nodes on the axis, but for those where it meets the true boundary."""
    if radius is None or not (on_axis := radius.is_on_axis(cloud.points) & mask(cloud.boundary, len(cloud))).any():
        return np.zeros(len(cloud), bool)
    sides = _require_normals(cloud, "The axis")
    return np.asarray(on_axis & ~mask(sides.nodes[sides.normals[:, 0] > _ALONG_AXIS], len(cloud)))


def interface_keys(cloud: Cloud, conditions: Conditions | None) -> list[str]:
    """List the keys of the contacts, and those of a ``Flux`` inside the domain. They need the regions kept apart."""
    inner = [
        name for name in keys_with(Flux, conditions) if not np.isin(cloud.groups.get(name, []), cloud.boundary).all()
    ]
    return inner + keys_with(Contact, conditions)


def assign_nodes(cloud: Cloud, named: Named, radius: Radius | None, shared: Array) -> tuple[Named, dict[str, Array]]:
    """Return the conditions that count, and the nodes of each key. None counts on an axis, which has no area.

    The mask ``shared`` has the nodes on interfaces.
    """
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
        if not isinstance(condition, Dirichlet | Floating | Restraint) and (nodes := members[name]).size:
            _require_normals(cloud, f"The flux condition on {name!r}")
            is_sheet = isinstance(condition, Flux)
            if (inner := nodes[~(mask(cloud.boundary, len(cloud)) | (shared & is_sheet))[nodes]]).size:
                raise InputError(
                    f"Group {name!r} has a node inside the domain, at {place(cloud.points[inner[0]])}, where there is "
                    "no normal. Only Dirichlet or Floating can hold there; and on an interface between regions, "
                    "Contact, or a Flux that does not depend on u."
                )
    return named, members


def on_sides(condition: FluxCondition, key: str, points: Array, sides: Sides) -> RobinForm:
    """Sample a flux condition at the nodes of some sides, along their normals, and refuse data that are wrong."""

    def evaluate(data: Any, name: str) -> Array:
        function = (lambda x: data(x, sides.normals.copy())) if takes_normals(data) else data
        return sample(function, points, f"{name} of the condition on {key!r}", sides.nodes)

    form = robin_form(condition, evaluate)
    for name, values, wrong, rule in form.faults:
        at = place(points[sides.nodes[wrong.argmax()]])
        raise InputError(f"{name} of the condition on {key!r} is {values[wrong.argmax()]:g} at {at}. {rule}")
    if (void := sides.nodes[(form.a == 0) & (form.b == 0)]).size:
        raise InputError(
            f"The {type(condition).__name__} condition on {key!r} has a = b = 0 at {place(points[void[0]])}, so it "
            "says nothing."
        )
    return form


def _dirichlet_values(condition: Dirichlet, key: str, points: Array, nodes: Array) -> Array:
    return sample(condition.g, points, f"The Dirichlet value on {key!r}", nodes)


def _beside_contacts(cloud: Cloud, contacts: list[Array]) -> Array:
    """Return the points with those on contacts moved inwards a little, so that data which jump there tell the side."""
    if not contacts or cloud.normals is None:
        return cloud.points
    step = NUDGE * np.ptp(cloud.points, axis=0).max() * mask(np.concatenate(contacts), len(cloud))
    return np.asarray(cloud.points - step[:, None] * cloud.normals)


def body_boundary(
    body: Body, count: int, named: Named, members: Mapping[str, Array], radius: Radius | None
) -> Boundary:
    """Restrict the conditions on all ``count`` nodes, and the ``members`` of their keys, to one body.

    At a node that keys share, a Dirichlet value wins, and of two the later. A Robin condition with b = 0 gives one too.
    """
    cloud, seams = body.cloud, dict[str, FacetFinder]()
    named = named if body.interface is None else restrict_conditions(named, count, body.nodes)
    members = {name: body.local(nodes) for name, nodes in members.items()}
    if body.interface is not None:
        members[INTERFACE], seams[INTERFACE] = body.interface.nodes, body.interface.facets
    if radius is not None and (on_axis := radius.is_on_axis(cloud.points))[cloud.boundary].any():
        members[AXIS] = cloud.boundary[on_axis[cloud.boundary]]
        seams[AXIS] = lambda mesh: np.asarray(on_axis[mesh.facets.nodes].all(axis=1))
    conditions = {name: INSULATED_SEAM if isinstance(own, Periodic) else own for name, own in named.items()}
    conditions |= dict.fromkeys(seams, INSULATED_SEAM)
    probes = {name: cloud.points[nodes[:1]] for name, nodes in members.items()}
    has_complex = any(is_complex(data, probes[name]) for name, own in conditions.items() for data in data_of(own))
    (values, ambient), absorption = (
        np.full((2, len(cloud)), np.nan, complex if has_complex else float),
        np.zeros(len(cloud)),
    )
    points = _beside_contacts(cloud, [members[name] for name in keys_with(Contact, named)])
    for name, condition in conditions.items():
        if isinstance(condition, Dirichlet):
            values[members[name]] = _dirichlet_values(condition, name, points, members[name])
    is_given = np.isfinite(values)
    for name, condition in conditions.items():
        if isinstance(condition, FluxCondition) and condition is not INSULATED_SEAM and cloud.sides is not None:
            sides = cloud.sides.take((mask(members[name], len(cloud)) & np.isnan(values))[cloud.sides.nodes])
            a, b, g, _ = on_sides(condition, name, cloud.points, sides)
            ambient[sides.nodes[a != 0]] = g[a != 0] / a[a != 0]
            fixed = np.abs(b) <= 1e-100 * np.abs(a)
            np.maximum.at(absorption, sides.nodes[~fixed], np.abs(a[~fixed] / b[~fixed]))
            values[sides.nodes[fixed]] = g[fixed] / a[fixed]
    return Boundary(conditions, members, values, np.isfinite(values) & ~is_given, ambient, absorption, seams)


def _has_closed_groups(cloud: Cloud) -> bool:
    """Tell whether a group holds all nodes of its faces, as in a mesh or from a shape. A user's lists may not."""
    return bool(cloud.cells) or (cloud.sides is not None and bool(cloud.sides.at_corner().any()))


def _require_apart(mesh: Triangulation, facets_of_keys: Mapping[str, Array]) -> None:
    """Refuse flux conditions that share all the facets round a node. They may meet along a line."""
    nodes, count = mesh.facets.nodes, len(mesh.points)
    shared = np.add.reduce([np.zeros(len(nodes), int), *facets_of_keys.values()]) > 1
    if (inside := np.flatnonzero(mask(nodes[shared], count) & ~mask(nodes[~shared], count))).size:
        facet = np.argmax((nodes == inside[0]).any(axis=1))
        names = " and ".join(repr(name) for name, own in facets_of_keys.items() if own[facet])
        raise InputError(
            f"The groups {names} overlap round {place(mesh.points[inside[0]])}, and each has a flux "
            "condition. Give one to the smaller group, and cover the rest with the key 'boundary'."
        )


def _by_vote(mesh: Triangulation, boundary: Boundary) -> tuple[Array, Array]:
    """Return for each facet the flux key that most of its vertices have, and whether all have it. Corners abstain."""
    assert mesh.sides is not None
    facets, plain = mesh.facets, ~mesh.sides.at_corner()[mesh.facets.sides]
    votes = np.zeros((len(boundary.conditions), len(plain)))
    for key, (name, condition) in enumerate(boundary.conditions.items()):
        if isinstance(condition, FluxCondition) and name not in boundary.seams:
            votes[key] = (mask(boundary.members[name], len(mesh.points))[facets.nodes] & plain).sum(axis=1)
    most = votes.max(axis=0)
    return np.where(most > 0, votes.argmax(axis=0), NO_KEY), (most > 0) & (most == plain.sum(axis=1))


def _find_facet_keys(cloud: Cloud, mesh: Triangulation, boundary: Boundary) -> Array:
    names, facets, with_flux = list(boundary.conditions), mesh.facets, boundary.flux_conditions
    found = {
        name: facets_of_faces(facets.nodes, cloud.faces[name], len(cloud))
        if name in cloud.faces
        else facets_among(mesh, boundary.members[name])
        for name in names
        if name != REST and name not in boundary.seams
    }
    for name, find in boundary.seams.items():
        seam = find(mesh)
        found = {other: own & ~seam for other, own in found.items()} | {name: seam}
    loaded = [name for name in found if name in with_flux and not isinstance(with_flux[name], Restraint)]
    _require_apart(mesh, {name: found[name] for name in loaded})
    keys = np.full(len(facets.nodes), NO_KEY)
    for name in sorted(found, key=lambda name: -len(boundary.members[name])):  # the smaller group wins
        keys[found[name]] = names.index(name)
    unnamed = keys == NO_KEY
    if REST in names and _has_closed_groups(cloud):
        keys[unnamed] = names.index(REST)
        return keys
    voted, unanimous = _by_vote(mesh, boundary)
    keys[unnamed] = voted[unnamed]
    if REST in with_flux:
        beside_rest = mask(boundary.members[REST], len(cloud))[facets.nodes].any(axis=1)
        keys[unnamed & ~unanimous & (beside_rest | (voted == NO_KEY))] = names.index(REST)
    return keys


def facet_keys(cloud: Cloud, mesh: Triangulation, boundary: Boundary) -> Array:
    """Return for each facet the number of the key whose condition holds on it, or ``NO_KEY``."""
    # The keys depend on the groups and on which of them have flux conditions, and not on any data.
    signature = tuple(boundary.conditions), tuple(boundary.flux_conditions)
    if (latest := mesh.cache.get("facet keys")) is None or latest[0] != signature:
        mesh.cache["facet keys"] = latest = signature, _find_facet_keys(cloud, mesh, boundary)
    return latest[1]  # type: ignore[no-any-return]


def sheets(facets: Array, boundary: Boundary, keys: Array) -> dict[str, Array]:
    """Mask for each ``Flux`` its facets on interfaces, where it is a source. The (F, d) facets have these ``keys``."""
    if not boundary.inner_keys:
        return {}
    on_interface, count = keys == list(boundary.conditions).index(INTERFACE), len(boundary.values)
    return {
        name: on_interface & mask(boundary.members[name], count)[facets].all(axis=1) for name in boundary.inner_keys
    }


def fixed_facets(mesh: Triangulation, boundary: Boundary, keys: Array) -> Array:
    """Mask the facets with a Dirichlet condition, given the ``keys`` of all facets."""
    vertices = mesh.facets.nodes
    return np.asarray(boundary.is_dirichlet[vertices].all(axis=1) & ~boundary.has_flux(keys, vertices))


def closed_by_facets(cloud: Cloud, mesh: Triangulation, boundary: Boundary, meshed: Array) -> Boundary:
    """Extend a Dirichlet condition on the rest of the boundary up to the ends of its facets, and check all facets.

    ``meshed`` masks the flux nodes that simplices surround, and whose facets can therefore be relied on.
    """
    facets, keys, names = mesh.facets, facet_keys(cloud, mesh, boundary), list(boundary.conditions)
    values, rest = boundary.values.copy(), boundary.conditions.get(REST)
    if isinstance(rest, Dirichlet):
        ends = np.flatnonzero(mask(facets.nodes[keys == names.index(REST)], len(cloud)) & meshed)
        points = _beside_contacts(cloud, [boundary.members[name] for name in keys_with(Contact, boundary.conditions)])
        values[ends] = _dirichlet_values(rest, REST, points, ends)
    if REST not in names and (bare := (keys == NO_KEY) & meshed[facets.nodes].all(axis=1)).any():
        middle = cloud.points[facets.nodes[bare][0]].mean(axis=0)
        raise InputError(
            f"The face of the boundary at {place(middle)} has no condition. Give one for the key 'boundary', which "
            "covers all the rest."
        )
    for name in boundary.flux_conditions.keys() - {REST, *boundary.seams}:
        nodes = boundary.members[name]
        has_no_face = len(nodes) and meshed[nodes].all() and not (keys == names.index(name)).any()
        has_no_face = has_no_face and not isinstance(boundary.conditions[name], Floating | Restraint)
        if has_no_face and not np.isin(nodes, boundary.members.get(INTERFACE, ())).any():  # or another body may
            warn(
                f"Group {name!r} has no face of the boundary, only nodes such as {place(cloud.points[nodes[0]])}, so "
                "nothing flows through it. Put all nodes of its faces in the group."
            )
    return boundary._replace(values=values)


def deciding_nodes(cloud: Cloud, which: Array) -> Array:
    """Return for some sides the node whose key each has, or -1. This stands in for the facets where there are none.

    That is its own node; but at a corner, the nearest node on the same side that is no corner.
    """
    sides = cloud.sides
    assert sides is not None
    own, plain = sides.take(which), sides.take(~(at_corner := sides.at_corner()))
    if not len(plain.nodes) or not len(which):
        return np.full(len(which), -1)
    near = Search(cloud.points[plain.nodes]).query(cloud.points[own.nodes], min(8 * cloud.dim, len(plain.nodes)))[0]
    usable = np.einsum("ikd,id->ik", plain.normals[near], own.normals) > _SAME_SIDE
    beside = np.where(usable.any(axis=1), plain.nodes[near[np.arange(len(near)), usable.argmax(axis=1)]], -1)
    return np.where(at_corner[which], beside, own.nodes)


def closed_by_sides(cloud: Cloud, boundary: Boundary, bare: Array) -> Boundary:
    """Extend a Dirichlet condition on the rest of the boundary to the corners in the mask ``bare`` that end it."""
    if not isinstance(rest := boundary.conditions.get(REST), Dirichlet) or cloud.sides is None or not bare.any():
        return boundary
    which, values = np.flatnonzero(bare[cloud.sides.nodes]), boundary.values.copy()
    ends = cloud.sides.nodes[which[mask(boundary.members[REST], len(cloud) + 1)[deciding_nodes(cloud, which)]]]
    values[ends] = _dirichlet_values(rest, REST, cloud.points, ends)
    return boundary._replace(values=values)
