"""Values over time: the readings of sensors, and series such as a power."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import Key
from goalbayes.io.tables.channels import channel_rows, refuse_channels, widened
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_input
from goalbayes.io.tables.records import (
    leading_time_column,
    named_time_columns,
    timed_rows,
    without_events,
)
from goalbayes.io.tables.sensor_columns import locate_sensors, source_of_readings
from goalbayes.io.tables.source import Column, FilePath, TableFile, TableFormat, shown
from goalbayes.io.tables.table import TextTable, find_column, find_columns
from goalbayes.io.tables.timeline import Timeline
from goalbayes.io.tables.times import read_timing
from goalbayes.text import counted, listed


@dataclass(frozen=True)
class TimedValues:
    """What a table says over time.

    Attributes:
        times: (rows,) seconds since the initial instant, increasing.
        values: (rows, sensors) with NaN for a missing reading; or (rows,) of a series, with none.
        origin: The initial instant if the file has timestamps. It is dated 1900-01-01 if they do
            not show their date.
        description: What was read, in a sentence or two for the user.
        warnings: What was left out or assumed.
    """

    times: Array
    values: Array
    origin: datetime | None
    description: str
    warnings: tuple[str, ...]


def read_readings(
    path: FilePath,
    sensors: Sequence[str],
    table_format: TableFormat,
    *,
    temperature_unit: str,
    fluxes: Collection[str] = (),
    absent_ok: bool = False,
    default_every: float | None = None,
    timeless: bool = False,
) -> TimedValues:
    """Read the temperatures of `sensors` from a table.

    Args:
        path: The table, as text or as an `.xlsx` workbook.
        sensors: The sensors' names, in the order of the result's columns.
        table_format: The keys under `data`.
        temperature_unit: `K` or `degC`, into which the readings are converted.
        fluxes: The sensors that read a heat flux, which is converted to W/m².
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
    source = source_of_readings(path, sensors, table_format)
    table, located = locate_sensors(_wide_table(source), sensors, absent_ok, timeless)
    table = without_events(table)
    values, units = located.read(table, temperature_unit, fluxes)
    if timeless:
        rows: Indices = np.arange(len(values))
        timing = Timeline(rows.astype(np.float64), None, "not used")
    else:
        rows, timing = _own_rows(NumberReader(table, table.used), None, default_every)
    early = timing.seconds < 0
    if early.all():
        problem = "every row is from before the initial instant."
        raise source.unsettled(problem, "start", "to an instant before the last row")
    if early.any():
        source.warn(f"left out {counted(int(early.sum()), 'row')} from before the initial instant.")
    times, values = timing.seconds[~early], values[rows[~early]]

    gaps = np.isnan(values)
    if gaps.all():
        raise source.error("every reading is missing.")
    present = {sensor for sensor, _ in located.found}
    if dead := [sensor for sensor in compress(sensors, gaps.all(axis=0)) if sensor in present]:
        source.warn(f"every reading of {listed(map(shown, dead))} is missing.")
    gap = "empty cell" if table.has_channels else "missing reading"
    span = "" if timeless else f" from {times[0]:.10g} s to {times[-1]:.10g} s"
    description = (
        f"{path}: {counted(len(times), 'row')}{span}, "
        f"{counted(len(present), 'sensor')} in {counted(len(table.columns), 'column')} "
        f"({units}), {counted(int(gaps.sum()), gap)}. "
        f"Time: {timing.description}. File: {table.description()}."
    )
    return TimedValues(times, values, timing.origin, description, tuple(source.warnings))


def read_series(
    path: FilePath,
    column: Column,
    table_format: TableFormat,
    *,
    temperature_unit: str | None,
    origin: datetime | None = None,
    si_unit: str | None = None,
    key: Key,
) -> TimedValues:
    """Read one column of a table as a value over time.

    Args:
        path: The table, as text or as an `.xlsx` workbook.
        column: The column's name, or its number from 1.
        table_format: The user's keys.
        temperature_unit: `K` or `degC` for a temperature; None for a power, a flux or a source.
        origin: The initial instant. Timestamps count from the format's `start`, or else from
            this, or else from the first row.
        si_unit: `W`, `W/m²` or `W/m³`. The column is converted to it, or refused if it is in a
            unit of another quantity.
        key: The config section that holds the keys, for errors.

    Returns:
        The rows that have a value, in order of time.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways.
    """
    source = TableFile(path, table_format, key, table_format.header_names([column]))
    table = _wide_table(source)
    time = named_time_columns(table)
    found = find_columns(table, {"column": column}, "column", time).values()
    table = timed_rows(table, found)
    refuse_channels(table, found)
    index = find_column(table, column, "column", time)
    if index in time:
        raise source.unsettled(f"{table.label(index)} is the time.", "column", "to another one")
    table = without_events(replace(table, clocks=table.clocks or leading_time_column(table, found)))
    values, units = read_input(table, index, column, temperature_unit, si_unit)
    rows, timing = _own_rows(NumberReader(table, found if temperature_unit else ()), origin, None)
    values = values[rows]
    gaps = np.isnan(values)
    if gaps.all():
        raise source.error(f"every value in {table.label(index)} is missing.")
    if gaps.any():
        source.warn(
            f"{table.label(index)} has {counted(int(gaps.sum()), 'missing value')}; "
            "the series runs straight between the rows that have one.",
            table.lines[rows[gaps.argmax()]],
        )
    times = timing.seconds[~gaps]
    description = (
        f"{path}, {table.label(index)} ({units}): {counted(len(times), 'row')} from "
        f"{times[0]:.10g} s to {times[-1]:.10g} s, {counted(int(gaps.sum()), 'gap')} left out. "
        f"Time: {timing.description}. File: {table.description()}."
    )
    return TimedValues(times, values[~gaps], timing.origin, description, tuple(source.warnings))


def _wide_table(source: TableFile) -> TextTable:
    """With a column for each value, also if the file has a row for each channel."""
    table = load_table(source)
    if source.format.channel or source.format.value:
        refuse_channels(table := channel_rows(table), ())
        return widened(table)
    return table


def _own_rows(
    reader: NumberReader, origin: datetime | None, default_every: float | None
) -> tuple[Indices, Timeline]:
    """As `read_timing`, without a first row of another channel, which only marks the start."""
    table, (rows, timing) = reader.table, read_timing(reader, origin, default_every)
    first = int(table.has_channels and not any(table.columns[column][0] for column in table.used))
    return rows[first:], replace(timing, seconds=timing.seconds[first:])
