"""Readings that arrive a line at a time, from a pipe or a growing file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import VALUES, Kind, kind_of
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.layout import SAMPLE_ROWS, Layout, find_layout
from goalbayes.io.tables.limits import check_line_length
from goalbayes.io.tables.loading import table_of
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.records import timed_rows, without_events
from goalbayes.io.tables.sensor_columns import SensorColumns, locate_sensors, names_to_find
from goalbayes.io.tables.source import Column, Source, TableFormat, shown
from goalbayes.io.tables.splitting import split_rows
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, named_time_columns
from goalbayes.io.tables.times import seconds_of_rows
from goalbayes.io.tables.wrappings import unwrapped
from goalbayes.text import decode

_SAME_INSTANT = 1e-6  # seconds; above the rounding of a sum of steps, below any logger's tick
_ROWS_THAT_END_A_PREAMBLE = 3  # so many rows of values in a run are data, and their fault is final


@dataclass(frozen=True)
class InputColumn:
    """A column that holds a known input, such as an ambient temperature or a heater's power.

    Attributes:
        column: Its name, or its number from 1.
        si_unit: `W`, `W/m²` or `W/m³`; None for a temperature.
        unit: The unit of a temperature whose column shows none, if not that of the readings.
    """

    column: Column
    si_unit: str | None = None
    unit: str | None = None


class TimedRow(NamedTuple):
    """One row of a table.

    Attributes:
        time: Seconds since the initial instant. Rows with the same stamp have the same time.
        readings: (sensors,), with NaN where a reading is missing.
        inputs: The value of each known input, or NaN.
    """

    time: float
    readings: NDArray[np.float64]
    inputs: dict[str, float]


@dataclass(frozen=True)
class _Head:
    """What the lines down to the first row have settled."""

    lines: list[str]
    layout: Layout
    sensors: SensorColumns
    inputs: dict[str, int]
    candidates: list[TimeColumns]

    @property
    def used(self) -> set[int]:
        return {*self.sensors.asked, *self.inputs.values()}


class RowReader:
    """Reads a table line by line, by the rules of `read_readings` with `absent_ok`.

    Each line is read as the end of a short table: the header, the first row, the row before, and
    the line itself. The work for a line therefore does not grow with the record. What needs later
    rows is not done: rows with one stamp are not spread, and the newest may not come first.

    Args:
        name: What messages call the table, such as its path or "standard input".
        sensors: The sensors' names, in the order of the readings.
        table_format: The keys under `data`.
        temperature_unit: `K` or `degC`, into which temperatures are converted.
        inputs: The columns of known inputs, each under a name of the caller's choice.
        default_every: The seconds per row, if neither the table nor `table_format` gives times.
        whole_rows: Whether a row is bad if it ends before a column in use that the first row has.
    """

    def __init__(
        self,
        name: str,
        sensors: Sequence[str],
        table_format: TableFormat,
        *,
        temperature_unit: str,
        inputs: Mapping[str, InputColumn] | None = None,
        default_every: float | None = None,
        whole_rows: bool = False,
    ) -> None:
        self._source = Source(name, table_format, ("data",))
        self._sensors, self._inputs = sensors, dict(inputs or {})
        self._temperature_unit, self._default_every = temperature_unit, default_every
        self._names = names_to_find(self._source, sensors)
        self._names += [i.column for i in self._inputs.values() if isinstance(i.column, str)]
        self._whole_rows = whole_rows
        self._line_count = 0
        self._top: list[str] = []  # the lines down to the one that made them a table
        self._fault = self._source.error("there is no row of numbers.")
        self._head: _Head | None = None
        self._previous: list[str] = []  # the line of the latest row, unless that is the first
        self._time = 0.0  # of the latest row
        self._warnings: list[str] = []
        self._warned_of: set[str] = set()

    def feed(self, line: str | bytes, number: int | None = None) -> list[TimedRow]:
        """Take the next whole line, with or without its line end.

        Args:
            line: The line.
            number: Its number for messages, if that is not the one after the last line's.

        Returns:
            The rows that are now known: usually one, and none for a header, a comment, or a row
            from before the initial instant.

        Raises:
            InputError: For a bad row, after which the next line may be fed; or for a header that
                cannot be used, in which case `started` is false.
        """
        self._line_count = number or self._line_count + 1
        text = self._decoded(line)
        rows = self._start(text) if self._head is None else self._next(self._head, text)
        return [row for row in rows if row.time >= 0]

    @property
    def started(self) -> bool:
        """Whether the header and the first row have been read."""
        return self._head is not None

    def finish(self) -> None:
        """Say that no line will follow.

        Raises:
            InputError: If the lines never made a table, with the reason.
        """
        if self._head is None:
            raise self._fault

    def take_warnings(self) -> list[str]:
        """The warnings that have arisen since the last call."""
        warnings, self._warnings = self._warnings, []
        return warnings

    def _keep_warnings(self, source: Source) -> None:
        """Only the first of those that differ in nothing but numbers: a record may be endless."""
        for warning in source.warnings:
            topic = re.sub(r"(?:, line )?\d+(?:[.,]\d+)?|s\b", "", warning)
            if topic not in self._warned_of:
                self._warned_of.add(topic)
                self._warnings.append(warning)

    def _decoded(self, line: str | bytes) -> str:
        check_line_length(len(line), self._source, self._line_count)
        if isinstance(line, bytes):
            try:
                line, _ = decode(line, self._source.format.encoding)
            except InputError as error:
                raise self._source.error(str(error), self._line_count) from None
        return line.strip("\r\n\x00\ufeff")

    def _start(self, line: str) -> list[TimedRow]:
        """Try the lines so far as a table. A failure is no fault while they may be a preamble."""
        self._top.append(line)
        source = replace(self._source, warnings=[])
        lines = unwrapped([*self._top, ""])
        layout = None
        try:
            layout = find_layout(lines, self._names, source)
            table = table_of(lines, layout, self._names, source, "UTF-8")
            head, table = self._read_head(table, layout)
            if not head.candidates and not _starts_with_value(layout):
                return []  # such as `Offset,0.1,0.2` under `Channel,T1,T2`
            seconds = seconds_of_rows(table, head.candidates, head.used, self._default_every)
            rows = self._rows(head, table, seconds)
        except InputError as fault:
            self._fault = fault
            row_count = len(self._top) - layout.first.line + 1 if layout else 0
            is_data = layout and _starts_with_value(layout)
            if (is_data and row_count >= _ROWS_THAT_END_A_PREAMBLE) or len(lines) > SAMPLE_ROWS:
                raise
            return []
        self._head, self._time = head, rows[-1].time
        self._previous = [self._top[table.lines[-1] - 1]] if len(rows) > 1 else []
        self._keep_warnings(source)
        return rows

    def _read_head(self, table: Table, layout: Layout) -> tuple[_Head, Table]:
        inputs = {
            name: find_column(table, entry.column, "columns")
            for name, entry in self._inputs.items()
        }
        table, sensors, candidates = locate_sensors(
            table, self._sensors, absent_ok=True, others=inputs.values()
        )
        lines = self._top[: table.lines[0]]
        return _Head(lines, layout, sensors, inputs, candidates), table

    def _next(self, head: _Head, line: str) -> list[TimedRow]:
        source = replace(self._source, warnings=[], only_line=self._line_count)
        lines = unwrapped([*head.lines, *self._previous, line, ""], like=self._top)
        table = table_of(lines, head.layout, self._names, source, "UTF-8")
        table, _ = timed_rows(table, named_time_columns(table), head.used)
        table = without_events(table, head.candidates, head.used)
        if table.lines[-1] != len(lines) - 1:  # the line is no row
            self._keep_warnings(source)
            return []
        if self._whole_rows:
            *_, last = split_rows(lines[-2:], head.layout.delimiter)
            if len(last.cells) < min(len(head.layout.first.cells), max(head.used) + 1):
                raise source.error(f"{shown(line)} is cut short, perhaps within a number.")
        if head.candidates and [table.kind(c) for c in head.candidates[0]] == [Kind.CLOCK]:
            # Only the last step matters here, so the origin of a clock is no question any more.
            table = table.with_keys(start="00:00:00")
        seconds = seconds_of_rows(table, head.candidates, head.used, self._default_every)
        step = seconds[-1] - seconds[-2]
        if step < 0:
            raise source.error(f"the time goes back by {-step:g} s, in {shown(line)}.")
        # Steps are added up, since the short table has lost the count of rows and of midnights.
        # Where its own time agrees, that is free of the rounding errors of the sum.
        if abs(self._time + step - seconds[-1]) > _SAME_INSTANT:
            seconds[-1] = self._time + step
        row = self._rows(head, table, seconds)[-1]
        self._previous, self._time = [line], row.time
        self._keep_warnings(source)
        return [row]

    def _rows(self, head: _Head, table: Table, seconds: NDArray[np.float64]) -> list[TimedRow]:
        readings, _ = head.sensors.read(
            NumberReader(table, head.sensors.asked), self._temperature_unit
        )
        inputs = {
            name: self._input_values(table, head.inputs[name], entry)
            for name, entry in self._inputs.items()
        }
        return [
            TimedRow(float(time), readings[row], {n: float(v[row]) for n, v in inputs.items()})
            for row, time in enumerate(seconds)
        ]

    def _input_values(self, table: Table, column: int, entry: InputColumn) -> NDArray[np.float64]:
        unit = None if entry.si_unit else entry.unit or table.source.format.unit
        table = table.with_keys(unit=unit)
        if entry.si_unit:
            return read_heat_flow(NumberReader(table), column, entry.si_unit)[0]
        reader = NumberReader(table, {column})
        return read_temperatures(reader, {column: entry.column}, self._temperature_unit)[0][column]


def _starts_with_value(layout: Layout) -> bool:
    filled = [cell for cell in layout.first.cells if cell.strip()]
    return kind_of(filled[0]) in VALUES
