"""The lines of a live table: which are rows, and under which header."""

import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from goalbayes.errors import InputError
from goalbayes.io.following import Line
from goalbayes.io.live_clock import LiveClock, Place, RowMemory, Taker
from goalbayes.io.tables import RowReader, TimedRow
from goalbayes.io.tables.splitting import SAMPLE_ROWS

_FIRST_ROWS = 3  # a reader gives up on a header once so many rows have followed it
_WINDOW = 64  # the rows that are searched together for a column that names their channels
_TIME_ROUNDING = 1e-12
_BYTES = "latin-1"  # every byte is a character of it, so any line can be kept in JSON
_STARTS_WITH_A_NUMBER = re.compile(rb"""[\s"',;.+-]*\d""")
_WORD = re.compile(rb"(?:^|[\s,;|])\W*[A-Za-z]")


class LiveTable:
    """Reads lines into rows.

    Args:
        new_reader: Makes a reader for a table from its first line.
        lines: The first and the last line of each file that hold data, as the key `lines`.
        take: Is given the rows of each line.
        warn: Takes each warning.

    Attributes:
        ends_in_a_row: To be set when a file breaks off within a line. The next may have its rest.
    """

    def __init__(
        self,
        new_reader: Callable[[], RowReader],
        lines: Sequence[int | None] | None,
        take: Taker,
        warn: Callable[[str], None],
    ) -> None:
        self._new_reader, self._taker, self._warn = new_reader, take, warn
        first, self._last = lines or (None, None)
        self._first = first or 1
        self.ends_in_a_row = False
        self._clock: LiveClock | None = None  # from the first row on
        self._opening: RowReader | None = new_reader()  # while it looks for a header and a row
        self._top: list[Line] = []  # what that was fed, or else the text since the last row
        self._needs_header = False
        self._first_row: Line | None = None  # of the present file
        self._known_until = -1.0  # the time of a state that remembers no lines
        self._window: deque[bytes] = deque(maxlen=_WINDOW)
        self._row_count = 0

    def look_ahead(self, lines: Sequence[Line]) -> None:
        """Raise `InputError` before a row is taken, if these lines show several channels."""
        bounds = self._first, self._last
        trial = LiveTable(self._new_reader, bounds, lambda *_: None, lambda _: None)
        try:
            for line in lines:
                if trial._row_count < _WINDOW:
                    trial.read(line)
            trial.finish()
        except InputError as fault:
            if fault.key[-1:] == ("channel",):
                raise

    def bookmark(self, place: Place) -> dict[str, Any]:
        """A place as JSON values, for `resume`."""
        memory = self._clock.memory if self._clock else RowMemory()
        first = self._first_row or place.line
        return {
            "head": [text.decode(_BYTES) for text in place.head],
            "line": place.line.text.decode(_BYTES),
            "number": place.line.number,
            "offset": place.line.offset,
            "interval": place.interval,
            "first": [first.text.decode(_BYTES), first.number, first.offset],
            "memory": [memory.entries, memory.forgotten],
        }

    def resume(
        self, bookmark: Mapping[str, Any], time: float, holds: Callable[[Line], bool]
    ) -> Line | None:
        """Go on after a row of an earlier run, at `time`.

        Returns:
            The line after which to read on, if the source still `holds` that row and its first.
            Otherwise the source must be read from its top.
        """
        try:
            head = tuple(text.encode(_BYTES) for text in bookmark["head"])
            line = Line(bookmark["line"].encode(_BYTES), bookmark["number"], bookmark["offset"])
            reader = self._new_reader()
            for text in head:
                reader.feed(text)
            reader.finish()
            reader.feed(line.text, step=0.0)
        except (InputError, KeyError):  # saved from Python, or read with other keys
            self._warn(f"The state is at {time:g} s. Rows up to that time are passed over.")
            self._known_until = time * (1 + _TIME_ROUNDING)
            return None
        reader.time, self._opening, self._first_row = time, None, line
        reader.take_warnings()
        if "memory" in bookmark:
            memory, (text, *where) = RowMemory(*bookmark["memory"]), bookmark["first"]
            self._first_row = Line(text.encode(_BYTES), *where)
        else:  # the first release kept only the first row and the last
            memory = RowMemory(forgotten=(bookmark["origin"], time))
            memory.add(head[-1], bookmark["origin"])
            memory.add(line.text, time)
        place = Place(reader, head, line, bookmark["interval"])
        self._clock = LiveClock(place, memory, self._take, self._warn)
        if holds(line) and holds(self._first_row):
            return line
        self.new_file()
        return None

    def new_file(self) -> None:
        """Expect a header next, or rows that go on without one."""
        self._top, self._first_row = [], None
        self._window.clear()
        if self._opening or not self._clock:
            self._opening = self._new_reader()
        if self._clock:
            self._clock.settle()
            self._clock.is_new_file = True

    def finish(self) -> None:
        """Say that no line will follow. Raises `InputError` if the last lines made no table."""
        if self._opening and (not self._clock or any(map(self._is_row, self._top))):
            self._opening.finish()
        if self._clock and self._clock.place.line.number < self._first:
            raise InputError(f"{self._clock.place.reader.name} has no row within `data.lines`.")
        if self._clock:
            self._clock.place.reader.refuse_channels(self._window)
            self._clock.finish()

    def read(self, line: Line) -> None:
        """Read the next line.

        Raises:
            InputError: If a header cannot be used, or each row turns out to be of one channel.
        """
        is_rest, self.ends_in_a_row = self.ends_in_a_row, False
        if self._last and line.number > self._last:
            if line.number == self._last + 1:
                self._warn(f"The lines after {self._last} are left out, as `data.lines` says.")
        elif self._opening or not self._clock:
            self._open(line)
        elif not self._is_row(line):
            self._read_text(self._clock, line)
        elif is_rest:
            name = self._clock.place.reader.name
            self._clock.leave_out(line, f"{name}, line 1: this may be the end of a broken row.")
        elif line.number >= self._first:
            self._read_row(self._clock, line)

    def _take(self, rows: list[TimedRow], place: Place, retracts: bool) -> None:
        if rows := [row for row in rows if row.time > self._known_until]:
            self._taker(rows, place, retracts)

    def _is_row(self, line: Line) -> bool:
        """Whether it is shaped like the rows so far, or at least begins with a number."""
        starts_with_a_number = bool(_STARTS_WITH_A_NUMBER.match(line.text))
        if not self._clock:
            return starts_with_a_number
        place = self._clock.place
        if line.text in _header(place)[-1:]:
            return False
        if starts_with_a_number and not _WORD.search(line.text):  # most rows, and quick to see
            return True
        if place.reader.is_like_row(line.text):
            return True
        return starts_with_a_number and not place.reader.is_new_header(line.text)

    def _read_text(self, clock: LiveClock, line: Line) -> None:
        if not line.text.strip():
            return
        self._top = [*self._top[-SAMPLE_ROWS // 2 :], line]
        if line.text in _header(clock.place):
            clock.settle()
            clock.follows_header = True
        elif clock.place.reader.is_new_header(line.text):
            self._reopen(needs_header=True)
        elif clock.is_new_file and len(_WORD.findall(line.text)) > 1:
            self._reopen()
        elif line.number >= self._first:
            clock.read(line)  # to say what is wrong with it

    def _read_row(self, clock: LiveClock, line: Line) -> None:
        header, top, self._top = _header(clock.place), self._top, []
        if clock.place.line.number < self._first:  # stale rows must not set the initial instant
            self._top, self._clock = [*(line._replace(text=text) for text in header), line], None
            return self._reopen()
        is_shorter = {above.text for above in top} < {text for text in header if text.strip()}
        if top and is_shorter and clock.is_new_file:  # it may have lost its units
            self._top = [*top, line]
            return self._reopen()
        self._first_row = self._first_row or line
        self._window.append(line.text)
        self._row_count += 1
        clock.read(line)
        is_due = self._row_count.bit_count() == 1 or self._row_count % _WINDOW == 0
        if is_due or clock.is_in_doubt or clock.place.is_in_doubt:
            clock.place.reader.refuse_channels(self._window)

    def _reopen(self, needs_header: bool = False) -> None:
        """Give the lines since the last row to a new reader."""
        if self._clock:
            self._clock.settle()
        top, self._top = self._top, []
        self._opening, self._needs_header = self._new_reader(), needs_header
        for line in top:
            self.read(line)

    def _open(self, line: Line) -> None:
        """Read a line of a table that has not given a row yet."""
        self._top.append(line)
        reader = self._opening or self._new_reader()
        try:
            rows = reader.feed(line.text, line.number)
        except InputError as fault:
            reader, rows = self._without_bad_start(fault)
        self._opening, top = reader, self._top
        if not (layout := reader.layout):
            return
        self._opening, self._top = None, []
        self._window.clear()
        head, lines = tuple(each.text for each in top), top[layout.first.line - 1 :]
        for warning in reader.take_warnings() if line.number >= self._first else ():
            self._warn(warning)
        if self._clock is None:
            place, memory = Place(reader, head, line, 0.0), RowMemory()
            if lines[0].number < self._first:
                place = place._replace(line=lines[0])
            else:
                self._take(rows, place, False)
                self._first_row, self._row_count = lines[0], len(lines)
                self._window.extend(each.text for each in lines)
                while lines:
                    memory.add(lines.pop(0).text, place.time)
            self._clock = LiveClock(place, memory, self._take, self._warn)
        elif not _header(self._clock.place) or (
            layout.header and not self._is_row(top[layout.header.line - 1])
        ):
            self._clock.change_reader(reader, head)
        elif self._needs_header:
            raise InputError(
                f"{reader.name}, line {top[0].number}: the header no longer holds, and no new line "
                "names the columns."
            )
        for each in lines:
            self.read(each)

    def _without_bad_start(self, fault: InputError) -> tuple[RowReader, list[TimedRow]]:
        """Read a table again without its first rows, or raise `fault` if that is no cure."""
        top = list(self._top)
        rows_at = [index for index, line in enumerate(top) if self._is_row(line)]
        is_stale = top[-1].number < self._first
        for index in rows_at[-_FIRST_ROWS : None if is_stale else -1]:
            top[index], reader = top[index]._replace(text=b""), self._new_reader()
            with suppress(InputError):
                rows = [row for line in top for row in reader.feed(line.text, line.number)]
                if reader.layout and top[index].number >= self._first:
                    self._warn(f"{fault} The rows up to line {top[index].number} are left out.")
                if reader.layout or is_stale:
                    self._top = top
                    return reader, rows
        raise fault


def _header(place: Place) -> tuple[bytes, ...]:
    """The lines above the first row."""
    layout = place.reader.layout
    return place.head[: layout.first.line - 1 if layout else 0]
