"""Where the branch cut of a place's singular functions runs into the domain, and how they are continued beyond it.

The cut leaves a corner through the middle of the void. If it meets the domain again, as in the next fin of a comb, the
functions are continued along the mesh. Behind a hole the two ways round it disagree, so a cut remains; but it is at the
far end of the hole.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...nodes.graphs import links_from, mask
from ...validation import Array
from .functions import Functions

_ACROSS = 1.01 * np.pi
"""A link crosses the cut if the argument of ζ differs by more than this between its ends."""


class Branches(NamedTuple):
    """The argument of ζ, continued along the mesh, for pairs of a place and a node that lie at or beyond its cut.

    Attributes
    ----------
    keys, angles
        (M,): place * ``stride`` + node, in rising order, and the argument there.
    stride
        The number of nodes.
    """

    keys: Array = np.empty(0, np.int64)
    angles: Array = np.empty(0)
    stride: int = 0

    def continued(self, places: Array, nodes: Array, logarithms: Array) -> Array:
        """Take log ζ of points beside the ``nodes`` to the branch that those are on."""
        if not self.keys.size:
            return logarithms
        slots, known = _find(self.keys, places.astype(np.int64) * self.stride + nodes)
        turns = np.round((self.angles[slots] - logarithms.imag) / (2 * np.pi))
        return np.asarray(logarithms + 2j * np.pi * np.where(known, turns, 0))


def _find(keys: Array, wanted: Array) -> tuple[Array, Array]:
    slots = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return slots, keys[slots] == wanted


def distances(
    functions: Functions, branches: Branches, reached: csr_array, graph: csr_array, points: Array, inner: Array
) -> tuple[Array, Array]:
    """Return each place's distance to the farthest node ``reached``, and to the nearest link across its cut, or inf."""

    def logarithms(places: Array, nodes: Array) -> Array:
        return branches.continued(places, nodes, functions.logarithms(places, points[nodes], inner[nodes]))

    places, nodes = reached.nonzero()
    own, radii = logarithms(places, nodes), np.linalg.norm(points[nodes] - functions.origins[places], axis=1)
    extents, clear = np.zeros(reached.shape[0]), np.full(reached.shape[0], np.inf)
    np.maximum.at(extents, places, radii)
    behind = np.flatnonzero((np.abs(own.imag) > np.pi / 2) & np.isfinite(own.real))
    starts, ends = links_from(graph, nodes[behind])
    starts = behind[starts]
    other = logarithms(places[starts], ends)
    crossing = starts[crosses := (np.abs(own.imag[starts] - other.imag) > _ACROSS) & np.isfinite(other.real)]
    beyond = np.linalg.norm(points[ends[crosses]] - functions.origins[places[crossing]], axis=1)
    np.minimum.at(clear, places[crossing], np.minimum(radii[crossing], beyond))
    return extents, clear


def find_branches(
    functions: Functions, cut: Array, reached: csr_array, graph: csr_array, points: Array, inner: Array
) -> Branches:
    """Continue the functions of the places ``cut`` over the nodes that they have ``reached``, a row for each.

    A front spreads from each place, and a node gets the whole turns that join it to the one before it.
    """
    own, nodes = reached.sorted_indices().nonzero()
    places, count = cut[own], len(points)
    keys = places.astype(np.int64) * count + nodes
    logarithms = functions.logarithms(places, points[nodes], inner[nodes])
    angles, at_place = logarithms.imag, np.isinf(logarithms.real)
    starts, ends = links_from(graph, nodes)
    ends, inside = _find(keys, places[starts].astype(np.int64) * count + ends)
    starts, ends = starts[inside], ends[inside]
    crosses = (np.abs(angles[starts] - angles[ends]) > _ACROSS) & ~at_place[starts] & ~at_place[ends]
    steps = np.sign(angles[starts] - angles[ends]) * crosses
    first_links = np.searchsorted(starts, np.arange(len(keys) + 1))
    leaving = csr_array((np.ones(len(starts), bool), np.arange(len(starts)), first_links))

    turns, joined, front = np.zeros(len(keys)), at_place.copy(), np.flatnonzero(at_place)
    while front.size:
        links = links_from(leaving, front)[1]
        links = links[~joined[ends[links]]]
        front, first = np.unique(ends[links], return_index=True)
        turns[front], joined[front] = turns[starts[links[first]]] + steps[links[first]], True
    listed = mask(starts[(turns[starts] != 0) | (turns[ends] != 0)], len(keys)) & ~at_place
    return Branches(keys[listed], (angles + 2 * np.pi * turns)[listed], count)
