"""Table 2 of Davydov's paper: interpolation on an ellipse, where every set is deficient.

The points are jittered at random, so each entry is the median over seeds.
"""

import numpy as np

import rbffd

AXES = np.array([1, 0.75])


def ellipse(t):
    return AXES * np.column_stack([np.cos(t), np.sin(t)])


def f(x):
    return np.sin(np.pi * x).prod(axis=1)


def experiment(s, n, seed):
    """The largest errors of the value and of the tangential derivative, and the condition number."""
    points = ellipse(2 * np.pi / n * (np.arange(n) + np.random.default_rng(seed).uniform(-0.3, 0.3, n)))
    interpolant = rbffd.interpolate(points, f(points), kernel=rbffd.Polyharmonic(s), degree=s // 2)
    t = np.linspace(0, 2 * np.pi, 20 * n, endpoint=False)
    x, tangent = ellipse(t), ellipse(t + np.pi / 2)
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    along = tangent[:, 0] * rbffd.Partial(1, 0) + tangent[:, 1] * rbffd.Partial(0, 1)
    slope = np.pi * (tangent * np.cos(np.pi * x) * np.sin(np.pi * x[:, ::-1])).sum(axis=1)
    return abs(interpolant(x) - f(x)).max(), abs(interpolant.derivative(along, x) - slope).max(), interpolant.condition


table = {}
print("    " + "".join(f"{f's = {s}':>27}" for s in (5, 7, 9)) + "\n   n" + "      max     maxg     cond" * 3)
for n in 5 * 2 ** np.arange(7):
    for s in (5, 7, 9) if n > 5 else (5,):  # five points do not determine the others on the ellipse
        table[s, n] = np.median([experiment(s, n, seed) for seed in range(9)], axis=0)
    print(f"{n:4}" + "".join(f"{value:9.1e}" for s in (5, 7, 9) for value in table.get((s, n), ())))
