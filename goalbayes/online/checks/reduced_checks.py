"""The checks of one record on the state-space route."""

from dataclasses import replace

import numpy as np

from goalbayes.inference.statistics.misfit import ChiSquare
from goalbayes.online.checks.addition_search import linear_additions
from goalbayes.online.checks.assumptions import TEMPERATURE_KINDS
from goalbayes.online.checks.checking import checked
from goalbayes.online.checks.diagnosis import Diagnosis, weak_data
from goalbayes.online.checks.log_tests import LogTester
from goalbayes.online.checks.trust import with_verdict
from goalbayes.online.checks.verdicts import CHANCE, fits
from goalbayes.online.materials.estimate import fit_materials
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings
from goalbayes.text import counted, listed


def check_log(
    result: Result, smoothing: Smoothing, settings: Settings, is_own_record: bool
) -> Result:
    """`result` with the tests of its record, and the warnings, notes and remarks that follow.

    Args:
        result: With its goals and predictions. The intervals are judged by those predictions.
        smoothing: Its record under the model, with uncertain materials at their best estimate.
        settings: From the config.
        is_own_record: Whether that estimate comes from this record.
    """
    model, log = smoothing.linear.model, smoothing.log
    tester = LogTester(smoothing, settings)
    if model.materials and not is_own_record and not fits(tester.own_tests):
        tester = LogTester(_at_own_materials(smoothing), settings)
    diagnosis = Diagnosis(tester, log.readings, tester.smoothing.fitted, tester.own_tests)
    surroundings = [
        signal(smoothing.linear.instants(log.times))
        for item, signal in zip(model.inputs, log.signals, strict=True)
        if item.unit == model.temperature_unit
    ]
    result = checked(
        result,
        diagnosis,
        lambda faulty: linear_additions(tester.smoothing, settings, faulty),
        model,
        surroundings,
    )
    warnings = [*result.summary["warnings"], *_weak_data(result, smoothing)]
    if settings.doubt and "checks" in result.summary:
        warnings += _untested(smoothing)
    return replace(result, summary=with_verdict(result.summary | {"warnings": warnings}))


def _at_own_materials(smoothing: Smoothing) -> Smoothing:
    """The record at the materials that suit it best, if the model's distribution allows those.

    A saved model holds the estimate from its own record, whose error a longer one may well feel.
    """
    model = smoothing.linear.model
    if model.materials is None:
        return smoothing
    known = model.materials.distribution
    root = np.linalg.cholesky(known.covariance)
    refitted = fit_materials(model, smoothing.log, (known.centre, root)).model
    if refitted.materials is None:
        return smoothing
    shift = np.linalg.solve(root, refitted.materials.distribution.centre - known.centre)
    if not shift.any() or ChiSquare(shift @ shift, len(shift)).p_value < CHANCE:
        return smoothing
    return Smoothing.of(replace(refitted, goals=()), smoothing.log)


def _untested(smoothing: Smoothing) -> list[str]:
    """A warning if the inputs that nobody measured are free to explain whatever the sensors read.

    No check can then fail, so that passing them would promise too much for a real rig.
    """
    model, signals = smoothing.linear.model, smoothing.log.signals
    free = [
        repr(unknown.name)
        for unknown in model.unknowns
        if unknown.correlation_time
        and unknown.input is not None
        and not signals[unknown.input].varies
    ]
    sensors = int(np.count_nonzero(~np.isnan(smoothing.record.values).all(axis=0)))
    if not 0 < sensors <= len(free):
        return []
    return [
        f"Nothing could test the model: {listed(free, last='and')} may vary freely in time, and "
        f"can explain whatever {counted(sensors, 'sensor')} may read. The intervals rest on the "
        "priors and the typical doubts alone, and on a real rig they may be too narrow. Add a "
        "sensor."
    ]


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
