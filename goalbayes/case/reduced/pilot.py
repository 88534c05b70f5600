"""How narrow the posterior of the goals will be, from a pilot model. That sets their tolerances."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import goal_times, horizon_of, watched_entries
from goalbayes.case.reduced.field_cut import cut_fields
from goalbayes.case.reduced.projecting import model_on
from goalbayes.case.unknowns import Unknown
from goalbayes.heat.reduced.error_budget import GOAL_TOLERANCE, LEAST_STD
from goalbayes.heat.reduced.growth import Basis, Demands
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedGoal
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.streams import FixedStream

_PILOT_ROWS = 400  # of the record, from which the posterior is judged
_NODES_TO_SKETCH, _SKETCH_DRAWS = 10_000, 32
_PILOT_INSTANTS = 8
_PILOT_RECORDS = 4  # the length of the pilot's record for a region throughout, in the config's


def posterior_tolerances(
    case: Case,
    unknowns: Sequence[Unknown],
    demands: Demands,
    vectors: Array,
    *,
    regions_only: bool = True,
) -> list[Array]:
    """Tolerances that are enough for the goals, by their posterior under a model on `vectors`.

    That model lacks some of the fields' directions, so it errs towards too narrow a posterior.
    They are 0 for the sensors, and with `regions_only` for the goals that are no regions.
    """
    sound = np.zeros(len(demands.watched))
    sketched = [_sketched(case, unknown, unknowns) for unknown in unknowns]
    pilot = model_on(case, sketched, Basis(vectors, sound, sound, math.inf), with_unseen=False)
    sampled = [replace(g, rows=g.rows[watched_entries(case.goals[g.name])]) for g in pilot.goals]
    std = least_std(case, replace(pilot, goals=tuple(sampled)))
    tolerances = [np.zeros_like(watched.tolerance) for watched in demands.watched]
    for index, goal in enumerate(case.goals.values(), start=1):
        if len(tolerances[index]) and (goal.entries.nodes is not None or not regions_only):
            tolerances[index] = GOAL_TOLERANCE * std[goal.name]
    return tolerances


def _sketched(case: Case, unknown: Unknown, unknowns: Sequence[Unknown]) -> Unknown:
    """A few draws in place of a large initial field, where processes keep the posterior wide."""
    is_large_start = unknown.kind == "initial_field" and case.layout.size > _NODES_TO_SKETCH
    if not (is_large_start and any(other.correlation_time for other in unknowns)):
        return unknown
    draws = case.layout.normal(_SKETCH_DRAWS, FixedStream.PILOT_SKETCH) / math.sqrt(_SKETCH_DRAWS)
    return replace(unknown, root=unknown.root @ functionals(draws.T, case.layout).T, is_field=False)


def least_std(case: Case, pilot: HeatModel) -> dict[str, Array]:
    """By goal, each entry's least posterior std over time, down to `LEAST_STD`. Collective."""
    times = case.inputs.times
    # Where the record is cut short, the readings that are left out may narrow the posterior by up
    # to the root of the share that is left.
    kept = times[:_PILOT_ROWS]
    margin = math.sqrt(len(kept) / len(times))
    throughout = [g.name for g in pilot.goals if g.time == "all" and g.labels.nodes is not None]
    if throughout and not pilot.steady:
        # A saved model may meet a longer and denser record, whose posterior is narrower.
        steps = min(math.ceil(_PILOT_RECORDS * times[-1] / case.scheme.step), _PILOT_ROWS)
        kept = np.union1d(kept, case.scheme.step * np.arange(1, steps + 1))

    def thinned(goal: ReducedGoal) -> ReducedGoal:
        instants = kept if goal.name in throughout else goal_times(case, case.goals[goal.name])
        if margin < 1:
            instants = np.minimum(instants, kept[-1])
        picks = np.linspace(0, len(instants) - 1, _PILOT_INSTANTS).round().astype(int)
        return replace(goal, time=tuple(np.unique(instants[picks])), unseen=None)

    def smoothed() -> dict[str, Array]:
        silent = tuple(replace(unknown, labels=None) for unknown in pilot.unknowns)
        model = replace(pilot, goals=tuple(map(thinned, pilot.goals)), unknowns=silent)
        model = cut_fields(model, horizon_of(case), {})  # which only narrows the posterior
        signals = tuple(item.signal for item in model.inputs)
        log = Log(kept, np.zeros((len(kept), len(model.sensors))), signals)
        marginals = Smoothing(LinearModel(model), log, with_priors=False).marginals
        floor = LEAST_STD * case.inputs.sensors.least_noise
        return {
            name: np.maximum(margin * np.sqrt(marginal.variance.min(axis=0)), floor)
            for name, marginal in marginals.items()
        }

    return on_root(case.domain.comm, smoothed)
