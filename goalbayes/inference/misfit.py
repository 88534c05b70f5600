"""Chi-square tests of readings against the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from goalbayes.arrays import Array
from goalbayes.inference.observation import Observation


@dataclass(frozen=True)
class ChiSquare:
    """A statistic and its degrees of freedom: numbers, or arrays with one for each sensor."""

    statistic: Any
    freedom: Any

    def __add__(self, other: "ChiSquare") -> "ChiSquare":
        return ChiSquare(self.statistic + other.statistic, self.freedom + other.freedom)

    def __getitem__(self, sensor: int) -> "ChiSquare":
        return ChiSquare(self.statistic[sensor], self.freedom[sensor])

    def sum(self) -> "ChiSquare":
        return ChiSquare(self.statistic.sum(), self.freedom.sum())

    @property
    def ratio(self) -> Array:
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
    """For each sensor, how much of one shape in time its readings hold, in units of its noise."""

    size: Array
    test: ChiSquare


@dataclass(frozen=True)
class Misfit:
    """The prior predictive statistic yᵀ B⁻¹ y, with B = I + Ĝ Ĝᵀ, and sharper tests of its parts.

    All but `state` are exact when the model is right.

    Attributes:
        noise: For each sensor, the residual that no initial state can explain.
        signal: The rest, which is independent of that.
        sensor_signal: For each sensor, that rest given all the other sensors.
        state: The size of the fitted initial state against the prior. Unlike `signal`, it is not
            diluted by directions in which there is only noise.
        offset: A constant error of one sensor.
        drift: An error that grows evenly from 0 at the first reading to its size at the last.
    """

    noise: ChiSquare
    signal: ChiSquare
    sensor_signal: ChiSquare
    state: ChiSquare
    offset: Bias
    drift: Bias

    @property
    def overall(self) -> ChiSquare:
        return self.noise.sum() + self.signal

    @property
    def per_sensor(self) -> ChiSquare:
        """Each sensor's readings against their prediction from all the others."""
        return self.noise + self.sensor_signal


def misfit(observation: Observation, whitened: Array) -> Misfit:
    """`whitened` has shape (times, sensors); absent readings are ignored."""
    basis, present = observation.basis, observation.present
    sensors, width = basis.channels, basis.blocks.shape[2]

    def split(values: Array) -> tuple[Array, Array]:
        """The coefficients on the basis, (sensors, width), and what it leaves."""
        found = observation.coefficients(values.ravel())
        left = np.where(present, values, 0.0) - (basis @ found).reshape(present.shape)
        return found.reshape(width, sensors).T, left

    coefficients, residual = split(whitened)
    modes = np.broadcast_to(basis.blocks.any(axis=1).sum(axis=1), sensors)
    # Given the others, a sensor's coefficients have the precision of its diagonal block of B⁻¹.
    precision = observation.solve(np.eye(sensors * width))
    blocks = np.einsum("isjs->sij", precision.reshape(width, sensors, width, sensors))
    weights = observation.solve(coefficients.T.ravel()).reshape(width, sensors).T
    given_others = np.linalg.solve(blocks, weights[:, :, None])[:, :, 0]

    def bias(shape: Array) -> Bias:
        """By generalised least squares: dᵀ B⁻¹ y / dᵀ B⁻¹ d."""
        inside, outside = split(np.broadcast_to(shape[:, None], present.shape))
        score = (outside * residual).sum(axis=0) + (inside * weights).sum(axis=1)
        weight = np.square(outside).sum(axis=0) + np.einsum("si,sij,sj->s", inside, blocks, inside)
        size = np.divide(score, weight, out=np.zeros(sensors), where=weight > 0)
        return Bias(size, ChiSquare(size * score, (weight > 0).astype(int)))

    signal = ChiSquare(np.vdot(coefficients, weights), modes.sum())
    return Misfit(
        noise=ChiSquare(np.square(residual).sum(axis=0), present.sum(axis=0) - modes),
        signal=signal,
        sensor_signal=ChiSquare((weights * given_others).sum(axis=1), modes),
        state=_weighted(signal.statistic - np.vdot(weights, weights), precision),
        offset=bias(np.ones(len(present))),
        drift=bias(np.linspace(0, 1, len(present))),
    )


def _weighted(statistic: float, precision: Array) -> ChiSquare:
    """Σ wᵢ χ²₁, w being the eigenvalues of I − B⁻¹, as the χ² of the same mean and variance."""
    weights = np.eye(len(precision)) - precision
    total, squares = np.trace(weights), np.vdot(weights, weights)
    if total < 1e-6:  # then both are rounding errors
        return ChiSquare(0.0, 0)
    return ChiSquare(statistic * total / squares, total**2 / squares)
