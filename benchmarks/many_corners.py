"""The cost of singular functions: a cooled comb with ever more inner corners, with them and without."""

from unittest.mock import patch

import rbffd
from rbffd.geometry import Polygon
from rbffd.pde.plan import body

from .timing import side_by_side


def comb(corners, h):
    teeth = [[x + dx, y] for x in range(corners // 2) for dx, y in ((0.3, 1), (0.3, 0.6), (0.7, 0.6), (0.7, 1))]
    return rbffd.scatter(Polygon([[corners // 2, 0], [0, 0], [0, 1], *teeth, [corners // 2, 1]]), h)


def measure():
    for corners, h in (10, 0.0198), (50, 0.07), (500, 0.07):
        cloud = comb(corners, h)

        def solve(cloud=cloud):
            rbffd.solve(cloud, -rbffd.Laplacian(), 1, rbffd.Robin(1, 1, 0))

        def without():
            with patch.object(body, "find_places", lambda *_: []):
                solve()

        ours, plain = side_by_side(solve, without, rounds=3)
        yield {"corners": corners, "nodes": len(cloud), "seconds": ours, "over the time without": ours / plain}
