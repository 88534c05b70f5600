"""The forward pass, which the smoother can retrace in bounded memory.

The filter is linear, so it runs on several means at once: one for each lasting constant, with
readings of 0, and then those of the records with these constants at 0. See P. de Jong, The diffuse
Kalman filter, Ann. Statist. 19 (1991).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.algebra import solve_transposed
from goalbayes.inference.kalman.compiled import aligned, aligned_zeros
from goalbayes.inference.kalman.gains import Gain, is_settled, require_resolved
from goalbayes.inference.kalman.loops import NEGLIGIBLE, absorb
from goalbayes.inference.kalman.plan import BlockPlan

# The relative error that reusing settled gains may add up to, were a recursion to creep on over
# the whole record; and a change from block to block that counts as settled in any case.
_SETTLING_ERROR, _SETTLED = 1e-7, 1e-11
# The memory for blocks that wait for the backward pass. Earlier ones are computed again.
_TAPE_BYTES = 2**28


class FilteredBlock(NamedTuple):
    """The filter's work on a block, for c means.

    Attributes:
        number: The block's.
        gain: Its updates: the same object as for the block before, once they have settled.
        means: (c, n), after it.
        innovations: (readings, c), whitened.
        values: (asked, c), the outputs given the readings up to their event.
    """

    number: int
    gain: Gain
    means: np.ndarray
    innovations: np.ndarray
    values: np.ndarray


class Sweep:
    """A run of the filter.

    Args:
        plan: The blocks.
        records: (readings, any), in units of the noise; by default the plan's own record.
        settles: Whether gains may be reused.

    Attributes:
        tolerance: The relative change below which a recursion has settled.
        errors: (readings, records), of predicting each reading from those before it, standardised.
        spreads: (readings,), the standard deviations of those predictions, in units of the noise.
    """

    def __init__(self, plan: BlockPlan, records: np.ndarray | None = None, settles: bool = True):
        self.plan = plan
        self._records = plan.values[:, None] if records is None else records
        self.tolerance = max(_SETTLING_ERROR / plan.blocks, _SETTLED) if settles else 0.0
        self.errors, self.spreads = np.empty(self._records.shape), np.empty(len(self._records))
        lasting = len(plan.dynamics.lasting)
        self._triangle = np.eye(lasting, lasting + self._records.shape[1])
        self._checkpoints: list[FilteredBlock | None] = [None]
        self._tape: list[FilteredBlock] = []

    def forward(self) -> Iterator[FilteredBlock]:
        """Yield the blocks in order."""
        block = None
        for _ in range(self.plan.blocks):
            yield (block := self._after(block))

    def run(self) -> "Sweep":
        """Filter the whole record, and prepare for `backward` if the plan is `retraced`.

        Raises:
            ConvergenceError: If the noise is lost in rounding.
        """
        held, largest = 0, 1.0
        for block in self.forward():
            own, gain = slice(*self.plan.read[block.number : block.number + 2]), block.gain
            self.spreads[own], largest = gain.spreads, gain.spreads.max(initial=largest)
            absorb(self._triangle, block.innovations, self.errors[own], self.spreads[own])
            if self.plan.retraced:
                if held > _TAPE_BYTES:
                    self._checkpoints.append(self._tape[-1])
                    self._tape, held = [], 0
                held += block.means.nbytes + block.innovations.nbytes + block.values.nbytes
                held += 0 if self._tape and gain is self._tape[-1].gain else gain.nbytes
                self._tape.append(block)
        require_resolved(largest, self._triangle)
        return self

    def backward(self) -> Iterator[FilteredBlock]:
        """Yield the blocks from the last to the first, once, after `run`."""
        while True:
            while self._tape:
                yield self._tape.pop()
            last = self._checkpoints.pop()
            if last is None:
                return
            block = self._checkpoints[-1]
            while block is None or block.number < last.number:
                self._tape.append(block := self._after(block))

    def constants(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lasting constants' mean given the first record, and a root (lasting, same)."""
        lasting = len(self._triangle)
        root = solve_transposed(self._triangle[:, :lasting], np.eye(lasting)).T
        return -root @ self._triangle[:, lasting], root

    def _after(self, previous: FilteredBlock | None) -> FilteredBlock:
        plan, dynamics = self.plan, self.plan.dynamics
        number = previous.number + 1 if previous else 0
        block, records = plan.block(number), self._records[slice(*plan.read[number : number + 2])]
        if previous is None:
            gain = self._gain(number, dynamics.first_root)
            means = aligned_zeros(self._triangle.shape[1], dynamics.first_means.shape[1])
            means[: len(dynamics.lasting)] = dynamics.first_means
        else:
            gain, means = previous.gain, previous.means
            if not (plan.repeats[number] and gain.following is gain.root):
                gain = self._gain(number, gain.following)
            means = aligned(means[:, means.shape[1] - block[0].rows.shape[1] :])
        innovations = np.zeros((len(records), len(means)))
        innovations[:, len(dynamics.lasting) :] = records
        values = gain.filter(block, means, innovations)
        return FilteredBlock(number, gain, means, innovations, values)

    def _gain(self, number: int, root: np.ndarray) -> Gain:
        plan = self.plan
        gain = Gain(plan.block(number), root, plan.retraced)
        if plan.starts_long and number + 1 == plan.at_start < plan.blocks:
            gain.following = gain.following[:, -plan.dynamics.size :]
        elif plan.at_start <= number + 1 < plan.blocks:
            gain.following, gain.reflectors, weights = plan.dynamics.shortened(gain.following)
            limit = self.tolerance / NEGLIGIBLE
            if plan.repeats[number + 1] and is_settled(gain.following, root, weights, limit):
                gain.following = root
        return gain
