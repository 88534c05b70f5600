"""Keeps the rows of a live table on one clock, whatever the logger's does.

A row whose time goes back is held, until later rows show which of four things it is:

- a repeat, as after a rotation that overlaps. It is passed over.
- a bad row, if the next ones go on from the old time. It is left out.
- a sound row after one with a garbled time, which is then taken back.
- the first after the clock has started again. It is taken to come one interval after the last.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import NamedTuple
from zlib import crc32

from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io.following import Line
from goalbayes.io.tables import RowReader, TimedRow
from goalbayes.io.tables.row_reader import SAME_INSTANT, ClockError

_WILD = 10  # a step this many times as long as the one beside it may come from a garbled time
_ROWS_THAT_SHOW_A_RESTART = 3  # unless a header comes before them
_ROWS_REMEMBERED = 256  # the first since the clock started, and as many of the latest
_BAD_ROWS_NAMED = 16  # after that the 32nd, the 64th and so on are


class Place(NamedTuple):
    """Where the table stands after a row.

    Attributes:
        reader: One that has read the row last. It is copied before it is fed.
        head: The lines of the present header, down to its first row, which a new reader needs.
        line: The row's.
        interval: The latest positive time between two rows.
        is_in_doubt: Whether the row's time leapt ahead, or started again.
    """

    reader: RowReader
    head: tuple[bytes, ...]
    line: Line
    interval: float
    is_in_doubt: bool = False

    @property
    def time(self) -> float:
        """The row's, on the record's clock."""
        return self.reader.time


# Is given the rows of a line, the place after them, and whether they replace those that it was
# given last. If it raises `GoalbayesError`, the line is left out.
type Taker = Callable[[list[TimedRow], Place, bool], None]


class RowMemory:
    """The checksums and times of some rows, by which they are known when they come again.

    Attributes:
        entries: A checksum and a time for each row that is remembered.
        forgotten: The times between which the others lie.
    """

    def __init__(
        self, entries: Iterable[Sequence[float]] = (), forgotten: Sequence[float] = (0.0, 0.0)
    ) -> None:
        self.entries = [(checksum, time) for checksum, time in entries]
        self.forgotten = forgotten

    def add(self, text: bytes, time: float) -> None:
        """Remember a row."""
        self.entries.append((crc32(text), time))
        if len(self.entries) > 2 * _ROWS_REMEMBERED:
            del self.entries[_ROWS_REMEMBERED]
            (_, earlier), (_, later) = self.entries[_ROWS_REMEMBERED - 1 : _ROWS_REMEMBERED + 1]
            self.forgotten = earlier, later

    def has(self, text: bytes, index: int | None = None) -> bool:
        """Whether the row is remembered; with an `index`, whether it may have stood there."""
        if index is None:
            return crc32(text) in dict(self.entries)
        return index >= _ROWS_REMEMBERED or crc32(text) in dict(self.entries[index : index + 1])


class LiveClock:
    """Passes on each row that is new, with its time on the record's clock.

    Attributes:
        place: That of the last row taken.
        memory: Of the rows so far.
        is_new_file: Whether the present file has not yet shown how it follows the last.
        follows_header: Whether a header has come since the last row.
    """

    def __init__(
        self, place: Place, memory: RowMemory, take: Taker, warn: Callable[[str], None]
    ) -> None:
        self.place, self.memory, self._take, self._warn = place, memory, take, warn
        self.is_new_file = self.follows_header = False
        self._before: Place | None = None  # the place before `place`, while that can be undone
        self._held: list[Line] = []
        self._doubts: dict[Line, ClockError] = {}  # those held that are not known to be repeats
        self._bad_rows = 0

    @property
    def is_in_doubt(self) -> bool:
        """Whether rows are held that may show a restart."""
        return bool(self._doubts)

    @property
    def _has_clock(self) -> bool:
        return self.place.reader.clock is not None

    def change_reader(self, reader: RowReader, head: tuple[bytes, ...]) -> None:
        """Go on under another header, whose `reader` has read `head`."""
        reader.go_on_from(self.place.reader)
        self.place, self._before = self.place._replace(reader=reader, head=head), None
        self.follows_header = True

    def read(self, line: Line) -> None:
        """Take the line as the one after the last row, hold it, or leave it out."""
        place, has_clock = self.place, self._has_clock
        if self.is_new_file and self.memory.has(line.text, None if has_clock else len(self._held)):
            return self._hold_repeat(line)
        try:
            rows, reached = self._after(place, line)
        except ClockError as fault:
            return self._go_back(line, fault)
        except InputError as fault:
            return self.leave_out(line, str(fault))
        if not rows:
            return
        if place.is_in_doubt and has_clock and self._retracts(line, reached.time - SAME_INSTANT):
            return
        latest = self._held[-1] if self._held and not self._doubts else None
        if latest and not (has_clock and self.memory.has(latest.text)):
            return self._restart([*self._held, line])  # they were no repeats after all
        if self.is_new_file and not has_clock:
            self.memory = RowMemory()
        self._drop_held()
        self._accept(rows, reached)

    def settle(self) -> None:
        """Decide about the rows that are held, since their table has ended."""
        if self._doubts and self.follows_header:
            return self._restart(self._held)
        if len(self._held) > len(self._doubts):
            self._warn(f"The rows up to line {self._held[-1].number} seem old: passed over.")
        self._drop_held()

    def leave_out(self, line: Line, reason: str) -> None:
        """Say why a line is not used."""
        self.memory.add(line.text, self.place.time)
        self._bad_rows += 1
        if self._bad_rows <= _BAD_ROWS_NAMED:
            self._warn(f"{reason} The row is left out.")
        elif self._bad_rows.bit_count() == 1:
            self._warn(f"{reason} The row is left out, which makes {self._bad_rows:,} so far.")

    def finish(self) -> None:
        """Say that no line will follow."""
        self.settle()
        if self._bad_rows > _BAD_ROWS_NAMED:
            self._warn(f"{self._bad_rows:,} rows of {self.place.reader.name} were left out.")

    def _after(
        self, place: Place, line: Line, step: float | None = None
    ) -> tuple[list[TimedRow], Place]:
        """The rows of a line that follows `place`, and the place after them."""
        reader = copy(place.reader)
        rows = reader.feed(line.text, line.number, step)
        for warning in reader.take_warnings():
            self._warn(warning)
        taken = reader.time - place.time
        is_in_doubt = step is not None or taken > _WILD * place.interval
        return rows, Place(reader, place.head, line, taken or place.interval, is_in_doubt)

    def _accept(self, rows: list[TimedRow], place: Place, retracts: bool = False) -> None:
        try:
            self._take(rows, place, retracts)
        except GoalbayesError as error:
            where = f"{place.reader.name}, line {place.line.number}"
            return self.leave_out(place.line, f"{where}: {error}")
        self.memory.add(place.line.text, place.time)
        self._before = self._before if retracts else self.place
        self.place, self.is_new_file, self.follows_header = place, False, False

    def _go_back(self, line: Line, fault: ClockError) -> None:
        before, last = (self._before or self.place).time, self.place.time
        if self._retracts(line, before + (last - before) / _WILD):
            return
        earliest, latest = self.memory.forgotten
        if self.memory.has(line.text) or (self.is_new_file and earliest < fault.time < latest):
            return self._hold_repeat(line)
        if fault.is_late and not self.is_new_file:
            return self.leave_out(line, f"{fault} All channels must come in order of time.")
        if any(fault.time < earlier.time for earlier in self._doubts.values()):
            self._drop_held()
        self._held.append(line)
        self._doubts[line] = fault
        is_sure = self.follows_header and len(self._held) == 1
        if is_sure or len(self._doubts) >= _ROWS_THAT_SHOW_A_RESTART:
            held, self._held, self._doubts = self._held, [], {}
            if self._retracts(held[0], last):
                for later in held[1:]:
                    self.read(later)
            else:
                self._restart(held)

    def _hold_repeat(self, line: Line) -> None:
        """Only the last row taken ends the doubt: a logger that starts again may repeat some."""
        last = self.place.line
        self._held.append(line)
        if line.text == last.text if self._has_clock else line.number >= last.number:
            self._drop_held()
            self.is_new_file = self.follows_header = False

    def _drop_held(self) -> None:
        for line, fault in self._doubts.items():
            self.leave_out(line, str(fault))
        self._held, self._doubts = [], {}

    def _restart(self, lines: list[Line]) -> None:
        """Take rows that are new, although they do not go on from the last."""
        place = self.place
        if self._has_clock:
            self._warn(
                f"{place.reader.name}, line {lines[0].number}: the clock does not continue from "
                f"{place.time:g} s. This row is taken to come {place.interval:g} s later. If the "
                "pause was longer, the estimates are wrong until the part has forgotten it."
            )
        self._held, self._doubts, self.memory, self.is_new_file = [], {}, RowMemory(), False
        try:
            self._accept(*self._after(place, lines[0], step=place.interval))
        except InputError as fault:
            self.leave_out(lines[0], str(fault))
        for line in lines[1:]:
            self.read(line)

    def _retracts(self, line: Line, latest: float) -> bool:
        """Take the line in place of the last row, if it follows the one before by `latest`."""
        if self._before is None:
            return False
        try:
            rows, reached = self._after(self._before, line)
        except InputError:
            return False
        if not (rows and self._before.time < reached.time < latest):
            return False
        wrong = self.place.time
        self._warn(f"The row at {wrong:g} s is taken back: the next one shows its time wrong.")
        self._drop_held()
        self._accept(rows, reached, retracts=True)
        return True
