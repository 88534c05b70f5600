"""A saved model, and its posterior for new readings. Needs no FEniCSx, PETSc or MPI."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.heat.physics import Signal
from goalbayes.inference.compressed.estimator import Estimator
from goalbayes.io.model_file import damage_reported, read_model, write_model
from goalbayes.io.split_arrays import SplitArray
from goalbayes.io.stored_tree import flatten, rebuild
from goalbayes.linalg.operators.adapters import real_array
from goalbayes.linalg.parallel.comm import Comm
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.online import records
from goalbayes.online.compressed.assessment import assess
from goalbayes.online.compressed.model import CompressedModel
from goalbayes.online.reduced.model import HeatModel, Labels, Log
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings

if TYPE_CHECKING:  # imported on first use, so that `infer` starts quickly
    from goalbayes.online.tracking.export import StateSpaceModel
    from goalbayes.online.tracking.tracker import Tracker

type Inputs = Mapping[str, ArrayLike]


@dataclass(frozen=True, repr=False)
class Model:
    """What `build` and `run` save, and `load_model` opens.

    Readings have shape (times, sensors), in `temperature_unit`, with NaN where one is missing.

    Attributes:
        times: The instants of the build's readings, in seconds. They are the default for others.
        sensors: The sensors' names, in the order of the columns.
        goal_names: The first goal's entries; empty if it is a region.
        goal_coordinates: Their positions, (p, dimension); without columns for averages.
        temperature_unit: `K` or `degC`.
        summary: The summary of the offline stage.
        settings: Internal: how to read and judge a record.
        estimator: Internal: the compression of the paper's problem, for the build's times.
        reduced: Internal: the reduced model, for any times.
    """

    times: Array
    sensors: tuple[str, ...]
    goal_names: tuple[str, ...]
    goal_coordinates: Array
    temperature_unit: str
    summary: Mapping[str, Any]
    settings: Settings
    estimator: Estimator | None
    reduced: HeatModel | None = None

    def __repr__(self) -> str:
        sizes = f"{len(self.sensors)} sensors, {len(self.times)} times"
        if self.estimator is None:
            return f"<Model: {sizes}, {self.summary['reduced_model']['states']} states>"
        entries = len(self.goal_coordinates)
        return f"<Model: {sizes}, {entries} goal entries, rank {self.estimator.rank}>"

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the powers, fluxes, sources and temperatures that a record may bring."""
        return tuple(item.name for item in self.reduced.inputs) if self.reduced else ()

    def mean(
        self, readings: ArrayLike, times: ArrayLike | None = None, inputs: Inputs | None = None
    ) -> Array:
        """The first goal's mean. It does not test the readings.

        For the paper's problem at the build's times, a complete record goes through the rank-r
        map. Any other gets its exact mean.

        Args:
            readings: One record, or a batch (records, times, sensors).
            times: As for `infer`.
            inputs: As for `infer`.

        Returns:
            One value for each row of the goal's file, or (records, rows).

        Raises:
            InputError: As for `infer`.
        """
        values = real_array(readings, "The readings")
        estimator = self.estimator
        batch = None if inputs else self._at_own_times(values, times)
        if estimator is None or batch is None:
            records.require_shape(values, len(self.sensors))
            singles = values.reshape(-1, *values.shape[-2:])
            each = [self._first_goal(self._log(one, times, inputs))[0] for one in singles]
            return np.reshape(each, (*values.shape[:-2], -1))
        with np.errstate(invalid="ignore"):
            means = estimator.low_rank_mean(batch)
        # A gap spreads NaN over its whole result, which is cheaper to look for there.
        traces = means[..., 0] if estimator.rank else batch.sum(axis=(-2, -1))
        if (gappy := ~np.isfinite(traces)).any():
            records.refuse_infinite(batch, self.times, self.sensors)
            means[gappy] = estimator.means_with_gaps(batch[gappy])
        return means

    def std(self, readings: ArrayLike | None = None, times: ArrayLike | None = None) -> Array:
        """The first goal's standard deviation, with one value for each row of its file.

        For the paper's problem at the build's times it is of rank r, unless there are gaps.

        Args:
            readings: One record. Only its gaps matter, unless materials are uncertain. Default: a
                complete one.
            times: As for `infer`.

        Raises:
            InputError: As for `infer`.
        """
        unread = readings is None
        if readings is None:
            if self.estimator and times is None:
                return self.estimator.std(self.estimator.rank)
            readings = np.zeros(
                (np.size(self.times if times is None else times), len(self.sensors))
            )
        values = records.one_record(readings, len(self.sensors))
        if self.estimator and (record := self._at_own_times(values, times)) is not None:
            records.refuse_infinite(record, self.times, self.sensors)
            return self.estimator.estimate(record).std
        return self._first_goal(self._log(values, times, None), unread=unread)[1]

    def infer(
        self, readings: ArrayLike, times: ArrayLike | None = None, inputs: Inputs | None = None
    ) -> Result:
        """All that `goalbayes infer` reports for one record.

        Args:
            readings: (times, sensors).
            times: Of its rows, in seconds from the initial instant, increasing. Default: the first
                of the model's own, continued at their interval if they are evenly spaced.
            inputs: For some of `inputs`, by name, a number or a value for each row. For an
                uncertain input they replace its mean. The others keep the values of the build.

        Raises:
            InputError: If the shapes do not fit, a value is infinite, or the times are beyond
                those for which the model is accurate.
        """
        values = records.one_record(readings, len(self.sensors))
        if not inputs and (record := self._at_own_times(values, times)) is not None:
            return self.assess_at_own_times(record)
        log, warnings = self._log(values, times, inputs), []
        if stale := records.stale_inputs(self.any_times(), inputs or {}):
            warnings.append(stale_inputs_warning(stale, "give them as `inputs`"))
        return self.assess_log(log, warnings)

    def tracker(self, goals: Sequence[str] | None = None) -> "Tracker":
        """A virtual sensor, which takes the readings a row at a time.

        Args:
            goals: The goals and uncertain values that it reports. Default: all but the regions.

        Raises:
            InputError: If a name is unknown, or the model takes only its own times.
        """
        from goalbayes.online.tracking.tracker import Tracker

        return Tracker(self.any_times(), self.settings, goals)

    def state_space(
        self, goals: Sequence[str] | None = None, *, unknowns: bool = False
    ) -> "StateSpaceModel":
        """The reduced model as matrices A, B, C and D, with names and units.

        Args:
            goals: Those that follow the sensors among the outputs. Default: all but the regions.
            unknowns: Whether to add the uncertain inputs, offsets and drift as states, with the
                covariances that a Kalman filter needs.

        Raises:
            InputError: If a name is unknown, the model takes only its own times, or it is steady.
        """
        from goalbayes.online.tracking.export import state_space

        if self.any_times().nonlinear:
            raise InputError("This model is nonlinear, so it has no such matrices. Use `tracker`.")
        return state_space(self.any_times(), goals, unknowns, self.settings.validate)

    @cached_property
    def compressed(self) -> CompressedModel:
        """Internal: the part of a model of the paper's problem that judges a record."""
        if self.estimator is None:
            raise ValueError("This model is not of the paper's problem.")
        unit = self.temperature_unit
        return CompressedModel(
            self.times, self.sensors, unit, self.settings, self.estimator, self.reduced
        )

    def assess_at_own_times(self, record: Array, warnings: Sequence[str] = ()) -> Result:
        """Internal: the result of the paper's problem.

        Args:
            record: The readings, with a row for each of `times`.
            warnings: About this record, to go first.
        """
        records.refuse_infinite(record, self.times, self.sensors)
        estimate = self.compressed.estimator.estimate(record)
        labels = Labels(names=self.goal_names, coordinates=self.goal_coordinates, nodes=None)
        return assess(self.compressed, self.summary, labels, record, estimate, warnings)

    def assess_log(self, log: Log, warnings: Sequence[str] = (), measured: bool = True) -> Result:
        """Internal: the result of the reduced model.

        Args:
            log: The record.
            warnings: About this record, to go first.
            measured: False for synthetic readings.
        """
        from goalbayes.online.reduced.assessment import assess_log  # not needed for a quick start

        reduced = self.any_times()
        warnings = [*warnings, *records.span_warnings(reduced, log), *self._too_dense(log)]
        return assess_log(reduced, self.summary, self.settings, log, warnings, measured)

    def _too_dense(self, log: Log) -> list[str]:
        """Says so if the rows of `log` are closer than the steps resolve, and than the build's."""
        reduced = self.any_times()
        if reduced.steady or len(log.times) < 2:
            return []
        step, spacing = reduced.scheme.step, float(np.median(np.diff(log.times)))
        own_spacing = np.median(np.diff(self.times)) if len(self.times) > 1 else np.inf
        if spacing >= own_spacing or step <= reduced.scheme.most_readings * spacing:
            return []
        return [
            f"The model's time step of {step:.3g} s is too coarse for these readings, which come "
            f"every {spacing:.3g} s. Check data.time_unit, or build it with a shorter time.step."
        ]

    def any_times(self) -> HeatModel:
        """Internal: the reduced model.

        Raises:
            InputError: If the model has none.
        """
        if self.reduced is None:
            raise InputError(
                f"This model takes only readings at its own {len(self.times):,} times, from "
                f"{self.times[0]:g} s to {self.times[-1]:g} s, and keeps the inputs of its build. "
                f"{ANY_TIMES_ADVICE}"
            )
        return self.reduced

    def _at_own_times(self, values: Array, times: ArrayLike | None) -> Array | None:
        """`values` with a row for each of the compression's times; None if it cannot take them."""
        if self.estimator is None:
            return None
        shape = self.estimator.reading_offset.shape
        if times is None and values.shape[-2:] == shape:
            return values
        records.require_shape(values, shape[1], shape[0] if self.reduced is None else None)
        rows: Any = slice(values.shape[-2])
        if times is not None:
            rows = records.rows_among(self.times, records.checked_times(times, values.shape[-2]))
        if rows is None or values.shape[-2] > shape[0]:
            return None
        padded = np.full((*values.shape[:-2], *shape), np.nan)
        padded[..., rows, :] = values
        return padded

    def _log(self, values: Array, times: ArrayLike | None, inputs: Inputs | None) -> Log:
        reduced, count = self.any_times(), len(values)
        if not count:
            raise InputError("The readings have no rows.")
        if reduced.steady:
            instants = np.arange(count, dtype=float)
        elif times is None:
            instants = records.continued(self.times, count)
        else:
            instants = records.checked_times(times, count)
        records.refuse_infinite(values, instants, self.sensors)
        signals: tuple[Signal, ...] = records.signals_of(reduced, instants, inputs or {})
        return Log(instants, values, signals)

    def _first_goal(self, log: Log, *, unread: bool = False) -> tuple[Array, Array]:
        from goalbayes.online.reduced.assessment import first_goal

        goal = first_goal(self.any_times(), self.settings, log, unread=unread)
        return goal.mean.ravel(), goal.std.ravel()


ANY_TIMES_ADVICE = "For any times, build it again with solver.any_times: always."


def stale_inputs_warning(names: Sequence[str], remedy: str) -> str:
    """Says that the inputs `names` are those of the build's file, and names the `remedy`."""
    return (
        f"The model holds {', '.join(names)} as in the file that it was built with. If this "
        f"record has other values for that, the result is wrong: {remedy}."
    )


def save_model(model: Model, path: Path, comm: Comm = None) -> None:
    """Write `model` to `path`, as `model.npz`. Collective on `comm`, the ranks that built it."""
    arrays: dict[str, Any] = {"times": model.times, "goal_coordinates": model.goal_coordinates}
    header: dict[str, Any] = {
        "sensors": model.sensors,
        "goal_names": model.goal_names,
        "temperature_unit": model.temperature_unit,
        "summary": model.summary,
        "settings": vars(model.settings),
    }
    if estimator := model.estimator:
        for name in (item.name for item in fields(estimator) if item.name != "rows"):
            value = getattr(estimator, name)
            (arrays if isinstance(value, np.ndarray) else header)[name] = value
        arrays |= {name: SplitArray(arrays[name], estimator.rows) for name in ("gain", "spread")}
    if model.reduced:
        header["reduced"] = flatten(model.reduced, "reduced", arrays)
    write_model(path, arrays, header, comm)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a saved model, of this release or an earlier one.

    Args:
        path: The `model.npz` that `build` or `run` wrote.

    Raises:
        InputError: If the file is missing, damaged, newer than this release, or not a model.
    """
    arrays, header = read_model(path)
    with damage_reported(path):
        reduced = rebuild(HeatModel, header["reduced"], arrays) if "reduced" in header else None
    estimator = None
    if header["format_version"] == 1:
        estimator = _filled(
            Estimator, header | arrays | {"rows": Layout.whole(len(arrays["gain"]))}
        )
    return Model(
        arrays["times"],
        tuple(header["sensors"]),
        tuple(header["goal_names"]),
        arrays["goal_coordinates"],
        header["temperature_unit"],
        header["summary"],
        _filled(Settings, header["settings"]),
        estimator,
        reduced,
    )


def _filled[T: (Settings, Estimator)](kind: type[T], stored: Mapping[str, Any]) -> T:
    """Later releases may add to a format version what is safe to ignore."""
    return kind(**{item.name: stored[item.name] for item in fields(kind) if item.name in stored})
