"""Growth from 100,000 to 1,000,000 scattered nodes in 2D, with defaults; and two threads against one."""

from functools import partial

import numpy as np

import rbffd

from .cases import MIXED, RING, poisson
from .timing import in_new_process, side_by_side, with_memory


def memory_of_assembly(points):
    rbffd.assemble(points[:2000], rbffd.Laplacian())
    _, peak, matrix = with_memory(lambda: rbffd.assemble(points, rbffd.Laplacian()))
    return peak / (1e-6 * (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes))


def measure():
    clouds = [rbffd.scatter(RING, h) for h in (0.00493, 0.00156)]
    shuffled = [np.random.default_rng(0).permutation(cloud.points) for cloud in clouds]
    jobs = {
        "assemble, random order, s": [partial(rbffd.assemble, points, rbffd.Laplacian()) for points in shuffled],
        "solve, Dirichlet, s": [partial(poisson, cloud) for cloud in clouds],
        "solve, mixed, s": [partial(poisson, cloud, MIXED) for cloud in clouds],
    }
    figures = {"nodes": [len(cloud) for cloud in clouds]} | {
        name: side_by_side(*pair, rounds=2, seconds=20) for name, pair in jobs.items()
    }
    figures["assembly's peak memory over its matrix"] = [
        in_new_process(memory_of_assembly, points) for points in shuffled
    ]
    figures["one thread's time over two threads'"] = []
    for job in jobs["assemble, random order, s"]:
        one, two = partial(job, workers=1), partial(job, workers=2)
        if (one() != two()).nnz:
            raise AssertionError("The matrix depends on the threads.")
        figures["one thread's time over two threads'"].append(float(np.divide(*side_by_side(one, two, rounds=3))))
    for name, (small, large) in figures.items():
        yield {"figure": name, "small": small, "large": large, "ratio": large / small}
