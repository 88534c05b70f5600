"""The saved model of the paper's problem, for readings at the times of its build."""

from dataclasses import dataclass

from goalbayes.arrays import Array
from goalbayes.inference.estimator import Estimator
from goalbayes.online.settings import Settings


@dataclass(frozen=True)
class CompressedModel:
    """What the tests of a record need.

    Attributes:
        times: Of the readings, in seconds.
        sensors: Their names.
        temperature_unit: `K` or `degC`.
        settings: From the config.
        estimator: Turns readings into the goal's posterior.
    """

    times: Array
    sensors: tuple[str, ...]
    temperature_unit: str
    settings: Settings
    estimator: Estimator
