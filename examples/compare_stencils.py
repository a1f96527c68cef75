"""The lattice balls Z(d, r), Nearest and Sparse on a star. In 2D, Z(2, √3) is Z(2, √2)."""

import numpy as np

import rbffd
from rbffd import Nearest, Sparse, Within


def star(t):
    return (1 + 0.25 * np.cos(5 * t))[:, None] * np.column_stack([np.cos(t), np.sin(t)])


cloud = rbffd.grid(rbffd.geometry.Curve(star), 0.02)
schemes = {
    "Z(2, 1), degree 3": {"neighbors": Within(1), "degree": 3},
    "Z(2, √2), degree 3": {"neighbors": Within(2**0.5), "degree": 3},
    "Z(2, √3), degree 3": {"neighbors": Within(3**0.5), "degree": 3},
    "Z(2, 2), degree 5": {"neighbors": Within(2), "degree": 5},
    "Nearest(45), degree 5": {"neighbors": Nearest(45), "degree": 5},
    "Sparse(), degree 5": {"neighbors": Sparse(), "degree": 5},
}
table = rbffd.compare(cloud, schemes, exact=lambda x: np.sin(3 * x[:, 0]) * np.exp(x[:, 1]))
print(table)
table.plot("compare_stencils.png")
table.write("compare_stencils.csv")
