"""A well off the centre of a round island draws the water table down, as the method of images says."""

import numpy as np

import rbffd

WELL = np.array([0.31, 0.22])

island = rbffd.scatter(rbffd.geometry.Ball([0, 0], 1, name="shore"), 0.05)
u = rbffd.solve(island, -rbffd.Laplacian(), rbffd.PointSource(WELL, -1), rbffd.Dirichlet(0))
u.plot("well.png")

to_well, to_image = (np.linalg.norm(island.points - own, axis=1) for own in (WELL, WELL / (WELL @ WELL)))
truth = np.log(to_well / (np.linalg.norm(WELL) * to_image)) / (2 * np.pi)
error = abs(u.values - truth)[to_well > 0.15].max()
print(f"The inflow is {u.flux('shore'):.12f}. From three spacings on, the error is {error:.0e}.")
