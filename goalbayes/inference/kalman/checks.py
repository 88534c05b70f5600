"""What tests of a system against its record need."""

import numpy as np
from scipy.linalg import lapack

from goalbayes.inference.kalman.algebra import triangle
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.model import Record, StateSpace
from goalbayes.inference.kalman.plan import Plan

# Innovations that are standardised together.
_ROWS = 96
# Up to this ratio of the constants' variance to the noise's, a Cholesky factor is accurate enough.
_MODERATE = 1e4


def regress(space: StateSpace, record: Record, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations of generalised least squares for shapes added to the readings.

    Args:
        space: The system.
        record: Its readings y.
        shapes: D, (T, m, c), in the readings' units. Entries at missing readings are ignored.

    Returns:
        The score Dᵀ Cov(y)⁻¹ y, (c,), and the information Dᵀ Cov(y)⁻¹ D, (c, c).
    """
    plan = Plan(space, record)
    whitened = (shapes / record.noise[:, None])[~np.isnan(record.values)]
    sweep = AugmentedSweep(plan, np.column_stack([plan.values, whitened]))
    sweep.run()
    products = sweep.constants.products()
    return products[1:, 0], products[1:, 1:]


def innovations(space: StateSpace, record: Record) -> np.ndarray:
    """Return the standardised errors of predicting each reading from those before it.

    Within a row the sensors are taken in order. If the system holds, the errors are independent
    and standard normal.

    Returns:
        (T, m), with NaN where a reading is missing.
    """
    sweep = AugmentedSweep(Plan(space, record))
    constants = sweep.constants
    found = [np.zeros(0)]
    for step in sweep.forward():
        if step.change:
            constants.narrow(step.change)
        rows = step.innovations.reshape(-1, step.innovations.shape[2])
        for first in range(0, len(rows), _ROWS):
            found.append(standardised(rows[first : first + _ROWS], constants.active()))
            constants.add(rows[first : first + _ROWS])
    errors = np.full(record.values.shape, np.nan)
    errors[~np.isnan(record.values)] = np.concatenate(found)
    return errors


def standardised(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return innovations (p,) that are white when the constants are uncertain too.

    Args:
        rows: (p, c), the augmented filter's innovations (V, v).
        known: (c, c), the triangle of `Constants` before them.
    """
    if len(known) == 1:
        return rows[:, 0]
    spread = lapack.dtrtrs(known[:-1, :-1], rows[:, :-1].T, trans=1)[0]
    errors = rows[:, -1] - known[:-1, -1] @ spread
    covariance = spread.T @ spread
    if covariance.trace() < _MODERATE:
        covariance.flat[:: len(rows) + 1] += 1.0
        return lapack.dtrtrs(lapack.dpotrf(covariance.T, lower=True)[0], errors, lower=True)[0]
    upper = triangle(np.vstack([spread, np.eye(len(rows))]))
    return lapack.dtrtrs(upper, errors, trans=1)[0] * np.sign(upper.diagonal())
