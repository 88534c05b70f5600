"""The posterior of a reduced model's parameters θ by sampling, and of all else given the draws.

The filter integrates the linear unknowns out, and leaves the cost Σ e² / 2 + Σ s of `Point`. For
the sampler, the errors e are readings with unit noise, and so is one more, √(2 (Σ s + a constant)).
Given each draw the goals are exact, and the law of total variance joins them.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.sampling.chains import describe_chains, draws_of, thinned
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.inference.nonlinear.ensemble import shared
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.online.checks.trust import with_verdict
from goalbayes.online.materials.properties import Materials, range_radius
from goalbayes.online.materials.warnings import MCMC_ADVICE
from goalbayes.online.model import Model
from goalbayes.online.reduced.assessment import single_goal_keys
from goalbayes.online.reduced.goal_results import goal_results
from goalbayes.online.reduced.limits import within_range
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.result import GoalResult, Result, describe_range
from goalbayes.online.summaries import describe_maximum

_log = logging.getLogger(__name__)

_DIFFERENCE_STEP = 1e-5  # in θ. An error of the slopes only makes the sampler slower.
_ROOM = 100.0  # for each reading: Σ s never falls so far below its value at the mode
_GOAL_DRAWS = 400  # at which the goals are smoothed
_MAXIMUM_SAMPLES = 20  # at each of those
_MOST_BEYOND_RANGE = 0.05  # of the draws
_STILL_LAPLACE = (
    "The goals and uncertain values are from sampling. The predictions, the checks, the "
    "eigenvalues and the saved model rest on Laplace's approximation"
)


def with_samples(
    result: Result, case: Case, model: Model, log: Log, checkpoints: Checkpoints | None
) -> Result:
    """`result`, which is by Laplace's method, with its goals from chains instead. Collective."""
    reduced = within_range(model.any_times(), log.times)[0]
    if (materials := reduced.materials) is None:
        return result
    log = reduced.without_later(log)
    _log.info("Sampling %d parameters", len(materials.names))
    problem, size = _problem(replace(reduced, goals=()), materials, log)
    start = materials.distribution.centre
    chains, doubts = draws_of(problem, np.zeros(size), case, checkpoints, start)
    few = thinned(chains, _GOAL_DRAWS)

    def given(index: int) -> dict[str, GoalResult]:
        settings = replace(
            model.settings, samples=_MAXIMUM_SAMPLES, seed=model.settings.seed + index
        )
        return goal_results(Inference(reduced.at(few[index]), log), settings)[0]

    at_draws, thetas = (
        shared(case.domain.comm, len(few), given),
        chains.draws.reshape(-1, len(start)),
    )
    goals, facts = dict(result.goals), result.summary["goals"].copy()
    for name, goal in result.goals.items():
        changes: dict[str, Any] = {}
        if name in materials.names:
            index = materials.names.index(name)
            values = materials.properties[index].value(thetas[:, index, None])
            mean, variance, maxima = values.mean(axis=0), values.var(axis=0), None
            changes["interval"] = np.quantile(values, [0.025, 0.975])
        else:
            each = [found[name] for found in at_draws]
            means = np.array([found.mean for found in each])
            mean, maxima = means.mean(axis=0), goal.maximum_samples
            variance = means.var(axis=0) + np.mean([found.std**2 for found in each], axis=0)
            if maxima is not None:
                maxima = np.concatenate([np.asarray(found.maximum_samples) for found in each])
                maximum = Distribution(maxima, len(maxima) // len(each))
                changes["maximum"] = describe_maximum(maximum, facts[name]["maximum"]["threshold"])
        goals[name] = _with_moments(goal, mean, np.sqrt(variance), maxima)
        for column in facts[name].keys() & {"mean", "std", "checked_std"}:
            changes[column] = describe_range(getattr(goals[name], column))
        facts[name] = facts[name] | changes
    kept = [text for text in result.summary["warnings"] if MCMC_ADVICE not in text]
    correlation = np.atleast_2d(np.corrcoef(thetas.T))
    summary = result.summary | versioned(
        {
            "inference": describe_chains(chains),
            "goals": facts,
            "materials": {"names": materials.names, "correlation": correlation},
            "warnings": [*kept, *doubts, *_beyond_range(materials, thetas)],
            "notes": [*result.summary["notes"], _STILL_LAPLACE],
            **single_goal_keys(facts),
            "std_error": 1 / np.sqrt(2 * min(len(few), chains.ess.min())),
        }
    )
    first = next(iter(goals.values()))
    mean, std = first.mean.ravel(), first.std.ravel()
    return replace(
        result, summary=with_verdict(summary), goals=goals, mean=mean, mean_low_rank=mean, std=std
    )


def _with_moments(goal: GoalResult, mean: Array, std: Array, maxima: Array | None) -> GoalResult:
    """The checks widen the new `std` as much as they did the old."""
    checked = goal.checked_std
    if checked is not None:
        checked = std * np.divide(checked, goal.std, out=np.ones_like(std), where=goal.std > 0)
    return replace(goal, mean=mean, std=std, checked_std=checked, maximum_samples=maxima)


def _problem(model: HeatModel, materials: Materials, log: Log) -> tuple[NonlinearProblem, int]:
    """That whose posterior is θ's if its data are so many zeros."""

    def factors(theta: Array) -> tuple[Array, float]:
        smoother = Smoothing(LinearModel(model.at(theta)), log).smoother
        errors, log_stds = smoother.predictive()
        read = ~np.isnan(smoother.record.values)
        return errors[read], log_stds[read].sum()

    errors, at_mode = factors(materials.distribution.centre)

    def readings(theta: Array) -> Array:
        errors, log_stds = factors(theta)
        return np.append(errors, np.sqrt(2 * (log_stds - at_mode + _ROOM * len(errors))))

    def with_slopes(theta: Array) -> tuple[Array, Array]:
        here = readings(theta)
        beside = [readings(point) for point in theta + _DIFFERENCE_STEP * np.eye(len(theta))]
        return here, (beside - here).T / _DIFFERENCE_STEP

    centre = materials.prior.centre
    problem = NonlinearProblem(
        with_slopes, materials.prior_root, 1.0, np.eye(len(centre)), prior_mean=centre
    )
    return problem, len(errors) + 1


def _beyond_range(materials: Materials, thetas: Array) -> list[str]:
    in_terms = [item.target == "terms" for item in materials.properties]
    distances = ((thetas - materials.range_centre) / materials.log_stds)[:, in_terms]
    share = np.mean(np.linalg.norm(distances, axis=1) > range_radius(sum(in_terms)))
    if share <= _MOST_BEYOND_RANGE:
        return []
    return [
        f"{share:.0%} of the draws lie beyond the range for which the reduced model was checked, "
        "so their error is not known. Give priors that hold the estimate."
    ]
