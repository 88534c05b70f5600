"""Which rows are records in time, and when each was taken."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.plain import PlainColumn
from goalbayes.io.tables.source import counted, listed, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, counts_rows, increases, time_candidates
from goalbayes.io.tables.time_parts import with_plain_times
from goalbayes.io.tables.timeline import Timeline, numeric_start, read_timeline


@dataclass(frozen=True)
class Timing:
    """`rows` are the table's rows in order of time, and `seconds` their times, increasing."""

    rows: NDArray[np.intp]
    seconds: NDArray[np.float64]
    origin: datetime | None
    description: str


def timed_rows(
    table: Table, named: TimeColumns, used: Collection[int], timeless: bool = False
) -> tuple[Table, list[TimeColumns]]:
    """The rows that are records, and the columns that may hold their time.

    `named` are the columns that the `time` key names, and `used` those that hold values.
    If `timeless`, a time that can be read in two ways is no fault.
    """
    table = _without_summaries(table, [named] if named else time_candidates(table, used))
    try:
        table = with_plain_times(table, named, used)
    except InputError:
        if not timeless:
            raise
    if named:
        return table, [tuple(sorted(named, key=lambda column: table.kind(column) is Kind.CLOCK))]
    return table, time_candidates(table, used)


def _without_summaries(table: Table, candidates: Sequence[TimeColumns]) -> Table:
    """Without the rows above and below the records that have a label for a time, such as `Max`."""
    if not candidates:
        return table
    column = candidates[0][-1]
    cells, count = table.columns[column], len(table.lines)

    def is_label(row: int) -> bool:
        kind = kind_of(cells[row])
        if kind is Kind.TEXT:
            return not any(character.isdigit() for character in cells[row])
        # A label may also stand to the left of an empty time, or the row may be all gaps.
        others = [kind_of(other[row]) for other in table.columns]
        return kind in (Kind.EMPTY, Kind.MISSING) and (
            others[0] is Kind.TEXT is not table.kind(0) or not {*TIMES, Kind.NUMBER} & set(others)
        )

    first = next((row for row in range(count) if not is_label(row)), 0)
    last = next((row for row in reversed(range(count)) if not is_label(row)), count - 1)
    dropped = [*range(first), *range(last + 1, count)]
    if not dropped:
        return table
    table.source.warn(
        f"left out {counted(len(dropped), 'row')} with no time, "
        f"such as {shown(' '.join(other[dropped[0]] for other in table.columns[:8]))}.",
        table.lines[dropped[0]],
    )
    return table.keeping([first <= row <= last for row in range(count)])


def without_events(table: Table, candidates: Sequence[TimeColumns], used: Collection[int]) -> Table:
    """Without the rows in which a logger notes an event, such as `Stopped`, between its readings.

    The first row stays, since it may mark the initial instant.
    """
    if not candidates or table.source.format.every is not None:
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
    kept = [
        not (row and blank[row] and any(cells[row].strip() for cells in flags))
        for row in range(len(blank))
    ]
    return table if all(kept) else table.keeping(kept)


def read_timing(
    reader: NumberReader,
    candidates: Sequence[TimeColumns],
    used: Collection[int],
    origin: datetime | None = None,
    default_every: float | None = None,
) -> Timing:
    """`used` are the columns of values."""
    table, source = reader.table, reader.table.source
    if source.format.every is not None and source.format.time is None:
        if candidates:
            source.warn(
                f"{table.label(candidates[0][-1])} is not used, "
                f"because {source.setting('every')} gives the times."
            )
        return _evenly_spaced(table, source.format.every, used)
    if not candidates:
        return _untimed(table, used, default_every)
    timings, faults = {}, []
    for columns in candidates:
        try:
            timeline = read_timeline(reader, columns, origin)
            timings[columns] = (_ordered(table, columns, timeline, used), timeline.warning)
        except InputError as fault:
            faults.append(fault)
    if not timings:
        raise faults[0]
    timing, warning = next(iter(timings.values()))
    if warning:
        source.warn(warning)
    if faults:
        source.warn(
            f"the time is from {timing.description}; another column that looks like a time "
            f"cannot be read. If that is the right one, set {source.setting('time')}."
        )
    timing = _agreed(table, {columns: one for columns, (one, _) in timings.items()}, origin)
    if repeats := len(table.lines) - len(timing.rows):
        source.warn(f"left out {counted(repeats, 'row')} that only repeated the row before.")
    return timing


def seconds_of_rows(
    table: Table,
    candidates: Sequence[TimeColumns],
    used: Collection[int],
    default_every: float | None,
) -> NDArray[np.float64]:
    """The time of each row, (rows,), in the table's own order, by the first of the candidates."""
    reader = NumberReader(table, used)
    if candidates and table.source.format.every is None:
        return read_timeline(reader, candidates[0], None).seconds
    return read_timing(reader, candidates, used, default_every=default_every).seconds


def _agreed(table: Table, timings: dict[TimeColumns, Timing], origin: datetime | None) -> Timing:
    """The first of several time columns, if they tell the same story."""
    best, *others = timings.values()
    for other in others:
        # Timestamps may be rounded to the second; numbers must agree in their offset as well.
        stamped = best.origin is not None or other.origin is not None
        slack = 1e-3 * np.ptp(best.seconds) + (1.0 if stamped else 0.0)
        agree = np.array_equal(best.rows, other.rows)
        if agree:
            apart = best.seconds - other.seconds
            agree = bool((np.ptp(apart) if stamped else np.abs(apart).max()) <= slack)
        if not agree:
            raise table.source.unsettled(
                f"{listed(table.label(columns[-1]) for columns in timings)} all look like the "
                "time, and they disagree.",
                "time",
                "to the name or number of the right one",
                table.header_line,
            )
        if best.origin is None and other.origin is not None:
            if origin is not None:
                return other
            shift = timedelta(seconds=float(other.seconds[0] - best.seconds[0]))
            best = replace(best, origin=other.origin + shift)
    return best


def _ordered(
    table: Table, columns: TimeColumns, timeline: Timeline, used: Collection[int]
) -> Timing:
    seconds, description = timeline.seconds, timeline.description
    rows = np.arange(len(seconds))
    steps = np.diff(seconds)
    if np.all(steps <= 0) and np.any(steps < 0):
        rows, steps, description = rows[::-1], -steps[::-1], f"{description}, newest first"
    kept = np.ones(len(rows), dtype=bool)
    for index in np.flatnonzero(steps <= 0):
        earlier, later = rows[index], rows[index + 1]
        now, before = (" ".join(table.columns[c][r] for c in columns) for r in (later, earlier))
        if steps[index] < 0:
            raise table.source.error(
                f"the time goes back, from {shown(before)} to {shown(now)}. Sort the rows, or "
                "split the file if it holds several runs. If the clock was put back for winter, "
                "write the times with their UTC offsets.",
                table.lines[later],
            )
        if any(table.columns[c][earlier] != table.columns[c][later] for c in used):
            raise table.source.unsettled(
                f"the time {shown(now)} occurs twice, with different values.",
                "every",
                "if the rows are evenly spaced and the times only rounded",
                table.lines[later],
            )
        kept[index + 1] = False
    return Timing(rows[kept], seconds[rows[kept]], timeline.origin, description)


def _untimed(table: Table, used: Collection[int], default_every: float | None) -> Timing:
    source = table.source
    advice = f"to the time column, or {source.setting('every')} to the seconds per row"
    for column in range(min(used)):
        if increases(table, column) and not counts_rows(table, column):
            problem = f"{table.label(column)} may be the time, but its name does not say so."
            raise source.unsettled(problem, "time", advice, table.header_line)
        if table.kind(column) is Kind.TEXT and re.match(r"\W*\d+\D+\d", table.columns[column][0]):
            problem = f"{table.label(column)} may be the time, in a form that is not known."
            raise source.unsettled(problem, "time", advice, table.lines[0])
    if default_every is None:
        raise source.unsettled("no column holds the time.", "time", advice, table.header_line)
    timing = _evenly_spaced(table, default_every, used)
    source.warn(
        f"no column holds the time, so the rows are taken to be {default_every:g} s apart, the "
        f"first at {timing.seconds[0]:g} s. Set {source.setting('every')} to say so yourself."
    )
    return timing


def _evenly_spaced(table: Table, every: float, used: Collection[int]) -> Timing:
    """Here a row that is wrongly left out would shift the time of all that follow."""
    for line, cells in table.remarks:
        fills_columns = all(c < len(cells) and kind_of(cells[c]) is Kind.TEXT for c in used)
        if fills_columns and line < table.lines[-1]:
            raise table.source.unsettled(
                f"with no time column, {shown(cells[min(used)])} may be a missed reading.",
                "missing",
                "to it if it is, or else delete the line",
                line,
            )
    if table.empty_lines:
        raise table.source.error(
            "with no time column, this empty row may be a missed reading or mere spacing. "
            "Write NaN in it, or delete it.",
            table.empty_lines[0],
        )
    rows = np.arange(len(table.lines))
    start = numeric_start(table.source)
    seconds = every * (rows + 1.0) if start is None else start + every * rows
    return Timing(rows, seconds.astype(np.float64), None, f"one row every {every:g} s")
