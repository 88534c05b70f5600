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

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind, bare
from goalbayes.io.tables.names import folded, names_notes, names_time, parse_heading
from goalbayes.io.tables.numbers import NumberReader, numbers_in
from goalbayes.io.tables.records import leading_time_column, speaks_of_time, timed_rows
from goalbayes.io.tables.source import as_columns, check_cells, shown
from goalbayes.io.tables.table import TextTable, TimeColumns, find_column, find_columns
from goalbayes.io.tables.timeline import read_timeline
from goalbayes.io.tables.times import oldest_first
from goalbayes.io.tables.units import temperature_unit_of
from goalbayes.text import listed

_IDENTIFIER = re.compile(r"(?:^|[ .])(?:channel|ch|kanal|(?:uu|sensor|device)?id|index|field)$")
_LABEL = re.compile(r"sensor|probe|channel|entity|device|topic|metric|variable|^(?:name|tag|key)$")
_STATE = re.compile(r"state|mode|phase|step|cycle|run|relay|heater|switch|valve|error|day|month")
_LABELLED = re.compile(r"[^\W\d][\w.]*[@=:] ?[-+]?\d[\d.]* ?(?P<unit>°?[CFK])?")
_ROWS_SAMPLED = 2000  # of a column whose name does not speak of channels
_FEWEST_TURNS = 6  # fewer changes of label may be chance
_NEARLY_ALL = 0.8  # loggers miss a reading now and then
_JUMP = 3  # times the change within a channel


def channel_columns(table: TextTable) -> tuple[list[int], int]:
    """The columns that the keys `channel` and `value` name."""
    source, keys = table.source, table.source.format
    if keys.channel is None or keys.value is None:
        lacking, holds = ("value", "the readings") if keys.channel else ("channel", "their names")
        problem = "a log with a row for each channel needs both `channel` and `value`."
        raise source.unsettled(problem, lacking, f"to the column with {holds}")
    labels = [find_column(table, column, "channel") for column in as_columns(keys.channel)]
    return labels, find_column(table, keys.value, "value", labels)


def channel_rows(table: TextTable) -> TextTable:
    """As `timed_rows`, with at most one clock."""
    labels, value = channel_columns(table)
    table.require_calculated(value)
    table = timed_rows(table, {*labels, value})
    clocks = [c for c in table.clocks if names_time(table.headings[c[-1]])] or table.clocks
    if len(clocks) > 1 and table.source.format.every is None:
        problem = f"{listed(table.label(clock[-1]) for clock in clocks)} all look like the time."
        raise table.source.unsettled(problem, "time", "to the right one", table.header_line)
    return replace(table, clocks=() if table.source.format.every else clocks)


def rows_by_channel(table: TextTable) -> dict[str, list[int]]:
    """The rows of each channel, by its name."""
    channels = defaultdict(list)
    labels = (table.columns[label] for label in channel_columns(table)[0])
    for row, parts in enumerate(zip(*labels, strict=True)):
        channels[" ".join(map(bare, parts))].append(row)
    return channels


def widened(table: TextTable) -> TextTable:
    """A table of the clock and a column for each channel, in order of time.

    Readings with one time share a row. Without a clock, the n-th readings of all channels do.
    """
    clock = table.clocks[0] if table.clocks else ()
    channels, value = rows_by_channel(table), channel_columns(table)[1]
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
        clocks=(),
        has_channels=True,
    )


def _unit_of(table: TextTable, value: int, rows: Sequence[int]) -> str:
    """The unit of a channel: from its `rows` in a column of units, or else that of all values."""
    own = {bare(table.columns[column][row]) for column in table.unit_columns[:1] for row in rows}
    heading = table.headings[value]
    is_name = heading.loose and not temperature_unit_of(heading.unit or "")
    common = table.unit_cells[value] or ("" if is_name else heading.unit or "")
    return " and ".join(sorted(own - {""})) or common


def refuse_channels(table: TextTable, used: Collection[int]) -> None:
    """Raise `InputError` if the rows say whose readings they hold, and the keys do not.

    `used` are the columns of readings; none if their names were not found.
    """
    for column in used or table.free:
        labelled = _LABELLED.fullmatch(bare(table.columns[column][0]))
        if labelled and (used or labelled["unit"]) and not table.source.format.channel:
            raise table.source.error(
                f"values with a label of their own, such as {shown(labelled[0])}, are not read. "
                "Write the labels once, in a header, and leave plain numbers below them.",
                table.lines[0],
            )
    if not table.source.format.channel:
        _refuse_labels(table, used)
    elif not table.has_channels:  # one name, such as `temperature`, may stand for several places
        for rows in rows_by_channel(table).values():
            _refuse_labels(table.keeping(rows), channel_columns(table)[1:])


def _refuse_labels(table: TextTable, used: Collection[int]) -> None:
    source, count = table.source, len(table.lines)
    clocks = table.clocks or leading_time_column(table, {1})
    ignored = find_columns(table, dict(enumerate(source.format.ignore)), "ignore", used).values()
    free = sorted(set(table.free).difference(ignored, table.unit_columns, *clocks))
    free = [c for c in free if not (table.is_other_quantity(c) or speaks_of_time(table, c))]
    sample = table.keeping(range(min(count, _ROWS_SAMPLED))) if free else table
    for column in sorted(free, key=lambda column: not _is_named(table, column)):
        part = table if _is_named(table, column) else sample
        labels = dict.fromkeys(part.columns[column])
        numeric = (c for c in free if table.kind(c) is Kind.NUMBER and not _is_named(table, c))
        if not 1 < len(labels) <= len(part.lines) / 2 or "" in labels:
            continue
        values = [c for c in used or numeric if c != column]
        if values and _names_channels(part, column, clocks, values):
            keys = [*map(repr, as_columns(source.format.channel)), table.reference(column)]
            channel = keys[0] if len(keys) == 1 else f"[{', '.join(keys)}]"
            value = table.reference(values[0]) if len(values) == 1 else "the column of readings"
            raise source.unsettled(
                f"each row seems to be of one channel, which {table.label(column)} names: "
                f"{listed(map(shown, labels), 4)}.",
                "channel",
                f"to {channel} and {source.setting('value')} to {value}, so that each channel is a "
                f"column of its own. If it names none, list it in {source.setting('ignore')}",
            )


def _is_state(table: TextTable, column: int) -> bool:
    name = folded(table.headings[column].text)
    return bool(_STATE.search(name)) or names_notes(name)


def _is_named(table: TextTable, column: int) -> bool:
    """Whether the heading is that of channels' names. Numbers under `sensor` are its readings."""
    name = folded(table.headings[column].text)
    is_label = table.kind(column) is Kind.TEXT and _LABEL.search(name)
    return bool(is_label or _IDENTIFIER.search(name)) and not _is_state(table, column)


def _names_channels(
    table: TextTable, column: int, clocks: Sequence[TimeColumns], values: Sequence[int]
) -> bool:
    """Whether the labels in `column` take turns as channels do, and not as a machine's states."""
    labels = np.unique(list(table.columns[column]), return_inverse=True)[1]
    counts, seconds = np.bincount(labels), np.arange(float(len(labels)))
    is_named, is_text = _is_named(table, column), table.kind(column) is Kind.TEXT
    changes = np.count_nonzero(np.diff(labels))
    if not (is_named or is_text) and len(counts) <= changes < _NEARLY_ALL * (len(labels) - 1):
        return False  # another reading, neither in turns nor in groups
    for clock in clocks:
        with suppress(InputError):  # it is reported when the times are read
            own_zero = table.with_keys(start=0.0 if table.kind(clock[0]) is Kind.NUMBER else None)
            times = read_timeline(NumberReader(own_zero), clock, None).seconds
            seconds = times if np.ptp(times) else seconds
    steps = np.diff(seconds)
    is_grouped = np.any(steps > 0) and np.any(steps < 0) and np.diff(labels)[steps < 0].all()
    order = np.argsort(seconds, kind="stable")
    labels = labels[order]
    turns = Counter((a, b) for a, b in pairwise(labels.tolist()) if a != b)
    is_cycle = sum(n for _, n in turns.most_common(len(counts))) >= _NEARLY_ALL * len(steps)
    if is_cycle and len(counts) == round(len(labels) / len(set(seconds))):  # a stamp for each cycle
        return True
    if _is_state(table, column):
        return False
    recurs = turns.total() >= len(counts) or not clocks
    if (is_grouped and (is_named or is_text)) or (is_named and (is_cycle or (is_text and recurs))):
        return True
    takes_turns = is_cycle or is_named or (is_text and 2 * turns.total() >= np.sort(counts)[-2])
    if not takes_turns or turns.total() < (len(counts) if is_named else _FEWEST_TURNS):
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
