"""Checks the time, the readings and the inputs of a row that is given to a tracker."""

from collections.abc import Callable, Mapping
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.operators.adapters import real_array
from goalbayes.online.record_rows import TIME_ROUNDING
from goalbayes.online.reduced.limits import require_in_range
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.tracking.live_response import LiveValues
from goalbayes.online.tracking.state import TrackerState
from goalbayes.online.tracking.tracked_model import Moment

_ON_A_STEP = 1e-12  # relative, as in `Scheme.positions`, whose arrays cost too much for one time
# No reading comes near this, and its square still leaves the filter's sums finite.
_ABSURD = 1e30


class RowChecks:
    """Each method returns its part of a row as the tracker needs it, or raises an `InputError`.

    Args:
        model: The model.
        warn_once: Takes a warning, as often as its cause arises.
    """

    def __init__(self, model: HeatModel, warn_once: Callable[[str], None]) -> None:
        self._model, self._warn_once = model, warn_once
        self._unused = None if model.used.all() else np.where(model.used, 0.0, np.nan)
        self._all_used_until = float(model.last_used[model.used].min(initial=np.inf))

    def position(self, stated: float, latest: float) -> tuple[float, Moment]:
        """The time as a number, and the instant that it stands for; `latest` is the last row's."""
        try:
            time = float(stated)
        except (TypeError, ValueError):
            raise InputError(f"The time must be a number of seconds, not {stated!r}.") from None
        if not (isfinite(time) and time >= 0):
            raise InputError(f"The time must be seconds from the initial instant, not {time:g}.")
        if time < latest:
            if time < latest * (1 - TIME_ROUNDING):
                raise InputError(
                    f"The time {time:.12g} s is before the last row's, {latest:.12g} s."
                )
            time = latest
        if self._model.steady:
            return time, Moment(0.0, 0, 0.0)
        require_in_range(self._model, time)
        position = time / self._model.scheme.step
        if abs(position - (step := round(position))) <= _ON_A_STEP * step:
            return time, Moment(time, step, 0.0)
        return time, Moment(time, int(position), position % 1)

    def readings(self, readings: ArrayLike, time: float) -> tuple[Array, Array | None]:
        """The readings in use at `time`, and which are present; None if all are."""
        is_plain = type(readings) is np.ndarray and readings.dtype == float
        values = np.asarray(readings) if is_plain else real_array(readings, "The readings")
        if values.shape != (len(self._model.sensors),):
            raise InputError(
                f"The readings have shape {values.shape}, but a row has one for each of the "
                f"model's {len(self._model.sensors)} sensors."
            )
        if self._unused is not None:
            values = values + self._unused
        if time > self._all_used_until:
            is_later = ~self._model.in_use(np.array([time]))[0] & ~np.isnan(values)
            for index in np.flatnonzero(is_later):
                self._warn_once(
                    f"The readings of {self._model.sensors[index]!r} after "
                    f"{self._model.last_used[index]:g} s are not used, as validate_after says."
                )
            values = np.where(is_later, np.nan, values)
        if np.vdot(values, values) < _ABSURD**2:  # false if any is NaN
            return values, None
        if (absurd := np.abs(values) >= _ABSURD).any():
            sensor = self._model.sensors[absurd.argmax()]
            raise InputError(
                f"The reading of {sensor!r} is {values[absurd][0]:g}. "
                "Mark a missing reading with NaN."
            )
        return values, ~np.isnan(values)

    def _input_values(self, inputs: Mapping[str, float]) -> dict[int, float]:
        """The values that are given, NaN included, by the index of their input."""
        places = {item.name: index for index, item in enumerate(self._model.inputs)}
        values = {}
        for name, stated in inputs.items():
            if name not in places:
                known = ", ".join(map(repr, places)) or "none"
                raise InputError(f"The model has no input {name!r}. It has {known}.")
            value = real_array(stated, f"The input {name!r}")
            if value.ndim or abs(value) >= _ABSURD:
                raise InputError(f"The input {name!r} must be one finite number, or NaN.")
            values[places[name]] = float(value)
        return values

    def first_inputs(
        self, inputs: Mapping[str, float], time: float
    ) -> tuple[tuple[int, ...], Array]:
        """The indices of the inputs that come with the rows, and their values in the first."""
        given = dict(sorted(self._input_values(inputs).items()))
        for index, item in enumerate(self._model.inputs):
            if index in given and np.isnan(given[index]):
                given[index] = float(item.signal(time))
                self._warn_once(
                    f"The first row has no value for {item.name}. It is taken to be "
                    f"{given[index]:g} {item.unit}, as in the build, until one comes."
                )
            elif item.logged and index not in given:
                self._warn_once(
                    f"The model holds {item.name} as in the file that it was built with. If this "
                    "record has other values for that, the estimates are wrong: give `inputs`."
                )
        return tuple(given), np.array(list(given.values()))

    def live_values(
        self, state: TrackerState, position: Moment, inputs: Mapping[str, float] | None
    ) -> LiveValues:
        """Those of `state`, with the inputs of one more row."""
        given = self._input_values(inputs or {})
        if late := given.keys() - set(state.live):
            name = self._model.inputs[min(late)].name
            raise InputError(f"The input {name!r} was not given with the first row.")
        held = state.values.values[-1]
        values = np.array([given.get(index, np.nan) for index in state.live])
        values = np.where(np.isnan(values), held, values)
        if self._model.steady:
            if (values != held).any():
                self._warn_once("The model is of a steady state: it keeps the first row's inputs.")
            return state.values
        needed_from = state.models[0].progress.step * self._model.scheme.step
        return state.values.extended(position.time, values, needed_from)
