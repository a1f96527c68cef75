"""Both sets of engineering parts: the largest error at a node over the solution's range, beside finite elements."""

import engineering

import rbffd
from rbffd.api.solution import added_unknowns


def measure():
    for name, row in engineering.BOTH.items():
        yield {
            "part": name,
            "nodes": int(row["nodes"]),
            "added": added_unknowns(u := engineering.solution(name)),
            "rbffd": f"{engineering.error_of(name, u):.1e}",
            "linear": row["linear"],
            "quadratic": row["quadratic"],
            "degree 2": f"{engineering.error(name, degree=2):.1e}",
            "degree 6": f"{engineering.error(name, degree=6):.1e}",
            "Sparse()": f"{engineering.error(name, neighbors=rbffd.Sparse()):.1e}",
            "Compact()": f"{engineering.error(name, neighbors=rbffd.Compact()):.1e}",
        }
