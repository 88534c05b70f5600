"""From what sensors follow at every stage of every step, to their readings.

A stage that starts from v₀ and ends at v has the rate of change (v − v₀) / γΔt. So on a history of
stage values the scheme's d/dt is a lower triangular matrix D, and a sensor with the lag τ reads

    (I + τ D)⁻¹ (values + D rates),

which is what the scheme would make of the sensor's own equation.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve_triangular

from goalbayes.arrays import Array
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout


def stage_times(instants: Instants) -> Array:
    """t = 0, and then the time of each stage up to the last of `instants`."""
    scheme = instants.scheme
    positions = np.arange(instants.steps[-1])[:, None] + np.array(scheme.stages)
    return scheme.step * np.append(0.0, positions)


def readout(instants: Instants, lags: Array) -> Operator:
    """The readings of m sensors with these `lags` at `instants`, with time running slowest.

    Its columns are, for each of `stage_times`, the m values and then the m whose rate is added.
    """
    count, per_step = len(stage_times(instants)), len(instants.scheme.stages)
    rate = _rate_of_change(instants, count)
    at_instants = instants.interpolation @ eye_array(count, format="csr")[per_step * instants.steps]

    def lagged(series: Array, transposed: bool) -> Array:
        for sensor in np.flatnonzero(lags):
            matrix = csr_array(eye_array(count) + lags[sensor] * (rate.T if transposed else rate))
            series[:, sensor] = spsolve_triangular(matrix, series[:, sensor], lower=not transposed)
        return series

    def over_time(matrix: csr_array, series: Array) -> Array:
        return (matrix @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])

    def apply(block: Array) -> Array:
        values, rates = block.reshape(count, 2, len(lags), -1).swapaxes(0, 1)
        series = lagged(values + over_time(rate, rates), transposed=False)
        return over_time(at_instants, series).reshape(-1, block.shape[1])

    def transpose(block: Array) -> Array:
        weights = block.reshape(len(instants.times), len(lags), -1)
        series = lagged(over_time(at_instants.T, weights), transposed=True)
        return np.stack([series, over_time(rate.T, series)], axis=1).reshape(-1, block.shape[1])

    rows, columns = len(instants.times) * len(lags), 2 * count * len(lags)
    return Operator(Layout.whole(rows), Layout.whole(columns), apply, transpose)


def _rate_of_change(instants: Instants, count: int) -> csr_array:
    """D. As in `Scheme.advance`, a second stage starts from x + β (y − x). At t = 0 it is 0."""
    scheme, stage = instants.scheme, np.arange(count)
    gamma = scheme.stages[0]
    is_second = (stage > 0) & (stage % 2 == 0) & (len(scheme.stages) == 2)
    of_previous = np.where(is_second, (1 - gamma) / gamma, 1.0)
    diagonals = [1.0 * (stage > 0), -of_previous[1:], (of_previous - 1)[2:]][:count]
    return csr_array(diags_array(diagonals, offsets=[0, -1, -2][:count]) / scheme.shift)
