"""Groups of ranks that each hold the whole of a matrix and solve for their share of a block."""

from functools import cache

import numpy as np
import scipy.sparse
from mpi4py import MPI
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.parallel.comm import Comm
from goalbayes.linalg.parallel.layout import Layout


class Groups:
    """Neighbouring ranks, one from each group, pool their rows and deal out the columns.

    With G groups, rank r is member r // G of group r % G.

    Args:
        whole: How the rows are spread over all ranks.
        group_size: The ranks in each group. It must divide their number.

    Attributes:
        count: G.
        layout: How the rows are spread within a group.
    """

    def __init__(self, whole: Layout, group_size: int) -> None:
        self.count = whole.comm.size // group_size
        group, self._pool = _communicators(whole.comm, self.count)
        self._pooled = Layout.split(self._pool, whole.local)
        self.layout = Layout.split(group, self._pooled.size)

    def pool_matrix(self, matrix: csr_array) -> csr_array:
        """This rank's rows of `matrix` as a member of its group."""
        return csr_array(scipy.sparse.vstack(self._pool.allgather(matrix), format="csr"))

    def pool_rows(self, block: Array) -> Array:
        """The same for a vector or a block, with all its columns."""
        return self._pooled.gather(block)

    def own_rows(self, pooled: Array) -> Array:
        """The inverse of `pool_rows`."""
        return pooled[self._pooled.rows]

    def deal(self, block: Array) -> Array:
        """This group's columns of `block`, with the pooled rows."""
        shares = np.array_split(block, self.count, axis=1)
        width = shares[self._pool.rank].shape[1]
        dealt = np.empty((self._pooled.size, width), block.dtype)
        outgoing = np.concatenate(shares, axis=None), [share.size for share in shares]
        self._pool.Alltoallv(outgoing, (dealt, np.multiply(self._pooled.counts, width)))
        return dealt

    def collect(self, dealt: Array, block: Array) -> None:
        """The inverse of `deal`, into `block`."""
        shares = np.array_split(block, self.count, axis=1)
        sizes = [share.size for share in shares]
        incoming = np.empty(block.size, block.dtype)
        outgoing = dealt, np.multiply(self._pooled.counts, dealt.shape[1])
        self._pool.Alltoallv(outgoing, (incoming, sizes))
        for share, values in zip(shares, np.split(incoming, np.cumsum(sizes)[:-1]), strict=True):
            share[:] = values.reshape(share.shape)


def _communicators(comm: Comm, count: int) -> tuple[Comm, Comm]:
    """A rank's group and pool. They are kept on `comm` and freed with it, so none leak."""
    key = _attribute_key()
    known = comm.Get_attr(key) or {}
    if count not in known:
        if not known:
            comm.Set_attr(key, known)
        known[count] = comm.Split(comm.rank % count), comm.Split(comm.rank // count)
    group, pool = known[count]
    return group, pool


@cache
def _attribute_key() -> int:
    def free(_comm: Comm, _key: int, known: dict[int, tuple[Comm, Comm]]) -> None:
        for pair in known.values():
            for communicator in pair:
                communicator.free()

    return int(MPI.Comm.Create_keyval(delete_fn=free))
