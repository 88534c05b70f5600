"""Which columns hold the time."""

import re
from collections.abc import Collection

import numpy as np

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.names import folded, names_time
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.source import Column, TableFormat
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.units import seconds_in

type TimeColumns = tuple[int, ...]  # one column, or a date and a time

_COUNTER = re.compile(
    r"(?:#|n[or]?\.?|number|i|id|idx|index|row|record|sample|scan|sweep|unnamed: 0)"
    r"(?: ?(?:#|n[or]\.?|number))?"
)


def given_time_columns(table_format: TableFormat) -> list[Column]:
    time = table_format.time
    return [] if time is None else [time] if isinstance(time, str | int) else list(time)


def named_time_columns(table: Table) -> TimeColumns:
    """Those that the `time` key names."""
    given = given_time_columns(table.source.format)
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
    """With no header and no `every`, a first column that no value claims is the time."""
    unclaimed = table.header_line is None and table.source.format.every is None and 0 not in taken
    return [(0,)] if unclaimed and table.kind(0) is Kind.NUMBER and min(taken) == 1 else []


def increases(table: Table, column: int) -> bool:
    """Whether the column could be a time."""
    steps = _steps(table, column)
    return steps is not None and bool(np.all(steps > 0))


def counts_rows(table: Table, column: int) -> bool:
    name = folded(table.headings[column].text)
    if table.header_line is None or (name and not _COUNTER.fullmatch(name)):
        return False
    steps = _steps(table, column)
    return steps is not None and 2 * int(np.sum(steps == 1)) >= len(steps)


def _steps(table: Table, column: int) -> np.ndarray | None:
    if table.kind(column) is not Kind.NUMBER:
        return None
    try:
        return np.diff(NumberReader(table).read(column).values)
    except InputError:
        return None
