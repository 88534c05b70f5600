"""How far a result on measured readings can be trusted: `checked_std`, and the summary's `checks`.

`std` is the posterior of the stated model, and is right if that is. Three checks ask whether it is:

- the backtest predicts the end of the record from its start;
- each sensor is predicted from the others;
- the shift compares the model as stated with the one that doubts the rig.

The first two give the factor by which the intervals would have had to be wider. The larger of them
multiplies every `std`. The third widens each result by its own amount.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.io.documents import versioned
from goalbayes.online.result import Predictions, Result, describe_range
from goalbayes.online.settings import Settings
from goalbayes.online.summaries import HALF_WIDTH_95, describe_predictions

DOUBT_ADVICE = (
    "If the rig is real, add `doubt: typical`, which allows for its sensors, lengths and inputs."
)
# Chance alone hardly ever needs so large a factor. Then the model is wrong, in a way that may harm
# a goal more than it does the readings.
FAILING_FACTOR = 2.0
NEEDS_THE_MESH = "the config has no `doubt`, and only `goalbayes run` can build the model that has"
NO_TIME = "nothing varies in time"

_COVERED = 0.95
_NOTICEABLE = 1.05
_KEPT_SHARE = 0.6  # of the rows, from which a backtest predicts the others
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Shift:
    """What the comparison of the stated and the doubted model shows.

    Attributes:
        added: The variance to add to each goal, by its name. Empty if the doubts do not matter.
        of_readings: The same for the predictions, (times, sensors).
        factor: The most by which that widens a result, in the root of the mean square.
        words: Which result that is, and how far it moves.
        warning: If the answer cannot be trusted for it.
    """

    added: Mapping[str, Array] = field(default_factory=dict)
    of_readings: Array | float = 0.0
    factor: float = 1.0
    words: str = ""
    warning: str = ""


def needed_factor(standardised: Array) -> float:
    """By which 95% intervals must grow to hold 95% of these errors, which may have NaN."""
    return max(float(np.nanquantile(np.abs(standardised), _COVERED)) / HALF_WIDTH_95, 1.0)


def later_rows(present: Array) -> Indices | str:
    """The rows that a backtest predicts, given which readings are `present`; or why it cannot."""
    rows = np.flatnonzero(present.any(axis=1))
    if len(rows) < _FEWEST_ROWS:
        return f"the record has fewer than {_FEWEST_ROWS} rows"
    return rows[round(_KEPT_SHARE * len(rows)) :]


def sensors_factor(predictions: Predictions) -> float | str:
    """That from predicting each sensor in use from the others, or why there is none."""
    errors = np.where(predictions.in_use, predictions.readings - predictions.mean, np.nan)
    if np.count_nonzero(~np.isnan(errors).all(axis=0)) < 2:
        return "only one sensor is in use"
    return needed_factor(errors / predictions.std)


def with_checks(
    result: Result, settings: Settings, backtest: float | str, shift: Shift | str
) -> Result:
    """`result` with `checked_std` and `checks`. A check that could not be made is given as why."""
    predictions, summary = result.predictions, result.summary
    assert predictions is not None
    moved = shift if isinstance(shift, Shift) else Shift()
    outcomes = {
        "backtest": backtest,
        "sensors": sensors_factor(predictions),
        "shift": moved.factor if moved is shift else shift,
    }
    factors = {name: value for name, value in outcomes.items() if isinstance(value, float)}
    factor = max(factors.get("backtest", 1.0), factors.get("sensors", 1.0))

    def widened(std: Array, added: Array | float) -> Array:
        return np.maximum(np.sqrt((factor * std) ** 2 + added), std)

    goals = {
        name: replace(goal, checked_std=widened(goal.std, moved.added.get(name, 0.0)))
        for name, goal in result.goals.items()
    }
    predictions = replace(predictions, checked_std=widened(predictions.std, moved.of_readings))
    changes = {
        "checks": {
            **{name: factors.get(name) for name in outcomes},
            "reason": _reason(factors, moved),
            "skipped": {name: why for name, why in outcomes.items() if name not in factors},
        },
        "goals": {
            name: summary["goals"][name]
            | {"checked_std": describe_range(np.asarray(goal.checked_std))}
            for name, goal in goals.items()
        },
        **describe_predictions(predictions, settings.validate),
        "warnings": [*summary["warnings"], *filter(None, [moved.warning])],
    }
    summary = with_verdict(summary | versioned(changes))
    return replace(result, summary=summary, goals=goals, predictions=predictions)


def backtest_warning(summary: Mapping[str, Any], settings: Settings) -> str | None:
    """Says so if the backtest in `summary` failed."""
    factor = summary.get("checks", {}).get("backtest") or 1.0
    if factor <= FAILING_FACTOR:
        return None
    remedy = (
        "Look for heat flows or bodies that the config lacks." if settings.doubt else DOUBT_ADVICE
    )
    return (
        "The model fails its backtest: from the start of the record, it predicts the rest "
        f"{factor:.2g} times worse than it claims. The checked intervals are widened by that, but "
        f"a model that is so wrong may be further off where no sensor is. {remedy}"
    )


def with_verdict(summary: dict[str, Any]) -> dict[str, Any]:
    """`summary` with `checks.passed`, if it has checks. Every warning is a reason for distrust."""
    if "checks" not in summary:
        return summary
    return summary | {"checks": summary["checks"] | {"passed": not summary["warnings"]}}


def _reason(factors: Mapping[str, float], shift: Shift) -> str:
    """Why `checked_std` differs from `std`, if it does."""
    causes = {
        "backtest": "the end of the record, predicted from its start,",
        "sensors": "the sensors, each predicted from the others,",
    }
    worst, sentences = max(causes, key=lambda name: factors.get(name, 1.0)), []
    if (factor := factors.get(worst, 1.0)) > _NOTICEABLE:
        sentences.append(
            f"The intervals are widened {factor:.2g} times, as {causes[worst]} needed that."
        )
    if shift.factor > _NOTICEABLE:
        lead = "They also allow" if sentences else "The intervals allow"
        sentences.append(f"{lead} for what hangs on the doubts: {shift.words}.")
    return " ".join(sentences)
