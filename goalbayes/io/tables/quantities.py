"""Columns into temperatures and heat flows, in the units of the config."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.tables.names import UNITS_LABEL, degrees_in, folded, is_scaled_temperature
from goalbayes.io.tables.numbers import NumberReader, Numbers
from goalbayes.io.tables.source import Column, as_columns, shown
from goalbayes.io.tables.table import TextTable, encoding_advice
from goalbayes.io.tables.units import (
    TEMPERATURE_SYMBOLS,
    convert_temperature,
    heat_flow_of,
    is_unit,
    temperature_unit_of,
)
from goalbayes.text import listed

# Loggers' missing values.
_IMPOSSIBLE_TEMPERATURES = (-999, -999.9, -999.99, -6999, -7999, 6999, 7999, 9999, 9999.9, 99999)
_HOTTEST_KELVIN = 5000.0  # above the melting point of every solid
_LONGEST_SETTING = 200  # characters; longer lines of a preamble are prose
_NO_UNIT = ("", "-", "--", "1")
_CHOICES = "to K, degC or degF"


def stated_units(table: TextTable, column: int, numbers: Numbers) -> list[str]:
    """What the units row, the cells and the heading say; a loose unit only if nothing else."""
    heading = table.headings[column]
    units = [unit for unit in (table.unit_cells[column], *numbers.units) if unit not in _NO_UNIT]
    if heading.unit and heading.unit not in _NO_UNIT and not (heading.loose and units):
        units.append(heading.unit)
    return units


def units_in_preamble(table: TextTable, quantity: str) -> list[str]:
    """From lines such as `Units: °F` and `Time unit;min`. `quantity` matches the first word."""
    statement = re.compile(
        rf"\W*(?:{quantity})[\W_]*{UNITS_LABEL.pattern}\W+?([°º]?\w[\w ]*)\W*", re.IGNORECASE
    )
    return [
        match[1]
        for line in table.preamble
        if (match := statement.fullmatch(line[:_LONGEST_SETTING]))
    ]


def agreed_unit[T](
    table: TextTable,
    column: int,
    units: list[str],
    meaning: Callable[[str], T | None],
    use: str = "",
) -> T | None:
    """The one meaning that all of `units` have; None if there are none, or one has no meaning.

    The latter is refused, if `use` names the units that would do.
    """
    meanings = {meaning(unit) for unit in units}
    if len(meanings - {None}) > 1:
        raise table.source.error(
            f"{table.label(column)} has more than one unit: {listed(map(shown, sorted(units)))}."
        )
    if use and None in meanings:
        problem = f"{table.label(column)} is in {shown(units[0])}. Use {use}."
        raise table.source.error(problem, table.header_line)
    return meanings.pop() if len(meanings) == 1 else None


def read_temperatures(
    reader: NumberReader, asked: Mapping[int, Column], to: str, own_names: bool = False
) -> tuple[dict[int, Array], str]:
    """The values, (rows,), of each column that was `asked` for by a name, and a word on units.

    With `own_names`, a letter that ends such a name, as in `probe_C`, is no unit.
    """
    table, source = reader.table, reader.table.source
    numbers = {column: reader.read_measured(column) for column in asked}
    stated = {
        column: _stated_temperature_unit(table, column, numbers[column], name, to, own_names)
        for column, name in asked.items()
    }
    known = {unit for unit in stated.values() if unit}
    given = source.format.unit
    unmarked = [c for c in asked if not stated[c] and np.isfinite(numbers[c].values).any()]
    if given and known and given not in known and not unmarked:
        problem = f"the file says {listed(sorted(known))}, but the config says {given}."
        raise source.unsettled(problem, "unit", "to null, or leave it out")
    default = given or (_temperature_unit_in_preamble(table, to) if unmarked else None)
    if unmarked and default is None and known - {to}:
        problem = (
            f"{table.label(unmarked[0])} has no unit, and others have {listed(sorted(known))}."
        )
        advice = f"to the unit of the columns that have none: {min(known - {to})} if it is the same"
        raise source.unsettled(problem, "unit", advice)
    units = {column: unit or default or to for column, unit in stated.items()}
    values = {c: _converted(table, c, numbers[c].values, units[c], to) for c in asked}
    found = listed(sorted({TEMPERATURE_SYMBOLS[unit] for unit in units.values()}))
    if set(units.values()) != {to}:
        return values, f"{found}, converted to {TEMPERATURE_SYMBOLS[to]}"
    return values, found if known or default else f"taken as {found}"


def read_input(
    table: TextTable, column: int, name: Column, temperature_unit: str | None, si_unit: str | None
) -> tuple[Array, str]:
    """The column `name` as temperatures in their unit, or without one as heat flows."""
    if temperature_unit is None:
        return read_heat_flow(NumberReader(table), column, si_unit)
    values, units = read_temperatures(
        NumberReader(table, {column}), {column: name}, temperature_unit
    )
    return values[column], units


def read_heat_flow(reader: NumberReader, column: int, si_unit: str | None) -> tuple[Array, str]:
    """A power, a flux or a source in SI units, (rows,), and a word on units.

    `si_unit` is `W`, `W/m²` or `W/m³`, or None for either of the last two.
    """
    table, source = reader.table, reader.table.source
    if source.format.unit is not None:
        raise source.unsettled("this value is not a temperature.", "unit", "only for temperatures")
    numbers = reader.read_measured(column)
    units = stated_units(table, column, numbers)
    heading = table.headings[column]
    if heading.loose and units == [heading.unit] and heading.unit != "W":
        units = []
    expected = si_unit or "W/m² or W/m³"
    if not units:
        return numbers.values, f"taken as {expected}"
    if si_unit and all(_letters(unit) == _letters(si_unit) for unit in units):  # as of a property
        return numbers.values, si_unit
    meaning = agreed_unit(table, column, units, heat_flow_of)
    if meaning is None or meaning[1] not in ([si_unit] if si_unit else ["W/m²", "W/m³"]):
        raise source.error(
            f"{table.label(column)} is in {shown(units[0])}, which cannot be converted to "
            f"{expected}. Convert the values, and change the unit in the file.",
            table.header_line,
        )
    size, unit = meaning
    return numbers.values * size, unit if size == 1 else f"{units[0]}, converted to {unit}"


def _letters(unit: str) -> str:
    """What is left of a unit however it is spelt: `W m-2 K-1` and `W/(m²·°C)` give `Wm2K`."""
    spelt = unit.replace("²", "2").replace("³", "3").replace("°C", "K")
    return "".join(letter for letter in spelt if letter not in " /()·*^.-⁻1¹")


def _stated_temperature_unit(
    table: TextTable, column: int, numbers: Numbers, name: Column, to: str, own_names: bool
) -> str | None:
    """The unit that the file gives for the column that was asked for as `name`, if it gives one."""
    source, heading = table.source, table.headings[column]
    units = stated_units(table, column, numbers)
    in_heading = temperature_unit_of(heading.unit or "")
    asked_without_unit = isinstance(name, str) and folded(name) != folded(heading.text)
    only_in_heading = units[:1] == [heading.unit] and heading.unit != table.unit_cells[column]
    if asked_without_unit:
        if heading.loose and in_heading is None:
            problem = f"{table.label(column)} may be another quantity than {shown(str(name))}."
            setting = "columns" if own_names else "column"
            raise source.unsettled(problem, setting, "to the whole name", table.header_line)
    elif heading.unit and only_in_heading:
        given = (column for entry in source.format.columns.values() for column in as_columns(entry))
        is_sensors_name = own_names and name not in given
        may_be_name = is_sensors_name or heading.loose
        if may_be_name and (in_heading is None or (is_sensors_name and heading.loose)):
            units = units[1:]  # as in `T[3]`, or in a sensor that is called `probe_F`
        elif may_be_name and heading.unit.upper() in ("C", "F", "K") and in_heading != to:
            if source.format.unit is not None:
                return None
            problem = f"the {heading.unit} in {table.label(column)} may be a unit, or a name."
            advice = f"to {in_heading} if it is the unit, or else to the column's unit"
            raise source.unsettled(problem, "unit", advice, table.header_line)
    units += _units_beside(table, column, has_own_unit=bool(units))
    unit = agreed_unit(table, column, units, temperature_unit_of)
    if units and unit is None and source.format.unit is None:
        raise _unknown_unit(table, column, units, "columns" if own_names else "column")
    return unit


def _unknown_unit(table: TextTable, column: int, units: list[str], column_key: str) -> InputError:
    """The advice names no unit that the column's own text rules out."""
    source, line = table.source, table.header_line
    strange = next(text for text in units if temperature_unit_of(text) is None)
    problem = f"{table.label(column)} is in {shown(strange)}, which is not K, °C or °F."
    if is_scaled_temperature(strange):
        return source.error(f"{problem} Convert the values, and change the unit in the file.", line)
    mentions = [*units, *degrees_in(" ".join(units))]
    if garbled := re.fullmatch(r"[^\x00-\x7f]+([CFK])", strange):  # perhaps a degree sign
        mentions.append(garbled[1])
    mentioned = {unit for text in mentions if (unit := temperature_unit_of(text))}
    choice = f"to {mentioned.pop()}" if len(mentioned) == 1 else _CHOICES
    advice = f"{choice} if it holds temperatures all the same"
    if is_unit(strange):
        advice += f", or else {source.setting(column_key)} to the right column"
    return source.unsettled(problem, "unit", advice + encoding_advice(table, strange), line)


def _units_beside(table: TextTable, column: int, has_own_unit: bool) -> list[str]:
    """Some loggers write the unit in a column of its own: the next, or one for the whole row."""
    named = table.unit_columns
    beside = named[0] if len(named) == 1 and not has_own_unit else column + 1
    if beside >= len(table.columns) or not temperature_unit_of(table.columns[beside][0]):
        return []
    cells = {cell.strip() for cell in table.columns[beside]} - {""}
    may_be_codes = beside not in named and min(map(len, cells)) == 1  # F may stand for "failed"
    return sorted(cells) if all(map(temperature_unit_of, cells)) and not may_be_codes else []


def _temperature_unit_in_preamble(table: TextTable, to: str) -> str | None:
    """From a line such as `Units: °F`. A mere mention of another unit earns a warning."""
    stated = set(map(temperature_unit_of, units_in_preamble(table, r"temp\w*|"))) - {None}
    if len(stated) == 1:
        return stated.pop()
    for number, line in enumerate(table.preamble, start=1):
        mentioned = degrees_in(line[:_LONGEST_SETTING])
        if other := [unit for unit in mentioned if temperature_unit_of(unit) != to]:
            table.source.warn(
                f"this line mentions {other[0]}, but the columns have no unit and are taken as "
                f"{TEMPERATURE_SYMBOLS[to]}. If that is wrong, set {table.source.setting('unit')}.",
                number,
            )
            break
    return None


def _converted(table: TextTable, column: int, values: Array, unit: str, to: str) -> Array:
    """`values` from `unit` into `to`, with loggers' markers as NaN. Impossible ones are refused."""
    values[np.isin(values, _IMPOSSIBLE_TEMPERATURES)] = np.nan
    kelvin = convert_temperature(values, unit, "K")
    # A linear model may be posed in kelvin above some base, so those can be a little negative.
    too_cold = np.flatnonzero(kelvin < (-273.15 if unit == "K" else -1e-9))
    if too_cold.size:
        row = too_cold[0]
        raise table.source.unsettled(
            f"{shown(table.columns[column][row])} in {table.label(column)} is below absolute zero.",
            "missing",
            "to it if it stands for a missing reading",
            table.lines[row],
        )
    too_hot = np.flatnonzero(kelvin > _HOTTEST_KELVIN)
    if too_hot.size:
        row = too_hot[0]
        table.source.warn(
            f"{shown(table.columns[column][row])} in {table.label(column)} is hotter than any "
            f"solid. If it stands for a missing reading, set {table.source.setting('missing')}.",
            table.lines[row],
        )
    return convert_temperature(values, unit, to)
