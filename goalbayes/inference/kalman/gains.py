"""The Kalman update and the smoothing step of a block, given the constants.

The letters are those of `plan`. Means come as arrays (b, n, c): b blocks in a row that share one
settled update, and c columns that are filtered side by side.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from goalbayes.inference.kalman.algebra import flush, inverse_cholesky, squares, triangle
from goalbayes.inference.kalman.plan import BlockMatrices
from goalbayes.inference.kalman.rows import OutputRows

# What rounding leaves in a sum of products, relative to the size of its terms.
_ROUNDING = 16 * np.finfo(float).eps
# Blocks between two checks that a decaying mean does not become subnormal.
_FLUSH_EVERY = 8


class Gain:
    """The update of one block.

    Args:
        layout: The block's matrices.
        covariance: P, (n, n), of the state at its first step given the earlier blocks.
        tolerance: The relative change below which a recursion has settled.

    Attributes:
        whitener: L⁻¹, where L Lᵀ is the covariance of the innovations.
        spreads: (p,), the diagonal of L.
        gain: K, (n, p), the covariance of x' with the whitened innovations.
        following: The next block's P. It is `covariance` itself once that has settled.
    """

    def __init__(self, layout: BlockMatrices, covariance: np.ndarray, tolerance: float):
        self.layout, self.covariance, self._tolerance = layout, covariance, tolerance
        readings_noise, cross_noise, state_noise = layout.noise
        state_with_readings = covariance @ layout.rows.state.T
        self.whitener = inverse_cholesky(layout.rows.state @ state_with_readings + readings_noise)
        self.spreads = 1 / self.whitener.diagonal()
        self.gain = (layout.transition.apply(state_with_readings) + cross_noise) @ self.whitener.T

        following = layout.transition.spread(covariance, learned=self.gain)
        following += state_noise
        rounding = _ROUNDING * (np.abs(following.diagonal()) + squares(self.gain))
        settled = _is_close(following, covariance, tolerance, rounding) and _looks_the_same(
            following - covariance, self.whitened_rows, tolerance, rounding
        )
        self.following = covariance if settled else following

    @cached_property
    def whitened_rows(self) -> np.ndarray:
        """G = L⁻¹ H."""
        return self.whitener @ self.layout.rows.state

    @cached_property
    def closed_loop(self) -> np.ndarray:
        """Λ = T − K G, which carries the error of the prediction from block to block."""
        transition = self.layout.transition.apply(np.eye(len(self.covariance)))
        return flush(transition - self.gain @ self.whitened_rows)

    @property
    def nbytes(self) -> int:
        """About the memory that it holds, with its layout."""
        rows = self.layout.rows
        readings = 2 * self.whitener.nbytes + rows.disturbances.nbytes + 3 * rows.state.nbytes
        return self.covariance.nbytes + self.layout.effects.nbytes + readings

    def filter(
        self, mean: np.ndarray, observed: np.ndarray, pushed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take in the readings of b blocks.

        Args:
            mean: (n, c), of the state at the first block's first step.
            observed: (b, p, c), the readings less what does not come through the state.
            pushed: (b, n, c) or (n, c), known additions to the state after each block.

        Returns:
            The predicted states (b + 1, n, c) before and after each block, and the whitened
            innovations (b, p, c).
        """
        means = np.empty((len(observed) + 1, *mean.shape))
        means[0] = mean
        if len(observed) == 1:
            means[1], innovations = self.filter_one(mean, observed[0], pushed.reshape(mean.shape))
            return means, innovations[None]
        innovations = self.whitener @ observed
        np.matmul(self.gain, innovations, out=means[1:])
        means[1:] += pushed
        _recur(self.closed_loop, means)
        innovations -= self.whitened_rows @ means[:-1]
        return means, innovations

    def filter_one(
        self, mean: np.ndarray, observed: np.ndarray, pushed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do as `filter` for one block: return the next state (n, c) and the innovations (p, c)."""
        innovations = self.whitener.dot(observed - self.layout.rows.state.dot(mean))
        following = self.layout.transition.apply(mean)
        following += self.gain.dot(innovations)
        following += pushed
        return following, innovations

    def smooth(
        self, means: np.ndarray, innovations: np.ndarray, adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Go back over b blocks. A state's smoothed mean is its prediction plus P λ.

        Args:
            means: (b, n, c), the predicted states at their first steps.
            innovations: (b, p, c), from `filter`.
            adjoint: λ, (n, c), at the step after the last block.

        Returns:
            The smoothed states (b, n, c) and fresh disturbances (b, l, c), and the first λ.
        """
        layout = self.layout
        adjoints = np.empty((len(means) + 1, *adjoint.shape))
        adjoints[-1] = adjoint
        if len(means) == 1:
            residuals = self.whitener.T @ (innovations - self.gain.T @ adjoint)
            adjoints[:1] = layout.rows.state.T @ residuals
            adjoints[0] += layout.transition.apply_transposed(adjoint)
            disturbances = layout.rows.disturbances.T @ residuals + layout.effects.T @ adjoint
        else:
            np.matmul(self.whitened_rows.T, innovations, out=adjoints[:-1])
            _recur(self.closed_loop.T, adjoints[::-1])
            seen = (self.whitener @ layout.rows.disturbances).T
            unseen = layout.effects.T - seen @ self.gain.T
            disturbances = seen @ innovations + unseen @ adjoints[1:]
        return means + self.covariance @ adjoints[:-1], disturbances, flush(adjoints[0].copy())

    def pull_back(self, adjoint: np.ndarray) -> np.ndarray:
        """Return Λᵀ adjoint, without forming Λ."""
        through_readings = self.whitened_rows.T @ (self.gain.T @ adjoint)
        return self.layout.transition.apply_transposed(adjoint) - through_readings

    def earlier_information(self, information: np.ndarray) -> np.ndarray:
        """Take the smoother's matrix N back over the block: N ← Λᵀ N Λ + Gᵀ G.

        The smoothed covariance of a state is P − P N P. N is held as a root U, (any, n), with
        N = Uᵀ U, because P magnifies the rounding errors of N itself twice over. The argument
        itself is returned once the recursion has settled.
        """
        earlier = np.concatenate([self.whitened_rows, self.pull_back(information.T).T])
        earlier *= self.layout.disturbed  # elsewhere P is 0, and N would be slow to settle
        if len(earlier) > earlier.shape[1]:
            earlier = flush(triangle(earlier))
        diagonal = squares(earlier.T)
        if (np.abs(diagonal - squares(information.T)) > self._tolerance * diagonal).any():
            return earlier
        new, old, rounding = earlier.T @ earlier, information.T @ information, _ROUNDING * diagonal
        settled = _is_close(new, old, self._tolerance, rounding) and _looks_the_same(
            new - old, self.gain.T, self._tolerance, rounding
        )
        return information if settled else earlier


class Undisturbed(Gain):
    """The update of a system without processes, whose state the constants decide."""

    def __init__(self, layout: BlockMatrices, covariance: np.ndarray, tolerance: float):
        self.layout, self.spreads = layout, np.ones(len(layout.rows.state))
        self.covariance = self.following = covariance

    @property
    def nbytes(self) -> int:
        """About the memory that it holds, with its layout."""
        return self.layout.rows.state.nbytes

    def filter(
        self, mean: np.ndarray, observed: np.ndarray, pushed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Gain.filter`."""
        means = np.empty((len(observed) + 1, *mean.shape))
        means[0], means[1:] = mean, pushed
        decay = self.layout.transition.decay[:, None]
        for before, after in pairwise(means):
            after += decay * before
        return means, observed - self.layout.rows.state @ flush(means)[:-1]

    def filter_one(
        self, mean: np.ndarray, observed: np.ndarray, pushed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Gain.filter_one`."""
        following = self.layout.transition.decay[:, None] * mean + pushed
        return following, observed - self.layout.rows.state @ mean

    def smooth(
        self, means: np.ndarray, innovations: np.ndarray, adjoint: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Gain.smooth`."""
        return means, means[:, :0], adjoint

    def earlier_information(self, information: np.ndarray) -> np.ndarray:
        """With P = 0 nothing depends on N."""
        return information


class FilteredOutputs:
    """The covariances of g outputs within a block, given the readings up to its end.

    Attributes:
        with_innovations: (p, g), with the block's whitened innovations.
    """

    def __init__(self, gain: Gain, rows: OutputRows):
        layout = gain.layout
        self._rows = rows
        self._with_state = gain.covariance @ rows.state.T
        with_readings = layout.rows.state @ self._with_state
        with_readings += layout.rows.disturbances @ rows.disturbances.T
        self.with_innovations = gain.whitener @ with_readings
        self._gain = gain

    @cached_property
    def with_next(self) -> np.ndarray:
        """(n, g), with the state at the next block's first step."""
        layout = self._gain.layout
        predicted = layout.transition.apply(self._with_state)
        predicted += layout.effects @ self._rows.disturbances.T
        return predicted - self._gain.gain @ self.with_innovations

    @cached_property
    def _variance(self) -> np.ndarray:
        predicted = np.einsum("ij,ji->i", self._rows.state, self._with_state)
        return predicted + squares(self._rows.disturbances) - squares(self.with_innovations.T)

    @cached_property
    def _covariance(self) -> np.ndarray:
        fresh = self._rows.disturbances
        predicted = self._rows.state @ self._with_state + fresh @ fresh.T
        return predicted - self.with_innovations.T @ self.with_innovations

    def smoothed_variance(self, information: np.ndarray) -> np.ndarray:
        """Return their variances (g,) given the whole record, for U after the block."""
        later = squares(self.with_next.T @ information.T) if len(information) else 0.0
        return np.maximum(self._variance - later, 0.0)

    def smoothed_covariance(self, information: np.ndarray) -> np.ndarray:
        """Return their covariance (g, g) given the whole record, for U after the block."""
        if not len(information):
            return self._covariance
        later = information @ self.with_next
        return self._covariance - later.T @ later


def _recur(matrix: np.ndarray, states: np.ndarray) -> None:
    """Add to each of the states the matrix times the one before it, in place and in order."""
    for number, (before, after) in enumerate(pairwise(states)):
        after += matrix @ before
        if number % _FLUSH_EVERY == 0:
            flush(after)


def _is_close(new: np.ndarray, old: np.ndarray, tolerance: float, rounding: np.ndarray) -> bool:
    """Whether two covariances agree entry by entry, given the `rounding` of their diagonal."""
    allowed = tolerance * np.abs(new.diagonal()) + rounding
    if (np.abs(new.diagonal() - old.diagonal()) > allowed).any():
        return False
    scale = np.sqrt(allowed)
    return bool((np.abs(new - old) <= scale[:, None] * scale).all())


def _looks_the_same(
    change: np.ndarray, rows: np.ndarray, tolerance: float, rounding: np.ndarray
) -> bool:
    """Whether a change is also small as whitened rows see it, in which large entries may cancel."""
    seen = np.einsum("ij,ij->i", rows @ change, rows)
    return bool((np.abs(seen) <= tolerance + rows**2 @ rounding).all())
