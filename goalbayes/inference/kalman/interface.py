"""What the rest of the package may ask of a smoother, whatever its dynamics are."""

from collections.abc import Iterator, Sequence
from typing import Protocol, Self

import numpy as np

from goalbayes.inference.kalman.model import Query, Record, Smoothed


class Smoother(Protocol):
    """One record y of T rows and m sensors, under one linear-Gaussian model with zero mean.

    The model's unknowns are constants β and the disturbances of some processes, all standard
    normal. Any method may raise a `ConvergenceError` if rounding would spoil its result, and a
    `ValueError` if positions are out of order.
    """

    @property
    def record(self) -> Record:
        """The readings."""

    def with_record(self, record: Record) -> Self:
        """Return the smoother of other readings under the same model."""

    def smooth(self, queries: Sequence[Query], priors: bool = True) -> Smoothed:
        """Return the posterior of some outputs and of the constants, given the whole record.

        Args:
            queries: The outputs and positions that are wanted.
            priors: Whether to give the prior's variances and roots too.
        """

    def log_evidence(self) -> float:
        """Return the logarithm of the record's probability density, in its own units."""

    def predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """Predict each reading from those before it, taking the sensors of a row in order.

        Returns:
            The standardised errors, which are independent and standard normal if the model holds;
            and the logarithms of the predictions' standard deviations, noise included, in the
            readings' units. Each is (T, m), with NaN where a reading is missing.
        """

    def innovations(self) -> np.ndarray:
        """Return the standardised errors (T, m) of `predictive`."""
        return self.predictive()[0]

    def regress(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal equations of generalised least squares for shapes added to y.

        Args:
            shapes: D, (T, m, c), in the readings' units. Entries at missing readings are ignored.

        Returns:
            The score Dᵀ Cov(y)⁻¹ y, (c,), and the information Dᵀ Cov(y)⁻¹ D, (c, c).
        """

    def leave_one_out(self, variances: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Predict each sensor from the readings of the others.

        Args:
            variances: Whether they are needed. If not, they may be NaN, which saves time.

        Returns:
            The mean and the variance, each (T, m), of the sensors' outputs without their noise.
        """

    def draw(
        self,
        queries: Sequence[Query],
        count: int,
        generator: np.random.Generator,
        with_constants: bool = False,
    ) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Draw deviations of outputs from their posterior mean, jointly over a query's positions.

        Only the record's positions and gaps matter.

        Args:
            queries: The outputs and positions. Draws of different queries need not be joint.
            count: The number of draws.
            generator: The source of randomness.
            with_constants: Whether the draws of queries with several positions are preceded by
                those of β that go with them, as (1, q, count) and under the index `len(queries)`.

        Yields:
            The index of a query, a slice of its positions, and the draws there, as an array
            (positions in the slice, g, count). The pieces come in no particular order.
        """
