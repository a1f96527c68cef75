"""u - Δ_Γ u = f on a sphere, and on a bumpy surface, from the points alone."""

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

import rbffd

k = np.arange(4000) + 0.5
z, angle = 1 - 2 * k / len(k), np.pi * (1 + 5**0.5) * k
sphere = np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
harmonic = sphere.prod(axis=1)  # xyz, with the eigenvalue 3 · 4


def smooth(points, f):
    return spsolve(eye_array(len(points), format="csr") - rbffd.surface.laplacian(points), f)


error = abs(smooth(sphere, 13 * harmonic) - harmonic).max()
print(f"On the sphere the error is {error:.1e}.")

bumpy = sphere * (1 + 0.15 * np.sin(3 * sphere[:, :1]) * np.cos(4 * sphere[:, 2:]))
rbffd.NodeCloud(bumpy).plot("surface_diffusion.png", values=smooth(bumpy, 13 * harmonic))
