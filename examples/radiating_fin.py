"""A steel fin on a hot wall. Its conductivity falls as it heats up, and it loses heat by convection and radiation."""

import numpy as np

import rbffd
from rbffd import Depends, Diffusion, Dirichlet, Exchange, Radiation
from rbffd.geometry import Polygon

fin = Polygon([(0, -0.01), (0.12, -0.003), (0.12, 0.003), (0, 0.01)], name=["skin", "skin", "skin", "wall"])
cloud = rbffd.scatter(fin, 0.001)
k = Depends(lambda u: np.interp(u, [300, 600, 1100], [52, 42, 27]))
conditions = {"wall": Dirichlet(1000), "skin": Exchange(10, 293) + Radiation(0.8, 293)}

u = rbffd.solve(cloud, -Diffusion(k), 0, conditions, progress=True)
print(f"The tip is at {u([[0.12, 0]])[0]:.1f} K, and the fin carries {u.flux('wall'):.0f} W for each metre.")

lost = cloud.integrate(10 * (u.values - 293) + 0.8 * 5.670374419e-8 * (u.values**4 - 293**4), "skin")
error = abs(lost / u.flux("wall") - 1)
u.plot("radiating_fin.png")
