"""Finite elements for random parts, by scikit-fem: a rival on the part's own mesh, and the truth.

Nothing here comes from rbffd, not even the reading of problem files.
"""

import tomllib

import numpy as np
import pyamg
import skfem
from part_meshes import fine_mesh, own_mesh
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from skfem.helpers import dot, grad
from skfem.quadrature import get_quadrature

from rbffd.cli.expressions import field

_MESHES = {2: skfem.MeshTri, 3: skfem.MeshTet}
_LINEAR = {2: skfem.ElementTriP1, 3: skfem.ElementTetP1}
_QUADRATIC = {2: skfem.ElementTriP2, 3: skfem.ElementTetP2}


def error(values, true):
    """The largest at a node, over the range of the truth."""
    return float(np.abs(values - true).max() / np.ptp(true))


def linear(part):
    """Linear elements on the part's own mesh, split into straight simplices: the value at each node."""
    simplices = own_mesh(part)
    mesh = _MESHES[part.dim](simplices.points.T.copy(), simplices.cells.T.copy())
    basis = skfem.Basis(mesh, _LINEAR[part.dim](), intorder=3)
    return _solve(part, basis, _named_facets(mesh, simplices.sides))


def truth(part, fineness=1.0):
    """Isoparametric quadratic elements on a fine mesh of the exact geometry: the value at each node of the part.

    ``fineness`` divides the size of the cells, which serves to check the result.
    """
    simplices, dim = fine_mesh(part, fineness), part.dim
    corners = np.unique(simplices.cells[:, : dim + 1])
    cells = np.searchsorted(corners, simplices.cells[:, : dim + 1])
    straight = _MESHES[dim](simplices.points[corners].T.copy(), cells.T.copy(), sort_t=False)

    element = _QUADRATIC[dim]()
    dofs = skfem.Dofs(straight, element)
    places = np.empty((dim, dofs.N))
    places[:, dofs.element_dofs] = simplices.points[simplices.cells].T  # meshio orders the nodes as scikit-fem does
    curved = {2: skfem.MeshTri2, 3: skfem.MeshTet2}[dim](places, straight.t, sort_t=False)
    basis = skfem.Basis(curved, element, _CurvedMapping(curved, element, curved.bndelem), intorder=3)

    sides = {name: np.searchsorted(corners, facets) for name, facets in simplices.sides.items()}
    values = _solve(part, basis, _named_facets(curved, sides))
    return _interpolate(basis, straight, values, own_mesh(part).points)


class _CurvedMapping(skfem.MappingIsoparametric):
    """Inverted by a fixed number of Newton steps: rounding keeps tiny cells from meeting scikit-fem's tolerance."""

    def invF(self, x, tind=None):
        local = np.full(x.shape, 1 / (len(x) + 1))
        for _ in range(5):
            local = local + np.einsum("ijkl,jkl->ikl", self.invDF(local, tind), x - self.F(local, tind))
        return local


def _named_facets(mesh, sides):
    """The indices of each side's facets, given their corners; "boundary" has those of no side."""
    index = {frozenset(mesh.facets[:, facet]): facet for facet in mesh.boundary_facets()}
    named = {name: np.array([index.pop(frozenset(corners)) for corners in facets]) for name, facets in sides.items()}
    return named | {"boundary": np.array(list(index.values()))}


def _evaluate(expression, x):
    """A number or an expression of a generated problem file, at points x of shape (d, ...)."""
    data = field(str(expression), len(x))
    values = data(np.reshape(x, (len(x), -1)).T).reshape(x.shape[1:]) if callable(data) else data
    return values + np.zeros(x.shape[1:])


def _solve(part, basis, facets):
    """The coefficients of the solution to the part's problem."""
    problem = tomllib.loads(part.problem.read_text())
    equation = {"diffusion": 1, "reaction": 0, **problem["equation"]}
    matrix, load = _operator(basis, equation), _source_load(part, basis, equation["source"])
    values, fixed = basis.zeros(), np.zeros(basis.N, bool)
    for name, condition in problem["conditions"].items():
        if "dirichlet" in condition:
            dofs = basis.get_dofs(facets[name]).all()
            values[dofs], fixed[dofs] = condition["dirichlet"], True
        elif condition != {"neumann": 0}:
            robin = condition.get("robin") or {"a": 0, "b": 1, "g": condition["neumann"]}
            mass = _side_mass(basis, facets[name], equation["diffusion"]) / robin["b"]
            matrix, load = matrix + robin["a"] * mass, load + robin["g"] * (mass @ basis.ones())
    matrix, load, values, free = skfem.condense(matrix, load, x=values, D=np.flatnonzero(fixed))
    values[free] = _by_multigrid(matrix, load) if part.dim == 3 and len(free) > 5000 else spsolve(matrix, load)
    return values


def _operator(basis, equation):
    """The matrix of -div(diffusion grad u) + convection · grad u + reaction u."""
    diffusion = _evaluate(equation["diffusion"], basis.global_coordinates())

    @skfem.BilinearForm
    def form(u, v, _):
        flow = sum(speed * slope for speed, slope in zip(equation.get("convection", []), grad(u), strict=False))
        return diffusion * dot(grad(u), grad(v)) + (flow + equation["reaction"] * u) * v

    return form.assemble(basis)


def _side_mass(basis, facets, diffusion):
    """A side's mass matrix, weighted by the diffusion, since conditions give ∂u/∂n and not the flux."""
    side = skfem.FacetBasis(basis.mesh, basis.elem, basis.mapping, intorder=4, facets=facets)
    weight = _evaluate(diffusion, side.global_coordinates())
    return skfem.BilinearForm(lambda u, v, _: weight * u * v).assemble(side)


def _source_load(part, basis, source):
    """The source against each basis function; cells by a concentrated source are subdivided to integrate it."""
    halvings = np.zeros(basis.nelems, int)
    if part.spot:
        corners = basis.mesh.p[:, basis.mesh.t].T
        centre, radius = part.placement(part.spot.centre)[: part.dim], part.placement.scale * part.spot.radius
        widths = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        near = np.linalg.norm(corners - centre, axis=2).min(axis=1) < 1.5 * radius + widths / 2
        piece = radius / {2: 50, 3: 5}[part.dim]
        halvings[near] = np.clip(np.ceil(np.log2(widths[near] / piece)), 0, {2: 6, 3: 3}[part.dim])

    load = basis.zeros()
    for count in np.unique(halvings):
        cells = np.flatnonzero(halvings == count)
        points, weights = _composite_rule(part.dim, count)
        density = _evaluate(source, basis.mapping.F(points, cells)) * np.abs(basis.mapping.detDF(points, cells))
        np.add.at(load, basis.element_dofs[:, cells], _shape_functions(basis, points) @ (density * weights).T)
    return load


def _composite_rule(dim, halvings):
    """Points (d, Q) and weights of a Gauss rule on each piece of the subdivided reference simplex."""
    pieces = _MESHES[dim].init_refdom().refined(int(halvings))
    points, weights = get_quadrature(pieces.refdom, 2 if halvings else 4)
    mapping = pieces.mapping()
    return mapping.F(points).reshape(dim, -1), (np.abs(mapping.detDF(points)) * weights).ravel()


def _shape_functions(basis, local):
    return np.array([basis.elem.lbasis(local, index)[0] for index in range(basis.Nbfun)])


def _by_multigrid(matrix, load):
    # Both are brought to unit size, since PyAMG's tolerances are partly absolute.
    matrix_size, load_size = matrix.diagonal().mean(), np.linalg.norm(load)
    matrix, load = matrix / matrix_size, load / load_size
    hierarchy = pyamg.smoothed_aggregation_solver(matrix, smooth=("jacobi", {"weighting": "local"}))
    values = hierarchy.solve(load, tol=1e-9, maxiter=500, accel="bicgstab")
    assert np.linalg.norm(matrix @ values - load) < 1e-7, "multigrid did not converge"
    return values * load_size / matrix_size


def _interpolate(basis, straight, values, points):
    """A solution on curved cells at (N, d) points, each taken from the straight cell that it is deepest in."""
    centres = straight.p[:, straight.t].mean(axis=1).T
    candidates = KDTree(centres).query(points, k=60)[1]
    repeated = np.repeat(points, candidates.shape[1], axis=0).T[:, :, None]
    local = straight.mapping().invF(repeated, candidates.ravel()).reshape(-1, *candidates.shape)
    depths = np.minimum(local.min(axis=0), 1 - local.sum(axis=0))
    cells = candidates[np.arange(len(points)), depths.argmax(axis=1)]

    local = basis.mapping.invF(points.T[:, :, None], cells)[:, :, 0]
    assert local.min() > -0.2 and local.sum(axis=0).max() < 1.2, "a node is outside the fine mesh"
    return np.sum(_shape_functions(basis, local) * values[basis.element_dofs[:, cells]], axis=0)
