"""Degree 8 with the default set and with compact formulas, which are as accurate with a third of the nonzeros."""

import numpy as np

import rbffd
from rbffd import Compact
from rbffd.geometry import Ball, Ellipsoid

cloud = rbffd.scatter(Ellipsoid([0, 0], [1.2, 0.8]) - Ball([0.3, 0.1], 0.3), 0.04)
schemes = {"Default": {"degree": 8}, "Compact()": {"neighbors": Compact(), "degree": 8}}


def exact(x):
    return np.sin(7 * x[:, 0]) * np.cos(5 * x[:, 1])


table = rbffd.compare(cloud, schemes, exact=exact, operator=-rbffd.Laplacian(), source=lambda x: 74 * exact(x))
print(table)
table.plot("compact_formulas.png")
