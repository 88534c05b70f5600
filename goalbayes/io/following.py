"""Whole lines from a pipe, a file, or a file that grows and may be rotated."""

import os
import re
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from enum import Enum, auto
from io import FileIO
from pathlib import Path
from typing import NamedTuple, Protocol

from goalbayes.errors import InputError

# Seconds between looks at a file that has no news: well within the 10 ms promised for an answer.
_POLL = 0.002
_CHUNK = 2**16
# A longer line is no row. Only so much of it is held.
_LONGEST = 2**20
# The last bytes read are compared with the file, to notice that it was written anew.
_TAIL = 256
_LINE_END = re.compile(rb"\r\n|\n|\r")
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


class Line(NamedTuple):
    """A line of a source.

    Attributes:
        text: Without the line end.
        number: From 1.
        offset: That in its file at which the text ends.
    """

    text: bytes
    number: int
    offset: int


class Fragment(NamedTuple):
    """A `line` at the end of a source that no line end follows. It may be half of a row."""

    line: Line


class Event(Enum):
    """What happens between lines."""

    IDLE = auto()  # all has been read, for now
    NEW_FILE = auto()  # the following lines start a new file


type News = Line | Fragment | Event


class Pipe(Protocol):
    """A stream of bytes, such as `sys.stdin.buffer`."""

    def read1(self, size: int, /) -> bytes: ...


class _LineCutter:
    """Cuts chunks of bytes into lines.

    Attributes:
        offset: That of the next byte.
    """

    def __init__(self, name: object, after: Line | None = None) -> None:
        self._name = name
        # After a line, its own end is still to come, and counts as an empty line.
        self.offset, self._number = (after.offset, after.number) if after else (0, 1)
        self._unfinished, self._after_return = b"", False

    def lines(self, chunk: bytes) -> Iterator[Line]:
        if not self.offset and chunk.startswith(_UTF16_MARKS):
            raise InputError(f"{self._name} is in UTF-16, which cannot be followed. Use UTF-8.")
        # A chunk may end between the two bytes of a line end.
        start = int(self._after_return and chunk.startswith(b"\n"))
        for end in _LINE_END.finditer(chunk, start):
            text, self._unfinished = self._unfinished + chunk[start : end.start()], b""
            yield Line(text, self._number, self.offset + end.start())
            start, self._number = end.end(), self._number + 1
        # A logger that writes on into a truncated file leaves a hole of zeros before its text.
        self._unfinished = (self._unfinished + chunk[start:]).lstrip(b"\0")[:_LONGEST]
        self._after_return = chunk.endswith(b"\r")
        self.offset += len(chunk)

    def rest(self) -> Iterator[Fragment]:
        if self._unfinished.strip():
            yield Fragment(Line(self._unfinished, self._number, self.offset))


def from_pipe(pipe: Pipe, name: str) -> Iterator[News]:
    """Yield each line of a stream as soon as it is whole, until the stream is closed."""
    cutter = _LineCutter(name)
    while chunk := pipe.read1(_CHUNK):
        yield from cutter.lines(chunk)
    yield from cutter.rest()


def holds(path: Path, line: Line) -> bool:
    """Whether a regular file has this line at this place."""
    start = line.offset - len(line.text)
    try:
        if not path.is_file() or start < 0:
            return False
        with path.open("rb") as file:
            file.seek(start)
            return file.read(len(line.text) + 1).rstrip(b"\r\n") == line.text
    except OSError:
        return False


def first_lines(path: Path) -> list[Line]:
    """The whole lines near the top of a regular file; none of a pipe, which would lose them."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return list(_LineCutter(path).lines(file.read(_CHUNK)))
    return []


def from_file(path: Path, follow: bool, after: Line | None = None) -> Iterator[News]:
    """Yield the lines of a file.

    Args:
        path: The file, or a named pipe.
        follow: Whether to wait for more at its end, for ever. When it is then truncated, written
            anew or replaced, the new content follows `Event.NEW_FILE`.
        after: A line that the file `holds`, after which to start.

    Raises:
        InputError: If the file cannot be opened at first.
    """
    try:
        file = FileIO(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    while True:
        with file:
            successor = yield from _one_file(file, path, follow, after)
        if successor is None:
            return
        file, after = successor, None
        yield Event.NEW_FILE


def _one_file(
    file: FileIO, path: Path, follow: bool, after: Line | None
) -> Generator[News, None, FileIO | None]:
    """Yield the news of an open file, and return the file that takes its place, if one does."""
    cutter, tail = _LineCutter(path, after), b""
    if after:
        file.seek(after.offset)
        tail = after.text[-_TAIL:]
    successor = None
    while True:
        rewritten = follow and not _ends_with(file, tail, cutter.offset)
        if not rewritten and (chunk := file.read(_CHUNK)):
            tail = (tail + chunk)[-_TAIL:]
            yield from cutter.lines(chunk)
        elif successor or not follow:
            yield from cutter.rest()
            return successor
        elif not (successor := _successor(file, path, rewritten)):
            yield Event.IDLE
            time.sleep(_POLL)
        # With a successor, the loop reads once more what the old file got in the meantime.


def _ends_with(file: FileIO, tail: bytes, offset: int) -> bool:
    """Whether the file still has `tail` just before `offset`, where it is then left."""
    if not file.seekable():
        return True
    file.seek(offset - len(tail))
    return file.read(len(tail)) == tail


def _successor(file: FileIO, path: Path, rewritten: bool) -> FileIO | None:
    """Open `path` again if it has new content.

    A replacement that is still empty does not count: the logger may be writing to the old file.
    """
    try:
        now = path.stat()
        if rewritten or (now.st_size and not os.path.samestat(now, os.fstat(file.fileno()))):
            return FileIO(path)
    except OSError:  # between the two steps of a rotation there is no file
        pass
    return None
