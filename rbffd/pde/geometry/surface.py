"""The true, curved boundary over the flat facets, from the places and normals of the boundary nodes."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ... import threads
from ...basis import polynomials
from ...basis.elements import bernstein, lattice
from ...basis.fitting import fit
from ...basis.quadrature import Rule, simplex_rule
from ...domains.facets import group_rows
from ...nodes.graphs import rings_round
from ...nodes.sides import Sides, sum_by, tangent_frames
from ...nodes.triangulation import Facets, Triangulation
from ...validation import Array
from .quadrics import NEWTON_STEPS, Quadrics, fit_quadrics

_FLAT = 1e-9
"""A facet is taken as it is if the normals of its vertices differ from its own by less than this."""

SHARP = 0.7
"""Normals that differ by more than this, or 41°, belong to different sides. A circle of seven nodes has 26°."""

_STEEP = 0.5
"""A node is left out of a fit if the cosine between its normal and the facet's is less than this."""

_MISFIT, _OVERSHOOT = 0.3, 1.6
"""A fit is plausible if it misses no vertex by more than the first share of the height that the normals let one expect,
and is at most the second number of times as steep as they are."""

_AGREES = 0.3
"""A quadric is taken if it lies off the fitted height by less than this share of the facet's sag."""

_CREASE = 0.03
"""Two facets count as one surface if the square of the sine between their normals is about this or less."""

EDGES = [[1, 2], [2, 0], [0, 1]]
"""The ends of the edge opposite each vertex k of a triangle. That edge of facet i has the number 3 i + k."""


class Lifted(NamedTuple):
    """The true boundary over Q points of each of P facets.

    Attributes
    ----------
    points, normals, steps
        (P, Q, d): its points, its unit normals, and the steps that lead to it from the facet.
    tangents
        (P, Q, d - 1, d): the images of the facet's edges from its first vertex.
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


class BoundaryQuadrature(NamedTuple):
    """The points of a quadrature ``rule`` on the ``facets`` with the numbers ``which``, ``lifted`` to the surface.

    In a patch it is on pieces of those facets, which have (F, d, d) barycentric ``corners`` and their own areas. Data
    are then tested with the polynomials of some ``degree`` on each piece, rather than with the hat functions.
    """

    surface: "Surface"
    which: Array
    facets: Facets
    rule: Rule
    lifted: Lifted
    corners: Array | None = None
    degree: int = 1

    def in_facets(self, rows: Array, hats: Array) -> Array:
        """Turn barycentric points of the pieces ``rows`` into those of their facets."""
        return hats if self.corners is None else np.asarray(hats @ self.corners[rows])

    @property
    def tests(self) -> Array:
        """(Q, B): the test functions at the rule's points."""
        return bernstein(self.rule.points, self.degree)

    @property
    def flat_weights(self) -> Array:
        """(F, Q): the weights on the flat facets. Times the stretch, they are those on the true boundary."""
        return np.asarray(self.facets.areas[:, None] * self.rule.weights)

    def take(self, rows: Array) -> "BoundaryQuadrature":
        taken = self._replace(which=self.which[rows], facets=self.facets.take(rows), lifted=self.lifted.take(rows))
        return taken if self.corners is None else taken._replace(corners=self.corners[rows])


def edge_pairs(triangles: Array) -> Array:
    """Return the (E, 2) pairs of edges, numbered as ``EDGES`` says, that have the same two ends."""
    order, starts = group_rows(np.sort(triangles[:, EDGES], axis=2).reshape(-1, 2))
    return np.asarray(order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...a,...a->...", a, b))


@cache
def _lagrange(vertices: int, degree: int) -> tuple[Array, Array]:
    """Return the Lagrange points of a facet, as barycentric coordinates times the degree, and the matrix that turns
    values there into the coefficients of their polynomial."""
    counts = lattice(vertices - 1, degree)
    return counts, np.linalg.inv(polynomials.vandermonde(counts[:, 1:] / degree - 1 / vertices, degree))


class Surface:
    """Over each curved facet, the boundary is a polynomial step from it, and those of neighbors meet without a gap.

    The steps go along the blend of the vertices' normals: up to the quadric that the near nodes lie on, or else to a
    height that fits them. That fit goes ``by_normals`` too, or takes more nodes. A facet is fitted when first needed.
    """

    def __init__(self, mesh: Triangulation, degree: int, by_normals: bool) -> None:
        assert mesh.sides is not None
        self.points, self.facets, self.degree = mesh.points, mesh.facets, degree
        self.sides: Sides = mesh.sides
        facets, dim = self.facets, self.points.shape[1]
        self.corners = self.points[facets.nodes]
        self.edges = self.corners[:, 1:] - self.corners[:, :1]
        self.spacings = facets.areas.clip(1e-300) ** (1 / max(dim - 1, 1))
        self._bends = np.linalg.norm(self.sides.normals[facets.sides] - facets.normals[:, None], axis=2).max(axis=1)
        self._is_curved = (self._bends > _FLAT) & (self._bends < SHARP) & (facets.areas > 0) & (dim > 1)
        # The normal errs by h^degree of the fit. One degree more costs next to nothing along a curve.
        self._degree, rings = (degree + 1, degree // 3) if dim == 2 else (degree, max(1, degree // 3))
        self._by_normals, self._rings = by_normals, rings if by_normals else degree // 2 + 1
        self._is_fitted, self._is_joined, self._slot = ~self._is_curved, ~self._is_curved, self._is_curved.cumsum() - 1
        shape = int(self._is_curved.sum()), polynomials.count(dim - 1, self._degree) if dim > 1 else 1, dim
        self._steps, self._coefficients = np.zeros(shape), np.zeros(shape)
        levels = np.zeros((len(self.corners), polynomials.count(dim, 2)))
        self._quadrics = Quadrics(self.corners.mean(axis=1), 3 * self.spacings, levels)

    @cached_property
    def sags(self) -> Array:
        """About how far the true boundary is from each facet."""
        return np.asarray(self._bends * np.linalg.norm(self.edges, axis=2).max(axis=1, initial=0) / 4)

    @cached_property
    def _across(self) -> Array:
        """(F, 3): for each edge of a triangle, the same edge of its neighbor on the same smooth side, or -1."""
        pairs, across = edge_pairs(self.facets.sides), np.full(self.facets.sides.size, -1)
        across[pairs] = pairs[:, ::-1]
        return across.reshape(-1, 3)

    def _fit(self, which: Array, near: Array) -> None:
        """Find the steps at the Lagrange points of some facets, from the sides ``near`` each.

        A facet stays flat if they are not plausible, as where the normals contradict the nodes beside a missed edge.
        """
        facets, corners, spacings = self.facets.take(which), self.corners[which], self.spacings[which, None]
        planes, up = tangent_frames(facets.normals)[:, :-1].mT, facets.normals[..., None]
        points, normals = self.points[self.sides.nodes[near]], self.sides.normals[near]
        offsets = (points - corners.mean(axis=1, keepdims=True)) @ planes / spacings[..., None]
        cosines, is_own = (normals @ up)[..., 0], (near[..., None] == facets.sides[:, None]).any(axis=2)
        slopes = -normals @ planes / np.maximum(cosines, _STEEP)[..., None] if self._by_normals else None
        emphasis = np.where(is_own, 1.0, (near >= 0) * (cosines - _STEEP).clip(0) ** 2 / (1 + _dot(offsets, offsets)))
        heights = fit(offsets, emphasis, ((points - corners[:, :1]) @ up)[..., 0] / spacings, self._degree, slopes)

        counts = _lagrange(self.points.shape[1], self._degree)[0]
        hats = counts / self._degree
        feet = (hats @ corners - corners.mean(axis=1, keepdims=True)) @ planes / spacings[..., None]
        directions = hats @ self.sides.normals[facets.sides]
        rise, sideways, lengths = (directions @ up)[..., 0], directions @ planes, np.zeros(feet.shape[:2])
        for _ in range(2):  # Newton's method, which then errs by h^16
            values, gradients = heights.with_slopes(feet + lengths[..., None] * sideways)
            lengths += (values - lengths * rise) / np.maximum(rise - _dot(gradients, sideways), _STEEP)
        missed = lengths[:, counts.argmax(axis=0)]
        meets = np.abs(missed).max(axis=1) <= _MISFIT * self.sags[which] / self.spacings[which]
        is_gentle = _dot(gradients, gradients).max(axis=1) <= (_OVERSHOOT * self._bends[which]) ** 2
        steps = ((lengths - missed @ hats.T) * spacings * (meets & is_gentle)[:, None])[..., None] * directions

        quadrics = fit_quadrics(self._quadrics.take(which), self.points, self.sides, self.facets.sides, which)
        exact = quadrics.reach(hats @ corners, directions)[0] - hats @ corners
        # A facet that has stayed flat is a sag away, and so may a fit without normals be.
        allowed = (_AGREES + ~(meets & is_gentle & self._by_normals)) * self.sags[which]
        is_exact = quadrics.levels.any(axis=1) & (np.linalg.norm(exact - steps, axis=2).max(axis=1) < allowed)
        self._quadrics.levels[which] = quadrics.levels * is_exact[:, None]
        self._steps[self._slot[which]] = np.where(is_exact[:, None, None], exact, steps)
        self._is_curved[which], self._is_fitted[which] = (meets & is_gentle) | is_exact, True

    def _joined_steps(self, which: Array) -> Array:
        """Return the steps of some triangles. Along an edge, two curved ones both take the mean of their steps."""
        counts, steps, across = _lagrange(3, self._degree)[0], self._steps[self._slot[which]], self._across[which]
        on_edge = [np.flatnonzero(counts[:, k] == 0) for k in range(3)]
        along = np.array([own[np.argsort(counts[own, k - 1])][1:-1] for k, own in enumerate(on_edge)])
        rows, edges = np.nonzero((across >= 0) & self._is_curved[across // 3])
        others, their_edges = np.divmod(across[rows, edges], 3)
        is_parallel = self.facets.sides[which[rows], edges - 2] == self.facets.sides[others, their_edges - 2]
        theirs = np.where(is_parallel[:, None], along[their_edges], along[their_edges, ::-1])
        own = rows[:, None], along[edges]
        steps[own] = (steps[own] + self._steps[self._slot[others, None], theirs]) / 2
        return np.asarray(steps)

    def is_curved(self, which: Array) -> Array:
        """Tell whether the true boundary leaves each of the facets ``which``."""
        if (new := np.unique(which[~self._is_joined[which]])).size:
            dim = self.points.shape[1]
            needed = new if dim < 3 else np.union1d(new, self._across[new][self._across[new] >= 0] // 3)
            if (needed := needed[~self._is_fitted[needed]]).size:
                near = rings_round(self.facets.sides[needed], self.facets.sides, len(self.sides.nodes), self._rings)
                threads.run(lambda own: self._fit(needed[own], near[own]), threads.chunks(np.arange(len(needed)), 1024))
            steps = self._steps[self._slot[new]] if dim < 3 else self._joined_steps(new)
            self._coefficients[self._slot[new]] = _lagrange(dim, self._degree)[1] @ steps
            self._is_joined[new] = True
        return np.asarray(self._is_curved[which])

    def open_edges(self, which: Array) -> tuple[Array, Array]:
        """Return the edges at which the curved ones among some triangles end: each one's facet and opposite vertex."""
        curved, is_among = which[self.is_curved(which)], np.zeros(len(self.corners) + 1, bool)
        is_among[curved] = True
        rows, opposite = np.nonzero(~is_among[self._across[curved] // 3])
        return curved[rows], opposite

    def lift(self, which: Array, hats: Array) -> Lifted:
        """Return the true boundary over barycentric points, (Q, d) or (P, Q, d), of the facets ``which``."""
        feet, dim = hats @ self.corners[which], self.points.shape[1]
        normals, tangents = (np.repeat(a[which, None], feet.shape[1], 1) for a in (self.facets.normals, self.edges))
        steps, stretch = np.zeros(feet.shape), np.ones(feet.shape[:2])
        if (curved := self.is_curved(which)).any():
            coefficients, own = self._coefficients[self._slot[which[curved]]], hats[curved] if hats.ndim == 3 else hats
            monomials = np.ascontiguousarray(polynomials.vandermonde(own[..., 1:] - 1 / dim, self._degree))
            steps[curved] = monomials @ coefficients
            for axis, derivative in enumerate(polynomials.differentiation(dim - 1, self._degree)):
                tangents[curved, :, axis] += monomials[..., : len(derivative)] @ derivative @ coefficients
            bent = np.moveaxis(tangents[curved], 2, 0)
            across = bent[0, ..., ::-1] * [1, -1] if dim == 2 else np.cross(*bent)
            area = np.sqrt(_dot(across, across))
            normals[curved] = across * (np.sign(_dot(across, normals[curved])) / area)[..., None]
            stretch[curved] = area / ((dim - 1) * self.facets.areas[which[curved], None])
        return Lifted(feet + steps, normals, steps, tangents, stretch)

    def project(self, which: Array, points: Array) -> tuple[Array, Array, Array]:
        """Move a point onto the surface over each of some facets. Also returns normals, and masks the exact ones."""
        feet, tangents, own = self.corners[which, 0], self.edges[which], np.zeros(self.edges[which].shape[:2])
        for _ in range(NEWTON_STEPS):
            own += np.linalg.solve(tangents @ tangents.mT, tangents @ (points - feet)[..., None])[..., 0]
            lifted = self.lift(which, np.column_stack([1 - own.sum(axis=1), own])[:, None])
            feet, tangents = lifted.points[:, 0], lifted.tangents[:, 0]
        is_exact = self._quadrics.levels[which].any(axis=1)
        exact = self._quadrics.take(which[is_exact]).reach(lifted.points[is_exact])
        lifted.points[is_exact], lifted.normals[is_exact] = exact
        return lifted.points[:, 0], lifted.normals[:, 0], np.asarray(is_exact)

    def normals_at(self, which: Array, points: Array, normals: Array) -> Array:
        """Return the true normals at a point over each of some facets. Over a flat one, the given normal stays."""
        normals = normals.copy()
        if (curved := self.is_curved(which)).any():
            normals[curved] = self.project(which[curved], points[curved])[1]
        return normals

    def quadrature(self, which: Array, rule: Rule | None = None) -> BoundaryQuadrature:
        """Return quadrature on some facets. By default a curve gets many points: they are cheap, and see more data."""
        dim = self.points.shape[1]
        rule = rule or simplex_rule(dim - 1, self.degree + 1 if dim == 3 else 3 * self.degree)
        return BoundaryQuadrature(self, which, self.facets.take(which), rule, self.lift(which, rule.points))


def surface_of(mesh: Triangulation, degree: int, by_normals: bool = True) -> Surface:
    """Return the one surface that a triangulation has for formulas of this degree."""
    if (key := ("surface", degree, by_normals)) not in mesh.cache:
        mesh.cache[key] = Surface(mesh, degree, by_normals)
    return mesh.cache[key]  # type: ignore[no-any-return]


def meeting_steps(points: Array, owners: Array, feet: Array, normals: Array) -> Array:
    """Return each point's shortest step to the tangent planes at all the feet that it owns: to an edge, if two."""
    count, dim = points.shape
    gaps = ((feet - points[owners]) * normals).sum(axis=1, keepdims=True)
    products = sum_by(owners, (normals[:, :, None] * normals[:, None]).reshape(-1, dim * dim), count)
    inverses = np.linalg.pinv(products.reshape(-1, dim, dim), _CREASE / 4, hermitian=True)
    return np.asarray((inverses @ sum_by(owners, gaps * normals, count)[..., None])[..., 0])
