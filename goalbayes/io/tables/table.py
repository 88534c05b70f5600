"""A file as columns of text, with a heading for each."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import MISSING_WORDS, VALUES, Kind, bare, kind_of
from goalbayes.io.tables.layout import Layout, find_layout, is_unit_row, trimmed, uncommented
from goalbayes.io.tables.names import Heading, folded, parse_heading
from goalbayes.io.tables.source import Source, counted, listed, shown
from goalbayes.io.tables.splitting import DELIMITER_NAMES, SPACES, Row, split_rows
from goalbayes.io.tables.units import is_unit
from goalbayes.text import UndecodableError, read_text

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000
MAX_LINE_LENGTH = 2_000_000

_COMMENT = re.compile(r"\s*(?:#(?!\d+\s*[,;\t])|//)")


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

    def description(self) -> str:
        separator = DELIMITER_NAMES.get(self.delimiter, repr(self.delimiter))
        header = f"header on line {self.header_line}" if self.header_line else "no header"
        return f"{self.encoding}, {separator}, {header}, data from line {self.lines[0]}"


def load_table(source: Source, wanted: Collection[str]) -> Table:
    """`wanted` are the column names to look for; they help to tell the header from a preamble."""
    lines, encoding = _lines(source)
    layout = find_layout(lines, wanted, source)
    width = len((layout.header or layout.first).cells)
    _check_size(lines, layout, width, source)
    rows, remarks, empty = _sorted_rows(lines, layout, source)
    if not rows:
        raise source.error("every row of numbers is commented out.")
    _check_remarks(remarks, layout, wanted, source)
    names = _names(layout)
    if layout.delimiter == SPACES:
        rows = _aligned(rows, lines, names, source)
    elif names:
        _check_overflow(rows, layout, source)
    width = max(len(names), *(len(trimmed(row.cells)) for row in rows[:1000]), 0)
    if not names:
        width = max(len(trimmed(row.cells)) for row in rows)
    _check_cells(width * len(rows), source)
    rows = _padded(rows, len(names) or width, width, lines, source)
    headings = [parse_heading(name) for name in names] + [Heading("", "")] * (width - len(names))
    return Table(
        source=source,
        encoding=encoding,
        delimiter=layout.delimiter,
        preamble=lines[: (layout.header or layout.first).line - 1],
        header_line=layout.header.line if layout.header else None,
        headings=headings,
        unit_cells=_unit_cells(lines, layout, width, source),
        columns=list(islice(zip(*(row.cells for row in rows), strict=False), width)),
        lines=[row.line for row in rows],
        remarks=[row for row in (*layout.under_header, *remarks) if not is_unit_row(row.cells)],
        empty_lines=_possible_gaps(rows, empty, width),
    )


def _lines(source: Source) -> tuple[list[str], str]:
    try:
        text, encoding = read_text(
            source.path, limit_bytes=MAX_BYTES, encoding=source.format.encoding
        )
    except InputError as error:
        if isinstance(error, UndecodableError) and source.has_keys:
            advice = f"Set {source.setting('encoding')} to the file's encoding."
            raise InputError(f"{error} {advice}", (*source.key, "encoding")) from None
        raise InputError(str(error), source.file_key) from None
    if not text or text.isspace():
        raise source.error("the file is empty.")
    if text.count("\n") > MAX_LINES:
        raise source.error(f"a table may have at most {MAX_LINES:,} lines.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise source.error(f"a line may have at most {MAX_LINE_LENGTH:,} characters.")
    return lines, encoding


def _check_size(lines: Sequence[str], layout: Layout, width: int, source: Source) -> None:
    if layout.delimiter == SPACES:
        _check_cells(width * (len(lines) - layout.first.line), source)
    else:
        _check_cells(sum(line.count(layout.delimiter) + 1 for line in lines), source)


def _check_cells(count: int, source: Source) -> None:
    if count > MAX_CELLS:
        raise source.error(
            f"a table may have at most {MAX_CELLS:,} cells, and this has {count:,}. "
            "Leave out rows or unused columns."
        )


def _sorted_rows(
    lines: Sequence[str], layout: Layout, source: Source
) -> tuple[list[Row], list[Row], list[int]]:
    """The rows with values, those with only text, and the lines with only separators."""
    markers = {str(marker).strip().casefold() for marker in source.format.missing}
    header = trimmed(layout.header.cells) if layout.header else None
    rows, remarks, empty, commented = [], [], [], []
    for row in split_rows(lines, layout.delimiter, layout.first.line - 1):
        first = row.cells[0]
        has_value = any(kind_of(c) in VALUES or c.strip().casefold() in markers for c in row.cells)
        if header and first == header[0] and trimmed(row.cells) == header:
            continue  # a logger that restarts writes its header again
        if _COMMENT.match(lines[row.line - 1]) and first.casefold() not in MISSING_WORDS:
            if has_value and layout.delimiter != SPACES:
                commented.append(row.line)
        elif has_value and not _is_ruler(row, layout):
            rows.append(row)
        elif not trimmed(row.cells):
            empty.append(row.line)
        else:
            remarks.append(row)
    if commented:
        source.warn(f"rows that are commented out are left out (line {listed(commented)}).")
    return rows, remarks, empty


def _is_ruler(row: Row, layout: Layout) -> bool:
    return len(row.cells) == 1 < len(layout.first.cells) and not row.cells[0].strip("-–— ")


def _check_remarks(
    remarks: Sequence[Row], layout: Layout, wanted: Collection[str], source: Source
) -> None:
    """A second header, or other units, would change the meaning of the rows below."""
    names = {folded(name) for name in wanted}
    known = [trimmed(row.cells) for row in layout.under_header]
    unknown = [row for row in remarks if trimmed(row.cells) not in known]
    for row in unknown:
        cells = trimmed(row.cells)
        telling = [c for c in cells if is_unit(c) or folded(parse_heading(c).stem) in names]
        if len(cells) == len(trimmed(layout.first.cells)) and 2 * len(telling) >= len(cells):
            raise source.error(
                "a second, different header starts here. Give each table a file of its own.",
                row.line,
            )
    if unknown:
        source.warn(
            f"left out {counted(len(unknown), 'line')} with no number, "
            f"such as {shown(' '.join(unknown[0].cells))}.",
            unknown[0].line,
        )


def _names(layout: Layout) -> list[str]:
    if layout.header is None:
        return []
    names = list(trimmed(layout.header.cells))
    over_counter = len(names) == len(layout.first.cells) and layout.first.cells[0].isdigit()
    if layout.delimiter == SPACES and names[0] in ("#", "%", "//") and not over_counter:
        return names[1:]
    return [uncommented(names[0]), *names[1:]]


def _aligned(rows: list[Row], lines: Sequence[str], names: list[str], source: Source) -> list[Row]:
    """Between blanks only the count of a row's cells shows which column each is in."""
    kinds = [kind_of(cell) for cell in rows[0].cells]
    pairs = [i for i in range(len(kinds) - 1) if kinds[i : i + 2] == [Kind.DATE, Kind.CLOCK]]
    longest = max(len(row.cells) for row in rows)
    if any(len(row.cells) < longest for row in rows):
        strict = [Row(row.line, lines[row.line - 1].split(" ")) for row in rows]
        if all(len(row.cells) == longest for row in strict):
            rows = strict
    if pairs and len(names) == longest - 1:  # one name for a timestamp with a space in it
        at = pairs[0]
        rows = [Row(n, [*c[:at], " ".join(c[at : at + 2]), *c[at + 2 :]]) for n, c in rows]
    width = len(names) or len(rows[0].cells)
    for row in rows:
        cut_off = row is rows[-1] and row.line == len(lines) and len(row.cells) < width
        remark = row.cells[width:] and all(kind_of(c) is Kind.TEXT for c in row.cells[width:])
        is_text = kind_of(row.cells[0]) is Kind.TEXT is not kinds[0]
        if len(row.cells) != width and not (cut_off or remark or is_text):
            raise source.error(
                f"there are {counted(len(row.cells), 'value')} for {counted(width, 'column')}, "
                "and spaces do not show which belongs where. Write NaN for a missing reading, "
                "and put quotes around a name with a space in it.",
                row.line,
            )
    return rows


def _check_overflow(rows: Sequence[Row], layout: Layout, source: Source) -> None:
    """More cells than names may mean that the values are under the wrong names."""
    header = (layout.header or layout.first).cells
    named = len(trimmed(header))
    for row in rows:
        if len(row.cells) <= named or not trimmed(row.cells[named:]):
            continue
        problem = f"there are {len(trimmed(row.cells))} cells for {counted(named, 'column name')}."
        numbers = [cell for cell in row.cells if kind_of(cell) is Kind.NUMBER]
        if (
            layout.delimiter == ","
            and source.format.decimal != "."
            and len(numbers) >= len(trimmed(row.cells)) - named + 2
            and not any("." in cell or "," in cell for cell in numbers)
        ):
            raise source.unsettled(
                f"{problem} Decimal commas need semicolons or tabs between the columns.",
                "decimal",
                'to "." if these are whole numbers',
                row.line,
            )
        if any(kind_of(cell) is Kind.NUMBER for cell in row.cells[len(header) :]):
            raise source.unsettled(
                problem,
                "header_line",
                f"or {source.setting('delimiter')} if they were misread; or name every column",
                row.line,
            )


def _padded(
    rows: list[Row], expected: int, width: int, lines: Sequence[str], source: Source
) -> list[Row]:
    """Spreadsheets leave out the empty cells at the end of a row."""
    last = rows[-1]
    unfinished = len(rows) > 1 and last.line == len(lines)
    if unfinished and len(last.cells) < min(expected, len(rows[-2].cells)):
        source.warn("the file ends in the middle of this row, so it is left out.", last.line)
        rows = rows[:-1]
    short = [row for row in rows if len(row.cells) < width]
    uneven = [row.line for row in short if len(row.cells) < expected]
    if uneven:
        source.warn(
            f"{counted(len(uneven), 'row')} with fewer than {expected} cells: "
            "the last columns count as empty there.",
            uneven[0],
        )
    for row in short:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _unit_cells(lines: Sequence[str], layout: Layout, width: int, source: Source) -> list[str]:
    """The cells of the units row; empty if there is none."""
    above = layout.under_header
    if layout.header is None:
        top = lines[: layout.first.line - 1]
        above = tuple(split_rows(top, layout.delimiter))[-1:]
    for row in above:
        cells = list(trimmed(row.cells))
        bracketed = all(re.fullmatch(r"(\[.*\]|\(.*\))?", cell.strip()) for cell in cells)
        if not cells or not (any(map(is_unit, cells)) or bracketed):
            continue
        if layout.delimiter == SPACES:
            cells = cells[1:] if cells[0] == "#" else cells
        if len(cells) > width or (layout.delimiter == SPACES and len(cells) < width):
            if layout.header is None:
                continue  # a line of the preamble
            if source.format.unit is None:
                raise source.unsettled(
                    f"there are {counted(len(cells), 'unit')} for {counted(width, 'column')}.",
                    "unit",
                    "to do without this row",
                    row.line,
                )
            continue
        if layout.header is not None or len(row.cells) >= width:
            return [bare(cell).strip("[]() ") for cell in cells] + [""] * (width - len(cells))
    return [""] * width


def _possible_gaps(rows: Sequence[Row], empty: Sequence[int], width: int) -> list[int]:
    first, last = rows[0].line, rows[-1].line
    if width == 1 and last - first != 2 * (len(rows) - 1):  # not just double-spaced
        empty = sorted(set(range(first, last)) - {row.line for row in rows})
    return [line for line in empty if first < line < last]
