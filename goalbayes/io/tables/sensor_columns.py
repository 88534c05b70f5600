"""Which column of a table of readings belongs to which sensor."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.channels import refuse_channels
from goalbayes.io.tables.names import folded
from goalbayes.io.tables.numbers import NumberReader, increases
from goalbayes.io.tables.quantities import read_heat_flow, read_temperatures
from goalbayes.io.tables.records import (
    counts_rows,
    leading_time_column,
    named_time_columns,
    time_candidates,
    timed_rows,
)
from goalbayes.io.tables.source import Column, FilePath, TableFile, TableFormat, as_columns, shown
from goalbayes.io.tables.table import TextTable, TimeColumns, find_columns, not_found
from goalbayes.text import counted, listed

# A sensor, and a place in its list of columns. Most sensors have only the place 0.
type _Part = tuple[str, int]


@dataclass(frozen=True)
class SensorColumns:
    """Where the sensors are in a table.

    Attributes:
        sensors: All sensors, in the order of the results.
        found: The columns whose readings go into each sensor's mean, as far as the table has them.
    """

    sensors: Sequence[str]
    found: Mapping[_Part, int]

    @classmethod
    def of_channel(cls, table: TextTable, sensors: Sequence[str]) -> "SensorColumns":
        """For a table of one channel, which may be no sensor's."""
        if len(wanted := _wanted(table.source, sensors)) > len(sensors):
            problem = "channels that arrive one by one cannot be averaged."
            raise table.source.unsettled(problem, "columns", "to one channel for each sensor")
        return cls(sensors, find_columns(table, wanted, "columns"))

    def read(self, table: TextTable, unit: str, fluxes: Collection[str]) -> tuple[Array, str]:
        """The readings, (rows, sensors), in `unit` or for `fluxes` in W/m², and a word on units.

        A mean is missing if any of its columns is: the others alone would be biased.
        """
        gauges = {column for (sensor, _), column in self.found.items() if sensor in fluxes}
        wanted = _wanted(table.source, self.sensors)
        asked = {column: wanted[c] for c, column in self.found.items() if column not in gauges}
        measured, units = read_temperatures(NumberReader(table, asked), asked, unit, own_names=True)
        words = {units} if asked else set()
        for column in gauges:
            reader = NumberReader(table.with_keys(unit=None))
            measured[column], units = read_heat_flow(reader, column, "W/m²")
            words.add(units)
        parts = defaultdict(list)
        for (sensor, _), column in self.found.items():
            parts[sensor].append(measured[column])
        absent = np.full(len(table.lines), np.nan)
        means = [sum(parts[s]) / len(parts[s]) if s in parts else absent for s in self.sensors]
        return np.column_stack(means), "; ".join(sorted(words))


def source_of_readings(path: FilePath, sensors: Sequence[str], keys: TableFormat) -> TableFile:
    """The file, with the column names that its header is expected to hold.

    Raises:
        InputError: If the key `columns` names a sensor that does not exist.
    """
    source = TableFile(path, keys, ("data",))
    for name in keys.columns:
        if name not in sensors:
            raise InputError(
                f"{shown(name)} in {source.setting('columns')} is not a sensor. "
                f"The sensors are {listed(map(shown, sensors))}.",
                (*source.key, "columns", name),
            )
    return replace(source, names=keys.header_names(_wanted(source, sensors).values()))


def locate_sensors(
    table: TextTable,
    sensors: Sequence[str],
    absent_ok: bool,
    timeless: bool = False,
    others: Collection[int] = (),
) -> tuple[TextTable, SensorColumns]:
    """The table as `timed_rows` leaves it, and where its sensors are.

    `others` are columns that hold other values. The rest is as for `read_readings`.

    Raises:
        InputError: If a sensor has no column, or it is in doubt which one.
    """
    keys, time = table.source.format, named_time_columns(table)
    wanted = _wanted(table.source, sensors)
    found = find_columns(table, wanted, "columns", time)
    ignored = find_columns(table, dict(enumerate(keys.ignore)), "ignore", found.values())
    taken = {*found.values(), *ignored.values(), *others}
    table = timed_rows(table, taken, timeless)
    refuse_channels(table, set(found.values()))
    if table.header_line is None and not keys.columns:
        columns, clocks = _by_position(table, sensors, timeless)
        found = dict(zip(wanted, columns, strict=True))
    else:
        _check_columns(table, wanted, found, time, absent_ok)
        clocks = table.clocks or leading_time_column(table, taken)
        if absent_ok:
            absent = [sensor for sensor in sensors if (sensor, 0) not in found]
            _account_for(table, absent, _unknown_columns(table, taken.union(*clocks)))
    table = replace(table, used={*found.values(), *others}, clocks=clocks)
    return table, SensorColumns(sensors, found)


def _wanted(source: TableFile, sensors: Sequence[str]) -> dict[_Part, Column]:
    return {
        (sensor, place): column
        for sensor in sensors
        for place, column in enumerate(as_columns(source.format.columns.get(sensor, sensor)))
    }


def _check_columns(
    table: TextTable,
    wanted: Mapping[_Part, Column],
    found: Mapping[_Part, int],
    time: TimeColumns,
    absent_ok: bool,
) -> None:
    """Each sensor has its columns, and shares none."""
    absent = [part for part in wanted if part not in found]
    present_sensors = {sensor for sensor, _ in found}
    mean_is_incomplete = any(sensor in present_sensors for sensor, _ in absent)
    if absent and (mean_is_incomplete or not (absent_ok and found)):
        unknown = _unknown_columns(table, {*found.values(), *time})
        example = _example(table, [sensor for sensor, _ in absent], unknown)
        names = [str(wanted[part]) for part in absent]
        raise not_found(table, names, "columns", f"to each sensor's column name or number{example}")
    owners = dict.fromkeys(time, "the time")
    for (sensor, _), column in found.items():
        if column in owners:
            problem = f"{table.label(column)} fits both {owners[column]} and {shown(sensor)}."
            raise table.source.unsettled(problem, "columns", "so that each has a column of its own")
        owners[column] = shown(sensor)


def _example(table: TextTable, absent: Sequence[str], unknown: Sequence[int]) -> str:
    """The end of an advice to set `columns`. It offers only numbers that the file supports."""
    if table.has_channels:
        return ", as {SENSOR: CHANNEL}"
    likely = {}
    for sensor in absent:
        whole_word = re.compile(rf"(?<!\w){re.escape(folded(sensor))}(?!\w)")
        naming = [c for c in unknown if whole_word.search(folded(table.headings[c].text))]
        if len(naming) == 1:
            likely[sensor] = naming[0]
    if len(absent) == len(unknown) == 1:
        likely = {absent[0]: unknown[0]}
    if likely and len(set(likely.values())) == len(likely):
        pairs = (f"{shown(sensor)}: {column + 1}" for sensor, column in likely.items())
        return f", such as {{{', '.join(pairs)}}}"
    if unknown:
        numbers = listed(column + 1 for column in unknown)
        return f", as {{SENSOR: NUMBER}}; the columns that may hold temperatures are {numbers}"
    return ""


def _unknown_columns(table: TextTable, known: set[int]) -> list[int]:
    """The columns that could hold temperatures, and that nothing claims."""
    unknown = set(range(len(table.columns))).difference(known, *time_candidates(table, known))
    numeric = (c for c in sorted(unknown) if table.kind(c) is Kind.NUMBER)
    return [c for c in numeric if not (table.is_other_quantity(c) or counts_rows(table, c))]


def _account_for(table: TextTable, absent: list[str], unknown: list[int]) -> None:
    """An absent sensor beside an unknown column is refused; either alone earns a warning."""
    source = table.source
    lacking = f"there is no column for {listed(map(shown, absent))}"
    strangers = f"no sensor is known for {listed(map(table.label, unknown))}"
    if absent and unknown:
        raise source.unsettled(
            f"{lacking}, and {strangers}.",
            "columns",
            f"if a sensor has another name here{_example(table, absent, unknown)}. "
            f"Otherwise set {source.setting('ignore')} to the columns that are no sensor's",
            table.header_line,
        )
    if absent:
        source.warn(f"{lacking}: counted as missing.")
    if unknown:
        source.warn(f"{strangers}: not used. Set {source.setting('ignore')} to say so yourself.")


def _by_position(
    table: TextTable, sensors: Sequence[str], timeless: bool
) -> tuple[list[int], Sequence[TimeColumns]]:
    """With no header, the columns of numbers are the time, if any, and then the sensors."""
    source, candidates = table.source, table.clocks
    free = sorted(set(table.free).difference(*candidates))
    numeric = [column for column in free if table.kind(column) in (Kind.NUMBER, Kind.EMPTY)]
    if len(numeric) > len(sensors) and numeric[0] == 0 and not "".join(table.columns[0]).strip():
        numeric.remove(0)  # a spreadsheet's left margin
    if not candidates and len(numeric) == len(sensors) + 1:
        candidates = [(numeric.pop(0),)]
    if len(numeric) != len(sensors):
        raise source.unsettled(
            f"no line names the sensors, and there are {counted(len(numeric), 'column')} of "
            f"numbers for {counted(len(sensors), 'sensor')}.",
            "columns",
            f"to each sensor's column number{_example(table, sensors, numeric)}",
            table.lines[0],
        )
    lacks_time = not (candidates or timeless) and source.format.every is None
    if lacks_time and increases(table, numeric[0]):
        raise source.unsettled(
            f"with no header, {table.label(numeric[0])} may be the time or a sensor.",
            "every",
            f"if it is a sensor, or else {source.setting('columns')} to their column numbers",
            table.lines[0],
        )
    source.warn(
        f"no line names the sensors, so columns {listed(column + 1 for column in numeric)} are "
        f"taken as {listed(map(shown, sensors))}. Set {source.setting('columns')} to say so "
        "yourself."
    )
    return numeric, candidates
