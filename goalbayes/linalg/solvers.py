"""Inverses of the symmetric positive definite matrices on one mesh, by the chosen strategy."""

from collections import Counter
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.cholesky import Cholesky, Dissection
from goalbayes.linalg.comm import size_of, total
from goalbayes.linalg.groups import Groups
from goalbayes.linalg.ksp import KrylovSolver, has_options
from goalbayes.linalg.layout import BLOCK, Layout, chunks
from goalbayes.linalg.sparse import diagonal_matrix, submatrix
from goalbayes.linalg.strategy import Strategy


class Solvers:
    """Makes solvers for matrices within `pattern`, and counts their work in `counts`."""

    def __init__(
        self, pattern: csr_array, points: Array, layout: Layout, strategy: Strategy
    ) -> None:
        self.layout, self.strategy = layout, strategy
        self.counts: Counter[str] = Counter()
        self._pattern, self._points = pattern, points
        self._used: set[str] = set()
        several = strategy.group_size < size_of(layout.comm)
        self.groups = Groups(layout, strategy.group_size) if several else None
        self.block_width = BLOCK * (self.groups.count if self.groups else 1)

    def factor(self, matrix: csr_array, name: str, fixed: np.ndarray | None = None) -> "Solver":
        """Invert `matrix` on the nodes that are not `fixed`; solutions are zero on the others.

        PETSc options with the prefix `goalbayes_NAME_` hand the matrix to a KSP.
        """
        if fixed is not None and total(self.layout.comm, fixed.sum()):
            kept = matrix.diagonal(self.layout.rows.start) * fixed if len(fixed) else np.zeros(0)
            matrix = submatrix(matrix, ~fixed, ~fixed, self.layout)
            matrix = matrix + diagonal_matrix(kept, self.layout)
        layout = self.layout
        if self.groups:
            matrix, layout = self.groups.pool_matrix(matrix), self.groups.layout
        self.counts["factorisations"] += 1
        prefix, backend = f"goalbayes_{name}_", self.strategy.backend
        if backend == "cholesky" and not has_options(prefix):
            self._used.add("cholesky")
            return Solver(Cholesky(matrix, self._dissection), self, fixed)
        krylov = KrylovSolver(matrix, layout, prefix, direct=backend != "gamg")
        self._used.add(krylov.name)
        return Solver(krylov, self, fixed)

    @property
    def description(self) -> str:
        """The solvers that were really used, which PETSc options may have changed."""
        return ", ".join(sorted(self._used)) or self.strategy.backend

    @cached_property
    def _dissection(self) -> Dissection:
        if not self.groups:
            return Dissection(self._pattern, self._points, self.layout)
        pooled = self.groups.pool_matrix(self._pattern), self.groups.pool_rows(self._points)
        return Dissection(*pooled, self.groups.layout)


class Solver:
    def __init__(
        self, backend: Cholesky | KrylovSolver, family: Solvers, fixed: np.ndarray | None
    ) -> None:
        self._backend, self._family = backend, family
        self._fixed = np.flatnonzero([] if fixed is None else fixed)

    def solve(self, block: Array) -> Array:
        """A⁻¹ block. The input is used as work space."""
        block = np.require(block, float, "W")
        if block.strides[1] != block.itemsize or block.strides[0] < block.shape[1] * block.itemsize:
            block = block.copy(order="C")
        block[self._fixed] = 0.0
        family, groups = self._family, self._family.groups
        family.counts["linear_solves"] += block.shape[1]
        for part in chunks(block.shape[1], family.block_width):
            family.counts["block_solves"] += 1
            share = groups.deal(block[:, part]) if groups else block[:, part]
            if share.shape[1]:
                self._backend.solve(share)
            if groups:
                groups.collect(share, block[:, part])
        return block

    def sandwich_diagonal(self, weights: Array) -> Array | None:
        """diag(A⁻¹ diag(weights) A⁻¹), if the back end can give it without a solve per entry."""
        if not isinstance(self._backend, Cholesky):
            return None
        if groups := self._family.groups:
            return groups.own_rows(self._backend.sandwich_diagonal(groups.pool_rows(weights)))
        return self._backend.sandwich_diagonal(weights)
