"""The ranks: their libraries, their share of the cores, their errors and their messages."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from . import errors, threads
from .errors import InputError, RbffdError, quietly, warn
from .validation import Array


@cache
def libraries() -> tuple[Any, Any]:
    """mpi4py's MPI and petsc4py's PETSc."""
    try:
        import petsc4py  # noqa: F401  (without it, MPI is not started at all)
        from mpi4py import MPI
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI library
        raise InputError(
            f"Solving across ranks needs PETSc and MPI, which did not load ({str(error).splitlines()[0]}). "
            "Install them with: pip install 'rbffd[mpi]'. The steps are in docs/mpi.md."
        ) from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc computes with {np.dtype(PETSc.ScalarType)}, and rbffd needs real numbers of double precision. "
            "Use one built with --with-scalar-type=real --with-precision=double."
        )
    return MPI, PETSc


def world() -> Any:
    return libraries()[0].COMM_WORLD


@cache
def _own_cores() -> int:
    """This rank's cores, divided among the ranks on its host that may run on them too."""
    host = world().Split_type(libraries()[0].COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(threads.cores()))
    rivals = sum(bool(own & other) for other in host.allgather(own))
    host.Free()
    return max(1, len(own) // rivals)


@contextmanager
def fair_threads(workers: int | None) -> Iterator[None]:
    cores = _own_cores()
    with threads.limit(cores if workers in (None, -1) else workers), threads.one_blas_thread:
        yield


class _AnotherFailed(Exception):
    """Another rank has left its work ``together`` with an error. The argument is what all ranks have reported."""


def check_in(item: Any = None) -> list[Any]:
    """Wait for the other ranks in the midst of their work ``together``, and return each one's item.

    If another has failed, this rank leaves that work too. So an exchange that follows cannot hang.
    """
    gathered = world().allgather((None, [], item))
    if any(report for report, *_ in gathered):
        raise _AnotherFailed(gathered)
    return [own for *_, own in gathered]


def union(marks: Array) -> Array:
    """Return the union of a mask over the ranks, in the midst of their work ``together``."""
    marks = marks.copy()
    marks[np.concatenate(check_in(np.flatnonzero(marks)))] = True
    return marks


@contextmanager
def together() -> Iterator[None]:
    """Work that needs no other rank. An error on one rank is then raised on all, and the first rank warns for all."""
    comm, failure, report, gathered = world(), None, None, None
    with quietly() as held:
        try:
            yield
        except _AnotherFailed as error:
            gathered = error.args[0]
        except Exception as error:
            failure, report = error, (type(error).__name__, str(error))
    reports, notes, _ = zip(*gathered or comm.allgather((report, held, None)), strict=True)
    if any(reports):
        rank, (kind, message) = next((rank, report) for rank, report in enumerate(reports) if report)
        if not hasattr(errors, kind):
            raise failure or RbffdError(f"Rank {rank} failed with {kind}: {message}")
        if len(set(reports)) > 1:
            message += f" (This is rank {rank}, with its own counts and node numbers.)"
        raise getattr(errors, kind)(message) from None
    if any(notes):
        _warn_on_first_rank({message[:30]: message for own in reversed(notes) for message in own}.values())


def _warn_on_first_rank(messages: Iterable[str]) -> None:
    """Where warnings are errors, the other ranks must not go on without the first."""
    failure = None
    try:
        for message in messages if world().rank == 0 else ():
            warn(message)
    except Warning as error:
        failure = error
    if message := world().bcast(failure and str(failure)):
        raise failure or RbffdError(message)


def offset(count: int) -> tuple[int, int]:
    """The sum of ``count`` over the ranks before this one, and over all."""
    counts = world().allgather(int(count))
    return sum(counts[: world().rank]), sum(counts)


def exchange(rows: Array, sent: Array) -> tuple[Array, Array]:
    """Send ``sent[r]`` of the rows to each rank r in turn. Returns those received, and their counts."""
    comm, received = world(), np.empty(world().size, np.int64)
    comm.Alltoall(np.asarray(sent, np.int64), received)
    result = np.empty(received.sum(), rows.dtype)
    row = libraries()[0].BYTE.Create_contiguous(rows.itemsize).Commit()  # counts of bytes would overflow
    comm.Alltoallv([np.ascontiguousarray(rows).view(np.uint8), sent, row], [result.view(np.uint8), received, row])
    row.Free()
    return result, received


class Route:
    """Carries one item a node to the ranks in ``targets``, and back."""

    def __init__(self, targets: Array) -> None:
        self._order, self._sent = np.argsort(targets, kind="stable"), np.bincount(targets, minlength=world().size)

    def forward(self, items: Array) -> Array:
        result, self._received = exchange(items[self._order], self._sent)
        return result

    def backward(self, items: Array) -> Array:
        result = np.empty(len(self._order), items.dtype)
        result[self._order] = exchange(items, self._received)[0]
        return result
