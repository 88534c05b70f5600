"""A file as columns of text, and the column that a name or a number stands for."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from typing import Any, overload

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.tables.cells import UNCALCULATED, Kind, kind_of
from goalbayes.io.tables.names import UNITS_LABEL, Heading, folded, without_brackets
from goalbayes.io.tables.source import Column, TableFile, shown
from goalbayes.io.tables.splitting import DELIMITER_NAMES, Row
from goalbayes.io.tables.units import is_unit, temperature_unit_of
from goalbayes.text import listed

type TimeColumns = tuple[int, ...]  # one column, or a date and a time

_CELLS_THAT_SHOW_A_KIND = 25  # enough to outvote a few labels and error codes
_FEWEST_ROWS = 1000  # shorter tables are quick enough cell by cell
_DELIMITERS = (",", "\t")  # between semicolons, 1.250 may be 1250
_NAMES_LISTED = 12  # about two lines of a message
_NAMES_COMPARED = 1000  # the search for a similar name is slow
# From the strictest comparison to the most lenient: how a wanted name and a heading are reduced.
_COMPARISONS: tuple[tuple[Callable[[str], str], Callable[[Heading], str]], ...] = (
    (str.strip, lambda heading: heading.text),
    (str.strip, lambda heading: heading.stem),
    (folded, lambda heading: folded(heading.text)),
    (folded, lambda heading: folded(heading.stem)),
    (folded, lambda heading: folded(without_brackets(heading.stem))),
    (folded, lambda heading: folded(heading.label)),
)


@dataclass(frozen=True, eq=False)
class PlainColumn(Sequence[str]):
    """A long column whose `values` are known. Its cells are cut from `lines` on demand.

    A Python string for each cell takes ten times the memory of its number, and most of the time.
    """

    values: Array
    lines: Sequence[str]
    delimiter: str
    place: int

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice) -> list[str]: ...
    def __getitem__(self, rows: int | slice) -> str | list[str]:
        if isinstance(rows, slice):
            return [self._cell(line) for line in self.lines[rows]]
        return self._cell(self.lines[rows])

    def __iter__(self) -> Iterator[str]:
        return map(self._cell, self.lines)

    def _cell(self, line: str) -> str:
        return line.split(self.delimiter, self.place + 1)[self.place]


def plain_columns(lines: Sequence[str], delimiter: str, width: int) -> list[PlainColumn]:
    """The columns, if there are many `lines` and each holds `width` numbers; otherwise none."""
    if len(lines) < _FEWEST_ROWS or delimiter not in _DELIMITERS:
        return []
    with suppress(ValueError):
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape == (len(lines), width):  # NumPy passes over blank lines
            return [PlainColumn(values[:, i], lines, delimiter, i) for i in range(width)]
    return []


@dataclass(frozen=True)
class TextTable:
    """The rows of data of a file. Columns count from 0 here, and from 1 in messages.

    Attributes:
        source: The file and the user's keys.
        delimiter: What separates its cells.
        preamble: The lines above the header, or above the data if there is no header.
        header_line: The header's line, from 1, or None.
        headings: One for each column; empty where the column has no name.
        unit_cells: For each column, its cell in a row of units, or "".
        columns: For each column, the cells of all rows.
        lines: The line of each row, from 1.
        remarks: The rows with text but no value.
        empty_lines: Those among the data, which could also be a row of missing readings.
        encoding: The name of the encoding in which it was read.
        sheet: The sheet's name, if the file is a workbook.
        used: The columns of values, once they are known.
        clocks: Those that may hold the time, likewise.
        has_channels: Whether the columns were made from a row for each channel. They then have no
            numbers, and are empty at the times of the other channels.
    """

    source: TableFile
    delimiter: str
    preamble: Sequence[str]
    header_line: int | None
    headings: Sequence[Heading]
    unit_cells: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    remarks: Sequence[Row]
    empty_lines: Sequence[int]
    encoding: str = "UTF-8"
    sheet: str | None = None
    used: Collection[int] = ()
    clocks: Sequence[TimeColumns] = ()
    has_channels: bool = False
    _kinds: dict[int, Kind] = field(default_factory=dict, init=False)  # found so far

    @cached_property
    def unit_columns(self) -> list[int]:
        """The columns with a name such as `Unit`."""
        return [i for i, heading in enumerate(self.headings) if UNITS_LABEL.fullmatch(heading.text)]

    @cached_property
    def free(self) -> list[int]:
        """The columns that hold no values."""
        return [column for column in range(len(self.columns)) if column not in self.used]

    def label(self, column: int) -> str:
        """The column as messages call it."""
        return f"column {self.reference(column)}"

    def reference(self, column: int) -> str:
        """The column as a key may name it."""
        text = self.headings[column].text
        return shown(text) if text else str(column + 1)

    def kind(self, column: int) -> Kind:
        """What most of the column's first cells are, gaps aside."""
        if column not in self._kinds:
            kinds = (kind_of(cell) for cell in self.columns[column] if cell)
            filled = (kind for kind in kinds if kind not in (Kind.EMPTY, Kind.MISSING))
            seen = Counter(islice(filled, _CELLS_THAT_SHOW_A_KIND))
            usual = max(seen, key=lambda k: (seen[k], k is not Kind.TEXT), default=Kind.EMPTY)
            self._kinds[column] = usual
        return self._kinds[column]

    def keeping(self, rows: Sequence[int]) -> "TextTable":
        """With only these rows."""
        columns = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def is_other_quantity(self, column: int) -> bool:
        """Whether the column has a known unit that is not one of temperature."""
        heading = self.headings[column]
        unit = self.unit_cells[column] or ("" if heading.loose else heading.unit or "")
        return is_unit(unit) and temperature_unit_of(unit) is None

    def rewritten(self, column: int, cells: Sequence[str]) -> "TextTable":
        """With other cells in one column."""
        return replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]])

    def with_keys(self, **keys: Any) -> "TextTable":
        """As if the user had given these keys of `TableFormat`."""
        table_format = replace(self.source.format, **keys)
        return replace(self, source=replace(self.source, format=table_format))

    def require_calculated(self, column: int) -> None:
        """Raise `InputError` if the column holds a formula whose value the workbook lacks."""
        if self.sheet is not None and UNCALCULATED in self.columns[column]:
            raise self.source.error(
                f"{self.label(column)} holds a formula that has not been calculated. Open the "
                "workbook in a spreadsheet program, recalculate it, and save it.",
                self.lines[self.columns[column].index(UNCALCULATED)],
            )

    def description(self) -> str:
        """How the file is laid out, for the user."""
        separator = DELIMITER_NAMES.get(self.delimiter, repr(self.delimiter))
        form = f"sheet {shown(self.sheet)}" if self.sheet else f"{self.encoding}, {separator}"
        header = f"header on line {self.header_line}" if self.header_line else "no header"
        end = f" to {max(self.lines)}" if self.source.format.lines else ""
        return f"{form}, {header}, data from line {min(self.lines)}{end}"


def find_columns[Entry](
    table: TextTable, wanted: Mapping[Entry, Column], setting: str, taken: Collection[int] = ()
) -> dict[Entry, int]:
    """Match names to headings, from the strictest comparison to the most lenient.

    Args:
        table: The table.
        wanted: For each entry, a column's name or its number from 1.
        setting: The key that asks for them, for errors.
        taken: Columns that no name may match. Nor is one that a name has matched offered to a
            more lenient comparison.

    Returns:
        The column, from 0, of each entry that the table has, in the order of `wanted`.

    Raises:
        InputError: If a number is out of range, or a name fits columns that differ.
    """
    found = {}
    if table.has_channels and setting != "time":
        wanted = {entry: str(column) for entry, column in wanted.items()}
    for entry, column in wanted.items():
        if isinstance(column, int):
            if not 1 <= column <= len(table.columns):
                problem = f"there is no column {column}: the table has {len(table.columns)}."
                raise table.source.unsettled(problem, setting, "to a column that it has")
            found[entry] = column - 1
    for reduce_name, reduce_heading in _COMPARISONS:
        names = {e: c for e, c in wanted.items() if e not in found and isinstance(c, str)}
        if not names:
            break
        used = {*taken, *found.values()}
        offered = defaultdict(list)
        for index, heading in enumerate(table.headings):
            if heading.text and index not in used:
                offered[reduce_heading(heading)].append(index)
        for entry, name in names.items():
            if matches := offered.get(reduce_name(name)):
                found[entry] = _only(table, name, matches, setting)
    return {entry: found[entry] for entry in wanted if entry in found}


def find_column(table: TextTable, column: Column, setting: str, taken: Collection[int] = ()) -> int:
    """Like `find_columns`, for one column that must be there."""
    found = find_columns(table, {setting: column}, setting, taken)
    if not found:
        raise not_found(table, [str(column)], setting, "to a column's name or number")
    return found[setting]


def not_found(table: TextTable, names: list[str], setting: str, advice: str) -> InputError:
    """The error for `names` that match no heading. It lists the headings that there are."""
    problem = f"there is no column for {listed(map(shown, names))}."
    present = [heading.text for heading in table.headings if heading.text]
    if present:
        noun = "time and the channels" if table.has_channels else "columns"
        problem += f" The {noun} are {listed(map(shown, present), _NAMES_LISTED)}."
        close = get_close_matches(names[0], present[:_NAMES_COMPARED], n=1)
        if close and len(present) > _NAMES_LISTED:
            problem += f" The nearest to {shown(names[0])} is {shown(close[0])}."
    else:
        problem += " No line with column names was found."
    if not table.has_channels and Kind.TEXT in map(table.kind, range(len(table.columns))):
        advice += ", or `channel` and `value` if each row names its channel"
    advice += encoding_advice(table, "".join(names))
    return table.source.unsettled(problem, setting, advice, table.header_line)


def encoding_advice(table: TextTable, text: str) -> str:
    """A code page is always a guess, and may be why `text` was not recognised."""
    if text.isascii() or table.encoding.startswith("UTF"):
        return ""
    return f", or {table.source.setting('encoding')} if the file is not {table.encoding}"


def _only(table: TextTable, name: str, matches: list[int], setting: str) -> int:
    """The one column among `matches`. Several may share a name if their content is the same."""

    def content(index: int) -> object:
        return table.headings[index].unit, table.unit_cells[index], list(table.columns[index])

    # Loggers may write a sensor's voltage beside its temperature.
    matches = [index for index in matches if not table.is_other_quantity(index)] or matches
    if any(content(index) != content(matches[0]) for index in matches[1:]):
        raise table.source.unsettled(
            f"columns {listed(index + 1 for index in matches)} are all named {shown(name)}.",
            setting,
            "to the number of the right one",
            table.header_line,
        )
    return matches[0]
