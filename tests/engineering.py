"""The twenty parts of data/parts, for tests and benchmarks."""

import csv
import functools
from pathlib import Path

import numpy as np

import rbffd
from rbffd.cli.problems import load_problem

FOLDER = Path(__file__).parent.parent / "data" / "parts"
ELEMENTS = {row["case"]: row for row in csv.DictReader((FOLDER / "errors.csv").read_text().splitlines())}


def problem(name):
    return load_problem(FOLDER / f"{name}.toml")


def truth(name):
    return np.loadtxt(FOLDER / f"{name}.txt")


def error(name, cloud=None, **options):
    """The largest at a node over the solution's range; on the part's own mesh, or on a ``cloud`` of the same nodes."""
    part, true = problem(name), truth(name)
    u = rbffd.solve(cloud or part.cloud, part.operator, part.source, part.conditions, **options)
    return float(np.abs(u.values - true).max() / np.ptp(true))


@functools.cache
def default_error(name):
    """That error with the default options, which many tests ask for."""
    return error(name)


def ratio(name, cloud=None, **options):
    """That error over the one of linear elements."""
    return error(name, cloud, **options) / float(ELEMENTS[name]["linear"])
