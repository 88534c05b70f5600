"""Updates of the goal's covariance, Γ_Z − K Kᵀ, with the columns of K in the optimal order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.pencil import solve_pencil
from goalbayes.inference.compressed.reduction import Reduction
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.linalg.lowrank.row_space import RowSpace
from goalbayes.linalg.operators.operator import (
    MatrixOperator,
    Operator,
    functionals,
    squared_row_norms,
)
from goalbayes.linalg.parallel.layout import Layout, chunks
from goalbayes.streams import FixedStream

_VARIANCE_SAMPLES = 2000  # they give each standard deviation to 1.6%
_CANCELLATION = 1e-6  # below this share of the prior variance, subtracting loses too many digits


class LowRankUpdate(ABC):
    """The variances, the root and the draws of every rank up to `full_rank`.

    Of all that has p rows, a rank holds those that the rows of `prior_root` give it.

    Args:
        space: That of `prior_root` = O S, (p, m).
        spectrum: The eigenvalues λ.
        factor: K, (p, full_rank), whose columns are √λ q̂.
    """

    def __init__(self, space: RowSpace, spectrum: Spectrum, factor: Array) -> None:
        self._space, self.spectrum, self.factor = space, spectrum, factor
        self.prior_root, self.full_rank = space.operator, len(spectrum.odds)

    @abstractmethod
    def _scaled_directions(self, rank: int) -> Operator:
        """The matrix (m, rank) with the columns √λ q̄, which O S maps to those of K."""

    def white_directions(self, rank: int) -> Array:
        """q̄ = Π Ĝᵀ q, (m, rank): orthonormal directions of the prior's white noise."""
        scales = np.diag(1 / np.sqrt(self.spectrum.eigenvalues[:rank]))
        return self._scaled_directions(rank)(scales)

    def root(self, rank: int) -> Operator:
        """O S (I + Σ (√(1 − λ) − 1) q̄ q̄ᵀ), (p, m), written so that no small λ divides."""
        prior, directions = self.prior_root, self._scaled_directions(rank)
        remaining_std = np.sqrt(1 / (1 + self.spectrum.odds[:rank]))  # √(1 − λ)
        factor = self.factor[:, :rank] / (1 + remaining_std)
        return Operator(
            prior.rows,
            prior.columns,
            lambda white: prior(white) - factor @ directions.T(white),
            lambda goals: prior.T(goals) - directions(prior.rows.inner(factor, goals)),
        )

    def deviations(self, rank: int, count: int, *seed: int) -> Iterator[Array]:
        """`count` draws from N(0, the rank-r covariance), in blocks (p, few)."""
        root = self.root(rank)
        width = min(root.rows.block_width, root.columns.block_width)
        for index, part in enumerate(chunks(count, width)):
            yield root(root.columns.normal(part.stop - part.start, *seed, index))

    def variances(self, rank: int) -> Array:
        """The diagonal of the rank-r covariance, (p,); rank 0 gives the prior's."""
        return self._least_variances + np.square(self.factor[:, rank:]).sum(axis=1)

    @property
    def std_error(self) -> float:
        """The relative RMS error of the standard deviations: 0 unless they are estimated."""
        return (self._space.exact_variances is None) / math.sqrt(2 * _VARIANCE_SAMPLES)

    @cached_property
    def _least_variances(self) -> Array:
        """Those of `full_rank`."""
        prior = self._space.exact_variances
        if prior is None:
            draws = self.deviations(self.full_rank, _VARIANCE_SAMPLES, FixedStream.VARIANCE_DRAWS)
            squares = sum(np.square(block).sum(axis=1) for block in draws)
            return np.divide(squares, _VARIANCE_SAMPLES)
        variances = prior - np.square(self.factor).sum(axis=1)
        rows, is_delicate = self.prior_root.rows, variances < _CANCELLATION * prior
        if len(delicate := np.flatnonzero(rows.gather(is_delicate))):
            exact = squared_row_norms(self.root(self.full_rank), delicate)
            variances[is_delicate] = exact[Layout.split(rows.comm, is_delicate.sum()).rows]
        return variances


class Update(LowRankUpdate):
    """The exact update of a `Reduction`.

    Args:
        reduction: The compressed problem.
        present: The readings that count, (times, sensors); by default all.

    Attributes:
        observation: The data side, for those readings.
        vectors: The pencil's eigenvectors v on the observation's basis, (q, full_rank).
        weights: The same over the columns of W, so that K = O S W `weights`.

    Raises:
        ConvergenceError: If the eigensolver fails, or the readings are too precise.
    """

    def __init__(self, reduction: Reduction, present: np.ndarray | None = None) -> None:
        self.reduction = reduction
        self.observation = reduction.observe(present)
        spectrum, self.vectors = solve_pencil(reduction, self.observation)
        self.weights = self.observation.mixing.T @ self.vectors
        self._on_span = reduction.span.T @ self.weights
        spectrum = spectrum.resolving(self._on_span, reduction.resolved_gram)
        super().__init__(reduction.row_space, spectrum, reduction.gain @ self._on_span)

    def shift(self, data: Array, rank: int | None = None) -> Array:
        """The posterior mean less the prior's: exact, or by the optimal map of this rank.

        `data` are whitened, (d,) or (d, records); the result is (p,) or (p, records).
        """
        if rank is None:
            return self.reduction.gain @ (self.reduction.span.T @ self.observation.weights(data))
        coefficients = self.observation.coefficients(data)
        return self.factor[:, :rank] @ (self.vectors[:, :rank].T @ coefficients)

    def _scaled_directions(self, rank: int) -> Operator:
        projected = functionals(self.reduction.projected.T, self.prior_root.columns).T
        return projected @ MatrixOperator(self._on_span[:, :rank])
