"""Whether a problem is one that the method can solve, with one solution."""

from collections.abc import Iterable

import numpy as np

from ...errors import InputError, SolverError, warn
from ...nodes.cells import is_hollow
from ...nodes.cloud import Cloud
from ...validation import Array, place
from ..data.equation import TermSizes
from ..plan.body import BodyPlan
from ..rows.block import BodyMatrix, Kind

_PECLET, _PECLET_PERCENTILE, _PECLET_ROWS = 5.0, 90, 2000
"""Solutions oscillate badly if the cell Péclet number passes this in a tenth of the rows. So many rows are sampled."""

_SHIFT_PER_SPACING, _MOST_SHIFT = 0.3, 0.05
"""Rough but compatible data are out of balance by up to this share of the relative spacing, or of their size."""

_NEAR_ZERO, _ZERO = 1e-3, 1e-4
"""Below the first share of the resonant terms, both schemes find one eigenvalue. Below the second, it may be 0."""

SHORT_WAVES = 0.15
"""A wave has about five nodes if the square of its wavenumber is this share of the 1-norm of a row of -Δ."""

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
    """Every node has a Dirichlet value. More nodes would mend this."""


def require_unknowns(count: int) -> None:
    if not count:
        raise NoUnknowns(
            "Every node has a Dirichlet value, so there is nothing to solve for. Refine the mesh; or, if the "
            "nodes are an outline, fill it: grid or scatter on geometry.read(path), or `rbffd nodes`."
        )


def warn_unless_elliptic(plan: BodyPlan, weighed: BodyMatrix, sizes: TermSizes) -> bool:
    """Tell whether a body's rows diffuse in every direction, and enough against the convection. Warn if they do not."""
    count, order = np.count_nonzero(plan.kinds != Kind.CONSTRAINT), weighed.samples.nodal.functionals.order
    if not count or not order or not plan.geometry.boundary.conditions:
        return True
    nodes, diffusion = plan.nodes[:count], np.broadcast_to(sizes.diffusion, len(plan.nodes))[:count]
    if diffusion.min() < 0 or 2 * np.count_nonzero(diffusion > 0) < count:
        warn(
            f"The equation is not elliptic at {place(plan.points[nodes[diffusion.argmin()]])}: its second "
            "derivatives do not diffuse in every direction. The problem may be ill-posed and the result meaningless. "
            "Check the signs."
        )
        return False
    if plan.geometry.connectivity is not None and plan.geometry.method.rule.follows_mesh:  # its rows lean if they must
        return True
    convection = np.linalg.norm(weighed.samples.equation.operator.lower_terms_at(nodes)[0], axis=1)
    rows = np.flatnonzero((convection > 0) & (diffusion > 0))
    if (rows := rows[:: len(rows) // _PECLET_ROWS + 1]).size:
        near, centres = abs(weighed.matrix[rows]).tocoo(), plan.points[nodes[rows]]
        distances = np.linalg.norm(plan.points[near.col] - centres[near.row], axis=1)
        spacing = np.bincount(near.row, near.data * distances) / np.bincount(near.row, near.data * (distances > 0))
        peclet = convection[rows] * spacing / (2 * diffusion[rows])
        return not warn_of_convection(centres, peclet, "Only the default sets in up to three dimensions are stabilized")
    return True


def warn_of_convection(points: Array, numbers: Array, reason: str) -> bool:
    """Warn if the cell Péclet numbers at some points are high, and return whether they are. No row leans there."""
    if is_high := bool(np.percentile(numbers, _PECLET_PERCENTILE) > _PECLET):
        warn(
            f"Convection rules: the cell Péclet number reaches {numbers.max():.3g} at "
            f"{place(points[numbers.argmax()])}. "
            f"{reason}, so a layer would make the solution oscillate. Refine the nodes until that number is about 1."
        )
    return is_high


def warn_of_short_waves(points: Array, shares: Array) -> None:
    """Warn if a negative reaction, whose ``shares`` of the rows' 1-norms are given, makes waves that the nodes miss."""
    if np.percentile(shares, _PECLET_PERCENTILE) > SHORT_WAVES:
        warn(
            f"A wave has only about five nodes or fewer, as at {place(points[shares.argmax()])}, so the "
            "solution may be far off. Refine the nodes until it has fifteen, or raise the degree."
        )


def warn_if_incompatible(shifts: Array, sizes: Array, counts: Array, dim: int) -> None:
    """Warn if the ``shifts`` taken off sources of these ``sizes``, in pieces of so many nodes, are more than the
    discretization explains."""
    is_large = np.abs(shifts) > np.minimum(_SHIFT_PER_SPACING * counts ** (-1 / dim), _MOST_SHIFT) * sizes
    for shift in shifts[is_large][:1]:
        warn(
            "The data of this pure Neumann problem are incompatible: the source does not balance the flux through "
            f"the boundary, so there is no solution. This one is for the source less {shift:.4g}. Check the data, or "
            "add a Dirichlet or Robin condition."
        )


def judge_resonance(value: float, better: float, scale: float) -> None:
    """Refuse an eigenvalue that a ``better`` scheme cannot tell from zero, and warn of one that is uncertain."""
    least = min(abs(value), abs(better))
    # Far from zero, the two may be different eigenvalues, one on each side of it.
    spread = abs(value - better) if least < _NEAR_ZERO * scale else abs(abs(value) - abs(better))
    if least < _ZERO * scale and spread > 0.5 * least:
        raise SolverError(
            f"The problem is singular, as far as these nodes can tell: the operator has the eigenvalue {better:.2g} "
            f"± {spread:.2g}. Move the reaction or Robin coefficient off this resonance, or refine the nodes."
        )
    if spread > _TOLERATED * abs(value):
        warn(
            f"The problem is close to a resonance: the operator has the eigenvalue {better:.2g} ± {spread:.2g}, so "
            f"the solution may be off by {spread / abs(value):.0%} or more. Refine the nodes, or raise the degree."
        )
