"""One time column, or a date and a time column, as seconds since the initial instant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind, bare, kind_of
from goalbayes.io.tables.names import folded
from goalbayes.io.tables.numbers import NumberReader, Numbers
from goalbayes.io.tables.quantities import agreed_unit, stated_units, units_in_preamble
from goalbayes.io.tables.source import TableFile, shown
from goalbayes.io.tables.stamps import (
    DAY,
    BadTimeError,
    Clocks,
    day_number,
    day_numbers,
    parse_clocks,
)
from goalbayes.io.tables.table import TextTable
from goalbayes.io.tables.units import seconds_in

_DATE_ORDERS = ("dmy", "mdy", "ymd")
NO_DATE = date(1900, 1, 1)  # the date of an origin of which only the time of day is known
TAKEN_AS_SECONDS = "taken as s"

_ELAPSED = re.compile(r"elapsed|duration|dauer|lauf|\brel|run ?time|since|offset")
_NO_UNIT = re.compile(r"elapsed|rel\.?|relative|abs\.?|absolute|utc|unix|epoch|-")
# Not where a number follows, as in the setting `Time (min): 30`.
_TIME_WITH_UNIT = re.compile(
    r"(?<![a-z])(?:time|zeit|t) ?(?:[\[(/_]|in ) ?(?P<unit>[^\W\d_]++)[\])]?+(?!\s*[:=,;]\s*\d)",
    re.IGNORECASE,
)
_MINUTE, _HOUR = 60.0, 3600.0
_MOST_DECIMALS = 4  # times with more are as good as unrounded
_LONGEST_TIME = 1e30  # anything larger is an instrument's marker
_LONG_BEFORE = 10  # a first row this many spans, or steps, after zero suggests another origin
_UNIX_TIME = 1e9  # September 2001
_SPREADSHEET_DAYS = (30_000, 70_000)  # the years 1982 to 2091


@dataclass(frozen=True)
class Timeline:
    """The times of a table's rows.

    Attributes:
        seconds: (rows,) since the initial instant.
        origin: The initial instant, for timestamps.
        description: Where the times come from, for the user.
        warning: What was assumed, to be told if these times are used.
        tick: The seconds to which the times are rounded; 0 if they are not.
        is_clock: Whether they were written as clocks or dates, rather than as numbers.
    """

    seconds: Array
    origin: datetime | None
    description: str
    warning: str | None = None
    tick: float = 0.0
    is_clock: bool = False


def read_timeline(
    reader: NumberReader, columns: Sequence[int], origin: datetime | None
) -> Timeline:
    """The times in one column, or a date and a clock; from `origin`, if another file has set it.

    Raises:
        InputError: If a cell is no time, or the times can be read in two ways.
    """
    table = reader.table
    for column in columns:
        table.require_calculated(column)
    if len(columns) == 1 and table.kind(columns[0]) is Kind.NUMBER:
        return _from_numbers(reader, columns[0])
    label = " and ".join(map(table.label, columns))
    cells = zip(*(table.columns[column] for column in columns), strict=True)
    texts = [" ".join(map(bare, parts)).strip() for parts in cells]
    hints = folded(" ".join(table.headings[c].text + " " + table.unit_cells[c] for c in columns))
    unit = table.source.format.time_unit
    minutes_first = unit in ("min", "s") if unit else bool(re.search(r"(?<!:)\bmm?(in)?:s", hints))
    try:
        clocks = parse_clocks(texts, minutes_first and kind_of(texts[0]) is Kind.CLOCK)
    except BadTimeError as error:
        problem = f"{shown(texts[error.index])} in {label} {error}."
        line = table.lines[error.index]
        if any(map(str.isdigit, texts[error.index])) or error.index > 0:
            raise table.source.error(problem, line) from None
        raise table.source.unsettled(problem, "time", "to another column", line) from None
    tick = _MINUTE if clocks.two_fields and not minutes_first else _decimal_tick(clocks.seconds)
    if clocks.dates[0]:
        if not any(":" in text for text in texts) and not clocks.seconds.any():
            tick = DAY
        return replace(_from_dates(table, clocks, origin, label), tick=tick, is_clock=True)
    if clocks.two_fields and not (unit or minutes_first or re.search(r"\bhh?:m", hints)):
        raise table.source.unsettled(
            f"{shown(texts[0])} in {label} may be hours and minutes, or minutes and seconds.",
            "time_unit",
            "to h or min, the unit of its first field",
            table.lines[0],
        )
    said_elapsed = bool(_ELAPSED.search(hints)) or minutes_first
    # A workbook's clock goes on counting after midnight. Its durations have days from the start.
    counts_on = table.sheet is not None and "days" not in texts[0]
    said_elapsed |= bool(clocks.seconds.max() >= DAY) and not counts_on
    timeline = _from_clocks(table, clocks, origin, label, said_elapsed, minutes_first)
    return replace(timeline, tick=tick, is_clock=True)


def _decimal_tick(values: Array) -> float:
    """The largest of 1, 0.1, ... of which all values are multiples; 0 if there is none."""
    fractions = values % 1
    for decimals in range(_MOST_DECIMALS + 1):
        if np.abs(fractions - fractions.round(decimals)).max() < 0.1 ** (_MOST_DECIMALS + 2):
            return 10.0**-decimals
    return 0.0


def numeric_start(source: TableFile) -> float | None:
    """The key `start` as a number, or None if it is not set. Raises `InputError` for text."""
    start = source.format.start
    try:
        number = None if start is None else float(str(start).replace(",", "."))
    except ValueError:
        number = np.nan
    if number is not None and not np.isfinite(number):
        raise source.unsettled(
            f"the start {shown(str(start))} is not a number, and the file has no timestamps.",
            "start",
            "to a number",
        )
    return number


def _from_numbers(reader: NumberReader, column: int) -> Timeline:
    table, source, label = reader.table, reader.table.source, reader.table.label(column)
    numbers = _every_cell_a_time(reader, column)
    values = numbers.values
    units = _time_units(table, column, numbers)
    size = agreed_unit(table, column, units, seconds_in)
    if units and size is None:
        problem = f"{label} is in {shown(units[0])}, which is not a known unit of time."
        raise source.unsettled(problem, "time_unit", "to ms, s, min, h or d", table.header_line)
    start = numeric_start(source)
    if start is None:
        _refuse_calendar_numbers(table, column, values, size)
    seconds = (values - (start or 0.0)) * (size or 1.0)
    warning = None
    if start is None and len(seconds) > 2 and seconds.min() > _LONG_BEFORE * np.ptp(seconds):
        warning = (
            f"by {label}, the first row is {seconds.min():g} s after the initial instant, long "
            f"for rows that span {np.ptp(seconds):g} s. Set {source.setting('start')} to the "
            "initial instant on this clock, or to 0 if that is right."
        )
    description = f"{label}, {'in ' + units[0] if units else TAKEN_AS_SECONDS}"
    return Timeline(seconds, None, description, warning, _decimal_tick(values) * (size or 1.0))


def _every_cell_a_time(reader: NumberReader, column: int) -> Numbers:
    table, cells = reader.table, reader.table.columns[column]
    try:
        numbers = reader.read(column)
    except InputError as error:
        if error.key[-1] == "decimal":
            raise
        is_time = np.array([kind_of(cell) is Kind.NUMBER for cell in cells])
    else:
        is_time = np.abs(numbers.values) < _LONGEST_TIME
        if is_time.all():
            return numbers
    row = int(is_time.argmin())
    problem = f"{shown(cells[row])} in {table.label(column)} is not a time."
    raise table.source.error(problem, table.lines[row])


def _time_units(table: TextTable, column: int, numbers: Numbers) -> list[str]:
    """The unit of a column of numbers, from the first place that says something about it."""
    heading = table.headings[column]
    if table.source.format.time_unit is not None:
        return [table.source.format.time_unit]
    if stated := stated_units(table, column, numbers):
        return stated
    if seconds_in(heading.stem):
        return [heading.stem]
    words = re.findall(r"[^\W\d_]{2,}", folded(heading.stem))
    if named := [word for word in words if seconds_in(word) and word != "day"]:
        return named[:1]  # as in `Hours since start`, but not in `Time of day`
    # A remark that is not understood may be the unit, as in `Time (weeks)`.
    if remarks := [text for text in heading.remarks if not _NO_UNIT.fullmatch(folded(text))]:
        return remarks
    return units_in_preamble(table, "time|zeit") or _units_in_lost_header(table, column)


def _units_in_lost_header(table: TextTable, column: int) -> list[str]:
    """From a line such as `% Time (h) ...` that could not be cut into a name for each column."""
    if table.headings[column].text:
        return []
    for number, line in reversed(list(enumerate(table.preamble, start=1))):
        match = _TIME_WITH_UNIT.search(line)
        if not match or not seconds_in(match["unit"]):
            continue
        is_first_word = not re.search(r"\w", line[: match.start()])
        if (is_first_word and column == 0) or seconds_in(match["unit"]) == 1:
            return [match["unit"]]
        raise table.source.unsettled(
            f"this line mentions {shown(match[0])}, but does not name each column, so the unit of "
            f"{table.label(column)} is in doubt.",
            "time_unit",
            "to that column's unit",
            number,
        )
    return []


def _refuse_calendar_numbers(
    table: TextTable, column: int, values: Array, size: float | None
) -> None:
    first, span = values.min(), np.ptp(values)
    is_day = _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and size in (None, DAY)
    if (first >= _UNIX_TIME or is_day) and 0 < _LONG_BEFORE * span < first:
        cell = table.columns[column][int(values.argmin())].strip()
        advice = f"to the initial instant, such as {cell}"
        if size is None and (is_day or first >= 1000 * _UNIX_TIME):
            unit = "d" if is_day else "ms if it counts milliseconds"
            advice += f", and {table.source.setting('time_unit')} to {unit}"
        raise table.source.unsettled(
            f"{shown(cell)} in {table.label(column)} looks like a "
            f"{'spreadsheet date' if is_day else 'Unix time'}, not a time since the initial "
            "instant.",
            "start",
            advice,
            table.lines[0],
        )


def _from_clocks(
    table: TextTable,
    clocks: Clocks,
    origin: datetime | None,
    label: str,
    said_elapsed: bool,
    minutes_first: bool,
) -> Timeline:
    """Times without a date: either elapsed, or the time of day."""
    source, seconds = table.source, clocks.seconds
    steps = np.diff(seconds)
    midnights = np.where(steps < -DAY / 2, 1, 0)
    if np.sum(steps < 0) > 1:  # the newest row may come first, so midnight is passed backwards
        midnights[steps > DAY / 2] = -1
    if seconds.max() < DAY and midnights.any():
        seconds = seconds + DAY * np.concatenate([[0], np.cumsum(midnights)])
    first, step = seconds.min(), np.abs(np.diff(seconds)).max(initial=0.0)
    start = _start(source, minutes_first)
    looks_elapsed = first < _HOUR and not midnights.any()
    of_day = clocks.of_day or not (said_elapsed or looks_elapsed)
    if start is not None:
        zero = _nearest_day(start.seconds[0], first) if of_day else start.seconds[0]
    elif not of_day:
        zero = 0.0
    elif origin is not None:
        zero = _nearest_day(_origin_clock(source, origin, clocks)[1], first)
    elif 0 <= first <= step and not clocks.of_day and np.ptp(np.sign(np.diff(seconds))) == 0:
        raise source.unsettled(
            f"the times in {label} may be elapsed times, or times of day.",
            "start",
            'to "00:00:00" if they are elapsed, or else to the time of the initial instant',
            table.lines[0],
        )
    else:
        zero = first
    if of_day:
        instant = _instant(NO_DATE.toordinal(), zero % DAY, clocks.zoned)
        return Timeline(seconds - zero, instant, f"{label}, times of day from {instant.time()}")
    warning = None
    if start is None and first > _LONG_BEFORE * (np.ptp(seconds) if said_elapsed else step) > 0:
        warning = (
            f"the times in {label} are taken as elapsed, so the first row is {first:g} s after "
            f"the initial instant. If they are times of day, set {source.setting('start')}."
        )
    return Timeline(seconds - zero, None, f"{label}, elapsed", warning)


def _from_dates(table: TextTable, clocks: Clocks, origin: datetime | None, label: str) -> Timeline:
    """Timestamps. Every order of day, month and year is tried, and all that fit must agree."""
    source = table.source
    start = _start(source, minutes_first=False)
    orders = [source.format.date_order] if source.format.date_order else _DATE_ORDERS
    readings = day_numbers(clocks.dates, orders)
    if not readings:
        raise _impossible_date(table, clocks.dates, orders)
    outcomes = {}
    for order, numbers in readings.items():
        days = np.array([numbers[text] for text in clocks.dates])
        zero = _zero(source, clocks, days, order, start, origin)
        if zero is not None:
            outcomes[order] = ((days - zero[0]) * DAY + (clocks.seconds - zero[1]), zero)
    if not outcomes:
        problem = f"the start {shown(str(source.format.start))} is not a date like the file's."
        raise source.unsettled(problem, "start", "to a time such as 2024-05-17 13:46:59")
    (seconds, (day, clock)), *others = outcomes.values()
    if any(not np.array_equal(seconds, other) for other, _ in others):
        raise source.unsettled(
            f"{shown(clocks.dates[0])} in {label} does not show which field is the day and which "
            "the month.",
            "date_order",
            f"to {' or '.join(outcomes)}",
            table.lines[0],
        )
    if any(other_day != day for _, (other_day, _) in others):  # the times are the same either way
        instant = _instant(NO_DATE.toordinal(), clock % DAY, clocks.zoned)
        return Timeline(seconds, instant, f"{label}, timestamps from {instant.time()}")
    try:
        instant = _instant(day, clock, clocks.zoned)
    except OverflowError:
        raise source.error(f"the dates in {label} are out of range.", table.lines[0]) from None
    return Timeline(seconds, instant, f"{label}, timestamps from {instant}")


def _zero(
    source: TableFile,
    clocks: Clocks,
    days: Indices,
    order: str,
    start: Clocks | None,
    origin: datetime | None,
) -> tuple[int, float] | None:
    """The initial instant as a day and the seconds since its midnight; None if it is no date."""
    earliest = int(np.argmin((days - days[0]) * DAY + clocks.seconds))
    first_day, first_clock = int(days[earliest]), float(clocks.seconds[earliest])
    if start is not None:
        if start.zoned != clocks.zoned:
            problem = "of the start and the file's times, only one has a time zone."
            raise source.unsettled(problem, "start", "like the file's times")
        day = day_number(start.dates[0], order) if start.dates[0] else first_day
        return None if day is None else (day, float(start.seconds[0]))
    if origin is None:
        return first_day, first_clock
    day, clock = _origin_clock(source, origin, clocks)
    if day != NO_DATE.toordinal():
        return day, clock
    problem = "the readings do not show their date, so it is not known"
    if np.ptp(days) > 0:
        raise source.unsettled(
            f"{problem} on which of this file's days they begin.", "start", "to the initial instant"
        )
    source.warn(f"{problem} whether this file is of the same day. It is taken to be.")
    return first_day, clock


def _start(source: TableFile, minutes_first: bool) -> Clocks | None:
    start = source.format.start
    if start is None:
        return None
    try:
        return parse_clocks([str(start).strip()], minutes_first)
    except BadTimeError as error:
        problem = f"the start {shown(str(start))} {error}."
        raise source.unsettled(problem, "start", "like the file's times, in quotes") from None


def _origin_clock(source: TableFile, origin: datetime, clocks: Clocks) -> tuple[int, float]:
    """`origin` as a day number and the seconds since its midnight."""
    if (origin.tzinfo is not None) != clocks.zoned:
        problem = "of this file and the readings, only one has a time zone."
        raise source.unsettled(problem, "start", "to the initial instant on this file's clock")
    if origin.tzinfo is not None:
        origin = origin.astimezone(UTC)
    midnight = datetime.combine(origin.date(), time(), origin.tzinfo)
    return origin.toordinal(), (origin - midnight).total_seconds()


def _nearest_day(clock: float, near: float) -> float:
    """`clock`, moved by whole days to lie nearest to `near`."""
    return float(clock + DAY * round((near - clock) / DAY))


def _instant(day: int, seconds: float, zoned: bool) -> datetime:
    midnight = datetime.combine(date.fromordinal(day), time(), UTC if zoned else None)
    return midnight + timedelta(seconds=float(seconds))


def _impossible_date(table: TextTable, dates: Sequence[str], orders: Sequence[str]) -> InputError:
    """Names the row up to which some order still fits."""
    row = max(
        next(row for row, text in enumerate(dates) if day_number(text, order) is None)
        for order in orders
    )
    order = f"in the order {orders[0]}" if len(orders) == 1 else "in the order of those above it"
    return table.source.unsettled(
        f"{shown(dates[row])} is not a date {order}.",
        "date_order",
        "to the file's order (dmy, mdy or ymd), or mend the date",
        table.lines[row],
    )
