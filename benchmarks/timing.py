"""Timing on a noisy machine, and the peak memory of one call."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def side_by_side(*functions, rounds=5, seconds=2.0, pause=0.0, burst=1):
    """The median time of each function. All are warmed up, then take turns, so that noise hits them alike.

    A ``pause`` before each call lets the threads that BLAS leaves spinning come to rest. A turn may be a ``burst`` of
    calls, of which the fastest counts: a peer whose threads have gone to sleep can take five times as long.
    """
    for function in functions:
        function()
    times, start = [], time.perf_counter()
    while len(times) < rounds or time.perf_counter() - start < seconds:
        times.append([time.sleep(pause) or min(timed(function)[0] for _ in range(burst)) for function in functions])
    return np.median(times, axis=0).tolist()


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def megabytes(key="VmHWM"):
    """This process's peak memory, or with VmRSS its present one. Linux only."""
    return int(re.search(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-6


def with_memory(function):
    """The time, the megabytes at the peak over those before, and the result."""
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    seconds, result = timed(function)
    return seconds, megabytes() - before, result


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
