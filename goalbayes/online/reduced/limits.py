"""The records and goals that a reduced model can answer for, and the refusal of others."""

from dataclasses import replace

from goalbayes.arrays import Array
from goalbayes.errors import InputError, Key
from goalbayes.online.record_rows import TIME_ROUNDING
from goalbayes.online.reduced.model import HeatModel, ReducedGoal

_MOST_VALUES = 100_000_000  # of one result; each takes some 50 bytes in memory and in its file
# More steps than this mean that a clock was misread. Those of `time.step: auto` are far shorter.
_MOST_STEPS, _MOST_AUTO_STEPS = 10**8, 10**12


def require_few_values(name: str, entries: int, instants: int, key: Key = ()) -> None:
    """Refuse, at `key`, a result `name` with too many `entries` at so many `instants`."""
    if entries * instants > _MOST_VALUES:
        raise InputError(
            f"{name!r} would have {entries:,} values at each of {instants:,} times, and the limit "
            f"is {_MOST_VALUES:,} in all. Ask for fewer times, a smaller part, or averages.",
            key,
        )


def require_in_range(model: HeatModel, time: float) -> None:
    """Refuse a `time`, in seconds, up to which `model` cannot be run.

    Raises:
        InputError: If it is later than the model keeps its accuracy, or too many steps away.
    """
    advice = "If the clock was misread, set data.start or data.time_unit."
    if model.latest is not None and time > model.latest * (1 + TIME_ROUNDING):
        raise InputError(
            f"The model keeps its accuracy from 0 to {model.latest:g} s, but is asked for "
            f"{time:g} s. {advice} Otherwise build it for a longer record."
        )
    most = _MOST_AUTO_STEPS if model.scheme.is_auto else _MOST_STEPS
    if time > most * model.scheme.step:
        raise InputError(
            f"{time:g} s are over {most:,} of the model's steps of {model.scheme.step:g} s. "
            f"{advice} Otherwise build it with a longer time.step."
        )


def within_range(model: HeatModel, times: Array) -> tuple[HeatModel, list[str]]:
    """`model` without the goals that are too early for it, and a warning for each of those.

    Args:
        model: The model.
        times: Those of a record's readings.

    Raises:
        InputError: If the record is too long, or nothing is left to report.
    """
    if model.steady:
        return model, []
    require_in_range(model, times[-1])
    kept, warnings = [], []
    for goal in model.goals:
        require_few_values(goal.name, len(goal.rows), len(goal.times(times)))
        earliest = goal.answered_from(model.scheme.step)
        if _is_too_early(goal, times, earliest):
            warnings.append(
                f"There is no result for the goal {goal.name!r} at {goal.times(times)[0]:g} s: the "
                f"model keeps its accuracy for it only from {earliest:g} s on. Use a longer "
                "record, or build the model with one as short as this."
            )
        else:
            kept.append(goal)
    if (
        not kept
        and not getattr(model, "materials", None)
        and not any(unknown.labels for unknown in model.unknowns)
    ):
        raise InputError(" ".join(warnings))
    return replace(model, goals=tuple(kept)), warnings


def _is_too_early(goal: ReducedGoal, times: Array, earliest: float) -> bool:
    """Stated instants are those that the model was built for; the others follow the record."""
    follows_record = isinstance(goal.time, str)
    return follows_record and goal.times(times)[0] < earliest * (1 - TIME_ROUNDING)
