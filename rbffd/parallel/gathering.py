"""From the ranks' parts of a cloud to the whole on each rank. Seams join nodes that no halo would hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..basis.data import map_arrays, subset
from ..basis.operators import coefficients_of, raw_terms, require_operator, with_coefficients
from ..nodes.cloud import Cloud
from ..nodes.regions import NO_REGIONS, NodeRegions, Regions
from ..nodes.sides import Sides
from ..pde.conditions import Floating, by_group, keys_with, periodic_pairs, with_arrays
from ..pde.problem import Problem
from ..ranks import offset, together, world
from ..spatial.duplicates import require_distinct
from ..validation import Array


def has_seams(problem: Problem) -> bool:
    terms = raw_terms(require_operator(problem.operator), problem.cloud.dim)
    data = problem.source, *(coefficient for term in terms for coefficient in coefficients_of(term))
    return bool(periodic_pairs(problem.conditions) or problem.wells or keys_with(Floating, problem.conditions)) or any(
        isinstance(own, Mapping) for own in data
    )


def _joined(array: Array) -> Array:
    return np.concatenate(world().allgather(array))


def _whole_cloud(part: Cloud, numbers: Array, order: Array) -> Cloud:
    """The nodes of this rank's part have the ``numbers``, and ``order`` sorts those of all ranks in turn."""
    none = np.empty(0, int)

    def whole_sides(sides: Sides | None) -> Sides:
        nodes, normals = (none, part.points[:0]) if sides is None else sides
        return Sides(_joined(numbers[nodes]), _joined(normals))

    names = dict.fromkeys(name for own in world().allgather(list(part.groups)) for name in own)
    groups = {name: np.sort(_joined(numbers[part.groups.get(name, none)])) for name in names}
    boundary, sides = np.sort(_joined(numbers[part.boundary])), whole_sides(part.sides).sorted()
    regions: Regions = NO_REGIONS
    if isinstance(own := part.regions, NodeRegions):
        outlines, of_sides = whole_sides(own.sides), _joined(own.of_sides)
        rising = np.argsort(outlines.nodes, kind="stable")
        of_nodes = _joined(own.of_nodes)[order]
        regions = NodeRegions(own.names, own.members, of_nodes, outlines.take(rising), of_sides[rising])
    require_distinct(points := _joined(part.points)[order])
    known = sides if np.array_equal(np.unique(sides.nodes), boundary) else None
    return Cloud(points, boundary, groups, known, lattice=part.lattice, regions=regions)


def gather(problem: Problem) -> tuple[Problem, Array]:
    """The problem on the whole cloud, and the numbers that this rank's nodes have in that."""
    part = problem.cloud
    own = np.arange(len(part))
    numbers = offset(len(part))[0] + own if part.numbers is None else part.numbers
    order = np.argsort(_joined(numbers))

    def whole(array: Any) -> Array:
        with together():
            checked = subset(array, len(part), own)
        return np.asarray(_joined(checked)[order])

    operator = with_coefficients(problem.operator, part.dim, lambda data, _: map_arrays(data, whole))
    conditions = None if problem.conditions is None else with_arrays(by_group(problem.conditions), whole)
    cloud, source = _whole_cloud(part, numbers, order), map_arrays(problem.source, whole)
    return problem._replace(cloud=cloud, operator=operator, source=source, conditions=conditions), numbers
