"""A charged airfoil from a mesh file, with thin layers of quadrilaterals on it and a sharp trailing edge."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rbffd
from rbffd import Dirichlet, Laplacian

PARTS = Path(__file__).parent.parent / "data" / "parts"

cloud = rbffd.read(PARTS / "airfoil-charged.msh")
u = rbffd.solve(cloud, Laplacian(), 0, {"body": Dirichlet(1), "boundary": Dirichlet(0)})

error = abs(u.values - np.loadtxt(PARTS / "airfoil-charged.txt")).max()  # finite elements of order 8
print(f"{len(cloud)} nodes; the potential errs by {error:.1e}.")

figure = Figure(figsize=(8, 4.5), layout="constrained")
u.plot(ax=figure.subplots()).set(xlim=(-0.4, 1.4), ylim=(-0.5, 0.5))
figure.savefig("airfoil.png")
