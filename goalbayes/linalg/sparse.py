"""Sparse matrices whose rows are spread over the ranks, applied to blocks."""

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.comm import size_of
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action, Operator


def product(matrix: csr_array, layout: Layout) -> Action:
    """The action of a matrix given as this rank's rows, with global column numbers."""
    if size_of(layout.comm) == 1:
        return matrix.__matmul__
    comm, own = layout.comm, layout.rows
    foreign = (matrix.indices < own.start) | (matrix.indices >= own.stop)
    ghosts = np.unique(matrix.indices[foreign])
    edge = np.unique(np.searchsorted(matrix.indptr, np.flatnonzero(foreign), side="right") - 1)
    inner, outer = matrix[:, own], matrix[edge][:, ghosts]
    wanted = np.split(ghosts, np.searchsorted(ghosts, np.cumsum(layout.counts)[:-1]))
    asked = comm.alltoall(wanted)
    sent = np.concatenate(asked) - own.start
    send_counts, receive_counts = (np.array([len(p) for p in parts]) for parts in (asked, wanted))

    def apply(block: Array) -> Array:
        width = block.shape[1]
        halo = np.empty((len(ghosts), width))
        outgoing = np.ascontiguousarray(block[sent])
        comm.Alltoallv((outgoing, send_counts * width), (halo, receive_counts * width))
        result = inner @ block
        result[edge] += outer @ halo
        return result

    return apply


def symmetric(matrix: csr_array, layout: Layout) -> Operator:
    apply = product(matrix, layout)
    return Operator(layout, layout, apply, apply)


def own_diagonal(matrix: csr_array, layout: Layout) -> Array:
    """The diagonal entries in this rank's rows."""
    return matrix.diagonal(layout.rows.start) if layout.local else np.zeros(0)


def diagonal_matrix(entries: Array, layout: Layout) -> csr_array:
    columns = np.arange(layout.rows.start, layout.rows.stop, dtype=np.int32)
    starts = np.arange(layout.local + 1, dtype=np.int32)
    return csr_array((entries, columns, starts), shape=(layout.local, layout.size))


def submatrix(
    matrix: csr_array, rows: np.ndarray, columns: np.ndarray, layout: Layout
) -> csr_array:
    """The matrix with zeros outside the given masks, both of which cover this rank's nodes."""
    everyone = np.concatenate(layout.comm.allgather(columns)) if layout.comm else columns
    kept = np.repeat(rows, np.diff(matrix.indptr)) & everyone[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(kept)]).astype(matrix.indptr.dtype)[matrix.indptr]
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)
