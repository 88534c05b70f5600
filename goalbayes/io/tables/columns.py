"""Find the column that a name or a number stands for."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.names import Heading, folded, without_brackets
from goalbayes.io.tables.source import Column, shown
from goalbayes.io.tables.table import Table
from goalbayes.io.tables.units import is_unit, temperature_unit_of
from goalbayes.text import listed

_NAMES_LISTED = 12  # about two lines of a message
_NAMES_COMPARED = 1000  # the search for a similar name is slow
# From the strictest comparison to the most lenient: how a wanted name and a heading are reduced.
_COMPARISONS: tuple[tuple[Callable[[str], str], Callable[[Heading], str]], ...] = (
    (str.strip, lambda heading: heading.text),
    (str.strip, lambda heading: heading.stem),
    (folded, lambda heading: folded(heading.text)),
    (folded, lambda heading: folded(heading.stem)),
    (folded, lambda heading: folded(without_brackets(heading.stem))),
    (folded, lambda heading: folded(heading.label)),
)


def find_columns[Entry](
    table: Table, wanted: Mapping[Entry, Column], setting: str, taken: Collection[int] = ()
) -> dict[Entry, int]:
    """Match names to headings, from the strictest comparison to the most lenient.

    Args:
        table: The table.
        wanted: For each entry, a column's name or its number from 1.
        setting: The key that asks for them, for errors.
        taken: Columns that no name may match. Nor is one that a name has matched offered to a
            more lenient comparison.

    Returns:
        The column, from 0, of each entry that the table has, in the order of `wanted`.

    Raises:
        InputError: If a number is out of range, or a name fits columns that differ.
    """
    found = {}
    if table.has_channels and setting != "time":
        wanted = {entry: str(column) for entry, column in wanted.items()}
    for entry, column in wanted.items():
        if isinstance(column, int):
            if not 1 <= column <= len(table.columns):
                problem = f"there is no column {column}: the table has {len(table.columns)}."
                raise table.source.unsettled(problem, setting, "to a column that it has")
            found[entry] = column - 1
    for reduce_name, reduce_heading in _COMPARISONS:
        names = {e: c for e, c in wanted.items() if e not in found and isinstance(c, str)}
        if not names:
            break
        used = {*taken, *found.values()}
        offered = defaultdict(list)
        for index, heading in enumerate(table.headings):
            if heading.text and index not in used:
                offered[reduce_heading(heading)].append(index)
        for entry, name in names.items():
            if matches := offered.get(reduce_name(name)):
                found[entry] = _only(table, name, matches, setting)
    return {entry: found[entry] for entry in wanted if entry in found}


def find_column(table: Table, column: Column, setting: str, taken: Collection[int] = ()) -> int:
    """Like `find_columns`, for one column that must be there."""
    found = find_columns(table, {setting: column}, setting, taken)
    if not found:
        raise not_found(table, [str(column)], setting, "to a column's name or number")
    return found[setting]


def not_found(table: Table, names: list[str], setting: str, advice: str) -> InputError:
    """The error for `names` that match no heading. It lists the headings that there are."""
    problem = f"there is no column for {listed(map(shown, names))}."
    present = [heading.text for heading in table.headings if heading.text]
    if present:
        noun = "time and the channels" if table.has_channels else "columns"
        problem += f" The {noun} are {listed(map(shown, present), _NAMES_LISTED)}."
        close = get_close_matches(names[0], present[:_NAMES_COMPARED], n=1)
        if close and len(present) > _NAMES_LISTED:
            problem += f" The nearest to {shown(names[0])} is {shown(close[0])}."
    else:
        problem += " No line with column names was found."
    if not table.has_channels and Kind.TEXT in map(table.kind, range(len(table.columns))):
        advice += ", or `channel` and `value` if each row names its channel"
    advice += encoding_advice(table, "".join(names))
    return table.source.unsettled(problem, setting, advice, table.header_line)


def encoding_advice(table: Table, text: str) -> str:
    """A code page is always a guess, and may be why `text` was not recognised."""
    if text.isascii() or table.encoding.startswith("UTF"):
        return ""
    return f", or {table.source.setting('encoding')} if the file is not {table.encoding}"


def is_other_quantity(table: Table, column: int) -> bool:
    """Whether the column has a known unit that is not one of temperature."""
    heading = table.headings[column]
    unit = table.unit_cells[column] or ("" if heading.loose else heading.unit or "")
    return is_unit(unit) and temperature_unit_of(unit) is None


def _only(table: Table, name: str, matches: list[int], setting: str) -> int:
    """The one column among `matches`. Several may share a name if their content is the same."""

    def content(index: int) -> object:
        return table.headings[index].unit, table.unit_cells[index], table.columns[index]

    # Loggers may write a sensor's voltage beside its temperature.
    matches = [index for index in matches if not is_other_quantity(table, index)] or matches
    if any(content(index) != content(matches[0]) for index in matches[1:]):
        raise table.source.unsettled(
            f"columns {listed(index + 1 for index in matches)} are all named {shown(name)}.",
            setting,
            "to the number of the right one",
            table.header_line,
        )
    return matches[0]
