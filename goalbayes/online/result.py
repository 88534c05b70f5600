"""What an inference returns."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.online.record_rows import TIME_ROUNDING
from goalbayes.online.reduced.instruments import FLUX_UNIT


@dataclass(frozen=True, repr=False, kw_only=True)
class GoalResult:
    """The exact posterior of one goal or uncertain value, as in `goals/NAME.csv`.

    `mean`, `std`, `prior_std` and `truth` have shape (times, entries), or (entries,) for what is
    constant in time.

    Attributes:
        kind: `region`, `mean_of`, `points` or `maximum_of` for a goal; `input`, `field`, `offsets`,
            `drift`, `material`, `instrument` or `doubt` for an uncertain value; `curve` for a
            function of the temperature, whose `coordinates` are those temperatures.
        unit: That of the mean, such as `degC`, `W` or `W/m²`.
        times: In seconds; None for what is constant in time.
        names: Of the entries; empty for a region or a field.
        coordinates: Of the entries, (entries, dimension) in metres; no columns if they have none.
        mean: The posterior mean.
        std: The posterior standard deviation.
        prior_std: The standard deviation before the readings.
        truth: The true values, where the data are synthetic.
        nodes: The mesh's node numbers of the entries of a region or a field.
        maximum_samples: Posterior samples of the largest value over all entries and times.
        checked_std: For measured readings: `std`, widened by what the checks show.
    """

    kind: str
    unit: str
    times: Array | None
    names: tuple[str, ...]
    coordinates: Array
    mean: Array
    std: Array
    prior_std: Array
    truth: Array | None = None
    nodes: Indices | None = None
    maximum_samples: Array | None = None
    checked_std: Array | None = None

    def __repr__(self) -> str:
        return f"<GoalResult: {self.kind} of shape {self.mean.shape}, in {self.unit}>"


@dataclass(frozen=True, repr=False, kw_only=True)
class Predictions:
    """Each reading beside what the model predicts for it, as in `predictions.csv`.

    The arrays have shape (times, sensors) unless stated.

    Attributes:
        times: In seconds, (times,).
        sensors: The sensors' names.
        held_out: Which sensors are kept out of the inference, (sensors,).
        noise_std: Each sensor's stated noise, (sensors,).
        readings: As read, with NaN in the gaps.
        mean: The prediction of each sensor's readings from the other sensors alone.
        std: The standard deviation of that prediction's error, the sensor's own errors included.
        fitted: The model's readings at the posterior mean, from all sensors in use.
        prior: The model's readings at the prior mean.
        units: That of each sensor's readings: the temperatures', or `W/m²`.
        used_until: The time after which each sensor's readings are held out, (sensors,). Those
            are predicted from all readings in use, the sensor's own earlier ones included.
        checked_std: For measured readings: `std`, widened by what the checks show.
    """

    times: Array
    sensors: tuple[str, ...]
    held_out: Mask
    noise_std: Array
    readings: Array
    mean: Array
    std: Array
    fitted: Array
    prior: Array
    units: tuple[str, ...] = ()
    used_until: Array | float = math.inf
    checked_std: Array | None = None

    @property
    def in_use(self) -> Mask:
        """Which readings enter the inference, if they are not missing."""
        return ~self.held_out & (self.times[:, None] <= self.used_until * (1 + TIME_ROUNDING))

    def error_unit(self, sensor: int) -> str:
        """The unit of the errors of the `sensor` with this index.

        Args:
            sensor: Its place among `sensors`.
        """
        return FLUX_UNIT if self.units and self.units[sensor] == FLUX_UNIT else "K"

    def __repr__(self) -> str:
        return f"<Predictions: {len(self.sensors)} sensors at {len(self.times)} times>"


@dataclass(frozen=True, repr=False)
class Result:
    """The posterior for one record.

    The arrays describe the config's first goal, with one entry for each row of its file. With
    named goals or uncertain values nothing is truncated, so `mean_low_rank` is `mean`.

    Attributes:
        summary: As in `summary.json`.
        mean: The exact posterior mean.
        mean_low_rank: The mean by the rank-r map.
        std: The standard deviation of the rank-r posterior.
        prior_std: That of the prior.
        coordinates: (p, dimension), for a region or points.
        names: For points or averages.
        folder: Where the files are, if any were written.
        goals: Every goal and uncertain value, by name.
        predictions: The readings beside their predictions.
    """

    summary: dict[str, Any]
    mean: Array
    mean_low_rank: Array
    std: Array
    prior_std: Array
    coordinates: Array
    names: tuple[str, ...]
    folder: Path | None = None
    goals: dict[str, GoalResult] = field(default_factory=dict)
    predictions: Predictions | None = None

    def __repr__(self) -> str:
        if self.summary["method"] in ("state-space", "nonlinear"):
            return f"<Result: {', '.join(self.goals)}>"
        return f"<Result: {len(self.mean)} goal entries, rank {self.summary['rank']}>"


def describe_truncation(spectrum: Spectrum, rank: int) -> dict[str, Any]:
    """What the summary says of a pencil with this `spectrum`, cut at `rank`."""
    return {
        "rank": rank,
        "eigenvalues": spectrum.eigenvalues[:rank],
        "rao_distance": spectrum.rao_distances[rank],
        "hellinger_distance": spectrum.hellinger_distances[rank],
        "mean_error": spectrum.mean_errors[rank],
        "information_gain": spectrum.information_gain,
    }


def describe_range(values: Array) -> dict[str, float]:
    """The least, the average and the largest of `values`."""
    return {"min": values.min(), "average": values.mean(), "max": values.max()}
