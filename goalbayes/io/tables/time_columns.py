"""Which columns hold the time."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.columns import find_column
from goalbayes.io.tables.names import folded, mentions_time, names_notes, names_time
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.source import as_columns
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.units import seconds_in

type TimeColumns = tuple[int, ...]  # one column, or a date and a time

_ROUNDING = 1e-6  # relative; equal steps differ by this much once they are written as text
# Names of times that are not the time of the row: a solver's step, or the time that it took.
_OTHER_TIME = re.compile(r"step|iter|delta|cpu|wall|exec|clock|remain|interval|cycle|zone")
_HOLDS_A_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d(?![\d:])")
_COUNTER = re.compile(
    r"(?:#|n[or]?\.?|number|i|id|idx|index|row|rec(?:ord)?|sample|scan|sweep|unnamed: 0"
    r"|(?:time ?)?step|iter(?:ation)?)"
    r"(?: ?(?:#|n[or]\.?|number))?"
)


def named_time_columns(table: Table) -> TimeColumns:
    """Those that the `time` key names."""
    given = as_columns(table.source.format.time)
    return tuple(find_column(table, column, "time") for column in given)


def time_candidates(table: Table, taken: Collection[int]) -> list[TimeColumns]:
    """Each column, or pair of a date and a clock, that may hold the time of the rows.

    Only the surest kind is returned. From the surest down: numbers with a usual name for the time,
    and clocks; rising numbers whose name mentions time; text that looks like a time but cannot be
    read, so that it is refused; dates alone. Columns in `taken` hold something else.
    """
    kinds = {c: table.kind(c) for c in range(len(table.columns)) if c not in taken}
    dates = [column for column, kind in kinds.items() if kind is Kind.DATE]
    numbers = [column for column, kind in kinds.items() if kind is Kind.NUMBER]
    sure: list[TimeColumns] = [(column,) for column in numbers if is_named_as_time(table, column)]
    for column, kind in kinds.items():
        if kind is Kind.CLOCK and dates:
            # Of two dates that are equally near, the one on the left.
            sure.append((min(dates, key=lambda date: (abs(date - column), date)), column))
        elif kind in (Kind.CLOCK, Kind.STAMP):
            sure.append((column,))
    if sure:  # beside another time, a capital T is a temperature
        return [columns for columns in sure if table.headings[columns[0]].text != "T"] or sure
    likely = [column for column in numbers if _is_likely_time(table, column)]
    texts = [column for column, kind in kinds.items() if kind is Kind.TEXT]
    unreadable = [column for column in texts if _is_unreadable_time(table, column)]
    return [(column,) for column in likely or unreadable or dates]


def speaks_of_time(table: Table, column: int) -> bool:
    """Whether the column's name or unit has to do with time."""
    return mentions_time(table.headings[column]) or bool(seconds_in(table.unit_cells[column]))


def is_named_as_time(table: Table, column: int) -> bool:
    """Whether the column has a usual name for the time, or comes first and has its unit."""
    heading = table.headings[column]
    unit = "" if heading.loose else heading.unit or table.unit_cells[column]
    return names_time(heading) or (column == 0 and seconds_in(unit) is not None)


def _is_likely_time(table: Table, column: int) -> bool:
    """Such as `flow-time`: a name that mentions time, over numbers that rise."""
    if not speaks_of_time(table, column) or _OTHER_TIME.search(folded(table.headings[column].text)):
        return False
    values = numbers_in(table, column)
    if values is None:
        return False
    steps = np.diff(values)
    return bool(np.all(steps >= 0) and (np.any(steps > 0) or len(values) == 1))


def _is_unreadable_time(table: Table, column: int) -> bool:
    first = table.columns[column][0]
    if names_time(table.headings[column]) or _HOLDS_A_CLOCK.search(first):
        return not names_notes(table.headings[column].text)
    return speaks_of_time(table, column) and any(map(str.isdigit, first))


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
    has_rival = any(runs_like_a_clock(table, column) for column in unclaimed)
    if min(taken) == 1:
        is_time = not (has_rival and steps_by_one(table, 0))
    else:
        is_time = runs_like_a_clock(table, 0) and not (has_rival or steps_by_one(table, 0))
    return [(0,)] if is_time else []


def increases(table: Table, column: int) -> bool:
    """Whether the column holds numbers that rise from each row to the next."""
    values = numbers_in(table, column)
    return values is not None and bool(np.all(np.diff(values) > 0))


def counts_rows(table: Table, column: int) -> bool:
    """Whether the column is named like a counter, or not at all, and counts rows or steps."""
    name = folded(table.headings[column].text)
    if table.header_line is None or (name and not _COUNTER.fullmatch(name)):
        return False
    if steps_by_one(table, column):
        return True
    values = numbers_in(table, column)  # a solver may report only every tenth step
    return bool(name) and values is not None and increases(table, column) and not np.any(values % 1)


def numbers_in(table: Table, column: int) -> NDArray[np.float64] | None:
    """The column's values, (rows,), or None if it holds anything but numbers and gaps."""
    if table.kind(column) is not Kind.NUMBER:
        return None
    try:
        return NumberReader(table).read(column).values
    except InputError:
        return None


def steps_by_one(table: Table, column: int) -> bool:
    """Whether at least every second row is one above the row before; counters may skip."""
    values = numbers_in(table, column)
    return values is not None and 2 * int(np.sum(np.diff(values) == 1)) >= len(values) - 1


def runs_like_a_clock(table: Table, column: int) -> bool:
    """Whether the column always rises, and begins no more than a step after zero."""
    values = numbers_in(table, column)
    if values is None or len(values) < 2:
        return False
    steps = np.diff(values)
    return bool(np.all(steps > 0) and 0 <= values[0] <= steps.max() * (1 + _ROUNDING))
