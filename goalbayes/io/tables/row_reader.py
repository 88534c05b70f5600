"""Readings that arrive a line at a time, from a pipe or a growing file."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import VALUES, Kind, kind_of
from goalbayes.io.tables.channels import (
    channel_columns,
    channel_rows,
    refuse_channels,
    with_channels_as_columns,
)
from goalbayes.io.tables.columns import find_column, find_columns
from goalbayes.io.tables.layout import SAMPLE_ROWS, Layout, find_layout
from goalbayes.io.tables.limits import check_line_length
from goalbayes.io.tables.loading import is_like_row, table_of
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.records import timed_rows, without_events
from goalbayes.io.tables.sensor_columns import (
    SensorColumns,
    channel_of_sensor,
    locate_sensors,
    names_to_find,
)
from goalbayes.io.tables.source import (
    Column,
    NewHeaderError,
    Source,
    TableFormat,
    TableFormatError,
    shown,
)
from goalbayes.io.tables.splitting import split_rows
from goalbayes.io.tables.stamps import DAY
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, named_time_columns
from goalbayes.io.tables.timeline import NO_DATE, read_timeline
from goalbayes.io.tables.times import read_timing
from goalbayes.io.tables.untimed import warn_of_other_interval
from goalbayes.io.tables.wrappings import unwrapped
from goalbayes.text import decode

SAME_INSTANT = 1e-6  # seconds; above the rounding of a sum of steps, below any logger's tick
_ROWS_THAT_END_A_PREAMBLE = 3  # so many rows of values in a run are data, and their fault is final


class ClockError(InputError):
    """A row lies before the one above it, at `time`; that is -inf if the clocks are unrelated.

    It `is_late` if it does follow the last row of its own channel.
    """

    time: float
    is_late: bool


@dataclass(frozen=True)
class InputColumn:
    """A column that holds a known input, such as an ambient temperature or a heater's power.

    Attributes:
        column: Its name, or its number from 1.
        si_unit: `W`, `W/m²` or `W/m³`; None for a temperature.
        keys: Its own table keys. Of those, `unit`, `channel` and `value` count.
    """

    column: Column
    si_unit: str | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)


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
    used: set[int]
    clocks: list[TimeColumns]
    sensors: SensorColumns | None = None  # None if each row names its channel


class RowReader:
    """Reads a table line by line, by the rules of `read_readings` with `absent_ok`.

    Each line is read as the end of a short table: the header, the first row, the row before, and
    the line itself. The work for a line therefore does not grow with the record. What needs later
    rows is not done: rows with one stamp are not spread, and the newest may not come first.
    A shallow copy may be fed without changing the original.

    Args:
        name: What messages call the table, such as its path or "standard input".
        sensors: The sensors' names, in the order of the readings.
        table_format: The keys under `data`.
        temperature_unit: `K` or `degC`, into which temperatures are converted.
        fluxes: The sensors that read a heat flux.
        inputs: The columns of known inputs, each under a name of the caller's choice.
        default_every: The seconds per row, if neither the table nor `table_format` gives times.

    Attributes:
        time: That of the latest row. It may be set, and the later rows then count on from it.
    """

    def __init__(
        self,
        name: str,
        sensors: Sequence[str],
        table_format: TableFormat,
        *,
        temperature_unit: str,
        fluxes: Collection[str] = (),
        inputs: Mapping[str, InputColumn] | None = None,
        default_every: float | None = None,
    ) -> None:
        self.name = name
        self._source = Source(name, table_format, ("data",))
        self._sensors, self._fluxes, self._inputs = sensors, fluxes, dict(inputs or {})
        self._temperature_unit, self._default_every = temperature_unit, default_every
        self._names = names_to_find(self._source, sensors)
        for entry in self._inputs.values():
            self._names += self._format_of(entry).header_names([entry.column])
        self._line_count = 0
        self._top: list[str] = []  # the lines down to the one that made them a table
        self._fault = self._source.error("there is no row of numbers.")
        self._head: _Head | None = None
        self._previous: list[str] = []  # the line of the latest row, unless that is the first
        self.time = 0.0
        self._clock: datetime | float | None = None  # what the logger's showed in the latest row
        self._lead = 0.0  # what the latest row is ahead of `time`
        self._channel_times: dict[str, float] = {}
        self._warnings: list[str] = []
        self._warned_of: set[str] = set()

    def feed(
        self, line: str | bytes, number: int | None = None, step: float | None = None
    ) -> list[TimedRow]:
        """Take the next whole line, with or without its line end.

        Args:
            line: The line.
            number: Its number for messages, if that is not the one after the last line's.
            step: The seconds since the row before, if the clock has started again.

        Returns:
            The rows that are now known: usually one, and none for a header, a comment, a channel
            that is not used, or a row from before the initial instant.

        Raises:
            InputError: For a bad row, after which the next line may be fed; or for a header that
                cannot be used, in which case `layout` is None.
        """
        self._line_count = number or self._line_count + 1
        text = self._decoded(line)
        rows = self._start(text) if self._head is None else self._next(text, step)
        return [row for row in rows if row.time >= 0]

    @property
    def layout(self) -> Layout | None:
        """None until the header and the first row have been read."""
        return self._head.layout if self._head else None

    @property
    def has_clock(self) -> bool:
        """Whether the rows show their time."""
        return self._clock is not None

    def go_on_from(self, old: "RowReader") -> None:
        """Stand where `old` does, which read the same record under another header."""
        mine, theirs = self._clock, old._clock
        self.time, self._lead = old.time, 0.0 if mine is None else -np.inf
        if isinstance(mine, datetime) and isinstance(theirs, datetime):
            with suppress(TypeError):  # only one has a time zone
                self._lead = (mine - theirs).total_seconds() + old._lead
            if min(mine.year, theirs.year) <= NO_DATE.year and np.isfinite(self._lead):
                self._lead -= DAY * round(self._lead / DAY)
        elif isinstance(mine, float) and isinstance(theirs, float):
            self._lead = mine - theirs + old._lead

    def is_like_row(self, line: bytes) -> bool:
        """Whether the line is shaped like the first row, sound or not."""
        assert self._head is not None
        with suppress(InputError):
            lines = unwrapped([self._decoded(line)], like=self._top)
            layout = self._head.layout
            return any(is_like_row(row, layout) for row in split_rows(lines, layout.delimiter))
        return False

    def is_new_header(self, line: bytes) -> bool:
        """Whether the line gives other names or units than the header."""
        assert self._head is not None
        try:
            self._table([*self._head.lines, self._decoded(line)])
        except InputError as fault:
            return isinstance(fault, NewHeaderError)
        return False

    def refuse_channels(self, lines: Sequence[bytes]) -> None:
        """Raise `TableFormatError` if these rows show that each is of one channel."""
        assert self._head is not None
        head = self._head
        if not head.sensors or len(head.used.union(*head.clocks)) >= len(head.layout.first.cells):
            return
        try:
            above = head.lines[: head.layout.first.line - 1]
            table = self._table([*above, *map(self._decoded, lines)])
            refuse_channels(table, head.clocks, head.used)
        except InputError as fault:
            if isinstance(fault, TableFormatError):
                raise

    def finish(self) -> None:
        """Say that no line will follow.

        Raises:
            InputError: If the lines never made a table, with the reason.
        """
        if self._head is None:
            raise self._fault

    def take_warnings(self) -> list[str]:
        """The warnings that have arisen since the last call."""
        warnings = self._warnings.copy()
        self._warnings.clear()  # copies share it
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
        self._top = [*self._top, line]
        source = replace(self._source, warnings=[])
        lines = unwrapped([*self._top, ""])
        layout = None
        try:
            layout = find_layout(lines, self._names, source)
            table = table_of(lines, layout, self._names, source, "UTF-8")
            head, table = self._read_head(table, layout)
            if not head.clocks and not _starts_with_value(layout):
                return []  # such as `Offset,0.1,0.2` under `Channel,T1,T2`
            seconds, clock = self._times(head, table)
            rows = self._rows(head, table, seconds.tolist())
        except InputError as fault:
            self._fault = fault
            row_count = len(self._top) - layout.first.line + 1 if layout else 0
            is_data = layout and (_starts_with_value(layout) or isinstance(fault, TableFormatError))
            if (is_data and row_count >= _ROWS_THAT_END_A_PREAMBLE) or len(lines) > SAMPLE_ROWS:
                raise
            return []
        self._head, self.time, self._clock = head, float(seconds[-1]), clock
        self._previous = [self._top[table.lines[-1] - 1]] if len(seconds) > 1 else []
        self._keep_warnings(source)
        return rows

    def _read_head(self, table: Table, layout: Layout) -> tuple[_Head, Table]:
        keys = table.source.format
        if keys.channel or keys.value:
            table, clock = channel_rows(table)
            if not clock:
                problem = "rows that arrive one by one need their time if each is of one channel."
                raise table.source.unsettled(problem, "time", "to the column that holds it")
            labels, value = channel_columns(table)
            return _Head(self._top[: table.lines[0]], layout, {*labels, value}, [clock]), table
        inputs = {find_column(table, entry.column, "columns") for entry in self._inputs.values()}
        table, sensors, clocks = locate_sensors(table, self._sensors, absent_ok=True, others=inputs)
        used = {*sensors.asked, *inputs}
        return _Head(self._top[: table.lines[0]], layout, used, clocks, sensors), table

    def _table(self, lines: Sequence[str]) -> Table:
        assert self._head is not None
        source = replace(self._source, warnings=[], only_line=self._line_count)
        lines = unwrapped([*lines, ""], like=self._top)
        table = table_of(lines, self._head.layout, self._names, source, "UTF-8")
        return timed_rows(table, named_time_columns(table), self._head.used)[0]

    def _next(self, line: str, step: float | None) -> list[TimedRow]:
        head = self._head
        assert head is not None
        lines = [*head.lines, *self._previous, line]
        table = without_events(self._table(lines), head.clocks, head.used)
        source = table.source
        if table.lines[-1] != len(lines):  # the line is no row
            self._keep_warnings(source)
            return []
        *_, last = split_rows(unwrapped([line], like=self._top), head.layout.delimiter)
        if len(last.cells) < min(len(head.layout.first.cells), max(head.used) + 1):
            raise source.error(f"{shown(line)} is cut short, perhaps within a number.")
        if head.clocks and [table.kind(c) for c in head.clocks[0]] == [Kind.CLOCK]:
            # Only the last step matters here, so the origin of a clock is no question any more.
            table = table.with_keys(start="00:00:00")
        seconds, clock = self._times(head, table)
        # Steps are added up, since the short table has lost the count of rows and of midnights.
        # Where its own time agrees, that is free of the rounding errors of the sum.
        time = self.time + (seconds[-1] - seconds[-2] + self._lead if step is None else step)
        time = float(seconds[-1] if abs(time - seconds[-1]) <= SAME_INSTANT else time)
        if not (rows := self._rows(head, table, [max(time, self.time)])):
            self._keep_warnings(source)
            return []
        labels = [] if head.sensors else channel_columns(table)[0]
        channel = " ".join(table.columns[label][-1] for label in labels)
        if time < self.time - SAME_INSTANT:
            problem = f"the time goes back by {self.time - time:g} s, in {shown(line)}."
            fault = ClockError(str(source.error(problem)), source.file_key)
            fault.time = time
            fault.is_late = bool(channel) and time > self._channel_times.get(channel, -np.inf)
            raise fault
        time = rows[0].time
        self._previous, self.time, self._clock, self._lead = [line], time, clock, 0.0
        self._channel_times = self._channel_times | {channel: time}
        self._keep_warnings(source)
        return rows

    def _times(
        self, head: _Head, table: Table
    ) -> tuple[NDArray[np.float64], datetime | float | None]:
        """The time of each row, in the table's own order, and what its clock shows in the last."""
        reader = NumberReader(table, head.used)
        if not head.clocks or table.source.format.every is not None:
            return read_timing(
                reader, head.clocks, head.used, None, self._default_every
            ).seconds, None
        timeline = read_timeline(reader, head.clocks[0], None)
        warn_of_other_interval(table, timeline)
        last, origin = float(timeline.seconds[-1]), timeline.origin
        return timeline.seconds, origin + timedelta(seconds=last) if origin else last

    def _rows(self, head: _Head, table: Table, times: list[float]) -> list[TimedRow]:
        """The last rows of the table, which have these `times`."""
        rows = []
        for row, time in enumerate(times, start=len(table.lines) - len(times)):
            part, sensors = table, head.sensors
            if not sensors:
                part = table.keeping([other == row for other in range(len(table.lines))])
            own = {name: self._input(part, entry, row) for name, entry in self._inputs.items()}
            if not sensors:
                part, row = with_channels_as_columns(part, ()), 0
                sensors = channel_of_sensor(part, self._sensors)
                if not sensors.asked and np.isnan(list(own.values())).all():
                    table.source.warn(f"no sensor is known for {part.label(0)}: not used.")
                    continue
            readings, _ = sensors.read(part, self._temperature_unit, self._fluxes)
            rows.append(TimedRow(time, readings[row], own))
        return rows

    def _format_of(self, entry: InputColumn) -> TableFormat:
        own = {key: entry.keys[key] for key in ("unit", "channel", "value") if key in entry.keys}
        return replace(self._source.format, **own | ({"unit": None} if entry.si_unit else {}))

    def _input(self, table: Table, entry: InputColumn, row: int) -> float:
        """The value of a known input in a row; NaN if that is of another channel."""
        keys = self._format_of(entry)
        table = replace(table, source=replace(table.source, format=keys))
        if keys.channel:
            table, row = with_channels_as_columns(table, ()), 0
        for column in find_columns(table, {0: entry.column}, "columns").values():
            if entry.si_unit:
                return float(read_heat_flow(NumberReader(table), column, entry.si_unit)[0][row])
            reader, asked = NumberReader(table, {column}), {column: entry.column}
            return float(read_temperatures(reader, asked, self._temperature_unit)[0][column][row])
        return np.nan


def _starts_with_value(layout: Layout) -> bool:
    filled = [cell for cell in layout.first.cells if cell.strip()]
    return kind_of(filled[0]) in VALUES
