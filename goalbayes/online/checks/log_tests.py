"""The tests of a record on the state-space route, from the smoother's residuals.

With C the covariance of the whitened readings y, the residuals are r = C⁻¹ y, and a reading's
leverage h is the posterior variance of its whitened signal. Then yᵀ C⁻¹ y = |r|² + the squared size
of the fitted unknowns, and these have the means Σ (1 − h) and Σ h. Each is a sum of squared normal
numbers with weights of at most 1, so a χ² test with its mean as the freedom errs towards silence.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.inference import kalman
from goalbayes.inference.statistics.misfit import (
    Bias,
    ChiSquare,
    Misfit,
    correlated_test,
    satterthwaite,
)
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import ReducedUnknown
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.settings import Settings

_MOST_SHAPE_ENTRIES = 2**22  # of the offsets and drifts of all sensors, at all readings
_EXCERPT_READINGS = 8000  # on which the tests are repeated, to find the cause of a misfit
_EXCERPT_RUNS = 4  # of consecutive rows, so that both fast and slow errors show
_SHORTEST_RUN = 16
_PROCESS_INSTANTS = 200  # at which a process is compared with its prior
_LEAST_LEARNED = 0.01  # of an unknown's prior variance; with less, it is not tested by itself


def excerpt_rows(residuals: Array, readings: int = _EXCERPT_READINGS) -> Indices:
    """All rows of a short record; of a long one, evenly spread runs and the one that fits worst.

    Args:
        residuals: In units of the noise, (times, sensors), with NaN for the readings not in use.
        readings: About how many to keep.
    """
    present = ~np.isnan(residuals)
    rows = np.flatnonzero(present.any(axis=1))
    wanted = readings * len(rows) // max(int(present.sum()), 1)
    length = max(wanted // (_EXCERPT_RUNS + 1), _SHORTEST_RUN)
    if len(rows) <= (_EXCERPT_RUNS + 1) * length or len(rows) <= wanted:
        return rows if len(rows) else np.arange(1)
    running = np.concatenate([[0.0], np.cumsum(np.nansum(residuals[rows] ** 2, axis=1))])
    worst = np.argmax(running[length:] - running[:-length])
    starts = np.append(np.linspace(0, len(rows) - length, _EXCERPT_RUNS).astype(int), worst)
    return rows[np.unique(starts[:, None] + np.arange(length))]


def log_tests(
    linear: LinearModel,
    record: kalman.Record,
    left_out: Array | None = None,
    bias_rows: Indices | slice = slice(None),
) -> Misfit:
    """Test a record.

    Args:
        linear: The model.
        record: The readings, as the filter takes them.
        left_out: Their predictions from the other sensors, if those are at hand.
        bias_rows: The rows in which offsets and drifts are looked for.
    """
    space, present = linear.space, ~np.isnan(record.values)
    processes = [u for u in linear.model.unknowns if u.correlation_time and u.kind == "input"]
    instants = record.positions[:: 1 + len(record.positions) // _PROCESS_INSTANTS]
    queries = [kalman.Query(linear.values(unknown), instants) for unknown in processes]
    smoothed = kalman.smooth(
        space, record, [kalman.Query(record.sensors, record.positions), *queries]
    )
    signals, *histories = smoothed.answers
    if left_out is None:
        left_out = kalman.leave_one_out(space, record)[0]

    residuals = np.where(present, (record.values - signals.mean) / record.noise, 0.0)
    errors = np.where(present, (record.values - left_out) / record.noise, 0.0)
    leverage = np.where(present, np.clip(signals.variance / record.noise**2, 0, 1), 0).sum(axis=0)
    noise = ChiSquare(np.square(residuals).sum(axis=0), present.sum(axis=0) - leverage)
    signal = ChiSquare(smoothed.chi_square - noise.statistic.sum(), leverage.sum())
    # A sensor's residuals are its errors given the others, times the inverse of their covariance.
    given_others = (errors * residuals).sum(axis=0)

    unknowns = {
        unknown.key: _constant_test(linear, unknown, smoothed)
        for unknown in linear.model.unknowns
        if not unknown.correlation_time
    }
    unknowns |= {u.key: _process_test(each) for u, each in zip(processes, histories, strict=True)}
    offset, drift = _biases(space, of_rows(record, bias_rows))
    return Misfit(
        noise=noise,
        signal=signal,
        sensor_signal=ChiSquare(given_others - noise.statistic, leverage),
        state=signal,
        offset=offset,
        drift=drift,
        unknowns=unknowns,
        residuals_are_separate=False,
    )


def of_rows(record: kalman.Record, rows: Indices | slice) -> kalman.Record:
    """`record` with only these `rows`."""
    return replace(record, positions=record.positions[rows], values=record.values[rows])


def sensor_shapes(in_time: Array, sensors: int) -> Array:
    """The shapes (times, sensors, sensors) that add `in_time`, (times,), to each sensor alone."""
    return in_time[:, None, None] * np.eye(sensors)


def _biases(space: kalman.StateSpace, record: kalman.Record) -> tuple[Bias, Bias]:
    """The offset and the even drift of each sensor."""
    positions, count = record.positions, len(record.noise)
    elapsed = positions - positions[0] if np.ptp(positions) else np.arange(len(positions))
    in_time = np.ones(len(positions)), elapsed / (elapsed[-1] or 1.0)
    shapes = np.concatenate([sensor_shapes(each, count) * record.noise for each in in_time], axis=2)
    score, information = kalman.regress(space, record, shapes)
    information = information.diagonal()
    return Bias.of(score[:count], information[:count]), Bias.of(score[count:], information[count:])


def _constant_test(
    linear: LinearModel, unknown: ReducedUnknown, smoothed: kalman.Smoothed
) -> ChiSquare:
    """Its posterior mean should have the covariance that the readings take from its prior."""
    block = linear.constants_of(unknown)
    mean, root = smoothed.constants_mean[block], smoothed.constants_root[block]
    learned = np.eye(len(mean)) - root @ root.T
    if np.trace(learned) < _LEAST_LEARNED:
        return ChiSquare(0.0, 0)
    return satterthwaite(mean @ mean, learned)


def _process_test(history: kalman.Answer) -> ChiSquare:
    """The same for an input that varies in time."""
    learned = np.mean(history.prior_variance - history.variance)
    if learned < _LEAST_LEARNED * np.mean(history.prior_variance):
        return ChiSquare(0.0, 0)
    return correlated_test(history.mean[:, 0] / np.sqrt(learned))


@dataclass(frozen=True)
class LogTester:
    """The `Tester` of the state-space route, for records at the times of one log.

    Attributes:
        smoothing: That log under the model.
        settings: From the config.
    """

    smoothing: Smoothing
    settings: Settings

    @property
    def times(self) -> Array:
        """Of the readings, in seconds."""
        return self.smoothing.log.times

    @property
    def sensors(self) -> tuple[str, ...]:
        """Their names."""
        return self.smoothing.linear.model.sensors

    @property
    def temperature_unit(self) -> str:
        """`K` or `degC`."""
        return self.smoothing.linear.model.temperature_unit

    @property
    def noise(self) -> Array:
        """The standard deviation of each sensor's noise."""
        return self.smoothing.linear.model.noise

    @property
    def used(self) -> Mask:
        """Which sensors enter the inference."""
        return self.smoothing.linear.model.used

    @property
    def expected(self) -> Array:
        """The record that the prior mean gives."""
        return self.smoothing.expected

    @cached_property
    def own_tests(self) -> Misfit:
        """The tests of the whole log. If it is long, offsets and drifts are those of an excerpt."""
        smoothing = self.smoothing
        left_out = smoothing.left_out[0] - self.expected
        shape_entries = 2 * left_out.size * len(self.sensors)
        rows = slice(None) if shape_entries <= _MOST_SHAPE_ENTRIES else self._rows
        return log_tests(smoothing.linear, smoothing.record, left_out, rows)

    def tests(self, record: Array) -> Misfit:
        """The tests of an excerpt of `record`, which is all of a short one."""
        is_short = len(self._rows) == len(record)
        if is_short and record is self.smoothing.log.readings:
            return self.own_tests
        return log_tests(self.smoothing.linear, self._excerpt(record))

    def chi_square(self, record: Array) -> float:
        """The overall statistic of those tests."""
        return kalman.smooth(self.smoothing.linear.space, self._excerpt(record), []).chi_square

    def fitted(self, record: Array) -> Array:
        """The record that the posterior mean gives."""
        log = replace(self.smoothing.log, readings=record)
        return Smoothing(self.smoothing.linear, log).fitted

    @cached_property
    def _rows(self) -> Indices:
        residuals = (self.smoothing.log.readings - self.smoothing.fitted) / self.noise
        return excerpt_rows(np.where(self.used, residuals, np.nan))

    def _excerpt(self, record: Array) -> kalman.Record:
        rows = self._rows
        values = np.where(self.used, record[rows] - self.expected[rows], np.nan)
        return replace(of_rows(self.smoothing.record, rows), values=values)
