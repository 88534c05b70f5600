"""A record cut into blocks of consecutive readings, each of which is one observation.

With x the state at a block's first step and e the fresh disturbances within it, its whitened
readings y and the state x' at the next block's first step are

    y = H x + E e + D β + noise,    x' = T x + J e + Γ β + later disturbances.
"""

from collections.abc import Sequence
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.dynamics import Dynamics, OutputTable, Rows
from goalbayes.inference.kalman.model import Query, Record, StateSpace

# Readings in a block: enough to hide Python's overhead, and few enough to factorise cheaply.
_ROWS = 96
# The most columns of E, and the most steps that a block's tables cover.
_DISTURBANCES = 512
_STEPS = 1024
# Blocks whose positions agree to this fraction of a step share their matrices.
_RESOLUTION = 2.0**-32


def pattern(offsets: np.ndarray) -> bytes:
    """Return a key that is equal for offsets that differ only by rounding."""
    return np.rint(offsets * (1 / _RESOLUTION)).tobytes()


class Block(NamedTuple):
    """A stretch of the record.

    Attributes:
        step: Its first step.
        steps: The steps to the next block's first step; 0 when many readings share a step.
        disturbances: The steps whose fresh disturbances reach its readings or queries.
        readings: Its rows of `Plan.positions`.
        asked_until: It serves the queried positions below this that no earlier block has served.
    """

    step: int
    steps: int
    disturbances: int
    readings: slice
    asked_until: float


class Layout:
    """The matrices of a block, shared by blocks with the same spacing and gaps.

    Attributes:
        rows: H, E and D, for the readings that are present.
        transition: T.
        effects: J.
        forcing: Γ, (r, lasting).
    """

    def __init__(self, dynamics: Dynamics, block: Block, rows: Rows):
        self.rows = rows
        self.transition = dynamics.transition(block.steps)
        self.effects = dynamics.disturbance_effects(block.steps, block.disturbances)
        self.forcing = self.transition.gathered[:, None] * dynamics.forcing
        self._dynamics, self._steps = dynamics, block.steps

    @cached_property
    def noise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cov(y), Cov(x', y) and Cov(x'), given x and β."""
        fresh = self.rows.disturbances
        readings = fresh @ fresh.T
        readings.flat[:: len(readings) + 1] += 1.0
        return readings, self.effects @ fresh.T, self._dynamics.noise_covariance(self._steps)


class Plan:
    """The blocks of a record, which also cover the positions of some queries.

    Attributes:
        dynamics: The system's tables.
        blocks: The blocks, in order. The first starts at step 0.
        kept: The rows of the record that hold a reading.
        positions: Their positions.
        present: (kept, m), which of their readings are not missing.
        count: The number of those readings.
        values: (count,), the readings over their noise, with time running slowest.
        log_noise: The sum of the logarithms of their noise.

    Raises:
        ValueError: If positions are negative, not finite or out of order.
    """

    def __init__(self, space: StateSpace, record: Record, queries: Sequence[Query] = ()):
        for each in (record, *queries):
            _check_positions(each.positions)
        present = ~np.isnan(record.values)
        self.kept = np.flatnonzero(present.any(axis=1))
        self.positions = np.asarray(record.positions, dtype=float)[self.kept]
        self.present = present[self.kept]
        self.values = (record.values / record.noise)[present]
        self.count = len(self.values)
        self.log_noise = float(present.sum(axis=0) @ np.log(record.noise))
        self._first_value = np.concatenate([[0], np.cumsum(self.present.sum(axis=1))])

        asked = np.unique(np.concatenate([[], *(query.positions for query in queries)]))
        processes = len(space.persistence)
        rows = max(_ROWS, len(space.decay) // 2)
        length = max(1, rows * len(self.kept) // max(self.count, 1))
        span = int(np.clip(_DISTURBANCES // max(processes, 1), 1, _STEPS))
        self.blocks = _cut(self.positions, asked, length, span)

        reach = 1 + max(block.disturbances for block in self.blocks)
        outputs = [record.sensors, *(query.outputs for query in queries)]
        self.dynamics = Dynamics(space, outputs, reach)
        weights = 1 / np.asarray(record.noise)[:, None]
        sensors = record.sensors
        parts = (sensors.modes, sensors.processes, sensors.constants, sensors.initial)
        self._table = OutputTable(self.dynamics, type(sensors)(*(weights * p for p in parts)))
        self._layouts: dict[tuple, Layout] = {}

    def values_of(self, block: Block) -> slice:
        """Return a block's part of `values`."""
        first = self._first_value
        return slice(first[block.readings.start], first[block.readings.stop])

    def layout(self, block: Block) -> Layout:
        """Return a block's matrices: the same object as for a recent block that is alike."""
        offsets = self.positions[block.readings] - block.step
        present = self.present[block.readings]
        at_start = block.step == 0
        key = (at_start, block.steps, block.disturbances, pattern(offsets), present.tobytes())
        layout = self._layouts.pop(key, None)
        if layout is None:
            rows = self._table.rows(offsets, block.disturbances, at_start)
            if not present.all():
                rows = rows.take(present.ravel())
            layout = Layout(self.dynamics, block, rows)
        self._layouts[key] = layout
        if len(self._layouts) > 8:
            del self._layouts[next(iter(self._layouts))]
        return layout


def _check_positions(positions: np.ndarray) -> None:
    if not (np.isfinite(positions).all() and (np.diff(positions, prepend=0.0) >= 0).all()):
        raise ValueError("positions must be finite, from 0 on, and in order")


def _cut(positions: np.ndarray, asked: np.ndarray, length: int, span: int) -> list[Block]:
    """Cut into blocks of at most `length` rows, which lie within `span` of their first step."""
    positions, asked = np.append(positions, np.inf), np.append(asked, np.inf)
    blocks = []
    step = first = first_asked = 0
    while True:
        limit = np.nextafter(step + span, np.inf)
        stop = min(first + length, int(positions.searchsorted(limit)))
        asked_until = min(limit, positions[stop])
        stop_asked = int(asked.searchsorted(asked_until))
        last = positions[stop - 1] if stop > first else step
        if stop_asked > first_asked:
            last = max(last, asked[stop_asked - 1])
        following = min(positions[stop], asked[stop_asked])
        next_step = int(last if following == np.inf else following)
        disturbances = max(ceil(last) - step - 1, 0)
        blocks.append(Block(step, next_step - step, disturbances, slice(first, stop), asked_until))
        if following == np.inf:
            return blocks
        step, first, first_asked = next_step, stop, stop_asked
