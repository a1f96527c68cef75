"""The true boundary over the flat facets, from the places and normals of the boundary nodes."""

from typing import NamedTuple

import numpy as np

from ... import threads
from ...basis.fitting import Fits, fit
from ...geometry.facets import group_rows
from ...nodes.graphs import incidence, padded
from ...nodes.sides import tangent_frames, unit
from ...nodes.triangulation import Facets, Triangulation
from ...validation import Array

_FLAT = 1e-9
"""A facet is on a flat side if the normals of its vertices differ from its own by less."""

_SHARP = 0.7
"""Or by more than this, which is 41°: then the normals have missed an edge. A circle of seven nodes has 26°."""

_STEEP = 0.5
"""A node is left out of a fit if the cosine between its normal and the facet's is less."""


_MISFIT = 0.3
"""A fit may miss a vertex by this share of the height that the normals let one expect."""

_NEWTON_STEPS = 2
"""The first step leaves an error of order h^8 in the point, and the second reads the normal there."""


class Lifted(NamedTuple):
    """The true boundary over Q points of P facets.

    Attributes
    ----------
    points, normals, steps
        (P, Q, d): its points, its unit normals, and the steps to it from the facet.
    tangents
        (P, Q, d - 1, d): what becomes of the facet's edges from its first vertex.
    stretch
        (P, Q): its area over that of the facet.
    """

    points: Array
    normals: Array
    steps: Array
    tangents: Array
    stretch: Array

    def take(self, which: Array) -> "Lifted":
        return Lifted(*(part[which] for part in self))


def sides_round(facets: Facets, among: Facets, count: int, rings: int) -> Array:
    """For each facet, the sides within so many rings along the facets ``among``; so never round an edge. -1 pads."""
    others, reached = incidence(among.sides, count), incidence(facets.sides, count)
    step = (others.T @ others).tocsr()
    for _ in range(rings):
        reached = reached @ step
    return padded(reached.sorted_indices())


class Surface:
    """Over each facet, the boundary is a polynomial height that fits the near nodes and their normals.

    A point of a facet is lifted along the blend of its vertices' normals. So the slivers between the facets and
    the boundary meet without a gap.
    """

    def __init__(self, triangulation: Triangulation, facets: Facets, degree: int) -> None:
        assert triangulation.sides is not None
        self.points, self.sides, self.facets = triangulation.points, triangulation.sides, facets
        self.corners, dim = self.points[facets.nodes], self.points.shape[1]
        self.spacings = facets.areas.clip(1e-300) ** (1 / max(dim - 1, 1))
        self.tangents = tangent_frames(facets.normals)[:, :-1]
        bends = np.linalg.norm(self.sides.normals[facets.sides] - facets.normals[:, None], axis=2).max(axis=1)
        self.curved = (bends > _FLAT) & (bends < _SHARP) & (facets.areas > 0) & (dim > 1)
        self.edges = self.corners[:, 1:] - self.corners[:, :1]
        self._fit_of = np.cumsum(self.curved) - 1
        if self.curved.any():
            # The normal errs by h^degree of the fit. One degree more costs next to nothing along a curve.
            degree, rings = (degree + 1, degree // 3) if dim == 2 else (degree, max(1, degree // 3))
            which = np.flatnonzero(self.curved)
            near = sides_round(facets.take(which), triangulation.facets, len(self.sides.nodes), rings)
            parts = threads.chunks(np.arange(len(which)), 1024)
            maps, heights, _ = zip(*threads.run(lambda p: self._fit(which[p], near[p], degree), parts), strict=True)
            self._heights = Fits(np.concatenate(maps), np.concatenate(heights), degree)
            self.curved[which] = self._is_plausible(which, bends[which])

    def _is_plausible(self, which: Array, bends: Array) -> Array:
        """Whether each fit meets its facet's vertices, and is no steeper than their normals allow.

        Where the normals contradict the nodes, as beside an edge that was missed, the facet is taken as it is.
        """
        corners = self.flattened(which, self.corners[which])
        between = np.concatenate([corners, (corners + np.roll(corners, 1, axis=1)) / 2], axis=1)
        (heights, slopes), lengths = self._heights.with_slopes(between), np.linalg.norm(self.edges[which], axis=2)
        arc = bends * lengths.max(axis=1) / self.spacings[which] / 4  # the height of a circle with those normals
        meets = np.abs(heights[:, : corners.shape[1]]).max(axis=1) <= _MISFIT * arc
        return np.asarray(meets & (np.linalg.norm(slopes, axis=2).max(axis=1) <= 1.6 * bends))

    def flattened(self, which: Array, points: Array) -> Array:
        """(P, k, d) points as (P, k, d - 1) offsets in the planes of the facets, from their middles, in spacings."""
        offsets = points - self.corners[which].mean(axis=1, keepdims=True)
        return np.asarray(offsets @ self.tangents[which].mT / self.spacings[which, None, None])

    def _fit(self, which: Array, near: Array, degree: int) -> Fits:
        points, normals = self.points[self.sides.nodes[near]], self.sides.normals[near]
        up, offsets = self.facets.normals[which, :, None], self.flattened(which, points)
        heights = ((points - self.corners[which, :1]) @ up)[..., 0] / self.spacings[which, None]
        cosines, own = (normals @ up)[..., 0], (near[..., None] == self.facets.sides[which, None]).any(axis=2)
        slopes = -normals @ self.tangents[which].mT / np.maximum(cosines, _STEEP)[..., None]
        fading = (near >= 0) * (cosines - _STEEP).clip(0) ** 2 / (1 + np.einsum("ika,ika->ik", offsets, offsets))
        return fit(offsets, np.where(own, 1.0, fading), heights, degree, slopes)

    def _lift_curved(self, which: Array, hats: Array, feet: Array) -> Lifted:
        heights, spacings = self._heights.take(self._fit_of[which]), self.spacings[which, None]
        up, plane, edges = self.facets.normals[which, None], self.tangents[which], self.edges[which]
        at_vertices = self.sides.normals[self.facets.sides[which]]
        fibres, lengths = hats @ at_vertices, np.zeros(feet.shape[:2])
        for _ in range(_NEWTON_STEPS):
            values, slopes = heights.with_slopes(self.flattened(which, feet + lengths[..., None] * fibres))
            normals = up - slopes @ plane
            rise = np.maximum(_dot(normals, fibres), _STEEP)
            lengths += (spacings * values - lengths * _dot(fibres, up)) / rise
        # Moving along an edge moves the foot and turns the fibre; the length of the fibre then keeps the point on top.
        moved = edges[:, None] + lengths[..., None, None] * (at_vertices[:, 1:] - at_vertices[:, :1])[:, None]
        tangents = moved - (_dot(moved, normals[:, :, None]) / rise[..., None])[..., None] * fibres[:, :, None]
        normals, steps = unit(normals), lengths[..., None] * fibres
        spanned = tangents[:, :, 0] if edges.shape[1] == 1 else np.cross(tangents[:, :, 0], tangents[:, :, 1])
        area = np.sqrt(_dot(spanned, spanned))
        return Lifted(feet + steps, normals, steps, tangents, area / (edges.shape[1] * self.facets.areas[which, None]))

    def lift(self, which: Array, hats: Array) -> Lifted:
        """The boundary over barycentric points (Q, d) or (P, Q, d) of the facets ``which``."""
        feet = hats @ self.corners[which]
        normals, tangents = (
            np.repeat(a[which, None], feet.shape[1], axis=1) for a in (self.facets.normals, self.edges)
        )
        lifted = Lifted(feet, normals, np.zeros(feet.shape), tangents, np.ones(feet.shape[:2]))

        def lift_curved(rows: Array) -> None:
            own = self._lift_curved(which[rows], hats[rows] if hats.ndim == 3 else hats, feet[rows])
            for whole, part in zip(lifted, own, strict=True):
                whole[rows] = part

        threads.run(lift_curved, threads.chunks(np.flatnonzero(self.curved[which]), 10_000 // feet.shape[1]))
        return lifted

    def rims(self) -> tuple[Array, Array]:
        """In 3D, the edges where the slivers end: each one's facet, and the column of the vertex opposite."""
        which = np.flatnonzero(self.curved & (self.points.shape[1] == 3))
        ends = (
            np.sort(self.facets.sides[which][:, [[1, 2], [2, 0], [0, 1]]], axis=2)
            if which.size
            else np.empty((0, 2), int)
        )
        order, starts = group_rows(ends.reshape(-1, 2))
        rows, opposite = np.divmod(np.sort(order[starts[np.diff(starts, append=len(order)) == 1]]), 3)
        return which[rows], opposite


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...a,...a->...", a, b))
