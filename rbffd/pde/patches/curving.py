"""The curved shape of element cells: a polynomial step from each point of the flat simplex."""

import numpy as np
from scipy.sparse import diags_array, eye_array

from ...basis.elements import lattice, trials_at
from ...basis.quadrature import simplex_rule
from ...errors import warn
from ...nodes.graphs import mask
from ...nodes.sheets import inner_sheet
from ...nodes.triangulation import cofactors, shapes
from ...solvers.direct import factorize
from ...validation import Array, place
from ..conditions import Dirichlet
from ..data.elements import assembled
from ..geometry import Geometry
from ..geometry.surface import Surface, meeting_steps, surface_of
from .points import LagrangePoints

_TOL = 1e-4
"""The relative residual to which steps are extended into the cells in 3D."""

_OFTEN = 0.2
"""Users are warned if this share of the curved surface is not reached. Under a few flat cells it seldom is."""

_LEAST_VOLUME, _HALVINGS = 0.1, 8
"""A cell must keep this share of its volume everywhere. Its steps are halved so often at most, and then given up."""


def _surfaces(geometry: Geometry, roots: Array) -> list[tuple[Array, Surface]]:
    """Return those of the bodies, and those of the electrodes among some cells, each with the nodes of its facets."""
    cloud, first = geometry.cloud, geometry.bodies[0]
    found = [(own.body.nodes[own.mesh.facets.nodes], own.surface) for own in geometry.bodies if own.mesh is not None]
    is_free = mask(roots, len(cloud)) & ~mask(
        np.concatenate([own.body.nodes[own.cloud.boundary] for own in geometry.bodies]), len(cloud)
    )
    for name, condition in first.boundary.conditions.items():
        members = mask(cloud.groups.get(name, roots[:0]), len(cloud)) & mask(roots, len(cloud))
        is_electrode = isinstance(condition, Dirichlet) and cloud.dim > 1 and (members & is_free).any()
        if is_electrode and (sheet := inner_sheet(cloud.points, roots, members)) is not None:
            found.append((sheet.facets.nodes, surface_of(sheet, first.degree)))
    return found


def _to_surface(
    geometry: Geometry, surfaces: list[tuple[Array, Surface]], points: LagrangePoints
) -> tuple[Array, Array]:
    """Return the points on the facets of some surfaces, and their steps to the true ones."""
    found, is_near = [], mask(points.weights.indices, len(geometry.cloud))
    for facets, surface in surfaces:
        near = np.flatnonzero(is_near[facets].sum(axis=1) > 1)
        on_facets, which, hats = points.on_faces(facets[near])
        lifted = surface.lift(near[which], hats[:, None])
        found.append((on_facets, lifted.points[:, 0], lifted.normals[:, 0], lifted.steps[:, 0].any(axis=1)))
    on_facets, feet, normals, moves = map(np.concatenate, zip(*found, strict=True))
    outer, owners = np.unique(on_facets, return_inverse=True)
    if not moves.any():
        return outer, np.zeros((len(outer), feet.shape[1]))
    steps = meeting_steps(points.weights[outer] @ geometry.cloud.points, owners, feet, normals)
    return outer, steps * mask(owners[moves], len(outer))[:, None]


def _extended(corners: Array, points: LagrangePoints, steps: Array, free: Array, degree: int) -> Array:
    """Give the ``free`` points the steps that distort the cells least, which makes the steps harmonic.

    So the cells of a thin layer bend with its faces, although their chords may sag by more than its thickness.
    """
    from scipy.sparse.linalg import cg

    (volumes, slopes), rule = shapes(corners), simplex_rule(corners.shape[2], 2 * degree - 2)
    along = trials_at(rule.points, degree).slopes
    reference = np.einsum("q,qai,qbj->abij", rule.weights, along, along)
    local = np.tensordot(volumes[:, None, None] * slopes[:, 1:] @ slopes[:, 1:].mT, reference, 2)
    rows, steps = assembled(local, points.of_elements, len(steps))[free], steps.copy()
    matrix, scale = rows[:, free], diags_array(1 / rows[:, free].diagonal().clip(1e-300))
    if corners.shape[2] < 3 and free.size:
        steps[free] = factorize(scale @ matrix)(-(scale @ (rows @ steps)))
    else:
        steps[free] = np.column_stack([cg(matrix, load, rtol=_TOL, M=scale)[0] for load in (-rows @ steps).T])
    return steps


def _keep_upright(corners: Array, points: LagrangePoints, steps: Array, outer: Array, degree: int) -> None:
    """Shorten the steps where they would turn a cell over. ``outer`` are the points on the surface."""
    dim, wanted = corners.shape[2], steps[outer]
    along, slopes = trials_at(simplex_rule(dim, 5).points, degree).slopes, shapes(corners).slopes[:, None, 1:]
    cells = np.flatnonzero(steps[points.of_elements].any(axis=(1, 2)))
    for count in range(2 * _HALVINGS):
        jacobians = np.eye(dim) + slopes[cells].mT @ (along @ steps[points.of_elements[cells], :][:, None])
        crushed = cells[((jacobians * cofactors(jacobians))[..., 0, :].sum(axis=2) < _LEAST_VOLUME).any(axis=1)]
        if not crushed.size:
            break
        steps[moved := np.unique(points.of_elements[crushed])] *= 0.5 * (count < _HALVINGS)
        cells = np.flatnonzero(mask(moved, len(steps))[points.of_elements].any(axis=1))
    if (lags := (steps[outer] != wanted).any(axis=1)).sum() > _OFTEN * wanted.any(axis=1).sum():
        cell = (points.of_elements == outer[lags.argmax()]).any(axis=1).argmax()
        warn(
            f"A curved layer is too thin for its cells, as at {place(corners[cell, 0])}: they would turn over if they "
            "followed its faces, so its shape is not kept. Refine the nodes along it."
        )


def curved_cells(geometry: Geometry, roots: Array, degree: int) -> Array:
    """Return the (C, G, d) steps at the Lagrange points of some degree, in the cells with the nodes ``roots``."""
    corners, dim = geometry.cloud.points[roots], geometry.cloud.dim
    of_cells, before = np.zeros(corners.shape), 1
    surfaces = _surfaces(geometry, roots)
    # The quadratic part comes first, so that the terms of higher degrees are as small as the surface's own.
    for own in 2, degree:
        points = LagrangePoints.of(roots, eye_array(len(geometry.cloud), format="csr"), own)
        outer, to_surface = _to_surface(geometry, surfaces, points)
        if not to_surface.any() and before == 1:
            return of_cells
        steps, more = np.zeros((2, len(points.nodes), dim))
        steps[points.of_elements] = trials_at(lattice(dim, own) / own, before).values @ of_cells
        more[outer] = to_surface - steps[outer]
        is_free = (points.nodes < 0) & ~mask(outer, len(steps))
        steps += _extended(corners, points, more, np.flatnonzero(is_free), own) if own == 2 or dim < 3 else more
        of_cells, before = steps[points.of_elements], own
    _keep_upright(corners, points, steps, outer, degree)
    return np.asarray(steps[points.of_elements])
