"""From a file to a `TextTable`: its lines, and which of them are rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

from goalbayes.errors import InputError
from goalbayes.io.tables.alignment import aligned_columns
from goalbayes.io.tables.cells import MISSING_WORDS, VALUES, Kind, kind_of
from goalbayes.io.tables.header import column_names, is_like_row, is_new_header, unit_cells
from goalbayes.io.tables.layout import Outline, find_layout, is_unit_row
from goalbayes.io.tables.names import parse_heading
from goalbayes.io.tables.source import MAX_BYTES, TableFile, check_cells, checked_lines, shown
from goalbayes.io.tables.splitting import SPACES, Row, split_rows, trimmed, unwrapped
from goalbayes.io.tables.table import TextTable, plain_columns
from goalbayes.io.tables.workbook import is_workbook, sheet_text
from goalbayes.text import UndecodableError, counted, decode, listed, read_bytes

_COMMENT = re.compile(r"\s*(?:#(?!\d+\s*[,;\t])|//|% )")  # `#12,` numbers a row


def load_table(source: TableFile) -> TextTable:
    """Read a file into columns of text.

    Raises:
        InputError: If the file holds no table, or its cells cannot be put under their columns.
    """
    try:
        raw = read_bytes(source.path, limit_bytes=MAX_BYTES)
    except InputError as error:
        raise InputError(str(error), source.file_key) from None
    sheet = None
    if is_workbook(raw):
        (text, sheet), encoding = sheet_text(raw, source), "UTF-8"
        if "\t" in text:  # otherwise its one column may hold whole lines of CSV
            source = replace(source, format=replace(source.format, delimiter="\t"))
    else:
        text, encoding = _decoded(raw, source)
    del raw  # a long file should not be in memory three times
    lines = unwrapped(checked_lines(text, source))
    del text
    return replace(table_of(*_within_range(lines, source), source), encoding=encoding, sheet=sheet)


def _within_range(lines: list[str], source: TableFile) -> tuple[list[str], Outline]:
    """With no rows but those that the key `lines` names, under the nearest header above them."""
    first, last = source.format.lines or (None, None)
    lines = [*lines[:last], ""] if last and last < len(lines) else lines
    layout = find_layout(lines, source)
    if not first or first <= layout.first.line:
        return lines, layout
    top = stale = layout.first.line - 1
    repeats = _top_rows(lines, layout)
    for row in split_rows(lines, layout.delimiter, top):
        if is_like_row(row, layout):
            if row.line >= first:
                lines[top : row.line - 1] = [""] * (row.line - 1 - top)
                return lines, replace(layout, first=row)
            stale = row.line
            continue
        is_known = source.format.header_line is not None or tuple(trimmed(row.cells)) in repeats
        if not is_known and stale > top and is_new_header(row, layout, source):
            return _within_range([""] * stale + lines[stale:], source)
    raise source.unsettled(f"there is no row from line {first} on.", "lines", "to lines with rows")


def table_of(lines: Sequence[str], layout: Outline, source: TableFile) -> TextTable:
    """Like `load_table`, for `lines` whose `layout` is known."""
    check_cells(len(layout.first.cells) * (len(lines) - lines.count("") - layout.top), source)
    names, remarks, gaps = column_names(lines, layout), list[Row](), list[int]()
    columns: Sequence[Sequence[str]] = []
    numbers: Sequence[int] = range(layout.first.line, len(lines))
    if lines[-1] == "" and source.format.decimal != ",":  # with no line end, a row may be cut off
        width = len(names or layout.first.cells)
        columns = plain_columns(lines[layout.first.line - 1 : -1], layout.delimiter, width)
    if not columns:
        rows, remarks, gaps = _sorted_rows(lines, layout, source)
        columns, numbers = aligned_columns(rows, names, lines, layout, source)
        if len(columns) == 1 and numbers[-1] - numbers[0] != 2 * (len(numbers) - 1):
            gaps = sorted(set(range(numbers[0], numbers[-1])) - set(numbers))  # not double-spaced
    return TextTable(
        source=source,
        delimiter=layout.delimiter,
        preamble=lines[: layout.top],
        header_line=layout.header.line if layout.header else None,
        headings=[parse_heading(name) for name in names + [""] * (len(columns) - len(names))],
        unit_cells=unit_cells(lines, layout, len(columns), source),
        columns=columns,
        lines=numbers,
        remarks=[row for row in (*layout.under_header, *remarks) if not is_unit_row(row.cells)],
        empty_lines=[line for line in gaps if numbers[0] < line < numbers[-1]],
    )


def _decoded(raw: bytes, source: TableFile) -> tuple[str, str]:
    try:
        return decode(raw, source.format.encoding)
    except InputError as error:
        message = f"Cannot read {source.path}: {error}"
        if isinstance(error, UndecodableError) and source.has_keys:
            advice = f"Set {source.setting('encoding')} to the file's encoding."
            raise InputError(f"{message} {advice}", (*source.key, "encoding")) from None
        raise InputError(message, source.file_key) from None


def _top_rows(lines: Sequence[str], layout: Outline) -> set[tuple[str, ...]]:
    """The header and the text around it, which a logger writes again when it restarts."""
    text = filter(_starts_with_text, split_rows(lines[: layout.top], layout.delimiter))
    rows = [*text, layout.header, *layout.under_header] if layout.header else []
    return {tuple(trimmed(row.cells)) for row in rows} - {()}


def _sorted_rows(
    lines: Sequence[str], layout: Outline, source: TableFile
) -> tuple[list[Row], list[Row], list[int]]:
    """The rows with values, those with only text, and the lines with only separators."""
    markers, repeats = source.format.missing_words, _top_rows(lines, layout)
    openings = {cells[0] for cells in repeats}
    # A preamble that is written again has new dates, but begins its lines as before.
    labels = set() if _starts_with_text(layout.first) else openings
    rows, remarks, empty, commented = [], [], [], []
    for row in split_rows(lines, layout.delimiter, layout.first.line - 1):
        first = row.cells[0]
        if first in openings and tuple(trimmed(row.cells)) in repeats:
            continue
        cells = reversed(row.cells)  # a number is recognised sooner than the stamp before it
        has_value = any(kind_of(c) in VALUES or c.strip().casefold() in markers for c in cells)
        is_ruler = len(row.cells) == 1 < len(layout.first.cells) and not first.strip("-–— ")
        is_comment = _COMMENT.match(lines[row.line - 1]) and first.casefold() not in MISSING_WORDS
        is_setting = first in labels and _starts_with_text(row)
        if has_value and not (is_ruler or is_comment or is_setting):
            rows.append(row)
        elif not trimmed(row.cells):
            empty.append(row.line)
        elif not (is_comment and has_value) and is_new_header(row, layout, source):
            problem = "a second, different header starts here."
            raise source.unsettled(problem, "lines", f"to [{row.line}, null], say", row.line)
        elif not is_comment:
            remarks.append(row)
        elif has_value and layout.delimiter != SPACES:
            commented.append(row.line)
    if not rows:
        raise source.error("every row of numbers is commented out.")
    if commented:
        source.warn(f"rows that are commented out are left out (line {listed(commented)}).")
    if remarks:
        count, example = counted(len(remarks), "line"), shown(" ".join(remarks[0].cells))
        source.warn(f"left out {count} with no number, such as {example}.", remarks[0].line)
    return rows, remarks, empty


def _starts_with_text(row: Row) -> bool:
    return kind_of(row.cells[0]) is Kind.TEXT
