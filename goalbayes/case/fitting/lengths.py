"""The initial field of a reduced model at other correlation lengths, for a search on rank 0."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.parallel.comm import Comm, gather_all, on_root, rank_of

# Between the knots, in the logarithm of the length. The blend of neighbours then changes the
# variance of a wave by 2% at most, far less than one record can tell.
_SPACING = 0.1


class LengthTable:
    """The covariance of the field's coefficients, blended from lengths on a grid.

    Each knot takes a factorisation by all ranks, so it is computed once, and only if it is needed.

    Args:
        gram: Gives that covariance for a length. It is collective.
        own_length: That for which the model was built, and the covariance is the identity.
        comm: The ranks.
    """

    def __init__(self, gram: Callable[[float], Array], own_length: float, comm: Comm) -> None:
        self._gram, self._own_length, self._comm = gram, own_length, comm
        self._knots: dict[int, Array] = {}

    def root(self, length: float) -> Array:
        """A root (c, c) of the covariance at `length`. Only for the `work` of `while_serving`.

        The weights are those of a quadratic B-spline. They are smooth, as the search needs, and
        positive, so that the blend is a covariance.

        Raises:
            ConvergenceError: If the prior cannot be factorised near that length.
        """
        position = math.log(length / self._own_length) / _SPACING
        middle = round(position)
        offset = position - middle
        blend = (
            (0.5 - offset) ** 2 / 2 * self._knot(middle - 1)
            + (0.75 - offset**2) * self._knot(middle)
            + (0.5 + offset) ** 2 / 2 * self._knot(middle + 1)
        )
        try:
            return np.linalg.cholesky(blend)
        except (
            np.linalg.LinAlgError
        ):  # far from the model's own length, rounding leaves it singular
            values, vectors = np.linalg.eigh(blend)
            return vectors * np.sqrt(np.maximum(values, 0.0))

    def while_serving[T](self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, while the others help with the knots that it needs. Collective."""

        def lead() -> T:
            try:
                return work()
            finally:
                self._announced(None)

        if rank_of(self._comm) != 0:
            while (knot := self._announced(None)) is not None:
                with suppress(ConvergenceError):  # rank 0 gets it too, and decides
                    self._gram(self._length(knot))
        return on_root(self._comm, lead)

    def _announced(self, knot: int | None) -> int | None:
        """Rank 0's `knot`, on every rank. None ends the work."""
        return gather_all(self._comm, knot)[0]

    def _length(self, knot: int) -> float:
        return self._own_length * math.exp(knot * _SPACING)

    def _knot(self, knot: int) -> Array:
        if knot not in self._knots:
            self._announced(knot)
            self._knots[knot] = self._gram(self._length(knot))
        return self._knots[knot]
