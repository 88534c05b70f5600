"""`goalbayes run` and `goalbayes build`: the job around either route."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from goalbayes.case.case import Case
from goalbayes.case.checkpoints import checkpoints_of
from goalbayes.case.compressed.building import build_model
from goalbayes.case.loading import load_case
from goalbayes.case.mesh_error.verdict import MeshVerdict, judge_mesh
from goalbayes.case.reduced.building import build_reduced_model, with_any_times
from goalbayes.commands.conductivity_field import run_with_field
from goalbayes.commands.job import ConfigSource, Job, Out, open_job
from goalbayes.commands.run_compressed import run_compressed
from goalbayes.commands.run_reduced import run_reduced
from goalbayes.config import dump_config
from goalbayes.defaults import CHECKPOINT_EVERY
from goalbayes.errors import InputError
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned, write_json
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.checks.trust import with_verdict
from goalbayes.online.model import Model, save_model
from goalbayes.online.reduced.assessment import describe_unread
from goalbayes.online.result import Result
from goalbayes.online.result_files import RESULT_FILES, write_summary, write_tables

_log = logging.getLogger(__name__)

type Route = Callable[
    [Job, Case, Checkpoints | None], tuple[Model | None, Result, Callable[[Path], object]]
]

_MODEL_FILES = ("model.npz", "config.yaml")
_RUN_FILES = (*RESULT_FILES, *_MODEL_FILES, "fields.xdmf", "fields.h5", "report.html", "figures")


def build(
    config: ConfigSource,
    out: Out = None,
    *,
    overrides: Sequence[str] = (),
    resume: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
) -> dict[str, Any]:
    """The offline stage, which needs no readings. Writes `model.npz`. Collective.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.
        resume: Whether to continue from a checkpoint in `out`, if there is one.
        checkpoint_every: The seconds of work after which a checkpoint is saved.

    Returns:
        The content of `summary.json`, on every rank.

    Raises:
        InputError: If the config or one of its files is bad.
        ConvergenceError: If a solver fails.
    """
    with open_job("build", ("summary.json", *_MODEL_FILES), config, out, overrides) as job:
        if job.config.solver.inference == "mcmc":
            raise InputError(
                "a saved model takes each record by Laplace's method, and only `goalbayes run` "
                "samples. Remove this key.",
                ("solver", "inference"),
            )
        case = load_case(job.config, job.comm, need_readings=False)
        checkpoints = checkpoints_of(case, job.checkpoints, checkpoint_every, resume)
        if job.config.is_initial_field_problem:
            model = build_model(case, checkpoints, for_fields=False).model
            model = with_any_times(model, case, checkpoints)
            summary = dict(model.summary)
        else:
            model = build_reduced_model(case, checkpoints)
            unread = on_root(
                job.comm, lambda: describe_unread(model.any_times(), model.settings, model.times)
            )
            summary = versioned({**model.summary, **unread})
        model = _with_mesh_error(model, summary, judge_mesh(case, case.mesh_error))
        _add_logged_warnings(summary, job)
        _write_model(model, job)

        def write(folder: Path) -> None:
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
    """The whole inference, with its files and its report. Collective.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.
        write: False for no files.
        resume: Whether to continue from a checkpoint in `out`, if there is one.
        checkpoint_every: The seconds of work after which a checkpoint is saved.

    Returns:
        The posterior, on every rank.

    Raises:
        InputError: If the config or one of its files is bad.
        ConvergenceError: If a solver fails.
    """
    with open_job("run", _RUN_FILES, config, out, overrides, write) as job:
        case = load_case(job.config, job.comm, need_readings=True)
        checkpoints = checkpoints_of(case, job.checkpoints, checkpoint_every, resume)
        model, result, write_report = route_of(case)(job, case, checkpoints)
        verdict = judge_mesh(case, case.mesh_error, result.goals)
        if model:
            model = _with_mesh_error(model, result.summary, verdict)
        else:
            verdict.add_to(result.summary)
        _add_logged_warnings(result.summary, job)
        if write:
            _log.info("Writing the results")
            _write_model(model, job)

        def write_all(folder: Path) -> None:
            write_tables(folder, result)
            result.summary["timings"]["total"] = job.elapsed
            write_report(folder)
            result.summary["timings"]["total"] = job.elapsed
            write_summary(folder, result)

        result.summary["timings"]["total"] = job.elapsed
        job.publish(write_all, "summary.json")
        return replace(result, summary=on_root(job.comm, lambda: result.summary), folder=job.folder)


def route_of(case: Case) -> Route:
    """The function that solves `case` and applies its readings."""
    if case.config.conductivity_fields():
        return run_with_field
    return run_compressed if case.config.is_initial_field_problem else run_reduced


def _with_mesh_error(model: Model, summary: dict[str, Any], verdict: MeshVerdict) -> Model:
    """Add `verdict` to `summary`. Its warnings hold for later records too, so `model` gets them."""
    verdict.add_to(summary)
    settings = replace(model.settings, warnings=[*model.settings.warnings, *verdict.warnings])
    warnings = [*model.summary["warnings"], *verdict.warnings]
    stored = {**model.summary, "warnings": warnings, "mesh_error": verdict.entry}
    return replace(model, settings=settings, summary=stored)


def _add_logged_warnings(summary: dict[str, Any], job: Job) -> None:
    summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *job.warnings]))
    summary |= with_verdict(summary)


def _write_model(model: Model | None, job: Job) -> None:
    """Collective."""
    if model:
        save_model(model, job.file("model.npz"), job.comm)
    config_file = job.file("config.yaml")
    on_root(job.comm, lambda: config_file.write_text(dump_config(job.config), encoding="utf-8"))
