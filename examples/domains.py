"""Nodes for a shape: on a grid, scattered with a varying spacing, and from bare points."""

import numpy as np
from matplotlib.figure import Figure

import rbffd
from rbffd.geometry import Ball, Box, Curve


def star(t):
    return (1 + 0.25 * np.cos(5 * t))[:, None] * np.column_stack([np.cos(t), np.sin(t)])


domain = (Curve(star, name="rim") | Box([0, -0.2], [1.7, 0.2], name="arm")) - Ball([0, 0], 0.35, name="hole")
on_grid = rbffd.grid(domain, 0.08)
graded = rbffd.scatter(domain, lambda x: 0.02 + 0.07 * np.linalg.norm(x, axis=1))
detected = rbffd.NodeCloud(graded.points).detect_boundary()

figure = Figure(figsize=(14, 3.6), layout="constrained")
for ax, cloud in zip(figure.subplots(1, 3), (on_grid, graded, detected), strict=True):
    print(cloud)
    cloud.plot(ax=ax)
figure.savefig("domains.png")

graded.write("domains.csv")
again = rbffd.read("domains.csv")
