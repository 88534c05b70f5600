"""A date and a clock whose fields each have a column: year, month, day, hour, minute, second."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from goalbayes.io.tables.cells import Kind, bare
from goalbayes.io.tables.names import Heading, folded
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import numbers_in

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


def with_clock_joined(table: Table, free: Collection[int]) -> Table:
    """Put the fields together in the last of their columns, and empty the others.

    Args:
        table: The table. It is returned as it is if it has no such fields.
        free: The columns that hold no sensor's values.

    Raises:
        InputError: If the day changes, but the fields do not make a whole date.
    """
    fields = _by_name(table, free) if table.header_line else _by_position(table, free)
    if not fields:
        return table
    kinds = {table.kind(column) for column in free}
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


def _seconds_wrap(table: Table, fields: Mapping[str, int]) -> bool:
    """Whether they start again with each minute, rather than tell the same time in another unit."""
    return any(later < earlier for earlier, later in pairwise(_cells(table, fields, "second")))


def _by_name(table: Table, free: Collection[int]) -> dict[str, int]:
    fields: dict[str, int] = {}
    for column in sorted(free):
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


def _by_position(table: Table, free: Collection[int]) -> dict[str, int]:
    """With no header: a year of four digits, and the other fields behind it in the usual order."""
    for first in sorted(free):
        year = bare(table.columns[first][0])
        if not (year.isdecimal() and len(year) == len("yyyy") and int(year) >= _FIRST_YEAR):
            continue
        fields = {}
        for column, field in enumerate(_USUAL_ORDER, start=first):
            if column not in free or not _fits(table, column, field):
                break
            fields[field] = column
        if "second" in fields and _may_be_a_reading(table, fields):
            del fields["second"]
        if "minute" in fields:
            return fields
    return {}


def _may_be_a_reading(table: Table, fields: Mapping[str, int]) -> bool:
    """Whether the supposed seconds have decimals, although each row has a minute of its own."""
    hours, minutes, seconds = (_cells(table, fields, name) for name in _CLOCK_FIELDS)
    shares_a_minute = any(a == b for a, b in pairwise(zip(hours, minutes, strict=True)))
    return not shares_a_minute and any("." in second for second in seconds)


def _fits(table: Table, column: int, field: str) -> bool:
    _, lowest, highest = _FIELDS[field]
    values = numbers_in(table, column)
    if values is None or not np.all((lowest <= values) & (values <= highest)):
        return False
    return field == "second" or not np.any(values % 1)


def _cells(table: Table, fields: Mapping[str, int], field: str) -> list[str]:
    """The field's value in each row, with at least two digits; zero if it has no column."""
    values = numbers_in(table, fields[field]) if field in fields else None
    if values is None:
        return ["00"] * len(table.lines)
    return [f"{value:09.6f}".removesuffix(".000000") for value in values]  # to the microsecond


def _dates(table: Table, fields: Mapping[str, int]) -> list[str]:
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


def _replaced(table: Table, columns: Collection[int], cells: list[str]) -> Table:
    """With `cells` in the last of `columns`, under a name for them all, and the others empty."""
    first, last = min(columns), max(columns)
    for column in columns:
        table = table.rewritten(column, cells if column == last else [""] * len(cells))
    headings = list(table.headings)
    if headings[last].text and first != last:
        name = f"{headings[first].text} ... {headings[last].text}"
        headings[last] = Heading(name, name)
    return replace(table, headings=headings)
