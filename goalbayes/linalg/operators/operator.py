"""Linear maps between blocks of vectors.

A block is a NumPy array of shape (this rank's rows, vectors), as its `Layout` describes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import Layout, chunks

if TYPE_CHECKING:
    from scipy.sparse import sparray
    from scipy.sparse.linalg import LinearOperator

type Action = Callable[[Array], Array]


class Operator:
    """A linear map A, given by its action and that of its transpose.

    Args:
        rows: The layout of A x.
        columns: The layout of x.
        apply: Maps a block of x to the block of A x. It must not change its input.
        transpose: The same for Aᵀ.
    """

    def __init__(self, rows: Layout, columns: Layout, apply: Action, transpose: Action) -> None:
        self.rows, self.columns = rows, columns
        self._apply, self._transpose = apply, transpose

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, over all ranks."""
        return self.rows.size, self.columns.size

    @property
    def T(self) -> "Operator":
        """The transpose."""
        return Operator(self.columns, self.rows, self._transpose, self._apply)

    def __call__(self, block: Array) -> Array:
        """Apply to a vector, or to a block a few vectors at a time, so that memory is bounded."""
        if block.ndim == 1:
            return self._apply(block[:, None])[:, 0]
        width = min(self.rows.block_width, self.columns.block_width)
        if 0 < block.shape[1] <= width:
            return self._apply(block)
        result = np.empty((self.rows.local, block.shape[1]))
        for part in chunks(block.shape[1], width):
            result[:, part] = self._apply(block[:, part])
        return result

    def __matmul__(self, first: "Operator") -> "Operator":
        """The product. Vectors between the two are redistributed if the layouts differ."""
        if self.columns.counts != first.rows.counts:
            from_whole = _compose(self, gathering(self.columns).T)
            return _compose(from_whole, gathered(first))
        return _compose(self, first)

    def to_scipy(self) -> "LinearOperator":
        """The same map on whole vectors. Under MPI every rank must apply it, to the same input."""
        from scipy.sparse.linalg import LinearOperator

        whole = on_whole_vectors(self)
        return LinearOperator(
            self.shape, whole, whole.T, matmat=whole, rmatmat=whole.T, dtype=np.float64
        )


class MatrixOperator(Operator):
    """An operator whose entries are at hand: `matrix`, dense or sparse, whole on every rank."""

    def __init__(self, matrix: "Array | sparray") -> None:
        self.matrix = matrix
        rows, columns = map(Layout.whole, matrix.shape)
        super().__init__(rows, columns, matrix.__matmul__, matrix.T.__matmul__)

    @cached_property
    def T(self) -> "MatrixOperator":
        """The transpose."""
        return MatrixOperator(self.matrix.T)

    def __call__(self, block: Array) -> Array:
        """Apply to a vector or to a whole block at once, which takes no memory but the result's."""
        return self.matrix @ block


class WrappedOperator(Operator):
    """The same map as `inner`, applied by way of `through`. Only `inner` shows its structure."""

    def __init__(self, inner: Operator, through: Operator) -> None:
        self.inner = inner
        super().__init__(inner.rows, inner.columns, through, through.T)


def unwrapped(operator: Operator) -> Operator:
    """The operator inside a `WrappedOperator`; any other as it is."""
    return operator.inner if isinstance(operator, WrappedOperator) else operator


def _compose(second: Operator, first: Operator) -> Operator:
    return Operator(
        second.rows, first.columns, lambda x: second(first(x)), lambda y: first.T(second.T(y))
    )


class Identity(Operator):
    """The identity on `layout`. It returns its input, not a copy."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, layout, self, self)

    def __call__(self, block: Array) -> Array:
        return block


def gathering(layout: Layout) -> Operator:
    """The identity from spread vectors to whole ones."""
    return Operator(Layout.whole(layout.size), layout, layout.gather, lambda y: y[layout.rows])


def gathered(operator: Operator) -> Operator:
    """`operator`, with its result whole on every rank."""
    if operator.rows.comm is None:
        return operator
    return _compose(gathering(operator.rows), operator)


def on_whole_vectors(operator: Operator) -> Operator:
    """`operator`, with both its input and its result whole on every rank."""
    return gathered(gathered(operator).T).T


def diagonal(entries: Array, layout: Layout) -> Operator:
    """The diagonal matrix of which this rank holds `entries`."""

    def scale(block: Array) -> Array:
        return entries[:, None] * block

    return Operator(layout, layout, scale, scale)


def functionals(matrix: "Array | sparray", columns: Layout) -> Operator:
    """A matrix of which each rank holds its own columns. The result is whole on every rank."""
    return Operator(
        Layout.whole(matrix.shape[0]),
        columns,
        lambda x: total(columns.comm, matrix @ x),
        lambda y: matrix.T @ y,
    )


def unit_vectors(size: int, which: Indices) -> Array:
    """Columns `which` of the identity matrix of this size."""
    block = np.zeros((size, len(which)))
    block[which, np.arange(len(which))] = 1.0
    return block


def transposed_entries(operator: Operator) -> Array:
    """This rank's rows of Aᵀ, at one application for each row or column, whichever are fewer."""
    operator = gathered(operator)
    rows, columns = operator.rows, operator.columns
    entries = np.empty((columns.local, rows.size))
    width = min(rows.block_width, columns.block_width)
    if rows.size <= columns.size:
        for part in chunks(rows.size, width):
            entries[:, part] = operator.T(unit_vectors(rows.size, np.arange(part.start, part.stop)))
        return entries
    own = np.arange(columns.rows.start, columns.rows.stop)
    for part in chunks(columns.size, width):
        units = unit_vectors(columns.size, np.arange(part.start, part.stop))
        images = operator(units[columns.rows])
        in_part = (part.start <= own) & (own < part.stop)
        entries[in_part] = images.T[own[in_part] - part.start]
    return entries


def squared_row_norms(operator: Operator, which: Indices) -> Array:
    """Entries `which` of diag(A Aᵀ), on every rank, at one application of Aᵀ each."""
    norms, own = np.empty(len(which)), operator.rows.rows
    for part in chunks(len(which), operator.columns.block_width):
        units = np.arange(own.start, own.stop)[:, None] == which[part]
        norms[part] = operator.columns.squares(operator.T(units.astype(float)))
    return norms
