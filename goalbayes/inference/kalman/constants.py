"""The constants: their posterior in square-root information form, and which of them still act.

The filter's columns are (passing constants, lasting constants, records). As the initial state is
forgotten, fewer and fewer combinations of the passing constants reach the state. The filter then
turns to those combinations and leaves the others behind.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from goalbayes.inference.kalman.algebra import extended_triangle, squares, triangle

# Rows gathered before they are folded into the triangle, and the most that are folded at once.
_BATCH = 1024
# A combination is left behind when it moves no entry of the state by this share of its size.
_FORGOTTEN = 1e-12


class Narrowing(NamedTuple):
    """A change to fewer combinations of the passing constants.

    Attributes:
        rotation: (a, a), orthogonal: the new combinations in terms of the old.
        dropped: How many of the first new ones are left behind.
    """

    rotation: np.ndarray
    dropped: int

    @property
    def kept(self) -> np.ndarray:
        """The columns of the rotation that go on."""
        return self.rotation[:, self.dropped :]

    def narrow(self, columns: np.ndarray) -> np.ndarray:
        """Return an array with the filter's old columns in terms of the new."""
        old = len(self.rotation)
        return np.hstack([columns[:, :old] @ self.kept, columns[:, old:]])

    def widen(self, columns: np.ndarray) -> np.ndarray:
        """Return an array with the filter's new columns in terms of the old."""
        new = len(self.rotation) - self.dropped
        return np.hstack([columns[:, :new] @ self.kept.T, columns[:, new:]])


def narrowing(
    loadings: np.ndarray, passing: int, variance: np.ndarray, initial: np.ndarray
) -> Narrowing | None:
    """Find the combinations of passing constants that no longer move the state, if there are any.

    Args:
        loadings: (n, c), the state's dependence on the constants.
        passing: How many of those are passing ones.
        variance: (n,), of the state given the constants.
        initial: (r,), the size of each mode at step 0.
    """
    size = np.sqrt(squares(loadings) + np.abs(variance))
    # A mode that has decayed is judged against the one that has decayed least, so that a system
    # which only decays keeps its relative accuracy.
    modes = size[: len(initial)]
    survival = np.divide(modes, initial, out=np.zeros_like(modes), where=initial > 0)
    np.maximum(modes, min(survival.max(initial=0.0), 1.0) * initial, out=modes)
    scaled = loadings[size > 0, :passing] / size[size > 0, None]
    if not scaled.size:
        return Narrowing(np.eye(passing), passing)
    rotation, upper, _ = qr(scaled.T, pivoting=True, check_finite=False)
    dropped = passing - int((np.abs(upper.diagonal()) > _FORGOTTEN).sum())
    return Narrowing(np.ascontiguousarray(rotation[:, ::-1]), dropped) if dropped else None


@dataclass(frozen=True, eq=False)
class ConstantsPosterior:
    """The posterior of the constants.

    Attributes:
        mean: (q, records).
        root: (q, q), of the covariance.
    """

    mean: np.ndarray
    root: np.ndarray

    def within(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the root for the constants that have columns in the filter.

        Args:
            basis: (passing, a), the combinations of passing constants among them.
        """
        passing = len(basis)
        mean = np.vstack([basis.T @ self.mean[:passing], self.mean[passing:]])
        return mean, np.vstack([basis.T @ self.root[:passing], self.root[passing:]])


class Constants:
    """The least-squares problem min |β|² + Σ |V β + v|² over whitened innovations.

    v holds the innovations of the records with β = 0, and V their derivative by β.

    Args:
        passing: The number of passing constants.
        lasting: The number of lasting ones.
        records: The number of records.
    """

    def __init__(self, passing: int, lasting: int, records: int):
        self._count = passing + lasting
        # The triangle has the columns (V, v), so that its last rows are what β cannot explain.
        self._triangle = np.eye(self._count + records)
        self._triangle[self._count :] = 0.0
        self._rotation = np.eye(self._count)
        self._dropped = 0
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0

    def add(self, innovations: np.ndarray) -> None:
        """Add rows (V, v), in the filter's present columns."""
        for first in range(0, len(innovations), _BATCH):
            self._waiting.append(innovations[first : first + _BATCH])
            self._waiting_rows += len(self._waiting[-1])
            if self._waiting_rows >= _BATCH:
                self.active()

    def active(self) -> np.ndarray:
        """Return the triangle (c, c) for the filter's present columns, with the rest summed out."""
        active = self._triangle[self._dropped :, self._dropped :]
        if self._waiting:
            active[:] = extended_triangle(active, np.concatenate(self._waiting))
            self._waiting, self._waiting_rows = [], 0
        return active

    def narrow(self, change: Narrowing) -> None:
        """Follow the filter to its new columns."""
        active = self.active()
        turned = slice(self._dropped, self._dropped + len(change.rotation))
        self._triangle[:, turned] = self._triangle[:, turned] @ change.rotation
        self._rotation[:, turned] = self._rotation[:, turned] @ change.rotation
        active[:] = triangle(active)
        self._dropped += change.dropped

    def solution(self) -> ConstantsPosterior:
        """Return the posterior of all the constants."""
        self.active()
        factor, right = np.hsplit(self._triangle[: self._count], [self._count])
        root = solve_triangular(factor, self._rotation.T, trans="T").T
        return ConstantsPosterior(-self._rotation @ solve_triangular(factor, right), root)

    def log_determinant(self) -> float:
        """Return half the logarithm of the determinant of the posterior precision."""
        self.active()
        return float(np.log(np.abs(self._triangle.diagonal()[: self._count])).sum())

    def products(self) -> np.ndarray:
        """Return Yᵀ Cov(y)⁻¹ Y, (records, records), for the records Y."""
        self.active()
        unexplained = self._triangle[self._count :, self._count :]
        return unexplained.T @ unexplained
