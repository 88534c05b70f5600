"""Cuts readings and queried positions into blocks, and finds the runs of blocks that repeat."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

# Positions that differ by less than this fraction of a step, or by rounding, count as the same.
_RESOLUTION = 2.0**-32
_ROUNDING = 4 * float(np.finfo(float).eps)


def same_within(position: float) -> float:
    """Return the distance within which positions up to this one count as the same."""
    return _RESOLUTION + _ROUNDING * position


class Run(NamedTuple):
    """Consecutive blocks with the same spacing, gaps and queries. Often there is just one.

    Attributes:
        step: The first step of the first block.
        steps: From a block's first step to the next one's; 0 when many readings share a step.
        disturbances: The steps whose fresh disturbances reach a block's readings or queries.
        repeats: The number of blocks.
    """

    step: int
    steps: int
    disturbances: int
    repeats: int


class Limits(NamedTuple):
    """The most that a block holds: readings, distinct positions, and steps from its first one."""

    readings: int
    instants: int
    steps: int


def cut(
    positions: np.ndarray, present: np.ndarray, asked: Sequence[np.ndarray], limits: Limits
) -> tuple[list[Run], list[list[int]]]:
    """Cover a record and its queries by runs of blocks, from step 0 on.

    Args:
        positions: (T,), of the record's rows.
        present: (T, m), which readings they hold.
        asked: The positions of each query.
        limits: The size of a block.

    Returns:
        The runs; and for the record and then each query, the index of its first position in each
        run, followed by the number of its positions.
    """
    events = _Events(positions, present, asked)
    runs: list[Run] = []
    firsts, step = [0], 0
    while not runs or firsts[-1] < events.count:
        first = firsts[-1]
        stop = events.block_end(first, step, limits)
        last = max(events.positions[stop - 1], step) if stop > first else step
        following = max(events.positions[stop], step) if stop < events.count else last
        steps = int(following) - step
        # The outputs at step 0 have a form of their own.
        repeats = 1 if step == 0 < steps else events.repeats(first, stop, steps)
        runs.append(Run(step, steps, max(ceil(last) - step - 1, 0), repeats))
        firsts.append(first + repeats * (stop - first))
        step += repeats * steps
    return runs, [places.searchsorted(firsts).tolist() for places in events.places]


class _Events:
    """The rows of the record and the queried positions, merged in the order of time."""

    def __init__(self, positions: np.ndarray, present: np.ndarray, asked: Sequence[np.ndarray]):
        # A label tells which sensors were read, or which query is meant.
        labels = [_pattern_numbers(present)]
        labels += [np.full(len(each), -1 - index) for index, each in enumerate(asked)]
        merged = np.concatenate([positions, *asked])
        order = np.argsort(merged, kind="stable")
        self.count = len(order)
        self.positions, self._labels = merged[order], np.concatenate(labels)[order]
        places = np.empty_like(order)
        places[order] = np.arange(self.count)
        self.places = np.split(places, np.cumsum([len(each) for each in labels[:-1]], dtype=int))
        readings = np.zeros(self.count, dtype=int)
        readings[self.places[0]] = present.sum(axis=1)
        self._readings = np.cumsum(readings)
        self._earlier_readings = self._readings - readings
        self._instants = np.cumsum(np.diff(self.positions, prepend=0.0) > 0)

    def block_end(self, first: int, step: int, limits: Limits) -> int:
        """Return the event after the last one of a block that starts at `first` and `step`."""
        if first == self.count:
            return first
        readings = self._earlier_readings[first] + limits.readings
        stop = min(
            self._readings.searchsorted(readings, side="right"),
            self._instants.searchsorted(self._instants[first] + limits.instants),
            self.positions.searchsorted(step + limits.steps, side="right"),
        )
        if first + 1 < stop < self.count:
            # The next block can repeat this one only if it starts in the same way.
            ends = slice((first + stop + 1) // 2, stop + 1)
            shifts = self.positions[ends] - self.positions[first]
            alike = np.abs(shifts - np.rint(shifts)) <= self._tolerance(stop)
            alike &= self._labels[ends] == self._labels[first]
            if alike.any():
                stop -= alike[::-1].argmax()
        return int(stop)

    def repeats(self, first: int, stop: int, steps: int) -> int:
        """Return how many blocks in a row are like this one, up to the event after each."""
        length = stop - first
        if not length or stop + length >= self.count:
            return 1
        if abs(self.positions[stop] - steps - self.positions[first]) > self._tolerance(stop):
            return 1
        # Doubling the number of blocks compared keeps the work linear in the length of the run.
        matched, most = 1, (self.count - 1 - first) // length
        while matched < most:
            trial = np.arange(matched, min(2 * matched, most))[:, None]
            original = np.arange(first, stop + 1)
            later = original + trial * length
            misfit = np.abs(self.positions[later] - trial * steps - self.positions[original])
            alike = misfit <= self._tolerance(later[-1, -1])
            alike = (alike & (self._labels[later] == self._labels[original])).all(axis=1)
            if not alike.all():
                return matched + int(alike.argmin())
            matched += len(trial)
        return matched

    def _tolerance(self, event: int) -> float:
        return same_within(self.positions[event])


def _pattern_numbers(present: np.ndarray) -> np.ndarray:
    """Number the rows of a mask, so that equal rows get equal numbers."""
    if (present == present[:1]).all():
        return np.zeros(len(present), dtype=int)
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
