"""Which nodes are one, which follow from others, and how the rows on seams add up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from ...basis.quadrature import simplex_rule
from ...domains.facets import components, group_rows
from ...errors import InputError
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.interfaces import NodeInterface
from ...spatial.search import Search
from ...validation import Array
from ..boundary import INTERFACE
from ..rows.conservative.surface import Surface
from ..sheets import Sheet, formulas
from ..subproblem import NoCells, Subproblem
from .shifts import find_shift, tolerance

_SAME_AREA = 2e-3
"""The facets of two bodies cover the same interface if their true areas differ by less than this share."""


class Pair(NamedTuple):
    """Two sheets in one place. The ``follower`` takes its values from the ``leader``, and gives it its heat."""

    leader: Sheet
    follower: Sheet


@dataclass(frozen=True)
class Joints:
    """For the N nodes of the whole, and the C copies that they have in all bodies in turn.

    Attributes
    ----------
    on_seam, tied
        Masks of the nodes on a seam, and of those that have neither a row nor a Dirichlet value.
    classes
        For each node, the first of those that it is one with.
    ties
        (N, N): from the values at the other nodes to those at all; ``None`` if none is tied.
    matched
        (C, C): from the rows of the copies to rows whose heat through the seams cancels, as if all facets matched.
    sums
        (N, C): for a node on a seam that has a row, how the rows of the copies add up to that.
    """

    on_seam: Array
    tied: Array
    classes: Array
    ties: csr_array | None
    matched: csr_array
    sums: csr_array


def share_values(values: Array, classes: Array) -> Array:
    """Dirichlet values, with NaN for none: a node takes that of one that it is one with."""
    of_classes, fixed = np.full(len(values), np.nan), ~np.isnan(values)
    of_classes[classes[fixed]] = values[fixed]
    return np.where(fixed, values, of_classes[classes])


def _unmatched(facets: Array) -> Array:
    """A mask of the (F, d) facets that no other has the nodes of."""
    order, starts = group_rows(np.sort(facets, axis=1))
    return mask(order[starts[np.diff(starts, append=len(order)) == 1]], len(facets))


class _Finder:
    def __init__(self, cloud: Cloud, parts: Sequence[Subproblem], degree: int) -> None:
        self.cloud, self.parts, self.degree = cloud, parts, degree
        self.firsts = np.cumsum([0, *(len(part.cloud) for part in parts)])
        self.origins = np.concatenate([part.body.nodes for part in parts])

    def _sheet(self, number: int, facets: Array) -> Sheet:
        part, rule = self.parts[number], simplex_rule(self.cloud.dim - 1, self.degree + 1)
        surface = Surface(part.mesh, part.mesh.facets.take(facets), self.degree)
        lifted = surface.lift(np.arange(len(facets)), rule.points)
        sheet = Sheet.of(surface.facets, surface.sides, surface.points, lifted, rule)
        return replace(sheet, nodes=part.body.nodes[sheet.nodes], copies=self.firsts[number] + sheet.copies)

    def _side(self, name: str) -> Sheet:
        facets = [part.facets_of(name) for part in self.parts]
        if not any(map(len, facets)):
            raise InputError(f"The periodic group {name!r} has no face of the boundary without a Dirichlet value.")
        return Sheet.joined([self._sheet(number, own) for number, own in enumerate(facets) if own.size])

    def periodic(self, names: tuple[str, str]) -> Pair:
        """The finer side leads, so that its hat functions each take the heat from a formula on coarser ones."""
        first, second = map(self._side, names)
        shift = find_shift(self.cloud, first, second, names)
        if self.parts[0].operator.radius is not None and abs(shift[0]) > tolerance(self.cloud):
            raise InputError(
                f"The periodic sides {names[0]!r} and {names[1]!r} differ in radius. Shift along the axis."
            )
        first = first.shifted(shift)
        return Pair(first, second) if len(first.points) > len(second.points) else Pair(second, first)

    def uneven_interfaces(self) -> Iterator[Pair]:
        """Without cells, each body has its own facets. The better conductor leads: that is stable at any contrast."""
        if not isinstance(self.parts[0].body.interface, NodeInterface):
            return
        facets = [part.facets_of(INTERFACE) for part in self.parts]
        nodes = [part.whole_nodes(own) for part, own in zip(self.parts, facets, strict=True)]
        stops = np.cumsum([len(own) for own in nodes])
        pending = np.split(_unmatched(np.concatenate(nodes)), stops[:-1])
        near = [number for number, own in enumerate(pending) if own.any()]
        near.sort(key=lambda number: -self.parts[number].conductivity)
        for first, second in combinations(near, 2):
            shared = {
                own: np.isin(nodes[own], nodes[other]).all(axis=1) for own, other in ((first, second), (second, first))
            }
            if all((which & pending[own]).any() for own, which in shared.items()):
                pair = Pair(*(self._sheet(own, facets[own][which]) for own, which in shared.items()))
                if np.isclose(pair.leader.weights.sum(), pair.follower.weights.sum(), rtol=_SAME_AREA, atol=0):
                    pending[first], pending[second] = (pending[own] & ~which for own, which in shared.items())
                    yield pair
        for own, left in zip(nodes, pending, strict=True):
            if left.any():
                raise NoCells(self.cloud.points[own[left][0]].mean(axis=0))

    def twins(self, pair: Pair) -> tuple[Array, Array]:
        """The nodes of the follower that are in the place of one of the leader, and those."""
        distances, nearest = Search(pair.leader.points).closest(pair.follower.points)
        same = distances <= tolerance(self.cloud)
        return pair.follower.nodes[same], pair.leader.nodes[nearest[same]]

    def ties(self, pairs: Sequence[Pair], classes: Array, fixed: Array) -> tuple[Array, csr_array]:
        """A node of a follower that has no twin is interpolated. Later pairs may tie the nodes that it leans on."""
        count, stays = len(classes), np.ones(len(classes), bool)
        first = np.where(fixed, np.arange(count), classes)
        ties = csr_array((np.ones(count), (np.arange(count), first)), shape=(count, count))
        for leader, follower in pairs:
            own = first[follower.nodes]
            loose = ~fixed[own] & stays[own] & ~mask(first[leader.nodes], count)[own]
            nodes, vertices = np.unique(own[loose], return_index=True)
            if not nodes.size:
                continue
            stays[nodes], vertices = False, np.flatnonzero(loose)[vertices]
            found = formulas(leader, stays[first[leader.nodes]], follower, vertices, self.degree, False).tocoo()
            step = coo_array((found.data, (nodes[found.row], first[leader.nodes[found.col]])), shape=ties.shape)
            ties = ties @ (diags_array(1.0 * ~mask(nodes, count)) + step).tocsr()
        return ~stays[first] | (first != np.arange(count)), ties

    def heat(self, pair: Pair, classes: Array, plain: Array) -> coo_array:
        """(C, C): from the rows of the follower's ``plain`` nodes, the heat that the rows at unlike facets lack."""
        facets = np.concatenate([classes[sheet.nodes[sheet.facets]] for sheet in pair])
        unlike, follower = mask(facets[_unmatched(facets)], len(classes)), pair.follower
        usable = plain[follower.nodes] & (np.bincount(follower.copies)[follower.copies] == 1)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for sheet, sign in (pair.leader, 1), (follower, -1):
            if (vertices := np.flatnonzero(unlike[classes[sheet.nodes]])).size:
                found = formulas(follower, usable, sheet, vertices, self.degree - 1, True).tocoo()
                entries.append((sign * found.data, sheet.copies[vertices[found.row]], follower.copies[found.col]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return coo_array((data, (rows, columns)), shape=(len(self.origins),) * 2)


def find_joints(
    cloud: Cloud, parts: Sequence[Subproblem], periodic: Sequence[tuple[str, str]], values: Array, degree: int
) -> Joints:
    """For the bodies of a cloud, the names of its pairs of ``periodic`` groups, and its Dirichlet ``values``."""
    finder, count = _Finder(cloud, parts, degree), len(cloud)
    pairs, origins, none = [finder.periodic(names) for names in periodic], finder.origins, np.empty((2, 0), int)
    classes = components(count, *np.hstack([none, *(finder.twins(pair) for pair in pairs)]))
    fixed, seams = ~np.isnan(share_values(values, classes)), np.bincount(origins, minlength=count) - 1
    for sheet in (sheet for pair in pairs for sheet in pair):
        seams += mask(sheet.nodes, count)
    tied, ties = finder.ties(pairs, classes, fixed) if pairs else (np.zeros(count, bool), None)

    copies = np.flatnonzero(((seams > 0) & ~fixed)[origins])
    sums = csr_array((np.ones(len(copies)), (origins[copies], copies)), shape=(count, len(origins)))
    sums = sums if ties is None else ties.T.tocsr() @ sums
    lacking = [finder.heat(pair, classes, (seams == 1) & ~fixed) for pair in (*pairs, *finder.uneven_interfaces())]
    matched = sum(lacking, eye_array(len(origins))).tocsr()
    return Joints(seams > 0, tied, classes, ties, matched, sums @ matched)
