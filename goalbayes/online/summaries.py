"""The parts of `summary.json` that both routes share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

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
    scores = {
        name: score_sensor(predictions, index) for index, name in enumerate(predictions.sensors)
    }
    read = ~np.isnan(predictions.readings).all(axis=0) & ~predictions.held_out
    checked = [name for name, is_read in zip(predictions.sensors, read, strict=True) if is_read]
    return {
        "validation": {name: scores[name]["rms"] for name in validate},
        "held_out": {name: scores[name] for name in validate},
        # A lone sensor has no others from which it could be predicted.
        "cross_validation": {name: scores[name] for name in checked if len(checked) > 1},
    }


def score_sensor(predictions: Predictions, sensor: int) -> dict[str, float | None]:
    """The `rms`, `predicted_rms` and `coverage` of a `sensor`; each None if it has no readings."""
    errors = predictions.readings[:, sensor] - predictions.mean[:, sensor]
    present = ~np.isnan(errors)
    if not present.any():
        return dict.fromkeys(("rms", "predicted_rms", "coverage"))
    errors, std = errors[present], predictions.std[present, sensor]
    return {
        "rms": float(np.sqrt(np.mean(errors**2))),
        "predicted_rms": float(np.sqrt(np.mean(std**2))),
        "coverage": float(np.mean(np.abs(errors) <= HALF_WIDTH_95 * std)),
    }
