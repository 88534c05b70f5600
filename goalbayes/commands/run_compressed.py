"""`goalbayes run` for the paper's problem: one goal at one instant, from the initial field."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from goalbayes import report
from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.compressed.building import Built, build_model
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.case.reduced.building import with_any_times
from goalbayes.case.reduced.doubting import with_shift
from goalbayes.case.reduced.explaining import with_likely_addition
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import Job
from goalbayes.heat.output.xdmf import write_fields
from goalbayes.inference.compressed.estimator import GoalEstimate
from goalbayes.inference.library.update import Update
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.online.compressed.assessment import assess
from goalbayes.online.model import Model
from goalbayes.online.reduced.model import Labels
from goalbayes.online.result import Result

_SHOWN_DIRECTIONS = 5


def run_compressed(
    job: Job, case: Case, checkpoints: Checkpoints | None
) -> tuple[Model, Result, Callable[[Path], object]]:
    """Solve `case`, and write its fields if `job` has a folder. Collective.

    Returns:
        The model, the result, and a function with which rank 0 writes the report into a folder.
    """
    built = build_model(case, checkpoints, for_fields=job.staging is not None)
    model = built.model
    readings, truth = readings_of(case)
    estimate, update = _estimate(built, readings)
    of_this_run = [w for w in model.summary["warnings"] if w not in model.settings.warnings]
    labels = Labels(names=model.goal_names, coordinates=model.goal_coordinates, nodes=None)
    result = assess(
        model.compressed,
        model.summary,
        labels,
        readings,
        estimate,
        of_this_run,
        job.comm,
        job.config.is_measured,
    )
    if job.explains:
        result, doubted = with_shift(result, case, model.settings, None)
        result = with_likely_addition(result, case, None, doubted)
    goal = replace(
        result.goals["goal"],
        nodes=case.goals["goal"].entries.nodes,
        truth=truth.values["goal"] if truth else None,
    )
    result = replace(result, goals={"goal": goal})
    if job.staging is None:
        return model, result, lambda _: None

    write_fields(job.file("fields.xdmf"), case.domain, _fields(built, update, readings, result))
    setup = gather_setup(case, job.loaded.name, result)

    def write_report(folder: Path) -> None:
        report.write_report(folder, result, job.loaded.name, setup, update.spectrum)

    model = with_any_times(model, case, checkpoints)
    if "reduced_model" in model.summary:
        result.summary["reduced_model"] = model.summary["reduced_model"]
    return model, result, write_report


def _estimate(built: Built, readings: Array) -> tuple[GoalEstimate, Update]:
    """With gaps the readings have a pencil of their own, which is cut at the config's rank."""
    offline, estimate = built.offline, built.model.compressed.estimator.estimate(readings)
    if np.array_equal(estimate.observation.present, built.complete.observation.present):
        return estimate, built.complete
    update = offline.update(readings)
    rank = offline.rank(update)
    gather = update.prior_root.rows.gather
    shift = gather(update.shift(offline.whiten(readings).ravel(), rank))
    std = np.sqrt(estimate.std**2 + gather(np.square(update.factor[:, rank:]).sum(axis=1)))
    low_rank = offline.case.goal_offset + shift
    return replace(
        estimate, mean_low_rank=low_rank, std=std, spectrum=update.spectrum, rank=rank
    ), update


def _fields(built: Built, update: Update, readings: Array, result: Result) -> dict[str, Array]:
    """On the whole mesh: the initial state's mean, the directions q̃, and a region's results."""
    case, fields = built.offline.case, {}
    if isinstance(case.goal, Selection):
        for name in ("mean", "mean_low_rank", "std", "prior_std"):
            fields[name] = np.where(case.goal.mask, case.goal.T(getattr(result, name)), np.nan)
    weights = update.observation.weights(built.offline.whiten(readings).ravel())
    white_mean = update.reduction.compression.directions @ weights
    directions = update.white_directions(min(result.summary["rank"], _SHOWN_DIRECTIONS))
    mean, *others = case.prior_sqrt(np.column_stack([white_mean, directions])).T
    fields["initial_mean"] = case.reference + mean
    return fields | {f"direction_{number}": field for number, field in enumerate(others, start=1)}
