"""Which columns hold the time."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.names import folded, names_time
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.source import as_columns
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.units import seconds_in

type TimeColumns = tuple[int, ...]  # one column, or a date and a time

_ROUNDING = 1e-6  # relative; equal steps differ by this much once they are written as text
_COUNTER = re.compile(
    r"(?:#|n[or]?\.?|number|i|id|idx|index|row|record|sample|scan|sweep|unnamed: 0)"
    r"(?: ?(?:#|n[or]\.?|number))?"
)


def named_time_columns(table: Table) -> TimeColumns:
    """Those that the `time` key names."""
    given = as_columns(table.source.format.time)
    return tuple(find_column(table, column, "time") for column in given)


def time_candidates(table: Table, taken: Collection[int]) -> list[TimeColumns]:
    """Each column, or pair, that looks like the time by its cells or its name. Numbers first."""
    kinds = {c: table.kind(c) for c in range(len(table.columns)) if c not in taken}
    dates = [column for column, kind in kinds.items() if kind is Kind.DATE]
    candidates: list[TimeColumns] = []
    for column, kind in kinds.items():
        heading = table.headings[column]
        unit = "" if heading.loose else heading.unit or table.unit_cells[column]
        by_unit = column == 0 and seconds_in(unit) is not None
        if kind is Kind.NUMBER and (names_time(heading) or by_unit):
            candidates.append((column,))
    for column, kind in kinds.items():
        if kind is Kind.CLOCK and dates:
            candidates.append((min(dates, key=lambda date: abs(date - column + 0.5)), column))
        elif kind in (Kind.CLOCK, Kind.STAMP):
            candidates.append((column,))
    if len(candidates) > 1:  # beside another time, a capital T is a temperature
        candidates = [c for c in candidates if table.headings[c[0]].text != "T"] or candidates
    unreadable: list[TimeColumns] = [
        (c,) for c in kinds if kinds[c] is Kind.TEXT and names_time(table.headings[c])
    ]
    return candidates or unreadable or [(column,) for column in dates]


def leading_time_column(table: Table, taken: Collection[int]) -> list[TimeColumns]:
    """With no header and no `every`, a first column that no value claims is the time.

    It is not taken if it may be a step counter, or if the values are further off and nothing
    shows that it is a clock. The reader then asks.
    """
    if table.header_line is not None or table.source.format.every is not None or 0 in taken:
        return []
    if table.kind(0) is not Kind.NUMBER:
        return []
    unclaimed = [column for column in range(1, len(table.columns)) if column not in taken]
    has_rival = any(_runs_like_a_clock(table, column) for column in unclaimed)
    if min(taken) == 1:
        is_time = not (has_rival and _steps_by_one(table, 0))
    else:
        is_time = _runs_like_a_clock(table, 0) and not (has_rival or _steps_by_one(table, 0))
    return [(0,)] if is_time else []


def increases(table: Table, column: int) -> bool:
    """Whether the column holds numbers that rise from each row to the next."""
    values = numbers_in(table, column)
    return values is not None and bool(np.all(np.diff(values) > 0))


def counts_rows(table: Table, column: int) -> bool:
    """Whether the column is named like a counter, or not at all, and counts."""
    name = folded(table.headings[column].text)
    if table.header_line is None or (name and not _COUNTER.fullmatch(name)):
        return False
    return _steps_by_one(table, column)


def numbers_in(table: Table, column: int) -> NDArray[np.float64] | None:
    """The column's values, (rows,), or None if it holds anything but numbers and gaps."""
    if table.kind(column) is not Kind.NUMBER:
        return None
    try:
        return NumberReader(table).read(column).values
    except InputError:
        return None


def _steps_by_one(table: Table, column: int) -> bool:
    """Whether at least every second row is one above the row before; counters may skip."""
    values = numbers_in(table, column)
    return values is not None and 2 * int(np.sum(np.diff(values) == 1)) >= len(values) - 1


def _runs_like_a_clock(table: Table, column: int) -> bool:
    """Whether the column always rises, and begins no more than a step after zero."""
    values = numbers_in(table, column)
    if values is None or len(values) < 2:
        return False
    steps = np.diff(values)
    return bool(np.all(steps > 0) and 0 <= values[0] <= steps.max() * (1 + _ROUNDING))
