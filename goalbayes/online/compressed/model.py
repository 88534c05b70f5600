"""The saved model of the paper's problem, for readings at the times of its build."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.inference.compressed.estimator import Estimator
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.statistics.misfit import Misfit, constant_test, sensor_biases
from goalbayes.linalg.operators.channels import ChannelMatrix
from goalbayes.online.checks.trust import later_rows, needed_factor
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.settings import Settings


@dataclass(frozen=True)
class CompressedModel:
    """The `Tester` of the compressed route. A record is (times, sensors), with NaN in the gaps.

    Attributes:
        times: Of the readings, in seconds.
        sensors: Their names.
        temperature_unit: `K` or `degC`.
        settings: From the config.
        estimator: Turns readings into the goal's posterior.
        reduced: The same case on the state-space route, on which additions to it can be tried.
    """

    times: Array
    sensors: tuple[str, ...]
    temperature_unit: str
    settings: Settings
    estimator: Estimator
    reduced: HeatModel | None = None

    @property
    def noise(self) -> Array:
        """The standard deviation of each sensor's noise."""
        return self.estimator.noise

    @property
    def used(self) -> Mask:
        """Which sensors enter the inference."""
        return self.estimator.used

    @property
    def is_flux(self) -> Mask:
        """None: every sensor reads a temperature."""
        return np.zeros_like(self.used)

    @property
    def expected(self) -> Array:
        """The record that the prior mean gives."""
        return self.estimator.reading_offset

    def tests(self, record: Array) -> Misfit:
        """The tests of the whole of `record`."""
        return compressed_tests(
            self.estimator.observe(record), self.estimator.whiten(record), self.times
        )

    def chi_square(self, record: Array) -> float:
        """The overall statistic of those tests."""
        return self.estimator.observe(record).chi_square(self.estimator.whiten(record).ravel())

    def backtest(self, record: Array) -> float | str:
        """The factor that the intervals need when the start of `record` predicts the rest."""
        estimator = self.estimator
        whitened = np.where(self.used, estimator.whiten(record), np.nan)
        basis = ChannelMatrix(estimator.basis, len(self.sensors))
        return compressed_backtest(basis, estimator.gram, whitened)


def compressed_backtest(basis: ChannelMatrix, gram: Array, whitened: Array) -> float | str:
    """The factor of the backtest, or why there is none.

    Args:
        basis: U.
        gram: WᵀW.
        whitened: As for `compressed_tests`, with NaN for the readings that are not in use.
    """
    present, sensors = ~np.isnan(whitened), basis.channels
    rows = later_rows(present)
    if isinstance(rows, str):
        return rows
    early = Observation(basis, gram, present & (np.arange(len(present)) < rows[0])[:, None])
    blocks = np.broadcast_to(basis.blocks, (sensors, *basis.blocks.shape[1:]))[:, rows]
    mean = (gram @ early.weights(whitened.ravel())).reshape(-1, sensors)
    covariance = (gram - early.explained(gram)).reshape(len(mean), sensors, len(mean), sensors)
    variance = np.einsum("sti,isjs,stj->ts", blocks, covariance, blocks, optimize=True)
    errors = whitened[rows] - np.einsum("sti,is->ts", blocks, mean)
    return needed_factor(errors / np.sqrt(1 + np.maximum(variance, 0.0)))


def compressed_tests(observation: Observation, whitened: Array, times: Array) -> Misfit:
    """Test a record. Its covariance is B on the observation's basis, and the identity beyond.

    Args:
        observation: Which readings are present, and their covariance.
        whitened: The readings less the prior's, over their noise, (times, sensors).
        times: Of the rows.
    """
    basis, present = observation.basis, observation.present
    sensors, width = basis.channels, basis.blocks.shape[2]

    def split(values: Array) -> tuple[Array, Array]:
        """The coefficients on the basis, (width, sensors), and what it leaves of `values`."""
        inside = observation.coefficients(np.broadcast_to(values, present.shape).ravel())
        outside = np.where(present, values, 0.0) - (basis @ inside).reshape(present.shape)
        return inside.reshape(width, sensors), outside

    coefficients, beyond = split(whitened)
    weights = observation.solve(coefficients.ravel()).reshape(width, sensors)
    residuals = beyond + (basis @ weights.ravel()).reshape(present.shape)
    # Given the others, a sensor's coefficients have the precision of its diagonal block of B⁻¹.
    precision = observation.solve(np.eye(weights.size))
    blocks = np.einsum("isjs->sij", precision.reshape(width, sensors, width, sensors))
    errors = np.linalg.solve(blocks, weights.T[:, :, None])[:, :, 0].T

    def regress(in_time: Array) -> tuple[Array, Array]:
        inside, outside = zip(*(split(shape[:, None]) for shape in in_time), strict=True)
        information = np.einsum("dis,sij,djs->ds", inside, blocks, inside)
        return in_time @ residuals, information + np.square(outside).sum(axis=1)

    fitted_size = float(np.vdot(coefficients - weights, weights))
    offset, drift = sensor_biases(times, regress)
    return Misfit(
        chi_square=float(np.vdot(beyond, beyond) + np.vdot(coefficients, weights)),
        residuals=np.where(present, residuals, np.nan),
        leverage=width - np.einsum("sii->s", blocks),
        given_others=np.square(beyond).sum(axis=0) + (weights * errors).sum(axis=0),
        offset=offset,
        drift=drift,
        unknowns={"prior": constant_test(fitted_size, np.eye(len(precision)) - precision)},
    )
