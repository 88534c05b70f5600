"""Puts the checks of one record into its result, in the same way on both routes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.io.documents import versioned
from goalbayes.online.checks import assumptions, interval_check
from goalbayes.online.checks.additions import Addition, with_additions
from goalbayes.online.checks.diagnosis import Diagnosis
from goalbayes.online.checks.trust import DOUBT_ADVICE, backtest_warning, with_verdict
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.result import GoalResult, Predictions, Result
from goalbayes.online.summaries import describe_test

_IN_THE_CONFIG = ("sensor", "model")  # the causes of a misfit that are not in the file
# `run` replaces these, once it has tried the rest on the mesh.
_RUN_TRIES = "`goalbayes run` tries which addition to the config explains most."
_RUN_TRIES_MORE = "`goalbayes run` also tries the materials, films, contacts and instruments."


def checked(
    result: Result,
    diagnosis: Diagnosis,
    find_additions: Callable[[int | None], Sequence[Addition]],
    model: HeatModel | None = None,
    surroundings: Sequence[Array] = (),
) -> Result:
    """`result` with `misfit`, the goals' remarks, and the warnings and notes about its record.

    Args:
        result: With its goals and predictions.
        diagnosis: Of its record.
        find_additions: Tries additions to the config, given the index of a faulty sensor if any.
        model: The reduced model on the state-space route.
        surroundings: The ambient and fixed temperatures over the record, if they are known.
    """
    predictions, summary, cause = result.predictions, result.summary, diagnosis.cause
    if predictions is None:
        raise ValueError("A result without predictions cannot be checked.")
    goals = {name: dict(facts) for name, facts in summary["goals"].items()}
    for name, goal in result.goals.items():
        if remark := assumptions.goal_remark(goal, predictions, model):
            goals[name]["remark"] = remark

    finding, of_intervals = _misfit_and_intervals(diagnosis, predictions)
    settings = diagnosis.model.settings
    if not settings.doubt:
        if finding and cause and cause.kind in _IN_THE_CONFIG:
            finding += f" {DOUBT_ADVICE}"
        of_intervals = of_intervals and f"{of_intervals} {DOUBT_ADVICE}"
    warnings = [*diagnosis.stuck_warnings(), finding, of_intervals]
    if not any(warnings):  # one fault gets one warning
        warnings.append(backtest_warning(summary, settings))
    is_linear = not (model and model.nonlinear)
    if is_linear:
        warnings.append(_span_warning(diagnosis, list(result.goals.values()), surroundings))
    warnings.append(diagnosis.quiet_warning)
    notes = list(summary.get("notes", ()))
    if interval_check.is_unchecked(predictions):
        notes.append(interval_check.NOTHING_CHECKED)

    findings = {
        "goals": goals,
        "misfit": {**_describe_misfit(diagnosis), "finding": finding},
        "warnings": [*summary["warnings"], *filter(None, warnings)],
        "notes": notes,
    }
    result = replace(result, summary=with_verdict(summary | versioned(findings)))
    if cause and is_mendable(result) and is_linear:
        additions = find_additions(cause.faulty[0] if cause.faulty else None)
        return with_additions(result, additions, _RUN_TRIES_MORE if additions else _RUN_TRIES)
    return result


def is_mendable(result: Result) -> bool:
    """Whether `result` has a misfit whose cause may lie in the config, and not in the file."""
    misfit = result.summary["misfit"]
    return misfit["cause"] in _IN_THE_CONFIG and not misfit["stuck"]


def _misfit_and_intervals(
    diagnosis: Diagnosis, predictions: Predictions
) -> tuple[str | None, str | None]:
    """The warning of a misfit, or else that of failed intervals: one fault gets one warning."""
    finding, cause = diagnosis.misfit_warning, diagnosis.cause
    # A faulty sensor or file spoils the predictions of the other sensors too.
    if diagnosis.stuck or (cause and cause.kind != "model"):
        return finding, None
    failed = interval_check.failed_intervals(predictions, diagnosis.model.settings.validate)
    if not failed:
        return finding, None
    if finding:
        return f"{finding} {interval_check.describe_failures(predictions, failed, 1)}", None
    return None, interval_check.interval_warning(predictions, failed)


def _span_warning(
    diagnosis: Diagnosis, goals: Sequence[GoalResult], surroundings: Sequence[Array]
) -> str | None:
    """Faulty readings, and the goals inferred from them, say nothing of the temperatures."""
    cause, model = diagnosis.cause, diagnosis.model
    if cause and cause.kind == "unit":
        return None
    faulty = [*diagnosis.stuck, *(cause.faulty if cause else ())]
    trusted = model.used & ~model.is_flux & ~np.isin(np.arange(len(model.sensors)), faulty)
    temperatures = [*surroundings]
    if not faulty:
        temperatures += [goal.mean for goal in goals if goal.kind in assumptions.TEMPERATURE_KINDS]
    readings, noise = diagnosis.record[:, trusted], model.noise[trusted]
    return assumptions.span_warning(readings, noise, temperatures, model.temperature_unit)


def _describe_misfit(diagnosis: Diagnosis) -> dict[str, Any]:
    tests, model, cause = diagnosis.tests, diagnosis.model, diagnosis.cause
    tested = model.used & ~np.isnan(diagnosis.record).all(axis=0)
    return {
        **describe_test(tests.overall),
        "residuals": describe_test(tests.noise.sum()),
        "prior": describe_test(tests.signal),
        "sensors": {
            model.sensors[sensor]: describe_test(tests.per_sensor[sensor])
            for sensor in np.flatnonzero(tested).tolist()
        },
        "unknowns": {key: describe_test(test) for key, test in tests.unknowns.items()},
        "stuck": [model.sensors[sensor] for sensor in diagnosis.stuck],
        "cause": cause.kind if cause else None,
        "faulty": [model.sensors[sensor] for sensor in cause.faulty] if cause else [],
        "additions": [],
    }
