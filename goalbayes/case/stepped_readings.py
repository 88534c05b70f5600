"""The readings of a case by time stepping on the whole mesh, with its instruments as stated."""

from collections.abc import Sequence

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.sensor_rows import stacked
from goalbayes.heat.stepping.readout import readout, stage_times
from goalbayes.linalg.operators.operator import Operator, diagonal


class SteppedReadings:
    """Turns what the sensors follow at each stage into readings. Every method is collective.

    Args:
        case: The case.

    Attributes:
        times: Those of the readings; in a steady problem all are t = 0.
        stage_times: t = 0, and that of each stage up to the last reading.
        rows: From a state to what the sensors follow: A x and then B x of `sensor_rows`.
        readout: From those at all stages to the readings, less the reference.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self.times = 0 * case.inputs.times if case.config.steady else case.inputs.times
        instants = case.instants(self.times)
        self.stage_times, self.readout = stage_times(instants), readout(instants, case.lags)
        self.rows = stacked([case.sensors, case.sensor_rates])

    def direct(self, drive: int) -> Operator:
        """From a load of one of the system's drives to what it adds to `rows` at once."""
        of_values = self._case.sensors_direct(self._case.system.drives[drive].key)
        nothing = diagonal(np.zeros(of_values.rows.size), of_values.rows) @ of_values
        return stacked([of_values, nothing])

    def of(self, followed: Sequence[Array]) -> Array:
        """The readings (times, sensors) under the known inputs, from `rows` at each stage."""
        case, series = self._case, np.hstack(followed).T
        for index, drive in enumerate(case.system.drives if case.gauge_shares else ()):
            values = drive.signal(self.stage_times) - drive.zero
            series = series + np.outer(values, self.direct(index)(drive.vector))
        readings = self.readout(series.ravel()).reshape(len(self.times), -1)
        return readings + case.reference * ~case.inputs.sensors.is_flux
