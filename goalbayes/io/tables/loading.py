"""From a file to a `Table`: its lines, and which of them are rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from goalbayes.errors import InputError
from goalbayes.io.tables.alignment import aligned_between_blanks, padded
from goalbayes.io.tables.cells import MISSING_WORDS, VALUES, Kind, kind_of
from goalbayes.io.tables.header import column_names, unit_cells
from goalbayes.io.tables.layout import Layout, find_layout, is_unit_row
from goalbayes.io.tables.limits import MAX_BYTES, check_cells, checked_lines
from goalbayes.io.tables.names import (
    COMMENT_MARKS,
    UNITS_LABEL,
    degrees_in,
    names_among,
    names_time,
    parse_heading,
    uncommented,
)
from goalbayes.io.tables.overflow import without_overflow
from goalbayes.io.tables.plain import plain_columns
from goalbayes.io.tables.source import NewHeaderError, Source, shown
from goalbayes.io.tables.splitting import SPACES, Row, split_rows, trimmed
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.units import is_unit
from goalbayes.io.tables.workbook import is_workbook, sheet_text
from goalbayes.io.tables.wrappings import unwrapped
from goalbayes.text import UndecodableError, counted, decode, listed, read_bytes

_ROWS_FOR_UNNAMED_COLUMNS = 1000  # a column with no name that begins later holds only notes
_STATES_UNITS = re.compile(rf"\W*(?:temp\w*\W*)?{UNITS_LABEL.pattern}\W", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:#(?!\d+\s*[,;\t])|//|% )")  # `#12,` numbers a row


def load_table(source: Source, wanted: Collection[str]) -> Table:
    """Read a file into columns of text.

    Args:
        source: The file and the user's keys.
        wanted: The column names to look for. They help to tell the header from a preamble.

    Raises:
        InputError: If the file holds no table, or its cells cannot be put under their columns.
    """
    try:
        raw = read_bytes(source.path, limit_bytes=MAX_BYTES)
    except InputError as error:
        raise InputError(str(error), source.file_key) from None
    sheet = None
    if is_workbook(raw):
        (text, sheet), encoding = sheet_text(raw, wanted, source), "UTF-8"
        if "\t" in text:  # otherwise its one column may hold whole lines of CSV
            source = replace(source, format=replace(source.format, delimiter="\t"))
    else:
        text, encoding = _decoded(raw, source)
    del raw  # a long file should not be in memory three times
    lines = unwrapped(checked_lines(text, source))
    del text
    if source.format.lines:
        lines, layout = _within_range(lines, wanted, source)
    else:
        layout = find_layout(lines, wanted, source)
    return replace(table_of(lines, layout, wanted, source, encoding), sheet=sheet)


def _within_range(
    lines: list[str], wanted: Collection[str], source: Source
) -> tuple[list[str], Layout]:
    """With no rows but those that the key `lines` names, under the nearest header above them."""
    first, last = source.format.lines or (None, None)
    lines = [*lines[:last], ""] if last and last < len(lines) else lines
    layout = find_layout(lines, wanted, source)
    top = stale = layout.first.line - 1
    known = _top_rows(list(split_rows(lines[: layout.top], layout.delimiter)), layout)
    for row in split_rows(lines, layout.delimiter, top):
        if is_like_row(row, layout):
            if row.line >= (first or 1):
                kept = [*lines[:top], *[""] * (row.line - 1 - top), *lines[row.line - 1 :]]
                return kept, replace(layout, first=row)
            stale = row.line
        elif source.format.header_line is None and _is_new_header(row, known, layout, wanted):
            return _within_range([""] * stale + lines[stale:], wanted, source)
    raise source.unsettled(f"there is no row from line {first} on.", "lines", "to lines with rows")


def is_like_row(row: Row, layout: Layout) -> bool:
    """Whether it begins like the first row, and has values in at least half the same places."""
    pairs = zip(row.cells, layout.first.cells, strict=False)
    fits = [kind_of(cell) is not Kind.TEXT for cell, usual in pairs if kind_of(usual) in VALUES]
    begins_alike = _starts_with_text(row) == _starts_with_text(layout.first)
    return begins_alike and _has_value(row, ()) and 2 * sum(fits) >= len(fits) > 0


def table_of(
    lines: Sequence[str], layout: Layout, wanted: Collection[str], source: Source, encoding: str
) -> Table:
    """Like `load_table`, for `lines` whose `layout` is known."""
    row_count = len(lines) - lines.count("") - layout.top
    check_cells(len(layout.first.cells) * row_count, source)
    preamble = list(split_rows(lines[: layout.top], layout.delimiter))
    names = column_names(lines, layout)
    body = _plain_body(lines, layout, names, source)
    body = body or _any_body(lines, preamble, layout, names, wanted, source)
    width = len(body.columns)
    return Table(
        source=source,
        encoding=encoding,
        delimiter=layout.delimiter,
        preamble=lines[: layout.top],
        header_line=layout.header.line if layout.header else None,
        headings=[parse_heading(name) for name in names + [""] * (width - len(names))],
        unit_cells=unit_cells(preamble, layout, width, source),
        columns=body.columns,
        lines=body.lines,
        remarks=[
            row for row in (*layout.under_header, *body.remarks) if not is_unit_row(row.cells)
        ],
        empty_lines=body.empty_lines,
    )


class _Body(NamedTuple):
    """What lies below the header, as in `Table`."""

    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    remarks: Sequence[Row] = ()
    empty_lines: Sequence[int] = ()


def _plain_body(
    lines: Sequence[str], layout: Layout, names: Sequence[str], source: Source
) -> _Body | None:
    may_be_cut_off = lines[-1] != ""  # no line end follows the last row
    if may_be_cut_off or source.format.decimal == ",":
        return None
    width = len(names or layout.first.cells)
    columns = plain_columns(lines[layout.first.line - 1 : -1], layout.delimiter, width)
    return _Body(columns, range(layout.first.line, len(lines))) if columns else None


def _any_body(
    lines: Sequence[str],
    preamble: Sequence[Row],
    layout: Layout,
    names: Sequence[str],
    wanted: Collection[str],
    source: Source,
) -> _Body:
    rows, remarks, empty = _sorted_rows(lines, _top_rows(preamble, layout), layout, wanted, source)
    if not rows:
        raise source.error("every row of numbers is commented out.")
    if remarks:
        source.warn(
            f"left out {counted(len(remarks), 'line')} with no number, "
            f"such as {shown(' '.join(remarks[0].cells))}.",
            remarks[0].line,
        )
    if layout.delimiter == SPACES:
        rows = aligned_between_blanks(rows, lines, names, source)
    elif names:
        rows = without_overflow(rows, layout, wanted, source)
    measured_rows = rows[:_ROWS_FOR_UNNAMED_COLUMNS] if names else rows
    width = max(len(names), *(len(trimmed(row.cells)) for row in measured_rows))
    check_cells(width * len(rows), source)
    rows = padded(rows, names, width, lines, source)
    columns = list(islice(zip(*(row.cells for row in rows), strict=False), width))
    return _Body(columns, [row.line for row in rows], remarks, _possible_gaps(rows, empty, width))


def _decoded(raw: bytes, source: Source) -> tuple[str, str]:
    try:
        return decode(raw, source.format.encoding)
    except InputError as error:
        message = f"Cannot read {source.path}: {error}"
        if isinstance(error, UndecodableError) and source.has_keys:
            advice = f"Set {source.setting('encoding')} to the file's encoding."
            raise InputError(f"{message} {advice}", (*source.key, "encoding")) from None
        raise InputError(message, source.file_key) from None


def _top_rows(preamble: Sequence[Row], layout: Layout) -> set[tuple[str, ...]]:
    """The header and the text around it, which a logger writes again when it restarts."""
    text = [row for row in preamble if _starts_with_text(row)]
    rows = [*text, layout.header, *layout.under_header] if layout.header else []
    return {tuple(trimmed(row.cells)) for row in rows} - {()}


def _sorted_rows(
    lines: Sequence[str],
    top: set[tuple[str, ...]],
    layout: Layout,
    wanted: Collection[str],
    source: Source,
) -> tuple[list[Row], list[Row], list[int]]:
    """The rows with values, those with only text, and the lines with only separators."""
    markers = source.format.missing_words
    openings = {cells[0] for cells in top}
    # A preamble that is written again has new dates, but begins its lines as before.
    labels = set() if _starts_with_text(layout.first) else openings
    rows, remarks, empty, commented = [], [], [], []
    for row in split_rows(lines, layout.delimiter, layout.first.line - 1):
        first = row.cells[0]
        if first in openings and tuple(trimmed(row.cells)) in top:
            continue
        has_value = _has_value(row, markers) and not _is_ruler(row, layout)
        is_comment = _COMMENT.match(lines[row.line - 1]) and first.casefold() not in MISSING_WORDS
        if has_value and not is_comment and not (first in labels and _starts_with_text(row)):
            rows.append(row)
        elif _is_new_header(row, top, layout, wanted):
            problem = "a second, different header starts here."
            advice = f"to those of one table, such as [{row.line}, null]"
            raise source.unsettled(problem, "lines", advice, row.line, NewHeaderError)
        elif is_comment:
            if has_value and layout.delimiter != SPACES:
                commented.append(row.line)
        elif trimmed(row.cells):
            remarks.append(row)
        else:
            empty.append(row.line)
    if commented:
        source.warn(f"rows that are commented out are left out (line {listed(commented)}).")
    return rows, remarks, empty


def _has_value(row: Row, markers: Collection[str]) -> bool:
    cells = reversed(row.cells)  # a number is recognised sooner than the stamp before it
    return any(kind_of(cell) in VALUES or cell.strip().casefold() in markers for cell in cells)


def _starts_with_text(row: Row) -> bool:
    return kind_of(row.cells[0]) is Kind.TEXT


def _is_ruler(row: Row, layout: Layout) -> bool:
    """A line of dashes across a table of several columns."""
    is_one_cell = len(row.cells) == 1 and len(layout.first.cells) > 1
    return is_one_cell and not row.cells[0].strip("-–— ")


def _is_new_header(
    row: Row, top: set[tuple[str, ...]], layout: Layout, wanted: Collection[str]
) -> bool:
    """Whether a row of text gives other names, or other units, than the `top` of the file."""
    cells = trimmed(row.cells)
    if not cells or tuple(cells) in top:
        return False
    if _STATES_UNITS.match(" ".join(cells)) and degrees_in(" ".join(cells)):
        return True
    if len(cells) == 1:  # the separator may have changed too
        cells = re.split(r"[,;\t|]", cells[0])
    cells = [uncommented(cell) for cell in cells if cell.strip() not in COMMENT_MARKS]
    old = [parse_heading(cell).stem for cell in layout.header.cells] if layout.header else []
    telling = sum(bool(is_unit(c) or (c and names_among([c], [*wanted, *old]))) for c in cells)
    is_as_wide = len(cells) == len(trimmed(layout.first.cells))
    if len(cells) > 1 and layout.delimiter != SPACES and not _has_value(Row(0, cells), ()):
        telling += len(cells) * any(names_time(parse_heading(cell)) for cell in cells)
    return 2 * telling >= len(cells) + (not is_as_wide) and (is_as_wide or len(cells) > 1)


def _possible_gaps(rows: Sequence[Row], empty: Sequence[int], width: int) -> list[int]:
    """The empty lines among the rows, which may be missed readings."""
    first, last = rows[0].line, rows[-1].line
    if width == 1 and last - first != 2 * (len(rows) - 1):  # not just double-spaced
        empty = sorted(set(range(first, last)) - {row.line for row in rows})
    return [line for line in empty if first < line < last]
