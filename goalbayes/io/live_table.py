"""The rows of a live table, on one clock through bad lines, rotations and restarts."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

from goalbayes.errors import InputError
from goalbayes.io.following import Line
from goalbayes.io.tables import RowReader, TimedRow

# The lines remembered, by which a new file's overlap with the old one is known.
_RECENT = 256
# A row that lies this many times further ahead than the one after it had a garbled time.
_WILD = 10
# A reader gives up on a header once so many rows have followed it.
_FIRST_ROWS = 3
_TIME_ROUNDING = 1e-12
# Every byte is a character of this encoding, so any line can be kept in JSON.
_BYTES = "latin-1"
_NO_HEADER = re.compile(rb"""[\s"',;.+-]*(?:\d|$)""")


class Place(NamedTuple):
    """Where the table stands after a row.

    Attributes:
        reader: One that has read the row last. It is copied before it is fed.
        head: The lines down to the first row, which a new reader needs.
        origin: The time of that first row, on the record's clock.
        line: The row's.
        time: The row's, on the record's clock.
        shift: What that clock is ahead of the reader's.
        interval: The latest positive time between two rows.
    """

    reader: RowReader
    head: tuple[bytes, ...]
    origin: float
    line: Line
    time: float
    shift: float
    interval: float

    def bookmark(self) -> dict[str, Any]:
        """The same as JSON values, for `LiveTable.resume`."""
        return {
            "head": [text.decode(_BYTES) for text in self.head],
            "line": self.line.text.decode(_BYTES),
            "origin": self.origin,
            "number": self.line.number,
            "offset": self.line.offset,
            "time": self.time,
            "interval": self.interval,
        }


class Reading(NamedTuple):
    """What a line gave.

    Attributes:
        rows: On the record's clock.
        place: Where the table stands after it; None if it changes nothing.
        retracts: Whether the last row taken had a garbled time, and must be taken back first.
    """

    rows: list[TimedRow]
    place: Place | None
    retracts: bool = False


_NOTHING = Reading([], None)


class LiveTable:
    """Reads lines into rows. A row counts only once it has been given to `accept`.

    Args:
        new_reader: Makes a reader for a table from its first line.
        warn: Takes each warning.

    Attributes:
        place: That of the last row taken; None before the first.
    """

    def __init__(self, new_reader: Callable[[], RowReader], warn: Callable[[str], None]) -> None:
        self._new_reader, self._warn = new_reader, warn
        self.place: Place | None = None
        self._before: Place | None = None
        self._recent: deque[bytes] = deque(maxlen=_RECENT)
        self._known_until: float | None = None  # rows up to this time are coming again
        self.new_file()

    def new_file(self) -> None:
        """Expect a header next, or rows that go on without one."""
        self._opening: RowReader | None = self._new_reader()
        self._opening_lines: list[bytes] = []

    def resume(self, bookmark: Mapping[str, Any], time: float) -> Line | None:
        """Go on after a row of an earlier run, at `time`. Rows up to it are passed over.

        Returns:
            That row's line, if the `bookmark` has it. If the source is then read from just after
            it, call `same_file`.
        """
        self._known_until = time
        try:
            head = tuple(text.encode(_BYTES) for text in bookmark["head"])
            line = Line(bookmark["line"].encode(_BYTES), bookmark["number"], bookmark["offset"])
            reader = self._new_reader()
            rows = [row for text in head for row in reader.feed(text)]
            rows += reader.feed(line.text) if line.text != head[-1] else []
            shift, interval = time - rows[-1].time, bookmark["interval"]
            self.place = Place(reader, head, bookmark["origin"], line, time, shift, interval)
        except (InputError, KeyError, IndexError):  # saved from Python, or read with other keys
            return None
        reader.take_warnings()
        return line

    def same_file(self) -> None:
        """Say that the next line is the one after `place`."""
        self._opening = self._known_until = None

    def accept(self, reading: Reading) -> None:
        """Say that the rows of `reading` were taken."""
        if reading.place is None:
            return
        if reading.rows:
            self._before = self._before if reading.retracts else self.place
            self._known_until = None
            self._recent.append(reading.place.line.text)
        else:
            self._before = None
        self.place, self._opening = reading.place, None

    def finish(self) -> None:
        """Say that no line will follow.

        Raises:
            InputError: If the lines never made a table, with the reason.
        """
        if self._opening and self.place is None:
            self._opening.finish()

    def read(self, line: Line) -> Reading:
        """Read the next line.

        Raises:
            InputError: If it is a bad row, or while `place` is None a header that cannot be used.
        """
        reading = self._open(self._opening, line) if self._opening else self._next(line)
        if self._known_until is None:
            return reading
        latest = self._known_until * (1 + _TIME_ROUNDING)
        return reading._replace(rows=[row for row in reading.rows if row.time > latest])

    def _next(self, line: Line) -> Reading:
        assert self.place is not None
        if not line.text.strip() or line.text in self.place.head[:-1]:  # a header may be repeated
            return _NOTHING
        try:
            return self._after(self.place, line)
        except InputError:
            if self._known_until is not None:
                return _NOTHING
            if retraction := self._retraction(line):
                return retraction
            raise

    def _after(self, place: Place, line: Line) -> Reading:
        """Read a line as the one that follows `place`."""
        reader = copy(place.reader)
        rows = self._feed(reader, line)
        return _reading(place._replace(reader=reader), line, rows) if rows else _NOTHING

    def _feed(self, reader: RowReader, line: Line) -> list[TimedRow]:
        rows = reader.feed(line.text, line.number)
        for warning in reader.take_warnings():
            self._warn(warning)
        return rows

    def _tried_after(self, place: Place, line: Line) -> Reading:
        try:
            return self._after(place, line)
        except InputError:
            return _NOTHING

    def _retraction(self, line: Line) -> Reading | None:
        """The line as the one after the last row but one, if that shows the last to be wild."""
        before, last = self._before, self.place
        if before is None or last is None:
            return None
        reading = self._tried_after(before, line)
        step = reading.rows[0].time - before.time if reading.rows else 0.0
        if not 0 < _WILD * step < last.time - before.time:
            return None
        self._warn(f"The row at {last.time:g} s is taken back: the next one shows its time wrong.")
        return reading._replace(retracts=True)

    def _open(self, opening: RowReader, line: Line) -> Reading:
        """Read a line of a file that has not given a row yet."""
        old, lines = self.place, self._opening_lines
        lines.append(line.text)
        if old and all(map(_NO_HEADER.match, lines[:-1])):
            if line.text in self._recent:
                return _NOTHING
            if tuple(lines) != old.head and (going_on := self._tried_after(old, line)).rows:
                return going_on
        try:
            rows = self._feed(opening, line)
        except InputError as fault:
            opening, rows = self._without_bad_start(fault, line)
        if not rows:
            return _NOTHING
        shift = self._shift(old, line, rows[-1].time) if old else 0.0
        if shift is None:
            return Reading([], old)
        time, interval = (old.time, old.interval) if old else (0.0, 0.0)
        origin = rows[-1].time + shift
        return _reading(
            Place(opening, tuple(lines), origin, line, time, shift, interval), line, rows
        )

    def _without_bad_start(self, fault: InputError, line: Line) -> tuple[RowReader, list[TimedRow]]:
        """Read a new file again without its first rows, or raise `fault` if that is no cure."""
        lines = self._opening_lines
        rows_at = [
            index for index, text in enumerate(lines) if text.strip() and _NO_HEADER.match(text)
        ]
        kept = list(lines)
        for index in rows_at[-_FIRST_ROWS:-1]:
            kept[index], reader = b"", self._new_reader()
            with suppress(InputError):
                rows = [row for text in kept[:-1] for row in reader.feed(text)]
                if rows := rows + self._feed(reader, line):
                    self._warn(f"{fault} The rows up to line {index + 1} are left out.")
                    lines[:] = kept
                    return reader, rows
        raise fault

    def _shift(self, old: Place, line: Line, own_time: float) -> float | None:
        """What the record's clock is ahead of a new file's, whose first row has `own_time`.

        None says that the file repeats rows of the old one, whose reader is to go on.
        """
        head = tuple(self._opening_lines)
        restarted = self._known_until is not None
        if head == old.head:  # the same file from its start
            self._known_until = self._known_until or old.time
            return old.origin - own_time
        if head[:-1] == old.head[:-1] and line.text in self._recent:
            self._known_until = old.time
            return None
        # Dates count from the first row of the first file, which only the old reader knows.
        if rows := self._tried_after(old, line).rows:
            return rows[-1].time - own_time
        if own_time > old.time:
            return 0.0
        if restarted and head[:-1] == old.head[:-1]:
            self._warn(f"The state is at {old.time:g} s. Rows up to that time are passed over.")
            return None
        self._warn(
            f"The clock of the new file does not continue from {old.time:g} s. Its first row is "
            f"taken to come {old.interval:g} s later. If the pause was longer, the estimates are "
            "wrong until the part has forgotten it."
        )
        return old.time + old.interval - own_time


def _reading(place: Place, line: Line, rows: list[TimedRow]) -> Reading:
    """The rows of a line on the record's clock, and `place` moved on to the last of them."""
    rows = [row._replace(time=row.time + place.shift) for row in rows]
    step = rows[-1].time - place.time
    interval = step if step > 0 else place.interval
    return Reading(rows, place._replace(line=line, time=rows[-1].time, interval=interval))
