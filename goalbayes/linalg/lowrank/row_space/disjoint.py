"""The row space of a sparse matrix whose rows are orthogonal by their pattern."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.row_space.base import RowSpace, Split, reciprocal
from goalbayes.linalg.operators.operator import Identity, MatrixOperator, Operator


class DisjointRowSpace(RowSpace):
    """A sparse O S whose rows share no column, as those of pixels under an independent prior.

    The rows are orthogonal already, so any number of them takes no algebra.
    """

    operator: MatrixOperator

    def __init__(self, matrix: Any) -> None:
        self.operator = MatrixOperator(matrix)
        self._variances = matrix.power(2).sum(axis=1)
        uncertain = np.flatnonzero(self._variances)
        self.dimension = len(uncertain)
        scale = scipy.sparse.diags_array(reciprocal(np.sqrt(self._variances)))
        self.on_basis = MatrixOperator(scipy.sparse.csr_array(scale @ matrix)[uncertain])

    @classmethod
    def of_product(cls, goal: Operator, prior_sqrt: Operator) -> "DisjointRowSpace | None":
        """The row space of `goal @ prior_sqrt`, if it is of this kind."""
        if not (isinstance(goal, MatrixOperator) and isinstance(prior_sqrt, MatrixOperator)):
            return None
        if not all(map(_has_disjoint_rows, (goal.matrix, prior_sqrt.matrix))):
            return None
        return cls(scipy.sparse.csr_array(goal.matrix @ prior_sqrt.matrix))

    def split(self, block: Array, tolerance: float) -> Split:
        rest = block - self.on_basis.T(self.on_basis(block))
        return Split.of(block, rest, self.operator)

    def coordinates(self) -> Operator:
        if self.dimension == self.operator.columns.size:
            return Identity(self.operator.columns)
        return self.on_basis

    def variances(self) -> Array:
        return self._variances


def _has_disjoint_rows(matrix: Any) -> bool:
    if not scipy.sparse.issparse(matrix):
        return False
    return bool(np.bincount(scipy.sparse.csr_array(matrix).indices).max(initial=0) <= 1)
