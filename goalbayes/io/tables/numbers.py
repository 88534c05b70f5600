"""Columns of text into numbers: decimal marks, thousands separators and missing values."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import MAX_VALUE_LENGTH, MISSING_WORDS, NUMBER, Kind, bare
from goalbayes.io.tables.source import shown
from goalbayes.io.tables.table import PlainColumn, TextTable

# What loggers and archives write for a missing value.
_SENTINELS = (-9999.0, -9999.9, -9999.99, -9999.999, -99999.0, -99999.9, -999999.0)
_OVERLOAD = 1e30  # instruments send ±9.9E+37 for a reading out of range
_HOTTEST = 4000  # no solid is hotter, in kelvin
_ROUNDING = 1e-6  # relative; equal steps differ by this much once they are written as text
_EVIDENCE_ROWS = 200  # enough to show the table's decimal mark
_DIGITS_AROUND_A_BLANK = re.compile(r"[-+−]?\d+\s\d+")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+−]?\d")
_GROUPED_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
# On a column's cells, one a line: a number whose only mark cannot be a thousands separator.
_SURELY_DECIMAL = {
    mark: re.compile(rf"^\s*[-+]?(?:0?\{mark}\d+|\d+\{mark}(?:\d\d?|\d{{4,}}))\s*$", re.MULTILINE)
    for mark in ".,"
}


class Numbers(NamedTuple):
    """`values` has NaN in the gaps. `units` are those written in the cells, as in `20.5 °C`."""

    values: Array
    units: frozenset[str] = frozenset()


@dataclass(frozen=True)
class NumberReader:
    """Reads the columns of a table as numbers.

    Attributes:
        table: The table, all of which may show what the decimal mark is.
        temperatures: The columns in which 20,125 cannot mean twenty thousand.
    """

    table: TextTable
    temperatures: Collection[int] = ()

    def read(self, column: int) -> Numbers:
        """The column's values, (rows,).

        Raises:
            InputError: For a cell that is no number, or whose decimal mark is in doubt.
        """
        self.table.require_calculated(column)
        plain = self._plain(column)
        return Numbers(plain) if plain is not None else self._cell_by_cell(column)

    def read_measured(self, column: int) -> Numbers:
        """Like `read`, with the numbers that stand for a missing reading as NaN too."""
        numbers = self.read(column)
        values = numbers.values
        values[np.isin(values, self._missing_numbers) | (np.abs(values) >= _OVERLOAD)] = np.nan
        return numbers

    @cached_property
    def _missing_numbers(self) -> list[float]:
        numbers = list(_SENTINELS)
        for marker in self.table.source.format.missing:
            with suppress(ValueError):
                numbers.append(float(str(marker).replace(",", ".")))
        return numbers

    @cached_property
    def _missing_words(self) -> frozenset[str]:
        given = (m for m in self.table.source.format.missing if isinstance(m, str))
        return MISSING_WORDS | {"", *(bare(marker).casefold() for marker in given)}

    def _plain(self, column: int) -> Array | None:
        """The quick way, for a column that Python reads and whose decimal mark is beyond doubt."""
        cells = self.table.columns[column]
        if isinstance(cells, PlainColumn):
            return cells.values.copy()
        text = "\n".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if "_" in text or len(marks) > 1:
            return None
        if marks:
            mark, given = marks[0], self.table.source.format.decimal
            shows = mark if _SURELY_DECIMAL[mark].search(text) else None
            if (given or shows or self._mark_of_table(mark)) != mark:
                return None
            if mark == ",":
                cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, [cell or "nan" for cell in cells]), np.float64)
        missing = self._missing_words
        with suppress(ValueError):
            texts = ["nan" if cell.strip().casefold() in missing else cell for cell in cells]
            return np.fromiter(map(float, texts), np.float64)
        return None

    def _cell_by_cell(self, column: int) -> Numbers:
        table, source = self.table, self.table.source
        cells = [bare(cell) for cell in table.columns[column]]
        matches = [_match(cell) for cell in cells]
        own = self._marks_shown(column, matches)
        values = np.full(len(cells), np.nan)
        units = set()
        for row, (cell, match) in enumerate(zip(cells, matches, strict=True)):
            if cell.casefold() in self._missing_words:
                continue
            where = f"{shown(cell)} in {table.label(column)}"
            if match is None or self._has_blank_for_mark(column, match):
                raise self._not_a_number(cell, where, table.lines[row])
            shows, given = _mark_shown(match), source.format.decimal
            if _is_sentinel(match):
                given = shows
            if given and shows not in (None, given):
                problem = f'{where} does not have the decimal mark "{given}".'
                raise source.unsettled(problem, "decimal", "to the file's mark", table.lines[row])
            mark = given or shows or "."
            if not given and _is_doubtful(match):
                settled = own if own else {self._mark_of_table(_doubtful_mark(match))} - {None}
                if len(settled) != 1:
                    raise source.unsettled(
                        f"{where} may have a decimal mark or a thousands separator.",
                        "decimal",
                        'to the decimal mark, "." or ","',
                        table.lines[row],
                    )
                mark = str(next(iter(settled)))
            values[row] = _value(match, mark)
            if match["unit"]:
                units.add(match["unit"])
        return Numbers(values, frozenset(units))

    def _has_blank_for_mark(self, column: int, match: re.Match[str]) -> bool:
        """Whether the blank in a temperature such as `70 700` may not group thousands."""
        has_blank = (match["group"] or "").isspace() and not _mark_shown(match)
        if column not in self.temperatures or not has_blank:
            return False
        has_other_mark = self.table.source.format.decimal or self._marks_in_table
        return not (has_other_mark and _is_possible_temperature(match))

    def _not_a_number(self, cell: str, where: str, line: int) -> InputError:
        source = self.table.source
        if _DIGITS_AROUND_A_BLANK.fullmatch(cell):
            problem = (
                f"{where} seems to have a space for its decimal mark. Replace the spaces in the "
                "numbers by points, or export the file with another number format."
            )
            if (match := _match(cell)) and _is_possible_temperature(match):
                return source.unsettled(problem, "decimal", 'to "." if they group thousands', line)
            return source.error(problem, line)
        if _STARTS_LIKE_A_NUMBER.match(cell):  # to call it missing would throw readings away
            return source.error(f"{where} is not a number. Leave one plain number in it.", line)
        advice = "to it if it stands for a missing reading, or else mend it"
        return source.unsettled(f"{where} is not a number.", "missing", advice, line)

    def _mark_of_table(self, mark: str) -> str | None:
        """`mark`, if the table shows that it is the decimal mark in numbers such as 1.234."""
        point_is_usual = mark == "." and self.table.delimiter != ";"
        if point_is_usual and not (self._has_commas and self._marks_in_table):
            return mark
        return mark if self._marks_in_table == {mark} else None

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(column[:_EVIDENCE_ROWS]) for column in self.table.columns)

    @cached_property
    def _marks_in_table(self) -> set[str]:
        marks: set[str] = set()
        for index, column in enumerate(self.table.columns):
            marks |= self._marks_shown(index, [_match(bare(c)) for c in column[:_EVIDENCE_ROWS]])
        return marks

    def _marks_shown(self, column: int, matches: Sequence[re.Match[str] | None]) -> set[str]:
        """The decimal marks that some cell of the column leaves no doubt about."""
        numbers = [match for match in matches if match and not _is_sentinel(match)]
        marks = {mark for match in numbers if (mark := _mark_shown(match))}
        if not marks and column in self.temperatures:
            for match in filter(_is_doubtful, numbers):
                as_thousands = int(re.sub("[.,]", "", match["digits"]))
                may_be_a_marker = match["digits"].endswith("999")  # such as 9,999
                if as_thousands > _HOTTEST and not may_be_a_marker:
                    marks.add(_doubtful_mark(match))
        return marks


def numbers_in(table: TextTable, column: int) -> Array | None:
    """The column's values, (rows,), or None if it holds anything but numbers and gaps."""
    if table.kind(column) is not Kind.NUMBER:
        return None
    try:
        return NumberReader(table).read(column).values
    except InputError:
        return None


def steps_of(table: TextTable, column: int) -> Array:
    """From each row to the next; one NaN if the column holds anything but numbers and gaps."""
    values = numbers_in(table, column)
    return np.array([np.nan]) if values is None else np.diff(values)


def increases(table: TextTable, column: int) -> bool:
    """Whether the column holds numbers that rise from each row to the next."""
    return bool(np.all(steps_of(table, column) > 0))


def steps_by_one(table: TextTable, column: int) -> bool:
    """Whether at least every second row is one above the row before; counters may skip."""
    steps = steps_of(table, column)
    return 2 * int(np.sum(steps == 1)) >= len(steps)


def runs_like_a_clock(table: TextTable, column: int) -> bool:
    """Whether the column always rises, and begins no more than a step after zero."""
    values = numbers_in(table, column)
    if values is None or len(values) < 2:
        return False
    steps = np.diff(values)
    return bool(np.all(steps > 0) and 0 <= values[0] <= steps.max() * (1 + _ROUNDING))


def _match(cell: str) -> re.Match[str] | None:
    return NUMBER.fullmatch(cell) if len(cell) <= MAX_VALUE_LENGTH else None


def _is_possible_temperature(match: re.Match[str]) -> bool:
    return 0 < _value(match, ".") < _HOTTEST


def _doubtful_mark(match: re.Match[str]) -> str:
    return "." if "." in match["digits"] else ","


def _is_doubtful(match: re.Match[str]) -> bool:
    """Whether the number is like 1,250, whose mark may be decimal or may group thousands."""
    return not match["exponent"] and bool(_GROUPED_OR_DECIMAL.fullmatch(match["digits"]))


def _is_sentinel(match: re.Match[str]) -> bool:
    """An instrument's own text, whose decimal mark need not be that of the file."""
    if not (match["exponent"] or match["digits"].startswith("9")):
        return False
    value = _value(match, _mark_shown(match) or ".")
    return value in _SENTINELS or abs(value) >= _OVERLOAD


def _mark_shown(match: re.Match[str]) -> str | None:
    """The decimal mark, if this number leaves no doubt about it."""
    marks = [character for character in match["digits"] if character in ".,"]
    if not marks or _is_doubtful(match):
        return None
    return _OTHER_MARK[marks[-1]] if marks[-1] == match["group"] else marks[-1]


def _value(match: re.Match[str], mark: str) -> float:
    digits = "".join(c for c in match["digits"] if c.isdigit() or c == mark).replace(mark, ".")
    exponent = (match["exponent"] or "0").replace("−", "-")
    is_negative = match["accounting"] or match["minus"] or match["sign"] not in (None, "+")
    size = float(f"{digits}e{exponent}")
    return -size if is_negative else size
