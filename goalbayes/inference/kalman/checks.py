"""What tests of a system against its record need."""

import numpy as np
from scipy.linalg import lapack

from goalbayes.inference.kalman.algebra import extended_triangle
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.model import Record, StateSpace
from goalbayes.inference.kalman.plan import plan_of

# Innovations that are standardised together.
_ROWS = 96
# Up to this ratio of the constants' variance to the noise's, a Cholesky factor is accurate enough.
_MODERATE = 1e5


def regress(space: StateSpace, record: Record, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations of generalised least squares for shapes added to the readings.

    Args:
        space: The system.
        record: Its readings y.
        shapes: D, (T, m, c), in the readings' units. Entries at missing readings are ignored.

    Returns:
        The score Dᵀ Cov(y)⁻¹ y, (c,), and the information Dᵀ Cov(y)⁻¹ D, (c, c).
    """
    plan = plan_of(space, record)
    whitened = (shapes / record.noise[:, None])[~np.isnan(record.values)]
    sweep = AugmentedSweep(plan, np.column_stack([plan.values, whitened]))
    sweep.run()
    products = sweep.constants.products()
    return products[1:, 0], products[1:, 1:]


def innovations(space: StateSpace, record: Record) -> np.ndarray:
    """Return the standardised errors (T, m) of `predictive`."""
    return predictive(space, record)[0]


def predictive(space: StateSpace, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Predict each reading from those before it, taking the sensors of a row in order.

    Args:
        space: The system.
        record: Its readings.

    Returns:
        The standardised errors, which are independent and standard normal if the system holds;
        and the logarithms of the predictions' standard deviations, noise included, in the
        readings' units. Each is (T, m), with NaN where a reading is missing.
    """
    sweep = AugmentedSweep(plan_of(space, record))
    constants = sweep.constants
    found, given_constants = [np.zeros((2, 0))], []
    for step in sweep.forward():
        if step.change:
            constants.narrow(step.change)
        given_constants.append(np.tile(step.gain.spreads, step.stretch.blocks))
        rows = step.innovations.reshape(-1, step.innovations.shape[2])
        for first in range(0, len(rows), _ROWS):
            found.append(np.array(standardised(rows[first : first + _ROWS], constants.active())))
            constants.add(rows[first : first + _ROWS])
    present = ~np.isnan(record.values)
    errors, spreads = np.full((2, *present.shape), np.nan)
    errors[present], spreads[present] = np.hstack(found)
    spreads[present] *= np.concatenate(given_constants)
    return errors, np.log(spreads * record.noise)


def standardised(rows: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whiten innovations again, for the uncertainty of the constants.

    Args:
        rows: (p, c), the augmented filter's innovations (V, v).
        known: (c, c), the triangle of `Constants` before them.

    Returns:
        The new innovations (p,), and the standard deviations (p,) that they were divided by.
    """
    if len(known) == 1:
        return rows[:, 0], np.ones(len(rows))
    spread = lapack.dtrtrs(known[:-1, :-1], rows[:, :-1].T, trans=1)[0]
    errors = rows[:, -1] - known[:-1, -1] @ spread
    covariance = spread.T @ spread
    if covariance.trace() < _MODERATE:
        covariance.flat[:: len(rows) + 1] += 1.0
        upper = lapack.dpotrf(covariance.T)[0]
    else:
        upper = extended_triangle(np.eye(len(rows)), spread)
    diagonal = upper.diagonal()
    return lapack.dtrtrs(upper, errors, trans=1)[0] * np.sign(diagonal), np.abs(diagonal)
