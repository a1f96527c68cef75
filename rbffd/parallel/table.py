"""A problem's nodes as the rows of a table, which can travel between ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..assembly.unused import InUse
from ..basis.operators import Operator, Slope, subset, terms_of
from ..errors import InputError
from ..nodes.cloud import Cloud
from ..nodes.sides import Sides
from ..pde.boundary import Boundary, Claims, GhostConditions
from ..pde.conditions import Conditions, Dirichlet, Robin, by_group
from ..ranks import offset, together, world
from ..spatial.duplicates import require_distinct
from ..validation import Array, Data


class NodeTable:
    """Knows what a row holds: a node's place, groups, sides and data, and later its unknowns and its condition.

    Of a whole cloud each rank packs an equal share.
    """

    def __init__(self, cloud: Cloud, operator: Operator, source: Data, conditions: Conditions | None):
        comm, self.cloud = world(), cloud
        with together():
            if not isinstance(operator, Operator):
                raise InputError(f"The operator must be one such as Laplacian(), not {operator!r}.")
            self._problem = (
                repr(operator),
                terms_of(operator, cloud.dim),
                source,
                by_group({} if conditions is None else conditions),
            )
            self.picks = np.arange(len(cloud)) if cloud.is_part else np.array_split(cloud.used, comm.size)[comm.rank]
            self._arrays: dict[int, Array] = {}
            self._convert(lambda data: self._arrays.setdefault(id(data), subset(data, len(cloud), self.picks)))
        sides = 0 if cloud.sides is None else int(np.bincount(cloud.sides.nodes).max(initial=0))
        shape = cloud.dim, len(self._arrays), list(self._problem[3]), cloud.is_part or len(cloud)
        facts = shape, list(cloud.groups), sides, len(cloud.boundary) > 0 and cloud.sides is None, len(cloud.boundary)
        shapes, groups, slots, blind, sizes = zip(*comm.allgather(facts), strict=True)
        if any(other != shape for other in shapes):
            raise InputError(
                "The ranks were given different problems. All must pass the same cloud, or each its "
                "rbffd.distributed.Part; the same keys; and arrays for the same data, even where they are empty."
            )
        self.groups, self.boundary_size = list(dict.fromkeys(sum(groups, []))), sum(sizes)
        self.has_flux = any(isinstance(condition, Robin) for condition in self._problem[3].values())
        self._slots = 0 if any(blind) else max(slots)

    def _convert(self, function: Callable[[Any], Array]) -> tuple[Operator, Data, dict[str, Dirichlet | Robin]]:
        """The problem with each of its arrays replaced."""

        def one(data: Any) -> Any:
            if isinstance(data, Slope):
                return Slope(one(data.data), data.axis)
            return function(data) if hasattr(data, "__len__") and getattr(data, "ndim", 1) != 0 else data

        text, terms, source, conditions = self._problem
        terms = [term._replace(factors=tuple(map(one, term.factors))) for term in terms]
        conditions = {name: type(c)(*map(one, vars(c).values())) for name, c in conditions.items()}
        return Operator(text, lambda _: terms), one(source), conditions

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
            ("data", "f8", (len(self._arrays),)),
        ]
        found = [("node", "i8"), ("ghost", "i8"), ("value", "f8"), ("a", "f8"), ("b", "f8", dim), ("place", "f8", dim)]
        table = np.zeros(len(picks), [*known, *found, ("marks", "?", (1 + len(self.groups),))])
        table["id"], table["x"] = self._numbers(), cloud.points[picks]
        for column, nodes in enumerate([cloud.boundary, *(cloud.groups.get(name, ()) for name in self.groups)]):
            table["marks"][:, column] = np.isin(picks, nodes)
        for column, values in enumerate(self._arrays.values()):
            table["data"][:, column] = values
        if self._slots and cloud.sides is not None:
            nodes, normals = cloud.sides.take(np.isin(cloud.sides.nodes, picks))
            table["sides"][np.searchsorted(picks, nodes), np.arange(len(nodes)) - np.searchsorted(nodes, nodes)] = (
                normals
            )
        return table

    def unpack(self, table: Array) -> tuple[Cloud, Operator, Data, dict[str, Dirichlet | Robin]]:
        """The problem on the nodes of a table. That of a whole cloud has them all."""
        if not self.cloud.is_part:
            count, used, arrays = len(self.cloud), self.cloud.used, dict[int, Array]()
            problem = self._convert(lambda data: arrays.setdefault(id(data), subset(data, count, used)))
            return InUse(self.cloud).cloud, *problem
        boundary, *members = map(np.flatnonzero, table["marks"].T)
        nodes, slots = np.nonzero(table["sides"][boundary].any(axis=2))
        sides = Sides(boundary[nodes], table["sides"][boundary[nodes], slots]) if self._slots else None
        groups = dict(zip(self.groups, members, strict=True))
        cloud = Cloud(table["x"].copy(), boundary, groups, sides, lattice=self.cloud.lattice)
        if self.cloud.lattice is None:
            require_distinct(cloud.points)
        columns = dict(zip(self._arrays, table["data"].T, strict=True))
        return cloud, *self._convert(lambda data: columns[id(data)])


def boundary_of(table: Array, claims: Claims) -> Boundary:
    """The conditions as the nodes' own ranks have resolved them. ``value`` is a Dirichlet value, or a ghost's g."""
    values, flux = np.where(table["node"] < 0, table["value"], np.nan), np.flatnonzero(table["ghost"] >= 0)
    ghosts = GhostConditions(flux, table["a"][flux], table["b"][flux], table["value"][flux])
    return Boundary(claims._replace(values=values), ghosts)
