"""Estimates everything again from the start of a record, and predicts the rest."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import ConvergenceError
from goalbayes.inference import kalman
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.sharing import shared_map
from goalbayes.online.checks.trust import NO_TIME, later_rows, needed_factor
from goalbayes.online.materials.estimate import fit_materials
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.reduced.smoothing import Smoothing

_log = logging.getLogger(__name__)


def backtest(posterior: Inference) -> float | str:
    """The factor that the intervals of those predictions needed, or why there is none."""
    model, log, record = replace(posterior.model, goals=()), posterior.log, posterior.centre.record
    rows = NO_TIME if model.steady else later_rows(~np.isnan(record.values))
    if isinstance(rows, str):
        return rows
    if model.materials is None:
        return factor_as_it_is(posterior.centre.linear, record)
    _log.info("Predicting the end of the record from its start", extra={"progress": True})
    rule = model.materials.distribution
    if posterior.is_own_record:
        early = replace(log, times=log.times[: rows[0]], readings=log.readings[: rows[0]])
        try:
            fit = fit_materials(model, early, (rule.centre, rule.root))
        except ConvergenceError:
            return "the start of the record alone gives no estimate"
        assert fit.start is not None
        rule = Quadrature.linear(*fit.start)
    first, *others = rule.points
    centre = _errors_at(model, log, rows, True, first)
    around = shared_map(partial(_errors_at, model, log, rows, False), others)
    errors, variance = rule.combine(
        [each[0] for each in (centre, *around)], [centre[1]] * len(rule.points)
    )
    return needed_factor(errors / np.sqrt(variance))


def factor_as_it_is(linear: LinearModel, record: kalman.Record) -> float | str:
    """The same for a model that has no parameters to be estimated again."""
    rows = NO_TIME if linear.model.steady else later_rows(~np.isnan(record.values))
    if isinstance(rows, str):
        return rows
    errors, variance = _errors(linear, record, rows, variances=True)
    return needed_factor(errors / np.sqrt(variance))


def _errors_at(
    model: HeatModel, log: Log, rows: Indices, variances: bool, theta: Array
) -> tuple[Array, Array]:
    smoothing = Smoothing.of(model.at(theta), log)
    return _errors(smoothing.linear, smoothing.record, rows, variances)


def _errors(
    linear: LinearModel, record: kalman.Record, rows: Indices, variances: bool
) -> tuple[Array, Array]:
    """Of the predictions of the later `rows`, NaN in the gaps; and, if asked, their variances."""
    errors, variance = np.ones((2, len(rows), len(record.noise)))
    for hidden in _turns(linear.model, ~np.isnan(record.values[rows]).all(axis=0)):
        values = record.values.copy()
        values[rows[0] :, hidden] = np.nan
        sensors = record.sensors.take(np.flatnonzero(hidden))
        query = kalman.Query(sensors, record.positions[rows], variances=variances)
        (answer,) = (
            linear.smoother(replace(record, values=values)).smooth([query], priors=False).answers
        )
        errors[:, hidden] = record.values[rows][:, hidden] - answer.mean
        if variances:
            variance[:, hidden] = answer.variance + record.noise[hidden] ** 2
    return np.where(np.isnan(record.values[rows]), np.nan, errors), variance


def _turns(model: HeatModel, is_read: Mask) -> list[Mask]:
    """The sensors that are hidden together.

    Where an input is unknown in time, a forecast is so vague that any model passes. Then every
    other sensor is hidden, and the rest go on telling the input.
    """
    if is_read.sum() < 2 or not any(
        u.correlation_time for u in model.unknowns if u.enters == "drive"
    ):
        return [is_read]
    is_even = np.cumsum(is_read) % 2 == 0
    return [is_read & is_even, is_read & ~is_even]
