"""Fill a CAD surface with nodes, and solve Laplace's equation there for a known potential."""

from pathlib import Path

import numpy as np

import rbffd


def potential(x):
    return 1 / np.linalg.norm(x - [1.5, 0.5, 1.5], axis=1)


bracket = rbffd.geometry.read(Path(__file__).parent.parent / "data" / "bracket.stl")
cloud = rbffd.scatter(bracket, 0.06)
u = rbffd.solve(cloud, rbffd.Laplacian(), 0, rbffd.Dirichlet(potential))

error = abs(u.values - potential(cloud.points)).max()
print(f"{len(cloud)} nodes, error {error:.1e}")
u.plot("stl_part.png")
