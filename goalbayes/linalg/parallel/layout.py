"""How the rows of a block of vectors are spread over the ranks.

A block is a NumPy array of shape (this rank's rows, vectors).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.parallel.comm import Comm, gather_all, rank_of, size_of, total

BLOCK = 32  # vectors per sparse solve: wider blocks are no faster and take more memory
LARGE_BLOCK_ENTRIES = 2**24  # work blocks beyond this are made narrower, at some cost in speed
_SMALL_BLOCK_ENTRIES = 2**20  # up to this, a block of short vectors is made wider
_RANDOM_CHUNK = 4096  # so many consecutive labels share one generator


def chunks(count: int, width: int = BLOCK) -> Iterator[slice]:
    """Cut range(count) into the fewest slices of at most `width`, of nearly equal length."""
    pieces = -(-count // width)
    return (slice(i * count // pieces, (i + 1) * count // pieces) for i in range(pieces))


@dataclass(frozen=True, eq=False)
class Layout:
    """Each rank holds a contiguous range of rows; with no communicator, every rank holds all.

    Attributes:
        comm: The ranks, or None.
        counts: How many rows each of them holds.
        labels: Numbers for this rank's rows that do not depend on the number of ranks. By default
            they are the rows' positions.
    """

    comm: Comm
    counts: tuple[int, ...]
    labels: Indices | None = None

    @classmethod
    def whole(cls, size: int) -> "Layout":
        """`size` rows, all of them on every rank."""
        return cls(None, (size,))

    @classmethod
    def split(cls, comm: Comm, local: int, labels: Indices | None = None) -> "Layout":
        """The layout in which this rank holds `local` rows. Collective."""
        return cls(comm, tuple(gather_all(comm, int(local))), labels)

    @classmethod
    def even(cls, comm: Comm, size: int) -> "Layout":
        """`size` rows in equal shares, as PETSc spreads them when it is left to decide."""
        share, extra = divmod(size, size_of(comm))
        return cls(comm, tuple(share + (rank < extra) for rank in range(size_of(comm))))

    @cached_property
    def size(self) -> int:
        """The number of rows on all ranks together."""
        return sum(self.counts)

    @cached_property
    def local(self) -> int:
        """The number of rows on this rank."""
        return self.counts[rank_of(self.comm)]

    @cached_property
    def rows(self) -> slice:
        """The positions of this rank's rows."""
        start = sum(self.counts[: rank_of(self.comm)])
        return slice(start, start + self.local)

    @property
    def own_labels(self) -> Indices:
        """`labels`, or their default."""
        return np.arange(self.rows.start, self.rows.stop) if self.labels is None else self.labels

    @cached_property
    def block_width(self) -> int:
        """How many vectors to handle at once: many if they are short."""
        return max(BLOCK, _SMALL_BLOCK_ENTRIES // max(self.size, 1))

    def inner(self, left: Array, right: Array) -> Array:
        """leftᵀ right, on every rank."""
        return total(self.comm, left.T @ right)

    def squares(self, block: Array) -> Array:
        """The squared norm of each vector."""
        return total(self.comm, np.einsum("ij,ij->j", block, block))

    def norm(self, block: Array) -> float:
        """The Frobenius norm."""
        return float(np.sqrt(self.squares(block).sum()))

    def any(self, flags: np.ndarray) -> bool:
        """Whether one of `flags` is set on any rank."""
        return bool(total(self.comm, flags.any()))

    def gather(self, block: Array) -> Array:
        """All rows, on every rank."""
        if size_of(self.comm) == 1:
            return block
        whole = np.empty((self.size, *block.shape[1:]))
        counts = np.multiply(self.counts, int(np.prod(block.shape[1:])))
        self.comm.Allgatherv(np.ascontiguousarray(block, dtype=float), (whole, counts))
        return whole

    def normal(self, count: int, *seed: int) -> Array:
        """`count` standard normal vectors, which are the same on any number of ranks.

        `seed` is the user's seed if any, a stream of `goalbayes.streams`, and then any counters.
        """
        block = np.empty((self.local, count))
        for chunk, rows, picks in self._random_chunks:
            generator = np.random.Generator(np.random.SFC64([*seed, chunk]))
            block[rows] = generator.standard_normal((picks[-1] + 1, count))[picks]
        return block

    @cached_property
    def _random_chunks(self) -> list[tuple[int, Indices, Indices]]:
        """For each generator: its number, the local rows that it fills, and its rows for them."""
        labels = self.own_labels
        order = np.argsort(labels, kind="stable")
        chunk, picks = np.divmod(labels[order], _RANDOM_CHUNK)
        numbers, starts = np.unique(chunk, return_index=True)
        pieces = np.split(order, starts[1:]), np.split(picks, starts[1:])
        return list(zip(numbers.tolist(), *pieces, strict=False))
