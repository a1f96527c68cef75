"""Which rank owns which node, and the halo of other nodes that it needs."""

import numpy as np

from ..ranks import exchange, offset, world
from ..spatial.precision import spread_sample
from ..spatial.search import Search
from ..validation import Array

_RUNS = 64
_MARGIN = 1.15
"""A halo reaches this far past a row's searches, for the walls round the nodes that they found."""


def owners(points: Array) -> Array:
    """By recursive bisection of a sample that all ranks share."""
    comm, total = world(), offset(len(points))[1]
    wanted = -(-len(points) * max(100_000, 500 * comm.size) // max(total, 1))
    result = np.zeros(len(points), np.int64)
    pending = [(np.concatenate(comm.allgather(spread_sample(points, wanted))), np.arange(len(points)), 0, comm.size)]
    while pending:
        sample, nodes, first, count = pending.pop()
        if count == 1 or not len(sample):
            result[nodes] = first
            continue
        axis, half = np.ptp(sample, axis=0).argmax(), count // 2
        cut = np.quantile(sample[:, axis], half / count)
        low, below = sample[:, axis] < cut, points[nodes, axis] < cut
        pending += [(sample[low], nodes[below], first, half), (sample[~low], nodes[~below], first + half, count - half)]
    return result


class Halo:
    """The own nodes fall into runs that are compact in space, and each run asks for the nodes in a box round it.

    ``order`` lists the own nodes run by run.
    """

    def __init__(self, points: Array, size: int) -> None:
        self.points = points
        self.order: Array = np.arange(len(points))
        self.run, self.boxes = np.zeros(len(points), np.int8), np.empty((min(_RUNS, len(points)), 2, points.shape[1]))
        if len(points):
            search = Search(points)
            self.order = search.order
            for number, nodes in enumerate(np.array_split(self.order, len(self.boxes))):
                # Sets grow to 24 times their size. A rank with fewer nodes is part of a small problem, and takes all.
                reach = (
                    search.query(spread_sample(points[nodes], 300), size)[1].max()
                    if len(points) > 24 * size
                    else np.inf
                )
                self.run[nodes] = number
                self.boxes[number] = (
                    points[nodes].min(axis=0) - _MARGIN * reach,
                    points[nodes].max(axis=0) + _MARGIN * reach,
                )

    def fetch(self, own: Array) -> tuple[Array, Array]:
        """The own rows and those of the halo, in the order of the whole cloud; and where each own row stands."""
        comm, points, picks = world(), self.points, []
        low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        for rank, boxes in enumerate(comm.allgather(self.boxes)):
            boxes = boxes[((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(axis=1) & (rank != comm.rank)]
            near = _within(points, boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)) if len(boxes) else np.empty(0, int)
            picks.append(near[np.unique(np.concatenate([near[:0], *(_within(points[near], *box) for box in boxes)]))])
        table = np.concatenate([own, exchange(own[np.concatenate(picks)], np.array([len(p) for p in picks]))[0]])
        table = table[np.argsort(table["id"])]
        return table, np.searchsorted(table["id"], own["id"])

    def covers(self, reach: Array) -> Array:
        """Whether the halo holds all that lies within each own node's reach. Where it does not, it grows."""
        low, high = self.points - _MARGIN * reach[:, None], self.points + _MARGIN * reach[:, None]
        covered = ((low >= self.boxes[self.run, 0]) & (high <= self.boxes[self.run, 1])).all(axis=1)
        np.minimum.at(self.boxes[:, 0], self.run[~covered], low[~covered])
        np.maximum.at(self.boxes[:, 1], self.run[~covered], high[~covered])
        return np.asarray(covered)

    def ignore_beyond(self, low: Array, high: Array) -> None:
        """There are no nodes outside this box, so a halo that reaches its side reaches without end."""
        self.boxes[:, 0][self.boxes[:, 0] <= low], self.boxes[:, 1][self.boxes[:, 1] >= high] = -np.inf, np.inf


def _within(points: Array, low: Array, high: Array) -> Array:
    return np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
