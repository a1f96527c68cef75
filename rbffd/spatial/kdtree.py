"""A compiled KD-tree, whose search serves a run of nearby targets from one list of candidates.

Coordinates are stored axis by axis, in tree order, with a stride of room after them. A node is a row (start, stop,
axis, child) of ``nodes`` with a value in ``splits``; a leaf has child 0. The search takes the tuple of the ``axes``,
whose length is known when it is compiled, so loops over them cost nothing.
"""

import numpy as np

from ..compilation import compiled, step
from ..validation import Array
from .strides import STRIDE, rank_by_counting, sift

LEAF = 24
DEPTH = 256
_SHORT = 128
"""Up to so many candidates are sorted faster by counting than in buckets."""
_FOUND, _INSIDE, _RANKS, _SORTED, LISTS = range(5)
"""The rows of a search's ``lists``: the points near a run, those in a target's ball, scratch, and the result."""
_u = np.uint64  # an unsigned index spares Numba's test for negative ones, so loops vectorize


@compiled
def build(tree: tuple[Array, Array, Array, Array], axes: tuple[int, ...], boxes: Array, stack: Array) -> int:
    """Split cells at their middle, reordering ``x`` and ``order``. Returns the number of nodes."""
    x, order, nodes, splits = tree
    dim, count, top = len(axes), 1, 0
    nodes[0, 1], stack[0] = len(order), 0
    tighten = True
    while top >= 0:
        node = stack[top]
        start, stop = nodes[node, 0], nodes[node, 1]
        axis, widest = 0, 0.0
        for a in range(dim if stop - start > LEAF else 0):
            if tighten:
                low = high = x[a, start]
                for i in range(start, stop):
                    low, high = min(low, x[a, _u(i)]), max(high, x[a, _u(i)])
                boxes[top, 0, a], boxes[top, 1, a] = low, high
            if boxes[top, 1, a] - boxes[top, 0, a] > widest:
                axis, widest = a, boxes[top, 1, a] - boxes[top, 0, a]
        split, middle = boxes[top, 0, axis] + 0.5 * widest, start
        if widest > 0:
            for i in range(start, stop):
                here, there = _u(i), _u(middle)
                middle += x[_u(axis), here] < split
                order[here], order[there] = order[there], order[here]
                for a in range(dim):
                    x[a, here], x[a, there] = x[a, there], x[a, here]
        divided = start < middle < stop
        if divided and count + 2 <= len(nodes) and top + 2 < DEPTH:
            nodes[node, 2], nodes[node, 3], splits[node] = axis, count, split
            nodes[count, 0], nodes[count, 1] = start, middle
            nodes[count + 1, 0], nodes[count + 1, 1] = middle, stop
            for a in range(dim):
                boxes[top + 1, 0, a], boxes[top + 1, 1, a] = boxes[top, 0, a], boxes[top, 1, a]
            boxes[top, 0, axis] = boxes[top + 1, 1, axis] = split
            stack[top], stack[top + 1] = count + 1, count
            count, top, tighten = count + 2, top + 1, False
        elif widest > 0 and not divided and not tighten:
            tighten = True
        else:
            top, tighten = top - 1, False
    return count


@step
def collect(
    tree: tuple[Array, ...], axes: tuple[int, ...], box: Array, reach: float, stack: Array, found: Array
) -> int:
    """The tree positions within ``reach`` of a box. Returns their count, or -1 if the leaves there hold too many."""
    x, _, nodes, splits = tree
    count, seen, top = 0, 0, 0
    stack[0] = 0
    while top >= 0:
        node = _u(stack[_u(top)])
        top -= 1
        axis, child = _u(nodes[node, 2]), nodes[node, 3]
        if child == 0:
            seen += nodes[node, 1] - nodes[node, 0]
            if seen + STRIDE > len(found):
                return -1
            count = sift(x, axes, nodes[node, 0], nodes[node, 1], box, reach * reach, found, count)
            continue
        stack[_u(top + 1)] = child + 1
        top += box[1, axis] + reach >= splits[node]
        stack[_u(top + 1)] = child
        top += box[0, axis] - reach <= splits[node]
    return count


@step
def sort_by_counting(near: Array, lists: Array, count: int) -> bool:
    """As ``sort_in_buckets``, for a short list. Returns whether that worked: it does not where distances tie."""
    squares, ranked, total = len(near) - 2, len(near) - 1, 0
    rank_by_counting(near[squares], count, lists[_RANKS])
    for i in range(count):
        place = lists[_RANKS, _u(i)]
        near[ranked, _u(place)], lists[_SORTED, _u(place)] = near[squares, _u(i)], lists[_INSIDE, _u(i)]
        total += place
    return 2 * total == count * (count - 1)


@step
def sort_in_buckets(near: Array, lists: Array, count: int, limit: float) -> None:
    """Sort the points inside by their squared distances near[-2], then by index. near[-1] gets the sorted squares.

    Squared distances are nearly uniform, so buckets leave insertion almost nothing to do.
    """
    squares, ranked = len(near) - 2, len(near) - 1
    buckets = 2 * count
    scale = (buckets - 1) / limit
    for b in range(buckets + 1):
        lists[_RANKS, _u(b)] = 0
    for i in range(count):
        lists[_RANKS, _u(near[squares, _u(i)] * scale) + _u(1)] += 1
    running = 0
    for b in range(buckets):
        running += lists[_RANKS, _u(b)]
        lists[_RANKS, _u(b)] = running
    for i in range(count):
        bucket = _u(near[squares, _u(i)] * scale)
        place = _u(lists[_RANKS, bucket])
        lists[_RANKS, bucket] += 1
        near[ranked, place], lists[_SORTED, place] = near[squares, _u(i)], lists[_INSIDE, _u(i)]
    for i in range(1, count):
        square, index, j = near[ranked, _u(i)], lists[_SORTED, _u(i)], i
        while j > 0 and near[ranked, _u(j - 1)] >= square:
            if near[ranked, _u(j - 1)] == square and lists[_SORTED, _u(j - 1)] < index:
                break
            near[ranked, _u(j)], lists[_SORTED, _u(j)] = near[ranked, _u(j - 1)], lists[_SORTED, _u(j - 1)]
            j -= 1
        near[ranked, _u(j)], lists[_SORTED, _u(j)] = square, index


@compiled
def nearest(
    tree: tuple[Array, Array, Array, Array],
    axes: tuple[int, ...],
    targets: Array,
    guess: float,
    memory: tuple[Array, Array, Array, Array],
    sets: Array,
    radii: Array,
) -> None:
    """Each target's nearest points, nearest first, and the distance to the last.

    The radius is guessed from the target before. A target whose ball never holds a convenient
    number of points, such as one far from a dense cluster, gets the radius -1.
    """
    x, order, _, _ = tree
    near, lists, box, stack = memory
    dim, k, found = len(axes), sets.shape[1], lists[_FOUND, : near.shape[1]]
    margin = 1.03 + 0.7 / (dim * np.sqrt(k))
    width = 2.2 if k < LEAF else 1.6  # of a run, in reaches: it should hold a leaf
    t, tries, radius = 0, 0, guess
    while t < len(targets):
        reach, stop = radius * margin * 1.08, t
        while stop < len(targets) and stop - t < (64 if tries < 2 else 1):
            fits = True
            for a in range(dim if stop > t else 0):
                fits &= max(box[1, a], targets[stop, a]) - min(box[0, a], targets[stop, a]) < width * reach
            if not fits:
                break
            for a in range(dim):
                box[0, a] = min(box[0, a], targets[stop, a]) if stop > t else targets[t, a]
                box[1, a] = max(box[1, a], targets[stop, a]) if stop > t else targets[t, a]
            stop += 1
        count = collect(tree, axes, box, reach, stack, found)
        crowded = count < 0
        for i in range(count):
            position = _u(found[_u(i)])
            found[_u(i)] = order[position]
            for a in range(dim):
                near[a, _u(i)] = x[a, position]
        while t < stop and count >= k:
            ball = min(radius * margin, 0.999999 * reach)
            inside = sift(near, axes, 0, count, targets[t], ball * ball, lists[_INSIDE], 0)
            if inside < k:
                ball = 0.999999 * reach
                inside = sift(near, axes, 0, count, targets[t], ball * ball, lists[_INSIDE], 0)
            if inside < k:
                break
            for i in range(inside):
                candidate, square = _u(lists[_INSIDE, _u(i)]), 0.0
                for a in range(dim):
                    square += (near[a, candidate] - targets[t, a]) ** 2
                near[dim, _u(i)], lists[_INSIDE, _u(i)] = square, found[candidate]
            if inside > _SHORT or not sort_by_counting(near, lists, inside):
                sort_in_buckets(near, lists, inside, ball * ball)
            for i in range(k):
                sets[t, _u(i)] = lists[_SORTED, _u(i)]
            radii[t] = np.sqrt(near[dim + 1, k - 1])
            radius = max(0.5 * (radius + radii[t]), 1e-150)
            t, tries = t + 1, 0
        if t < stop:
            radius *= 0.4 if crowded else 1.2 if tries < 2 else 1.7
            tries += 1
            if tries > 24:
                radii[t], t, tries, radius = -1.0, t + 1, 0, guess


@compiled
def thin(
    tree: tuple[Array, Array, Array, Array],
    axes: tuple[int, ...],
    visits: Array,
    radii: Array,
    normals: Array,
    keep_layers: bool,
    memory: tuple[Array, Array, Array],
    alive: Array,
) -> None:
    """Visit points in order; each one still alive clears the unvisited ones within its radius.

    All arrays are in tree order; ``alive`` becomes 2 for the points kept. Two points whose
    ``normals`` (points, sides, d) face each other across a slit do not clear one another; nor, to ``keep_layers``,
    do those that face away from each other.
    """
    found, box, stack = memory
    (x, _, _, _), dim = tree, len(axes)
    for i in visits:
        if alive[i] == 0:
            continue
        alive[i] = 2
        for a in range(dim):
            box[0, a] = box[1, a] = x[a, i]
        for c in range(collect(tree, axes, box, radii[i], stack, found)):
            j = found[c]
            if alive[j] != 1:
                continue
            square = 0.0
            for a in range(dim):
                square += (x[a, j] - x[a, i]) ** 2
            close = square < radii[i] ** 2
            for s in range(normals.shape[1] if close else 0):
                for r in range(normals.shape[1]):
                    cosine = across = 0.0
                    for a in range(dim):
                        cosine += normals[i, s, a] * normals[j, r, a]
                        across += (x[a, j] - x[a, i]) * (normals[i, s, a] - normals[j, r, a])
                    close &= not (cosine < -0.9 and (abs(across) if keep_layers else across) > 1e-7 * radii[i])
            if close:
                alive[j] = 0
