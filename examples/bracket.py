"""A steel angle bracket from a mesh file is clamped on top of its upright, and pulled down at the end of its foot."""

from pathlib import Path

import rbffd
from rbffd import Dirichlet, Elasticity, Traction

cloud = rbffd.read(Path(__file__).parent.parent / "data" / "parts" / "bracket-3d.msh")
conditions = {"cold": Dirichlet(0), "hot": Traction([0, -1, 0]), "boundary": Traction(0)}
u = rbffd.solve(cloud, -Elasticity(210e3, 0.3), 0, conditions)
u.write("bracket.vtu")
u.plot("bracket.png")

print(f"The tip sinks by {-u([[2, 0, 0.5]])[0, 1]:.3g}, and the greatest stress is {u.von_mises().max():.0f} MPa.")
print(f"The clamp takes the force {u.flux('cold').round(6)}.")
