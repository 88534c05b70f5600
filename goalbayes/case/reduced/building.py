"""The offline stage of the state-space route as a job: timed, checkpointed, and made a model."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.build_facts import describe_work, settings_of
from goalbayes.case.case import Case
from goalbayes.case.nonlinear.reduction import reduce_nonlinear
from goalbayes.case.reduced.reduction import reduce_case
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.errors import InputError
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.io.documents import versioned
from goalbayes.linalg.lowrank.compression import no_memo
from goalbayes.linalg.parallel.comm import total
from goalbayes.online.model import Model
from goalbayes.online.reduced.model import HeatModel

_log = logging.getLogger(__name__)

# Up to this many nodes × sensors, `solver.any_times: auto` adds a reduced model to the paper's
# problem. It takes about as long again as the rest of the build, so here a second or two.
_QUICK_TO_REDUCE = 500_000
_MOST_QUICK_SENSORS = 60
_MOST_QUICK_MODES = 400


def build_reduced_model(
    case: Case,
    checkpoints: Checkpoints | None,
    around: Array | None = None,
    readings: Array | None = None,
) -> Model:
    """The model of a case that is not the paper's problem. Collective.

    Its summary lacks `goals`, which depend on the record.

    Args:
        case: The case.
        checkpoints: Where the work is saved as it goes, if anywhere.
        around: As for `reduce_case`.
        readings: As for `reduce_nonlinear`.

    Raises:
        InputError: If the case has nothing to infer, or cannot be reduced.
    """
    config, inputs = case.config, case.inputs
    require_state_space_route(case)
    started = time.perf_counter()
    if config.is_nonlinear:
        reduced, warnings = reduce_nonlinear(case, readings)
    else:
        reduced, warnings = reduce_case(case, checkpoints or no_memo, around=around)
    work = describe_work(
        case, time.perf_counter() - started, case.system.solvers.counts, checkpoints
    )
    coarse, doubts = judge_resolution(case)
    warnings += coarse
    notes = list(inputs.notes)
    if config.steady and config.prior is not None and config.prior != config.start:
        notes.append("The section prior is not used: a steady state does not depend on the start")
    entries = [len(goal.rows) for goal in reduced.goals]
    summary: dict[str, Any] = {
        "sizes": {
            "parameters": case.domain.node_count,
            "observations": len(inputs.times) * int(inputs.sensors.used.sum()),
            "goal": sum(entries),
        },
        "temperature_unit": config.temperature_unit,
        "steady": config.steady,
        "method": "state-space",
        "reduced_model": _describe(reduced),
        "warnings": [*inputs.warnings, *warnings, *(checkpoints.warnings if checkpoints else [])],
        "notes": notes,
        **work,
    }
    names, coordinates = _first_entries(reduced)
    return Model(
        times=inputs.times,
        sensors=inputs.sensors.names,
        goal_names=names,
        goal_coordinates=coordinates,
        temperature_unit=config.temperature_unit,
        summary=versioned(summary),
        settings=settings_of(case, warnings, doubts),
        estimator=None,
        reduced=reduced,
    )


def _first_entries(reduced: HeatModel) -> tuple[tuple[str, ...], Array]:
    """The names and the coordinates of the first result: a goal, an unknown or a material."""
    if reduced.goals and reduced.goals[0].kind == "maximum_of":
        return (reduced.goals[0].label,), np.empty((1, 0))
    reported = [goal.labels for goal in reduced.goals]
    reported += [unknown.labels for unknown in reduced.unknowns if unknown.labels]
    if not reported and reduced.materials:
        return reduced.materials.names[:1], np.empty((1, 0))
    return reported[0].names, reported[0].coordinates


def require_state_space_route(case: Case) -> None:
    """Refuse a case that has no unknown, or that asks for a route of the paper's problem."""
    config = case.config
    if config.solver.method in ("matrix-free", "slepc"):
        raise InputError(
            f"{config.solver.method} is for the paper's problem: one `goal` at one instant, with "
            "the initial field as the only unknown. Remove this key, or give "
            "goalbayes.heat_problem(config) to goalbayes.solve.",
            ("solver", "method"),
        )
    errors_of_sensors = config.sensors.given("offset_std", "drift") or config.has_parameters
    if not (config.start.has_field or config.uncertain_names() or errors_of_sensors):
        raise InputError(
            "nothing is unknown, so there is nothing to infer. Give an input or a material as "
            "{mean: ..., std: ...}, or the prior a std; or use `goalbayes simulate`.",
            ("time",) if config.steady else ("prior",),
        )


def with_any_times(model: Model, case: Case, checkpoints: Checkpoints | None) -> Model:
    """The `model` of the paper's problem, with a reduced model if the config wants one."""
    choice = case.config.solver.any_times
    if choice == "never" or (choice == "auto" and not _is_quick_to_reduce(case)):
        return model
    _log.info("Preparing the model for readings at any times")
    try:
        reduced, warnings = reduce_case(case, checkpoints or no_memo, quick=choice == "auto")
    except InputError:
        if choice == "always":
            raise
        return model
    if warnings and choice == "auto":
        return model
    summary = {**model.summary, "reduced_model": _describe(reduced)}
    settings = replace(model.settings, warnings=[*model.settings.warnings, *warnings])
    return replace(model, summary=versioned(summary), settings=settings, reduced=reduced)


def _is_quick_to_reduce(case: Case) -> bool:
    nodes, sensors = case.domain.node_count, len(case.inputs.sensors.names)
    if nodes * sensors > _QUICK_TO_REDUCE or sensors > _MOST_QUICK_SENSORS:
        return False
    if case.goals["goal"].entries.nodes is None or not case.goal_time:
        return True
    # A later region needs a state for each mode that has not faded by then. Each takes about the
    # volume that heat has spread over.
    volumes = case.prior_matrices.lumped_mass
    slowest = min(material.diffusivity for material in case.materials)
    spread = (slowest * case.goal_time) ** (case.domain.dimension / 2)
    modes = total(case.domain.comm, volumes.sum()) / spread
    return bool(min(modes, nodes) <= _MOST_QUICK_MODES)


def _describe(reduced: HeatModel) -> dict[str, Any]:
    step = reduced.scheme.step
    following = [goal.answered_from(step) for goal in reduced.goals if isinstance(goal.time, str)]
    return {
        "states": reduced.projection.size,
        "error": reduced.error,
        "earliest": max(following, default=0.0),
        "latest": reduced.latest,
    }
