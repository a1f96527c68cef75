"""A problem's nodes as the rows of a table, which can travel between ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..basis.data import map_arrays, subset
from ..basis.operators import with_coefficients
from ..errors import InputError
from ..nodes.cloud import Cloud
from ..nodes.sides import Sides
from ..pde.conditions import Dirichlet, by_group, with_arrays
from ..pde.geometry import Geometry, make_geometry
from ..pde.problem import Problem
from ..ranks import offset, together, world
from ..spatial.duplicates import require_distinct
from ..validation import Array


class NodeTable:
    """Knows what a row holds: a node's place, groups, sides and data, and later its unknowns and its condition.

    Of a whole cloud each rank packs an equal share.
    """

    def __init__(self, problem: Problem):
        comm, cloud = world(), problem.cloud
        self.cloud, self._problem = cloud, problem
        with together():
            self._named = by_group({} if problem.conditions is None else problem.conditions)
            self.picks = np.arange(len(cloud)) if cloud.is_part else np.array_split(cloud.used, comm.size)[comm.rank]
            self._arrays: dict[int, Array] = {}
            self._convert(cloud, lambda data: self._arrays.setdefault(id(data), subset(data, len(cloud), self.picks)))
        sides = 0 if cloud.sides is None else int(np.bincount(cloud.sides.nodes).max(initial=0))
        arrays = [array.shape[1:] for array in self._arrays.values()]
        shape = cloud.dim, arrays, list(self._named), cloud.is_part or len(cloud), problem.coordinates
        facts = shape, list(cloud.groups), sides, len(cloud.boundary) > 0 and cloud.sides is None, len(cloud.boundary)
        shapes, groups, slots, blind, sizes = zip(*comm.allgather(facts), strict=True)
        if any(other != shape for other in shapes):
            raise InputError(
                "The ranks were given different problems. All must pass the same cloud, or each its "
                "rbffd.distributed.Part; the same keys; and arrays for the same data, even where they are empty."
            )
        self.groups, self.boundary_size = list(dict.fromkeys(sum(groups, []))), sum(sizes)
        self.has_flux = problem.coordinates != "cartesian" or not all(
            isinstance(condition, Dirichlet) for condition in self._named.values()
        )
        self._slots = 0 if any(blind) else max(slots)
        self._extent = max(comm.allgather(float(np.abs(cloud.points[:, 0]).max(initial=0))))

    def _convert(self, cloud: Cloud, function: Callable[[Any], Array]) -> Problem:
        """The problem on another cloud, with each of its arrays replaced."""
        problem = self._problem
        return problem._replace(
            cloud=cloud,
            operator=with_coefficients(problem.operator, cloud.dim, lambda data, _: map_arrays(data, function)),
            source=map_arrays(problem.source, function),
            conditions=None if problem.conditions is None else with_arrays(self._named, function),
        )

    def _numbers(self) -> Array:
        """Those of the picked nodes in the whole cloud."""
        if not self.cloud.is_part:
            return self.picks
        rank_by_rank = offset(len(self.cloud))[0] + self.picks
        return rank_by_rank if self.cloud.numbers is None else self.cloud.numbers

    def pack(self) -> Array:
        cloud, picks, dim = self.cloud, self.picks, (self.cloud.dim,)
        known = [
            ("id", "i8"),
            ("x", "f8", dim),
            ("sides", "f8", (self._slots, *dim)),
            *((f"data {number}", "f8", array.shape[1:]) for number, array in enumerate(self._arrays.values())),
        ]
        found = [("node", "i8"), ("ghost", "i8"), ("value", "f8"), ("place", "f8", dim)]
        table = np.zeros(len(picks), [*known, *found, ("marks", "?", (1 + len(self.groups),))])
        table["id"], table["x"] = self._numbers(), cloud.points[picks]
        for column, nodes in enumerate([cloud.boundary, *(cloud.groups.get(name, ()) for name in self.groups)]):
            table["marks"][:, column] = np.isin(picks, nodes)
        for column, values in enumerate(self._arrays.values()):
            table[f"data {column}"] = values
        if self._slots and cloud.sides is not None:
            nodes, normals = cloud.sides.take(np.isin(cloud.sides.nodes, picks))
            table["sides"][np.searchsorted(picks, nodes), np.arange(len(nodes)) - np.searchsorted(nodes, nodes)] = (
                normals
            )
        return table

    def unpack(self, table: Array) -> tuple[Problem, Geometry]:
        """Return the problem on the nodes of a table, with its geometry."""
        boundary, *members = map(np.flatnonzero, table["marks"].T)
        nodes, slots = np.nonzero(table["sides"][boundary].any(axis=2))
        sides = Sides(boundary[nodes], table["sides"][boundary[nodes], slots]) if self._slots else None
        groups = dict(zip(self.groups, members, strict=True))
        cloud = Cloud(table["x"].copy(), boundary, groups, sides, lattice=self.cloud.lattice)
        if self.cloud.lattice is None:
            require_distinct(cloud.points)
        columns = {key: table[f"data {number}"].copy() for number, key in enumerate(self._arrays)}
        problem = self._convert(cloud, lambda data: columns[id(data)])
        return problem, make_geometry(problem, self._extent)
