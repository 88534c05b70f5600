"""Where a query's positions lie among the blocks, and its rows there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.model import Query
from goalbayes.inference.kalman.plan import BlockPlan, offsets_from
from goalbayes.inference.kalman.rows import OutputRows, OutputTable
from goalbayes.inference.kalman.smoothing import SmoothedStep
from goalbayes.inference.kalman.sweep import QUERY_ROWS, Stretch


class Piece(NamedTuple):
    """Some positions of a query, at the same places in each block of a stretch.

    Attributes:
        indices: (b, t), of the positions.
        rows: Their rows in any one of the blocks.
    """

    indices: np.ndarray
    rows: OutputRows


class QueryRows:
    """A query's rows in each block.

    A query with more outputs than the system has modes and processes is answered through those.

    Args:
        plan: The blocks.
        number: The query's place among those of the plan.
        query: The query.

    Attributes:
        mixing: (g, r + k), the outputs in terms of the modes and processes; None if the rows are
            those of the outputs themselves.
    """

    def __init__(self, plan: BlockPlan, number: int, query: Query):
        dynamics, outputs = plan.dynamics, query.outputs
        self._plan, self._bounds, self._outputs = plan, plan.asked[number], outputs
        self._positions = np.asarray(query.positions, dtype=float)

        self.mixing = None
        self._length = max(1, QUERY_ROWS // max(len(outputs), 1))
        own = dynamics.modes + dynamics.processes
        if len(outputs) > own:
            self.mixing, self._length = np.hstack([outputs.modes, outputs.processes]), 1
            self._lasting = outputs.constants[:, dynamics.order[dynamics.passing :]]
        self._table = OutputTable(dynamics, outputs) if self.mixing is None else plan.state_table
        self._last: tuple[tuple, OutputRows] | None = None

    def within(self, stretch: Stretch) -> Iterator[Piece]:
        """Yield the query's positions in some blocks, in pieces of bounded size."""
        run, start = self._plan.runs[stretch.run], self._bounds[stretch.run]
        in_block = (self._bounds[stretch.run + 1] - start) // run.repeats
        for first in range(start, start + in_block, self._length):
            indices = np.arange(first, min(first + self._length, start + in_block))
            offsets = offsets_from(run.step, self._positions[indices])
            key = (run.step == 0, run.disturbances, offsets.tobytes())
            if self._last is None or self._last[0] != key:
                self._last = key, self._table.rows(offsets, run.disturbances, run.step == 0)
            blocks = np.arange(stretch.first, stretch.first + stretch.blocks)
            yield Piece(indices + in_block * blocks[:, None], self._last[1])

    def values(self, smoothed: SmoothedStep, piece: Piece) -> np.ndarray:
        """Return the outputs (b, t g, c) of a piece, for each column of a smoothed step."""
        rows, mixing = piece.rows, self.mixing
        if mixing is None:
            return smoothed.through(rows)
        direct = self._direct(piece)
        if len(mixing) < smoothed.constants.shape[1]:  # then the rows are cheaper to mix
            mixed = (mixing @ rows.state, mixing @ rows.disturbances, mixing @ rows.constants)
            return smoothed.through(OutputRows(*mixed[:2], mixed[2] + direct))
        constants = smoothed.last_constants(direct.shape[1])
        own = smoothed.through(rows)
        stacked = np.concatenate([own, np.broadcast_to(constants, (len(own), *constants.shape))], 1)
        return np.hstack([mixing, direct]) @ stacked

    def _direct(self, piece: Piece) -> np.ndarray:
        """Return what the outputs take from the constants of `piece`, besides `mixing`."""
        share = min(self._positions[piece.indices[0, 0]], 1.0)
        passing = piece.rows.constants.shape[1] - self._lasting.shape[1]
        direct = np.pad(share * self._lasting, ((0, 0), (passing, 0)))
        if share < 1:
            direct += (1 - share) * self._outputs.initial[:, self._plan.dynamics.order]
        return direct
