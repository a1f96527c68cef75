"""A plate that is heated on the left, insulated along its walls, and cooled by air on the right."""

import numpy as np

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann, Robin

BIOT, AIR = 2.0, 20.0


def temperature(points):
    """By separation of variables: a straight line, and one mode that dies away."""
    x, y = points.T

    def mode(s):
        return np.pi * np.cosh(np.pi * s) + BIOT * np.sinh(np.pi * s)

    return 100 - (100 - AIR) * BIOT * x / (1 + 2 * BIOT) + 40 * np.cos(np.pi * y) * mode(2 - x) / mode(2)


cloud = rbffd.scatter(rbffd.geometry.Box([0, 0], [2, 1], name=["heater", "air", "walls", "walls"]), 0.03)
conditions = {
    "heater": Dirichlet(lambda x: 100 + 40 * np.cos(np.pi * x[:, 1])),
    "walls": Neumann(0),
    "air": Robin(BIOT, 1, BIOT * AIR),
}
u = rbffd.solve(cloud, -Laplacian(), 0, conditions)

error = abs(u.values - temperature(cloud.points)).max()
print(f"The middle is at {u([[1, 0.5]])[0]:.4f} degrees; the largest error is {error:.1e}.")
u.plot("heated_plate.png")
