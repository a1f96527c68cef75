"""Rows on rings. To an influence set they look like any others: only "nearest" has another meaning."""

from dataclasses import dataclass, field

import numpy as np

from ..basis.kernels import Polyharmonic, default_kernel
from ..basis.mapping import in_coordinates
from ..spatial.lattice import ball_volume
from ..stencils.batch import Scheme
from ..validation import Array
from .growth import stable
from .rings import Frames, Rings
from .task import Piece, Setting, Task

_SOUND_SHARE = 0.2
"""A row goes on to larger sets until its centre has this share of the 1-norm. Central differences have 0.5."""

_DEEPEN, _RING_POWER = 0.5, 4
"""Collocated rows are most stable on whole rings."""


@dataclass
class RingTask(Task):
    """``origins`` has the node whose rings each row takes, and ``maps[places[row]]`` are that node's maps."""

    rings: Rings = field(init=False)
    origins: Array = field(init=False)
    frames: Frames = field(init=False)
    map_of: Array = field(init=False)

    @classmethod
    def of(cls, task: Task, rows: Array) -> "RingTask":
        """The same task, for these of its rows."""
        connectivity = task.pool.connectivity
        assert connectivity is not None
        self = cls(task.pool, task.centres, task.owners, task.functionals, task.kernel, task.degree, reach=task.reach)
        self.rings, self.origins = Rings(connectivity.cover()), task.owners.copy()
        if (between := rows[task.owners[rows] < 0]).size:
            self.origins[between] = connectivity.search.query(task.centres[between], 1)[0][:, 0]
        parts = np.array_split(self.origins[rows], len(rows) // 4096 + 1)
        self.frames = Frames(*map(np.concatenate, zip(*map(self.rings.frames, parts), strict=True)))
        self.map_of = np.zeros_like(task.owners)
        self.map_of[rows] = np.arange(len(rows))
        return self

    def scheme(self, degree: int) -> Scheme:
        """The roughest kernel that the operator allows: smoother ones make rows on uneven nodes less stable."""
        order = self.functionals.order
        rough = Polyharmonic(min(default_kernel(degree, order).s, max(3, order + 1 + order % 2)))
        return Scheme(self.kernel or rough, degree, self.pool.rounding)

    def _kernel_maps(self, rows: Array) -> Array:
        """A kernel that the user gave stays radial in the user's coordinates."""
        maps = self.frames.maps[self.map_of[rows]]
        return maps if self.kernel is None else np.broadcast_to(np.eye(self.dim), maps.shape)

    def nearest(self, rows: Array, k: int) -> Array:
        sets = self.rings.sets(self.origins[rows], self.frames.take(self.map_of[rows]), k, _DEEPEN, _RING_POWER)[0]
        offsets = (self.pool.points[sets] - self.centres[rows, None]) * (sets >= 0)[..., None]
        if self.reach is not None:
            self.reach[rows] = np.maximum(self.reach[rows], 2 * np.linalg.norm(offsets, axis=2).max(axis=1))
        # In a ball, the mean square of the distance is d / (d + 2) times the square of the radius.
        counts, squares = (sets >= 0).sum(axis=1), ((offsets @ self._kernel_maps(rows)) ** 2).sum(axis=(1, 2))
        spacing = np.sqrt(squares / counts * (1 + 2 / self.dim)) * (ball_volume(self.dim) / counts) ** (1 / self.dim)
        self.spacing[rows] = np.where(self.spacing[rows] > 0, self.spacing[rows], spacing)
        return sets

    def weigh(self, rows: Array, sets: Array, degree: int) -> Piece:
        """A formula for a diffusion counts as unstable too if its centre has little of the weight."""
        piece = super().weigh(rows, sets, degree)
        penalty = stable(degree) * np.exp(10 * (_SOUND_SHARE - self.centre_shares(piece).clip(-0.15)))
        return piece._replace(instability=np.fmax(piece.instability, penalty))

    def setting(self, rows: Array, sets: Array) -> Setting:
        maps = self._kernel_maps(rows)
        mapped = np.concatenate([self.centres[rows, None], self.pool.points[sets]], axis=1) @ maps
        own = np.where(sets >= 0, np.arange(sets.size).reshape(sets.shape), -1)
        functionals = in_coordinates(self.functionals.take(rows), maps)
        return Setting(mapped[:, 1:].reshape(-1, self.dim), mapped[:, 0], own, functionals)
