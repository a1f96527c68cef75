"""Run all benchmarks, or those named; print their tables, and save them with a picture."""

import importlib
import json
import sys

from . import ROOT
from .picture import draw

NAMES = [
    "parts", "random_parts", "corners", "many_corners", "assembly", "search", "deficient", "peak", "accuracy", "race",
    "shapes", "degrees", "growth", "large", "materials", "estimates", "adaptive", "startup", "nodes", "sparse",
    "stencils", "interpolation", "ranks",
]  # fmt: skip


def show(rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value

    print("| " + " | ".join(rows[0]) + " |\n" + "| --- " * len(rows[0]) + "|")
    for row in rows:
        print("| " + " | ".join(map(cell, row.values())) + " |", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Known: {', '.join(NAMES)}.")
    folder = ROOT / "benchmarks" / "results"
    folder.mkdir(exist_ok=True)
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{module.__doc__.strip()}\n")
        if rows := list(module.measure()):
            show(rows)
            (folder / f"{name}.json").write_text(json.dumps(rows, indent=1))
    draw(folder)
