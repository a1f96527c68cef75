"""Nodes on the true boundary of a domain, with its corners and sharp edges.

Each shape offers many candidates: on its faces, on its edges, at its corners, and where it meets
other shapes. A candidate is on the domain's boundary if the domain holds just one of the two points
a hair to either side of it, which also tells the outward normal. Thinning then keeps corners before
edges, and edges before faces.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..domains.facets import CREASE
from ..domains.solid import Shape, Solid
from ..errors import InputError
from ..spatial.lattice import Lattice, lattice_ball
from ..spatial.search import Search
from ..validation import Array
from .cloud import Cloud
from .sides import Sides, unit
from .spacing import Spacing

_PARTS = {1: 4, 2: 8, 3: 3}  # candidates a spacing
_APART = 0.8  # spacings between boundary nodes
_CORNERS_APART = 0.35
CLEARANCE = 0.45  # spacings between the boundary and interior nodes
_MOST_SIDES = 4


class Candidates(NamedTuple):
    """Boundary points, their (M, sides, d) normals padded with zeros, and (M, groups) memberships."""

    points: Array
    normals: Array
    member: Array

    def take(self, which: Array) -> "Candidates":
        return Candidates(*(part[which] for part in self))

    @property
    def sides(self) -> Array:
        return np.count_nonzero(self.normals.any(axis=2), axis=1)


def _join(parts: list[Candidates]) -> Candidates:
    return Candidates(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass
class _Survey:
    domain: Solid
    spacing: Spacing

    def __post_init__(self) -> None:
        self.shapes, self.dim = self.domain.shapes(), self.domain.dim
        self.hair = self.domain.tolerance
        self.names = list(dict.fromkeys(name for shape in self.shapes for face in shape.names for name in face))
        self.groups = {
            shape: np.array([[name in face for name in self.names] for face in shape.names], bool)
            for shape in self.shapes
        }

    def project(self, shape: Shape, points: Array) -> tuple[Array, Candidates]:
        """Which points have their foot on the domain's boundary, and those feet."""
        foot = shape.foot(points)
        inner, outer = (self.domain.holds(foot.points + s * self.hair * foot.normals) for s in (-1, 1))
        on = foot.smooth & (inner != outer)
        normals = np.zeros((on.sum(), _MOST_SIDES, self.dim))
        normals[:, 0] = foot.normals[on] * np.where(inner[on], 1.0, -1.0)[:, None]
        return on, Candidates(foot.points[on], normals, self.groups[shape][foot.faces[on]])

    def trace(self, shape: Shape) -> tuple[Array, Array]:
        """Points all over the shape's boundary, and their spacings, from cubes refined towards it."""
        lower, upper = np.maximum(shape.lower, self.domain.lower), np.minimum(shape.upper, self.domain.upper)
        feet, sizes = [np.empty((0, self.dim))], [np.empty(0)]
        if (lower > upper).any() or (lower == upper).all():
            return feet[0], sizes[0]
        parts = _PARTS[self.dim]
        margin = min(self.spacing.typical, (upper - lower).max()) / parts
        centres, size = self.spacing.cover(lower - margin, upper + margin, parts)
        wanted = np.full(len(centres), self.spacing.typical)
        while len(centres):
            foot = shape.foot(centres)
            distance = np.linalg.norm(foot.points - centres, axis=1)
            near = np.flatnonzero(distance <= size * np.sqrt(self.dim))
            if self.spacing.function is not None:
                on, found = self.project(shape, centres[near])
                wanted[near[on]] = self.spacing(found.points)
            fine = size <= np.maximum(1.001 * wanted[near] / parts, 1e3 * self.hair)
            done = near[fine & foot.smooth[near] & (distance[near] <= size)]
            feet.append(centres[done])
            sizes.append(np.full(len(done), size))
            centres, wanted = (
                self.spacing.split(centres[near[~fine]], size),
                np.repeat(wanted[near[~fine]], 2**self.dim),
            )
            size /= 2
        return np.concatenate(feet), np.concatenate(sizes)

    def along_edges(self, shape: Shape, faces: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """Points on the shape's sharp edges, at half the spacing of the faces there, and their directions."""
        pieces, done, search = shape.edges(), [np.empty((0, 2, self.dim))], Search(faces)
        while len(pieces):
            middles, lengths = pieces.mean(axis=1), np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1)
            nearest, distance = search.query(middles, 1)
            size = sizes[nearest[:, 0]]
            wanted, fine = distance < lengths + 3 * size, lengths <= size / 2
            done.append(pieces[wanted & fine])
            pieces, middles = pieces[wanted & ~fine], middles[wanted & ~fine]
            pieces = np.stack([pieces[:, 0], middles, middles, pieces[:, 1]], axis=1).reshape(-1, 2, self.dim)
        pieces = np.concatenate(done)
        steps = pieces[:, 1] - pieces[:, 0]
        return pieces.mean(axis=1), unit(steps), np.linalg.norm(steps, axis=1)

    def meet(self, shapes: list[Shape], points: Array, sizes: Array, directions: Array | None = None) -> Array:
        """Newton's method from the points near all the shapes to where those meet, along ``directions``."""
        near = np.arange(len(points))
        for shape in reversed(shapes):
            near = near[shape.near(points[near], 2 * sizes[near])]
            near = near[np.linalg.norm(shape.foot(points[near]).points - points[near], axis=1) < 2 * sizes[near]]
        if not near.size:
            return points[near]
        points, free = points[near], np.eye(self.dim) if directions is None else directions[near, :, None]
        for _ in range(8):
            feet = [shape.foot(points) for shape in shapes]
            normals = np.stack([foot.normals for foot in feet], axis=1)
            gaps = np.stack([((foot.points - points) * foot.normals).sum(axis=1) for foot in feet], axis=1)
            points = points + (free @ np.linalg.pinv(normals @ free, 1e-4) @ gaps[..., None])[..., 0]
        missed = np.max([np.linalg.norm(shape.foot(points).points - points, axis=1) for shape in shapes], axis=0)
        return points[missed < self.hair]

    def probe(self, points: Array) -> Candidates:
        """The sides of points on edges and corners, found by projecting a tiny sphere round each."""
        directions = unit(
            lattice_ball(self.dim, 2.3 if self.dim == 2 else 1.8)[1:] + 0.1 * np.sqrt([2, 3, 5][: self.dim])
        )
        total, member = np.zeros((len(points), _MOST_SIDES, self.dim)), np.zeros((len(points), len(self.names)), bool)
        radius = 500 * self.hair
        for shape in self.shapes:
            near = np.flatnonzero(shape.near(points, radius))
            near = near[np.linalg.norm(shape.foot(points[near]).points - points[near], axis=1) < radius]
            if not near.size:
                continue
            on, found = self.project(shape, (points[near] + radius * directions[:, None]).reshape(-1, self.dim))
            turn, place = np.divmod(np.flatnonzero(on), len(near))
            turn[np.linalg.norm(found.points - points[near[place]], axis=1) > 3 * radius] = -1
            for number in range(len(directions)):
                rows, normals = near[place[turn == number]], found.normals[turn == number, 0]
                same = np.einsum("isd,id->is", unit(total[rows]), normals) > CREASE
                slot = np.argmax(same | ~total[rows].any(axis=2), axis=1)
                total[rows, slot] += normals
                member[rows] |= found.member[turn == number]
        return Candidates(points, unit(total), member)

    def overlapping(self, shape: Shape) -> list[Shape]:
        return [
            other
            for other in self.shapes
            if other is not shape and (other.lower <= shape.upper).all() and (shape.lower <= other.upper).all()
        ]

    def features(self, shape: Shape, faces: Array, sizes: Array) -> tuple[list[Array], list[Array]]:
        """Points that may be corners, and points that may be on sharp edges."""
        corners, others = [shape.corners()], self.overlapping(shape)
        if self.dim == 1 or not len(faces):
            return corners, []
        seams = {other: seam for other in others if len(seam := self.meet([shape, other], faces, sizes))}
        if self.dim == 2:
            return [*corners, *seams.values()], []
        points, directions, steps = self.along_edges(shape, faces, sizes)
        corners += [self.meet([other], points, steps, directions) for other in seams]
        for first, second in combinations(seams, 2):
            corners.append(self.meet([shape, first, second], seams[first], np.full(len(seams[first]), sizes.max())))
        return corners, [points, *seams.values()]

    def thin(self, found: Candidates, apart: float, fixed: int = 0) -> Array:
        if not len(found.points):
            return np.empty(0, int)
        radii = apart * self.spacing(found.points)
        return Search(found.points).thin(radii, np.arange(len(radii)), fixed, found.normals)

    def even_out(self, nodes: Candidates, movable: Array) -> None:
        """In 2D, slide nodes towards the middle of their neighbors, to spread the gaps that thinning leaves."""
        rows = np.arange(len(movable))
        for _ in range(12):
            at, normals = nodes.points[movable], nodes.normals[movable, 0]
            near = Search(nodes.points).query(at, 8)[0]
            offsets, tangents = nodes.points[near] - at[:, None], normals[:, ::-1] * [1, -1]
            along, h = np.einsum("ikd,id->ik", offsets, tangents), self.spacing(nodes.points)
            alike = np.einsum("iksd,id->iks", nodes.normals[near], normals).max(axis=2) > 0.3
            alike &= np.abs(along) > 0.7 * np.linalg.norm(offsets, axis=2)
            ahead, behind = (np.where(alike & (s * along > 0), s * along, np.inf) for s in (1, -1))
            ends = [(gap.min(axis=1), h[movable] + h[near[rows, gap.argmin(axis=1)]]) for gap in (ahead, behind)]
            (front, front_h), (back, back_h) = ends
            free = np.flatnonzero(np.maximum(front, back) < 2.5 * h[movable])
            shift = (front[free] * back_h[free] - back[free] * front_h[free]) / (front_h + back_h)[free]
            targets = at[free] + 0.6 * shift[:, None] * tangents[free]
            for shape in self.shapes:
                close = np.flatnonzero(shape.near(targets, np.abs(shift)))
                on, found = self.project(shape, targets[close])
                moved = close[on]
                good = np.linalg.norm(found.points - targets[moved], axis=1) < 0.3 * np.abs(shift[moved])
                good &= (found.normals[:, 0] * normals[free[moved]]).sum(axis=1) > 0.7
                for array, new in zip(nodes, found.take(good), strict=True):
                    array[movable[free[moved[good]]]] = new


def _sweep(found: Candidates) -> Candidates:
    """In coordinate order, so that thinning advances as a front and packs the nodes closely."""
    return found.take(np.lexsort(found.points.T[::-1]))


def _sites(points: Array, lattice: Lattice | None) -> Array:
    if lattice is None or not len(points):
        return points[:0]
    return lattice.origin + np.unique(lattice.locate(points)[0].T + 0.0, axis=0) @ lattice.basis


class Rim:
    """The boundary nodes of a domain. Where sites of a ``lattice`` lie on the boundary, those are taken.

    ``outline`` searches all the candidates, which are dense enough to measure distances by.
    """

    def __init__(self, domain: Solid, spacing: Spacing, lattice: Lattice | None = None) -> None:
        survey = _Survey(domain, spacing)
        faces, snapped, corner_points, edge_points = [], [], [], [np.empty((0, domain.dim))]
        for shape in survey.shapes:
            points, sizes = survey.trace(shape)
            faces.append(survey.project(shape, points)[1])
            sites = _sites(faces[-1].points, lattice)
            sites = sites[np.linalg.norm(shape.foot(sites).points - sites, axis=1) < survey.hair]
            snapped.append(survey.project(shape, sites)[1])
            found = survey.features(shape, points, sizes)
            corner_points += found[0]
            edge_points += found[1]
        corners = survey.probe(np.concatenate(corner_points))
        corners = corners.take(np.argsort(-corners.sides, kind="stable"))
        sharp = corners.take(corners.sides >= domain.dim)
        sharp = sharp.take(survey.thin(sharp, _CORNERS_APART))
        along = np.concatenate(edge_points)
        edges = [survey.probe(points) for points in (_sites(along, lattice), along)]
        edges = [corners.take(corners.sides > 0), *(_sweep(part.take(part.sides > 1)) for part in edges)]
        first, last = _join([sharp, *edges, _sweep(_join(snapped))]), _sweep(_join(faces))
        everything = _join([first, last])
        if not len(everything.points):
            raise InputError(f"No boundary of {domain} was found. Check the domain, or use a smaller h.")
        kept = survey.thin(everything, _APART if domain.dim == 3 else 0.9, len(sharp.points))
        self.nodes, self.names, self.outline = everything.take(kept), survey.names, Search(everything.points)
        if domain.dim == 2:
            survey.even_out(self.nodes, np.flatnonzero(kept >= len(first.points)))

    def cloud(self, interior: Array, lattice: Lattice | None = None, partial: bool = False) -> Cloud:
        """The cloud of the interior points, followed by the boundary nodes."""
        if not len(interior) and not partial:
            raise InputError("The spacing is too large for the domain: no node fits inside. Use a smaller h.")
        numbers = len(interior) + np.arange(len(self.nodes.points))
        rows, slots = np.nonzero(self.nodes.normals.any(axis=2))
        groups = {name: numbers[has] for name, has in zip(self.names, self.nodes.member.T, strict=True) if has.any()}
        sides = Sides(numbers[rows], self.nodes.normals[rows, slots])
        return Cloud(np.vstack([interior, self.nodes.points]), numbers, groups, sides, lattice=lattice)
