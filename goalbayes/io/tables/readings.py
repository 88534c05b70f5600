"""Sensor readings over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_temperatures
from goalbayes.io.tables.sensor_columns import assign_columns
from goalbayes.io.tables.source import FilePath, Source, TableFormat, counted, listed, shown
from goalbayes.io.tables.time_columns import (
    given_time_columns,
)
from goalbayes.io.tables.times import read_timing, without_events


@dataclass(frozen=True)
class Readings:
    """`times` (rows,) are seconds since the initial instant, increasing and not negative.

    `values` (rows, sensors) has NaN where a reading is missing. `origin` is the initial instant if
    the file has timestamps; it is dated 1900-01-01 if they do not show their date.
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
) -> Readings:
    """The readings of `sensors`, in their order, in `temperature_unit` (`K` or `degC`).

    With `absent_ok`, a sensor that has no column counts as dead, unless an unknown column may be
    that sensor under another name. `default_every` gives the seconds per row, with a warning, if
    neither the file nor `table_format` gives the times.
    """
    source = Source(path, table_format, ("data",))
    for name in table_format.columns:
        if name not in sensors:
            raise InputError(
                f"{shown(name)} in {source.setting('columns')} is not a sensor. "
                f"The sensors are {listed(map(shown, sensors))}.",
                (*source.key, "columns", name),
            )
    wanted = {sensor: table_format.columns.get(sensor, sensor) for sensor in sensors}
    names = [*wanted.values(), *given_time_columns(table_format)]
    table = load_table(source, [name for name in names if isinstance(name, str)])
    table, found, candidates = assign_columns(table, wanted, absent_ok)
    table = without_events(table, candidates, set(found.values()))

    reader = NumberReader(table, set(found.values()))
    asked = {column: wanted[sensor] for sensor, column in found.items()}
    measured, units = read_temperatures(reader, asked, temperature_unit, own_names=True)
    timing = read_timing(reader, candidates, asked, default_every=default_every)
    early = timing.seconds < 0
    if early.all():
        problem = "every row is from before the initial instant."
        raise source.unsettled(problem, "start", "to an instant before the last row")
    if early.any():
        source.warn(f"left out {counted(int(early.sum()), 'row')} from before the initial instant.")
    times = timing.seconds[~early]
    values = np.full((len(times), len(sensors)), np.nan)
    values[:, [sensor in found for sensor in sensors]] = measured[timing.rows[~early]]

    gaps = np.isnan(values)
    if gaps.all():
        raise source.error("every reading is missing.")
    dead = [s for s, empty in zip(sensors, gaps.all(axis=0), strict=True) if empty and s in found]
    if dead:
        source.warn(f"every reading of {listed(map(shown, dead))} is missing.")
    description = (
        f"{path}: {counted(len(times), 'row')} from {times[0]:.10g} s to {times[-1]:.10g} s, "
        f"{counted(len(found), 'sensor')} in {counted(len(table.columns), 'column')} ({units}), "
        f"{counted(int(gaps.sum()), 'missing reading')}. "
        f"Time: {timing.description}. File: {table.description()}."
    )
    return Readings(times, values, timing.origin, description, tuple(source.warnings))
