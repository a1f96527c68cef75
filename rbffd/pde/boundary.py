"""Which condition holds at which node, and along which normal."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..nodes.cloud import NodeCloud
from ..nodes.sides import Sides, sum_by, unit
from ..validation import Array, choices, place, sample
from .conditions import REST, Dirichlet, Robin, takes_normals
import os

_MILD = 0.95
"""The sides of a corner count as one where their mean normal is at least this long."""


class Boundary(NamedTuple):
    """u = ``values`` at the ``fixed`` nodes, and a u + b · grad u = g at the ``flux`` nodes.

    ``outward`` is the direction in which each flux node's ghost lies.
    """

    fixed: Array
    values: Array
    flux: Array
    a: Array
    b: Array
    g: Array
    outward: Array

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
        inside = (shared[near[:, : alike.shape[1]]] | ~alike).all(axis=1) & (alike.sum(axis=1) > 2 * points.shape[1] - 1)
        if inside.any():
            side = np.flatnonzero(shared)[np.argmax(inside)]
            names = " and ".join(repr(name) for name, own in claims.items() if own[side])
            raise InputError(
                f"The groups {names} overlap round {place(points[sides.nodes[side]])}, and each has a flux "
                "condition. Give one to the smaller group, and cover the rest with the key 'boundary'."
            )


def _unambiguous(sides: Sides, g: Any) -> Sides:
    """Drop the corners at which one value of ``g`` cannot say which side it is for.

    The equation alone is imposed there, which keeps the order. Mild corners take their mean normal.
    """
    mode=os.environ.get("CORNER")
    if mode!="drop" and (takes_normals(g) or (not callable(g) and np.ndim(g) == 0)):
        return sides
    nodes, labels, counts = np.unique(sides.nodes, return_inverse=True, return_counts=True)
    mean = sum_by(labels, sides.normals, len(nodes)) / counts[:, None]
    return Sides(nodes, unit(mean)).take(np.linalg.norm(mean, axis=1) > _MILD)


def _on_sides(data: Any, points: Array, sides: Sides, name: str) -> Array:
    if takes_normals(data):
        return sample(lambda x: data(x, sides.normals.copy()), points, name, sides.nodes)
    return sample(data, points, name, sides.nodes)


def _flux_sides(cloud: NodeCloud, members: Mapping[str, Array]) -> dict[str, Sides]:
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
    return {name: sides.take(own) for name, own in claims.items()}


def resolve_conditions(cloud: NodeCloud, conditions: Mapping[str, Dirichlet | Robin]) -> Boundary:
    """Dirichlet wins at a shared node, and of two the later. Flux conditions that meet are added up."""
    points, members = cloud.points, _members(cloud, list(conditions))
    values = np.full(len(cloud), np.nan)
    for name, condition in conditions.items():
        if isinstance(condition, Dirichlet):
            values[members[name]] = sample(condition.g, points, f"The Dirichlet value on {name!r}", members[name])
    robins = {name: c for name, c in conditions.items() if isinstance(c, Robin) and members[name].size}
    nodes, terms = [np.empty(0, int)], [np.empty((0, 2 + 2 * cloud.dim))]
    for name, sides in (_flux_sides(cloud, {name: members[name] for name in robins}) if robins else {}).items():
        sides = sides.take(np.isnan(values[sides.nodes]))
        robin = robins[name]
        if os.environ.get("CORNER")=="all": sides=sides.take(np.bincount(cloud._sides.nodes)[sides.nodes]==1)
        a, b, g = (_on_sides(getattr(robin, x), points, sides, f"{x} of the condition on {name!r}") for x in "abg")
        if (void := sides.nodes[(a == 0) & (b == 0)]).size:
            raise InputError(f"The Robin condition on {name!r} has a = b = 0 at {place(points[void[0]])}. One must not be.")
        values[sides.nodes[b == 0]] = g[b == 0] / a[b == 0]
        sides = _unambiguous(sides.take(b != 0), robin.g)
        a, b, g = (_on_sides(getattr(robin, x), points, sides, f"{x} of the condition on {name!r}") for x in "abg")
        weight = np.copysign(1, b) / np.maximum(np.abs(b), 1e-100)
        nodes.append(sides.nodes)
        terms.append(np.column_stack([a * weight, g * weight, sides.normals, sides.normals]))
    flux, labels = np.unique(np.concatenate(nodes), return_inverse=True)
    a, g, b, outward = np.split(sum_by(labels, np.concatenate(terms), len(flux)), [1, 2, 2 + cloud.dim], axis=1)
    kept = np.isnan(values[flux]) & (np.linalg.norm(outward, axis=1) > 0.2)  # at a crack's tip the normals cancel
    fixed = np.flatnonzero(~np.isnan(values))
    return Boundary(fixed, values[fixed], flux[kept], a[kept, 0], b[kept], g[kept, 0], unit(outward[kept]))
