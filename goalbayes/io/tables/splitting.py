"""Lines into cells, once they have lost what programs wrap around whole lines."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from goalbayes.io.tables.cells import HALF_DAY, TIMES, VALUES, Kind, kind_of
from goalbayes.io.tables.names import COMMENT_MARKS, parse_heading

SPACES = "spaces"  # the delimiter that stands for any run of blanks
SAMPLE_ROWS = 120  # room for a long preamble, and rows of data below it
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_MAX_LINES_IN_CELL = 20  # a quote that is not closed by then is a stray one
_TAKE_NO_UNIT = (*COMMENT_MARKS, "s", "min", "h", "-")  # marks, and cells of a row of units
# Text in quotes, text in brackets, or a run of anything but blanks.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\[[^\[\]]{0,80}\]|\([^()]{0,80}\))(?!\S)|(\S+)')
_NOT_PLAIN = re.compile(r'["\[(°]|:\d\d(?:[.,]\d+)? [^\W\d]')  # what `str.split` would tear apart
_PROBES = 3  # lines; a header and one row are a majority of them
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # in what was captured from a terminal
_SEPARATOR = re.compile(r"[,;\t]")
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*)"[,;\t]*')
_BRACKETED_LINE = re.compile(r"\s*(?:[#%]\s*)?[(\[{](.*[\s,;].*)[)\]}],?\s*")
_LIST_OF_NAMES = re.compile(r"^\W*(?:variables|columns|fields)\s*[=:]\s*(?=[^\s\d])", re.IGNORECASE)
# A time, a blank or an arrow, and values with a separator of their own: `10:00:00 -> 21.5,20.5`.
_TIME_THEN_VALUES = re.compile(
    r"(?P<time>[^,;\t]{0,30}:\d\d(?:\.\d+)?(?: [AP]M)?) +(?:-> )?"
    r"(?P<values>[-+]?\d+\.\d+[^\d,;\t]*[,;].*|[-+]?\d+(?:, |;).*)"
)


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


def unwrapped(lines: Sequence[str], like: Sequence[str] | None = None) -> list[str]:
    """The same number of lines, each as its cells alone.

    Args:
        lines: The lines of a file.
        like: The lines that show how the rows are wrapped, if not `lines` themselves.
    """
    like = like or lines
    lines = [_COLOUR_CODE.sub("", line) if "\x1b" in line else line for line in lines]
    if _holds_for_rows(_QUOTED_LINE.fullmatch, like) and _quotes_hold_rows(like):
        lines = [_unquoted(line) for line in lines]
    if _holds_for_rows(_has_time_then_values, like):
        lines = [_with_separator_after_time(line) for line in lines]
    rows_are_bracketed = _holds_for_rows(lambda line: _unbracketed(line) != line, like)
    for index, line in enumerate(lines if rows_are_bracketed else lines[:SAMPLE_ROWS]):
        lines[index] = _LIST_OF_NAMES.sub("", _unbracketed(line))
    return lines


def _holds_for_rows(test: Callable[[str], object], lines: Sequence[str]) -> bool:
    """Whether most of a few lines pass: at the end or, since that may be a footer, further up."""
    last = [line for line in lines[-SAMPLE_ROWS:] if line.strip()]
    for end in (len(last), len(last) // 2 + 1):
        probes = last[:end][-_PROBES:]
        if 2 * sum(bool(test(line)) for line in probes) > len(probes):
            return True
    return False


def _quotes_hold_rows(lines: Sequence[str]) -> bool:
    """Whether the quotes come from a spreadsheet that opened the file into one column.

    A table that has only one column may be quoted too, with cells such as "20,5" and "T1, °C".
    """
    for line in (*lines[:SAMPLE_ROWS], *lines[-SAMPLE_ROWS:]):
        text = _unquoted(line)
        is_text = text != line and kind_of(text) is Kind.TEXT
        if is_text and _SEPARATOR.search(parse_heading(text).stem):
            return True
    return False


def _unquoted(line: str) -> str:
    match = _QUOTED_LINE.fullmatch(line)
    return match[1].replace('""', '"') if match else line


def _unbracketed(line: str) -> str:
    """`("Step" "time")` loses its brackets, but `(s) (K)` does not."""
    if not (match := _BRACKETED_LINE.fullmatch(line)):
        return line
    depth = 0
    for bracket in re.findall(r"[()\[\]{}]", match[1]):
        depth += 1 if bracket in "([{" else -1
        if depth < 0:
            return line
    return line if kind_of(line) is Kind.NUMBER else match[1]


def _has_time_then_values(line: str) -> bool:
    match = _TIME_THEN_VALUES.fullmatch(line)
    return bool(match and kind_of(match["time"]) in TIMES)


def _with_separator_after_time(line: str) -> str:
    if not (match := _TIME_THEN_VALUES.fullmatch(line)):
        return line
    separator = ";" if ";" in match["values"] else ","
    return f"{match['time']}{separator}{match['values']}"
