"""A record as a sequence of blocks of consecutive readings, each of which is one observation.

With x the state at a block's first step and e the fresh disturbances within it, its whitened
readings y and the state x' at the next block's first step are

    y = H x + E e + D β + noise,    x' = T x + J e + Γ β + later disturbances.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from goalbayes.inference.kalman.blocks import Limits, cut
from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.model import Outputs, Query, Record, StateSpace
from goalbayes.inference.kalman.rows import OutputRows, OutputTable
from goalbayes.inference.kalman.unread import Unread

# Readings in a block: enough to hide Python's overhead, and few enough to factorise cheaply.
_READINGS = 96
# Distinct positions in a block, unless its readings need more.
_INSTANTS = 32
# The most columns of E unless the modes are many, and the most steps that a block's tables cover.
_DISTURBANCES = 384
_STEPS = 1024
# Layouts kept for reuse: a regular record returns to its usual one after each gap.
_LAYOUTS = 8
# Positions within a block are rounded to this fraction of a step.
_GRID = 2.0**-36


def offsets_from(step: int, positions: np.ndarray) -> np.ndarray:
    """Return positions less a step, on a grid that makes equal what only rounding told apart."""
    return np.rint(np.maximum(positions - step, 0.0) / _GRID) * _GRID


class BlockMatrices:
    """The matrices of a block, shared by blocks with the same spacing and gaps.

    Args:
        dynamics: The system's tables.
        rows: H, E and D, for the readings that are present.
        steps: The steps to the next block.
        disturbances: The steps whose fresh disturbances have columns in E.

    Attributes:
        transition: T.
        effects: J.
        forcing: Γ, (r, lasting).
        disturbed: As in the dynamics.
    """

    def __init__(self, dynamics: Dynamics, rows: OutputRows, steps: int, disturbances: int):
        self.rows = rows
        self.transition = dynamics.transition(steps)
        self.effects = dynamics.disturbance_effects(steps, disturbances)
        self.forcing = self.transition.gathered[:, None] * dynamics.forcing
        self.disturbed = dynamics.disturbed
        self._dynamics, self._steps = dynamics, steps

    @cached_property
    def noise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cov(y), Cov(x', y) and Cov(x'), given x and β."""
        fresh = self.rows.disturbances
        readings = fresh @ fresh.T
        readings.flat[:: len(readings) + 1] += 1.0
        return readings, self.effects @ fresh.T, self._dynamics.noise_covariance(self._steps)


def whitened(sensors: Outputs, noise: np.ndarray) -> Outputs:
    """Return the sensors' outputs in units of their noise."""
    parts = (sensors.modes, sensors.processes, sensors.constants, sensors.initial)
    return Outputs(*(part / noise[:, None] for part in parts))


class BlockPlan:
    """The blocks of a record, which also cover the positions of some queries.

    Attributes:
        dynamics: The system's tables.
        runs: The runs of blocks, in order.
        blocks: The number of blocks.
        asked: For each query, the index of its first position in each run, and then their number.
        widest: The most outputs of a query.
        values: The readings that are present, over their noise, with time running slowest.
        log_noise: The sum of the logarithms of their noise.

    Raises:
        ValueError: If positions are negative, not finite or out of order.
    """

    def __init__(self, space: StateSpace, record: Record, queries: Sequence[Query] = ()):
        asked = [query.positions for query in queries]
        for positions in (record.positions, *asked):
            _check_positions(positions)
        present = ~np.isnan(record.values)
        self.values = (record.values / record.noise)[present]
        self.log_noise = float(present.sum(axis=0) @ np.log(record.noise))
        kept = present.any(axis=1)
        self._positions = np.asarray(record.positions, dtype=float)[kept]
        self._present = present[kept]

        limits = _limits(space, self._present)
        self.runs, (self._rows, *self.asked) = cut(self._positions, self._present, asked, limits)
        self.blocks = sum(run.repeats for run in self.runs)
        self.widest = max((len(query.outputs) for query in queries), default=0)
        counts = np.concatenate([[0], np.cumsum(self._present.sum(axis=1))])
        self._first_values = counts[self._rows].tolist()

        reach = 1 + max(run.disturbances for run in self.runs)
        outputs = [record.sensors, *(query.outputs for query in queries)]
        self.dynamics = Dynamics(space, outputs, reach)
        self._table = OutputTable(self.dynamics, whitened(record.sensors, record.noise))
        self._layouts: dict[tuple, BlockMatrices] = {}

    @cached_property
    def state_table(self) -> OutputTable:
        """That of the modes and the processes themselves, which all wide queries share."""
        dynamics = self.dynamics
        own = dynamics.modes + dynamics.processes
        modes, processes = np.hsplit(np.eye(own), [dynamics.modes])
        nothing = np.zeros((own, len(dynamics.order)))
        return OutputTable(dynamics, Outputs(modes, processes, nothing, nothing))

    def first_value(self, index: int) -> int:
        """Return where the readings of a run start in `values`."""
        return self._first_values[index]

    def layout(self, index: int) -> BlockMatrices:
        """Return the matrices of a run's blocks: the same object as for a recent run like it."""
        run, first = self.runs[index], self._rows[index]
        part = slice(first, first + (self._rows[index + 1] - first) // run.repeats)
        offsets, present = offsets_from(run.step, self._positions[part]), self._present[part]
        at_start = run.step == 0
        key = (at_start, run.steps, run.disturbances, offsets.tobytes(), present.tobytes())
        layout = self._layouts.pop(key, None)
        if layout is None:
            rows = self._table.rows(offsets, run.disturbances, at_start)
            if not present.all():
                rows = rows.take(present.ravel())
            layout = BlockMatrices(self.dynamics, rows, run.steps, run.disturbances)
        self._layouts[key] = layout
        if len(self._layouts) > _LAYOUTS:
            del self._layouts[next(iter(self._layouts))]
        return layout


def plan_of(space: StateSpace, record: Record) -> BlockPlan:
    """Return the plan for filtering a record when nothing is queried."""
    unread = Unread(space, record)
    return BlockPlan(unread.space, unread.record)


def _limits(space: StateSpace, present: np.ndarray) -> Limits:
    # With many modes the work on their covariance outweighs that on the readings'.
    readings = max(_READINGS, len(space.decay) // 2, present.shape[1])
    rows = readings * len(present) // max(int(present.sum()), 1)
    # Likewise, each block costs several products of that covariance, however few its steps.
    disturbances = max(_DISTURBANCES, 2 * len(space.decay))
    steps = int(np.clip(disturbances // max(len(space.persistence), 1), 1, _STEPS))
    return Limits(readings, max(_INSTANTS, 2 * rows), steps)


def _check_positions(positions: np.ndarray) -> None:
    if not (np.isfinite(positions).all() and (np.diff(positions, prepend=0.0) >= 0).all()):
        raise ValueError("positions must be finite, from 0 on, and in order")
