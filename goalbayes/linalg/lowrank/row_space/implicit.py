"""A row space too large to store, onto which least squares project."""

import logging
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.lowrank.row_space import explicit
from goalbayes.linalg.lowrank.row_space.base import (
    PROJECTOR_TOLERANCE,
    RowSpace,
    Split,
    equilibration,
    reciprocal,
)
from goalbayes.linalg.operators.operator import Operator, gathered, unit_vectors
from goalbayes.linalg.operators.roots import pivoted_cholesky
from goalbayes.linalg.parallel.layout import chunks
from goalbayes.linalg.solvers.least_squares import least_squares
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

# Up to the first number of rows, the variances take a solve each, which the Gram matrix gives
# too. Beyond the second, that matrix (1.8 GB) and its factor are too large.
_GRAM_FIRST_ROWS = 5000
_MOST_GRAM_ROWS = 15_000
_GRAM_DEPENDENT = 1e-13  # a squared pivot that is mostly the Gram matrix's rounding
_MOST_REFINEMENTS = 12


class LeastSquaresRowSpace(RowSpace):
    """Π w = Aᵀ x, for A = O S too large to store and the least-squares solution x of Aᵀ x = w.

    x comes from the Gram matrix A Aᵀ, with iterative refinement (the corrected seminormal
    equations; Björck, 1987). Where that matrix is dear, CGLS goes first, until it has taken as
    many applications of A as the matrix would.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator, self.dimension = operator, min(operator.shape)
        self._cgls_allowance = operator.rows.size if operator.rows.size > _GRAM_FIRST_ROWS else 0

    def split(self, block: Array, tolerance: float) -> Split:
        layout = self.operator.columns
        rest = np.empty(block.shape)
        for part in chunks(block.shape[1], layout.block_width):
            rest[:, part] = self._remainder(block[:, part].astype(float))
        return Split.of(block, rest, self.operator)

    def variances(self) -> Array | None:
        return None if self._cgls_allowance else self.gram_factor.variances

    def unresolved(self) -> float:
        return 0.0 if self._cgls_allowance else self._missed_share

    @cached_property
    def _missed_share(self) -> float:
        """The Gram matrix cannot tell nearly dependent rows from dependent ones."""
        probe = self.operator.columns.normal(1, FixedStream.PROJECTOR_CHECK)
        missed = self.operator(self._remainder(probe))
        return float(np.abs(missed[:, 0] * reciprocal(np.sqrt(self.gram_factor.variances))).max())

    def right_inverse(self) -> Operator:
        if self.operator.rows.size > _MOST_GRAM_ROWS:
            return super().right_inverse()
        operator, solve = self.operator, self.gram_factor.solve

        def shortest(goals: Array) -> Array:
            white = operator.T(solve(goals))
            return white + operator.T(solve(goals - operator(white)))  # one step of refinement

        def transpose(white: Array) -> Array:
            weights = solve(operator(white))
            return weights + solve(operator(white - operator.T(weights)))

        return Operator(operator.columns, operator.rows, shortest, transpose)

    @cached_property
    def gram_factor(self) -> "GramFactor":
        """The factor of A Aᵀ."""
        return GramFactor(self.operator)

    @cached_property
    def _unit_rows(self) -> Operator:
        return equilibration(self.operator) @ self.operator

    def _remainder(self, block: Array) -> Array:
        """(I − Π) block."""
        if self.operator.rows.size > _MOST_GRAM_ROWS:
            return least_squares(self._unit_rows.T, block)[1]
        if self._cgls_allowance:
            try:
                iterations = self._cgls_allowance // block.shape[1]
                return least_squares(self._unit_rows.T, block, iterations)[1]
            except ConvergenceError:
                self._cgls_allowance = 0
        return self._refined_remainder(block)

    def _refined_remainder(self, block: Array) -> Array:
        operator, layout = self.operator, self.operator.columns
        enough = PROJECTOR_TOLERANCE * layout.norm(block)
        for _ in range(_MOST_REFINEMENTS):
            correction = operator.T(self.gram_factor.solve(operator(block)))
            block = block - correction
            if self.gram_factor.error * layout.norm(correction) <= enough:
                break
        return block


class GramFactor:
    """The Cholesky factor, with pivoting, of A Aᵀ, whole on every rank.

    Attributes:
        variances: diag(A Aᵀ).
        error: An estimate of the relative error of `solve`, which each refinement multiplies.
    """

    def __init__(self, operator: Operator) -> None:
        gram = _row_gram(gathered(operator))
        self.variances = np.maximum(np.diag(gram), 0.0)
        self._scale = reciprocal(np.sqrt(self.variances))[:, None]
        gram *= self._scale
        gram *= self._scale.T
        self._lower, self._order = pivoted_cholesky(gram, _GRAM_DEPENDENT)
        rank = self._lower.shape[1]
        self._triangle = np.asfortranarray(self._lower[:rank])
        self.error = 0.0
        if rank:
            inverse_condition = scipy.linalg.lapack.dpocon(self._triangle, 1.0, uplo="L")[0]
            self.error = min(1.0, float(np.finfo(float).eps / inverse_condition))

    def root(self) -> Array:
        """R, (rows, rank), with R Rᵀ = A Aᵀ."""
        return self._lower[np.argsort(self._order)] * np.sqrt(self.variances)[:, None]

    def solve(self, block: Array) -> Array:
        """A solution of A Aᵀ x = block, which is zero for the rows that depend on others."""
        independent = self._order[: len(self._triangle)]
        solution = np.zeros_like(block)
        if len(independent):
            solution[independent] = scipy.linalg.cho_solve(
                (self._triangle, True), (self._scale * block)[independent], check_finite=False
            )
        return self._scale * solution


def _row_gram(operator: Operator) -> Array:
    """A Aᵀ. The rows that fit in memory take one application each, and the others two."""
    size, layout = operator.rows.size, operator.columns
    stored = min(size, int(explicit.EXPLICIT_ENTRIES // layout.size))

    def rows(part: slice) -> Array:
        _log.info("Goal entry %d of %d", part.stop, size, extra={"progress": True})
        return operator.T(unit_vectors(size, np.arange(part.start, part.stop)))

    gram, first_rows = np.empty((size, size)), np.empty((layout.local, stored))
    for part in chunks(stored, layout.block_width):
        first_rows[:, part] = rows(part)
    gram[:stored, :stored] = layout.inner(first_rows, first_rows)
    for later in chunks(size - stored, layout.block_width):
        part = slice(stored + later.start, stored + later.stop)
        gram[:, part] = operator(rows(part))
    gram[stored:, :stored] = gram[:stored, stored:].T
    return gram
