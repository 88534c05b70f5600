"""The checks of a result and of each sensor's prediction, in words. Loads no matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.online.result import Result
from goalbayes.report.findings import Finding, used_until
from goalbayes.report.text.tables import PageTable
from goalbayes.report.text.wording import duration, shortened, significant
from goalbayes.text import counted

FAILED = "The checks failed: do not trust these intervals."
NOTHING_CHECKED = (
    "Nothing could be cross-checked: with one sensor in use, a wrong model does not show in the "
    "fit, and the intervals may be too narrow."
)
_ONLY_BACKTESTED = "With one sensor in use, none could be predicted from the others."
_CHECKS = {"backtest": "backtest", "sensors": "each sensor left out", "shift": "shift under doubt"}


@dataclass(frozen=True)
class SensorScore:
    """How one sensor's readings are predicted without them. See `held_out` in `summary.json`."""

    name: str
    role: str  # such as "held out"; empty for a sensor that is left out in its turn
    unit: str  # of the errors
    rms: float
    predicted_rms: float
    coverage: float  # the share of the readings inside their 95% interval
    checked_rms: float | None
    checked_coverage: float | None

    def __str__(self) -> str:
        error, stated = f"{self.rms:.3g} {self.unit} RMS error", f"{self.predicted_rms:.3g}"
        if self.checked_rms is None or f"{self.checked_rms:.3g}" == stated:
            within = f"{self.coverage:.0%} within the 95% interval"
            return f"{error} ({stated} {self.unit} predicted); {within}"
        return (
            f"{error} ({self.checked_rms:.3g} {self.unit} as checked); {self.checked_coverage:.0%} "
            f"within the checked 95% interval ({self.coverage:.0%} as stated)"
        )


def has_failed(summary: Mapping[str, Any]) -> bool:
    """Whether the checks were made, and say not to trust the answer."""
    return not (summary.get("checks") or {}).get("passed", True)


def widening(summary: Mapping[str, Any], findings: Sequence[Finding]) -> str:
    """Why the intervals are the checked ones; empty if they are not."""
    is_widened = any(finding.stated_std is not None for finding in findings)
    plain = "The intervals are widened by the checks." if is_widened else ""
    return (summary.get("checks") or {}).get("reason") or plain


def outcomes(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each check's name, and its factor on the standard deviations or why it was not made."""
    if not (checks := summary.get("checks")):
        return []
    skipped = checks.get("skipped") or {}
    return [
        (name, f"not made: {skipped[key]}" if key in skipped else "not made")
        if checks.get(key) is None
        else (name, f"factor {significant(checks[key])}")
        for key, name in _CHECKS.items()
    ]


def scores_of(result: Result) -> list[SensorScore]:
    """Those in the summary, held-out sensors first. Sensors without readings are left out."""
    if (predictions := result.predictions) is None:
        return []
    roles = {
        name: f"held out after {duration(time)}" if np.isfinite(time) else "held out"
        for name, time in zip(predictions.sensors, used_until(predictions), strict=True)
    }
    measures = "rms", "predicted_rms", "coverage", "checked_rms", "checked_coverage"
    return [
        SensorScore(
            name,
            roles[name] if key == "held_out" else "",
            predictions.error_unit(predictions.sensors.index(name)),
            *map(found.get, measures),
        )
        for key in ("held_out", "cross_validation")
        for name, found in (result.summary.get(key) or {}).items()
        if found and found["coverage"] is not None
    ]


def lone_sensor(summary: Mapping[str, Any]) -> str:
    """What to say of a record without any `scores_of`."""
    has_backtest = (summary.get("checks") or {}).get("backtest") is not None
    return _ONLY_BACKTESTED if has_backtest else NOTHING_CHECKED


def verdict(summary: Mapping[str, Any], scores: Sequence[SensorScore]) -> str:
    """The cross-validation in a sentence or two."""
    if not scores:
        return lone_sensor(summary)
    if len(scores) == 1:
        return f"Sensor {shortened(scores[0].name, 40)}, predicted without it: {scores[0]}."
    coverage = np.mean([score.coverage for score in scores])
    worst = min(scores, key=lambda score: score.coverage)
    return (
        f"Each of {counted(len({score.name for score in scores}), 'sensor')} was predicted from "
        f"the others: {pooled_errors(scores)}. The stated 95% intervals hold {coverage:.0%} of a "
        f"sensor's readings on average, and {worst.coverage:.0%} at worst "
        f"(sensor {shortened(worst.name, 40)})."
    )


def pooled_errors(scores: Sequence[SensorScore]) -> str:
    """The real and the predicted RMS error over all the sensors of each unit."""
    texts = []
    for unit in dict.fromkeys(score.unit for score in scores):
        errors = [(score.rms, score.predicted_rms) for score in scores if score.unit == unit]
        rms, predicted = map(significant, np.sqrt(np.square(errors).mean(axis=0)))
        texts.append(f"{rms} {unit} RMS error ({predicted} {unit} predicted)")
    return " and ".join(texts)


def scores_table(scores: Sequence[SensorScore]) -> PageTable | None:
    """Each sensor's error beside its predicted error and its coverage."""
    if not scores:
        return None
    header = ["Sensor", "Error", "Predicted error", "Error / predicted", "Coverage"]
    rows = [
        [
            shortened(score.name, 80) + (f" ({score.role})" if score.role else ""),
            f"{significant(score.rms)} {score.unit}",
            f"{significant(score.predicted_rms)} {score.unit}",
            f"{score.rms / score.predicted_rms:.2f}" if score.predicted_rms else "–",
            f"{score.coverage:.0%}",
        ]
        for score in scores
    ]
    if any(score.checked_rms is not None for score in scores):
        header += ["Checked prediction", "Checked coverage"]
        for row, score in zip(rows, scores, strict=True):
            if score.checked_rms is None:
                row += ["–", "–"]
            else:
                row += [
                    f"{significant(score.checked_rms)} {score.unit}",
                    f"{score.checked_coverage:.0%}",
                ]
    note = (
        "Errors are RMS values of a sensor's readings minus their prediction without them. "
        "Coverage is the share of its readings inside their 95% interval. An offset or a slow "
        "drift moves all of a sensor's readings together, so single sensors scatter widely."
    )
    return PageTable(header, rows, note)
