"""Says when readings do not fit the model, and names the likely cause. It serves both routes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.inference.statistics.misfit import Misfit
from goalbayes.online.checks import verdicts
from goalbayes.online.checks.stuck import stuck_sensors
from goalbayes.online.checks.verdicts import blame, fits, in_words
from goalbayes.online.reduced.instruments import FLUX_UNIT
from goalbayes.online.settings import Settings

_LEAST_INFORMATION = 0.005  # nats: the goal's best direction narrows by less than 0.5%
_NEGLIGIBLE_PRIOR = 0.05  # of the noise
_CLOSER_IN_RIGHT_UNIT = 5.0  # times
_TRIED = 4  # the worst sensors, which are tried as the cause
_AS_LIKELY = 9.0  # in χ²: two explanations that are closer cannot be told apart
_MOST_OF_THE_BLAME = 0.7  # the share that an offset or a drift must explain to be the symptom
_WILD = 10.0  # times the noise, and at least `_WILD_SHARE` of the largest residual
_WILD_SHARE = 0.5  # the fit bends towards a wild reading, so that its neighbours seem off too
_MOST_WILD = 0.005  # of the readings, or else `_FEW_WILD`
_FEW_WILD = 2
_PLAIN_MISFIT = 1.1  # an overall ratio that shows the misfit by itself
_LEAKED_FROM_NOISE = 2.0  # times the residuals' ratio: so far can noise raise the prior's


class _Conversion(NamedTuple):
    """From numbers that are really in `unit` to the config's unit: times `factor`, plus `shift`."""

    unit: str
    factor: float
    shift: float


_MISREAD_UNITS = {
    "K": (_Conversion("degC", 1.0, 273.15), _Conversion("degF", 5 / 9, 273.15 - 160 / 9)),
    "degC": (_Conversion("K", 1.0, -273.15), _Conversion("degF", 5 / 9, -160 / 9)),
}
_UNIT_WORDS = {"K": "kelvin", "degC": "degrees Celsius", "degF": "degrees Fahrenheit"}
_LEAVE_OUT = "Check it, or list it under sensors.validate to leave it out."


class Tester(Protocol):
    """What a route supplies to have records judged. A record is (times, sensors), NaN in gaps."""

    @property
    def times(self) -> Array:
        """Of the readings, in seconds."""

    @property
    def sensors(self) -> tuple[str, ...]:
        """Their names."""

    @property
    def temperature_unit(self) -> str:
        """`K` or `degC`."""

    @property
    def settings(self) -> Settings:
        """From the config."""

    @property
    def noise(self) -> Array:
        """The standard deviation of each sensor's noise."""

    @property
    def used(self) -> Mask:
        """Which sensors enter the inference."""

    @property
    def is_flux(self) -> Mask:
        """Which read a heat flux, and not a temperature."""

    @property
    def expected(self) -> Array:
        """The record that the prior mean gives."""

    def tests(self, record: Array) -> Misfit:
        """The tests of `record`; of a long one, perhaps of a part that is always the same."""

    def chi_square(self, record: Array) -> float:
        """The overall statistic of those tests, at less cost."""


def weak_data(information_gain: float, prior_std: Array, noise: Array) -> list[str]:
    """A warning if the readings say almost nothing of the goal, or else none.

    Args:
        information_gain: About the goal, in nats.
        prior_std: Of the goal's entries, in K.
        noise: The standard deviation of each sensor's noise.
    """
    if information_gain >= _LEAST_INFORMATION:
        return []
    cause = "The sensors may be too far from the goal, or the readings too few or too noisy."
    if prior_std.max() < _NEGLIGIBLE_PRIOR * noise.min():
        cause = (
            f"The goal's prior standard deviation, at most {prior_std.max():.2g} K, is far below "
            f"the noise of {noise.min():.3g} K: check prior.gamma or prior.std, and "
            "sensors.noise_std. A late goal.time has this effect too, once the initial state has "
            "faded."
        )
    return [
        f"The data say almost nothing about the goal (information gain {information_gain:.2g} "
        f"nats), so the answer is just the prior. {cause}"
    ]


def wrong_unit(readings: Array, expected: Array, unit: str) -> str | None:
    """Says so if another unit, for the readings or the config, would bring the two far closer.

    Args:
        readings: Those that are present, (n,).
        expected: What the prior mean gives for them.
        unit: The config's, `K` or `degC`.
    """
    close = np.median(np.abs(readings - expected)) / _CLOSER_IN_RIGHT_UNIT
    found = (
        f"They are near {np.median(readings):.4g} where the prior expects {np.median(expected):.4g}"
    )
    for other, factor, shift in _MISREAD_UNITS[unit]:
        if np.median(np.abs(factor * readings + shift - expected)) < close:
            return (
                f"{found}, so they look like {_UNIT_WORDS[other]} read as {_UNIT_WORDS[unit]}. "
                f"Set data.unit: {other}, or check temperature_unit."
            )
    other, _, shift = _MISREAD_UNITS[unit][0]
    if np.median(np.abs(readings - shift - expected)) < close:
        return (
            f"{found}, so the config's temperatures look like {_UNIT_WORDS[other]} read as "
            f"{_UNIT_WORDS[unit]}. Set temperature_unit: {other}, or check data.unit."
        )
    return None


class Cause(NamedTuple):
    """Why readings do not fit.

    Attributes:
        kind: `unit`, `outliers`, `swap`, `sensor` or `model`.
        words: What to tell the user.
        faulty: The indices of the sensors with outliers, or of the one faulty sensor.
    """

    kind: str
    words: str
    faulty: tuple[int, ...] = ()


@dataclass(frozen=True)
class Diagnosis:
    """One record under one model.

    Attributes:
        model: The model.
        record: The readings, (times, sensors), with NaN in the gaps.
        fitted: Those of the posterior mean.
        tests: The tests of `record`.
    """

    model: Tester
    record: Array
    fitted: Array
    tests: Misfit

    @classmethod
    def of(cls, model: Tester, record: Array) -> "Diagnosis":
        """Test `record`. The `model` must test all of its rows."""
        tests = model.tests(record)
        return cls(model, record, record - model.noise * tests.residuals, tests)

    def warnings(self) -> list[str]:
        """All that is wrong with the record."""
        return [*self.stuck_warnings(), *filter(None, [self.misfit_warning, self.quiet_warning])]

    def stuck_warnings(self) -> list[str]:
        """One for each sensor that looks stuck."""
        return [
            f"The sensor {self.model.sensors[sensor]!r} looks stuck: {what}. {_LEAVE_OUT}"
            for sensor, what in self.stuck.items()
        ]

    @cached_property
    def stuck(self) -> dict[int, str]:
        """What each stuck sensor does, by its index. Simulated readings may rest, so have none."""
        if verdicts.too_quiet(self.tests):
            return {}
        readings = np.where(self.model.used, self.record, np.nan)
        residuals = (readings - self.fitted) / self.model.noise
        return stuck_sensors(self.model.times, readings, residuals)

    @cached_property
    def _unstuck(self) -> "Diagnosis":
        """That of the record without its stuck sensors."""
        if not self.stuck:
            return self
        record = self._without(list(self.stuck))
        return replace(self, record=record, tests=self.model.tests(record))

    @cached_property
    def cause(self) -> Cause | None:
        """The first cause that holds, or None if all sensors that are not stuck fit."""
        rest = self._unstuck
        if fits(rest.tests):
            return None
        in_the_file = rest._wrong_unit() or rest._outliers() or rest._swap()
        return in_the_file or rest._faulty_sensor() or rest._wrong_model()

    @property
    def misfit_warning(self) -> str | None:
        """The overall size of the misfit and its cause, or None if the readings fit."""
        if self.cause is None:
            return None
        ratio = self._unstuck.tests.overall.ratio
        size = f"Overall they are {in_words(ratio)} times as far from it as expected."
        if ratio < _PLAIN_MISFIT:
            size = f"The overall ratio is only {in_words(ratio)}, but a sharper test fails."
        return (
            "The readings do not fit the model, so the answer should not be trusted. "
            f"{size} {self.cause.words}"
        )

    @property
    def quiet_warning(self) -> str | None:
        """Says that the residuals are far below the noise, if nothing else is wrong."""
        if self.cause or not verdicts.too_quiet(self.tests):
            return None
        return (
            f"The residuals are only {self.tests.noise.sum().ratio:.2g} times the stated noise. "
            "Either sensors.noise_std is far too large, or the readings are simulated or smoothed. "
            "This does not make the intervals safe: so much noise also hides a wrong model from "
            "the tests. An error that persists belongs under sensors.offset_std or sensors.drift, "
            "and `goalbayes fit` estimates the noise."
        )

    @property
    def _present(self) -> Mask:
        return ~np.isnan(self.record) & self.model.used

    def _without(self, sensors: Sequence[int]) -> Array:
        record = self.record.copy()
        record[:, sensors] = np.nan
        return record

    def _swapped(self, pair: tuple[int, int]) -> Array:
        record = self.record.copy()
        record[:, pair] = record[:, pair[::-1]]
        return record

    @cached_property
    def _worst(self) -> list[int]:
        """The few sensors that are most to blame, the worst first."""
        order = np.argsort(-blame(self.tests))
        has_readings = self._present.any(axis=0)
        return order[has_readings[order]][:_TRIED].tolist()

    @cached_property
    def _retested(self) -> Misfit:
        """The tests to compare those of a changed record with: they cover the same part of it."""
        return self.model.tests(self.record)

    def _wrong_unit(self) -> Cause | None:
        present, model = self._present & ~self.model.is_flux, self.model
        if not present.any():
            return None
        words = wrong_unit(self.record[present], model.expected[present], model.temperature_unit)
        return Cause("unit", words) if words else None

    def _outliers(self) -> Cause | None:
        """A few wild readings, such as a logger's codes for a fault, without which all is well."""
        present, model = self._present, self.model
        sizes = np.where(present, np.abs(self.record - self.fitted) / model.noise, 0.0)
        wild = sizes > max(_WILD, _WILD_SHARE * sizes.max())
        # The first row is where a wrong start and too coarse a mesh show.
        if wild[0].any() or not 0 < wild.sum() <= max(_FEW_WILD, _MOST_WILD * present.sum()):
            return None
        if not fits(model.tests(np.where(wild, np.nan, self.record))):
            return None
        row, sensor = np.unravel_index(np.argmax(sizes), sizes.shape)
        count = "One reading is" if wild.sum() == 1 else f"{wild.sum():,} readings are"
        return Cause(
            "outliers",
            f"{count} far off, and the others fit: {model.sensors[sensor]!r} reads "
            f"{self.record[row, sensor]:.6g} at {model.times[row]:g} s. Empty such cells, or "
            "list a logger's code for a fault under data.missing.",
            tuple(np.flatnonzero(wild.any(axis=0)).tolist()),
        )

    def _swap(self) -> Cause | None:
        """Two sensors whose exchange explains the misfit as well as any fault of one."""
        if len(self._worst) < 2 or fits(self._retested):
            return None
        with_one_fault = self._retested.overall.statistic - blame(self._retested).max()
        pairs = [
            pair
            for pair in combinations(sorted(self._worst), 2)
            if len(set(self.model.is_flux[list(pair)])) == 1
        ]
        statistics = {pair: self.model.chi_square(self._swapped(pair)) for pair in pairs}
        for pair in sorted(statistics, key=statistics.__getitem__):
            if statistics[pair] >= with_one_fault + _AS_LIKELY:
                break
            if fits(self.model.tests(self._swapped(pair))):
                first, second = (self.model.sensors[sensor] for sensor in pair)
                return Cause(
                    "swap",
                    f"The sensors {first!r} and {second!r} look swapped: the readings fit once "
                    "their columns are exchanged. Check the wiring, the positions and "
                    "data.columns.",
                )
        return None

    def _faulty_sensor(self) -> Cause | None:
        """A sensor without which the others fit. It takes two others to outvote it."""
        worst, *others = self._worst
        if len(others) < 2 or not verdicts.suspect_sensors(self.tests)[worst]:
            return None
        if fits(self._retested) or not fits(self.model.tests(self._without([worst]))):
            return None
        blamed, names = blame(self.tests), self.model.sensors
        words = (
            f"The sensor {names[worst]!r} looks faulty or misplaced: {self._symptom(worst)}, and "
            f"the others fit without it. {_LEAVE_OUT}"
        )
        rivals = [repr(names[i]) for i in others if blamed[i] > blamed[worst] - _AS_LIKELY]
        if rivals:
            words += f" A fault of {' or '.join(rivals)} would look much the same."
        return Cause("sensor", words, (worst,))

    def _symptom(self, sensor: int) -> str:
        tests, noise = self._retested, self.model.noise[sensor]
        unit = FLUX_UNIT if self.model.is_flux[sensor] else "K"
        by_offset, by_drift = (bias.test.statistic[sensor] for bias in (tests.offset, tests.drift))
        if max(by_offset, by_drift) > _MOST_OF_THE_BLAME * blame(tests)[sensor]:
            if by_drift > by_offset:
                drift = noise * tests.drift.size[sensor]
                return f"it drifts by about {drift:+.2g} {unit} over the record"
            offset = noise * tests.offset.size[sensor]
            return f"it reads about {abs(offset):.3g} {unit} too {'high' if offset > 0 else 'low'}"
        if verdicts.noisy_sensors(tests)[sensor]:
            return f"its residuals are {in_words(tests.noise.ratio[sensor])} times its stated noise"
        ratio = tests.sensor_signal.ratio[sensor]
        return f"it departs {ratio:.3g} times further than expected from what the others predict"

    def _wrong_model(self) -> Cause:
        """What is left when no unit and no sensor is to blame."""
        tests, sentences = self.tests, []
        of_noise = tests.noise.sum().ratio
        of_prior = max([tests.signal.ratio, *verdicts.unknowns_beyond_prior(tests).values()])
        noisy = verdicts.too_noisy(tests)
        if noisy:
            sentences.append(
                f"The residuals are {in_words(of_noise)} times the stated noise: noise_std may be "
                "too small, or a material, boundary condition or time wrong."
            )
        if verdicts.beyond_prior(tests) and (not noisy or of_prior > _LEAKED_FROM_NOISE * of_noise):
            sentences.append(self._beyond_prior(of_prior))

        suspects = verdicts.suspect_sensors(tests)
        are_few = suspects.sum() < self._present.any(axis=0).sum() / 2
        names = [repr(self.model.sensors[i]) for i in self._worst if suspects[i]]
        if names and (are_few or not sentences):
            sentences.append(f"The worst fit is at {', '.join(names)}.")
        sentences += self.model.settings.suspects
        sentences.append("`goalbayes fit` estimates the prior's and the noise's scales.")
        return Cause("model", " ".join(sentences))

    def _beyond_prior(self, ratio: float) -> str:
        unknowns = verdicts.unknowns_beyond_prior(self.tests)
        key = max(unknowns, key=unknowns.__getitem__, default="prior")
        if key != "prior":
            return (
                f"They need {key} to stray {in_words(unknowns[key])} times further than its std "
                "allows: check that, the materials and the other inputs."
            )
        departures = (self.record - self.model.expected)[self._present & ~self.model.is_flux]
        on_average = ""
        if departures.size and abs(departures.mean()) > departures.std():
            on_average = f", by {departures.mean():+.3g} K on average"
        return (
            f"They depart from the prior's prediction {in_words(ratio)} times further than the "
            f"prior allows{on_average}: check prior.mean, the prior's scales, the materials and "
            "the heat inputs."
        )
