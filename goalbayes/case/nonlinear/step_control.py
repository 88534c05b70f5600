"""`time.step: auto` for a nonlinear case, whose steps must be taken one by one.

The step is halved until halving it again hardly changes a simulation at the priors' means. The
readings may then lead to another course, so `run` tests the step once more at the mode.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.nonlinear.assembly import Assembly
from goalbayes.case.nonlinear.simulation import Outcome, error_in_stds, outcome_of
from goalbayes.case.reduced.demands import last_instant
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.nonlinear.dynamics import HeatSteps
from goalbayes.online.nonlinear.mode import steps_for
from goalbayes.online.nonlinear.tangent import between_steps
from goalbayes.online.reduced.model import HeatModel, Log

# Errors of the readings whose squares add up to this² noises move no result by more standard
# deviations than this.
_TARGET = 0.3
_OF_THE_RISE = 1e-3  # the target of a goal, in the root of the mean square
_HALVING_SHOWS = 0.5  # of the error, at the least: a kink in a law leaves only the first order
# The budget of steps: so many for each row, but within these limits, and so many times the nodes.
_STEPS_PER_ROW, _FEWEST_STEPS, _MOST_STEPS, _MOST_WORK = 16, 4000, 50_000, 5e7
_SERIOUS = 0.5  # standard deviations, at the mode
_SERIOUS_SHARE = 0.05  # of the rise, in a simulation


def with_controlled_step(case: Case) -> Case:
    """`case` with the longest step that is accurate enough, or else its shortest. Collective."""
    model = Assembly(case).model(with_unknowns=False)
    step, error, rise, is_met = on_root(case.domain.comm, lambda: _search(case, model))
    left = f"up to {error:.2g} K of a rise of {rise:.3g} K"
    note = f"time.step: auto chose {step:.4g} s{'' if is_met else ', and stopped at its budget'}."
    notes, warnings = [*case.inputs.notes, f"{note} The step's error is {left}"], []
    if not (case.for_inference or error <= _SERIOUS_SHARE * rise or is_met):
        warnings = [f"The time step is too long: its error is {left}. Give time.step a number."]
    warnings = [*case.inputs.warnings, *warnings]
    inputs = replace(case.inputs, auto_step=step, notes=notes, warnings=warnings)
    return replace(case, inputs=inputs)


def step_warnings(case: Case, model: HeatModel, log: Log) -> list[str]:
    """A warning if the step matters at the mode for `log`, where `model` is anchored."""
    if model.steady or not (model.nonlinear and model.nonlinear.anchor):
        return []
    departures, finer = model.nonlinear.anchor.departures, _with_step(model, model.scheme.step / 2)
    halves = np.arange(steps_for(finer, log.times) + 1) / 2
    same = departures._replace(processes=between_steps(departures.processes, halves))
    exact, noise = outcome_of(finer, same, log.times), case.inputs.sensors.least_noise
    if (shift := error_in_stds(model, departures, log, exact, noise)) <= _SERIOUS:
        return []
    return [
        f"The time step is too long: half of its {model.scheme.step:.4g} s moves a result or the "
        f"readings by {shift:.2g} standard deviations. Give time.step a shorter one."
    ]


def _search(case: Case, model: HeatModel) -> tuple[float, float, float, bool]:
    """The step; its largest error and the largest rise, in K; and whether it meets the target."""
    budget = np.clip(_STEPS_PER_ROW * len(case.inputs.times), _FEWEST_STEPS, _MOST_STEPS)
    shortest = last_instant(case) / min(budget, _MOST_WORK / case.layout.size)
    step, simulated = max(case.inputs.auto_step, shortest), partial(_at_means, case, model)
    outcome, error, rise, excess = simulated(step), math.inf, 0.0, math.inf
    while True:
        finer = simulated(step / 2)
        if outcome and finer:
            error, rise, excess = _compared(model, outcome, finer)
        if excess <= 1 or step / 2 < shortest:
            return step, error, rise, excess <= 1
        step, outcome = step / 2, finer


def _at_means(case: Case, model: HeatModel, step: float) -> Outcome | None:
    """None if a step has no solution. Should none have, the command itself says why."""
    model, times = _with_step(model, step), case.inputs.times
    try:
        return outcome_of(model, HeatSteps(model).at_prior_mean(steps_for(model, times)), times)
    except ConvergenceError:
        return None


def _compared(model: HeatModel, outcome: Outcome, finer: Outcome) -> tuple[float, float, float]:
    """The largest error of `outcome` and its largest rise, in K; and its error over the target."""
    missed = (outcome.readings - finer.readings) / _HALVING_SHOWS
    of_goals = [(outcome.goals[name] - own) / _HALVING_SHOWS for name, own in finer.goals.items()]
    temperatures = [finer.readings[:, ~model.is_flux], *finer.goals.values()]
    rise = max(np.abs(each - model.reference).max(initial=0.0) for each in temperatures)
    error = max(np.abs(each).max(initial=0.0) for each in (missed[:, ~model.is_flux], *of_goals))
    excess = [np.linalg.norm(missed / model.noise) / _TARGET]
    excess += [np.sqrt(np.mean(each**2)) / (_OF_THE_RISE * rise or 1.0) for each in of_goals]
    return float(error), float(rise), float(max(excess))


def _with_step(model: HeatModel, step: float) -> HeatModel:
    return replace(model, scheme=replace(model.scheme, step=step))
