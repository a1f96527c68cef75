"""Fit a conductivity k = a + b x and a heat transfer coefficient h to the temperatures at twelve sensors.

The measurements are simulated on finer nodes, with noise. Each trial of the optimizer reuses one discretization.
"""

import numpy as np
from scipy.optimize import least_squares

import rbffd
from rbffd import Diffusion, Exchange, Flux
from rbffd.geometry import Ball, Box

TRUE, NOISE = np.array([2.0, 1.5, 4.0]), 0.002
SENSORS = np.array([[x, y] for x in (0.2, 1.0, 1.4, 1.8) for y in (0.15, 0.5, 0.85)])

plate = Box([0, 0], [2, 1]) - Ball([0.6, 0.5], 0.2, "heater")


def model(a, b, h):
    """The heater puts in a known flux, and the outer sides pass it on to air at 20 degrees."""
    conditions = {"heater": Flux(100), "boundary": Exchange(h, 20)}
    return {"operator": -Diffusion(lambda x: a + b * x[:, 0]), "conditions": conditions}


measured = rbffd.solve(rbffd.scatter(plate, 0.025), source=0, **model(*TRUE))(SENSORS)
measured += np.random.default_rng(0).normal(0, NOISE, len(SENSORS))

guess = [1.0, 0.0, 1.0]
system = rbffd.discretize(rbffd.scatter(plate, 0.05), source=0, **model(*guess))
fit = least_squares(lambda p: system.solve(**model(*p))(SENSORS) - measured, guess, bounds=([0.1, 0, 0.1], 100))

error = abs(fit.x / TRUE - 1).max()
print("k = {:.3f} + {:.3f} x and h = {:.3f}".format(*fit.x), f"are within {error:.2%} of the true values.")
