"""Notices as the rows arrive that a sensor, or the model as a whole, has stopped fitting.

Each test is Page's cumulative sum of a log likelihood ratio (Biometrika 41, 1954). Every sensor
has three: for readings that are too high, too low, and too scattered. The whole row has one.

One reading that is off by 7.4 standard deviations warns at once. A lasting shift of 2 warns after
about 15 rows, and one of 1 after about 45.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array

# While the model holds, a sum reaches this less than once in exp(23) = 1e10 rows, on average.
_ALARM = 23.0
# Sums stop here, so that they are back at 0 some hundred rows after a fault has ended.
_CEILING = 2 * _ALARM
# The faults that the tests are tuned to: a shift, in standard deviations, and two ratios of them.
_SHIFT, _SENSOR_SCATTER, _ROW_SCATTER = 1.0, 3.0, 2.0
# A sensor is blamed alone if its sum is at least this share of the whole row's.
_SHARE_OF_BLAME = 0.7

_FAULTS = ("reads higher", "reads lower", "scatters more")
# Each sensor's log likelihood ratios are (quadratic z + linear) z + constant, for its residual z.
_QUADRATIC = np.array([[0.0], [0.0], [(1 - _SENSOR_SCATTER**-2) / 2]])
_LINEAR = np.array([[_SHIFT], [-_SHIFT], [0.0]])
_CONSTANT = np.array([[-(_SHIFT**2) / 2], [-(_SHIFT**2) / 2], [-log(_SENSOR_SCATTER)]])
_ROW_QUADRATIC, _ROW_CONSTANT = (1 - _ROW_SCATTER**-2) / 2, -log(_ROW_SCATTER)


class Sums(NamedTuple):
    """The state of the tests.

    Attributes:
        sensors: (3, sensors).
        row: That of the whole rows.
        misfit: The warning in force; empty while the readings fit.
    """

    sensors: Array
    row: float
    misfit: str


class Monitor:
    """The tests for sensors of these `names`."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        # Broadcasting would cost more than the arithmetic of a row.
        self._quadratic, self._linear, self._constant = (
            np.tile(part, len(names)) for part in (_QUADRATIC, _LINEAR, _CONSTANT)
        )

    def start(self) -> Sums:
        """The state before any row."""
        return Sums(np.zeros((len(_FAULTS), len(self._names))), 0.0, "")

    def update(
        self, sums: Sums, time: float, residuals: Array, present: Array | None, chi_square: float
    ) -> Sums:
        """Take a row.

        Args:
            sums: The state before it.
            time: The row's, for the warning.
            residuals: (sensors,), standardised; 0 where a reading is missing.
            present: Which readings the row has; None for all.
            chi_square: The row's, with a degree of freedom for each reading.
        """
        ratios = (self._quadratic * residuals + self._linear) * residuals + self._constant
        count = len(residuals)
        if present is not None:
            ratios, count = ratios * present, int(present.sum())
        sensors = np.maximum(sums.sensors + ratios, 0.0)
        row = max(sums.row + _ROW_QUADRATIC * chi_square + _ROW_CONSTANT * count, 0.0)
        largest, misfit = max(sensors.max(), row), sums.misfit
        if not misfit and largest < _ALARM:
            return Sums(sensors, row, "")
        if not misfit:
            misfit = self._warning(time, sensors, row, residuals, count)
        # A sensor that is no longer read cannot clear itself, and no longer does any harm.
        if present is not None and count:
            sensors = np.where(present, sensors, np.maximum(sensors + _CONSTANT, 0.0))
        if largest < _ALARM / 4:
            misfit = ""
        return Sums(np.minimum(sensors, _CEILING), min(row, _CEILING), misfit)

    def _warning(
        self, time: float, sensors: Array, row: float, residuals: Array, count: int
    ) -> str:
        fault, worst = divmod(int(sensors.argmax()), len(self._names))
        if abs(residuals[worst]) > 2 * _SENSOR_SCATTER:  # one large error shows its direction
            fault = int(residuals[worst] < 0)
        sensor = f"{self._names[worst]!r} {_FAULTS[fault]} than"
        ending = "The estimates from here on may be wrong by more than their standard deviations."
        if count == 1:
            return (
                f"At {time:g} s the sensor {sensor} the model expects. With no other reading "
                f"there is no telling whether it or the model is at fault. {ending}"
            )
        if sensors.max() >= _SHARE_OF_BLAME * row:
            return f"At {time:g} s the sensor {sensor} the model and the others expect. {ending}"
        return (
            f"At {time:g} s the readings have stopped fitting the model, and no single sensor "
            f"explains it. Most of all, {sensor} expected. {ending}"
        )
