"""Put each cell of a row under the right column, or refuse the row."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import TIMES, Kind, kind_of
from goalbayes.io.tables.layout import Outline
from goalbayes.io.tables.names import Heading, names_among, names_notes, names_time, parse_heading
from goalbayes.io.tables.source import TableFile, check_cells, shown
from goalbayes.io.tables.splitting import SPACES, Row, stamp_position, trimmed
from goalbayes.io.tables.units import temperature_unit_of
from goalbayes.text import counted

_ROWS_FOR_UNNAMED_COLUMNS = 1000  # a column with no name that begins later holds only notes
_ROWS_THAT_SHOW_A_HABIT = 10  # so many numbers with the same count of decimals are no accident
_EVIDENCE_ROWS = 200  # enough to show what a column usually holds
_SPLIT_NUMBER = re.compile(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?\s*")


def aligned_columns(
    rows: list[Row], names: Sequence[str], lines: Sequence[str], layout: Outline, source: TableFile
) -> tuple[list[Sequence[str]], list[int]]:
    """The cells of each column, and the line of each row.

    Raises:
        InputError: For a row whose values cannot be placed, or may have been shifted.
    """
    if layout.delimiter == SPACES:
        rows = _between_blanks(rows, lines, names, source)
    elif names and layout.header:
        rows = _without_overflow(rows, layout.header.cells, source, layout.delimiter)
    measured_rows = rows[:_ROWS_FOR_UNNAMED_COLUMNS] if names else rows
    width = max(len(names), *(len(trimmed(row.cells)) for row in measured_rows))
    check_cells(width * len(rows), source)
    rows = _padded(rows, names, width, lines, source)
    columns = zip(*(row.cells for row in rows), strict=False)
    return list(islice(columns, width)), [row.line for row in rows]


def _between_blanks(
    rows: list[Row], lines: Sequence[str], names: Sequence[str], source: TableFile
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


def _padded(
    rows: list[Row], names: Sequence[str], width: int, lines: Sequence[str], source: TableFile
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


def _without_overflow(
    rows: list[Row], header: Sequence[str], source: TableFile, mark: str
) -> list[Row]:
    """Make sure that the cells beyond the header are empty, or a remark, which becomes one cell.

    Numbers that a decimal comma had split are joined. `mark` is the delimiter.
    """
    headings = [parse_heading(name) for name in trimmed(header)]
    # Empty cells count as too many only if the header lacks them too.
    long = [
        row for row in rows if len(row.cells) > len(header) or trimmed(row.cells[len(headings) :])
    ]
    if not long:
        return rows
    if (
        mark == ","
        and source.format.decimal != "."
        and _look_split(rows, long[0], headings, source)
    ):
        return _with_numbers_joined(rows, long, header, source)
    return _with_remarks_joined(rows, long, header, source, mark)


def _with_remarks_joined(
    rows: list[Row], long: Sequence[Row], header: Sequence[str], source: TableFile, mark: str
) -> list[Row]:
    """Check each of the `long` rows against the others, unless it only ends as they all do."""
    headings = [parse_heading(name) for name in trimmed(header)]
    usual_length = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    suspects = [r for r in long if len(r.cells) > usual_length or trimmed(r.cells[len(headings) :])]
    suspect_lines = {row.line for row in suspects}
    sound = [row for row in rows if row.line not in suspect_lines]
    kinds = _usual_kinds((sound or rows)[:_EVIDENCE_ROWS], headings)
    for row in suspects:
        if evidence := _sign_of_a_shift(row, header, kinds, source):
            raise source.error(
                f"there are {len(row.cells)} cells for {counted(len(kinds), 'column name')}, and "
                f"{evidence}, so the values may be shifted. Give every column a name in the "
                "header, and put quotes around a cell that holds the separator.",
                row.line,
            )
        if remark := trimmed(row.cells[len(header) :]):
            row.cells[len(header) :] = [mark.join(remark)]
    return rows


def _look_split(
    rows: Sequence[Row], row: Row, headings: Sequence[Heading], source: TableFile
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
    return not (last.unit or names_among([last.text], source.names) or has_one_separator_more)


def _with_numbers_joined(
    rows: list[Row], long: Sequence[Row], header: Sequence[str], source: TableFile
) -> list[Row]:
    """Join the halves if the user says that they are halves, and it is clear which they are."""
    headings = dict(enumerate(map(parse_heading, trimmed(header))))
    measured = {
        column
        for column, heading in headings.items()
        if names_among([heading.text], source.names) or temperature_unit_of(heading.unit or "")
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
        _with_remarks_joined(rows, long, header, source, ",")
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


def _sign_of_a_shift(
    row: Row, header: Sequence[str], kinds: Sequence[Kind], source: TableFile
) -> str:
    beyond = [cell for cell in row.cells[len(header) :] if cell.strip()]
    if beyond and kind_of(beyond[0]) in (Kind.NUMBER, *TIMES):
        return f"{shown(beyond[0])} is under no name"
    has_remark = bool(trimmed(row.cells[len(kinds) :]))
    for name, cell, usual in zip(header, row.cells, kinds, strict=False):
        kind = kind_of(cell)
        if kind is Kind.MISSING or cell.strip().casefold() in source.format.missing_words:
            continue
        if kind is Kind.EMPTY and has_remark:
            continue  # an event between the readings
        if (kind is Kind.NUMBER) != (usual is Kind.NUMBER):
            return f"{shown(cell)} does not fit under {shown(name)}"
    return ""
