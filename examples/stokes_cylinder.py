"""A slow flow past a cylinder that blocks half of a channel. Its drag is known to be 132.358."""

import rbffd
from rbffd import Dirichlet
from rbffd.geometry import Ball, Box

channel = Box([-8, -2], [8, 2], name=["inlet", "outlet", None, None]) - Ball([0, 0], 1, name="cylinder")
cloud = rbffd.scatter(channel, lambda x: 0.08 + 0.03 * abs(x[:, 0]))
inflow = Dirichlet([lambda x: 1.5 * (1 - x[:, 1] ** 2 / 4), 0])
conditions = {"inlet": inflow, "outlet": Dirichlet([None, 0]), "cylinder": Dirichlet(0), "boundary": Dirichlet(0)}
u = rbffd.solve(cloud, -rbffd.Stokes(1), 0, conditions)
u.plot("stokes_cylinder.png")

drag = -u.flux("cylinder")[0]  # the flux is the force on the fluid
print(f"The drag is {drag:.3f}.")
error = abs(drag / 132.358 - 1)
