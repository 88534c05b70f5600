"""Tables as loggers and spreadsheets save them.

`loading` makes a `Table` of text: lines are split into cells (`splitting`), the header is found
(`layout`) and read (`header`), and each cell is put under its column (`alignment`). The three
readers pick columns (`columns`, `time_columns`) and interpret them (`numbers`, `quantities`,
`times`). What can be read in two ways is refused, never guessed.
"""

from goalbayes.io.tables.readings import Readings, read_readings
from goalbayes.io.tables.row_reader import InputColumn, RowReader, TimedRow
from goalbayes.io.tables.sensors import SensorTable, read_sensor_table
from goalbayes.io.tables.series import Series, read_series
from goalbayes.io.tables.source import TableFormat
from goalbayes.io.tables.writing import write_table

__all__ = [
    "InputColumn",
    "Readings",
    "RowReader",
    "SensorTable",
    "Series",
    "TableFormat",
    "TimedRow",
    "read_readings",
    "read_sensor_table",
    "read_series",
    "write_table",
]
