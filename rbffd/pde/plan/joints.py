"""How the bodies are joined along their seams: which nodes are one, which are tied to others, and how rows add up.

Each body is discretized as if its seams were insulated. A conservative row on a seam then lacks only the heat that
flows in through it, ∮ φ q. What flows out of one side flows into the other, so the rows of the copies of a node add up
to the row of that node. Where the two sides have different facets, the rows of one side tell q, and formulas along the
seam carry it to the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from ...domains.facets import components
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.sides import sum_by, unit
from ...spatial.search import Search
from ...validation import Array
from ..data.equation import BodyEquation
from ..geometry import Geometry
from ..geometry.seams import unmatched
from ..geometry.shifts import tolerance
from ..geometry.surface_mesh import SurfaceMesh


class _Pair(NamedTuple):
    """The two sides of a seam. The ``follower`` takes its values from the ``leader``, and gives it its heat."""

    leader: SurfaceMesh
    follower: SurfaceMesh


class Joints(NamedTuple):
    """The joints between the N nodes of the whole cloud, which have C copies in all bodies in turn.

    Attributes
    ----------
    on_seam, tied
        Masks of the nodes on a seam, and of those that have neither a row nor a Dirichlet value of their own.
    classes
        For each node, the first of those that it is one with, across periodic sides.
    ties
        (N, N): from the values at the other nodes to those at all; ``None`` if none is tied.
    matched
        (C, C): from the rows of the copies to rows whose heat through the seams cancels, as if all facets matched.
    sums
        (N, C): for a node on a seam that has a row, how the rows of the copies add up to that.
    leaders
        For each interface whose sides have different facets, the numbers of the leading body and of the following.
    """

    on_seam: Array
    tied: Array
    classes: Array
    ties: csr_array | None
    matched: csr_array
    sums: csr_array
    leaders: list[tuple[int, int]]


def _towards_facets(side: SurfaceMesh) -> Array:
    corners = side.points[side.facets]
    steps = unit(corners.mean(axis=1, keepdims=True) - corners).reshape(-1, corners.shape[2])
    return sum_by(side.facets.ravel(), steps, len(side.points))


def _twins(cloud: Cloud, pair: _Pair) -> tuple[Array, Array]:
    """Return the nodes of the follower that are in the place of a node of the leader, and those nodes."""
    leader, follower = pair
    near = Search(leader.points).query(follower.points, min(2**cloud.dim, len(leader.points)))[0]
    is_same = np.linalg.norm(leader.points[near] - follower.points[:, None], axis=2) <= tolerance(cloud)
    # At a crack or a contact several nodes are in one place. The twin is the one whose facets lie the same way.
    alike = np.einsum("ika,ia->ik", _towards_facets(leader)[near], _towards_facets(follower))
    nearest, same = near[np.arange(len(near)), np.where(is_same, alike, -np.inf).argmax(axis=1)], is_same.any(axis=1)
    return follower.nodes[same], leader.nodes[nearest[same]]


def _ties(pairs: Sequence[_Pair], classes: Array, fixed: Array, degree: int) -> tuple[Array, csr_array]:
    """Return a mask of the tied nodes, and their ties. A node of a follower that has no twin is interpolated.

    Later pairs may tie the nodes that it is interpolated from.
    """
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
        found = leader.transfer(stays[first[leader.nodes]], follower, vertices, degree, False).tocoo()
        step = coo_array((found.data, (nodes[found.row], first[leader.nodes[found.col]])), shape=ties.shape)
        ties = ties @ (diags_array(1.0 * ~mask(nodes, count)) + step).tocsr()
    return ~stays[first] | (first != np.arange(count)), ties


def _lacking_heat(pair: _Pair, classes: Array, plain: Array, copies: int, degree: int) -> coo_array:
    """Return the (C, C) matrix from the rows of the follower's ``plain`` nodes to the heat that the rows at unmatched
    facets lack."""
    facets = np.concatenate([classes[side.nodes[side.facets]] for side in pair])
    unlike, follower = mask(facets[unmatched(facets)], len(classes)), pair.follower
    usable = plain[follower.nodes] & (np.bincount(follower.copies)[follower.copies] == 1)
    entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for side, sign in (pair.leader, 1), (follower, -1):
        if (vertices := np.flatnonzero(unlike[classes[side.nodes]])).size:
            found = follower.transfer(usable, side, vertices, degree - 1, True).tocoo()
            entries.append((sign * found.data, side.copies[vertices[found.row]], follower.copies[found.col]))
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return coo_array((data, (rows, columns)), shape=(copies, copies))


def find_joints(geometry: Geometry, equations: Sequence[BodyEquation], is_dirichlet: Array) -> Joints | None:
    """Join the bodies of a geometry, if it has any seam.

    Of two periodic sides the finer leads, so that each of its hat functions takes its heat from coarser ones. At an
    interface the better conductor leads, which is stable at any contrast.
    """
    if len(geometry.bodies) == 1 and not geometry.periodic:
        return None
    cloud, count, degree = geometry.cloud, len(geometry.cloud), geometry.bodies[0].degree
    periodic, interfaces, leaders = list[_Pair](), list[_Pair](), list[tuple[int, int]]()
    for first, second, bodies in geometry.seams:
        if bodies is None:
            periodic.append(_Pair(first, second) if len(first.points) > len(second.points) else _Pair(second, first))
        else:
            first_leads = equations[bodies[0]].conductivity() >= equations[bodies[1]].conductivity()
            interfaces.append(_Pair(first, second) if first_leads else _Pair(second, first))
            leaders.append(bodies if first_leads else bodies[::-1])
    origins = np.concatenate([own.body.nodes for own in geometry.bodies])
    classes = components(count, *np.hstack([np.empty((2, 0), int), *(_twins(cloud, pair) for pair in periodic)]))
    fixed, seams = mask(classes[is_dirichlet], count)[classes], np.bincount(origins, minlength=count) - 1
    for side in (side for pair in periodic for side in pair):
        seams += mask(side.nodes, count)
    tied, ties = _ties(periodic, classes, fixed, degree) if periodic else (np.zeros(count, bool), None)
    copies = np.flatnonzero(((seams > 0) & ~fixed)[origins])
    sums = csr_array((np.ones(len(copies)), (origins[copies], copies)), shape=(count, len(origins)))
    sums = sums if ties is None else ties.T.tocsr() @ sums
    plain = (seams == 1) & ~fixed
    lacking = (_lacking_heat(pair, classes, plain, len(origins), degree) for pair in periodic + interfaces)
    matched = sum(lacking, eye_array(len(origins))).tocsr()
    return Joints(seams > 0, tied, classes, ties, matched, sums @ matched, leaders)
