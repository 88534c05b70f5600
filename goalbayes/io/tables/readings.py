"""Sensor readings over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.ordering import Timing
from goalbayes.io.tables.records import without_events
from goalbayes.io.tables.sensor_columns import locate_sensors, names_to_find
from goalbayes.io.tables.source import FilePath, Source, TableFormat, listed, shown
from goalbayes.io.tables.times import read_timing
from goalbayes.text import counted


@dataclass(frozen=True)
class Readings:
    """A record of temperatures.

    Attributes:
        times: (rows,) seconds since the initial instant, increasing and not negative.
        values: (rows, sensors), with NaN where a reading is missing.
        origin: The initial instant if the file has timestamps. It is dated 1900-01-01 if they do
            not show their date.
        description: What was read, in a sentence or two for the user.
        warnings: What was left out or assumed.
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    origin: datetime | None
    description: str
    warnings: tuple[str, ...]


def read_readings(
    path: FilePath,
    sensors: Sequence[str],
    table_format: TableFormat,
    *,
    temperature_unit: str,
    absent_ok: bool = False,
    default_every: float | None = None,
    timeless: bool = False,
) -> Readings:
    """Read the temperatures of `sensors` from a table.

    Args:
        path: The table, as text or as an `.xlsx` workbook.
        sensors: The sensors' names, in the order of the result's columns.
        table_format: The keys under `data`.
        temperature_unit: `K` or `degC`, into which the readings are converted.
        absent_ok: Whether a sensor that has no column counts as dead. It is still refused if an
            unknown column may be that sensor under another name.
        default_every: The seconds per row, taken with a warning if neither the file nor
            `table_format` gives the times.
        timeless: Whether each row is one more reading of a steady state. The times are then
            0, 1, 2, ..., whatever the file says.

    Returns:
        The rows from the initial instant on, in order of time.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways.
    """
    source = Source(path, table_format, ("data",))
    table = load_table(source, names_to_find(source, sensors))
    table, located, candidates = locate_sensors(table, sensors, absent_ok, timeless=timeless)
    used = located.asked.keys()
    table = without_events(table, candidates, used)

    reader = NumberReader(table, used)
    values, units = located.read(reader, temperature_unit)
    if timeless:
        rows = np.arange(len(values))
        timing = Timing(rows, rows.astype(np.float64), None, "not used")
    else:
        timing = read_timing(reader, candidates, used, default_every=default_every)
    timing = _from_the_initial_instant(timing, source)
    times, values = timing.seconds, values[timing.rows]

    gaps = np.isnan(values)
    if gaps.all():
        raise source.error("every reading is missing.")
    is_dead = dict(zip(sensors, gaps.all(axis=0), strict=True))
    if dead := [sensor for sensor in located.columns if is_dead[sensor]]:
        source.warn(f"every reading of {listed(map(shown, dead))} is missing.")
    span = "" if timeless else f" from {times[0]:.10g} s to {times[-1]:.10g} s"
    description = (
        f"{path}: {counted(len(times), 'row')}{span}, "
        f"{counted(len(located.columns), 'sensor')} in {counted(len(table.columns), 'column')} "
        f"({units}), {counted(int(gaps.sum()), 'missing reading')}. "
        f"Time: {timing.description}. File: {table.description()}."
    )
    return Readings(times, values, timing.origin, description, tuple(source.warnings))


def _from_the_initial_instant(timing: Timing, source: Source) -> Timing:
    early = timing.seconds < 0
    if early.all():
        problem = "every row is from before the initial instant."
        raise source.unsettled(problem, "start", "to an instant before the last row")
    if early.any():
        source.warn(f"left out {counted(int(early.sum()), 'row')} from before the initial instant.")
    return Timing(timing.rows[~early], timing.seconds[~early], timing.origin, timing.description)
