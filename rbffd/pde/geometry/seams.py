"""Seams: the interfaces between bodies, and the pairs of periodic sides. Here their two sides are found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...basis.quadrature import simplex_rule
from ...domains.facets import group_rows
from ...errors import InputError
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.interfaces import NodeInterface
from ...validation import Array, place
from ..conditions import Conditions, Contact, keys_with
from .body import BodyGeometry
from .boundary import INTERFACE
from .shifts import find_shift, tolerance
from .surface_mesh import SurfaceMesh

_SAME_AREA = 2e-3
"""The facets of two bodies cover the same interface if their true areas differ by less than this share."""


class NoCells(InputError):
    """The simplices that a body has made for itself do not fit its seams."""

    def __init__(self, point: Array) -> None:
        super().__init__(
            f"The cells do not fit the interface or periodic side at {place(point)}: they overlap or leave a gap. A "
            "layer or a tip may be too thin there for the spacing. Refine the nodes."
        )


class SeamSides(NamedTuple):
    """The two sides of a seam, moved to one place. An interface has the numbers of its two ``bodies`` too."""

    first: SurfaceMesh
    second: SurfaceMesh
    bodies: tuple[int, int] | None = None


def unmatched(facets: Array) -> Array:
    """Mask those of (F, d) facets that no other has the nodes of."""
    order, starts = group_rows(np.sort(facets, axis=1))
    return mask(order[starts[np.diff(starts, append=len(order)) == 1]], len(facets))


def _facets_of(own: BodyGeometry, key: str) -> Array:
    """Return the facets on which the condition of a key holds. Between Dirichlet nodes there may be none."""
    if own.mesh is None:
        return np.empty(0, int)
    return np.flatnonzero(own.facet_keys() == list(own.boundary.conditions).index(key))


def _require_cells(own: BodyGeometry, keys: list[str]) -> None:
    """Require simplices along the seams with these keys, since only conservative rows can be added up."""
    on_seams = mask(np.concatenate([own.boundary.members[key] for key in keys]), len(own.cloud))
    if not (nodes := on_seams & own.boundary.flux_nodes()).any():
        return
    if own.mesh is None:
        raise InputError("Regions and periodic sides need an equation of second order, in up to three dimensions.")
    if (bare := nodes & ~own.is_meshed(nodes)).any():
        raise NoCells(own.cloud.points[bare.argmax()])


def _side(bodies: Sequence[BodyGeometry], number: int, facets: Array) -> SurfaceMesh:
    """Return some facets of one body, in the numbering of the whole."""
    own, first = bodies[number], sum(len(earlier.cloud) for earlier in bodies[:number])
    side = SurfaceMesh.of(own.surface.quadrature(facets, simplex_rule(own.cloud.dim - 1, own.degree + 1)))
    return replace(side, nodes=own.body.nodes[side.nodes], copies=first + side.copies)


def _periodic_sides(cloud: Cloud, bodies: Sequence[BodyGeometry], names: tuple[str, str]) -> SeamSides:
    def side(name: str) -> SurfaceMesh:
        facets = [_facets_of(own, name) for own in bodies]
        if not any(map(len, facets)):
            raise InputError(f"The periodic group {name!r} has no face of the boundary without a Dirichlet value.")
        return SurfaceMesh.joined([_side(bodies, number, own) for number, own in enumerate(facets) if own.size])

    first, second = map(side, names)
    shift = find_shift(cloud, first, second, names)
    if bodies[0].radius is not None and abs(shift[0]) > tolerance(cloud):
        raise InputError(f"The periodic sides {names[0]!r} and {names[1]!r} differ in radius. Shift along the axis.")
    return SeamSides(first.shifted(shift), second)


def _uneven_interfaces(cloud: Cloud, bodies: Sequence[BodyGeometry]) -> Iterator[SeamSides]:
    """Yield the interfaces whose sides have different facets, as they may where each body has made its own cells."""
    facets = [_facets_of(own, INTERFACE) for own in bodies]
    nodes = [
        np.empty((0, cloud.dim), int) if own.mesh is None else own.body.nodes[own.mesh.facets.nodes[which]]
        for own, which in zip(bodies, facets, strict=True)
    ]
    pending = np.split(unmatched(np.concatenate(nodes)), np.cumsum([len(own) for own in nodes])[:-1])
    for pair in combinations([number for number, own in enumerate(pending) if own.any()], 2):
        shared = {own: np.isin(nodes[own], nodes[other]).all(axis=1) for own, other in (pair, pair[::-1])}
        if all((which & pending[own]).any() for own, which in shared.items()):
            first, second = (_side(bodies, own, facets[own][which]) for own, which in shared.items())
            if np.isclose(first.weights.sum(), second.weights.sum(), rtol=_SAME_AREA, atol=0):
                for own, which in shared.items():
                    pending[own] = pending[own] & ~which
                yield SeamSides(first, second, pair)
    for vertices, left in zip(nodes, pending, strict=True):
        if left.any():
            raise NoCells(cloud.points[vertices[left][0]].mean(axis=0))


def _require_no_contact_across(cloud: Cloud, bodies: Sequence[BodyGeometry], sides: SeamSides) -> None:
    """Refuse a contact round a region that ends on a periodic side, with another region beyond that."""
    for name in set(keys_with(Contact, bodies[0].boundary.conditions)) & set(cloud.regions.names):
        inside = np.concatenate(
            [np.full(len(own.cloud), cloud.regions.zones_of(name)[own.body.zones[0]]) for own in bodies]
        )
        first, second, middles = sides.first, sides.second, sides.first.points[sides.first.facets].mean(axis=1)
        opposite = second.facets[second.closest(middles)[1], 0]
        if (differs := inside[first.copies[first.facets[:, 0]]] != inside[second.copies[opposite]]).any():
            raise InputError(
                f"The Contact round {name!r} would lie on a periodic side, as at "
                f"{place(middles[differs.argmax()])}. Shift the "
                "periodic cell, so that its sides cut through the regions instead."
            )


def find_seams(cloud: Cloud, bodies: Sequence[BodyGeometry], periodic: Sequence[tuple[str, str]]) -> list[SeamSides]:
    """Return the sides of the ``periodic`` pairs of groups, and then those of the interfaces that do not match."""
    if keys := [name for pair in periodic for name in pair] + [INTERFACE] * (len(bodies) > 1):
        for own in bodies:
            _require_cells(own, keys)
    found = [_periodic_sides(cloud, bodies, names) for names in periodic]
    for side in found:
        _require_no_contact_across(cloud, bodies, side)
    may_differ = isinstance(bodies[0].body.interface, NodeInterface)  # a mesh's bodies share their facets
    return [*found, *_uneven_interfaces(cloud, bodies)] if may_differ else found


def find_twins(cloud: Cloud, conditions: Conditions | None) -> Array | None:
    """Return for each node the first that is in its place on a contact, or ``None`` if there is no contact."""
    twins, keys = np.arange(len(cloud)), keys_with(Contact, conditions)
    if not keys:
        return None
    nodes = np.unique(np.concatenate([cloud.groups.get(key, twins[:0]) for key in keys]))
    _, firsts, places = np.unique(cloud.points[nodes], axis=0, return_index=True, return_inverse=True)
    if len(firsts) == len(nodes):
        raise InputError(f"The Contact on {keys[0]!r} needs solve, discretize, evolve or eigenmodes, in one process.")
    twins[nodes] = nodes[firsts][places.ravel()]
    return twins
