"""Find the delimiter, the header and the first row of data, from the top of a file."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from goalbayes.io.tables.cells import TIMES, VALUES, Kind, kind_of
from goalbayes.io.tables.names import (
    COMMENT_MARKS,
    folded,
    names_among,
    names_time,
    parse_heading,
    uncommented,
)
from goalbayes.io.tables.source import TableFile, shown
from goalbayes.io.tables.splitting import (
    DELIMITER_NAMES,
    SAMPLE_ROWS,
    SPACES,
    Row,
    split_rows,
    stamp_position,
    trimmed,
)
from goalbayes.io.tables.units import is_unit

_MAX_ROWS_UNDER_HEADER = 6  # units, serial numbers, rulers
_LAST_ROWS = 20  # the end of the sample, which is surely data
_LONGEST_PREAMBLE = 2000  # lines; test benches write their whole protocol there
_LETTER = re.compile(r"[^\W\d_eE]")  # but not that of an exponent
_WIDE_GAP = re.compile(r"\s{2,}|\t")
# A name that is too long for its column runs into the next: `Point: 11Temperature (K)`.
_WIDE_GAP_OR_SEAM = re.compile(rf"{_WIDE_GAP.pattern}|(?<=[\d)\]]) ?(?=[A-Z][a-z])")
_AFTER_A_UNIT = re.compile(r"(?<=[)\]])\s*(?=\w)")
# Blanks and commas also occur within cells, so as delimiters they must do clearly better.
_HANDICAP = {SPACES: 0.75, ",": 0.75}
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_DELIMITER_LETTERS = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";"} | dict.fromkeys(
    (" ", "space", "spaces", "whitespace"), SPACES
)


@dataclass(frozen=True)
class Outline:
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


def find_layout(lines: Sequence[str], source: TableFile) -> Outline:
    """Try each delimiter on the top of the file, and keep the one that fits best.

    Raises:
        InputError: If there is no row of numbers, or a lone comma may be a decimal mark.
    """
    names = {folded(name) for name in source.names}
    header_line = source.format.header_line
    skipped = _long_preamble(lines, names) if header_line is None else max(header_line - 1, 0)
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

    best = max(layouts, key=lambda layout: _merit(layout, names, digits[layout.delimiter]))
    if best.header is None and best.delimiter == "," and len(samples) > 1:
        _refuse_lone_comma(lines, best, source)
    return best


def _long_preamble(lines: Sequence[str], wanted: Collection[str]) -> int:
    """How many lines to pass over, if the wanted names are best found below the usual sample."""
    if len(lines) < SAMPLE_ROWS - _LAST_ROWS or not wanted:
        return 0
    alternatives = "|".join(map(re.escape, sorted(wanted, key=len, reverse=True)))
    name = re.compile(rf"(?<!\w)(?:{alternatives})(?!\w)")
    counts = [
        len(set(name.findall(folded(line)))) if _LETTER.search(line) else 0
        for line in lines[:_LONGEST_PREAMBLE]
    ]
    best = counts.index(max(counts))
    is_below_sample = best >= SAMPLE_ROWS - _LAST_ROWS
    return best if is_below_sample and 2 * counts[best] > len(wanted) else 0


def _merit(layout: Outline, names: set[str], digits: int) -> tuple[int, bool, bool, float]:
    """What speaks for a layout, the weightiest first. `digits` counts those in its values."""
    names_found = _names_fitted(layout, names)
    found_without_blanks = names_found > 0 and layout.delimiter != SPACES
    weighted_digits = digits * _HANDICAP.get(layout.delimiter, 1.0)
    return names_found, _header_fits(layout), found_without_blanks, weighted_digits


def _delimiters(lines: Sequence[str], skipped: int, source: TableFile) -> list[str]:
    """The candidates, in order of preference."""
    if (given := source.format.delimiter) is not None:
        delimiter = _DELIMITER_LETTERS.get(given.lower(), given)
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


def _classified(row: Row, source: TableFile) -> _Line:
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
    later_half = sample[-SAMPLE_ROWS // 2 :]
    text = "".join(line.row.cells[index] for line in later_half for index in line.values)
    return sum(map(text.count, "0123456789"))


def _layout(
    lines: Sequence[str],
    sample: Sequence[_Line],
    delimiter: str,
    names: set[str],
    header_line: int | None,
) -> Outline | None:
    sample = [line for line in sample if line.kinds]
    if header_line is None:
        header = _named_header(sample, names)
        if header is None:
            header = _plain_header(lines, sample, delimiter)
    else:
        header = 0 if header_line else None
    if header is None:
        first = _first_without_header(sample)
        return None if first is None else Outline(delimiter, None, (), sample[first].row)
    first = _first_under(sample, header, len(sample))
    if first is None:
        return None
    between = tuple(line.row for line in sample[header + 1 : first])
    return Outline(delimiter, sample[header].row, between, sample[first].row)


def _first_under(sample: Sequence[_Line], header: int, reach: int) -> int | None:
    """The first row of data below the header, with at most `reach` rows between them."""
    below = range(header + 1, min(header + 2 + reach, len(sample)))
    return next((index for index in below if sample[index].has_data), None)


def _named_header(sample: Sequence[_Line], names: set[str]) -> int | None:
    """The line with the most wanted names that has data below; a preamble may list them too."""
    best, best_score = None, (0, False)
    for index, line in enumerate(sample):
        if line.starts_with_value:
            is_lone = len(line.values) == 1 < len(line.row.cells)  # such as a serial number
            if best is not None and len(line.values) >= best_score[0] and not is_lone:
                break
            if not names or not names <= {folded(cell) for cell in line.row.cells}:
                continue  # unless the names are numbers themselves
        first = _first_under(sample, index, _MAX_ROWS_UNDER_HEADER)
        if first is None or (best is not None and line.row.cells == sample[best].row.cells):
            continue
        if line.values and not sample[first].starts_with_value:
            continue  # a row that names its channel
        score = _header_score(line.row, names)
        if score[0] and score >= best_score:
            best, best_score = index, score
    return best


def _header_score(row: Row, names: set[str]) -> tuple[int, bool]:
    """How many of the names the row holds, and whether it names a time."""
    has_time = any(names_time(parse_heading(uncommented(cell))) for cell in row.cells)
    return len(names_among(row.cells, names)), has_time


def _names_fitted(layout: Outline, names: set[str]) -> int:
    return _header_score(layout.header, names)[0] if layout.header and _header_fits(layout) else 0


def _plain_header(lines: Sequence[str], sample: Sequence[_Line], delimiter: str) -> int | None:
    """With no wanted name to go by: the nearest line above the data that can name its columns."""
    first = _first_without_header(sample)
    if first is None:
        return None
    for index in reversed(range(max(first - 1 - _MAX_ROWS_UNDER_HEADER, 0), first)):
        line = sample[index]
        if _can_name(line, lines[line.row.line - 1], sample[first], delimiter):
            return index
    return None


def _can_name(line: _Line, text: str, data: _Line, delimiter: str) -> bool:
    """Whether `line`, which reads `text`, can be the header of the row `data`."""
    cells, below = line.row.cells, data.row.cells
    if is_unit_row(cells):
        return False
    names = names_between_blanks(text, cells, below) if delimiter == SPACES else cells
    if line.has_data:
        # Probes may go by numbers, as in `Time,101,102`. A setting has only one number.
        is_setting = len(below) <= 2 and not text.lstrip().startswith(COMMENT_MARKS)
        if not names or len(names) != len(below) or is_setting or names[0].endswith(":"):
            return False
        holds_a_time = any(kind_of(name) in TIMES or not name.strip() for name in names)
        return names_time(parse_heading(uncommented(names[0]))) and not holds_a_time
    if delimiter == SPACES:
        if names and all(kind_of(name) is Kind.TEXT for name in names):
            return True
        if not (names or any(names_time(h) or h.unit for h in map(parse_heading, cells))):
            return False  # a title, which has as many cells as it has words
    must_be_named = data.values[1:] or data.values  # the first column often has no name
    is_named = all(line.kind(column) is Kind.TEXT for column in must_be_named)
    return is_named and len(line.kinds) <= 2 * len(below)


def names_between_blanks(line: str, words: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """Cut a header `line`, whose names may hold several of its `words`, to fit a `row` of data."""
    counts = {len(row)}
    if stamp_position(row) is not None:
        counts.add(len(row) - 1)  # one name for a date and its clock
    names_a_counter = len(words) == len(row) and row[0].isdigit()
    line = line.strip()
    if words[0] in COMMENT_MARKS and not names_a_counter:
        words, line = words[1:], line[len(words[0]) :].strip()
    cuts = [list(words), _WIDE_GAP.split(line)]
    if names_time(parse_heading(" ".join(words[:2]))):
        cuts.append([" ".join(words[:2]), *words[2:]])
    cuts += [_WIDE_GAP_OR_SEAM.split(line), _AFTER_A_UNIT.split(line)]
    return next((cut for cut in cuts if cut and len(cut) in counts), None)


def _first_without_header(sample: Sequence[_Line]) -> int | None:
    """The first line that is shaped like the rows at the end of the sample."""
    rows = [line for line in sample if line.starts_with_value]
    rows = rows or [line for line in sample if line.has_data]
    if not rows:
        return None
    typical = max(reversed(rows[-_LAST_ROWS:]), key=lambda line: len(line.values))
    lead = typical.values[0]

    def leads_alike(line: _Line) -> bool:
        """Whether the line is as long as a typical row, and begins with the same kind of value."""
        if not line.has_data or len(line.row.cells) <= typical.values[-1]:
            return False
        kinds = {line.kind(lead), typical.kind(lead)}
        is_gap = Kind.NUMBER in kinds and kinds <= {Kind.NUMBER, Kind.MISSING, Kind.EMPTY}
        return len(kinds) == 1 or kinds == {Kind.DATE, Kind.STAMP} or is_gap

    def is_full(line: _Line) -> bool:
        filled = sum(line.kind(index) in VALUES for index in typical.values)
        return 2 * filled > len(typical.values) and leads_alike(line)

    first = next(index for index, line in enumerate(sample) if is_full(line) or line is typical)
    while first and leads_alike(above := sample[first - 1]):
        if above.kind(lead) is Kind.DATE and typical.kind(lead) is not Kind.DATE:
            break  # the date of the run, in the preamble
        first -= 1
    return first


def is_unit_row(cells: Sequence[str]) -> bool:
    """Whether the row has no number, and at least half of its words are units."""
    words = [cell for cell in cells if kind_of(cell) is Kind.TEXT]
    units = sum(map(is_unit, words))
    numbers = sum(kind_of(cell) in VALUES - {Kind.MISSING} for cell in cells) if units else 0
    return units > 0 and 2 * units >= len(words) and numbers == 0


def _header_fits(layout: Outline) -> bool:
    """Whether the header has as many names as the first row has cells."""
    if layout.header is None:
        return False
    names = len(trimmed(layout.header.cells))
    if layout.delimiter == SPACES:
        return names == len(layout.first.cells)
    return len(trimmed(layout.first.cells)) <= names <= len(layout.first.cells)


def _refuse_lone_comma(lines: Sequence[str], layout: Outline, source: TableFile) -> None:
    body = [line for line in lines[layout.first.line - 1 :] if line.strip()]
    if source.format.decimal is None and all(re.fullmatch(r"\s*-?\d+,\d+\s*", x) for x in body):
        raise source.unsettled(
            f"{shown(body[0])} may be two numbers, or one with a decimal comma.",
            "decimal",
            'to "." for two or "," for one',
            layout.first.line,
        )
