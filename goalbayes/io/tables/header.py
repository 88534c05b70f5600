"""The names of the columns, and the row that gives their units."""

import re
from collections.abc import Iterator, Sequence

from goalbayes.io.tables.cells import VALUES, Kind, bare, kind_of
from goalbayes.io.tables.layout import Outline, is_unit_row, names_between_blanks
from goalbayes.io.tables.names import (
    COMMENT_MARKS,
    UNITS_LABEL,
    degrees_in,
    names_among,
    names_time,
    parse_heading,
    uncommented,
)
from goalbayes.io.tables.source import TableFile
from goalbayes.io.tables.splitting import SPACES, Row, split_rows, trimmed
from goalbayes.io.tables.units import is_unit
from goalbayes.text import counted

# Rows in which `Min` is not minutes, and `K` not kelvin.
_STATISTICS = {"avg", "smp", "max", "tot", "std", "tmn", "tmx"}
_STATES_UNITS = re.compile(rf"\W*(?:temp\w*\W*)?{UNITS_LABEL.pattern}\W", re.IGNORECASE)
_THERMOCOUPLE_TYPES = re.compile(r"(?:\w+[ _])?type?:?", re.IGNORECASE)


def column_names(lines: Sequence[str], layout: Outline) -> list[str]:
    """The cells of the header, without a comment mark; none if there is no header."""
    if layout.header is None:
        return []
    names = list(trimmed(layout.header.cells))
    if layout.delimiter == SPACES:
        line = lines[layout.header.line - 1]
        words = names[1:] if names[0] in COMMENT_MARKS and names[1:] else names
        names = names_between_blanks(line, names, layout.first.cells) or words
    return [uncommented(names[0]), *names[1:]]


def unit_cells(lines: Sequence[str], layout: Outline, width: int, source: TableFile) -> list[str]:
    """A unit for each column, or nothing, from the first row around the header that has some.

    Raises:
        InputError: If a row of units does not fit the columns, and the key `unit` is not set.
    """
    for row in layout.under_header:
        units = _units_in(row, layout)
        if units and _fit(units, width, layout):
            return units + [""] * (width - len(units))
        if units and source.format.unit is None:
            problem = f"there are {counted(len(units), 'unit')} for {counted(width, 'column')}."
            raise source.unsettled(problem, "unit", "to do without this row", row.line)
    preamble = list(split_rows(lines[: layout.top], layout.delimiter))
    for row in _unit_rows_above(preamble, layout, width):
        if (units := _units_in(row, layout)) and _fit(units, width, layout):
            return units + [""] * (width - len(units))
    return [""] * width


def _unit_rows_above(preamble: Sequence[Row], layout: Outline, width: int) -> Iterator[Row]:
    """The last line of the preamble if it holds only units, and lines labelled as units."""
    if preamble and len(cells := preamble[-1].cells) >= width and is_unit_row(cells):
        only_units = all(is_unit(cell) for cell in cells if cell.strip("- "))
        if only_units or (layout.header is None and not UNITS_LABEL.fullmatch(cells[0])):
            yield preamble[-1]
    for row in reversed(preamble):
        # `Unit;°F` speaks of the whole table, not of its second column.
        if UNITS_LABEL.fullmatch(row.cells[0].strip()) and sum(map(is_unit, row.cells)) > 1:
            yield row


def _fit(units: Sequence[str], width: int, layout: Outline) -> bool:
    """Between blanks, a row that lacks some units does not show which."""
    return len(units) == width or (len(units) < width and layout.delimiter != SPACES)


def _units_in(row: Row, layout: Outline) -> list[str]:
    """The unit in each cell, or none at all if the row is of something else."""
    cells = [bare(cell) for cell in trimmed(row.cells)]
    if layout.delimiter == SPACES and cells[0] in COMMENT_MARKS:
        cells = cells[1:]
    words = {cell.casefold() for cell in cells} - {"", "min"}
    if not cells or (words and words <= _STATISTICS):
        return []
    first = uncommented(cells[0])
    if _THERMOCOUPLE_TYPES.fullmatch(first):
        return []
    cells[0] = "" if UNITS_LABEL.fullmatch(first) else first
    if any(map(is_unit, cells)) or all(re.fullmatch(r"(\[.*\]|\(.*\))?", cell) for cell in cells):
        return [cell.strip("[]() ") for cell in cells] if any(cells) else []
    # A second line of the header, such as `Temperature (°F)` under each sensor's name.
    headings = map(parse_heading, cells)
    units = ["" if heading.loose else heading.unit or "" for heading in headings]
    return units if any(map(is_unit, units)) else []


def is_like_row(row: Row, layout: Outline) -> bool:
    """Whether it begins like the first row, and has values in at least half the same places."""
    kinds, usual = ([kind_of(cell) for cell in each.cells] for each in (row, layout.first))
    fits = [a is not Kind.TEXT for a, b in zip(kinds, usual, strict=False) if b in VALUES]
    begins_alike = (kinds[0] is Kind.TEXT) == (usual[0] is Kind.TEXT)
    return begins_alike and not VALUES.isdisjoint(kinds) and 2 * sum(fits) >= len(fits) > 0


def is_new_header(row: Row, layout: Outline, source: TableFile) -> bool:
    """Whether a row that repeats nothing from the top of the file gives names or units."""
    cells = trimmed(row.cells)
    if _STATES_UNITS.match(" ".join(cells)) and degrees_in(" ".join(cells)):
        return True
    if len(cells) == 1:  # the separator may have changed too
        cells = re.split(r"[,;\t|]", cells[0])
    cells = [uncommented(cell) for cell in cells if cell.strip() not in COMMENT_MARKS]
    old = [parse_heading(cell).stem for cell in layout.header.cells] if layout.header else []
    telling = sum(
        bool(is_unit(c) or (c and names_among([c], [*source.names, *old]))) for c in cells
    )
    if len(cells) > 1 and layout.delimiter != SPACES and VALUES.isdisjoint(map(kind_of, cells)):
        telling += len(cells) * any(names_time(parse_heading(cell)) for cell in cells)
    if len(cells) == len(trimmed(layout.first.cells)):
        return 2 * telling >= len(cells)
    return 2 * telling > len(cells) > 1
