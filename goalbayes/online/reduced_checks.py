"""The checks of one record on the state-space route."""

from dataclasses import replace

import numpy as np

from goalbayes.online.addition_search import linear_additions
from goalbayes.online.assumptions import TEMPERATURE_KINDS
from goalbayes.online.checking import checked
from goalbayes.online.diagnosis import Diagnosis, weak_data
from goalbayes.online.log_tests import LogTester
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings
from goalbayes.online.smoothing import Smoothing


def check_log(result: Result, smoothing: Smoothing, settings: Settings) -> Result:
    """`result` with the tests of its record, and the warnings, notes and remarks that follow.

    Args:
        result: With its goals and predictions. The intervals are judged by those predictions.
        smoothing: Its record under the model, with uncertain materials at their best estimate.
        settings: From the config.
    """
    model, log = smoothing.linear.model, smoothing.log
    tester = LogTester(smoothing, settings)
    diagnosis = Diagnosis(tester, log.readings, smoothing.fitted, tester.own_tests)
    surroundings = [
        signal(smoothing.linear.instants(log.times))
        for item, signal in zip(model.inputs, log.signals, strict=True)
        if item.unit == model.temperature_unit
    ]
    result = checked(
        result,
        diagnosis,
        lambda faulty: linear_additions(smoothing, settings, faulty),
        model,
        surroundings,
    )
    warnings = [*result.summary["warnings"], *_weak_data(result, smoothing)]
    return replace(result, summary=result.summary | {"warnings": warnings})


def _weak_data(result: Result, smoothing: Smoothing) -> list[str]:
    """A warning if nothing is learned about any of the config's goals.

    Without a pencil, the information gain is taken at the entry and the instant that gain most.
    `unresolved` names the unknowns about which nothing is learned.
    """
    goals = {name: goal for name, goal in result.goals.items() if goal.kind in TEMPERATURE_KINDS}
    gains = []
    for name, goal in goals.items():
        narrowing = np.divide(
            goal.prior_std, goal.std, out=np.ones_like(goal.std), where=goal.std > 0
        )
        of_pencil = result.summary["goals"][name].get("information_gain") or 0.0
        gains.append(max(of_pencil, float(np.log(max(narrowing.max(), 1.0)))))
    if not goals:
        return []
    prior_std = np.array([goal.prior_std.max() for goal in goals.values()])
    return weak_data(max(gains), prior_std, smoothing.linear.model.noise)
