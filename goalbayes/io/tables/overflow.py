"""Rows with more cells than the header has names, whose values may be under the wrong names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.layout import Layout
from goalbayes.io.tables.names import Heading, names_among, names_notes, names_time, parse_heading
from goalbayes.io.tables.source import Source, shown
from goalbayes.io.tables.splitting import Row, trimmed
from goalbayes.io.tables.units import temperature_unit_of
from goalbayes.text import counted

_EVIDENCE_ROWS = 200  # enough to show what a column usually holds
_SPLIT_NUMBER = re.compile(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?\s*")


def without_overflow(
    rows: list[Row], layout: Layout, wanted: Collection[str], source: Source
) -> list[Row]:
    """Make sure that the cells beyond the header are empty, or a remark.

    Args:
        rows: The rows of data.
        layout: A layout with a header.
        wanted: The names of the columns that will be read.
        source: The file and the user's keys.

    Returns:
        The rows, with numbers joined that a decimal comma had split, and each remark in one cell.

    Raises:
        InputError: If the cells of a row may have been shifted.
    """
    header = (layout.header or layout.first).cells
    headings = [parse_heading(name) for name in trimmed(header)]
    long = [row for row in rows if _surplus(row, header, len(headings)) > 0]
    if not long:
        return rows
    may_have_commas = layout.delimiter == "," and source.format.decimal != "."
    if may_have_commas and _look_split(rows, long[0], headings, wanted):
        return _with_numbers_joined(rows, long, layout, wanted, source)
    return _with_remarks_joined(rows, long, layout, source)


def _with_remarks_joined(
    rows: list[Row], long: Sequence[Row], layout: Layout, source: Source
) -> list[Row]:
    """Check each of the `long` rows against the others, unless it only ends as they all do."""
    header = (layout.header or layout.first).cells
    headings = [parse_heading(name) for name in trimmed(header)]
    usual_length = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    suspects = [r for r in long if len(r.cells) > usual_length or trimmed(r.cells[len(headings) :])]
    suspect_lines = {row.line for row in suspects}
    sound = [row for row in rows if row.line not in suspect_lines]
    kinds = _usual_kinds((sound or rows)[:_EVIDENCE_ROWS], headings)
    for row in suspects:
        _check_not_shifted(row, header, kinds, source)
        if trimmed(row.cells[len(header) :]):
            row.cells[len(header) :] = [layout.delimiter.join(trimmed(row.cells[len(header) :]))]
    return rows


def _surplus(row: Row, header: Sequence[str], name_count: int) -> int:
    """How many cells the row has too many. Empty ones count if the header lacks them too."""
    if len(row.cells) <= name_count:
        return 0
    return max(len(row.cells) - len(header), len(trimmed(row.cells)) - name_count)


def _look_split(
    rows: Sequence[Row], row: Row, headings: Sequence[Heading], wanted: Collection[str]
) -> bool:
    """Whether the long `row` may come from decimal commas, as in `21,50`."""
    for other in rows[:_EVIDENCE_ROWS]:
        marked = (cell for cell in other.cells if "." in cell or "," in cell)
        if any(kind_of(cell) is Kind.NUMBER for cell in marked):
            return False
    if not any(_SPLIT_NUMBER.fullmatch(",".join(pair)) for pair in pairwise(row.cells)):
        return False
    if len(trimmed(row.cells)) != len(headings):
        return True
    # Each name has a value, and only separators follow. That is sound if the last name expects one.
    last = headings[-1]
    has_one_separator_more = len(row.cells) == len(headings) + 1 and not names_notes(last.text)
    return not (last.unit or names_among([last.text], wanted) or has_one_separator_more)


def _with_numbers_joined(
    rows: list[Row], long: Sequence[Row], layout: Layout, wanted: Collection[str], source: Source
) -> list[Row]:
    """Join the halves if the user says that they are halves, and it is clear which they are."""
    header = (layout.header or layout.first).cells
    headings = dict(enumerate(map(parse_heading, trimmed(header))))
    measured = {
        column
        for column, heading in headings.items()
        if names_among([heading.text], wanted) or temperature_unit_of(heading.unit or "")
    }
    times = {column for column, heading in headings.items() if names_time(heading)}
    ways = (
        _joined(rows, sorted(split), header) for split in (measured, measured | times, headings)
    )
    joined = next(filter(None, ways), None)
    if joined and source.format.decimal == ",":
        return joined
    line = long[0].line
    problem = (
        f"there are {len(long[0].cells)} cells for {counted(len(headings), 'column name')}, "
        "as if decimal commas had split the numbers."
    )
    try:
        _with_remarks_joined(rows, long, layout, source)
        may_be_whole = source.format.decimal is None
    except InputError:
        may_be_whole = False
    if joined:
        otherwise = ', or to "." if they are whole numbers' if may_be_whole else ""
        raise source.unsettled(problem, "decimal", f'to "," to join them{otherwise}', line)
    problem += (
        " It is not clear which cells belong together: save the file with decimal points, or with "
        "semicolons between the columns."
    )
    if may_be_whole:
        raise source.unsettled(problem, "decimal", 'to "." only if these are whole numbers', line)
    raise source.error(problem, line)


def _joined(rows: Sequence[Row], columns: Sequence[int], header: Sequence[str]) -> list[Row] | None:
    """The rows with two cells for each of `columns`; None unless that explains every row."""
    result = []
    for line, cells in rows:
        if len(cells) != len(header) + len(columns):
            return None
        cells = list(cells)
        for column in columns:
            cells[column : column + 2] = [",".join(cells[column : column + 2])]
            if not _SPLIT_NUMBER.fullmatch(cells[column]):
                return None
        result.append(Row(line, cells))
    return result


def _usual_kinds(rows: Sequence[Row], headings: Sequence[Heading]) -> list[Kind]:
    """What each named column mostly holds. One with a unit of temperature holds numbers."""
    kinds: list[Kind] = []
    for column, heading in enumerate(headings):
        counts = Counter(kind_of(row.cells[column]) for row in rows if column < len(row.cells))
        del counts[Kind.EMPTY]
        usual = max(counts, key=counts.__getitem__, default=Kind.EMPTY)
        is_temperature = temperature_unit_of(heading.unit or "") and not heading.loose
        kinds.append(Kind.NUMBER if is_temperature or usual is Kind.MISSING else usual)
    return kinds


def _check_not_shifted(
    row: Row, header: Sequence[str], usual_kinds: Sequence[Kind], source: Source
) -> None:
    beyond = [cell for cell in row.cells[len(header) :] if cell.strip()]
    if beyond and kind_of(beyond[0]) in (Kind.NUMBER, *TIMES):
        raise _shifted(row, len(usual_kinds), f"{shown(beyond[0])} is under no name", source)
    has_remark = bool(trimmed(row.cells[len(usual_kinds) :]))
    for name, cell, usual in zip(header, row.cells, usual_kinds, strict=False):
        kind = kind_of(cell)
        if kind is Kind.MISSING or cell.strip().casefold() in source.format.missing_words:
            continue
        if kind is Kind.EMPTY and has_remark:
            continue  # an event between the readings
        if (kind is Kind.NUMBER) != (usual is Kind.NUMBER):
            evidence = f"{shown(cell)} does not fit under {shown(name)}"
            raise _shifted(row, len(usual_kinds), evidence, source)


def _shifted(row: Row, name_count: int, evidence: str, source: Source) -> InputError:
    return source.error(
        f"there are {len(row.cells)} cells for {counted(name_count, 'column name')}, and "
        f"{evidence}, so the values may be shifted. Give every column a name in the header, and "
        "put quotes around a cell that holds the separator.",
        row.line,
    )
