"""The offline stage as a job: timed, checkpointed, and summed up in a model."""

import hashlib
import json
import logging
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from goalbayes import stack
from goalbayes.config import load_table_keys
from goalbayes.experiment.case import Case
from goalbayes.experiment.diagnosis import weak_data
from goalbayes.experiment.inputs import input_files
from goalbayes.experiment.job import Job
from goalbayes.experiment.model import Model, Settings
from goalbayes.experiment.offline import Offline, method_of, solve_offline
from goalbayes.experiment.resolution import judge_resolution
from goalbayes.experiment.result import describe_range, describe_truncation
from goalbayes.inference.update import Update
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.linalg.compression import no_memo

_log = logging.getLogger(__name__)

_SHARING_KEYS = {"linear_solver", "group_size", "memory_gb"}  # they do not change the answer


@dataclass(frozen=True)
class Built:
    """`complete` is the update for a record without gaps."""

    offline: Offline
    complete: Update
    model: Model


def build_model(job: Job, case: Case, *, resume: bool, checkpoint_every: float) -> Built:
    config, inputs = case.config, case.inputs
    checkpoints = job.checkpoints and Checkpoints(
        job.checkpoints, partial(_fingerprint, case), job.comm, checkpoint_every, resume
    )
    memo = checkpoints or no_memo
    started = time.perf_counter()
    offline = solve_offline(case, memo)
    complete = offline.update()
    solve_time, counts = time.perf_counter() - started, case.system.solvers.counts.copy()

    estimator = offline.estimator(complete, memo)
    prior_std, rank = estimator.std(0), estimator.rank
    warnings, doubts = judge_resolution(case)
    warnings += weak_data(complete.spectrum.information_gain, prior_std, estimator.noise)
    notes = list(inputs.notes)
    if rank < (config.solver.rank or 0):
        notes.append(f"solver.rank is {config.solver.rank}, but the problem has only rank {rank}")
        _log.info("%s", notes[-1])
    strategy = case.plan.strategy
    summary: dict[str, Any] = {
        "sizes": {
            "parameters": case.domain.node_count,
            "observations": complete.observation.present.sum(),
            "goal": len(prior_std),
        },
        "effective_goal_dimension": offline.reduction.row_space.dimension,
        **describe_truncation(complete.spectrum, rank),
        "temperature_unit": config.temperature_unit,
        "goal": {
            "label": ", ".join(config.goal.region or case.goal_names),
            "time": config.goal.time,
            "std": describe_range(estimator.std(rank)),
            "prior_std": describe_range(prior_std),
        },
        "std_error": complete.std_error,
        "maximum": None,
        "validation": {},
        "warnings": [*inputs.warnings, *warnings, *(checkpoints.warnings if checkpoints else [])],
        "notes": notes,
        "method": method_of(case),
        "parallel": {
            "ranks": job.comm.size,
            "group_size": strategy.group_size,
            "linear_solver": strategy.backend,
        },
        "timings": {"solve": solve_time, "total": job.elapsed},
        "counts": {
            **{
                name: counts[name]
                for name in ("sweeps", "linear_solves", "block_solves", "factorisations")
            },
            "resumed_steps": checkpoints.recalled if checkpoints else 0,
        },
        "versions": stack.versions(),
    }
    from_file = config.data is not None and config.data.file is not None
    settings = Settings(
        table=load_table_keys(config.data.model_dump(exclude_defaults=True)) if config.data else {},
        every=config.time.observe_every,
        end=config.time.end if from_file else None,
        threshold=config.goal.threshold,
        samples=config.solver.samples,
        seed=config.solver.seed,
        validate=config.sensors.validate,
        warnings=[w for w in inputs.warnings if w not in inputs.record_warnings] + warnings,
        logged_series=inputs.logged_series,
        suspects=doubts,
    )
    goal = tuple(case.goal_names), case.goal_coordinates, config.temperature_unit
    model = Model(
        inputs.times, inputs.sensors.names, *goal, versioned(summary), settings, estimator
    )
    return Built(offline, complete, model)


def _fingerprint(case: Case) -> str:
    """Of all that this rank's share of the work depends on. Keys left at a default do not count."""
    stated = case.config.model_dump(exclude_defaults=True, exclude={"solver": _SHARING_KEYS})
    # Sorting the keys hides the order of named points, which is that of the stored columns.
    facts = stated, case.inputs.sensors.names, case.goal_names
    digest = hashlib.sha256(json.dumps(facts, default=str, sort_keys=True).encode())
    digest.update(np.concatenate([case.layout.counts, case.domain.node_ids], dtype=np.int64))
    for path in filter(lambda path: path.is_file(), input_files(case.config)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
