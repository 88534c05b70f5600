"""The data side of a compressed problem: whitened readings y = U c + noise, c ~ N(0, WᵀW)."""

from functools import cached_property

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.channels import ChannelMatrix

# Rounding errors in B reach the answer multiplied by the condition number of the scaled B.
_LARGEST_CONDITION = 1e12
_NEGLIGIBLE = 1e-12  # a singular value of the masked U, whose largest possible is 1


class Observation:
    """Some or all of the readings, and their covariance B = I + Ĝ Ĝᵀ on a basis in time.

    Leaving readings out is exact: with D the mask, D U = U' R for an orthonormal U', so the
    problem is the same with U' for U and W Rᵀ for W.

    Args:
        basis: U, (d, q): K functions of time for each channel, with d = times × channels.
        gram: WᵀW, (q, q).
        present: Which readings there are, (times, channels); by default all.

    Attributes:
        present: As given.
        basis: U'.
        mixing: R.
        covariance: B on that basis, (q, q).
    """

    def __init__(
        self, basis: ChannelMatrix, gram: Array, present: np.ndarray | None = None
    ) -> None:
        _, times, width = basis.blocks.shape
        self.present = np.ones((times, basis.channels), bool) if present is None else present
        self.basis, self.mixing = basis, ChannelMatrix(np.eye(width)[None], basis.channels)
        if not self.present.all():
            mask = self.present.T[:, :, None]
            left, values, right = np.linalg.svd(basis.blocks * mask, full_matrices=False)
            kept = values > _NEGLIGIBLE
            self.basis = ChannelMatrix(left * kept[:, None, :] * mask, basis.channels)
            self.mixing = ChannelMatrix((values * kept)[:, :, None] * right, basis.channels)
        self.covariance = np.array(self.observed(gram))  # B = I + Ĝ Ĝᵀ, on the basis
        self.covariance[np.diag_indices(len(gram))] += 1

    def observed(self, matrix: Array) -> Array:
        """R matrix Rᵀ, for a symmetric matrix over the columns of W."""
        return matrix if self.present.all() else self.mixing @ (self.mixing @ matrix).T

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor of B.

        Raises:
            ConvergenceError: If the readings are too precise for double precision.
        """
        scale = np.sqrt(np.diag(self.covariance))
        scaled = self.covariance / scale
        scaled /= scale[:, None]
        # The transpose is the same matrix in Fortran's order, so that LAPACK makes no copy.
        factor, failed = scipy.linalg.lapack.dpotrf(scaled.T, lower=True, overwrite_a=True)
        drowns_noise = scale.max() ** 2 > _LARGEST_CONDITION  # then λ cannot be told from 1
        if failed or drowns_noise or _inverse_condition(factor) < 1 / _LARGEST_CONDITION:
            raise ConvergenceError(
                "The readings are too precise for double precision: their signal is "
                f"{scale.max():.1e} times their noise. Check noise_std and the prior's scale."
            )
        factor *= scale[:, None]
        return factor

    def require_double_precision(self) -> None:
        """Refuse readings that are too precise for it. Only `factor` can tell."""
        _ = self.factor

    def solve(self, vectors: Array) -> Array:
        """B⁻¹ `vectors`, for (q,) or (q, any)."""
        return scipy.linalg.cho_solve((self.factor, True), vectors, check_finite=False)

    def coefficients(self, data: Array) -> Array:
        """U'ᵀ y for records of shape (d,) or (d, records). Absent readings may hold anything."""
        return self.basis.T @ np.where(self.present.ravel(), data.T, 0.0).T

    def weights(self, data: Array) -> Array:
        """α = Rᵀ B⁻¹ U'ᵀ y. The posterior mean of the prior's white noise is W α."""
        return self.mixing.T @ self.solve(self.coefficients(data))

    def chi_square(self, data: Array) -> float:
        """yᵀ Cov(y)⁻¹ y for one record y of shape (d,)."""
        coefficients = self.coefficients(data)
        outside = np.where(self.present.ravel(), data, 0.0) - self.basis @ coefficients
        return float(outside @ outside + coefficients @ self.solve(coefficients))

    def explained(self, functionals: Array) -> Array:
        """Fᵀ Rᵀ B⁻¹ R F: what the readings take from the covariance of f, if Cov(c, f) = F."""
        half = scipy.linalg.solve_triangular(self.factor, self.mixing @ functionals, lower=True)
        return half.T @ half

    def left_out(self, gram: Array, data: Array) -> tuple[Array, Array]:
        """The posterior of each channel's coefficients c, given the other channels' readings alone.

        Leaving a channel out replaces P = B⁻¹ by P − P[:, s] P[s, s]⁻¹ P[s, :], so one inverse
        serves all of them.

        Args:
            gram: WᵀW, the prior covariance of c.
            data: The whitened readings, flattened.

        Returns:
            The means (channels, K) and the covariances (channels, K, K).
        """
        channels, width = self.basis.channels, self.basis.blocks.shape[2]

        def by_channel(matrix: Array) -> Array:
            """Its columns as (channels, rows, K)."""
            return matrix.reshape(len(matrix), width, channels).transpose(2, 0, 1)

        def own_blocks(matrix: Array) -> Array:
            """Its diagonal blocks, (channels, K, K)."""
            return np.einsum("isjs->sij", matrix.reshape(width, channels, width, channels))

        crossing = self.mixing @ gram  # of the observed coefficients with c
        precision = self.solve(np.eye(len(gram)))
        gains, weights = precision @ crossing, precision @ self.coefficients(data)
        # What each channel's own readings contribute, which is taken back.
        own_gains = own_blocks(gains)
        taken_back = np.linalg.solve(own_blocks(precision), own_gains).transpose(0, 2, 1)
        own_weights = weights.reshape(width, channels).T[:, :, None]
        means_given_all = (weights @ crossing).reshape(width, channels).T
        means = means_given_all - (taken_back @ own_weights)[:, :, 0]
        explained = by_channel(crossing).transpose(0, 2, 1) @ by_channel(gains)
        return means, own_blocks(gram) - explained + taken_back @ own_gains


def _inverse_condition(factor: Array) -> float:
    """LAPACK's estimate for a matrix with a norm near 1, from its lower Cholesky `factor`."""
    return scipy.linalg.lapack.dpocon(factor, 1.0, uplo="L")[0]
