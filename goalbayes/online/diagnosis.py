"""Says when readings do not fit the model, and names the likely cause."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.misfit import Bias, ChiSquare, Misfit, misfit
from goalbayes.online.compressed_model import CompressedModel

# A finding must be both beyond chance and large enough to matter: with thousands of readings, the
# small error of any discrete model is beyond chance. docs/warnings.md lists these limits.
CHANCE = 1e-5
_NOISE_RATIO = 1.2
_SIGNAL_RATIO = 1.5
_SENSOR_NOISE_RATIO = 1.5
_SENSOR_SIGNAL_RATIO = 3.0
_SENSOR_BIAS = 2.5  # noise widths
_QUIET_RATIO = 0.25
_STUCK_RUN = 10  # equal readings in a row
_LEAST_INFORMATION = 0.005  # nats: the goal's best direction narrows by less than 0.5%

_TRIED = 4  # the worst sensors, which are tried as the cause
_AS_LIKELY = 9.0  # in χ²: two explanations that are closer cannot be told apart

# What the numbers may really be in, and how to turn them into the config's unit.
_MISREAD_UNITS = {
    "K": (("degC", 1.0, 273.15), ("degF", 5 / 9, 273.15 - 160 / 9)),
    "degC": (("K", 1.0, -273.15), ("degF", 5 / 9, -160 / 9)),
}
_UNIT_WORDS = {"K": "kelvin", "degC": "degrees Celsius", "degF": "degrees Fahrenheit"}
_LEAVE_OUT = "Check it, or list it under sensors.validate to leave it out."


def weak_data(information_gain: float, prior_std: Array, noise: Array) -> list[str]:
    if information_gain >= _LEAST_INFORMATION:
        return []
    cause = (
        f"The goal's prior standard deviation, at most {prior_std.max():.2g} K, is far below the "
        f"noise of {noise.min():.3g} K: check prior.gamma or prior.std, and sensors.noise_std. A "
        "late goal.time has this effect too, once the initial state has faded."
        if prior_std.max() < 0.05 * noise.min()
        else "The sensors may be too far from the goal, or the readings too few or too noisy."
    )
    return [
        f"The data say almost nothing about the goal (information gain {information_gain:.2g} "
        f"nats), so the answer is just the prior. {cause}"
    ]


def wrong_unit(readings: Array, expected: Array, unit: str) -> str | None:
    """Says so if another unit, for the readings or the config, would bring the two far closer."""
    close = np.median(np.abs(readings - expected)) / 5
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


def too_large(test: ChiSquare, ratio: float) -> np.ndarray:
    """The chance of a false alarm is shared among the sensors."""
    return (test.p_value < CHANCE / np.size(test.statistic)) & (test.ratio > ratio)


def _biased(bias: Bias) -> np.ndarray:
    return too_large(bias.test, 0.0) & (np.abs(bias.size) > _SENSOR_BIAS)


def _suspects(tests: Misfit) -> np.ndarray:
    return (
        too_large(tests.noise, _SENSOR_NOISE_RATIO)
        | too_large(tests.sensor_signal, _SENSOR_SIGNAL_RATIO)
        | _biased(tests.offset)
        | _biased(tests.drift)
    )


def _beyond_prior(tests: Misfit) -> bool:
    return any(too_large(test, _SIGNAL_RATIO) for test in (tests.state, tests.signal))


def _fits(tests: Misfit) -> bool:
    noisy = too_large(tests.noise.sum(), _NOISE_RATIO)
    return not (noisy or _beyond_prior(tests) or _suspects(tests).any())


def _blame(tests: Misfit) -> Array:
    """How much of the χ² a fault of each sensor would explain."""
    excess = tests.per_sensor.statistic - tests.per_sensor.freedom
    return np.max([excess, tests.offset.test.statistic, tests.drift.test.statistic], axis=0)


@dataclass(frozen=True)
class Diagnosis:
    """`errors` are the readings of `record` less the fitted model."""

    model: CompressedModel
    record: Array
    errors: Array
    tests: Misfit

    @classmethod
    def of(cls, model: CompressedModel, record: Array) -> "Diagnosis":
        estimate = model.estimator.estimate(record)
        tests = misfit(estimate.observation, model.estimator.whiten(record))
        return cls(model, record, record - estimate.fitted, tests)

    def warnings(self) -> list[str]:
        residuals = self.tests.noise.sum()
        quiet = residuals.lower_p_value < CHANCE and residuals.ratio < _QUIET_RATIO
        if not quiet and (stuck := self._stuck_sensors()):
            return [
                f"The sensor {self.model.sensors[index]!r} looks stuck: {what}. {_LEAVE_OUT}"
                for index, what in stuck.items()
            ] + self._without(*stuck)._misfit()
        found = self._misfit()
        if quiet and not found:
            found.append(
                f"The residuals are only {residuals.ratio:.2g} times the stated noise. Either "
                "sensors.noise_std is far too large, and the intervals wider than they need be, or "
                "the readings are simulated or smoothed. `goalbayes fit` estimates the noise."
            )
        return found

    @property
    def _present(self) -> np.ndarray:
        return ~np.isnan(self.record) & self.model.estimator.used

    def _without(self, *sensors: int) -> "Diagnosis":
        record = self.record.copy()
        record[:, list(sensors)] = np.nan
        return Diagnosis.of(self.model, record)

    def _misfit(self) -> list[str]:
        if _fits(self.tests):
            return []
        present, expected = self._present, self.model.estimator.reading_offset
        cause = (
            wrong_unit(self.record[present], expected[present], self.model.temperature_unit)
            or self._swapped_sensors()
            or self._faulty_sensor()
            or self._general()
        )
        return [f"The readings do not fit the model, so the answer should not be trusted. {cause}"]

    def _worst(self) -> list[int]:
        order = np.argsort(-_blame(self.tests))
        return order[self._present.any(axis=0)[order]][:_TRIED].tolist()

    def _swapped_sensors(self) -> str | None:
        """Two sensors whose exchange explains the misfit as well as any fault of one."""
        best, least = None, self.tests.overall.statistic - _blame(self.tests).max() + _AS_LIKELY
        for pair in combinations(sorted(self._worst()), 2):
            record = self.record.copy()
            record[:, pair] = record[:, pair[::-1]]
            tests = Diagnosis.of(self.model, record).tests
            if _fits(tests) and tests.overall.statistic < least:
                best, least = pair, tests.overall.statistic
        if best is None:
            return None
        first, second = (self.model.sensors[index] for index in best)
        return (
            f"The sensors {first!r} and {second!r} look swapped: the readings fit once their "
            "columns are exchanged. Check the wiring, the positions and data.columns."
        )

    def _faulty_sensor(self) -> str | None:
        """A sensor without which the others fit. It takes two others to outvote it."""
        worst, *others = self._worst()
        if len(others) < 2 or not _suspects(self.tests)[worst]:
            return None
        if not _fits(self._without(worst).tests):
            return None
        if np.count_nonzero(too_large(self.tests.noise, _SENSOR_NOISE_RATIO)) > 1:
            return None  # one sensor's fault cannot reach another's residual
        blame, names = _blame(self.tests), self.model.sensors
        rivals = [repr(names[i]) for i in others if blame[i] > blame[worst] - _AS_LIKELY]
        return (
            f"The sensor {names[worst]!r} looks faulty or misplaced: {self._symptom(worst)}, and "
            f"the others fit without it. {_LEAVE_OUT}"
        ) + f" A fault of {' or '.join(rivals)} would look much the same." * bool(rivals)

    def _symptom(self, index: int) -> str:
        tests, noise = self.tests, self.model.estimator.noise[index]
        offset, drift = (bias.test.statistic[index] for bias in (tests.offset, tests.drift))
        if max(offset, drift) > 0.7 * _blame(tests)[index]:
            size = noise * (tests.offset if offset >= drift else tests.drift).size[index]
            if offset >= drift:
                return f"it reads about {abs(size):.3g} K too {'high' if size > 0 else 'low'}"
            return f"it drifts by about {size:+.2g} K over the record"
        if too_large(tests.noise, _SENSOR_NOISE_RATIO)[index]:
            return f"its residuals are {tests.noise.ratio[index]:.3g} times its stated noise"
        ratio = tests.sensor_signal.ratio[index]
        return f"it departs {ratio:.3g} times further than expected from what the others predict"

    def _general(self) -> str:
        tests, present, sentences = self.tests, self._present, []
        if too_large(tests.noise.sum(), _NOISE_RATIO):
            sentences.append(
                f"The residuals are {tests.noise.sum().ratio:.3g} times the stated noise: "
                "noise_std may be too small, or a material, boundary condition or time wrong."
            )
        elif _beyond_prior(tests):  # too much noise would inflate this test too
            ratio = max(tests.state.ratio, tests.signal.ratio)
            departures = (self.record - self.model.estimator.reading_offset)[present]
            level = departures.mean()
            sentences.append(
                f"They depart from the prior's prediction {ratio:.3g} times further than the prior "
                "allows"
                + f", by {level:+.3g} K on average" * bool(abs(level) > departures.std())
                + ": check prior.mean, the prior's scales, the materials and the heat inputs."
            )
        suspects = _suspects(tests)
        if 0 < suspects.sum() < present.any(axis=0).sum() / 2 or not sentences:
            names = [repr(self.model.sensors[i]) for i in self._worst() if suspects[i]]
            sentences += [f"The worst fit is at {', '.join(names)}."] * bool(names)
        sentences += self.model.settings.suspects
        return " ".join(
            [*sentences, "`goalbayes fit` estimates the prior's and the noise's scales."]
        )

    def _stuck_sensors(self) -> dict[int, str]:
        """The tests can miss these, whose residuals are too small rather than too large.

        A logger that rounds coarsely repeats values too. So a run counts only if the sensor's other
        readings, or failing those the other sensors', hardly ever repeat.
        """
        present, stuck = self._present, {}
        series = {
            int(i): self.record[present[:, i], i] for i in np.flatnonzero(present.any(axis=0))
        }
        runs = {
            index: np.diff(np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan)))
            for index, values in series.items()
        }
        for index, lengths in runs.items():
            longest = int(lengths.argmax())
            if lengths[longest] < _STUCK_RUN:
                continue
            usual = np.delete(lengths, longest)
            if usual.sum() < _STUCK_RUN:
                others = [run for other, run in runs.items() if other != index and len(run) > 1]
                usual = np.concatenate([usual, *others])
            rarely_repeats = len(usual) >= _STUCK_RUN and usual.mean() < 1.15
            missed = (
                np.ptp(self.errors[present[:, index], index]) / self.model.estimator.noise[index]
            )
            if rarely_repeats or (len(lengths) == 1 and missed > _SENSOR_BIAS):
                first = lengths[:longest].sum()
                start = self.model.times[present[:, index]][first]
                stuck[index] = (
                    f"it reads {series[index][first]:.6g} for {lengths[longest]:,} readings in a "
                    f"row, from {start:g} s"
                )
        return stuck
