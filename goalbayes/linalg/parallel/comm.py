"""Collective operations that also work, without loading MPI, when the communicator is `None`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array

type Comm = Any  # an mpi4py communicator, or None for a process on its own


def rank_of(comm: Comm) -> int:
    """This process's rank, from 0."""
    return 0 if comm is None else comm.rank


def size_of(comm: Comm) -> int:
    """The number of ranks."""
    return 1 if comm is None else comm.size


def total(comm: Comm, local: ArrayLike) -> Array:
    """The sum of `local` over the ranks, on every rank."""
    part = np.asarray(local, dtype=np.float64, order="C")
    if size_of(comm) == 1:
        return part
    whole = np.empty_like(part)
    comm.Allreduce(part, whole)
    return whole


def merged[T](comm: Comm, local: T, merge: Callable[[T, T], T]) -> T:
    """All ranks' `local`, merged two at a time, on every rank. No rank holds more than a few."""
    return local if size_of(comm) == 1 else comm.allreduce(local, op=merge)


def gather_all[T](comm: Comm, local: T) -> list[T]:
    """Every rank's `local`, in rank order, on every rank."""
    return [local] if size_of(comm) == 1 else comm.allgather(local)


@contextmanager
def collective(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the body raises on any. The body itself must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    for rank, shared in enumerate(gather_all(comm, failure)):
        if shared is not None:
            raise failure if failure is not None and rank == rank_of(comm) else shared


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 alone, and give every rank its result or its exception."""
    with collective(comm):
        result = work() if rank_of(comm) == 0 else None
    return gather_all(comm, result)[0]  # type: ignore[return-value]
