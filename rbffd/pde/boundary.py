"""Which condition holds at which node, and along which normal."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, warn
from ..nodes.cloud import NodeCloud
from ..nodes.sides import Sides, sum_by, unit
from ..validation import Array, choices, place, sample
from .conditions import REST, Dirichlet, Robin, takes_normals

_MILD = 0.95
"""The sides of a corner count as one where their mean normal is at least this long."""


class Boundary(NamedTuple):
    """u = ``values`` at the ``fixed`` nodes, and a u + b · grad u = g at the ``flux`` nodes.

    b is the outward normal, or the sum of those that meet at a corner.
    """

    fixed: Array
    values: Array
    flux: Array
    a: Array
    b: Array
    g: Array

    def has_same_matrix(self, other: "Boundary") -> bool:
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in ("fixed", "flux", "a", "b"))


def _members(cloud: NodeCloud, names: list[str]) -> dict[str, Array]:
    """The nodes of each key, after checking that the keys cover the boundary."""
    members, covered = {}, np.zeros(len(cloud), bool)
    for name in names:
        if name != REST:
            if name not in cloud.groups:
                known = dict.fromkeys([*cloud.groups, REST])
                raise InputError(f"The cloud has no group {name!r}. {choices(name, known)}")
            members[name] = cloud.groups[name]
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


def _witnesses(points: Array, sides: Sides) -> Array:
    """For each side of a corner, a node that lies further into that side; for other sides, their own node."""
    witnesses, corners = sides.nodes.copy(), np.flatnonzero(sides.at_corner())
    if corners.size:
        near, distances, cosines = sides.companions(points, corners)
        nodes, normals = sides.nodes[corners], sides.normals[corners]
        mean = sides.mean_normals(len(points))[nodes]
        across = unit(mean - (mean * normals).sum(axis=1, keepdims=True) * normals)
        straight = np.einsum("ikd,id->ik", unit(points[sides.nodes[near]] - points[nodes, None]), across)
        cost = distances / (straight**4 + 1e-3) / np.maximum(cosines, 1e-2) ** 8
        witnesses[corners] = sides.nodes[near[np.arange(len(near)), cost.argmin(axis=1)]]
    return witnesses


def _own_sides(sides: Sides, witnesses: Array, member: Array) -> Array:
    """The sides that a group lies on: at a corner, those along which it goes on."""
    witnessed = member[sides.nodes] & member[witnesses]
    lone = np.bincount(sides.nodes, witnessed)[sides.nodes] == 0
    return witnessed | (member[sides.nodes] & lone)


def _require_apart(points: Array, sides: Sides, claims: Mapping[str, Array]) -> None:
    """Flux conditions may meet at a node or along a line, but not overlap."""
    shared = np.add.reduce(list(claims.values())) > 1
    if shared.sum() > 3:
        near, _, cosines = sides.companions(points, np.flatnonzero(shared))
        alike = cosines[:, : 4 * points.shape[1] - 3] > 0.7
        inside = (shared[near[:, : alike.shape[1]]] | ~alike).all(axis=1) & (
            alike.sum(axis=1) > 2 * points.shape[1] - 1
        )
        if inside.any():
            side = np.flatnonzero(shared)[np.argmax(inside)]
            names = " and ".join(repr(name) for name, own in claims.items() if own[side])
            raise InputError(
                f"The groups {names} overlap round {place(points[sides.nodes[side]])}, and each has a flux "
                "condition. Give one to the smaller group, and cover the rest with the key 'boundary'."
            )


def _unambiguous(points: Array, sides: Sides, witnesses: Array, g: Any, name: str) -> Sides:
    """Drop the corners at which one value of ``g`` cannot say which side it is for.

    The equation alone is imposed there, which keeps the order. A mild corner takes its mean normal,
    and so does one whose sides have no nodes of their own to carry the condition.
    """
    if takes_normals(g) or (not callable(g) and np.ndim(g) == 0):
        return sides
    nodes, labels, counts = np.unique(sides.nodes, return_inverse=True, return_counts=True)
    mean = sum_by(labels, sides.normals, len(nodes)) / counts[:, None]
    length = np.linalg.norm(mean, axis=1)
    bare = (np.bincount(labels, np.isin(witnesses, nodes[counts > 1]), len(nodes)) > 0) & (length > 0.2)
    guessed = nodes[bare & (length <= _MILD)]
    if sample(g, points, f"g of the condition on {name!r}", guessed).any():
        warn(
            f"Sides of {name!r} meet at {place(points[guessed[0]])}, with no nodes between their edges, so g is taken "
            "along the mean normal. For a flux on each side, give g as a function of the points and their normals."
        )
    return Sides(nodes, unit(mean)).take(bare | (length > _MILD))


def _robin_data(robin: Robin, points: Array, sides: Sides, name: str) -> tuple[Array, Array, Array]:
    def values(letter: str) -> Array:
        data = getattr(robin, letter)
        on_sides = (lambda x: data(x, sides.normals.copy())) if takes_normals(data) else data
        return sample(on_sides, points, f"{letter} of the condition on {name!r}", sides.nodes)

    a, b, g = map(values, "abg")
    if (void := sides.nodes[(a == 0) & (b == 0)]).size:
        raise InputError(
            f"The Robin condition on {name!r} has a = b = 0 at {place(points[void[0]])}, so it says nothing."
        )
    return a, np.where(np.abs(b) > 1e-100 * np.abs(a), b, 0.0), g


def _flux_sides(cloud: NodeCloud, members: Mapping[str, Array]) -> dict[str, tuple[Sides, Array]]:
    """The sides that each group lies on, and their witnesses."""
    sides, claims = cloud._sides, {}
    if sides is None:
        raise InputError(
            f"The flux condition on {next(iter(members))!r} needs normals, and this cloud has none. Give them, or "
            "estimate them with cloud.detect_boundary() (--detect-boundary on the command line)."
        )
    witnesses = _witnesses(cloud.points, sides)
    for name, nodes in members.items():
        if (inner := np.setdiff1d(nodes, cloud.boundary)).size:
            raise InputError(
                f"Group {name!r} has a node inside the domain, at {place(cloud.points[inner[0]])}, where there is "
                "no normal. Only a Dirichlet condition can hold there."
            )
        claims[name] = _own_sides(sides, witnesses, np.bincount(nodes, minlength=len(cloud)) > 0)
    _require_apart(cloud.points, sides, claims)
    return {name: (sides.take(own), witnesses[own]) for name, own in claims.items()}


def resolve_conditions(cloud: NodeCloud, conditions: Mapping[str, Dirichlet | Robin]) -> Boundary:
    """Dirichlet wins at a shared node, and of two the later. Flux conditions that meet are added up."""
    points, members = cloud.points, _members(cloud, list(conditions))
    values = np.full(len(cloud), np.nan)
    for name, condition in conditions.items():
        if isinstance(condition, Dirichlet):
            values[members[name]] = sample(condition.g, points, f"The Dirichlet value on {name!r}", members[name])
    robins = {name: c for name, c in conditions.items() if isinstance(c, Robin) and members[name].size}
    nodes, terms = [np.empty(0, int)], [np.empty((0, 2 + cloud.dim))]
    claims = _flux_sides(cloud, {name: members[name] for name in robins}) if robins else {}
    for name, (sides, witnesses) in claims.items():
        free = np.isnan(values[sides.nodes])
        a, b, g = _robin_data(robins[name], points, sides.take(free), name)
        values[sides.nodes[free][b == 0]] = g[b == 0] / a[b == 0]
        free = np.isnan(values[sides.nodes])
        sides = _unambiguous(points, sides.take(free), witnesses[free], robins[name].g, name)
        a, b, g = _robin_data(robins[name], points, sides, name)
        nodes.append(sides.nodes)
        terms.append(np.column_stack([a / b, g / b, sides.normals]))
    flux, labels = np.unique(np.concatenate(nodes), return_inverse=True)
    total = sum_by(labels, np.concatenate(terms), len(flux))
    kept = np.isnan(values[flux]) & (np.linalg.norm(total[:, 2:], axis=1) > 0.1)  # at a crack's tip the normals cancel
    fixed = np.flatnonzero(~np.isnan(values))
    return Boundary(fixed, values[fixed], flux[kept], total[kept, 0], total[kept, 2:], total[kept, 1])
