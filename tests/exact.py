"""A smooth solution in any dimension, with its derivatives, and orders of convergence."""

import numpy as np

WAVE = np.array([2.0, 1.5, 1.0])
GROWTH = np.array([0.5, -0.7, 0.4])


def _parts(x):
    wave, growth = WAVE[: x.shape[1]], GROWTH[: x.shape[1]]
    return wave, growth, x @ wave + 0.3, np.exp(x @ growth)


def u(x):
    _, _, phase, exponential = _parts(x)
    return np.sin(phase) + exponential


def gradient(x):
    wave, growth, phase, exponential = _parts(x)
    return np.cos(phase)[:, None] * wave + exponential[:, None] * growth


def laplacian(x):
    wave, growth, phase, exponential = _parts(x)
    return growth @ growth * exponential - wave @ wave * np.sin(phase)


def source(x):
    return -laplacian(x)


def flux(x, normals):
    return (gradient(x) * normals).sum(axis=1)


def error(solution, centred=False):
    difference = solution.values - u(solution.cloud.points)
    return np.abs(difference - centred * difference.mean()).max()


def order(spacings, errors):
    return np.polyfit(np.log(spacings), np.log(errors), 1)[0]
