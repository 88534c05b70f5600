"""When each row was taken: the choice among the clocks of a table, and the order of its rows."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.records import is_named_as_time, speaks_of_time
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.table import TextTable, TimeColumns
from goalbayes.io.tables.timeline import Timeline, read_timeline
from goalbayes.io.tables.untimed import evenly_spaced, untimed, warn_of_other_interval
from goalbayes.text import counted, listed

_DRIFT = 1e-3  # of the record's span: how far two clocks may run apart and still agree
_TICKS_APART = 1.5  # rounding parts two clocks by one tick, and reading them in turn by a bit more
_COARSEST_SPREAD = 60.0  # seconds; rows are spread within a minute, but not within a day


def read_timing(
    reader: NumberReader, origin: datetime | None = None, default_every: float | None = None
) -> tuple[Indices, Timeline]:
    """The rows that are kept, in order of time, and a time of its own for each.

    Args:
        reader: The reader of the table's numbers.
        origin: The initial instant, if another file has settled it.
        default_every: The seconds per row, if neither the file nor the keys give the times.

    Raises:
        InputError: If the times cannot be read or go back, or two clocks disagree.
    """
    table, keys = reader.table, reader.table.source.format
    if keys.every is not None and keys.time is None:
        if table.clocks:
            _warn_of_unused_clock(reader, table.clocks[0], keys.every)
        return np.arange(len(table.lines)), evenly_spaced(table, keys.every, first=keys.every)
    if not table.clocks:
        return np.arange(len(table.lines)), untimed(table, default_every)
    timelines = _readable(reader, origin)
    columns, timeline = _agreed(table, timelines, origin)
    warn_of_other_interval(table, timeline)
    if timeline.warning:
        table.source.warn(timeline.warning)
    has_odd_name = table.headings[columns[0]].text and not is_named_as_time(table, columns[0])
    if keys.time is None and not timeline.is_clock and has_odd_name:
        advice = f"Set {table.source.setting('time')} to say so yourself."
        table.source.warn(f"{table.label(columns[0])} is taken as the time. {advice}")
    if keys.time is None and (timeline.is_clock or _repeats(timeline)):
        for other in (*timelines.values(), *_other_clocks(table, columns)):
            timeline = _refined(timeline, other)
    return _ordered(table, columns, timeline)


def _warn_of_unused_clock(reader: NumberReader, columns: TimeColumns, every: float) -> None:
    table, source = reader.table, reader.table.source
    message = f"{table.label(columns[-1])} is not used, because {source.setting('every')} is set."
    with suppress(InputError):
        timeline = read_timeline(reader, columns, None)
        span, even_span = np.ptp(timeline.seconds), every * (len(table.lines) - 1)
        if span > 0 and abs(span - even_span) > timeline.tick + _DRIFT * span:
            message += f" By that column the rows span {span:g} s, not {even_span:g} s."
    source.warn(message)


def _readable(reader: NumberReader, origin: datetime | None) -> dict[TimeColumns, Timeline]:
    """The candidates that can be read and never go back. There is at least one."""
    table, source = reader.table, reader.table.source
    timelines, faults = {}, []
    for columns in table.clocks:
        try:
            timeline = read_timeline(reader, columns, origin)
            oldest_first(table, columns, timeline.seconds, np.arange(len(table.lines)))
        except InputError as fault:
            faults.append(fault)
        else:
            timelines[columns] = timeline
    if not timelines:
        raise faults[0]
    running = {c: timeline for c, timeline in timelines.items() if np.ptp(timeline.seconds) > 0}
    timelines = running or timelines
    if faults:
        source.warn(
            f"the time is from {next(iter(timelines.values())).description}; another column that "
            f"looks like a time cannot be read. If that is the right one, set "
            f"{source.setting('time')}."
        )
    return timelines


def _agreed(
    table: TextTable, timelines: dict[TimeColumns, Timeline], origin: datetime | None
) -> tuple[TimeColumns, Timeline]:
    """The first of the clocks that repeat least, with the origin that any of them gives."""
    (columns, best), *others = sorted(timelines.items(), key=lambda item: _repeats(item[1]))
    for other_columns, other in others:
        if not _agree(best, other):
            labels = listed(table.label(each[-1]) for each in timelines)
            problem = f"{labels} all look like the time, and they disagree."
            if _repeats(best) or not _repeats(other):
                advice = "to the name or number of the right one"
                raise table.source.unsettled(problem, "time", advice, table.header_line)
            table.source.warn(
                f"{problem} The time is from {best.description}, which never repeats. If that is "
                f"wrong, set {table.source.setting('time')}."
            )
            continue
        if best.origin is None and other.origin is not None:
            if origin is not None:
                return other_columns, other  # only timestamps can be counted from that origin
            shift = timedelta(seconds=float(other.seconds[0] - best.seconds[0]))
            best = replace(best, origin=other.origin + shift)
    return columns, best


def _agree(one: Timeline, other: Timeline) -> bool:
    apart = one.seconds - other.seconds
    slack = _DRIFT * np.ptp(one.seconds)
    slack += sum(clock.tick for clock in (one, other) if _repeats(clock))
    if one.origin is None and other.origin is None:
        return bool(np.abs(apart).max() <= slack)
    # Timestamps count from their first row, so only the steps can agree, and only to a second.
    return bool(np.ptp(apart) <= slack + 1.0)


def _repeats(timeline: Timeline) -> int:
    """How many rows have the time of the row before."""
    return int(np.sum(np.diff(timeline.seconds) == 0))


def _other_clocks(table: TextTable, taken: Collection[int]) -> list[Timeline]:
    """Columns of numbers that have to do with time, such as `Test (Sec)`, from their own zero."""
    reader = NumberReader(table.with_keys(start=0.0, time_unit=None))
    clocks = []
    for column in sorted(set(table.free) - set(taken)):
        if speaks_of_time(table, column) and table.kind(column) is Kind.NUMBER:
            with suppress(InputError):
                clocks.append(read_timeline(reader, (column,), None))
    return clocks


def _refined(coarse: Timeline, fine: Timeline) -> Timeline:
    """`coarse` with the steps of `fine`, if that is finer and differs only by rounding."""
    apart = fine.seconds - coarse.seconds
    if fine.tick >= coarse.tick or np.ptp(apart) > _TICKS_APART * coarse.tick:
        return coarse
    steps = np.diff(fine.seconds)
    runs_one_way = np.all(steps >= 0) or np.all(steps <= 0)
    if not runs_one_way or _repeats(fine) > _repeats(coarse):
        return coarse
    seconds = fine.seconds - fine.seconds.min() + coarse.seconds.min()
    description = f"{coarse.description}, with the finer steps of {fine.description}"
    return replace(coarse, seconds=seconds, tick=fine.tick, description=description)


def oldest_first(table: TextTable, columns: TimeColumns, seconds: Array, rows: Indices) -> Indices:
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


def _ordered(
    table: TextTable, columns: TimeColumns, timeline: Timeline
) -> tuple[Indices, Timeline]:
    """Give each row a time of its own. One that repeats the time and the values is left out."""
    rows = oldest_first(table, columns, timeline.seconds, np.arange(len(table.lines)))
    seconds = timeline.seconds[rows]
    if rows[0] > 0:
        timeline = replace(timeline, description=f"{timeline.description}, newest first")
    repeats = np.flatnonzero(np.diff(seconds) == 0) + 1
    values = [table.columns[column] for column in table.used]
    differing = [i for i in repeats if any(c[rows[i]] != c[rows[i - 1]] for c in values)]
    if timeline.is_clock and timeline.tick > _COARSEST_SPREAD:
        differing = differing or list(repeats)  # rows of one day are not one row written twice
    if not differing:
        if repeats.size:
            count = counted(repeats.size, "row")
            table.source.warn(f"left out {count} that only repeated the row before.")
        return np.delete(rows, repeats), replace(timeline, seconds=np.delete(seconds, repeats))
    row = int(rows[differing[0]])
    problem = f"the time {_written(table, columns, row)} occurs twice, with different values."
    if not _is_rounded(timeline, seconds):
        raise _repeated(table, seconds, timeline.tick, problem, row)
    table.source.warn(
        f"{problem} The clock shows only steps of {timeline.tick:g} s, so rows with one time are "
        "spread evenly within that step.",
        table.lines[row],
    )
    return rows, replace(timeline, seconds=_spread(seconds, timeline.tick))


def _written(table: TextTable, columns: TimeColumns, row: int) -> str:
    return shown(" ".join(table.columns[column][row] for column in columns))


def _is_rounded(timeline: Timeline, seconds: Array) -> bool:
    """Whether rounding explains the repeats. A number may also repeat to describe a jump."""
    if not 0 < timeline.tick <= _COARSEST_SPREAD:
        return False
    if timeline.is_clock:
        return True
    distinct, counts = np.unique(seconds, return_counts=True)
    return bool(np.sum(counts > 1) > 1 and np.isclose(np.median(np.diff(distinct)), timeline.tick))


def _spread(seconds: Array, tick: float) -> Array:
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


def _repeated(table: TextTable, seconds: Array, tick: float, problem: str, row: int) -> InputError:
    """`every` is advised only where it would not stretch the record."""
    source, line = table.source, table.lines[row]
    if seconds[0] == seconds[-1]:
        problem += " No row has another."
        return source.unsettled(problem, "every", "to the seconds per row", line)
    if tick > _COARSEST_SPREAD:
        return source.error(f"{problem} Add the time of day, or write more digits.", line)
    return source.error(f"{problem} Delete one of the rows, or give it a later time.", line)
