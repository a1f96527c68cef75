"""A mixed problem whose nodes no rank holds whole. Run it with: mpiexec -n 2 python across_ranks.py"""

import numpy as np
from mpi4py import MPI

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann
from rbffd.geometry import Ball


def potential(x):
    return 1 / np.linalg.norm(x, axis=1)


shell = Ball([0, 0, 0], 1, name="outer") - Ball([0, 0, 0], 0.5, name="inner")
part = rbffd.distributed.grid(shell, 0.06)
u = rbffd.solve(part, Laplacian(), 0, {"inner": Dirichlet(2), "outer": Neumann(-1)}, solver="petsc")
u.write("across_ranks.pvtu")

error = MPI.COMM_WORLD.allreduce(abs(u.values - potential(part.points)).max(initial=0), MPI.MAX)
if MPI.COMM_WORLD.rank == 0:
    print(f"{u.iterations} iterations, error {error:.1e}")
