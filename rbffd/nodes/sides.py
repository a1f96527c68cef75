"""Sides: a boundary node has one for each smooth piece of boundary that it lies on."""

from typing import NamedTuple

import numpy as np

from ..spatial.search import Search
from ..validation import Array
from .graphs import totals

FACING = -0.7
"""Two sides face each other if the cosine between their normals is below this."""


def unit(vectors: Array) -> Array:
    """Vectors along the last axis scaled to length 1; zeros stay zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.where(lengths > 0, lengths, 1.0)


def sum_by(labels: Array, vectors: Array, count: int) -> Array:
    """The sum of the rows that have each label."""
    return np.column_stack([totals(labels, column, count) for column in vectors.T])


def tangent_frames(normals: Array) -> Array:
    """For (M, d) unit normals, (M, d, d) orthonormal rows, of which the last is the normal."""
    mirror = normals.copy()
    mirror[:, -1] += np.where(normals[:, -1] < 0, -1.0, 1.0)
    mirror = unit(mirror)
    frames = np.eye(normals.shape[1]) - 2 * mirror[:, :, None] * mirror[:, None, :]
    frames[:, -1] = normals
    return frames


class Sides(NamedTuple):
    """The node of each side, in rising order, and the side's outward unit normal."""

    nodes: Array
    normals: Array

    def sorted(self) -> "Sides":
        return self.take(np.argsort(self.nodes, kind="stable"))

    def take(self, which: Array) -> "Sides":
        return Sides(self.nodes[which], self.normals[which])

    def renumbered(self, numbers: Array) -> "Sides":
        """With node i called ``numbers[i]``, and dropped where that is negative."""
        return Sides(numbers[self.nodes], self.normals).take(numbers[self.nodes] >= 0).sorted()

    def of_nodes(self, nodes: Array) -> Array:
        """(..., k): the sides of each of an array of boundary nodes. One that has fewer repeats its last."""
        first, stop = np.searchsorted(self.nodes, [nodes, nodes + 1])
        return np.minimum(first[..., None] + np.arange((stop - first).max(initial=1)), stop[..., None] - 1)

    def at_corner(self) -> Array:
        """Whether each side shares its node with another."""
        return np.bincount(self.nodes)[self.nodes] > 1

    def mean_normals(self, count: int) -> Array:
        """One unit normal a node. At a crack's tip, where the sides cancel, the first side's."""
        total = sum_by(self.nodes, self.normals, count)
        cancelled = np.linalg.norm(total[self.nodes], axis=1) < 1e-6
        total[self.nodes[cancelled][::-1]] = self.normals[cancelled][::-1]
        return unit(total)

    def normals_at(self, nodes: Array) -> Array:
        """The normal of the first side of each node, or 0 if it has none."""
        first = np.searchsorted(self.nodes, nodes).clip(max=len(self.nodes) - 1)
        return np.asarray(self.normals[first] * (self.nodes[first] == nodes)[:, None])

    def depths(self, points: Array, simplices: Array) -> Array:
        """For each boundary vertex of (T, d + 1) simplices, the sine by which it sees the centroid behind its sides."""
        towards = unit(points[simplices].mean(axis=1, keepdims=True) - points[simplices])
        sines = np.einsum("tvsa,tva->tvs", self.normals[self.of_nodes(simplices)], towards)
        return -(np.minimum(sines.max(axis=2), 0) + np.maximum(sines.min(axis=2), 0))

    def companions(self, points: Array, which: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """For the given sides: the near sides, their distances, and the cosines between the normals.

        The distance is infinite for sides at the same place.
        """
        at = points[self.nodes]
        near = Search(at).query(at[which], 10 if points.shape[1] < 3 else 24)[0]
        offsets = at[near] - at[which, None]
        distances = np.sqrt(np.einsum("ikd,ikd->ik", offsets, offsets))
        distances[distances == 0] = np.inf
        return near, distances, np.einsum("ikd,id->ik", self.normals[near], self.normals[which])

    def on_slits(self, points: Array) -> Array:
        """The nodes that have a node of a facing side among their nearest, across a gap of about a spacing or less."""
        at, dim = points[self.nodes], points.shape[1]
        near = Search(at).query(None, 3 * dim - 2)[0]
        across = np.einsum("ikd,id->ik", at[near] - at[:, None], self.normals)
        facing = np.einsum("ikd,id->ik", self.normals[near], self.normals) < FACING
        facing &= self.nodes[near] != self.nodes[:, None]
        return np.asarray(self.nodes[(facing & (across >= -1e-9 * np.ptp(at, axis=0).max())).any(axis=1)])
