"""Readings that arrive a line at a time, from a pipe or a growing file."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import VALUES, Kind, kind_of
from goalbayes.io.tables.channels import channel_rows, refuse_channels, rows_by_channel, widened
from goalbayes.io.tables.header import is_like_row, is_new_header
from goalbayes.io.tables.layout import Outline, find_layout
from goalbayes.io.tables.loading import table_of
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_input
from goalbayes.io.tables.records import timed_rows, without_events
from goalbayes.io.tables.sensor_columns import SensorColumns, locate_sensors, source_of_readings
from goalbayes.io.tables.source import Column, TableFile, TableFormat, check_line_length, shown
from goalbayes.io.tables.splitting import SAMPLE_ROWS, Row, split_rows, unwrapped
from goalbayes.io.tables.stamps import DAY
from goalbayes.io.tables.table import TextTable, find_column, find_columns
from goalbayes.io.tables.timeline import NO_DATE, read_timeline
from goalbayes.io.tables.times import read_timing
from goalbayes.io.tables.untimed import warn_of_other_interval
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
        keys: Its table keys, if they are not those of the readings.
    """

    column: Column
    si_unit: str | None = None
    keys: TableFormat | None = None


class TimedRow(NamedTuple):
    """One row of a table.

    Attributes:
        time: Seconds since the initial instant. Rows with the same stamp have the same time.
        readings: (sensors,), with NaN where a reading is missing.
        inputs: The value of each known input, or NaN.
    """

    time: float
    readings: Array
    inputs: dict[str, float]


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
        layout: None until the header and the first row have been read.
        time: That of the latest row. It may be set, and the later rows then count on from it.
        clock: What the logger's own clock showed in that row; None if the rows show no time.
    """

    _first: TextTable  # down to the first row; it settles the columns of values and of the time
    _located: SensorColumns | None = None  # stays so if each row names its channel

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
        self.name, self._sensors, self._fluxes = name, sensors, fluxes
        self._unit, self._default_every = temperature_unit, default_every
        self._inputs, source = dict(inputs or {}), source_of_readings(name, sensors, table_format)
        names = ((e.keys or table_format).header_names([e.column]) for e in self._inputs.values())
        self._source = replace(source, names=[*source.names, *chain(*names)])
        self._fault = source.error("there is no row of numbers.")
        self.layout: Outline | None = None
        self.clock: datetime | float | None = None
        self.time, self._line_count = 0.0, 0
        self._lead = 0.0  # what the latest row is ahead of `time`
        self._top: list[str] = []  # the lines down to the one that made them a table
        self._previous: list[str] = []  # the line of the latest row, unless that is the first
        self._channel_times: dict[str, float] = {}
        self._owners: dict[object, str] = {}  # the channel of each sensor
        self._warnings: dict[str, str] = {}  # by their topic; "" once they have been taken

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
        rows = self._next(text, self.layout, step) if self.layout else self._start(text)
        return [row for row in rows if row.time >= 0]

    def finish(self) -> None:
        """Say that no line will follow. Raises `InputError` if the lines never made a table."""
        if self.layout is None:
            raise self._fault

    def take_warnings(self) -> list[str]:
        """The warnings that have arisen since the last call."""
        warnings = list(filter(None, self._warnings.values()))
        self._warnings.update(dict.fromkeys(self._warnings, ""))
        return warnings

    def go_on_from(self, old: "RowReader") -> None:
        """Stand where `old` does, which read the same record under another header."""
        mine, theirs = self.clock, old.clock
        self.time, self._lead = old.time, 0.0 if mine is None else -np.inf
        if isinstance(mine, float) and isinstance(theirs, float):
            self._lead = mine - theirs + old._lead
        elif isinstance(mine, datetime) and isinstance(theirs, datetime):
            with suppress(TypeError):  # only one has a time zone
                self._lead = (mine - theirs).total_seconds() + old._lead
                if min(mine.year, theirs.year) <= NO_DATE.year:
                    self._lead = math.remainder(self._lead, DAY)

    def is_like_row(self, line: bytes) -> bool:
        """Whether the line is shaped like the first row, sound or not."""
        return bool(self.layout and is_like_row(self._split(line, self.layout), self.layout))

    def is_new_header(self, line: bytes) -> bool:
        """Whether the line gives names or units."""
        layout = self.layout
        return bool(layout and is_new_header(self._split(line, layout), layout, self._source))

    def refuse_channels(self, lines: Sequence[bytes]) -> None:
        """Raise `InputError` if these rows show channels that the keys do not name."""
        if self.layout and set(self._first.free).difference(*self._first.clocks):
            above = self._top[: self.layout.first.line - 1]
            try:
                table = self._table([*above, *map(self._decoded, lines)], self.layout)
            except InputError:
                return
            refuse_channels(table, table.used)

    def _split(self, line: str | bytes, layout: Outline) -> Row:
        with suppress(InputError, StopIteration):
            return next(split_rows(unwrapped([self._decoded(line)], self._top), layout.delimiter))
        return Row(0, [""])

    def _keep_warnings(self, source: TableFile) -> None:
        """Only the first of those that differ in nothing but numbers: a record may be endless."""
        for warning in source.warnings:
            topic = re.sub(r"(?:, line )?\d+(?:[.,]\d+)?|s\b", "", warning)
            self._warnings.setdefault(topic, warning)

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
        source, lines = replace(self._source, warnings=[]), unwrapped([*self._top, ""])
        layout, starts_with_value = None, False
        try:
            layout = find_layout(lines, source)
            starts_with_value = kind_of(next(filter(str.strip, layout.first.cells))) in VALUES
            table = self._with_columns_found(table_of(lines, layout, source))
            if not table.clocks and not starts_with_value:
                return []  # such as `Offset,0.1,0.2` under `Channel,T1,T2`
            seconds, clock = self._times(table)
            if np.any(np.diff(seconds) < 0):
                raise source.error("the time goes back.", table.lines[-1])
            rows = [self._row(table, row, time) for row, time in enumerate(seconds.tolist())]
        except InputError as fault:
            self._fault = fault
            row_count = len(self._top) - layout.first.line + 1 if layout else 0
            is_data = starts_with_value or fault.key[-1] == "channel"
            if (is_data and row_count >= _ROWS_THAT_END_A_PREAMBLE) or len(lines) > SAMPLE_ROWS:
                raise
            return []
        self.layout, self._first, self.time, self.clock = layout, table, float(seconds[-1]), clock
        self._previous = [self._top[table.lines[-1] - 1]] if len(rows) > 1 else []
        self._keep_warnings(source)
        return [row for row in rows if row]

    def _with_columns_found(self, table: TextTable) -> TextTable:
        if not (table.source.format.channel or table.source.format.value):
            inputs = {find_column(table, each.column, "columns") for each in self._inputs.values()}
            table, self._located = locate_sensors(table, self._sensors, True, others=inputs)
        elif not (table := channel_rows(table)).clocks:
            problem = "rows that arrive one by one need their time if each is of one channel."
            raise table.source.unsettled(problem, "time", "to the column that holds it")
        return table

    def _table(self, lines: Sequence[str], layout: Outline) -> TextTable:
        source = replace(self._source, warnings=[], only_line=self._line_count)
        table = table_of(unwrapped([*lines, ""], like=self._top), layout, source)
        return replace(timed_rows(table, self._first.used), clocks=self._first.clocks)

    def _next(self, line: str, layout: Outline, step: float | None) -> list[TimedRow]:
        lines = [*self._top[: self._first.lines[0]], *self._previous, line]
        table = without_events(self._table(lines, layout))
        row = self._last_row(table, line, layout, step) if table.lines[-1] == len(lines) else None
        self._keep_warnings(table.source)
        return [row] if row else []

    def _last_row(
        self, table: TextTable, line: str, layout: Outline, step: float | None
    ) -> TimedRow | None:
        if len(self._split(line, layout).cells) < min(len(layout.first.cells), max(table.used) + 1):
            raise table.source.error(f"{shown(line)} is cut short, perhaps within a number.")
        if table.clocks and [table.kind(column) for column in table.clocks[0]] == [Kind.CLOCK]:
            # Only the last step matters here, so the origin of a clock is no question any more.
            table = table.with_keys(start="00:00:00")
        seconds, clock = self._times(table)
        # Steps are added up, since the short table has lost the count of rows and of midnights.
        # Where its own time agrees, that is free of the rounding errors of the sum.
        time = self.time + (seconds[-1] - seconds[-2] + self._lead if step is None else step)
        time = float(seconds[-1] if abs(time - seconds[-1]) <= SAME_INSTANT else time)
        if not (row := self._row(table, len(seconds) - 1, max(time, self.time))):
            return None
        channel = "" if self._located else next(iter(rows_by_channel(table.keeping([-1]))))
        if time < self.time - SAME_INSTANT:
            problem = f"the time goes back by {self.time - time:g} s, in {shown(line)}."
            fault = ClockError(str(table.source.error(problem)))
            fault.time = time
            fault.is_late = bool(channel) and time > self._channel_times.get(channel, -np.inf)
            raise fault
        self._previous, self.time, self.clock, self._lead = [line], row.time, clock, 0.0
        self._channel_times = self._channel_times | {channel: row.time}
        return row

    def _times(self, table: TextTable) -> tuple[Array, datetime | float | None]:
        """The time of each row, in the table's own order, and what its clock shows in the last."""
        reader = NumberReader(table, table.used)
        if not table.clocks or table.source.format.every is not None:
            return read_timing(reader, None, self._default_every)[1].seconds, None
        timeline = read_timeline(reader, table.clocks[0], None)
        warn_of_other_interval(table, timeline)
        last, origin = float(timeline.seconds[-1]), timeline.origin
        return timeline.seconds, origin + timedelta(seconds=last) if origin else last

    def _row(self, table: TextTable, row: int, time: float) -> TimedRow | None:
        """None if it is of a channel that is not used."""
        located = self._located
        if not located:
            table, row = replace(table.keeping([row]), clocks=()), 0
        inputs = {name: self._input(table, each, row) for name, each in self._inputs.items()}
        if not located:
            table = widened(table)
            located = SensorColumns.of_channel(table, self._sensors)
            name = table.reference(0)
            if any(self._owners.setdefault(part, name) != name for part in located.found):
                raise table.source.error(f"{name} is the second channel that fits one sensor.")
            if not located.found and np.isnan(list(inputs.values())).all():
                table.source.warn(f"no sensor is known for channel {name}: not used.")
                return None
        return TimedRow(time, located.read(table, self._unit, self._fluxes)[0][row], inputs)

    def _input(self, table: TextTable, entry: InputColumn, row: int) -> float:
        """The value of a known input in a row; NaN if that is of another channel."""
        table = table.with_keys(**vars(entry.keys)) if entry.keys else table
        table = table if self._located else widened(table)
        unit = None if entry.si_unit else self._unit
        for column in find_columns(table, {0: entry.column}, "columns").values():
            return float(read_input(table, column, entry.column, unit, entry.si_unit)[0][row])
        return np.nan
