"""Thin layers of cells, and coordinates in which curved ones are flat.

The nodes of such layers stand in columns, which the short links join. A node's height in its column tells which layer
it is in, however far that layer sags between two columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..basis.fitting import fit
from ..nodes.graphs import links_from
from ..nodes.sides import tangent_frames, unit
from ..validation import Array

_SHORT = 0.5
"""A link is part of a column if it is shorter than this share of the third shortest link at both of its ends. A node
has two links in its column, so the third runs along the layer."""

_FEWEST = 4
"""A column has at least this many nodes. Among random points, two or three are close together by chance."""

_BELOW = 0.25
"""A column stands on a wall, and points away from it, if less than this share of its height lies below its thinnest
cells. Any other column, such as one of equal cells, may point either way."""

_TURN = 0.5
"""A chart ends where the columns have turned by the angle with this cosine, 60°. At 90° a layer is no graph."""

_FOCUS = 100.0
"""A layer's fit must be right to a fraction of a cell at the centre only. So its weights fall from this at the centre
to the reciprocal at the rim, where the penalty on high degrees may then smooth it."""


class Charts(NamedTuple):
    """R sets of n nodes, each in a frame whose last axis runs along a column, and whose origin is the row's centre."""

    frames: Array  # (R, d, d): the axes, as rows
    offsets: Array  # (R, n, d): the nodes in that frame
    used: Array  # (R, n): whether a node is on the chart
    rises: Array  # (R, n): the last coordinate less the sag of the layers
    slopes: Array  # (R, d - 1): the slope of the layers at the centre


def _links(points: Array, links: csr_array, nodes: Array) -> tuple[Array, Array, Array, Array]:
    """For each link of the nodes its place in ``nodes``, its other end and its length; and each node's third length."""
    tails, heads = links_from(links, nodes)
    tails, heads = tails[heads != nodes[tails]], heads[heads != nodes[tails]]
    lengths, counts = np.linalg.norm(points[heads] - points[nodes[tails]], axis=1), np.bincount(tails, None, len(nodes))
    places = np.cumsum(counts) - (counts - 2).clip(1)
    return tails, heads, lengths, np.append(lengths[np.lexsort((lengths, tails))], 0.0)[places]


def may_be_thin(points: Array, links: csr_array, nodes: Array) -> bool:
    """Whether any of the nodes could be in a column. This looks at their own links only."""
    tails, _, lengths, third = _links(points, links, nodes)
    return bool((lengths < _SHORT * third[tails]).any())


class Layers:
    """The columns among (N, d) points with these links. A node that is in none has an infinite ``thickness``."""

    def __init__(self, points: Array, links: csr_array) -> None:
        count = len(points)
        tails, heads, lengths, third = _links(points, links, np.arange(count))
        short = lengths < _SHORT * np.minimum(third[tails], third[heads])
        tails, heads, lengths = tails[short], heads[short], lengths[short]
        self.points, self.thickness = points, np.full(count, np.inf)
        np.minimum.at(self.thickness, tails, lengths)
        columns = connected_components(csr_array((lengths, (tails, heads)), (count, count)), directed=False)[1]
        self.thickness[np.bincount(columns)[columns] < _FEWEST] = np.inf
        # Heights count from where a column's cells are thinnest, so it does not matter where the column fades out.
        weights = (self.thickness.min(initial=1e300) / self.thickness) ** 4
        sums = csr_array((weights, (columns, np.arange(count))))
        offsets = points - (sums @ points / (sums @ np.ones((count, 1))).clip(1e-300))[columns]
        tips = np.lexsort((np.linalg.norm(offsets, axis=1), columns))[np.cumsum(np.bincount(columns)) - 1][columns]
        self.directions = unit(offsets[tips])
        self.heights = (offsets * self.directions).sum(axis=1)
        self._feet = points[np.lexsort((-self.heights, columns))[np.cumsum(np.bincount(columns)) - 1][columns]]
        self._on_wall = np.bincount(columns, self.heights < -_BELOW * self.heights[tips])[columns] == 0

    def _slid(self, sets: Array) -> tuple[Array, Array]:
        """Slide the nodes of (R, n) sets along their columns into the layer of each set's first node.

        Returns the (R, n, d) places from that node, and the (R, n) cosines between the columns and its own. Those
        are negative on the other face of a thin body, as behind a trailing edge.
        """
        first, directions = sets[:, :1], self.directions[sets]
        cosines = (directions * self.directions[first]).sum(axis=2) * (sets >= 0) * (self.thickness[sets] < np.inf)
        steps = np.sign(cosines) * self.heights[first] - self.heights[sets]
        cosines = np.where(self._on_wall[sets] & self._on_wall[first], cosines, np.abs(cosines))
        return self.points[sets] - self.points[first] + steps[..., None] * directions, cosines

    def sags(self, sets: Array) -> Array:
        """How far the layer of each set's first node departs from a plane over the set, in units of its thickness.

        The feet of the columns must depart as far, or short columns of unequal length on a flat wall would pass for
        curved. The result is 0 unless most nodes of the set are in columns.
        """
        slid, cosines = self._slid(sets)
        layered = 2 * (cosines != 0).sum(axis=1) > (sets >= 0).sum(axis=1)
        both = np.stack([slid, self._feet[sets] - self._feet[sets[:, :1]]]) * (cosines[..., None] > _TURN)
        departures = np.abs(both @ np.linalg.eigh(both.mT @ both)[1][..., :1]).max(axis=(2, 3))
        return np.asarray(layered * departures.min(axis=0) / self.thickness[sets[:, 0]])

    def charts(self, centres: Array, sets: Array, degree: int) -> Charts:
        """Charts round (R, d) centres for formulas of this degree, on (R, n) sets that are padded with -1.

        The layer of each set's first node is fitted by a polynomial. Its degree is above twice that of the formulas,
        which is what their polynomials have along a curve.
        """
        (slid, cosines), first = self._slid(sets), sets[:, 0]
        frames = tangent_frames(self.directions[first])
        offsets = (self.points[sets] - centres[:, None]) @ frames.mT
        slid, on_layer = slid @ frames.mT + offsets[:, :1], cosines > _TURN
        squares = (slid**2).sum(axis=2) * on_layer
        nearness = on_layer * _FOCUS ** (1 - 2 * squares / squares.max(axis=1, keepdims=True).clip(1e-300))
        layer = fit(slid[..., :-1], nearness, slid[..., -1], 2 * max(degree, 2) + 4)
        at_centre, slopes = layer.with_slopes(np.zeros_like(slid[:, :1, :-1]))
        # What the fit misses in a column is known, and is taken off too.
        missed = (slid[..., -1] - layer.values(slid[..., :-1])) * on_layer
        rises = offsets[..., -1] - layer.values(offsets[..., :-1]) - missed + at_centre
        return Charts(frames, offsets, on_layer, rises, slopes[:, 0])
