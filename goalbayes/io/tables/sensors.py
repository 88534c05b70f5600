"""A table of sensors: names, positions and noise."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.io.tables.cells import Kind
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.names import unguarded
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import agreed_unit, stated_units
from goalbayes.io.tables.records import STATISTIC, TOTAL, without_rows
from goalbayes.io.tables.source import FilePath, TableFile, TableFormat, shown
from goalbayes.io.tables.table import TextTable, find_columns
from goalbayes.io.tables.units import metres_in, temperature_unit_of
from goalbayes.text import counted, listed

_AXES = ("x", "y", "z")
_NAME_HEADINGS = ("name", "sensor", "sensor name", "label", "id", "channel")
_NOISE_HEADINGS = ("noise_std", "noise", "sigma")
_DISPLAYED_ROUNDING = 1e-2  # relative; a spreadsheet saves a mean with the digits that it shows


@dataclass(frozen=True)
class SensorTable:
    """The sensors of a file.

    Attributes:
        names: In the file's order.
        points: (sensors, dimension), in metres.
        noise_std: (sensors,) in K, with NaN for an empty cell; None if there is no such column.
        description: What was read, for the user.
        warnings: What was left out or assumed.
    """

    names: tuple[str, ...]
    points: Array
    noise_std: Array | None
    description: str
    warnings: tuple[str, ...]


def read_sensor_table(path: FilePath, *, dimension: int) -> SensorTable:
    """Read the columns `name`, `x`, `y`, `z` and, if it is there, `noise_std`.

    Args:
        path: The table, as text or as an `.xlsx` workbook.
        dimension: That of the mesh. The axes beyond it may be absent, empty or zero.

    Raises:
        InputError: If a column is absent, a name repeats, or a value or a unit is not valid.
    """
    headings = (*_NAME_HEADINGS, *_AXES, *_NOISE_HEADINGS)
    source = TableFile(path, TableFormat(), ("sensors", "file"), headings, has_keys=False)
    table = load_table(source)
    for row in table.remarks:
        words = " ".join(row.cells).split()
        is_footer = row.line > table.lines[-1] and _is_summary_word(" ".join(words))
        if len(row.cells) > 1 and len(words) == 1 and not is_footer:
            raise source.error(f"{shown(words[0])} has no position.", row.line)
    name, axes, noise = _columns(table, dimension)
    table = without_rows(table, _summary_rows(table, name, axes["x"]), "summary row")
    reader = NumberReader(table)
    names = _names(table, name)
    if not table.encoding.startswith("UTF") and not "".join(names).isascii():
        source.warn(f"it was read as {table.encoding}. If names look wrong, save it as UTF-8.")
    points, units = _points(reader, axes, dimension)
    noise_std = None if noise is None else _noise(reader, noise)
    description = (
        f"{path}: {counted(len(names), 'sensor')} ({units})"
        f"{'' if noise is None else ', with noise_std'}. File: {table.description()}."
    )
    return SensorTable(names, points, noise_std, description, tuple(source.warnings))


def _columns(table: TextTable, dimension: int) -> tuple[int, dict[str, int], int | None]:
    """Where the name, each axis and the noise are."""
    needed = ", ".join(("name", *_AXES[:dimension]))
    if table.header_line is None:
        above = any(line.strip() and not line.startswith("#") for line in table.preamble)
        has_room = dimension < len(table.columns) <= 1 + len(_AXES)
        if above or table.kind(0) is not Kind.TEXT or not has_room:
            raise table.source.error(f"the columns need a header, such as `{needed}`.")
        return 0, dict(zip(_AXES, range(1, len(table.columns)), strict=False)), None
    name = _first_of(table, _NAME_HEADINGS)
    axes = find_columns(table, {axis: axis for axis in _AXES}, "file")
    absent = [axis for axis in _AXES[:dimension] if axis not in axes]
    if name is None:
        absent.insert(0, "name")
    if name is None or absent:
        raise table.source.error(
            f"there is no column {listed(map(shown, absent))}. A {dimension}-D mesh needs "
            f"`{needed}`, and the file has {listed(shown(h.text) for h in table.headings)}.",
            table.header_line,
        )
    return name, axes, _first_of(table, _NOISE_HEADINGS)


def _first_of(table: TextTable, headings: tuple[str, ...]) -> int | None:
    found = (find_columns(table, {heading: heading}, "file").get(heading) for heading in headings)
    return next((column for column in found if column is not None), None)


def _summary_rows(table: TextTable, name: int, x: int) -> list[int]:
    """A spreadsheet's `Total`, and its `Mean` or `Max` where the position shows it to be one.

    The label is in the first column or in that of the names. A sensor may well be called `max`.
    """
    labels = list(zip(table.columns[0], table.columns[name], strict=True))
    totals = [row for row, cells in enumerate(labels) if any(map(TOTAL.fullmatch, cells))]
    footer = len(labels)
    while footer and any(map(_is_summary_word, labels[footer - 1])):
        footer -= 1
    doubtful = [row for row in range(footer, len(labels)) if row not in totals]
    if not doubtful or footer < 2:
        return totals
    positions = NumberReader(table).read(x).values
    above = positions[:footer]
    statistics = [above.mean(), np.median(above), above.min(), above.max(), len(above)]
    statistics += [above.std(), above.std(ddof=1), np.nan]
    for row in doubtful:
        if np.isclose(positions[row], statistics, rtol=_DISPLAYED_ROUNDING, equal_nan=True).any():
            totals.append(row)
    return sorted(totals)


def _is_summary_word(text: str) -> bool:
    return bool(TOTAL.fullmatch(text) or STATISTIC.fullmatch(text))


def _names(table: TextTable, column: int) -> tuple[str, ...]:
    lines: dict[str, int] = {}
    for cell, line in zip(table.columns[column], table.lines, strict=True):
        name = unguarded(cell.strip()).strip()
        if not name:
            raise table.source.error("this sensor has no name.", line)
        if any(character < " " or character == "\x7f" for character in name):
            raise table.source.error(f"the name {shown(name)} holds a control character.", line)
        if name in lines:
            raise table.source.error(f"{shown(name)} is on line {lines[name]} already.", line)
        lines[name] = line
    return tuple(lines)


def _points(reader: NumberReader, axes: dict[str, int], dimension: int) -> tuple[Array, str]:
    table, source = reader.table, reader.table.source
    coordinates, sizes, spellings = [], {}, set()
    for axis, column in axes.items():
        numbers = reader.read_measured(column)
        spare = _AXES.index(axis) >= dimension
        wrong = np.nan_to_num(numbers.values) != 0 if spare else np.isnan(numbers.values)
        if wrong.any():
            row = int(wrong.argmax())
            rule = f"must be 0 for a {dimension}-D mesh" if spare else "must be a number"
            raise source.error(
                f"{axis} {rule}, not {shown(table.columns[column][row])}.", table.lines[row]
            )
        if spare:
            continue
        units = stated_units(table, column, numbers)
        sizes[axis] = agreed_unit(table, column, units, metres_in, "m, cm, mm, µm, in or ft")
        spellings.update(units)
        coordinates.append(numbers.values * (sizes[axis] or 1.0))
    is_converted = bool(set(sizes.values()) - {None, 1.0})
    if is_converted and (bare := next((axis for axis in sizes if sizes[axis] is None), None)):
        raise source.error(
            f"another axis has a unit, but {bare} has none. Write it as `{bare} [mm]` or "
            f"`{bare} [m]`.",
            table.header_line,
        )
    description = (listed(sorted(spellings)) or "taken as m") + ", converted to m" * is_converted
    return np.column_stack(coordinates), description


def _noise(reader: NumberReader, column: int) -> Array:
    table = reader.table
    numbers = reader.read(column)
    units = stated_units(table, column, numbers)
    size = agreed_unit(table, column, units, _kelvin_per_degree, "K, mK, °C or °F")
    values = numbers.values
    for row, cell in enumerate(table.columns[column]):
        if "inf" in cell.lower():  # a sensor that carries no information
            values[row] = -np.inf if "-" in cell else np.inf
        if values[row] <= 0:
            problem = f"noise_std must be positive, not {shown(cell)}."
            raise table.source.error(problem, table.lines[row])
    return values * (size or 1.0)


def _kelvin_per_degree(text: str) -> float | None:
    if text == "mK":
        return 1e-3
    return {"K": 1.0, "degC": 1.0, "degF": 1 / 1.8}.get(temperature_unit_of(text) or "")
