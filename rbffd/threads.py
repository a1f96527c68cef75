"""Chunks of work on threads, with a progress bar if one is asked for."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from .validation import Array, as_integer

Item = TypeVar("Item")
Result = TypeVar("Result")

_LIMIT: ContextVar[int | None] = ContextVar("limit", default=None)


WORTH_A_THREAD = 20_000
"""Fewer weights than this take less time than it takes to start a thread for them."""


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


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """BLAS's limit is the process's own. So the first thread that enters sets it, and the last that leaves lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
"""BLAS threads spin for a while after each call, and so take the cores from whatever runs next."""


def chunk_size(nodes: int) -> int:
    """How many stencils of this many nodes take some milliseconds."""
    return max(8, min(16384, 1_000_000_000 // (nodes * (nodes + 20) * (nodes + 100))))


def chunks(rows: Array, size: int) -> list[Array]:
    """Even chunks, in even number. They do not depend on the threads, so neither does the result."""
    count = -(-len(rows) // size)
    return np.array_split(rows, count + count % 2 * (len(rows) > max(size // 8, count))) if len(rows) else []


@contextmanager
def bar(title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, and the function that advances it; no bar without a title."""
    if not title:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=console.is_terminal, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        task = progress.add_task(title, total=total)
        yield lambda: progress.advance(task)


def run(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None = None, title: str = ""
) -> list[Result]:
    """``function`` of each item, in order. An error or Ctrl-C drops the items not yet begun."""
    if (len(items) < 2 or count_workers(workers) == 1) and not title:
        return [function(item) for item in items]
    pending, results = deque(enumerate(items)), {}

    def work(advance: Callable[[], None]) -> None:
        try:
            while (entry := _take(pending)) is not None:
                results[entry[0]] = function(entry[1])
                advance()
        finally:
            pending.clear()

    # The calling thread works too: that saves waking a second one, which shows in jobs of milliseconds.
    helpers = min(count_workers(workers), len(items)) - 1
    with bar(title, len(items)) as advance, ThreadPoolExecutor(max(helpers, 1)) as pool:
        futures = [pool.submit(work, advance) for _ in range(helpers)]
        work(advance)
    for future in futures:
        future.result()
    return [results[number] for number in range(len(items))]


def _take(queue: deque[Item]) -> Item | None:
    try:
        return queue.popleft()
    except IndexError:
        return None
