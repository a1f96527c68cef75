"""The integral of data over a cloud's domain, a region, or a group of faces."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ... import threads
from ...assembly.method import Method
from ...assembly.unused import InUse
from ...basis.data import subset
from ...basis.quadrature import simplex_rule
from ...basis.radial import Radius, radius_of
from ...errors import InputError, warn
from ...nodes.bodies import Body, cut, cut_through_cells, plain_groups
from ...nodes.cells import is_hollow
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Connectivity, Cover
from ...nodes.graphs import mask
from ...nodes.groups import facets_of_group
from ...nodes.interfaces import NodeInterface
from ...nodes.regions import REST as REST_OF_REGIONS
from ...validation import Array, choices, place
from ..by_region import source_in
from ..conditions import REST, takes_normals
from ..rows.conservative import integrands
from ..rows.conservative.adaptive import affordable_levels, hat_integrals
from ..rows.conservative.fluxes import along_surface
from ..rows.conservative.nodal import NodalData, probe
from ..rows.conservative.roughness import find_rough
from ..rows.conservative.skin import facet_rule
from ..rows.conservative.surface import Surface
from .edges import lift_to_edges

_DEGREE = 4


class NoFaces(InputError):
    """A group has none."""


def require_cells(cloud: Cloud, what: str) -> None:
    if cloud.dim > 3 or is_hollow(cloud):
        raise InputError(f"{what} needs a cloud that fills a domain, in up to three dimensions.")
    if cloud.sides is None or not cloud.boundary.size:
        raise InputError(
            f"{what} needs the boundary and its normals, and this cloud has none. Give them, or estimate them with "
            "cloud.detect_boundary() (--detect-boundary on the command line)."
        )


def _connectivity(body: Body) -> Connectivity:
    connectivity = Method().pool(body.cloud).connectivity
    assert connectivity is not None
    return connectivity


def covered_bodies(cloud: Cloud, labels: Array, wanted: Array) -> list[tuple[Body, Cover]]:
    """The bodies, with simplices round their nodes in the mask ``wanted``."""
    bodies = cut(cloud, labels)
    while True:
        covers = [_connectivity(body).cover(wanted[body.nodes]) for body in bodies]
        nodes = [np.flatnonzero(wanted[body.nodes]) for body in bodies]
        bare = np.concatenate([b.nodes[n[~c.covers(n)]] for b, c, n in zip(bodies, covers, nodes, strict=True)])
        if not bare.size:
            return list(zip(bodies, covers, strict=True))
        if not isinstance(bodies[0].interface, NodeInterface):
            raise InputError(
                f"The cells round {place(cloud.points[bare[0]])} overlap or leave a gap. The "
                "domain may be too thin or too sharply pointed there for the spacing. Refine the nodes."
            )
        bodies = cut_through_cells(cloud)


def _weight(radius: Radius | None, points: Array) -> Any:
    return 1.0 if radius is None else radius.angle * radius.weight(points)


def _in_volume(body: Body, cover: Cover, data: Any, radius: Radius | None) -> float:
    mesh, dim, nodal = cover.triangulation, body.cloud.dim, NodalData(cover, _DEGREE)
    cells, rule, total = np.arange(len(mesh.simplices)), simplex_rule(dim, _DEGREE + 1), 0.0

    def weighted(own: Array, hats: Array, points: Array | None = None) -> Array:
        at = hats @ mesh.points[mesh.simplices[own]] if points is None else points
        values = nodal.in_cells(data, own, hats, at) if callable(data) or np.ndim(data) else np.full(at.shape[:2], data)
        return np.asarray(values * _weight(radius, at))

    if callable(data):
        rough = find_rough(data, _connectivity(body), np.zeros(len(body.cloud), bool), _DEGREE)[mesh.simplices].any(
            axis=1
        )
        hard, cells, levels = cells[rough], cells[~rough], affordable_levels(int(rough.sum()), 30_000, 6)
        total += hat_integrals(lambda own, hats: weighted(hard[own], hats), mesh.volumes(hard), rule, levels).sum()
    cells = cells[np.argsort(mesh.simplices[cells, 0], kind="stable")]  # cells with one first vertex share their fit
    for part in threads.chunks(cells, 50_000):
        total += mesh.volumes(part) @ weighted(part, rule.points) @ rule.weights
    if (surface := Surface(mesh, mesh.facets, _DEGREE)).curved.any():
        on_facets = facet_rule(dim, _DEGREE)
        lifted = surface.lift(np.arange(len(surface.curved)), on_facets.points)
        slivers = integrands.in_slivers(mesh, surface, lifted, on_facets, _DEGREE, deepest=np.inf)
        total += (slivers.weights * weighted(slivers.cells, slivers.hats, slivers.points)).sum()
    return float(total)


def _on_facets(cover: Cover, chosen: Array, data: Any, radius: Radius | None) -> float:
    """Over the facets in a mask."""
    mesh, facets = cover.triangulation, cover.triangulation.facets
    beside = np.flatnonzero(mask(facets.nodes[chosen], len(mesh.points))[facets.nodes].any(axis=1))
    surface, rule = Surface(mesh, facets.take(beside), _DEGREE), facet_rule(mesh.points.shape[1], _DEGREE)
    which, own = np.flatnonzero(chosen[beside]), chosen[beside]
    lifted, areas = lift_to_edges(surface, rule).take(which), surface.facets.areas[which]
    weights = areas[:, None] * rule.weights * _weight(radius, lifted.points)
    if not callable(data) and not np.ndim(data):
        return float(data * (weights * lifted.stretch).sum())

    def on_pieces(owners: Array, hats: Array) -> Array:
        there = surface.lift(which[owners], hats)
        values = probe(data, there.points, *[there.normals] * takes_normals(data))
        return np.asarray(values * _weight(radius, there.points) * there.stretch)

    nodes = surface.sides.nodes
    if not callable(data):
        at_sides = data[nodes]
    elif np.isnan(values := probe(data, lifted.points, *[lifted.normals] * takes_normals(data))).any():
        at_sides = probe(data, surface.points[nodes], *[surface.sides.normals] * takes_normals(data))
    else:
        strips = (weights * values * (lifted.stretch - surface.lift(which, rule.points).stretch)).sum()
        return float(strips + hat_integrals(on_pieces, areas, rule, affordable_levels(len(which), 2000, 4)).sum())
    return float((weights * lifted.stretch * along_surface(surface, own, at_sides, which, rule.points, _DEGREE)).sum())


def _over_faces(cloud: Cloud, name: str, covered: list[tuple[Body, Cover]], but: Sequence[str]) -> list[Array]:
    """For each body, how much each facet counts: the group's on the boundary, or if it has none, on interfaces."""
    outer, shared = [], []
    for body, cover in covered:
        mesh = cover.triangulation
        own = facets_of_group(body.cloud, mesh, name) if name in cloud.groups else np.ones(len(mesh.facets.nodes), bool)
        for other in but:
            own &= ~facets_of_group(body.cloud, mesh, other)
        seam = np.zeros(len(own), bool) if body.interface is None else body.interface.facets(mesh)
        outer.append(1.0 * (own & ~seam))
        shared.append((own & seam) / 2)  # two bodies have it
    for masks in [outer] + [shared] * (name in cloud.groups):
        if any(own.any() for own in masks):
            return masks
    raise NoFaces(f"Group {name!r} has no face of the boundary or of an interface, so there is no integral over it.")


def integrate(whole: Cloud, data: Any, over: str | None, coordinates: str, but: Sequence[str] = ()) -> float:
    """Less the faces of the groups ``but``. Arrays are interpolated within each zone, as they may have a kink."""
    require_cells(whole, "An integral")
    in_use = InUse(whole)
    cloud, radius = in_use.cloud, radius_of(coordinates, in_use.cloud.points)
    regions, known = cloud.regions, [*cloud.regions.names, *cloud.groups, REST]
    if over is not None and over not in (*known, REST_OF_REGIONS):
        raise InputError(f"The cloud has no region or group {over!r}. {choices(over, dict.fromkeys(known))}")
    is_volume = over is None or over in regions.names or over not in known
    if over in regions.names and over in plain_groups(cloud):
        warn(
            f"{over!r} names both a region and a group. This is over the group; for the region, give "
            f"{{{over!r}: data}}."
        )
        is_volume = False
    wanted = np.ones(len(cloud), bool) if is_volume else mask(cloud.groups.get(str(over), cloud.boundary), len(cloud))
    ignores_regions = over == REST and not but and (callable(data) or isinstance(data, Real))
    covered, total = covered_bodies(cloud, np.arange(len(regions.members)) * (not ignores_regions), wanted), 0.0

    def in_body(body: Body) -> Any:
        own = source_in(regions, body.zones, data)
        if is_volume or not takes_normals(own):
            in_use.sample(own, "The integrand", body.nodes[wanted[body.nodes]])
        return subset(in_use.data(own), len(cloud), body.nodes)

    if is_volume:
        zones = regions.members.sum(axis=1) == 0 if over not in known else regions.zones_of(str(over))
        inside = [(body, cover) for body, cover in covered if over is None or zones[body.zones[0]]]
        return sum((_in_volume(body, cover, in_body(body), radius) for body, cover in inside), total)
    for (body, cover), shares in zip(covered, _over_faces(cloud, str(over), covered, but), strict=True):
        if shares.any():
            total += float(shares.max()) * _on_facets(cover, shares > 0, in_body(body), radius)
    return total
