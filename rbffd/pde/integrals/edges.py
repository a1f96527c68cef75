"""Curved edges in 3D. The facets end at their chords, so a face lacks a strip there, as a polygon lacks of a disk."""

import numpy as np

from ...basis import polynomials
from ...basis.quadrature import Rule, simplex_rule
from ...domains.facets import group_rows
from ...nodes.sides import unit
from ...validation import Array
from ..rows.conservative.surface import Lifted, Surface

_BLUNT = 0.2
"""Faces that meet at a smaller sine than this have next to no strip, and its width would be ill-determined."""

_DEGREE = 2
"""A strip is h² wide, so with this degree its integrals err by h⁵."""


def _sharp_edges(surface: Surface) -> Array:
    """(E, 2), as 3 i + k for the edge of facet i that is opposite its vertex k: the pairs with a curved facet."""
    columns = [[1, 2], [2, 0], [0, 1]]
    order, starts = group_rows(np.sort(surface.facets.nodes[:, columns], axis=2).reshape(-1, 2))
    pairs = order[starts[np.diff(starts, append=len(order)) == 2, None] + [0, 1]]
    sides = np.sort(surface.facets.sides[:, columns], axis=2).reshape(-1, 2)[pairs]
    return np.asarray(pairs[(sides[:, 0] != sides[:, 1]).any(axis=1) & surface.curved[pairs // 3].any(axis=1)])


def lift_to_edges(surface: Surface, rule: Rule) -> Lifted:
    """The boundary over the rule's points on all facets, whose stretch is changed to take in the strips."""
    lifted = surface.lift(np.arange(len(surface.corners)), rule.points)
    if surface.points.shape[1] != 3 or not (pairs := _sharp_edges(surface)).size:
        return lifted
    line, (facets, opposite) = simplex_rule(1, 2 * _DEGREE + 1), np.divmod(pairs, 3)
    ends = (opposite[..., None] + [1, 2]) % 3
    nodes = surface.facets.nodes[facets[..., None], ends]
    hats = line.points @ np.eye(3)[np.take_along_axis(ends, np.argsort(nodes, axis=2), axis=2)]
    chords = np.diff(surface.points[nodes[:, 0]], axis=1)
    faces = [surface.lift(facets[:, side], hats[:, side]) for side in (0, 1)]
    to_points = np.linalg.pinv(polynomials.vandermonde(rule.points[:, 1:], _DEGREE))
    stretch = lifted.stretch.copy()
    for side, (own, other) in enumerate([faces, faces[::-1]]):
        outward = unit(np.cross(chords, own.normals))
        from_apex = own.points - surface.corners[facets[:, side], opposite[:, side], None]
        outward *= np.sign(np.einsum("eqa,eqa->eq", outward, from_apex))[..., None]
        sines = np.einsum("eqa,eqa->eq", outward, other.normals)
        gaps = np.einsum("eqa,eqa->eq", other.points - own.points, other.normals)
        areas = np.divide(gaps, sines, out=0 * gaps, where=np.abs(sines) > _BLUNT) * line.weights
        areas *= np.linalg.norm(chords, axis=2) / surface.facets.areas[facets[:, side], None]
        moments = np.einsum("eq,eqm->em", areas, polynomials.vandermonde(hats[:, side, :, 1:], _DEGREE))
        np.add.at(stretch, facets[:, side], moments @ to_points / rule.weights)
    return lifted._replace(stretch=stretch)
