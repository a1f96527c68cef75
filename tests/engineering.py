"""The twenty parts of data/parts and the twenty problems of data/practice, for tests and benchmarks."""

import csv
import functools
from pathlib import Path

import numpy as np

import rbffd
from rbffd.cli.problems import load_problem

DATA = Path(__file__).parent.parent / "data"


def _table(folder):
    return {row["case"]: row for row in csv.DictReader((DATA / folder / "errors.csv").read_text().splitlines())}


ELEMENTS, PRACTICE = _table("parts"), _table("practice")
BOTH = ELEMENTS | PRACTICE


def problem(name):
    return load_problem(DATA / ("parts" if name in ELEMENTS else "practice") / f"{name}.toml")


def truth(name):
    return np.loadtxt(DATA / "parts" / f"{name}.txt" if name in ELEMENTS else DATA / "practice" / f"{name}.txt.gz")


def solution(name, cloud=None, **options):
    """Solve on the part's own mesh, or on a ``cloud`` of the same nodes."""
    part = problem(name)
    arguments = cloud or part.cloud, part.operator, part.source, part.conditions
    return rbffd.solve(*arguments, coordinates=part.coordinates, **options)


def error_of(name, u):
    """The largest at a node of the mesh, over the solution's range."""
    true = truth(name)
    return float(np.abs(u.values[: len(true)] - true).max() / np.ptp(true))


def error(name, cloud=None, **options):
    return error_of(name, solution(name, cloud, **options))


@functools.cache
def default_error(name):
    """That error with the default options, which many tests ask for."""
    return error(name)


def ratio(name, cloud=None, **options):
    """That error over the one of linear elements."""
    return error(name, cloud, **options) / float(BOTH[name]["linear"])
