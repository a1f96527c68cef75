"""Formulas become the rows of a canonical CSR matrix."""

import mmap
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .. import threads
from ..compilation import compiled, frozen
from ..spatial.strides import STRIDE, copy, prefetch, rank_by_counting
from ..validation import Array
from .engine.tolerances import NEGLIGIBLE

_u = np.uint64  # see kdtree.py
_LAST = np.iinfo(np.int32).max

_AHEAD, _LINE = 8, 16
"""Rows go to scattered places, whose cache lines are fetched so many rows ahead. A line has so many words."""


class Block(NamedTuple):
    """Finished rows: their numbers and lengths, and [columns, values] one row after another."""

    rows: Array
    counts: Array
    entries: list[Array]


@compiled
def _pack(sets: Array, weights: Array, memory: Array, counts: Array, columns: Array, values: Array) -> int:
    """Drop the zeros, and sort each row."""
    n, total, keys, ranks = sets.shape[1], 0, memory[0], memory[1]
    for row in range(len(sets)):
        source, largest, kept = min(row, len(weights) - 1), 0.0, 0
        for i in range(n):
            largest = max(largest, abs(weights[source, _u(i)]))
        for i in range(n):
            keep = abs(weights[source, _u(i)]) > NEGLIGIBLE * largest
            keys[_u(i)] = sets[row, _u(i)] if keep else _LAST
            kept += keep
        rank_by_counting(keys, n, ranks)
        for i in range(n):
            if keys[_u(i)] != _LAST:
                place = _u(total + ranks[_u(i)])
                columns[place], values[place] = keys[_u(i)], weights[source, _u(i)]
        counts[row] = kept
        total += kept
    return total


def _room(size: int, dtype: type, large: bool) -> Array:
    """For a large matrix, memory that goes back to the system when freed. Malloc's is faster, but may not."""
    if not large or size < 20_000 or not hasattr(mmap, "MAP_POPULATE"):
        return np.empty(size, dtype)
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANON | mmap.MAP_POPULATE
    return np.frombuffer(mmap.mmap(-1, size * np.dtype(dtype).itemsize, flags=flags), dtype)


def pack(rows: Array, sets: Array, weights: Array, large: bool = False) -> Block:
    """The block of (rows, n) sets and weights, of a matrix that may be ``large``."""
    stamped = len(rows) > 0 and weights.strides[0] == 0
    weights = weights[:1] if stamped else weights
    size = int(np.count_nonzero(weights != 0)) * (len(rows) if stamped else 1) if large or stamped else weights.size
    counts, columns, values = np.empty(len(rows), np.int32), _room(size, np.int32, large), _room(size, float, large)
    memory = np.zeros((2, sets.shape[1] + STRIDE), np.int32)
    total = _pack(frozen(sets, np.int32), frozen(weights), memory, counts, columns, values)
    return Block(rows, counts, [columns[:total], values[:total]])


@compiled
def _place(starts: Array, counts: Array, words: int, source: Array, target: Array) -> None:
    """Copy rows, seen as 32-bit words so that one compilation serves columns and values."""
    read = 0
    for row in range(len(starts)):
        later = min(row + _AHEAD, len(starts) - 1)
        for word in range(0, counts[later] * words + _LINE - 1, _LINE):
            prefetch(target, starts[later] * words + word)
        copy(source, read, target, starts[row] * words, counts[row] * words)
        read += counts[row] * words


def to_csr(blocks: list[Block], shape: tuple[int, int], workers: int | None) -> csr_array:
    """Join the blocks, freeing each as it is copied: the peak is 5/3 of the matrix."""
    indptr = np.zeros(shape[0] + 1, np.int64)
    for block in blocks:
        indptr[1:].put(block.rows, block.counts)
    np.cumsum(indptr, out=indptr)

    def join(dtype: type) -> Array:
        target: Array = np.empty(indptr[-1], dtype)

        def move(block: Block) -> None:
            source = block.entries.pop(0).view(np.int32)
            _place(indptr.take(block.rows), block.counts, target.itemsize // 4, source, target.view(np.int32))

        threads.run(move, blocks, workers if indptr[-1] > 500_000 else 1)
        return target

    columns, values = join(np.int32), join(float)
    matrix = csr_array((values, columns, indptr.astype(np.int32) if indptr[-1] < _LAST else indptr), shape=shape)
    matrix.has_canonical_format = True
    return matrix
