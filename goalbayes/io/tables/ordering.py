"""Rows into the order of time: newest first, rows written twice, and stamps that repeat."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns
from goalbayes.io.tables.timeline import Timeline
from goalbayes.text import counted

_COARSEST_SPREAD = 60.0  # seconds; rows are spread within a minute, but not within a day


@dataclass(frozen=True)
class Timing:
    """When the rows of a table were taken.

    Attributes:
        rows: The indices of the rows that are kept, in order of time.
        seconds: Their times since the initial instant, increasing.
        origin: The initial instant, for timestamps.
        description: Where the times come from, for the user.
    """

    rows: NDArray[np.intp]
    seconds: NDArray[np.float64]
    origin: datetime | None
    description: str


def oldest_first(
    table: Table, columns: TimeColumns, seconds: NDArray[np.float64], rows: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The `rows` forwards or backwards. Raises `InputError` if time goes back in either order."""
    steps = np.diff(seconds[rows])
    if np.all(steps >= 0):
        return rows
    if np.all(steps <= 0):
        return rows[::-1]
    earlier, row = rows[np.argmax(steps < 0) :][:2]
    raise table.source.error(
        f"the time goes back, from {_written(table, columns, earlier)} to "
        f"{_written(table, columns, row)}. If the file holds stale rows or several runs, set "
        f"{table.source.setting('lines')} to those of one, such as [{table.lines[row]}, null]. If "
        "it holds several channels, set `channel` and `value`. If the clock was put back for "
        "winter, write the times with their UTC offsets. Otherwise sort the rows.",
        table.lines[row],
    )


def ordered(
    table: Table, columns: TimeColumns, timeline: Timeline, used: Collection[int]
) -> Timing:
    """Give each row a time of its own.

    Args:
        table: The table.
        columns: Those that `timeline` was read from.
        timeline: The times as they are written.
        used: The columns of values. A row that repeats the time and these is left out.

    Raises:
        InputError: If the time goes back, or repeats for another reason than rounding.
    """
    rows = oldest_first(table, columns, timeline.seconds, np.arange(len(table.lines)))
    seconds, description = timeline.seconds[rows], timeline.description
    if rows[0] > 0:
        description += ", newest first"
    repeats = np.flatnonzero(np.diff(seconds) == 0) + 1
    values = [table.columns[column] for column in used]
    differing = [i for i in repeats if any(c[rows[i]] != c[rows[i - 1]] for c in values)]
    if timeline.is_clock and timeline.tick > _COARSEST_SPREAD:
        differing = differing or list(repeats)  # rows of one day are not one row written twice
    if not differing:
        if repeats.size:
            count = counted(repeats.size, "row")
            table.source.warn(f"left out {count} that only repeated the row before.")
        kept = np.delete(rows, repeats)
        return Timing(kept, timeline.seconds[kept], timeline.origin, description)
    row = int(rows[differing[0]])
    problem = f"the time {_written(table, columns, row)} occurs twice, with different values."
    if not _is_rounded(timeline, seconds):
        raise _repeated(table, seconds, timeline.tick, problem, row)
    table.source.warn(
        f"{problem} The clock shows only steps of {timeline.tick:g} s, so rows with one time are "
        "spread evenly within that step.",
        table.lines[row],
    )
    return Timing(rows, _spread(seconds, timeline.tick), timeline.origin, description)


def _written(table: Table, columns: TimeColumns, row: int) -> str:
    return shown(" ".join(table.columns[column][row] for column in columns))


def _is_rounded(timeline: Timeline, seconds: NDArray[np.float64]) -> bool:
    """Whether rounding explains the repeats. A number may also repeat to describe a jump."""
    if not 0 < timeline.tick <= _COARSEST_SPREAD:
        return False
    if timeline.is_clock:
        return True
    distinct, counts = np.unique(seconds, return_counts=True)
    return bool(np.sum(counts > 1) > 1 and np.isclose(np.median(np.diff(distinct)), timeline.tick))


def _spread(seconds: NDArray[np.float64], tick: float) -> NDArray[np.float64]:
    """Move the rows that share a time apart, to equal steps within its tick."""
    _, firsts, groups, counts = np.unique(
        seconds, return_index=True, return_inverse=True, return_counts=True
    )
    places = np.arange(len(seconds)) - firsts[groups]
    # The log begins and ends within a tick, so the first and the last have room for more rows.
    room = counts.copy()
    usual = int(np.median(counts[1:-1])) if len(counts) > 2 else 1
    room[[0, -1]] = np.maximum(counts[[0, -1]], usual)
    places[groups == 0] += room[0] - counts[0]
    return seconds + tick * places / room[groups]


def _repeated(
    table: Table, seconds: NDArray[np.float64], tick: float, problem: str, row: int
) -> InputError:
    """`every` is advised only where it would not stretch the record."""
    source, line = table.source, table.lines[row]
    if seconds[0] == seconds[-1]:
        problem += " No row has another."
        return source.unsettled(problem, "every", "to the seconds per row", line)
    if tick > _COARSEST_SPREAD:
        return source.error(f"{problem} Add the time of day, or write more digits.", line)
    return source.error(f"{problem} Delete one of the rows, or give it a later time.", line)
