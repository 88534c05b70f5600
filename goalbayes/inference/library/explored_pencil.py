"""The pencil of the problem whose data are only c = Uᵀ y = Wᵀ x + noise, with x white noise.

That problem is an exact one with fewer data, so its eigenvalues are lower bounds, and its variances
upper bounds, of the true ones. They come from the paper's reduced model. With Eᵀ E = Π, the goal's
white coordinates are z = E x. What the goal does not see, N = (I − Π) W, acts as more noise:

    c = (E W)ᵀ z + Δ,   Cov Δ = I + Nᵀ N = Tᵀ T,   so   T⁻ᵀ c = Fᵀ z + white noise,   F = E W T⁻¹

The squared singular values of F are the odds λ / (1 − λ). Nothing here subtracts large terms, so
precise readings and vague priors lose digits in proportion to δ₁, and not to its square.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.bases import qr_triangle, singular_basis
from goalbayes.linalg.lowrank.triangular import GrowingBlock, divide_right, safe_cholesky
from goalbayes.linalg.parallel.layout import Layout

_NEGLIGIBLE = 1e-12  # odds below this, or this share of the largest if that is less than 1

# The eigenvalues of a Gram matrix take a fraction of the time of an SVD, but their error is a
# share of the largest. So they serve for weak data, and for stronger only where an SVD is slow.
_GRAM_ERROR = 4e-15
_WEAK_ODDS, _MODERATE_ODDS = 1e2, 1e6
_QUICK_SVD_SIZE = 300
_FEW_PAIRS = 0.2  # the share of all eigenvectors up to which LAPACK gains by finding just those


@dataclass(frozen=True)
class Pairs:
    """Leading terms of F = Σ σᵢ zᵢ lᵢᵀ.

    Attributes:
        odds: σ², descending, (r,).
        goal: The zᵢ, orthonormal, in the layout of the goal's coordinates.
        data: The lᵢ, orthonormal, (q, r).
    """

    odds: Array
    goal: Array
    data: Array


class ExploredPencil:
    """The algebra above, each part computed when first asked for.

    Args:
        inside: E W, with q columns.
        outside: N, with q columns.
        floor: Odds up to this are the rounding errors of W.

    Attributes:
        sensitivity: F, in `layout`.
        total_odds: ‖F‖², the sum of all odds.
    """

    def __init__(self, inside: GrowingBlock, outside: GrowingBlock, floor: float) -> None:
        self.layout, self.size = inside.layout, inside.count
        self._outside, self._floor = outside.columns, floor
        self._triangle = _noise_factor(outside)
        self.sensitivity = inside.columns
        if self._triangle is not None:
            self.sensitivity = divide_right(inside.columns, self._triangle)
        self.total_odds = self.layout.norm(self.sensitivity) ** 2

    @cached_property
    def odds(self) -> Array:
        """All that are not negligible, descending."""
        if self._gram is None:
            return self._significant(self._singular.odds)
        return self._significant(np.linalg.eigvalsh(self._gram)[::-1])

    def leading(self, count: int) -> Pairs:
        """The `count` leading pairs, or all that are not negligible if those are fewer."""
        count = min(count, self.size)
        if self._gram is None or not count:
            every = self._singular if count else self._no_pairs
            odds = self._significant(every.odds[:count])
            return Pairs(odds, every.goal[:, : len(odds)], every.data[:, : len(odds)])
        size = len(self._gram)
        if size > _QUICK_SVD_SIZE and count < _FEW_PAIRS * size:
            values, vectors = scipy.linalg.eigh(
                self._gram, subset_by_index=(size - count, size - 1)
            )
        else:
            values, vectors = np.linalg.eigh(self._gram)
        odds = self._significant(values[::-1][:count])
        vectors = np.ascontiguousarray(vectors[:, ::-1][:, : len(odds)])
        if self._is_wide:
            return Pairs(odds, vectors, self.sensitivity.T @ vectors / np.sqrt(odds))
        return Pairs(odds, self.sensitivity @ vectors / np.sqrt(odds), vectors)

    def eigenvectors(self, pairs: Pairs) -> Array:
        """The pencil's v over the columns of U, (q, r), with vᵀ (I + Wᵀ W) v = 1."""
        return self._divide(pairs.data / np.sqrt(1 + pairs.odds))

    def completed(self, goal: Array) -> Array | float:
        """(I − Π) x for the likeliest x with E x = `goal`, when the data are zero."""
        if self._triangle is None:
            return 0.0
        return -self._outside @ self._divide(self.layout.inner(self.sensitivity, goal))

    @cached_property
    def mean_basis(self) -> Array:
        """The posterior mean of z is `mean_basis @ mean_weights(c)`."""
        if self._gram is None:
            return self._singular.goal
        return np.eye(self.layout.size) if self._is_wide else self.sensitivity

    def mean_weights(self, coefficients: Array) -> Array:
        """See `mean_basis`; `coefficients` c are (q, records). No other rank takes part."""
        white = self._divide(coefficients, "T")
        if self._gram is None:
            odds, data = self._singular.odds, self._singular.data
            return (np.sqrt(odds) / (1 + odds))[:, None] * (data.T @ white)
        loads = self.sensitivity @ white if self._is_wide else white
        return scipy.linalg.cho_solve((self._factor, False), loads, check_finite=False)

    def standardised(self, coefficients: Array) -> Array:
        """H c for an H with Hᵀ H = (I + Wᵀ W)⁻¹. No other rank takes part."""
        white = self._divide(coefficients, "T")
        if self._gram is None:
            odds, data = self._singular.odds, self._singular.data
            along = data.T @ white
            return white - data @ along + data @ (along / np.sqrt(1 + odds)[:, None])
        if self._is_wide:  # the fitted goal, and the residual that it leaves
            goal = self.mean_weights(coefficients)
            return np.vstack([goal, white - self.sensitivity.T @ goal])
        return scipy.linalg.solve_triangular(self._factor, white, "T", check_finite=False)

    @cached_property
    def inverse_covariance(self) -> Array:
        """(I + Wᵀ W)⁻¹."""
        half = self.standardised(np.eye(self.size))
        return half.T @ half

    @property
    def log_determinant(self) -> float:
        """ln det(I + Wᵀ W)."""
        of_noise = 0.0 if self._triangle is None else _log_determinant(self._triangle)
        if self._gram is not None:
            return of_noise + _log_determinant(self._factor)
        return of_noise + float(np.log1p(self._singular.odds).sum())

    def _divide(self, block: Array, transpose: str = "N") -> Array:
        """T⁻¹ block, or T⁻ᵀ block."""
        if self._triangle is None:
            return block
        return scipy.linalg.solve_triangular(self._triangle, block, transpose, check_finite=False)

    def _significant(self, odds: Array) -> Array:
        largest = odds.max(initial=0.0)
        floor = max(self._floor, _NEGLIGIBLE * min(largest, 1.0))
        if len(odds) and self._gram is not None:
            floor = max(floor, _GRAM_ERROR * largest)
        return odds[odds > floor]

    @property
    def _is_wide(self) -> bool:
        return self.layout.comm is None and self.layout.size < self.size

    @cached_property
    def _gram(self) -> Array | None:
        """The smaller of Fᵀ F and F Fᵀ, or None where the SVD is to be used."""
        matrix = self.sensitivity
        if not self.total_odds:
            return None
        quick = min(self.layout.size, self.size) <= _QUICK_SVD_SIZE
        gram = matrix @ matrix.T if self._is_wide else self.layout.inner(matrix, matrix)
        largest = np.linalg.norm(gram)  # an upper bound
        return gram if largest <= (_WEAK_ODDS if quick else _MODERATE_ODDS) else None

    @cached_property
    def _factor(self) -> Array:
        """The upper Cholesky factor of I + `_gram`."""
        gram = self._gram
        assert gram is not None
        return scipy.linalg.cholesky(gram + np.eye(len(gram)), check_finite=False)

    @cached_property
    def _singular(self) -> Pairs:
        if not self.size or not self.layout.size:
            return self._no_pairs
        goal, values, data = singular_basis(self.sensitivity, self.layout, -1.0)
        return Pairs(values**2, goal, data.T)

    @property
    def _no_pairs(self) -> Pairs:
        return Pairs(np.empty(0), np.empty((self.layout.local, 0)), np.empty((self.size, 0)))


def _noise_factor(outside: GrowingBlock) -> Array | None:
    """T; None for the identity, which it is if the goal sees everything."""
    if not outside.gram().any():
        return None
    unit = np.eye(outside.count)
    if (triangle := safe_cholesky(outside.gram() + unit)) is not None:
        return triangle
    stacked = np.vstack([qr_triangle(outside.columns, outside.layout), unit])
    return qr_triangle(stacked, Layout.whole(len(stacked)))


def _log_determinant(triangle: Array) -> float:
    """Of triangleᵀ triangle."""
    return 2 * float(np.log(np.abs(np.diag(triangle))).sum())
