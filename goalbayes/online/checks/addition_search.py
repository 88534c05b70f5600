"""Tries the additions that a reduced model can express: sensor errors, inputs, and wider priors.

Each has its scales fitted by maximising the evidence. For a constant that has a closed form, by
generalised least squares. Anything else takes one pass of the filter for each value tried.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.heat.physics import Signal
from goalbayes.inference.optimise.line_search import climb
from goalbayes.online.checks.additions import Addition
from goalbayes.online.checks.log_tests import sensor_shapes
from goalbayes.online.checks.trials import (
    PRICE_OF_A_SCALE,
    Bench,
    Candidate,
    Trial,
    rounded,
    tested,
)
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedUnknown
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.settings import Settings

_OFFSETS, _DRIFT, _LEVEL = "sensors.offset_std", "sensors.drift", "prior.mean_std"
_MOST_VARYING_INPUTS = 6  # that are tried: those whose constant errors explain most
_MOST_REFINED = 2  # processes whose correlation time is fitted, once all have a first std
_FIRST_CORRELATION = 0.1  # of the record's length
_COARSE_STEP, _FINE_STEP = math.log(3.0), math.log(1.3)
_SEARCH_RANGE = math.log(1e4)  # about the first guess of a scale
_WIDEST_PRIOR = math.log(30.0)  # times the stated one
# A temperature that would have to be more uncertain than both of these explains nothing.
_PLAUSIBLE_KELVIN, _PLAUSIBLE_DEPARTURES = 30.0, 3.0
_WHITE = 0.1  # the most correlation of each residual with the next
_SCALES_TRIED = np.geomspace(1e-3, 1e2, 300)  # times the estimate's size, for a constant's std


def smoothing_of(model: HeatModel, times: Array, record: Array) -> Smoothing:
    """`record` under `model` without its goals, with the inputs of its build."""
    signals = tuple(item.signal for item in model.inputs)
    log = model.without_later(Log(times, record, signals))
    return Smoothing(LinearModel(replace(model, goals=())), log)


def linear_additions(
    smoothing: Smoothing, settings: Settings, faulty: int | None = None
) -> list[Addition]:
    """Every addition that was tried, the best first.

    Args:
        smoothing: A record that does not fit, under its model.
        settings: From the config.
        faulty: The index of a sensor that looks faulty. Sensor errors are then tried for it alone.
    """
    search = _Search(Bench(smoothing), settings, faulty)
    more_noise = search.noise()
    # Where plain noise is all there is to see, the dearer trials have nothing to explain.
    if search.residuals_are_white() and (found := tested([more_noise])) and found[0].mends:
        return found
    return tested([*search.constants(), *search.wider_priors(), more_noise, *search.processes()])


class _Constant(NamedTuple):
    """The fit of some shapes whose multiples have one prior standard deviation, `std`."""

    std: float
    gain: float
    multiples: Array
    shift: Array


@dataclass(frozen=True)
class _Process:
    """A drift or a varying input, whose `std` and `correlation_time` are to be fitted.

    Attributes:
        unknown: Makes it from those two.
        addition: Makes its addition from them and the gain.
        most_std: The largest that is plausible.
    """

    unknown: Callable[[float, float], ReducedUnknown]
    addition: Callable[[float, float, float], Addition]
    std: float
    correlation_time: float
    most_std: float
    gain: float = -math.inf


@dataclass(frozen=True)
class _Search:
    bench: Bench
    settings: Settings
    faulty: int | None

    @property
    def model(self) -> HeatModel:
        return self.bench.model

    def residuals_are_white(self) -> bool:
        """Whether they exceed the noise, and do not persist from one reading to the next."""
        residuals = self.bench.residuals / self.model.noise
        if not np.nanmean(residuals[:, self._blamed] ** 2) > 1:
            return False
        persisting = np.nansum(residuals[1:] * residuals[:-1])
        pairs = np.count_nonzero(~np.isnan(residuals[1:] * residuals[:-1]))
        return bool(pairs > 1 / _WHITE**2 and persisting < _WHITE * np.nansum(residuals**2))

    def constants(self) -> Iterator[Candidate]:
        """Offsets, the level of the initial temperature, and a constant error of each input."""
        rows, sensors = self.bench.log.readings.shape
        offsets = self._fit_constant(sensor_shapes(np.ones(rows), sensors)[:, :, self._blamed])
        before = self._sensor_stds(_OFFSETS)
        stds = self._for_sensors(np.hypot(before, offsets.std * self._blamed))
        yield self._constant(offsets, f"an offset of {self._whose}", _OFFSETS, stds)

        if not self.model.steady:
            level = self._fit_constant(self._level_response()[:, :, None])
            what = f"an error of the starting temperature, of about {level.multiples[0]:+.3g} K"
            if level.std < self._plausible_kelvin:
                yield self._constant(level, what, _LEVEL, self._widened(_LEVEL, level.std))

        for index, (item, fit) in enumerate(zip(self.model.inputs, self._input_fits, strict=True)):
            unit = "K" if item.unit == self.model.temperature_unit else item.unit
            error = rounded(fit.multiples[0], digits=3)
            what = f"a constant error of {item.name}, of about {error:+,g} {unit}"
            value = self._with_constant_error(index, fit)
            if value and fit.std < self._most_std(index):
                yield self._constant(fit, what, item.key, value)

    def wider_priors(self) -> Iterator[Candidate]:
        """A larger std of each field."""
        for field in self.model.unknowns:
            if field.kind not in ("field", "initial_field"):
                continue

            def trial(std: float, field: ReducedUnknown = field) -> Trial:
                return self.bench.with_unknown(replace(field, std=std))

            most = field.std * math.exp(_WIDEST_PRIOR)
            if field.kind == "initial_field":
                most = min(most, max(self._plausible_kelvin, field.std))
            std, gain = self._best_scale(trial, 2 * field.std, (field.std, most))
            what = "a wider prior of " + (
                "the initial field" if field.key == "prior" else field.name
            )
            addition = Addition(what=what, key=f"{field.key}.std", value=rounded(std), gain=gain)
            yield Candidate(addition, trial(std))

    def noise(self) -> Candidate:
        """More noise, by one factor."""
        model = self.model

        def noise(factor: float) -> Array:
            return np.where(self._blamed, factor, 1.0) * model.noise

        guess = np.sqrt(np.nanmean((self.bench.residuals / model.noise)[:, self._blamed] ** 2))
        limits = (1.0, max(guess, 1.0) * math.exp(_SEARCH_RANGE))
        factor, gain = self._best_scale(lambda f: self.bench.with_noise(noise(f)), guess, limits)
        ignored = ~model.used & ~np.isin(model.sensors, self.settings.validate)
        value = self._for_sensors(np.where(ignored, np.inf, noise(factor)))
        what = f"more noise at {self._whose}"
        addition = Addition(what=what, key="sensors.noise_std", value=value, gain=gain)
        return Candidate(addition, self.bench.with_noise(noise(factor)))

    def processes(self) -> Iterator[Candidate]:
        """A drift, and a variation in time of each input."""
        times = self.bench.log.times
        if self.model.steady or len(times) < 2:
            return
        inputs = [i for i in range(len(self.model.inputs)) if self._input_responses[i].any()]
        inputs = [i for i in inputs if not self._is_field(i)]
        inputs.sort(key=lambda i: -self._input_fits[i].gain)
        first_guesses = [self._drift(), *map(self._varying_input, inputs[:_MOST_VARYING_INPUTS])]
        found = [self._fit_std(each, _COARSE_STEP, refinements=1) for each in first_guesses]
        found.sort(key=lambda each: -each.gain)
        for rank, process in enumerate(found):
            if rank < _MOST_REFINED:
                process = self._fit_std(self._fit_time(process), _FINE_STEP, refinements=2)
            scales = process.std, process.correlation_time
            addition = process.addition(*scales, process.gain - 2 * PRICE_OF_A_SCALE)
            yield Candidate(addition, self.bench.with_unknown(process.unknown(*scales)))

    def _fit_constant(self, shapes: Array) -> _Constant:
        """For `shapes` (rows, sensors, c), with the `std` that maximises the evidence."""
        score, information = self.bench.unchanged.smoother.regress(shapes)
        precisions, directions = np.linalg.eigh(information)
        precisions, scores = np.maximum(precisions, 0.0), directions.T @ score
        if not precisions.max() > 0:
            return _Constant(0.0, -math.inf, np.zeros(len(score)), np.zeros(shapes.shape[:2]))
        stds = _SCALES_TRIED * np.linalg.norm(score) / precisions.mean()
        variances = stds[:, None] ** 2
        shrunk = variances / (1 + variances * precisions)
        gains = (shrunk * scores**2 - np.log1p(variances * precisions)).sum(axis=1) / 2
        best = np.argmax(gains)
        multiples = directions @ (shrunk[best] * scores)
        return _Constant(float(stds[best]), float(gains[best]), multiples, shapes @ multiples)

    def _constant(self, fit: _Constant, what: str, key: str, value: Any) -> Candidate:
        addition = Addition(what=what, key=key, value=value, gain=fit.gain - PRICE_OF_A_SCALE)
        return Candidate(addition, self.bench.with_shift(fit.shift))

    def _best_scale(
        self, trial: Callable[[float], Trial], guess: float, limits: tuple[float, float]
    ) -> tuple[float, float]:
        """The scale within `limits` whose `trial` has the most evidence, and its net gain."""
        low, high = np.log(limits)
        logarithm, gain = climb(
            lambda x: self.bench.gain(trial(math.exp(x))),
            math.log(max(guess, limits[0])),
            _FINE_STEP,
            (low, high),
            refinements=2,
        )
        return math.exp(logarithm), gain - PRICE_OF_A_SCALE

    def _gain_of(self, process: _Process, std: float, correlation_time: float) -> float:
        return self.bench.gain(self.bench.with_unknown(process.unknown(std, correlation_time)))

    def _fit_std(self, process: _Process, step: float, refinements: int) -> _Process:
        start = math.log(min(process.std, process.most_std))
        limits = start - _SEARCH_RANGE, min(start + _SEARCH_RANGE, math.log(process.most_std))
        logarithm, gain = climb(
            lambda x: self._gain_of(process, math.exp(x), process.correlation_time),
            start,
            step,
            limits,
            refinements,
        )
        return replace(process, std=math.exp(logarithm), gain=gain)

    def _fit_time(self, process: _Process) -> _Process:
        """Along the ridge of constant std² / correlation_time, which sets the fast changes."""
        times = self.bench.log.times

        def std(time: float) -> float:
            return min(process.std * math.sqrt(time / process.correlation_time), process.most_std)

        shortest = max(float(np.median(np.diff(times))), self.model.scheme.step)
        logarithm, _ = climb(
            lambda x: self._gain_of(process, std(math.exp(x)), math.exp(x)),
            math.log(process.correlation_time),
            _COARSE_STEP,
            (math.log(shortest), math.log(max(times[-1], shortest))),
            refinements=1,
        )
        time = math.exp(logarithm)
        return replace(process, std=std(time), correlation_time=time)

    def _drift(self) -> _Process:
        before = self._sensor_stds(_DRIFT)

        def stds(std: float) -> Array:
            return np.where(self._blamed, std, before)

        def unknown(std: float, time: float) -> ReducedUnknown:
            effect = np.diag(stds(std))[:, stds(std) > 0]
            return _new_unknown(_DRIFT, "drift", "sensors", effect, 1.0, time)

        def addition(std: float, time: float, gain: float) -> Addition:
            value = {"std": self._for_sensors(stds(std)), "correlation_time": rounded(time)}
            return Addition(what=f"a drift of {self._whose}", key=_DRIFT, value=value, gain=gain)

        guess = max(self._residual_rms, before.max())
        return _Process(unknown, addition, guess, self._first_time, self._plausible_kelvin)

    def _varying_input(self, index: int) -> _Process:
        item = self.model.inputs[index]
        effect = np.eye(self.model.projection.loads.shape[1])[:, [index]]

        def addition(std: float, time: float, gain: float) -> Addition:
            value = self._uncertain_input(index, rounded(std), rounded(time))
            what = f"a variation of {item.name} in time"
            return Addition(what=what, key=item.key, value=value, gain=gain)

        before = self._unknown_at(item.key)
        response = np.sqrt(np.mean(self._input_responses[index] ** 2))
        guess = max(self._residual_rms / response, before.std if before else 0.0)
        unknown = partial(_new_unknown, item.key, "input", "drive", effect)
        return _Process(unknown, addition, guess, self._first_time, self._most_std(index))

    def _with_constant_error(self, index: int, fit: _Constant) -> dict[str, Any] | None:
        """What to write for an input with a further constant error; None if no value says that."""
        item = self.model.inputs[index]
        before = self._unknown_at(item.key)
        if self._is_field(index):
            return None
        if before is None or before.correlation_time is None:
            return self._uncertain_input(index, self._widened(item.key, fit.std), None)
        value = self._uncertain_input(index, before.std, before.correlation_time)
        if value["mean"] is None:
            return None
        return value | {"mean": rounded(value["mean"] + fit.multiples[0], digits=4)}

    def _uncertain_input(self, index: int, std: float, time: float | None) -> dict[str, Any]:
        item, signal = self.model.inputs[index], self.bench.log.signals[index]
        is_series = signal.varies or item.logged is not None
        value: dict[str, Any] = {"mean": None if is_series else float(signal.values[0]), "std": std}
        if time:
            value["correlation_time"] = time
        if self._unknown_at(item.key) and item.name != item.key:
            value["name"] = item.name
        return value

    def _widened(self, key: str, std: float) -> float:
        before = self._unknown_at(key)
        return rounded(math.hypot(std, before.std if before else 0.0))

    def _unknown_at(self, key: str) -> ReducedUnknown | None:
        return next((each for each in self.model.unknowns if each.key == key), None)

    def _is_field(self, index: int) -> bool:
        unknown = self._unknown_at(self.model.inputs[index].key)
        return unknown is not None and unknown.kind == "field"

    def _sensor_stds(self, key: str) -> Array:
        """Each sensor's standard deviation under the offsets or the drift of the config."""
        if (unknown := self._unknown_at(key)) is None:
            return np.zeros(len(self.model.sensors))
        return unknown.std * np.abs(unknown.effect).sum(axis=1)

    def _for_sensors(self, stds: Array) -> float | dict[str, float]:
        """One number if all are the same, or else one for each name that has any."""
        values = [rounded(std) for std in stds]
        if len(set(values)) == 1:
            return values[0]
        return {name: std for name, std in zip(self.model.sensors, values, strict=True) if std}

    @cached_property
    def _blamed(self) -> Mask:
        everyone = np.arange(len(self.model.sensors))
        return everyone >= 0 if self.faulty is None else everyone == self.faulty

    @property
    def _whose(self) -> str:
        return "each sensor" if self.faulty is None else repr(self.model.sensors[self.faulty])

    @cached_property
    def _residual_rms(self) -> float:
        return float(np.sqrt(np.nanmean(self.bench.residuals**2)))

    @property
    def _first_time(self) -> float:
        return max(_FIRST_CORRELATION * float(self.bench.log.times[-1]), self.model.scheme.step)

    @cached_property
    def _plausible_kelvin(self) -> float:
        departure = np.nanmax(np.abs(self.bench.unchanged.record.values))
        return max(_PLAUSIBLE_KELVIN, _PLAUSIBLE_DEPARTURES * float(departure))

    def _most_std(self, index: int) -> float:
        is_temperature = self.model.inputs[index].unit == self.model.temperature_unit
        return self._plausible_kelvin if is_temperature else math.inf

    @cached_property
    def _input_responses(self) -> list[Array]:
        """What a constant 1 added to each input adds to the excerpt, (rows, sensors)."""
        return [
            self._response(one, self.model.steady_start) for one in np.eye(len(self.model.inputs))
        ]

    @cached_property
    def _input_fits(self) -> list[_Constant]:
        return [self._fit_constant(response[:, :, None]) for response in self._input_responses]

    def _level_response(self) -> Array:
        """The same for the start. With all ambient and fixed temperatures 1 K up too, it is 1 K."""
        are_temperatures = [item.unit == self.model.temperature_unit for item in self.model.inputs]
        uniform = ~self.model.is_flux  # and no flux
        return uniform - self._response(np.array(are_temperatures, dtype=float), steady_start=False)

    def _response(self, drives: Array, steady_start: bool) -> Array:
        linear = self.bench.smoothing.linear
        response = replace(
            linear.known_response(self.bench.log.signals),
            signals=[Signal.constant(value) for value in drives],
            steady_start=steady_start,
        )
        return response.at(linear.sensor_rows, linear.instants(self.bench.log.times))


def _new_unknown(
    key: str, kind: str, enters: str, effect: Array, std: float, correlation_time: float
) -> ReducedUnknown:
    """One that is only tried, and so is not reported."""
    return ReducedUnknown(
        name=key,
        kind=kind,
        unit="",
        key=key,
        std=std,
        correlation_time=correlation_time,
        enters=enters,
        effect=effect,
        values=np.eye(effect.shape[1]),
        labels=None,
        input=None,
        level=0.0,
    )
