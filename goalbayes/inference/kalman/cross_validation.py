"""Predictions of each sensor from the readings of the others.

On a long record the smoother is run once for each sensor. On a short one a single run gives the
posterior covariance of each sensor's whole history, from which its own readings are taken out
again.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from goalbayes.inference.kalman.algebra import squares
from goalbayes.inference.kalman.answers import posteriors
from goalbayes.inference.kalman.loops import NEGLIGIBLE
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.smoothing import smoothed_outputs
from goalbayes.inference.kalman.sweep import Sweep
from goalbayes.inference.optimise.sharing import shared_map

# The most entries of the histories' roots that are held at once.
_ENTRIES = 2**24
# The relative error that taking readings out may leave in a variance, by a bound that is usually
# some ten times too large.
_ACCURACY = 1e-4


def leave_one_out(
    space: StateSpace, record: Record, variances: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """See `Smoother.leave_one_out`."""
    mean, variance = np.full((2, *record.values.shape), np.nan)
    for sensor, history, root, rounding in _histories(space, record):
        noise = record.noise[sensor]
        if found := _without_own(record.values[:, sensor] / noise, history, root, rounding):
            mean[:, sensor], variance[:, sensor] = noise * found[0], noise**2 * found[1]

    remaining = np.isnan(mean).any(axis=0)
    unread = np.isnan(record.values).all(axis=0)
    groups = [*filter(len, [np.flatnonzero(remaining & unread), *np.argwhere(remaining & ~unread)])]
    found_apart = shared_map(partial(_from_the_others, space, record, variances), groups)
    for sensors, (own_mean, own_variance) in zip(groups, found_apart, strict=True):
        mean[:, sensors] = own_mean
        if variances:
            variance[:, sensors] = own_variance
    return mean, variance


def _from_the_others(
    space: StateSpace, record: Record, variances: bool, sensors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values = np.array(record.values, dtype=float)
    values[:, sensors] = np.nan
    query = Query(record.sensors.take(sensors), record.positions, variances=variances)
    _, (posterior,) = posteriors(space, replace(record, values=values), [query])
    return posterior.mean, posterior.variance


def _histories(
    space: StateSpace, record: Record
) -> Iterator[tuple[int, np.ndarray, np.ndarray, float]]:
    """Yield the posterior of each sensor's output in units of its noise, if the record is short.

    Yields:
        The sensor; the mean (T,); a root (T, any) of the covariance; and the rounding of that.
    """
    (rows, sensors), (modes, processes) = record.values.shape, space.from_start.shape
    size, steps = modes + processes, record.positions.max(initial=0.0) + 1
    width = space.initial_modes.shape[1] + int(min(steps * processes, rows * size)) + 1
    # For each row and sensor, these are about the operations of the two ways.
    separately = size**2 * (sensors + processes)
    if sensors < 2 or not 0 < rows * max(width, rows) <= min(separately, _ENTRIES):
        return
    whitened, together = record.sensors.over(record.noise), _ENTRIES // (rows * width)
    for first in range(0, sensors, together):
        outputs = whitened.take(slice(first, first + together))
        plan = BlockPlan(space, record, [Query(outputs, record.positions)], retraced=True)
        sweep = Sweep(plan, settles=False).run()
        blocks = list(smoothed_outputs(sweep, variances=True, joint=True))[::-1]
        mean = np.concatenate([block.mean for block in blocks])
        roots = np.zeros((len(mean), blocks[0].from_constants.shape[1] + blocks[0].root.shape[1]))
        for block, start in zip(blocks, plan.asked, strict=False):
            own = block.joint_root(np.arange(len(block.mean)))
            roots[start : start + len(own), : own.shape[1]] = own
        rounding = np.finfo(float).eps * sweep.spreads.max(initial=1.0) + NEGLIGIBLE**2
        for index in range(len(outputs)):
            places = plan.places[0] + index
            yield first + index, mean[places], roots[places], rounding


def _without_own(
    values: np.ndarray, mean: np.ndarray, root: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the mean and the variance (T,) of a history, without the sensor's own `values`.

    The result is None if rounding would spoil it, as when the others say little about it.
    """
    covariance, read = root @ root.T, ~np.isnan(values)
    if not read.any():
        return mean, covariance.diagonal()
    # I − covariance is the inverse covariance of the readings given the other sensors.
    factor, failed = lapack.dpotrf(np.eye(read.sum()) - covariance[np.ix_(read, read)], lower=True)
    if failed:
        return None
    whitener = lapack.dtrtri(factor, lower=True)[0]
    if rounding * np.square(whitener).sum() > _ACCURACY:
        return None
    learned = covariance[:, read] @ whitener.T
    shift = learned @ (whitener @ (values - mean)[read])
    return mean - shift, covariance.diagonal() + squares(learned)
