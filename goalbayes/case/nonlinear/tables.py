"""Reads and checks the tables of properties that vary with the temperature."""

import numpy as np

from goalbayes.config.laws import FileTable, InlineTable
from goalbayes.config.schema import ABSOLUTE_ZERO
from goalbayes.errors import InputError, Key
from goalbayes.heat.physics import Signal
from goalbayes.io.tables.loading import load_table
from goalbayes.io.tables.numbers import NumberReader
from goalbayes.io.tables.quantities import read_heat_flow, read_input
from goalbayes.io.tables.source import TableFile, TableFormat
from goalbayes.io.tables.table import find_column

STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴
UNITS = {
    "conductivity": "W/m/K",
    "specific_heat": "J/kg/K",
    "coefficient": "W/m²/K",
    "emissivity": "",
    "value": "J/kg",
    "per_kelvin": "1/K",
}


def property_at(key: Key) -> str:
    """Which of `UNITS` stands at `key`, or has its mean or one axis there."""
    return next(str(part) for part in reversed(key) if part in UNITS)


def read_table(table: InlineTable | FileTable, key: Key, unit: str, warnings: list[str]) -> Signal:
    """`table` as a function of the temperature.

    Args:
        table: The config's.
        key: Where that gives it.
        unit: That of the config's temperatures.
        warnings: Takes those about its file.

    Raises:
        InputError: If it cannot be read, its temperatures do not rise, or a value is impossible.
    """
    source, lines = None, None
    if isinstance(table, InlineTable):
        temperatures, values = np.array(table.temperatures), np.array(table.values)
    else:
        names = TableFormat().header_names([table.temperatures, table.values])
        source = TableFile(table.file, TableFormat(), key, names)
        text = load_table(source)
        first = find_column(text, table.temperatures, "temperatures")
        temperatures = read_input(text, first, table.temperatures, unit, None)[0]
        second = find_column(text, table.values, "values", [first])
        values = read_heat_flow(NumberReader(text), second, UNITS[property_at(key)] or "1")[0]
        given = ~np.isnan(temperatures + values)  # a file may hold several tables side by side
        temperatures, values, lines = (
            temperatures[given],
            values[given],
            np.array(text.lines)[given],
        )
        warnings += source.warnings
        if len(values) < 2:
            raise source.error("a table needs two rows that have both a temperature and a value.")

    def refuse(faults: np.ndarray, column: str, problem: str) -> None:
        if faults.any():
            row = int(faults.argmax())
            words = problem.format(temperatures[row], temperatures[row - 1], values[row])
            if source and lines is not None:
                raise source.error(words, int(lines[row]))
            raise InputError(words, (*key, column, row))

    stalled = np.diff(temperatures, prepend=-np.inf) <= 0
    refuse(stalled, "temperatures", "the temperatures must increase, but {0:g} follows {1:g}.")
    too_cold = temperatures < ABSOLUTE_ZERO[unit]
    refuse(too_cold, "temperatures", f"{{0:g}} {unit} is below absolute zero.")
    name = property_at(key)
    if name in ("conductivity", "specific_heat") or not values.any():
        refuse(values <= 0, "values", f"the {name} must be above 0, not {{2:g}}.")
    refuse(values < 0, "values", f"the {name} cannot be negative, but is {{2:g}}.")
    refuse((values > 1) & (name == "emissivity"), "values", "no emissivity is over 1: {2:g} is.")
    return Signal(temperatures, values)
