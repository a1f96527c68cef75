"""The whole saddle system in 60 digits. It shares no code with the package, and needs no rank or null space."""

from itertools import product

import mpmath as mp
import numpy as np


def polyharmonic(s):
    sign = (-1) ** (int(s // 2) + 1)
    return lambda r: sign * r ** mp.mpf(s) * (mp.log(r) if s % 2 == 0 else 1) if r else mp.mpf(0)


def weights(points, terms, phi, degree, rotation=None):
    """For ``terms`` {orders: coefficient} at the origin. A tiny ridge on the multipliers makes the system regular.

    The points are turned by the ``rotation`` vector in high precision, so they stay exactly deficient.
    """
    with mp.workdps(60):
        X, dim = mp.matrix(np.asarray(points, float).tolist()), len(points[0])
        if rotation is not None:
            a, b, c = rotation
            X = X * mp.expm(mp.matrix([[0, -c, b], [c, 0, -a], [-b, a, 0]])).T
        X, powers = X.tolist(), [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree]
        n, m = len(X), len(powers)

        def kernel(x, y):
            return phi(mp.sqrt(sum((a - b) ** 2 for a, b in zip(x, y, strict=True))))

        def monomial(x, power):
            return mp.fprod(a**p for a, p in zip(x, power, strict=True))

        def apply(function, *more):
            return sum(c * mp.diff(lambda *x: function(x, *more), [0] * dim, order) for order, c in terms.items())

        A = mp.zeros(n + m)
        for i, x in enumerate(X):
            for j, y in enumerate(X):
                A[i, j] = kernel(x, y)
            for j, power in enumerate(powers, n):
                A[i, j] = A[j, i] = monomial(x, power)
        for j in range(n, n + m):
            A[j, j] = -(mp.mpf(10) ** -30)
        rhs = mp.matrix([apply(kernel, y) for y in X] + [apply(monomial, power) for power in powers])
        return np.array([float(w) for w in mp.lu_solve(A, rhs)[:n]])
