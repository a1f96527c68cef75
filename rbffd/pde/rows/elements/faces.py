"""The faces of elements that lie on the boundary of their body, and the integrals of flux conditions over them."""

import numpy as np

from ....basis.elements import Tabulated, lattice, trials_at
from ....basis.quadrature import simplex_rule
from ....validation import Array
from ...data.coefficients import Coefficients
from ...geometry.body import BodyGeometry
from ...geometry.pieces import Pieces, on_boundary
from ...geometry.surface import BoundaryQuadrature, Lifted
from ...patches.mesh import Patch, inverted


class Faces:
    """The F faces of elements that lie on the facets in a mask.

    Attributes
    ----------
    elements, points
        The element of each face, and the (F, b) Lagrange points on it.
    quadrature, pieces
        On the curved faces.
    trials, gradients
        The element's trial functions at the quadrature points, and the gradients of its coordinates there.
    """

    def __init__(self, geometry: BodyGeometry, patch: Patch, wanted: Array) -> None:
        assert geometry.mesh is not None
        mesh, dim, degree = geometry.mesh, geometry.cloud.dim, patch.degree
        which, facet_at = np.flatnonzero(wanted), np.full((len(patch.cells), dim + 1), -1)
        opposite = dim * (dim + 1) // 2 - mesh.facets.corners[which].sum(axis=1)
        facet_at[np.searchsorted(patch.cells, mesh.facets.cells[which]), opposite] = which
        is_on = patch.corners == 0
        self.elements, opposite = np.nonzero((is_on.sum(axis=1) == dim) & (facet_at[patch.parents] >= 0))
        which = facet_at[patch.parents[self.elements], opposite]
        apexes = is_on[self.elements, :, opposite].argmin(axis=1)

        embeddings = np.array([np.delete(np.eye(dim + 1, dtype=int), apex, axis=0) for apex in range(dim + 1)])
        slots = ((lattice(dim - 1, degree) @ embeddings)[:, :, None] == lattice(dim, degree)).all(axis=3).argmax(axis=2)
        self.points = patch.of_elements[self.elements[:, None], slots[apexes]]
        rule = simplex_rule(dim - 1, 2 * degree + 1)
        self.trials = Tabulated(*(own[apexes] for own in trials_at(rule.points @ embeddings, degree)))
        points, tangents = patch.mapped(self.elements, (rule.points @ embeddings)[apexes])
        sizes, self.gradients = inverted(tangents)
        inward = (np.eye(dim + 1, dim, -1) - np.eye(dim + 1, 1))[apexes, None, None] @ self.gradients
        heights = np.linalg.norm(inward[:, :, 0], axis=2).clip(1e-300)

        facets = mesh.facets.take(which)
        corners = np.take_along_axis(embeddings[apexes] @ patch.corners[self.elements], facets.corners[:, None], axis=2)
        facets = facets._replace(areas=facets.areas * np.abs(np.linalg.det(corners)))
        stretch = dim * sizes * heights / facets.areas[:, None].clip(1e-300)
        normals, steps = np.broadcast_to(-inward[:, :, 0] / heights[..., None], points.shape), 0 * points
        lifted = Lifted(points, normals, steps, steps[:, :, None], np.broadcast_to(stretch, points.shape[:2]))
        self.quadrature = BoundaryQuadrature(geometry.surface, which, facets, rule, lifted, corners, degree)
        self.pieces = on_boundary(self.quadrature)

    def tested_pieces(self) -> Pieces:
        """Return the faces as pieces whose hat functions are their own test functions."""
        tests, normals = self.quadrature.tests, self.quadrature.lifted.normals
        return self.pieces._replace(hats=tests[None], vectors=-tests[..., None] * normals[:, :, None])

    def tested(self, values: Array) -> Array:
        """Integrate (F, Q) values, which are for each unit of flat area, against the test functions of each face."""
        return np.asarray((self.quadrature.flat_weights * values) @ self.quadrature.tests)

    def matrices(self, coefficients: Coefficients) -> Array:
        """Return the (F, b, B) integrals of φ (c u - n · (A grad u + β u)), in which c is for each unit of flat
        area."""
        quadrature, (diffusion, _, reaction, carried) = self.quadrature, coefficients
        carried_out = self.pieces.factors * (quadrature.lifted.normals * carried).sum(axis=2)
        at_points = (quadrature.flat_weights * reaction - carried_out)[..., None] * self.trials.values
        if diffusion.any():
            conormals = quadrature.lifted.normals[:, :, None] @ coefficients.tensor(self.gradients.shape[-1])
            along_conormals = (conormals @ self.gradients.mT @ self.trials.slopes)[:, :, 0]
            at_points = at_points - self.pieces.factors[..., None] * along_conormals
        return np.asarray(quadrature.tests.T @ at_points)
