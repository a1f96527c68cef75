"""Start-up: whole commands, beside importing NumPy and scipy.sparse; and a first call, beside the peer's."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import rbffd

from . import ROOT
from .timing import side_by_side

_PEER = (
    "import numpy; from rbf.pde.fd import weight_matrix; x = numpy.random.rand(267, 2); "
    "weight_matrix(x, x, 30, [[2, 0], [0, 2]], order=4)"
)


def python(*arguments, **environment):
    subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=os.environ | environment, capture_output=True, check=True
    )


def measure():
    compileall.compile_dir(Path(rbffd.__file__).parent, quiet=1)  # as an installation has it
    solve = partial(python, "-m", "rbffd", "solve", "data/plate.msh")

    def first_solve():
        with tempfile.TemporaryDirectory() as cache:
            solve(NUMBA_CACHE_DIR=cache)

    imports, helping = partial(python, "-c", "import numpy, scipy.sparse"), partial(python, "-m", "rbffd", "--help")
    base, *times = side_by_side(imports, helping, solve, rounds=15)
    for name, seconds in zip(["rbffd --help", "rbffd solve data/plate.msh"], times, strict=True):
        yield {"command": name, "seconds": seconds, "beside": "the imports", "ratio": seconds / base}
    ours, peer = side_by_side(first_solve, partial(python, "-c", _PEER), rounds=3)
    yield {"command": "the same, compiling", "seconds": ours, "beside": "the peer's first call", "ratio": ours / peer}
