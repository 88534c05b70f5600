"""A record and its queries as a sequence of events, cut into blocks.

Within a block the loops run without a break. If the smoother is to retrace them, the root of the
covariance is shortened only between blocks, which keeps them short.
"""

from collections.abc import Sequence

import numpy as np

from goalbayes.inference.kalman.compiled import aligned
from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.loops import Events
from goalbayes.inference.kalman.model import Outputs, Query, Record, StateSpace
from goalbayes.inference.kalman.schedule import schedule_of

# A block's events, times the rows that its root gains: what a break costs against a longer root.
_GROWTH = 2500
# The operations on a block that is not retraced: enough to hide the cost of a break.
_WORK = 1e8
# The most events of a block, and about the most readings and asked outputs.
_EVENTS, _OUTPUTS = 256, 4096
# Most of an uncertain initial field dies within a few steps. So a first root of more than so many
# rows is shortened after so many events, and not at step 0, when its rank is still full.
_LONG_ROOT, _OPENING = 64, 12
_FEW_STARTS = 8  # constants, whose means cost less than a root on all modes


class BlockPlan:
    """The events of a record, which also cover the positions of some queries.

    Args:
        space: The system.
        record: Its readings.
        queries: The queries.
        lasting: As for `Dynamics`.
        retraced: Whether a backward pass will follow the filter.

    Attributes:
        dynamics: The system's tables.
        retraced: As given.
        values: The readings that are present, over their noise, with time running slowest.
        starts_long: Whether the root is left as it is up to the first block from step 1 on.
        places: As in the `Schedule`.
        bounds, read, asked, at_start, repeats: As in its `Cut`.

    Raises:
        ValueError: If positions are negative, not finite or out of order.
    """

    def __init__(
        self,
        space: StateSpace,
        record: Record,
        queries: Sequence[Query] = (),
        lasting: np.ndarray | bool = False,
        retraced: bool = False,
    ):
        self.retraced, present = retraced, ~np.isnan(record.values)
        self.values = (record.values / record.noise)[present]
        schedule = schedule_of(record.positions, present, queries)
        sensors, asked = record.sensors.over(record.noise), [query.outputs for query in queries]
        self.dynamics = dynamics = Dynamics(space, sensors, asked, lasting | _idle_starts(space))

        moves = [dynamics.forcing[:0], *map(dynamics.move, schedule.distances[1:].tolist())]
        edges, kinds = np.cumsum([0, *map(len, moves)]), schedule.kinds
        marks = np.zeros((len(kinds) + 1, 5), dtype=np.int64)
        marks[:-1, 0], marks[:-1, 1], marks[:, 2:4] = (
            edges[kinds],
            edges[kinds + 1],
            schedule.counts,
        )
        marks[1:, 4] = np.cumsum(np.maximum(np.diff(edges) - 2 - dynamics.inputs, 0)[kinds])
        all_moves = aligned(np.concatenate(moves))
        self._later, self._first = (
            Events(
                all_moves,
                dynamics.forcing,
                *tables,
                marks,
                schedule.shares,
                schedule.read,
                schedule.asked,
                dynamics.sensitivity,
                dynamics.inputs,
                dynamics.driving,
            )
            for tables in dynamics.tables(Outputs.stack([sensors, *asked]))
        )
        length = self._block_length(marks)
        self.starts_long = len(dynamics.first_root) > _LONG_ROOT and length > _OPENING
        cut, self.places = schedule.cut(length, _OPENING * self.starts_long), schedule.places
        self.bounds, self.read, self.asked, self.at_start, self.repeats = cut

    @property
    def blocks(self) -> int:
        """Their number."""
        return len(self.bounds) - 1

    def block(self, number: int) -> tuple[Events, int, int]:
        """Return the events, the first one of a block and the one after its last."""
        events = self._first if number < self.at_start else self._later
        return events, self.bounds[number], self.bounds[number + 1]

    def _block_length(self, marks: np.ndarray) -> int:
        read, asked, fresh = ((marks[-1, 2:] + 1) / (len(marks) - 1)).tolist()
        longest = (_GROWTH / fresh) ** 0.5
        if not self.retraced:
            longest = max(longest, _WORK / (6 * self.dynamics.size**2 * (read + fresh) + 1))
        return max(int(min(longest, _OUTPUTS / (read + asked), _EVENTS)), 1)


def _idle_starts(space: StateSpace) -> np.ndarray:
    """Return which constants start the modes, if they are few and the processes drive no mode.

    If those count as lasting, the root covers the processes alone, and settles as soon as they do.
    """
    starts = space.initial_modes.any(axis=0)
    fading = starts & ~space.from_constants.any(axis=0)
    are_idle = space.persistence.size > 0 and not (space.from_start.any() or space.from_end.any())
    return starts & (are_idle and fading.sum() <= _FEW_STARTS)
