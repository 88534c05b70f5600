"""Take off what programs wrap around whole lines, before any line is split into cells."""

import re
from collections.abc import Sequence

from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.layout import SAMPLE_ROWS
from goalbayes.io.tables.names import parse_heading

_SEPARATOR = re.compile(r"[,;\t]")
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*)"[,;\t]*')
_BRACKETED_LINE = re.compile(r"\s*(?:[#%]\s*)?[(\[{](.*[\s,;].*)[)\]}],?\s*")
_LIST_OF_NAMES = re.compile(r"^\W*(?:variables|columns|fields)\s*[=:]\s*(?=[^\s\d])", re.IGNORECASE)
# A time, a blank or an arrow, and values with a separator of their own: `10:00:00 -> 21.5,20.5`.
_TIME_THEN_VALUES = re.compile(
    r"(?P<time>[^,;\t]{0,30}:\d\d(?:\.\d+)?(?: [AP]M)?) +(?:-> )?"
    r"(?P<values>[-+]?\d+\.\d+[^\d,;\t]*[,;].*|[-+]?\d+(?:, |;).*)"
)


def unwrapped(lines: Sequence[str]) -> list[str]:
    """The same number of lines, each as its cells alone."""
    lines = list(lines)
    sample = [line for line in lines[:SAMPLE_ROWS] if line.strip()]
    if not sample:
        return lines
    if _are_quoted_whole(sample):
        lines = [_unquoted(line) for line in lines]
    if _has_time_then_values(sample[-1]):
        lines = [_with_separator_after_time(line) for line in lines]
    rows_are_bracketed = _unbracketed(sample[-1]) != sample[-1]
    for index in range(len(lines) if rows_are_bracketed else min(len(lines), SAMPLE_ROWS)):
        lines[index] = _LIST_OF_NAMES.sub("", _unbracketed(lines[index]))
    return lines


def _are_quoted_whole(sample: Sequence[str]) -> bool:
    """As a spreadsheet saves a file that it opened with the wrong separator, into one column."""
    later_half = sample[len(sample) // 2 :]
    if 2 * sum(bool(_QUOTED_LINE.fullmatch(line)) for line in later_half) <= len(later_half):
        return False
    # A table of one column may be quoted too, with cells such as "20,5" and "T1, °C".
    contents = [_unquoted(line) for line in sample if _QUOTED_LINE.fullmatch(line)]
    return any(
        kind_of(text) is Kind.TEXT and _SEPARATOR.search(parse_heading(text).stem)
        for text in contents
    ) or any(len(_SEPARATOR.findall(text)) > 1 for text in contents)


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
