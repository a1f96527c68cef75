"""Heat through the wall of a pipe, on a tetrahedral mesh. The temperature falls with log r."""

from pathlib import Path

import numpy as np

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann, Robin

cloud = rbffd.read(Path(__file__).parent.parent / "data" / "pipe.msh")
u = rbffd.solve(cloud, -Laplacian(), 0, {"inner": Dirichlet(1), "outer": Robin(3, 1, 0), "cuts": Neumann(0)})

radius = np.linalg.norm(cloud.points[:, :2], axis=1)
error = abs(u.values - (1 - np.log(2 * radius) / (np.log(2) + 1 / 3))).max()
print(f"{len(cloud)} nodes, error {error:.1e}")
u.plot("thick_pipe.png")
u.write("thick_pipe.vtu")
