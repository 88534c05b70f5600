"""Dates and clocks that only their columns' names or neighbours reveal, spelt the usual way."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from goalbayes.io.tables.cells import HALF_DAY, Kind, bare
from goalbayes.io.tables.names import Heading, folded, mentions_time, names_time, without_brackets
from goalbayes.io.tables.numbers import increases, numbers_in
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.splitting import split_rows
from goalbayes.io.tables.stamps import DAY
from goalbayes.io.tables.table import TextTable, TimeColumns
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
# Each field's names, and the range of its values. `mm` is the month, unless it follows the hour.
_FIELDS = {
    "year": (r"years?|yr|yy|yyyy|y|jahr", 0, 2200),
    "month": (r"months?|mon?|mm|m|monat", 1, 12),
    "day": (r"days?|dd|dy|d|tag", 1, 31),
    "day of year": (r"doy|day ?of ?year|julian ?day|jday|day", 1, 366),
    "hour": (r"hours?|hrs?|hh|h|stunde", 0, 24),
    "minute": (r"minutes?|mins?|mi|mn|mm|m", 0, 59),
    "second": (r"seconds?|secs?|ss|s|sekunde", 0, 61),
}
_DATE_FIELDS = ("year", "month", "day", "day of year")
_CLOCK_FIELDS = ("hour", "minute", "second")
_USUAL_ORDER = ("year", "month", "day", *_CLOCK_FIELDS)
_FIRST_YEAR = 1950  # with no header, a column of earlier years holds something else
_CENTURY = 2000  # of a year with two digits


def with_plain_times(table: TextTable, named: TimeColumns) -> TextTable:
    """Rewrite dates and clocks, in the `named` columns or any free ones, so that each stands alone.

    Raises:
        InputError: If digits may be a clock or something else, or fields make no whole date.
    """
    if not named and table.source.format.every is None:
        table = _with_clock_joined(table)
    # Dates come first, since a clock is known by the date beside it.
    for respell in (_date, _dotted_clock, _digit_clock, _with_half_day, _with_fraction):
        for column in named or table.free:
            table = respell(table, column, named)
    return table


def _date(table: TextTable, column: int, named: TimeColumns) -> TextTable:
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
    if days and any(table.kind(other) is Kind.CLOCK for other in table.free):
        return table.rewritten(column, [match[1] for match in days])
    return table


def _dotted_clock(table: TextTable, column: int, named: TimeColumns) -> TextTable:
    """`13.46.59`, which may also be a date."""
    keys, heading = table.source.format, table.headings[column]
    clocks = _matches(table, column, _DOTTED_CLOCK)
    may_be_time = named or not heading.text or names_time(heading)
    if not (clocks and may_be_time) or _DATE_NAME.search(folded(heading.text)) or keys.every:
        return table
    date_follows = column + 1 in table.free and table.kind(column + 1) is Kind.DATE
    if date_follows or any(table.kind(other) is Kind.CLOCK for other in table.free):
        return table  # the date, since the other column is the clock
    if keys.time_unit == "h" or _has_date(table, column):
        return _with_colons(table, column, clocks)
    if keys.date_order:
        return table
    raise table.source.unsettled(
        f"{shown(clocks[0][0])} in {table.label(column)} may be a time of day, or a date.",
        "time_unit",
        f"to h for a time of day, or {table.source.setting('date_order')} for a date",
        table.lines[0],
    )


def _digit_clock(table: TextTable, column: int, named: TimeColumns) -> TextTable:
    """`1346` or `134659` beside a date, which may also be seconds."""
    keys, heading = table.source.format, table.headings[column]
    if table.kind(column) is not Kind.NUMBER or not _has_date(table, column):
        return table
    is_said_to_be = len(named) == 2 or bool(_DIGIT_CLOCK_NAME.search(folded(heading.text)))
    follows_date = column - 1 in table.free and table.kind(column - 1) is Kind.DATE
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
    dates = [other for other in table.free if table.kind(other) is Kind.DATE]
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


def _has_date(table: TextTable, column: int) -> bool:
    return any(table.kind(other) is Kind.DATE for other in table.free if other != column)


def _with_colons(table: TextTable, column: int, clocks: list[re.Match[str]]) -> TextTable:
    return table.rewritten(column, [":".join(match.groups("00")) for match in clocks])


def _with_half_day(table: TextTable, column: int, named: TimeColumns) -> TextTable:
    """With the AM or PM that stands in the next column."""
    halves = _matches(table, column + 1, HALF_DAY) if column + 1 in table.free else []
    if not halves or table.kind(column) not in (Kind.CLOCK, Kind.STAMP):
        return table
    pairs = zip(table.columns[column], halves, strict=True)
    joined = [f"{bare(time)} {half[0]}" for time, half in pairs]
    return table.rewritten(column, joined).rewritten(column + 1, [""] * len(joined))


def _with_fraction(table: TextTable, column: int, named: TimeColumns) -> TextTable:
    """Whole seconds, with the fraction of a second that stands in a column of its own."""
    heading = table.headings[column]
    is_seconds = table.kind(column) is Kind.NUMBER and names_time(heading)
    is_seconds &= seconds_in(heading.unit or heading.stem) in (None, 1.0)
    if not is_seconds and table.kind(column) not in (Kind.CLOCK, Kind.STAMP):
        return table
    for other in (other for other in table.free if other != column):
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


def _decimals_of_a_second(table: TextTable, column: int) -> list[str]:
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


def _matches(table: TextTable, column: int, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """One for each cell of the column, or none at all."""
    matches = []
    for cell in table.columns[column]:
        if not (match := pattern.fullmatch(bare(cell))):
            return []
        matches.append(match)
    return matches


def _with_clock_joined(table: TextTable) -> TextTable:
    """Put the year, month, ... second together in the last of their columns, and empty the rest."""
    fields = _by_name(table) if table.header_line else _by_position(table)
    if not fields:
        return table
    kinds = {table.kind(column) for column in table.free}
    if Kind.STAMP in kinds or {Kind.DATE, Kind.CLOCK} <= kinds:
        return table  # the fields only repeat a time that is there already
    dates = _dates(table, fields)
    has_clock = "hour" in fields or ("minute" in fields and _seconds_wrap(table, fields))
    if not has_clock or Kind.CLOCK in kinds:
        date_columns = [fields[name] for name in _DATE_FIELDS if name in fields]
        return _replaced(table, date_columns, dates) if dates else table
    has_date = dates or Kind.DATE in kinds
    if "minute" not in fields and not has_date:
        return table  # elapsed hours
    if not has_date and "day" in fields and len(set(table.columns[fields["day"]])) > 1:
        raise table.source.error(
            f"{table.label(fields['day'])} changes, but no columns give the year and the month. "
            "Add them, or a column with the whole time.",
            table.header_line,
        )
    # Beside a date, 10:30 is in no doubt, and shows that the times are rounded to the minute.
    shown = _CLOCK_FIELDS if "second" in fields or not has_date else _CLOCK_FIELDS[:2]
    parts = zip(*(_cells(table, fields, name) for name in shown), strict=True)
    times = [":".join(clock) for clock in parts]
    if dates:
        times = [f"{day} {clock}" for day, clock in zip(dates, times, strict=True)]
    return _replaced(table, fields.values(), times)


def _seconds_wrap(table: TextTable, fields: Mapping[str, int]) -> bool:
    """Whether they start again with each minute, rather than tell the same time in another unit."""
    return any(later < earlier for earlier, later in pairwise(_cells(table, fields, "second")))


def _by_name(table: TextTable) -> dict[str, int]:
    fields: dict[str, int] = {}
    for column in table.free:
        name = folded(table.headings[column].stem)
        follows_hour = fields.get("hour") == column - 1
        for field in ("minute", *_FIELDS) if follows_hour else _FIELDS:
            is_named = field not in fields and re.fullmatch(_FIELDS[field][0], name)
            if is_named and _fits(table, column, field):
                fields[field] = column
                break
    if "year" in fields and "day" in fields and "month" not in fields:
        fields["day of year"] = fields.pop("day")
    return fields


def _by_position(table: TextTable) -> dict[str, int]:
    """With no header: a year of four digits, and the other fields behind it in the usual order."""
    for first in table.free:
        year = bare(table.columns[first][0])
        if not (year.isdecimal() and len(year) == len("yyyy") and int(year) >= _FIRST_YEAR):
            continue
        fields = {}
        for column, field in enumerate(_USUAL_ORDER, start=first):
            if column not in table.free or not _fits(table, column, field):
                break
            fields[field] = column
        if "second" in fields and _may_be_a_reading(table, fields):
            del fields["second"]
        if "minute" in fields:
            return fields
    return {}


def _may_be_a_reading(table: TextTable, fields: Mapping[str, int]) -> bool:
    """Whether the supposed seconds have decimals, although each row has a minute of its own."""
    hours, minutes, seconds = (_cells(table, fields, name) for name in _CLOCK_FIELDS)
    shares_a_minute = any(a == b for a, b in pairwise(zip(hours, minutes, strict=True)))
    return not shares_a_minute and any("." in second for second in seconds)


def _fits(table: TextTable, column: int, field: str) -> bool:
    _, lowest, highest = _FIELDS[field]
    values = numbers_in(table, column)
    if values is None or not np.all((lowest <= values) & (values <= highest)):
        return False
    return field == "second" or not np.any(values % 1)


def _cells(table: TextTable, fields: Mapping[str, int], field: str) -> list[str]:
    """The field's value in each row, with at least two digits; zero if it has no column."""
    values = numbers_in(table, fields[field]) if field in fields else None
    if values is None:
        return ["00"] * len(table.lines)
    return [f"{value:09.6f}".removesuffix(".000000") for value in values]  # to the microsecond


def _dates(table: TextTable, fields: Mapping[str, int]) -> list[str]:
    """The date of each row in ISO form, or none if the fields do not make one."""
    if "year" not in fields:
        return []
    years = [int(year) for year in _cells(table, fields, "year")]
    years = [year if year >= 100 else year + _CENTURY for year in years]
    if "month" in fields and "day" in fields:
        months, days = _cells(table, fields, "month"), _cells(table, fields, "day")
        return [f"{y}-{m}-{d}" for y, m, d in zip(years, months, days, strict=True)]
    if "day of year" in fields:
        pairs = zip(years, _cells(table, fields, "day of year"), strict=True)
        return [str(date(year, 1, 1) + timedelta(days=int(day) - 1)) for year, day in pairs]
    return []


def _replaced(table: TextTable, columns: Collection[int], cells: list[str]) -> TextTable:
    """With `cells` in the last of `columns`, under a name for them all, and the others empty."""
    first, last = min(columns), max(columns)
    for column in columns:
        table = table.rewritten(column, cells if column == last else [""] * len(cells))
    headings = list(table.headings)
    if headings[last].text and first != last:
        name = f"{headings[first].text} ... {headings[last].text}"
        headings[last] = Heading(name, name)
    return replace(table, headings=headings)
