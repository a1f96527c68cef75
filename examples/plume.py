"""A turning flow carries a sharp profile from the inlet to the outlet, with next to no diffusion to smear it."""

import numpy as np

import rbffd
from rbffd import Diffusion, Dirichlet, Flux, Partial
from rbffd.geometry import Ball, Box


def profile(x):
    return np.exp(-(((np.linalg.norm(x, axis=1) - 0.6) / 0.1) ** 2))


quarter = (Box([0, 0], [2, 2], name=["outlet", "right", "inlet", "top"]) & Ball([0, 0], 1)) - Ball([0, 0], 0.2)
cloud = rbffd.scatter(quarter, 0.02)
flow = (lambda x: -x[:, 1]) * Partial(1, 0) + (lambda x: x[:, 0]) * Partial(0, 1)
u = rbffd.solve(cloud, flow - Diffusion(1e-9), 0, {"inlet": Dirichlet(profile), "boundary": Flux(0)})
u.plot("plume.png")

error = abs(u.values - profile(cloud.points)).max()
print(f"On {len(cloud)} nodes, the profile is kept to {error:.0e}.")
