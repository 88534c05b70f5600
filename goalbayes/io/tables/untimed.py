"""Tables with no time column: rows at equal steps, which the user or the preamble gives."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind, kind_of
from goalbayes.io.tables.numbers import increases, runs_like_a_clock, steps_by_one, steps_of
from goalbayes.io.tables.records import counts_rows, speaks_of_time
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.stamps import BadTimeError, parse_clocks
from goalbayes.io.tables.table import TextTable
from goalbayes.io.tables.timeline import TAKEN_AS_SECONDS, Timeline, numeric_start
from goalbayes.io.tables.units import seconds_in, temperature_unit_of
from goalbayes.text import listed

_OF_SAMPLING = (
    r"(?:sampl(?:e|ing)|log(?:ging)?|scan|record(?:ing)?|storage|acquisition|mess|abtast)"
)
_INTERVAL = re.compile(
    rf"\W*(?:(?P<symbol>delta[ _]?[xt]|[dΔ]t)|(?:{_OF_SAMPLING}|time|measurement)?[ _]?intervall?"
    rf"|{_OF_SAMPLING}[ _]?(?:rate|freq(?:uency|uenz)?)|time[ _]?step(?: size)?"
    # A `Recording time` is the record's length, and `Sample time: 10:00:00` is its start.
    r"|(?:sampl(?:e|ing)|scan)[ _]?period|sampl(?:e|ing)[ _]?time(?!.*\d:\d))"
    r"(?: ?[\[(](?P<unit>[^\])]*)[\])])?[\s\"]*[\s:=,;|]+\"?(?P<rest>[.,]?\d.*)",
    re.IGNORECASE,
)
_VALUE = re.compile(r"\d+:\d\d:\d\d(?:\.\d+)?|\d*[.,]?\d+(?:[eE][-+]?\d+)?")
_OTHER_UNIT = 10  # a ratio that uneven rows do not explain
_HERTZ = {"hz": 1.0, "khz": 1e3, "s/s": 1.0, "sa/s": 1.0, "samples/s": 1.0, "sps": 1.0}
_YEAR_AMONG_NUMBERS = re.compile(r"(?<!\d)(?:19|20)\d\d\D+\d+\D+\d")
_STARTS_LIKE_A_TIME = re.compile(r"\W*\d+\D+\d")


def untimed(table: TextTable, default_every: float | None) -> Timeline:
    """The times of a table with no column for them: by its preamble, or else `default_every`.

    Raises:
        InputError: If a column or the preamble may give the time, or nothing gives it.
    """
    source = table.source
    for column in table.free:
        if column == 0 or speaks_of_time(table, column):
            table.require_calculated(column)
    if stated := _stated_interval(table):
        every, line = stated
        timing = evenly_spaced(table, every, first=0.0)
        return replace(timing, description=f"{timing.description}, by line {line}")
    _refuse_possible_times(table)
    if default_every is None:
        problem = "no column holds the time."
        advice = f"to the time column, or {source.setting('every')} to the seconds per row"
        raise source.unsettled(problem, "time", advice, table.header_line)
    timing = evenly_spaced(table, default_every, first=default_every)
    source.warn(
        f"no column holds the time, so the rows are taken to be {default_every:g} s apart, the "
        f"first at {timing.seconds[0]:g} s. Set {source.setting('every')} to say so yourself."
    )
    return timing


def evenly_spaced(table: TextTable, every: float, first: float) -> Timeline:
    """A row `every` so many seconds, from the key `start`, or else from `first`.

    Raises:
        InputError: For a line that may be a missed reading. To leave it out wrongly would shift
            the time of all rows that follow.
    """
    for line, cells in table.remarks:
        fills_columns = all(c < len(cells) and kind_of(cells[c]) is Kind.TEXT for c in table.used)
        if fills_columns and line < table.lines[-1]:
            raise table.source.unsettled(
                f"with no time column, {shown(cells[min(table.used)])} may be a missed reading.",
                "missing",
                "to it if it is, or else delete the line",
                line,
            )
    if table.empty_lines:
        raise table.source.error(
            "with no time column, this empty row may be a missed reading or mere spacing. "
            "Write NaN in it, or delete it.",
            table.empty_lines[0],
        )
    for column in table.free:
        if counts_rows(table, column) and len(set(steps := steps_of(table, column))) > 1:
            table.source.warn(
                f"{table.label(column)} counts unevenly, but the rows are taken as evenly spaced.",
                table.lines[int(np.argmax(steps != np.median(steps))) + 1],
            )
    start = numeric_start(table.source)
    seconds = (first if start is None else start) + every * np.arange(float(len(table.lines)))
    return Timeline(seconds, None, f"one row every {every:g} s")


def warn_of_other_interval(table: TextTable, timeline: Timeline) -> None:
    """A time column without a unit is taken as seconds, but the preamble may show otherwise."""
    if not timeline.description.endswith(TAKEN_AS_SECONDS) or len(timeline.seconds) < 2:
        return
    step = np.median(np.abs(np.diff(timeline.seconds)))
    with suppress(InputError):
        every, line = _stated_interval(table) or (step, 0)
        if step and not 1 / _OTHER_UNIT < step / every < _OTHER_UNIT:
            table.source.warn(
                f"this line gives {every:g} s for a row, but they are {step:g} s apart by "
                f"{timeline.description}. Set {table.source.setting('time_unit')} to its unit.",
                line,
            )


def _stated_interval(table: TextTable) -> tuple[float, int] | None:
    """The seconds per row and the line that gives them, as in `Sample rate: 10 Hz`."""
    statements = {
        number: match
        for number, line in enumerate(table.preamble, start=1)
        if (match := _INTERVAL.match(line))
    }
    if not statements:
        return None
    line = max(statements)
    intervals = {_seconds_stated(match, table.delimiter) for match in statements.values()}
    if len(intervals) == 1 and (every := intervals.pop()):
        return every, line
    raise table.source.unsettled(
        f"no column holds the time, and {shown(table.preamble[line - 1])} seems to give the "
        "interval, but not as one number with a unit.",
        "every",
        "to the seconds per row",
        line,
    )


def _seconds_stated(statement: re.Match[str], delimiter: str) -> float | None:
    """None unless there is one value, which each channel may repeat, and its unit is known."""
    rest = statement["rest"].replace('"', " ").replace(delimiter, " ")
    values = set(_VALUE.findall(rest))
    words = set(_VALUE.sub(" ", rest).split()) or {statement["unit"] or ""}
    if len(values) != 1 or len(words) != 1:
        return None
    value, unit = values.pop(), words.pop()
    if ":" in value:
        try:
            return float(parse_clocks([value]).seconds[0])
        except BadTimeError:
            return None
    number = float(value.replace(",", "."))
    if not 0 < number < np.inf:
        return None
    if hertz := _HERTZ.get(unit.casefold().strip("[]()")):
        return 1 / (number * hertz)
    size = 1.0 if statement["symbol"] and not unit else seconds_in(unit)  # a symbol is in SI units
    return size and number * size


def _refuse_possible_times(table: TextTable) -> None:
    """An interval must not be assumed while some column may say otherwise."""
    source, free, first_value = table.source, table.free, min(table.used)
    every = f"{source.setting('every')} to the seconds per row"
    counters = [column for column in free if counts_rows(table, column)]
    if suspects := [c for c in free if c not in counters and _may_be_time(table, c, first_value)]:
        suspects.sort(key=lambda column: steps_by_one(table, column))  # likely counters last
        numbers = " or ".join(str(column + 1) for column in suspects)
        raise source.unsettled(
            f"{listed(map(table.label, suspects))} may be the time, but no name says so clearly.",
            "time",
            f"to {numbers} if it is, or else {every}",
            table.header_line or table.lines[0],
        )
    for column in free:
        cells = table.columns[column]
        looks_like_time = _STARTS_LIKE_A_TIME.match(cells[0])
        if column > first_value:  # where notes and serial numbers usually are
            looks_like_time = _YEAR_AMONG_NUMBERS.search(cells[0]) if len(set(cells)) > 1 else None
        if looks_like_time and table.kind(column) is Kind.TEXT:
            raise source.error(
                f"{shown(cells[0])} in {table.label(column)} may be the time, in a form that is "
                f"not known. Write it like 2024-05-17 13:46:59; or if it is none, set {every}.",
                table.lines[0],
            )
        if column in counters and speaks_of_time(table, column):
            problem = f"{table.label(column)} counts steps, and no column holds their time."
            raise source.unsettled(problem, "every", "to the seconds per row", table.header_line)


def _may_be_time(table: TextTable, column: int, first_value: int) -> bool:
    heading = table.headings[column]
    if temperature_unit_of(table.unit_cells[column] or heading.unit or "") and not heading.loose:
        return False
    if speaks_of_time(table, column):
        return table.kind(column) is Kind.NUMBER
    return increases(table, column) if column < first_value else runs_like_a_clock(table, column)
