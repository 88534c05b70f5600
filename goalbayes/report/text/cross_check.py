"""Leave-one-out cross-validation of the sensors, in words. Loads no matplotlib."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.report.text.elements import Table
from goalbayes.report.text.wording import shortened, significant
from goalbayes.text import counted

NOTHING_CHECKED = (
    "Nothing could be cross-checked: with one sensor in use, a wrong model does not show in the "
    "fit, and the intervals may be too narrow."
)


@dataclass(frozen=True)
class Check:
    """How one sensor's readings are predicted without them."""

    name: str
    held_out: bool  # never used, as opposed to left out in its turn
    rms: float  # of the error, in K
    predicted_rms: float
    coverage: float  # the share of the readings inside their 95% interval

    def __str__(self) -> str:
        return (
            f"{self.rms:.3g} K RMS error ({self.predicted_rms:.3g} K predicted); "
            f"{self.coverage:.0%} within the 95% interval"
        )


def checks_of(summary: Mapping[str, Any]) -> list[Check]:
    """Those in `summary.json`, held-out sensors first. Sensors without readings are left out."""
    return [
        Check(name, key == "held_out", found["rms"], found["predicted_rms"], found["coverage"])
        for key in ("held_out", "cross_validation")
        for name, found in (summary.get(key) or {}).items()
        if found and found["coverage"] is not None
    ]


def verdict(summary: Mapping[str, Any]) -> str:
    """The cross-validation in a sentence or two; empty for a summary that has none."""
    if "cross_validation" not in summary:
        return ""
    checks = checks_of(summary)
    if not checks:
        return NOTHING_CHECKED
    if len(checks) == 1:
        return f"Sensor {shortened(checks[0].name, 40)}, predicted without it: {checks[0]}."
    coverage = np.mean([check.coverage for check in checks])
    worst = min(checks, key=lambda check: check.coverage)
    rms, predicted = pooled_errors(checks)
    return (
        f"Each of {counted(len(checks), 'sensor')} was predicted from the others: the error is "
        f"{rms} K RMS where {predicted} K was predicted. The 95% intervals hold {coverage:.0%} of "
        f"a sensor's readings on average, and {worst.coverage:.0%} at worst "
        f"(sensor {shortened(worst.name, 40)})."
    )


def pooled_errors(checks: list[Check]) -> tuple[str, str]:
    """The real and the predicted RMS error over all these sensors, in K."""
    squares = np.square([(check.rms, check.predicted_rms) for check in checks])
    rms, predicted = np.sqrt(squares.mean(axis=0))
    return significant(rms), significant(predicted)


def checks_table(summary: Mapping[str, Any]) -> Table | None:
    """Each sensor's error beside its predicted error and its coverage."""
    checks = checks_of(summary)
    if not checks:
        return None
    header = ["Sensor", "Error (K)", "Predicted error (K)", "Error / predicted", "Coverage"]
    rows = [
        [
            shortened(check.name, 80) + (" (held out)" if check.held_out else ""),
            significant(check.rms),
            significant(check.predicted_rms),
            f"{check.rms / check.predicted_rms:.2f}" if check.predicted_rms else "–",
            f"{check.coverage:.0%}",
        ]
        for check in checks
    ]
    note = (
        "Errors are RMS values of a sensor's readings minus their prediction from the other "
        "sensors. Coverage is the share of its readings inside their 95% interval. An offset or a "
        "slow drift moves all of a sensor's readings together, so single sensors scatter widely."
    )
    return Table(header, rows, note)
