"""Tables as loggers and spreadsheets save them.

A file is split into cells (`splitting`), its header is found (`layout`), and the rows below are
cut into columns (`table`). The three readers pick columns by name (`columns`) and interpret them
(`numbers`, `quantities`, `times`). What can be read in two ways is refused, never guessed.
"""

from goalbayes.io.tables.readings import Readings, read_readings
from goalbayes.io.tables.sensors import SensorTable, read_sensor_table
from goalbayes.io.tables.series import Series, read_series
from goalbayes.io.tables.source import TableFormat
from goalbayes.io.tables.writing import write_table

__all__ = [
    "Readings",
    "SensorTable",
    "Series",
    "TableFormat",
    "read_readings",
    "read_sensor_table",
    "read_series",
    "write_table",
]
