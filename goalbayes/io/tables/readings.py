"""Values over time: the readings of sensors, and series such as a power."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import Key
from goalbayes.io.tables.channels import channel_rows, refuse_channels, with_channels_as_columns
from goalbayes.io.tables.columns import find_column, find_columns
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.ordering import Timing
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.records import timed_rows, without_events
from goalbayes.io.tables.sensor_columns import locate_sensors, names_to_find
from goalbayes.io.tables.source import Column, FilePath, Source, TableFormat, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import leading_time_column, named_time_columns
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
    source = Source(path, table_format, ("data",))
    table = _with_a_column_for_each_value(source, names_to_find(source, sensors))
    table, located, candidates = locate_sensors(table, sensors, absent_ok, timeless=timeless)
    used = located.asked.keys()
    table = without_events(table, candidates, used)

    reader = NumberReader(table, used)
    values, units = located.read(table, temperature_unit, fluxes)
    if timeless:
        rows = np.arange(len(values))
        timing = Timing(rows, rows.astype(np.float64), None, "not used")
    else:
        timing = read_timing(reader, candidates, used, default_every=default_every)
    timing = _own_rows(table, timing, used)
    early = timing.seconds < 0
    if early.all():
        problem = "every row is from before the initial instant."
        raise source.unsettled(problem, "start", "to an instant before the last row")
    if early.any():
        source.warn(f"left out {counted(int(early.sum()), 'row')} from before the initial instant.")
    times, values = timing.seconds[~early], values[timing.rows[~early]]

    gaps = np.isnan(values)
    if gaps.all():
        raise source.error("every reading is missing.")
    is_dead = dict(zip(sensors, gaps.all(axis=0), strict=True))
    if dead := [sensor for sensor in located.columns if is_dead[sensor]]:
        source.warn(f"every reading of {listed(map(shown, dead))} is missing.")
    gap = "empty cell" if table.has_channels else "missing reading"
    span = "" if timeless else f" from {times[0]:.10g} s to {times[-1]:.10g} s"
    description = (
        f"{path}: {counted(len(times), 'row')}{span}, "
        f"{counted(len(located.columns), 'sensor')} in {counted(len(table.columns), 'column')} "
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
    source = Source(path, table_format, key)
    table = _with_a_column_for_each_value(source, table_format.header_names([column]))
    time = named_time_columns(table)
    found = find_columns(table, {"column": column}, "column", time).values()
    table, candidates = timed_rows(table, time, found)
    refuse_channels(table, candidates or leading_time_column(table, {1}), found)
    index = find_column(table, column, "column", time)
    if index in time:
        raise source.unsettled(f"{table.label(index)} is the time.", "column", "to another one")
    candidates = candidates or leading_time_column(table, {index})
    table = without_events(table, candidates, {index})

    reader = NumberReader(table, () if temperature_unit is None else {index})
    if temperature_unit is None:
        values, units = read_heat_flow(reader, index, si_unit)
    else:
        by_column, units = read_temperatures(reader, {index: column}, temperature_unit)
        values = by_column[index]
    timing = _own_rows(table, read_timing(reader, candidates, {index}, origin), {index})
    values = values[timing.rows]
    gaps = np.isnan(values)
    if gaps.all():
        raise source.error(f"every value in {table.label(index)} is missing.")
    if gaps.any():
        source.warn(
            f"{table.label(index)} has {counted(int(gaps.sum()), 'missing value')}; "
            "the series runs straight between the rows that have one.",
            table.lines[timing.rows[gaps.argmax()]],
        )
    times = timing.seconds[~gaps]
    description = (
        f"{path}, {table.label(index)} ({units}): {counted(len(times), 'row')} from "
        f"{times[0]:.10g} s to {times[-1]:.10g} s, {counted(int(gaps.sum()), 'gap')} left out. "
        f"Time: {timing.description}. File: {table.description()}."
    )
    return TimedValues(times, values[~gaps], timing.origin, description, tuple(source.warnings))


def _with_a_column_for_each_value(source: Source, names: Sequence[str]) -> Table:
    table = load_table(source, names)
    is_long = source.format.channel or source.format.value
    return with_channels_as_columns(*channel_rows(table)) if is_long else table


def _own_rows(table: Table, timing: Timing, used: Collection[int]) -> Timing:
    """Without a first row that only marks the initial instant, being of another channel."""
    if table.has_channels and not any(table.columns[column][0] for column in used):
        return replace(timing, rows=timing.rows[1:], seconds=timing.seconds[1:])
    return timing
