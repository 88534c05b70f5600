"""The count of applications of the forward map, with its limit and its progress reports."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.library.arguments import whole_number
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.comm import Comm, rank_of

_log = logging.getLogger(__name__)

_PRINT_INTERVAL = 2.0  # seconds


@dataclass(frozen=True)
class Progress:
    """The state of a solve.

    Attributes:
        stage: What it is working on, in words.
        applications: Of G and of Gᵀ so far, each to one vector.
        error: The stage's latest estimate of its error; `inf` if it has none.
        target: The error at which the stage ends.
    """

    stage: str
    applications: int
    error: float
    target: float

    def __str__(self) -> str:
        text = f"{self.stage}: {self.applications:,} applications"
        if self.error < float("inf"):
            text += f", error {self.error:.1e} (target {self.target:.1e})"
        return text


type Listener = Callable[[Progress], object]


class Budget:
    """Counts applications.

    Args:
        limit: The most that are allowed, or None.
        listener: Hears of the progress after each block of applications.
    """

    def __init__(self, limit: int | None = None, listener: Listener | None = None) -> None:
        self.limit, self.spent = limit, 0
        self._listener = listener
        self._stage, self._error, self._target = "Starting", float("inf"), 0.0

    def allows(self, count: int) -> bool:
        """Whether `count` more applications stay within the limit."""
        return self.limit is None or self.spent + count <= self.limit

    def note(self, stage: str, error: float = float("inf"), target: float = 0.0) -> None:
        """Set what the next reports say."""
        self._stage, self._error, self._target = stage, error, target

    def charge(self, count: int) -> None:
        """Count applications that are about to be made.

        Raises:
            ConvergenceError: If they would exceed the limit.
        """
        if not self.allows(count):
            raise ConvergenceError(
                f"The budget of {self.limit:,} applications of forward and its adjoint does not "
                f"suffice ({self._progress}). Raise max_applications, or ask for a lower rank, or "
                "a larger tolerance or accuracy."
            )
        self.spent += count

    def report(self) -> None:
        """Tell the log and the listener."""
        _log.info("%s", self._progress, extra={"progress": True})
        if self._listener:
            self._listener(self._progress)

    def counted(self, operator: Operator) -> Operator:
        """`operator`, with each vector that it or its transpose maps charged and reported."""

        def counting(action: Operator) -> Callable[[Array], Array]:
            def apply(block: Array) -> Array:
                self.charge(block.shape[1])
                result = action(block)
                self.report()
                return result

            return apply

        return Operator(operator.rows, operator.columns, counting(operator), counting(operator.T))

    @property
    def _progress(self) -> Progress:
        return Progress(self._stage, self.spent, self._error, self._target)


def budget_of(max_applications: int | None, progress: bool | Listener, comm: Comm) -> Budget:
    """The budget for these arguments of `solve`; an invalid one raises `InputError`."""
    if max_applications is not None:
        max_applications = whole_number(max_applications, "max_applications", 0)
    if isinstance(progress, bool):
        return Budget(max_applications, _printer(comm) if progress else None)
    if not callable(progress):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    return Budget(max_applications, progress)


def _printer(comm: Comm) -> Listener:
    """A listener that writes to standard error on rank 0: at each new stage, and now and then."""
    last_stage, last_time = "", 0.0

    def show(progress: Progress) -> None:
        nonlocal last_stage, last_time
        due = progress.stage != last_stage or time.monotonic() - last_time >= _PRINT_INTERVAL
        if due and rank_of(comm) == 0:
            print(progress, file=sys.stderr, flush=True)
            last_stage, last_time = progress.stage, time.monotonic()

    return show
