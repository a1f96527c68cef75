"""The commands and their options. What they do is imported on use so that help is quick."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import __version__
from . import terminal


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


_PATH = click.Path(path_type=Path, readable=False)
_SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)
_JSON = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
_PLOT = click.option("--plot", type=_PATH, help="Draw a picture: .png, .svg or .pdf.")
_READING = _options(
    click.option("--merge-duplicates", is_flag=True, help="Join nodes that coincide."),
    click.option("--columns", metavar="A,B", help="A table's coordinates: names, or places counted from 0."),
)
_DETECT = click.option("--detect-boundary", is_flag=True, help="Estimate the boundary and normals of bare points.")
_EXACT = click.option("--exact", metavar="EXPR", help="A known solution, whose error is printed.")
_KERNEL = click.option("--kernel", metavar="KERNEL", help="Such as 'polyharmonic(5)' or 'gaussian(3)'.")
_OPERATOR = click.option(
    "--operator", default="laplacian", show_default=True, help="Or identity, biharmonic, dx, dxy, ..."
)
_SCHEME = _options(
    click.option("--degree", type=int, help="Of the polynomials.  [default: 4]"),
    click.option("--neighbors", metavar="SET", help="'compact', 'sparse', 'sparse(20)', 'nearest(30)' or 'within(2)'."),
    _KERNEL,
    click.option("--workers", type=int, help="Threads.  [default: one a core]"),
)


def _run(name: str, arguments: dict[str, Any]) -> None:
    with terminal.messages():
        from . import actions, options, solving
        from .problems import Reading

        terminal.announce_compiling()
        if name != "solve":
            options.require_one_rank()
        if given := {key: arguments.pop(key) for key in Reading._fields if key in arguments}:
            arguments["reading"] = Reading(**given)
        getattr(solving if name == "solve" else actions, name)(**arguments)


@click.group(context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100})
@click.version_option(__version__, prog_name="rbffd")
def commands() -> None:
    """Sparse RBF-FD: nodes, matrices and elliptic problems on irregular domains."""


@commands.command()
@click.argument("file", type=_PATH)
@click.option("--source", metavar="EXPR", help="The right-hand side, such as 'sin(pi*x)*y^2'.")
@click.option("--dirichlet", metavar="EXPR", help="The value on the whole boundary.")
@_options(_EXACT, _SCHEME)
@click.option("--solver", metavar="NAME", help="auto, direct, amg, or petsc under mpiexec.")
@click.option("--accuracy", type=_SHARE, help="Refine until the error is below this share of the range, such as 1e-6.")
@click.option("--estimate/--no-estimate", default=True, help="Estimate the error.  [default: estimate]")
@click.option("--gradient", is_flag=True, help="Write the gradient beside u.")
@click.option(
    "--output",
    "-o",
    "outputs",
    type=_PATH,
    multiple=True,
    help="Write the solution: .vtu, .msh or .csv; a series: .pvd.",
)
@_options(_PLOT, _READING, _DETECT, _JSON)
def solve(**arguments: Any) -> None:
    """Solve a problem file, or Poisson's equation on a mesh.

    On a mesh it is -Laplacian(u) = 1, with u = 0 on the boundary. Options override a .toml file.
    """
    _run("solve", arguments)


@commands.command()
@click.argument("mesh", type=_PATH, required=False)
@click.option("--output", "-o", type=_PATH, default="problem.toml", show_default=True, help="It must not exist yet.")
@click.option("--kind", type=click.Choice(["scalar", "elasticity", "stokes"]), default="scalar", show_default=True)
@_READING
def init(**arguments: Any) -> None:
    """Write a commented problem file, with the mesh's own groups."""
    _run("init", arguments)


@commands.command()
@click.argument("file", type=_PATH)
@_options(_PLOT, _READING, _DETECT, _JSON)
def info(**arguments: Any) -> None:
    """Describe a mesh or table: counts, groups, spacing, anything odd."""
    _run("info", arguments)


@commands.command()
@click.argument("file", type=_PATH)
@click.option("--spacing", metavar="EXPR", help="Between nodes.  [default: for some thousands of nodes]")
@click.option("--grid/--scatter", "on_grid", default=False, help="Lattice or scattered nodes.  [default: scatter]")
@click.option("--seed", type=int, default=0, help="Of scattered nodes.")
@click.option("--output", "-o", "outputs", type=_PATH, multiple=True, help="Write the cloud: .vtu, .msh or .csv.")
@_options(_PLOT, _JSON)
def nodes(**arguments: Any) -> None:
    """Fill a closed outline or surface with nodes."""
    _run("nodes", arguments)


@commands.command()
@click.argument("mesh", type=_PATH)
@click.option("--output", "-o", type=_PATH, required=True, help="The matrix: .mtx or .npz.")
@_options(_OPERATOR, _SCHEME, _READING, _JSON)
def matrix(**arguments: Any) -> None:
    """Write an operator's matrix on the nodes of a mesh."""
    _run("matrix", arguments)


@commands.command()
@click.option("--dim", "-d", type=int, default=2, show_default=True, help="The dimension d.")
@click.option("--radius", "-r", metavar="EXPR", default="sqrt(2)", show_default=True, help="The radius r.")
@click.option("--degree", type=int, help="Of the polynomials.  [default: the highest up to 4 that works]")
@_options(_OPERATOR, _KERNEL, _JSON)
def stencil(**arguments: Any) -> None:
    """Print one formula on the lattice ball Z(d, r), with its diagnostics."""
    _run("stencil", arguments)


@commands.command()
@click.argument("file", type=_PATH)
@click.option(
    "--scheme", "schemes", multiple=True, metavar="SET[:DEGREE[:KERNEL]]", help="As 'within(2):5'; repeat it."
)
@click.option("--output", "-o", "outputs", type=_PATH, multiple=True, help="Write the table: .csv or .json.")
@_options(_EXACT, _PLOT, _READING, _DETECT, _JSON)
def compare(**arguments: Any) -> None:
    """Compare schemes on a mesh or a problem file."""
    _run("compare", arguments)


def main() -> None:
    terminal.stop_on_signals()
    for stream in sys.stdout, sys.stderr:
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        sys.exit(commands(prog_name="rbffd", standalone_mode=False))
    except click.ClickException as error:
        if terminal.launched()[0] == 0:
            error.show()
            sys.exit(error.exit_code)
