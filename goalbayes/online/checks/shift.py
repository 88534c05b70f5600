"""How far the answer moves between the model as stated and the one that doubts the rig.

Two sound models also differ, by their priors. So a shift counts only if the readings reject the
stated model: by the ratio of the two posteriors' peaks, which is about χ² with as many degrees of
freedom as the readings determine of the doubts.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.online.checks.trust import (
    DOUBT_ADVICE,
    FAILING_FACTOR,
    NEEDS_THE_MESH,
    Shift,
    sensors_factor,
)
from goalbayes.online.materials.doubts import moved_doubts
from goalbayes.online.materials.estimate import fit_materials, start_like
from goalbayes.online.reduced.goal_results import goal_results
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.result import GoalResult, Result
from goalbayes.online.settings import Settings
from goalbayes.online.summaries import HALF_WIDTH_95

NO_ESTIMATE = "the search for the other model's estimate failed"

_CHANCE = 0.01  # that a sound model is rejected
_NOT_ANSWERS = ("offsets", "drift", "doubt")
_MOST_NAMED = 3


def shift_from_stated(posterior: Inference, result: Result, settings: Settings) -> Shift | str:
    """For the `result` of a doubted `posterior`. The checked interval reaches the stated answer."""
    if not settings.doubt:
        return NEEDS_THE_MESH
    try:
        stated = fitted_like(
            posterior.model.doubting(lambda _: False), posterior.model, posterior.log
        )
    except ConvergenceError:
        return NO_ESTIMATE
    if not _rejects(stated, posterior):
        return Shift()
    goals, mean, _ = _answers(stated, settings)
    assert result.predictions is not None
    added = {
        name: ((goal.mean - goals[name].mean) / HALF_WIDTH_95) ** 2
        for name, goal in result.goals.items()
        if name in goals and goal.kind not in _NOT_ANSWERS
    }
    of_readings = ((result.predictions.mean - mean) / HALF_WIDTH_95) ** 2
    shift = _summed_up(result, goals, mean, added, of_readings)
    if shift.factor > FAILING_FACTOR and isinstance(sensors_factor(result.predictions), str):
        warning = (
            f"The answer hangs on the doubts: {shift.words}. One sensor cannot show whether they "
            f"are the right ones{_blamed(posterior)}. Add a sensor, or measure what the report "
            "names as the largest sources of the variance."
        )
        return replace(shift, warning=warning)
    return shift


def shift_to_doubted(
    stated: Inference, doubted: Inference, result: Result, settings: Settings
) -> Shift:
    """For the `result` of a `stated` posterior. The checked interval holds the doubted one."""
    if not _rejects(stated, doubted):
        return Shift()
    goals, mean, variance = _answers(doubted, settings)
    assert result.predictions is not None

    def beyond(own_mean: Array, own_std: Array, mean: Array, variance: Array) -> Array:
        return np.maximum((mean - own_mean) ** 2 + variance - own_std**2, 0.0)

    added = {
        name: beyond(goal.mean, goal.std, goals[name].mean, goals[name].std ** 2)
        for name, goal in result.goals.items()
        if name in goals and goal.kind not in _NOT_ANSWERS
    }
    of_readings = beyond(result.predictions.mean, result.predictions.std, mean, variance)
    shift = _summed_up(result, goals, mean, added, of_readings)
    if shift.factor <= FAILING_FACTOR:
        return shift
    warning = (
        f"The answer hangs on what the config takes as exact, and the readings speak against that"
        f"{_blamed(doubted)}. Once the rig is doubted, {shift.words}. {DOUBT_ADVICE}"
    )
    return replace(shift, warning=warning)


def fitted_like(model: HeatModel, other: HeatModel | None, log: Log) -> Inference:
    """`model` at its best parameters, sought from the values that `other` has for some."""
    return Inference(fit_materials(model, log, start_like(model, other)).model, log)


def _rejects(stated: Inference, doubted: Inference) -> bool:
    freedom = 0.0
    if parameters := doubted.model.materials:
        learned = 1 - (parameters.log_moments()[1] / parameters.log_stds) ** 2
        freedom = sum(
            share
            for share, item in zip(learned, parameters.properties, strict=True)
            if item.kind == "doubt"
        )
    statistic = 2 * (_log_peak(doubted) - _log_peak(stated))
    return bool(statistic > 0 and chdtrc(max(freedom, 1.0), statistic) < _CHANCE)


def _log_peak(posterior: Inference) -> float:
    """Of evidence × prior at the best parameters, with a prior whose own peak is 1."""
    found = posterior.centre.smoother.log_evidence()
    if parameters := posterior.model.materials:
        distance = parameters.distribution.centre - parameters.prior.centre
        found -= np.square(np.linalg.solve(parameters.prior_root, distance)).sum() / 2
    return found


def _answers(
    posterior: Inference, settings: Settings
) -> tuple[dict[str, GoalResult], Array, Array]:
    """Its goals, and the mean and variance of the readings that are held out; NaN for others."""
    return goal_results(posterior, settings, with_maxima=False)[0], *posterior.held_out


def _summed_up(
    result: Result,
    others: Mapping[str, GoalResult],
    mean: Array,
    added: Mapping[str, Array],
    of_readings: Array,
) -> Shift:
    """With the result that is widened most. `others` and `mean` are the other model's answers."""
    predictions = result.predictions
    assert predictions is not None
    found = [(1.0, "")]

    def consider(what: str, unit: str, moved: Array, std: Array, variance: Array) -> None:
        if std.any():
            factor = np.sqrt(1 + variance.mean() / np.mean(std**2))
            amount = f"{np.sqrt(np.mean(moved**2)):.2g} {unit.replace('degC', 'K')}".strip()
            found.append(
                (
                    float(factor),
                    f"{what} moves by {amount}, and may be {factor:.2g} times less certain",
                )
            )

    for name, variance in added.items():
        goal = result.goals[name]
        consider(repr(name), goal.unit, goal.mean - others[name].mean, goal.std, variance)
    for sensor, name in enumerate(predictions.sensors):
        rows = ~np.isnan(mean[:, sensor])
        columns = (
            each[rows, sensor] for each in (predictions.mean - mean, predictions.std, of_readings)
        )
        consider(f"the prediction of {name!r}", predictions.error_unit(sensor), *columns)
    return Shift(added, np.nan_to_num(of_readings), *max(found))


def _blamed(doubted: Inference) -> str:
    """The doubts that the readings moved most, after a colon."""
    model, parameters = doubted.model, doubted.model.materials
    # That the noise or a drift is smaller than was guessed is no cause.
    idle = [p.name for p in parameters.properties if model.scales_an_error(p)] if parameters else []
    moved = [each for each in moved_doubts(parameters) if each["name"] not in idle][:_MOST_NAMED]
    words = [
        f"{each['name']} comes out at {each['mean']:.3g} {each['unit']}".strip() for each in moved
    ]
    return f": {', '.join(words)}" if words else ""
