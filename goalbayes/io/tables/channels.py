"""Logs with a row for each channel: a time, the channel's name, and one reading.

Read like other tables, all their channels would run together into one. So they are refused, until
the keys `channel` and `value` turn each channel into a column.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind, bare
from goalbayes.io.tables.columns import find_column, find_columns, is_other_quantity
from goalbayes.io.tables.limits import check_cells
from goalbayes.io.tables.names import folded, names_notes, names_time, parse_heading
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.ordering import oldest_first
from goalbayes.io.tables.plain import PlainColumn
from goalbayes.io.tables.records import timed_rows
from goalbayes.io.tables.source import TableFormatError, as_columns, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import (
    TimeColumns,
    named_time_columns,
    numbers_in,
    speaks_of_time,
)
from goalbayes.io.tables.timeline import read_timeline
from goalbayes.io.tables.units import temperature_unit_of
from goalbayes.text import listed

_IDENTIFIER = re.compile(r"(?:^|[ .])(?:channel|ch|kanal|(?:uu|sensor|device)?id|index|field)$")
_LABEL = re.compile(r"sensor|probe|channel|entity|device|topic|metric|variable|^(?:name|tag|key)$")
_STATE = re.compile(r"state|mode|phase|step|cycle|run|relay|heater|switch|valve|error|day|month")
_LABELLED = re.compile(r"[^\W\d][\w.]*[@=:] ?[-+]?\d[\d.]* ?(?P<unit>°?[CFK])?")
_MOST_CHANNELS = 1000
_FEWEST_TURNS = 6  # fewer changes of label may be chance
_NEARLY_ALL = 0.8  # loggers miss a reading now and then
_JUMP = 3  # times the change within a channel


def channel_columns(table: Table) -> tuple[list[int], int]:
    """The columns that the keys `channel` and `value` name."""
    source, keys = table.source, table.source.format
    if keys.channel is None or keys.value is None:
        lacking, holds = ("value", "the readings") if keys.channel else ("channel", "their names")
        problem = "a log with a row for each channel needs both `channel` and `value`."
        raise source.unsettled(problem, lacking, f"to the column with {holds}")
    labels = [find_column(table, column, "channel") for column in as_columns(keys.channel)]
    return labels, find_column(table, keys.value, "value", labels)


def channel_rows(table: Table) -> tuple[Table, TimeColumns]:
    """The rows that are records, and the columns with their time, if there are any."""
    labels, value = channel_columns(table)
    table.require_calculated(value)
    table, clocks = timed_rows(table, named_time_columns(table), {*labels, value})
    clocks = [c for c in clocks if names_time(table.headings[c[-1]])] or clocks
    if table.source.format.every is not None or not clocks:
        return table, ()
    if len(clocks) > 1:
        problem = f"{listed(table.label(clock[-1]) for clock in clocks)} all look like the time."
        raise table.source.unsettled(problem, "time", "to the right one", table.header_line)
    return table, clocks[0]


def with_channels_as_columns(table: Table, clock: TimeColumns) -> Table:
    """A table of the `clock` and a column for each channel, in order of time.

    Readings with one time share a row. Without a clock, the n-th readings of all channels do.
    """
    labels, value = channel_columns(table)
    channels: dict[str, list[int]] = defaultdict(list)
    for row, parts in enumerate(zip(*(table.columns[label] for label in labels), strict=True)):
        channels[" ".join(map(bare, parts))].append(row)
    seconds = np.zeros(len(table.lines))
    if clock:
        seconds = read_timeline(NumberReader(table), clock, None).seconds
    instants: dict[tuple[float, int], dict[str, int]] = defaultdict(dict)
    for name, rows in channels.items():
        earlier: Counter[float] = Counter()
        for row in oldest_first(table, clock, seconds, np.array(rows)).tolist():
            instants[seconds[row], earlier[seconds[row]]][name] = row
            earlier[seconds[row]] += 1
    check_cells(len(instants) * len(channels), table.source)
    merged = [instants[instant] for instant in sorted(instants)]
    firsts = [min(rows.values()) for rows in merged]
    readings = [cell.strip() or "NaN" for cell in table.columns[value]]
    times = [[table.columns[column][row] for row in firsts] for column in clock]
    values = [[readings[at[name]] if name in at else "" for at in merged] for name in channels]
    units = [_unit_of(table, value, rows) for rows in channels.values()]
    return replace(
        table.with_keys(time=tuple(range(1, len(clock) + 1)) or None),
        header_line=table.header_line or table.lines[0],
        headings=[*(table.headings[column] for column in clock), *map(parse_heading, channels)],
        unit_cells=[*(table.unit_cells[column] for column in clock), *units],
        columns=[*times, *values],
        lines=[table.lines[row] for row in firsts],
        has_channels=True,
    )


def _unit_of(table: Table, value: int, rows: Sequence[int]) -> str:
    """The unit of a channel: from its `rows` in a column of units, or else that of all values."""
    own = {bare(table.columns[column][row]) for column in table.unit_columns[:1] for row in rows}
    heading = table.headings[value]
    is_name = heading.loose and not temperature_unit_of(heading.unit or "")
    common = table.unit_cells[value] or ("" if is_name else heading.unit or "")
    return " and ".join(sorted(own - {""})) or common


def refuse_channels(table: Table, clocks: Sequence[TimeColumns], used: Collection[int]) -> None:
    """Raise `TableFormatError` if the rows themselves say whose readings they hold.

    Args:
        table: The table.
        clocks: The columns that may hold the time.
        used: The columns of values; none if the wanted names were not found.
    """
    source = table.source
    taken = find_columns(table, dict(enumerate(source.format.ignore)), "ignore", used).values()
    taken = {*taken, *used, *table.unit_columns}.union(*clocks)
    free = [] if table.has_channels else [c for c in range(len(table.columns)) if c not in taken]
    for column in used or free:
        labelled = _LABELLED.fullmatch(bare(table.columns[column][0]))
        if labelled and (used or labelled["unit"]):
            raise source.error(
                f"values with a label of their own, such as {shown(labelled[0])}, are not read. "
                "Write the labels once, in a header, and leave plain numbers below them.",
                table.lines[0],
            )
    few = [c for c in free if _has_few_labels(table, c)]
    clock = max((_seconds(table, c) for c in clocks if few), key=np.ptp, default=None)
    for column in sorted(few, key=lambda column: not _is_named(table, column)):
        numeric = (c for c in free if table.kind(c) is Kind.NUMBER and not _is_named(table, c))
        values = [c for c in used or numeric if c != column]
        if values and _names_channels(table, column, clock, values):
            names = listed(map(shown, dict.fromkeys(table.columns[column])), 4)
            value = table.reference(values[0]) if len(values) == 1 else "the column of readings"
            raise source.unsettled(
                f"each row seems to be of one channel, which {table.label(column)} names: {names}.",
                "channel",
                f"to {table.reference(column)} and {source.setting('value')} to {value}, so that "
                "each channel is a column of its own. If it names no channels, list it in "
                f"{source.setting('ignore')}",
                kind=TableFormatError,
            )


def _has_few_labels(table: Table, column: int) -> bool:
    """Whether the column is filled with a few labels that come again."""
    cells = table.columns[column]
    if is_other_quantity(table, column) or speaks_of_time(table, column):
        return False
    labels = set(cells.values.tolist() if isinstance(cells, PlainColumn) else cells)
    return 1 < len(labels) <= min(len(cells) / 2, _MOST_CHANNELS)


def _seconds(table: Table, clock: TimeColumns) -> NDArray[np.float64]:
    """The times from any zero; all 0 if they cannot be read, which is reported later."""
    with suppress(InputError):
        start = 0.0 if table.kind(clock[0]) is Kind.NUMBER else None
        return read_timeline(NumberReader(table.with_keys(start=start)), clock, None).seconds
    return np.zeros(len(table.lines))


def _is_state(table: Table, column: int) -> bool:
    name = folded(table.headings[column].text)
    return bool(_STATE.search(name)) or names_notes(name)


def _is_named(table: Table, column: int) -> bool:
    """Whether the heading is that of channels' names. Numbers under `sensor` are its readings."""
    name = folded(table.headings[column].text)
    is_label = table.kind(column) is Kind.TEXT and _LABEL.search(name)
    return bool(is_label or _IDENTIFIER.search(name)) and not _is_state(table, column)


def _names_channels(
    table: Table, column: int, seconds: NDArray[np.float64] | None, values: Sequence[int]
) -> bool:
    """Whether the labels in `column` take turns as channels do, and not as a machine's states."""
    labels = np.unique(list(table.columns[column]), return_inverse=True)[1]
    counts = np.bincount(labels)
    is_named, is_text = _is_named(table, column), table.kind(column) is Kind.TEXT
    if seconds is None:
        if is_named:
            return True
        seconds = np.arange(len(labels), dtype=np.float64)
    steps, changes = np.diff(seconds), np.diff(labels) != 0
    is_grouped = np.any(steps > 0) and np.any(steps < 0) and changes[steps < 0].all()
    order = np.argsort(seconds, kind="stable")
    labels = labels[order]
    turns = Counter((a, b) for a, b in pairwise(labels.tolist()) if a != b)
    is_cycle = sum(n for _, n in turns.most_common(len(counts))) >= _NEARLY_ALL * len(steps)
    if is_cycle and len(counts) == round(len(labels) / len(set(seconds))):  # a stamp for each cycle
        return True
    if _is_state(table, column):
        return False
    if is_named or (is_grouped and is_text):
        return bool(is_grouped) or turns.total() >= len(counts)
    takes_turns = is_cycle or (is_text and 2 * turns.total() >= np.sort(counts)[-2])
    if not takes_turns or turns.total() < _FEWEST_TURNS:
        return False
    for numbers in (numbers_in(table, value) for value in values):
        if numbers is not None:
            by_label = np.argsort(labels, kind="stable")
            within = np.abs(np.diff(numbers[order][by_label]))[np.diff(labels[by_label]) == 0]
            across = np.abs(np.diff(numbers[order]))[np.diff(labels) != 0]
            within, across = np.nan_to_num(within).mean(), np.median(np.nan_to_num(across))
            # Values that the label alone decides are a schedule. A state changes none at once.
            if within > 0 and (across > _JUMP * within or (is_cycle and is_text)):
                return True
    return False
