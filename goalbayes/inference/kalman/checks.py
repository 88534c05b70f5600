"""What tests of a system against its record need."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from goalbayes.inference.kalman.algebra import triangle
from goalbayes.inference.kalman.blocks import Plan
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.smoothing import posteriors


def leave_one_out(space: StateSpace, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Predict each sensor from the readings of the others.

    Returns:
        The mean and the variance, each (T, m), of the sensors' outputs without their noise.
    """
    mean, variance = np.empty(record.values.shape), np.empty(record.values.shape)
    for sensor in range(len(record.sensors)):
        values = np.array(record.values, dtype=float)
        values[:, sensor] = np.nan
        query = Query(record.sensors.take([sensor]), record.positions)
        _, (found,) = posteriors(space, replace(record, values=values), [query])
        mean[:, sensor], variance[:, sensor] = found.mean[:, 0], found.variance[:, 0]
    return mean, variance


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
    plan = Plan(space, record)
    count = len(plan.dynamics.order)
    factor, mean = np.eye(count), np.zeros(count)
    found = []
    for step in AugmentedSweep(plan).forward():
        slopes = step.innovations[:, 1:]
        errors = step.innovations[:, 0] + slopes @ mean
        spread = solve_triangular(factor, slopes.T, trans="T")
        upper = triangle(np.vstack([np.eye(len(errors)), spread]))
        found.append(solve_triangular(upper, errors, trans="T") * np.sign(upper.diagonal()))
        old = np.column_stack([factor, np.zeros(count)])
        joint = triangle(np.vstack([old, np.column_stack([slopes, errors])]))[:count]
        factor = joint[:, :count]
        mean = mean - solve_triangular(factor, joint[:, count])
    standardised = np.full(record.values.shape, np.nan)
    standardised[~np.isnan(record.values)] = np.concatenate(found)
    return standardised
