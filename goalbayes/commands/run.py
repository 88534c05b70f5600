"""`goalbayes run` and `goalbayes build`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.building import Built, build_model
from goalbayes.case.case import load_case
from goalbayes.case.checkpoints import checkpoints_of
from goalbayes.case.pictures import gather_setup
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.config import dump_config
from goalbayes.defaults import CHECKPOINT_EVERY
from goalbayes.heat.xdmf import write_fields
from goalbayes.inference.estimator import Estimate
from goalbayes.inference.update import Update
from goalbayes.io.documents import write_json
from goalbayes.linalg.comm import on_root
from goalbayes.linalg.operators import Selection
from goalbayes.online.assessment import assess
from goalbayes.online.model import save_model
from goalbayes.online.result import Result, write_result
from goalbayes.report import content

_log = logging.getLogger(__name__)

_BUILD_FILES = ("summary.json", "model.npz", "config.yaml")
_RUN_FILES = (*_BUILD_FILES, "goal.csv", "fields.xdmf", "fields.h5", "report.html", "figures")
_SHOWN_DIRECTIONS = 5


def build(
    config: ConfigSource,
    out: Out = None,
    *,
    overrides: Sequence[str] = (),
    resume: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
) -> dict[str, Any]:
    """The offline stage, which needs no readings. Writes `model.npz` and returns the summary."""
    with open_job("build", _BUILD_FILES, config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=False)
        model = build_model(
            case, checkpoints_of(case, job.checkpoints, checkpoint_every, resume)
        ).model
        summary = dict(model.summary)

        def write(folder: Path) -> None:
            save_model(model, folder / "model.npz")
            (folder / "config.yaml").write_text(dump_config(job.config), encoding="utf-8")
            summary["timings"]["total"] = job.elapsed
            write_json(folder / "summary.json", summary)

        job.publish(write, "summary.json")
        return on_root(job.comm, lambda: summary)


def run(
    config: ConfigSource,
    out: Out = None,
    *,
    overrides: Sequence[str] = (),
    write: bool = True,
    resume: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
) -> Result:
    """The whole inference, for a config given as a path or a dict.

    The files go to `out`, by default `results/<config name>`, unless `write` is false. Each
    override is `key.path=value`. Under MPI every rank calls this and gets the result.
    """
    with open_job("run", _RUN_FILES, config, out, overrides, write) as job:
        case = load_case(job.config, job.comm, need_readings=True)
        built = build_model(case, checkpoints_of(case, job.checkpoints, checkpoint_every, resume))
        model = built.model
        readings, truth = readings_of(case)
        estimate, update = _estimate(built, readings)
        of_this_run = [w for w in model.summary["warnings"] if w not in model.settings.warnings]
        result, maximum = on_root(job.comm, lambda: assess(model, readings, estimate, of_this_run))
        if job.staging is None:
            result.summary["timings"]["total"] = job.elapsed
            return result

        _log.info("Writing the results")
        write_fields(
            job.staging / "fields.xdmf", case.domain, _fields(built, update, readings, result)
        )
        setup = gather_setup(case, job.loaded.name)

        def write_all(folder: Path) -> None:
            from goalbayes.report import write_run_report

            save_model(model, folder / "model.npz")
            (folder / "config.yaml").write_text(dump_config(job.config), encoding="utf-8")
            result.summary["timings"]["total"] = job.elapsed
            series = content.Readings(
                times=model.times,
                values=readings,
                fitted=estimate.fitted,
                prior=built.offline.reading_offset,
                noise_std=model.estimator.noise,
            )
            page = content.RunContent(
                setup=setup,  # type: ignore[arg-type]
                summary=result.summary,
                mean=result.mean,
                std=result.std,
                prior_std=result.prior_std,
                maximum_samples=maximum.samples,
                eigenvalues=update.spectrum.eigenvalues,
                rao_distances=update.spectrum.rao_distances,
                mean_errors=update.spectrum.mean_errors,
                readings=series,
                truth=None if truth is None else truth.goal,
                notes=result.summary["notes"],
            )
            write_run_report(folder, page)
            result.summary["timings"]["total"] = job.elapsed
            write_result(folder, result)

        job.publish(write_all, "summary.json")
        return replace(result, summary=on_root(job.comm, lambda: result.summary), folder=job.folder)


def _estimate(built: Built, readings: Array) -> tuple[Estimate, Update]:
    """With gaps the readings have a pencil of their own, which is cut at the config's rank."""
    offline, estimate = built.offline, built.model.estimator.estimate(readings)
    if np.array_equal(estimate.observation.present, built.complete.observation.present):
        return estimate, built.complete
    update = offline.update(readings)
    rank = offline.rank(update)
    shift = update.shift(offline.whiten(readings).ravel(), rank)
    std = np.sqrt(estimate.std**2 + np.square(update.factor[:, rank:]).sum(axis=1))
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
    fields["initial_mean"] = case.config.prior.mean + mean
    return fields | {f"direction_{number}": field for number, field in enumerate(others, start=1)}
