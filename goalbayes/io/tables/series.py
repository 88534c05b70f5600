"""One value over time: a boundary's temperature or flux, a source or a power."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import Key
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.records import timed_rows, without_events
from goalbayes.io.tables.source import Column, FilePath, Source, TableFormat, as_columns
from goalbayes.io.tables.time_columns import (
    leading_time_column,
    named_time_columns,
)
from goalbayes.io.tables.times import read_timing
from goalbayes.text import counted


@dataclass(frozen=True)
class Series:
    """One value over time.

    Attributes:
        times: (rows,) seconds since the initial instant, increasing; they may start before it.
        values: (rows,) with no gaps.
        origin: The initial instant, if the file has timestamps.
        description: What was read, in a sentence or two for the user.
        warnings: What was left out or assumed.
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    origin: datetime | None
    description: str
    warnings: tuple[str, ...]


def read_series(
    path: FilePath,
    column: Column,
    table_format: TableFormat,
    *,
    temperature_unit: str | None,
    origin: datetime | None = None,
    si_unit: str | None = None,
    key: Key,
) -> Series:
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
    names = [column, *as_columns(table_format.time)]
    table = load_table(source, [name for name in names if isinstance(name, str)])
    time = named_time_columns(table)
    index = find_column(table, column, "column", time)
    if index in time:
        raise source.unsettled(f"{table.label(index)} is the time.", "column", "to another one")
    table, candidates = timed_rows(table, time, {index})
    candidates = candidates or leading_time_column(table, {index})
    table = without_events(table, candidates, {index})

    reader = NumberReader(table, () if temperature_unit is None else {index})
    if temperature_unit is None:
        values, units = read_heat_flow(reader, index, si_unit)
    else:
        by_column, units = read_temperatures(reader, {index: column}, temperature_unit)
        values = by_column[index]
    timing = read_timing(reader, candidates, {index}, origin)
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
    return Series(times, values[~gaps], timing.origin, description, tuple(source.warnings))
