"""Finds sensors that repeat one value, whose residuals may be too small for the χ² tests."""

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.online.checks.verdicts import SENSOR_BIAS

_STUCK_RUN = 10  # equal readings in a row
_USUAL_RUN = 1.15  # the mean length of the runs of a sensor that hardly ever repeats


def stuck_sensors(times: Array, readings: Array, residuals: Array) -> dict[int, str]:
    """What each stuck sensor does, in words, by its index.

    A logger that rounds coarsely repeats values too. So a run counts only if the sensor's other
    readings, or failing those the other sensors', hardly ever repeat; or if the sensor never moves
    while the model does.

    Args:
        times: Of the readings, in seconds.
        readings: (times, sensors), with NaN for those that are missing or not to be looked at.
        residuals: The same less the fitted model, in units of the noise.
    """
    present = ~np.isnan(readings)
    runs = {
        int(sensor): _run_lengths(readings[present[:, sensor], sensor])
        for sensor in np.flatnonzero(present.any(axis=0))
    }
    stuck = {}
    for sensor, lengths in runs.items():
        longest, rows = int(lengths.argmax()), present[:, sensor]
        if lengths[longest] < _STUCK_RUN:
            continue
        usual = np.delete(lengths, longest)
        if usual.sum() < _STUCK_RUN:
            others = [run for other, run in runs.items() if other != sensor and len(run) > 1]
            usual = np.concatenate([usual, *others])
        rarely_repeats = len(usual) >= _STUCK_RUN and usual.mean() < _USUAL_RUN
        should_have_moved = len(lengths) == 1 and np.ptp(residuals[rows, sensor]) > SENSOR_BIAS
        if rarely_repeats or should_have_moved:
            first = np.flatnonzero(rows)[lengths[:longest].sum()]
            stuck[sensor] = (
                f"it reads {readings[first, sensor]:.6g} for {lengths[longest]:,} readings in a "
                f"row, from {times[first]:g} s"
            )
    return stuck


def _run_lengths(values: Array) -> Indices:
    """The length of each run of equal `values`."""
    changes = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    return np.diff(changes)
