"""`goalbayes run` on the state-space route: any unknowns, and any goals."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from goalbayes import report
from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.nonlinear.step_control import step_warnings
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.case.reduced.building import build_reduced_model, require_state_space_route
from goalbayes.case.reduced.doubting import with_shift
from goalbayes.case.reduced.explaining import with_likely_addition
from goalbayes.case.sampling.parameters import with_samples
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import Job
from goalbayes.heat.mesh import Domain
from goalbayes.heat.output.xdmf import fields_writer
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.materials.estimate import estimate_materials
from goalbayes.online.model import Model
from goalbayes.online.nonlinear.mode import anchored
from goalbayes.online.reduced.model import Log
from goalbayes.online.result import GoalResult, Result

_log = logging.getLogger(__name__)

_MOST_FIELDS = 200  # instants of one goal; more are thinned out in the file for ParaView
_MOST_REBUILDS = 2


def run_reduced(
    job: Job, case: Case, checkpoints: Checkpoints | None
) -> tuple[Model, Result, Callable[[Path], object]]:
    """Solve `case`, and write its fields if `job` has a folder. Collective.

    Returns:
        The model, the result, and a function with which rank 0 writes the report into a folder.
    """
    if case.config.is_nonlinear:  # its reduced model is checked at the mode of the readings
        require_state_space_route(case)
        readings, truth = readings_of(case)
        model = build_reduced_model(case, checkpoints, readings=readings)
    else:
        model = build_reduced_model(case, checkpoints)
        readings, truth = readings_of(case)
    log = Log(case.inputs.times, readings, tuple(item.signal for item in model.any_times().inputs))
    measured = job.config.is_measured
    if model.any_times().materials:
        model = _with_estimate(model, case, log)
    of_this_run = [w for w in model.summary["warnings"] if w not in model.settings.warnings]
    if case.config.is_nonlinear and case.config.clock.step == "auto":
        model = replace(model, reduced=on_root(job.comm, lambda: anchored(model.any_times(), log)))
        of_this_run += on_root(job.comm, lambda: step_warnings(case, model.any_times(), log))
    _log.info("Smoothing %s rows of readings", f"{len(log.times):,}")
    result = with_helpers(job.comm, lambda: model.assess_log(log, of_this_run, measured))
    if job.explains:
        result, doubted = with_shift(result, case, model.settings, model.reduced)
        result = with_likely_addition(result, case, model.reduced, doubted)
    if job.config.solver.inference == "mcmc":
        result = with_samples(result, case, model, log, checkpoints)
    if truth:
        goals = {
            name: replace(goal, truth=truth.values[name].reshape(goal.mean.shape))
            if name in truth.values
            else goal
            for name, goal in result.goals.items()
        }
        result = replace(result, goals=goals)
    return model, result, write_fields_and_report(job, case, result)


def write_fields_and_report(job: Job, case: Case, result: Result) -> Callable[[Path], object]:
    """Write the fields if `job` has a folder, and return what writes the report. Collective."""
    if job.staging is None:
        return lambda _: None
    _write_fields(job.file("fields.xdmf"), case.domain, result.goals)
    setup = gather_setup(case, job.loaded.name, result)
    return lambda folder: report.write_report(folder, result, job.loaded.name, setup)


def _with_estimate(model: Model, case: Case, log: Log) -> Model:
    """`model` with the posterior of its materials. Collective.

    If that lies beyond the range for which the model is accurate, it is built again around it.
    """
    start = None
    for rebuilds_left in reversed(range(_MOST_REBUILDS + 1)):
        _log.info("Estimating the materials and instruments")
        reduced = with_helpers(
            case.domain.comm, partial(estimate_materials, model.any_times(), log, start)
        )
        if reduced.materials is None or reduced.materials.in_range() or not rebuilds_left:
            break
        found = reduced.materials.distribution
        start = found.centre, found.root
        # Without checkpoints, whose steps belong to the first build.
        model = build_reduced_model(case, None, around=found.centre)
    return replace(model, reduced=reduced)


def _write_fields(path: Path, domain: Domain, goals: Mapping[str, GoalResult]) -> None:
    """Each region and uncertain field at its instants, and NaN at those of the others."""
    on_nodes = {name: goal for name, goal in goals.items() if goal.nodes is not None}
    if not on_nodes:
        return
    timed = {name: goal for name, goal in on_nodes.items() if goal.times is not None}
    instants = np.unique(np.concatenate([[], *(_shown(goal) for goal in timed.values())]))
    with fields_writer(path, domain) as write:
        constant = {name: goal for name, goal in on_nodes.items() if name not in timed}
        if constant:
            write(None, _nodal(domain, constant, None))
        for time in instants:
            write(float(time), _nodal(domain, timed, time))


def _shown(goal: GoalResult) -> Array:
    times = np.asarray(goal.times)
    return times[np.linspace(0, len(times) - 1, _MOST_FIELDS).round().astype(int)]


def _nodal(domain: Domain, goals: Mapping[str, GoalResult], time: float | None) -> dict[str, Array]:
    """The columns of `goals` at `time`, on this rank's nodes."""
    fields = {}
    for name, goal in goals.items():
        nodes = np.asarray(goal.nodes)
        places = np.minimum(np.searchsorted(nodes, domain.node_ids), len(nodes) - 1)
        rows = [0] if goal.times is None else np.flatnonzero(goal.times == time)
        for column in ("mean", "std", "prior_std", "truth"):
            if (values := getattr(goal, column)) is not None:
                found = np.atleast_2d(values)[rows[0], places] if len(rows) else np.nan
                fields[f"{name}.{column}"] = np.where(
                    nodes[places] == domain.node_ids, found, np.nan
                )
    return fields
