"""The directions in which ``Dirichlet``, ``Slip`` and an axis hold each unknown, and the displacements that they
give."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.elements import lattice
from ...errors import InputError
from ...nodes.graphs import mask
from ...validation import Array, sample
from ..conditions import REST, Dirichlet
from ..geometry.boundary import AXIS
from ..patches.constraints import Held
from ..plan.body import BodyPlan
from ..rows.elements.values import dirichlet_values
from .planning import Part, VectorPlan

_CORNER = 0.008
"""Walls hold a node in a second direction if their normals differ by ten degrees. This is tan² of half that angle."""


class OnFacets(NamedTuple):
    """The pairs of a body's degree of freedom and a facet that it lies on, with its (M, d) ``hats`` and ``normals``."""

    own: Array
    facets: Array
    hats: Array
    normals: Array

    @classmethod
    def of(cls, plan: BodyPlan) -> "OnFacets":
        mesh, dim = plan.geometry.mesh, plan.points.shape[1]
        assert mesh is not None and mesh.sides is not None
        count = len(mesh.facets.nodes)
        at_nodes = mesh.facets.nodes.ravel(), np.repeat(np.arange(count), dim), np.tile(np.eye(dim), (count, 1))
        found = cls(*at_nodes, mesh.sides.normals[mesh.facets.sides.ravel()])
        if (rows := plan.elements) is None or (faces := rows.faces) is None:
            return found
        hats = faces.quadrature.in_facets(
            np.arange(len(faces.points)), lattice(dim - 1, rows.patch.degree) / rows.patch.degree
        )
        which, slots = np.nonzero((own := rows.unknowns[faces.points]) >= len(mesh.points))
        facets, hats = faces.quadrature.which[which], hats[which, slots]
        normals = plan.geometry.surface.lift(facets, hats[:, None]).normals[:, 0]
        return cls(*map(np.concatenate, zip(found, (own[which, slots], facets, hats, normals), strict=True)))

    def on_true_surface(self, plan: BodyPlan) -> "OnFacets":
        """Return the pairs with the normals of the fitted surface, which on a cylinder or a sphere are exact."""
        return self._replace(normals=plan.geometry.surface.normals_at(self.facets, plan.points[self.own], self.normals))

    def take(self, which: Array) -> "OnFacets":
        return OnFacets(*(part[which] for part in self))


def _members(part: Part, name: str, pairs: OnFacets) -> Array:
    """Return the degrees of freedom of a key: those on its facets, or else its nodes and the points between them."""
    plan, nodes = part.plan, part.plan.geometry.boundary.members[name]
    if len(pairs.own) or plan.patch is None or name == REST:
        return np.union1d(pairs.own, nodes)
    between = plan.patch.weights[plan.patch.hidden] @ ~mask(nodes, len(plan.geometry.cloud)) == 0
    return np.append(nodes, len(plan.geometry.cloud) + np.flatnonzero(between))


def _values(part: Part, name: str, data: object, members: Array, pairs: OnFacets) -> Array:
    """Return one given component at the ``members`` of a key. An array is interpolated along the facets."""
    plan, what = part.plan, f"The Dirichlet value on {name!r}"
    geometry, patch, count = plan.geometry, plan.patch, len(plan.geometry.cloud)
    if not isinstance(data, np.ndarray):
        return sample(data, plan.points, what, members)
    values, nodes = np.full(count, np.nan), members[members < count]
    values[nodes] = sample(data, geometry.cloud.points, what, nodes)
    if patch is None:
        return np.asarray(values[members])
    pairs, keys = pairs.take(pairs.own >= count), geometry.facet_keys()
    held = Held(patch.hidden[pairs.own - count], pairs.facets, pairs.hats, keys[pairs.facets])
    boundary = geometry.boundary._replace(
        conditions=dict(geometry.boundary.conditions) | {name: Dirichlet(values)}, values=values
    )
    smooth, linear = (
        dirichlet_values(geometry, replace(patch, held=held), boundary),
        patch.weights[patch.hidden] @ np.nan_to_num(values),
    )
    return np.asarray(np.append(values, np.where(np.isnan(smooth), linear, smooth))[members])


class Hold(NamedTuple):
    """Where a ``key`` holds a ``part``: at its ``members``, some of which lie on its facets as these ``pairs``."""

    part: Part
    key: str
    members: Array
    pairs: OnFacets

    def rows(self, own: Array) -> Array:
        """Return the unknown that each of some degrees of freedom is, or -1 if it is interpolated from others."""
        ties = self.part.to_own[own]
        return np.where(np.diff(ties.indptr) == 1, ties.indices[ties.indptr[:-1].clip(max=max(ties.nnz - 1, 0))], -1)


def find_holds(plan: VectorPlan) -> Iterator[Hold]:
    """Yield the holds in the order in which they count: a later key wins, and the rest of the boundary comes first."""
    pairs = [OnFacets.of(part.plan) for part in plan.parts]
    for name in dict.fromkeys([REST, *plan.parts[0].sides, AXIS]):
        for part, own in zip(plan.parts, pairs, strict=True):
            names = list(part.plan.geometry.boundary.conditions)
            if name in names and (name == AXIS or (name in part.sides and part.sides[name].restrains)):
                on_facets = own.take(part.plan.geometry.facet_keys()[own.facets] == names.index(name))
                if name != AXIS and part.sides[name].slips:
                    on_facets = on_facets.on_true_surface(part.plan)
                if (members := _members(part, name, on_facets)).size:
                    yield Hold(part, name, members, on_facets)


class Restraints(NamedTuple):
    """The displacements are ``given + free @ z``, with the components of each unknown in turn.

    The columns of ``free`` are orthonormal, and each belongs to the unknown in ``owners``.
    """

    given: Array
    free: csr_array
    owners: Array
    holds: list[Hold]


def find_restraints(plan: VectorPlan) -> Restraints:
    size, dim, holds = plan.size, plan.plan.geometry.cloud.dim, list(find_holds(plan))
    given, walls = np.full((size + 1, dim), np.nan), np.zeros((size + 1, dim, dim))  # the last row takes the tied ones
    for hold in holds:
        part, name, members, pairs = hold
        for axis, data in enumerate([0.0] if name == AXIS else part.sides[name].given):
            if data is not None:
                given[hold.rows(members), axis] = _values(part, name, data, members, pairs)
        if name != AXIS and part.sides[name].slips and len(pairs.own):
            np.add.at(walls, hold.rows(pairs.own), pairs.normals[:, :, None] * pairs.normals[:, None])
    is_open, given, walls = np.isnan(given[:size]), np.nan_to_num(given[:size]), walls[:size]
    frames, is_free = np.tile(np.eye(dim), (size, 1, 1)), is_open.copy()
    if (own := np.flatnonzero(walls.any(axis=(1, 2)))).size:
        walls = walls[own] / np.einsum("iaa->i", walls[own])[:, None, None]
        # Given components come first. They get an eigenvalue beyond those of the walls, and the walls act on the
        # others.
        on_open = is_open[own, :, None] * walls * is_open[own, None] + 2 * np.eye(dim) * ~is_open[own, None]
        sizes, frames[own] = np.linalg.eigh(on_open)
        is_free[own] = sizes < _CORNER
        through_walls = frames[own].mT @ (is_open[own, :, None] * (walls @ given[own, :, None]))
        given[own] -= (frames[own] @ (through_walls * (~is_free[own] / sizes.clip(_CORNER))[..., None]))[..., 0]
    owners, directions = np.nonzero(is_free)
    if not len(owners):
        raise InputError("Every node has a given displacement, so there is nothing to solve for. Refine the mesh.")
    places = (owners[:, None] * dim + np.arange(dim)).ravel(), np.repeat(np.arange(len(owners)), dim)
    free = csr_array((frames[owners, :, directions].ravel(), places), (size * dim, len(owners)))
    free.eliminate_zeros()
    return Restraints(given.ravel(), free, owners, holds)
