"""Sensor readings over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError, Key
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.columns import find_columns, is_other_quantity, not_found
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_temperatures
from goalbayes.io.tables.source import Column, FilePath, Source, TableFormat, counted, listed, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import (
    TimeColumns,
    counts_rows,
    given_time_columns,
    increases,
    leading_time_column,
    named_time_columns,
    time_candidates,
)
from goalbayes.io.tables.times import read_timing, timed_rows, without_events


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
    key: Key = ("data",),
) -> Readings:
    """The readings of `sensors`, in their order, in `temperature_unit` (`K` or `degC`).

    With `absent_ok`, a sensor that has no column counts as dead, unless an unknown column may be
    that sensor under another name. `default_every` gives the seconds per row, with a warning, if
    neither the file nor `table_format` gives the times.
    """
    source = Source(path, table_format, key)
    for name in table_format.columns:
        if name not in sensors:
            raise InputError(
                f"{shown(name)} in {source.setting('columns')} is not a sensor. "
                f"The sensors are {listed(map(shown, sensors))}.",
                (*key, "columns", name),
            )
    wanted = {sensor: table_format.columns.get(sensor, sensor) for sensor in sensors}
    names = [*wanted.values(), *given_time_columns(table_format)]
    table = load_table(source, [name for name in names if isinstance(name, str)])
    time = named_time_columns(table)
    found = find_columns(table, wanted, "columns", time)
    table, candidates = timed_rows(table, time, set(found.values()))
    if table.header_line is None and not table_format.columns:
        found, candidates = _by_position(table, list(wanted), candidates)
    else:
        _check_columns(table, wanted, found, time, absent_ok)
        candidates = candidates or leading_time_column(table, set(found.values()))
        if absent_ok:
            unknown = _unknown_columns(table, {*found.values(), *chain(*candidates)})
            _account_for(table, [sensor for sensor in wanted if sensor not in found], unknown)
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


def _check_columns(
    table: Table,
    wanted: dict[str, Column],
    found: dict[str, int],
    time: TimeColumns,
    absent_ok: bool,
) -> None:
    """Each sensor has a column, and one of its own."""
    source = table.source
    absent = [sensor for sensor in wanted if sensor not in found]
    if absent and not (absent_ok and found):
        raise not_found(
            table,
            [str(wanted[sensor]) for sensor in absent],
            "columns",
            f"to each sensor's column name or number, such as {{{shown(absent[0])}: 2}}",
        )
    owners = dict.fromkeys(time, "the time")
    for sensor, column in found.items():
        if column in owners:
            problem = f"{table.label(column)} fits both {owners[column]} and {shown(sensor)}."
            raise source.unsettled(problem, "columns", "so that each has a column of its own")
        owners[column] = shown(sensor)


def _unknown_columns(table: Table, known: set[int]) -> list[int]:
    """The columns that could hold temperatures, and that nothing claims."""
    ignore = {str(index): column for index, column in enumerate(table.source.format.ignore)}
    known = known.union(find_columns(table, ignore, "ignore", known).values())
    known = known.union(*time_candidates(table, known))
    return [
        column
        for column in range(len(table.columns))
        if column not in known
        and table.kind(column) is Kind.NUMBER
        and not is_other_quantity(table, column)
        and not counts_rows(table, column)
    ]


def _account_for(table: Table, absent: list[str], unknown: list[int]) -> None:
    source = table.source
    lacking = f"there is no column for {listed(map(shown, absent))}"
    strangers = f"no sensor is known for {listed(map(table.label, unknown))}"
    if absent and unknown:
        raise source.unsettled(
            f"{lacking}, and {strangers}.",
            "columns",
            f"if a sensor has another name here, such as {{{shown(absent[0])}: {unknown[0] + 1}}}, "
            f"or else {source.setting('ignore')} to the columns that are no sensor's",
            table.header_line,
        )
    if absent:
        source.warn(f"{lacking}: counted as missing.")
    if unknown:
        source.warn(f"{strangers}: not used. Set {source.setting('ignore')} to say so yourself.")


def _by_position(
    table: Table, sensors: list[str], candidates: list[TimeColumns]
) -> tuple[dict[str, int], list[TimeColumns]]:
    """With no header, the columns of numbers are the time, if any, and then the sensors."""
    source = table.source
    timed = {column for columns in candidates for column in columns}
    numeric = [
        column
        for column in range(len(table.columns))
        if column not in timed and table.kind(column) in (Kind.NUMBER, Kind.EMPTY)
    ]
    if len(numeric) > len(sensors) and not "".join(table.columns[0]).strip():
        numeric.remove(0)  # a spreadsheet's left margin
    if not candidates and len(numeric) == len(sensors) + 1:
        candidates = [(numeric.pop(0),)]
    if len(numeric) != len(sensors):
        raise source.unsettled(
            f"no line names the sensors, and there are {counted(len(numeric), 'column')} of "
            f"numbers for {counted(len(sensors), 'sensor')}.",
            "columns",
            f"to each sensor's column number, such as {{{shown(sensors[0])}: 2}}",
            table.lines[0],
        )
    if not candidates and source.format.every is None and increases(table, numeric[0]):
        raise source.unsettled(
            f"with no header, {table.label(numeric[0])} may be the time or a sensor.",
            "every",
            f"if it is a sensor, or else {source.setting('columns')} to their column numbers",
            table.lines[0],
        )
    source.warn(
        f"no line names the sensors, so columns {listed(column + 1 for column in numeric)} are "
        f"taken as {listed(map(shown, sensors))}. Set {source.setting('columns')} to say so "
        "yourself."
    )
    return dict(zip(sensors, numeric, strict=True)), candidates
