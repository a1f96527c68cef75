"""The integral of data over a cloud's true domain, over a region, or over a group of faces."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ...assembly.unused import InUse
from ...basis.complex import is_complex, joined, part_of
from ...basis.data import is_number, map_regions, subset, takes_normals
from ...basis.quadrature import simplex_rule
from ...basis.radial import Radius, radius_of
from ...errors import InputError, warn
from ...nodes.bodies import Body, plain_groups
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.groups import facets_of_group
from ...nodes.jumps import roughness
from ...nodes.regions import REST as REST_OF_REGIONS
from ...nodes.triangulation import Triangulation
from ...spatial.precision import spread_sample
from ...validation import Array, choices
from ..by_region import source_in
from ..conditions import REST
from ..data.integrals import INTEGRAL_DEGREE, in_volume
from ..data.interpolation import Interpolator
from ..data.on_boundary import FacetData
from ..geometry.pieces import in_slivers, with_strips
from ..geometry.simplices import connectivity_of, require_cells, triangulated_bodies
from ..geometry.surface import BoundaryQuadrature, Lifted, surface_of


class NoFaces(InputError):
    """A group has no face, so there is no integral over it, and no flux through it."""


def _weight(radius: Radius | None, points: Array) -> Any:
    return 1.0 if radius is None else radius.angle * radius.weight(points)


def over_body(
    mesh: Triangulation, boundary: BoundaryQuadrature, data: Any, rough: Array, radius: Radius | None
) -> float:
    """Integrate over a body, given a quadrature on all of its boundary, and a mask of the nodes where data are rough.

    A number needs only the simplices along the boundary, by the divergence theorem.
    """
    slivers = in_slivers(boundary)
    dim = mesh.points.shape[1]
    interpolator = Interpolator(mesh, boundary.surface.degree)
    if is_number(data):
        feet, power = boundary.lifted.points - boundary.lifted.steps, 0 if radius is None else radius.power
        primitive = _weight(radius, feet) * (feet[..., 0] - (radius is None) * mesh.points[0, 0]) / (power + 1)
        flat = (boundary.flat_weights * primitive).sum(axis=1) @ boundary.facets.normals[:, 0]
        return float(data * (flat + sum((own.weights * _weight(radius, own.points)).sum() for own in slivers)))

    def evaluate(cells: Array, hats: Array, points: Array) -> Array:
        return np.asarray(interpolator.in_cells(data, cells, hats, points) * _weight(radius, points))

    cells = np.argsort(mesh.simplices[:, 0], kind="stable")  # cells with the same first vertex share their fit
    return float(in_volume(evaluate, mesh, cells, slivers, simplex_rule(dim, INTEGRAL_DEGREE + 1), rough).sum())


def _in_volume(body: Body, mesh: Triangulation, data: Any, radius: Radius | None) -> float:
    rough = np.zeros(len(body.cloud), bool)
    if callable(data):
        rough = roughness(data, connectivity_of(body), rough, INTEGRAL_DEGREE) > 0
    return over_body(
        mesh, surface_of(mesh, INTEGRAL_DEGREE).quadrature(np.arange(len(mesh.facets.nodes))), data, rough, radius
    )


def _on_facets(mesh: Triangulation, chosen: Array, data: Any, radius: Radius | None) -> float:
    """Integrate over the facets in a mask. Their neighbors tell how far they reach at a curved edge."""
    nodes = mesh.facets.nodes
    beside = np.flatnonzero(mask(nodes[chosen], len(mesh.points))[nodes].any(axis=1))
    quadrature = with_strips(surface_of(mesh, INTEGRAL_DEGREE).quadrature(beside)).take(chosen[beside])
    evaluator, rows = FacetData(quadrature, quadrature.which, continuous=True), np.arange(len(quadrature.which))

    def evaluate(own: Array, hats: Array, lifted: Lifted) -> Array:
        return np.asarray(evaluator.values(data, "The integrand", own, hats, lifted) * _weight(radius, lifted.points))

    values = evaluate(rows, quadrature.rule.points, quadrature.lifted)
    unseen = evaluator.unseen(evaluate, rows, values).sum() if callable(data) else 0.0
    return float((quadrature.flat_weights * quadrature.lifted.stretch * values).sum() + unseen)


def _over_faces(cloud: Cloud, name: str, meshed: list[tuple[Body, Triangulation]], but: Sequence[str]) -> list[Array]:
    """Return how much each facet of each body counts: the group's on the boundary, or if it has none, on interfaces."""
    outer, shared = [], []
    for body, mesh in meshed:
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


def _has_faces(cloud: Cloud, name: str) -> bool:
    """Tell whether a group has a face of the boundary or of an interface."""
    bodies = triangulated_bodies(cloud, np.arange(len(cloud.regions.members)), mask(cloud.groups[name], len(cloud)))
    return any(facets_of_group(body.cloud, mesh, name).any() for body, mesh in bodies)


def integrate(whole: Cloud, data: Any, over: str | None, coordinates: str, but: Sequence[str] = ()) -> float:
    """Integrate over the domain, a region or a group, less the faces of the groups ``but``.

    Arrays are interpolated within each zone, since they may have a kink between zones.
    """
    require_cells(whole, "An integral")
    if is_complex(data, spread_sample(whole.points, 8)):
        parts = (map_regions(data, partial(part_of, part=part)) for part in (np.real, np.imag))
        return joined(*(integrate(whole, own, over, coordinates, but) for own in parts))  # type: ignore[no-any-return]
    in_use = InUse(whole)
    cloud, radius = in_use.cloud, radius_of(coordinates, in_use.cloud.points)
    regions, known = cloud.regions, [*cloud.regions.names, *cloud.groups, REST]
    if over is not None and over not in (*known, REST_OF_REGIONS):
        raise InputError(f"The cloud has no region or group {over!r}. {choices(over, dict.fromkeys(known))}")
    is_volume = over is None or over in regions.names or over not in known
    if over in regions.names and over in plain_groups(cloud) and _has_faces(cloud, over):
        warn(
            f"{over!r} names both a region and a group. This is over the group; for the region, give "
            f"{{{over!r}: data}}."
        )
        is_volume = False
    wanted = np.ones(len(cloud), bool) if is_volume else mask(cloud.groups.get(str(over), cloud.boundary), len(cloud))
    ignores_regions = over == REST and not but and (callable(data) or isinstance(data, Real))
    meshed, total = triangulated_bodies(cloud, np.arange(len(regions.members)) * (not ignores_regions), wanted), 0.0

    def in_body(body: Body) -> Any:
        own = source_in(regions, body.zones, data)
        if is_volume or not takes_normals(own):
            in_use.sample(own, "The integrand", body.nodes[wanted[body.nodes]])
        return subset(in_use.data(own), len(cloud), body.nodes)

    if is_volume:
        zones = regions.members.sum(axis=1) == 0 if over not in known else regions.zones_of(str(over))
        inside = [(body, mesh) for body, mesh in meshed if over is None or zones[body.zones[0]]]
        return sum((_in_volume(body, mesh, in_body(body), radius) for body, mesh in inside), total)
    for (body, mesh), shares in zip(meshed, _over_faces(cloud, str(over), meshed, but), strict=True):
        if shares.any():
            total += float(shares.max()) * _on_facets(mesh, shares > 0, in_body(body), radius)
    return total
