"""Chunks of work on threads, with a progress bar if one is asked for."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from .validation import Array, as_integer

Item = TypeVar("Item")
Result = TypeVar("Result")

_LIMIT: ContextVar[int | None] = ContextVar("limit", default=None)


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_workers(workers: int | None) -> int:
    if workers is None or workers == -1:
        return _LIMIT.get() or cores()
    return min(as_integer(workers, "workers", 1), 256)


@contextmanager
def limit(workers: int | None) -> Iterator[None]:
    """Within the block, this is the default number of threads."""
    token = _LIMIT.set(count_workers(workers))
    try:
        yield
    finally:
        _LIMIT.reset(token)


def chunk_size(nodes: int) -> int:
    """How many stencils of this many nodes take some milliseconds."""
    return max(8, min(8192, 1_000_000_000 // (nodes * (nodes + 20) * (nodes + 100))))


def chunks(rows: Array, size: int) -> list[Array]:
    """Even chunks, in even number. They do not depend on the threads, so neither does the result."""
    count = -(-len(rows) // size)
    return np.array_split(rows, count + count % 2 * (count > 1)) if len(rows) else []


@contextmanager
def bar(title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, and the function that advances it; no bar without a title."""
    if not title:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda: progress.advance(task)


def run(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None = None, title: str = ""
) -> list[Result]:
    """``function`` of each item, in order. An error or Ctrl-C drops the items not yet begun."""
    workers = min(count_workers(workers), len(items))
    results = []
    with ExitStack() as stack:
        advance = stack.enter_context(bar(title, len(items)))
        pending: Iterator[Result] = map(function, items)
        if workers > 1:
            pool = ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, cancel_futures=True)
            pending = pool.map(function, items)
        for result in pending:
            results.append(result)
            advance()
    return results
