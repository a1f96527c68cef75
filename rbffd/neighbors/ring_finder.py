"""Sets of rings. To the assembly they look like any others: only "nearest" has another meaning."""

import numpy as np

from ..basis.mapping import in_coordinates
from ..basis.operators import Functionals
from ..spatial.lattice import ball_volume
from ..validation import Array
from .finder import Finder, Setting
from .rings import Frames, Rings

_DEEPEN, _RING_POWER = 0.5, 4
"""Collocated rows are most stable on whole rings."""


class RingFinder(Finder):
    """For some ``rows`` of another finder. Unless ``mapped``, kernels stay radial in the user's coordinates."""

    def __init__(self, finder: Finder, rows: Array, mapped: bool) -> None:
        super().__init__(finder.pool, finder.centres, finder.owners, reach=finder.reach)
        connectivity = self.pool.connectivity
        assert connectivity is not None
        self.rings, self._mapped = Rings(connectivity.triangulate()), mapped
        self.origins = self.owners.copy()  # a row between nodes takes the rings of the nearest
        if (between := rows[self.owners[rows] < 0]).size:
            self.origins[between] = connectivity.search.query(self.centres[between], 1)[0][:, 0]
            if self.pool.walls is not None:  # which may be across a slit
                seen = finder.nearest(between, min(2 * self.dim + 2, finder.available))[:, 0]
                is_node = (seen >= 0) & (seen < len(connectivity.points))
                self.origins[between[is_node]] = seen[is_node]
        parts = np.array_split(self.origins[rows], len(rows) // 4096 + 1)
        self._frames = Frames(*map(np.concatenate, zip(*map(self.rings.frames, parts), strict=True)))
        self._frame_of = np.zeros_like(self.owners)
        self._frame_of[rows] = np.arange(len(rows))

    def _maps(self, rows: Array) -> Array:
        maps = self._frames.maps[self._frame_of[rows]]
        return maps if self._mapped else np.broadcast_to(np.eye(self.dim), maps.shape)

    def _measured(self, rows: Array, sets: Array) -> Array:
        return np.asarray(self.pool.points[sets] @ self._maps(rows))

    def nearest(self, rows: Array, k: int) -> Array:
        frames = self._frames.take(self._frame_of[rows])
        sets = self.rings.sets(self.origins[rows], frames, k, _DEEPEN, _RING_POWER)[0]
        offsets = (self.pool.points[sets] - self.centres[rows, None]) * (sets >= 0)[..., None]
        if self.reach is not None:  # the rings were chosen among nodes up to twice as far
            self.reach[rows] = np.maximum(self.reach[rows], 2 * np.linalg.norm(offsets, axis=2).max(axis=1))
        # In a ball, the mean square of the distance is d / (d + 2) times the square of the radius.
        counts, squares = (sets >= 0).sum(axis=1), ((offsets @ self._maps(rows)) ** 2).sum(axis=(1, 2))
        radius = np.sqrt(squares / counts * (1 + 2 / self.dim))
        spacing = radius * (ball_volume(self.dim) / counts) ** (1 / self.dim)
        self.spacing[rows] = np.where(self.spacing[rows] > 0, self.spacing[rows], spacing)
        return sets

    def setting(self, rows: Array, sets: Array, functionals: Functionals, stretch: float) -> Setting:
        maps = self._maps(rows)
        mapped = np.concatenate([self.centres[rows, None], self.pool.points[sets]], axis=1) @ maps
        own = np.where(sets >= 0, np.arange(sets.size).reshape(sets.shape), -1)
        return Setting(mapped[:, 1:].reshape(-1, self.dim), mapped[:, 0], own, in_coordinates(functionals, maps))
