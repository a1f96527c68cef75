"""Where the boundary has a corner or an edge, or its condition changes; and the wedge that the domain is there."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...domains.facets import BLUNT, KINK, group_rows
from ...nodes.connectivity import Cover
from ...nodes.graphs import incidence, mask
from ...nodes.sides import unit
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..boundary import Claims
from ..conditions import Inflow, Robin, Seam, takes_normals
from .jumps import locate_jumps

_CLOSED = 0.05
"""Faces whose directions are within this angle are those of a crack, or of a cusp."""

_NARROW = 0.3
"""From the nodes round it, a slit looks like a crack if its end is shorter than this share of their links."""

_JUMP = 0.2
"""Dirichlet values jump if the nodes on the two faces differ by this share of their range, and the zone says so too."""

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
    """In 2D, the two inner corners at the end of a narrow slit become one tip. Also returns each ridge's point."""
    points, facets = mesh.points, mesh.facets
    origins = points[ridges.nodes].mean(axis=1)
    lengths, links = facets.areas[ridges.facets], points[ridges.beyond] - origins[:, None]
    inward = np.einsum("ra,ra->r", links[:, 1], facets.normals[ridges.facets[:, 0]]) > 0
    rows, short = np.nonzero((lengths < _NARROW * lengths[:, ::-1]) & (inward & ridges.between_sides())[:, None])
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


def _function_jumps(ridges: _Ridges, mesh: Triangulation, claims: Claims, keys: Array) -> Array:
    """In 2D, where the data of one key jump round each ridge, as ``locate_jumps`` tells it.

    A flux that jumps between nodes is left out: the rows' quadrature would miss its function's jump.
    """
    found, points = np.full(len(keys), np.nan), mesh.points
    for key, condition in enumerate(claims.conditions.values() if points.shape[1] == 2 else ()):
        if callable(condition.g) and (own := (keys == key).all(axis=1) & ~ridges.between_sides()).any():
            nodes, normals = points[ridges.nodes[own, 0]], mesh.facets.normals[ridges.facets[own]]
            if takes_normals(condition.g) and mesh.sides is not None:
                normals = mesh.sides.normals[ridges.sides[own, :, 0]]
            places = locate_jumps(condition.g, nodes, points[ridges.beyond[own]] - nodes[:, None], normals)
            found[own] = np.where(isinstance(condition, Robin) & (places != 0), np.nan, places)
    return found


def _shapes(ridges: _Ridges, mesh: Triangulation) -> tuple[Array, Array, Array]:
    """The wedges' frames, angles and spacings."""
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
    """See ``Wedges.shares``."""
    shares, known = np.full(len(may_jump), np.nan), values[~np.isnan(values)]
    first, second = values[ridges.beyond].T
    jumps = may_jump & (np.abs(second - first) > _JUMP * (np.ptp(known) if known.size else 0.0))
    shares[jumps] = np.round(2 * (values[ridges.nodes].mean(axis=1) - first)[jumps] / (second - first)[jumps]) / 2
    return shares


def fixed_facets(mesh: Triangulation, claims: Claims, keys: Array) -> Array:
    """A mask of the facets with a Dirichlet condition, from the ``keys`` of all."""
    has_flux = np.array([*(name in claims.robins for name in claims.conditions), False])
    return np.asarray(~np.isnan(claims.values[mesh.facets.nodes]).any(axis=1) & ~has_flux[keys])


def find_wedges(cover: Cover, claims: Claims, facet_keys: Array, zone: Array, singular: Array) -> Wedges:
    """Those in the ``zone``: between different sides or keys, and where data jump; but none with a face on a seam."""
    mesh = cover.triangulation
    ridges, origins = _across_narrow_ends(_Ridges.of(mesh), mesh)
    which = np.flatnonzero(zone[ridges.nodes].any(axis=1))
    ridges, origins, keys = ridges.take(which), origins[which], facet_keys[ridges.facets[which]]
    jumps = _function_jumps(ridges, mesh, claims, keys)
    changes = (keys[:, 0] != keys[:, 1]) | ~np.isnan(jumps)
    which = np.flatnonzero(changes | ridges.between_sides())
    nodes = ridges.nodes[which]
    which = which[cover.covers(nodes.ravel()).reshape(nodes.shape).all(axis=1)]
    ridges, (origins, keys, jumps, changes) = ridges.take(which), (a[which] for a in (origins, keys, jumps, changes))

    frames, angles, spacings = _shapes(ridges, mesh)
    towards = mesh.points[ridges.beyond[np.arange(len(jumps)), 1 * (jumps > 0)]] - origins
    origins = origins + np.abs(np.nan_to_num(jumps))[:, None] * towards
    fixed = fixed_facets(mesh, claims, facet_keys)[ridges.facets]
    may_jump = np.asarray(fixed.all(axis=1) & singular[ridges.nodes].all(axis=1))
    shares = _dirichlet_shares(ridges, claims.values, may_jump)
    wanted = (angles != np.pi) | (changes & ~(fixed.all(axis=1) & np.isnan(shares)))
    cells = mesh.facets.cells[ridges.facets[:, 0]]
    conormal, on_seam = (
        np.array([*(isinstance(own, kind) for own in claims.conditions.values()), False])[keys]
        for kind in (Inflow, Seam)
    )
    wedges = Wedges(ridges.nodes, origins, cells, frames, angles, spacings, fixed, conormal, shares)
    return wedges.take(wanted & (angles > _CLOSED) & ~on_seam.any(axis=1))


def join_edges(wedges: Wedges, points: Array) -> Array:
    """A label for each wedge. In 3D, those along one edge share it."""
    if points.shape[1] == 2 or not len(wedges.nodes):
        return np.arange(len(wedges.nodes))
    from scipy.sparse.csgraph import connected_components

    ends, tangents = incidence(wedges.nodes, len(points)), unit(np.diff(points[wedges.nodes], axis=1)[:, 0])
    first, second = (ends @ ends.T).nonzero()
    onward = np.abs(np.einsum("la,la->l", tangents[first], tangents[second])) > _SAME_EDGE
    graph = csr_array((np.ones(onward.sum()), (first[onward], second[onward])), shape=(len(tangents),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
