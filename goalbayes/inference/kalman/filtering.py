"""The forward pass: de Jong's augmented Kalman filter, a block at a time.

The filter is linear, so it runs on several columns at once: the records with β = 0, and one column
for each constant with readings of 0. See P. de Jong, The diffuse Kalman filter, Ann. Statist. 19
(1991).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from goalbayes.inference.kalman.algebra import flush
from goalbayes.inference.kalman.blocks import Block, Plan
from goalbayes.inference.kalman.constants import Constants
from goalbayes.inference.kalman.gains import Gain
from goalbayes.inference.kalman.model import Record, StateSpace

# The relative error that reusing settled gains may add up to over the whole record.
_SETTLING_ERROR = 1e-7
# A change from block to block below this is rounding.
_ROUNDING = 1e-12
# The memory for steps that wait for the backward pass. Earlier ones are computed again.
_TAPE_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Step:
    """The filter's work on one block.

    Attributes:
        index: The block's number.
        block: The block.
        gain: Its update.
        mean: (n, c), the state at its first step given the earlier blocks.
        innovations: (p, c), whitened.
        following: (n, c), the next block's `mean`.
    """

    index: int
    block: Block
    gain: Gain
    mean: np.ndarray
    innovations: np.ndarray
    following: np.ndarray


class Sweep:
    """A run of the filter over the blocks, whose steps can then be visited in reverse.

    A subclass says what the columns are.
    """

    def __init__(self, plan: Plan):
        self.plan = plan
        self._tolerance = max(_SETTLING_ERROR / len(plan.blocks), _ROUNDING)
        self._checkpoints: list[Step | None] = [None]
        self._tape: list[Step] = []

    def advance(self, previous: Step | None) -> Step:
        """Return the step after `previous`, or the first one."""
        raise NotImplementedError

    def next_gain(self, previous: Step | None) -> tuple[int, Block, Gain]:
        """Return the next block with its number and its update, reused if it has settled."""
        index = previous.index + 1 if previous else 0
        block = self.plan.blocks[index]
        layout = self.plan.layout(block)
        if previous is None:
            covariance = self.plan.dynamics.initial_covariance()
            return index, block, Gain(layout, covariance, self._tolerance)
        gain = previous.gain
        if layout is not gain.layout or gain.following is not gain.covariance:
            gain = Gain(layout, gain.following, self._tolerance)
        return index, block, gain

    def forward(self, keep: bool = False) -> Iterator[Step]:
        """Yield the steps in order; with `keep`, prepare for `backward`."""
        previous, held = None, 0
        for _ in self.plan.blocks:
            step = self.advance(previous)
            if keep:
                if held > _TAPE_BYTES:
                    self._checkpoints.append(previous)
                    self._tape, held = [], 0
                self._tape.append(step)
                held += step.mean.nbytes + step.innovations.nbytes
                if previous is None or step.gain is not previous.gain:
                    held += step.gain.nbytes
            yield step
            previous = step

    def backward(self) -> Iterator[Step]:
        """Yield the steps from the last to the first, once, after `forward` with `keep`."""
        while True:
            while self._tape:
                yield self._tape.pop()
            last = self._checkpoints.pop()
            if last is None:
                return
            step = self._checkpoints[-1]
            while step is None or step.index < last.index:
                step = self.advance(step)
                self._tape.append(step)


class AugmentedSweep(Sweep):
    """The filter on records and on the constants.

    Args:
        plan: The blocks.
        values: (count, data), whitened records; by default the plan's own.

    Attributes:
        data: The number of records. They are the first columns, and the constants follow.
        constants: Their posterior, after `run`.
    """

    def __init__(self, plan: Plan, values: np.ndarray | None = None):
        super().__init__(plan)
        self._values = plan.values[:, None] if values is None else values
        self.data = self._values.shape[1]
        self.constants = Constants(self.data, len(plan.dynamics.order))
        self._log_determinant = 0.0

    def advance(self, previous: Step | None) -> Step:
        """Return the step after `previous`, or the first one."""
        dynamics, data = self.plan.dynamics, self.data
        index, block, gain = self.next_gain(previous)
        layout = gain.layout
        mean = previous.following if previous else np.pad(dynamics.initial, [(0, 0), (data, 0)])

        errors = -(layout.rows.state @ mean)
        errors[:, :data] += self._values[self.plan.values_of(block)]
        errors[:, data : data + layout.rows.constants.shape[1]] -= layout.rows.constants
        innovations = gain.whitener @ errors

        following = layout.transition.apply(mean) + gain.gain @ innovations
        following[: dynamics.modes, data : data + dynamics.lasting] += layout.forcing
        return Step(index, block, gain, mean, innovations, flush(following))

    def run(self, keep: bool = False) -> None:
        """Filter the whole record; with `keep`, prepare for `backward`."""
        for step in self.forward(keep):
            self.constants.add(step.innovations)
            self._log_determinant += step.gain.log_determinant

    def chi_square(self) -> float:
        """Return yᵀ Cov(y)⁻¹ y for the first record."""
        return float(self.constants.products()[0, 0])

    def log_evidence(self) -> float:
        """Return the logarithm of the density of the first record, in its own units."""
        log_volume = self._log_determinant + self.constants.log_determinant() + self.plan.log_noise
        return float(-log_volume - (self.chi_square() + self.plan.count * np.log(2 * np.pi)) / 2)


def log_evidence(space: StateSpace, record: Record) -> float:
    """Return the logarithm of the probability density of a record under a system.

    Raises:
        ValueError: If the positions are out of order.
        ConvergenceError: If the noise is lost in the rounding of the processes' variance.
    """
    sweep = AugmentedSweep(Plan(space, record))
    sweep.run()
    return sweep.log_evidence()
