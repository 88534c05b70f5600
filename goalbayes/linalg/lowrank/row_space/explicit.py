"""A row space with a stored orthonormal basis."""

import numpy as np
import scipy.linalg
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.bases import inner_by_tiles, row_tiles, singular_basis
from goalbayes.linalg.lowrank.row_space.base import Projected, RowSpace, Split, reciprocal
from goalbayes.linalg.lowrank.triangular import divide_right, safe_cholesky
from goalbayes.linalg.operators.operator import (
    Identity,
    Operator,
    functionals,
    gathered,
    transposed_entries,
)
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import BLOCK, Layout

EXPLICIT_ENTRIES = 5e7  # the most entries of O S that are held at once: 400 MB
_DEPENDENT = 1e-11  # unit rows that are independent by less than this count as dependent

# Cholesky QR loses orthogonality in proportion to the Gram matrix's condition number. Up to the
# first of these, one pass is enough; up to the second, another pass restores it (CholeskyQR2).
_ONE_PASS_CONDITION = 1e3
_TWO_PASS_CONDITION = 1e13


def explicit_if_small(operator: Operator) -> "ExplicitRowSpace | None":
    """The row space of `operator` with a stored basis, unless that is too large."""
    rows, columns = operator.shape
    small = min(rows, columns) <= BLOCK or rows * columns <= EXPLICIT_ENTRIES
    return ExplicitRowSpace.from_rows(operator) if small else None


class ExplicitRowSpace(RowSpace):
    """O S = Z Yᵀ.

    Args:
        basis: Y, (m, k), orthonormal and spread like the columns of `operator`.
        image: Z, (p, k), of full column rank and spread like its rows.
        operator: O S. Only its layouts are used.
        cut: The share of a row's length that the directions left out of Y may have.
    """

    def __init__(self, basis: Array, image: Array, operator: Operator, cut: float = 0.0) -> None:
        self.basis, self.image, self.dimension = basis, image, basis.shape[1]
        self._layout, self._cut = operator.columns, cut
        self._on_basis = functionals(basis.T, self._layout)
        self.operator = functionals(image.T, operator.rows).T @ self._on_basis

    def gathered(self) -> "ExplicitRowSpace":
        """The same space, with the goal's entries whole on every rank."""
        image = self.operator.rows.gather(self.image)
        return ExplicitRowSpace(self.basis, image, gathered(self.operator), self._cut)

    @classmethod
    def from_rows(cls, operator: Operator) -> "ExplicitRowSpace":
        """Orthonormalise all rows. Each is scaled first, so that its unit does not matter."""
        layout = operator.columns
        rows = transposed_entries(operator)
        lengths = np.sqrt(layout.squares(rows))
        rows *= reciprocal(lengths)
        basis, coefficients, cut = _orthonormalise(rows, layout)
        image = lengths[:, None] * coefficients.T
        return cls(basis, image[operator.rows.rows], operator, cut)

    def split(self, block: Array, tolerance: float) -> Split:
        coordinates = inner_by_tiles(self.basis, block, self._layout)
        rest = np.zeros((block.shape[1],) * 2)
        for tile in row_tiles(block):
            remainder = block[tile] - self.basis[tile] @ coordinates
            rest += remainder.T @ remainder

        def project(weights: Array) -> Projected:
            on_basis = coordinates @ weights
            return Projected(lambda: self.basis @ on_basis, lambda: self.image @ on_basis)

        return Split(coordinates.T @ coordinates, total(self._layout.comm, rest), project)

    def coordinates(self) -> Operator:
        if self.dimension == self._layout.size:
            return Identity(self._layout)
        return self._on_basis

    def variances(self) -> Array:
        return np.square(self.image).sum(axis=1)

    def unresolved(self) -> float:
        return self._cut

    def right_inverse(self) -> Operator:
        rows = self.operator.rows
        scale = reciprocal(np.sqrt(rows.gather(self.variances())))
        inverse = np.linalg.pinv(scale[:, None] * rows.gather(self.image), rcond=0.0) * scale
        return self._on_basis.T @ functionals(inverse[:, rows.rows], rows)


def _orthonormalise(block: Array, layout: Layout) -> tuple[Array, Array, float]:
    """Y and R with `block` = Y R and Y orthonormal, and the largest singular value left out.

    The columns of `block` have a length of 1. It may be overwritten.
    """
    if block.shape[1] <= layout.size:
        gram = layout.inner(block, block)
        if (first := safe_cholesky(gram, _ONE_PASS_CONDITION)) is not None:
            return divide_right(block, first, overwrite=True), first, 0.0
        if (first := safe_cholesky(gram, _TWO_PASS_CONDITION)) is not None:
            block = divide_right(block, first, overwrite=True)
            second = scipy.linalg.cholesky(layout.inner(block, block))
            return divide_right(block, second, overwrite=True), second @ first, 0.0
    basis, values, right = singular_basis(block, layout, -1.0)
    kept = values > _DEPENDENT
    return basis[:, kept], (values[:, None] * right)[kept], float(values[~kept].max(initial=0.0))
