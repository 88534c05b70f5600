"""Which rows of a table are records in time, and which are summaries or events."""

import re
from collections.abc import Collection, Sequence
from itertools import compress

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.plain import PlainColumn
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, time_candidates
from goalbayes.io.tables.time_parts import with_plain_times
from goalbayes.text import counted

TOTAL = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|summe|gesamt|合计|合計):?\s*", re.IGNORECASE)
STATISTIC = re.compile(
    r"\s*(?:mean|average|avg|median|mittelwert|(?:min|max)(?:imum)?|std ?(?:dev)?|count)\.?:?\s*",
    re.IGNORECASE,
)


def timed_rows(
    table: Table, named: TimeColumns, used: Collection[int], timeless: bool = False
) -> tuple[Table, list[TimeColumns]]:
    """Keep the rows that are records, and find the columns that may hold their time.

    Args:
        table: The table as it was loaded.
        named: The columns that the `time` key names.
        used: The columns that hold values.
        timeless: Whether the times will not be read, so that doubt about them is no fault.

    Returns:
        The table, with its dates and clocks spelt the usual way, and the time's candidates.
    """
    table = without_rows(table, _summary_rows(table), "summary row")
    if candidates := [named] if named else time_candidates(table, used):
        table = without_rows(table, _labelled_rows(table, candidates[0][-1]), "untimed row")
    try:
        table = with_plain_times(table, named, used)
    except InputError:
        if not timeless:
            raise
    if named:
        date_first = sorted(named, key=lambda column: table.kind(column) is Kind.CLOCK)
        return table, [tuple(date_first)]
    return table, time_candidates(table, used)


def without_rows(table: Table, rows: Sequence[int], noun: str) -> Table:
    """Without `rows`, and with a warning that calls each a `noun`. A table is never emptied."""
    if len(rows) in (0, len(table.lines)):
        return table
    example = " ".join(cells[rows[0]] for cells in table.columns)
    table.source.warn(
        f"left out {counted(len(rows), noun)}, such as {shown(example)}.", table.lines[rows[0]]
    )
    dropped = set(rows)
    return table.keeping([row not in dropped for row in range(len(table.lines))])


def _summary_rows(table: Table) -> list[int]:
    """The rows that begin with a word such as `Total` or `Max`, wherever they are."""
    cells = next((cells for cells in table.columns if any(cells)), ())
    if isinstance(cells, PlainColumn):
        return []
    words = {cell for cell in set(cells) if TOTAL.fullmatch(cell)}
    if table.kind(0) is not Kind.TEXT:  # among other text, `max` may name a setting
        words |= {cell for cell in set(cells) if STATISTIC.fullmatch(cell)}
    return [row for row, cell in enumerate(cells) if cell in words]


def _labelled_rows(table: Table, time: int) -> list[int]:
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


def without_events(table: Table, candidates: Sequence[TimeColumns], used: Collection[int]) -> Table:
    """Without the rows in which a logger notes an event, such as `Stopped`, between its readings.

    The rows of other channels go too. The first row stays, since it may mark the initial instant.
    """
    if not table.has_channels and (not candidates or table.source.format.every is not None):
        return table
    if any(isinstance(table.columns[column], PlainColumn) for column in used):
        return table  # every cell is a number
    blank = [
        not "".join(cells).strip() for cells in zip(*(table.columns[c] for c in used), strict=True)
    ]
    if not any(blank[1:]):
        return table
    notes = [cells for c, cells in enumerate(table.columns) if table.kind(c) is Kind.TEXT]
    measured = [not is_blank for is_blank in blank]
    flags = [cells for cells in notes if not "".join(compress(cells, measured)).strip()]
    kept = [measured[row] or not any(c[row].strip() for c in flags) for row in range(len(blank))]
    kept = [True, *(measured if table.has_channels else kept)[1:]]
    return table if all(kept) else table.keeping(kept)
