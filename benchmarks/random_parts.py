"""Random engineering parts: rbffd's error over that of elements on the same mesh, and its estimate over its error.

An error is the largest at a node, over the solution's range. A part is above the limits if its error exceeds both 1.5
times that of quadratic elements and a tenth of that of linear ones. It is doubtful if the truth's own doubt exceeds a
third of the error. A doubtful part does not count for the estimate, and is above the limits only if it is so by more
than the doubt.
"""

import argparse
import csv
import json
import time
import traceback
import warnings
from pathlib import Path

import elements
import numpy as np
from random_parts import make_part, name_of

import rbffd
from rbffd.cli.problems import load_problem

from . import ROOT

FOLDER = ROOT / "benchmarks" / "results" / "random_parts"

# Elements are all but exact on a few parts, where a large ratio to them would mean nothing.
NEGLIGIBLE_ERROR = 1e-7
FAIR_ESTIMATES = 0.3, 10


def references(seeds, folder, cached=False):
    """Yield each part's row of errors.csv. A part that the folder lacks is made first, or left out if ``cached``."""
    folder.mkdir(parents=True, exist_ok=True)
    table = folder / "errors.csv"
    if not table.exists():
        table.write_text("case,nodes,linear,quadratic,doubt\n")
    known = {row.pop("case"): row for row in csv.DictReader(table.read_text().splitlines()) if row["doubt"]}
    for seed in seeds:
        name = name_of(seed)
        if name not in known and not cached:
            known[name] = _build(seed, folder)
            with table.open("a") as rows:
                rows.write(",".join([name, *known[name].values()]) + "\n")
        if name in known:
            yield {"part": name} | {key: json.loads(value) for key, value in known[name].items()}


def _build(seed, folder):
    part = make_part(seed, folder)
    true, doubt = elements.truth_and_doubt(part)
    np.savetxt(folder / f"{name_of(seed)}.txt", true, "%.12g")
    if not np.ptp(true):  # every node has the same Dirichlet value
        return {"nodes": str(len(true)), "linear": "0", "quadratic": "0", "doubt": "0"}
    errors = {rival.__name__: elements.error(rival(part), true) for rival in (elements.linear, elements.quadratic)}
    return {"nodes": str(len(true))} | {key: f"{value:.2e}" for key, value in (errors | {"doubt": doubt}).items()}


def try_part(folder, name):
    """What rbffd makes of a part. A crash counts as an infinite error, or as an infinite estimate if it comes later."""
    true = np.loadtxt(folder / f"{name}.txt")
    result = {"error": np.inf, "estimate": np.inf, "error at": [], "estimate at": [], "crash": ""}
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem = load_problem(folder / f"{name}.toml")
            u = rbffd.solve(problem.cloud, problem.operator, problem.source, problem.conditions)
            result |= _largest("error", abs(u.values - true) / np.ptp(true), u.cloud.points)
            result |= _largest("estimate", u.estimate() / np.ptp(true), u.cloud.points)
        except Exception:
            result["crash"] = traceback.format_exc(limit=-3)
    return result | {"warnings": [str(warning.message) for warning in caught], "seconds": time.perf_counter() - start}


def _largest(key, values, points):
    node = np.nan_to_num(values, nan=np.inf).argmax()
    return {key: float(np.inf if np.isnan(values[node]) else values[node]), f"{key} at": points[node].tolist()}


def has_unknowns(folder, name):
    problem = load_problem(folder / f"{name}.toml")
    return len(problem.cloud.interior) > 0 or not all(
        isinstance(c, rbffd.Dirichlet) for c in problem.conditions.values()
    )


def run(seeds, folder, cached=False):
    """The results of all parts that have something to solve for. Each is added to results.jsonl as it comes."""
    folder.mkdir(parents=True, exist_ok=True)
    results = []
    with (folder / "results.jsonl").open("w", buffering=1) as log:
        for reference in references(seeds, folder, cached):
            if has_unknowns(folder, reference["part"]):
                results.append(reference | try_part(folder, reference["part"]))
                print(json.dumps(results[-1]), file=log)
    return results


def judged(result):
    """A part's row in the tables of the worst."""
    error, doubt = result["error"], result["doubt"]
    linear, quadratic = (max(result[rival], NEGLIGIBLE_ERROR) for rival in ("linear", "quadratic"))
    doubtful = doubt > error / 3 or error < NEGLIGIBLE_ERROR
    return {
        **{key: result[key] for key in ("part", "nodes", "error")},
        "doubt": float(doubt),
        "/ quadratic": error / quadratic,
        "/ linear": error / linear,
        "/ limit": (error - doubtful * doubt) / max(1.5 * quadratic, linear / 10),
        "estimate / error": np.nan if doubtful or np.isinf(error) else result["estimate"] / error,
        "warnings": len(result["warnings"]),
        "crashed": "yes" if result["crash"] else "",
    }


def summary(label, rows):
    """The figures of a set of judged parts."""
    figures = {"parts": label, "count": len(rows)}
    for key in "/ quadratic", "/ linear":
        ratios = [row[key] for row in rows]
        figures |= {f"median {key}": float(np.median(ratios)), f"worst {key}": max(ratios)}
    estimates = [row["estimate / error"] for row in rows if not np.isnan(row["estimate / error"])]
    spread = np.percentile(estimates or [np.nan], [0, 50, 100], method="nearest").tolist()
    return figures | {
        "above limits": sum(row["/ limit"] > 1 for row in rows),
        "doubtful": len(rows) - len(estimates),
        **dict(zip(("least estimate / error", "median", "greatest"), spread, strict=True)),
        f"below {FAIR_ESTIMATES[0]}": sum(ratio < FAIR_ESTIMATES[0] for ratio in estimates),
        f"above {FAIR_ESTIMATES[1]}": sum(ratio > FAIR_ESTIMATES[1] for ratio in estimates),
        "warned": sum(row["warnings"] > 0 for row in rows),
        "crashed": sum(bool(row["crashed"]) for row in rows),
    }


def summaries(rows):
    sets = {f"{dim}D": [row for row in rows if row["part"].endswith(f"{dim}d")] for dim in (2, 3)}
    return [summary(label, members) for label, members in sets.items() if members]


def tables(results, worst):
    """The parts with the worst errors, those with the worst estimates, and the summaries."""
    rows = [judged(result) for result in results]
    by_error = sorted(rows, key=lambda row: -row["/ limit"])
    by_estimate = sorted(
        (row for row in rows if not np.isnan(row["estimate / error"])),
        key=lambda row: min(row["estimate / error"] / FAIR_ESTIMATES[0], FAIR_ESTIMATES[1] / row["estimate / error"]),
    )
    return by_error[:worst], by_estimate[:worst], summaries(rows)


def measure():
    return summaries([judged(result) for result in run(range(54), FOLDER)])


if __name__ == "__main__":
    from .__main__ import show

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many parts")
    parser.add_argument("--first", type=int, default=0, help="the first seed; composites come from 1000 on")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where they are kept; empty it if they change")
    parser.add_argument("--cached", action="store_true", help="leave out the parts that the folder lacks")
    parser.add_argument("--worst", type=int, default=10, help="how many to list")
    options = parser.parse_args()
    results = run(range(options.first, options.first + options.count), options.folder, options.cached)
    for table in filter(None, tables(results, options.worst)):
        show(table)
        print()
    for result in results:
        if result["crash"]:
            print(result["part"], result["crash"], sep="\n")
