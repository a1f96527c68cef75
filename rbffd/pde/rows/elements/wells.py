"""What point sources put into the rows of a patch.

The test functions at a source give the right heat. But polynomials follow its Green's function G only roughly, which
costs quadratic elements a percent three spacings away. So the rows round it get what they make of G instead, and G is
then exact at their points. That needs room on all sides, and is left out round an axis, where G is another.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from ....basis.elements import tests_at
from ....nodes.graphs import mask
from ....spatial.search import Search
from ....validation import Array
from ...geometry.body import BodyGeometry
from ...geometry.location import NEAR
from ...patches.finding import find_elements
from ...patches.mesh import Patch
from ...problem import Unsuited

_ROOM, _REACH = 1.5, 6.0
"""A source needs the first number of spacings to the border of its patch, and the rows up to the second get its G."""

_CORE = 0.25
"""Within this share of a spacing, G is taken to be constant, so that the solution stays finite."""


def _tested(patch: Patch, points: Array, near: Array) -> csr_array:
    """Return the (L, P) values of the test functions at some points."""
    found = [np.concatenate(own) for own in zip(*find_elements(patch, points, near), strict=True)]
    if not found or len(found[0]) < len(points):
        raise Unsuited("A point source lies outside the patches.")
    (columns, elements, hats), size = found, patch.of_elements.shape[1]
    places = patch.of_elements[elements].ravel(), np.repeat(columns, size)
    return csr_array((tests_at(hats, patch.degree).values.ravel(), places), (len(patch.numbers), len(points)))


def _green(offsets: Array, core: float) -> Array:
    """Return Green's function of -Δ, at (M, d) offsets from its source."""
    distances = np.linalg.norm(offsets, axis=1).clip(core)
    return np.asarray(-np.log(distances / core) / (2 * np.pi) if offsets.shape[1] == 2 else 1 / (4 * np.pi * distances))


def unit_loads(
    geometry: BodyGeometry, patch: Patch, points: Array, is_plain: Array, laplacian: Callable[[], csr_array]
) -> csr_array:
    """Return the (L, P) integrals that unit sources at some points add to the rows of the Lagrange points.

    The mask ``is_plain`` has the sources at which the diffusion is isotropic. ``laplacian`` gives the (L, L) matrix of
    -Δ.
    """
    assert geometry.connectivity is not None
    search, cloud = geometry.connectivity.search, geometry.cloud
    loads = _tested(patch, points, near := search.query(points, NEAR[cloud.dim])[0])
    if geometry.radius is not None or cloud.dim == 1 or not is_plain.any():
        return loads
    places, spacings = (
        patch.places(np.arange(len(patch.numbers))),
        search.query(cloud.points[near[:, 0]], cloud.dim + 1)[1],
    )
    outer = mask(cloud.boundary, len(cloud)) | geometry.boundary.is_dirichlet
    is_border = (patch.weights @ patch.marked == 0) | (patch.weights @ ~outer == 0)
    rooms, matrix, columns = Search(places[is_border]).closest(points)[0], laplacian(), loads.T.tolil()
    for well in np.flatnonzero(is_plain & (rooms > _ROOM * spacings)):
        offsets, at_source = places - points[well], loads[:, [well]].toarray()[:, 0]
        rows = np.flatnonzero(np.linalg.norm(offsets, axis=1) < min(rooms[well], _REACH * spacings[well]) * (1 - 1e-9))
        load = np.zeros(len(places))
        load[rows] = matrix[rows] @ _green(offsets, _CORE * spacings[well])
        columns[[well]] = (load + (1 - load.sum()) * at_source)[None]  # the heat stays exact
    return csr_array(columns.T)
