"""Shapes bounded by segments or triangles. Shapely and libigl answer the queries."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..validation import Array, as_points, place
from . import facets as topology
from .solid import Foot, Shape


class Faceted(Shape):
    """The inside of closed loops of segments in 2D, or of closed shells of triangles in 3D.

    A point is inside if an odd number of them enclose it.
    """

    def __init__(self, vertices: Array, facets: Array, groups: Mapping[str, Array]) -> None:
        """``groups`` has the vertices of each name; a facet is in a group if all of its vertices are."""
        self._vertices, self._facets = np.ascontiguousarray(vertices), np.ascontiguousarray(facets, np.int64)
        used = vertices[np.unique(facets)]
        self.lower, self.upper = used.min(axis=0), used.max(axis=0)
        normals = topology.area_normals(vertices, facets)
        self._normals = normals / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
        members = [np.isin(facets, nodes).all(axis=1) for nodes in groups.values()]
        kinds, faces = np.unique(np.column_stack([np.ones(len(facets), bool), *members]), axis=0, return_inverse=True)
        self._faces = faces.ravel()
        self.names = [tuple(name for name, has in zip(groups, kind[1:], strict=True) if has) for kind in kinds]

    @cached_property
    def region(self) -> Any:
        import shapely

        region = shapely.build_area(shapely.multilinestrings(self._vertices[self._facets]))
        shapely.prepare(region)
        return region

    def require_simple(self, what: str) -> None:
        import shapely

        lines = shapely.multilinestrings(self._vertices[self._facets])
        if not lines.is_simple or not self.region.area > 0:
            known = shapely.multipoints(self._vertices)
            crossings = shapely.get_coordinates(shapely.extract_unique_points(shapely.node(lines)) - known)
            where = f" at {place(crossings[0])}" if len(crossings) else ""
            raise InputError(f"{what} crosses or overlaps itself{where}. Its points must go round it in order.")

    def inside(self, points: Array) -> Array:
        if self.dim == 2:
            import shapely

            return np.asarray(shapely.contains_xy(self.region, points))
        import igl

        return np.rint(igl.winding_number(self._vertices, self._facets, np.ascontiguousarray(points))) % 2 == 1

    def facet(self, points: Array) -> tuple[Array, Array]:
        """The nearest facet, and the nearest point on it."""
        import igl

        if not len(points):
            return np.empty(0, int), points
        _, facets, feet = igl.point_mesh_squared_distance(np.ascontiguousarray(points), self._vertices, self._facets)
        return facets, feet

    def foot(self, points: Array) -> Foot:
        facets, feet = self.facet(points)
        normals, offsets = self._normals[facets], points - feet
        sideways = offsets - (offsets * normals).sum(axis=1)[:, None] * normals
        smooth = np.linalg.norm(sideways, axis=1) <= 0.25 * np.linalg.norm(offsets, axis=1) + self.tolerance
        return Foot(feet, normals, self._faces[facets], smooth & normals.any(axis=1))

    def corners(self) -> Array:
        if self.dim == 2:
            return self._vertices[np.unique(self._facets)]
        ends = self._sharp.ravel()
        directions = np.diff(self._vertices[self._sharp], axis=1) * np.array([[1], [-1]])
        directions = (directions / np.linalg.norm(directions, axis=2, keepdims=True)).reshape(-1, 3)
        total = np.zeros(self._vertices.shape)
        np.add.at(total, ends, directions)  # the two directions cancel where a sharp edge runs straight on
        return self._vertices[(np.linalg.norm(total, axis=1) > 0.5) | (np.bincount(ends, minlength=len(total)) > 2)]

    def kinks(self) -> tuple[Array, Array]:
        if self.dim != 2:
            return super().kinks()
        pairs, ridges, _ = topology.adjacency(self._facets)
        turns = np.abs(np.linalg.det(self._normals[pairs])) > topology.KINK
        sides = topology.components(len(self._facets), *pairs[~turns].T)
        lengths = np.bincount(sides, np.linalg.norm(topology.area_normals(self._vertices, self._facets), axis=1))
        return self._vertices[ridges[turns, 0]], lengths[sides[pairs[turns]]].min(axis=1)

    def facet_widths(self, points: Array) -> Array:
        widths, near = np.zeros(len(points)), np.flatnonzero(self.near(points, self.tolerance))
        facets, feet = self.facet(points[near])
        own = self._facets[facets]
        sizes = np.linalg.norm(topology.area_normals(self._vertices, own), axis=1)
        longest = np.linalg.norm(self._vertices[own] - self._vertices[np.roll(own, 1, axis=1)], axis=2).max(axis=1)
        on_it = np.linalg.norm(feet - points[near], axis=1) < 1e3 * self.tolerance
        widths[near] = on_it * (sizes if self.dim == 2 else 2 * sizes / longest.clip(1e-300))
        return widths

    @cached_property
    def _sharp(self) -> Array:
        pairs, ridges, _ = topology.adjacency(self._facets)
        cosines = (self._normals[pairs[:, 0]] * self._normals[pairs[:, 1]]).sum(axis=1)
        return ridges[(cosines < topology.CREASE) & self._normals[pairs].any(axis=2).all(axis=1)]

    def edges(self) -> Array:
        return self._vertices[self._sharp] if self.dim == 3 else super().edges()


class Polygon(Faceted):
    """One loop, each of whose segments is a face with its own names."""

    def __init__(self, vertices: ArrayLike, name: str | Sequence[str | None] | None = None) -> None:
        points = as_points(vertices, "vertices", 2).copy()
        if len(points) > 1 and np.abs(points[0] - points[-1]).max() <= 1e-12 * np.ptp(points, axis=0).max():
            points = points[:-1]
        if len(points) < 3:
            raise InputError(f"A Polygon needs 3 vertices or more, not {len(points)}.")
        starts = np.arange(len(points))
        super().__init__(points, np.column_stack([starts, np.roll(starts, -1)]), {})
        self._set_names(name, len(points))
        self._faces = starts
        self.require_simple("The outline")


def enclosed_by(vertices: Array, facets: Array, groups: Mapping[str, Array], path: object) -> Faceted:
    """The inside of the outline or surface of a file, which must be closed."""
    gaps = topology.open_ridges(facets)
    if len(gaps):
        kind = "outline" if vertices.shape[1] == 2 else "surface"
        ends = " and ".join(place(vertices[v]) for v in dict.fromkeys(gaps.ravel()[:2]))
        raise InputError(
            f"{path}: the {kind} is not closed: it has a gap or a branch at {ends} ({len(gaps)} open "
            "ends or edges in all). Close it in the program that made it."
        )
    shape = Faceted(vertices, topology.orient(facets), groups)
    if shape.dim == 2:
        shape.require_simple(f"{path}: the outline")
    return shape
