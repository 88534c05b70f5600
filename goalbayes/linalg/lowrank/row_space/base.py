"""The orthogonal projector Π onto the row space of the whitened goal O S, of shape (p, m)."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.linalg
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.lowrank.bases import (
    inner_by_tiles,
    row_tiles,
    singular_basis,
)
from goalbayes.linalg.lowrank.triangular import divide_right, safe_cholesky
from goalbayes.linalg.operators.operator import (
    Identity,
    MatrixOperator,
    Operator,
    diagonal,
    functionals,
    gathered,
    transposed_entries,
    unit_vectors,
)
from goalbayes.linalg.operators.roots import pivoted_cholesky
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import BLOCK, Layout, chunks
from goalbayes.linalg.solvers.least_squares import least_squares

_log = logging.getLogger(__name__)

_EXPLICIT_ENTRIES = 5e7  # the most entries of O S that are held at once: 400 MB
_CANCELLED = 1e-12  # a row of O S this much shorter than its terms is rounding
_DEPENDENT = 1e-11  # unit rows that are independent by less than this count as dependent
_PROJECTOR_TOLERANCE = 1e-12

# Cholesky QR loses orthogonality in proportion to the Gram matrix's condition number. Up to the
# first of these, one pass is enough; up to the second, another pass restores it (CholeskyQR2).
_ONE_PASS_CONDITION = 1e3
_TWO_PASS_CONDITION = 1e13

# Up to the first number of rows, the variances take a solve each, which the Gram matrix gives
# too. Beyond the second, that matrix (1.8 GB) and its factor are too large.
_GRAM_FIRST_ROWS = 5000
_MOST_GRAM_ROWS = 15_000
_GRAM_DEPENDENT = 1e-13  # a squared pivot that is mostly the Gram matrix's rounding
_MOST_REFINEMENTS = 12

# Random streams, so that no two uses of `Layout.normal` share their numbers.
_CHECK_STREAM, _LENGTH_STREAM, _SIZE_STREAM, _WEIGHT_STREAM = 3, 4, 12, 13
_SIZE_SAMPLES = 3  # the largest of three draws is hardly ever far below a row's length


@dataclass(frozen=True)
class Projection:
    """Some vectors V, of which it keeps only what it needs to compute these on demand.

    Attributes:
        white: Gives Π V.
        goal: Gives O S V.
    """

    white: Callable[[], Array]
    goal: Callable[[], Array]


@dataclass(frozen=True)
class Split:
    """A block W split by Π.

    Attributes:
        inside: Wᵀ Π W.
        outside: Wᵀ (I − Π) W. It is no difference of large terms, which keeps it accurate.
        project: From c to the projection of W c.
    """

    inside: Array
    outside: Array
    project: Callable[[Array], Projection]

    @classmethod
    def of(cls, block: Array, rest: Array, operator: Operator) -> "Split":
        """The split of `block`, of which `rest` lies outside the row space of `operator`."""
        inside, layout = block - rest, operator.columns

        def project(weights: Array) -> Projection:
            return Projection(lambda: inside @ weights, lambda: operator(block @ weights))

        return cls(layout.inner(inside, inside), layout.inner(rest, rest), project)


class RowSpace(ABC):
    """A way to apply Π.

    Attributes:
        operator: O S. A row space of a region may have its rows split over the ranks.
        dimension: Its rank, or an upper bound where that is unknown.
    """

    operator: Operator
    dimension: int

    @abstractmethod
    def split(self, block: Array, tolerance: float) -> Split:
        """Split `block`, (m, count); Π W may be off by `tolerance` in the Frobenius norm."""

    def variances(self) -> Array | None:
        """This rank's rows of diag(O S Sᵀ Oᵀ), if they take no further solves for each entry."""
        return None

    def explicit(self) -> "ExplicitRowSpace | None":
        """The same space with a stored basis, unless that is too large."""
        return _explicit_if_small(self.operator)

    def projector(self) -> Operator:
        """Π."""
        layout = self.operator.columns

        def apply(block: Array) -> Array:
            lengths = np.sqrt(layout.squares(block))
            split = self.split(block * _reciprocal(lengths), _PROJECTOR_TOLERANCE)
            return split.project(np.diag(lengths)).white()

        return Operator(layout, layout, apply, apply)

    def coordinates(self) -> Operator:
        """An E with Eᵀ E = Π: the transpose of an orthonormal basis if there is one, else Π."""
        explicit = self.explicit()
        return explicit.coordinates() if explicit else self.projector()

    def unresolved(self) -> float:
        """The largest share of a row's length that Π misses, where that can exceed rounding."""
        return 0.0

    def right_inverse(self) -> Operator:
        """Maps goal values z to the shortest w with O S w = z."""
        operator, scale = self.operator, equilibration(self.operator)
        scaled = scale @ operator
        return Operator(
            operator.columns,
            operator.rows,
            lambda goals: least_squares(scaled, scale(goals))[0],
            lambda white: scale(least_squares(scaled.T, white)[0]),
        )


@runtime_checkable
class StructuredRoot(Protocol):
    """A root S whose structure gives a short cut to the row space of some goals."""

    def known_row_space(self, goal: Operator) -> RowSpace | None:
        """The row space of `goal @ self`, or None if there is no short cut for this goal."""


def row_space_of(goal: Operator, prior_sqrt: Operator) -> RowSpace:
    """The cheapest exact way to project for the goal O, (p, n), and the root S, (n, m)."""
    if isinstance(prior_sqrt, StructuredRoot) and (known := prior_sqrt.known_row_space(goal)):
        return known
    if disjoint := DisjointRowSpace.of_product(goal, prior_sqrt):
        return disjoint
    operator = whitened_goal(goal, prior_sqrt)
    return _explicit_if_small(operator) or LeastSquaresRowSpace(operator)


def equilibration(operator: Operator, samples: int = BLOCK) -> Operator:
    """The diagonal matrix that scales the rows to a length of about 1, from random `samples`."""
    images = operator(operator.columns.normal(samples, _LENGTH_STREAM))
    return diagonal(_reciprocal(np.sqrt(np.square(images).mean(axis=1))), operator.rows)


def whitened_goal(goal: Operator, prior_sqrt: Operator) -> Operator:
    """O S, with exact zeros for the entries that a singular prior fixes.

    Rounding leaves something of their rows, which scaling would turn into a direction of the goal.
    Random weights on the parameters undo the cancellation, and so show the size of its terms.
    """
    layout = prior_sqrt.rows
    draws = prior_sqrt(prior_sqrt.columns.normal(_SIZE_SAMPLES, _SIZE_STREAM))
    weights = layout.normal(1, _WEIGHT_STREAM)
    of_parameters = goal @ Identity(layout)  # in case the two are spread differently
    sizes = np.abs(of_parameters(draws)).max(axis=1)
    terms = np.abs(of_parameters(weights * draws)).max(axis=1)
    uncertain = sizes > _CANCELLED * terms
    if uncertain.all():
        return goal @ prior_sqrt
    return diagonal(uncertain.astype(float), goal.rows) @ goal @ prior_sqrt


def _reciprocal(lengths: Array) -> Array:
    """Scales that make each length 1, or leave it 0."""
    return 1 / np.where(lengths > 0, lengths, 1.0)


def _explicit_if_small(operator: Operator) -> "ExplicitRowSpace | None":
    rows, columns = operator.shape
    small = min(rows, columns) <= BLOCK or rows * columns <= _EXPLICIT_ENTRIES
    return ExplicitRowSpace.from_rows(operator) if small else None


class ExplicitRowSpace(RowSpace):
    """O S = Z Yᵀ.

    Args:
        basis: Y, (m, k), orthonormal and spread like the columns of `operator`.
        image: Z, (p, k), of full column rank and spread like its rows.
        operator: O S. Only its layouts are used.
    """

    def __init__(self, basis: Array, image: Array, operator: Operator) -> None:
        self.basis, self.image, self.dimension = basis, image, basis.shape[1]
        self._layout = operator.columns
        self._on_basis = functionals(basis.T, self._layout)
        self.operator = functionals(image.T, operator.rows).T @ self._on_basis

    def gathered(self) -> "ExplicitRowSpace":
        """The same space, with the goal's entries whole on every rank."""
        image = self.operator.rows.gather(self.image)
        return ExplicitRowSpace(self.basis, image, gathered(self.operator))

    @classmethod
    def from_rows(cls, operator: Operator) -> "ExplicitRowSpace":
        """Orthonormalise all rows. Each is scaled first, so that its unit does not matter."""
        layout = operator.columns
        rows = transposed_entries(operator)
        lengths = np.sqrt(layout.squares(rows))
        rows *= _reciprocal(lengths)
        basis, coefficients = _orthonormalise(rows, layout)
        return cls(basis, lengths[:, None] * coefficients.T, operator)

    def split(self, block: Array, tolerance: float) -> Split:
        coordinates = inner_by_tiles(self.basis, block, self._layout)
        rest = np.zeros((block.shape[1],) * 2)
        for tile in row_tiles(block):
            remainder = block[tile] - self.basis[tile] @ coordinates
            rest += remainder.T @ remainder

        def project(weights: Array) -> Projection:
            on_basis = coordinates @ weights
            return Projection(lambda: self.basis @ on_basis, lambda: self.image @ on_basis)

        return Split(coordinates.T @ coordinates, total(self._layout.comm, rest), project)

    def explicit(self) -> "ExplicitRowSpace":
        return self

    def coordinates(self) -> Operator:
        if self.dimension == self._layout.size:
            return Identity(self._layout)
        return self._on_basis

    def variances(self) -> Array:
        return np.square(self.image).sum(axis=1)

    def right_inverse(self) -> Operator:
        scale = _reciprocal(np.sqrt(self.variances()))
        inverse = np.linalg.pinv(scale[:, None] * self.image, rcond=0.0) * scale
        return self._on_basis.T @ functionals(inverse, self.operator.rows)


def _orthonormalise(block: Array, layout: Layout) -> tuple[Array, Array]:
    """Y and R with `block` = Y R and Y orthonormal, for unit columns. It may overwrite `block`."""
    if block.shape[1] <= layout.size:
        gram = layout.inner(block, block)
        if (first := safe_cholesky(gram, _ONE_PASS_CONDITION)) is not None:
            return divide_right(block, first, overwrite=True), first
        if (first := safe_cholesky(gram, _TWO_PASS_CONDITION)) is not None:
            block = divide_right(block, first, overwrite=True)
            second = scipy.linalg.cholesky(layout.inner(block, block))
            return divide_right(block, second, overwrite=True), second @ first
    basis, values, right = singular_basis(block, layout, _DEPENDENT)
    return basis, values[:, None] * right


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
        scale = scipy.sparse.diags_array(_reciprocal(np.sqrt(self._variances)))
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

    def explicit(self) -> None:
        return None

    def variances(self) -> Array | None:
        return None if self._cgls_allowance else self.gram_factor.variances

    def unresolved(self) -> float:
        return 0.0 if self._cgls_allowance else self._missed_share

    @cached_property
    def _missed_share(self) -> float:
        """The Gram matrix cannot tell nearly dependent rows from dependent ones."""
        missed = self.operator(self._remainder(self.operator.columns.normal(1, _CHECK_STREAM)))
        return float(np.abs(missed[:, 0] * _reciprocal(np.sqrt(self.gram_factor.variances))).max())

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
        enough = _PROJECTOR_TOLERANCE * layout.norm(block)
        for _ in range(_MOST_REFINEMENTS):
            correction = operator.T(self.gram_factor.solve(operator(block)))
            block = block - correction
            if self.gram_factor.error * layout.norm(correction) <= enough:
                break
        return block


class GramFactor:
    """The Cholesky factor, with pivoting, of A Aᵀ for an A whose rows are whole on every rank.

    Attributes:
        variances: diag(A Aᵀ).
        error: An estimate of the relative error of `solve`, which each refinement multiplies.
    """

    def __init__(self, operator: Operator) -> None:
        gram = _row_gram(operator)
        self.variances = np.maximum(np.diag(gram), 0.0)
        self._scale = _reciprocal(np.sqrt(self.variances))[:, None]
        gram *= self._scale
        gram *= self._scale.T
        self._lower, self._order = pivoted_cholesky(gram, _GRAM_DEPENDENT)
        rank = self._lower.shape[1]
        self._triangle = np.asfortranarray(self._lower[:rank])
        self.error = 0.0
        if rank:
            reciprocal = scipy.linalg.lapack.dpocon(self._triangle, 1.0, uplo="L")[0]
            self.error = min(1.0, float(np.finfo(float).eps / reciprocal))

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
    stored = min(size, int(_EXPLICIT_ENTRIES // layout.size))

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
