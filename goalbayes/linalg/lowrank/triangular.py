"""Triangular factors of blocks: from their Gram matrix where that is safe, else by QR.

A Gram matrix takes a fraction of the time of a QR factorisation, but squares the condition number.
"""

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.parallel.layout import Layout, chunks

# A Gram matrix of this condition number leaves its factor about nine digits.
SAFE_CONDITION = 1e7
_CACHED_ROWS = 512


def safe_cholesky(gram: Array, condition: float = SAFE_CONDITION) -> Array | None:
    """The upper triangular R with Rᵀ R = `gram`, or None if `gram` is worse than `condition`.

    The condition number is that with a unit diagonal, since Cholesky's errors ignore scaling.
    """
    lengths = np.sqrt(np.maximum(np.diag(gram), 0.0))
    if not len(gram):
        return gram
    if not lengths.all():
        return None
    scaled = gram / lengths
    scaled /= lengths[:, None]
    norm = scipy.linalg.lapack.dlange("1", scaled.T)
    factor, failed = scipy.linalg.lapack.dpotrf(scaled.T, overwrite_a=True)
    if failed or scipy.linalg.lapack.dpocon(factor, norm)[0] * condition < 1:
        return None
    factor *= lengths
    return factor


def divide_right(block: Array, triangle: Array, *, overwrite: bool = False) -> Array:
    """block R⁻¹, for an upper triangular R."""
    return scipy.linalg.solve_triangular(
        triangle, block.T, trans="T", overwrite_b=overwrite, check_finite=False
    ).T


class GrowingBlock:
    """A block that gains columns, without being copied for each, and its Gram matrix."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.count = layout, 0
        self._room = np.empty((layout.local, 0))
        self._gram = np.empty((0, 0))

    @property
    def columns(self) -> Array:
        """All columns so far. Later ones never change this array."""
        return self._room[:, : self.count]

    def append(self, block: Array) -> None:
        """Add columns. The first block is kept, not copied."""
        count = self.count + block.shape[1]
        if not self.count:
            self._room, self.count = block, count
            return
        if count > self._room.shape[1]:
            room = np.empty((len(block), count + count // 2), order="F")
            room[:, : self.count] = self.columns
            self._room = room
        for rows in chunks(len(block), _CACHED_ROWS):  # a whole transposition would miss the cache
            self._room[rows, self.count : count] = block[rows]
        self.count = count

    def gram(self) -> Array:
        """columnsᵀ columns, on every rank. Only the entries of new columns are computed."""
        known = len(self._gram)
        if known < self.count:
            added = self.layout.inner(self.columns, self.columns[:, known:])
            self._gram = np.block([[self._gram, added[:known]], [added.T]]) if known else added
        return self._gram
