"""The whole inference for a config with a field of conductivity.

Every rank holds the whole mesh and finds the same mode; the ranks share out the chains and their
draws. A record gets no reduced model, so there is none to save.
"""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from goalbayes.arrays import Array
from goalbayes.case.build_facts import describe_work, settings_of
from goalbayes.case.case import Case
from goalbayes.case.fields.posterior import DRAWS, Tangent, left_out, moments, result_of
from goalbayes.case.fields.problem import FieldProblem, require_supported
from goalbayes.case.goals import Goal
from goalbayes.case.meshing import finer_domain, make_domain
from goalbayes.case.sampling.chains import describe_chains, draws_of, thinned
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.case.unknowns import Unknown
from goalbayes.errors import InputError
from goalbayes.heat.mesh import ids_in_refinement
from goalbayes.inference.library.budget import Budget
from goalbayes.inference.nonlinear.approximation import assessed_mode
from goalbayes.inference.nonlinear.chains import Chains
from goalbayes.inference.nonlinear.density import WhitePosterior
from goalbayes.inference.nonlinear.ensemble import shared
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.inference.statistics.misfit import ChiSquare
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.linalg.operators.operator import Identity
from goalbayes.online.checks.trust import with_checks
from goalbayes.online.materials.warnings import MCMC_ADVICE
from goalbayes.online.result import GoalResult, Predictions, Result
from goalbayes.online.summaries import describe_goals, describe_predictions, describe_test
from goalbayes.streams import SyntheticStream

_log = logging.getLogger(__name__)

_TEST_DRAWS = 200  # of Laplace's approximation
_CONTRADICTION = 1e-3  # the p-value of the misfit below which the model is wrong
_MOST_KEPT_VALUES, _FEWEST_DRAWS = 5e7, 100  # of the draws that are simulated
_NOT_MADE = "the conductivity is a field"


def infer_fields(case: Case, checkpoints: Checkpoints | None) -> Result:
    """The posterior for the config's own readings, on every rank. Collective.

    Raises:
        InputError: If the config has something that cannot go with a field of conductivity.
    """
    config, started = case.config, time.perf_counter()
    require_supported(config)
    whole = _on_one_rank(case)
    model, inputs = FieldProblem(whole), case.inputs
    readings, truth = (inputs.readings, {}) if inputs.readings is not None else _synthetic(whole)
    unread = _predictions(case, readings)
    used = np.where(unread.in_use, readings, np.nan)
    noise, everything = np.tile(unread.noise_std, len(used)), Identity(model.prior_sqrt.rows)
    problem = NonlinearProblem(model, model.prior_sqrt, noise, everything)

    _log.info("Seeking the most probable conductivity")
    density, solver = WhitePosterior(problem, used.ravel()), config.solver
    first, is_sampled = density.start(None), solver.inference == "mcmc"
    test_draws = 0 if is_sampled else _TEST_DRAWS
    mode, verdict = assessed_mode(density, first, Budget(), test_draws, solver.seed)
    gaussian, solved = mode.gaussian(), model.at(density.parameters(mode.at.white))

    def tangent(values: Array, jacobian: Any) -> Tangent:
        return Tangent(values, jacobian @ model.prior_sqrt, gaussian, solver.seed)

    targets = _targets(whole, model)
    sampled: list[Any] = [None] * (len(targets) + 1)
    worth = np.inf  # of the draws from which standard deviations are estimated
    if is_sampled:
        chains, doubts = draws_of(problem, used.ravel(), case, checkpoints)
        sampled, how = _simulated(case, model, targets, chains), describe_chains(chains)
        worth = min(len(sampled[0]), chains.ess.min())
    else:
        doubts = [f"{doubt} {MCMC_ADVICE}" for doubt in verdict.doubts]
        how = {
            "method": "laplace",
            "pareto_k": verdict.pareto_k,
            "effective_draws": verdict.effective_draws,
        }

    goals, facts = {}, {}
    for target, draws in zip(targets, sampled, strict=False):
        times, values, jacobian = solved.quantity(target)
        near = tangent(values, jacobian)
        found, facts[target.name] = result_of(
            model, target, times, near, draws, solver.samples or DRAWS
        )
        goals[target.name] = _with_truth(found, truth.get(target.name))
        worth = min(worth, DRAWS) if near.formed is None else worth

    values, jacobian = solved.readings()
    near = tangent(values.reshape(used.shape), jacobian)
    mean, std = (near.centre, near.std(1)) if sampled[-1] is None else moments([sampled[-1]])[:2]
    fitted, mean, variance, present = mean, mean.copy(), std**2, ~np.isnan(used)
    for sensor, *given_others in left_out(near, used - near.centre, present, unread.noise_std):
        mean[present[:, sensor], sensor], variance[present[:, sensor], sensor] = given_others
    std, prior = np.sqrt(variance + unread.noise_std**2), first.readings.reshape(used.shape)
    predictions = replace(unread, mean=mean, std=std, fitted=fitted, prior=prior)

    misfit = ChiSquare(2 * mode.at.cost, int(present.sum()))
    coarse, suspects = judge_resolution(case)
    seconds = time.perf_counter() - started
    summary = {
        "method": "nonlinear",
        "inference": how,
        "sizes": {
            "parameters": model.prior_sqrt.shape[0],
            "observations": misfit.freedom,
            "goal": sum(goal.entries.count for goal in case.goals.values()),
        },
        "temperature_unit": config.temperature_unit,
        "steady": config.steady,
        "goals": describe_goals(goals, facts),
        **describe_predictions(predictions, config.sensors.validate),
        "misfit": describe_test(misfit),
        "std_error": 1 / np.sqrt(2 * worth),
        "warnings": [*inputs.warnings, *doubts, *_contradiction(misfit), *coarse],
        "notes": list(inputs.notes),
        **describe_work(case, seconds, model.case.system.solvers.counts, checkpoints),
    }
    lead = next(iter(goals.values()))
    result = Result(
        versioned(summary),
        lead.mean.ravel(),
        lead.mean.ravel(),
        lead.std.ravel(),
        lead.prior_std.ravel(),
        lead.coordinates,
        lead.names,
        goals=goals,
        predictions=predictions,
    )
    if not config.is_measured:
        return result
    return with_checks(result, settings_of(case, coarse, suspects), _NOT_MADE, _NOT_MADE)


def _on_one_rank(case: Case) -> Case:
    if case.domain.comm.size == 1:
        return case
    domain = make_domain(case.config, MPI.COMM_SELF)
    if domain.node_count != case.domain.node_count:
        raise InputError(
            "a field of conductivity on a mesh that goalbayes has refined needs a single rank.",
            ("mesh", "refine"),
        )
    return replace(case, domain=domain)


def _targets(case: Case, model: FieldProblem) -> list[Goal | Unknown]:
    return [*case.goals.values(), *(unknown for unknown in model.unknowns if unknown.reported)]


def _predictions(case: Case, readings: Array) -> Predictions:
    """With the readings in the place of all that is yet to be found."""
    sensors = case.inputs.sensors
    ends = sensors.each(case.config.sensors.validate_after)
    return Predictions(
        times=case.inputs.times,
        sensors=sensors.names,
        held_out=~sensors.used,
        noise_std=sensors.noise,
        units=(case.config.temperature_unit,) * len(ends),
        used_until=np.array([np.inf if end is None else end for end in ends]),
        **dict.fromkeys(("readings", "mean", "std", "fitted", "prior"), readings),
    )


def _simulated(
    case: Case, model: FieldProblem, targets: list[Goal | Unknown], chains: Chains
) -> list[Array]:
    """Each target and then the readings at some of the draws, (draws, instants, entries)."""

    def simulate(x: Array) -> list[Array]:
        solved = model.at(x)
        readings = solved.readings()[0].reshape(len(case.inputs.times), -1)
        return [*(solved.quantity(target)[1] for target in targets), readings]

    size = sum(values.size for values in simulate(chains.mean))
    draws = thinned(chains, int(np.clip(_MOST_KEPT_VALUES / size, _FEWEST_DRAWS, DRAWS)))
    _log.info("Simulating %s of the draws", f"{len(draws):,}")
    by_draw = shared(case.domain.comm, len(draws), lambda index: simulate(draws[index]))
    return [np.array(values) for values in zip(*by_draw, strict=True)]


def _synthetic(case: Case) -> tuple[Array, dict[str, Array]]:
    """Readings from a draw of the prior on a finer mesh, and the true values, by name."""
    synthetic = case.config.data.synthetic if case.config.data else None
    assert synthetic is not None
    seed, fine = synthetic.seed, case
    if synthetic.refine > 1:
        fine = replace(case, domain=finer_domain(case.config, case.domain, synthetic.refine))
    model, noise = FieldProblem(fine), case.inputs.sensors.noise
    root = model.prior_sqrt
    solved, truth = (
        model.at(root(root.columns.normal(1, seed, SyntheticStream.MATERIALS))[:, 0]),
        {},
    )
    for target in _targets(fine, model):
        values = solved.quantity(target)[1]
        entries = target.entries if isinstance(target, Goal) else target.reported
        if any(target is each for each in model.coefficients):
            values = np.exp(values)
        if target.kind == "maximum_of":
            values = values.max(axis=1)
        elif entries and entries.nodes is not None:  # as a field on all nodes of the case's mesh
            wanted = ids_in_refinement(case.domain, fine.domain, np.arange(case.domain.node_count))
            places = np.minimum(np.searchsorted(entries.nodes, wanted), entries.count - 1)
            values = np.where(entries.nodes[places] == wanted, values[:, places], np.nan)
        truth[target.name] = values
    clean = solved.readings()[0].reshape(-1, len(noise))
    return clean + noise * np.random.default_rng(seed).standard_normal(clean.shape), truth


def _with_truth(found: GoalResult, truth: Array | None) -> GoalResult:
    if truth is None:
        return found
    own = truth if found.nodes is None else truth[:, found.nodes]
    return replace(found, truth=own.reshape(found.mean.shape))


def _contradiction(misfit: ChiSquare) -> list[str]:
    if misfit.p_value > _CONTRADICTION:
        return []
    return [
        f"The readings depart from the best fit {misfit.ratio:.2g} times as far as the noise and "
        "the priors explain, so do not trust the answer. Check the noise, the inputs and the "
        "boundaries, or give the conductivity a larger std or another correlation_length."
    ]
