"""Dates and clocks that only their column's name or neighbours reveal, spelt the usual way."""

import math
import re
from collections.abc import Collection
from itertools import pairwise

from goalbayes.io.tables.cells import HALF_DAY, Kind, bare
from goalbayes.io.tables.names import Heading, folded, mentions_time, names_time, without_brackets
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.split_clock import with_clock_joined
from goalbayes.io.tables.splitting import split_rows
from goalbayes.io.tables.stamps import DAY
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, increases
from goalbayes.io.tables.units import seconds_in

_DATE_NAME = re.compile(r"dat[eu]|day|fecha")
_HOUR, _SIXTY = r"([01]\d|2[0-4])", r"([0-5]\d)"
_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
_DIGIT_DATE = re.compile(_DATE)
_DIGIT_STAMP = re.compile(rf"{_DATE}{_HOUR}{_SIXTY}{_SIXTY}?")
_DIGIT_CLOCK = re.compile(rf"{_HOUR}{_SIXTY}{_SIXTY}?")
_DIGIT_CLOCK_NAME = re.compile(r"hhmm|hrmn|hour[ /]?min")
_DOTTED_CLOCK = re.compile(rf"([01]?\d|2[0-4])\.{_SIXTY}\.{_SIXTY}")
_MIDNIGHT = re.compile(r"(.+?)[ T](?:0?0:00(?::00)?|12:00(?::00)? AM)")
_WHOLE_SECONDS = re.compile(r"\d:\d\d?:\d\d?(?![\d.,:])|^\d+$")
_FRACTION_NAME = re.compile(
    r"(?P<bare>frac|fraction)|frac\w*(?: of(?: a)?)? ?sec\w*"
    r"|(?:sec\w*|time) ?frac\w*|sub[ -]?sec\w*"
)
_FRACTION = re.compile(r"0?[.,](\d+)|0")
_DIGITS = re.compile(r"\d+")


def with_plain_times(table: Table, named: TimeColumns, taken: Collection[int]) -> Table:
    """Rewrite dates and clocks so that each cell can be read on its own.

    Args:
        table: The table.
        named: The columns that the `time` key names.
        taken: The columns that hold values.

    Raises:
        InputError: If digits may be a clock, or something else.
    """
    free = set(range(len(table.columns))).difference(taken)
    if not named and table.source.format.every is None:
        table = with_clock_joined(table, free)
    # Dates come first, since a clock is known by the date beside it.
    for respell in (_date, _dotted_clock, _digit_clock, _with_half_day, _with_fraction):
        for column in named or sorted(free):
            table = respell(table, column, named, free)
    return table


def _date(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """`20240517`, `20240517134659`, and `5/17/2024 0:00` beside a clock."""
    heading = table.headings[column]
    is_date = _DATE_NAME.search(folded(heading.text)) or len(named) == 2 or not heading.text
    if is_date and (dates := _matches(table, column, _DIGIT_DATE)):
        return table.rewritten(column, ["-".join(match.groups()) for match in dates])
    may_be_time = named or mentions_time(heading) or not heading.text
    if may_be_time and (stamps := _matches(table, column, _DIGIT_STAMP)):
        return table.rewritten(
            column, ["{}-{}-{} {}:{}:{}".format(*m.groups("00")) for m in stamps]
        )
    days = _matches(table, column, _MIDNIGHT)
    if days and any(table.kind(other) is Kind.CLOCK for other in free):
        return table.rewritten(column, [match[1] for match in days])
    return table


def _dotted_clock(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """`13.46.59`, which may also be a date."""
    keys, heading = table.source.format, table.headings[column]
    clocks = _matches(table, column, _DOTTED_CLOCK)
    may_be_time = named or not heading.text or names_time(heading)
    if not (clocks and may_be_time) or _DATE_NAME.search(folded(heading.text)) or keys.every:
        return table
    date_follows = column + 1 in free and table.kind(column + 1) is Kind.DATE
    if date_follows or any(table.kind(other) is Kind.CLOCK for other in free):
        return table  # the date, since the other column is the clock
    if keys.time_unit == "h" or _has_date(table, column, free):
        return _with_colons(table, column, clocks)
    if keys.date_order:
        return table
    raise table.source.unsettled(
        f"{shown(clocks[0][0])} in {table.label(column)} may be a time of day, or a date.",
        "time_unit",
        f"to h for a time of day, or {table.source.setting('date_order')} for a date",
        table.lines[0],
    )


def _digit_clock(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """`1346` or `134659` beside a date, which may also be seconds."""
    keys, heading = table.source.format, table.headings[column]
    if table.kind(column) is not Kind.NUMBER or not _has_date(table, column, free):
        return table
    is_said_to_be = len(named) == 2 or bool(_DIGIT_CLOCK_NAME.search(folded(heading.text)))
    follows_date = column - 1 in free and table.kind(column - 1) is Kind.DATE
    may_be_time = follows_date and (mentions_time(heading) or not heading.text)
    if not (is_said_to_be or may_be_time or names_time(heading)):
        return table
    digits = [match[0] for match in _matches(table, column, _DIGITS)]
    width = len("hhmm") if all(len(cell) <= len("hhmm") for cell in digits) else len("hhmmss")
    clocks = [match for cell in digits if (match := _DIGIT_CLOCK.fullmatch(cell.zfill(width)))]
    if len(clocks) < len(table.lines):
        return table
    if is_said_to_be:
        return _with_colons(table, column, clocks)
    if keys.time_unit or keys.every or heading.unit or table.unit_cells[column]:
        return table
    has_fixed_width = all(len(cell) == width for cell in digits)
    has_leading_zero = has_fixed_width and any(cell.startswith("0") for cell in digits)
    if has_leading_zero or _is_even_only_as_a_clock(clocks):
        return _with_colons(table, column, clocks)
    if not has_fixed_width:
        return table
    dates = [other for other in free if table.kind(other) is Kind.DATE]
    date = min(dates, key=lambda other: (abs(other - column), other))
    raise table.source.unsettled(
        f"{shown(clocks[0][0])} in {table.label(column)} may be a time of day, or seconds.",
        "time",
        f"to [{date + 1}, {column + 1}] for a time of day, or "
        f"{table.source.setting('time_unit')} to s",
        table.lines[0],
    )


def _is_even_only_as_a_clock(clocks: list[re.Match[str]]) -> bool:
    """Such as 930, 945, 1000, whose steps are 15 and 55 if they are numbers."""
    seconds = [3600 * int(m[1]) + 60 * int(m[2]) + int(m[3] or 0) for m in clocks]
    clock_steps = {(later - earlier) % DAY for earlier, later in pairwise(seconds)}
    number_steps = {int(later[0]) - int(earlier[0]) for earlier, later in pairwise(clocks)}
    return len(clock_steps) < len(number_steps)


def _has_date(table: Table, column: int, free: Collection[int]) -> bool:
    return any(table.kind(other) is Kind.DATE for other in free if other != column)


def _with_colons(table: Table, column: int, clocks: list[re.Match[str]]) -> Table:
    return table.rewritten(column, [":".join(match.groups("00")) for match in clocks])


def _with_half_day(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """With the AM or PM that stands in the next column."""
    halves = _matches(table, column + 1, HALF_DAY) if column + 1 in free else []
    if not halves or table.kind(column) not in (Kind.CLOCK, Kind.STAMP):
        return table
    pairs = zip(table.columns[column], halves, strict=True)
    joined = [f"{bare(time)} {half[0]}" for time, half in pairs]
    return table.rewritten(column, joined).rewritten(column + 1, [""] * len(joined))


def _with_fraction(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """Whole seconds, with the fraction of a second that stands in a column of its own."""
    heading = table.headings[column]
    is_seconds = table.kind(column) is Kind.NUMBER and names_time(heading)
    is_seconds &= seconds_in(heading.unit or heading.stem) in (None, 1.0)
    if not is_seconds and table.kind(column) not in (Kind.CLOCK, Kind.STAMP):
        return table
    for other in sorted(set(free) - {column}):
        # Further off, a mere `fraction` may be one of mass, and `ms` a second clock.
        name = _named_as_fraction(table.headings[other])
        if other != column + 1 and (is_seconds or (name and name["bare"])):
            continue
        if not (decimals := _decimals_of_a_second(table, other)):
            continue
        times = [bare(cell) for cell in table.columns[column]]
        ends = [_WHOLE_SECONDS.search(time) for time in times]
        joined = [
            f"{time[: end.end()]}.{digits}{time[end.end() :]}"
            for time, end, digits in zip(times, ends, decimals, strict=True)
            if end
        ]
        if len(joined) == len(times):
            return table.rewritten(column, joined).rewritten(other, [""] * len(joined))
    return table


def _named_as_fraction(heading: Heading) -> re.Match[str] | None:
    return _FRACTION_NAME.fullmatch(folded(without_brackets(heading.text)))


def _decimals_of_a_second(table: Table, column: int) -> list[str]:
    """The digits behind the point, if the column holds parts of one second."""
    heading = table.headings[column]
    size = seconds_in(heading.stem)
    around = [*split_rows(table.preamble[-1:], table.delimiter), *table.remarks]
    other_names = (row.cells[column : column + 1] for row in around)
    wraps = size == 1.0 and not increases(table, column)  # as `sec` beside a clock does
    if wraps or _named_as_fraction(heading) or ["sec"] in other_names:
        size = seconds_in(heading.unit or "")
        if size in (None, 1.0):
            return [match[1] or "0" for match in _matches(table, column, _FRACTION)]
    if size is None and names_time(heading) and not increases(table, column):
        size = seconds_in(heading.unit or table.unit_cells[column])  # `Time (ms)` that wraps round
    if size is None or size >= 1:
        return []
    places = round(-math.log10(size))
    counts = [match[0] for match in _matches(table, column, _DIGITS)]
    if any(len(count) > places for count in counts):
        return []  # a clock of its own, such as the milliseconds since the start
    return [count.zfill(places) for count in counts]


def _matches(table: Table, column: int, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """One for each cell of the column, or none at all."""
    matches = []
    for cell in table.columns[column]:
        if not (match := pattern.fullmatch(bare(cell))):
            return []
        matches.append(match)
    return matches
