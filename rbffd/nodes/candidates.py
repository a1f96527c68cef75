"""Candidates for the nodes on the true boundary of a domain, and on the interfaces between its zones.

Each shape offers many candidates: on its faces, on its edges, at its corners, and where it meets
other shapes. A candidate counts if the two points a hair to either side of it are in different zones,
the outside being one. That also tells its normal, which points out of the higher zone.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..domains.divided import count_zones, undivided
from ..domains.facets import CREASE, KINK, group_rows
from ..domains.solid import Shape, Solid, has_a_say
from ..spatial.lattice import lattice_ball
from ..spatial.search import Search
from ..validation import Array
from .sides import unit
from .spacing import Spacing

_PARTS = {1: 4, 2: 8, 3: 3}  # candidates a spacing
_MOST_SIDES = 4
_LONG = 2.5  # spacings in a straight side


class Candidates(NamedTuple):
    """Boundary points, their (M, sides, d) normals padded with zeros, and (M, groups) memberships.

    ``zones`` is (M, zones + 1): those that each point touches, the last being the outside.
    """

    points: Array
    normals: Array
    member: Array
    zones: Array

    def take(self, which: Array) -> "Candidates":
        return Candidates(*(part[which] for part in self))

    @property
    def sides(self) -> Array:
        return np.count_nonzero(self.normals.any(axis=2), axis=1)


def join(parts: list[Candidates]) -> Candidates:
    return Candidates(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass
class Prospector:
    """Finds candidates on the shapes of a domain, and thins them."""

    domain: Solid
    spacing: Spacing

    def __post_init__(self) -> None:
        self.shapes, self.dim = self.domain.shapes(), self.domain.dim
        self.hair, self._outer_shapes = self.domain.tolerance, set(undivided(self.domain).shapes())
        self._zone_count = count_zones(self.domain)
        self.names = list(dict.fromkeys(name for shape in self.shapes for face in shape.names for name in face))
        self.groups = {
            shape: np.array([[name in face for name in self.names] for face in shape.names], bool)
            for shape in self.shapes
        }

    def project(self, shape: Shape, points: Array) -> tuple[Array, Candidates]:
        """Which points have their foot on the domain's boundary or on an interface, and those feet.

        The domain's own shapes name only its boundary, and the other shapes of its regions make only interfaces.
        """
        foot, is_outer = shape.foot(points), shape in self._outer_shapes
        inner, outer = (self.domain.zones(foot.points + s * self.hair * foot.normals) for s in (-1, 1))
        inside = (inner >= 0) & (outer >= 0)
        on = foot.smooth & (inner != outer) & (inside | is_outer)
        normals, zones = np.zeros((on.sum(), _MOST_SIDES, self.dim)), np.zeros((on.sum(), self._zone_count + 1), bool)
        normals[:, 0] = foot.normals[on] * np.sign(inner - outer)[on, None]
        zones[np.arange(len(zones)), inner[on]] = zones[np.arange(len(zones)), outer[on]] = True
        member = self.groups[shape][foot.faces[on]] & (inside[on, None] != is_outer)
        return on, Candidates(foot.points[on], normals, member, zones)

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
            if self.spacing.varies:
                on, found = self.project(shape, centres[near])
                wanted[near[on]] = self.spacing(found.points)
                if on.any() and not on.all():  # a cube beside a corner has no foot, but its children may have
                    gaps, nearest = Search(found.points).closest(centres[near[~on]], 2 * size * np.sqrt(self.dim))
                    wanted[near[~on]] = np.where(np.isfinite(gaps), wanted[near[on]][nearest], wanted[near[~on]])
            fine = size <= np.maximum(1.001 * wanted[near] / parts, 1e3 * self.hair)
            done = near[fine & foot.smooth[near] & (distance[near] <= size)]
            feet.append(centres[done])
            sizes.append(np.full(len(done), size))
            centres = self.spacing.split(centres[near[~fine]], size)
            wanted = np.repeat(wanted[near[~fine]], 2**self.dim)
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
        if directions is None:  # along faces that coincide, every point would be one
            first, second = (shape.foot(points[near]) for shape in shapes[-2:])
            parallel = np.abs(np.einsum("ia,ia->i", first.normals, second.normals)) > 1 - 1e-12
            near = near[~(parallel & (np.linalg.norm(first.points - second.points, axis=1) < self.hair))]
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

    def probe(self, points: Array, crease: float = CREASE) -> Candidates:
        """The sides of points on edges and corners, found by projecting a tiny sphere round each."""
        offsets = lattice_ball(self.dim, 2.3 if self.dim == 2 else 1.8)[1:]
        directions = unit(offsets + 0.1 * np.sqrt([2, 3, 5][: self.dim]))
        total, member = np.zeros((len(points), _MOST_SIDES, self.dim)), np.zeros((len(points), len(self.names)), bool)
        radius, zones = 500 * self.hair, np.zeros((len(points), self._zone_count + 1), bool)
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
                same = np.einsum("isd,id->is", unit(total[rows]), normals) > crease
                slot = np.argmax(same | ~total[rows].any(axis=2), axis=1)
                total[rows, slot] += normals
                member[rows] |= found.member[turn == number]
                zones[rows] |= found.zones[turn == number]
        return Candidates(points, unit(total), member, zones)

    def name_shared_faces(self, nodes: Candidates) -> None:
        """Where faces of several shapes coincide on the boundary, a node gets the names of all that have a say."""
        plain, on_shapes = np.flatnonzero((nodes.sides == 1) & nodes.zones[:, -1]), {}
        for shape in self._outer_shapes if self.names and len(self._outer_shapes) > 1 else ():
            near = plain[shape.near(nodes.points[plain], self.hair)]
            foot = shape.foot(nodes.points[near])
            on = np.linalg.norm(foot.points - nodes.points[near], axis=1) < self.hair
            on_shapes[shape] = near[on], foot.faces[on]
        counts = np.bincount(np.concatenate([plain[:0], *(on for on, _ in on_shapes.values())]), minlength=1)
        nodes.member[np.flatnonzero(counts > 1)] = False
        for shape, (on, faces) in on_shapes.items():
            if (shared := counts[on] > 1).any():
                on, faces, whole = on[shared], faces[shared], undivided(self.domain)
                beside = (nodes.points[on] + s * self.hair * nodes.normals[on, 0] for s in (-1, 1))
                matters = np.logical_or(*(has_a_say(shape, whole, points) for points in beside))
                nodes.member[on[matters]] |= self.groups[shape][faces[matters]]

    def kinks(self, shape: Shape) -> Candidates:
        """The corners of a polygon between long sides. Short ones stand for a curve, unless they turn sharply."""
        points, lengths = shape.kinks()
        found = self.probe(points, np.cos(KINK))
        found, lengths = found.take(found.sides > 1), lengths[found.sides > 1]
        return found.take(lengths > _LONG * self.spacing(found.points))

    def overlapping(self, shape: Shape) -> list[Shape]:
        others = (other for other in self.shapes if other is not shape)
        return [other for other in others if (other.lower <= shape.upper).all() and (shape.lower <= other.upper).all()]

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
        """The numbers of the candidates that are kept, the first ``fixed`` among them.

        A point clears only those whose zones it touches all of, so that both faces of a thin region get their nodes.
        """
        kept = np.arange(len(found.points)) < fixed
        if not len(kept):
            return np.empty(0, int)
        order, starts = group_rows(np.packbits(found.zones, axis=1))
        radii, alike = apart * self.spacing(found.points), np.split(order, starts[1:])
        for own in sorted(alike, key=lambda own: -found.zones[own[0]].sum()):
            zones = found.zones[own[0]]
            earlier = np.flatnonzero(kept & found.zones[:, zones].all(axis=1))
            both = np.append(earlier, np.sort(own[~kept[own]]))
            options = np.arange(len(both)), len(earlier), found.normals[both], not zones[-1]
            kept[both[Search(found.points[both]).thin(radii[both], *options)]] = True
        return np.flatnonzero(kept)

    def even_out(self, nodes: Candidates, movable: Array) -> None:
        """In 2D, slide nodes towards the middle of their neighbors, to spread the gaps that thinning leaves."""
        rows = np.arange(len(movable))
        for _ in range(12):
            at, normals = nodes.points[movable], nodes.normals[movable, 0]
            near = Search(nodes.points).query(at, 8)[0]
            offsets, tangents = nodes.points[near] - at[:, None], normals[:, ::-1] * [1, -1]
            along, h = np.einsum("ikd,id->ik", offsets, tangents), self.spacing(nodes.points)
            alike = np.einsum("iksd,id->iks", nodes.normals[near], normals).max(axis=2) > 0.3
            alike &= (nodes.zones[near] >= nodes.zones[movable, None]).all(axis=2)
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
                good &= (found.zones == nodes.zones[movable[free[moved]]]).all(axis=1)
                for array, new in zip(nodes, found.take(good), strict=True):
                    array[movable[free[moved[good]]]] = new
