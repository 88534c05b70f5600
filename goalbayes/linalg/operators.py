"""Linear maps between blocks of vectors."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.comm import total
from goalbayes.linalg.layout import Layout, chunks

if TYPE_CHECKING:
    from scipy.sparse import sparray
    from scipy.sparse.linalg import LinearOperator

type Action = Callable[[Array], Array]


class Operator:
    """A linear map, given by its action and that of its transpose. Neither changes its input."""

    def __init__(self, rows: Layout, columns: Layout, apply: Action, transpose: Action) -> None:
        self.rows, self.columns = rows, columns
        self._apply, self._transpose = apply, transpose

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def T(self) -> "Operator":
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
        if self.columns.counts != first.rows.counts:
            return _compose(_compose(self, gathering(self.columns).T), gathered(first))
        return _compose(self, first)

    def to_scipy(self) -> "LinearOperator":
        """The same map on whole vectors. Under MPI every rank must apply it, to the same input."""
        from scipy.sparse.linalg import LinearOperator

        whole = gathered(gathered(self).T).T
        return LinearOperator(
            self.shape, whole, whole.T, matmat=whole, rmatmat=whole.T, dtype=np.float64
        )


def _compose(second: Operator, first: Operator) -> Operator:
    return Operator(
        second.rows, first.columns, lambda x: second(first(x)), lambda y: first.T(second.T(y))
    )


def gathering(layout: Layout) -> Operator:
    """The identity from spread vectors to whole ones."""
    return Operator(Layout.whole(layout.size), layout, layout.gather, lambda y: y[layout.rows])


def gathered(operator: Operator) -> Operator:
    """`operator`, with its result whole on every rank."""
    return operator if operator.rows.comm is None else _compose(gathering(operator.rows), operator)


def diagonal(entries: Array, layout: Layout) -> Operator:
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
    block = np.zeros((size, len(which)))
    block[which, np.arange(len(which))] = 1.0
    return block


def squared_row_norms(operator: Operator, which: Indices) -> Array:
    """Entries `which` of diag(A Aᵀ), at one application of Aᵀ each."""
    norms = np.empty(len(which))
    for part in chunks(len(which), operator.columns.block_width):
        rows = operator.T(unit_vectors(operator.rows.size, which[part]))
        norms[part] = operator.columns.squares(rows)
    return norms


class Selection(Operator):
    """Picks the entries in `mask`, in the order of their labels, whole on every rank."""

    def __init__(self, mask: Indices | np.ndarray, columns: Layout) -> None:
        self.mask = np.asarray(mask, dtype=bool)
        picked = Layout.split(columns.comm, int(self.mask.sum()))
        own = np.arange(columns.rows.start, columns.rows.stop)
        labels = picked.gather((own if columns.labels is None else columns.labels)[self.mask])
        order = np.argsort(labels)
        self.labels = labels[order].astype(np.int64)
        places = np.argsort(order)[picked.rows]

        def spread(values: Array) -> Array:
            block = np.zeros((columns.local, values.shape[1]))
            block[self.mask] = values[places]
            return block

        super().__init__(
            Layout.whole(picked.size), columns, lambda x: picked.gather(x[self.mask])[order], spread
        )
