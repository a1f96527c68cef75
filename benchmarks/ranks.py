"""MPI: a mixed problem on a million scattered nodes in 3D, each rank with its own part and one thread."""

import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

import exact
import numpy as np

import rbffd
from rbffd.api.cloud import record_of

from . import ROOT
from .timing import megabytes, timed

SIDE = 100


def jittered_part():
    """A lattice is stamped, and would hardly load the engine. So its inner nodes are moved."""
    box = rbffd.geometry.Box([0, 0, 0], [1, 1, 1], name=["flux", *["fixed"] * 5])
    part = rbffd.distributed.grid(box, 1 / (SIDE - 1))
    points = part.points.copy()
    noise = (
        1e5 * np.sin(np.outer(record_of(part).numbers[part.interior], np.sqrt([2, 3, 5]))) % 1
    )  # the same on any ranks
    points[part.interior] += 0.4 / SIDE * (noise - 0.5)
    return rbffd.distributed.Part(points, part.boundary, part.groups, part.normals)


def on_each_rank():
    from mpi4py import MPI

    comm, conditions = MPI.COMM_WORLD, {"flux": rbffd.Neumann(exact.flux), "fixed": rbffd.Dirichlet(exact.u)}
    rbffd.solve(rbffd.read(ROOT / "data/plate.msh"), rbffd.Laplacian(), 1, rbffd.Dirichlet(0), solver="petsc")
    part, base = jittered_part(), megabytes("VmRSS")
    comm.Barrier()
    assembly, system = timed(
        lambda: rbffd.distributed.discretize(part, -rbffd.Laplacian(), exact.source, conditions, tol=1e-8, workers=1)
    )
    solving, u = timed(system.solve)
    figures = {
        "ranks": comm.size,
        "largest rank, MB": round(comm.allreduce(megabytes(), MPI.MAX)),
        "of which at the start": round(base),
        "halo over own nodes": f"{comm.allreduce(system.halo) / SIDE**3:.1%}",
        "assembly, s": comm.allreduce(assembly, MPI.MAX),
        "solve, s": solving,
        "iterations": u.iterations,
        "error": comm.allreduce(float(exact.error(u)), MPI.MAX),
    }
    if comm.rank == 0:
        print(json.dumps(figures))


def measure():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not (mpiexec and importlib.util.find_spec("petsc4py")):
        print("Skipped: this needs mpiexec and PETSc. See docs/mpi.md.")
        return
    for count in 1, 2, 4:
        command = [mpiexec, "-n", str(count), sys.executable, "-m", "mpi4py", "-m", "benchmarks.ranks"]
        yield json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__":
    on_each_rank()
