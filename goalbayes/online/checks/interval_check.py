"""Whether the intervals predicted for sensors that were left out hold their readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from goalbayes.arrays import Array
from goalbayes.inference.statistics.misfit import correlated_test
from goalbayes.online.checks.stuck import stuck_sensors
from goalbayes.online.checks.verdicts import CHANCE
from goalbayes.online.result import Predictions
from goalbayes.online.summaries import HALF_WIDTH_95

_ERROR_RATIO = 1.5  # of the real error to the predicted one: then 95% intervals cover 81%
_MOST_COVERAGE = 0.85  # with more, a few wild readings are at fault, and not the intervals
_MOST_NAMED = 3
# A held-out sensor meets no other test, so it is given a larger chance of a false alarm.
_HELD_OUT_CHANCE = 1e-3

NOTHING_CHECKED = (
    "Only one sensor has readings, so nothing could be cross-checked: a wrong model can fit one "
    "sensor well, and still give wrong intervals"
)


class Failure(NamedTuple):
    """A `sensor` whose errors are `ratio` times those predicted, in the root of the mean square."""

    sensor: int
    is_held_out: bool
    ratio: float
    rms: float
    predicted_rms: float
    coverage: float


def is_unchecked(predictions: Predictions) -> bool:
    """Whether no sensor with readings could be predicted from another."""
    return int(np.count_nonzero(~np.isnan(predictions.readings).all(axis=0))) < 2


def failed_intervals(predictions: Predictions, validate: Sequence[str]) -> list[Failure]:
    """The sensors whose errors exceed the predicted ones beyond chance, the worst first.

    Args:
        predictions: Each sensor's readings, and their prediction from the others.
        validate: The names of the sensors that the config holds out.
    """
    in_use, read = predictions.in_use, ~np.isnan(predictions.readings)
    is_validated = np.isin(predictions.sensors, validate) | ~predictions.held_out
    held_out, in_turn = (read & ~in_use).any(axis=0) & is_validated, (read & in_use).any(axis=0)
    trials = [(i, True, _HELD_OUT_CHANCE / held_out.sum()) for i in np.flatnonzero(held_out)]
    if in_turn.sum() > 1:
        trials += [(i, False, CHANCE / in_turn.sum()) for i in np.flatnonzero(in_turn)]

    failures = []
    for sensor, is_held_out, chance in trials:
        among = in_use != is_held_out
        present = (read & among)[:, sensor]
        # What is held out meets the widened intervals. The others are what those are widened by.
        widened = predictions.checked_std if is_held_out else None
        std = (predictions.std if widened is None else widened)[present, sensor]
        standardised = (predictions.readings - predictions.mean)[present, sensor] / std
        failure = Failure(
            sensor=int(sensor),
            is_held_out=is_held_out,
            ratio=float(np.sqrt(np.mean(standardised**2))),
            rms=float(np.sqrt(np.mean((standardised * std) ** 2))),
            predicted_rms=float(np.sqrt(np.mean(std**2))),
            coverage=float(np.mean(np.abs(standardised) <= HALF_WIDTH_95)),
        )
        own_std = predictions.std[present, sensor]  # the checks widen the noise as well
        noise_share = float(np.mean((predictions.noise_std[sensor] / own_std) ** 2))
        is_serious = failure.ratio >= _ERROR_RATIO and failure.coverage <= _MOST_COVERAGE
        if is_serious and _is_beyond_chance(standardised, noise_share, chance):
            failures.append(failure)
    if any(failure.is_held_out for failure in failures):
        # A stuck sensor is rightly held out, and says nothing of the intervals.
        residuals = (predictions.readings - predictions.fitted) / predictions.noise_std
        stuck = stuck_sensors(predictions.times, predictions.readings, residuals)
        failures = [failure for failure in failures if failure.sensor not in stuck]
    return sorted(failures, key=lambda failure: -failure.ratio)


def _is_beyond_chance(standardised: Array, noise_share: float, chance: float) -> bool:
    """Errors are correlated in time, so their number says little. Two tests allow for that.

    The first takes the correlation from the errors. The second takes the worst that the model
    permits: all but the sensor's own noise, which is `noise_share` of the variance, is one draw.
    """
    if correlated_test(standardised).p_value < chance / 2:
        return True
    count, each = len(standardised), chance / 4
    of_noise = np.sqrt(noise_share * chdtri(count, each) / count)
    of_rest = np.sqrt(max(1 - noise_share, 0.0) * chdtri(1, each))
    return bool(np.sqrt(np.mean(standardised**2)) > of_noise + of_rest)


def describe_failures(predictions: Predictions, failed: Sequence[Failure], most: int) -> str:
    """A sentence with the errors and the coverage of up to `most` of the sensors `failed`."""
    parts = []
    for failure in failed[:most]:
        role, unit = (
            "held out" if failure.is_held_out else "left out",
            predictions.error_unit(failure.sensor),
        )
        parts.append(
            f"{predictions.sensors[failure.sensor]!r}, {role}, is {failure.rms:.3g} {unit} off "
            f"where {failure.predicted_rms:.3g} {unit} was predicted, and its 95% interval covers "
            f"{failure.coverage:.0%} of its readings"
        )
    if len(failed) > most:
        parts.append(f"the same holds for {len(failed) - most:,} more")
    return f"The intervals fail their cross-check: the sensor {'; '.join(parts)}."


def interval_warning(predictions: Predictions, failed: Sequence[Failure]) -> str:
    """The warning for the sensors `failed`, when the readings in use fit."""
    unit = predictions.error_unit(failed[0].sensor)
    offset = max(each.rms for each in failed if predictions.error_unit(each.sensor) == unit)
    return (
        f"{describe_failures(predictions, failed, _MOST_NAMED)} Unless a sensor is faulty or "
        "misplaced, the goals' intervals are too narrow as well. Make the doubtful materials and "
        f"inputs uncertain, or allow for errors of about {offset:.2g} {unit} under "
        "sensors.offset_std or sensors.drift."
    )
