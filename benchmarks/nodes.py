"""Nodes: growth from 100,000 to 1,000,000 in 2D, and scatter beside poisson_disc_nodes of treverhines-rbf."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import rbffd
from rbffd.nodes.cloud import Cells, Cloud

from .cases import RING
from .timing import in_new_process, timed, with_memory


def save_mesh(path, side):
    """A Gmsh text file of a square, in triangles, without the fields that rbffd's own files have."""
    from rbffd.io.meshes import gmsh
    from rbffd.io.writing import to_mesh

    points, corner = (
        np.indices((side, side)).reshape(2, -1).T / side,
        np.arange(side**2).reshape(side, side)[:-1, :-1].ravel(),
    )
    triangles = np.vstack([corner[:, None] + [0, side, 1], corner[:, None] + [1, side, side + 1]])
    points += np.random.default_rng(0).uniform(0, 0.2 / side, points.shape)
    mesh = to_mesh(Cloud(points, corner[:0], {}, None, [Cells("triangle", triangles)]), {})
    mesh.fields.clear()
    gmsh.write(path, mesh, {})
    return path


def cost(name, warming, arguments):
    function = getattr(rbffd, name)
    function(*warming)
    seconds, peak, cloud = with_memory(lambda: function(*arguments))
    return len(cloud), min(seconds, timed(lambda: function(*arguments))[0]), peak


def measure():
    from rbf.pde.nodes import poisson_disc_nodes

    with tempfile.TemporaryDirectory() as folder:
        files = [(save_mesh(Path(folder, f"{side}.msh"), side),) for side in (20, 316, 1000)]
        spacings = [[(RING, h * factor) for h in (0.1, 0.00522, 0.00165)] for factor in (1, 0.945)]
        for name, (warming, *sizes) in zip(["read", "grid", "scatter"], [files, *spacings], strict=True):
            for nodes, seconds, peak in (in_new_process(cost, name, warming, size) for size in sizes):
                yield {"call": name, "nodes": nodes, "seconds": seconds, "MB": round(peak)}
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    star = (1 + 0.25 * np.cos(5 * t))[:, None] * np.column_stack([np.cos(t), np.sin(t)])
    outline = star, np.column_stack([np.arange(200), np.roll(np.arange(200), -1)])
    calls = {
        "scatter, in a star": lambda h: rbffd.scatter(rbffd.geometry.Polygon(star), h).points,
        "the peer, in a star": lambda h: poisson_disc_nodes(0.93 * h, outline)[0],
    }
    for name, call in calls.items():
        call(0.2)
        seconds, points = timed(partial(call, 0.012))
        yield {"call": name, "nodes": len(points), "seconds": seconds, "MB": "-"}
