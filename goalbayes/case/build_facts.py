"""What both routes record about a build: its settings, and the work that it took."""

from collections.abc import Mapping, Sequence
from typing import Any

from goalbayes import stack
from goalbayes.case.case import Case
from goalbayes.config import load_table_keys
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.online.settings import Settings

_SAMPLES_WHEN_ASKED, _SAMPLES_UNASKED = 1000, 200
_COUNTED = ("sweeps", "linear_solves", "block_solves", "factorisations")


def settings_of(case: Case, warnings: Sequence[str], suspects: Sequence[str]) -> Settings:
    """What a saved model keeps of the config of `case`.

    Args:
        case: The case.
        warnings: About its set-up, besides those of its input files.
        suspects: Coarse parts of the set-up, to name if readings do not fit.
    """
    config, inputs = case.config, case.inputs
    from_file = config.data is not None and config.data.file is not None
    of_record = set(inputs.record_warnings)
    if not config.is_initial_field_problem:  # that problem's record has a fixed length
        of_record.update(inputs.span_warnings)
    return Settings(
        table=load_table_keys(config.data.model_dump(exclude_defaults=True)) if config.data else {},
        every=config.clock.observe_every,
        end=config.clock.end if from_file else None,
        threshold=config.goal.threshold if config.goal else None,
        samples=config.solver.samples or _samples_of(case),
        seed=config.solver.seed,
        validate=config.sensors.validate,
        warnings=[*(w for w in inputs.warnings if w not in of_record), *warnings],
        suspects=suspects,
        logged_series=inputs.logged_series,
        rank=config.solver.rank,
        tolerance=config.solver.tolerance,
        doubt=config.doubts is not None,
    )


def _samples_of(case: Case) -> int | None:
    """A nonlinear model's are dear, since its steps are dense."""
    if not case.config.is_nonlinear:
        return None
    goals = [goal for _, goal in case.config.named_goals().values()]
    is_asked = any(goal.threshold is not None or goal.maximum_of for goal in goals)
    return _SAMPLES_WHEN_ASKED if is_asked else _SAMPLES_UNASKED


def describe_work(
    case: Case, seconds: float, counts: Mapping[str, int], checkpoints: Checkpoints | None
) -> dict[str, Any]:
    """The summary's `parallel`, `timings`, `counts` and `versions`, for a solve of `seconds`."""
    return {
        "parallel": {
            "ranks": case.domain.comm.size,
            "group_size": case.plan.strategy.group_size,
            "linear_solver": case.system.solvers.description,
        },
        "timings": {"solve": seconds, "total": seconds},
        "counts": {
            **{name: counts.get(name, 0) for name in _COUNTED},
            "resumed_steps": checkpoints.recalled if checkpoints else 0,
        },
        "versions": stack.versions(),
    }
