"""Run all benchmarks, or those named; print their tables, and save them with a picture."""

import importlib
import json
import subprocess
import sys

from . import ROOT
from .picture import draw

NAMES = [
    "parts", "random_parts", "corners", "many_corners", "race", "shapes", "assembly", "search", "deficient", "peak",
    "accuracy", "degrees", "growth", "large", "materials", "estimates", "adaptive", "startup", "nodes", "sparse",
    "reuse", "laws", "images", "random_loads", "solids", "stencils", "interpolation", "ranks",
]  # fmt: skip
DRAWN = "corners", "assembly", "accuracy"


def show(rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value

    print("| " + " | ".join(rows[0]) + " |\n" + "| --- " * len(rows[0]) + "|")
    for row in rows:
        print("| " + " | ".join(map(cell, row.values())) + " |", flush=True)


def run(name, folder):
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__.strip()}\n", flush=True)
    if rows := list(module.measure()):
        show(rows)
        (folder / f"{name}.json").write_text(json.dumps(rows, indent=1))
    if name in DRAWN:
        draw(folder)


if __name__ == "__main__":
    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Known: {', '.join(NAMES)}.")
    folder = ROOT / "benchmarks" / "results"
    folder.mkdir(exist_ok=True)
    if len(names) == 1:
        run(names[0], folder)
    else:  # each in a process of its own, so that no benchmark inherits the threads or the heap of another
        failed = [name for name in names if subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode]
        sys.exit(f"These failed: {', '.join(failed)}." if failed else 0)
