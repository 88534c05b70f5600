"""A virtual sensor: the present state after each row. Needs no FEniCSx, PETSc or MPI."""

import logging
import os
from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.online.nonlinear.tracking import ExtendedModel
from goalbayes.online.record_rows import TIME_ROUNDING
from goalbayes.online.reduced.model import HeatModel, ReducedGoal, ReducedUnknown
from goalbayes.online.settings import Settings
from goalbayes.online.tracking.live_response import LiveValues
from goalbayes.online.tracking.monitor import Monitor
from goalbayes.online.tracking.rows import RowChecks
from goalbayes.online.tracking.state import (
    SavedState,
    TrackerState,
    fingerprint,
    read_state,
    write_state,
)
from goalbayes.online.tracking.tracked_model import (
    REGIONS,
    Item,
    Moment,
    TrackedModel,
    TrackedState,
    chosen_items,
    entry_names,
)
from goalbayes.streams import ReducedStream

_log = logging.getLogger(__name__)


_KEPT_WARNINGS = 100
# Uncertain materials shift the residuals in the same way row after row. Only what lies beyond so
# many standard deviations of that shift counts as misfit.
_MATERIAL_ALLOWANCE = 3.0
_DRAWS = 2000  # pairs of opposite draws for a maximum: a chance is good to about 0.01
_DRAWS_EACH_ROW = 250
_RIVALS = 4.0  # standard deviations of their difference: a colder node is never the hottest


class MeanAndStd(NamedTuple):
    """The `mean` and the standard deviation `std` of some entries."""

    mean: Array
    std: Array


type Estimates = dict[str, MeanAndStd]


class Tracker:
    """Follows a saved model as its readings arrive. `Model.tracker` makes one.

    The estimate after a row is the exact posterior given the rows so far, so it equals that of
    `infer` at the end of the same record. Time and memory for a row do not grow with the record.
    A nonlinear model is followed by the extended filter, which only approximates that posterior.

    Attributes:
        sensors: The sensors' names, in the order of the readings.
        names: For each goal and uncertain value that is reported, the names of its entries.
            Nodes are named by their coordinates. A `maximum_of` goal has one entry, the hottest
            point's temperature, unless `Model.tracker` was asked for it by name.
        warnings: The latest warnings, each of which is also logged when it arises.
        state: Internal: all that is known. Assigning an earlier one takes back the rows since.
    """

    def __init__(
        self, _model: HeatModel, _settings: Settings, _goals: Sequence[str] | None = None
    ) -> None:
        model, settings, goals = _model, _settings, _goals
        self._model, self._seed = model, settings.seed
        self._materials = model.materials
        self._items = chosen_items(model, goals)
        self.sensors = model.sensors
        self.names = {item.name: entry_names(item) for item in self._items}
        ends = np.cumsum([len(names) for names in self.names.values()], dtype=int).tolist()
        self._parts = [
            (name, slice(end - len(entries), end))
            for (name, entries), end in zip(self.names.items(), ends, strict=True)
        ]
        self._maxima = [g for g in model.goals if g.kind == "maximum_of" and goals is None]
        self.names |= {goal.name: (goal.label,) for goal in self._maxima}
        self._constant: Estimates = {}
        if self._materials:
            moments = zip(self._materials.names, *self._materials.moments(), strict=True)
            self._constant = {
                name: MeanAndStd(mean[None], std[None]) for name, mean, std in moments
            }
            self.names |= {name: (name,) for name in self._constant}
        self._with_unseen = any(map(_has_unseen, self._items))
        self._rows = RowChecks(model, self._warn_once)
        self._monitor = Monitor(model.sensors)
        self._models: dict[tuple[int, ...], list[TrackedModel | ExtendedModel]] = {}
        self.warnings: deque[str] = deque(maxlen=_KEPT_WARNINGS)
        self._warned: set[str] = set()
        self._next_review = -np.inf
        self.state = self._prior((), np.zeros(0))
        for warning in settings.warnings:
            self._warn(warning)

    def __repr__(self) -> str:
        return f"<Tracker: {self.state.rows} rows, up to {self.time:g} s>"

    @property
    def time(self) -> float:
        """That of the latest row, in seconds; 0 before the first."""
        return self.state.time

    @property
    def misfit(self) -> str | None:
        """The warning in force if the readings do not fit the model at present, or None."""
        return self.state.sums.misfit or None

    def update(
        self, time: float, readings: ArrayLike, inputs: Mapping[str, float] | None = None
    ) -> Estimates:
        """Take one row, and return the estimates at its instant.

        Args:
            time: Seconds from the initial instant, and not before the last row's.
            readings: One for each of `sensors`. NaN marks a missing one.
            inputs: The present values of some of `Model.inputs`, by name. The first row decides
                which. They are linear between rows; one that is left out, or NaN, is held.

        Returns:
            For each of `names`, the mean and the standard deviation of its entries.

        Raises:
            InputError: If the row is bad, or later than the model is accurate. The tracker is
                then as it was.
        """
        state = self.state
        time, position = self._rows.position(time, self.time)
        values, present = self._rows.readings(readings, time)
        if not state.rows:
            state = self._prior(*self._rows.first_inputs(inputs or {}, position.time))
        live = (
            self._rows.live_values(state, position, inputs)
            if inputs or state.live
            else state.values
        )

        models = self._models[state.live]
        states: tuple[TrackedState, ...]
        if self._materials is None:
            tracked, mean, update = models[0].update(state.models[0], position, values, live)
            states, variance = (tracked,), update.variance
            residuals, chi_square = update.residuals, update.chi_square
        else:
            states, mean, variance, residuals, chi_square = self._update_each(
                state, position, values, live
            )
        sums = self._monitor.update(state.sums, time, residuals, present, chi_square)
        self.state = TrackerState(time, state.rows + 1, state.live, live, states, sums)

        if sums.misfit and not state.sums.misfit:
            self._warn(sums.misfit)
        elif state.sums.misfit and not sums.misfit:
            _log.info("At %g s the readings fit the model again.", time)
        if position.time > self._next_review:
            self._review(position.time)
        return self._estimates(mean, variance, position)

    def forecast(self, time: float) -> Estimates:
        """Return the estimates at a later `time`, as `update` does, and change nothing.

        Known inputs follow the series of the build; those that come with the rows are held.

        Args:
            time: Seconds from the initial instant.

        Raises:
            InputError: If `time` is before the last row's, or later than the model is accurate.
        """
        _, position = self._rows.position(time, self.time)
        self._review(position.time)
        mean, root = self._predict(position, self._items)
        return self._estimates(mean, np.square(root).sum(axis=1), position)

    def exceedance(
        self, goal: str, threshold: float | None = None, time: float | None = None
    ) -> float:
        """Return the chance that the largest entry of a goal exceeds a threshold at one instant.

        It is exact for a single entry. For several it comes from 4,000 draws, to about 0.01.

        Args:
            goal: Any of the model's goals, a region too, or an uncertain input.
            threshold: Default: the goal's own.
            time: Default: that of the latest row.

        Raises:
            InputError: If the goal is unknown or has no threshold, or the model is not accurate
                for it at that time.
        """
        (item,) = chosen_items(self._model, [goal])
        if threshold is None and isinstance(item, ReducedGoal):
            threshold = item.threshold
        if threshold is None or not isfinite(threshold):
            raise InputError(f"{goal!r} needs a threshold, as a finite number.")
        _, position = self._rows.position(self.time if time is None else time, self.time)
        if problem := self._too_early(item, position.time):
            raise InputError(problem)
        if isinstance(item, ReducedUnknown) and item.kind == "field":
            raise InputError(f"The model does not hold the covariance of the field {goal!r}.")
        mean, root = self._whole(item, position)
        if len(mean) == 1:
            std = np.linalg.norm(root)
            return float(ndtr((mean[0] - threshold) / std) if std else mean[0] > threshold)
        deviations = self._noise(_DRAWS, root.shape[1]) @ root.T
        largest = [(mean + sign * deviations).max(axis=1) for sign in (1, -1)]
        return float(np.mean(np.greater(largest, threshold)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what is known to `path`, whole or not at all, for `restore`.

        Args:
            path: The file.
        """
        self.save_with(path, self.state, {})

    def save_with(
        self, path: str | os.PathLike[str], state: TrackerState, bookmark: Mapping[str, Any]
    ) -> None:
        """Internal: write a `state` of this tracker, with the place of its last row.

        Args:
            path: The file.
            state: A value that `state` has had.
            bookmark: JSON values, which `restore` returns.
        """
        models = self._models[state.live]
        stored = tuple(model.stored(each) for model, each in zip(models, state.models, strict=True))
        state, bases = state._replace(models=stored), [model.basis for model in models]
        write_state(path, self._fingerprint, SavedState(state, bases, bookmark))

    def restore(self, path: str | os.PathLike[str]) -> Mapping[str, Any]:
        """Continue from what `save` or `goalbayes track --state` wrote.

        Args:
            path: The file.

        Returns:
            Where in its table the command's last row stood; empty after `save`.

        Raises:
            InputError: If the file is missing or damaged, or belongs to another model.
        """
        state, bases, bookmark = read_state(path, self._fingerprint)
        try:
            parts = zip(self._models_for(state.live), state.models, bases, strict=True)
            models = tuple(model.adopted(known, basis) for model, known, basis in parts)
        except (IndexError, ValueError):
            raise InputError(f"{path} is damaged: its arrays do not fit the model.") from None
        self.state = state._replace(models=models)
        if state.sums.misfit:
            self._warn(state.sums.misfit)
        return bookmark

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._model)

    def _models_for(self, live: tuple[int, ...]) -> list[TrackedModel | ExtendedModel]:
        """One for each point of the uncertain materials' distribution."""
        if live not in self._models:
            points = [self._model, *self._model.neighbours()]
            self._models[live] = [
                ExtendedModel(each, self._items, live, None if index else self._warn_once)
                if each.nonlinear
                else TrackedModel(each, self._items, live)
                for index, each in enumerate(points)
            ]
        return self._models[live]

    def _prior(self, live: tuple[int, ...], first_values: Array) -> TrackerState:
        values = LiveValues(np.zeros(1), first_values[None])
        states = tuple(model.start(values) for model in self._models_for(live))
        return TrackerState(0.0, 0, live, values, states, self._monitor.start())

    def _update_each(
        self, state: TrackerState, position: Moment, values: Array, live: LiveValues
    ) -> tuple[tuple[TrackedState, ...], Array, Array, Array, float]:
        """Update the model at each point of the materials' distribution, and combine them."""
        assert self._materials is not None
        rule = self._materials.distribution
        pairs = zip(self._models[state.live], state.models, strict=True)
        results = [model.update(before, position, values, live) for model, before in pairs]
        states, means, updates = zip(*results, strict=True)
        errors = [np.append(each.residuals, np.sqrt(each.chi_square)) for each in updates]
        # One call serves the estimates and the errors, of which only the spread is wanted.
        mean, variance = rule.combine(
            [np.concatenate(pair) for pair in zip(means, errors, strict=True)],
            [np.append(each.variance, np.zeros(len(errors[0]))) for each in updates],
        )
        count = len(means[0])
        beyond = np.abs(errors[0]) - _MATERIAL_ALLOWANCE * np.sqrt(variance[count:])
        beyond = np.copysign(np.maximum(beyond, 0.0), errors[0])
        return states, mean[:count], variance[:count], beyond[:-1], float(beyond[-1] ** 2)

    def _predict(self, position: Moment, items: Sequence[Item]) -> tuple[Array, Array]:
        """The mean of `items` and a root of their covariance, the materials' share included."""
        state = self.state
        pairs = zip(self._models[state.live], state.models, strict=True)
        found = [model.predict(known, position, items, state.values) for model, known in pairs]
        means, roots = zip(*found, strict=True)
        if self._materials is None:
            return means[0], roots[0]
        rule = self._materials.distribution
        variances = [np.square(root).sum(axis=1) for root in roots]
        ratio = np.ones(len(means[0]))
        np.divide(rule.mean_variance(variances), variances[0], out=ratio, where=variances[0] > 0)
        root = np.hstack([np.sqrt(ratio)[:, None] * roots[0], rule.loadings(means).T])
        return rule.mean(means), root

    def _estimates(self, mean: Array, variance: Array, position: Moment) -> Estimates:
        if self._with_unseen:
            variance = variance + np.concatenate([self._unseen(i, position) for i in self._items])
        std = np.sqrt(variance)
        return (
            {name: MeanAndStd(mean[part], std[part]) for name, part in self._parts}
            | {goal.name: self._hottest(goal, position) for goal in self._maxima}
            | self._constant
        )

    def _hottest(self, goal: ReducedGoal, position: Moment) -> MeanAndStd:
        """Exact for the node of the highest mean; draws add what its rivals change."""
        mean, root = self._whole(goal, position)
        best = mean.argmax()
        is_rival = mean[best] - mean <= _RIVALS * np.linalg.norm(root - root[best], axis=1)
        noise = self._noise(_DRAWS_EACH_ROW, root.shape[1])
        deviations = np.vstack([noise, -noise]) @ root[is_rival].T
        largest, own = (
            (mean[is_rival] + deviations).max(axis=1),
            deviations[:, mean[is_rival].argmax()],
        )
        std = np.linalg.norm(root[best]) * largest.std() / own.std() if own.any() else largest.std()
        return MeanAndStd(largest.mean(keepdims=True), np.array([std]))

    def _noise(self, pairs: int, width: int) -> Array:
        return np.random.default_rng([self._seed, ReducedStream.TRACKED_MAXIMA]).standard_normal(
            (pairs, width)
        )

    def _whole(self, item: Item, position: Moment) -> tuple[Array, Array]:
        """As `_predict`, with what no reading depends on."""
        mean, root = self._predict(position, [item])
        if isinstance(item, ReducedGoal) and item.unseen and not position.step:
            root = np.hstack([root, self._unseen_scale(position) * item.unseen.root])
        return mean, root

    def _unseen(self, item: Item, position: Moment) -> Array:
        """The variance of the rest of an item, which no reading depends on."""
        if isinstance(item, ReducedGoal):
            if item.unseen and not position.step:
                return self._unseen_scale(position) ** 2 * item.unseen.variance
            return np.zeros(len(item.rows))
        if not item.correlation_time:
            return item.unseen_variance
        # Between two steps a process is a weighted mean of two values, so it varies less.
        renewed = -np.expm1(-self._model.scheme.step / item.correlation_time)
        return (1 - 2 * position.share * (1 - position.share) * renewed) * item.unseen_variance

    def _unseen_scale(self, position: Moment) -> float:
        """That of the initial field's unseen rest, which the first step removes."""
        return self._model.initial_scale * (1 - position.share)

    def _too_early(self, item: Item, time: float) -> str | None:
        if not isinstance(item, ReducedGoal) or item.kind not in REGIONS:
            return None
        if time >= item.earliest * (1 - TIME_ROUNDING) or (item.unseen and time == 0):
            return None
        return (
            f"The model keeps its accuracy for the goal {item.name!r} only from "
            f"{item.earliest:g} s on."
        )

    def _review(self, time: float) -> None:
        """Warn of goals that are not accurate yet, and of series that have run out."""
        for item in [*self._items, *self._maxima]:
            if problem := self._too_early(item, time):
                self._warn_once(problem)
        ends = [np.inf]
        for index, given in enumerate(self._model.inputs):
            if len(given.signal.times) == 1 or index in self.state.live:
                continue
            end = given.signal.times[-1] * (1 + TIME_ROUNDING)
            if time > end:
                self._warn_once(
                    f"{given.key} is given only up to {end:g} s. Its last value is assumed to hold."
                )
            ends.append(end if self.time <= end else np.inf)
        if self.state.rows:
            self._next_review = min(ends)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._warn(warning)

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        _log.warning("%s", warning)


def _has_unseen(item: Item) -> bool:
    return bool(item.unseen) if isinstance(item, ReducedGoal) else item.kind == "field"
