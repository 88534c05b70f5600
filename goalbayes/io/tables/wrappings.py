"""Take off what programs wrap around whole lines, before any line is split into cells."""

import re
from collections.abc import Callable, Sequence

from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.layout import SAMPLE_ROWS
from goalbayes.io.tables.names import parse_heading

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
