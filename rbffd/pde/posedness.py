"""Whether a problem is one that the method can solve, with one solution."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError, SolverError, warn
from ..nodes.cells import is_hollow
from ..nodes.cloud import NodeCloud
from ..validation import place
from .equations import Equations

_PECLET = 5.0


def require_domain(cloud: NodeCloud) -> None:
    """Refuse a cloud that fills no domain."""
    if not isinstance(cloud, NodeCloud):
        raise InputError(
            f"solve needs a NodeCloud, not {type(cloud).__name__}. Use rbffd.read(path) for a file, and "
            "NodeCloud(points).detect_boundary() for bare points."
        )
    if is_hollow(cloud):
        fill = "To fill a closed one with nodes, use grid or scatter on geometry.read(path), or `rbffd nodes`."
        raise InputError(
            f"The mesh is a curve or surface in {cloud.dim}D, with no interior. "
            f"For an equation on it, use rbffd.surface.laplacian and rbffd.surface.gradient. {fill}"
        )


def require_boundary(size: int, groups: Iterable[str], keys: Iterable[str]) -> None:
    """Refuse a cloud that does not say where its domain ends."""
    if not size and not set(keys) & set(groups):
        raise InputError(
            "The cloud has no boundary nodes. Give them to NodeCloud, or find them with cloud.detect_boundary() "
            "(--detect-boundary on the command line). For points on a surface, see rbffd.surface."
        )


def require_unknowns(count: int) -> None:
    if not count:
        raise InputError(
            "Every node has a Dirichlet value, so there is nothing to solve for. Refine the mesh; or, if the "
            "nodes are an outline, fill it: grid or scatter on geometry.read(path), or `rbffd nodes`."
        )


def warn_unless_elliptic(equations: Equations) -> bool:
    """Central formulas need diffusion in every direction, and enough against the convection. Returns whether so."""
    matrix, kind, count = equations.matrix, equations.kind, len(equations.nodes)
    if not count or not equations.functionals.order:
        return True
    centres, diffusion = equations.points[equations.nodes], np.broadcast_to(kind.diffusion, count)
    if diffusion.min() < 0 or not np.median(diffusion) > 0:
        warn(
            f"The equation is not elliptic at {place(centres[diffusion.argmin()])}: its second derivatives do not "
            "diffuse in every direction. The problem may be ill-posed and the result meaningless. Check the signs."
        )
        return False
    rows = np.flatnonzero((kind.convection > 0) & (diffusion > 0))
    rows = rows[:: len(rows) // 2000 + 1]
    if rows.size:
        near = abs(matrix[rows]).tocoo()
        distances = np.linalg.norm(equations.points[near.col] - centres[rows[near.row]], axis=1)
        spacing = np.bincount(near.row, near.data * distances) / np.bincount(near.row, near.data * (distances > 0))
        peclet = np.broadcast_to(kind.convection, count)[rows] * spacing / (2 * diffusion[rows])
        if np.percentile(peclet, 90) > _PECLET:
            warn(
                f"Convection rules: the cell Péclet number reaches {peclet.max():.3g} at "
                f"{place(centres[rows[peclet.argmax()]])}. Unless the solution is free of layers, it will "
                "oscillate. Refine the nodes until that number is about 1."
            )
            return False
    return True


def warn_if_incompatible(shift: float, size: float, count: float, dim: int) -> None:
    """``shift`` had to be taken off a source of this ``size``. Discretization alone needs a little."""
    if abs(shift) > min(0.3 * count ** (-1 / dim), 0.05) * size:
        warn(
            "The data of this pure Neumann problem are incompatible: the source does not balance the flux through "
            f"the boundary, so there is no solution. This one is for the source less {shift:.4g}. Check the data, or "
            "add a Dirichlet or Robin condition."
        )


def judge_resonance(value: float, better: float, scale: float) -> None:
    """Given the eigenvalue nearest zero, and the same by a better scheme, is it known not to be zero?"""
    least = min(abs(value), abs(better))
    # Far from zero, the two may be different eigenvalues, one on each side of it.
    doubt = abs(value - better) if least < 1e-3 * scale else abs(abs(value) - abs(better))
    if least < 1e-4 * scale and doubt > 0.5 * least:
        raise SolverError(
            f"The problem is singular, as far as these nodes can tell: the operator has the eigenvalue {better:.2g} "
            f"± {doubt:.2g}. Move the reaction or Robin coefficient off this resonance, or refine the nodes."
        )
    if doubt > 0.02 * abs(value):
        warn(
            f"The problem is close to a resonance: the operator has the eigenvalue {better:.2g} ± {doubt:.2g}, so "
            f"the solution may be off by {doubt / abs(value):.0%} or more. Refine the nodes, or raise the degree."
        )
