"""Block-diagonal matrices with one block for each channel of a signal."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array


@dataclass(frozen=True)
class ChannelMatrix:
    """`blocks` has shape (channels, rows, columns), or (1, rows, columns) if all are the same.

    In the vectors it acts on, the channel runs fastest, as the columns of a table do.
    """

    blocks: Array
    channels: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the whole matrix."""
        return self.blocks.shape[1] * self.channels, self.blocks.shape[2] * self.channels

    @property
    def T(self) -> "ChannelMatrix":
        """The transpose."""
        return ChannelMatrix(self.blocks.transpose(0, 2, 1), self.channels)

    def __matmul__(self, vectors: Array) -> Array:
        """The product with a vector, or with a block of them."""
        count = int(np.prod(vectors.shape[1:]))
        stacked = vectors.reshape(self.blocks.shape[2], self.channels, count).transpose(1, 0, 2)
        return (self.blocks @ stacked).transpose(1, 0, 2).reshape(self.shape[0], *vectors.shape[1:])
