"""A solution as a function: its values and derivatives anywhere, each from the nodes of one body."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...assembly.applying import apply_at
from ...assembly.coefficients import CoefficientSampler
from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...basis.binding import BoundOperator
from ...basis.complex import joined
from ...basis.operators import Operator, order_of, restrict
from ...basis.radial import radius_of
from ...errors import quietly, warn
from ...neighbors.pool import Pool
from ...nodes.bodies import Body, cut
from ...nodes.cloud import Cloud
from ...validation import Array
from ..by_region import label_zones, operator_in
from ..geometry.location import NEAR, homes, locate
from ..plan import Plan
from ..problem import Problem
from ..singular.evaluation import describe, singular_part
from ..singular.places import Places
from ..solve.space import Space
from .in_patches import InPatch


@dataclass(frozen=True)
class Field:
    """Evaluates nodal values on a ``cloud`` without unused nodes. Each body has its ``singular`` places.

    A body with a patch also has the solution ``in_patches``. The patches have ``added`` so many unknowns in all.
    """

    cloud: Cloud
    bodies: Sequence[Body]
    singular: Sequence[list[Places]]
    in_patches: Sequence[InPatch | None]
    method: Method
    coordinates: str
    added: int = 0

    @classmethod
    def of(cls, problem: Problem, plan: Plan | None, space: Space, values: Array) -> "Field":
        """Return the field with these values of a plan's degrees of freedom.

        A rank that has only a part of the cloud gets one that cannot be evaluated.
        """
        if plan is None or plan.geometry.in_use.whole is not problem.cloud:
            return cls(problem.cloud, [], [], [], problem.method, problem.coordinates)
        # A singular function that one rank has dropped is dropped by all.
        places, bodies = [own.singular for own in plan.bodies], [own.body for own in plan.geometry.bodies]
        singular = [[found.only(np.all(space.gather(found.is_kept), axis=0)) for found in own] for own in places]
        field = cls(plan.geometry.cloud, bodies, singular, [], problem.method, problem.coordinates, plan.patches.added)
        return field.with_values(plan, values)

    def with_values(self, plan: Plan, values: Array) -> "Field":
        """Return the field for other values on the same plan."""
        pairs = zip((own.elements for own in plan.bodies), plan.unknowns.in_bodies(values), strict=True)
        return replace(
            self, in_patches=[None if own is None else InPatch(own.patch, own.to_points, u) for own, u in pairs]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pool"}

    @cached_property
    def pool(self) -> Pool:
        return self.method.auxiliary().pool(self.cloud)

    def _find(self, bodies: Sequence[Body], at: Array | None, rows: Array) -> Array:
        if at is None:
            return np.asarray(homes(bodies, len(self.cloud))[rows])
        return locate(bodies, self.pool.search(), at[rows], self.method.auxiliary().degree)

    def bodies_of(self, at: Array | None) -> Array:
        """Return the number of the body of each of some points, or else of each node."""
        return self._find(self.bodies, at, np.arange(len(self.cloud) if at is None else len(at)))

    def _split(self, operator: Operator, at: Array | None) -> Iterator[tuple[int, int, Array]]:
        """Split the points, or else the nodes, into sets with one body and one operator. Yields body, zone and set."""
        rows, regions = np.arange(len(self.cloud) if at is None else len(at)), self.cloud.regions
        labels, pieces = label_zones(regions, operator, self.cloud.dim), self.bodies
        if any(np.ptp(labels[body.zones]) for body in self.bodies):
            pieces = cut(self.cloud, np.arange(len(labels)))
        found = self._find(pieces, at, rows)
        for number in np.unique(found):
            zone, own = pieces[number].zones[0], rows[found == number]
            if pieces is self.bodies:
                yield number, zone, own
                continue
            options = [i for i, body in enumerate(self.bodies) if zone in body.zones]
            inner = self._find([self.bodies[i] for i in options], at, own)
            yield from ((options[i], zone, own[inner == i]) for i in np.unique(inner))

    def in_body(self, number: int, operator: Operator, values: Array, points: Array) -> Array:
        """Apply an operator at some points of the body with this number."""
        body, method = self.bodies[number], self.method.auxiliary()
        pool = self.pool if body.interface is None else method.pool(body.cloud)
        if body.interface is not None:
            operator, values = restrict(operator, self.cloud.points, body.nodes), values[body.nodes]
        bound = BoundOperator(operator, body.cloud.points, radius_of(self.coordinates, self.cloud.points))
        singular = partial(singular_part, self.singular[number], pool, values) if self.singular[number] else None
        result, in_patch = np.full(len(points), np.nan, complex if bound.is_complex else float), self.in_patches[number]
        if in_patch is not None and order_of(operator, dim := points.shape[1]) < 2:  # formulas give higher ones better
            owners, near = pool.nodes_at(points), pool.search().query(points, min(NEAR[dim], len(values)))[0]
            terms = CoefficientSampler(pool, points, owners, method, Shortfalls()).sample([bound])[0]
            for rows, formulas in in_patch.formulas(points, near, terms):
                result[rows] = formulas @ np.append(values, in_patch.values[len(values) :])
                result[rows] += (
                    0.0 if singular is None else singular(points[rows], owners[rows], terms.take(rows), formulas)
                )
        with quietly() as notes:
            if (rest := np.flatnonzero(np.isnan(result))).size:
                result[rest] = apply_at(bound, pool, values, points, method, singular, inexact=True, rows=rest)
        for note in notes:  # a thin layer is an ordinary region
            if body.interface is None or not note.startswith("The degree was lowered"):
                warn(note)
        return result

    def apply(self, operator: Operator, values: Array, at: Array | None) -> Array:
        """Apply an operator to the solution with these nodal values: at (M, d) points, or else at the nodes."""
        points = self.cloud.points if at is None else at
        result = np.empty(len(points), values.dtype)
        for number, zone, rows in self._split(operator, at):
            own, where = operator_in(self.cloud.regions, zone, operator, self.cloud.dim), points[rows]
            if np.iscomplexobj(values):
                found = joined(
                    *(self._part(part).in_body(number, own, part(values), where) for part in (np.real, np.imag))
                )
            else:
                found = self.in_body(number, own, values, where)
            (result := result.astype(np.result_type(result, found), copy=False))[rows] = found
        return result

    def _part(self, part: Callable[[Array], Array]) -> "Field":
        """Return the field with the real or the imaginary ``part`` of its hidden values."""
        other = replace(self, in_patches=[own and own._replace(values=part(own.values)) for own in self.in_patches])
        vars(other).update(pool=self.pool)
        return other

    def singular_places(self, values: Array) -> list[dict[str, Any]]:
        found = (
            describe(own, (values.real + values.imag)[body.nodes])
            for body, own in zip(self.bodies, self.singular, strict=True)
        )
        return sorted((entry for entries in found for entry in entries), key=lambda entry: entry["point"])
