"""Lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from goalbayes.io.tables.cells import HALF_DAY, VALUES, Kind, kind_of
from goalbayes.io.tables.names import COMMENT_MARKS

SPACES = "spaces"  # the delimiter that stands for any run of blanks
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_MAX_LINES_IN_CELL = 20  # a quote that is not closed by then is a stray one
_TAKE_NO_UNIT = (*COMMENT_MARKS, "s", "min", "h", "-")  # marks, and cells of a row of units
# Text in quotes, text in brackets, or a run of anything but blanks.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\[[^\[\]]{0,80}\]|\([^()]{0,80}\))(?!\S)|(\S+)')
_NOT_PLAIN = re.compile(r'["\[(°]|:\d\d(?:[.,]\d+)? [^\W\d]')  # what `str.split` would tear apart


class Row(NamedTuple):
    """The cells of a row, and the line on which it begins."""

    line: int  # from 1
    cells: list[str]


def split_rows(lines: Sequence[str], delimiter: str, first: int = 0) -> Iterator[Row]:
    """The rows of `lines[first:]`, without the blank lines."""
    index = first
    while index < len(lines):
        line, used = lines[index], 1
        if delimiter == SPACES:
            cells = _words(line)
        elif '"' in line:
            cells, used = _quoted(lines, index, delimiter)
        else:
            cells = line.split(delimiter)
        if len(cells) > 1 or line.strip():
            yield Row(index + 1, cells)
        index += used


def trimmed(cells: Sequence[str]) -> Sequence[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def stamp_position(cells: Sequence[str]) -> int | None:
    """Where a date is followed by a clock, as when blanks have split a timestamp."""
    pairs = list(pairwise(map(kind_of, cells)))
    return pairs.index((Kind.DATE, Kind.CLOCK)) if (Kind.DATE, Kind.CLOCK) in pairs else None


def _quoted(lines: Sequence[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that starts at `index`, and how many lines it takes."""
    last = min(index + _MAX_LINES_IN_CELL, len(lines))
    for end in range(index + 1, last + 1):
        # The extra line is left unread only if the last quote has been closed.
        block = [line + "\n" for line in lines[index:end]] + [""]
        reader = csv.reader(block, delimiter=delimiter, skipinitialspace=delimiter != " ")
        try:
            cells = next(reader)
        except csv.Error:
            break
        if reader.line_num < len(block):
            return cells, end - index
        if end < last and _starts_a_row(lines[end], delimiter):
            break  # a stray quote must not swallow the readings below it
    return lines[index].split(delimiter), 1


def _starts_a_row(line: str, delimiter: str) -> bool:
    cells = line.split('"', 1)[0].split(delimiter)
    return len(cells) > 1 and any(kind_of(cell) in VALUES for cell in cells)


def _words(line: str) -> list[str]:
    """Split at blanks, but keep `T1 [°C]`, `1:05:00 PM` and quoted text whole."""
    if not _NOT_PLAIN.search(line):
        return line.split()
    words: list[str] = []
    takes_unit = False
    for quoted, bracketed, plain in _WORD.findall(line):
        word = bracketed or plain or quoted.replace('""', '"')
        is_unit = bool(bracketed) or plain.startswith("°")
        ends_clock = words and HALF_DAY.fullmatch(plain) and kind_of(words[-1]) is Kind.CLOCK
        if (is_unit and takes_unit) or ends_clock:
            words[-1] += " " + word
            takes_unit = False
        else:
            words.append(word)
            takes_unit = not is_unit and word not in _TAKE_NO_UNIT
    return words
