"""The saved model of the paper's problem, for readings at the times of its build."""

from dataclasses import dataclass

from goalbayes.arrays import Array, Mask
from goalbayes.inference.compressed.estimator import Estimator
from goalbayes.inference.statistics.misfit import Misfit, misfit
from goalbayes.online.reduced.model import ReducedModel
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
    reduced: ReducedModel | None = None

    @property
    def noise(self) -> Array:
        """The standard deviation of each sensor's noise."""
        return self.estimator.noise

    @property
    def used(self) -> Mask:
        """Which sensors enter the inference."""
        return self.estimator.used

    @property
    def expected(self) -> Array:
        """The record that the prior mean gives."""
        return self.estimator.reading_offset

    def tests(self, record: Array) -> Misfit:
        """The tests of the whole of `record`."""
        return misfit(self.estimator.observe(record), self.estimator.whiten(record))

    def chi_square(self, record: Array) -> float:
        """The overall statistic of those tests."""
        return self.estimator.observe(record).chi_square(self.estimator.whiten(record).ravel())

    def fitted(self, record: Array) -> Array:
        """The record that the posterior mean gives."""
        return self.estimator.fitted(record)
