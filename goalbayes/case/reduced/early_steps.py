"""Takes the first steps of an initial field on the whole mesh, for a region asked for in them.

An initial field holds modes of every speed. The fast ones fade within a few steps, but a basis that
was right for a whole region before then would need a state for each. So the basis is made right
only from some step on. What it lacks at the earlier steps is found here and stored with the model.

The field has two parts. The model's *shapes* are the directions that a reading can depend on: their
response is wrong in the early steps, and gets a correction. The *unseen rest* keeps its prior
whatever is read, so it only adds a covariance, which `unseen_rest` finds.
"""

from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.demands import first_asked, goal_times, most_early_steps
from goalbayes.case.reduced.pilot import least_std
from goalbayes.case.reduced.unseen_rest import ERROR_OF_DRAWS, EXACT, EarlyDemand, UnseenRest
from goalbayes.case.reduced.unseen_start import field_directions
from goalbayes.heat.reduced.error_budget import CORRECTION_TOLERANCE, ROOT_VARIANCE, STD_ERROR
from goalbayes.heat.reduced.growth import Basis
from goalbayes.heat.stepping.sweeps import Sweeps
from goalbayes.heat.stepping.timing import Instants
from goalbayes.online.reduced.early_steps import EarlySteps, LowRank
from goalbayes.online.reduced.model import HeatModel, ReducedGoal


def with_early_steps(
    case: Case, model: HeatModel, basis: Basis, shapes: Array
) -> tuple[HeatModel, list[str]]:
    """`model` with what its regions need before `basis` is right for them, and warnings.

    Collective. `shapes` are the model's, (this rank's nodes, s).
    """
    pairs = zip(case.goals.values(), basis.earliest[1:], strict=True)
    demands = {goal.name: _demand_of(case, goal, first_sound) for goal, first_sound in pairs}
    lacking = tuple(goal for goal in model.goals if demands[goal.name])
    if not lacking:
        return model, []
    stds = least_std(case, replace(model, goals=lacking))
    found: dict[tuple[bytes, object], tuple[EarlySteps, float]] = {}
    goals, warnings = [], []
    for goal in model.goals:
        demand = demands[goal.name]
        if demand is None:
            goals.append(goal)
            continue
        key = np.asarray(goal.labels.nodes).tobytes(), goal.time  # a region and its maximum share
        if key not in found:
            found[key] = _early_steps(case, model, shapes, goal, demand, stds[goal.name])
        early, error = found[key]
        goals.append(replace(goal, early=early))
        if error > 1:
            warnings.append(
                f"Before {goal.earliest:g} s, the standard deviations of the goal {goal.name!r} "
                f"may be off by up to {min(STD_ERROR * error, ERROR_OF_DRAWS):.1%}: no more of the "
                "initial field's directions fit. For more, ask for later times or a smaller region."
            )
    return replace(model, goals=tuple(goals)), warnings


def _demand_of(case: Case, goal: Goal, first_sound: float) -> EarlyDemand | None:
    """What `goal` needs besides a basis that is right for it from the step `first_sound` on."""
    first = first_asked(case, goal)
    if first >= most_early_steps(case, goal):
        return None
    times, steps = goal_times(case, goal), np.arange(int(first_sound))
    at_start = bool(times[0] < case.scheme.step)
    if goal.time == "end":  # of any record that the model may meet
        steps = steps[0 if at_start else max(int(first), 1) :]
    elif goal.time != "all":
        steps = np.intersect1d(steps, Instants(case.scheme, times).steps)
    if not steps.any():  # step 0 alone is the initial field itself, which `unseen_start` serves
        return None
    return EarlyDemand(
        steps=steps,
        at_start=at_start,
        within_first_step=steps[0] == 0 and (goal.time == "all" or first < 1),
        with_spectrum=goal.time != "all" and len(times) == 1,
    )


def _early_steps(
    case: Case,
    model: HeatModel,
    shapes: Array,
    goal: ReducedGoal,
    demand: EarlyDemand,
    posterior_std: Array,
) -> tuple[EarlySteps, float]:
    """The early steps of one region, and the `error` of its unseen rest.

    `posterior_std` is a lower bound for that of each of the region's p entries.
    """
    instants = Instants(case.scheme, demand.steps.astype(float) * case.scheme.step)
    stepping = Sweeps(case.system, instants).operator(case.goals[goal.name].entries.rows)
    (field,) = (unknown for unknown in model.unknowns if unknown.kind == "initial_field")
    seen_variance = (posterior_std / field.std) ** 2  # the rest is for a field of scale 1
    rest = UnseenRest(case, stepping, demand, field_directions(case, shapes, field), seen_variance)
    rest.take_out_directions()
    if demand.steps[0] == 0 and goal.unseen:
        rest.match_start(goal.unseen.variance)

    variances = rest.covariances()
    with_next = np.zeros_like(variances)
    with_next[:-1] = rest.covariances(lag=1)
    true_responses = stepping(shapes).reshape(*variances.shape, -1)
    corrections = _corrections(model, goal, demand.steps, true_responses)

    # Both are stored at a low rank, and in single precision, unless eigenvalues will rest on them.
    largest_scale = max(unknown.std for unknown in model.unknowns if unknown.enters == "start")
    correction_loss = (CORRECTION_TOLERANCE * posterior_std / largest_scale) ** 2
    correction_loss *= EXACT if demand.with_spectrum else 1.0
    root_share = EXACT if demand.with_spectrum else ROOT_VARIANCE
    precision = np.float64 if demand.with_spectrum else np.float32
    early = EarlySteps(
        steps=demand.steps,
        corrections=tuple(_low_rank(each, correction_loss, precision) for each in corrections),
        roots=tuple(
            _low_rank(rest.root(index), root_share * (seen_variance + variance), precision)
            for index, variance in enumerate(variances)
        ),
        variances=variances,
        with_next=with_next,
    )
    return early, rest.error


def _corrections(model: HeatModel, goal: ReducedGoal, steps: Indices, true: Array) -> Array:
    """The `true` responses (steps, p, s) to the shapes, less those of `model`, in place."""
    modes = model.projection.modes()
    rows, decay = modes.rows(goal.rows), model.scheme.decay(modes.rates)
    for response, step in zip(true, steps, strict=True):
        response -= (rows.modes * decay**step) @ modes.content if step else rows.shapes
    return true


def _low_rank(matrix: Array, loss: Array, precision: type) -> LowRank:
    """`matrix` at a low rank, at which no row loses more than its `loss` in squares."""
    weighted = matrix / np.sqrt(loss)[:, None]
    directions = np.linalg.eigh(weighted.T @ weighted)[1]  # the least important first
    columns = matrix @ directions
    lost = np.cumsum(columns**2, axis=1)
    dropped = np.count_nonzero((lost <= loss[:, None]).all(axis=0))
    return LowRank(columns[:, dropped:].astype(precision), directions[:, dropped:].T.copy())
