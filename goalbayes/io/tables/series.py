"""One value over time: a boundary's temperature or flux, or a source."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import Key
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.source import Column, FilePath, Source, TableFormat, counted
from goalbayes.io.tables.time_columns import (
    given_time_columns,
    leading_time_column,
    named_time_columns,
)
from goalbayes.io.tables.times import read_timing, timed_rows, without_events


@dataclass(frozen=True)
class Series:
    """`times` (rows,) are seconds since the initial instant, increasing; they may start before it.

    `values` (rows,) has no gaps. `origin` is the initial instant if the file has timestamps.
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
    """A temperature in `temperature_unit` or, if that is None, a flux or a source in SI units.

    `si_unit` is `W/m²` or `W/m³`; a column in the other is then refused. Timestamps are counted
    from the format's `start`, or else from `origin`, or else from the first row.
    """
    source = Source(path, table_format, key)
    names = [column, *given_time_columns(table_format)]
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
        values, units = read_temperatures(reader, {index: column}, temperature_unit)
    timing = read_timing(reader, candidates, {index}, origin)
    values = values.ravel()[timing.rows]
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
