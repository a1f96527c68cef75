"""The sides of Exodus's cells by their numbers, which depend on the program that wrote them."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...validation import Array
from .common import face_of, faces_by_number

_SIDES = faces_by_number(
    line="1 2",
    triangle="12 23 31",
    quad="12 23 34 41",
    tetra="124 234 143 132",
    pyramid="125 235 345 415 1432",
    wedge="1254 2365 1463 132 456",
    hexahedron="1265 2376 3487 1584 1432 5678",
)


class Block(NamedTuple):
    """Some ``cells``. The first two sides of a shell are its faces, and its edges follow.

    Of triangles with three coordinates that is not known at first: Cubit takes them as shells, and libMesh does not.
    """

    cells: Cells
    is_shell: bool | None


class SideSet(NamedTuple):
    """Elements and a side of each, both counted from 0."""

    elements: Array
    sides: Array


def _in_blocks(blocks: list[Block], side_set: SideSet) -> list[SideSet]:
    """Return the part of a side set that is in each block, with that block's own numbers."""
    firsts = np.cumsum([0, *(len(own.cells.nodes) for own in blocks)])
    if not ((side_set.elements >= 0) & (side_set.elements < firsts[-1])).all():
        raise InputError(f"a side set has an element that is not among its {firsts[-1]:,}.")
    owners = firsts.searchsorted(side_set.elements, "right") - 1
    return [
        SideSet(side_set.elements[owners == b] - firsts[b], side_set.sides[owners == b]) for b in range(len(blocks))
    ]


def _faces(block: Block, side_set: SideSet) -> list[Cells]:
    (cells, is_shell), (elements, sides) = block, side_set
    table = [list(range(kinds.corners(cells).shape[1]))] * 2 * bool(is_shell) + _SIDES.get(kinds.family_name(cells), [])
    if (wrong := sides[(sides < 0) | (sides >= len(table))]).size:
        raise InputError(f"a side set has side {wrong[0] + 1} of a {cells.kind}, which has {len(table)}.")
    return [face_of(Cells(cells.kind, cells.nodes[elements[sides == own]]), table[own]) for own in np.unique(sides)]


def faces_of(blocks: list[Block], side_set: SideSet) -> list[Cells]:
    return [faces for pair in zip(blocks, _in_blocks(blocks, side_set), strict=True) for faces in _faces(*pair)]


def _misfit(blocks: list[Block], side_sets: list[SideSet], borders: Array) -> tuple[int, int]:
    """Count how unlike curves the edges of some side sets are, given the edges that are ``borders`` of blocks.

    The first count is of the loose ends beyond two in each set, and the second of the edges inside a block.
    """
    loose = inside = 0
    for side_set in side_sets:
        lines = [own.nodes[:, :2] for own in faces_of(blocks, side_set) if kinds.dimension(own) == 1]
        edges = np.unique(np.sort(np.concatenate([borders[:0], *lines]), axis=1), axis=0)
        nodes, counts = np.unique(edges, return_counts=True)
        loose += max(0, int(((counts == 1) & ~np.isin(nodes, borders)).sum()) - 2)
        inside += int((~np.isin(edges @ [1 << 32, 1], borders @ [1 << 32, 1])).sum())
    return loose, inside


def settle_triangles(blocks: list[Block], side_sets: list[SideSet], is_cubits: bool) -> list[Block]:
    """Decide whether the triangles with three coordinates are shells.

    They are if Cubit signed the file, or if a side 4 or 5 occurs. Otherwise that numbering is taken which puts the side
    sets along the borders of the blocks, or at least along curves.
    """
    plain, shells = ([Block(cells, guess if own is None else own) for cells, own in blocks] for guess in (False, True))
    parts = (pair for side_set in side_sets for pair in zip(blocks, _in_blocks(blocks, side_set), strict=True))
    sides = np.concatenate([[], *(own.sides for block, own in parts if block.is_shell is None)])
    if is_cubits or not sides.size or sides.max() > 2 or any(kinds.dimension(own.cells) == 3 for own in blocks):
        return shells
    corners = [Cells(kinds.family_name(own), kinds.corners(own)) for own, _ in blocks if kinds.dimension(own) == 2]
    borders = np.sort(np.concatenate([kinds.boundary_facets(np.empty((0, 3)), [own]) for own in corners]), axis=1)
    as_plain, as_shells = (_misfit(own, side_sets, borders) for own in (plain, shells))
    has_faces = sides.min() < 2  # as shells; and faces have no edges that could be amiss
    if not as_plain[0] and (has_faces or as_plain < as_shells):
        return plain
    if not as_shells[0] and as_shells < as_plain:
        return shells
    raise InputError(
        "its triangles have three coordinates, and rbffd cannot tell whether their sides are numbered as by "
        "Cubit or as "
        "by libMesh. Save it with two coordinates, with elements TRISHELL, or with node sets in place of side sets."
    )
