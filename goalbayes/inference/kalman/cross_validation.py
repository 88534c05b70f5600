"""Predictions of each sensor from the readings of the others.

On a long record the smoother is run once for each sensor. On a short one a single run gives the
posterior covariance of each sensor's whole history, from which its own readings are taken out
again.
"""

from dataclasses import replace

import numpy as np

from goalbayes.errors import ConvergenceError
from goalbayes.inference.kalman.algebra import inverse_cholesky, squares
from goalbayes.inference.kalman.answers import posteriors
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.gains import FilteredOutputs, Gain
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan, whitened
from goalbayes.inference.kalman.queries import Piece, QueryRows
from goalbayes.inference.kalman.rows import OutputRows
from goalbayes.inference.kalman.smoothing import posterior_steps

# The single run costs as much as the separate ones at about this many rows for each mode.
_ROWS_PER_MODE = 5
# The most entries of an array of that run.
_ENTRIES = 2**24
# The relative error that taking readings out may leave in a variance, by a bound that is usually
# some ten times too large.
_ACCURACY = 1e-4


def leave_one_out(
    space: StateSpace, record: Record, variances: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Predict each sensor from the readings of the others.

    Args:
        space: The system.
        record: Its readings.
        variances: Whether they are needed. If not, they may be NaN, which saves half the time.

    Returns:
        The mean and the variance, each (T, m), of the sensors' outputs without their noise.
    """
    mean, variance = np.full((2, *record.values.shape), np.nan)
    if _is_short(space, record):
        histories = _Histories(space, record)
        for sensor, noise in enumerate(record.noise):
            if found := histories.without_own(sensor, record.values[:, sensor] / noise):
                mean[:, sensor], variance[:, sensor] = noise * found[0], noise**2 * found[1]

    remaining = np.isnan(mean).any(axis=0)
    unread = np.isnan(record.values).all(axis=0)
    groups = [np.flatnonzero(remaining & unread), *np.argwhere(remaining & ~unread)]
    for sensors in filter(len, groups):
        values = np.array(record.values, dtype=float)
        values[:, sensors] = np.nan
        query = Query(record.sensors.take(sensors), record.positions, variances=variances)
        _, (posterior,) = posteriors(space, replace(record, values=values), [query])
        mean[:, sensors] = posterior.mean
        if variances:
            variance[:, sensors] = posterior.variance
    return mean, variance


def _is_short(space: StateSpace, record: Record) -> bool:
    rows, sensors = record.values.shape
    size = len(space.decay) + len(space.persistence)
    widest = max(rows, size, space.initial_modes.shape[1])
    fits = rows * sensors * widest <= _ENTRIES
    return fits and 1 < sensors <= size and 0 < rows <= _ROWS_PER_MODE * size


class _Histories:
    """The posterior mean and covariance of each sensor's whitened output at all positions."""

    def __init__(self, space: StateSpace, record: Record):
        rows, sensors = record.values.shape
        query = Query(whitened(record.sensors, record.noise), record.positions)
        plan = BlockPlan(space, record, [query])
        query_rows, dynamics = QueryRows(plan, 0, query), plan.dynamics
        sweep = AugmentedSweep(plan)
        sweep.run(keep=True)

        # Given the constants; only the upper triangles are filled.
        self._covariance = np.zeros((sensors, rows, rows))
        # How the smoothing errors of later outputs depend on the error of the predicted state.
        self._later = np.zeros((rows, sensors, dynamics.size))
        self._first = rows  # the first row that has been reached
        # The largest term that rounding has acted on. The constants enter through their roots.
        first_outputs = np.hstack([query.outputs.initial, query.outputs.constants])
        self._largest = 1 + float(np.sqrt(squares(first_outputs).max()))
        # A root of the covariance that the constants cause, and then the mean.
        self._columns = np.empty((rows, sensors, len(dynamics.order) + 1))
        for smoothed in posterior_steps(sweep, variances=True, joint=True):
            pieces = list(query_rows.within(smoothed.step.stretch))
            for piece in pieces:
                values = query_rows.values(smoothed, piece)
                self._columns[piece.indices] = values.reshape(*piece.indices.shape, sensors, -1)
            if dynamics.processes:
                for information in reversed(smoothed.information):
                    self._add_block(smoothed.step.gain, pieces, information)

    def _add_block(self, gain: Gain, pieces: list[Piece], information: np.ndarray) -> None:
        """Add the covariances of a block's outputs with themselves and with all later ones."""
        _, sensors, size = self._later.shape
        count = sum(piece.indices.shape[1] for piece in pieces)
        own, after = slice(self._first - count, self._first), slice(self._first, None)
        later = self._later[after]
        if pieces:
            rows = OutputRows.stack([piece.rows for piece in pieces])
            filtered = FilteredOutputs(gain, rows)
            within = filtered.smoothed_covariance(information).reshape(count, sensors, count, -1)
            self._covariance[:, own, own] = np.einsum("isjs->sij", within)
            with_next = filtered.with_next.reshape(size, count, sensors).transpose(2, 1, 0)
            self._covariance[:, own, after] = np.ascontiguousarray(with_next) @ later.transpose(
                1, 2, 0
            )
            errors = rows.state.T - gain.whitened_rows.T @ filtered.with_innovations
            errors -= gain.pull_back(information.T @ (information @ filtered.with_next))
            self._later[own] = errors.T.reshape(count, sensors, size)
            self._largest = max(self._largest, (rows.state**2 @ gain.covariance.diagonal()).max())
            self._largest = max(self._largest, squares(rows.disturbances).max())
        later[:] = gain.pull_back(later.reshape(-1, size).T).T.reshape(later.shape)
        self._first = own.start

    def without_own(self, sensor: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a sensor's whitened mean and variance (T,) without its own whitened `values`.

        The result is None if rounding would spoil it, as when the others say little about it.
        """
        upper = np.triu(self._covariance[sensor], 1)
        given = np.maximum(self._covariance[sensor].diagonal(), 0.0)
        root = np.ascontiguousarray(self._columns[:, sensor, :-1])
        covariance = upper + upper.T + np.diag(given) + root @ root.T
        read, mean = ~np.isnan(values), self._columns[:, sensor, -1]
        # I − covariance is the inverse covariance of the readings given the other sensors.
        try:
            whitener = inverse_cholesky(np.eye(read.sum()) - covariance[np.ix_(read, read)])
        except ConvergenceError:
            return None
        if np.finfo(float).eps * self._largest * np.square(whitener).sum() > _ACCURACY:
            return None
        learned = covariance[:, read] @ whitener.T
        shift = learned @ (whitener @ (values - mean)[read])
        return mean - shift, covariance.diagonal() + squares(learned)
