"""A file as columns of text, with a heading for each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice
from typing import Any

from goalbayes.io.tables.cells import UNCALCULATED, Kind, kind_of
from goalbayes.io.tables.names import UNITS_LABEL, Heading
from goalbayes.io.tables.source import Source, shown
from goalbayes.io.tables.splitting import DELIMITER_NAMES, Row

_CELLS_THAT_SHOW_A_KIND = 25  # enough to outvote a few labels and error codes


@dataclass(frozen=True)
class Table:
    """The rows of data of a file. Columns count from 0 here, and from 1 in messages.

    Attributes:
        source: The file and the user's keys.
        encoding: The name of the encoding in which it was read.
        delimiter: What separates its cells.
        preamble: The lines above the header, or above the data if there is no header.
        header_line: The header's line, from 1, or None.
        headings: One for each column; empty where the column has no name.
        unit_cells: For each column, its cell in a row of units, or "".
        columns: For each column, the cells of all rows.
        lines: The line of each row, from 1.
        remarks: The rows with text but no value.
        empty_lines: Those among the data, which could also be a row of missing readings.
        sheet: The sheet's name, if the file is a workbook.
        has_channels: Whether the columns were made from a row for each channel. They then have no
            numbers, and are empty at the times of the other channels.
    """

    source: Source
    encoding: str
    delimiter: str
    preamble: Sequence[str]
    header_line: int | None
    headings: Sequence[Heading]
    unit_cells: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    remarks: Sequence[Row]
    empty_lines: Sequence[int]
    sheet: str | None = None
    has_channels: bool = False

    @cached_property
    def unit_columns(self) -> list[int]:
        """The columns with a name such as `Unit`."""
        return [i for i, heading in enumerate(self.headings) if UNITS_LABEL.fullmatch(heading.text)]

    def label(self, column: int) -> str:
        """The column as messages call it."""
        return f"{'channel' if self.has_channels else 'column'} {self.reference(column)}"

    def reference(self, column: int) -> str:
        """The column as a key may name it."""
        text = self.headings[column].text
        return shown(text) if text else str(column + 1)

    def kind(self, column: int) -> Kind:
        """What most of the column's first cells are, gaps aside."""
        kinds = (kind_of(cell) for cell in self.columns[column] if cell)
        filled = (kind for kind in kinds if kind not in (Kind.EMPTY, Kind.MISSING))
        counts = Counter(islice(filled, _CELLS_THAT_SHOW_A_KIND))
        return max(counts, key=lambda k: (counts[k], k is not Kind.TEXT), default=Kind.EMPTY)

    def keeping(self, kept: Sequence[bool]) -> "Table":
        """With only the rows for which `kept` is true."""
        columns = [tuple(compress(column, kept)) for column in self.columns]
        return replace(self, columns=columns, lines=list(compress(self.lines, kept)))

    def rewritten(self, column: int, cells: Sequence[str]) -> "Table":
        """With other cells in one column."""
        return replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]])

    def with_keys(self, **keys: Any) -> "Table":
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
