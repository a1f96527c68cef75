"""Error against nodes on a square with an insulated notch of 40°, on even Gmsh meshes.

The solution is Re exp(z^λ), which has every singular function of the notch. The nodes of quadratic elements include the
middles of their edges; the error is the largest at a vertex.
"""

import meshing
import numpy as np
import skfem
from skfem.models.poisson import laplace

import rbffd
from rbffd.api.cloud import record_of

ANGLE = np.radians(320)
SPREAD = np.tan(np.pi - ANGLE / 2)


def notched(occ):
    corners = [occ.addPoint(x, y, 0) for x, y in ((0, 0), (-2, 2 * SPREAD), (-2, -2 * SPREAD))]
    notch = occ.addPlaneSurface([occ.addCurveLoop([occ.addLine(corners[i - 1], corners[i]) for i in range(3)])])
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, notch)])
    meshing.name_boundary(2, lambda low, high: "notch" if abs(high[0]) < 1e-3 else "outer")


def solution(x):
    turned = np.arctan2(x[:, 1], x[:, 0]) + ANGLE / 2
    return np.exp(np.hypot(*x.T) ** (np.pi / ANGLE) * np.exp(1j * turned * np.pi / ANGLE)).real


def by_elements(cloud, element):
    mesh = skfem.MeshTri(cloud.points.T.copy(), record_of(cloud).cells[0].nodes.T.copy())
    basis = skfem.Basis(mesh, element)
    outer = basis.get_dofs(lambda x: np.abs(x).max(axis=0) > 1 - 1e-9)
    return skfem.solve(*skfem.condense(laplace.assemble(basis), x=solution(basis.doflocs.T), D=outer))


def measure():
    conditions = {"outer": rbffd.Dirichlet(solution), "notch": rbffd.Neumann(0)}
    for h in 0.14, 0.1, 0.07, 0.05, 0.035, 0.025, 0.018:
        cloud = meshing.mesh(notched, h)
        found = {
            "rbffd": rbffd.solve(cloud, -rbffd.Laplacian(), 0, conditions).values,
            "linear elements": by_elements(cloud, skfem.ElementTriP1()),
            "quadratic elements": by_elements(cloud, skfem.ElementTriP2()),
        }
        for method, values in found.items():
            error = float(np.abs(values[: len(cloud)] - solution(cloud.points)).max())
            yield {"method": method, "nodes": len(values), "error": error}
