"""A file as columns of text, with a heading for each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice

from goalbayes.io.tables.cells import Kind, kind_of
from goalbayes.io.tables.names import UNITS_LABEL, Heading
from goalbayes.io.tables.source import Source, shown
from goalbayes.io.tables.splitting import DELIMITER_NAMES, Row


@dataclass(frozen=True)
class Table:
    """Columns count from 0 here, and from 1 in messages.

    `lines` holds each row's line number. `remarks` are the rows with text but no value, and
    `empty_lines` are those among the data that could also be a row of missing readings.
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

    @cached_property
    def unit_columns(self) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if UNITS_LABEL.fullmatch(heading.text)]

    def label(self, column: int) -> str:
        text = self.headings[column].text
        return f"column {shown(text) if text else column + 1}"

    def kind(self, column: int) -> Kind:
        """What most of the column's first cells are, gaps aside."""
        kinds = (kind_of(cell) for cell in self.columns[column] if cell)
        counts = Counter(islice((k for k in kinds if k not in (Kind.EMPTY, Kind.MISSING)), 25))
        return max(counts, key=lambda k: (counts[k], k is not Kind.TEXT), default=Kind.EMPTY)

    def keeping(self, kept: Sequence[bool]) -> "Table":
        columns = [tuple(compress(column, kept)) for column in self.columns]
        return replace(self, columns=columns, lines=list(compress(self.lines, kept)))

    def rewritten(self, column: int, cells: Sequence[str]) -> "Table":
        return replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]])

    def description(self) -> str:
        separator = DELIMITER_NAMES.get(self.delimiter, repr(self.delimiter))
        header = f"header on line {self.header_line}" if self.header_line else "no header"
        return f"{self.encoding}, {separator}, {header}, data from line {self.lines[0]}"
