"""A record and its queries as a sequence of events, cut into blocks.

Within a block the loops run without a break. If the smoother is to retrace them, the root of the
covariance is shortened only between blocks, which keeps them short.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goalbayes.inference.kalman.compiled import aligned
from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.loops import Events
from goalbayes.inference.kalman.model import Outputs, Query, Record, StateSpace

# Positions that differ by less than this fraction of a step, or by rounding, count as the same.
_RESOLUTION = 2.0**-32
_ROUNDING = 4 * float(np.finfo(float).eps)
# A block's events, times the rows that its root gains: what a break costs against a longer root.
_GROWTH = 2500
# The operations on a block that is not retraced: enough to hide the cost of a break.
_WORK = 1e8
# The most events of a block, and about the most readings and asked outputs.
_EVENTS, _OUTPUTS = 256, 4096
# So many distances between events get a move of their own, if they occur so often. The others are
# covered in powers of two.
_COMMON, _OFTEN = 64, 3
# The events by which a length is sought at which blocks repeat, and the share that must do so.
_SAMPLE, _REPEATING = 32, 0.9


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
        bounds: The first event of each block, and then the number of events.
        read: The same for the readings.
        asked: The same for the asked outputs.
        at_start: How many blocks lie before step 1.
        repeats: For each block and one more, whether it has the spacing, gaps and queries of the
            one before.
        places: For each query, where its outputs at each position start among the asked ones.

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
        for each in (record.positions, *(query.positions for query in queries)):
            if not (np.isfinite(each).all() and (np.diff(each, prepend=0.0) >= 0).all()):
                raise ValueError("positions must be finite, from 0 on, and in order")
        sensors, asked = record.sensors.over(record.noise), [query.outputs for query in queries]
        self.dynamics = dynamics = Dynamics(space, sensors, asked, lasting)
        self.retraced, present = retraced, ~np.isnan(record.values)
        self.values = (record.values / record.noise)[present]
        positions, masks = _merged(record.positions, present, queries)
        steps = _steps(positions)
        gaps, shares = np.diff(steps, prepend=0), np.maximum(positions - steps, 0.0)
        packed = np.packbits(masks, axis=1).T
        self._traits, self._tolerance = (
            [shares, gaps, *packed],
            _RESOLUTION + _ROUNDING * positions[-1],
        )

        distances, kinds = np.unique(gaps, return_inverse=True)  # the first is 0
        moves = [dynamics.forcing[:0], *map(dynamics.move, distances[1:].tolist())]
        edges = np.cumsum([0, *map(len, moves)])
        marks = np.zeros((len(steps) + 1, 5), dtype=np.int64)
        marks[:-1, 0], marks[:-1, 1] = edges[kinds], edges[kinds + 1]
        marks[1:, 4] = np.cumsum(np.maximum(np.diff(edges) - 2 - dynamics.inputs, 0)[kinds])
        reads, asks = masks[:, : len(sensors)], masks[:, len(sensors) :]
        marks[1:, 2] = np.cumsum(reads.sum(axis=1))
        counts = asks * np.array([len(outputs) for outputs in asked], dtype=int)
        marks[1:, 3] = np.cumsum(counts.sum(axis=1))
        starts = marks[:-1, 3:4] + np.cumsum(counts, axis=1) - counts
        self.places = [
            starts[positions.searchsorted(q.positions), i] for i, q in enumerate(queries)
        ]
        numbers, first = np.empty(marks[-1, 3], dtype=np.int64), len(sensors)
        for places, outputs in zip(self.places, asked, strict=True):
            numbers[places[:, None] + np.arange(len(outputs))] = first + np.arange(len(outputs))
            first += len(outputs)

        outputs = Outputs.stack([sensors, *asked])
        read = reads.nonzero()[1].astype(np.int64)
        tables = (
            aligned(np.vstack(moves)),
            dynamics.forcing,
            *dynamics.tables(outputs, at_start=False),
        )
        self._later = Events(
            *tables,
            marks,
            shares,
            read,
            numbers,
            dynamics.sensitivity,
            dynamics.inputs,
            dynamics.driving,
        )
        rows, direct = dynamics.tables(outputs, at_start=True)
        self._first = replace(self._later, rows=rows, direct=direct)
        self._cut(marks, early=int(steps.searchsorted(1)))

    @property
    def blocks(self) -> int:
        """Their number."""
        return len(self.bounds) - 1

    def block(self, number: int) -> tuple[Events, int, int]:
        """Return the events, the first one of a block and the one after its last."""
        events = self._first if number < self.at_start else self._later
        return events, self.bounds[number], self.bounds[number + 1]

    def _cut(self, marks: np.ndarray, early: int) -> None:
        """Cut the events into blocks, which part after the `early` ones, and compare those."""
        count = len(marks) - 1
        read, asked, fresh = (marks[-1, 2:] + 1) / count
        longest = np.sqrt(_GROWTH / fresh)
        if not self.retraced:
            longest = max(longest, _WORK / (6 * self.dynamics.size**2 * (read + fresh) + 1))
        length = max(int(min(longest, _OUTPUTS / (read + asked), _EVENTS)), 1)
        if count > 4 * length:  # a multiple of the clock's period lets blocks repeat
            lengths = np.arange(length, 2 * length)
            sample = np.linspace(0, count - 2 * length, _SAMPLE, dtype=int)[:, None]
            length = int(
                lengths[(self._alike(sample, sample + lengths).mean(0) > _REPEATING).argmax()]
            )

        bounds = np.concatenate([np.arange(0, early, length), np.arange(early, count, length)])
        self.at_start = int(bounds.searchsorted(early))
        alike = np.zeros(count, dtype=bool)
        alike[length:] = self._alike(slice(length, None), slice(max(count - length, 0)))
        repeats = np.logical_and.reduceat(alike, bounds)
        bounds = np.append(bounds, count)
        repeats &= np.diff(bounds) == length
        repeats[: self.at_start + 1] = False
        self.bounds, self.repeats = bounds.tolist(), [*repeats.tolist(), False]
        self.read, self.asked = marks[bounds, 2:4].T.tolist()

    def _alike(self, some: np.ndarray | slice, others: np.ndarray | slice) -> np.ndarray:
        shares, *exact = self._traits
        alike = np.abs(shares[some] - shares[others]) <= self._tolerance
        for trait in exact:
            alike &= trait[some] == trait[others]
        return alike


def _merged(
    rows: np.ndarray, present: np.ndarray, queries: Sequence[Query]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the events, and which sensors and then queries each has."""
    kept = present.any(axis=1)
    others = np.setdiff1d(np.concatenate([[0.0], *(q.positions for q in queries)]), rows[kept])
    positions = np.concatenate([rows[kept], others])
    positions = np.concatenate([positions, _stops(np.sort(_steps(positions)))])
    order = np.argsort(positions, kind="stable")
    masks = np.zeros((len(order), present.shape[1] + len(queries)), dtype=bool)
    masks[: kept.sum(), : present.shape[1]] = present[kept]
    positions, masks = positions[order], masks[order]
    for column, query in enumerate(queries, present.shape[1]):
        masks[positions.searchsorted(query.positions), column] = True
    return positions, masks


def _steps(positions: np.ndarray) -> np.ndarray:
    return (positions * (1 + _ROUNDING) + _RESOLUTION).astype(np.int64)


def _stops(steps: np.ndarray) -> np.ndarray:
    """Return further steps that cut the rare distances between `steps` into powers of two."""
    gaps = np.diff(steps)
    distances, counts = np.unique(gaps, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_COMMON]
    rare = ~np.isin(gaps, distances[commonest][counts[commonest] >= _OFTEN])
    gaps, powers = gaps[rare, None], 1 << np.arange(int(distances.max(initial=0)).bit_length())
    return (steps[1:][rare, None] - gaps % powers)[(gaps & powers > 0) & (gaps % powers > 0)]
