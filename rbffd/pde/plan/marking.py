"""Which singular places get functions, and which get a patch.

Functions serve a corner or an edge that stands alone among well-shaped cells, and then need no unknowns. Every other
place gets a patch, whose elements are halved towards it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...nodes.connectivity import Connectivity
from ...nodes.graphs import links_from, mask, widen
from ...nodes.jumps import roughness
from ...nodes.sides import sum_by, unit
from ...spatial.search import Search
from ...validation import Array
from ..conditions import Seam
from ..data.equation import BodyEquation
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from ..geometry.boundary import INTERFACE
from ..geometry.singular_nodes import find_electrodes, find_sharp
from ..singular.finding import Candidates, find_candidates, wedges_of
from ..singular.wedges import Wedges

_WIDTH = {1: 1, 2: 5, 3: 3}
"""By dimension, the nodes within so many links of a singular place are marked. The error of the formulas beyond falls
with about the third power of that, and sets the error of the whole."""

_ALONE = 2.5
"""Singular functions are unreliable if another singular place is within this many spacings."""

_STRETCHED = 5.0
"""So they are among cells that are this many times as long as wide."""

_BIOT = 0.3
"""So they are beyond this Biot number h Δx / k, since they are made for insulated faces."""

_SQUARE = 0.05
"""A seam meets the boundary at a right angle if it is within so many radians of one. The solution is then smooth."""

_LAYER = 1.0
"""The nodes miss a boundary layer if it decays by more than this exponent along one link."""

_UNRESOLVED = 0.2
"""A source needs elements from this roughness on, which a jump passes, and so does a peak that is one spacing wide."""

_LEANS = 0.15
"""An electrode ends or bends at a node if the mean of the unit vectors to its next nodes is longer than this."""

_SERENDIPITY = "quad8", "hexahedron20", "wedge15"


class Marks(NamedTuple):
    """Masks of the ``graded`` nodes, of all ``marked`` ones, and of the ``kinks`` of u, which no interpolant may span;
    and for each body the places that are ``treated`` with functions."""

    graded: Array
    marked: Array
    kinks: Array
    treated: list[Candidates | None]


def find_thin(geometry: BodyGeometry, depth: int) -> Array:
    """Mask the nodes in parts less than 2 ``depth`` cells thick: those far from any node that is so many links deep."""
    assert geometry.connectivity is not None
    links, cloud = geometry.connectivity.links, geometry.cloud
    shallow = widen(links, mask(cloud.boundary, len(cloud)), depth - 1)
    nodes = np.flatnonzero(shallow)
    places, ends = links_from(links, nodes)
    for _ in range(2 * depth):  # from a corner, the way in is twice as long
        shallow[nodes[places[~shallow[ends]]]] = False
    shallow[nodes[np.bincount(places, shallow[ends], len(nodes)) < 3]] = False  # the very tip of a corner is no part
    return shallow


def _is_stretched(connectivity: Connectivity) -> Array:
    shortest, longest = connectivity.lengths[:, :-1]
    return np.asarray(longest > _STRETCHED * shortest)


def _in_stretched_serendipity(geometry: BodyGeometry) -> Array:
    """Mask the nodes of stretched cells that have nodes on their edges and none on their faces.

    Such nodes lie on lines across the cells, of which every second has gaps. No formula couples those lines well.
    """
    nodes = [cells.nodes.ravel() for cells in geometry.cloud.cells if cells.kind in _SERENDIPITY]
    if not nodes or geometry.connectivity is None:
        return np.zeros(len(geometry.cloud), bool)
    return np.asarray(mask(np.concatenate(nodes), len(geometry.cloud)) & _is_stretched(geometry.connectivity))


def _biot_numbers(geometry: BodyGeometry, equation: BodyEquation, wedges: Wedges) -> Array:
    absorption = geometry.boundary.absorption[wedges.nodes].max(axis=1) * wedges.spacings
    return np.asarray(
        absorption / np.where(wedges.conormal.all(axis=1), equation.conductivity(), 1)
        if absorption.any()
        else absorption
    )


def _is_unreliable(geometry: BodyGeometry, equation: BodyEquation, found: Candidates) -> Array:
    """Tell for each of some wedges whether its functions would be unreliable by themselves."""
    wedges, connectivity, origins = found.wedges, geometry.connectivity, found.functions.origins
    assert connectivity is not None
    unreliable = (_biot_numbers(geometry, equation, wedges) > _BIOT) | (not geometry.method.rule.follows_mesh)
    if geometry.cloud.dim == 2 and (reentrant := np.flatnonzero(wedges.angles > np.pi)).size > 1:
        spacings = connectivity.search.query(origins[reentrant], 5)[1]
        unreliable[reentrant] |= Search(origins[reentrant]).query(None, 2)[1] < _ALONE * spacings
    return np.asarray(unreliable | _is_stretched(connectivity)[wedges.nodes[:, 0]])


def _on_seams(geometry: BodyGeometry, wedges: Wedges) -> tuple[Array, Array]:
    """Tell for each wedge whether it has a face on a seam, and whether u is smooth at it all the same."""
    boundary = geometry.boundary
    is_seam = boundary.holds(lambda own: isinstance(own, Seam), wedges.keys)
    is_interface = np.array([*(name == INTERFACE for name in boundary.conditions), False])[wedges.keys]
    absorbs = boundary.absorption[wedges.nodes].any(axis=1) & is_interface.any(axis=1)
    is_square = (np.abs(wedges.angles - np.pi / 2) < _SQUARE) & ~is_interface.all(axis=1) & ~absorbs
    return is_seam.any(axis=1), is_square | (is_seam & ~is_interface).all(axis=1)


def _ends_of_electrodes(geometry: BodyGeometry, electrodes: Array) -> Array:
    assert geometry.connectivity is not None
    points, nodes = geometry.cloud.points, np.flatnonzero(electrodes)
    places, ends = links_from(geometry.connectivity.links, nodes)
    along = geometry.boundary.constant_dirichlet_nodes()[ends] & (ends != nodes[places])
    sums = sum_by(places[along], unit(points[ends] - points[nodes[places]])[along], len(nodes))
    return mask(nodes[np.linalg.norm(sums, axis=1) > _LEANS * np.bincount(places, along, len(nodes))], len(points))


def _beside_layers(geometry: BodyGeometry, equation: BodyEquation) -> Array:
    """Mask the Dirichlet nodes at which convection or reaction may make a layer that the nodes round them miss."""
    cloud, connectivity, operator = geometry.cloud, geometry.connectivity, equation.operator
    if connectivity is None or cloud.normals is None or not operator.has_lower_terms:
        return np.zeros(len(cloud), bool)
    walls = cloud.boundary[geometry.boundary.is_dirichlet[cloud.boundary]]
    places, ends = links_from(connectivity.links, walls)
    walls, ends = (own[~geometry.boundary.is_dirichlet[ends]] for own in (walls[places], ends))
    normals, (flow, reaction) = cloud.normals[walls], operator.lower_terms_at(ends)
    depths = np.einsum("la,la->l", cloud.points[walls] - cloud.points[ends], normals)
    with np.errstate(all="ignore"):  # a layer exp(-x / δ) forms where the flow runs into the wall, or u decays
        diffusion = np.einsum("la,lab,lb->l", normals, operator.diffusion_at(ends), normals)
        rates = np.fmax(np.einsum("la,la->l", flow, normals) / diffusion, np.sqrt(reaction / diffusion))
    return mask(walls[rates * depths > _LAYER], len(cloud))


def find_marks(
    geometry: Geometry, equations: Sequence[BodyEquation], sources: Sequence[Array], logarithms: Sequence[Array]
) -> Marks:
    """Sort the singular places. In each body, two masks have the nodes where the source is rough, and the corners that
    it makes singular."""
    count, dim = geometry.cloud.points.shape
    (graded, rough, kinks, marked), treated = np.zeros((4, count), bool), list[Candidates | None]()
    for own, equation, is_rough, corners in zip(geometry.bodies, equations, sources, logarithms, strict=True):
        treated.append(None)
        rough[own.body.nodes] |= _beside_layers(own, equation)
        if (gappy := _in_stretched_serendipity(own)).any() and own.cloud.sides is not None:
            marked[own.body.nodes[gappy]] = True
            graded[own.body.nodes[gappy & mask(own.cloud.sides.nodes[own.cloud.sides.at_corner()], len(gappy))]] = True
        if own.connectivity is None or own.mesh is None:
            continue
        nodes, at_wedges = own.body.nodes, np.zeros(len(own.cloud), bool)
        if is_rough.any() and callable(source := equation.source.data):  # of an array, elements would know no more
            shares = roughness(source, own.connectivity, own.boundary.is_dirichlet, own.method.degree)
            marked[nodes] |= widen(own.connectivity.links, shares > _UNRESOLVED, 1)
        if (wedges := wedges_of(own)) is not None:
            on_seam, is_smooth = _on_seams(own, wedges)
            changes = (wedges.keys[:, 0] != wedges.keys[:, 1]) & (_biot_numbers(own, equation, wedges) > _BIOT)
            graded[nodes[wedges.nodes[np.where(on_seam, ~is_smooth, changes)]]] = at_wedges[wedges.nodes] = True
            treated[-1] = found = find_candidates(own.mesh, wedges.take(~on_seam), equation.operator, corners)
            graded[nodes[found.wedges.nodes[_is_unreliable(own, equation, found)]]] = True
        electrodes = find_electrodes(own.connectivity, own.boundary, own.body.local(geometry.cloud.boundary))
        kinks[nodes[electrodes]] = True
        graded[nodes[_ends_of_electrodes(own, electrodes)]] = True
        sharp = find_sharp(own.cloud, own.connectivity, own.boundary) if own.singular.any() else own.singular
        rough[nodes[electrodes | (sharp & ~widen(own.connectivity.links, at_wedges, 2))]] = True
    near = geometry.spread(graded, int(_ALONE))
    for number, (own, found) in enumerate(zip(geometry.bodies, treated, strict=True)):
        if found is not None:
            nodes = own.body.nodes[found.wedges.nodes]
            graded[nodes[is_near := near[nodes].any(axis=1)]] = True
            treated[number] = found.take(~is_near)
    return Marks(graded, marked | geometry.spread(graded | rough, _WIDTH[min(dim, 3)]), graded | kinks, treated)
