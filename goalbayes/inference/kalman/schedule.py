"""The events of a record and its queries, as far as they do not depend on the system.

A search over models makes hundreds of passes with one clock, which share this work.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.model import Query

# Positions that differ by less than this fraction of a step, or by rounding, count as the same.
_RESOLUTION = 2.0**-32
_ROUNDING = 4 * float(np.finfo(float).eps)
# So many distances between events get a move of their own, if they occur so often. The others are
# covered in powers of two.
_COMMON, _OFTEN = 64, 3
# The events by which a length is sought at which blocks repeat, and the share that must do so.
_SAMPLE, _REPEATING = 32, 0.9
# So many schedules are kept, if they have at most so many readings and asked outputs.
_KEPT, _LARGEST_KEPT = 32, 2**17


class Cut(NamedTuple):
    """Blocks of events.

    Attributes:
        bounds: The first event of each block, and then the number of events.
        read: The same for the readings.
        asked: The same for the asked outputs.
        at_start: How many blocks lie before step 1.
        repeats: For each block and one more, whether it has the spacing, gaps and queries of the
            one before.
    """

    bounds: list[int]
    read: list[int]
    asked: list[int]
    at_start: int
    repeats: list[bool]


def schedule_of(rows: np.ndarray, present: np.ndarray, queries: Sequence[Query]) -> "Schedule":
    """Return that of readings at the positions `rows`, (T,), which are `present`, (T, m).

    Raises:
        ValueError: If positions are negative, not finite or out of order.
    """
    size = present.size + sum(len(query.positions) * len(query.outputs) for query in queries)
    return (_kept_schedule if size <= _LARGEST_KEPT else Schedule)(
        np.asarray(rows, dtype=float).tobytes(),
        present.tobytes(),
        present.shape[1],
        *((np.asarray(q.positions, dtype=float).tobytes(), len(q.outputs)) for q in queries),
    )


class Schedule:
    """E events. The arguments are bytes, so that they can be the key of a cache.

    Args:
        rows: The positions of the record.
        present: Which of its readings are.
        sensors: m.
        queries: For each, its positions and the number of its outputs.

    Attributes:
        distances: The distinct numbers of steps from one event to the next. The first is 0.
        kinds: (E,), which of those lies before each event.
        counts: (E + 1, 2), the readings and the asked outputs before each.
        shares: As in `loops.Events`.
        read: Likewise.
        asked: Likewise, with the queries' outputs numbered after the sensors.
        places: For each query, where its outputs at each position start among the asked ones.
    """

    def __init__(self, rows: bytes, present: bytes, sensors: int, *queries: tuple[bytes, int]):
        clocks = [np.frombuffer(each) for each in (rows, *(query[0] for query in queries))]
        if not all(np.isfinite(c).all() and (np.diff(c, prepend=0.0) >= 0).all() for c in clocks):
            raise ValueError("positions must be finite, from 0 on, and in order")
        readings = np.frombuffer(present, dtype=bool).reshape(len(clocks[0]), sensors)
        positions, masks = _merged(readings, *clocks)
        steps = _steps(positions)
        gaps, self.shares = np.diff(steps, prepend=0), np.maximum(positions - steps, 0.0)
        self.distances, self.kinds = np.unique(gaps, return_inverse=True)
        self._exact_traits = [gaps, *np.packbits(masks, axis=1).T]
        self._tolerance = _RESOLUTION + _ROUNDING * positions[-1]
        self._early = int(steps.searchsorted(1))
        self._cuts: dict[tuple[int, int], Cut] = {}

        sizes = np.array([query[1] for query in queries], dtype=int)
        reads, asks = masks[:, :sensors], masks[:, sensors:] * sizes
        self.counts = np.zeros((len(steps) + 1, 2), dtype=np.int64)
        self.counts[1:] = np.cumsum([reads.sum(axis=1), asks.sum(axis=1)], axis=1).T
        starts = self.counts[:-1, 1:] + np.cumsum(asks, axis=1) - asks
        self.places = [starts[positions.searchsorted(c), i] for i, c in enumerate(clocks[1:])]
        self.read = reads.nonzero()[1].astype(np.int64)
        self.asked = np.empty(self.counts[-1, 1], dtype=np.int64)
        for places, size, end in zip(self.places, sizes, sensors + sizes.cumsum(), strict=True):
            self.asked[places[:, None] + np.arange(size)] = np.arange(end - size, end)

    def cut(self, length: int, opening: int = 0) -> Cut:
        """Return blocks of at least about `length` events, which part before step 1.

        If an `opening` is given, the first block from there on has only so many.
        """
        if (length, opening) not in self._cuts:
            self._cuts[length, opening] = self._new_cut(length, opening)
        return self._cuts[length, opening]

    def _new_cut(self, length: int, opening: int) -> Cut:
        count, early = len(self.kinds), self._early
        if count > 4 * length:  # a multiple of the clock's period lets blocks repeat
            lengths = np.arange(length, 2 * length)
            sample = np.linspace(0, count - 2 * length, _SAMPLE, dtype=int)[:, None]
            repeating = self._alike(sample, sample + lengths).mean(axis=0) > _REPEATING
            length = int(lengths[repeating.argmax()])

        later = np.arange(early + opening, count, length)
        bounds = np.unique(np.concatenate([np.arange(0, early, length), [early], later]))
        bounds = bounds[bounds < count]
        at_start, alike = int(bounds.searchsorted(early)), np.zeros(count, dtype=bool)
        alike[length:] = self._alike(slice(length, None), slice(max(count - length, 0)))
        repeats = np.logical_and.reduceat(alike, bounds)
        bounds = np.append(bounds, count)
        repeats &= np.diff(bounds) == length
        repeats[: at_start + 1 + bool(opening)] = False
        read, asked = self.counts[bounds].T.tolist()
        return Cut(bounds.tolist(), read, asked, at_start, [*repeats.tolist(), False])

    def _alike(self, some: np.ndarray | slice, others: np.ndarray | slice) -> np.ndarray:
        alike = np.abs(self.shares[some] - self.shares[others]) <= self._tolerance
        for trait in self._exact_traits:
            alike &= trait[some] == trait[others]
        return alike


_kept_schedule = lru_cache(_KEPT)(Schedule)


def _merged(
    present: np.ndarray, rows: np.ndarray, *queries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the events, and which sensors and then queries each has."""
    kept = present.any(axis=1)
    others = np.setdiff1d(np.concatenate([[0.0], *queries]), rows[kept])
    positions = np.concatenate([rows[kept], others])
    positions = np.concatenate([positions, _stops(np.sort(_steps(positions)))])
    order = np.argsort(positions, kind="stable")
    masks = np.zeros((len(order), present.shape[1] + len(queries)), dtype=bool)
    masks[: kept.sum(), : present.shape[1]] = present[kept]
    positions, masks = positions[order], masks[order]
    for column, query in enumerate(queries, present.shape[1]):
        masks[positions.searchsorted(query), column] = True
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
