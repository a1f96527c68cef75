"""The singular functions of a wedge, for an operator's second derivatives there and the conditions on its faces."""

from typing import NamedTuple

import numpy as np

from ...nodes.sides import unit
from ...validation import Array
from .functions import Functions
from .wedges import Wedges

_SLOTS = {2: 3, 3: 2}
"""By dimension, the most exponents that a place has."""

_GREATEST = 2.6
"""Functions with a greater exponent than this are left out, since they are nearly as smooth as the rows need."""

_MILDEST = {2: 1.6, 3: 0.9}
"""A place is left alone if its least exponent is greater. In 3D an edge costs more, and errors are larger anyway."""

WHOLE = 0.02
"""An exponent this near a whole number would give a polynomial. A wedge takes the logarithm instead."""


def _axes(wedges: Wedges, diffusion: Array) -> tuple[Array, Array]:
    """Return the (S, d) axes of ζ, and the wedges' angles in ζ, for (S, d, d) definite tensors."""
    values, vectors = np.linalg.eigh(wedges.frames @ diffusion @ wedges.frames.mT)
    values = np.abs(values) / np.abs(values).min(axis=1, keepdims=True)
    in_frame = (vectors / np.sqrt(values)[:, None]) @ vectors.mT @ np.array([1, 1j])
    in_frame /= (in_frame[:, 0] / np.abs(in_frame[:, 0]))[:, None]  # the first face is real
    second = in_frame[:, 0] * np.cos(wedges.angles) + in_frame[:, 1] * np.sin(wedges.angles)
    angles = wedges.angles + np.angle(second * np.exp(-1j * wedges.angles))
    turned = in_frame * (np.exp(-0.5j * angles) / wedges.spacings)[:, None]
    return np.einsum("sk,ska->sa", turned, wedges.frames), angles


def _obliquities(wedges: Wedges, axes: Array, angles: Array) -> Array:
    """Return the angle in ζ from each face of each wedge to the direction in which the functions are constant."""
    turns = np.column_stack([np.zeros(len(angles)), wedges.angles])
    normals = np.stack([-np.sin(turns), np.cos(turns)], axis=2) @ wedges.frames
    faces = np.exp(0.5j * angles[:, None] * [-1, 1])
    of_normals = np.angle(np.einsum("sfa,sa->sf", normals, axes) / faces)
    return np.where(wedges.fixed, 0.0, np.where(wedges.conormal, np.pi / 2, of_normals))


class Weights(NamedTuple):
    """The polynomials that functions are multiplied by: see ``Functions``."""

    constants: Array
    slopes: Array
    curvatures: Array


def _along_edge(wedges: Wedges, points: Array, diffusion: Array, axes: Array, exponents: Array) -> Weights:
    """Return the weights t and t² - κ|ζ|², for the coordinate t along the edge.

    Times a singular function with this exponent, both are solutions again.
    """
    along = np.linalg.solve(diffusion, np.diff(points[wedges.nodes], axis=1).mT)[..., 0]
    along = unit(along) / wedges.spacings[:, None]
    in_t, in_zeta = (np.einsum("sa,sab,sb->s", v, diffusion, v) for v in (along, axes.real))
    kappa = in_t / (2 * in_zeta * (1 + exponents.clip(0)))
    square = along[:, :, None] * along[:, None] - kappa[:, None, None] * (axes[:, :, None] * axes[:, None].conj()).real
    return Weights(np.zeros((len(along), 2)), np.stack([along, 0 * along], 1), np.stack([0 * square, square], 1))


def singular_functions(wedges: Wedges, points: Array, diffusion: Array, with_logarithm: Array) -> Functions:
    """Return the singular functions of some wedges. A wedge that needs none has only factors 0.

    A wedge in the mask ``with_logarithm`` also gets r² log r, which a source calls for, or the power nearest to that.

    Re(exp(iφ) ζ^λ) meets the condition on a face at the angle θ if φ + λθ + obliquity is π/2, or whole π more.
    """
    (axes, angles), dim = _axes(wedges, diffusion), points.shape[1]
    first, second = _obliquities(wedges, axes, angles).T
    turns = np.arange(9)
    exponents = ((first - second)[:, None] + np.pi * turns) / angles[:, None]
    whole = np.abs(exponents - exponents.round()) < WHOLE
    exponents, jumps = np.where(whole, exponents.round(), exponents), ~np.isnan(wedges.shares)
    usable = (exponents > 0) | ((exponents == 0) & jumps[:, None])
    # Between two oblique flux conditions, what would be the constant has a small exponent. It is a point source.
    usable &= wedges.fixed[:, :1] | wedges.fixed[:, 1:] | (turns > 0)
    least = np.where(usable, exponents, np.inf).min(axis=1)
    of_source = with_logarithm & wedges.fixed.all(axis=1)
    # Data that do not fit each other at the place call for a logarithm. The first one matters.
    usable &= (exponents < _GREATEST) & (
        ~whole | (exponents == least[:, None]) | (of_source[:, None] & (exponents == 2))
    )
    usable &= ((least < _MILDEST[dim]) | (wedges.angles == np.pi) | of_source)[:, None]

    slots = np.argsort(~usable, axis=1, kind="stable")[:, : _SLOTS[dim]]
    exponents, whole, usable = (np.take_along_axis(a, slots, axis=1) for a in (exponents, whole, usable))
    factors = usable * np.exp(1j * (np.pi / 2 - first[:, None] + exponents * angles[:, None] / 2))
    weights = Weights(
        np.ones(exponents.shape), np.zeros((*exponents.shape, dim)), np.zeros((*exponents.shape, dim, dim))
    )
    if dim == 3:
        along = _along_edge(wedges, points, diffusion, axes, exponents[:, 0])
        weights = Weights(*(np.concatenate(parts, axis=1) for parts in zip(weights, along, strict=True)))
        exponents, factors, whole = (np.column_stack([a, a[:, 0], a[:, 0]]) for a in (exponents, factors, whole))
        factors[whole[:, 0] & ~jumps, -1] = 0.0  # with a logarithm, the quadratic one is no solution
    to_node = np.abs(np.einsum("sa,sa->s", points[wedges.nodes[:, 0]] - wedges.origins, axes))
    cores = np.where(wedges.fixed.all(axis=1) & ~jumps, 1.01 * to_node, 0.0)
    own_angles = (np.nan_to_num(wedges.shares, nan=0.5) - 0.5) * angles
    return Functions(wedges.origins, axes, exponents.clip(0, _GREATEST), factors, whole, *weights, cores, own_angles)
