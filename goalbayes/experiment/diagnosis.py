"""Says when readings do not fit the model, and names the likely cause."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.inference.misfit import ChiSquare, Misfit
from goalbayes.linalg.comm import Array

if TYPE_CHECKING:
    from goalbayes.experiment.model import Model

# A finding must be both beyond chance and large enough to matter: with thousands of readings, the
# small error of any discrete model is beyond chance.
_CHANCE = 1e-5
_NOISE_RATIO = 1.2
_SIGNAL_RATIO = 1.6
_SENSOR_NOISE_RATIO = 1.5
_SENSOR_SIGNAL_RATIO = 2.5
_LEAST_INFORMATION = 0.005  # nats: the goal's best direction narrows by less than 0.5%

# What the numbers may really be in, and how to turn them into the config's unit.
_MISREAD_UNITS = {
    "K": (("degC", 1.0, 273.15), ("degF", 5 / 9, 273.15 - 160 / 9)),
    "degC": (("K", 1.0, -273.15), ("degF", 5 / 9, -160 / 9)),
}
_UNIT_WORDS = {"K": "kelvin", "degC": "degrees Celsius", "degF": "degrees Fahrenheit"}


def weak_data(information_gain: float, prior_std: Array, noise: Array) -> list[str]:
    if information_gain >= _LEAST_INFORMATION:
        return []
    cause = (
        f"The goal's prior standard deviation, at most {prior_std.max():.2g} K, is far below the "
        f"noise of {noise.min():.2g} K: check prior.gamma or prior.std."
        if prior_std.max() < 0.05 * noise.min()
        else "The sensors may be too far from the goal, or the readings too few or too noisy."
    )
    return [
        f"The data say almost nothing about the goal (information gain {information_gain:.2g} "
        f"nats), so the answer is just the prior. {cause}"
    ]


def wrong_unit(readings: Array, expected: Array, unit: str) -> str | None:
    """Says so if the readings would be far closer to what is expected in another unit."""
    distance = np.median(np.abs(readings - expected))
    for other, factor, shift in _MISREAD_UNITS[unit]:
        if np.median(np.abs(factor * readings + shift - expected)) < distance / 5:
            return (
                f"They are near {np.median(readings):.4g} where the prior expects "
                f"{np.median(expected):.4g}, so they look like {_UNIT_WORDS[other]} read as "
                f"{_UNIT_WORDS[unit]}. Set data.unit: {other}, or check temperature_unit."
            )
    return None


def _too_large(test: ChiSquare, ratio: float, tries: int = 1) -> np.ndarray:
    return (test.p_value < _CHANCE / tries) & (test.ratio > ratio)


@dataclass(frozen=True)
class Diagnosis:
    """`errors` are the readings of `record` less the fitted model."""

    model: "Model"
    record: Array
    errors: Array
    tests: Misfit

    def warnings(self) -> list[str]:
        tests, count = self.tests, len(self.model.sensors)
        suspects = _too_large(tests.noise, _SENSOR_NOISE_RATIO, count)
        suspects |= _too_large(tests.sensor_signal, _SENSOR_SIGNAL_RATIO, count)
        overall = _too_large(tests.noise.sum(), _NOISE_RATIO) or _too_large(
            tests.signal, _SIGNAL_RATIO
        )
        if not (overall or suspects.any()):
            return self._stuck_sensors()
        estimator = self.model.estimator
        present = ~np.isnan(self.record) & estimator.used
        cause = wrong_unit(
            self.record[present], estimator.reading_offset[present], self.model.temperature_unit
        )
        cause = cause or self._faulty_sensor() or self._general(suspects)
        return [f"The readings do not fit the model, so the answer should not be trusted. {cause}"]

    def _faulty_sensor(self) -> str | None:
        """A sensor without which all the others fit."""
        tests = self.tests
        if np.count_nonzero(tests.per_sensor.freedom) < 2:
            return None
        noise, signal = tests.noise.sum() - tests.noise, tests.signal - tests.sensor_signal
        worst = int(np.argmax(tests.per_sensor.statistic - tests.per_sensor.freedom))
        if _too_large(noise[worst], _NOISE_RATIO) or _too_large(signal[worst], _SIGNAL_RATIO):
            return None
        others = np.delete(_too_large(tests.noise, _SENSOR_NOISE_RATIO, len(noise.freedom)), worst)
        if others.any():
            return None
        size = max(tests.noise.ratio[worst], tests.sensor_signal.ratio[worst])
        return (
            f"The sensor {self.model.sensors[worst]!r} looks faulty or misplaced: it departs "
            f"{size:.3g} times further than expected from what the others predict, and they fit "
            "without it. Check it, or list it under sensors.validate to leave it out."
        )

    def _general(self, suspects: np.ndarray) -> str:
        tests, sentences = self.tests, []
        if _too_large(tests.noise.sum(), _NOISE_RATIO):
            sentences.append(
                f"The residuals are {tests.noise.sum().ratio:.3g} times the stated noise: "
                "noise_std may be too small, or a material, boundary condition or time wrong."
            )
        if _too_large(tests.signal, _SIGNAL_RATIO):
            sentences.append(
                f"They depart from the prior's prediction {tests.signal.ratio:.3g} times further "
                "than the prior allows: check prior.mean, its scale and the heat inputs."
            )
        if suspects.any() and suspects.sum() < np.count_nonzero(tests.per_sensor.freedom):
            order = np.argsort(-tests.per_sensor.ratio)
            names = [repr(self.model.sensors[index]) for index in order[suspects[order]][:5]]
            sentences.append(f"The sensors that fit worst are {', '.join(names)}.")
        sentences += self.model.settings.suspects
        return " ".join(
            [*sentences, "`goalbayes fit` estimates the prior's and the noise's scales."]
        )

    def _stuck_sensors(self) -> list[str]:
        """The tests miss these, whose residuals are too small rather than too large."""
        estimator, stuck = self.model.estimator, []
        for index in np.flatnonzero(estimator.used):
            values = self.record[~np.isnan(self.record[:, index]), index]
            moves = np.ptp(np.nan_to_num(self.errors[:, index]))
            if len(values) >= 20 and not np.ptp(values) and moves > estimator.noise[index] / 2:
                stuck.append(self.model.sensors[index])
        return [
            f"The sensor {name!r} repeats one value throughout; it may be stuck." for name in stuck
        ]
