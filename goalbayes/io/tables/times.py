"""When each row was taken: the choice among the clocks that a table has."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.ordering import Timing, oldest_first, ordered
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import TimeColumns, is_named_as_time, speaks_of_time
from goalbayes.io.tables.timeline import Timeline, read_timeline
from goalbayes.io.tables.untimed import evenly_spaced, untimed, warn_of_other_interval
from goalbayes.text import listed

_DRIFT = 1e-3  # of the record's span: how far two clocks may run apart and still agree
_TICKS_APART = 1.5  # rounding parts two clocks by one tick, and reading them in turn by a bit more


def read_timing(
    reader: NumberReader,
    candidates: Sequence[TimeColumns],
    used: Collection[int],
    origin: datetime | None = None,
    default_every: float | None = None,
) -> Timing:
    """Put the rows of a table in order, each with a time of its own.

    Args:
        reader: The reader of the table's numbers.
        candidates: The columns that may hold the time.
        used: The columns of values.
        origin: The initial instant, if another file has settled it.
        default_every: The seconds per row, if neither the file nor the keys give the times.

    Raises:
        InputError: If the times cannot be read, or two clocks disagree.
    """
    table, keys = reader.table, reader.table.source.format
    if keys.every is not None and keys.time is None:
        if candidates:
            _warn_of_unused_clock(reader, candidates[0], keys.every)
        return evenly_spaced(table, keys.every, used, first=keys.every)
    if not candidates:
        return untimed(table, used, default_every)
    timelines = _readable(reader, candidates, origin)
    columns, timeline = _agreed(table, timelines, origin)
    warn_of_other_interval(table, timeline)
    if timeline.warning:
        table.source.warn(timeline.warning)
    if keys.time is None and not timeline.is_clock:
        _warn_of_unusual_name(table, columns[0])
    if keys.time is None and (timeline.is_clock or _repeats(timeline)):
        for other in (*timelines.values(), *_other_clocks(table, {*used, *columns})):
            timeline = _refined(timeline, other)
    return ordered(table, columns, timeline, used)


def _warn_of_unused_clock(reader: NumberReader, columns: TimeColumns, every: float) -> None:
    table, source = reader.table, reader.table.source
    message = f"{table.label(columns[-1])} is not used, because {source.setting('every')} is set."
    with suppress(InputError):
        timeline = read_timeline(reader, columns, None)
        span, even_span = np.ptp(timeline.seconds), every * (len(table.lines) - 1)
        if span > 0 and abs(span - even_span) > timeline.tick + _DRIFT * span:
            message += f" By that column the rows span {span:g} s, not {even_span:g} s."
    source.warn(message)


def _warn_of_unusual_name(table: Table, column: int) -> None:
    if table.headings[column].text and not is_named_as_time(table, column):
        table.source.warn(
            f"{table.label(column)} is taken as the time. "
            f"Set {table.source.setting('time')} to say so yourself."
        )


def _readable(
    reader: NumberReader, candidates: Sequence[TimeColumns], origin: datetime | None
) -> dict[TimeColumns, Timeline]:
    """The candidates that can be read and never go back. There is at least one."""
    table, source = reader.table, reader.table.source
    timelines, faults = {}, []
    for columns in candidates:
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
    table: Table, timelines: dict[TimeColumns, Timeline], origin: datetime | None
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


def _other_clocks(table: Table, taken: Collection[int]) -> list[Timeline]:
    """Columns of numbers that have to do with time, such as `Test (Sec)`, from their own zero."""
    reader = NumberReader(table.with_keys(start=0.0, time_unit=None))
    clocks = []
    for column in range(len(table.columns)):
        if column in taken or not speaks_of_time(table, column):
            continue
        with suppress(InputError):
            if table.kind(column) is Kind.NUMBER:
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
