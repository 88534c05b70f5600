"""The exact update of the goal's covariance, Γ_{Z|Y} = Γ_Z − K Kᵀ, with K in optimal order."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.pencil import solve_pencil
from goalbayes.inference.reduction import Reduction
from goalbayes.linalg.layout import chunks
from goalbayes.linalg.operators import Operator, squared_row_norms

_VARIANCE_SAMPLES = 2000
_CANCELLATION = 1e-6  # below this share of the prior variance, subtracting loses too many digits


class Update:
    """`vectors` are the pencil's eigenvectors v, `weights` the same over the columns of W, and
    `factor` is K, whose columns are O S W v = √λ q̂."""

    def __init__(self, reduction: Reduction, present: np.ndarray | None = None) -> None:
        self.reduction = reduction
        self.observation = reduction.observe(present)
        self.spectrum, self.vectors = solve_pencil(reduction, self.observation)
        self.weights = self.observation.mixing.T @ self.vectors
        self._on_span = reduction.span.T @ self.weights
        self.factor = reduction.gain @ self._on_span
        self.full_rank = len(self.spectrum.odds)

    def shift(self, data: Array, rank: int | None = None) -> Array:
        """The posterior mean less the prior's, for whitened data: exact, or by the rank-r map."""
        if rank is None:
            return self.reduction.gain @ (self.reduction.span.T @ self.observation.weights(data))
        coefficients = self.observation.coefficients(data)
        return self.factor[:, :rank] @ (self.vectors[:, :rank].T @ coefficients)

    def white_directions(self, rank: int) -> Array:
        """q̄ = Π Ĝᵀ q: orthonormal directions of the prior's white noise."""
        return self.reduction.projected @ (
            self._on_span[:, :rank] / np.sqrt(self.spectrum.eigenvalues[:rank])
        )

    def root(self, rank: int) -> Operator:
        """O S (I + Σ (√(1 − λ) − 1) q̄ q̄ᵀ), written so that no small λ divides."""
        prior, projected = self.reduction.row_space.operator, self.reduction.projected
        factor = self.factor[:, :rank] / (1 + np.sqrt(1 / (1 + self.spectrum.odds[:rank])))
        on_span = self._on_span[:, :rank]
        return Operator(
            prior.rows,
            prior.columns,
            lambda w: prior(w) - factor @ (on_span.T @ prior.columns.inner(projected, w)),
            lambda z: prior.T(z) - projected @ (on_span @ (factor.T @ z)),
        )

    def deviations(self, rank: int, count: int, *seed: int) -> Iterator[Array]:
        """`count` draws from N(0, the rank-r covariance), in blocks (p, few)."""
        root = self.root(rank)
        width = min(root.rows.block_width, root.columns.block_width)
        for index, part in enumerate(chunks(count, width)):
            yield root(root.columns.normal(part.stop - part.start, *seed, index))

    def variances(self, rank: int) -> Array:
        """The diagonal of the rank-r covariance; rank 0 gives the prior's."""
        return self._exact_variances + np.square(self.factor[:, rank:]).sum(axis=1)

    @property
    def std_error(self) -> float:
        """The relative RMS error of the standard deviations: 0 unless they are estimated."""
        estimated = self.reduction.prior_variances is None
        return float(estimated / np.sqrt(2 * _VARIANCE_SAMPLES))

    @cached_property
    def _exact_variances(self) -> Array:
        prior = self.reduction.prior_variances
        if prior is None:
            draws = self.deviations(self.full_rank, _VARIANCE_SAMPLES, 9)
            squares = sum(np.square(block).sum(axis=1) for block in draws)
            return np.divide(squares, _VARIANCE_SAMPLES)
        variances = prior - np.square(self.factor).sum(axis=1)
        delicate = np.flatnonzero(variances < _CANCELLATION * prior)
        if len(delicate):
            variances[delicate] = squared_row_norms(self.root(self.full_rank), delicate)
        return variances
