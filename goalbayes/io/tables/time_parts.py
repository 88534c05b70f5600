"""Dates and clocks that only their column's name or neighbours reveal, spelt the usual way."""

import re
from collections.abc import Collection

from goalbayes.io.tables.cells import HALF_DAY, Kind, bare
from goalbayes.io.tables.names import folded, names_time
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns

_DATE_NAME = re.compile(r"dat[eu]|day|fecha")
_HOUR, _SIXTY = r"([01]\d|2[0-4])", r"([0-5]\d)"
_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
_DIGIT_DATE = re.compile(_DATE)
_DIGIT_STAMP = re.compile(rf"{_DATE}{_HOUR}{_SIXTY}{_SIXTY}?")
_DIGIT_CLOCK = re.compile(rf"{_HOUR}{_SIXTY}{_SIXTY}?")
_DOTTED_CLOCK = re.compile(rf"([01]?\d|2[0-4])\.{_SIXTY}\.{_SIXTY}")
_MIDNIGHT = re.compile(r"(.+?)[ T](?:0?0:00(?::00)?|12:00(?::00)? AM)")
_MILLISECONDS = re.compile(r"\d{1,3}")


def with_plain_times(table: Table, named: TimeColumns, taken: Collection[int]) -> Table:
    """`named` are the columns that the `time` key names, and `taken` those that hold values."""
    free = set(range(len(table.columns))).difference(taken)
    for respell in (
        _date,
        _dotted_clock,
        _digit_clock,
        _joined,
    ):  # a clock is known by the date beside it
        for column in named or sorted(free):
            table = respell(table, column, named, free)
    return table


def _date(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """`20240517`, `20240517134659`, and `5/17/2024 0:00` beside a clock."""
    heading = table.headings[column]
    is_date = _DATE_NAME.search(folded(heading.text)) or len(named) == 2
    if is_date and (dates := _matches(table, column, _DIGIT_DATE)):
        return table.rewritten(column, ["-".join(match.groups()) for match in dates])
    if (named or names_time(heading)) and (stamps := _matches(table, column, _DIGIT_STAMP)):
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
    clocks = _matches(table, column, _DIGIT_CLOCK)
    may_be_time = len(named) == 2 or names_time(heading)
    if (
        not may_be_time
        or len({len(match[0]) for match in clocks}) != 1
        or not _has_date(table, column, free)
    ):
        return table
    if len(named) == 2:
        return _with_colons(table, column, clocks)
    if keys.time_unit or keys.every or heading.unit or table.unit_cells[column]:
        return table
    if any(match[0].startswith("0") for match in clocks):
        return _with_colons(table, column, clocks)
    raise table.source.unsettled(
        f"{shown(clocks[0][0])} in {table.label(column)} may be a time of day, or seconds.",
        "time",
        "to [date column, time column] for a time of day, or "
        f"{table.source.setting('time_unit')} to s",
        table.lines[0],
    )


def _has_date(table: Table, column: int, free: Collection[int]) -> bool:
    return any(table.kind(other) is Kind.DATE for other in free if other != column)


def _with_colons(table: Table, column: int, clocks: list[re.Match[str]]) -> Table:
    return table.rewritten(column, [":".join(match.groups("00")) for match in clocks])


def _joined(table: Table, column: int, named: TimeColumns, free: Collection[int]) -> Table:
    """With the AM or PM, or the milliseconds, that stand in the next column."""
    after = column + 1
    if after not in free:
        return table
    if parts := _matches(table, after, HALF_DAY):
        endings = [f" {match[0]}" for match in parts]
    elif folded(table.headings[after].text) == "ms" and (
        parts := _matches(table, after, _MILLISECONDS)
    ):
        endings = [f".{match[0]:0>3}" for match in parts]
    else:
        return table
    times = [bare(cell) for cell in table.columns[column]]
    if table.kind(column) not in (Kind.CLOCK, Kind.STAMP):
        return table
    if endings[0].startswith(".") and not re.search(r":\d\d:\d\d$", times[0]):
        return table
    joined = [time + ending for time, ending in zip(times, endings, strict=True)]
    return table.rewritten(column, joined).rewritten(after, [""] * len(joined))


def _matches(table: Table, column: int, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """One for each cell of the column, or none at all."""
    matches = []
    for cell in table.columns[column]:
        if not (match := pattern.fullmatch(bare(cell))):
            return []
        matches.append(match)
    return matches
