"""A tall block whose faint columns are stored in single precision."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.bases import row_tiles
from goalbayes.linalg.parallel.layout import chunks

type Piece = tuple[slice, np.ndarray]  # a range of columns, and their entries


class MixedBlock:
    """Reads like an array of doubles, (rows, columns), without ever being one as a whole.

    Args:
        pieces: Arrays of either precision that together hold each column once.
    """

    ndim = 2

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = sorted(pieces, key=lambda piece: piece[0].start)
        last_columns, last_entries = self.pieces[-1]
        self.shape = len(last_entries), last_columns.stop

    @cached_property
    def single_share(self) -> float:
        """The share of the columns that are stored in single precision."""
        widths = [entries.shape[1] for _, entries in self.pieces if entries.dtype == np.float32]
        return sum(widths) / self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        """A copy of some rows, or of some rows and a range of columns."""
        return self.take(*index) if isinstance(index, tuple) else self.take(index)

    def take(self, rows: Any, columns: slice = slice(None), precision: type = float) -> np.ndarray:
        """The same in any `precision`."""
        first, end, _ = columns.indices(self.shape[1])
        parts = [
            entries[rows, max(first - own.start, 0) : end - own.start]
            for own, entries in self.pieces
            if own.start < end and first < own.stop
        ]
        return np.concatenate(parts, axis=1, dtype=precision)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype=dtype)

    def __matmul__(self, weights: Array) -> Array:
        """The product in double precision. Each column's share of it is in the column's own."""
        result = np.zeros((len(self), *weights.shape[1:]))
        for precision in (np.float64, np.float32):
            pieces = [piece for piece in self.pieces if piece[1].dtype == precision]
            if not pieces:
                continue
            own_weights = np.concatenate([weights[own] for own, _ in pieces], dtype=precision)
            for tile in row_tiles(self):
                rows = np.concatenate([entries[tile] for _, entries in pieces], axis=1)
                result[tile] += rows @ own_weights
        return result


def pieces_of(block: Array | MixedBlock, width: int) -> Sequence[Piece]:
    """The columns of `block` as they are stored; those of a plain array, `width` at a time."""
    if isinstance(block, MixedBlock):
        return block.pieces
    return [(part, block[:, part]) for part in chunks(block.shape[1], width)]
