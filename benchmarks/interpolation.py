"""Local interpolation with r^5 and degree 2, from 100,000 points to as many others, beside SciPy's RBFInterpolator."""

from functools import partial

import exact
import numpy as np
from scipy.interpolate import RBFInterpolator

import rbffd

from .cases import halton
from .timing import side_by_side


def ours(points, at, size):
    return rbffd.interpolate(points, exact.u(points), kernel=rbffd.Polyharmonic(5), degree=2, neighbors=size)(at)


def peer(points, at, size):
    return RBFInterpolator(points, exact.u(points), kernel="quintic", degree=2, neighbors=size)(at)


def measure():
    for dim, size in (2, 15), (2, 30), (3, 40):
        case = halton(100_000, dim), np.random.default_rng(0).random((100_000, dim)), size
        mine, theirs = side_by_side(partial(ours, *case), partial(peer, *case), rounds=2)
        difference = float(np.abs(ours(*case) - peer(*case)).max())
        yield {
            "d": dim,
            "n": size,
            "SciPy, s": theirs,
            "rbffd, s": mine,
            "speed-up": theirs / mine,
            "values differ by": difference,
        }
