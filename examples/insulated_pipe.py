"""A steel steam pipe in mineral wool, as a slice round its axis. The layers are resistances in series."""

import numpy as np

import rbffd
from rbffd import Diffusion, Exchange, Flux
from rbffd.geometry import Box

bore, steel, wool = 0.05, 0.056, 0.11  # radii in metres
wall = Box([bore, 0], [wool, 0.04], name=["inside", "outside", "cuts", "cuts"])
wall = wall.with_region("wool", wall).with_region("steel", Box([bore, 0], [steel, 0.04]))

conductivity = {"steel": 45, "wool": 0.04}
conditions = {"inside": Exchange(2000, 180), "outside": Exchange(10, 20), "cuts": Flux(0)}
u = rbffd.solve(rbffd.scatter(wall, 0.0015), -Diffusion(conductivity), 0, conditions, coordinates="axisymmetric")


def resistance_up_to(r):
    return 1 / (2000 * bore) + np.log(r.clip(max=steel) / bore) / 45 + np.log(r.clip(min=steel) / steel) / 0.04


loss = (180 - 20) / (resistance_up_to(np.array(wool)) + 1 / (10 * wool))
error = abs(u.values - (180 - loss * resistance_up_to(u.cloud.points[:, 0]))).max()
print(f"{len(u.cloud)} nodes: the skin is at {u.values.min():.2f} °C, and the error is {error:.1e} K")
u.plot("insulated_pipe.png")
