"""The entries of the state x: the temperature of each node of the mesh, and then of each lump."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Identity, Operator
from goalbayes.linalg.parallel.comm import rank_of, size_of
from goalbayes.linalg.parallel.layout import Layout


@dataclass(frozen=True)
class StateEntries:
    """The last rank holds the lumps, so every node keeps its number. No method communicates.

    Attributes:
        nodes: How the nodes are spread over the ranks.
        lumps: Their names.
    """

    nodes: Layout
    lumps: Sequence[str] = ()

    @cached_property
    def layout(self) -> Layout:
        """How all entries are spread."""
        if not self.lumps:
            return self.nodes
        *others, last = self.nodes.counts
        own_labels = self.nodes.size + np.arange(self._own_lumps)
        labels = np.concatenate([np.asarray(self.nodes.labels), own_labels])
        return Layout(self.nodes.comm, (*others, last + len(self.lumps)), labels)

    @property
    def _own_lumps(self) -> int:
        comm = self.nodes.comm
        return len(self.lumps) if rank_of(comm) == size_of(comm) - 1 else 0

    def vector(self, on_nodes: np.ndarray) -> np.ndarray:
        """This rank's rows of a vector or block that is zero on the lumps."""
        if not self._own_lumps:
            return on_nodes
        return np.pad(on_nodes, [(0, self._own_lumps)] + [(0, 0)] * (on_nodes.ndim - 1))

    def matrix(self, on_nodes: csr_array) -> csr_array:
        """The same for this rank's rows of a square matrix."""
        return _enlarged(on_nodes, (self.layout.local, self.layout.size))

    def rows(self, on_nodes: csr_array) -> csr_array:
        """The same for this rank's columns of some functionals."""
        return _enlarged(on_nodes, (on_nodes.shape[0], self.layout.local))

    def lump(self, name: str) -> Array:
        """This rank's rows of the vector that is 1 on the lump `name`."""
        own = np.arange(self.layout.rows.start, self.layout.rows.stop)
        return (own == self.nodes.size + self.lumps.index(name)).astype(float)

    @cached_property
    def to_nodes(self) -> Operator:
        """From a state to its field on the mesh."""
        if not self.lumps:
            return Identity(self.nodes)
        return Operator(self.nodes, self.layout, lambda x: x[: self.nodes.local], self.vector)


def _enlarged(matrix: csr_array, shape: tuple[int, int]) -> csr_array:
    if matrix.shape == shape:
        return matrix
    larger = matrix.copy()
    larger.resize(shape)
    return larger
