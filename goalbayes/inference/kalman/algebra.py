"""Small dense factorisations, called straight from LAPACK because they run in inner loops."""

import numpy as np
from scipy.linalg import lapack

# Products of two smaller numbers are subnormal, which slows arithmetic a hundredfold.
UNDERFLOW = 1e-100
# Columns that LAPACK's QR factorisations take at a time: more for a wide matrix.
_PANEL = 8
_WIDE_PANEL, _WIDE = 32, 256


def flush(array: np.ndarray) -> np.ndarray:
    """Set what has all but underflowed to zero, in place, and return the array."""
    array[np.abs(array) < UNDERFLOW] = 0.0
    return array


def squares(rows: np.ndarray) -> np.ndarray:
    """Return the sum of squares along the last axis."""
    return np.vecdot(rows, rows)


def solve_transposed(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return upper⁻ᵀ right, for an upper triangular matrix. Either may be empty."""
    return lapack.dtrtrs(upper, right, trans=1)[0] if right.size else right


def _panel(columns: int) -> int:
    return _WIDE_PANEL if columns > _WIDE else min(columns, _PANEL)


def triangle(rows: np.ndarray) -> np.ndarray:
    """Return the upper triangular R with Rᵀ R = rowsᵀ rows, with no more rows than columns."""
    size = min(rows.shape)
    if not size:
        return rows[:0]
    return np.triu(lapack.dgeqrt(_panel(size), rows)[0][:size])


def extended_triangle(upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the first rows of the `triangle` of such rows and others, with a positive diagonal."""
    count = len(upper)
    if not count or not len(rows):
        return upper
    left, vectors, factor, _ = lapack.dtpqrt(0, _panel(count), upper[:, :count], rows[:, :count])
    right = upper[:, count:]
    if right.size:
        right = lapack.dtpmqrt(0, vectors, factor, right, rows[:, count:], trans="T")[0]
    return np.sign(left.diagonal())[:, None] * np.hstack([left, right])


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """Return a root (n, rank) of a covariance that may be singular, by pivoted Cholesky."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    if not scale.any():
        return np.zeros((len(scale), 0))
    # The rank is judged on the correlations, so that the units of the entries do not matter.
    inverse = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
    correlation = np.clip(inverse[:, None] * covariance * inverse, -1.0, 1.0)
    factor, order, rank, _ = lapack.dpstrf(correlation, lower=True)
    root = np.empty((len(scale), rank))
    root[order - 1] = np.tril(factor[:, :rank])
    return scale[:, None] * root
