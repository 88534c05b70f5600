"""The response to the known inputs, a row at a time, with some inputs arriving in the rows.

Such a live input is linear between rows and holds its value after the last one, as it does for
`infer`. A row between two time steps needs the inputs up to the end of its step, so their values
in that open step are provisional until a row at or after its end has come.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.physics import Signal
from goalbayes.heat.reduced.projection import ModalRows
from goalbayes.heat.stepping.modes import ModeStepper
from goalbayes.online.reduced.linear_model import LinearModel

_STEPS_ONE_BY_ONE = 32  # up to here that is quicker than to look for the inputs' points
_DISTANCES = 256  # between rows, whose tables are kept


class LiveValues(NamedTuple):
    """The rows of the live inputs that later steps can still need: (rows,) and (rows, live)."""

    times: Array
    values: Array

    def extended(self, time: float, values: Array, needed_from: float) -> "LiveValues":
        """The same with one more row, and only one of those up to the time `needed_from`."""
        first = max(int(self.times.searchsorted(needed_from, side="right")) - 1, 0)
        return LiveValues(
            np.append(self.times[first:], time), np.vstack([self.values[first:], values])
        )


class KnownModes(NamedTuple):
    """The known `modes`, (r,), at a `step`."""

    step: int
    modes: Array


class LiveResponse:
    """Steps the modes of a model under its known inputs.

    Args:
        linear: The model.
        live: The indices of the inputs that come with the rows.

    Attributes:
        varies: Whether any input changes with time.
    """

    def __init__(self, linear: LinearModel, live: Sequence[int]) -> None:
        model, modes = linear.model, linear.modes
        self._linear, self._live, self._scheme = linear, list(live), model.scheme
        self._stages = np.array(model.scheme.stages)
        self._zeros = np.array([item.zero for item in model.inputs])
        self._levels = np.array([item.signal.values[0] for item in model.inputs])
        self._series = [
            (index, item.signal)
            for index, item in enumerate(model.inputs)
            if item.signal.varies and index not in live
        ]
        self.varies = bool(self._series or live)
        self._stepper = ModeStepper(model.scheme, modes.rates, modes.gains[:, : len(model.inputs)])
        self._steady_drives = self._levels - self._zeros
        self._steady_span = lru_cache(_DISTANCES)(self._new_steady_span)

    @property
    def provisional(self) -> int:
        """The number of provisional values: each live input at each stage."""
        return len(self._stages) * len(self._live)

    def inputs(self, times: Array, live: LiveValues) -> Array:
        """The values of all inputs, (times, inputs)."""
        values = np.empty((len(times), len(self._levels)))
        values[:] = self._levels
        for index, signal in self._series:
            values[:, index] = signal(times)
        for index, column in zip(self._live, live.values.T, strict=True):
            values[:, index] = np.interp(times, live.times, column)
        return values

    def inputs_at(self, time: float, live: LiveValues) -> Array:
        """The values of all inputs at one time, (inputs,)."""
        return self.inputs(np.array([time]), live)[0] if self.varies else self._levels

    def start(self, rows: ModalRows, live: LiveValues) -> tuple[KnownModes, Array]:
        """The modes and the departures of `rows` from the reference, at t = 0."""
        signals = [Signal.constant(value) for value in self.inputs_at(0.0, live)]
        modes, values = self._linear.known_response(signals).initial(rows)
        return KnownModes(0, modes), values

    def advance(self, progress: KnownModes, step: int, live: LiveValues) -> KnownModes:
        """The modes at a `step` that is not before that of `progress`."""
        (first, modes), stepper = progress, self._stepper
        if step == first:
            return progress
        if not self.varies:
            left, gathered = self._steady_span(step - first)
            return KnownModes(step, left * modes + gathered)
        if step - first > _STEPS_ONE_BY_ONE:
            *_, last = stepper.history(modes, first, np.array([step]), self._drives(live))
            return KnownModes(step, last[0])
        times = (np.arange(first, step)[:, None] + self._stages) * self._scheme.step
        drives = self.inputs(times.ravel(), live) - self._zeros
        for forcing in stepper.forcing(drives.reshape(*times.shape, -1)):
            modes = stepper.decay * modes + forcing
        return KnownModes(step, modes)

    def at(self, rows: ModalRows, progress: KnownModes, share: float, live: LiveValues) -> Array:
        """The departures of `rows` from the reference, a `share` of a step after `progress`."""
        values = self._on_step(rows, progress, live)
        if share:
            later = self._on_step(rows, self.advance(progress, progress.step + 1, live), live)
            values += share * (later - values)
        return values

    def open_values(self, step: int, live: LiveValues) -> Array:
        """The live inputs at the stages of the step that starts at `step`, (provisional,)."""
        return self.inputs((step + self._stages) * self._scheme.step, live)[:, self._live].ravel()

    def slopes(self, rows: ModalRows) -> Array:
        """The derivatives (g, provisional) of `rows` at the end of a step by its `open_values`."""
        slopes = np.inner(rows.modes, self._stepper.stage_gains[:, self._live])
        slopes[:, -1] += rows.drives[:, self._live]  # the last stage is the end of the step
        return slopes.reshape(len(slopes), self.provisional)

    def _on_step(self, rows: ModalRows, progress: KnownModes, live: LiveValues) -> Array:
        if not progress.step:
            return self.start(rows, live)[1]
        drives = self._steady_drives
        if self.varies:
            drives = self.inputs_at(progress.step * self._scheme.step, live) - self._zeros
        return rows.modes.dot(progress.modes) + rows.drives[:, : len(drives)].dot(drives)

    def _drives(self, live: LiveValues) -> list[Signal]:
        signals = [item.signal for item in self._linear.model.inputs]
        for index, column in zip(self._live, live.values.T, strict=True):
            signals[index] = Signal(live.times, column)
        return [signal - zero for signal, zero in zip(signals, self._zeros, strict=True)]

    def _new_steady_span(self, steps: int) -> tuple[Array, Array]:
        """What so many steps leave of the modes, and what constant inputs add to them."""
        (left,), (summed,), _ = self._stepper.over(np.array([steps]))
        return left, summed * (self._steady_drives @ self._stepper.stage_gains.sum(axis=0))
