"""A heat sink from a mesh file: heat enters through the base, and the fins give it to the air."""

from pathlib import Path

import numpy as np

import rbffd
from rbffd import Laplacian, Neumann, Robin

PARTS = Path(__file__).parent.parent / "data" / "parts"

cloud = rbffd.read(PARTS / "heat-sink.msh")
u = rbffd.solve(cloud, -Laplacian(), 0, {"base": Neumann(1), "boundary": Robin(0.05, 1, 0)})

reference = np.loadtxt(PARTS / "heat-sink.txt")  # from finite elements of order 8, on a far finer mesh
error = abs(u.values - reference).max() / np.ptp(reference)
print(f"The base reaches {u.values.max():.4f} above the air. The error is {error:.1e} of the range.")
u.plot("heat_sink.png")
