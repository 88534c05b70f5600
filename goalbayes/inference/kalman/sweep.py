"""A pass of the filter over the blocks, which the smoother can retrace in bounded memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.gains import Gain, Undisturbed
from goalbayes.inference.kalman.plan import BlockPlan

# The relative error that reusing settled gains may add up to, were a recursion to creep on over
# the whole record; and the range of the change from block to block that then counts as settled.
_SETTLING_ERROR = 1e-6
_SETTLED = (1e-11, 1e-9)
# The memory for steps that wait for the backward pass. Earlier ones are computed again.
_TAPE_BYTES = 2**28
# The entries of the largest array of a step, and the rows that a query gives it at the least.
_STEP_ENTRIES = 2**19
QUERY_ROWS = 1024


class Stretch(NamedTuple):
    """Blocks that are filtered in one step: one, or several of a run whose gain has settled.

    Attributes:
        run: The index of their run.
        first: The number of the first one within the run.
        blocks: How many they are.
        before: The number of blocks before them in the whole plan.
    """

    run: int
    first: int
    blocks: int
    before: int


@dataclass(frozen=True, eq=False)
class Step:
    """The filter's work on b blocks.

    Attributes:
        stretch: The blocks.
        gain: The update of each.
        means: (b + 1, n, c), the predicted states at their first steps and after the last.
        innovations: (b, p, c), whitened.
    """

    stretch: Stretch
    gain: Gain
    means: np.ndarray
    innovations: np.ndarray

    @property
    def done(self) -> int:
        """The number of blocks up to its end."""
        return self.stretch.before + self.stretch.blocks


class Sweep[S: Step](ABC):
    """A run of the filter. A subclass says what its columns are."""

    def __init__(self, plan: BlockPlan):
        self.plan = plan
        self._tolerance = float(np.clip(_SETTLING_ERROR / plan.blocks, *_SETTLED))
        self._checkpoints: list[S | None] = [None]
        self._tape: list[S] = []

    @abstractmethod
    def advance(self, previous: S | None) -> S:
        """Return the step after `previous`, or the first one. It must be repeatable."""

    def next_stretch(self, previous: S | None, most: float = np.inf) -> tuple[Stretch, Gain]:
        """Return the next blocks, up to `most` of them, and their update."""
        plan = self.plan
        kind = Gain if plan.dynamics.processes else Undisturbed
        if previous is None:
            covariance = plan.dynamics.initial_covariance()
            return Stretch(0, 0, 1, 0), kind(plan.layout(0), covariance, self._tolerance)

        gain, run = previous.gain, previous.stretch.run
        layout, first = gain.layout, previous.stretch.first + previous.stretch.blocks
        if first == plan.runs[run].repeats:
            run, first = run + 1, 0
            layout = plan.layout(run)
        if layout is not gain.layout or gain.following is not gain.covariance:
            gain = kind(layout, gain.following, self._tolerance)
        if gain.following is not gain.covariance:
            return Stretch(run, first, 1, previous.done), gain
        _, size, columns = previous.means.shape
        fitting = _STEP_ENTRIES // (max(size, QUERY_ROWS, plan.widest) * max(columns, 1))
        blocks = int(max(1, min(plan.runs[run].repeats - first, fitting, most)))
        return Stretch(run, first, blocks, previous.done), gain

    def forward(self, keep: bool = False) -> Iterator[S]:
        """Yield the steps in order; with `keep`, prepare for `backward`."""
        previous, held = None, 0
        while previous is None or previous.done < self.plan.blocks:
            step = self.advance(previous)
            if keep:
                if held > _TAPE_BYTES:
                    self._checkpoints.append(previous)
                    self._tape, held = [], 0
                self._tape.append(step)
                held += step.means.nbytes + step.innovations.nbytes
                if previous is None or step.gain is not previous.gain:
                    held += step.gain.nbytes
            yield step
            previous = step

    def backward(self) -> Iterator[S]:
        """Yield the steps from the last to the first, once, after `forward` with `keep`."""
        while True:
            while self._tape:
                yield self._tape.pop()
            last = self._checkpoints.pop()
            if last is None:
                return
            step = self._checkpoints[-1]
            while step is None or step.done < last.done:
                step = self.advance(step)
                self._tape.append(step)
