"""Finer nodes for a shape: all are scattered anew, with a spacing that is smaller where the error arose."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..domains.solid import Solid
from ..errors import InputError
from ..nodes.candidates import Prospector, join
from ..nodes.cloud import Cloud
from ..nodes.scatter import MAX_SCATTERED, scatter_nodes
from ..nodes.sizes import Sizes
from ..nodes.spacing import Spacing, TooManyNodes
from ..spatial.search import Search
from ..validation import Array
from .limits import MOST_NODES, Exhausted

_FIRST = {1: 30, 2: 500, 3: 2000}
"""The nodes of the first step, besides those that small features need."""

_ACROSS_SHAPE, _ACROSS_WALL = 4, {1: 4, 2: 2, 3: 1}
"""The spacings across a small shape, and across a thin wall or layer, without which they might be overlooked."""

_FINEST = 1e4
"""The least spacing, in tolerances of the shape: 1e-7 of its size."""

_STEP, _DEPTHS = 0.7, 16
"""A wall is probed at so many depths, each this share of the one before."""

_PROBES = 20_000


def _even_spacing(solid: Solid) -> float:
    inside = solid.contains(np.random.default_rng(0).uniform(solid.lower, solid.upper, (_PROBES, solid.dim)))
    volume = (solid.upper - solid.lower).prod() * max(inside.mean(), 1 / _PROBES)
    return float((volume / _FIRST[solid.dim]) ** (1 / solid.dim))


def _thin_walls(solid: Solid, sizes: Sizes) -> tuple[Array, Array]:
    """Points of the boundary and of the interfaces where a zone is thin for the ``sizes``, and the spacing for it."""
    prospector = Prospector(solid, Spacing(solid, sizes, 10 * MOST_NODES[solid.dim]))
    found = join([prospector.project(shape, prospector.trace(shape)[0])[1] for shape in prospector.shapes])
    points, across = found.points, _ACROSS_WALL[solid.dim]
    reach, depths = across * sizes(points), np.full(len(points), np.inf)
    for inward in found.normals[:, 0], -found.normals[:, 0]:
        zones = solid.zones(points + solid.tolerance * inward)
        rows = np.flatnonzero(zones >= 0)
        for share in _STEP ** np.arange(_DEPTHS):
            left = solid.zones(points[rows] + share * reach[rows, None] * inward[rows]) != zones[rows]
            depths[rows[left]] = np.minimum(depths[rows[left]], share * reach[rows[left]] * _STEP)
    return points[np.isfinite(depths)], depths[np.isfinite(depths)] / across


def _first_sizes(solid: Solid) -> Sizes:
    """Even, but for small shapes and thin walls."""
    lower, upper = np.array([(shape.lower, shape.upper) for shape in solid.shapes()]).transpose(1, 0, 2)
    largest = min(_even_spacing(solid), (solid.upper - solid.lower).max() / 8)
    sizes = Sizes((lower + upper) / 2, (upper - lower).max(axis=1) / _ACROSS_SHAPE, largest)
    return sizes.with_more(*_thin_walls(solid, sizes))


@dataclass(frozen=True)
class Scattering:
    """A ``cloud`` in a ``solid``, and the ``spacings`` at its nodes."""

    knows_shape: ClassVar[bool] = True

    solid: Solid
    cloud: Cloud
    spacings: Array

    @classmethod
    def _by(cls, solid: Solid, sizes: Sizes, limit: int) -> "Scattering":
        cloud = scatter_nodes(solid, sizes, 0, limit)
        return cls(solid, cloud, sizes(cloud.points))

    @classmethod
    def first(cls, solid: Solid) -> "Scattering":
        try:
            return cls._by(solid, _first_sizes(solid), MOST_NODES[solid.dim])
        except TooManyNodes:
            raise InputError(
                f"The domain {solid} has parts so thin or so small that even its first nodes would pass the limit of "
                f"{MOST_NODES[solid.dim]:,} for an accuracy. Mesh it with stretched cells, and give that mesh instead."
            ) from None

    @classmethod
    def of(cls, solid: Solid, cloud: Cloud) -> "Scattering":
        """From nodes that the user has generated. The distance to the 2d-th neighbor is about the spacing."""
        spacings = Search(cloud.points).query(None, 2 * cloud.dim + 1)[1]
        return cls(solid, cloud, np.minimum(spacings, _first_sizes(solid)(cloud.points)))

    def refined(self, ratios: Array) -> "Scattering":
        wanted = self.spacings * ratios
        if wanted.min() < _FINEST * self.solid.tolerance:
            raise Exhausted.too_close(self.cloud.points[wanted.argmin()])
        return self._by(self.solid, Sizes(self.cloud.points, wanted, 1.05 * wanted.max()), MAX_SCATTERED)
