"""Random parts under load: rbffd's error over that of quadratic elements on the same mesh, and its estimate over it.

The meshes are those of `random_parts`. One side is clamped, another has a traction, and the part bears its weight.
Regions get moduli that differ up to a hundredfold. Every third plane part has the Poisson ratio 0.4999. The truth comes
from scikit-fem on a fine, graded and curved mesh, and its doubt from a coarser one. An error is the greatest length at
a node, over the largest displacement.
"""

import sys
import tempfile
import warnings
from typing import NamedTuple

import elements
import numpy as np
import pyamg
from random_parts import make_part, name_of
from scipy.sparse import block_array, csr_matrix

import rbffd

SEEDS = range(3000, 3100)


class Loads(NamedTuple):
    held: str
    loaded: str | None
    traction: np.ndarray
    weight: np.ndarray
    young: dict
    poisson: float


def choose_loads(seed, part):
    """A part that names no side of its boundary is clamped all round. It is compressible, or it would not move."""
    rng, (basis, facets, _) = np.random.default_rng(seed), elements.own_space(part, 1)
    outer = [name for name in part.sides if np.isin(facets[name], basis.mesh.boundary_facets()).all()]
    traction, weight = rng.normal(size=(2, part.dim))
    young = {name: 10 ** rng.uniform(0, 2) for name in part.regions}
    poisson = 0.4999 if part.dim == 2 and outer and seed % 3 == 0 else 0.3
    held, loaded = [*(outer or ["boundary"]), None][:2]
    return Loads(held, loaded, traction, weight / part.placement.scale, young, poisson)


def by_elements(loads, basis, facets, regions):
    """The (N, d) coefficients of the displacement, in plane strain or in 3D."""
    dim, young = basis.mesh.dim(), np.array([loads.young[name] for name in regions])[:, None]
    shear, lame = 1 / (2 + 2 * loads.poisson), loads.poisson / (1 + loads.poisson) / (1 - 2 * loads.poisson)
    slopes = np.array([function.grad for (function,) in basis.basis]).transpose(1, 2, 0, 3)
    places = [
        own.ravel() for own in np.broadcast_arrays(basis.element_dofs.T[..., None], basis.element_dofs.T[:, None])
    ]
    products = [
        [csr_matrix(((a * (young * basis.dx)[:, None] @ b.mT).ravel(), places)) for b in slopes] for a in slopes
    ]
    laplace, axes = sum(products[i][i] for i in range(dim)), range(dim)
    blocks = [[lame * products[i][j] + shear * (products[j][i] + (i == j) * laplace) for j in axes] for i in axes]
    volumes = np.bincount(
        basis.element_dofs.ravel(), np.ravel([(np.asarray(own) * basis.dx).sum(axis=1) for (own,) in basis.basis])
    )
    load = np.outer(volumes, loads.weight)
    if loads.loaded:
        load += np.outer(elements.side_mass(basis, facets[loads.loaded], 1) @ basis.ones(), loads.traction)
    free = np.setdiff1d(np.arange(basis.N), basis.get_dofs(facets[loads.held]).all())
    order = (free[:, None] + basis.N * np.arange(dim)).ravel()
    matrix, values = csr_matrix(block_array(blocks, format="csr")[order][:, order]), np.zeros(load.shape)
    if dim == 2 or len(order) < 20_000:
        values[free] = elements.by_elimination(matrix, load[free].ravel()).reshape(-1, dim)
        return values
    x = (basis.doflocs.T[free] - basis.doflocs.mean(axis=1)) / np.ptp(basis.doflocs, axis=1).max()
    motions = [np.tile(axis, len(x)) for axis in np.eye(3)] + [np.cross(axis, x).ravel() for axis in np.eye(3)]
    hierarchy = pyamg.smoothed_aggregation_solver(matrix.tobsr((3, 3)), np.transpose(motions), smooth="energy")
    values[free] = hierarchy.solve(load[free].ravel(), tol=1e-7, maxiter=2000, accel="cg").reshape(-1, 3)
    return values


def truth(part, loads, grades):
    space, at_nodes = elements.fine_space(part, grades)
    return np.column_stack([at_nodes(own) for own in by_elements(loads, *space).T])


def try_part(seed, folder):
    loads = choose_loads(seed, part := make_part(seed, folder))
    true = truth(part, loads, elements.FINE)

    def error(values):
        return float(np.linalg.norm(values[: len(true)] - true, axis=1).max() / np.linalg.norm(true, axis=1).max())

    conditions = {"boundary": rbffd.Traction(0), loads.held: rbffd.Dirichlet(0)}
    conditions |= {loads.loaded: rbffd.Traction(loads.traction)} if loads.loaded else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        u = rbffd.solve(rbffd.read(part.mesh), -rbffd.Elasticity(loads.young, loads.poisson), loads.weight, conditions)
        warned, estimate = len(caught), u.estimate().max() if part.dim == 2 else np.nan
    ours, doubt = error(u.values), error(truth(part, loads, elements.CHECK))
    return {
        "part": name_of(seed),
        "Poisson": loads.poisson,
        "error": ours,
        "doubt": doubt,
        "/ quadratic": ours / max(error(by_elements(loads, *elements.own_space(part, 2))), 1e-7),
        "estimate / error": float(estimate / np.linalg.norm(true, axis=1).max() / ours) if doubt < ours / 3 else np.nan,
        "warnings": warned,
    }


def measure(seeds=SEEDS):
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for row in (try_part(seed, folder) for seed in seeds):
            print(row, file=sys.stderr, flush=True)
            rows.append(row)
    for dim in "2d", "3d":
        if own := [row for row in rows if row["part"].endswith(dim)]:
            ratios, estimates = (np.array([row[key] for row in own]) for key in ("/ quadratic", "estimate / error"))
            estimates = estimates[~np.isnan(estimates)]
            yield {
                "parts": f"{len(own)} in {dim.upper()}",
                "median / quadratic": float(np.median(ratios)),
                "worst": float(ratios.max()),
                "above 1.5": int((ratios > 1.5).sum()),
                "warned": sum(row["warnings"] > 0 for row in own),
                "estimate / error": f"{estimates.min():.2g} to {estimates.max():.2g}" if estimates.size else "",
            }
