"""Mitchell's problems for adaptive refinement, solved with accuracy=1e-5 at degree 6. Errors are shares of the
range."""

import warnings

import nist
import numpy as np

import rbffd

from .timing import timed


def one_case(name):
    case = nist.CASES[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, u = timed(lambda: rbffd.solve(*case[:4], accuracy=1e-5, degree=6))
        estimate = u.estimate().max() / np.ptp(u.values)
    return {
        "problem": name,
        "nodes": len(u.cloud),
        "error": "unknown" if case.exact is None else f"{case.error(u):.0e}",
        "estimate": f"{estimate:.0e}",
        "warned": "yes" * any("accuracy" in str(warning.message) for warning in caught),
        "seconds": round(seconds),
    }


def measure():
    return map(one_case, nist.CASES)
