"""Chi-square tests of readings against a linear-Gaussian model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.special

from goalbayes.arrays import Array
from goalbayes.inference.compressed.observation import Observation

_LEAST_WEIGHT = 1e-6  # of a weighted χ²: below it, the weights are rounding errors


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


@dataclass(frozen=True)
class Misfit:
    """The prior predictive statistic yᵀ B⁻¹ y, with B = I + Ĝ Ĝᵀ, and sharper tests of its parts.

    Attributes:
        noise: For each sensor, the residual that no value of the unknowns can explain.
        signal: The rest.
        sensor_signal: For each sensor, that rest given all the other sensors.
        state: The size of the fitted unknowns against the prior. Unlike `signal`, it is never
            diluted by directions in which there is only noise.
        offset: A constant error of one sensor.
        drift: An error that grows evenly from 0 at the first reading to its size at the last.
        unknowns: As `state`, for single unknowns by their keys, where there are several.
        residuals_are_separate: Whether each sensor's residual depends on its own readings alone.
    """

    noise: ChiSquare
    signal: ChiSquare
    sensor_signal: ChiSquare
    state: ChiSquare
    offset: Bias
    drift: Bias
    unknowns: Mapping[str, ChiSquare] = field(default_factory=dict)
    residuals_are_separate: bool = True

    @property
    def overall(self) -> ChiSquare:
        """All readings against the prior's prediction."""
        return self.noise.sum() + self.signal

    @property
    def per_sensor(self) -> ChiSquare:
        """Each sensor's readings against their prediction from all the others."""
        return self.noise + self.sensor_signal


def misfit(observation: Observation, whitened: Array) -> Misfit:
    """The tests of a compressed problem. All but `state` are exact when the model is right.

    Args:
        observation: Which readings are present, and their covariance.
        whitened: The readings less the prior's, over their noise, (times, sensors). Absent ones
            are ignored.
    """
    basis, present = observation.basis, observation.present
    sensors, width = basis.channels, basis.blocks.shape[2]

    def split(values: Array) -> tuple[Array, Array]:
        """The coefficients on the basis, (sensors, width), and what it leaves of `values`."""
        found = observation.coefficients(values.ravel())
        left = np.where(present, values, 0.0) - (basis @ found).reshape(present.shape)
        return found.reshape(width, sensors).T, left

    coefficients, residual = split(whitened)
    directions = np.broadcast_to(basis.blocks.any(axis=1).sum(axis=1), sensors)
    # Given the others, a sensor's coefficients have the precision of its diagonal block of B⁻¹.
    precision = observation.solve(np.eye(sensors * width))
    blocks = np.einsum("isjs->sij", precision.reshape(width, sensors, width, sensors))
    weights = observation.solve(coefficients.T.ravel()).reshape(width, sensors).T
    given_others = np.linalg.solve(blocks, weights[:, :, None])[:, :, 0]

    def bias(shape: Array) -> Bias:
        inside, outside = split(np.broadcast_to(shape[:, None], present.shape))
        score = (outside * residual).sum(axis=0) + (inside * weights).sum(axis=1)
        information = np.square(outside).sum(axis=0)
        information += np.einsum("si,sij,sj->s", inside, blocks, inside)
        return Bias.of(score, information)

    signal = ChiSquare(np.vdot(coefficients, weights), directions.sum())
    fitted_size = signal.statistic - np.vdot(weights, weights)
    return Misfit(
        noise=ChiSquare(np.square(residual).sum(axis=0), present.sum(axis=0) - directions),
        signal=signal,
        sensor_signal=ChiSquare((weights * given_others).sum(axis=1), directions),
        state=satterthwaite(fitted_size, np.eye(len(precision)) - precision),
        offset=bias(np.ones(len(present))),
        drift=bias(np.linspace(0, 1, len(present))),
    )


def satterthwaite(statistic: float, covariance: Array) -> ChiSquare:
    """Satterthwaite's test of `statistic` = |x|², where x should be normal with this `covariance`.

    It takes the multiple of a χ² that has the same mean and variance.
    """
    total, squares = np.trace(covariance), np.vdot(covariance, covariance)
    if total < _LEAST_WEIGHT:
        return ChiSquare(0.0, 0)
    return ChiSquare(statistic * total / squares, total**2 / squares)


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
