"""Chi-square tests of readings against the model. All are exact when the model is right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from goalbayes.inference.observation import Observation
from goalbayes.linalg.comm import Array


@dataclass(frozen=True)
class ChiSquare:
    """A statistic and its degrees of freedom: numbers, or arrays with one for each sensor."""

    statistic: Any
    freedom: Any

    def __add__(self, other: "ChiSquare") -> "ChiSquare":
        return ChiSquare(self.statistic + other.statistic, self.freedom + other.freedom)

    def __sub__(self, other: "ChiSquare") -> "ChiSquare":
        return ChiSquare(self.statistic - other.statistic, self.freedom - other.freedom)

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
        tail = scipy.special.chdtrc(np.maximum(self.freedom, 1), np.maximum(self.statistic, 0.0))
        return np.where(self.freedom > 0, tail, 1.0)


@dataclass(frozen=True)
class Misfit:
    """The prior predictive statistic yᵀ (I + Ĝ Ĝᵀ)⁻¹ y, in independent parts.

    Attributes:
        noise: For each sensor, the residual that no initial state can explain.
        signal: The rest, which tests the readings' size and shape against the prior.
        sensor_signal: For each sensor, that rest given all the other sensors.
    """

    noise: ChiSquare
    signal: ChiSquare
    sensor_signal: ChiSquare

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
    coefficients = observation.coefficients(whitened.ravel())
    residual = np.where(present, whitened, 0.0) - (basis @ coefficients).reshape(present.shape)
    modes = np.broadcast_to(basis.blocks.any(axis=1).sum(axis=1), sensors)

    # Given the others, a sensor's coefficients have the precision of its diagonal block of B⁻¹.
    precision = observation.solve(np.eye(len(coefficients)))
    blocks = np.einsum("isjs->sij", precision.reshape(width, sensors, width, sensors))
    weights = observation.solve(coefficients)
    own = weights.reshape(width, sensors).T[:, :, None]
    return Misfit(
        noise=ChiSquare(np.square(residual).sum(axis=0), present.sum(axis=0) - modes),
        signal=ChiSquare(coefficients @ weights, modes.sum()),
        sensor_signal=ChiSquare((own * np.linalg.solve(blocks, own)).sum(axis=(1, 2)), modes),
    )
