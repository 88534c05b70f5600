"""The quick way through a long table that holds nothing but plain numbers.

A Python string for each cell takes ten times the memory of its number, and most of the time.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

_FEWEST_ROWS = 1000  # shorter tables are quick enough cell by cell
_DELIMITERS = (",", "\t")  # between semicolons, 1.250 may be 1250


@dataclass(frozen=True, eq=False)
class PlainColumn(Sequence[str]):
    """A column whose `values`, (rows,), are known. Its cells are cut from `lines` on demand."""

    values: NDArray[np.float64]
    lines: Sequence[str]
    delimiter: str
    place: int

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice) -> list[str]: ...
    def __getitem__(self, rows: int | slice) -> str | list[str]:
        if isinstance(rows, slice):
            return [self._cell(line) for line in self.lines[rows]]
        return self._cell(self.lines[rows])

    def __iter__(self) -> Iterator[str]:
        return map(self._cell, self.lines)

    def _cell(self, line: str) -> str:
        return line.split(self.delimiter, self.place + 1)[self.place]


def plain_columns(lines: Sequence[str], delimiter: str, width: int) -> list[PlainColumn] | None:
    """The columns, if there are many `lines` and each holds `width` numbers; otherwise None."""
    if len(lines) < _FEWEST_ROWS or delimiter not in _DELIMITERS:
        return None
    with suppress(ValueError):
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape == (len(lines), width):  # NumPy passes over blank lines
            return [PlainColumn(values[:, i], lines, delimiter, i) for i in range(width)]
    return None
