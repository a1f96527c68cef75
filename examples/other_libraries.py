"""Heat flows along a bar from PyVista, whose ends are named by their places. The data come and go as pandas objects."""

import numpy as np
import pandas as pd
import pyvista

import rbffd
from rbffd import Diffusion, Dirichlet, Flux

bar = pyvista.ImageData(dimensions=(41, 11, 1), spacing=(0.025, 0.025, 1))
cloud = rbffd.read(bar).with_group("cold", lambda x: x[:, 0] < 1e-9).with_group("hot", lambda x: x[:, 0] > 1 - 1e-9)

nodes = pd.DataFrame(cloud.points, columns=["x", "y"])
nodes["conductivity"] = 1 + nodes["x"]
conditions = {"cold": Dirichlet(0), "hot": Flux(1), "boundary": Flux(0)}
u = rbffd.solve(cloud, -Diffusion(nodes["conductivity"]), 0, conditions)

sensors = pd.DataFrame({"name": ["A", "B", "C"], "y": [0.1, 0.2, 0.05], "x": [0.21, 0.52, 0.93]})
sensors["u"] = u(sensors)
error = abs(sensors["u"] - np.log(1 + sensors["x"])).max()
print(sensors)
print(f"{len(cloud.cells['quad'])} cells, error {error:.1e}, heat through the cold end {u.flux('cold'):.6f}")
