"""Sparse matrices whose rows are spread over the ranks, applied to blocks.

A matrix is given as this rank's rows, with global column numbers.
"""

import ctypes
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import GoalbayesError
from goalbayes.linalg.native.compiling import fronts_library
from goalbayes.linalg.operators.operator import Action, Operator
from goalbayes.linalg.parallel.comm import size_of
from goalbayes.linalg.parallel.layout import Layout

LANES = 8  # of the widest vector in lanes.h: the kernels need so many columns
_CACHE_LINE = 64  # bytes


def precision_of(block: np.ndarray) -> type[np.floating]:
    """Blocks in single precision stay so through products and solves; all others become double."""
    return np.float32 if block.dtype == np.float32 else np.float64


def empty_block(rows: int, count: int, precision: DTypeLike = np.float64) -> np.ndarray:
    """An uninitialised block that starts on a cache line, which NumPy does not promise."""
    memory = np.empty(rows * count + _CACHE_LINE, precision)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + rows * count].reshape(rows, count)


class _Product(ctypes.Structure):
    """The struct `Product` of sparse_rows.h."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("rows", "count", "backward")),
        *((name, ctypes.c_void_p) for name in ("start", "column", "value", "scale")),
        *((name, ctypes.c_void_p) for name in ("x", "offset", "out")),
    )


class SparseRows:
    """A matrix, split into the part that needs only this rank's rows of a block, and the rest.

    Args:
        matrix: This rank's rows.
        layout: How the rows of the blocks that it multiplies are spread.
    """

    def __init__(self, matrix: csr_array, layout: Layout) -> None:
        self._halo = _Halo(matrix, layout) if size_of(layout.comm) > 1 else None
        self._local = matrix[:, layout.rows] if self._halo else matrix

    def __call__(self, block: Array) -> Array:
        """The product with a vector or a block, as a new array."""
        precision = precision_of(block)
        if block.ndim == 2 and block.shape[1] >= LANES:
            with suppress(GoalbayesError):  # the kernels cannot be compiled, and SciPy serves
                result = empty_block(self._local.shape[0], block.shape[1], precision)
                return self.multiply(np.ascontiguousarray(block, precision), result)
        result = self._local @ block
        if self._halo:
            result[self._halo.rows] += self._halo(block)
        return result.astype(precision, copy=False)

    def multiply(self, block: Array, out: Array, offset: Array | None = None) -> Array:
        """Fill `out` with offset + A block.

        All are contiguous and of one precision, with at least LANES columns.
        """
        self._run(block, out, offset, None, backward=False)
        if self._halo:
            out[self._halo.rows] += self._halo(block)
        return out

    def sweep(self, block: Array, offset: Array, scale: Array, *, backward: bool) -> None:
        """Gauss–Seidel: row after row of `block` becomes scale × (offset + A block).

        Other ranks' rows enter as they were before the sweep. The arrays are as for `multiply`.
        """
        if not self._halo:
            self._run(block, block, offset, scale, backward=backward)
            return
        edge = self._halo.rows
        own_part = offset[edge]
        offset[edge] += self._halo(block)
        self._run(block, block, offset, scale, backward=backward)
        offset[edge] = own_part

    def _run(
        self, block: Array, out: Array, offset: Array | None, scale: Array | None, *, backward: bool
    ) -> None:
        local = self._local
        if block.shape[0] != local.shape[1]:
            raise ValueError(f"a block of {len(block)} rows met {local.shape[1]} columns")
        arrays = (
            np.ascontiguousarray(local.indptr, np.int32),
            np.ascontiguousarray(local.indices, np.int32),
            np.ascontiguousarray(local.data, float),
            *(scale, block, offset, out),
        )
        pointers = (None if array is None else array.ctypes.data for array in arrays)
        kernel = getattr(fronts_library(), f"multiply_rows_{out.dtype.name}")
        kernel(ctypes.byref(_Product(*out.shape, backward, *pointers)))


class _Halo:
    """The part of a product that comes from other ranks' rows of the block. It adds to `rows`."""

    def __init__(self, matrix: csr_array, layout: Layout) -> None:
        self._comm, own = layout.comm, layout.rows
        foreign = np.flatnonzero((matrix.indices < own.start) | (matrix.indices >= own.stop))
        ghosts = np.unique(matrix.indices[foreign])
        self.rows = np.unique(np.searchsorted(matrix.indptr, foreign, side="right") - 1)
        self._matrix = matrix[self.rows][:, ghosts]
        wanted = np.split(ghosts, np.searchsorted(ghosts, np.cumsum(layout.counts)[:-1]))
        asked = self._comm.alltoall(wanted)
        self._sent = np.concatenate(asked) - own.start
        self._send_counts = np.array([len(part) for part in asked])
        self._receive_counts = np.array([len(part) for part in wanted])

    def __call__(self, block: Array) -> Array:
        width = int(np.prod(block.shape[1:]))
        outgoing = np.ascontiguousarray(block[self._sent], dtype=float)
        incoming = np.empty((self._matrix.shape[1], *block.shape[1:]))
        self._comm.Alltoallv(
            (outgoing, self._send_counts * width), (incoming, self._receive_counts * width)
        )
        return self._matrix @ incoming


def product(matrix: csr_array, layout: Layout) -> Action:
    """The action of `matrix` on blocks whose rows are spread as in `layout`."""
    return SparseRows(matrix, layout)


def symmetric(matrix: csr_array, layout: Layout) -> Operator:
    """A symmetric `matrix` as an operator."""
    apply = product(matrix, layout)
    return Operator(layout, layout, apply, apply)


def own_diagonal(matrix: csr_array, layout: Layout) -> Array:
    """The diagonal entries in this rank's rows."""
    return matrix.diagonal(layout.rows.start) if layout.local else np.zeros(0)


def diagonal_matrix(entries: Array, layout: Layout) -> csr_array:
    """This rank's rows of the diagonal matrix with its `entries`."""
    columns = np.arange(layout.rows.start, layout.rows.stop, dtype=np.int32)
    starts = np.arange(layout.local + 1, dtype=np.int32)
    return csr_array((entries, columns, starts), shape=(layout.local, layout.size))


def entry_rows(matrix: csr_array) -> np.ndarray:
    """The local row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def keep_entries(matrix: csr_array, kept: np.ndarray) -> csr_array:
    """The matrix with only those of its stored entries that the mask `kept` marks."""
    starts = np.concatenate([[0], np.cumsum(kept)]).astype(matrix.indptr.dtype)[matrix.indptr]
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def submatrix(
    matrix: csr_array, rows: np.ndarray, columns: np.ndarray, layout: Layout
) -> csr_array:
    """The matrix with zeros outside the given masks, both of which cover this rank's nodes."""
    all_columns = np.concatenate(layout.comm.allgather(columns)) if layout.comm else columns
    in_rows = np.repeat(rows, np.diff(matrix.indptr))
    return keep_entries(matrix, in_rows & all_columns[matrix.indices])
