"""The term that keeps the pressure free of noise, though it has as many unknowns as a component of u.

It is the square of what a polynomial of one degree less misses of the pressure, over the shear modulus. So it vanishes
on smooth pressures to the order of the scheme. In elements that is the method of Dohrmann and Bochev.
"""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array

from ... import threads
from ...basis import polynomials
from ...basis.elements import bernstein
from ...neighbors.rings import Rings
from ...solvers.scaling import scale_rows
from ...validation import Array, sample
from ..data.elements import assembled
from ..rows.elements import ElementRows
from ..rows.summed import SummedRows
from .planning import Part

_SPARE = 1.8
"""A fit takes so many times as many nodes as it has coefficients. With fewer, it would fit the noise too."""


def _misfits(part: Part, nodes: Array) -> csr_array:
    """Return for some nodes the rows that give p less its least-squares fit, each scaled to the length 1."""
    geometry = part.plan.geometry
    assert geometry.mesh is not None
    rings, points, degree = Rings(geometry.mesh), geometry.cloud.points, geometry.degree - 1
    frames = rings.frames(nodes)
    sets = rings.sets(nodes, frames, math.ceil(_SPARE * polynomials.count(points.shape[1], degree)))[0]
    weights = np.zeros(sets.shape)
    for own in threads.chunks(np.arange(len(nodes)), 2000):
        offsets = (points[sets[own]] - points[nodes[own], None]) @ frames.maps[own] * (sets[own] >= 0)[..., None]
        basis = polynomials.vandermonde(offsets / np.abs(offsets).max(axis=(1, 2), keepdims=True), degree)
        directions, sizes, _ = np.linalg.svd(basis * (sets[own] >= 0)[..., None], full_matrices=False)
        directions *= (sizes > 1e-9 * sizes[:, :1])[:, None]
        weights[own] = np.eye(1, sets.shape[1]) - (directions @ directions[:, 0, :, None])[..., 0]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True).clip(1e-6)
    rows, slots = np.nonzero(sets >= 0)
    return csr_array((weights[rows, slots], (rows, sets[rows, slots])), (len(nodes), len(part.plan.points)))


def _in_elements(part: Part, rows: ElementRows) -> csr_array:
    """Return the term as means, in the rows of a patch's Lagrange points."""
    (cells, points, hats, weights, *_), patch, radius = rows.pieces, rows.patch, rows.geometry.radius
    shear = part.material.moduli(lambda data: rows.interpolator.coefficient(data, cells, hats, points)).shear
    lower, rule = bernstein(rows.rule.points, patch.degree - 1), rows.rule.weights
    missing = np.eye(len(rule)) - lower @ np.linalg.solve(lower.T * rule @ lower, lower.T * rule)
    products = np.einsum("qi,qj->qij", missing @ rows.tests.values, missing @ rows.trials.values)
    local = np.tensordot(weights / shear * (1.0 if radius is None else radius.weight(points)), products, 1)
    return scale_rows(assembled(local, patch.of_elements, len(rows.nodes)), 1 / rows.volumes) @ rows.to_points


def shear_at_unknowns(part: Part) -> Array:
    """Return the shear modulus at the node of each of a body's rows."""
    points = part.plan.geometry.cloud.points
    return np.asarray(part.material.moduli(lambda data: sample(data, points, "The modulus")).shear[part.plan.nodes])


def stabilization(part: Part) -> csr_array:
    """Return the term as integrals, with a row and a column for each of a body's degrees of freedom."""
    plan, volumes = part.plan, part.volumes
    unknowns = plan.joined([block.unknowns for block in plan.blocks], int)
    is_plain = unknowns < len(plan.geometry.cloud)
    is_plain &= True if plan.patch is None else ~plan.patch.marked[plan.nodes]
    total = csr_array((len(plan.points),) * 2)
    if is_plain.any():
        misfits = _misfits(part, plan.nodes[is_plain])
        total += misfits.T @ diags_array(np.abs(volumes / shear_at_unknowns(part))[is_plain]) @ misfits
    for block in (own for own in plan.blocks if isinstance(own, SummedRows)):
        others = [csr_array((len(own.nodes), block.columns)) for own in block.parts[1:]]
        means = block.summed([_in_elements(part, block.elements), *others])
        rows = np.flatnonzero(np.isin(unknowns, block.unknowns))
        total += csr_array((volumes[rows], (block.unknowns, np.arange(len(rows)))), (block.columns, len(rows))) @ means
    return csr_array(total)
