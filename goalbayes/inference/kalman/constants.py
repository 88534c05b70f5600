"""The posterior of the constants, in square-root information form."""

import numpy as np
from scipy.linalg import solve_triangular

from goalbayes.inference.kalman.algebra import triangle

# Rows gathered before they are folded into the triangle.
_BATCH = 1024


class Constants:
    """The least-squares problem min |β|² + Σ |v + V β|² over whitened innovations.

    v holds the innovations of `data` records with β = 0, and V their derivative by β.

    Args:
        data: The number of records.
        count: q.
    """

    def __init__(self, data: int, count: int):
        self._data, self._count = data, count
        # The triangle has the columns (V, v), so that its last rows are what β cannot explain.
        self._triangle = np.eye(count + data)
        self._triangle[count:] = 0.0
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0

    def add(self, innovations: np.ndarray) -> None:
        """Add rows (v, V)."""
        self._waiting.append(innovations)
        self._waiting_rows += len(innovations)
        if self._waiting_rows >= _BATCH:
            self._fold()

    def _fold(self) -> np.ndarray:
        if self._waiting:
            rows = np.roll(np.concatenate(self._waiting), -self._data, axis=1)
            self._triangle = triangle(np.concatenate([self._triangle, rows]))
            self._waiting, self._waiting_rows = [], 0
        return self._triangle

    def mean(self) -> np.ndarray:
        """Return the posterior mean (q, data) for each record."""
        upper = self._fold()[: self._count]
        return -solve_triangular(upper[:, : self._count], upper[:, self._count :])

    def root(self) -> np.ndarray:
        """Return a root (q, q) of the posterior covariance."""
        return solve_triangular(self._fold()[: self._count, : self._count], np.eye(self._count))

    def log_determinant(self) -> float:
        """Return half the logarithm of the determinant of the posterior precision."""
        return float(np.log(np.abs(self._fold().diagonal()[: self._count])).sum())

    def products(self) -> np.ndarray:
        """Return Yᵀ Cov(y)⁻¹ Y, (data, data), for the records Y."""
        unexplained = self._fold()[self._count :, self._count :]
        return unexplained.T @ unexplained
