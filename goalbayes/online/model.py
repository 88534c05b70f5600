"""A saved model, and its posterior for new readings. Needs no FEniCSx, PETSc or MPI."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.estimator import Estimate, Estimator
from goalbayes.io.model_file import read_model, write_model
from goalbayes.linalg.adapters import real_array
from goalbayes.online.assessment import assess
from goalbayes.online.result import Result


@dataclass(frozen=True)
class Settings:
    """What the config said about reading, sampling and judging a record."""

    table: Mapping[str, Any] = field(default_factory=dict)
    every: float | None = None
    end: float | None = None  # later rows of a table are dropped, not refused
    threshold: float | None = None
    samples: int | None = None
    seed: int = 0
    validate: Sequence[str] = ()
    warnings: Sequence[str] = ()  # about the set-up, so they hold for every record
    suspects: Sequence[str] = ()  # coarse parts of the set-up, to name if the readings do not fit
    logged_series: Sequence[str] = ()  # heat inputs that came from the file of the readings


@dataclass(frozen=True, repr=False)
class Model:
    """Readings have shape (times, sensors), in `temperature_unit`, with NaN where one is missing.

    Attributes:
        times: The instants of the readings, in seconds.
        sensors: The sensors' names, in the order of the columns.
        goal_names: The goal's entries; empty if the goal is a region.
        goal_coordinates: Their positions, (p, dimension); without columns for averages.
        summary: The summary of the offline stage.

    `settings` and `estimator` are internal.
    """

    times: Array
    sensors: tuple[str, ...]
    goal_names: tuple[str, ...]
    goal_coordinates: Array
    temperature_unit: str
    summary: Mapping[str, Any]
    settings: Settings
    estimator: Estimator

    def __repr__(self) -> str:
        sizes = len(self.sensors), len(self.times), len(self.goal_coordinates), self.estimator.rank
        return "<Model: {} sensors, {} times, {} goal entries, rank {}>".format(*sizes)

    def mean(self, readings: ArrayLike) -> Array:
        """The goal's mean for a record, or a batch (records, times, sensors).

        A complete record goes through the rank-r map. One with gaps gets its exact mean.
        """
        records = self._records(readings)
        with np.errstate(invalid="ignore"):
            means = self.estimator.low_rank_mean(records)
        # A gap spreads NaN over its whole result, which is cheaper to look for there.
        traces = means[..., 0] if self.estimator.rank else records.sum(axis=(-2, -1))
        if (gappy := ~np.isfinite(traces)).any():
            self._refuse_infinite(records)
            means[gappy] = self.estimator.means_with_gaps(records[gappy])
        return means

    def std(self, readings: ArrayLike | None = None) -> Array:
        """The goal's standard deviation: of rank r for a complete record, exact with gaps."""
        if readings is None:
            return self.estimator.std(self.estimator.rank)
        return self._estimate(self._records(readings)).std

    def infer(self, readings: ArrayLike) -> Result:
        """All that `goalbayes infer` reports for one record."""
        record = self._records(readings)
        return assess(self, record, self._estimate(record))[0]

    def _records(self, readings: ArrayLike) -> Array:
        records, shape = real_array(readings, "The readings"), self.estimator.reading_offset.shape
        if records.shape[-2:] == shape:
            return records
        if records.ndim < 2 or records.shape[-1] != shape[1] or records.shape[-2] > shape[0]:
            raise InputError(
                f"The readings have shape {records.shape}, but the model has {shape[0]} times and "
                f"{shape[1]} sensors. Give (times, sensors), or only the first times."
            )
        later = np.full((*records.shape[:-2], shape[0] - records.shape[-2], shape[1]), np.nan)
        return np.concatenate([records, later], axis=-2)

    def _estimate(self, record: Array) -> Estimate:
        if record.ndim != 2:
            raise InputError(f"This takes one record, but the readings have shape {record.shape}.")
        self._refuse_infinite(record)
        return self.estimator.estimate(record)

    def _refuse_infinite(self, records: Array) -> None:
        if np.isinf(records).any():
            *batch, time, sensor = np.argwhere(np.isinf(records))[0]
            record = f" in record {', '.join(map(str, batch))}" if batch else ""
            raise InputError(
                f"The reading of {self.sensors[sensor]!r} at {self.times[time]:g} s{record} is "
                "infinite. Mark a missing reading with NaN."
            )


def save_model(model: Model, path: Path) -> None:
    parts = vars(model) | vars(model.estimator)
    names = "sensors", "goal_names", "temperature_unit", "summary", "rank", "spread_is_root"
    write_model(
        path, parts, {name: parts[name] for name in names} | {"settings": vars(model.settings)}
    )


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open the `model.npz` that `build` or `run` wrote."""
    arrays, header = read_model(path)
    return Model(
        arrays["times"],
        tuple(header["sensors"]),
        tuple(header["goal_names"]),
        arrays["goal_coordinates"],
        header["temperature_unit"],
        header["summary"],
        _filled(Settings, header["settings"]),
        _filled(Estimator, header | arrays),
    )


def _filled[T: (Settings, Estimator)](kind: type[T], stored: Mapping[str, Any]) -> T:
    """Later releases may add to a format version what is safe to ignore."""
    return kind(**{item.name: stored[item.name] for item in fields(kind) if item.name in stored})
