"""The square root S = L⁻¹ C^½ of a Markov field, with L sparse and C diagonal."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Operator, diagonal
from goalbayes.linalg.operators.sparse import (
    empty_block,
    symmetric,
)
from goalbayes.linalg.solvers.solver import Solver, Solvers


class MarkovRoot(Operator):
    """S, from white noise on the nodes to the field.

    Args:
        matrix: This rank's rows of L, which is symmetric positive definite.
        weights: The diagonal of C on this rank's nodes.
        solvers: Those of the mesh.
    """

    def __init__(self, matrix: csr_array, weights: Array, solvers: Solvers) -> None:
        self.matrix, self.weights, self.solvers = matrix, weights, solvers
        self.solver = solvers.factor(matrix, "prior")
        root = self.by_solvers(self.solver, self.solver)
        super().__init__(root.rows, root.columns, root, root.T)

    def transpose_in_place(self, block: np.ndarray) -> None:
        """Overwrite `block` with Sᵀ block, in its own precision."""
        scale = np.sqrt(self.weights).astype(block.dtype)[:, None]
        np.multiply(self.solver.solve(block), scale, out=block)

    def inverse(self) -> Operator:
        """S⁻¹ = C^-½ L."""
        return diagonal(1 / np.sqrt(self.weights), self.rows) @ symmetric(self.matrix, self.rows)

    @cached_property
    def variances(self) -> Array | None:
        """diag(S Sᵀ) on this rank's nodes, if the solver can give it cheaply."""
        return self.solver.sandwich_diagonal(self.weights)

    def by_solvers(self, solver: Solver, transposed_solver: Solver) -> Operator:
        """S, with a solver of L for itself and one for its transpose. They may be pruned."""
        scale, solvers = np.sqrt(self.weights)[:, None], self.solvers

        def apply(block: Array) -> Array:
            return solver.solve(scaled(scale, block, solvers.precision))

        def transpose(block: Array) -> Array:
            solved = transposed_solver.solve(np.array(block, dtype=float, order="C"))
            solved *= scale
            return solved

        return Operator(solvers.layout, solvers.layout, apply, transpose)


def scaled(scale: Array, block: np.ndarray, precision: type[np.floating]) -> np.ndarray:
    """scale × block, as a new block in the given precision."""
    result = empty_block(len(block), block.shape[1], precision)
    return np.multiply(scale.astype(precision), block, out=result, dtype=precision)
