"""Where a query's positions lie among the blocks, and its rows there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.model import Outputs, Query
from goalbayes.inference.kalman.plan import Plan, offsets_from
from goalbayes.inference.kalman.rows import OutputTable, Rows
from goalbayes.inference.kalman.smoothing import SmoothedStep
from goalbayes.inference.kalman.sweep import QUERY_ROWS, Stretch


class Piece(NamedTuple):
    """Some positions of a query, at the same places in each block of a stretch.

    Attributes:
        indices: (b, t), of the positions.
        rows: Their rows in any one of the blocks.
    """

    indices: np.ndarray
    rows: Rows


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

    def __init__(self, plan: Plan, number: int, query: Query):
        dynamics, outputs = plan.dynamics, query.outputs
        self._plan, self._bounds, self._outputs = plan, plan.asked[number], outputs
        self._positions = np.asarray(query.positions, dtype=float)

        self.mixing = None
        self._length = max(1, QUERY_ROWS // max(len(outputs), 1))
        own = dynamics.modes + dynamics.processes
        if len(outputs) > own:
            self.mixing, self._length = np.hstack([outputs.modes, outputs.processes]), 1
            self._lasting = outputs.constants[:, dynamics.order[dynamics.passing :]]
            modes, processes = np.hsplit(np.eye(own), [dynamics.modes])
            nothing = np.zeros((own, len(dynamics.order)))
            outputs = Outputs(modes, processes, nothing, nothing)
        self._table = OutputTable(dynamics, outputs)
        self._last: tuple[tuple, Rows] | None = None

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
        values = smoothed.through_state(piece.rows)
        values += smoothed.through_constants(piece.rows.constants)
        if self.mixing is None:
            return values
        values = self.mixing @ values
        share = min(self._positions[piece.indices[0, 0]], 1.0)
        values += share * smoothed.through_constants(self._lasting)
        if share < 1:
            initial = self._outputs.initial[:, self._plan.dynamics.order]
            values += (1 - share) * smoothed.through_constants(initial)
        return values
