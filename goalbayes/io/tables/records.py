"""Which columns of a table hold the time, and which rows are records rather than summaries."""

import re
from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.names import folded, mentions_time, names_notes, names_time
from goalbayes.io.tables.numbers import runs_like_a_clock, steps_by_one, steps_of
from goalbayes.io.tables.source import as_columns, shown
from goalbayes.io.tables.table import PlainColumn, TextTable, TimeColumns, find_column
from goalbayes.io.tables.time_parts import with_plain_times
from goalbayes.io.tables.units import seconds_in
from goalbayes.text import counted

TOTAL = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|summe|gesamt|合计|合計):?\s*", re.IGNORECASE)
STATISTIC = re.compile(
    r"\s*(?:mean|average|avg|median|mittelwert|(?:min|max)(?:imum)?|std ?(?:dev)?|count)\.?:?\s*",
    re.IGNORECASE,
)
# Names of times that are not the time of the row: a solver's step, or the time that it took.
_OTHER_TIME = re.compile(r"step|iter|delta|cpu|wall|exec|clock|remain|interval|cycle|zone")
_HOLDS_A_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d(?![\d:])")
_COUNTER = re.compile(
    r"(?:#|n[or]?\.?|number|i|id|idx|index|row|rec(?:ord)?|sample|scan|sweep|unnamed: 0"
    r"|(?:time ?)?step|iter(?:ation)?)"
    r"(?: ?(?:#|n[or]\.?|number))?"
)


def timed_rows(table: TextTable, used: Collection[int], timeless: bool = False) -> TextTable:
    """With only the records, its `used` columns and its clocks, and those spelt the usual way.

    If it is `timeless`, the times will not be read, and doubt about them is no fault.
    """
    named = named_time_columns(table)
    table = without_rows(replace(table, used=used), _summary_rows(table), "summary row")
    if clocks := [named] if named else time_candidates(table, used):
        table = without_rows(table, _labelled_rows(table, clocks[0][-1]), "untimed row")
    with suppress(InputError) if timeless else nullcontext():
        table = with_plain_times(table, named)
    date_first = tuple(sorted(named, key=lambda column: table.kind(column) is Kind.CLOCK))
    return replace(table, clocks=[date_first] if named else time_candidates(table, used))


def without_rows(table: TextTable, rows: Sequence[int], noun: str) -> TextTable:
    """Without `rows`, and with a warning that calls each a `noun`. A table is never emptied."""
    if len(rows) in (0, len(table.lines)):
        return table
    example = " ".join(cells[rows[0]] for cells in table.columns)
    table.source.warn(
        f"left out {counted(len(rows), noun)}, such as {shown(example)}.", table.lines[rows[0]]
    )
    return table.keeping(sorted(set(range(len(table.lines))) - set(rows)))


def _summary_rows(table: TextTable) -> list[int]:
    """The rows that begin with a word such as `Total` or `Max`, wherever they are."""
    cells = next((cells for cells in table.columns if any(cells)), ())
    if isinstance(cells, PlainColumn):
        return []
    words = {cell for cell in set(cells) if TOTAL.fullmatch(cell)}
    if table.kind(0) is not Kind.TEXT:  # among other text, `max` may name a setting
        words |= {cell for cell in set(cells) if STATISTIC.fullmatch(cell)}
    return [row for row, cell in enumerate(cells) if cell in words]


def _labelled_rows(table: TextTable, time: int) -> list[int]:
    """The rows above and below the records that have some other label in place of a time."""
    cells, count = table.columns[time], len(table.lines)

    def is_label(row: int) -> bool:
        kind = kind_of(cells[row])
        if kind is Kind.TEXT:
            return not any(character.isdigit() for character in cells[row])
        if kind not in (Kind.EMPTY, Kind.MISSING):
            return False
        kinds = [kind_of(other[row]) for other in table.columns]
        has_label_at_left = kinds[0] is Kind.TEXT and table.kind(0) is not Kind.TEXT
        is_all_gaps = {*TIMES, Kind.NUMBER}.isdisjoint(kinds)
        return has_label_at_left or is_all_gaps

    first = next((row for row in range(count) if not is_label(row)), 0)
    last = next((row for row in reversed(range(count)) if not is_label(row)), count - 1)
    return [*range(first), *range(last + 1, count)]


def without_events(table: TextTable) -> TextTable:
    """Without the rows in which a logger notes an event, such as `Stopped`, between its readings.

    The rows of other channels go too. The first row stays, since it may mark the initial instant.
    """
    values = [table.columns[column] for column in table.used]
    is_timed = table.clocks and table.source.format.every is None
    if not (is_timed or table.has_channels) or isinstance(values[0], PlainColumn):
        return table
    blank = [not "".join(cells).strip() for cells in zip(*values, strict=True)]
    if not any(blank[1:]):
        return table
    notes = [cells for c, cells in enumerate(table.columns) if table.kind(c) is Kind.TEXT]
    measured = [not is_blank for is_blank in blank]
    flags = [cells for cells in notes if not "".join(compress(cells, measured)).strip()]
    marks = [table.has_channels or any(c[row].strip() for c in flags) for row in range(len(blank))]
    return table.keeping([0, *(r for r in range(1, len(blank)) if measured[r] or not marks[r])])


def named_time_columns(table: TextTable) -> TimeColumns:
    """Those that the `time` key names."""
    given = as_columns(table.source.format.time)
    return tuple(find_column(table, column, "time") for column in given)


def time_candidates(table: TextTable, taken: Collection[int]) -> list[TimeColumns]:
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


def speaks_of_time(table: TextTable, column: int) -> bool:
    """Whether the column's name or unit has to do with time."""
    return mentions_time(table.headings[column]) or bool(seconds_in(table.unit_cells[column]))


def is_named_as_time(table: TextTable, column: int) -> bool:
    """Whether the column has a usual name for the time, or comes first and has its unit."""
    heading = table.headings[column]
    unit = "" if heading.loose else heading.unit or table.unit_cells[column]
    return names_time(heading) or (column == 0 and seconds_in(unit) is not None)


def _is_likely_time(table: TextTable, column: int) -> bool:
    """Such as `flow-time`: a name that mentions time, over numbers that rise."""
    if not speaks_of_time(table, column) or _OTHER_TIME.search(folded(table.headings[column].text)):
        return False
    steps = steps_of(table, column)
    return bool(np.all(steps >= 0) and (np.any(steps > 0) or not steps.size))


def _is_unreadable_time(table: TextTable, column: int) -> bool:
    first = table.columns[column][0]
    if names_time(table.headings[column]) or _HOLDS_A_CLOCK.search(first):
        return not names_notes(table.headings[column].text)
    return speaks_of_time(table, column) and any(map(str.isdigit, first))


def leading_time_column(table: TextTable, taken: Collection[int]) -> list[TimeColumns]:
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


def counts_rows(table: TextTable, column: int) -> bool:
    """Whether the column is named like a counter, or not at all, and counts rows or steps."""
    name = folded(table.headings[column].text)
    if table.header_line is None or (name and not _COUNTER.fullmatch(name)):
        return False
    steps = steps_of(table, column)  # a solver may report only every tenth step
    return steps_by_one(table, column) or bool(name and np.all((steps > 0) & (steps % 1 == 0)))
