"""Chi-square tests of readings against a linear-Gaussian model, whichever way it is solved.

Readings y are whitened: less the prior's, over their noise. With C their covariance, the residuals
of the posterior mean are r = C⁻¹ y, and a reading's leverage h is the posterior variance of its
signal. Then yᵀ C⁻¹ y = |r|² + the squared size of the fitted unknowns, and these have the means
Σ (1 − h) and Σ h. Each is a sum of squared normal numbers with weights of at most 1, so a χ² test
with its mean as the freedom errs towards silence. The tests of the two together are exact.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.special

from goalbayes.arrays import Array

_LEAST_LEARNED = 0.01  # of an unknown's prior variance; with less, it is not tested by itself


@dataclass(frozen=True)
class ChiSquare:
    """A χ² test, or one for each sensor.

    Attributes:
        statistic: A number, or (sensors,).
        freedom: Its degrees of freedom, of the same shape. They need not be whole.
    """

    statistic: Any
    freedom: Any

    def __add__(self, other: "ChiSquare") -> "ChiSquare":
        return ChiSquare(self.statistic + other.statistic, self.freedom + other.freedom)

    def __getitem__(self, sensor: int) -> "ChiSquare":
        return ChiSquare(self.statistic[sensor], self.freedom[sensor])

    def sum(self) -> "ChiSquare":
        """The test of all sensors together."""
        return ChiSquare(self.statistic.sum(), self.freedom.sum())

    @property
    def ratio(self) -> Any:
        """How many times larger the deviations are than the model expects, as an RMS."""
        return np.sqrt(np.maximum(self.statistic, 0.0) / np.maximum(self.freedom, 1))

    @property
    def p_value(self) -> Array:
        """The chance of a statistic this large or larger."""
        return self._tail(scipy.special.chdtrc)

    @property
    def lower_p_value(self) -> Array:
        """The chance of a statistic this small or smaller."""
        return self._tail(scipy.special.chdtr)

    def _tail(self, function: np.ufunc) -> Array:
        tail = function(np.maximum(self.freedom, 1), np.maximum(self.statistic, 0.0))
        return np.where(self.freedom > 0, tail, 1.0)


@dataclass(frozen=True)
class Bias:
    """How much of one shape in time each sensor's readings hold.

    Attributes:
        size: The shape's multiple, in units of the sensor's noise, (sensors,).
        test: Of that multiple against 0.
    """

    size: Array
    test: ChiSquare

    @classmethod
    def of(cls, score: Array, information: Array) -> "Bias":
        """By generalised least squares, from dᵀ B⁻¹ y and dᵀ B⁻¹ d for each sensor's shape d."""
        seen = information > 0
        size = np.divide(score, information, out=np.zeros(len(score)), where=seen)
        return cls(size, ChiSquare(size * score, seen.astype(int)))


def sensor_biases(
    times: Array, regress: Callable[[Array], tuple[Array, Array]]
) -> tuple[Bias, Bias]:
    """The offset and the even drift of each sensor.

    Args:
        times: Of the rows. If they are all the same, as in a steady problem, their order counts.
        regress: Takes shapes in time, (2, times). With d one of them in one sensor's whitened
            readings, it gives dᵀ C⁻¹ y and dᵀ C⁻¹ d, each (2, sensors).
    """
    elapsed = times - times[0] if np.ptp(times) else np.arange(len(times))
    score, information = regress(np.array([np.ones(len(times)), elapsed / (elapsed[-1] or 1.0)]))
    return Bias.of(score[0], information[0]), Bias.of(score[1], information[1])


@dataclass(frozen=True)
class Misfit:
    """The prior predictive statistic yᵀ C⁻¹ y, and sharper tests of its parts.

    Attributes:
        chi_square: That statistic.
        residuals: r, (times, sensors), with NaN for the readings that are not in use.
        leverage: Σ h over each sensor's readings, (sensors,).
        given_others: The χ² of each sensor's readings given all the other sensors', (sensors,).
        offset: A constant error of one sensor.
        drift: An error that grows evenly in time, from 0 at the first row to its size at the last.
        unknowns: The size of each fitted unknown against its prior, by its key.
    """

    chi_square: float
    residuals: Array
    leverage: Array
    given_others: Array
    offset: Bias
    drift: Bias
    unknowns: Mapping[str, ChiSquare]

    @cached_property
    def noise(self) -> ChiSquare:
        """Each sensor's residuals against its noise."""
        counts = np.count_nonzero(~np.isnan(self.residuals), axis=0)
        return ChiSquare(np.nansum(self.residuals**2, axis=0), counts - self.leverage)

    @property
    def signal(self) -> ChiSquare:
        """The size of all fitted unknowns against their prior."""
        return ChiSquare(self.chi_square - self.noise.statistic.sum(), self.leverage.sum())

    @property
    def sensor_signal(self) -> ChiSquare:
        """The part of `per_sensor` that the unknowns could explain."""
        return ChiSquare(self.given_others - self.noise.statistic, self.leverage)

    @property
    def overall(self) -> ChiSquare:
        """All readings against the prior's prediction."""
        return self.noise.sum() + self.signal

    @property
    def per_sensor(self) -> ChiSquare:
        """Each sensor's readings against their prediction from all the others."""
        return self.noise + self.sensor_signal


def constant_test(squared_size: float, learned: Array) -> ChiSquare:
    """Satterthwaite's test of a constant unknown: the multiple of a χ² with the same two moments.

    Args:
        squared_size: Of its posterior mean, in the coordinates in which its prior is white.
        learned: The covariance that this mean should have: what the readings take from the prior's.
    """
    total, squares = np.trace(learned), np.vdot(learned, learned)
    if total < _LEAST_LEARNED:
        return ChiSquare(0.0, 0)
    return ChiSquare(squared_size * total / squares, total**2 / squares)


def process_test(mean: Array, variance: Array, prior_variance: Array) -> ChiSquare:
    """The same for an unknown that varies in time, from its posterior at some instants."""
    learned = np.mean(prior_variance - variance)
    if learned < _LEAST_LEARNED * np.mean(prior_variance):
        return ChiSquare(0.0, 0)
    return correlated_test(mean / np.sqrt(learned))


def correlated_test(errors: Array) -> ChiSquare:
    """The test of a series of standard normal `errors`, (n,), whose correlation is not known.

    The degrees of freedom are half of Bartlett's effective sample size, n / Σ ρ² over all lags.
    The autocorrelations ρ are taken about 0, so that errors which share one offset count as one.
    The half allows for their being estimated from the same errors.
    """
    count, mean_square = len(errors), float(np.mean(errors**2))
    if not mean_square > 0:
        return ChiSquare(0.0, 0)
    padded = 1 << (2 * count - 1).bit_length()  # so that no lag wraps around
    power = np.abs(np.fft.rfft(errors, padded)) ** 2
    autocorrelation = np.fft.irfft(power, padded) / (count * mean_square)
    freedom = max(count / np.square(autocorrelation).sum() / 2, 1.0)
    return ChiSquare(freedom * mean_square, freedom)
