"""Put each cell of a row under the right column, or refuse the row."""

import re
from collections import Counter
from collections.abc import Sequence

from goalbayes.io.tables.cells import Kind, kind_of
from goalbayes.io.tables.layout import Layout
from goalbayes.io.tables.source import Source, counted, shown
from goalbayes.io.tables.splitting import Row, stamp_position, trimmed

_NOTE = re.compile(r"comment|note|remark|event|kommentar|bemerkung", re.IGNORECASE)
_ROWS_THAT_SHOW_A_HABIT = 10


def aligned_between_blanks(
    rows: list[Row], lines: Sequence[str], names: Sequence[str], source: Source
) -> list[Row]:
    """Between blanks an empty cell leaves no mark, so only a regular spacing can place it."""
    longest = max(len(row.cells) for row in rows)
    if any(len(row.cells) < longest for row in rows):
        rows = _at_single_spaces(rows, lines, longest) or _by_position(rows, lines, longest) or rows
    counts = Counter(len(row.cells) for row in rows)
    at = stamp_position(rows[0].cells)
    if at is not None and counts[len(names) + 1] > counts[len(names)] and names:
        # One name for a timestamp with a space in it.
        rows = [Row(n, [*c[:at], " ".join(c[at : at + 2]), *c[at + 2 :]]) for n, c in rows]
    width = len(names) or len(rows[0].cells)
    for row in rows:
        if len(row.cells) == width:
            continue
        cut_off = row is rows[-1] and row.line == len(lines) and len(row.cells) < width
        remark = row.cells[width:] and all(kind_of(c) is Kind.TEXT for c in row.cells[width:])
        is_text = kind_of(row.cells[0]) is Kind.TEXT is not kind_of(rows[0].cells[0])
        if not (cut_off or remark or is_text):
            raise source.error(
                f"there are {counted(len(row.cells), 'value')} for {counted(width, 'column')}, "
                "and spaces do not show which belongs where. Write NaN for a missing reading, "
                "and put quotes around a name with a space in it.",
                row.line,
            )
    return rows


def _at_single_spaces(rows: Sequence[Row], lines: Sequence[str], count: int) -> list[Row] | None:
    strict = [Row(row.line, lines[row.line - 1].split(" ")) for row in rows]
    return strict if all(len(row.cells) == count for row in strict) else None


def _by_position(rows: Sequence[Row], lines: Sequence[str], count: int) -> list[Row] | None:
    """For columns of fixed width, whose words all end, or all begin, at the same places."""
    for edge in (re.Match.end, re.Match.start):
        placed = [
            {edge(word): word[0] for word in re.finditer(r"\S+", lines[row.line - 1])}
            for row in rows
        ]
        places = sorted(set().union(*placed))
        if len(places) == count and any("  " in lines[row.line - 1] for row in rows):
            return [
                Row(row.line, [words.get(place, "") for place in places])
                for row, words in zip(rows, placed, strict=True)
            ]
    return None


def check_overflow(rows: Sequence[Row], layout: Layout, source: Source) -> None:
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


def padded(
    rows: list[Row], names: Sequence[str], width: int, lines: Sequence[str], source: Source
) -> list[Row]:
    """Spreadsheets and loggers leave out the empty cells at the end of a row."""
    expected, last = len(names) or width, rows[-1]
    if len(rows) > 1 and last.line == len(lines):  # no line end follows
        if len(last.cells) < min(expected, len(rows[-2].cells)):
            source.warn("the file ends in the middle of this row, so it is left out.", last.line)
            rows = rows[:-1]
        elif _has_lost_digits(rows):
            problem = f"the file may end in the middle of the number {shown(last.cells[-1])}."
            source.warn(f"{problem} If so, delete the line.", last.line)
    short = [row for row in rows if len(row.cells) < width]
    while short and expected and _holds_notes(rows, names, expected - 1):
        expected -= 1
    if len(rows[0].cells) >= expected and len({len(row.cells) for row in rows[1:]}) == 1 < len(
        short
    ):
        expected = min(expected, len(rows[1].cells))  # constants that only the first row gives
    if uneven := [row.line for row in short if len(row.cells) < expected]:
        source.warn(
            f"{counted(len(uneven), 'row')} with fewer than {expected} cells: "
            "the last columns count as empty there.",
            uneven[0],
        )
    for row in short:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _has_lost_digits(rows: Sequence[Row]) -> bool:
    """Whether the last number has fewer decimals than all those above it."""
    *above, last = (row.cells[-1].strip() for row in rows[-1 - _ROWS_THAT_SHOW_A_HABIT :])
    habits = {_decimals(cell) for cell in above}
    is_habit = len(above) == _ROWS_THAT_SHOW_A_HABIT and len(habits) == 1
    return is_habit and kind_of(last) is Kind.NUMBER and _decimals(last) < habits.pop()


def _decimals(cell: str) -> int:
    match = re.search(r"[.,](\d+)$", cell)
    return len(match[1]) if match else 0


def _holds_notes(rows: Sequence[Row], names: Sequence[str], column: int) -> bool:
    kinds = {kind_of(row.cells[column]) for row in rows if column < len(row.cells)} - {Kind.EMPTY}
    return kinds == {Kind.TEXT} or bool(not kinds and names and _NOTE.search(names[column]))
