"""What the tests of a record need from the state-space route: the smoother's residuals."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.inference import kalman
from goalbayes.inference.statistics.misfit import Misfit, constant_test, process_test, sensor_biases
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import ReducedUnknown
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.settings import Settings

_MOST_SHAPE_ENTRIES = 2**22  # of the offsets and drifts of all sensors, at all readings
_EXCERPT_READINGS = 8000  # on which the tests are repeated, to find the cause of a misfit
_EXCERPT_RUNS = 4  # of consecutive rows, so that both fast and slow errors show
_SHORTEST_RUN = 16
_PROCESS_INSTANTS = 200  # at which a process is compared with its prior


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


class _Found(NamedTuple):
    """What the tests of a record need from its smoother.

    Attributes:
        smoothed: Its evidence and its constants.
        signals: The sensors' posterior at every row.
        histories: That of each of the `_varying_inputs` at the `_sampled` rows, and its prior.
        left_out: The readings' predictions from the other sensors.
    """

    smoothed: kalman.Smoothed
    signals: kalman.Answer
    histories: list[tuple[Array, Array, Array]]
    left_out: Array


def log_tests(linear: LinearModel, record: kalman.Record) -> Misfit:
    """Test a `record`, as the filter takes it, under the model `linear`."""
    smoother, rows = linear.smoother(record), _sampled(record)
    # All rows are asked for, since a stride would keep the filter's gains from settling.
    outputs = [record.sensors, *map(linear.values, _varying_inputs(linear))]
    smoothed = smoother.smooth([kalman.Query(each, record.positions) for each in outputs], False)
    signals, *after = smoothed.answers
    queries = [kalman.Query(each, record.positions[rows]) for each in outputs[1:]]
    unread = replace(record, positions=record.positions[:1], values=np.nan * record.values[:1])
    before = smoother.with_record(unread).smooth(queries, priors=False).answers if queries else []
    histories = [
        (each.mean[rows], each.variance[rows], prior.variance)
        for each, prior in zip(after, before, strict=True)
    ]
    found = _Found(smoothed, signals, histories, smoother.leave_one_out(variances=False)[0])
    return _misfit(linear, smoother, found, smoother)


def _varying_inputs(linear: LinearModel) -> list[ReducedUnknown]:
    return [u for u in linear.model.unknowns if u.correlation_time and u.kind == "input"]


def _sampled(record: kalman.Record) -> slice:
    return slice(None, None, 1 + len(record.positions) // _PROCESS_INSTANTS)


def _misfit(
    linear: LinearModel, smoother: kalman.Smoother, found: _Found, of_biases: kalman.Smoother
) -> Misfit:
    """Offsets and drifts are looked for in the record `of_biases`, which may be an excerpt."""
    record, (smoothed, signals, histories, left_out) = smoother.record, found
    unknowns = {}
    for unknown in linear.model.unknowns:
        if not unknown.correlation_time:
            block = linear.constants_of(unknown)
            mean, root = smoothed.constants_mean[block], smoothed.constants_root[block]
            key = unknown.name if unknown.doubted or unknown.key in unknowns else unknown.key
            unknowns[key] = constant_test(mean @ mean, np.eye(len(mean)) - root @ root.T)
    for unknown, (mean, *variances) in zip(_varying_inputs(linear), histories, strict=True):
        unknowns[unknown.key] = process_test(mean[:, 0], *variances)

    def regress(in_time: Array) -> tuple[Array, Array]:
        shapes = [sensor_shapes(each, len(record.noise)) * record.noise for each in in_time]
        score, information = of_biases.regress(np.concatenate(shapes, axis=2))
        return score.reshape(len(in_time), -1), information.diagonal().reshape(len(in_time), -1)

    residuals, present = (record.values - signals.mean) / record.noise, ~np.isnan(record.values)
    leverage = np.where(present, np.clip(signals.variance / record.noise**2, 0, 1), 0).sum(axis=0)
    # A sensor's residuals are its errors given the others, times the inverse of their covariance.
    given_others = np.nansum((record.values - left_out) / record.noise * residuals, axis=0)
    biases = sensor_biases(of_biases.record.positions, regress)
    return Misfit(smoothed.chi_square, residuals, leverage, given_others, *biases, unknowns)


def _of_rows(record: kalman.Record, rows: Indices) -> kalman.Record:
    return replace(record, positions=record.positions[rows], values=record.values[rows])


def sensor_shapes(in_time: Array, sensors: int) -> Array:
    """The shapes (times, sensors, sensors) that add `in_time`, (times,), to each sensor alone."""
    return in_time[:, None, None] * np.eye(sensors)


class LogTester:
    """The `Tester` of the state-space route, for records at the times of one log.

    Args:
        smoothing: That log under the model.
        settings: From the config.
    """

    def __init__(self, smoothing: Smoothing, settings: Settings) -> None:
        self.smoothing, self.settings = smoothing, settings
        self.times, self.expected = smoothing.log.times, smoothing.expected
        model = smoothing.linear.model
        self.sensors, self.noise, self.used = model.sensors, model.noise, model.used
        self.temperature_unit, self.is_flux = model.temperature_unit, model.is_flux

    @cached_property
    def own_tests(self) -> Misfit:
        """The tests of the whole log. If it is long, offsets and drifts are those of an excerpt."""
        smoothing, rows = self.smoothing, _sampled(self.smoothing.record)
        histories = [
            (each.mean[rows], each.variance[rows], each.prior_variance[rows])
            for each in map(smoothing.history, _varying_inputs(smoothing.linear))
        ]
        left_out, smoothed = smoothing.left_out[0] - self.expected, smoothing.smoothed
        found = _Found(smoothed, smoothed.answers[-1], histories, left_out)
        smoother = of_biases = smoothing.smoother
        if 2 * left_out.size * len(self.sensors) > _MOST_SHAPE_ENTRIES:
            of_biases = smoother.with_record(_of_rows(smoothing.record, self._rows))
        return _misfit(smoothing.linear, smoother, found, of_biases)

    def tests(self, record: Array) -> Misfit:
        """The tests of an excerpt of `record`, which is all of a short one."""
        is_short = len(self._rows) == len(record)
        if is_short and record is self.smoothing.log.readings:
            return self.own_tests
        return log_tests(self.smoothing.linear, self._excerpt(record))

    def chi_square(self, record: Array) -> float:
        """The overall statistic of those tests."""
        errors = self.smoothing.smoother.with_record(self._excerpt(record)).innovations()
        return float(np.nansum(errors**2))

    @cached_property
    def _rows(self) -> Indices:
        residuals = (self.smoothing.log.readings - self.smoothing.fitted) / self.noise
        return excerpt_rows(np.where(self.used, residuals, np.nan))

    def _excerpt(self, record: Array) -> kalman.Record:
        rows = self._rows
        values = np.where(self.used, record[rows] - self.expected[rows], np.nan)
        return replace(_of_rows(self.smoothing.record, rows), values=values)
