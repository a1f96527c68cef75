"""The heat that a thin steel web lets through an insulated panel. Patches of elements serve the web and its corners."""

import rbffd
from rbffd import Diffusion, Exchange, Flux
from rbffd.geometry import Box

panel = Box([0, 0], [0.6, 0.2], name=["cut", "cut", "indoors", "outdoors"])
channel = Box([0.25, 0.02], [0.35, 0.18]) - Box([0.255, 0.025], [0.4, 0.175])
cloud = rbffd.scatter(panel.with_region("steel", channel), 0.01)
conditions = {"indoors": Exchange(8, 20), "outdoors": Exchange(25, 0), "cut": Flux(0)}
u = rbffd.solve(cloud, -Diffusion({"steel": 50, "rest": 0.04}), 0, conditions)

without_steel = 0.6 * 20 / (1 / 8 + 0.2 / 0.04 + 1 / 25)
print(f"{u.flux('indoors'):.4f} W/m pass through the panel, and {without_steel:.4f} W/m would without the steel.")
print(f"The temperatures are right to about {u.estimate().max():.0e} K.")
u.plot("thermal_bridge.png")
