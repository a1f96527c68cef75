"""Step 1, the geometry: the bodies, their simplices and curved surfaces, their conditions and their singular nodes.

It depends on the cloud and the method, on which regions the data tell apart, on which kind of condition holds where,
and on where Dirichlet values jump.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...assembly.method import Method
from ...assembly.unused import InUse
from ...basis.operators import order_of
from ...basis.radial import Radius, radius_of
from ...errors import InputError
from ...nodes.bodies import Body, cut, cut_through_cells
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask, widen
from ...nodes.interfaces import NodeInterface
from ...nodes.zone_cells import BareNodes
from ...validation import Array
from ..by_region import label_zones
from ..conditions import Conditions, Contact, by_group, periodic_pairs, restrict_conditions
from ..problem import Problem
from .body import BodyGeometry, describe_body
from .boundary import Boundary, assign_nodes, body_boundary, interface_keys
from .seams import NoCells, SeamSides, find_seams, find_twins


class Geometry(NamedTuple):
    """The domain of a problem. Node numbers are those of ``cloud``, which has only the nodes that cells use.

    Attributes
    ----------
    in_use
        The way from the user's cloud to those nodes, and back.
    radius
        The element of volume round an axis, or ``None``.
    bodies
        One for each set of regions that the equation does not tell apart.
    periodic
        The names of the pairs of periodic groups.
    seams
        The two sides of each periodic pair, and of each interface whose sides have different facets.
    twins
        If there is a contact, a number for each node, which it shares with those that are in the same place.
    """

    in_use: InUse
    radius: Radius | None
    bodies: list[BodyGeometry]
    periodic: list[tuple[str, str]]
    seams: list[SeamSides]
    twins: Array | None = None

    @property
    def cloud(self) -> Cloud:
        return self.in_use.cloud

    def boundaries(self, conditions: Conditions | None) -> list[Boundary]:
        """Return what other conditions say on each body."""
        found = _boundaries(self.in_use, [own.body for own in self.bodies], conditions, self.radius)
        return [own.closed(boundary) for own, boundary in zip(self.bodies, found, strict=True)]

    def mirrored(self, nodes: Array) -> Array:
        """Add to a mask of the nodes their twins on the other side of a contact."""
        return nodes if self.twins is None else np.asarray(mask(self.twins[nodes], len(nodes))[self.twins])

    def spread(self, nodes: Array, layers: int) -> Array:
        """Widen a mask of the nodes by so many links, across interfaces too."""
        nodes = nodes.copy()
        for _ in range(layers * bool(nodes.any())):
            linked = [(own.body.nodes, own.connectivity.links) for own in self.bodies if own.connectivity is not None]
            for numbers, reached in [(numbers, widen(links, nodes[numbers], 1)) for numbers, links in linked]:
                nodes[numbers[reached]] = True
            nodes = self.mirrored(nodes)
        return nodes

    def widened(self, nodes: Array) -> "Geometry":
        """Add the nodes of a mask to the margins of all bodies."""
        return self._replace(bodies=[own.widened(nodes[own.body.nodes]) for own in self.bodies])

    def with_method(self, method: Method) -> "Geometry":
        """Return the same geometry, with the curved surfaces that a method of another degree needs."""
        bodies = [replace(own, method=method) for own in self.bodies]
        return self._replace(bodies=bodies, seams=find_seams(self.cloud, bodies, self.periodic))


def _boundaries(
    in_use: InUse, bodies: Sequence[Body], conditions: Conditions | None, radius: Radius | None
) -> list[Boundary]:
    cloud, whole = in_use.cloud, in_use.whole
    if conditions is None:
        nothing = np.full(len(cloud), np.nan)
        return [Boundary({}, {}, nothing, np.isfinite(nothing), nothing, nothing, {})]
    named = by_group(conditions) if in_use.is_all else restrict_conditions(by_group(conditions), len(whole), whole.used)
    shared = np.bincount(np.concatenate([body.nodes for body in bodies])) > 1
    named, members = assign_nodes(cloud, named, radius, shared)
    inner = [name for name in interface_keys(cloud, named) if not isinstance(named[name], Contact)]
    return [body_boundary(body, len(cloud), named, members, radius)._replace(inner_keys=inner) for body in bodies]


def _has_inner_kinks(body: Body) -> bool:
    """Tell whether an interface of a body without cells has a corner or an edge inside the domain."""
    assert body.kinks is not None and isinstance(body.interface, NodeInterface)
    return bool(np.delete(body.kinks, body.interface.outer.nodes).any())


def make_geometry(problem: Problem, extent: float | None = None) -> Geometry:
    """Cut the cloud into bodies, and describe each. ``extent`` is the largest radius, if it is only a rank's part."""
    in_use, periodic = InUse(problem.cloud), periodic_pairs(problem.conditions)
    cloud, radius = in_use.cloud, radius_of(problem.coordinates, in_use.cloud.points, extent)
    labels = label_zones(cloud.regions, problem.operator, cloud.dim, problem.source, not problem.coefficients_vary)
    labels = np.arange(len(labels)) if interface_keys(cloud, problem.conditions) else labels
    twins = find_twins(cloud, problem.conditions)
    bodies, order = cut(cloud, labels), order_of(problem.operator, cloud.dim)
    if problem.conditions is None and len(bodies) > 1:
        raise InputError("Data by region need boundary conditions too. Give some.")

    def geometry_of(bodies: Sequence[Body]) -> Geometry:
        pairs = zip(bodies, _boundaries(in_use, bodies, problem.conditions, radius), strict=True)
        described = [describe_body(body, boundary, radius, problem.method, order) for body, boundary in pairs]
        return Geometry(in_use, radius, described, periodic, find_seams(cloud, described, periodic), twins)

    try:
        geometry = geometry_of(bodies)
    except NoCells:
        if not isinstance(bodies[0].interface, NodeInterface):
            raise
        return geometry_of(cut_through_cells(cloud))  # one triangulation of all nodes fits every interface
    if any(seam.bodies for seam in geometry.seams) and any(map(_has_inner_kinks, bodies)):
        with suppress(BareNodes, NoCells):  # the elements round those need the same facets on both sides
            return geometry_of(cut_through_cells(cloud))
    return geometry
