"""The neighbor search alone, tree included, on 100,000 Halton nodes: µs a node, each with all cores."""

from functools import partial

from scipy.spatial import KDTree

from rbffd.spatial.search import Search

from .cases import FORMULAS, halton
from .timing import side_by_side


def measure():
    from pykdtree.kdtree import KDTree as PyKDTree

    searches = {
        "rbffd": lambda points, k: Search(points).query(None, k),
        "pykdtree": lambda points, k: PyKDTree(points).query(points, k),
        "SciPy": lambda points, k: KDTree(points).query(points, k, workers=-1),
    }
    for dim, _, size in FORMULAS:
        points = halton(100_000, dim)
        points = points[KDTree(points).indices]  # the order that suits the other two best
        times = side_by_side(*(partial(search, points, size) for search in searches.values()), rounds=3, seconds=1)
        yield {"d, n": f"{dim}, {size}"} | {name: 10 * seconds for name, seconds in zip(searches, times, strict=True)}
