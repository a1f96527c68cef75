"""Assembly: the Laplacian with r^3 on 100,000 Halton nodes, search included, beside treverhines-rbf."""

from functools import partial

from scipy.spatial import KDTree

from .cases import FORMULAS, halton, laplacian, peer_laplacian
from .timing import side_by_side

COUNT = 100_000


def measure():
    for dim, degree, size in FORMULAS:
        for order in "random", "tree":
            points = halton(COUNT, dim)
            points = points[KDTree(points).indices] if order == "tree" else points
            ours, peer = partial(laplacian, points, degree, size), partial(peer_laplacian, points, points, degree, size)
            both, one, theirs = side_by_side(
                ours, partial(ours, workers=1), peer, rounds=1 if size > 50 else 7, pause=0.3
            )
            sample = peer_laplacian(points[:5000], points, degree, size).tocsr()
            yield {
                "d, degree, n": f"{dim}, {degree}, {size}",
                "node order": order,
                "peer, µs a row": 1e6 * theirs / COUNT,
                "rbffd, µs a row": 1e6 * both / COUNT,
                "speed-up": theirs / both,
                "on one thread": theirs / one,
                "weights differ by": float(abs(ours()[:5000] - sample).max() / abs(sample).max()),
            }
