"""Inverses of the symmetric positive definite matrices on one mesh, by the chosen strategy."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.operators.sparse import diagonal_matrix, own_diagonal, precision_of, submatrix
from goalbayes.linalg.parallel.comm import gather_all, size_of, total
from goalbayes.linalg.parallel.groups import Groups
from goalbayes.linalg.parallel.layout import BLOCK, Layout, chunks
from goalbayes.linalg.solvers.cholesky import Cholesky, Dissection
from goalbayes.linalg.solvers.ksp import KrylovSolver, has_options
from goalbayes.linalg.solvers.multigrid import Multigrid
from goalbayes.linalg.solvers.strategy import Backend, Strategy

type _Backend = Cholesky | KrylovSolver | Multigrid

# Close to rounding, so that multigrid acts as the fixed linear map that an adjoint assumes.
FULL_ACCURACY = 1e-13
# The error of a solve in single precision, as a share of the solution for loads of one sign.
SINGLE_ERROR = 2.5e-7
SINGLE_FROM_NODES = 5000  # smaller meshes gain too little from it


class Solvers:
    """Makes solvers for the matrices on one mesh.

    Args:
        pattern: This rank's rows of a matrix with an entry wherever one of them may have one.
        points: The coordinates of this rank's nodes, (nodes, dimension).
        layout: How the nodes are spread.
        strategy: Which solver to use, on how many ranks each.

    Attributes:
        counts: The `factorisations`, `linear_solves` and `block_solves` so far.
        block_width: How many vectors are solved for at once, by all groups of ranks together.
    """

    def __init__(
        self, pattern: csr_array, points: Array, layout: Layout, strategy: Strategy
    ) -> None:
        self.layout, self.strategy, self.points = layout, strategy, points
        self.counts: Counter[str] = Counter()
        self._pattern = pattern
        self._used: set[str] = set()
        self._tolerance = [FULL_ACCURACY]  # a stack, whose last entry holds
        several = strategy.group_size < size_of(layout.comm)
        self.groups = Groups(layout, strategy.group_size) if several else None
        self.block_width = BLOCK * (self.groups.count if self.groups else 1)

    def factor(self, matrix: csr_array, name: str, fixed: np.ndarray | None = None) -> "Solver":
        """Invert a symmetric positive definite matrix.

        Args:
            matrix: This rank's rows.
            name: PETSc options with the prefix `goalbayes_NAME_` hand the matrix to a KSP.
            fixed: A mask of this rank's nodes that are left out. Solutions are zero on them.

        Raises:
            ConvergenceError: If the matrix is not positive definite, or PETSc fails.
        """
        if fixed is None or not total(self.layout.comm, fixed.sum()):
            return Solver(self._backend(matrix, name), self, None)
        decoupled = diagonal_matrix(own_diagonal(matrix, self.layout) * fixed, self.layout)
        matrix = submatrix(matrix, ~fixed, ~fixed, self.layout) + decoupled
        return Solver(self._backend(matrix, name), self, fixed).pruned(loaded=~fixed, wanted=~fixed)

    @property
    def description(self) -> str:
        """The solvers that were really used, which PETSc options may have changed."""
        return ", ".join(sorted(self._used)) or self.strategy.backend

    @property
    def gains_by_single(self) -> bool:
        """Whether the mesh is large enough for single precision to be worth its while."""
        return self.layout.size >= SINGLE_FROM_NODES

    @property
    def precision(self) -> type[np.floating]:
        """The cheapest precision for blocks that `accurate_to` allows."""
        is_enough = self._tolerance[-1] >= 10 * SINGLE_ERROR
        return np.float32 if is_enough and self.gains_by_single else np.float64

    @contextmanager
    def accurate_to(self, tolerance: float) -> Iterator[None]:
        """Within this, solves may leave a relative error of `tolerance`."""
        self._tolerance.append(max(tolerance, FULL_ACCURACY))
        try:
            yield
        finally:
            self._tolerance.pop()

    def _backend(self, matrix: csr_array, name: str) -> _Backend:
        layout, prefix, kind = self.layout, f"goalbayes_{name}_", self.kind
        if self.groups:
            matrix, layout = self.groups.pool_matrix(matrix), self.groups.layout
        backend: _Backend
        if kind == "mumps" or has_options(prefix):
            backend = KrylovSolver(matrix, layout, prefix, direct=kind != "gamg")
        elif kind == "gamg":
            backend = Multigrid(matrix, layout, lambda: self._tolerance[-1])
        else:
            backend = Cholesky(matrix, self._dissection)
        self.counts["factorisations"] += 1
        self._used.add(backend.name)
        return backend

    @cached_property
    def kind(self) -> Backend:
        """That of the strategy, unless a factor turns out to fit. Collective."""
        if room := self.strategy.factor_room:
            if max(gather_all(self.layout.comm, self._dissection.plan.entries)) <= room:
                return "cholesky"
            del self._dissection
        return self.strategy.backend

    @cached_property
    def _dissection(self) -> Dissection:
        if not self.groups:
            return Dissection(self._pattern, self.points, self.layout)
        pattern, points = self.groups.pool_matrix(self._pattern), self.groups.pool_rows(self.points)
        return Dissection(pattern, points, self.groups.layout)


class Solver:
    """The inverse of one matrix A, from `Solvers.factor`. All its methods are collective."""

    def __init__(self, backend: _Backend, family: Solvers, fixed: np.ndarray | None) -> None:
        self._backend, self._family, self._fixed = backend, family, fixed

    def solve(self, block: Array) -> Array:
        """A⁻¹ block, for a block of (this rank's nodes, vectors). The input is overwritten.

        A block in single precision is solved to that precision, in about half the time.
        """
        block = np.require(block, precision_of(block), "W")
        if block.strides[1] != block.itemsize or block.strides[0] < block.shape[1] * block.itemsize:
            block = block.copy(order="C")
        if self._fixed is not None:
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

    def pruned(
        self, *, loaded: np.ndarray | None = None, wanted: np.ndarray | None = None
    ) -> "Solver":
        """The same solver, which may skip work that a promise makes needless.

        Args:
            loaded: A mask of this rank's nodes, outside which right-hand sides will be zero.
            wanted: A mask of the nodes at which results will be read. They are wrong elsewhere.
        """
        if not isinstance(self._backend, Cholesky):
            return self
        everywhere, groups = np.ones(self._family.layout.local, bool), self._family.groups
        masks = [everywhere if mask is None else mask for mask in (loaded, wanted)]
        if groups:
            masks = [groups.pool_rows(mask) > 0 for mask in masks]
        return Solver(self._backend.pruned(*masks), self._family, self._fixed)

    def sandwich_diagonal(self, weights: Array) -> Array | None:
        """diag(A⁻¹ diag(weights) A⁻¹) on this rank's nodes; None if that takes a solve each."""
        if not isinstance(self._backend, Cholesky):
            return None
        if groups := self._family.groups:
            return groups.own_rows(self._backend.sandwich_diagonal(groups.pool_rows(weights)))
        return self._backend.sandwich_diagonal(weights)
