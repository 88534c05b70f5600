"""Whether the intervals predicted for sensors that were left out hold their readings."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from goalbayes.arrays import Array
from goalbayes.inference.statistics.misfit import correlated_test
from goalbayes.online.checks.stuck import stuck_sensors
from goalbayes.online.checks.verdicts import CHANCE
from goalbayes.online.result import Predictions
from goalbayes.online.summaries import score_sensor

_ERROR_RATIO = 1.5  # of the real error to the predicted one: then 95% intervals cover 81%
_MOST_COVERAGE = 0.85  # with more, a few wild readings are at fault, and not the intervals
_MOST_NAMED = 3
# A held-out sensor meets no other test, so it is given a larger chance of a false alarm.
_HELD_OUT_CHANCE = 1e-3

NOTHING_CHECKED = (
    "Only one sensor has readings, so nothing could be cross-checked: a wrong model can fit one "
    "sensor well, and still give wrong intervals"
)


def is_unchecked(predictions: Predictions) -> bool:
    """Whether no sensor with readings could be predicted from another."""
    return int(np.count_nonzero(~np.isnan(predictions.readings).all(axis=0))) < 2


def failed_intervals(predictions: Predictions, validate: Sequence[str]) -> list[int]:
    """The sensors whose errors exceed the predicted ones beyond chance, the worst first.

    Args:
        predictions: Each sensor's readings, and their prediction from the others.
        validate: The names of the sensors that the config holds out.
    """
    has_readings = ~np.isnan(predictions.readings).all(axis=0)
    held_out = has_readings & np.isin(predictions.sensors, validate)
    in_turn = has_readings & ~predictions.held_out
    chances = {int(i): _HELD_OUT_CHANCE / held_out.sum() for i in np.flatnonzero(held_out)}
    if in_turn.sum() > 1:
        chances |= {int(i): CHANCE / in_turn.sum() for i in np.flatnonzero(in_turn)}

    ratios = {}
    for sensor, chance in chances.items():
        errors = predictions.readings[:, sensor] - predictions.mean[:, sensor]
        present = ~np.isnan(errors)
        std = predictions.std[present, sensor]
        standardised = errors[present] / std
        ratio = float(np.sqrt(np.mean(standardised**2)))
        if ratio < _ERROR_RATIO:
            continue
        noise_share = float(np.mean((predictions.noise_std[sensor] / std) ** 2))
        covers = (score_sensor(predictions, sensor)["coverage"] or 0.0) > _MOST_COVERAGE
        if not covers and _is_beyond_chance(standardised, noise_share, chance):
            ratios[sensor] = ratio
    if ratios.keys() & set(np.flatnonzero(held_out)):
        # A stuck sensor is rightly held out, and says nothing of the intervals.
        residuals = (predictions.readings - predictions.fitted) / predictions.noise_std
        stuck = stuck_sensors(predictions.times, predictions.readings, residuals)
        ratios = {sensor: ratio for sensor, ratio in ratios.items() if sensor not in stuck}
    return sorted(ratios, key=ratios.__getitem__, reverse=True)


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


def describe_failures(predictions: Predictions, failed: Sequence[int], most: int) -> str:
    """A sentence with the errors and the coverage of up to `most` of the sensors `failed`."""
    parts = []
    for sensor in failed[:most]:
        score = score_sensor(predictions, sensor)
        role = "held out" if predictions.held_out[sensor] else "left out"
        parts.append(
            f"{predictions.sensors[sensor]!r}, {role}, is {score['rms']:.3g} K off where "
            f"{score['predicted_rms']:.3g} K was predicted, and its 95% interval covers "
            f"{score['coverage']:.0%} of its readings"
        )
    if len(failed) > most:
        parts.append(f"the same holds for {len(failed) - most:,} more")
    return f"The intervals fail their cross-check: the sensor {'; '.join(parts)}."


def interval_warning(predictions: Predictions, failed: Sequence[int]) -> str:
    """The warning for the sensors `failed`, when the readings in use fit."""
    errors = predictions.readings[:, failed] - predictions.mean[:, failed]
    offset = float(np.sqrt(np.nanmean(errors**2, axis=0)).max())
    return (
        f"{describe_failures(predictions, failed, _MOST_NAMED)} Unless a sensor is faulty or "
        "misplaced, the goals' intervals are too narrow as well. Make the doubtful materials and "
        f"inputs uncertain, or allow for errors of about {offset:.2g} K under sensors.offset_std "
        "or sensors.drift."
    )
