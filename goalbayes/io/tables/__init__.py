"""Tables as loggers and spreadsheets save them.

A table is read in three stages. What can be read in two ways is refused, never guessed.

1. `loading` makes a `TextTable`. A sheet becomes lines (`workbook`), which are split into cells
   (`splitting`). The header is found (`layout`) and read (`header`), and each cell is put under its
   column (`alignment`). A log with a row for each channel gets a column for each (`channels`).
2. The readers pick their columns (`table`, `sensor_columns`), their clocks and rows (`records`),
   and put together times that are written in pieces (`time_parts`).
3. Cells become values (`numbers`, `quantities`) and times (`timeline`, or `untimed`). `times`
   chooses among the clocks, and gives each row a time of its own.
"""

from goalbayes.io.tables.readings import TimedValues, read_readings, read_series
from goalbayes.io.tables.row_reader import InputColumn, RowReader, TimedRow
from goalbayes.io.tables.sensors import SensorTable, read_sensor_table
from goalbayes.io.tables.source import TableFormat
from goalbayes.io.tables.writing import write_table

__all__ = [
    "InputColumn",
    "RowReader",
    "SensorTable",
    "TableFormat",
    "TimedRow",
    "TimedValues",
    "read_readings",
    "read_sensor_table",
    "read_series",
    "write_table",
]
