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
from ..conditions import Contact, Floating, Seam, is_conormal, is_insulating
from ..data.equation import BodyEquation
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from ..geometry.boundary import INTERFACE, fixed_facets
from ..geometry.singular_nodes import LAYERS, find_electrodes, find_sharp, reach
from ..singular.finding import Candidates, find_candidates, wedges_of
from ..singular.wedges import NARROW, Wedges, join_edges

_ALONE = 2.5
"""Singular functions are unreliable if another singular place is within this many spacings."""

_STRETCHED = 5.0
"""Singular functions are unreliable among cells that are this many times as long as wide."""

_DEPARTURE = 0.3
"""Singular functions are unreliable if, over one spacing, the problem departs by this much from the one they solve."""

_SLIGHT = 0.003
"""From this departure on, the error estimate takes a patch in their place, or it would share their error. A jump of h
along a straight side gets a patch from this Biot number on."""

_SQUARE = 0.05
"""A seam meets the boundary at a right angle if it is within so many radians of one. The solution is then smooth."""

LAYER = 1.0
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


def _width(geometry: BodyGeometry) -> int:
    """Return within how many links of a singular place the nodes are marked.

    No stencil beyond reaches the place. Where unknowns are cheap, none comes nearer to it than its own reach either;
    that makes the error of a strip's edge forty times smaller.
    """
    return reach(geometry.degree) * (1 if geometry.cloud.dim == 3 else 2) + 1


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
    """Return h Δx / k for the more strongly cooled face of each wedge."""
    rates = geometry.boundary.absorption[wedges.beyond] * ~wedges.fixed
    if rates.any():
        rates /= np.where(wedges.conormal, equation.conductivity(), 1)
    return np.asarray(rates.max(axis=1) * wedges.spacings)


def _departures(geometry: BodyGeometry, equation: BodyEquation, wedges: Wedges) -> Array:
    """Return how far each wedge is from the problem that its functions solve, over one spacing.

    That problem has a constant diffusion and nothing else, between insulated or Dirichlet faces. The measure is the
    largest of the Biot number, the relative change of the diffusion, the Péclet number, and that of the reaction.
    """
    operator, nodes = equation.operator, np.column_stack([wedges.nodes[:, 0], wedges.beyond])
    diffusion = np.abs(np.einsum("laa->l", operator.diffusion_at(nodes.ravel()))).reshape(-1, 3) / geometry.cloud.dim
    flow, reaction = operator.lower_terms_at(nodes[:, 0])
    with np.errstate(all="ignore"):
        change, own = np.ptp(diffusion, axis=1) / diffusion[:, 0], diffusion[:, 0]
        lower = np.fmax(np.linalg.norm(flow, axis=1) / own, np.sqrt(np.abs(reaction) / own)) * wedges.spacings
    return np.asarray(np.fmax.reduce([_biot_numbers(geometry, equation, wedges), change, lower]))


def _to_corners(geometry: BodyGeometry, origins: Array) -> tuple[Array, Array]:
    """Return the three corners nearest to each of some points in 2D, and their distances in spacings.

    Two of them may be one place, as at the end of a narrow slit.
    """
    points, sides = geometry.cloud.points, geometry.cloud.sides
    assert sides is not None and geometry.connectivity is not None
    near, spacings = geometry.connectivity.search.query(origins, 5)
    corners = np.union1d(sides.nodes[sides.at_corner()], near[:, 0])
    nearest = corners[Search(points[corners]).query(origins, 3)[0]]
    return nearest, np.linalg.norm(points[nearest] - origins[:, None], axis=2) / spacings[:, None]


def _is_unreliable(geometry: BodyGeometry, equation: BodyEquation, found: Candidates) -> Array:
    """Tell for each of some wedges whether its functions would be unreliable by themselves."""
    wedges, connectivity, origins = found.wedges, geometry.connectivity, found.functions.origins
    assert connectivity is not None
    unreliable = _departures(geometry, equation, wedges) > (_SLIGHT if geometry.prefers_elements else _DEPARTURE)
    unreliable |= not geometry.method.rule.follows_mesh
    if geometry.cloud.dim == 2 and (reentrant := np.flatnonzero(wedges.angles > np.pi)).size:
        distances = _to_corners(geometry, origins[reentrant])[1]
        unreliable[reentrant] |= ((distances > NARROW) & (distances < _ALONE)).any(axis=1)
    if geometry.cloud.dim == 3 and len(origins):  # a short edge is all ends
        edges = join_edges(wedges, geometry.cloud.points)
        unreliable |= np.bincount(edges)[edges] < _ALONE
    return np.asarray(unreliable | _is_stretched(connectivity)[wedges.nodes[:, 0]])


def _on_seams(geometry: BodyGeometry, equation: BodyEquation, wedges: Wedges) -> tuple[Array, Array]:
    """Tell for each wedge whether it has a face on a seam, and whether u may be smooth at it all the same.

    That takes a right angle, in which u can be mirrored. At an interface, the other face must not prescribe heat.
    """
    boundary, frames = geometry.boundary, wedges.frames
    is_seam = boundary.holds(lambda own: isinstance(own, Seam), wedges.keys)
    is_interface = np.array([*(name == INTERFACE for name in boundary.conditions), False])[wedges.keys]
    is_heated = boundary.holds(lambda own: is_conormal(own) and not is_insulating(own), wedges.keys).any(axis=1)
    is_heated |= boundary.absorption[wedges.nodes].any(axis=1)
    across = frames @ equation.operator.diffusion_at(wedges.nodes[:, 0]) @ frames.mT
    skews = np.abs(wedges.angles - np.pi / 2) + np.abs(across[:, 0, 1]) / np.sqrt(
        across[:, 0, 0] * across[:, 1, 1]
    ).clip(1e-300)
    is_square = (skews < _SQUARE) & ~is_interface.all(axis=1) & ~(is_interface.any(axis=1) & is_heated)
    return np.asarray(is_seam.any(axis=1)), is_square | (is_seam & ~is_interface).all(axis=1)


def _is_mirrored(geometry: BodyGeometry, found: Candidates) -> Array:
    """Tell for each wedge whether it is a right angle with an insulated face, in which u can be mirrored."""
    is_insulated = geometry.boundary.holds(is_insulating, found.wedges.keys).any(axis=1)
    return np.asarray(is_insulated & (np.abs(found.wedges.angles - np.pi / 2) < _SQUARE))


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
    return mask(walls[rates * depths > LAYER], len(cloud))


def _beside_strong_cooling(geometry: BodyGeometry, equation: BodyEquation) -> Array:
    """Mask the Dirichlet nodes next to a face that is cooled so strongly that u all but jumps between the two."""
    boundary, connectivity, points = geometry.boundary, geometry.connectivity, geometry.cloud.points
    if connectivity is None or not (nodes := np.flatnonzero(boundary.absorption)).size:
        return np.zeros(len(points), bool)
    places, ends = links_from(connectivity.links, nodes)
    on_heat = any(is_conormal(own) and not is_insulating(own) for own in boundary.flux_conditions.values())
    rates = boundary.absorption[nodes[places]] / (equation.conductivity() if on_heat else 1.0)
    is_steep = rates * np.linalg.norm(points[ends] - points[nodes[places]], axis=1) > LAYER
    return mask(ends[is_steep & boundary.is_dirichlet[ends]], len(points))


def _without_unknowns(geometry: BodyGeometry) -> Array:
    """Mask the parts of a mesh that are one cell thick between Dirichlet walls. Only elements have unknowns there."""
    cloud, is_fixed = geometry.cloud, geometry.boundary.is_dirichlet
    if not cloud.cells or geometry.connectivity is None or (is_fixed.all() and cloud.pixels is None):
        return np.zeros(len(cloud), bool)
    return ~widen(geometry.connectivity.links, ~(is_fixed & mask(cloud.boundary, len(cloud))), LAYERS)


def _between_conditions(geometry: Geometry) -> Array:
    """Mask the nodes at which a Dirichlet condition ends just where an interface does. No body sees that by itself."""
    fixed, free = np.zeros((2, len(geometry.cloud)), bool)
    for own in geometry.bodies:
        if own.mesh is not None and own.body.interface is not None:
            is_fixed = fixed_facets(own.mesh, own.boundary, own.facet_keys())
            nodes = own.body.nodes[own.mesh.facets.nodes]
            is_free = ~is_fixed & ~own.body.interface.facets(own.mesh)
            has_fixed, has_free = mask(nodes[is_fixed], len(fixed)), mask(nodes[is_free], len(fixed))
            fixed, free = fixed | (has_fixed & ~has_free), free | (has_free & ~has_fixed)
    return np.asarray(fixed & free)


def beside_wells(geometry: BodyGeometry, equation: BodyEquation) -> Array:
    """Mask the nearest nodes to each point source. Its elements are not halved, so that u stays moderate there."""
    if (wells := equation.source.wells) is None or geometry.connectivity is None or not len(wells.points):
        return np.zeros(len(geometry.cloud), bool)
    return mask(geometry.connectivity.search.query(wells.points, geometry.cloud.dim + 1)[0], len(geometry.cloud))


def _graded_in(
    geometry: BodyGeometry, equation: BodyEquation, corners: Array
) -> tuple[Array, Array, Candidates | None]:
    """Return masks of a body's graded nodes and of all nodes of its wedges, and the wedges that may get functions."""
    graded, at_wedges = np.zeros((2, len(geometry.cloud)), bool)
    if geometry.mesh is None or (wedges := wedges_of(geometry)) is None:
        return graded, at_wedges, None
    on_seam, is_smooth = _on_seams(geometry, equation, wedges)
    is_smooth &= ~(corners[wedges.nodes[:, 0]] & geometry.boundary.is_dirichlet[wedges.nodes[:, 0]])
    # The rows of a floating side or a contact are insulated, and then coupled to others. No singular functions fit
    # that.
    floats = geometry.boundary.holds(lambda own: isinstance(own, Floating | Contact), wedges.keys)
    is_one = wedges.keys[:, 0] == wedges.keys[:, 1]
    is_square = (wedges.angles < np.pi / 2 + _SQUARE) & ~wedges.fixed.any(axis=1)
    is_smooth = np.where(
        floats.any(axis=1), is_square | (floats.all(axis=1) & is_one & (wedges.angles == np.pi)), is_smooth
    )
    on_seam |= floats.any(axis=1)
    is_flat = (wedges.angles == np.pi) & (geometry.cloud.dim == 2)  # there even a weak jump of h gives r log² r
    changes = wedges.keys[:, 0] != wedges.keys[:, 1]
    changes &= _biot_numbers(geometry, equation, wedges) > np.where(is_flat, _SLIGHT, _DEPARTURE)
    graded[wedges.nodes[np.where(on_seam, ~is_smooth, changes)]] = at_wedges[wedges.nodes] = True
    found = find_candidates(geometry.mesh, wedges.take(~on_seam), equation.operator, corners)
    graded[found.wedges.nodes[_is_unreliable(geometry, equation, found)]] = True
    if geometry.cloud.dim == 2 and graded.any():
        nearest, distances = _to_corners(geometry, geometry.cloud.points[graded])
        graded[nearest[distances < NARROW]] = True
    return graded, at_wedges, found


def _marks_in(
    geometry: BodyGeometry, equation: BodyEquation, rough: Array, corners: Array, outer: Array
) -> tuple[Array, Candidates | None]:
    """Return masks of a body's graded nodes, its marked ones, its electrodes, and the centres of other patches; and the
    wedges that may get functions. It has the ``outer`` nodes on the boundary of the whole.
    """
    cloud, connectivity, boundary = geometry.cloud, geometry.connectivity, geometry.boundary
    graded, at_wedges, found = _graded_in(geometry, equation, corners)
    if connectivity is None:
        return np.zeros((4, len(cloud)), bool), found
    electrodes, marked = find_electrodes(connectivity, boundary, outer), _in_stretched_serendipity(geometry)
    graded |= _ends_of_electrodes(geometry, electrodes)
    marked |= _without_unknowns(geometry)
    if cloud.dim == 3:  # there a convex edge is no wedge
        graded |= _beside_strong_cooling(geometry, equation)
    if marked.any() and cloud.sides is not None:
        graded |= marked & mask(cloud.sides.nodes[cloud.sides.at_corner()], len(cloud))
    centres = electrodes | _beside_layers(geometry, equation)
    centres |= widen(connectivity.links, beside_wells(geometry, equation), LAYERS * (cloud.dim == 3))  # 1 / r is steep
    if geometry.singular.any():
        centres |= find_sharp(cloud, connectivity, boundary) & ~widen(connectivity.links, at_wedges, 2)
    if rough.any() and callable(source := equation.source.data):  # of an array, elements would know no more
        shares = roughness(source, connectivity, boundary.is_dirichlet, geometry.method.degree)
        marked |= widen(connectivity.links, shares > _UNRESOLVED, 1)
    return np.array([graded, marked, electrodes, centres]), found


def find_marks(
    geometry: Geometry,
    equations: Sequence[BodyEquation],
    rough: Sequence[Array],
    corners: Sequence[Array],
    allows_functions: bool = True,
    known: Array | None = None,
) -> Marks:
    """Sort the singular places of all bodies.

    Two masks for each body have the nodes where the source is ``rough``, and the ``corners`` that it makes singular.
    Further singular nodes may be ``known``.
    """
    bodies, masks, treated = geometry.bodies, np.zeros((4, len(geometry.cloud)), bool), list[Candidates | None]()
    outer = [own.body.local(geometry.cloud.boundary) for own in bodies]
    in_bodies, candidates = zip(*map(_marks_in, bodies, equations, rough, corners, outer), strict=True)
    for own, own_masks in zip(bodies, in_bodies, strict=True):
        masks[:, own.body.nodes] |= own_masks
    graded, marked, kinks, centres = masks
    graded = geometry.mirrored(graded | _between_conditions(geometry) | (False if known is None else known))
    near = geometry.spread(graded, 2 * _width(bodies[0]) if bodies[0].prefers_elements else int(_ALONE))
    for own, found in zip(bodies, candidates, strict=True):
        if found is not None:
            found = found if allows_functions else found.take(np.flatnonzero(~_is_mirrored(own, found)))
            nodes = own.body.nodes[found.wedges.nodes]
            graded[nodes[is_near := near[nodes].any(axis=1) | (not allows_functions)]] = True
            found = found.take(np.flatnonzero(~is_near))
        treated.append(found)
    graded = geometry.mirrored(graded)
    return Marks(graded, marked | geometry.spread(graded | centres, _width(bodies[0])), graded | kinks, treated)
