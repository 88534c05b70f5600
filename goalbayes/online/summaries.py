"""The parts of `summary.json` that both routes share."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.inference.statistics.misfit import ChiSquare
from goalbayes.online.result import GoalResult, Predictions, describe_range
from goalbayes.online.result_files import goal_files

_QUANTILES = (0.025, 0.05, 0.5, 0.95, 0.975)
HALF_WIDTH_95 = 1.959964  # of a normal distribution's central 95%, in standard deviations


def describe_goals(
    goals: Mapping[str, GoalResult], further: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The summary's `goals`: the facts of each of `goals`, and what `further` adds to them."""
    described = {}
    for (name, goal), file in zip(goals.items(), goal_files(goals).values(), strict=True):
        times = goal.times
        span = (
            None if times is None else {"first": times[0], "last": times[-1], "count": len(times)}
        )
        described[name] = {
            "kind": goal.kind,
            "unit": goal.unit,
            "file": file,
            "entries": goal.mean.shape[-1],
            "times": span,
            "mean": describe_range(goal.mean),
            "std": describe_range(goal.std),
            "prior_std": describe_range(goal.prior_std),
            "maximum": None,
            **further[name],
        }
    return described


def describe_maximum(maximum: Distribution, threshold: float | None) -> dict[str, Any]:
    """The distribution of a largest value, and its chance of being above `threshold`."""
    return {
        "mean": maximum.mean,
        "std": maximum.std,
        "quantiles": dict(zip(map(str, _QUANTILES), maximum.quantile(_QUANTILES), strict=True)),
        "threshold": threshold,
        "exceedance": None if threshold is None else maximum.exceedance(threshold),
        "exceedance_error": None if threshold is None else maximum.exceedance_error(threshold),
        "mean_error": maximum.mean_error,
        "samples": len(maximum.samples),
    }


def describe_test(test: ChiSquare) -> dict[str, Any]:
    """The outcome of a χ² test."""
    return {"ratio": test.ratio, "degrees_of_freedom": test.freedom, "p_value": test.p_value}


def describe_predictions(predictions: Predictions, validate: Sequence[str]) -> dict[str, Any]:
    """The summary's `validation`, `held_out` and `cross_validation`.

    Args:
        predictions: The readings and their predictions.
        validate: The names of the sensors that the config holds out.
    """
    names, in_use = predictions.sensors, predictions.in_use
    in_part = np.isfinite(np.broadcast_to(predictions.used_until, len(names)))
    later = list(compress(names, in_part & ~predictions.held_out))
    held_out = {
        name: score_sensor(predictions, names.index(name), ~in_use) for name in (*validate, *later)
    }
    (read,) = np.nonzero((in_use & ~np.isnan(predictions.readings)).any(axis=0))
    return {
        "validation": {name: score["rms"] for name, score in held_out.items()},
        "held_out": held_out,
        # A lone sensor has no others from which it could be predicted.
        "cross_validation": {
            names[index]: score_sensor(predictions, int(index), in_use)
            for index in read
            if len(read) > 1
        },
    }


def score_sensor(predictions: Predictions, sensor: int, among: Mask) -> dict[str, float | None]:
    """The real and the predicted error of a `sensor`, and the coverage of its 95% intervals.

    They are taken over its readings `among` some, (times, sensors); each is None if it has none.
    """
    errors = predictions.readings[:, sensor] - predictions.mean[:, sensor]
    present = among[:, sensor] & ~np.isnan(errors)

    def rms(values: Array) -> float | None:
        return float(np.sqrt(np.mean(values[present] ** 2))) if present.any() else None

    def coverage(std: Array) -> float | None:
        covered = np.abs(errors[present]) <= HALF_WIDTH_95 * std[present]
        return float(covered.mean()) if present.any() else None

    std = predictions.std[:, sensor]
    score = {"rms": rms(errors), "predicted_rms": rms(std), "coverage": coverage(std)}
    if predictions.checked_std is not None:
        checked = predictions.checked_std[:, sensor]
        score |= {"checked_rms": rms(checked), "checked_coverage": coverage(checked)}
    return score
