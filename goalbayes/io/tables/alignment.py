"""Put each cell of a row under the right column, or refuse the row."""

import re
from collections import Counter
from collections.abc import Sequence

from goalbayes.io.tables.cells import Kind, kind_of
from goalbayes.io.tables.names import names_notes
from goalbayes.io.tables.source import Source, shown
from goalbayes.io.tables.splitting import Row, stamp_position
from goalbayes.text import counted

_ROWS_THAT_SHOW_A_HABIT = 10  # so many numbers with the same count of decimals are no accident


def aligned_between_blanks(
    rows: list[Row], lines: Sequence[str], names: Sequence[str], source: Source
) -> list[Row]:
    """Between blanks an empty cell leaves no mark, so only a regular spacing can place it.

    Raises:
        InputError: For a row whose values cannot be placed.
    """
    longest = max(len(row.cells) for row in rows)
    if any(len(row.cells) < longest for row in rows):
        rows = _at_single_spaces(rows, lines, longest) or _by_position(rows, lines, longest) or rows
    counts = Counter(len(row.cells) for row in rows)
    at = stamp_position(rows[0].cells)
    if at is not None and counts[len(names) + 1] > counts[len(names)] and names:
        # One name for a timestamp with a space in it.
        rows = [Row(n, [*c[:at], " ".join(c[at : at + 2]), *c[at + 2 :]]) for n, c in rows]
    width = len(names) or len(rows[0].cells)
    rows_start_with_text = kind_of(rows[0].cells[0]) is Kind.TEXT
    for row in rows:
        if len(row.cells) == width:
            continue
        cut_off = row is rows[-1] and row.line == len(lines) and len(row.cells) < width
        remark = row.cells[width:] and all(kind_of(c) is Kind.TEXT for c in row.cells[width:])
        is_text = kind_of(row.cells[0]) is Kind.TEXT and not rows_start_with_text
        if not (cut_off or remark or is_text):
            raise source.error(
                f"there are {counted(len(row.cells), 'value')} for {counted(width, 'column')}, "
                "and spaces do not show which belongs where. Write NaN for a missing reading, "
                "and put quotes around a name with a space in it.",
                row.line,
            )
    return rows


def _at_single_spaces(rows: Sequence[Row], lines: Sequence[str], count: int) -> list[Row] | None:
    """For exactly one space between columns, so that two spaces enclose an empty cell."""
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


def padded(
    rows: list[Row], names: Sequence[str], width: int, lines: Sequence[str], source: Source
) -> list[Row]:
    """Fill each row up to `width`: spreadsheets and loggers leave out empty cells at its end.

    A last row that breaks off is left out. Other short rows earn a warning, unless all that they
    lack is notes, or constants that only the first row gives.
    """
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
    later_lengths = {len(row.cells) for row in rows[1:]}
    if len(rows[0].cells) >= expected and len(short) > 1 and len(later_lengths) == 1:
        expected = min(expected, *later_lengths)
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
    return kinds == {Kind.TEXT} or bool(not kinds and names and names_notes(names[column]))
