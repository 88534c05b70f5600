"""Find the delimiter, the header and the first row of data, from the top of a file."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from goalbayes.io.tables.cells import VALUES, Kind, kind_of
from goalbayes.io.tables.names import folded, names_time, parse_heading, uncommented
from goalbayes.io.tables.source import Source, shown
from goalbayes.io.tables.splitting import (
    DELIMITER_NAMES,
    SPACES,
    Row,
    split_rows,
    stamp_position,
    trimmed,
)
from goalbayes.io.tables.units import is_unit

COMMENT_MARKS = ("#", "%", "//")

SAMPLE_ROWS = 120  # room for a long preamble, and rows of data below it
_MAX_ROWS_UNDER_HEADER = 6  # units, serial numbers, rulers
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_DELIMITER_WORDS = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";"} | dict.fromkeys(
    (" ", "space", "spaces", "whitespace"), SPACES
)


@dataclass(frozen=True)
class Layout:
    """`first` is the first row of data; `under_header` are the rows between it and the header."""

    delimiter: str
    header: Row | None
    under_header: tuple[Row, ...]
    first: Row

    @property
    def top(self) -> int:
        """The number of lines in the preamble."""
        return (self.header or self.first).line - 1


@dataclass(frozen=True)
class _Line:
    """A row, with the kinds of its cells up to the last that is not empty."""

    row: Row
    kinds: tuple[Kind, ...]

    @cached_property
    def values(self) -> list[int]:
        return [index for index, kind in enumerate(self.kinds) if kind in VALUES]

    @property
    def has_data(self) -> bool:
        """A row of units may hold dashes, which elsewhere stand for missing readings."""
        cells = self.row.cells
        if any(self.kinds[index] is not Kind.MISSING for index in self.values):
            return not is_unit_row(cells)
        return Kind.TEXT not in self.kinds and any(cells[i].strip("-–— ") for i in self.values)

    @property
    def starts_with_value(self) -> bool:
        return self.has_data and Kind.TEXT not in self.kinds[: self.values[0]]

    def kind(self, index: int) -> Kind:
        return self.kinds[index] if index < len(self.kinds) else Kind.EMPTY


def find_layout(lines: Sequence[str], wanted: Collection[str], source: Source) -> Layout:
    """`wanted` are the names that the header is expected to hold."""
    header_line = source.format.header_line
    skipped = max((header_line or 1) - 1, 0)
    if header_line and (header_line > len(lines) or not lines[skipped].strip()):
        raise source.unsettled(
            f"line {header_line} holds nothing.", "header_line", "to the line with the column names"
        )
    samples = {
        delimiter: [
            _classified(row, source)
            for row in islice(split_rows(lines, delimiter, skipped), SAMPLE_ROWS)
        ]
        for delimiter in _delimiters(lines, skipped, source)
    }
    digits = {delimiter: _digits_in_values(sample) for delimiter, sample in samples.items()}
    names = {folded(name) for name in wanted}
    layouts = [
        layout
        for delimiter, sample in samples.items()
        if (layout := _layout(lines, sample, delimiter, names, header_line))
        and (2 * digits[delimiter] >= max(digits.values()) or _names_fitted(layout, names))
    ]
    if not layouts and len(lines) < SAMPLE_ROWS and not any(map(str.isdigit, "".join(lines[1:]))):
        raise source.error("there is no row of numbers.")
    if not layouts:
        raise source.unsettled(
            f"no row of numbers was found in the first {SAMPLE_ROWS} lines.",
            "header_line",
            f"if they come later, or {source.setting('delimiter')} for an unusual separator",
        )

    def merit(layout: Layout) -> tuple[int, bool, bool, float]:
        fitted, blanks = _names_fitted(layout, names), layout.delimiter == SPACES
        # Blanks and commas also occur within cells, so they must do clearly better.
        freed = digits[layout.delimiter] * (0.75 if blanks or layout.delimiter == "," else 1.0)
        return fitted, _header_fits(layout), bool(fitted) and not blanks, freed

    best = max(layouts, key=merit)
    if best.header is None and best.delimiter == "," and len(samples) > 1:
        _refuse_lone_comma(lines, best, source)
    return best


def _delimiters(lines: Sequence[str], skipped: int, source: Source) -> list[str]:
    """The candidates, in order of preference."""
    if (given := source.format.delimiter) is not None:
        delimiter = _DELIMITER_WORDS.get(given.lower(), given)
        if delimiter != SPACES and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise source.unsettled(
                f"{shown(given)} cannot separate columns.",
                "delimiter",
                "to one character, `tab` or `space`",
            )
        return [delimiter]
    declared = _DECLARED_DELIMITER.fullmatch(lines[0])
    if declared and declared[1] in DELIMITER_NAMES:
        return [declared[1]]
    top = "".join(islice(filter(None, lines[skipped:]), SAMPLE_ROWS))
    found = [delimiter for delimiter in "\t;,|" if delimiter in top]
    if source.format.decimal == ",":
        return sorted([*found, SPACES], key=lambda delimiter: delimiter == ",")
    return [*found, SPACES]


def _classified(row: Row, source: Source) -> _Line:
    markers = source.format.missing_words
    kinds = [kind_of(cell) for cell in row.cells]
    for index, cell in enumerate(row.cells if markers else ()):
        if kinds[index] is Kind.TEXT and cell.strip().casefold() in markers:
            kinds[index] = Kind.MISSING
    while kinds and kinds[-1] is Kind.EMPTY:
        kinds.pop()
    return _Line(row, tuple(kinds))


def _digits_in_values(sample: Sequence[_Line]) -> int:
    """A wrong delimiter leaves digits in cells that are no values. The preamble counts little."""
    text = "".join(line.row.cells[index] for line in sample[-60:] for index in line.values)
    return sum(map(text.count, "0123456789"))


def _layout(
    lines: Sequence[str],
    sample: Sequence[_Line],
    delimiter: str,
    names: set[str],
    header_line: int | None,
) -> Layout | None:
    sample = [line for line in sample if line.kinds]
    if header_line is None:
        header = _named_header(sample, names)
        if header is None:
            header = _plain_header(lines, sample, delimiter)
    else:
        header = 0 if header_line else None
    if header is None:
        first = _first_without_header(sample)
        return None if first is None else Layout(delimiter, None, (), sample[first].row)
    first = _first_under(sample, header, len(sample))
    if first is None:
        return None
    between = tuple(line.row for line in sample[header + 1 : first])
    return Layout(delimiter, sample[header].row, between, sample[first].row)


def _first_under(sample: Sequence[_Line], header: int, reach: int) -> int | None:
    below = range(header + 1, min(header + 2 + reach, len(sample)))
    return next((index for index in below if sample[index].has_data), None)


def _named_header(sample: Sequence[_Line], names: set[str]) -> int | None:
    """The line with the most wanted names that has data below; a preamble may list them too."""
    best, best_score = None, (0, False)
    for index, line in enumerate(sample):
        if line.starts_with_value:
            if best is not None and len(line.values) >= best_score[0] and not _is_lone(line):
                break
            if not names or not names <= {folded(cell) for cell in line.row.cells}:
                continue  # unless the names are numbers themselves
        first = _first_under(sample, index, _MAX_ROWS_UNDER_HEADER)
        if first is None or (best is not None and line.row.cells == sample[best].row.cells):
            continue
        score = _header_score(line.row, names)
        if score[0] and score >= best_score:
            best, best_score = index, score
    return best


def _header_score(row: Row, names: set[str]) -> tuple[int, bool]:
    """How many of the names the row holds, and whether it names a time."""
    headings = [parse_heading(uncommented(cell)) for cell in row.cells]
    found = {folded(name) for heading in headings for name in heading.spellings} & names
    return len(found), any(map(names_time, headings))


def _names_fitted(layout: Layout, names: set[str]) -> int:
    return _header_score(layout.header, names)[0] if layout.header and _header_fits(layout) else 0


def _is_lone(line: _Line) -> bool:
    return len(line.values) == 1 < len(line.row.cells)


def _plain_header(lines: Sequence[str], sample: Sequence[_Line], delimiter: str) -> int | None:
    """The nearest line above the data that has text over each of its values but the first."""
    first = _first_without_header(sample)
    if first is None:
        return None
    values = sample[first].values
    needed = values[1:] or values
    for index in reversed(range(max(first - 1 - _MAX_ROWS_UNDER_HEADER, 0), first)):
        line = sample[index]
        if not line.has_data and not is_unit_row(line.row.cells):
            cells, below = line.row.cells, sample[first].row.cells
            if delimiter == SPACES:
                names = names_between_blanks(lines[line.row.line - 1], cells, below)
                if not (names or any(names_time(h) or h.unit for h in map(parse_heading, cells))):
                    continue  # a title, which has as many cells as it has words
                if names and all(kind_of(name) is Kind.TEXT for name in names):
                    return index
            is_named = all(line.kind(column) is Kind.TEXT for column in needed)
            if is_named and len(line.kinds) <= 2 * len(below):
                return index
    return None


def names_between_blanks(line: str, words: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """The header `line`, cut into a name for each cell of `row`; None if no way of cutting fits."""
    counts = {len(row), len(row) - (stamp_position(row) is not None)}
    if words[0] in COMMENT_MARKS and not (len(words) == len(row) and row[0].isdigit()):
        words, line = words[1:], line.strip()[len(words[0]) :]  # a comment mark, not a counter
    at_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
    time_in_two_words = [" ".join(words[:2]), *words[2:]]
    cuts = [list(words), at_wide_gaps]
    cuts += [time_in_two_words] if names_time(parse_heading(time_in_two_words[0])) else []
    return next((cut for cut in cuts if cut and len(cut) in counts), None)


def _first_without_header(sample: Sequence[_Line]) -> int | None:
    """The first line that is shaped like the rows at the end of the sample."""
    rows = [line for line in sample if line.starts_with_value]
    rows = rows or [line for line in sample if line.has_data]
    if not rows:
        return None
    typical = max(reversed(rows[-20:]), key=lambda line: len(line.values))
    lead = typical.values[0]

    def leads_alike(line: _Line) -> bool:
        kinds = {line.kind(lead), typical.kind(lead)}
        alike = len(kinds) == 1 or kinds == {Kind.DATE, Kind.STAMP}
        gap = Kind.NUMBER in kinds and Kind.TEXT not in kinds and len(line.values) > 0
        return (alike or (gap and not kinds - {Kind.NUMBER, Kind.MISSING, Kind.EMPTY})) and (
            line.has_data and len(line.row.cells) > typical.values[-1]
        )

    def is_full(line: _Line) -> bool:
        filled = sum(line.kind(index) in VALUES for index in typical.values)
        return 2 * filled > len(typical.values) and leads_alike(line)

    first = next(index for index, line in enumerate(sample) if is_full(line) or line is typical)
    while first and leads_alike(above := sample[first - 1]):
        if above.kind(lead) is Kind.DATE is not typical.kind(lead):
            break
        first -= 1
    return first


def is_unit_row(cells: Sequence[str]) -> bool:
    words = [cell for cell in cells if kind_of(cell) is Kind.TEXT]
    units = sum(map(is_unit, words))
    numbers = sum(kind_of(cell) in VALUES - {Kind.MISSING} for cell in cells) if units else 0
    return 2 * units >= len(words) > 0 and numbers == 0


def _header_fits(layout: Layout) -> bool:
    if layout.header is None:
        return False
    names = len(trimmed(layout.header.cells))
    if layout.delimiter == SPACES:
        return names == len(layout.first.cells)
    return len(trimmed(layout.first.cells)) <= names <= len(layout.first.cells)


def _refuse_lone_comma(lines: Sequence[str], layout: Layout, source: Source) -> None:
    body = [line for line in lines[layout.first.line - 1 :] if line.strip()]
    if source.format.decimal is None and all(re.fullmatch(r"\s*-?\d+,\d+\s*", x) for x in body):
        raise source.unsettled(
            f"{shown(body[0])} may be two numbers, or one with a decimal comma.",
            "decimal",
            'to "." for two or "," for one',
            layout.first.line,
        )
