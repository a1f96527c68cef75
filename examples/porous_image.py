"""The conductivity of a porous solid from its image. Grains that hang free are reported, and carry no heat."""

import warnings

import numpy as np
from scipy.ndimage import gaussian_filter

import rbffd
from rbffd import Dirichlet, Flux

solid = gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 2) > -0.06

cloud = rbffd.pixels(solid, 1 / 80, name=["hot", "cold", None, None])
with warnings.catch_warnings(record=True, action="always") as notes:
    u = rbffd.solve(cloud, -rbffd.Laplacian(), 0, {"hot": Dirichlet(1), "cold": Dirichlet(0), "boundary": Flux(0)})
u.plot("porous_image.png")

print(*(note.message for note in notes), sep="\n")
conductivity, error = u.flux("hot"), u.estimate().max()
print(f"With {solid.mean():.0%} of solid, the conductivity is {conductivity:.4f}. u is right to about {error:.0e}.")
