"""A problem without a closed form, solved on one mesh by rbffd and by scikit-fem (pip install scikit-fem)."""

import meshio
import numpy as np
import skfem
from skfem.helpers import dot, grad

import rbffd
from rbffd import Diffusion, Dirichlet, Identity, Neumann

mesh = skfem.MeshTri.init_circle(5).smoothed()
meshio.write_points_cells("disk.vtk", np.pad(mesh.p.T, [(0, 0), (0, 1)]), {"triangle": mesh.t.T})


def conductivity(x, y):
    return 1 + np.exp(-8 * ((x - 0.3) ** 2 + y**2))


def source(x, y):
    return 10 * np.exp(-10 * ((x + 0.4) ** 2 + (y - 0.2) ** 2))


basis = skfem.Basis(mesh, skfem.ElementTriP2())
matrix = skfem.BilinearForm(lambda u, v, w: conductivity(*w.x) * dot(grad(u), grad(v)) + 2 * u * v).assemble(basis)
load = skfem.LinearForm(lambda v, w: source(*w.x) * v).assemble(basis)

cloud = rbffd.read("disk.vtk")
operator = -Diffusion(lambda x: conductivity(*x.T)) + 2 * Identity()
differences = {}
for condition, fixed in (Dirichlet(0), basis.get_dofs().all()), (Neumann(0), np.empty(0, int)):
    theirs = skfem.solve(*skfem.condense(matrix, load, D=fixed))[basis.nodal_dofs[0]]
    ours = rbffd.solve(cloud, operator, lambda x: source(*x.T), condition)
    differences[type(condition).__name__] = abs(ours.values - theirs).max() / theirs.max()
print("Relative differences:", ", ".join(f"{name} {value:.1e}" for name, value in differences.items()))
ours.plot("beside_finite_elements.png")
