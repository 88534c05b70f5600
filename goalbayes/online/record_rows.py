"""Which rows and columns of a table of readings count."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.heat.physics import Signal
from goalbayes.io.tables import TableFormat, TimedValues

TIME_ROUNDING = 1e-9  # relative: times this close are the same instant


@dataclass(frozen=True)
class LoggedColumn:
    """How to read a known input from the file that holds the readings.

    Attributes:
        column: Its name, or its number from 1.
        keys: The table keys that the config gave for this column alone, and `hold` if it is set.
        si_unit: That of a power, flux or source; None for a temperature.
        scale: Multiplies the values.
    """

    column: str | int
    keys: Mapping[str, Any]
    si_unit: str | None
    scale: float

    def table_format(self, of_readings: TableFormat) -> TableFormat:
        """The column's own keys, completed by those of the readings."""
        shared = replace(of_readings, unit=None) if self.si_unit else of_readings
        own = {key: value for key, value in self.keys.items() if key != "hold"}
        return TableFormat(**own).completed_by(shared)

    def signal(self, series: TimedValues, of_readings: TableFormat) -> Signal:
        """The input, from the column's values."""
        signal = Signal(series.times, self.scale * series.values)
        return (
            signal.held(self.table_format(of_readings).every) if self.keys.get("hold") else signal
        )


def span_warning(name: str, signal: Signal, step: float, horizon: float) -> str | None:
    """Says so if the series `signal` starts after the first `step`, or ends before `horizon`."""
    first, last = signal.times[[0, -1]]
    if first <= step * (1 + TIME_ROUNDING) and last >= horizon * (1 - TIME_ROUNDING):
        return None
    return (
        f"{name} is given from {first:g} s to {last:g} s, but needed from 0 to {horizon:g} s. "
        "Its nearest value is assumed to hold."
    )


def within_window(
    times: Array, values: Array, end: float | None, notes: list[str]
) -> tuple[Array, Array]:
    """The rows from the initial instant to `end`. Adds a note on any others."""
    kept = (times >= 0) & (times <= (np.inf if end is None else end * (1 + TIME_ROUNDING)))
    window = "from the initial instant" + ("" if end is None else f" to time.end ({end:g} s)")
    if not kept.any():
        raise InputError(
            f"The readings run from {times[0]:g} s to {times[-1]:g} s, so none falls {window}. "
            "Check data.start and the unit of time.",
            ("data", "file"),
        )
    if not kept.all():
        notes.append(f"Only the {kept.sum()} of {len(kept)} rows {window} are used")
    return times[kept], values[kept]
