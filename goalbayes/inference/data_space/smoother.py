"""The posterior from the covariance of the N readings themselves.

In units of the noise they are y = B β + A η + e, and A Aᵀ + I = L Lᵀ. For an output b β + a η, let
V = L⁻¹ A aᵀ. Given β its variance is |a|² − |V|², and β acts on it through b − Vᵀ L⁻¹ B.

The filter's work grows with the rows times the square of the states, and this with N³. So this is
far quicker for a chip with dozens of unknown powers and a few hundred rows. It needs a regular
clock, and leaves to the filter whatever is asked between its ticks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import batched
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from goalbayes.arrays import Array, Indices
from goalbayes.inference.data_space.responses import Convolution, stacked
from goalbayes.inference.kalman import (
    Answer,
    ModalSmoother,
    Query,
    Record,
    Smoothed,
    Smoother,
    StateSpace,
)
from goalbayes.inference.kalman.algebra import covariance_root, squares
from goalbayes.inference.kalman.whitening import WhiteningSmoother

_QUICK_FILTER = 1e8  # multiplications, of which a pass takes a few hundredths of a second
_FILTER_SLOWNESS = 10  # the time of one of its multiplications, over that in a large product
_SMOOTHING_PASSES = 3  # forward, backward, and for the prior
_MOST_READINGS = 5000  # of the whole clock. L takes 200 MB.
_MOST_ENTRIES = 2**24  # of any other array
_ASKED_AT_ONCE = 1000
# Variances are found by subtraction, and lose this many of their 16 digits at the most.
_LARGEST_TRACE = 1e10


def quickest_smoother(space: StateSpace, record: Record) -> Smoother:
    """The filter, unless the readings' own covariance is clearly less work and as accurate."""
    (modes, processes), sensors = space.from_start.shape, len(record.noise)
    steps, work = record.positions.astype(np.int64), filter_work(space, record)
    if work > _QUICK_FILTER and processes and steps.any() and (steps == record.positions).all():
        period = int(np.gcd.reduce(steps))
        size, width = (int(steps[-1]) // period + 1) * sensors, processes * period
        own_work = size**2 * (size / 6 + width) + 2 * size * width * modes
        if max(size, record.values.size) <= _MOST_READINGS and own_work < _FILTER_SLOWNESS * work:
            smoother = DataSpaceSmoother(space, record, period)
            if size * width <= _MOST_ENTRIES and smoother.is_accurate:
                return smoother
    return ModalSmoother(space, record)


def filter_work(space: StateSpace, record: Record) -> float:
    """About the multiplications of one pass of the filter, while its gains have not settled."""
    (modes, processes), (rows, sensors) = space.from_start.shape, record.values.shape
    return float(rows * (modes + 2 * processes) ** 2 * (sensors + 2 * processes))


@dataclass(frozen=True, eq=False)
class DataSpaceSmoother(WhiteningSmoother):
    """One record under one `space`.

    Attributes:
        space: The system, which has processes.
        readings: The record, whose positions are multiples of `period`.
        period: The steps between two ticks of the clock.
        known: The sensors' `Convolution`, if a record with the same clock has it already.
    """

    space: StateSpace
    readings: Record
    period: int
    known: Convolution | None = field(default=None, repr=False)

    @property
    def record(self) -> Record:
        """See `Smoother`."""
        return self.readings

    @property
    def is_accurate(self) -> bool:
        """Whether rounding leaves the variances six digits."""
        return bool(self._sensors.variances.sum() < _LARGEST_TRACE)

    def with_record(self, record: Record) -> Any:
        """See `Smoother`. That of other sensors, or of another clock, may be the filter."""
        own = self.record
        is_alike = record.sensors is own.sensors and record.noise is own.noise
        if is_alike and np.isin(record.positions, own.positions).all():
            return replace(self, readings=record, known=self._all_sensors)
        return quickest_smoother(self.space, record)

    def smooth(self, queries: Sequence[Query], priors: bool = True) -> Smoothed:
        """See `Smoother`."""
        asked = sum(len(q.positions) * len(q.outputs) for q in queries if q.needs_variances)
        if not self._serves(queries, asked * len(self._noise) ** 2 / 2):
            return ModalSmoother(self.space, self.record).smooth(queries, priors)
        constants = self._constants
        fresh = self._fresh(constants, self._whitened[:, -1:])
        answers = [self._answer(query, constants, fresh, priors) for query in queries]
        evidence, count = self.log_evidence(), len(self._noise)
        return Smoothed(answers, constants[:, 0], self._root, evidence, self.chi_square, count)

    def draw(
        self,
        queries: Sequence[Query],
        count: int,
        generator: np.random.Generator,
        with_constants: bool = False,
    ) -> Iterator[tuple[int, slice, Array]]:
        """See `Smoother`. Each is a draw from the prior, less its own estimate."""
        sensors, width = self._sensors, self._sensors.impulses.shape[2]
        last = max(len(sensors.impulses) - 1, *(self._last_tick(query) for query in queries))
        outputs = 2 * len(self.record.noise) + sum(len(query.outputs) for query in queries)
        work = count * outputs * width * last**2 / 2
        if count * last * width > _MOST_ENTRIES or not self._serves(queries, work):
            filtered = ModalSmoother(self.space, self.record)
            yield from filtered.draw(queries, count, generator, with_constants)
            return
        constants = generator.standard_normal((len(self._root), count))
        fresh = generator.standard_normal((last, width, count))
        noise = generator.standard_normal((len(self._noise), count))
        whitened = self._whiten(self._direct @ constants + self._read(fresh) + noise)
        estimate = self._constants_for(whitened)
        constants -= estimate
        fresh[: len(sensors.impulses) - 1] -= self._fresh(estimate, whitened)
        if with_constants:
            yield len(queries), slice(0, 1), constants[None]
        for index, query in enumerate(queries):
            own, ticks = self._convolution(query), self._ticks(query.positions)
            length = _MOST_ENTRIES // (count * max(len(query.outputs), 1)) + 1
            for first in range(0, len(ticks), length):
                some = ticks[first : first + length]
                values = own.constants[some] @ constants + own(fresh, some)
                yield index, slice(first, first + len(some)), values

    def _serves(self, queries: Sequence[Query], work: float) -> bool:
        """Whether `queries` lie on the clock, and their `work` here is less than the filter's."""
        width = self._sensors.impulses.shape[2] + len(self.space.initial_modes.T)
        return (
            all((query.positions % self.period == 0).all() for query in queries)
            and all(self._last_tick(q) * len(q.outputs) * width <= _MOST_ENTRIES for q in queries)
            and work < _SMOOTHING_PASSES * _FILTER_SLOWNESS * filter_work(self.space, self.record)
        )

    def _answer(self, query: Query, constants: Array, fresh: Array, priors: bool) -> Answer:
        own, ticks = self._convolution(query), self._ticks(query.positions)
        direct = own.constants[ticks]
        mean = (direct @ constants + own(fresh, ticks))[..., 0]
        variance = before = mean[:, :0]
        root = prior_root = np.zeros((len(query.outputs), 0))
        if query.covariance:
            root, prior_root = self._roots(own, int(ticks[0]))
            variance, before = squares(root)[None], squares(prior_root)[None]
        elif query.variances:
            variance = self._variances(own, np.unique(ticks))[np.unique(ticks).searchsorted(ticks)]
            before = own.variances[ticks] + squares(direct)
        if not priors:
            before, prior_root = before[:, :0], prior_root[:, :0]
        return Answer(mean, variance, before, root, prior_root)

    def _variances(self, own: Convolution, ticks: Indices) -> Array:
        """Those of the posterior at some distinct `ticks`, (t, g)."""
        found, count = own.variances, own.impulses.shape[1]
        crossing, is_asked = own.covariances(self._sensors), np.isin(np.arange(len(found)), ticks)
        wanted = ((tick, rows) for tick, rows in enumerate(crossing) if is_asked[tick])
        for batch in batched(wanted, _ASKED_AT_ONCE // max(count, 1) + 1):
            some = [tick for tick, _ in batch]
            learned = self._whiten(np.vstack([rows[:, self._places] for _, rows in batch]).T).T
            direct = stacked(own.constants[some]) - learned @ self._whitened[:, :-1]
            given = np.maximum(found[some].ravel() - squares(learned), 0.0)
            found[some] = (given + squares(direct @ self._root)).reshape(len(some), count)
        return found[ticks]

    def _roots(self, own: Convolution, tick: int) -> tuple[Array, Array]:
        """Of the posterior and the prior covariance at one `tick`.

        The subtraction is made among orthonormal rows, so that faint directions keep their digits.
        """
        count, _, width = (rows := own.row(tick)).shape
        directions, sizes = np.linalg.qr(rows.reshape(count, tick * width).T)
        learned = self._whiten(self._read(directions.reshape(tick, width, len(sizes))))
        rest = covariance_root(np.eye(len(sizes)) - learned.T @ learned)
        direct = own.constants[tick] - sizes.T @ learned.T @ self._whitened[:, :-1]
        root = np.hstack([direct @ self._root, sizes.T @ rest])
        return root, np.hstack([own.constants[tick], sizes.T])

    def _ticks(self, positions: Array) -> Indices:
        return (positions // self.period).astype(np.int64)

    def _last_tick(self, query: Query) -> int:
        return int(self._ticks(query.positions).max(initial=0))

    def _convolution(self, query: Query) -> Convolution:
        return Convolution.of(self.space, query.outputs, self.period, self._last_tick(query))

    @cached_property
    def _all_sensors(self) -> Convolution:
        """In units of their noise."""
        sensors = self.record.sensors.over(self.record.noise)
        return self.known or self._convolution(Query(sensors, self.record.positions))

    @cached_property
    def _sensors(self) -> Convolution:
        """Those that have readings."""
        return self._all_sensors.take(np.flatnonzero(self._present.any(axis=0)))

    @cached_property
    def _places(self) -> Indices:
        """Where each reading stands among the outputs of `_sensors` at all ticks."""
        rows, columns = np.nonzero(self._present[:, self._present.any(axis=0)])
        return self._ticks(self.record.positions)[rows] * self._sensors.impulses.shape[1] + columns

    @cached_property
    def _direct(self) -> Array:
        """B."""
        return stacked(self._sensors.constants)[self._places]

    def _read(self, fresh: Array) -> Array:
        """A η, for `fresh` as a `Convolution` takes it."""
        ticks = np.arange(len(self._sensors.impulses))
        return stacked(self._sensors(fresh, ticks))[self._places]

    @cached_property
    def _upper(self) -> Array:
        """Lᵀ."""
        sensors, places = self._sensors, self._places
        ticks, count = sensors.impulses.shape[:2]
        if not count:
            return np.zeros((0, 0))
        for first in (0, 1):
            if np.array_equal(places, np.arange(first * count, ticks * count)):
                return sensors.factor(first)
        covariance = np.empty((len(places),) * 2)
        for tick, rows in enumerate(sensors.covariances(sensors)):
            (own,) = np.nonzero(places // count == tick)
            covariance[own] = rows[places[own] % count][:, places]
        covariance[np.diag_indices_from(covariance)] += 1
        return cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False).T

    def _whiten(self, values: Array) -> Array:
        return solve_triangular(self._upper.T, values, lower=True, check_finite=False)

    @property
    def _spreads(self) -> Array:
        return self._upper.diagonal()

    @cached_property
    def _whitened(self) -> Array:
        return self._whiten(np.column_stack([self._direct, self._values]))

    def _fresh(self, constants: Array, whitened: Array) -> Array:
        """The mean of η given c values of β, and as many `whitened` records."""
        unexplained = whitened - self._whitened[:, :-1] @ constants
        solved = solve_triangular(self._upper.T, unexplained, "T", lower=True, check_finite=False)
        ticks, count = self._sensors.impulses.shape[:2]
        weights = np.zeros((ticks * count, constants.shape[1]))
        np.add.at(weights, self._places, solved)
        return self._sensors.transposed(weights.reshape(ticks, count, constants.shape[1]))
