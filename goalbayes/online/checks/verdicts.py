"""When a test of the readings counts as failed.

A finding must be both beyond chance and large enough to matter: with thousands of readings, the
small error of any discrete model is beyond chance.
"""

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.inference.statistics.misfit import Bias, ChiSquare, Misfit

CHANCE = 1e-5  # of a false alarm, for each kind of test
SENSOR_BIAS = 2.5  # standard deviations of the noise
# Real deviations over the expected ones, as an RMS. A single sensor is allowed more than all.
_NOISE_RATIO = 1.2
_SIGNAL_RATIO = 1.5
_SENSOR_NOISE_RATIO = 1.5
_SENSOR_SIGNAL_RATIO = 3.0
_QUIET_RATIO = 0.25


def too_large(test: ChiSquare, ratio: float) -> Mask:
    """Whether `test` is beyond chance and over `ratio`. The chance is shared among its sensors."""
    return (test.p_value < CHANCE / np.size(test.statistic)) & (test.ratio > ratio)


def too_noisy(tests: Misfit) -> bool:
    """Whether the residuals of all sensors together exceed the noise."""
    return bool(too_large(tests.noise.sum(), _NOISE_RATIO))


def too_quiet(tests: Misfit) -> bool:
    """Whether they are far below it. Where the unknowns can fit every reading, they must be."""
    residuals = tests.noise.sum()
    return bool(
        residuals.freedom >= 1
        and residuals.lower_p_value < CHANCE
        and residuals.ratio < _QUIET_RATIO
    )


def noisy_sensors(tests: Misfit) -> Mask:
    """Which sensors' own residuals exceed their noise, (sensors,)."""
    return too_large(tests.noise, _SENSOR_NOISE_RATIO)


def suspect_sensors(tests: Misfit) -> Mask:
    """Which sensors fail any test of their own, (sensors,)."""
    far_from_others = too_large(tests.sensor_signal, _SENSOR_SIGNAL_RATIO)
    return noisy_sensors(tests) | far_from_others | _biased(tests.offset) | _biased(tests.drift)


def unknowns_beyond_prior(tests: Misfit) -> dict[str, float]:
    """The ratio of each unknown that is fitted larger than its prior allows, by its key."""
    return {
        key: float(test.ratio)
        for key, test in tests.unknowns.items()
        if test.p_value < CHANCE / len(tests.unknowns) and test.ratio > _SIGNAL_RATIO
    }


def beyond_prior(tests: Misfit) -> bool:
    """Whether the readings need larger unknowns than the prior allows."""
    return bool(too_large(tests.signal, _SIGNAL_RATIO) or unknowns_beyond_prior(tests))


def fits(tests: Misfit) -> bool:
    """Whether every test is passed."""
    return not (too_noisy(tests) or beyond_prior(tests) or suspect_sensors(tests).any())


def blame(tests: Misfit) -> Array:
    """How much of the χ² a fault of each sensor would explain, (sensors,)."""
    excess = tests.per_sensor.statistic - tests.per_sensor.freedom
    return np.max([excess, tests.offset.test.statistic, tests.drift.test.statistic], axis=0)


def in_words(number: float) -> str:
    """`number` to three digits, with an exponent only beyond a million."""
    return f"{float(f'{number:.3g}'):,g}"


def _biased(bias: Bias) -> Mask:
    return too_large(bias.test, 0.0) & (np.abs(bias.size) > SENSOR_BIAS)
