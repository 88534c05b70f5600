"""Picks rows of a block that is spread over the ranks, and moves rows between the ranks."""

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.comm import Comm, size_of
from goalbayes.linalg.parallel.layout import Layout


class Selection(Operator):
    """Picks some entries of a spread vector, in the order of their labels.

    Args:
        mask: For each of this rank's entries, whether it is picked.
        columns: The layout of the vector.
        split: Whether each rank gets an equal share of the result. Otherwise it gets all of it.

    Attributes:
        labels: The labels of all picked entries, ascending.
    """

    def __init__(self, mask: Indices | np.ndarray, columns: Layout, *, split: bool = False) -> None:
        self.mask = np.asarray(mask, dtype=bool)
        picked = Layout.split(columns.comm, int(self.mask.sum()))
        labels = picked.gather(columns.own_labels[self.mask])
        order = np.argsort(labels)
        self.labels = labels[order].astype(np.int64)
        places = np.argsort(order)[picked.rows].copy()
        if split:
            arrange = redistribution(picked, places, Layout.even(columns.comm, picked.size))
        else:
            whole = Layout.whole(picked.size)
            arrange = Operator(
                whole, picked, lambda x: picked.gather(x)[order], lambda y: y[places]
            )

        def pad(values: Array) -> Array:
            block = np.zeros((columns.local, values.shape[1]))
            block[self.mask] = arrange.T(values)
            return block

        super().__init__(arrange.rows, columns, lambda block: arrange(block[self.mask]), pad)


def redistribution(source: Layout, places: Indices, target: Layout) -> Operator:
    """The permutation that moves rows from one layout to another on the same ranks. Collective.

    Args:
        source: Where the rows are.
        places: For each of this rank's rows there, its position among all rows of `target`.
        target: Where they go.
    """
    comm, leaving = source.comm, np.argsort(places)
    sent = np.diff(np.searchsorted(places[leaving], np.cumsum([0, *target.counts])))
    received = sent if size_of(comm) == 1 else np.array(comm.alltoall(sent.tolist()))
    arriving = _exchange(comm, places[leaving, None], sent, received)[:, 0] - target.rows.start
    by_place, by_row = np.argsort(arriving), np.argsort(leaving)
    return Operator(
        target,
        source,
        lambda block: _exchange(comm, block[leaving], sent, received)[by_place],
        lambda block: _exchange(comm, block[arriving], received, sent)[by_row],
    )


def _exchange(comm: Comm, rows: np.ndarray, sent: Indices, received: Indices) -> np.ndarray:
    """Send each rank in turn so many of `rows`, and return those that come from each in turn."""
    if size_of(comm) == 1:
        return rows
    width = rows.shape[1]
    incoming = np.empty((received.sum(), width), rows.dtype)
    comm.Alltoallv((np.ascontiguousarray(rows), sent * width), (incoming, received * width))
    return incoming
