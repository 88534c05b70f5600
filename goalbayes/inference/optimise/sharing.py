"""Independent evaluations, shared among ranks that would otherwise wait for rank 0.

Rank 0 alone takes every decision, so ranks whose rounding differs cannot part ways.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from goalbayes.linalg.parallel.comm import Comm, collective, gather_all, rank_of, size_of

_helpers: ContextVar[Comm] = ContextVar("helpers", default=None)


def shared_map[A, B](function: Callable[[A], B], items: Sequence[A]) -> list[B]:
    """`function` of each of `items`. Within `with_helpers` all three must be fit for pickling."""
    comm = _helpers.get()
    if size_of(comm) == 1 or len(items) < 2:
        return [function(item) for item in items]
    token = _helpers.set(None)  # the helpers are busy, should `function` have work to share too
    try:
        shares = _work_on(comm, comm.bcast((function, items)))
    finally:
        _helpers.reset(token)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [shares[index % comm.size][index // comm.size] for index in range(len(items))]


def with_helpers[T](comm: Comm, work: Callable[[], T]) -> T:
    """As `on_root`, but the other ranks take their share of each `shared_map` in `work`."""
    if size_of(comm) == 1:
        return work()
    result = None
    with collective(comm):
        if rank_of(comm) == 0:
            token = _helpers.set(comm)
            try:
                result = work()
            finally:
                _helpers.reset(token)
                comm.bcast(None)
        else:
            while task := comm.bcast(None):
                _work_on(comm, task)
    return gather_all(comm, result)[0]  # type: ignore[return-value]


def _work_on(comm: Comm, task: tuple[Callable[[Any], Any], Sequence[Any]]) -> list[Any]:
    """On rank 0, each rank's results or its exception."""
    function, items = task
    share: list[Any] | Exception
    try:
        share = [function(item) for item in items[comm.rank :: comm.size]]
    except Exception as error:
        share = error
    return comm.gather(share)
