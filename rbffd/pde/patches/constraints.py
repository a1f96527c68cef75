"""The Lagrange points that are not free: those with a Dirichlet value, and those on seams whose facets do not match."""

from typing import NamedTuple

import numpy as np

from ...nodes.bisection import Edges
from ...nodes.graphs import incidence, mask
from ...validation import Array
from ..conditions import Dirichlet, Floating, keys_with
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from ..geometry.boundary import fixed_facets
from .points import LagrangePoints


class Held(NamedTuple):
    """M ``points`` of one body that have a Dirichlet value.

    Each lies on one of the ``facets``, at the (M, d) barycentric ``hats``. Or else its facet is -1, and it lies inside
    the domain, in the group whose condition has the number in ``keys``.
    """

    points: Array
    facets: Array
    hats: Array
    keys: Array

    def among(self, points: Array) -> "Held":
        """Keep those among some points in rising order, and number them by their places there."""
        kept = Held(*(part[np.isin(self.points, points)] for part in self))
        return kept._replace(points=np.searchsorted(points, kept.points))


def _in_inner_group(geometry: Geometry, name: str, points: LagrangePoints, roots: Array) -> Array:
    """Return the points between the nodes of a group inside the domain, such as an electrode."""
    cloud = geometry.cloud
    members = mask(cloud.groups.get(name, cloud.boundary), len(cloud))
    inner = members & ~mask(cloud.boundary, len(cloud))
    if not (near := roots[inner[roots].any(axis=1)]).size:
        return np.empty(0, int)
    if name in cloud.faces:
        return points.on_faces(cloud.faces[name])[0]
    edges, supports = Edges(cloud.points, near), points.weights.astype(bool).astype(np.int8)
    among = edges.ends[edges.inside_group(near, members & mask(near, len(cloud)))]
    # A point is in the group if all edges are that join the nodes which it lies between.
    joined = (supports @ incidence(among, len(cloud)).T.astype(np.int8) == 2).sum(axis=1)
    sizes = np.diff(supports.indptr)
    return np.flatnonzero((joined == sizes * (sizes - 1) // 2) & (sizes > 1) & (supports @ inner > 0))


def held_points(geometry: Geometry, points: LagrangePoints, roots: Array) -> list[Held]:
    """Return for each body the points with a Dirichlet value. ``roots`` has the nodes of all element cells."""
    conditions, dim = geometry.bodies[0].boundary.conditions, geometry.cloud.dim
    inner = {
        name: _in_inner_group(geometry, name, points, roots)
        for name, own in conditions.items()
        if isinstance(own, Dirichlet)
    }

    def of_body(own: BodyGeometry) -> Held:
        found = [Held(none := np.empty(0, int), none, np.empty((0, dim)), none)]
        if own.mesh is not None:
            keys = own.facet_keys()
            fixed = np.flatnonzero(fixed_facets(own.mesh, own.boundary, keys))
            on_facets, which, hats = points.on_faces(own.body.nodes[own.mesh.facets.nodes[fixed]])
            found.append(Held(on_facets, fixed[which], hats, keys[fixed[which]]))
        for name, held in inner.items():
            key = list(own.boundary.conditions).index(name)
            found.append(Held(held, np.full(len(held), -1), np.zeros((len(held), dim)), np.full(len(held), key)))
        return Held(*map(np.concatenate, zip(*found, strict=True)))

    return list(map(of_body, geometry.bodies))


def in_floating_groups(geometry: Geometry, points: LagrangePoints, roots: Array) -> dict[str, Array]:
    """Return the points between the nodes of each floating group."""
    found = {}
    for name in keys_with(Floating, geometry.bodies[0].boundary.conditions):
        found[name] = _in_inner_group(geometry, name, points, roots)
        for own in (own for own in geometry.bodies if own.mesh is not None):
            facets = own.mesh.facets.nodes[own.facet_keys() == list(own.boundary.conditions).index(name)]  # type: ignore[union-attr]
            found[name] = np.union1d(found[name], points.on_faces(own.body.nodes[facets])[0])
    return found


def on_loose_seams(geometry: Geometry, points: LagrangePoints) -> Array:
    """Mask the points on the seams whose two sides have their own facets. Only hat functions are joined there."""
    sides = [side.nodes[side.facets] for first, second, _ in geometry.seams for side in (first, second)]
    return mask(points.on_faces(np.concatenate(sides))[0] if sides else np.empty(0, int), len(points.nodes))
