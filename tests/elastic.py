"""Exact solutions of elasticity, and parts under load with quadratic finite elements on the same mesh."""

import numpy as np
import skfem
from skfem.models.elasticity import lame_parameters, linear_elasticity

import rbffd
from rbffd import Dirichlet, Elasticity, Traction
from rbffd.geometry import Box, Polygon


def kirsch(poisson):
    """Return the displacement and the stress round a unit hole under a unit tension along x, for E = 1."""
    shear, k = 1 / (2 + 2 * poisson), 3 - 4 * poisson

    def u(x):
        r, t = np.hypot(*x.T), np.arctan2(x[:, 1], x[:, 0])
        along = r * (k + 1) * np.cos(t) + 2 / r * ((1 + k) * np.cos(t) + np.cos(3 * t)) - 2 / r**3 * np.cos(3 * t)
        across = r * (k - 3) * np.sin(t) + 2 / r * ((1 - k) * np.sin(t) + np.sin(3 * t)) - 2 / r**3 * np.sin(3 * t)
        return np.column_stack([along, across]) / (8 * shear)

    def stress(x):
        r, t = np.hypot(*x.T), np.arctan2(x[:, 1], x[:, 0])
        (c2, c4), (s2, s4) = np.cos([2 * t, 4 * t]), np.sin([2 * t, 4 * t])
        xx, yy = 1 - (1.5 * c2 + c4) / r**2 + 1.5 / r**4 * c4, -(0.5 * c2 - c4) / r**2 - 1.5 / r**4 * c4
        xy = -(0.5 * s2 + s4) / r**2 + 1.5 / r**4 * s4
        return np.moveaxis(np.array([[xx, xy], [xy, yy]]), 2, 0)

    return u, stress


def _ends(dim):
    return ["held", "loaded", *[None] * (2 * dim - 2)]


PARTS = {
    "cook": (Polygon([[0, 0], [48, 44], [48, 60], [0, 44]], [None, "loaded", None, "held"]), 2.0, [0, 1]),
    "cantilever": (Box([0, 0], [10, 1], _ends(2)), 0.5, [0, -1]),
    "ell": (
        Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], [None, "loaded", None, None, "held", None]),
        0.07,
        [0, -1],
    ),
    "dam": (Polygon([[0, 0], [8, 0], [2, 8], [2, 10], [0, 10]], ["held", None, None, None, "loaded"]), 0.35, [1, 0]),
    "bracket": (Box([0, 0, 0], [2, 1, 1.5], _ends(3)) - Box([0.5, -1, 0.5], [3, 2, 2]), 0.2, [0, 0, -1]),
    "plate": (Box([0, 0, 0], [2, 1, 0.1], _ends(3)), 0.08, [0, 0, -1]),
}
"""Each has a shape, a spacing, and the traction on its loaded side. One side is clamped, and the others are free."""


def loaded(cloud, traction, poisson, **options):
    conditions = {"held": Dirichlet(0), "loaded": Traction(traction), "boundary": Traction(0)}
    return rbffd.solve(cloud, -Elasticity(1, poisson), 0, conditions, **options)


def by_quadratic_elements(cloud, traction, poisson):
    """Return the displacements at the nodes, on the cloud's own simplices."""
    (cells,), is_flat = cloud.cells.values(), cloud.dim == 2
    mesh = (skfem.MeshTri if is_flat else skfem.MeshTet)(cloud.points.T.copy(), cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2() if is_flat else skfem.ElementTetP2()))
    outer = mesh.boundary_facets()
    held, pulled = (
        outer[np.isin(mesh.facets[:, outer], cloud.groups[name]).all(axis=0)] for name in ("held", "loaded")
    )
    load = skfem.LinearForm(lambda v, _: np.tensordot(traction, v, 1)).assemble(basis.boundary(pulled))
    matrix = linear_elasticity(*lame_parameters(1, poisson)).assemble(basis)
    return skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(held)))[basis.nodal_dofs].T


def errors(name, poisson, finer):
    """Return the largest errors of rbffd and of quadratic elements, against rbffd on nodes so many times as fine."""
    shape, spacing, traction = PARTS[name]
    cloud = rbffd.scatter(shape, spacing)
    truth = loaded(rbffd.scatter(shape, spacing / finer), traction, poisson)(cloud.points)
    found = loaded(cloud, traction, poisson).values, by_quadratic_elements(cloud, traction, poisson)
    return [np.linalg.norm(own - truth, axis=1).max() / np.linalg.norm(truth, axis=1).max() for own in found]
