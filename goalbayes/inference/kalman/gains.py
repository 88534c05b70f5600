"""The filter's work on a block of events that does not depend on the readings' values."""

import numpy as np

from goalbayes.errors import ConvergenceError
from goalbayes.inference.kalman import loops
from goalbayes.inference.kalman.algebra import solve_transposed
from goalbayes.inference.kalman.compiled import aligned_zeros
from goalbayes.inference.kalman.loops import Events, whole

_EPSILON = float(np.finfo(float).eps)
# The most that rounding may blur a reading, as a share of its noise.
_BLUR = 1e-4
_NO_ROWS = np.zeros((0, 0))


def require_resolved(spread: float, triangle: np.ndarray) -> None:
    """Refuse readings whose noise is lost in the rounding of their predictions.

    Args:
        spread: The largest σ.
        triangle: As `loops.absorb` keeps it. Constants may be as vague as they like, as long as
            the readings tell them apart: only then does nothing cancel in a prediction.

    Raises:
        ConvergenceError: If it is.
    """
    if _EPSILON**2 * np.vdot(triangle, triangle) > _BLUR**2:
        factor = triangle[:, : len(triangle)]
        root = solve_transposed(factor, np.eye(len(factor))).T
        spread = max(spread, (np.linalg.norm(factor, axis=0) @ np.abs(root)).max())
    if not _EPSILON * spread <= _BLUR:
        raise ConvergenceError(
            "The noise is too small beside the prior: the uncertain inputs or the initial state "
            f"move a reading by {spread:.0e} times its noise_std, and beyond "
            f"{_BLUR / _EPSILON:.0e} the noise is lost in rounding. Give them a smaller std, or "
            "the sensors more noise."
        )


class Gain:
    """The updates of a block, given the lasting constants. The letters are those of `loops`.

    Args:
        block: The events, the block's first one, and the one after its last.
        root: S before it.
        retraced: Whether `retrace` may be called.

    Attributes:
        root: S before it.
        following: S after it. Whoever shortens that sets `reflectors` too.
        reflectors: Those that lead to `following`.
        spreads: (readings,), σ.
        loadings: (asked, any), a root of the asked outputs' covariance, given the readings so far.
    """

    def __init__(self, block: tuple[Events, int, int], root: np.ndarray, retraced: bool = True):
        (events, first, stop), (length, size) = block, root.shape
        marks = events.marks[first : stop + 1, 2:]
        readings, asked, fresh = (marks[-1] - marks[0]).tolist()
        longest = length + fresh
        if not retraced:
            longest = min(longest, max(length, 2 * size + 8) + int(np.diff(marks[:, 2]).max()))
        following = aligned_zeros(longest, size)
        following[:length] = root
        self.root, self.reflectors, self.spreads = root, _NO_ROWS, np.zeros(readings)
        self._directions = aligned_zeros(readings if retraced else size + 8, whole(longest))
        self._gains, self.loadings = (
            aligned_zeros(readings, size),
            np.zeros((asked, whole(longest))),
        )
        results = self._directions, self._gains, self.spreads, self.loadings
        self._length = loops.update_root(*block, following, length, retraced, *results)
        self.following = following[: self._length]

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        arrays = self.following, self.reflectors, self.loadings, self._directions, self._gains
        return sum(array.nbytes for array in arrays)

    def filter(
        self, block: tuple[Events, int, int], means: np.ndarray, readings: np.ndarray
    ) -> np.ndarray:
        """Update c `means` and turn `readings` (any, c) into innovations, both in place.

        Returns:
            The asked outputs, (asked, c).
        """
        values = np.zeros((len(self.loadings), len(means)))
        loops.update_means(*block, means, self._gains, self.spreads, readings, values)
        return values

    def retrace(
        self,
        block: tuple[Events, int, int],
        kept: np.ndarray,
        dropped: np.ndarray | float,
        innovations: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take c values of ξ back over the block.

        Args:
            block: Any that these gains are those of.
            kept: (c, any), their entries for the rows of `following`.
            dropped: (c, `self.dropped`), those for the rows that shortening has dropped.
            innovations: (readings, c); by default 0.

        Returns:
            Their entries (c, any) for the rows of `root`, and what they add to the asked outputs,
            (asked, c).
        """
        vectors = aligned_zeros(len(kept), whole(self._length))
        vectors[:, : kept.shape[1]], vectors[:, kept.shape[1] : self._length] = kept, dropped
        targets, values = _NO_ROWS, np.zeros((len(self.loadings), len(kept)))
        if innovations is not None:
            targets = np.sqrt(1 + 1 / self.spreads[:, None]) * innovations
        tables = self.reflectors, self._directions, self.loadings
        loops.retrace(*block, vectors, self._length, *tables, targets, values)
        return vectors[:, : len(self.root)], values

    @property
    def dropped(self) -> int:
        """The number of rows that shortening has dropped."""
        return self._length - len(self.following)


def is_settled(new: np.ndarray, old: np.ndarray, weights: np.ndarray | float, limit: float) -> bool:
    """Whether two shortened roots differ by at most `limit` / `weights`, rounding aside."""
    if new.shape != old.shape:
        return False
    change, size = (np.abs(each * weights).max(initial=0.0) for each in (new - old, new))
    return bool(change <= limit + 64 * _EPSILON * size)
