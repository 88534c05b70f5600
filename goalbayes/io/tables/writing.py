"""Tables out, as CSV that spreadsheets open safely and our readers read back."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from goalbayes.io.atomic import write_atomically
from goalbayes.io.tables.names import guarded
from goalbayes.io.tables.source import FilePath

_ROWS_PER_WRITE = 10_000  # so that only a small part of a long table is ever held as text
_CACHED_TEXTS = 65_536  # long tables repeat a few names many times
_FLOAT = "%.15g"  # every decimal number of 15 digits survives the trip through a double
# Semicolons and tabs too: in many countries a spreadsheet splits at them.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s*(?:#|//|%)|^$')


def write_table(path: FilePath, columns: Mapping[str, Sequence[Any] | NDArray[Any]]) -> None:
    """Write a table as UTF-8 CSV with 15 significant digits, whole or not at all.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Args:
        path: The file to write or replace.
        columns: Each heading and its cells: numbers, text, or None for an empty cell.

    Raises:
        ValueError: If there is no column, or their lengths differ.
    """
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise ValueError("A table needs at least one column, and columns of equal length.")

    def write(file: BinaryIO) -> None:
        file.write((",".join(map(text_cell, columns)) + "\n").encode())
        for first in range(0, max(lengths), _ROWS_PER_WRITE):
            parts = [column[first : first + _ROWS_PER_WRITE] for column in columns.values()]
            formats, cells = zip(*map(_prepared, parts), strict=True)
            template = ",".join(formats) + "\n"
            file.write("".join(map(template.__mod__, zip(*cells, strict=True))).encode())

    write_atomically(path, write)


def _prepared(column: Sequence[Any] | NDArray[Any]) -> tuple[str, list[Any]]:
    """The `%` format of the column, and the cells to put into it."""
    cells = column.tolist() if isinstance(column, np.ndarray) else list(column)
    types = set(map(type, cells))
    if types == {float}:
        return _FLOAT, cells
    if types == {int}:
        return "%d", cells
    return "%s", list(map(text_cell if types == {str} else _cell, cells))


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return _FLOAT % value
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value is None else text_cell(str(value))


@lru_cache(maxsize=_CACHED_TEXTS)
def text_cell(text: str) -> str:
    """The text as a CSV cell that is read back as the same text, and never as a formula."""
    text = guarded(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
