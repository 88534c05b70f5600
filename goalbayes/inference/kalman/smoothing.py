"""The backward pass: the white noise ξ of each event, given the whole record.

Its mean, a root of its covariance and its draws all obey the recursion of `loops.retrace`. They
differ in what they put for the entries that no reading has touched: 0, unit vectors, or draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.inference.kalman.algebra import squares
from goalbayes.inference.kalman.gains import is_settled
from goalbayes.inference.kalman.loops import compact
from goalbayes.inference.kalman.sweep import FilteredBlock, Sweep

# The root of ξ has entries up to 1, and loses nothing but rounding when it is shortened.
_KEPT = 1e-15


@dataclass(frozen=True, eq=False)
class BlockOutputs:
    """The distribution of a block's asked outputs.

    Attributes:
        number: The block's.
        mean: (asked,).
        from_constants: (asked, any), a root of the covariance that the lasting constants cause.
        root: (asked, any), of the rest. It is the same object while the recursions are settled.
    """

    number: int
    mean: np.ndarray
    from_constants: np.ndarray
    root: np.ndarray

    @cached_property
    def variance(self) -> np.ndarray:
        """(asked,)."""
        return squares(self.from_constants) + squares(self.root)

    def joint_root(self, rows: np.ndarray) -> np.ndarray:
        """Return a root of the whole covariance of some outputs."""
        return np.concatenate([self.from_constants[rows], self.root[rows]], axis=-1)


def prior_outputs(sweep: Sweep) -> Iterator[BlockOutputs]:
    """Yield the outputs of a plan without readings, which need no backward pass."""
    for block in sweep.forward():
        values = block.values
        yield BlockOutputs(block.number, values[:, -1], values[:, :-1], block.gain.loadings)


def smoothed_outputs(sweep: Sweep, variances: bool, joint: bool = False) -> Iterator[BlockOutputs]:
    """Yield the outputs of a finished sweep from the last block to the first.

    Args:
        sweep: The sweep.
        variances: Whether the roots are wanted. If not, they have no columns.
        joint: Whether the columns of `root` shall mean the same in all blocks. Earlier blocks then
            have more of them.
    """
    mean, root = sweep.constants()
    weights = np.column_stack([root[:, : len(root) * variances], mean])
    weights = np.vstack([weights, np.eye(weights.shape[1])[-1]])
    later, settled, loadings = None, None, np.zeros((0, 0))
    for block, values in retraced(sweep, weights):
        gain = block.gain
        if not variances:
            loadings = values[:, :0]
        elif gain is not settled:
            later = np.eye(len(gain.following)) if later is None else later
            kept = np.zeros((len(later) + gain.dropped, later.shape[1]))
            kept[: len(later)] = later
            dropped = np.eye(len(kept), gain.dropped, -len(later))
            earlier, loadings = gain.retrace(sweep.plan.block(block.number), kept, dropped)
            if not joint and len(earlier) > earlier.shape[1]:
                earlier = compact(earlier, 1 / _KEPT)
            smallest = np.sqrt(squares(earlier).min(initial=1.0))
            same = gain.following is gain.root and not joint
            settled = (
                gain
                if same and is_settled(earlier, later, 1.0, smallest * sweep.tolerance)
                else None
            )
            later = earlier
        yield BlockOutputs(block.number, values[:, -1], values[:, :-1], loadings)


def retraced(
    sweep: Sweep, weights: np.ndarray, generator: np.random.Generator | None = None
) -> Iterator[tuple[FilteredBlock, np.ndarray]]:
    """Yield each block of a finished sweep from the last on, and its smoothed outputs (asked, c).

    Args:
        sweep: The sweep.
        weights: (lasting + 1, c), for each column the lasting constants and the record's factor.
        generator: If given, each column is a draw given these; else it is the mean.
    """

    def untouched(count: int) -> np.ndarray:
        shape = weights.shape[1], count
        return generator.standard_normal(shape) if generator else np.zeros(shape)

    later = None
    for block in sweep.backward():
        gain, events = block.gain, sweep.plan.block(block.number)
        later = untouched(len(gain.following)) if later is None else later
        # The record's innovations and the constants' cancel to a large extent, so they are added
        # up before the smoother can magnify their rounding.
        innovations = block.innovations @ weights
        later, values = gain.retrace(events, later, untouched(gain.dropped), innovations)
        values += block.values @ weights
        yield block, values
