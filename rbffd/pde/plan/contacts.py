"""The two sides of each contact, with quadrature points that they share.

The cloud has been cut open there, so the sides are facets of the boundary in the same places. The heat h (u₁ - u₂) that
leaves one side at a point enters the other at that point, so none is lost, however the sides are discretized.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...basis.elements import bernstein, to_bernstein
from ...nodes.cracks import paired
from ...nodes.graphs import incidence, links_from
from ...solvers.scaling import scale_rows
from ...validation import Array
from ..conditions import Contact, keys_with
from ..geometry import Geometry
from ..geometry.surface import BoundaryQuadrature
from ..rows.block import Block
from ..rows.conservative import ConservativeRows
from ..rows.elements import ElementRows
from ..rows.elements.values import value_formulas
from ..rows.summed import SummedRows
from .body import BodyPlan


class Trace(NamedTuple):
    """One side of a contact at M points, in the ``body`` with some number.

    The matrix ``values`` leads from the body's degrees of freedom to u there. From heat that enters at the points,
    ``tests`` leads to what the body's rows get, and ``hats`` to what its nodes get.
    """

    body: int
    values: csr_array
    tests: csr_array
    hats: csr_array


class ContactSides(NamedTuple):
    """A part of the contact with some ``key``: a ``quadrature`` on its ``first`` side, and both sides at its points."""

    key: str
    quadrature: BoundaryQuadrature
    first: Trace
    second: Trace


def _weighted(numbers: Array, weights: Array, rows: Array, shape: tuple[int, int]) -> csr_array:
    return csr_array((weights.ravel(), (np.repeat(rows, numbers.shape[1]), numbers.ravel())), shape)


def _in_faces(rows: ElementRows, facets: Array, hats: Array) -> tuple[csr_array, csr_array]:
    """Return the (M, L) trial and test functions of a patch at points on some facets, or 0 if it lacks the facet."""
    assert rows.faces is not None and rows.geometry.mesh is not None
    quadrature, shape = rows.faces.quadrature, (len(facets), len(rows.nodes))
    points, faces = links_from(
        incidence(quadrature.which[:, None], len(rows.geometry.mesh.facets.nodes)).T.tocsr(), facets
    )
    local = (hats[points, None] @ np.linalg.inv(quadrature.corners)[faces])[:, 0]  # type: ignore[arg-type]
    order = np.lexsort((-local.min(axis=1), points))
    deepest = order[np.unique(points[order], return_index=True)[1]]
    tests, numbers = bernstein(local[deepest], rows.patch.degree), rows.faces.points[faces[deepest]]
    trials = tests @ to_bernstein(hats.shape[1] - 1, rows.patch.degree)
    return _weighted(numbers, trials, points[deepest], shape), _weighted(numbers, tests, points[deepest], shape)


def _trace(number: int, plan: BodyPlan, facets: Array, hats: Array, points: Array) -> Trace:
    """Return a body's side at some (M, d) ``points``, which have these (M, d) barycentric ones in their facets."""
    geometry, elements, count = plan.geometry, plan.elements, len(facets)
    assert geometry.mesh is not None
    of_nodes = _weighted(geometry.mesh.facets.nodes[facets], hats, np.arange(count), (count, len(geometry.cloud)))
    values, in_patch = (
        csr_array((count, len(plan.points))),
        csr_array((count, 0 if elements is None else len(elements.nodes))),
    )
    if elements is not None and elements.faces is not None:
        trials, in_patch = _in_faces(elements, facets, hats)
        values = trials @ elements.to_points
    others = np.flatnonzero(is_other := np.diff(in_patch.indptr) == 0)
    formulas = value_formulas(geometry, of_nodes, others, points[others], geometry.degree - 1)
    formulas.resize(values.shape)

    def tests(block: Block) -> csr_array:
        if isinstance(block, SummedRows):
            return block.summed(map(tests, block.parts))
        if isinstance(block, ElementRows):
            return scale_rows(in_patch.T.tocsr(), 1 / block.volumes)
        if isinstance(block, ConservativeRows):
            return scale_rows(scale_rows(of_nodes, 1.0 * is_other).T.tocsr()[block.nodes], 1 / block.volumes)
        return csr_array((len(block.nodes), count))

    return Trace(
        number, values + formulas, vstack([csr_array((0, count)), *map(tests, plan.blocks)], "csr"), of_nodes.T.tocsr()
    )


def _quadratures(plan: BodyPlan, facets: Array) -> Iterator[BoundaryQuadrature]:
    """Yield quadratures that cover some facets: on the faces of elements where there are any."""
    if plan.elements is not None and (faces := plan.elements.faces) is not None:
        if (own := np.isin(faces.quadrature.which, facets)).any():
            yield faces.quadrature.take(own)
        facets = np.setdiff1d(facets, faces.quadrature.which)
    if facets.size:
        yield plan.geometry.surface.quadrature(facets)


def find_contacts(geometry: Geometry, plans: Sequence[BodyPlan]) -> Iterator[ContactSides]:
    """Pair the facets of each contact. The body with the lower number has the first side."""
    for key in keys_with(Contact, geometry.bodies[0].boundary.conditions):
        assert geometry.twins is not None
        found = []
        for number, own in enumerate(plan.geometry for plan in plans):
            if own.mesh is not None:
                facets = np.flatnonzero(own.facet_keys() == list(own.boundary.conditions).index(key))
                found.append(
                    (
                        np.full(len(facets), number),
                        facets,
                        geometry.twins[own.body.nodes[own.mesh.facets.nodes[facets]]],
                    )
                )
        bodies, facets, places = map(np.concatenate, zip(*found, strict=True))
        pairs = paired(places)
        for first, second in np.unique(bodies[pairs], axis=0):
            between = pairs[(bodies[pairs] == [first, second]).all(axis=1)]
            between = between[np.argsort(between[:, 0])]
            for quadrature in _quadratures(plans[first], facets[between[:, 0]]):
                own, other = between[np.searchsorted(facets[between[:, 0]], quadrature.which)].T
                (count, size, dim), at = (
                    quadrature.lifted.points.shape,
                    quadrature.lifted.points.reshape(-1, places.shape[1]),
                )
                hats = np.broadcast_to(
                    quadrature.in_facets(np.arange(count), quadrature.rule.points), (count, size, dim)
                )
                turned = hats @ (places[own, :, None] == places[other, None])
                yield ContactSides(
                    key,
                    quadrature,
                    _trace(first, plans[first], np.repeat(facets[own], size), hats.reshape(-1, dim), at),
                    _trace(second, plans[second], np.repeat(facets[other], size), turned.reshape(-1, dim), at),
                )
