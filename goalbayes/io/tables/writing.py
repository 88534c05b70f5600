"""Tables out, as CSV that spreadsheets open safely and our readers read back."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from goalbayes.io.atomic import write_atomically
from goalbayes.io.tables.names import guarded
from goalbayes.io.tables.source import FilePath

_ROWS_PER_WRITE = 10_000
# Semicolons and tabs too: in many countries a spreadsheet splits at them.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s*(?:#|//|%)|^$')


def write_table(path: FilePath, columns: Mapping[str, Sequence[Any] | NDArray[Any]]) -> None:
    """Write columns of equal length as UTF-8 CSV, with 15 significant digits, whole or not at all.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    if len({len(column) for column in columns.values()}) != 1:
        raise ValueError("A table needs at least one column, and columns of equal length.")
    formats, cells = zip(*map(_prepared, columns.values()), strict=True)
    template = ",".join(formats) + "\n"

    def write(file: BinaryIO) -> None:
        file.write((",".join(map(_text, columns)) + "\n").encode())
        rows = zip(*cells, strict=True)
        while block := "".join(template % row for row in islice(rows, _ROWS_PER_WRITE)):
            file.write(block.encode())

    write_atomically(path, write)


def _prepared(column: Sequence[Any] | NDArray[Any]) -> tuple[str, list[Any]]:
    """The column's format and cells."""
    array = np.asarray(column)
    if array.dtype.kind in "fiu":
        return "%.15g" if array.dtype.kind == "f" else "%d", array.tolist()
    return "%s", [_cell(value) for value in column]


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value is None else _text(str(value))


def _text(text: str) -> str:
    text = guarded(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
