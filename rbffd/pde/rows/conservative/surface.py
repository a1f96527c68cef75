"""The true boundary over the flat facets, from the places and normals of the boundary nodes."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .... import threads
from ....basis import polynomials
from ....basis.fitting import Fits, fit
from ....domains.facets import group_rows
from ....nodes.graphs import incidence, padded
from ....nodes.sides import tangent_frames
from ....nodes.triangulation import Facets, Triangulation
from ....validation import Array

_FLAT = 1e-9
"""A facet is taken as it is if the normals of its vertices differ from its own by less."""

_SHARP = 0.7
"""Or by more than this, which is 41°: then the normals have missed an edge. A circle of seven nodes has 26°."""

_STEEP = 0.5
"""A node is left out of a fit if the cosine between its normal and the facet's is less."""

_MISFIT = 0.3
"""A fit may miss a vertex by this share of the height that the normals let one expect."""

_OVERSHOOT = 1.6
"""And it may be this many times as steep as they are."""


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


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...a,...a->...", a, b))


@cache
def _lagrange(vertices: int, degree: int) -> tuple[Array, Array]:
    """The (L, vertices) whole weights, of sum ``degree``, of evenly spread points on a facet; and the matrix from
    values there to coefficients."""
    steps = polynomials.exponents(vertices - 1, degree)
    to_coefficients = np.linalg.inv(polynomials.vandermonde(steps / degree - 1 / vertices, degree))
    return np.column_stack([degree - steps.sum(axis=1), steps]), to_coefficients


class Surface:
    """Over each curved facet, the boundary is a polynomial step from it, and those of neighbors meet without a gap.

    The steps go along the blend of the vertices' normals, up to a height that fits the near nodes and their normals.
    A second opinion does not go ``by_normals``, and takes more nodes instead.
    """

    def __init__(self, triangulation: Triangulation, facets: Facets, degree: int, by_normals: bool = True) -> None:
        assert triangulation.sides is not None
        self.points, self.sides, self.facets = triangulation.points, triangulation.sides, facets
        self.corners, dim = self.points[facets.nodes], self.points.shape[1]
        self.edges = self.corners[:, 1:] - self.corners[:, :1]
        self.spacings = facets.areas.clip(1e-300) ** (1 / max(dim - 1, 1))
        self.planes = tangent_frames(facets.normals)[:, :-1]
        self._bends = np.linalg.norm(self.sides.normals[facets.sides] - facets.normals[:, None], axis=2).max(axis=1)
        self.curved = (self._bends > _FLAT) & (self._bends < _SHARP) & (facets.areas > 0) & (dim > 1)
        # The normal errs by h^degree of the fit. One degree more costs next to nothing along a curve.
        self._degree, rings = (degree + 1, degree // 3) if dim == 2 else (degree, max(1, degree // 3))
        self._by_normals, rings = by_normals, rings if by_normals else degree // 2 + 1
        if (which := np.flatnonzero(self.curved)).size:
            near = sides_round(facets.take(which), triangulation.facets, len(self.sides.nodes), rings)
            found = threads.run(lambda p: self._steps(which[p], near[p]), threads.chunks(np.arange(len(which)), 1024))
            steps, self.curved[which] = map(np.concatenate, zip(*found, strict=True))
            steps = self._joined(steps[self.curved[which]])
            self._coefficients = _lagrange(dim, self._degree)[1] @ steps
        self._place_of = np.cumsum(self.curved) - 1

    @cached_property
    def sags(self) -> Array:
        """About how far the boundary is from each facet."""
        return np.asarray(self._bends * np.linalg.norm(self.edges, axis=2).max(axis=1, initial=0) / 4)

    def flattened(self, which: Array, points: Array) -> Array:
        """(P, k, d) points as (P, k, d - 1) offsets in the planes of the facets, from their middles, in spacings."""
        offsets = points - self.corners[which].mean(axis=1, keepdims=True)
        return np.asarray(offsets @ (self.planes[which].mT / self.spacings[which, None, None]))

    def _fit_heights(self, which: Array, near: Array) -> Fits:
        points, normals = self.points[self.sides.nodes[near]], self.sides.normals[near]
        up, offsets = self.facets.normals[which, :, None], self.flattened(which, points)
        heights = ((points - self.corners[which, :1]) @ up)[..., 0] / self.spacings[which, None]
        cosines, own = (normals @ up)[..., 0], (near[..., None] == self.facets.sides[which, None]).any(axis=2)
        slopes = -normals @ self.planes[which].mT / np.maximum(cosines, _STEEP)[..., None]
        fading = (near >= 0) * (cosines - _STEEP).clip(0) ** 2 / (1 + _dot(offsets, offsets))
        return fit(offsets, np.where(own, 1.0, fading), heights, self._degree, slopes if self._by_normals else None)

    def _steps(self, which: Array, near: Array) -> tuple[Array, Array]:
        """(P, L, d) steps at the evenly spread points, and whether they are plausible.

        They are not where the normals contradict the nodes, as beside an edge that was missed.
        """
        counts = _lagrange(self.points.shape[1], self._degree)[0]
        hats, heights = counts / self._degree, self._fit_heights(which, near)
        fibres = hats @ self.sides.normals[self.facets.sides[which]]
        feet, rise = self.flattened(which, hats @ self.corners[which]), _dot(fibres, self.facets.normals[which, None])
        sideways, lengths = fibres @ self.planes[which].mT, np.zeros(rise.shape)
        for _ in range(2):  # Newton's method, which then errs by h^16
            values, slopes = heights.with_slopes(feet + lengths[..., None] * sideways)
            lengths += (values - lengths * rise) / np.maximum(rise - _dot(slopes, sideways), _STEEP)
        missed, bends = lengths[:, counts.argmax(axis=0)], self._bends[which]
        arc = self.sags[which] / self.spacings[which]
        meets, gentle = (
            np.abs(missed).max(axis=1) <= _MISFIT * arc,
            _dot(slopes, slopes).max(axis=1) <= (_OVERSHOOT * bends) ** 2,
        )
        return ((lengths - missed @ hats.T) * self.spacings[which, None])[..., None] * fibres, meets & gentle

    def _shared_edges(self) -> tuple[Array, Array, Array]:
        """In 3D, with 3 i + k for the edge of the i-th curved facet that is opposite its vertex k: the edges that no
        other has, the (E, 2) pairs that are one, and whether each edge runs from its lower side to its higher."""
        ends = self.facets.sides[self.curved][:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)
        order, starts = group_rows(np.sort(ends, axis=1))
        counts = np.diff(starts, append=len(order))
        return np.sort(order[starts[counts == 1]]), order[starts[counts == 2, None] + [0, 1]], ends[:, 0] < ends[:, 1]

    def _joined(self, steps: Array) -> Array:
        """Along an edge, the two facets both take the mean of their steps."""
        if self.points.shape[1] == 3:
            counts, (_, pairs, rising) = _lagrange(3, self._degree)[0], self._shared_edges()
            on_edge = [np.flatnonzero(counts[:, k] == 0) for k in range(3)]
            along = np.array([own[np.argsort(counts[own, k - 1])] for k, own in enumerate(on_edge)])[pairs % 3]
            places = pairs[..., None] // 3, np.where(rising[pairs, None], along, along[..., ::-1])
            steps[places] = steps[places].mean(axis=1, keepdims=True)
        return steps

    def rims(self) -> tuple[Array, Array]:
        """In 3D, the edges where the curved facets end: each one's facet, and the column of the vertex opposite."""
        rows, opposite = np.divmod(self._shared_edges()[0], 3)
        return np.flatnonzero(self.curved)[rows], opposite

    def lift(self, which: Array, hats: Array) -> Lifted:
        """The boundary over barycentric points (Q, d) or (P, Q, d) of the facets ``which``."""
        feet, dim = hats @ self.corners[which], self.points.shape[1]
        normals, tangents = (
            np.repeat(a[which, None], feet.shape[1], axis=1) for a in (self.facets.normals, self.edges)
        )
        steps, stretch = np.zeros(feet.shape), np.ones(feet.shape[:2])
        if (curved := self.curved[which]).any():
            coefficients, own = (
                self._coefficients[self._place_of[which[curved]]],
                hats[curved] if hats.ndim == 3 else hats,
            )
            monomials = np.ascontiguousarray(polynomials.vandermonde(own[..., 1:] - 1 / dim, self._degree))
            steps[curved] = monomials @ coefficients
            for axis, derivative in enumerate(polynomials.differentiation(dim - 1, self._degree)):
                tangents[curved, :, axis] += monomials[..., : len(derivative)] @ derivative @ coefficients
            across = (
                tangents[curved, :, 0, ::-1] * [1, -1]
                if dim == 2
                else np.cross(*tangents[curved].transpose(2, 0, 1, 3))
            )
            area = np.sqrt(_dot(across, across))
            normals[curved] = across * (np.sign(_dot(across, normals[curved])) / area)[..., None]
            stretch[curved] = area / ((dim - 1) * self.facets.areas[which[curved], None])
        return Lifted(feet + steps, normals, steps, tangents, stretch)
