"""The offline stage as a job: timed, checkpointed, and summed up in a model."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from goalbayes import stack
from goalbayes.case.case import Case
from goalbayes.case.offline import Offline, method_of, solve_offline
from goalbayes.case.resolution import judge_resolution
from goalbayes.config import load_table_keys
from goalbayes.inference.update import Update
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.linalg.compression import no_memo
from goalbayes.online.diagnosis import weak_data
from goalbayes.online.model import Model, Settings
from goalbayes.online.result import describe_range, describe_truncation

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Built:
    """`complete` is the update for a record without gaps."""

    offline: Offline
    complete: Update
    model: Model


def build_model(case: Case, checkpoints: Checkpoints | None) -> Built:
    config, inputs = case.config, case.inputs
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
            "ranks": case.domain.comm.size,
            "group_size": strategy.group_size,
            "linear_solver": strategy.backend,
        },
        "timings": {"solve": solve_time, "total": time.perf_counter() - started},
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
