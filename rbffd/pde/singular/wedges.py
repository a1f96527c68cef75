"""Where the boundary has a corner or an edge, or its condition changes; and the wedge that the domain is there."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.data import takes_normals
from ...domains.facets import BLUNT, KINK, group_rows
from ...nodes.graphs import incidence, mask
from ...nodes.jumps import locate_jumps
from ...nodes.sides import unit
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..conditions import FluxCondition, driving_data, is_conormal, probe_on_boundary
from ..geometry.boundary import Boundary, fixed_facets

_CLOSED = 0.05
"""Faces whose directions are within this angle are those of a crack, or of a cusp."""

NARROW = 0.01
"""From the nodes round it, a slit looks like a crack if its end is shorter than this share of their links."""

_JUMP = 0.2
"""Dirichlet values jump if singular nodes on the two faces differ by this share of the values' range."""

_SAME_EDGE = 0.7
"""Two pieces of edge that share a node are one edge if the cosine between them is above this."""


class Wedges(NamedTuple):
    """S wedges: at a node in 2D, and along the link between two nodes in 3D.

    Attributes
    ----------
    nodes
        (S, d - 1).
    origins, cells
        (S, d): the singular point, which a Dirichlet function may have beside its node; and (S,) a simplex there.
    frames
        (S, 2, d): across the wedge, along its first face and then into the domain.
    angles, spacings
        (S,): from the first face to the second, through the domain; and the length of the faces' links.
    fixed, conormal
        (S, 2): whether each face has a Dirichlet condition; and whether one on n · k grad u, rather than on ∂u/∂n.
    shares
        (S,): where Dirichlet values jump, how far that at the node is from the first face's to the second's; else NaN.
    keys, beyond
        (S, 2): the number of the condition on each face, and the next node on it.
    """

    nodes: Array
    origins: Array
    cells: Array
    frames: Array
    angles: Array
    spacings: Array
    fixed: Array
    conormal: Array
    shares: Array
    keys: Array
    beyond: Array

    def take(self, which: Array) -> "Wedges":
        return Wedges(*(part[which] for part in self))


def _across(vectors: Array, normals: Array) -> Array:
    return np.asarray(vectors - np.einsum("...a,...a->...", vectors, normals)[..., None] * normals)


class _Ridges(NamedTuple):
    """R places where two facets meet: those (R, 2) ``facets``, their (R, d - 1) shared ``nodes`` with their
    (R, 2, d - 1) ``sides``, and the (R, 2) nodes ``beyond``."""

    facets: Array
    nodes: Array
    sides: Array
    beyond: Array

    @classmethod
    def of(cls, mesh: Triangulation) -> "_Ridges":
        nodes, dim = mesh.facets.nodes, mesh.points.shape[1]
        shared = np.array(list(combinations(range(dim), dim - 1)))
        order, starts = group_rows(np.sort(nodes[:, shared], axis=2).reshape(-1, dim - 1))
        facets, which = np.divmod(order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]], dim)
        sides = mesh.facets.sides[facets[..., None], shared[which]]
        return cls(facets, nodes[facets[:, :1], shared[which[:, 0]]], sides, nodes[facets, dim - 1 - which])

    def take(self, which: Array) -> "_Ridges":
        return _Ridges(*(part[which] for part in self))

    def between_sides(self) -> Array:
        return np.asarray(~(self.sides[:, 0, :, None] == self.sides[:, 1, None]).any(axis=(1, 2)))


def _across_narrow_ends(ridges: _Ridges, mesh: Triangulation) -> tuple[_Ridges, Array]:
    """Merge the two re-entrant corners that end a narrow slit in 2D into one tip. Also returns the ridges' points."""
    points, facets = mesh.points, mesh.facets
    origins = points[ridges.nodes].mean(axis=1)
    lengths, links = facets.areas[ridges.facets], points[ridges.beyond] - origins[:, None]
    inward = np.einsum("ra,ra->r", links[:, 1], facets.normals[ridges.facets[:, 0]]) > 0
    rows, short = np.nonzero((lengths < NARROW * lengths[:, ::-1]) & (inward & ridges.between_sides())[:, None])
    order = np.argsort(ridges.facets[rows, short], kind="stable")
    twice = np.flatnonzero(np.diff(ridges.facets[rows, short][order]) == 0)
    if points.shape[1] > 2 or not twice.size:
        return ridges, origins
    ends = np.column_stack([order[twice], order[twice + 1]])
    pairs, long = rows[ends], 1 - short[ends]
    merged, kept = _Ridges(*(part.copy() for part in ridges)), ~mask(pairs[:, 1], len(origins))
    for part in merged.facets, merged.sides, merged.beyond:
        part[pairs[:, 0]] = part[pairs, long]
    origins[pairs[:, 0]] = origins[pairs].mean(axis=1)
    return merged.take(kept), origins[kept]


def _along_links(g: Any, nodes: Array, ends: Array, normals: Array, which: Array, places: Array) -> Array:
    """Evaluate g on the first or the second link from some nodes, at places from -1/2 to 1/2."""
    links = which, (places > 0).astype(int)
    return probe_on_boundary(g, nodes[which] + np.abs(places)[:, None] * (ends[links] - nodes[which]), normals[links])


def _function_jumps(ridges: _Ridges, mesh: Triangulation, boundary: Boundary, keys: Array) -> Array:
    """Return where the data of one key jump round each ridge in 2D, or NaN.

    A place is from -1/2 to 1/2: that share of the first link if it is negative, and of the second if not.

    A flux that jumps between nodes is left out: the rows' quadrature would miss its function's jump.
    """
    found, points = np.full(len(keys), np.nan), mesh.points
    for key, condition in enumerate(boundary.conditions.values() if points.shape[1] == 2 else ()):
        own = (keys == key).all(axis=1) & ~ridges.between_sides()
        for g in filter(callable, driving_data(condition) if own.any() else []):
            nodes, normals = points[ridges.nodes[own, 0]], mesh.facets.normals[ridges.facets[own]]
            if takes_normals(g) and mesh.sides is not None:
                normals = mesh.sides.normals[ridges.sides[own, :, 0]]
            places = locate_jumps(partial(_along_links, g, nodes, points[ridges.beyond[own]], normals), len(nodes))
            is_left_out = np.isnan(places) | (isinstance(condition, FluxCondition) & (places != 0))
            found[own] = np.where(is_left_out, found[own], places)
    return found


def _shapes(ridges: _Ridges, mesh: Triangulation) -> tuple[Array, Array, Array]:
    """Return the frames, the angles and the spacings of the wedges at some ridges."""
    assert mesh.sides is not None
    points, origins = mesh.points, mesh.points[ridges.nodes].mean(axis=1)
    tangents = unit(points[ridges.nodes[:, -1]] - points[ridges.nodes[:, 0]])[:, None]
    normals = unit(_across(mesh.sides.normals[ridges.sides].mean(axis=2), tangents))
    links = points[ridges.beyond] - origins[:, None]
    faces = unit(_across(_across(links, tangents), normals))
    frames = np.stack([faces[:, 0], -normals[:, 0]], axis=1)
    along, inward = np.einsum("ska,sa->ks", frames, faces[:, 1])
    angles = np.arctan2(inward, along) % (2 * np.pi)
    second_cell = points[mesh.simplices[mesh.facets.cells[ridges.facets[:, 1]]]].mean(axis=1) - origins
    is_crack = (angles < _CLOSED) & (np.einsum("sa,sa->s", second_cell, frames[:, 1]) < 0)
    own_sides = mesh.sides.normals[mesh.facets.sides[ridges.facets]]
    straight = np.ptp(own_sides, axis=2).max(axis=(1, 2)) < KINK / 100
    sharp = ridges.between_sides() & (np.abs(angles - np.pi) > np.where(straight, KINK, BLUNT))
    return frames, np.where(sharp, angles + 2 * np.pi * is_crack, np.pi), np.linalg.norm(links, axis=2).mean(axis=1)


def _dirichlet_shares(ridges: _Ridges, values: Array, may_jump: Array) -> Array:
    """Return where a ridge's own value lies in a jump of the Dirichlet values: see ``Wedges.shares``."""
    shares, known = np.full(len(may_jump), np.nan), values[~np.isnan(values)]
    first, second = values[ridges.beyond].T
    jumps = may_jump & (np.abs(second - first) > _JUMP * (np.ptp(known) if known.size else 0.0))
    shares[jumps] = np.round(2 * (values[ridges.nodes].mean(axis=1) - first)[jumps] / (second - first)[jumps]) / 2
    return shares


def find_wedges(mesh: Triangulation, boundary: Boundary, facet_keys: Array, margin: Array, singular: Array) -> Wedges:
    """Find the wedges in the ``margin``: between different sides or keys, and where data jump."""
    ridges, origins = _across_narrow_ends(_Ridges.of(mesh), mesh)
    which = np.flatnonzero(margin[ridges.nodes].any(axis=1))
    ridges, origins, keys = ridges.take(which), origins[which], facet_keys[ridges.facets[which]]
    jumps = _function_jumps(ridges, mesh, boundary, keys)
    changes = (keys[:, 0] != keys[:, 1]) | ~np.isnan(jumps)
    which = np.flatnonzero(changes | ridges.between_sides())
    nodes = ridges.nodes[which]
    which = which[mesh.is_complete_at(nodes.ravel()).reshape(nodes.shape).all(axis=1)]
    ridges, (origins, keys, jumps, changes) = ridges.take(which), (a[which] for a in (origins, keys, jumps, changes))

    frames, angles, spacings = _shapes(ridges, mesh)
    towards = mesh.points[ridges.beyond[np.arange(len(jumps)), 1 * (jumps > 0)]] - origins
    origins = origins + np.abs(np.nan_to_num(jumps))[:, None] * towards
    fixed = fixed_facets(mesh, boundary, facet_keys)[ridges.facets]
    may_jump = np.asarray(fixed.all(axis=1) & singular[ridges.nodes].all(axis=1))
    shares = _dirichlet_shares(ridges, boundary.values, may_jump)
    wanted = (angles != np.pi) | (changes & ~(fixed.all(axis=1) & np.isnan(shares)))
    cells = mesh.facets.cells[ridges.facets[:, 0]]
    conormal = boundary.holds(is_conormal, keys)
    wedges = Wedges(
        ridges.nodes, origins, cells, frames, angles, spacings, fixed, conormal, shares, keys, ridges.beyond
    )
    return wedges.take(wanted & (angles > _CLOSED))


def join_edges(wedges: Wedges, points: Array) -> Array:
    """Label the wedges, so that in 3D those along one edge share a label."""
    if points.shape[1] == 2 or not len(wedges.nodes):
        return np.arange(len(wedges.nodes))
    from scipy.sparse.csgraph import connected_components

    ends, tangents = incidence(wedges.nodes, len(points)), unit(np.diff(points[wedges.nodes], axis=1)[:, 0])
    first, second = (ends @ ends.T).nonzero()
    onward = np.abs(np.einsum("la,la->l", tangents[first], tangents[second])) > _SAME_EDGE
    graph = csr_array((np.ones(onward.sum()), (first[onward], second[onward])), shape=(len(tangents),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
