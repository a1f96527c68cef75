"""Solid cells in the order that gives them a positive volume. Formats, and programs, differ in that."""

import numpy as np

from ..validation import Array
from . import cells as kinds
from .cloud import Cells

_AXES = {
    "tetra": ("1-0", "2-0", "3-0"),
    "pyramid": ("12-03", "23-01", "4444-0123"),
    "wedge": ("14-03", "25-03", "345-012"),
    "hexahedron": ("1256-0347", "2367-0145", "4567-0123"),
}
"""Three directions through the middle of a cell, each from some corners to others. They make a right-handed frame."""

_MIRRORS = {"tetra": "0213", "pyramid": "03214", "wedge": "021354", "hexahedron": "03214765"}


def mirror_order(cells: Cells) -> list[int]:
    """Return the columns that turn solid cells inside out."""
    corners, extras = list(map(int, _MIRRORS[kinds.family_name(cells)])), kinds.extra_nodes(cells)
    return corners + [extras[frozenset(corners[own] for own in between)] for between in extras]


def upright(points: Array, cells: Cells) -> Cells:
    """Return some cells with those mirrored that have a negative volume. Lines and flat cells have no such sign."""
    if kinds.dimension(cells) < 3 or points.shape[1] != 3:
        return cells

    def total(corners: str) -> Array:
        return sum((points[cells.nodes[:, int(own)]] for own in corners), np.zeros(3))

    a, b, c = (total(own.split("-")[0]) - total(own.split("-")[1]) for own in _AXES[kinds.family_name(cells)])
    if not (is_mirrored := np.einsum("ia,ia->i", np.cross(a, b), c) < 0).any():
        return cells
    return Cells(cells.kind, np.where(is_mirrored[:, None], cells.nodes[:, mirror_order(cells)], cells.nodes))
