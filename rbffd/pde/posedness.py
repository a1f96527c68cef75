"""Whether a problem is one that the method can solve, with one solution."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError, SolverError, warn
from ..nodes.cells import is_hollow
from ..nodes.cloud import Cloud
from ..validation import place
from .equations import Equations

_PECLET, _PECLET_PERCENTILE, _PECLET_ROWS = 5.0, 90, 2000
"""Solutions oscillate badly if the cell Péclet number passes this in a tenth of the rows. So many rows are sampled."""

_SHIFT_PER_SPACING, _MOST_SHIFT = 0.3, 0.05
"""Rough but compatible data are out of balance by up to this share of the relative spacing, or of their size."""

_NEAR_ZERO, _ZERO = 1e-3, 1e-4
"""Shares of the resonant terms. Below the first, both schemes found one eigenvalue; below the second, it may be 0."""

_TOLERATED = 0.02
"""An eigenvalue's relative error goes straight into the solution. Beyond this share, the user is told."""


def require_domain(cloud: Cloud) -> None:
    """Refuse a cloud that fills no domain."""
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


class NoUnknowns(InputError):
    """More nodes would mend this."""


def require_unknowns(count: int) -> None:
    if not count:
        raise NoUnknowns(
            "Every node has a Dirichlet value, so there is nothing to solve for. Refine the mesh; or, if the "
            "nodes are an outline, fill it: grid or scatter on geometry.read(path), or `rbffd nodes`."
        )


def warn_unless_elliptic(equations: Equations) -> bool:
    """Central formulas need diffusion in every direction, and enough against the convection. Returns whether so."""
    matrix, kind, count = equations.matrix, equations.kind, len(equations.nodes)
    if not count or not equations.functionals.order:
        return True
    centres, diffusion = equations.points[equations.nodes], np.broadcast_to(kind.diffusion, count)
    if diffusion.min() < 0 or 2 * np.count_nonzero(diffusion > 0) < count:
        warn(
            f"The equation is not elliptic at {place(centres[diffusion.argmin()])}: its second derivatives do not "
            "diffuse in every direction. The problem may be ill-posed and the result meaningless. Check the signs."
        )
        return False
    rows = np.flatnonzero((kind.convection > 0) & (diffusion > 0))
    rows = rows[:: len(rows) // _PECLET_ROWS + 1]
    if rows.size:
        near = abs(matrix[rows]).tocoo()
        distances = np.linalg.norm(equations.points[near.col] - centres[rows[near.row]], axis=1)
        spacing = np.bincount(near.row, near.data * distances) / np.bincount(near.row, near.data * (distances > 0))
        peclet = np.broadcast_to(kind.convection, count)[rows] * spacing / (2 * diffusion[rows])
        if np.percentile(peclet, _PECLET_PERCENTILE) > _PECLET:
            warn(
                f"Convection rules: the cell Péclet number reaches {peclet.max():.3g} at "
                f"{place(centres[rows[peclet.argmax()]])}. Unless the solution is free of layers, it will "
                "oscillate. Refine the nodes until that number is about 1."
            )
            return False
    return True


def warn_if_incompatible(shift: float, size: float, count: float, dim: int) -> None:
    """``shift`` had to be taken off a source of this ``size``. Discretization alone needs a little."""
    if abs(shift) > min(_SHIFT_PER_SPACING * count ** (-1 / dim), _MOST_SHIFT) * size:
        warn(
            "The data of this pure Neumann problem are incompatible: the source does not balance the flux through "
            f"the boundary, so there is no solution. This one is for the source less {shift:.4g}. Check the data, or "
            "add a Dirichlet or Robin condition."
        )


def judge_resonance(value: float, better: float, scale: float) -> None:
    """Given the eigenvalue nearest zero, and the same by a better scheme, is it known not to be zero?"""
    least = min(abs(value), abs(better))
    # Far from zero, the two may be different eigenvalues, one on each side of it.
    doubt = abs(value - better) if least < _NEAR_ZERO * scale else abs(abs(value) - abs(better))
    if least < _ZERO * scale and doubt > 0.5 * least:
        raise SolverError(
            f"The problem is singular, as far as these nodes can tell: the operator has the eigenvalue {better:.2g} "
            f"± {doubt:.2g}. Move the reaction or Robin coefficient off this resonance, or refine the nodes."
        )
    if doubt > _TOLERATED * abs(value):
        warn(
            f"The problem is close to a resonance: the operator has the eigenvalue {better:.2g} ± {doubt:.2g}, so "
            f"the solution may be off by {doubt / abs(value):.0%} or more. Refine the nodes, or raise the degree."
        )
