"""Random engineering parts: the error of rbffd's defaults, over that of linear elements on the same mesh.

An error is the largest at a node, over the solution's range. The table has the worst parts, then the median.
"""

import argparse
import csv
import warnings
from pathlib import Path

import elements
import numpy as np
from random_parts import make_part, name_of

import rbffd
from rbffd.cli.problems import load_problem

from . import ROOT

FOLDER = ROOT / "benchmarks" / "results" / "random_parts"

# Linear elements are all but exact on a few parts, where a large ratio to them would mean nothing.
NEGLIGIBLE_ERROR = 1e-4


def build(count, folder):
    """Make those of the first ``count`` parts that the folder lacks; return the linear elements' errors by name."""
    folder.mkdir(parents=True, exist_ok=True)
    table = folder / "errors.csv"
    if not table.exists():
        table.write_text("case,nodes,linear,quadratic,doubt\n")
    errors = {row["case"]: float(row["linear"]) for row in csv.DictReader(table.read_text().splitlines())}
    names = [name_of(seed) for seed in range(count)]
    for seed, name in enumerate(names):
        if name not in errors:
            part = make_part(seed, folder)
            true = elements.truth(part)
            errors[name] = elements.error(elements.linear(part), true)
            np.savetxt(folder / f"{name}.txt", true, "%.12g")
            with table.open("a") as rows:
                rows.write(f"{name},{len(true)},{errors[name]:.2e},,\n")
    return {name: errors[name] for name in names}


def try_part(folder, name, linear):
    """A row of the table. A crash counts as an infinite error."""
    true, crash = np.loadtxt(folder / f"{name}.txt"), ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem = load_problem(folder / f"{name}.toml")
            u = rbffd.solve(problem.cloud, problem.operator, problem.source, problem.conditions)
            error = elements.error(np.nan_to_num(u.values, nan=np.inf), true)
        except Exception as exception:
            error, crash = np.inf, type(exception).__name__
    return {
        "part": name,
        "rbffd": error,
        "linear": linear,
        "ratio": error / max(linear, NEGLIGIBLE_ERROR),
        "warned": "yes" if any(issubclass(warning.category, rbffd.RbffdWarning) for warning in caught) else "",
        "crashed": crash,
    }


def has_unknowns(folder, name):
    problem = load_problem(folder / f"{name}.toml")
    return len(problem.cloud.interior) > 0 or not all(
        isinstance(c, rbffd.Dirichlet) for c in problem.conditions.values()
    )


def summary(rows):
    """The medians, and how many parts warned or crashed."""
    medians = {key: float(np.median([row[key] for row in rows])) for key in ("rbffd", "linear", "ratio")}
    counts = {key: sum(bool(row[key]) for row in rows) for key in ("warned", "crashed")}
    return {"part": f"median of {len(rows)}", **medians, **counts}


def measure(count=54, folder=FOLDER, worst=15):
    # A part that has only Dirichlet nodes has nothing to solve for.
    rows = [
        try_part(folder, name, linear) for name, linear in build(count, folder).items() if has_unknowns(folder, name)
    ]
    rows.sort(key=lambda row: row["ratio"], reverse=True)
    return [*rows[:worst], summary(rows)]


if __name__ == "__main__":
    from .__main__ import show

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many parts, from seed 0")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where they are kept; empty it if they change")
    parser.add_argument("--worst", type=int, default=15, help="how many to list")
    show(measure(**vars(parser.parse_args())))
