"""One record's posterior on the state-space route, summed up and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.io.documents import versioned
from goalbayes.online.checks.backtest import backtest
from goalbayes.online.checks.reduced_checks import check_log
from goalbayes.online.checks.shift import shift_from_stated
from goalbayes.online.checks.trust import with_checks
from goalbayes.online.materials.doubts import describe_doubts
from goalbayes.online.materials.estimate import estimate_materials, expected_materials
from goalbayes.online.materials.results import describe_materials
from goalbayes.online.nonlinear.review import prior_readings, review
from goalbayes.online.reduced.goal_results import goal_results
from goalbayes.online.reduced.limits import within_range
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.reduced.unresolved import unresolved
from goalbayes.online.result import GoalResult, Predictions, Result
from goalbayes.online.settings import Settings
from goalbayes.online.summaries import (
    describe_goals,
    describe_predictions,
)


def assess_log(
    model: HeatModel,
    built: Mapping[str, Any],
    settings: Settings,
    log: Log,
    warnings: Sequence[str] = (),
    measured: bool = True,
) -> Result:
    """The result of one record.

    Args:
        model: The model. Its uncertain materials are estimated, unless they have been already.
        built: The summary of its build.
        settings: From its config.
        log: The record.
        warnings: About this record, to go first.
        measured: False for synthetic readings, which the model has no need to be checked against.

    Raises:
        InputError: If the record lies beyond the times for which the model is accurate.
    """
    model, out_of_range = within_range(model, log.times)
    readings, log = log.readings, model.without_later(log)
    posterior = Inference(estimate_materials(model, log), log)
    smoothing = posterior.centre
    goals, facts = goal_results(posterior, settings)
    predicted, variance = posterior.left_out
    predictions = Predictions(
        times=log.times,
        sensors=model.sensors,
        held_out=~model.used,
        noise_std=posterior.model.noise,
        readings=readings,
        mean=predicted,
        std=np.sqrt(variance),
        fitted=smoothing.fitted,
        prior=prior_readings(posterior),
        units=model.sensor_units,
        used_until=model.last_used,
    )
    of_search, doubts = review(posterior, settings.seed)
    warnings = [*warnings, *out_of_range, *doubts, *posterior.warnings, *settings.warnings]
    summary = {
        **built,
        "method": "state-space",
        "sizes": {**built["sizes"], "observations": smoothing.smoothed.count},
        "goals": describe_goals(goals, facts),
        **describe_predictions(predictions, settings.validate),
        **describe_materials(posterior.model.materials),
        **describe_doubts(posterior),
        **of_search,
        "unresolved": unresolved(posterior),
        "log_evidence": posterior.log_evidence,
        "warnings": list(dict.fromkeys(warnings)),
    }
    summary |= single_goal_keys(summary["goals"])
    first = next(iter(goals.values()))
    mean, std, prior_std = (values.ravel() for values in (first.mean, first.std, first.prior_std))
    result = Result(
        versioned(summary),
        mean,
        mean,
        std,
        prior_std,
        first.coordinates,
        first.names,
        goals=goals,
        predictions=predictions,
    )
    if measured:
        shift = shift_from_stated(posterior, result, settings)
        result = with_checks(result, settings, backtest(posterior), shift)
    return check_log(result, smoothing, settings, posterior.is_own_record)


def first_goal(
    model: HeatModel, settings: Settings, log: Log, *, unread: bool = False
) -> GoalResult:
    """The posterior of the model's first goal, or else of its first reported unknown.

    Args:
        model: The model.
        settings: From its config.
        log: The record.
        unread: Whether its readings are placeholders, so that those the model expects stand in.

    Raises:
        InputError: If the record lies beyond the times for which the model is accurate for it.
    """
    model, out_of_range = within_range(replace(model, goals=model.goals[:1]), log.times)
    if out_of_range:
        raise InputError(out_of_range[0])
    posterior = _unread(model, log) if unread else Inference(estimate_materials(model, log), log)
    goals = goal_results(posterior, settings, with_maxima=False)[0]
    return next(iter(goals.values()))


def describe_unread(model: HeatModel, settings: Settings, times: Array) -> dict[str, Any]:
    """What the summary of a build can say of a complete record at `times`, before any is read."""
    signals = tuple(item.signal for item in model.inputs)
    posterior = _unread(model, Log(times, np.zeros((len(times), len(model.sensors))), signals))
    described = describe_goals(*goal_results(posterior, settings, with_maxima=False))
    for facts in described.values():
        del facts["mean"]
        facts.pop("interval", None)
    return {
        "goals": described,
        **describe_materials(posterior.model.materials),
        "unresolved": unresolved(posterior),
        **single_goal_keys(described),
    }


def _unread(model: HeatModel, log: Log) -> Inference:
    """The posterior for the readings that `model` expects at the times and inputs of `log`."""
    unread = replace(log, readings=np.full_like(log.readings, np.nan))
    log = replace(log, readings=Smoothing.of(model, unread).expected)
    return Inference(expected_materials(model, log), log)


def single_goal_keys(goals: Mapping[str, Any]) -> dict[str, Any]:
    """The top-level keys that describe `goal`, if the summary's `goals` have it at one instant."""
    facts = goals.get("goal", {})
    if "rank" not in facts:
        return {}
    time = facts["times"]["first"] if facts["times"] else 0.0
    ranges = {key: facts[key] for key in ("label", "mean", "std", "prior_std") if key in facts}
    of_pencil = ("rank", "eigenvalues", "information_gain", "maximum")
    # Whatever the rank of the eigenvalues listed, the mean and the std are those of the full one.
    exact = dict.fromkeys(("rao_distance", "hellinger_distance", "mean_error", "std_error"), 0.0)
    return {"goal": {**ranges, "time": time}, **{key: facts[key] for key in of_pencil}, **exact}
