"""Which column of a table of readings belongs to which sensor."""

from itertools import chain

from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.columns import find_columns, is_other_quantity, not_found
from goalbayes.io.tables.source import Column, counted, listed, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.time_columns import (
    TimeColumns,
    counts_rows,
    increases,
    leading_time_column,
    named_time_columns,
    time_candidates,
)
from goalbayes.io.tables.times import timed_rows


def assign_columns(
    table: Table, wanted: dict[str, Column], absent_ok: bool
) -> tuple[Table, dict[str, int], list[TimeColumns]]:
    """The table's records, the column of each sensor that has one, and the time's candidates."""
    keys, time = table.source.format, named_time_columns(table)
    found = find_columns(table, wanted, "columns", time)
    ignore = {str(index): column for index, column in enumerate(keys.ignore)}
    taken = {*found.values(), *find_columns(table, ignore, "ignore", found.values()).values()}
    table, candidates = timed_rows(table, time, taken)
    if table.header_line is None and not keys.columns:
        return table, *_by_position(table, list(wanted), candidates, taken)
    _check_columns(table, wanted, found, time, absent_ok)
    candidates = candidates or leading_time_column(table, taken)
    if absent_ok:
        absent = [sensor for sensor in wanted if sensor not in found]
        _account_for(table, absent, _unknown_columns(table, {*taken, *chain(*candidates)}))
    return table, found, candidates


def _check_columns(
    table: Table,
    wanted: dict[str, Column],
    found: dict[str, int],
    time: TimeColumns,
    absent_ok: bool,
) -> None:
    """Each sensor has a column, and one of its own."""
    source = table.source
    absent = [sensor for sensor in wanted if sensor not in found]
    if absent and not (absent_ok and found):
        raise not_found(
            table,
            [str(wanted[sensor]) for sensor in absent],
            "columns",
            f"to each sensor's column name or number, such as {{{shown(absent[0])}: 2}}",
        )
    owners = dict.fromkeys(time, "the time")
    for sensor, column in found.items():
        if column in owners:
            problem = f"{table.label(column)} fits both {owners[column]} and {shown(sensor)}."
            raise source.unsettled(problem, "columns", "so that each has a column of its own")
        owners[column] = shown(sensor)


def _unknown_columns(table: Table, known: set[int]) -> list[int]:
    """The columns that could hold temperatures, and that nothing claims."""
    known = known.union(*time_candidates(table, known))
    return [
        column
        for column in range(len(table.columns))
        if column not in known
        and table.kind(column) is Kind.NUMBER
        and not is_other_quantity(table, column)
        and not counts_rows(table, column)
    ]


def _account_for(table: Table, absent: list[str], unknown: list[int]) -> None:
    source = table.source
    lacking = f"there is no column for {listed(map(shown, absent))}"
    strangers = f"no sensor is known for {listed(map(table.label, unknown))}"
    if absent and unknown:
        raise source.unsettled(
            f"{lacking}, and {strangers}.",
            "columns",
            f"if a sensor has another name here, such as {{{shown(absent[0])}: {unknown[0] + 1}}}, "
            f"or else {source.setting('ignore')} to the columns that are no sensor's",
            table.header_line,
        )
    if absent:
        source.warn(f"{lacking}: counted as missing.")
    if unknown:
        source.warn(f"{strangers}: not used. Set {source.setting('ignore')} to say so yourself.")


def _by_position(
    table: Table, sensors: list[str], candidates: list[TimeColumns], ignored: set[int]
) -> tuple[dict[str, int], list[TimeColumns]]:
    """With no header, the columns of numbers are the time, if any, and then the sensors."""
    source = table.source
    taken = ignored.union(*candidates)
    numeric = [
        column
        for column in range(len(table.columns))
        if column not in taken and table.kind(column) in (Kind.NUMBER, Kind.EMPTY)
    ]
    if len(numeric) > len(sensors) and numeric[0] == 0 and not "".join(table.columns[0]).strip():
        numeric.remove(0)  # a spreadsheet's left margin
    if not candidates and len(numeric) == len(sensors) + 1:
        candidates = [(numeric.pop(0),)]
    if len(numeric) != len(sensors):
        raise source.unsettled(
            f"no line names the sensors, and there are {counted(len(numeric), 'column')} of "
            f"numbers for {counted(len(sensors), 'sensor')}.",
            "columns",
            f"to each sensor's column number, such as {{{shown(sensors[0])}: 2}}",
            table.lines[0],
        )
    if not candidates and source.format.every is None and increases(table, numeric[0]):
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
    return dict(zip(sensors, numeric, strict=True)), candidates
