"""Finite elements for random parts, by scikit-fem: two rivals on the part's own mesh, and the truth.

Nothing here comes from rbffd, not even the reading of problem files.
"""

import tomllib

import numpy as np
import pyamg
import skfem
from part_meshes import Grade, fine_mesh, own_mesh
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem.quadrature import get_quadrature

from rbffd.cli.data import field

_MESHES = {2: skfem.MeshTri, 3: skfem.MeshTet}
_ELEMENTS = {
    2: {1: skfem.ElementTriP1, 2: skfem.ElementTriP2, 3: skfem.ElementTriP3, 4: skfem.ElementTriP4},
    3: {1: skfem.ElementTetP1, 2: skfem.ElementTetP2},
}

# By dimension: the grade that serves to judge linear elements, a finer one, and a coarser one to check that against.
PLAIN = {2: Grade(10_000, 1000, 0.3, 8), 3: Grade(30_000, 8, 0.6, 3)}
FINE = {2: Grade(1200, 5e5, 0.6, 14, degree=4, corner_refinement=30, keeps_count=False), 3: Grade(40_000, 12, 0.7, 3)}
CHECK = {2: Grade(800, 5e4, 0.75, 9, degree=4, corner_refinement=15, keeps_count=False), 3: Grade(14_000, 8, 0.7, 2.5)}


def error(values, true):
    """The largest at a node, over the range of the truth."""
    return float(np.abs(values - true).max() / np.ptp(true))


def linear(part):
    return _on_own_mesh(part, 1)


def quadratic(part):
    return _on_own_mesh(part, 2)


def own_space(part, degree):
    """Elements on the part's own mesh, split into straight simplices: their basis, named facets and regions."""
    simplices = own_mesh(part)
    mesh = _MESHES[part.dim](simplices.points.T.copy(), simplices.cells.T.copy())
    basis = skfem.Basis(mesh, _ELEMENTS[part.dim][degree](), intorder=degree + 2)
    return basis, _named_facets(mesh, simplices.sides), simplices.regions


def _on_own_mesh(part, degree):
    space = own_space(part, degree)
    return _solve(part, *space)[: space[0].mesh.nvertices]


def truth_and_doubt(part):
    """The truth at the fine grade, and the error by which that on a coarser mesh differs from it."""
    true = truth(part, FINE)
    return true, error(truth(part, CHECK), true)


def truth(part, grades=PLAIN):
    """Elements on a fine curved mesh of the exact geometry: the value at each node of the part."""
    space, at_nodes = fine_space(part, grades)
    return at_nodes(_solve(part, *space))


def fine_space(part, grades):
    """The basis, named facets and regions of those elements, and the function from coefficients to nodal values."""
    dim, grade = part.dim, grades[part.dim]
    simplices = fine_mesh(part, grade)
    nodes = simplices.cells if dim == 3 else _ascending(simplices.cells)
    corners = np.unique(nodes[:, : dim + 1])
    cells = np.searchsorted(corners, nodes[:, : dim + 1])
    straight = _MESHES[dim](simplices.points[corners].T.copy(), cells.T.copy(), sort_t=False)

    element = _ELEMENTS[dim][2]()
    dofs = skfem.Dofs(straight, element)
    places = np.empty((dim, dofs.N))
    places[:, dofs.element_dofs] = simplices.points[nodes].T  # meshio orders the nodes as scikit-fem does
    curved = {2: skfem.MeshTri2, 3: skfem.MeshTet2}[dim](places, straight.t, sort_t=False)
    mapping = _CurvedMapping(curved, element, curved.bndelem)
    basis = skfem.Basis(curved, _ELEMENTS[dim][grade.degree](), mapping, intorder=2 * grade.degree - 1)

    sides = {name: np.searchsorted(corners, facets) for name, facets in simplices.sides.items()}
    space = basis, _named_facets(curved, sides), simplices.regions
    return space, lambda values: _interpolate(basis, straight, values, own_mesh(part).points)


def _ascending(triangles):
    """Quadratic triangles with their corners in order, so that neighbours agree on the direction of an edge."""
    order = triangles[:, :3].argsort(axis=1)
    middles = 3 + (order[:, [2, 0, 1]] + 1) % 3
    return np.take_along_axis(triangles, np.hstack([order, middles]), axis=1)


class _CurvedMapping(skfem.MappingIsoparametric):
    """Inverted by a fixed number of Newton steps: rounding keeps tiny cells from meeting scikit-fem's tolerance."""

    def invF(self, x, tind=None):
        local = np.full(x.shape, 1 / (len(x) + 1))
        for _ in range(5):
            local = local + np.einsum("ijkl,jkl->ikl", self.invDF(local, tind), x - self.F(local, tind))
        return local


def _named_facets(mesh, sides):
    """The indices of each side's facets, given their corners; "boundary" has the outer ones of no side."""
    index = {frozenset(corners): facet for facet, corners in enumerate(mesh.facets.T.tolist())}
    named = {name: np.array([index[frozenset(corners)] for corners in facets]) for name, facets in sides.items()}
    return named | {"boundary": np.setdiff1d(mesh.boundary_facets(), np.concatenate([[-1], *named.values()]))}


def _evaluate(expression, x):
    """A number or an expression of a generated problem file, at points x of shape (d, ...)."""
    data = field(str(expression), len(x))
    values = data(np.reshape(x, (len(x), -1)).T).reshape(x.shape[1:]) if callable(data) else data
    return values + np.zeros(x.shape[1:])


def _solve(part, basis, facets, regions):
    """The coefficients of the solution to the part's problem, given the name of each cell's region."""
    problem = tomllib.loads(part.problem.read_text())
    equation = {"diffusion": 1, "reaction": 0, "source": 0, **problem["equation"]}
    diffusion, load = _evaluate(equation["diffusion"], basis.global_coordinates()), basis.zeros()
    for name in part.regions:
        table, cells = problem.get("regions", {}).get(name, {}), regions == name
        diffusion[cells] = table.get("diffusion", diffusion[cells])
        if source := table.get("source", equation["source"]):
            load += _source_load(part, basis, source, cells)
    matrix, values, fixed = _operator(basis, equation, diffusion), basis.zeros(), np.zeros(basis.N, bool)
    for name, condition in problem["conditions"].items():
        if "dirichlet" in condition:
            dofs = basis.get_dofs(facets[name]).all()
            values[dofs], fixed[dofs] = condition["dirichlet"], True
        elif condition not in ({"neumann": 0}, {"flux": 0}):
            weight, a, g = _inflow(condition, equation["diffusion"])
            mass = side_mass(basis, facets[name], weight)
            matrix, load = matrix + a * mass, load + g * (mass @ basis.ones())
    matrix, load, values, free = skfem.condense(matrix, load, x=values, D=np.flatnonzero(fixed))
    values[free] = (_by_multigrid if part.dim == 3 and len(free) > 5000 else by_elimination)(matrix, load)
    return values


def _inflow(condition, diffusion):
    """The weight, a and g for which the heat that flows in is weight * (g - a u)."""
    match condition:
        case {"flux": g}:
            return 1, 0, g
        case {"exchange": {"h": h, "outside": outside}}:
            return h, 1, outside
        case {"neumann": g}:
            return diffusion, 0, g
        case {"robin": {"a": a, "b": b, "g": g}}:
            return diffusion, a / b, g / b


def _operator(basis, equation, diffusion):
    """The matrix of -div(diffusion grad u) + convection · grad u + reaction u."""
    values = np.array([np.asarray(function) for (function,) in basis.basis]).transpose(1, 0, 2)
    slopes = np.array([function.grad for (function,) in basis.basis]).transpose(1, 2, 0, 3)
    flow = sum(speed * slope for speed, slope in zip(equation.get("convection", []), slopes, strict=False))
    blocks = sum((slope * (diffusion * basis.dx)[:, None]) @ slope.mT for slope in slopes)
    blocks += (values * basis.dx[:, None]) @ (flow + equation["reaction"] * values).mT
    rows, columns = np.broadcast_arrays(basis.element_dofs.T[:, :, None], basis.element_dofs.T[:, None, :])
    return csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(basis.N, basis.N))


def side_mass(basis, facets, weight):
    """A side's mass matrix, weighted by a number or an expression."""
    side = skfem.FacetBasis(
        basis.mesh, basis.elem, basis.mapping, intorder=2 * max(basis.elem.maxdeg, 2), facets=facets
    )
    weights = _evaluate(weight, side.global_coordinates())
    return skfem.BilinearForm(lambda u, v, _: weights * u * v).assemble(side)


def _source_load(part, basis, source, region):
    """A region's source against each basis function; cells by a concentrated source are subdivided for it."""
    halvings = np.zeros(basis.nelems, int)
    if part.spot:
        corners = basis.mesh.p[:, basis.mesh.t].T
        centre, radius = part.placement(part.spot.centre)[: part.dim], part.placement.scale * part.spot.radius
        widths = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        near = np.linalg.norm(corners - centre, axis=2).min(axis=1) < 1.5 * radius + widths / 2
        piece = radius / {2: 50, 3: 5}[part.dim]
        halvings[near] = np.clip(np.ceil(np.log2(widths[near] / piece)), 0, {2: 6, 3: 3}[part.dim])

    load = basis.zeros()
    for count in np.unique(halvings[region]):
        cells = np.flatnonzero(region & (halvings == count))
        points, weights = _composite_rule(part.dim, count, basis.elem.maxdeg)
        density = _evaluate(source, basis.mapping.F(points, cells)) * np.abs(basis.mapping.detDF(points, cells))
        np.add.at(load, basis.element_dofs[:, cells], _shape_functions(basis, points) @ (density * weights).T)
    return load


def _composite_rule(dim, halvings, degree):
    """Points (d, Q) and weights of a Gauss rule on each piece of the subdivided reference simplex."""
    pieces = _MESHES[dim].init_refdom().refined(int(halvings))
    points, weights = get_quadrature(pieces.refdom, max(degree, 2) + (0 if halvings else 2))
    mapping = pieces.mapping()
    return mapping.F(points).reshape(dim, -1), (np.abs(mapping.detDF(points)) * weights).ravel()


def _shape_functions(basis, local):
    return np.array([basis.elem.lbasis(local, index)[0] for index in range(basis.Nbfun)])


def by_elimination(matrix, load):
    if not len(load):
        return load
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(load)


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
