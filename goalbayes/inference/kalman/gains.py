"""The part of the filter and smoother that does not depend on the readings' values.

Everything here is conditional on the constants. The letters are those of `blocks`.
"""

from functools import cached_property

import numpy as np

from goalbayes.inference.kalman.algebra import flush, inverse_cholesky, squares
from goalbayes.inference.kalman.blocks import Layout
from goalbayes.inference.kalman.dynamics import Rows


class Gain:
    """The Kalman update of one block.

    Args:
        layout: The block's matrices.
        covariance: P, (n, n), of the state at its first step given the earlier blocks.
        tolerance: The relative change below which a recursion has settled.

    Attributes:
        whitener: L⁻¹, where L Lᵀ is the covariance of the innovations.
        log_determinant: Of L.
        gain: K, (n, p), the covariance of x' with the whitened innovations.
        following: The next block's P. It is `covariance` itself once that has settled.
    """

    def __init__(self, layout: Layout, covariance: np.ndarray, tolerance: float):
        self.layout, self.covariance, self._tolerance = layout, covariance, tolerance
        readings_noise, cross_noise, state_noise = layout.noise
        state_with_readings = covariance @ layout.rows.state.T
        self.whitener = inverse_cholesky(layout.rows.state @ state_with_readings + readings_noise)
        self.log_determinant = -float(np.log(self.whitener.diagonal()).sum())
        self.gain = (layout.transition.apply(state_with_readings) + cross_noise) @ self.whitener.T

        following = layout.transition.spread(covariance)
        following += state_noise
        following -= self.gain @ self.gain.T
        following = flush((following + following.T) / 2)
        settled = _is_close(following, covariance, tolerance) and _is_small(
            following - covariance, self.whitened_rows, tolerance
        )
        self.following = covariance if settled else following

    @cached_property
    def whitened_rows(self) -> np.ndarray:
        """L⁻¹ H."""
        return self.whitener @ self.layout.rows.state

    @property
    def nbytes(self) -> int:
        """About the memory that it holds."""
        rows = self.layout.rows
        readings = 2 * self.whitener.nbytes + rows.disturbances.nbytes + 4 * self.gain.nbytes
        return self.covariance.nbytes + self.layout.effects.nbytes + readings

    def earlier_information(self, information: np.ndarray) -> np.ndarray:
        """Take the smoother's matrix N from the next block's first step back to this one's.

        The smoothed covariance of a state is P − P N P. The argument itself is returned once the
        recursion has settled.
        """
        rows, transposed = self.whitened_rows, self.layout.transition.apply_transposed
        # With Λ = T − K L⁻¹ H, the recursion is N ← Λᵀ N Λ + (L⁻¹ H)ᵀ L⁻¹ H.
        half = transposed(information) - rows.T @ (self.gain.T @ information)
        earlier = transposed(half.T) + rows.T @ (rows - (half @ self.gain).T)
        earlier = flush((earlier + earlier.T) / 2)
        settled = _is_close(earlier, information, self._tolerance) and _is_small(
            earlier - information, self.gain.T, self._tolerance
        )
        return information if settled else earlier

    def smoothed_covariance(self, rows: Rows, information: np.ndarray, full: bool) -> np.ndarray:
        """Return the covariance of outputs within the block, given the whole record.

        Args:
            rows: The g outputs.
            information: N at the next block's first step.
            full: Whether to return the matrix (g, g), or its diagonal (g,).
        """
        layout = self.layout
        with_state = self.covariance @ rows.state.T
        with_readings = layout.rows.state @ with_state
        with_readings += layout.rows.disturbances @ rows.disturbances.T
        with_innovations = self.whitener @ with_readings
        with_next = layout.transition.apply(with_state) + layout.effects @ rows.disturbances.T
        with_next -= self.gain @ with_innovations
        if full:
            predicted = rows.state @ with_state + rows.disturbances @ rows.disturbances.T
            filtered = predicted - with_innovations.T @ with_innovations
            return filtered - with_next.T @ (information @ with_next)
        predicted = np.einsum("ij,ji->i", rows.state, with_state) + squares(rows.disturbances)
        filtered = predicted - squares(with_innovations.T)
        return np.maximum(filtered - np.einsum("ij,ij->j", with_next, information @ with_next), 0)


def _is_close(new: np.ndarray, old: np.ndarray, tolerance: float) -> bool:
    """Whether two covariances agree, each entry relative to its standard deviations."""
    variances = np.abs(new.diagonal())
    if (np.abs(new.diagonal() - old.diagonal()) > tolerance * variances).any():
        return False
    scale = np.sqrt(tolerance * variances)
    return bool((np.abs(new - old) <= scale[:, None] * scale).all())


def _is_small(change: np.ndarray, rows: np.ndarray, tolerance: float) -> bool:
    """Whether a change is small as whitened rows see it, where large entries may cancel."""
    return bool((np.abs(np.einsum("ij,ij->i", rows @ change, rows)) <= tolerance).all())
