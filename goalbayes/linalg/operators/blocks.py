"""Vectors that consist of blocks, and operators that are built from operators on the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.comm import Comm, rank_of, size_of
from goalbayes.linalg.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """Several layouts as one. Each rank holds its rows of every block, one block after another.

    Attributes:
        comm: The ranks that share the joint vectors.
        blocks: Each is split over `comm`, or whole. Of a whole one, rank 0 holds the joint rows.
    """

    comm: Comm
    blocks: Sequence[Layout]

    @cached_property
    def _shares(self) -> list[Layout]:
        """The blocks as they lie in a joint vector."""
        others = (0,) * (size_of(self.comm) - 1)
        return [
            Layout(self.comm, (block.size, *others)) if block.comm is None else block
            for block in self.blocks
        ]

    @cached_property
    def joint(self) -> Layout:
        """The layout of the joint vectors."""
        counts = np.sum([share.counts for share in self._shares], axis=0)
        firsts = np.cumsum([0, *(share.size for share in self._shares)])
        labels = [
            first + share.own_labels for first, share in zip(firsts, self._shares, strict=False)
        ]
        return Layout(self.comm, tuple(counts.tolist()), np.concatenate(labels))

    def split(self, joint: Array) -> list[Array]:
        """The blocks of the `joint` vectors, each on its own layout. Collective."""
        parts = np.split(joint, np.cumsum([share.local for share in self._shares[:-1]]))
        return [
            share.gather(part) if block.comm is None else part
            for block, share, part in zip(self.blocks, self._shares, parts, strict=True)
        ]

    def join(self, parts: Sequence[Array]) -> Array:
        """The inverse of `split`, which is also its transpose."""
        is_root = rank_of(self.comm) == 0
        return np.vstack(
            [
                part if is_root or block.comm is not None else part[:0]
                for block, part in zip(self.blocks, parts, strict=True)
            ]
        )

    def pick(self, index: int) -> Operator:
        """From a joint vector to its block `index`."""

        def pad(part: Array) -> Array:
            parts = [np.zeros((block.local, part.shape[1])) for block in self.blocks]
            parts[index] = part
            return self.join(parts)

        return Operator(self.blocks[index], self.joint, lambda x: self.split(x)[index], pad)


def block_diagonal(operators: Sequence[Operator], comm: Comm) -> Operator:
    """The operator with `operators` on its diagonal, between their `BlockLayout`s on `comm`."""
    rows = BlockLayout(comm, [operator.rows for operator in operators])
    columns = BlockLayout(comm, [operator.columns for operator in operators])

    def apply(joint: Array) -> Array:
        pairs = zip(operators, columns.split(joint), strict=True)
        return rows.join([operator(part) for operator, part in pairs])

    def transpose(joint: Array) -> Array:
        pairs = zip(operators, rows.split(joint), strict=True)
        return columns.join([operator.T(part) for operator, part in pairs])

    return Operator(rows.joint, columns.joint, apply, transpose)


def summed(operators: Sequence[Operator]) -> Operator:
    """The sum of `operators`, which have the same layouts."""
    return Operator(
        operators[0].rows,
        operators[0].columns,
        lambda block: np.sum([operator(block) for operator in operators], axis=0),
        lambda block: np.sum([operator.T(block) for operator in operators], axis=0),
    )


def repeated(layout: Layout, count: int) -> Layout:
    """`count` vectors of `layout` as one. Each rank holds its rows of one copy after another."""
    labels = np.add.outer(layout.size * np.arange(count), layout.own_labels).ravel()
    return Layout(layout.comm, tuple(count * rows for rows in layout.counts), labels)


def kronecker(across: Operator, within: Operator) -> Operator:
    """across ⊗ within, between `repeated` layouts.

    Args:
        across: Mixes the copies. Its layouts are whole.
        within: Acts on each copy.
    """

    def product(outer: Operator, inner: Operator, block: Array) -> Array:
        (copies_out, copies_in), width = outer.shape, block.shape[1]
        rows_in, rows_out = inner.columns.local, inner.rows.local
        side_by_side = block.reshape(copies_in, rows_in, width).swapaxes(0, 1)
        images = inner(side_by_side.reshape(rows_in, copies_in * width))
        by_copy = images.reshape(rows_out, copies_in, width).swapaxes(0, 1)
        mixed = outer(by_copy.reshape(copies_in, rows_out * width))
        return mixed.reshape(copies_out * rows_out, width)

    return Operator(
        repeated(within.rows, across.rows.size),
        repeated(within.columns, across.columns.size),
        lambda block: product(across, within, block),
        lambda block: product(across.T, within.T, block),
    )
