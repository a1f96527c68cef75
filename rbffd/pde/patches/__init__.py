"""Patches of finite elements, which stand in for the kernel interpolants wherever those are not clearly safe.

Some nodes are *marked*, and the simplices round them are the *element cells*. In those, u is a polynomial with hidden
unknowns at its Lagrange points. Round a singular node they are first halved several times. Finite elements are stable
on any grading, and need not know what the singularity is.

On the border of a patch, the Lagrange points have no unknowns. They take their values from kernel formulas, and their
test functions go to the nodes in the shares of the hat functions. So all test functions are continuous and add up to 1,
and heat is conserved across the border.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...nodes.graphs import mask
from ...validation import Array
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from .constraints import held_points, in_floating_groups, on_loose_seams
from .curving import curved_cells
from .mesh import Patch
from .points import LagrangePoints, nearest_nodes
from .refining import refine

_MANY_CELLS = 50_000
"""Beyond so many element cells, elements are quadratic in any dimension. Cubic ones have nine unknowns for a node."""


_MOST_CELLS = {1: np.inf, 2: 1_500_000, 3: 700_000}
"""By dimension, so many element cells take 6 to 7 GB. A plan that would need more does without patches."""


class Patches(NamedTuple):
    """The patches of all bodies.

    Attributes
    ----------
    marked, graded
        Masks of the nodes that element cells surround, and of those towards which they are halved.
    bodies, hidden
        For each body: its patch or ``None``, and the number that each of its hidden points has among all.
    weights, owners, is_dirichlet
        For each hidden point of all bodies: the hat functions there, the nearest node, and whether it has a Dirichlet
        value.
    in_groups
        For each floating group, the numbers of its hidden points.
    """

    marked: Array
    graded: Array
    bodies: Sequence[Patch | None]
    hidden: Sequence[Array]
    weights: csr_array = csr_array((0, 0))
    owners: Array = np.empty(0, int)
    is_dirichlet: Array = np.empty(0, bool)
    in_groups: Mapping[str, Array] = MappingProxyType({})

    @property
    def added(self) -> int:
        """The number of unknowns that the patches add to those at the nodes."""
        return int(np.count_nonzero(~self.is_dirichlet))


def element_degree(geometry: BodyGeometry, cells: int = 0) -> int:
    """Return the degree of the elements that go with a body's formulas. A second opinion has one more.

    In 3D they are quadratic. In fewer dimensions unknowns are cheap, and the default degree 4 gets cubic elements,
    which are about as accurate as the formulas round them.
    """
    if geometry.cloud.dim == 3 or cells > _MANY_CELLS:
        return 2 + geometry.method.second_opinion
    return geometry.degree // 2 + 1


def _cells_round(geometry: BodyGeometry, marked: Array) -> tuple[Array, Array]:
    """Return the simplices round the nodes of a body that are in a mask, and their vertices."""
    if geometry.mesh is None:
        return np.empty(0, int), np.empty((0, geometry.cloud.dim + 1), int)
    cells = geometry.mesh.cells_round(np.flatnonzero(marked))
    return cells, geometry.mesh.simplices[cells]


def has_room(geometry: Geometry, marked: Array) -> bool:
    """Tell whether patches round the nodes in a mask would fit into memory. A second opinion's take four times as
    much."""
    cells = sum(len(_cells_round(own, marked[own.body.nodes])[0]) for own in geometry.bodies)
    return (
        not cells or cells * (4 if geometry.bodies[0].method.second_opinion else 1) <= _MOST_CELLS[geometry.cloud.dim]
    )


def make_patches(geometry: Geometry, marked: Array, graded: Array) -> Patches:
    """Put patches round those nodes in the mask ``marked`` that simplices surround in all their bodies."""
    bodies, marked = geometry.bodies, marked.copy()
    for own in bodies:
        marked[own.body.nodes] = own.is_meshed(marked[own.body.nodes])
    if not marked.any():
        return Patches(marked, marked, [None] * len(bodies), [np.empty(0, int)] * len(bodies))
    cells, roots = zip(*(_cells_round(own, marked[own.body.nodes]) for own in bodies), strict=True)
    all_roots = np.concatenate([own.body.nodes[nodes] for own, nodes in zip(bodies, roots, strict=True)])
    refined = refine(geometry.cloud.points, all_roots, graded & marked)
    degree = element_degree(bodies[0], len(all_roots))
    points = LagrangePoints.of(refined.elements, refined.weights, degree)
    steps = curved_cells(geometry, all_roots, degree + 1)
    held = held_points(geometry, points, all_roots)
    is_dirichlet = mask(np.concatenate([own.points for own in held]), len(points.nodes))
    is_free = (points.weights @ marked > 0) & ~on_loose_seams(geometry, points)
    is_hidden, firsts = (is_free | is_dirichlet) & (points.nodes < 0), np.cumsum([0, *map(len, cells)])

    def in_body(number: int) -> tuple[Patch | None, Array]:
        body, (first, last) = bodies[number].body, firsts[number : number + 2]
        which = np.flatnonzero((refined.parents >= first) & (refined.parents < last))
        used, of_elements = np.unique(points.of_elements[which], return_inverse=True)
        numbers = np.where(is_hidden[used], len(body.nodes) + is_hidden[used].cumsum() - 1, -1)
        is_node = points.nodes[used] >= 0
        numbers[is_node] = body.local(points.nodes[used[is_node]])
        in_cells = cells[number], roots[number], body.cloud.points[roots[number]], steps[first:last]
        elements = (
            refined.parents[which] - first,
            refined.corners[which],
            of_elements.reshape(-1, points.of_elements.shape[1]),
        )
        at_points = points.weights[used][:, body.nodes], numbers, held[number].among(used)
        patch = Patch(degree, marked[body.nodes], *in_cells, *elements, *at_points) if last > first else None
        return patch, np.searchsorted(hidden, used[is_hidden[used]])

    weights = points.weights[hidden := np.flatnonzero(is_hidden)]
    patches, of_bodies = zip(*map(in_body, range(len(bodies))), strict=True)
    in_groups = {
        name: np.flatnonzero(np.isin(hidden, own))
        for name, own in in_floating_groups(geometry, points, all_roots).items()
    }
    at_points = weights, nearest_nodes(weights), is_dirichlet[hidden], in_groups
    return Patches(marked, graded & marked, patches, of_bodies, *at_points)
