"""Confidence intervals of positive parameters, from the profile of their likelihood."""

from dataclasses import dataclass

import numpy as np

LEVEL = 0.95
# By Wilks' theorem, the interval ends where the profile has fallen by half of the 95% point of χ²
# with one degree of freedom.
DROP = 1.9207


@dataclass(frozen=True)
class Interval:
    """A 95% profile-likelihood interval.

    Attributes:
        estimate: The value of greatest likelihood.
        low: The lower end; None where the data set no limit.
        high: The upper end, likewise.
    """

    estimate: float
    low: float | None
    high: float | None

    @property
    def determined(self) -> bool:
        """Whether it has both ends."""
        return self.low is not None and self.high is not None

    def nearest(self, value: float) -> float:
        """The point of the interval that is nearest to `value`."""
        return float(np.clip(value, self.low or 0.0, self.high or np.inf))

    def times(self, factor: float) -> "Interval":
        """The interval of the parameter times `factor`."""
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Interval(self.estimate * factor, low, high)
