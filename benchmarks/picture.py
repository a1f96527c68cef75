"""The picture of the saved results: assembly beside the peer, and error against time."""

import json

from matplotlib.figure import Figure


def _assembly(ax, rows):
    rows = [row for row in rows if row["node order"] == "random"]
    bars = ax.bar([row["d, degree, n"] for row in rows], [row["speed-up"] for row in rows], width=0.6)
    ax.bar_label(bars, fmt="%.0f×")
    ax.set(title="Assembly, over treverhines-rbf", xlabel="dimension, degree, nodes a row", ylabel="speed-up")


def _accuracy(ax, rows, dim):
    for name in dict.fromkeys(row["method"] for row in rows if row["d"] == dim):
        own = [(row["seconds"], row["error"]) for row in rows if (row["d"], row["method"]) == (dim, name)]
        ax.loglog(*zip(*own, strict=True), "o-" if name.startswith("rbffd") else "s:", markersize=3, label=name)
    ax.set(title=f"Poisson in {dim}D", xlabel="seconds", ylabel="largest error")
    ax.grid(alpha=0.3)
    ax.legend(fontsize=8)


def _corners(rows, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for name in dict.fromkeys(row["method"] for row in rows):
        own = [(row["nodes"], row["error"]) for row in rows if row["method"] == name]
        ax.loglog(*zip(*own, strict=True), "o-" if name.startswith("rbffd") else "s:", markersize=4, label=name)
    ax.set(title="A plate with an insulated notch, on even meshes", xlabel="nodes", ylabel="largest error")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=100)


def draw(folder):
    if (folder / "corners.json").exists():
        _corners(json.loads((folder / "corners.json").read_text()), folder / "corners.png")
    if all((folder / f"{name}.json").exists() for name in ("assembly", "accuracy")):
        figure = Figure(figsize=(13, 4), layout="constrained")
        first, *others = figure.subplots(1, 3)
        _assembly(first, json.loads((folder / "assembly.json").read_text()))
        for dim, ax in enumerate(others, 2):
            _accuracy(ax, json.loads((folder / "accuracy.json").read_text()), dim)
        figure.savefig(folder / "performance.png", dpi=100)
        print(f"\nThe picture is {folder / 'performance.png'}")
