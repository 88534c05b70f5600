"""The offline stage as a job: timed, checkpointed, and summed up in a model."""

import logging
import time
from dataclasses import dataclass, replace
from typing import Any

from goalbayes.case.build_facts import describe_work, settings_of
from goalbayes.case.case import Case
from goalbayes.case.compressed.certificate import certify
from goalbayes.case.compressed.offline import Offline, method_of, solve_offline
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.inference.library.update import Update
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.linalg.lowrank.compression import no_memo
from goalbayes.online.checks.diagnosis import weak_data
from goalbayes.online.model import Model
from goalbayes.online.result import describe_range, describe_truncation

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Built:
    """The outcome of the offline stage.

    Attributes:
        offline: The compressed problem.
        complete: Its update for a record without gaps.
        model: What the online stage needs of both.
    """

    offline: Offline
    complete: Update
    model: Model


def build_model(case: Case, checkpoints: Checkpoints | None, *, for_fields: bool) -> Built:
    """Solve the paper's problem, in which the initial field is the only unknown.

    Args:
        case: A case with one `goal`.
        checkpoints: Saves and recalls the long steps, if given.
        for_fields: Whether to keep W, for results on the whole mesh.

    Raises:
        ConvergenceError: If a solver fails, or the readings are too precise.
    """
    config, inputs = case.config, case.inputs
    memo = checkpoints or no_memo
    started = time.perf_counter()
    offline = solve_offline(case, memo)
    if not for_fields:
        offline = replace(offline, reduction=offline.reduction.without_directions())
        if checkpoints:
            checkpoints.release()
    complete = offline.update()
    method, certificate = method_of(case), None
    failed_checks: list[str] = []
    if config.solver.method == "slepc":
        method = "slepc"
        certificate, failed_checks = certify(offline, complete, offline.rank(complete))
    solve_time, counts = time.perf_counter() - started, case.system.solvers.counts.copy()

    estimator = offline.estimator(complete, memo)
    prior_std, rank = estimator.std(0), estimator.rank
    warnings, doubts = judge_resolution(case)
    warnings += weak_data(complete.spectrum.information_gain, prior_std, estimator.noise)
    warnings += failed_checks
    notes = list(inputs.notes)
    if rank < (config.solver.rank or 0):
        notes.append(f"solver.rank is {config.solver.rank}, but the problem has only rank {rank}")
        _log.info("%s", notes[-1])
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
            "label": case.goals["goal"].label,
            "time": case.goal_time,
            "std": describe_range(estimator.std(rank)),
            "prior_std": describe_range(prior_std),
        },
        "std_error": complete.std_error,
        "maximum": None,
        "validation": {},
        "warnings": [*inputs.warnings, *warnings, *(checkpoints.warnings if checkpoints else [])],
        "notes": notes,
        "method": method,
        **({"slepc": certificate} if certificate else {}),
        **describe_work(case, solve_time, counts, checkpoints),
    }
    summary["timings"]["total"] = time.perf_counter() - started
    model = Model(
        inputs.times,
        inputs.sensors.names,
        tuple(case.goal_names),
        case.goal_coordinates,
        config.temperature_unit,
        versioned(summary),
        settings_of(case, warnings, doubts),
        estimator,
    )
    return Built(offline, complete, model)
