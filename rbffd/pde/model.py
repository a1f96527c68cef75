"""A problem as bodies, with the conditions on each and the joints between them: all that comes before the rows."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..assembly.unused import InUse
from ..basis.binding import BoundOperator
from ..basis.data import RegionData, subset
from ..basis.operators import restrict
from ..basis.radial import radius_of
from ..errors import InputError
from ..nodes.bodies import Body, cut, cut_through_cells
from ..nodes.interfaces import NodeInterface
from ..validation import Array, Data
from .boundary import AXIS, INTERFACE, Claims, assign_nodes
from .by_region import label_zones, operator_in, source_in
from .conditions import Conditions, by_group, periodic_pairs, restrict_conditions
from .equations import build_equations
from .field import Field
from .joined import Joined, join
from .layout import Layout, lay_out
from .problem import Problem
from .rows.conservative.interpolants import conservative_degree
from .seams.joints import Joints, find_joints, share_values
from .singular.places import Places
from .subproblem import NoCells, Subproblem, claim_body


class Model:
    """Node numbers are those of ``cloud``, which has the nodes that cells use.

    Without conditions, the problem is its operator at all nodes. ``extent`` is the largest radius of a cloud that these
    nodes are only a part of.

    Attributes
    ----------
    parts, joints
        The problem in each body, and what joins them; ``None`` if there is no seam.
    periodic
        The names of the pairs of periodic groups.
    """

    def __init__(self, problem: Problem, extent: float | None = None) -> None:
        self.problem, self.in_use = problem, InUse(problem.cloud)
        self.cloud = cloud = self.in_use.cloud
        self.radius = radius_of(problem.coordinates, cloud.points, extent)
        self._operator = self.in_use.operator(problem.operator)
        self.bodies = cut(cloud, label_zones(cloud.regions, self._operator, cloud.dim, problem.source))
        if problem.conditions is None and len(self.bodies) > 1:
            raise InputError("Data by region need boundary conditions too. Give some.")
        self.periodic = periodic_pairs(by_group({} if problem.conditions is None else problem.conditions))
        try:
            self._join()
        except NoCells:
            if not isinstance(self.bodies[0].interface, NodeInterface):
                raise
            self.bodies = cut_through_cells(cloud)
            self._join()

    def _join(self) -> None:
        operators, claims = [self._bind(body) for body in self.bodies], self._claims(self.problem.conditions)
        self.parts = [self._lay_out(*own) for own in zip(self.bodies, operators, claims, strict=True)]
        self.joints: Joints | None = None
        if seams := [name for pair in self.periodic for name in pair] + [INTERFACE] * (len(self.bodies) > 1):
            for part in self.parts:
                part.require_cells(seams)
            degree = conservative_degree(self.problem.method)
            self.joints = find_joints(self.cloud, self.parts, self.periodic, self._given_values(), degree)

    def _bind(self, body: Body) -> BoundOperator:
        operator = operator_in(self.cloud.regions, body.zones[0], self._operator, self.cloud.dim)
        operator = operator if body.interface is None else restrict(operator, self.cloud.points, body.nodes)
        return BoundOperator(operator, body.cloud.points, self.radius)

    def _claims(self, conditions: Conditions | None) -> list[Claims]:
        if conditions is None:
            return [Claims({}, {}, np.full(len(self.cloud), np.nan))]
        named, whole = by_group(conditions), self.in_use.whole
        named = named if self.in_use.is_all else restrict_conditions(named, len(whole), whole.used)
        named, members = assign_nodes(self.cloud, named, self.radius)
        return [claim_body(body, len(self.cloud), named, members, self.radius) for body in self.bodies]

    def _source(self, body: Body, claims: Claims, source: RegionData) -> Data | None:
        """On a body's nodes, once it is known to be finite where the rows may sample it."""
        if (own := source_in(self.cloud.regions, body.zones, source)) is None:
            return None
        sampled = np.isnan(claims.values)
        sampled[claims.members.get(AXIS, [])] = False
        self.in_use.sample(own, "The source", body.nodes[sampled])
        own = self.in_use.data(own)
        return own if body.interface is None else subset(own, len(self.cloud), body.nodes)  # type: ignore[no-any-return]

    def _lay_out(self, body: Body, operator: BoundOperator, claims: Claims) -> Subproblem:
        source, method = self._source(body, claims, self.problem.source), self.problem.method
        if source is None:
            raise InputError("The source must be a number, one value a node, a function, or a dict of those by region.")
        layout = lay_out(body, method.pool(body.cloud), operator, source, claims, method.degree)
        if method.held_corners:
            layout = layout.with_clashing_corners(body.cloud, source, claims)
        return Subproblem(body, operator, source, layout, layout.boundary(body.cloud, operator, claims))

    def _given_values(self) -> Array:
        values = np.full(len(self.cloud), np.nan)
        for part in self.parts:
            values[part.body.nodes[part.boundary.fixed]] = part.boundary.values
        return values

    @cached_property
    def values(self) -> Array:
        """The Dirichlet value of each node, or NaN."""
        return self._given_values() if self.joints is None else share_values(self._given_values(), self.joints.classes)

    @cached_property
    def fixed(self) -> Array:
        return np.flatnonzero(~np.isnan(self.values))

    @cached_property
    def has_row(self) -> Array:
        """A mask of the nodes."""
        return np.asarray(np.isnan(self.values) & (self.joints is None or ~self.joints.tied))

    @cached_property
    def ghosts(self) -> Array:
        """The nodes that have one, in rising order."""
        return np.sort(np.concatenate([part.body.nodes[part.boundary.ghosts.nodes] for part in self.parts]))

    @property
    def singular(self) -> Array:
        """The nodes at which the solution is singular, or nearly so."""
        return np.concatenate([part.body.nodes[part.layout.singular] for part in self.parts])

    @property
    def has_flux(self) -> bool:
        return any(part.boundary.claims.flux_nodes().any() for part in self.parts)

    @property
    def shares(self) -> Array | None:
        """For how many nodes each node counts in a mean, if some are tied."""
        return None if self.joints is None or self.joints.ties is None else self.joints.ties.sum(axis=0)

    def completed(self, values: Array) -> Array:
        """The (N, ...) values, with those at the tied nodes worked out."""
        return values if self.joints is None or self.joints.ties is None else np.asarray(self.joints.ties @ values)

    def field(self, singular: Sequence[list[Places]]) -> Field:
        return Field(self.cloud, self.bodies, singular, self.problem.method, self.problem.coordinates)

    def with_parts(self, parts: Sequence[Subproblem]) -> "Model":
        other = copy.copy(self)
        for name in "values", "fixed", "has_row", "ghosts":
            vars(other).pop(name, None)
        other.parts = list(parts)
        return other

    def with_method(self, method: Method, layouts: Sequence[Layout]) -> "Model":
        other = self.with_parts([replace(part, layout=own) for part, own in zip(self.parts, layouts, strict=True)])
        other.problem = self.problem._replace(method=method)
        if self.joints is not None:
            degree = conservative_degree(method)
            other.joints = find_joints(self.cloud, self.parts, self.periodic, self._given_values(), degree)
        return other

    def with_conditions(self, conditions: Conditions) -> "Model | None":
        """On the same layout; ``None`` if other sides are periodic."""
        if periodic_pairs(by_group(conditions)) != self.periodic:
            return None
        return self.with_parts([p.with_claims(c) for p, c in zip(self.parts, self._claims(conditions), strict=True)])

    def with_source(self, source: RegionData) -> "Model | None":
        """On the same layout; ``None`` if it tells regions apart that are in one body."""
        parts = []
        for part in self.parts:
            if (own := self._source(part.body, part.boundary.claims, source)) is None:
                return None
            parts.append(replace(part, source=own))
        return self.with_parts(parts)

    def equations(self, shortfalls: Shortfalls, owned: Array | None = None, places: Array | None = None) -> Joined:
        """The rows of all nodes, or of those in the mask ``owned``. One body's ghosts may have their ``places``."""
        method = self.problem.method
        if self.joints is None:
            (part,) = self.parts
            return join([build_equations(part, method, shortfalls, owned, places)])
        wanted = self.has_row if owned is None else self.has_row & owned
        copies = np.concatenate([(wanted & ~self.joints.on_seam)[part.body.nodes] for part in self.parts])
        copies[self.joints.sums[np.flatnonzero(wanted)].indices] = True
        masks = np.split(copies, np.cumsum([len(part.cloud) for part in self.parts])[:-1])
        found = [build_equations(part, method, shortfalls, own) for part, own in zip(self.parts, masks, strict=True)]
        return join(found, self.parts, self.joints, wanted, self.ghosts)
